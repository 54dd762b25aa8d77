//! Sixteen-lane arithmetic on an instruction set that is chosen at run time.
//!
//! The DSP is written once, generic over [`Isa`]. No operation fuses or reorders arithmetic, so
//! every instruction set gives the same bits.
//!
//! Generic code gets its instruction set by being inlined into [`Isa::run`]: it must be
//! `#[inline(always)]`, and so must any closure that touches a vector.

#[cfg(target_arch = "x86_64")]
mod avx2;
#[cfg(target_arch = "x86_64")]
mod avx512;
mod choice;
mod complex;
mod portable;
#[cfg(test)]
mod tests;
mod trig;

use std::ops::{Add, Div, Mul, Sub};

#[cfg(target_arch = "x86_64")]
pub(crate) use {avx2::Avx2, avx512::Avx512};

pub use choice::{InstructionSet, UnknownInstructionSet};
pub(crate) use choice::{Simd, dispatch, outlined};
pub(crate) use complex::{Complexes, Packed};
pub(crate) use portable::Portable;
pub(crate) use trig::{angle_turns, phasor, phasors, turns_of, wrap_turns};

pub(crate) const LANES: usize = 16;

/// Each lane's own index.
pub(crate) const RAMP: [f32; LANES] = [
    0., 1., 2., 3., 4., 5., 6., 7., 8., 9., 10., 11., 12., 13., 14., 15.,
];

/// Adding and then subtracting this rounds a small `f32` to the nearest integer.
pub(crate) const ROUNDER: f32 = 12_582_912.0;

/// Proof that the processor has an instruction set, and the only maker of its vectors.
pub(crate) trait Isa: Copy {
    type Floats: Floats;

    fn simd(self) -> Simd;

    /// Calls `kernel`, compiled for this instruction set.
    fn run<R>(self, kernel: impl FnOnce() -> R) -> R;

    fn splat(self, value: f32) -> Self::Floats;

    fn load(self, values: &[f32; LANES]) -> Self::Floats;

    /// The sixteen values from `index` on, which must be there.
    #[inline(always)]
    fn load_at(self, values: &[f32], index: usize) -> Self::Floats {
        self.load(&values[index..][..LANES].as_chunks().0[0])
    }

    /// A mask of the bytes that are not negative.
    fn signs(self, bytes: &[i8; LANES]) -> u16;

    /// Lane `i` becomes element `index[i]` of the 64 in `from`.
    #[inline(always)]
    fn pick(self, from: [Self::Floats; 4], index: &[u32; LANES]) -> Self::Floats {
        let [a, b, c, d] = from;
        let all = [a.to_array(), b.to_array(), c.to_array(), d.to_array()];
        let mut picked = [0.0; LANES];
        for lane in 0..LANES {
            picked[lane] = all.as_flattened()[index[lane] as usize % 64];
        }
        self.load(&picked)
    }
}

/// Sixteen `f32`. A mask has lane `i` in bit `i`; a quarter is four adjacent lanes.
pub(crate) trait Floats:
    Copy + Add<Output = Self> + Sub<Output = Self> + Mul<Output = Self> + Div<Output = Self>
{
    fn to_array(self) -> [f32; LANES];

    /// Rounds to nearest. Every lane must lie within -128 to 127.
    fn to_bytes(self) -> [i8; LANES];

    fn abs(self) -> Self;

    /// The smaller, or `other` where either is NaN.
    fn min(self, other: Self) -> Self;

    /// The larger, or `other` where either is NaN.
    fn max(self, other: Self) -> Self;

    /// The lanes that are greater than `other`'s.
    fn above(self, other: Self) -> u16;

    /// Zeroes the lanes that are NaN or not below `limit` in magnitude.
    fn zero_beyond(self, limit: Self) -> Self;

    fn select(mask: u16, set: Self, clear: Self) -> Self;

    /// Splits 32 values into those at even and those at odd places.
    fn unzip(low: Self, high: Self) -> [Self; 2];

    /// The inverse of [`Floats::unzip`].
    fn zip(even: Self, odd: Self) -> [Self; 2];

    /// Quarter `q` of row `r` trades places with quarter `r` of row `q`.
    fn transpose_quarters(rows: [Self; 4]) -> [Self; 4];

    /// Within each quarter, lane `l` of row `r` trades places with lane `r` of row `l`.
    fn transpose_lanes(rows: [Self; 4]) -> [Self; 4];

    #[inline(always)]
    fn sum(self) -> f32 {
        let mut lanes = self.to_array();
        for half in [8, 4, 2, 1] {
            for lane in 0..half {
                lanes[lane] += lanes[lane + half];
            }
        }
        lanes[0]
    }

    #[inline(always)]
    fn largest(self) -> f32 {
        let mut lanes = self.to_array();
        for half in [8, 4, 2, 1] {
            for lane in 0..half {
                let (a, b) = (lanes[lane], lanes[lane + half]);
                lanes[lane] = if a > b { a } else { b };
            }
        }
        lanes[0]
    }

    /// Lane `i` becomes the sum of `rows[i]`, added in an order that does not depend on `i`.
    #[inline(always)]
    fn sum_each(rows: &[Self; LANES]) -> Self {
        let mut partial = [rows[0]; 4];
        for (sum, four) in partial.iter_mut().zip(rows.as_chunks::<4>().0) {
            *sum = Self::sum_within_quarters(*four);
        }
        Self::sum_across_quarters(partial)
    }

    /// The first half of [`Floats::sum_each`], for four of its rows.
    #[inline(always)]
    fn sum_within_quarters(rows: [Self; 4]) -> Self {
        let [a, b, c, d] = Self::transpose_lanes(rows);
        (a + b) + (c + d)
    }

    /// The second half of [`Floats::sum_each`].
    #[inline(always)]
    fn sum_across_quarters(partial: [Self; 4]) -> Self {
        let [a, b, c, d] = Self::transpose_quarters(partial);
        (a + b) + (c + d)
    }
}

/// Calls `kernel` compiled for the best instruction set, so that its plain loops vectorise.
pub(crate) fn vectorized<R>(kernel: impl FnOnce() -> R) -> R {
    dispatch!(Simd::new(InstructionSet::best()), |_isa| kernel())
}
