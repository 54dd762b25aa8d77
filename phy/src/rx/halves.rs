//! Splits a channel of 40 MHz into its two halves, with one half-band filter for both.

use std::f64::consts::PI;
use std::ops::Range;

use super::history::{History, blocks};
use crate::Sample;
use crate::fft::cosine;
use crate::simd::{Complexes, Isa, LANES};

/// The halves lag behind the input by this many of their samples.
pub(super) const DELAY: i64 = 8;

/// A Hilbert transformer under a Hamming window, from its centre outwards. It passes subcarriers
/// 6 to 58 of one half, and keeps the other's 45 dB down.
const TAPS: [f32; DELAY as usize] = {
    let mut taps = [0.0; DELAY as usize];
    let mut i = 0;
    while i < taps.len() {
        let distance = (2 * i + 1) as f64;
        taps[i] =
            ((0.54 + 0.46 * cosine(PI * distance / (2 * DELAY) as f64)) / (PI * distance)) as f32;
        i += 1;
    }
    taps
};

const ALTERNATION: [f32; LANES] = [
    1., -1., 1., -1., 1., -1., 1., -1., 1., -1., 1., -1., 1., -1., 1., -1.,
];

#[derive(Clone, Debug, Default)]
pub(super) struct Splitter {
    /// The sums of the latest blocks. The radio's DC would be a tone at the edge of both halves.
    sums: [Sample; 16],
}

impl Splitter {
    /// `phases` starts with the even and the odd samples.
    #[inline(always)]
    pub(super) fn split<I: Isa>(
        &mut self,
        isa: I,
        phases: &[History],
        span: Range<i64>,
        [lower, upper]: [&mut History; 2],
    ) {
        for position in blocks(span) {
            let centre = position - DELAY;
            let even = phases[0].load(isa, centre);
            self.sums[position as usize / LANES % self.sums.len()] = even.sum();
            let dc =
                Complexes::from_samples(isa, &self.sums).sum() / (LANES * self.sums.len()) as f32;
            let direct = (even - Complexes::splat(isa, dc)).scale(isa.splat(0.5));
            let mut turned = Complexes::zero(isa);
            for (distance, tap) in (0..).zip(TAPS) {
                let pair = phases[1].load(isa, centre - 1 - distance)
                    - phases[1].load(isa, centre + distance);
                turned = turned + pair.scale(isa.splat(tap));
            }
            let turned = turned * Complexes::splat(isa, Sample::I);
            lower.store(position, (direct - turned).scale(isa.load(&ALTERNATION)));
            upper.store(position, (direct + turned).scale(isa.load(&ALTERNATION)));
        }
    }
}
