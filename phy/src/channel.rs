//! Channel numbers, bands and widths (17.3.8.3, 19.4.2).

use std::fmt;
use std::time::Duration;

use crate::Rate;

/// A frequency band.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Band {
    /// 2.4 GHz: the ERP-OFDM PHY of 802.11g.
    Ghz2_4,
    /// 5 GHz: the OFDM PHY of 802.11a.
    Ghz5,
}

/// The width of a channel. Narrower channels run the same waveform on a slower clock.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Bandwidth {
    /// Full clock.
    #[default]
    Mhz20,
    /// Half clock.
    Mhz10,
    /// Quarter clock.
    Mhz5,
    /// Two channels of 20 MHz side by side, for 802.11n and ac. No station uses it.
    Mhz40,
}

impl Bandwidth {
    /// The width of 802.11a that is `mhz` wide.
    pub fn from_mhz(mhz: u32) -> Option<Self> {
        [Self::Mhz20, Self::Mhz10, Self::Mhz5]
            .into_iter()
            .find(|width| width.mhz() == mhz)
    }

    /// The width in MHz.
    pub const fn mhz(self) -> u32 {
        match self {
            Self::Mhz20 => 20,
            Self::Mhz10 => 10,
            Self::Mhz5 => 5,
            Self::Mhz40 => 40,
        }
    }

    /// The rate of the PHY's samples, which equals the width.
    pub const fn sample_rate_hz(self) -> f64 {
        self.mhz() as f64 * 1e6
    }

    /// The time from one sample to the next.
    pub const fn sample_period(self) -> Duration {
        Duration::from_nanos(1000 / self.mhz() as u64)
    }

    pub(crate) const fn duration_of(self, samples: usize) -> Duration {
        Duration::from_nanos(samples as u64 * self.sample_period().subsec_nanos() as u64)
    }

    /// What `rate` carries at this width, in Mb/s.
    pub const fn rate_mbps(self, rate: Rate) -> f64 {
        rate.mbps() as f64 * self.clock()
    }

    /// How fast symbols follow each other, as a share of the usual.
    pub(crate) const fn clock(self) -> f64 {
        (self.mhz() as usize / self.halves()) as f64 / 20.0
    }

    /// How many channels of 802.11a lie side by side in it.
    pub(crate) const fn halves(self) -> usize {
        if matches!(self, Self::Mhz40) { 2 } else { 1 }
    }
}

/// A channel number that the OFDM PHY can use.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Channel(u8);

/// A number that names no OFDM channel.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0} is not an OFDM channel: use 1 to 13 at 2.4 GHz, or 32 to 184 at 5 GHz")]
pub struct UnknownChannel(u32);

impl Channel {
    /// The channel with this number. Channel 14 is refused: it allows no OFDM.
    pub const fn new(number: u32) -> Result<Self, UnknownChannel> {
        match number {
            1..=13 | 32..=184 => Ok(Self(number as u8)),
            _ => Err(UnknownChannel(number)),
        }
    }

    /// The channel that is centred on `mhz`.
    pub fn from_center_mhz(mhz: u32) -> Option<Self> {
        (1..=184)
            .filter_map(|number| Self::new(number).ok())
            .find(|channel| channel.center_mhz() == mhz)
    }

    /// The channel's number.
    pub const fn number(self) -> u8 {
        self.0
    }

    /// The band that the channel lies in.
    pub const fn band(self) -> Band {
        if self.0 <= 13 {
            Band::Ghz2_4
        } else {
            Band::Ghz5
        }
    }

    /// The centre frequency in MHz.
    pub const fn center_mhz(self) -> u32 {
        let base_mhz = match self.band() {
            Band::Ghz2_4 => 2407,
            Band::Ghz5 => 5000,
        };
        base_mhz + 5 * self.0 as u32
    }
}

impl Default for Channel {
    /// Channel 36, at 5,180 MHz.
    fn default() -> Self {
        Self(36)
    }
}

impl fmt::Display for Channel {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn channels_have_their_published_frequencies() {
        for (number, mhz) in [(1, 2412), (13, 2472), (36, 5180), (165, 5825), (178, 5890)] {
            let channel = Channel::new(number).unwrap();
            assert_eq!(channel.center_mhz(), mhz);
            assert_eq!(Channel::from_center_mhz(mhz), Some(channel));
        }
        for number in [0, 14, 31, 185, 292] {
            assert_eq!(Channel::new(number), Err(UnknownChannel(number)));
        }
    }
}
