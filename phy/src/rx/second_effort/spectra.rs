//! The spectrum of each symbol of a frame, SIGNAL first, without the known offsets of carrier and clock.

use super::Failure;
use crate::fft::{self, FFT_SIZE};
use crate::rate::SYMBOL_SAMPLES;
use crate::rx::delay_profile::TRAINING_LEAD;
use crate::rx::demodulator::SIGNAL_OFFSET;
use crate::rx::detector::{BLOCK, first_lanes};
use crate::rx::downconverter::Downconverter;
use crate::rx::history::History;
use crate::rx::synchronizer::Training;
use crate::simd::{
    Complexes, Floats, Isa, LANES, Packed, ROUNDER, angle_turns, outlined, phasors, wrap_turns,
};
use crate::subcarriers::{EDGE_BINS, EDGES, SUBCARRIERS};

/// A drift beyond this many samples a symbol, which is 100 ppm, is taken for the work of
/// interference on the pilots.
pub(super) const PLAUSIBLE_DRIFT: f32 = 0.008;

/// Phase noise is measured on a guard interval that has this many clean samples.
const MIN_GUARD: usize = 4;

/// The variance, in radians, that a poor oscillator's phase gains over a window.
const TYPICAL_ADVANCE: f32 = 0.03;

#[derive(Clone, Debug, Default)]
pub(super) struct Spectra {
    symbols: Vec<[Packed; 4]>,
    offset: i64,
}

impl Spectra {
    pub(super) fn symbols(&self) -> &[[Packed; 4]] {
        &self.symbols
    }

    /// That of the windows.
    pub(super) fn offset(&self) -> i64 {
        self.offset
    }

    /// If the frame is `steady`, the first pass's tracking is believed, and the guard interval used.
    #[inline(always)]
    pub(super) fn take<I: Isa>(
        &mut self,
        isa: I,
        samples: &History,
        frame: &Failure<'_>,
        steady: bool,
    ) {
        outlined!(isa, {
            let training = frame.demodulator.training();
            let (mut drift, mut turns_per_symbol) = frame.demodulator.drifts();
            let mut window = training.window();
            let by_guard = !steady
                && frame.signal.rate.modulation().bits() > 2
                && frame.demodulator.is_restless()
                && training.trust.is_none()
                && training.profile.window(0.0).overlap >= MIN_GUARD;
            if !steady {
                let snr = if by_guard { 0.0 } else { f32::INFINITY };
                (window, turns_per_symbol) = (training.profile.window(snr), 0.0);
                if drift.abs() > PLAUSIBLE_DRIFT {
                    drift = 0.0;
                }
            }
            let turns_per_sample =
                training.turns_per_sample + turns_per_symbol / SYMBOL_SAMPLES as f32;
            let mut downconverter =
                Downconverter::new(isa, training.dc, turns_per_sample, window.overlap);

            self.offset = window.offset;
            self.symbols.clear();
            for symbol in 0..=frame.signal.rate.data_symbols(frame.signal.length) {
                let elapsed = TRAINING_LEAD
                    + SIGNAL_OFFSET
                    + window.offset
                    + (SYMBOL_SAMPLES * symbol) as i64;
                let delay = drift * (elapsed - FFT_SIZE as i64 / 2) as f32 / SYMBOL_SAMPLES as f32;
                let slip = (delay + ROUNDER) - ROUNDER;
                let elapsed = elapsed + slip as i64;
                let carrier = f64::from(turns_per_sample) * elapsed as f64;
                let mut carrier = (carrier - (carrier as i64) as f64) as f32;
                let start = training.anchor - TRAINING_LEAD + elapsed;
                if by_guard {
                    let more = advance_within(isa, samples, start, window.overlap, training);
                    downconverter = Downconverter::new(
                        isa,
                        training.dc,
                        turns_per_sample + more / FFT_SIZE as f32,
                        window.overlap,
                    );
                    carrier -= more / 2.0;
                }
                let mut spectrum = downconverter.spectrum(isa, samples, start);
                // The four rows of a spectrum lie 0, 16, -32 and -16 subcarriers from the first.
                let turns = isa.splat((delay - slip) / FFT_SIZE as f32);
                let first = phasors(isa, isa.load(&SUBCARRIERS[0]) * turns - isa.splat(carrier));
                let step = phasors(isa, turns * isa.splat(LANES as f32));
                let last = first.mul_conj(step);
                for (bins, factors) in
                    spectrum
                        .iter_mut()
                        .zip([first, first * step, last.mul_conj(step), last])
                {
                    *bins = *bins * factors;
                }
                self.symbols.push(fft::pack(spectrum));
            }
        })
    }
}

/// The turns that phase noise has added over the window at `start`, as far as the `overlap` clean
/// samples of its guard interval show them. Such a ramp is half of what phase noise does to a symbol.
#[inline(always)]
fn advance_within<I: Isa>(
    isa: I,
    samples: &History,
    start: i64,
    overlap: usize,
    training: &Training,
) -> f32 {
    let (clean, zero) = (!first_lanes(LANES - overlap), Complexes::zero(isa));
    let dc = Complexes::splat(isa, training.dc);
    let guard = Complexes::select(clean, samples.load(isa, start - BLOCK) - dc, zero);
    let tail = Complexes::select(clean, samples.load(isa, start + 3 * BLOCK) - dc, zero);
    let energy = (guard.power() + tail.power()).sum().max(1e-36) / 2.0;
    let correlation = tail.mul_conj(guard).sum() / energy;
    let turns =
        wrap_turns(angle_turns(isa, correlation) - training.turns_per_sample * FFT_SIZE as f32);
    let variance = (1.0 - correlation.norm_sqr()).max(0.0) / (overlap - 2) as f32;
    turns * TYPICAL_ADVANCE / (TYPICAL_ADVANCE + variance)
}

/// The power in the empty bins of the first two symbols, which phase noise hardly reaches.
#[inline(always)]
pub(super) fn noise_floor<I: Isa>(isa: I, samples: &History, training: &Training) -> f32 {
    let downconverter = Downconverter::new(isa, training.dc, training.turns_per_sample, 0);
    let first = training.anchor + SIGNAL_OFFSET + training.profile.window(f32::INFINITY).offset;
    let mut sum = isa.splat(0.0);
    for start in [first, first + SYMBOL_SAMPLES as i64] {
        let spectrum: [Complexes<I>; 4] = downconverter.spectrum(isa, samples, start);
        for (bins, edges) in spectrum.iter().zip(&EDGES) {
            sum = sum + bins.power() * isa.load(edges);
        }
    }
    sum.sum() / (2 * EDGE_BINS) as f32
}
