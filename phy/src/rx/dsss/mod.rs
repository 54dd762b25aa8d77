//! The receiver of 802.11b.
//!
//! ```text
//! search -> sounding -> pulse -> matched filter or equaliser -> decisions -> bytes
//!                                        ^                          |          | wrong FCS
//!                                        +---- carrier and clock ---+          +-> chase
//! ```
//!
//! A symbol is 20 samples long, so the preamble shows its shape at the receiver's own rate, with
//! the sender's pulse and all echoes. Nothing is resampled: the filters have a set of taps for each
//! of the eleven ticks between two samples. A lane of a vector is a symbol.

mod chase;
mod decisions;
mod demodulator;
mod filter;
mod pulse;
mod search;
mod sounding;

pub(super) use search::{Delimiter, Search};

use super::Constellation;
use super::history::History;
use super::measurements::Measurements;
use crate::bits::fcs_error;
use crate::dsss::symbols::Coder;
use crate::dsss::{DsssRate, Header, Preamble, SYMBOL_SAMPLES};
use crate::simd::{Isa, LANES, outlined};
use demodulator::Demodulator;
pub(super) use pulse::Levels;

/// One frame, from its header to its PSDU.
#[derive(Clone, Debug, Default)]
pub(super) struct Decoder {
    demodulator: Demodulator,
    coder: Coder,
    /// The rate of the field that is being read, and its number of symbols.
    field: Option<(DsssRate, usize)>,
    bytes: Vec<u8>,
}

/// A frame whose header is good.
pub(super) struct Announcement {
    pub(super) start: i64,
    pub(super) end: i64,
    pub(super) preamble: Preamble,
    pub(super) header: Header,
    pub(super) levels: Levels,
}

impl Decoder {
    /// Trains on the preamble before `delimiter`, and reads the header after it.
    #[inline(always)]
    pub(super) fn read_header<I: Isa>(
        &mut self,
        isa: I,
        branches: &[History],
        delimiter: Delimiter,
    ) -> Option<Announcement> {
        let preamble = delimiter.preamble;
        let (header_start, levels) = self.demodulator.train(isa, branches, delimiter)?;
        for (rate, bytes) in [
            (DsssRate::Mbps1, Preamble::DELIMITER_BITS / 8),
            (preamble.header_rate, Header::LEN),
        ] {
            self.begin(rate, bytes);
            while !self.step(isa, branches) {}
            self.coder
                .decode(rate, &self.demodulator.symbols.likeliest, &mut self.bytes);
        }
        let header = Header::parse(*self.bytes.first_chunk()?)?;
        let samples = |micros: usize| (SYMBOL_SAMPLES * micros) as i64;
        let start = header_start - samples(preamble.sync_bits + Preamble::DELIMITER_BITS);
        if let Some((rate, length)) = header.psdu {
            self.begin(rate, length);
            if rate.is_cck() {
                self.demodulator.equalise(isa);
            }
        }
        Some(Announcement {
            start,
            end: start + samples(preamble.micros() + header.micros),
            preamble,
            header,
            levels,
        })
    }

    fn begin(&mut self, rate: DsssRate, bytes: usize) {
        self.field = Some((rate, 8 * bytes / rate.bits_per_symbol()));
        self.demodulator.begin_field();
    }

    /// The rate and the size of the next batch.
    fn batch(&self) -> (DsssRate, usize) {
        let (rate, symbols) = self.field.unwrap_or((DsssRate::Mbps1, 0));
        (
            rate,
            LANES.min(symbols - self.demodulator.symbols.likeliest.len()),
        )
    }

    /// Where the next batch will have arrived.
    pub(super) fn needs(&self) -> i64 {
        let (rate, count) = self.batch();
        self.demodulator.needs(rate, count)
    }

    /// Reads the next batch, and returns whether it was the last.
    #[inline(always)]
    pub(super) fn step<I: Isa>(&mut self, isa: I, branches: &[History]) -> bool {
        let (rate, count) = self.batch();
        outlined!(isa, self.demodulator.read(isa, branches, rate, count));
        self.batch().1 == 0
    }

    /// The frame's power in the latest symbols, if something has come over it or it has gone.
    pub(super) fn disturbed_power(&self) -> Option<f32> {
        self.demodulator.disturbed_power()
    }

    /// Samples by which the clock offset has delayed the frame.
    pub(super) fn slip(&self) -> i64 {
        self.demodulator.slip()
    }

    /// Makes the PSDU, once all symbols have been read.
    pub(super) fn finish(&mut self) -> (&[u8], Measurements, Constellation<'_>) {
        let (rate, symbols) = (self.batch().0, &mut self.demodulator.symbols);
        self.coder
            .clone()
            .decode(rate, &symbols.likeliest, &mut self.bytes);
        if fcs_error(&self.bytes) != 0 {
            chase::mend(symbols, rate, self.coder, &mut self.bytes);
        }
        (
            &self.bytes,
            self.demodulator.measure(),
            self.demodulator.constellation(),
        )
    }
}
