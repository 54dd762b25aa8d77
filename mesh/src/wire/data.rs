//! Mesh data frames: their addresses, the Mesh Control field and LLC/SNAP.

use softmesh_mac::wire::{FrameControl, Header, Mpdu, ParseError, Reader};
use softmesh_mac::{MacAddress, Priority};

use super::SequenceNumber;
use super::field::{Field, ReadFields, put};

/// The end stations of a frame that enters or leaves the mesh through a proxy.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum AddressExtension {
    /// Both ends are mesh stations.
    None,
    /// The source of a group addressed frame.
    Source(MacAddress),
    /// Both ends of an individually addressed frame.
    Both {
        /// Address 5.
        destination: MacAddress,
        /// Address 6.
        source: MacAddress,
    },
}

/// The Mesh Control field.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct MeshControl {
    /// Hops left.
    pub ttl: u8,
    /// The mesh source's count of its MSDUs.
    pub sequence: SequenceNumber,
    /// The end stations.
    pub extension: AddressExtension,
}

impl Field for MeshControl {
    fn read(reader: &mut Reader<'_>) -> Result<Self, ParseError> {
        let flags = reader.u8()?;
        Ok(Self {
            ttl: reader.read()?,
            sequence: reader.read()?,
            extension: match flags & 3 {
                0 => AddressExtension::None,
                1 => AddressExtension::Source(reader.read()?),
                2 => AddressExtension::Both {
                    destination: reader.read()?,
                    source: reader.read()?,
                },
                _ => return Err(ParseError::Invalid("address extension mode")),
            },
        })
    }

    fn write(&self, out: &mut Vec<u8>) {
        let (mode, destination, source): (u8, _, _) = match self.extension {
            AddressExtension::None => (0, None, None),
            AddressExtension::Source(source) => (1, None, Some(source)),
            AddressExtension::Both {
                destination,
                source,
            } => (2, Some(destination), Some(source)),
        };
        put!(out; mode, self.ttl, self.sequence, destination, source);
    }
}

/// A mesh data frame on one hop.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct MeshData<'a> {
    /// This hop's receiver, or a group.
    pub receiver: MacAddress,
    /// This hop's transmitter.
    pub transmitter: MacAddress,
    /// Where the mesh path ends, or a group.
    pub mesh_destination: MacAddress,
    /// Where the mesh path began.
    pub mesh_source: MacAddress,
    /// The priority, which is the same on every hop.
    pub priority: Priority,
    /// Mesh Control.
    pub control: MeshControl,
    /// The MSDU, from its LLC header on.
    pub msdu: &'a [u8],
}

impl<'a> MeshData<'a> {
    /// `None` for a frame that shows no Mesh Control: a QoS Null frame, a later fragment, an
    /// encrypted frame, an A-MSDU or a frame from outside any mesh.
    pub fn parse(header: &Header, body: &'a [u8]) -> Result<Option<Self>, ParseError> {
        let is_plain = header.carries_data()
            && header.fragment == 0
            && header.control.has(FrameControl::FROM_DS)
            && !header.control.has(FrameControl::PROTECTED)
            && header
                .qos
                .is_some_and(|qos| qos.has_mesh_control() && !qos.is_a_msdu());
        if !is_plain {
            return Ok(None);
        }
        let mut reader = Reader::new(body);
        let control: MeshControl = reader.read()?;
        let (mesh_destination, mesh_source) = match (header.address4, header.receiver.is_group()) {
            (Some(mesh_source), false) => (header.address3, mesh_source),
            (None, true) => (header.receiver, header.address3),
            _ => return Err(ParseError::Invalid("mesh address format")),
        };
        let data = Self {
            receiver: header.receiver,
            transmitter: header.transmitter,
            mesh_destination,
            mesh_source,
            priority: header.priority().user(),
            control,
            msdu: reader.rest(),
        };
        if mesh_source.is_group() || data.source().is_group() {
            return Err(ParseError::Invalid("source address"));
        }
        Ok(Some(data))
    }

    /// The end station that the MSDU is for.
    pub const fn destination(&self) -> MacAddress {
        match self.control.extension {
            AddressExtension::Both { destination, .. } => destination,
            _ => self.mesh_destination,
        }
    }

    /// The end station that the MSDU came from.
    pub const fn source(&self) -> MacAddress {
        match self.control.extension {
            AddressExtension::Source(source) | AddressExtension::Both { source, .. } => source,
            AddressExtension::None => self.mesh_source,
        }
    }

    /// The frame, with three addresses if its receiver is a group and four if not.
    pub fn to_mpdu(&self) -> Mpdu {
        const LONGEST_CONTROL: usize = 18;
        let Self {
            receiver,
            transmitter,
            mesh_source,
            priority,
            ..
        } = *self;
        let header = if receiver.is_group() {
            Header::mesh_group_data(receiver, transmitter, mesh_source, priority)
        } else {
            Header::mesh_data(
                receiver,
                transmitter,
                self.mesh_destination,
                mesh_source,
                priority,
            )
        };
        let mut body = Vec::with_capacity(LONGEST_CONTROL + self.msdu.len());
        self.control.write(&mut body);
        body.extend_from_slice(self.msdu);
        Mpdu { header, body }
    }
}

const RFC_1042: [u8; 6] = [0xaa, 0xaa, 3, 0, 0, 0];
const BRIDGE_TUNNEL: [u8; 6] = [0xaa, 0xaa, 3, 0, 0, 0xf8];

/// The SNAP header of an EtherType (IEEE 802.1H), or `None` for what is really an 802.3 length.
const fn snap_header(ether_type: u16) -> Option<[u8; 6]> {
    const APPLETALK_ARP: u16 = 0x80f3;
    const IPX: u16 = 0x8137;
    match ether_type {
        ..0x600 => None,
        APPLETALK_ARP | IPX => Some(BRIDGE_TUNNEL),
        _ => Some(RFC_1042),
    }
}

/// The MSDU that carries an Ethernet frame's content.
pub(crate) fn encapsulate(ether_type: u16, payload: &[u8]) -> Vec<u8> {
    match snap_header(ether_type) {
        Some(snap) => [&snap, &ether_type.to_be_bytes()[..], payload].concat(),
        None => payload.get(..ether_type.into()).unwrap_or(payload).to_vec(),
    }
}

/// The EtherType and payload of an MSDU. Without SNAP they are its length and all of it.
pub(crate) fn decapsulate(msdu: &[u8]) -> Option<(u16, &[u8])> {
    if let Some((&[snap @ .., high, low], payload)) = msdu.split_first_chunk::<8>()
        && let ether_type = u16::from_be_bytes([high, low])
        && snap_header(ether_type) == Some(snap)
    {
        return Some((ether_type, payload));
    }
    let length = u16::try_from(msdu.len()).ok()?;
    snap_header(length).is_none().then_some((length, msdu))
}
