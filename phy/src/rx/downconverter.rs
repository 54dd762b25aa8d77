//! From samples to a spectrum: removes DC and the carrier offset, then transforms.

use super::history::History;
use crate::Sample;
use crate::fft::{self, Block, FFT_SIZE};
use crate::simd::{Complexes, Floats, Isa, LANES, Packed, RAMP, phasors};

#[derive(Clone, Debug, Default)]
pub(super) struct Downconverter {
    dc: Sample,
    has_overlap: bool,
    /// The oscillator, weighted, over the sixteen samples before the window and then the window.
    oscillator: [Packed; 5],
}

impl Downconverter {
    /// The window's last `overlap` samples are averaged with their copies in the guard interval,
    /// which halves their noise.
    #[inline(always)]
    pub(super) fn new<I: Isa>(isa: I, dc: Sample, turns_per_sample: f32, overlap: usize) -> Self {
        let shared = !(u32::from(u16::MAX) >> overlap) as u16;
        let (zero, half, one) = (isa.splat(0.0), isa.splat(0.5), isa.splat(1.0));
        let weights = [
            Floats::select(shared, half, zero),
            one,
            one,
            one,
            Floats::select(shared, half, one),
        ];
        let mut oscillator = [Packed::default(); 5];
        for (row, (packed, weight)) in oscillator.iter_mut().zip(weights).enumerate() {
            let time = isa.load(&RAMP) + isa.splat((row as f32 - 1.0) * LANES as f32);
            *packed = phasors(isa, time * isa.splat(-turns_per_sample))
                .scale(weight)
                .pack();
        }
        Self {
            dc,
            has_overlap: overlap > 0,
            oscillator,
        }
    }

    /// The oscillator over the window.
    #[inline(always)]
    pub(super) fn oscillator(&self) -> &[Packed] {
        &self.oscillator[1..]
    }

    /// The spectrum of the window from `start` on. The oscillator's phase is zero at `start`.
    #[inline(always)]
    pub(super) fn spectrum<I: Isa>(&self, isa: I, history: &History, start: i64) -> Block<I> {
        let dc = Complexes::splat(isa, self.dc);
        let mut rows = history.window(isa, start);
        for (row, oscillator) in rows.iter_mut().zip(self.oscillator()) {
            *row = (*row - dc) * oscillator.load(isa);
        }
        if self.has_overlap {
            let guard = history.load(isa, start - LANES as i64) - dc;
            rows[3] = rows[3] + guard * self.oscillator[0].load(isa);
        }
        fft::forward(isa, rows)
    }
}

/// The share of white noise that is left in a spectrum with this `overlap`.
pub(super) fn noise_gain(overlap: usize) -> f32 {
    1.0 - overlap as f32 / (2 * FFT_SIZE) as f32
}
