//! TXVECTOR and RXVECTOR: how a PPDU is sent, and how it arrived (17.2.2, 17.2.3).

use std::fmt;
use std::time::Duration;

use super::Mcs;
use crate::ampdu::Mpdus;
use crate::channel::Bandwidth;
use crate::dsss::{self, DsssRate};
use crate::format::Format;
use crate::ht::{Kind, Mode, Scheme, Width};
use crate::rate::{MAX_PSDU_LEN, SERVICE_BITS};

/// What comes before the data.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Preamble {
    /// The one that all stations of a band understand. In 802.11n, it is the mixed format.
    #[default]
    Long,
    /// The short preamble of 802.11b.
    Short,
    /// That of 802.11n without the part for older stations.
    Greenfield,
}

/// The guard interval of the data symbols.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum GuardInterval {
    /// A quarter of the FFT's period: 800 ns in a 20 MHz channel.
    #[default]
    Long,
    /// Half of that, in 802.11n and ac.
    Short,
}

/// The error-correcting code of the data symbols.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Coding {
    /// The binary convolutional code (17.3.5.5).
    #[default]
    Bcc,
    /// The low-density parity-check code of 802.11n and ac.
    Ldpc,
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
    /// The preamble.
    pub preamble: Preamble,
    /// Whether each stream is sent on two, with a space-time block code.
    pub stbc: bool,
    /// Whether the PSDU is an [A-MPDU](crate::ampdu), as it always is in 802.11ac.
    pub is_aggregate: bool,
    /// In 802.11ac: 0 for a frame to an access point, and else 63.
    pub group_id: u8,
    /// In 802.11ac: nine bits that hint at the receiver.
    pub partial_aid: u16,
}

/// Why a PPDU cannot be sent.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum TxError {
    /// The PSDU is empty, or too long for the vector.
    #[error("a PSDU has 1 to {most} bytes, and this one has {length}")]
    Length {
        /// Its length.
        length: usize,
        /// The most that the vector allows.
        most: usize,
    },
    /// The standard, or this transmitter, has no such combination. The text says which.
    #[error("{0}")]
    Vector(&'static str),
}

impl TxVector {
    /// `mcs` at `bandwidth`, with no optional feature.
    pub fn new(mcs: impl Into<Mcs>, bandwidth: Bandwidth) -> Self {
        let mcs = mcs.into();
        Self {
            mcs,
            bandwidth,
            guard_interval: GuardInterval::default(),
            coding: Coding::default(),
            preamble: Preamble::default(),
            stbc: false,
            is_aggregate: mcs.format() == Format::Vht,
            group_id: 63,
            partial_aid: 0,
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
            Mcs::Dsss(rate) => rate.mbps(),
            _ => {
                (20 * self.mode().data_bits()) as f64 * self.bandwidth.clock()
                    / self.mode().symbol_samples() as f64
            }
        }
    }

    /// The length of the PPDU in samples, of which there are as many a second as it is wide.
    pub const fn samples(self, psdu_len: usize) -> usize {
        let samples = match self.mcs {
            Mcs::Ofdm(rate) => rate.ppdu_samples(psdu_len),
            Mcs::Dsss(rate) => {
                dsss::SYMBOL_SAMPLES * (self.dsss_preamble().micros() + rate.micros(psdu_len))
            }
            _ => self.mode().samples(self.mode().field(psdu_len).symbols),
        };
        samples * self.bandwidth.halves()
    }

    /// How long the waveform lasts, without any signal extension.
    pub const fn duration(self, psdu_len: usize) -> Duration {
        self.bandwidth.duration_of(self.samples(psdu_len))
    }

    /// How long the preamble and the PHY header last.
    pub const fn header_duration(self) -> Duration {
        self.time_of_byte(0)
    }

    /// From the start of the PPDU to the start of the symbol that holds byte `offset` of the PSDU.
    pub const fn time_of_byte(self, offset: usize) -> Duration {
        let samples = match self.mcs {
            Mcs::Dsss(_) => return self.duration(offset),
            _ => self
                .mode()
                .samples((SERVICE_BITS + 8 * offset) / self.mode().data_bits()),
        };
        self.bandwidth
            .duration_of(samples * self.bandwidth.halves())
    }

    /// The MPDUs in a PSDU that came with this vector.
    pub fn mpdus(self, psdu: &[u8]) -> Mpdus<'_> {
        Mpdus::new(psdu, self.is_aggregate.then_some(self.format()))
    }

    /// The most bytes in a PSDU. In 802.11n and ac, L-SIG can announce no more than 5.484 ms, and a
    /// greenfield frame may last 10 ms.
    pub fn max_psdu_len(self) -> usize {
        let (most, samples) = match (self.format(), self.preamble) {
            (Format::Ofdm | Format::Dsss, _) => return MAX_PSDU_LEN,
            (Format::Ht, Preamble::Greenfield) => (65_535, 200_000),
            (Format::Ht, _) => (65_535, 109_680),
            (Format::Vht, _) => (1_048_575, 109_680),
        };
        let mode = self.mode();
        let mut length =
            most.min((samples - mode.data_start()) / mode.symbol_samples() * mode.data_bits() / 8);
        while mode.samples(mode.field(length).symbols) > samples {
            length -= 1;
        }
        length
    }

    /// Checks that [`Transmitter`](crate::Transmitter) can send with this vector.
    pub fn check(self) -> Result<(), TxError> {
        let (format, is_short) = (self.format(), self.guard_interval == GuardInterval::Short);
        let is_older = matches!(format, Format::Ofdm | Format::Dsss);
        let faults = [
            (
                is_older && is_short,
                "only 802.11n and ac have a short guard interval",
            ),
            (
                is_older && self.coding == Coding::Ldpc,
                "only 802.11n and ac have LDPC",
            ),
            (
                is_older && self.is_aggregate,
                "only 802.11n and ac have A-MPDUs",
            ),
            (
                is_older && self.bandwidth == Bandwidth::Mhz40,
                "only 802.11n and ac are 40 MHz wide",
            ),
            (
                format == Format::Dsss && self.bandwidth != Bandwidth::Mhz20,
                "802.11b takes a channel of 20 MHz",
            ),
            (
                self.preamble == Preamble::Short && format != Format::Dsss,
                "only 802.11b has a short preamble",
            ),
            (
                self.preamble == Preamble::Short && self.mcs == DsssRate::Mbps1.into(),
                "1 Mb/s has no short preamble",
            ),
            (
                self.preamble == Preamble::Greenfield && format != Format::Ht,
                "only 802.11n has a greenfield format",
            ),
            (
                self.preamble == Preamble::Greenfield && is_short,
                "a greenfield frame of one stream has no short guard interval",
            ),
            (
                self.mcs.streams() > 1 || self.stbc,
                "two streams and STBC take two antennas, and are only received",
            ),
            (!self.mode().exists(), "MCS 9 takes a channel of 40 MHz"),
            (
                !matches!(self.group_id, 0 | 63),
                "the group ID of a frame for one user is 0 or 63",
            ),
            (self.partial_aid > 511, "a partial AID is 0 to 511"),
        ];
        faults
            .iter()
            .find(|fault| fault.0)
            .map_or(Ok(()), |fault| Err(TxError::Vector(fault.1)))
    }

    pub(crate) const fn dsss_preamble(self) -> dsss::Preamble {
        match self.preamble {
            Preamble::Short => dsss::Preamble::SHORT,
            _ => dsss::Preamble::LONG,
        }
    }

    /// The parameters of an OFDM format.
    pub(crate) const fn mode(self) -> Mode {
        let kind = match (self.format(), self.preamble) {
            (Format::Ofdm | Format::Dsss, _) => return Mode::legacy(self.mcs.reference_rate()),
            (Format::Ht, Preamble::Greenfield) => Kind::Greenfield,
            (Format::Ht, _) => Kind::Mixed,
            (Format::Vht, _) => Kind::Vht,
        };
        let width = if self.bandwidth.halves() == 2 {
            Width::Mhz40
        } else {
            Width::Mhz20
        };
        Mode {
            streams: self.mcs.streams(),
            space_time_streams: self.mcs.streams() << self.stbc as usize,
            short_guard: matches!(self.guard_interval, GuardInterval::Short),
            ldpc: matches!(self.coding, Coding::Ldpc),
            ..Mode::new(kind, width, Scheme::of(self.mcs.step() as u8))
        }
    }

    /// The inverse of [`Self::mode`].
    pub(crate) fn of_mode(mcs: Mcs, mode: &Mode) -> Self {
        let bandwidth = if mode.width == Width::Mhz40 {
            Bandwidth::Mhz40
        } else {
            Bandwidth::Mhz20
        };
        Self {
            guard_interval: if mode.short_guard {
                GuardInterval::Short
            } else {
                GuardInterval::Long
            },
            coding: if mode.ldpc { Coding::Ldpc } else { Coding::Bcc },
            preamble: if mode.kind == Kind::Greenfield {
                Preamble::Greenfield
            } else {
                Preamble::Long
            },
            stbc: mode.has_stbc(),
            ..Self::new(mcs, bandwidth)
        }
    }
}

/// The speed, or for 802.11n and ac the MCS with its options.
impl fmt::Display for TxVector {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.mcs.number() {
            None => write!(f, "{} Mb/s", self.mbps())?,
            Some(_) => self.mcs.fmt(f)?,
        }
        let options = [
            (self.bandwidth == Bandwidth::Mhz40, " 40 MHz"),
            (self.preamble == Preamble::Short, " short preamble"),
            (self.preamble == Preamble::Greenfield, " greenfield"),
            (self.guard_interval == GuardInterval::Short, " short GI"),
            (self.coding == Coding::Ldpc, " LDPC"),
            (self.stbc, " STBC"),
        ];
        options
            .iter()
            .filter(|it| it.0)
            .try_for_each(|it| f.write_str(it.1))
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
    use crate::Rate;

    #[test]
    fn a_beacons_timestamp_starts_in_the_symbol_that_holds_its_first_bit() {
        // 16 SERVICE bits and 24 bytes fill eight symbols of 24 bits, and none of 216.
        let time = |rate| TxVector::new(rate, Bandwidth::Mhz20).time_of_byte(24);
        assert_eq!(time(Rate::Mbps6).as_micros(), 20 + 8 * 4);
        assert_eq!(time(Rate::Mbps54).as_micros(), 20);
    }
}
