//! Mesh Peering Open, Confirm and Close.

use softmesh_mac::wire::{ParseError, Reader, write_element};

use super::field::{Field, ReadFields, put, whole_elements};
use super::{Advertisement, MeshId, Reason, id};

pub(super) const OPEN: u8 = 1;
pub(super) const CONFIRM: u8 = 2;
pub(super) const CLOSE: u8 = 3;

/// The Mesh Peering Protocol Identifier of peering without authentication.
const PLAIN_PROTOCOL: u16 = 0;

/// The number by which one end tells a peering from earlier ones with the same neighbour.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct LinkId(pub u16);

/// A frame of the mesh peering management protocol.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PeeringFrame {
    /// The sender's link ID.
    pub local_id: LinkId,
    /// Which frame it is.
    pub kind: PeeringKind,
}

/// The three peering frames.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PeeringKind {
    /// Asks for a peering.
    Open {
        /// The sender's mesh and capabilities.
        advertisement: Advertisement,
    },
    /// Agrees to an Open.
    Confirm {
        /// The sender's mesh and capabilities.
        advertisement: Advertisement,
        /// The link ID of the Open.
        peer_id: LinkId,
        /// The association ID that the sender gives the receiver.
        aid: u16,
    },
    /// Refuses or ends a peering.
    Close {
        /// The sender's mesh.
        mesh_id: MeshId,
        /// The receiver's link ID, if the sender knows it.
        peer_id: Option<LinkId>,
        /// Why.
        reason: Reason,
    },
}

impl PeeringFrame {
    /// Reads what follows the action code.
    pub(super) fn parse(action: u8, reader: &mut Reader<'_>) -> Result<Self, ParseError> {
        let _capability: Option<u16> = reader.read_if(action != CLOSE)?;
        let aid: Option<u16> = reader.read_if(action == CONFIRM)?;
        let elements = whole_elements(reader.rest())?;
        let invalid = ParseError::Invalid("Mesh Peering Management element");
        let mut management = Reader::new(elements.get(id::PEERING_MANAGEMENT).ok_or(invalid)?);
        if management.u16()? != PLAIN_PROTOCOL {
            return Err(ParseError::Invalid("peering protocol"));
        }
        let local_id = management.read()?;
        let kind = match (action, aid, management.rest().len()) {
            (OPEN, _, 0) => PeeringKind::Open {
                advertisement: Advertisement::parse(&elements)?,
            },
            (CONFIRM, Some(aid), 2) => PeeringKind::Confirm {
                advertisement: Advertisement::parse(&elements)?,
                peer_id: management.read()?,
                aid,
            },
            (CLOSE, _, left @ (2 | 4)) => PeeringKind::Close {
                mesh_id: MeshId::required_in(&elements)?,
                peer_id: management.read_if(left == 4)?,
                reason: management.read()?,
            },
            _ => return Err(invalid),
        };
        Ok(Self { local_id, kind })
    }

    /// Appends the action code and what follows it.
    pub(super) fn emit(&self, out: &mut Vec<u8>) {
        // An open mesh sets no capability bit.
        const CAPABILITY: u16 = 0;
        match self.kind {
            PeeringKind::Open { advertisement } => {
                put!(out; OPEN, CAPABILITY);
                self.emit_elements(&advertisement, None, out);
            }
            PeeringKind::Confirm {
                advertisement,
                peer_id,
                aid,
            } => {
                put!(out; CONFIRM, CAPABILITY, aid);
                self.emit_elements(&advertisement, Some(peer_id), out);
            }
            PeeringKind::Close {
                mesh_id,
                peer_id,
                reason,
            } => {
                put!(out; CLOSE);
                mesh_id.write_element(id::MESH_ID, out);
                self.emit_management(peer_id, Some(reason), out);
            }
        }
    }

    fn emit_elements(&self, sender: &Advertisement, peer_id: Option<LinkId>, out: &mut Vec<u8>) {
        sender.emit_rates(out);
        sender.emit_profile(out);
        self.emit_management(peer_id, None, out);
        sender.emit_vendor(out);
    }

    fn emit_management(&self, peer_id: Option<LinkId>, reason: Option<Reason>, out: &mut Vec<u8>) {
        write_element(out, id::PEERING_MANAGEMENT, |body| {
            put!(body; PLAIN_PROTOCOL, self.local_id, peer_id, reason);
        });
    }
}
