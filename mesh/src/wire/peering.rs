//! Mesh Peering Open, Confirm and Close.

use softmesh_mac::wire::{Elements, ParseError, Reader, write_element};

use super::field::{Field, ReadFields, newtype, put, whole_elements};
use super::{Advertisement, MeshId, Reason, id};

/// The category of peering frames.
pub(super) const SELF_PROTECTED: u8 = 15;
pub(super) const OPEN: u8 = 1;
pub(super) const CONFIRM: u8 = 2;
pub(super) const CLOSE: u8 = 3;

/// The Mesh Peering Protocol Identifier of peering without authentication.
const PLAIN_PROTOCOL: u16 = 0;
/// That of AMPE, whose Mesh Peering Management element ends in a PMKID.
const AUTHENTICATED_PROTOCOL: u16 = 1;
/// The capability bit of a secured mesh. An open one sets none.
const PRIVACY: u16 = 0x0010;

/// The number by which one end tells a peering from earlier ones with the same neighbour.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct LinkId(pub u16);
newtype!(LinkId);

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

/// What a security protocol needs of a peering frame.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct SecuredPeering<'a> {
    /// The elements before the MIC element.
    pub elements: Elements<'a>,
    /// The Chosen PMK of the Mesh Peering Management element.
    pub pmkid: Option<[u8; 16]>,
    /// The body from its category up to the MIC element.
    pub covered: &'a [u8],
    /// The body from the MIC element's ID on. What follows that element is encrypted.
    pub sealed: &'a [u8],
}

impl<'a> SecuredPeering<'a> {
    /// Reads the body of a frame that [`Action::parse`](super::Action::parse) takes for peering.
    pub fn parse(body: &'a [u8]) -> Result<Self, ParseError> {
        let mut reader = Reader::new(body);
        let [_category, action] = reader.array()?;
        reader.bytes(2 * (usize::from(action != CLOSE) + usize::from(action == CONFIRM)))?;
        let (elements, sealed) = split_at_mic(reader.rest())?;
        Ok(Self {
            pmkid: management(&elements)?.1,
            elements,
            covered: &body[..body.len() - sealed.len()],
            sealed,
        })
    }

    /// Appends the element by which a frame of AMPE says that its sender still has the older link.
    pub(crate) fn mark_renewal(body: &mut Vec<u8>) {
        super::vendor::ElementType::Renewal.write(&[], body);
    }

    pub(crate) fn is_renewal(&self) -> bool {
        super::vendor::ElementType::Renewal
            .find(&self.elements)
            .is_some()
    }
}

fn split_at_mic(bytes: &[u8]) -> Result<(Elements<'_>, &[u8]), ParseError> {
    let clear = Elements::new(bytes).map_while(Result::ok);
    let clear_len: usize = clear
        .take_while(|element| element.id != id::MIC)
        .map(|element| 2 + element.body.len())
        .sum();
    match bytes.split_at(clear_len) {
        (clear, sealed @ [id::MIC, ..]) => Ok((Elements::new(clear), sealed)),
        _ => Ok((whole_elements(bytes)?, &[])),
    }
}

/// The link IDs and reason of the Mesh Peering Management element, and its PMKID.
fn management<'a>(elements: &Elements<'a>) -> Result<(Reader<'a>, Option<[u8; 16]>), ParseError> {
    let mut reader = Reader::new(elements.get(id::PEERING_MANAGEMENT).ok_or(INVALID)?);
    match (reader.u16()?, reader.rest().split_last_chunk()) {
        (PLAIN_PROTOCOL, _) => Ok((reader, None)),
        (AUTHENTICATED_PROTOCOL, Some((rest, pmkid))) => Ok((Reader::new(rest), Some(*pmkid))),
        _ => Err(ParseError::Invalid("peering protocol")),
    }
}

const INVALID: ParseError = ParseError::Invalid("Mesh Peering Management element");

impl PeeringFrame {
    /// Reads what follows the action code.
    pub(super) fn parse(action: u8, reader: &mut Reader<'_>) -> Result<Self, ParseError> {
        let _capability: Option<u16> = reader.read_if(action != CLOSE)?;
        let aid: Option<u16> = reader.read_if(action == CONFIRM)?;
        let (elements, _) = split_at_mic(reader.rest())?;
        let (mut management, _) = management(&elements)?;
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
            _ => return Err(INVALID),
        };
        Ok(Self { local_id, kind })
    }

    /// The body in a secured mesh, up to where its security protocol goes on. `rsn` is the body
    /// of the RSN element, which a Close leaves out; a `pmkid` makes it a frame of AMPE.
    pub fn to_secured(&self, rsn: &[u8], pmkid: Option<[u8; 16]>) -> Vec<u8> {
        let mut body = vec![SELF_PROTECTED];
        self.emit_with(Some(rsn), pmkid, &mut body);
        body
    }

    /// Appends the action code and what follows it.
    pub(super) fn emit(&self, out: &mut Vec<u8>) {
        self.emit_with(None, None, out);
    }

    fn emit_with(&self, rsn: Option<&[u8]>, pmkid: Option<[u8; 16]>, out: &mut Vec<u8>) {
        let capability = rsn.map_or(0, |_| PRIVACY);
        let (sender, peer_id, reason) = match self.kind {
            PeeringKind::Open { advertisement } => {
                put!(out; OPEN, capability);
                (Some(advertisement), None, None)
            }
            PeeringKind::Confirm {
                advertisement,
                peer_id,
                aid,
            } => {
                put!(out; CONFIRM, capability, aid);
                (Some(advertisement), Some(peer_id), None)
            }
            PeeringKind::Close {
                mesh_id,
                peer_id,
                reason,
            } => {
                put!(out; CLOSE);
                mesh_id.write_element(id::MESH_ID, out);
                (None, peer_id, Some(reason))
            }
        };
        if let Some(sender) = sender {
            sender.emit_rates(out);
            if let Some(rsn) = rsn {
                write_element(out, id::RSN, |body| body.extend(rsn));
            }
            sender.emit_profile(out);
        }
        let protocol = pmkid.map_or(PLAIN_PROTOCOL, |_| AUTHENTICATED_PROTOCOL);
        write_element(out, id::PEERING_MANAGEMENT, |body| {
            put!(body; protocol, self.local_id, peer_id, reason, pmkid);
        });
        if let Some(sender) = sender {
            sender.emit_vendor(out);
        }
    }
}
