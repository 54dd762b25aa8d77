//! Stands in for the detector during a strong frame, at a quarter of its cost.
//!
//! Only a preamble that is clear of that frame could take the receiver over. It either changes the
//! power much, or is almost perfectly periodic. Two blocks in four show both.

use super::detector::BLOCK;
use super::dsss::Levels;
use super::history::History;
use super::synchronizer::Training;
use crate::Sample;
use crate::simd::{Complexes, Floats, Isa};

/// The least SNR of a frame that is watched.
const MIN_SNR: f32 = 16.0;

/// A frame's own power keeps within these multiples of its mean over two blocks.
const USUAL_POWER: std::ops::Range<f32> = 0.25..2.5;

/// Its blocks do not correlate this well.
const PERIODIC: f32 = 0.8;

#[derive(Clone, Copy, Debug)]
pub(super) struct Watch {
    /// Where the detector must take over at the latest.
    pub(super) until: i64,
    /// After an alarm before this, it may take over again.
    pub(super) resumes_until: i64,
    dc: Sample,
    /// One over the energy of two blocks.
    scale: f32,
}

impl Watch {
    /// For an OFDM frame from `start` to `end`.
    pub(super) fn new(training: &Training, start: i64, end: i64) -> Option<Self> {
        // The short training field of 802.11n is periodic, and ends 640 samples into its frame.
        (training.power > MIN_SNR * training.noise && training.trust.is_none())
            .then(|| Self::over(training.dc, training.sample_power(), start + 720, end))
    }

    /// For a frame of 802.11b, whose chips are now and then periodic by chance.
    pub(super) fn for_dsss(levels: &Levels, end: i64) -> Option<Self> {
        (levels.signal > MIN_SNR * levels.noise)
            .then(|| Self::over(levels.dc, levels.signal, end, end))
    }

    fn over(dc: Sample, power: f32, resumes_until: i64, until: i64) -> Self {
        Self {
            until,
            resumes_until,
            dc,
            scale: 1.0 / (power * (2 * BLOCK) as f32),
        }
    }

    /// Whether the two blocks before `now` look like more of the frame.
    #[inline(always)]
    pub(super) fn is_calm<I: Isa>(&self, isa: I, history: &History, now: i64) -> bool {
        let dc = Complexes::splat(isa, self.dc);
        let early = history.load(isa, now - 2 * BLOCK) - dc;
        let late = history.load(isa, now - BLOCK) - dc;
        let (product, energy) = (late.mul_conj(early), early.power() + late.power());
        // One reduction for the three sums.
        let partial = Floats::sum_within_quarters([product.re, product.im, energy, energy]);
        let sums = Floats::sum_across_quarters([partial; 4]) * isa.splat(self.scale);
        let [re, im, energy, ..] = sums.to_array();
        USUAL_POWER.contains(&energy) && 4.0 * (re * re + im * im) < (PERIODIC * energy).powi(2)
    }
}
