//! A spectrum of 1,024 points, and the peak that stands out in it.

use super::WINDOW;
use crate::fft::{self, FFT_SIZE, cosine, place_of, subcarrier_at};
use crate::simd::{Floats, Isa, LANES, Packed, wrap_turns};
use crate::subcarriers::Bins;

pub(super) const WINDOWS: usize = 16;
const ROWS: usize = 4 * WINDOWS;
pub(super) const SIZE: usize = ROWS * LANES;

/// A tone's bin is this far above the mean of all bins, and above the median of those within
/// `NEIGHBOURS`, which is 470 kHz at 20 MS/s. A modulated carrier is too wide for the second.
const OVER_MEAN: f32 = 13.0;
const OVER_NEIGHBOURS: f32 = 25.0;
const NEIGHBOURS: usize = 24;

/// `exp(-2πj n/1024)` for the first stage of the transform, and the like for the next three.
static TWIDDLES: [Packed; ROWS] = {
    let mut rows = [Packed::ZERO; ROWS];
    let mut i = 4 * LANES;
    while i < SIZE {
        let half = 1 << i.ilog2();
        let angle = std::f64::consts::PI * (i - half) as f64 / half as f64;
        rows[i / LANES].re[i % LANES] = cosine(angle) as f32;
        rows[i / LANES].im[i % LANES] = cosine(angle + std::f64::consts::FRAC_PI_2) as f32;
        i += 1;
    }
    rows
};

/// The power that a tone would have in each bin. Bin `16 k + i` is in `[i]`, at `k`'s place.
pub(super) struct Spectrum([Bins; WINDOWS]);

impl Spectrum {
    /// That of `windows`, whose `weights` sum to one.
    #[inline(always)]
    pub(super) fn new<I: Isa>(isa: I, windows: &[[Packed; 4]], weights: &[f32]) -> Self {
        let mut rows = [Packed::ZERO; ROWS];
        for (i, (row, samples)) in rows.iter_mut().zip(windows.as_flattened()).enumerate() {
            let weight = isa.splat(weights[i / 4] / WINDOW as f32);
            *row = samples.load(isa).scale(weight).pack();
        }
        for half in [32, 16, 8, 4] {
            for part in rows.chunks_exact_mut(2 * half) {
                let (low, high) = part.split_at_mut(half);
                for ((low, high), twiddle) in low.iter_mut().zip(high).zip(&TWIDDLES[half..]) {
                    let (a, b) = (low.load(isa), high.load(isa));
                    (*low, *high) = ((a + b).pack(), ((a - b) * twiddle.load(isa)).pack());
                }
            }
        }
        let mut powers = [[[0.0; LANES]; 4]; WINDOWS];
        for (i, part) in rows.as_chunks::<4>().0.iter().enumerate() {
            let spectrum = fft::forward(isa, fft::load(isa, part));
            for row in 0..4 {
                powers[i.reverse_bits() >> (usize::BITS - 4)][row] =
                    spectrum[row].power().to_array();
            }
        }
        Self(powers)
    }

    /// The bin outside the `occupied` subcarriers that stands out most, if one does, and its power.
    #[inline(always)]
    pub(super) fn highest_peak<I: Isa>(&self, isa: I, occupied: u64) -> Option<(usize, f32)> {
        let powers = &self.0;
        let (mut peak, mut best, mut sum) = (0.0, 0, 0.0);
        for row in 0..4 {
            let (mut highest, mut total) = (isa.splat(0.0), isa.splat(0.0));
            for bins in powers {
                (highest, total) = (
                    highest.max(isa.load(&bins[row])),
                    total + isa.load(&bins[row]),
                );
            }
            let (highest, total) = (highest.to_array(), total.to_array());
            for lane in 0..LANES {
                let place = row * LANES + lane;
                if occupied.rotate_right(subcarrier_at(place) as u32) & 1 == 0 {
                    sum += total[lane];
                    if highest[lane] > peak {
                        (peak, best) = (highest[lane], place);
                    }
                }
            }
        }
        let mean = sum / (occupied.count_zeros() as usize * WINDOWS) as f32;
        let fine = powers
            .iter()
            .position(|bins| bins.as_flattened()[best] == peak)?;
        let bin = subcarrier_at(best).rem_euclid(FFT_SIZE as i32) as usize * WINDOWS + fine;
        (peak > OVER_MEAN * mean).then_some((bin, peak))
    }

    /// Whether the peak in `bin` is too narrow for a modulated carrier.
    pub(super) fn is_narrow(&self, bin: usize) -> bool {
        let around: [f32; 2 * NEIGHBOURS + 1] =
            std::array::from_fn(|i| self.power(bin + SIZE - NEIGHBOURS + i));
        self.power(bin) >= OVER_NEIGHBOURS * crate::rx::interference::median(around)
    }

    /// The frequency of the tone in `bin`, in turns a sample. Its neighbours place it within the bin.
    pub(super) fn frequency(&self, bin: usize) -> f32 {
        let [below, own, above] = [SIZE - 1, 0, 1].map(|offset| self.power(bin + offset).sqrt());
        let offset = (above - below) / (own + above.max(below) - above.min(below));
        wrap_turns((bin as f32 + offset) / SIZE as f32)
    }

    fn power(&self, bin: usize) -> f32 {
        self.0[bin % WINDOWS].as_flattened()[place_of((bin / WINDOWS) as i32)]
    }
}
