//! The parts of a beacon that belong to the MAC (7.2.3.1).

use softmesh_phy::Rate;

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
pub fn write_supported_rates(out: &mut Vec<u8>, basic: RateSet) {
    let octet = |rate| half_megabits(rate) | if basic.contains(rate) { BASIC_RATE } else { 0 };
    write_element(out, Element::SUPPORTED_RATES, |body| {
        body.extend(Rate::ALL.map(octet));
    });
}

/// The basic rates that `elements` list, or `None` if one of them is no OFDM rate.
pub fn basic_rates(elements: &Elements) -> Option<RateSet> {
    let rate_of = |octet: &u8| {
        let listed = |rate: &Rate| half_megabits(*rate) == octet & !BASIC_RATE;
        Rate::ALL.into_iter().find(listed)
    };
    [Element::SUPPORTED_RATES, Element::EXTENDED_SUPPORTED_RATES]
        .into_iter()
        .filter_map(|id| elements.get(id))
        .flatten()
        .filter(|octet| *octet & BASIC_RATE != 0)
        .map(rate_of)
        .collect()
}

const fn half_megabits(rate: Rate) -> u8 {
    2 * rate.mbps() as u8
}
