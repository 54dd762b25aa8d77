//! The elements of HWMP: PREQ, PREP, PERR and RANN.

use softmesh_mac::wire::{Element, ParseError, Reader};
use softmesh_mac::{MacAddress, Tu};

use super::field::{Field, ReadFields, put};
use super::vendor::ElementType;
use super::{Reason, SequenceNumber, id};

/// The flag that announces an external address, in PREQ, PREP and each destination of a PERR.
const ADDRESS_EXTENSION: u8 = 1 << 6;

fn extension_flag(external: Option<MacAddress>) -> u8 {
    external.map_or(0, |_| ADDRESS_EXTENSION)
}

fn bit(flags: u8, position: u8) -> bool {
    flags >> position & 1 == 1
}

/// One element of an HWMP Mesh Path Selection frame.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum HwmpElement {
    /// PREQ.
    Request(PathRequest),
    /// PREP.
    Reply(PathReply),
    /// PERR.
    Error(PathError),
    /// RANN.
    Root(RootAnnouncement),
    /// Vendor-specific, beside a RANN or a proactive PREQ: its root passes on frames for others.
    RootRelays,
}

impl HwmpElement {
    /// `None` for an element that is not HWMP's.
    pub(super) fn parse(id: u8, body: &[u8]) -> Result<Option<Self>, ParseError> {
        Ok(Some(match id {
            id::PREQ => Self::Request(Field::read_whole("PREQ length", body)?),
            id::PREP => Self::Reply(Field::read_whole("PREP length", body)?),
            id::PERR => Self::Error(Field::read_whole("PERR length", body)?),
            id::RANN => Self::Root(Field::read_whole("RANN length", body)?),
            Element::VENDOR_SPECIFIC if ElementType::RootRelays.content(body).is_some() => {
                Self::RootRelays
            }
            _ => return Ok(None),
        }))
    }

    pub(super) fn emit(&self, out: &mut Vec<u8>) {
        match self {
            Self::Request(request) => request.write_element(id::PREQ, out),
            Self::Reply(reply) => reply.write_element(id::PREP, out),
            Self::Error(error) => error.write_element(id::PERR, out),
            Self::Root(root) => root.write_element(id::RANN, out),
            Self::RootRelays => ElementType::RootRelays.write(&[], out),
        }
    }
}

/// A path request (PREQ): it seeks its targets and leaves a path to its originator behind.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PathRequest {
    /// The originator is a gate.
    pub gate: bool,
    /// The request travels in individually addressed frames only.
    pub individually_addressed: bool,
    /// A root asks every station to reply.
    pub proactive_reply: bool,
    /// Hops from the originator to the transmitter.
    pub hop_count: u8,
    /// Hops left.
    pub ttl: u8,
    /// Tells the originator's discoveries apart.
    pub discovery_id: SequenceNumber,
    /// The station that seeks a path.
    pub originator: MacAddress,
    /// The originator's HWMP sequence number.
    pub originator_sequence: SequenceNumber,
    /// The station behind the originator for which the path is sought.
    pub originator_external: Option<MacAddress>,
    /// How long the path stays valid.
    pub lifetime: Tu,
    /// The cost from the transmitter to the originator.
    pub metric: u32,
    /// The stations sought, at most [`Self::MAX_TARGETS`].
    pub targets: Vec<Target>,
}

impl PathRequest {
    /// The most targets that fit into the element.
    pub const MAX_TARGETS: usize = 20;
}

impl Field for PathRequest {
    fn read(reader: &mut Reader<'_>) -> Result<Self, ParseError> {
        let flags: u8 = reader.read()?;
        Ok(Self {
            gate: bit(flags, 0),
            individually_addressed: bit(flags, 1),
            proactive_reply: bit(flags, 2),
            hop_count: reader.read()?,
            ttl: reader.read()?,
            discovery_id: reader.read()?,
            originator: reader.read()?,
            originator_sequence: reader.read()?,
            originator_external: reader.read_if(flags & ADDRESS_EXTENSION != 0)?,
            lifetime: reader.read()?,
            metric: reader.read()?,
            targets: reader.read()?,
        })
    }

    fn write(&self, out: &mut Vec<u8>) {
        let flags = u8::from(self.gate)
            | u8::from(self.individually_addressed) << 1
            | u8::from(self.proactive_reply) << 2
            | extension_flag(self.originator_external);
        put!(out; flags, self.hop_count, self.ttl, self.discovery_id);
        put!(out; self.originator, self.originator_sequence, self.originator_external);
        put!(out; self.lifetime, self.metric, self.targets);
    }
}

/// A station that a [`PathRequest`] seeks.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Target {
    /// Only the target itself may reply (TO).
    pub target_only: bool,
    /// The target.
    pub address: MacAddress,
    /// The target's last known sequence number; `None` sets the USN flag.
    pub sequence: Option<SequenceNumber>,
}

impl Field for Target {
    fn read(reader: &mut Reader<'_>) -> Result<Self, ParseError> {
        let flags: u8 = reader.read()?;
        Ok(Self {
            target_only: bit(flags, 0),
            address: reader.read()?,
            sequence: Some(reader.read()?).filter(|_| !bit(flags, 2)),
        })
    }

    fn write(&self, out: &mut Vec<u8>) {
        let flags = u8::from(self.target_only) | u8::from(self.sequence.is_none()) << 2;
        put!(out; flags, self.address, self.sequence.unwrap_or_default());
    }
}

/// A path reply (PREP): it returns to a request's originator and leaves a path to the target behind.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PathReply {
    /// Hops from the target to the transmitter.
    pub hop_count: u8,
    /// Hops left.
    pub ttl: u8,
    /// The station that was sought.
    pub target: MacAddress,
    /// The target's HWMP sequence number.
    pub target_sequence: SequenceNumber,
    /// The station behind the target that was sought.
    pub target_external: Option<MacAddress>,
    /// How long the path stays valid.
    pub lifetime: Tu,
    /// The cost from the transmitter to the target.
    pub metric: u32,
    /// The station that sent the request.
    pub originator: MacAddress,
    /// The originator's sequence number in the request.
    pub originator_sequence: SequenceNumber,
}

impl Field for PathReply {
    fn read(reader: &mut Reader<'_>) -> Result<Self, ParseError> {
        let flags: u8 = reader.read()?;
        Ok(Self {
            hop_count: reader.read()?,
            ttl: reader.read()?,
            target: reader.read()?,
            target_sequence: reader.read()?,
            target_external: reader.read_if(flags & ADDRESS_EXTENSION != 0)?,
            lifetime: reader.read()?,
            metric: reader.read()?,
            originator: reader.read()?,
            originator_sequence: reader.read()?,
        })
    }

    fn write(&self, out: &mut Vec<u8>) {
        put!(out; extension_flag(self.target_external), self.hop_count, self.ttl);
        put!(out; self.target, self.target_sequence, self.target_external);
        put!(out; self.lifetime, self.metric, self.originator, self.originator_sequence);
    }
}

/// A path error (PERR): the transmitter can no longer reach these destinations.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PathError {
    /// Hops left.
    pub ttl: u8,
    /// The destinations: 19 fit, or 13 with external addresses.
    pub destinations: Vec<Unreachable>,
}

impl Field for PathError {
    fn read(reader: &mut Reader<'_>) -> Result<Self, ParseError> {
        Ok(Self {
            ttl: reader.read()?,
            destinations: reader.read()?,
        })
    }

    fn write(&self, out: &mut Vec<u8>) {
        put!(out; self.ttl, self.destinations);
    }
}

/// A destination of a [`PathError`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Unreachable {
    /// The destination.
    pub address: MacAddress,
    /// One more than the destination's last known sequence number, or 0 if none is known.
    pub sequence: SequenceNumber,
    /// The station behind the destination that is unreachable.
    pub external: Option<MacAddress>,
    /// Why.
    pub reason: Reason,
}

impl Field for Unreachable {
    fn read(reader: &mut Reader<'_>) -> Result<Self, ParseError> {
        let flags: u8 = reader.read()?;
        Ok(Self {
            address: reader.read()?,
            sequence: reader.read()?,
            external: reader.read_if(flags & ADDRESS_EXTENSION != 0)?,
            reason: reader.read()?,
        })
    }

    fn write(&self, out: &mut Vec<u8>) {
        put!(out; extension_flag(self.external), self.address, self.sequence);
        put!(out; self.external, self.reason);
    }
}

/// A root announcement (RANN).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct RootAnnouncement {
    /// The root is a gate.
    pub gate: bool,
    /// Hops from the root to the transmitter.
    pub hop_count: u8,
    /// Hops left.
    pub ttl: u8,
    /// The root.
    pub root: MacAddress,
    /// The root's HWMP sequence number.
    pub sequence: SequenceNumber,
    /// The time between announcements.
    pub interval: Tu,
    /// The cost from the transmitter to the root.
    pub metric: u32,
}

impl Field for RootAnnouncement {
    fn read(reader: &mut Reader<'_>) -> Result<Self, ParseError> {
        Ok(Self {
            gate: bit(reader.read()?, 0),
            hop_count: reader.read()?,
            ttl: reader.read()?,
            root: reader.read()?,
            sequence: reader.read()?,
            interval: reader.read()?,
            metric: reader.read()?,
        })
    }

    fn write(&self, out: &mut Vec<u8>) {
        put!(out; u8::from(self.gate), self.hop_count, self.ttl);
        put!(out; self.root, self.sequence, self.interval, self.metric);
    }
}
