//! An oscillator for each tone. What is known of the tones is kept in vectors, a tone to a lane.

use super::WINDOW;
use crate::fft::Block;
use crate::simd::{Complexes, Floats, Isa, LANES, Packed, RAMP, ROUNDER, outlined, phasors};

/// Lane 0 is for DC, which is measured but left in the stream. The others are for spurs.
pub(super) const MAX_TONES: usize = 8;

/// From a window's first sample to its middle.
pub(super) const MIDDLE: f32 = (WINDOW - 1) as f32 / 2.0;

#[derive(Clone, Debug, Default)]
pub(super) struct Bank {
    /// Over a window, with phase zero in its middle.
    oscillators: [[Packed; 4]; MAX_TONES],
    count: usize,
}

impl Bank {
    /// Sets the frequencies, in turns a sample.
    #[inline(always)]
    pub(super) fn tune<I: Isa>(&mut self, isa: I, frequencies: &[f32]) {
        self.count = frequencies.len();
        outlined!(isa, {
            for (rows, &frequency) in self.oscillators.iter_mut().zip(frequencies) {
                for (row, oscillator) in rows.iter_mut().enumerate() {
                    *oscillator = phasors(isa, times(isa, row) * isa.splat(frequency)).pack();
                }
            }
        });
    }

    /// The spurs' sum, given their values in the window's middle and their change over a window.
    #[inline(always)]
    pub(super) fn sum<I: Isa>(&self, isa: I, values: &Packed, slopes: Option<&Packed>) -> Block<I> {
        let mut sum = [Complexes::zero(isa); 4];
        for tone in 1..self.count.min(MAX_TONES) {
            for (row, sum) in sum.iter_mut().enumerate() {
                let mut envelope = Complexes::splat(isa, values.get(tone));
                if let Some(slopes) = slopes {
                    let windows = times(isa, row) * isa.splat(1.0 / WINDOW as f32);
                    envelope = envelope + Complexes::splat(isa, slopes.get(tone)).scale(windows);
                }
                *sum = *sum + envelope * self.oscillators[tone][row].load(isa);
            }
        }
        sum
    }

    /// The value of each tone in `window`, and the window's mean power.
    #[inline(always)]
    pub(super) fn measure<I: Isa>(&self, isa: I, window: &Block<I>) -> (Complexes<I>, f32) {
        const UPPER_HALF: [u32; LANES] =
            [8, 9, 10, 11, 12, 13, 14, 15, 16, 16, 16, 16, 16, 16, 16, 16];
        let ([a, b, c, d], zero) = (*window, isa.splat(0.0));
        // The real parts and then the imaginary ones, so that one reduction does both.
        let mut sums = [zero; LANES];
        let dc = (a + b) + (c + d);
        (sums[0], sums[MAX_TONES]) = (dc.re, dc.im);
        for tone in 1..MAX_TONES {
            if tone < self.count {
                let [e, f, g, h] = &self.oscillators[tone];
                let sum = (a.mul_conj(e.load(isa)) + b.mul_conj(f.load(isa)))
                    + (c.mul_conj(g.load(isa)) + d.mul_conj(h.load(isa)));
                (sums[tone], sums[MAX_TONES + tone]) = (sum.re, sum.im);
            }
        }
        let means = Floats::sum_each(&sums) * isa.splat(1.0 / WINDOW as f32);
        let values = Complexes {
            re: Floats::select(0xff, means, zero),
            im: isa.pick([means, zero, zero, zero], &UPPER_HALF),
        };
        let energy = (a.power() + b.power()) + (c.power() + d.power());
        (values, energy.sum() / WINDOW as f32)
    }

    /// How much of `tone` each oscillator measures: 1 for itself, and 0 from a subcarrier away.
    #[inline(always)]
    pub(super) fn overlaps<I: Isa>(&self, isa: I, tone: usize) -> I::Floats {
        outlined!(isa, {
            let window = crate::fft::load(isa, &self.oscillators[tone]);
            self.measure(isa, &window).0.re
        })
    }
}

/// Samples from the middle of the window.
#[inline(always)]
fn times<I: Isa>(isa: I, row: usize) -> I::Floats {
    isa.load(&RAMP) + isa.splat((row * LANES) as f32 - MIDDLE)
}

/// Each tone's turn over `windows`. Beyond a few thousand, rounding has lost the phase.
#[inline(always)]
pub(super) fn rotations<I: Isa>(isa: I, frequencies: &[f32; LANES], windows: i64) -> Complexes<I> {
    let (turns, rounder) = (
        isa.load(frequencies) * isa.splat(WINDOW as f32),
        isa.splat(ROUNDER),
    );
    let fraction = turns - ((turns + rounder) - rounder);
    phasors(isa, fraction * isa.splat((windows % (1 << 20)) as f32))
}
