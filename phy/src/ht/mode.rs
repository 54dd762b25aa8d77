//! The parameters of a PPDU, and the sizes that follow from them (19.4.3, 21.4.3).

use super::Width;
use crate::code::CodeRate;
use crate::ldpc::Framing;
use crate::rate::{HEADER_SAMPLES, Rate, SERVICE_BITS, SYMBOL_SAMPLES, TAIL_BITS};
use crate::subcarriers::{GUARD_SAMPLES, pilot_polarity};

/// A constellation and a code rate.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Scheme {
    /// Coded bits on one subcarrier of one stream (N_BPSCS).
    pub(crate) bits: usize,
    pub(crate) code_rate: CodeRate,
}

impl Scheme {
    /// MCS 0 to 9.
    pub(crate) const fn of(index: u8) -> Self {
        use CodeRate::*;
        let (bits, code_rate) = match index {
            0 => (1, Half),
            1 => (2, Half),
            2 => (2, ThreeQuarters),
            3 => (4, Half),
            4 => (4, ThreeQuarters),
            5 => (6, TwoThirds),
            6 => (6, ThreeQuarters),
            7 => (6, FiveSixths),
            8 => (8, ThreeQuarters),
            _ => (8, FiveSixths),
        };
        Self { bits, code_rate }
    }

    /// The bits on the I axis. All but BPSK have as many on the Q axis.
    pub(crate) const fn axis_bits(self) -> usize {
        self.bits.div_ceil(2)
    }

    /// The mean power of the points, which lie on the odd integers.
    pub(crate) const fn power(self) -> f32 {
        (((2 << self.bits) - 1) / 3) as f32
    }
}

/// Which fields come before the data.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kind {
    /// 802.11a, which the same stages can combine from two antennas.
    Legacy,
    Mixed,
    Greenfield,
    Vht,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Mode {
    pub(crate) kind: Kind,
    pub(crate) width: Width,
    pub(crate) scheme: Scheme,
    /// Spatial streams, and the space-time streams that STBC makes of them.
    pub(crate) streams: usize,
    pub(crate) space_time_streams: usize,
    /// Streams that are only sounded.
    pub(crate) extension_streams: usize,
    pub(crate) short_guard: bool,
    pub(crate) ldpc: bool,
}

/// The size of a DATA field.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct DataField {
    pub(crate) symbols: usize,
    /// Bytes in the PSDU, with the padding of 802.11ac.
    pub(crate) length: usize,
    /// The bits that the decoder gives: SERVICE, the PSDU, and with BCC all up to the end of the tail.
    pub(crate) bits: usize,
    pub(crate) code_rate: CodeRate,
    pub(crate) ldpc: Option<Framing>,
}

impl Default for Mode {
    fn default() -> Self {
        Self::new(Kind::Mixed, Width::Mhz20, Scheme::of(0))
    }
}

impl Mode {
    /// One stream, and no optional feature.
    pub(crate) const fn new(kind: Kind, width: Width, scheme: Scheme) -> Self {
        Self {
            kind,
            width,
            scheme,
            streams: 1,
            space_time_streams: 1,
            extension_streams: 0,
            short_guard: false,
            ldpc: false,
        }
    }

    pub(crate) const fn legacy(rate: Rate) -> Self {
        let (bits, code_rate) = (rate.modulation().bits(), rate.code_rate());
        Self::new(Kind::Legacy, Width::Legacy, Scheme { bits, code_rate })
    }

    pub(crate) const fn has_stbc(&self) -> bool {
        self.space_time_streams > self.streams
    }

    /// N_CBPS.
    pub(crate) const fn coded_bits(&self) -> usize {
        self.width.data_tones() * self.scheme.bits * self.streams
    }

    /// N_DBPS.
    pub(crate) const fn data_bits(&self) -> usize {
        let period = self.scheme.code_rate.period();
        self.coded_bits() * period / (period + 1)
    }

    /// Whether a symbol holds whole data bits, as all schemes of the standard do.
    pub(crate) const fn exists(&self) -> bool {
        self.coded_bits()
            .is_multiple_of(self.scheme.code_rate.period() + 1)
    }

    pub(crate) const fn guard_samples(&self) -> usize {
        GUARD_SAMPLES >> self.short_guard as usize
    }

    pub(crate) const fn symbol_samples(&self) -> usize {
        SYMBOL_SAMPLES - GUARD_SAMPLES + self.guard_samples()
    }

    /// From the start of the PPDU to that of the long training symbol `index`, guard included.
    /// Without a legacy preamble of its own, the first is the last 4 us of the long training field.
    pub(crate) const fn training_start(&self, index: usize) -> usize {
        let symbol = match (self.kind, index) {
            (Kind::Legacy | Kind::Greenfield, 0) => 3,
            (Kind::Legacy, _) => 4 + index,
            (Kind::Greenfield, _) => 5 + index,
            (Kind::Mixed | Kind::Vht, _) => 8 + index,
        };
        SYMBOL_SAMPLES * symbol
    }

    /// From the start of the PPDU to that of the DATA field.
    pub(crate) const fn data_start(&self) -> usize {
        const fn symbols(streams: usize) -> usize {
            if streams < 2 {
                streams
            } else {
                streams.next_multiple_of(2)
            }
        }
        let signal_b = matches!(self.kind, Kind::Vht) as usize;
        self.training_start(
            symbols(self.space_time_streams) + symbols(self.extension_streams) + signal_b,
        )
    }

    /// From the start of the PPDU to the end of `symbols` data symbols.
    pub(crate) const fn samples(&self, symbols: usize) -> usize {
        self.data_start() + symbols * self.symbol_samples()
    }

    /// The length for L-SIG that makes 802.11a receivers wait for the end of `symbols` symbols.
    pub(crate) const fn legacy_length(&self, symbols: usize) -> usize {
        3 * (self.samples(symbols) - HEADER_SAMPLES).div_ceil(SYMBOL_SAMPLES) - 3
    }

    /// The field that carries `length` bytes.
    pub(crate) const fn field(&self, length: usize) -> DataField {
        let (pair, code_rate) = (1 + self.has_stbc() as usize, self.scheme.code_rate);
        let overhead = SERVICE_BITS + if self.ldpc { 0 } else { TAIL_BITS };
        let mut bits = overhead + 8 * length;
        let mut steps = bits.div_ceil(pair * self.data_bits());
        if matches!(self.kind, Kind::Vht) {
            bits = steps * pair * self.data_bits();
        }
        let mut ldpc = None;
        if self.ldpc {
            let framing = Framing::new(bits, pair * self.coded_bits(), code_rate);
            (steps, ldpc) = (framing.steps, Some(framing));
        }
        DataField {
            symbols: steps * pair,
            length: (bits - overhead) / 8,
            bits,
            code_rate,
            ldpc,
        }
    }

    /// The value of pilot number `pilot` of a space-time stream in data symbol `symbol`, but for
    /// [`Self::polarity`]. It repeats after as many symbols as there are pilots.
    pub(crate) fn pilot(&self, stream: usize, pilot: usize, symbol: usize) -> f32 {
        let has_own = self.space_time_streams > 1 && self.kind != Kind::Vht;
        let pattern: &[u8] = match (self.width, has_own.then_some(stream)) {
            (Width::Mhz40, None) => b"+++--+",
            (Width::Mhz40, Some(0)) => b"++----",
            (Width::Mhz40, _) => b"+++-++",
            (_, None) => b"+++-",
            (_, Some(0)) => b"++--",
            (_, _) => b"+--+",
        };
        let turn = if self.kind == Kind::Legacy { 0 } else { symbol };
        if pattern[(pilot + turn) % pattern.len()] == b'+' {
            1.0
        } else {
            -1.0
        }
    }

    /// The sign that all pilots of data symbol `symbol` share.
    #[inline(always)]
    pub(crate) fn polarity(&self, symbol: usize) -> f32 {
        let signal_symbols = match self.kind {
            Kind::Legacy => 1,
            Kind::Greenfield => 2,
            Kind::Mixed => 3,
            Kind::Vht => 4,
        };
        pilot_polarity(signal_symbols + symbol)
    }
}
