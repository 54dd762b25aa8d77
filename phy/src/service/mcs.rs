//! The modulation and coding schemes of all formats.

use std::fmt;

use crate::dsss::DsssRate;
use crate::format::Format;
use crate::ht::{Kind, Mode, Scheme, Width};
use crate::rate::Rate;

/// A modulation and coding scheme: a format with one of its rates or MCS indices.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Mcs {
    /// A rate of 802.11a and g.
    Ofdm(Rate),
    /// A rate of 802.11b.
    Dsss(DsssRate),
    /// An MCS of 802.11n. [`Mcs::ht`] makes one.
    #[non_exhaustive]
    Ht {
        /// 0 to 31.
        number: u8,
    },
    /// An MCS of 802.11ac. [`Mcs::vht`] makes one.
    #[non_exhaustive]
    Vht {
        /// 0 to 9.
        number: u8,
        /// Spatial streams, 1 to 8.
        streams: u8,
    },
}

impl Mcs {
    /// MCS 0 to 31 of 802.11n. Each eight take one more stream.
    pub const fn ht(number: u8) -> Option<Self> {
        if number < 32 {
            Some(Self::Ht { number })
        } else {
            None
        }
    }

    /// MCS 0 to 9 of 802.11ac, on 1 to 8 streams.
    pub const fn vht(number: u8, streams: usize) -> Option<Self> {
        match (number, streams) {
            (0..=9, 1..=8) => Some(Self::Vht {
                number,
                streams: streams as u8,
            }),
            _ => None,
        }
    }

    /// Every scheme that the PHY can send, format by format and slowest first within each.
    pub fn all() -> impl DoubleEndedIterator<Item = Self> + Clone {
        (Rate::ALL.into_iter().map(Self::Ofdm))
            .chain(DsssRate::ALL.map(Self::Dsss))
            .chain((0..8).filter_map(Self::ht))
            .chain((0..10).filter_map(|number| Self::vht(number, 1)))
    }

    /// Its position in [`all`](Self::all), or that of the same on one stream, for tables. It may
    /// change between releases.
    pub const fn index(self) -> usize {
        match self {
            Self::Ofdm(rate) => rate as usize,
            Self::Dsss(rate) => 8 + rate as usize,
            Self::Ht { .. } => 12 + self.step(),
            Self::Vht { .. } => 20 + self.step(),
        }
    }

    /// The format that it belongs to.
    pub const fn format(self) -> Format {
        match self {
            Self::Ofdm(_) => Format::Ofdm,
            Self::Dsss(_) => Format::Dsss,
            Self::Ht { .. } => Format::Ht,
            Self::Vht { .. } => Format::Vht,
        }
    }

    /// The MCS index, where the format has one.
    pub const fn number(self) -> Option<u8> {
        match self {
            Self::Ofdm(_) | Self::Dsss(_) => None,
            Self::Ht { number } | Self::Vht { number, .. } => Some(number),
        }
    }

    /// How many spatial streams it has.
    pub const fn streams(self) -> usize {
        match self {
            Self::Ofdm(_) | Self::Dsss(_) => 1,
            Self::Ht { number } => number as usize / 8 + 1,
            Self::Vht { streams, .. } => streams as usize,
        }
    }

    /// The OFDM rate that stands for it where only a [`Rate`] can be given: the one with the same
    /// modulation, or the nearest.
    pub const fn reference_rate(self) -> Rate {
        match self {
            Self::Ofdm(rate) => rate,
            Self::Dsss(_) => Rate::Mbps6,
            _ => Rate::ALL[[0, 2, 3, 4, 5, 6, 7, 7, 7, 7][self.step()]],
        }
    }

    /// Its speed in a 20 MHz channel with the long guard interval, by which users name it.
    pub const fn nominal_kbps(self) -> u32 {
        match self {
            Self::Ofdm(rate) => 1000 * rate.mbps(),
            Self::Dsss(rate) => rate.kbps(),
            _ => {
                let mode = Mode::new(Kind::Mixed, Width::Mhz20, Scheme::of(self.step() as u8));
                (250 * mode.data_bits() * self.streams()) as u32
            }
        }
    }

    /// Whether every station that has its format supports it (17.1.1, 19.1.1).
    pub const fn is_mandatory(self) -> bool {
        match self {
            Self::Ofdm(rate) => matches!(rate, Rate::Mbps6 | Rate::Mbps12 | Rate::Mbps24),
            Self::Dsss(_) => true,
            _ => self.streams() == 1 && self.step() < 8,
        }
    }

    /// The SNR at which the receiver's first pass loses one 1,000-byte frame in ten, in white noise.
    pub const fn required_snr_db(self) -> f32 {
        match self {
            Self::Ofdm(rate) => [-0.3, 2.0, 2.5, 5.2, 8.3, 11.5, 15.6, 17.0][rate as usize],
            Self::Dsss(rate) => [-3.5, -0.5, 1.4, 4.4][rate as usize],
            _ => [0.0, 3.0, 5.5, 8.5, 11.9, 16.0, 17.4, 18.7, 22.9, 24.5][self.step()],
        }
    }

    /// The β of the exponential effective SNR mapping, which predicts losses in a channel that is
    /// not flat. It is fitted to our OFDM receiver in 50 ns of delay spread. The other formats take
    /// that of their reference rate.
    pub const fn effective_snr_beta(self) -> f32 {
        [1.0, 0.93, 2.0, 1.87, 6.0, 7.3, 25.0, 28.0][self.reference_rate() as usize]
    }

    /// The MCS of one stream.
    pub(super) const fn step(self) -> usize {
        match self {
            Self::Ofdm(_) | Self::Dsss(_) => 0,
            Self::Ht { number } => number as usize % 8,
            Self::Vht { number, .. } => number as usize % 10,
        }
    }
}

impl From<Rate> for Mcs {
    fn from(rate: Rate) -> Self {
        Self::Ofdm(rate)
    }
}

impl From<DsssRate> for Mcs {
    fn from(rate: DsssRate) -> Self {
        Self::Dsss(rate)
    }
}

impl fmt::Display for Mcs {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Ofdm(rate) => rate.fmt(f),
            Self::Dsss(rate) => rate.fmt(f),
            Self::Ht { number } => write!(f, "HT MCS {number}"),
            Self::Vht { number, streams: 1 } => write!(f, "VHT MCS {number}"),
            Self::Vht { number, streams } => write!(f, "VHT MCS {number} x {streams}"),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_scheme_is_found_at_its_index() {
        for (index, mcs) in Mcs::all().enumerate() {
            assert_eq!(mcs.index(), index);
        }
    }
}
