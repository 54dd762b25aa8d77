//! Action frames that travel along a mesh path (D7.03 9.22.2.4.2).

use softmesh_mac::MacAddress;
use softmesh_mac::wire::{
    FrameControl, FrameKind, Header, ManagementSubtype, Mpdu, ParseError, Reader,
};

use super::field::{Field, ReadFields};
use super::vendor::{ActionType, IDENTIFIER};
use super::{AddressExtension, MeshControl, SequenceNumber};

const MULTIHOP: u8 = 14;
const VENDOR_PREFIX: [u8; 5] = {
    let [a, b, c] = IDENTIFIER;
    [127, a, b, c, ActionType::KeyHolders as u8]
};

/// What a [`MultihopAction`] carries.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum MultihopKind {
    /// The Multihop category with this action code.
    Standard(u8),
    /// A message between MSA's key holders, which only the drafts have.
    KeyHolders,
}

impl MultihopKind {
    /// PXU elements.
    pub const PROXY_UPDATE: Self = Self::Standard(0);
    /// PXUC elements.
    pub const PROXY_CONFIRMATION: Self = Self::Standard(1);
}

/// A Multihop Action frame on one hop.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct MultihopAction<'a> {
    /// This hop's receiver.
    pub receiver: MacAddress,
    /// This hop's transmitter.
    pub transmitter: MacAddress,
    /// Where the mesh path ends.
    pub destination: MacAddress,
    /// Where it began.
    pub source: MacAddress,
    /// Hops left.
    pub ttl: u8,
    /// From the counter that also numbers the source's MSDUs.
    pub sequence: SequenceNumber,
    /// What the content is.
    pub kind: MultihopKind,
    /// What follows Mesh Control.
    pub content: &'a [u8],
}

impl<'a> MultihopAction<'a> {
    /// `None` for any other frame, and for an encrypted one.
    pub fn parse(header: &Header, body: &'a [u8]) -> Result<Option<Self>, ParseError> {
        if header.kind() != FrameKind::Management(ManagementSubtype::Action)
            || header.control.has(FrameControl::PROTECTED)
        {
            return Ok(None);
        }
        let (kind, rest) = match (body, body.strip_prefix(&VENDOR_PREFIX)) {
            (_, Some(rest)) => (MultihopKind::KeyHolders, rest),
            ([MULTIHOP, code, rest @ ..], _) => (MultihopKind::Standard(*code), rest),
            _ => return Ok(None),
        };
        let mut reader = Reader::new(rest);
        let control: MeshControl = reader.read()?;
        let AddressExtension::Source(source) = control.extension else {
            return Err(ParseError::Invalid("address extension mode"));
        };
        if header.receiver.is_group() || header.address3.is_group() || source.is_group() {
            return Err(ParseError::Invalid("Multihop Action address"));
        }
        Ok(Some(Self {
            receiver: header.receiver,
            transmitter: header.transmitter,
            destination: header.address3,
            source,
            ttl: control.ttl,
            sequence: control.sequence,
            kind,
            content: reader.rest(),
        }))
    }

    /// The frame.
    pub fn to_mpdu(&self) -> Mpdu {
        let mut header =
            Header::management(ManagementSubtype::Action, self.receiver, self.transmitter);
        header.address3 = self.destination;
        let mut body = match self.kind {
            MultihopKind::Standard(code) => vec![MULTIHOP, code],
            MultihopKind::KeyHolders => VENDOR_PREFIX.to_vec(),
        };
        let control = MeshControl {
            ttl: self.ttl,
            sequence: self.sequence,
            extension: AddressExtension::Source(self.source),
        };
        control.write(&mut body);
        body.extend_from_slice(self.content);
        Mpdu { header, body }
    }
}

/// Whether `frame` is a well-formed Multihop Action frame.
pub(crate) fn is_multihop(frame: &Mpdu) -> bool {
    matches!(
        MultihopAction::parse(&frame.header, &frame.body),
        Ok(Some(_))
    )
}
