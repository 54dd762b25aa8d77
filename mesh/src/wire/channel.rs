//! Channel precedence, the Channel Switch Announcement and the Probe Request.

use softmesh_mac::wire::{Element, Elements, ParseError, Reader, write_element};
use softmesh_mac::{MacAddress, Tu};

use super::field::{Field, ReadFields, put, whole_elements};
use super::vendor::ElementType;
use super::{Advertisement, MeshId, Reason, id};

/// The channel of the sender's mesh, and its claim to be the one that others move to (7.3.2.54.4).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Precedence {
    /// The higher wins.
    pub value: u32,
    /// The channel's number.
    pub channel: u8,
    /// Whether the sender unifies channels, and so would move to one that outranks its own.
    pub would_move: bool,
}

impl Field for Precedence {
    fn read(reader: &mut Reader<'_>) -> Result<Self, ParseError> {
        Ok(Self {
            value: reader.read()?,
            channel: reader.read()?,
            would_move: reader.u8()? & 1 == 1,
        })
    }

    fn write(&self, out: &mut Vec<u8>) {
        put!(out; self.value, self.channel, u8::from(self.would_move));
    }
}

/// A Channel Switch Announcement with its Mesh Channel Switch Parameters.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ChannelSwitch {
    /// 1 if receivers are to stay silent until the switch.
    pub mode: u8,
    /// The new channel.
    pub channel: u8,
    /// Beacons until the switch.
    pub count: u8,
    /// Hops left.
    pub ttl: u8,
    /// Bit 0 restricts transmission, 1 marks the initiator, 2 says that `reason` is valid.
    pub flags: u8,
    /// Why the mesh moves.
    pub reason: Reason,
    /// Of two announcements, the one with the higher precedence wins.
    pub precedence: u16,
    /// The draft's fields, which only softmesh stations send.
    pub origin: Option<SwitchOrigin>,
}

/// What the draft's announcement says beyond the published one (7.3.2.59).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SwitchOrigin {
    /// The precedence of the new channel.
    pub precedence: u32,
    /// The time until the switch.
    pub wait: Tu,
    /// The station that began the switch.
    pub source: MacAddress,
}

impl Field for SwitchOrigin {
    fn read(reader: &mut Reader<'_>) -> Result<Self, ParseError> {
        Ok(Self {
            precedence: reader.read()?,
            wait: reader.read()?,
            source: reader.read()?,
        })
    }

    fn write(&self, out: &mut Vec<u8>) {
        put!(out; self.precedence, self.wait, self.source);
    }
}

impl ChannelSwitch {
    /// The flag that forbids data frames until the switch.
    pub const RESTRICTS: u8 = 1 << 0;
    /// The flag of the station that began the switch.
    pub const INITIATOR: u8 = 1 << 1;
    /// The flag that says that `reason` is valid.
    pub const HAS_REASON: u8 = 1 << 2;

    pub(super) fn parse(elements: &Elements<'_>) -> Result<Option<Self>, ParseError> {
        let Some([mode, channel, count]) =
            <[u8; 3]>::find(elements, id::CHANNEL_SWITCH_ANNOUNCEMENT)?
        else {
            return Ok(None);
        };
        let Some(mut reader) = elements.get(id::CHANNEL_SWITCH_PARAMETERS).map(Reader::new) else {
            return Ok(None);
        };
        Ok(Some(Self {
            mode,
            channel,
            count,
            ttl: reader.read()?,
            flags: reader.read()?,
            reason: reader.read()?,
            precedence: reader.read()?,
            origin: ElementType::SwitchOrigin.read(elements)?,
        }))
    }

    pub(super) fn emit(&self, out: &mut Vec<u8>) {
        [self.mode, self.channel, self.count].write_element(id::CHANNEL_SWITCH_ANNOUNCEMENT, out);
        write_element(out, id::CHANNEL_SWITCH_PARAMETERS, |body| {
            put!(body; self.ttl, self.flags, self.reason, self.precedence);
        });
    }

    pub(super) fn emit_vendor(&self, out: &mut Vec<u8>) {
        ElementType::SwitchOrigin.write_if(self.origin, out);
    }
}

/// The body of a Probe Request for a mesh.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ProbeRequest {
    /// The mesh that is sought. An empty ID stands for any.
    pub mesh_id: MeshId,
    /// The sender's own profile and channel, which only softmesh stations send.
    pub home: Option<(Advertisement, Precedence)>,
}

impl ProbeRequest {
    /// `None` if the request is not for a mesh.
    pub fn parse(body: &[u8]) -> Result<Option<Self>, ParseError> {
        let elements = whole_elements(body)?;
        if elements.get(id::MESH_ID).is_none() {
            return Ok(None);
        }
        let with_profile = |precedence| Ok((Advertisement::parse(&elements)?, precedence));
        Ok(Some(Self {
            mesh_id: MeshId::required_in(&elements)?,
            home: ElementType::Precedence
                .read(&elements)?
                .map(with_profile)
                .transpose()?,
        }))
    }

    /// The frame body.
    pub fn to_bytes(&self) -> Vec<u8> {
        let mut body = Vec::with_capacity(64);
        write_element(&mut body, Element::SSID, |_| {});
        match self.home {
            Some((advertisement, precedence)) => {
                advertisement.emit_rates(&mut body);
                advertisement.emit_profile(&mut body);
                ElementType::Precedence.write_if(Some(precedence), &mut body);
            }
            None => self.mesh_id.write_element(id::MESH_ID, &mut body),
        }
        body
    }
}
