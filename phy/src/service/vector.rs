//! TXVECTOR and RXVECTOR: how a PPDU is sent, and how it arrived (17.2.2, 17.2.3).

use std::fmt;
use std::time::Duration;

use crate::rate::HEADER_SAMPLES;
use crate::{Bandwidth, Rate};

/// The format of a PPDU.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Format {
    /// The OFDM of 802.11a and g.
    Ofdm,
}

/// A modulation and coding scheme: a format with one of its rates or MCS indices.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Mcs {
    /// A rate of 802.11a and g.
    Ofdm(Rate),
}

impl Mcs {
    /// Every scheme that the PHY can send, format by format and slowest first within each.
    pub fn all() -> impl DoubleEndedIterator<Item = Self> + Clone {
        Rate::ALL.into_iter().map(Self::Ofdm)
    }

    /// Its position in [`all`](Self::all), for tables. It may change between releases.
    pub const fn index(self) -> usize {
        match self {
            Self::Ofdm(rate) => rate as usize,
        }
    }

    /// The format that it belongs to.
    pub const fn format(self) -> Format {
        match self {
            Self::Ofdm(_) => Format::Ofdm,
        }
    }

    /// The OFDM rate that stands for it where only a [`Rate`] can be given.
    pub const fn reference_rate(self) -> Rate {
        match self {
            Self::Ofdm(rate) => rate,
        }
    }

    /// Its speed in a 20 MHz channel with the long guard interval, by which users name it.
    pub const fn nominal_kbps(self) -> u32 {
        match self {
            Self::Ofdm(rate) => 1000 * rate.mbps(),
        }
    }

    /// Whether every station that has its format supports it (17.1.1).
    pub const fn is_mandatory(self) -> bool {
        matches!(self, Self::Ofdm(Rate::Mbps6 | Rate::Mbps12 | Rate::Mbps24))
    }

    /// The SNR at which our receiver loses one 1,000-byte frame in ten, in white noise.
    pub const fn required_snr_db(self) -> f32 {
        match self {
            Self::Ofdm(Rate::Mbps6) => -0.3,
            Self::Ofdm(Rate::Mbps9) => 2.0,
            Self::Ofdm(Rate::Mbps12) => 2.5,
            Self::Ofdm(Rate::Mbps18) => 5.2,
            Self::Ofdm(Rate::Mbps24) => 8.3,
            Self::Ofdm(Rate::Mbps36) => 11.5,
            Self::Ofdm(Rate::Mbps48) => 15.6,
            Self::Ofdm(Rate::Mbps54) => 17.0,
        }
    }

    /// The β of the exponential effective SNR mapping, which predicts losses in a channel that is
    /// not flat. It is fitted to our receiver in 50 ns of delay spread.
    pub const fn effective_snr_beta(self) -> f32 {
        match self {
            Self::Ofdm(Rate::Mbps6) => 1.0,
            Self::Ofdm(Rate::Mbps9) => 0.93,
            Self::Ofdm(Rate::Mbps12) => 2.0,
            Self::Ofdm(Rate::Mbps18) => 1.87,
            Self::Ofdm(Rate::Mbps24) => 6.0,
            Self::Ofdm(Rate::Mbps36) => 7.3,
            Self::Ofdm(Rate::Mbps48) => 25.0,
            Self::Ofdm(Rate::Mbps54) => 28.0,
        }
    }
}

impl From<Rate> for Mcs {
    fn from(rate: Rate) -> Self {
        Self::Ofdm(rate)
    }
}

impl fmt::Display for Mcs {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Ofdm(rate) => rate.fmt(f),
        }
    }
}

/// The guard interval of the data symbols.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum GuardInterval {
    /// A quarter of the FFT's period: 800 ns in a 20 MHz channel.
    #[default]
    Long,
}

/// The error-correcting code of the data symbols.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Coding {
    /// The binary convolutional code (17.3.5.5).
    #[default]
    Bcc,
}

/// TXVECTOR: how a PPDU is sent. Its length is that of the PSDU that goes with it.
///
/// ```
/// use softmesh_phy::{Bandwidth, Rate, TxVector};
///
/// let vector = TxVector::new(Rate::Mbps54, Bandwidth::Mhz10);
/// assert_eq!(vector.mbps(), 27.0);
/// assert_eq!(vector.duration(1500).as_micros(), 488);
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct TxVector {
    /// The format, and the rate or MCS within it.
    pub mcs: Mcs,
    /// The width that the PPDU takes.
    pub bandwidth: Bandwidth,
    /// The guard interval.
    pub guard_interval: GuardInterval,
    /// The code.
    pub coding: Coding,
}

impl TxVector {
    /// `mcs` at `bandwidth`, with no optional feature.
    pub fn new(mcs: impl Into<Mcs>, bandwidth: Bandwidth) -> Self {
        Self {
            mcs: mcs.into(),
            bandwidth,
            guard_interval: GuardInterval::default(),
            coding: Coding::default(),
        }
    }

    /// The format of the PPDU.
    pub const fn format(self) -> Format {
        self.mcs.format()
    }

    /// The speed of the data symbols, in Mb/s.
    pub const fn mbps(self) -> f64 {
        match self.mcs {
            Mcs::Ofdm(rate) => self.bandwidth.rate_mbps(rate),
        }
    }

    /// The length of the PPDU in samples, of which there are as many a second as it is wide.
    pub const fn samples(self, psdu_len: usize) -> usize {
        match self.mcs {
            Mcs::Ofdm(rate) => rate.ppdu_samples(psdu_len),
        }
    }

    /// How long the waveform lasts, without any signal extension.
    pub const fn duration(self, psdu_len: usize) -> Duration {
        self.bandwidth.duration_of(self.samples(psdu_len))
    }

    /// How long the preamble and the PHY header last.
    pub const fn header_duration(self) -> Duration {
        match self.format() {
            Format::Ofdm => self.bandwidth.duration_of(HEADER_SAMPLES),
        }
    }

    /// From the start of the PPDU to the start of the symbol that holds byte `offset` of the PSDU.
    pub const fn time_of_byte(self, offset: usize) -> Duration {
        match self.mcs {
            Mcs::Ofdm(rate) => self.bandwidth.duration_of(rate.sample_of_byte(offset)),
        }
    }
}

impl fmt::Display for TxVector {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} Mb/s", self.mbps())
    }
}

/// RXVECTOR: how a PPDU was sent, as its header says, and how well it arrived.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct RxVector {
    /// How it was sent.
    pub tx: TxVector,
    /// Its power over the noise power in the whole channel width.
    pub snr_db: f32,
    /// What a receiver measured on its samples. A medium of whole frames has none.
    pub measurements: Option<Measurements>,
}

impl RxVector {
    /// A PPDU that was sent with `tx`, and of which only the SNR is known.
    pub const fn new(tx: TxVector, snr_db: f32) -> Self {
        Self {
            tx,
            snr_db,
            measurements: None,
        }
    }
}

/// What the receiver measured on a PPDU. [`RxFrame`](crate::RxFrame) defines each value.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Measurements {
    /// The power received.
    pub power_dbfs: f32,
    /// The error vector magnitude.
    pub evm_db: f32,
    /// How far the sender's carrier is above ours.
    pub cfo_hz: f32,
    /// How much faster the sender's sample clock runs than ours.
    pub clock_offset_ppm: f32,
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

    #[test]
    fn a_beacons_timestamp_starts_in_the_symbol_that_holds_its_first_bit() {
        // 16 SERVICE bits and 24 bytes fill eight symbols of 24 bits, and none of 216.
        let time = |rate| TxVector::new(rate, Bandwidth::Mhz20).time_of_byte(24);
        assert_eq!(time(Rate::Mbps6).as_micros(), 20 + 8 * 4);
        assert_eq!(time(Rate::Mbps54).as_micros(), 20);
    }
}
