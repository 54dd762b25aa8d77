//! How the kinds of radio differ. What their drivers add to that is in `drivers/`.

use crate::message::Kind;

/// A kind of radio. `drivers/port.hpp` has the same numbers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Hardware {
    /// A USRP B200.
    B200 = 1,
    /// A USRP N210 with a CBX daughterboard.
    N210,
    /// A USRP X310 with a UBX daughterboard.
    X310,
    /// A HackRF One.
    HackRf,
    /// A LimeSDR-USB.
    Lime,
    /// A bladeRF 2.0.
    BladeRf,
    /// An ADALM-Pluto.
    Pluto,
    /// An Airspy R2, which cannot do Wi-Fi.
    Airspy,
}

impl Hardware {
    pub(crate) fn is_usrp(self) -> bool {
        matches!(self, Self::B200 | Self::N210 | Self::X310)
    }

    pub(crate) fn is_full_duplex(self) -> bool {
        !matches!(self, Self::HackRf | Self::Airspy)
    }

    pub(crate) fn has_clock(self) -> bool {
        self.is_usrp() || matches!(self, Self::Lime | Self::BladeRf)
    }

    /// The bits of a received sample's I or Q.
    pub(crate) fn bits(self) -> u32 {
        match self {
            Self::B200 | Self::N210 | Self::X310 => 16,
            Self::Lime | Self::BladeRf | Self::Pluto | Self::Airspy => 12,
            Self::HackRf => 8,
        }
    }

    /// The overall gains, RX and TX, at which the air's levels hold: those that softmesh starts with.
    pub(crate) fn reference_gains_db(self) -> [f64; 2] {
        match self {
            Self::B200 => [38.0, 0.0],
            Self::N210 | Self::X310 => [15.75, 0.0],
            Self::HackRf => [44.0, 10.0],
            Self::Lime => [24.5, -12.0],
            Self::BladeRf => [22.5, -23.75],
            Self::Pluto => [36.5, 0.0],
            Self::Airspy => [22.5, 0.0],
        }
    }

    /// Whether its transmitter tells the host of this.
    pub(crate) fn reports(self, kind: Kind) -> bool {
        match self {
            Self::B200 | Self::N210 | Self::X310 => true,
            Self::Lime => kind == Kind::Late,
            Self::HackRf | Self::Pluto => kind == Kind::Sent,
            Self::BladeRf | Self::Airspy => false,
        }
    }

    /// The samples that its transmitter needs between two bursts.
    pub(crate) fn least_gap(self) -> i64 {
        if self == Self::B200 { 2 } else { 0 }
    }

    /// The samples that it still holds when it tells the host that a buffer has left.
    pub(crate) fn fifo_samples(self) -> i64 {
        if self == Self::HackRf { 16_384 } else { 0 }
    }
}
