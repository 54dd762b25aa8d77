//! The parts of a beacon that belong to the MAC (7.2.3.1).

use softmesh_phy::{DsssRate, Mcs, Rate};

use super::{Element, Elements, ParseError, Reader, write_element};
use crate::{RateSet, Tu};

const BASIC_RATE: u8 = 0x80;

/// The fixed fields that open a Beacon or a Probe Response.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct BeaconFields {
    /// The sender's TSF timer when this field went on the air.
    pub timestamp_us: u64,
    /// The time between beacons, up to 65,535 TU.
    pub interval: Tu,
    /// Capability Information.
    pub capability: u16,
}

impl BeaconFields {
    /// Their length in bytes.
    pub const LEN: usize = 12;

    /// Reads a frame body into its fixed fields and its elements.
    pub fn parse(body: &[u8]) -> Result<(Self, Elements<'_>), ParseError> {
        let mut reader = Reader::new(body);
        let fields = Self {
            timestamp_us: reader.u64()?,
            interval: Tu(reader.u16()?.into()),
            capability: reader.u16()?,
        };
        Ok((fields, Elements::new(reader.rest())))
    }

    /// Appends the fields to `out`.
    pub fn emit(&self, out: &mut Vec<u8>) {
        let interval = u16::try_from(self.interval.0).unwrap_or(u16::MAX);
        out.extend(self.timestamp_us.to_le_bytes());
        out.extend(interval.to_le_bytes());
        out.extend(self.capability.to_le_bytes());
    }
}

/// Appends a Supported Rates element that lists the eight OFDM rates and marks the `basic` ones.
/// If one of those belongs to 802.11b, its four come first, and an Extended Supported Rates
/// element has the rest.
pub fn write_supported_rates(out: &mut Vec<u8>, basic: RateSet) {
    let dsss = basic
        .dsss()
        .next()
        .map_or(RateSet::default(), |_| RateSet::DSSS);
    let octet = |rate| {
        half_megabits(rate)
            | if basic.with(rate) == basic {
                BASIC_RATE
            } else {
                0
            }
    };
    let mut octets = dsss
        .all()
        .chain(Rate::ALL.map(Mcs::from))
        .map(octet)
        .peekable();
    write_element(out, Element::SUPPORTED_RATES, |body| {
        body.extend(octets.by_ref().take(8))
    });
    if octets.peek().is_some() {
        write_element(out, Element::EXTENDED_SUPPORTED_RATES, |body| {
            body.extend(octets)
        });
    }
}

/// The basic rates that `elements` list, or `None` if one of them is no rate of 802.11a, b or g.
pub fn basic_rates(elements: &Elements) -> Option<RateSet> {
    let ids = [Element::SUPPORTED_RATES, Element::EXTENDED_SUPPORTED_RATES];
    basic_rates_in(ids.map(|id| elements.get(id).unwrap_or_default()))
}

/// The same from the bodies of the Supported Rates and the Extended Supported Rates element.
pub fn basic_rates_in(bodies: [&[u8]; 2]) -> Option<RateSet> {
    /// The rate of each number of half megabits.
    static RATES: [Option<Mcs>; 128] = {
        let (mut rates, mut index) = ([None; 128], 0);
        while index < Rate::ALL.len() + DsssRate::ALL.len() {
            let rate = match index.checked_sub(Rate::ALL.len()) {
                None => Mcs::Ofdm(Rate::ALL[index]),
                Some(index) => Mcs::Dsss(DsssRate::ALL[index]),
            };
            rates[half_megabits(rate) as usize] = Some(rate);
            index += 1;
        }
        rates
    };
    let mut set = RateSet::default();
    for body in bodies {
        for octet in body {
            if octet & BASIC_RATE != 0 {
                set = set.with(RATES[usize::from(octet & !BASIC_RATE)]?);
            }
        }
    }
    Some(set)
}

const fn half_megabits(rate: Mcs) -> u8 {
    (rate.nominal_kbps() / 500) as u8
}
