//! EAPOL frames, and the Key Data of EAPOL-Key frames (802.11-2007 8.5.2).

use std::ops::Range;

use softmesh_mac::wire::{Element, Elements, ParseError, Reader, write_element};
use softmesh_mac::{Key, MacAddress};
use zeroize::Zeroizing;

use super::Nonce;
use super::{Mic, SecurityElements, Suite};
use crate::wire::field::{Field, ReadFields, put};

/// The longest EAP packet, which leaves room for all that a Multihop Action frame puts around it.
pub const MAX_EAP_LEN: usize = 2200;

const VERSION: u8 = 2;
const EAP_PACKET: u8 = 0;
const EAPOL_KEY: u8 = 3;
const RSN_DESCRIPTOR: u8 = 2;

/// The payload of a frame with EtherType 0x888e.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Eapol<'a> {
    Eap(&'a [u8]),
    Key(KeyFrame),
}

impl<'a> Eapol<'a> {
    pub fn parse(bytes: &'a [u8]) -> Result<Self, ParseError> {
        let mut reader = Reader::new(bytes);
        let [_version, kind, high, low] = reader.array()?;
        let body = reader.bytes(u16::from_be_bytes([high, low]).into())?;
        match kind {
            EAP_PACKET if (4..=MAX_EAP_LEN).contains(&body.len()) => Ok(Self::Eap(body)),
            // The MIC is checked on the frame written anew, so that must be the frame that came.
            EAPOL_KEY => Some(KeyFrame::parse(body)?)
                .filter(|frame| frame.to_bytes() == bytes)
                .map(Self::Key)
                .ok_or(ParseError::Invalid("EAPOL-Key frame")),
            _ => Err(ParseError::Invalid("EAPOL packet")),
        }
    }

    /// The frame that carries an EAP packet.
    pub fn encapsulate(packet: &[u8]) -> Vec<u8> {
        with_header(EAP_PACKET, packet)
    }
}

fn with_header(kind: u8, body: &[u8]) -> Vec<u8> {
    [&[VERSION, kind], &(body.len() as u16).to_be_bytes(), body].concat()
}

/// The messages of the 4-way and group key handshakes, by their Key Information.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum KeyMessage {
    /// Descriptor version 3, Pairwise, Ack.
    First = 0x008b,
    /// Pairwise, MIC, Encrypted.
    Second = 0x110b,
    /// Pairwise, Install, Ack, MIC, Secure, Encrypted.
    Third = 0x13cb,
    /// Pairwise, MIC, Secure.
    Fourth = 0x030b,
    /// Ack, MIC, Secure, Encrypted.
    GroupFirst = 0x1383,
    /// MIC, Secure.
    GroupSecond = 0x0303,
}

/// An EAPOL-Key frame.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct KeyFrame {
    pub message: KeyMessage,
    pub counter: u64,
    pub nonce: Nonce,
    /// The last packet number used under the group key in `data`.
    pub rsc: u64,
    pub mic: Mic,
    pub data: Vec<u8>,
}

impl KeyFrame {
    /// Where the MIC lies in [`Self::to_bytes`].
    pub const MIC: Range<usize> = 81..97;

    pub const fn new(message: KeyMessage, counter: u64, nonce: Nonce) -> Self {
        Self {
            message,
            counter,
            nonce,
            rsc: 0,
            mic: [0; 16],
            data: Vec::new(),
        }
    }

    fn parse(body: &[u8]) -> Result<Self, ParseError> {
        use KeyMessage::*;
        let mut reader = Reader::new(body);
        let [_descriptor, high, low, _, _] = reader.array()?;
        let message = [First, Second, Third, Fourth, GroupFirst, GroupSecond]
            .into_iter()
            .find(|&it| it as u16 == u16::from_be_bytes([high, low]))
            .ok_or(ParseError::Invalid("Key Information"))?;
        let (counter, nonce) = (u64::from_be_bytes(reader.array()?), reader.read()?);
        let (_iv, rsc, _reserved) = (reader.bytes(16)?, reader.u64()?, reader.u64()?);
        let (mic, len) = (reader.read()?, u16::from_be_bytes(reader.array()?));
        Ok(Self {
            message,
            counter,
            nonce,
            rsc,
            mic,
            data: reader.bytes(len.into())?.to_vec(),
        })
    }

    pub fn to_bytes(&self) -> Vec<u8> {
        let key_len: u16 = match self.message {
            KeyMessage::First | KeyMessage::Third => 16,
            _ => 0,
        };
        let mut body = vec![RSN_DESCRIPTOR];
        let out = &mut body;
        put!(out; (self.message as u16).to_be_bytes(), key_len.to_be_bytes());
        put!(out; self.counter.to_be_bytes(), self.nonce, [0; 16], self.rsc.to_le_bytes(), [0; 8]);
        put!(out; self.mic, (self.data.len() as u16).to_be_bytes());
        body.extend(&self.data);
        with_header(EAPOL_KEY, &body)
    }
}

/// The key of a station's group addressed frames.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Gtk {
    /// 1 to 3.
    pub id: u8,
    pub key: Key,
}

/// The plaintext of the Key Data field.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct KeyData {
    pub elements: Option<SecurityElements>,
    /// The Mesh GTK Delivery KDE: the sender and the destination.
    pub delivery: Option<[MacAddress; 2]>,
    pub gtk: Option<Gtk>,
    pub lifetime_s: Option<u32>,
}

impl KeyData {
    const GTK: Suite = Suite([0x00, 0x0f, 0xac, 1]);
    const LIFETIME: Suite = Suite([0x00, 0x0f, 0xac, 7]);
    const DELIVERY: Suite = Suite::ours(9);
    /// Room for all of it, as a vector that grows leaves copies of the key behind.
    const CAPACITY: usize = 640;

    /// What is absent or malformed is `None`. Padding reads as empty elements.
    pub fn parse(bytes: &[u8]) -> Self {
        let elements = Elements::new(bytes);
        let kde = |Suite(selector)| {
            let vendor = elements.clone().flatten();
            vendor
                .filter(|element| element.id == Element::VENDOR_SPECIFIC)
                .find_map(|element| element.body.strip_prefix(&selector))
        };
        let delivery = |body: &[u8]| match body.as_chunks() {
            (&[sender, destination], []) => Some([sender, destination].map(MacAddress)),
            _ => None,
        };
        let gtk = |body: &[u8]| match body {
            &[id @ 1..=3, _, ref key @ ..] => Key::from_slice(key).map(|key| Gtk { id, key }),
            _ => None,
        };
        Self {
            elements: SecurityElements::parse(&elements).ok(),
            delivery: kde(Self::DELIVERY).and_then(delivery),
            gtk: kde(Self::GTK).and_then(gtk),
            lifetime_s: kde(Self::LIFETIME)
                .and_then(|body| body.try_into().ok())
                .map(u32::from_be_bytes),
        }
    }

    pub fn to_bytes(&self) -> Zeroizing<Vec<u8>> {
        let mut out = Zeroizing::new(Vec::with_capacity(Self::CAPACITY));
        if let Some(elements) = &self.elements {
            elements.emit(&mut out);
        }
        let mut kde = |selector: Suite, parts: &[&[u8]]| {
            write_element(&mut out, Element::VENDOR_SPECIFIC, |body| {
                selector.write(body);
                parts.iter().for_each(|part| body.extend(*part));
            });
        };
        if let Some([sender, destination]) = self.delivery {
            kde(Self::DELIVERY, &[&sender.0, &destination.0]);
        }
        if let Some(Gtk { id, key }) = &self.gtk {
            kde(Self::GTK, &[&[*id, 0], key.expose()]);
        }
        if let Some(seconds) = self.lifetime_s {
            kde(Self::LIFETIME, &[&seconds.to_be_bytes()]);
        }
        out
    }
}
