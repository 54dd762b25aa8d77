//! The elements of interworking: GANN, PXU and PXUC.

use softmesh_mac::wire::{Elements, ParseError, Reader};
use softmesh_mac::{MacAddress, Tu};

use super::field::{Field, ReadFields, put};
use super::{SequenceNumber, id};

/// A gate announcement (GANN).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct GateAnnouncement {
    /// Hops from the gate to the transmitter.
    pub hop_count: u8,
    /// Hops left.
    pub ttl: u8,
    /// The gate.
    pub gate: MacAddress,
    /// Counts the gate's announcements.
    pub sequence: SequenceNumber,
    /// The time between them.
    pub interval_s: u16,
}

impl Field for GateAnnouncement {
    fn read(reader: &mut Reader<'_>) -> Result<Self, ParseError> {
        let _flags = reader.u8()?;
        Ok(Self {
            hop_count: reader.read()?,
            ttl: reader.read()?,
            gate: reader.read()?,
            sequence: reader.read()?,
            interval_s: reader.read()?,
        })
    }

    fn write(&self, out: &mut Vec<u8>) {
        put!(out; 0u8, self.hop_count, self.ttl, self.gate, self.sequence, self.interval_s);
    }
}

/// What a [`ProxyUpdate`] says of one host.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ProxyInformation {
    /// The host is no longer behind `proxy`.
    pub delete: bool,
    /// The external address.
    pub host: MacAddress,
    /// Grows when the host comes, goes or moves.
    pub sequence: SequenceNumber,
    /// The station that it is behind, unless that is the update's originator.
    pub proxy: Option<MacAddress>,
    /// How long this holds.
    pub lifetime: Option<Tu>,
}

impl ProxyInformation {
    const DELETE: u8 = 1 << 0;
    const ORIGINATOR_IS_PROXY: u8 = 1 << 1;
    const LIFETIME: u8 = 1 << 2;
}

impl Field for ProxyInformation {
    fn read(reader: &mut Reader<'_>) -> Result<Self, ParseError> {
        let flags = reader.u8()?;
        Ok(Self {
            delete: flags & Self::DELETE != 0,
            host: reader.read()?,
            sequence: reader.read()?,
            proxy: reader.read_if(flags & Self::ORIGINATOR_IS_PROXY == 0)?,
            lifetime: reader.read_if(flags & Self::LIFETIME != 0)?,
        })
    }

    fn write(&self, out: &mut Vec<u8>) {
        let flags = (Self::DELETE * u8::from(self.delete))
            | (Self::ORIGINATOR_IS_PROXY * u8::from(self.proxy.is_none()))
            | (Self::LIFETIME * u8::from(self.lifetime.is_some()));
        put!(out; flags, self.host, self.sequence, self.proxy, self.lifetime);
    }
}

/// A proxy update (PXU).
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ProxyUpdate {
    /// What its confirmation will name.
    pub id: u8,
    /// The station that made it.
    pub originator: MacAddress,
    /// The hosts. [`Self::MAX_ENTRIES`] always fit.
    pub entries: Vec<ProxyInformation>,
}

impl ProxyUpdate {
    /// How many of the longest entries fit into the element.
    pub const MAX_ENTRIES: usize = 11;

    /// The updates in the content of a Proxy Update frame.
    pub fn parse_all(content: &[u8]) -> Result<Vec<Self>, ParseError> {
        read_all(content, id::PXU, "PXU length")
    }

    /// The element.
    ///
    /// # Panics
    ///
    /// If the entries do not fit.
    pub fn to_bytes(&self) -> Vec<u8> {
        element(self, id::PXU)
    }
}

impl Field for ProxyUpdate {
    fn read(reader: &mut Reader<'_>) -> Result<Self, ParseError> {
        Ok(Self {
            id: reader.read()?,
            originator: reader.read()?,
            entries: reader.read()?,
        })
    }

    fn write(&self, out: &mut Vec<u8>) {
        put!(out; self.id, self.originator, self.entries);
    }
}

/// A proxy update confirmation (PXUC).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ProxyConfirmation {
    /// That of the update.
    pub id: u8,
    /// The station that has received it.
    pub recipient: MacAddress,
}

impl ProxyConfirmation {
    /// The confirmations in the content of a Proxy Update Confirmation frame.
    pub fn parse_all(content: &[u8]) -> Result<Vec<Self>, ParseError> {
        read_all(content, id::PXUC, "PXUC length")
    }

    /// The element.
    pub fn to_bytes(&self) -> Vec<u8> {
        element(self, id::PXUC)
    }
}

impl Field for ProxyConfirmation {
    fn read(reader: &mut Reader<'_>) -> Result<Self, ParseError> {
        Ok(Self {
            id: reader.read()?,
            recipient: reader.read()?,
        })
    }

    fn write(&self, out: &mut Vec<u8>) {
        put!(out; self.id, self.recipient);
    }
}

fn read_all<T: Field>(content: &[u8], id: u8, what: &'static str) -> Result<Vec<T>, ParseError> {
    let mut found = Vec::new();
    for element in Elements::new(content) {
        let element = element?;
        if element.id == id {
            found.push(T::read_whole(what, element.body)?);
        }
    }
    Ok(found)
}

fn element(body: &impl Field, id: u8) -> Vec<u8> {
    let mut out = Vec::new();
    body.write_element(id, &mut out);
    out
}
