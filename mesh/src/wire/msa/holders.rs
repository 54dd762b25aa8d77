//! The messages between key holders (7.4b.1), from their action value on.

use softmesh_mac::MacAddress;
use softmesh_mac::wire::{ParseError, Reader};

use super::{MAX_EAP_LEN, Mic, Mscie, Suite};
use super::{Name, Nonce};
use crate::wire::field::{Field, ReadFields, put, whole_elements};
use crate::wire::vendor::ActionType;
use crate::wire::{MeshId, id};

const HANDSHAKE: u8 = 0;
const NOTIFICATION: u8 = 1;
const REQUEST: u8 = 2;
const RESPONSE: u8 = 3;
const DELETE: u8 = 4;
const EAP: u8 = 5;
const UNKNOWN: u8 = 128;
const REVOCATIONS: u8 = 129;

/// An enum that is one number on the air.
macro_rules! codes {
    ($(#[$doc:meta])* $name:ident: $integer:ty { $($(#[$about:meta])* $variant:ident = $code:literal,)+ }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum $name { $($(#[$about])* $variant = $code,)+ }

        impl Field for $name {
            fn read(reader: &mut Reader<'_>) -> Result<Self, ParseError> {
                match reader.read::<$integer>()? {
                    $($code => Ok(Self::$variant),)+
                    _ => Err(ParseError::Invalid(stringify!($name))),
                }
            }

            fn write(&self, out: &mut Vec<u8>) {
                (*self as $integer).write(out);
            }
        }
    };
}

codes! {
    /// The Status Code of the key holder handshake.
    Status: u16 {
        Success = 0,
        NoTransport = 0xff00,
        Malformed = 0xff01,
    }
}

codes! {
    /// Key Transport Response (Table s40), and two reasons why a key cannot be delivered.
    Outcome: u8 {
        Delivered = 0,
        Unable = 1,
        Deleted = 2,
        Revoked = 128,
        NoCredential = 129,
    }
}

codes! {
    /// Encapsulation Type (Table s43).
    Encapsulation: u8 {
        Request = 1,
        Accept = 2,
        Reject = 3,
        Response = 11,
    }
}

/// The Mesh Key Holder Handshake frame (7.4b.1.1).
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct HolderHandshake {
    pub mesh_id: MeshId,
    pub domain: [u8; 6],
    pub sequence: u8,
    pub ma_nonce: Nonce,
    /// In message 1, the PMK-MKDName of the hierarchy to use, then zeros.
    pub mkd_nonce: Nonce,
    pub ma: MacAddress,
    pub mkd: MacAddress,
    pub transports: Vec<Suite>,
    pub status: Status,
}

impl Field for HolderHandshake {
    fn read(reader: &mut Reader<'_>) -> Result<Self, ParseError> {
        let mut element = || {
            let len = *reader.rest().get(1).ok_or(ParseError::Truncated)?;
            whole_elements(reader.bytes(2 + usize::from(len))?)
        };
        Ok(Self {
            mesh_id: MeshId::required_in(&element()?)?,
            domain: Mscie::find(&element()?)?.domain,
            sequence: reader.read()?,
            ma_nonce: reader.read()?,
            mkd_nonce: reader.read()?,
            ma: reader.read()?,
            mkd: reader.read()?,
            transports: reader.read()?,
            status: reader.read()?,
        })
    }

    fn write(&self, out: &mut Vec<u8>) {
        self.mesh_id.write_element(id::MESH_ID, out);
        let capability = Mscie {
            domain: self.domain,
            ..Mscie::default()
        };
        capability.emit(out);
        put!(out; self.sequence, self.ma_nonce, self.mkd_nonce, self.ma, self.mkd);
        put!(out; self.transports, self.status);
    }
}

/// The Mesh Key Transport Control field (7.3.1.35).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Control {
    pub counter: u32,
    /// SPA.
    pub station: MacAddress,
    /// PMK-MKDName. Zeros ask for a new hierarchy, or delete the keys of all.
    pub hierarchy: Name,
    /// MPTKANonce. A request for a new hierarchy has an AKM suite and a random token here.
    pub nonce: Nonce,
}

impl Control {
    /// The nonce with which an MA acknowledges a Delete to say that it takes lists of revocations.
    pub const TAKES_LISTS: Nonce = [1; 32];
}

impl Field for Control {
    fn read(reader: &mut Reader<'_>) -> Result<Self, ParseError> {
        Ok(Self {
            counter: reader.read()?,
            station: reader.read()?,
            hierarchy: reader.read()?,
            nonce: reader.read()?,
        })
    }

    fn write(&self, out: &mut Vec<u8>) {
        put!(out; self.counter, self.station, self.hierarchy, self.nonce);
    }
}

/// A message between key holders, without its Message Integrity Check field.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum HolderMessage {
    Handshake(HolderHandshake),
    Notification(Control),
    Request(Control),
    /// With the wrapped key if one is delivered.
    Response(Outcome, Control, Vec<u8>),
    Delete(Control),
    Eap {
        kind: Encapsulation,
        counter: u32,
        station: MacAddress,
        packet: Vec<u8>,
    },
    /// The MKD lacks the key with this name, or with this short name followed by zeros.
    Unknown(Name),
    /// With its counter. It stands for a Delete of all that is shared with each of these stations.
    Revocations(u32, Vec<MacAddress>),
}

/// The Message Integrity Check field (7.3.1.34), with the bytes before it.
#[derive(Clone, Copy, Debug)]
pub struct Signed<'a> {
    pub covered: &'a [u8],
    pub short_name: [u8; 4],
    pub mic: Mic,
}

impl HolderMessage {
    /// What stands in the place of the draft's Category field.
    pub const CATEGORY: [u8; 4] = ActionType::KeyHolders.prefix();

    pub fn parse(bytes: &[u8]) -> Result<(Self, Option<Signed<'_>>), ParseError> {
        fn counted(reader: &mut Reader<'_>) -> Result<Vec<u8>, ParseError> {
            match usize::from(reader.u16()?) {
                len @ ..=MAX_EAP_LEN => Ok(reader.bytes(len)?.to_vec()),
                _ => Err(ParseError::Invalid("length")),
            }
        }
        let reader = &mut Reader::new(bytes);
        let message = match reader.u8()? {
            HANDSHAKE => Self::Handshake(reader.read()?),
            NOTIFICATION => Self::Notification(reader.read()?),
            REQUEST => Self::Request(reader.read()?),
            RESPONSE => match (reader.read()?, reader.read()?) {
                (it @ Outcome::Delivered, control) => Self::Response(it, control, counted(reader)?),
                (outcome, control) => Self::Response(outcome, control, Vec::new()),
            },
            DELETE => Self::Delete(reader.read()?),
            EAP => Self::Eap {
                kind: reader.read()?,
                counter: reader.read()?,
                station: reader.read()?,
                packet: counted(reader)?,
            },
            UNKNOWN => Self::Unknown(reader.read()?),
            REVOCATIONS => Self::Revocations(reader.read()?, reader.read()?),
            _ => return Err(ParseError::Invalid("MSA action")),
        };
        let signed = match &message {
            Self::Handshake(HolderHandshake { sequence: 1, .. }) | Self::Unknown(_) => None,
            _ => Some(Signed {
                covered: &bytes[..bytes.len() - reader.rest().len()],
                short_name: reader.read()?,
                mic: reader.read()?,
            }),
        };
        match reader.rest() {
            [] => Ok((message, signed)),
            _ => Err(ParseError::Invalid("length")),
        }
    }

    pub fn to_bytes(&self) -> Vec<u8> {
        fn counted(bytes: &[u8], out: &mut Vec<u8>) {
            put!(out; bytes.len() as u16);
            out.extend(bytes);
        }
        let mut bytes = Vec::new();
        let out = &mut bytes;
        match self {
            Self::Handshake(handshake) => put!(out; HANDSHAKE, *handshake),
            Self::Notification(control) => put!(out; NOTIFICATION, *control),
            Self::Request(control) => put!(out; REQUEST, *control),
            Self::Response(outcome, control, wrapped) => {
                put!(out; RESPONSE, *outcome, *control);
                if *outcome == Outcome::Delivered {
                    counted(wrapped, out);
                }
            }
            Self::Delete(control) => put!(out; DELETE, *control),
            Self::Eap {
                kind,
                counter,
                station,
                packet,
            } => {
                put!(out; EAP, *kind, *counter, *station);
                counted(packet, out);
            }
            Self::Unknown(name) => put!(out; UNKNOWN, *name),
            Self::Revocations(counter, stations) => put!(out; REVOCATIONS, *counter, *stations),
        }
        bytes
    }
}
