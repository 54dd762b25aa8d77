//! The eight OFDM rates and the frame sizes that follow from them (17.3.2.2).

use std::fmt;

use crate::code::CodeRate;

/// The longest PSDU that the SIGNAL field can announce, in bytes.
pub const MAX_PSDU_LEN: usize = 4095;

pub(crate) const SYMBOL_SAMPLES: usize = 80;
pub(crate) const PREAMBLE_SAMPLES: usize = 320;
/// The preamble and the SIGNAL symbol.
pub(crate) const HEADER_SAMPLES: usize = PREAMBLE_SAMPLES + SYMBOL_SAMPLES;
pub(crate) const SERVICE_BITS: usize = 16;
pub(crate) const TAIL_BITS: usize = 6;

/// A modulation and coding scheme, named by its speed in a 20 MHz channel.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Rate {
    /// BPSK, rate 1/2.
    Mbps6,
    /// BPSK, rate 3/4.
    Mbps9,
    /// QPSK, rate 1/2.
    Mbps12,
    /// QPSK, rate 3/4.
    Mbps18,
    /// 16-QAM, rate 1/2.
    Mbps24,
    /// 16-QAM, rate 3/4.
    Mbps36,
    /// 64-QAM, rate 2/3.
    Mbps48,
    /// 64-QAM, rate 3/4.
    Mbps54,
}

impl Rate {
    /// Every rate, slowest first. `rate as usize` is its index here.
    pub const ALL: [Self; 8] = [
        Self::Mbps6,
        Self::Mbps9,
        Self::Mbps12,
        Self::Mbps18,
        Self::Mbps24,
        Self::Mbps36,
        Self::Mbps48,
        Self::Mbps54,
    ];

    /// The rate that carries `mbps` in a 20 MHz channel.
    pub fn from_mbps(mbps: u32) -> Option<Self> {
        Self::ALL.into_iter().find(|rate| rate.mbps() == mbps)
    }

    /// Megabits a second in a 20 MHz channel.
    pub const fn mbps(self) -> u32 {
        [6, 9, 12, 18, 24, 36, 48, 54][self as usize]
    }

    /// Data bits in one OFDM symbol (N_DBPS).
    pub const fn data_bits_per_symbol(self) -> usize {
        4 * self.mbps() as usize
    }

    /// OFDM symbols in the DATA field of a PSDU of `psdu_len` bytes.
    pub const fn data_symbols(self, psdu_len: usize) -> usize {
        (SERVICE_BITS + 8 * psdu_len + TAIL_BITS).div_ceil(self.data_bits_per_symbol())
    }

    /// Samples from the start of the preamble to the end of the last symbol.
    pub const fn ppdu_samples(self, psdu_len: usize) -> usize {
        HEADER_SAMPLES + SYMBOL_SAMPLES * self.data_symbols(psdu_len)
    }

    pub(crate) const fn modulation(self) -> Modulation {
        match self {
            Self::Mbps6 | Self::Mbps9 => Modulation::Bpsk,
            Self::Mbps12 | Self::Mbps18 => Modulation::Qpsk,
            Self::Mbps24 | Self::Mbps36 => Modulation::Qam16,
            Self::Mbps48 | Self::Mbps54 => Modulation::Qam64,
        }
    }

    pub(crate) const fn code_rate(self) -> CodeRate {
        match self {
            Self::Mbps6 | Self::Mbps12 | Self::Mbps24 => CodeRate::Half,
            Self::Mbps48 => CodeRate::TwoThirds,
            Self::Mbps9 | Self::Mbps18 | Self::Mbps36 | Self::Mbps54 => CodeRate::ThreeQuarters,
        }
    }
}

/// A constellation. Its points lie on the odd integers, before scaling (17.3.5.7).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Modulation {
    Bpsk,
    Qpsk,
    Qam16,
    Qam64,
}

impl Modulation {
    /// Coded bits on one subcarrier (N_BPSC).
    pub(crate) const fn bits(self) -> usize {
        [1, 2, 4, 6][self as usize]
    }

    /// The mean power of the unscaled points.
    pub(crate) const fn power(self) -> f32 {
        [1.0, 2.0, 10.0, 42.0][self as usize]
    }
}

impl fmt::Display for Rate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} Mb/s", self.mbps())
    }
}
