//! The parts of a beacon that belong to the MAC (7.2.3.1).

use softmesh_phy::{Mcs, Rate};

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
    let rate_of = |octet: &u8| {
        let mut rates = Rate::ALL
            .map(Mcs::from)
            .into_iter()
            .chain(RateSet::DSSS.all());
        rates.find(|&rate| half_megabits(rate) == octet & !BASIC_RATE)
    };
    [Element::SUPPORTED_RATES, Element::EXTENDED_SUPPORTED_RATES]
        .into_iter()
        .filter_map(|id| elements.get(id))
        .flatten()
        .filter(|octet| *octet & BASIC_RATE != 0)
        .try_fold(RateSet::default(), |set, octet| {
            Some(set.with(rate_of(octet)?))
        })
}

const fn half_megabits(rate: Mcs) -> u8 {
    (rate.nominal_kbps() / 500) as u8
}
