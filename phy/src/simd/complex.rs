//! Sixteen complex numbers, with the real and imaginary parts in separate vectors.

use std::ops::{Add, Mul, Sub};

use super::{Floats, Isa, LANES};
use crate::Sample;

/// Sixteen complex numbers in registers.
#[derive(Clone, Copy)]
pub(crate) struct Complexes<I: Isa> {
    pub(crate) re: I::Floats,
    pub(crate) im: I::Floats,
}

/// Sixteen complex numbers in memory.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[repr(align(64))]
pub(crate) struct Packed {
    pub(crate) re: [f32; LANES],
    pub(crate) im: [f32; LANES],
}

impl Packed {
    pub(crate) const ZERO: Self = Self {
        re: [0.0; LANES],
        im: [0.0; LANES],
    };

    #[inline(always)]
    pub(crate) fn load<I: Isa>(&self, isa: I) -> Complexes<I> {
        Complexes {
            re: isa.load(&self.re),
            im: isa.load(&self.im),
        }
    }

    #[inline(always)]
    pub(crate) fn get(&self, lane: usize) -> Sample {
        Sample::new(self.re[lane], self.im[lane])
    }

    #[inline(always)]
    pub(crate) fn set(&mut self, lane: usize, value: Sample) {
        self.re[lane] = value.re;
        self.im[lane] = value.im;
    }

    /// The number at `place` of several vectors.
    #[inline(always)]
    pub(crate) fn at(vectors: &[Self], place: usize) -> Sample {
        vectors[place / LANES].get(place % LANES)
    }

    #[inline(always)]
    pub(crate) fn set_at(vectors: &mut [Self], place: usize, value: Sample) {
        vectors[place / LANES].set(place % LANES, value);
    }
}

impl<I: Isa> Complexes<I> {
    #[inline(always)]
    pub(crate) fn zero(isa: I) -> Self {
        Self::splat(isa, Sample::ZERO)
    }

    #[inline(always)]
    pub(crate) fn splat(isa: I, value: Sample) -> Self {
        Self {
            re: isa.splat(value.re),
            im: isa.splat(value.im),
        }
    }

    #[inline(always)]
    pub(crate) fn from_samples(isa: I, samples: &[Sample; LANES]) -> Self {
        let [low, high]: &[[f32; LANES]; 2] = bytemuck::cast_ref(samples);
        let [re, im] = I::Floats::unzip(isa.load(low), isa.load(high));
        Self { re, im }
    }

    #[inline(always)]
    pub(crate) fn to_samples(self) -> [Sample; LANES] {
        let [low, high] = I::Floats::zip(self.re, self.im);
        bytemuck::cast([low.to_array(), high.to_array()])
    }

    #[inline(always)]
    pub(crate) fn pack(self) -> Packed {
        Packed {
            re: self.re.to_array(),
            im: self.im.to_array(),
        }
    }

    /// Lane `i` becomes element `index[i]` of the 64 in `from`.
    #[inline(always)]
    pub(crate) fn pick(isa: I, [a, b, c, d]: &[Self; 4], index: &[u32; LANES]) -> Self {
        Self {
            re: isa.pick([a.re, b.re, c.re, d.re], index),
            im: isa.pick([a.im, b.im, c.im, d.im], index),
        }
    }

    /// The lanes of `set` that are in `mask`, and the others of `clear`.
    #[inline(always)]
    pub(crate) fn select(mask: u16, set: Self, clear: Self) -> Self {
        Self {
            re: Floats::select(mask, set.re, clear.re),
            im: Floats::select(mask, set.im, clear.im),
        }
    }

    /// `self` times the conjugate of `other`.
    #[inline(always)]
    pub(crate) fn mul_conj(self, other: Self) -> Self {
        Self {
            re: self.re * other.re + self.im * other.im,
            im: self.im * other.re - self.re * other.im,
        }
    }

    #[inline(always)]
    pub(crate) fn conj(self, isa: I) -> Self {
        Self {
            re: self.re,
            im: isa.splat(0.0) - self.im,
        }
    }

    #[inline(always)]
    pub(crate) fn scale(self, factor: I::Floats) -> Self {
        Self {
            re: self.re * factor,
            im: self.im * factor,
        }
    }

    #[inline(always)]
    pub(crate) fn power(self) -> I::Floats {
        self.re * self.re + self.im * self.im
    }

    #[inline(always)]
    pub(crate) fn sum(self) -> Sample {
        Sample::new(self.re.sum(), self.im.sum())
    }
}

impl<I: Isa> Add for Complexes<I> {
    type Output = Self;

    #[inline(always)]
    fn add(self, other: Self) -> Self {
        Self {
            re: self.re + other.re,
            im: self.im + other.im,
        }
    }
}

impl<I: Isa> Sub for Complexes<I> {
    type Output = Self;

    #[inline(always)]
    fn sub(self, other: Self) -> Self {
        Self {
            re: self.re - other.re,
            im: self.im - other.im,
        }
    }
}

impl<I: Isa> Mul for Complexes<I> {
    type Output = Self;

    #[inline(always)]
    fn mul(self, other: Self) -> Self {
        Self {
            re: self.re * other.re - self.im * other.im,
            im: self.re * other.im + self.im * other.re,
        }
    }
}
