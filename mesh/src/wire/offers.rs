//! The elements in which a station's beacons offer extensions to its peers.

use std::time::Duration;

use softmesh_mac::Tu;
use softmesh_mac::wire::Elements;

use super::Staples;
use super::vendor::ElementType;

/// The extensions that a peer may use towards the sender.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Offers {
    /// It obeys Congestion Notifications, whatever its mesh profile says.
    pub(crate) back_pressure: bool,
    /// It takes group addressed MSDUs in individually addressed frames.
    pub(crate) group_copies: bool,
    /// It has radios on other channels too.
    pub(crate) several_radios: bool,
}

impl Offers {
    /// Further bits and octets are left to later versions.
    pub(crate) fn of(staples: &Staples<'_>) -> Self {
        let content = staples.offers.unwrap_or_default();
        let bits = content.first().copied().unwrap_or(0);
        Self {
            back_pressure: bits & 1 != 0,
            group_copies: bits & 2 != 0,
            several_radios: bits & 0x10 != 0,
        }
    }

    pub(crate) fn emit(self, out: &mut Vec<u8>) {
        let bits = u8::from(self.back_pressure)
            | u8::from(self.group_copies) << 1
            | u8::from(self.several_radios) << 4;
        if bits != 0 {
            ElementType::Offers.write(&[bits], out);
        }
    }
}

/// For how much longer the sender uses stretched timing in place of the schedule.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct FallbackTime(pub(crate) Duration);

impl FallbackTime {
    pub(crate) fn parse(elements: &Elements<'_>) -> Option<Self> {
        let units = ElementType::Fallback.read(elements).ok()??;
        Some(Self(Tu(units).duration()))
    }

    pub(crate) fn emit(self, out: &mut Vec<u8>) {
        ElementType::Fallback.write_if(Some(Tu::from_duration(self.0).0), out);
    }
}
