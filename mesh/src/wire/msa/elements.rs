//! The RSN element, the MSCIE and the MSAIE (7.3.2.25, 7.3.2.75, 7.3.2.76).

use softmesh_mac::MacAddress;
use softmesh_mac::wire::{Elements, ParseError, Reader, write_element};

use super::{Name, Nonce};
use crate::wire::field::{Field, ReadFields, put, whole_elements};
use crate::wire::id;
use crate::wire::vendor::{ElementType, IDENTIFIER};

/// The selector of a cipher, an AKM, a KDF or a key holder transport.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Suite(pub(crate) [u8; 4]);

impl Suite {
    pub const NONE: Self = Self([0; 4]);
    pub const CCMP: Self = Self([0x00, 0x0f, 0xac, 4]);
    /// The protocols of 11A.4.6 and 11A.4.7.
    pub const TRANSPORT: Self = Self([0x00, 0x0f, 0xac, 1]);
    pub const KDF: Self = Self::ours(1);
    pub const EAP: Self = Self::ours(5);
    pub const PSK: Self = Self::ours(6);
    pub const ABBREVIATED: Self = Self::ours(7);

    /// The standard has since given the draft's numbers to other things.
    pub(super) const fn ours(number: u8) -> Self {
        let [a, b, c] = IDENTIFIER;
        Self([a, b, c, number])
    }
}

impl Field for Suite {
    fn read(reader: &mut Reader<'_>) -> Result<Self, ParseError> {
        reader.read().map(Self)
    }

    fn write(&self, out: &mut Vec<u8>) {
        self.0.write(out);
    }
}

/// The RSN element.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Rsn {
    pub group: Suite,
    pub pairwise: Vec<Suite>,
    pub akms: Vec<Suite>,
    pub capabilities: u16,
    pub pmkids: Vec<Name>,
    pub kdf: Option<Suite>,
}

impl Rsn {
    const VERSION: u16 = 1;
    /// Sixteen replay counters for each pairwise key and for each group key.
    const CAPABILITIES: u16 = 0b11_1100;

    /// What this station supports, with the names of some keys.
    pub fn new(pmkids: Vec<Name>) -> Self {
        Self {
            group: Suite::CCMP,
            pairwise: vec![Suite::CCMP],
            akms: vec![Suite::ABBREVIATED, Suite::EAP, Suite::PSK],
            capabilities: Self::CAPABILITIES,
            pmkids,
            kdf: None,
        }
    }

    pub fn to_bytes(&self) -> Vec<u8> {
        let mut body = Vec::new();
        self.write(&mut body);
        body
    }
}

impl Field for Rsn {
    fn read(reader: &mut Reader<'_>) -> Result<Self, ParseError> {
        fn list<T: Field>(reader: &mut Reader<'_>) -> Result<Vec<T>, ParseError> {
            (0..reader.u16()?).map(|_| reader.read()).collect()
        }
        if reader.u16()? != Self::VERSION {
            return Err(ParseError::Invalid("RSN version"));
        }
        Ok(Self {
            group: reader.read()?,
            pairwise: list(reader)?,
            akms: list(reader)?,
            capabilities: reader.read()?,
            pmkids: list(reader)?,
            kdf: reader.read()?,
        })
    }

    fn write(&self, out: &mut Vec<u8>) {
        fn list<T: Field>(entries: &[T], out: &mut Vec<u8>) {
            put!(out; entries.len() as u16);
            entries.iter().for_each(|entry| entry.write(out));
        }
        put!(out; Self::VERSION, self.group);
        list(&self.pairwise, out);
        list(&self.akms, out);
        put!(out; self.capabilities);
        list(&self.pmkids, out);
        put!(out; self.kdf);
    }
}

/// The Mesh Security Capability element.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Mscie {
    /// MKDD-ID, or zeros.
    pub domain: [u8; 6],
    pub is_authenticator: bool,
    pub is_connected: bool,
    pub has_default_roles: bool,
    /// Flips whenever the sender has joined an MKD that had lost its keys.
    pub epoch: bool,
}

impl Mscie {
    pub fn find(elements: &Elements<'_>) -> Result<Self, ParseError> {
        (ElementType::Mscie.read(elements)?).ok_or(ParseError::Invalid("MSCIE"))
    }

    pub fn emit(self, out: &mut Vec<u8>) {
        ElementType::Mscie.write_if(Some(self), out);
    }
}

impl Field for Mscie {
    fn read(reader: &mut Reader<'_>) -> Result<Self, ParseError> {
        let (domain, bits) = (reader.read()?, reader.u8()?);
        Ok(Self {
            domain,
            is_authenticator: bits & 1 != 0,
            is_connected: bits & 3 == 3,
            has_default_roles: bits & 4 != 0,
            epoch: bits & 8 != 0,
        })
    }

    fn write(&self, out: &mut Vec<u8>) {
        let bits = u8::from(self.is_authenticator)
            | u8::from(self.is_connected) << 1
            | u8::from(self.has_default_roles) << 2
            | u8::from(self.epoch) << 3;
        put!(out; self.domain, bits);
    }
}

/// The MSA element. A field that does not apply is zero.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Msaie {
    pub requests_authentication: bool,
    /// The sender has a secured link with the receiver, which this one is to replace.
    pub continues: bool,
    pub authenticator: [u8; 6],
    pub akm: Suite,
    pub pairwise: Suite,
    pub chosen_pmk: Name,
    pub local_nonce: Nonce,
    pub peer_nonce: Nonce,
    pub mkd: Option<MacAddress>,
    pub transports: Option<Vec<u8>>,
    pub pmk_mkd_name: Option<Name>,
    pub nas_id: Option<Vec<u8>>,
    pub gtk_data: Option<Vec<u8>>,
}

impl Msaie {
    const MKD_ID: u8 = 1;
    const TRANSPORTS: u8 = 2;
    const PMK_MKD_NAME: u8 = 3;
    const NAS_ID: u8 = 4;
    const GTK_DATA: u8 = 5;

    pub fn find(elements: &Elements<'_>) -> Result<Self, ParseError> {
        (ElementType::Msaie.read(elements)?).ok_or(ParseError::Invalid("MSAIE"))
    }

    pub fn emit(&self, out: &mut Vec<u8>) {
        let mut content = Vec::new();
        self.write(&mut content);
        ElementType::Msaie.write(&content, out);
    }
}

impl Field for Msaie {
    fn read(reader: &mut Reader<'_>) -> Result<Self, ParseError> {
        let control = reader.u8()?;
        let (authenticator, akm, pairwise) = (reader.read()?, reader.read()?, reader.read()?);
        let (chosen_pmk, local_nonce, peer_nonce) =
            (reader.read()?, reader.read()?, reader.read()?);
        let optional = whole_elements(reader.rest())?;
        let bytes = |id| optional.get(id).map(<[u8]>::to_vec);
        Ok(Self {
            requests_authentication: control & 1 != 0,
            continues: control & 2 != 0,
            authenticator,
            akm,
            pairwise,
            chosen_pmk,
            local_nonce,
            peer_nonce,
            mkd: Field::find(&optional, Self::MKD_ID)?,
            transports: bytes(Self::TRANSPORTS),
            pmk_mkd_name: Field::find(&optional, Self::PMK_MKD_NAME)?,
            nas_id: bytes(Self::NAS_ID),
            gtk_data: bytes(Self::GTK_DATA),
        })
    }

    fn write(&self, out: &mut Vec<u8>) {
        let control = u8::from(self.requests_authentication) | u8::from(self.continues) << 1;
        put!(out; control, self.authenticator, self.akm, self.pairwise);
        put!(out; self.chosen_pmk, self.local_nonce, self.peer_nonce);
        let optional = [
            (Self::MKD_ID, self.mkd.as_ref().map(|it| &it.0[..])),
            (Self::TRANSPORTS, self.transports.as_deref()),
            (
                Self::PMK_MKD_NAME,
                self.pmk_mkd_name.as_ref().map(|it| &it[..]),
            ),
            (Self::NAS_ID, self.nas_id.as_deref()),
            (Self::GTK_DATA, self.gtk_data.as_deref()),
        ];
        for (id, content) in optional {
            if let Some(content) = content {
                write_element(out, id, |body| body.extend(content));
            }
        }
    }
}

/// The three elements of an Open, a Confirm, or message 2 or 3 of the 4-way handshake.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SecurityElements {
    pub rsn: Rsn,
    pub mscie: Mscie,
    pub msaie: Msaie,
}

impl SecurityElements {
    pub fn parse(elements: &Elements<'_>) -> Result<Self, ParseError> {
        Ok(Self {
            rsn: Field::find(elements, id::RSN)?.ok_or(ParseError::Invalid("RSN element"))?,
            mscie: Mscie::find(elements)?,
            msaie: Msaie::find(elements)?,
        })
    }

    pub(super) fn emit(&self, out: &mut Vec<u8>) {
        self.rsn.write_element(id::RSN, out);
        self.mscie.emit(out);
        self.msaie.emit(out);
    }

    /// The Chosen PMK, if these are elements of the Abbreviated Handshake.
    pub fn abbreviated_key(&self) -> Option<Name> {
        (self.msaie.akm == Suite::ABBREVIATED).then_some(self.msaie.chosen_pmk)
    }
}
