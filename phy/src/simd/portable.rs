//! Plain Rust: the fallback, and the twin that the tests hold every other instruction set to.

use std::array::from_fn;

use super::{Floats, Isa, LANES, ROUNDER, Simd};

#[derive(Clone, Copy, Debug)]
pub(crate) struct Portable;

#[derive(Clone, Copy)]
pub(crate) struct Array([f32; LANES]);

impl Isa for Portable {
    type Floats = Array;

    fn simd(self) -> Simd {
        Simd::Portable(self)
    }

    #[inline(never)]
    fn run<R>(self, kernel: impl FnOnce() -> R) -> R {
        kernel()
    }

    #[inline(always)]
    fn splat(self, value: f32) -> Array {
        Array([value; LANES])
    }

    #[inline(always)]
    fn load(self, values: &[f32; LANES]) -> Array {
        Array(*values)
    }
}

impl Array {
    #[inline(always)]
    fn combine(mut self, other: Self, operation: impl Fn(f32, f32) -> f32) -> Self {
        for lane in 0..LANES {
            self.0[lane] = operation(self.0[lane], other.0[lane]);
        }
        self
    }
}

macro_rules! operator {
    ($trait:ident, $method:ident) => {
        impl std::ops::$trait for Array {
            type Output = Self;

            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                self.combine(other, std::ops::$trait::$method)
            }
        }
    };
}
operator!(Add, add);
operator!(Sub, sub);
operator!(Mul, mul);
operator!(Div, div);

impl Floats for Array {
    #[inline(always)]
    fn to_array(self) -> [f32; LANES] {
        self.0
    }

    #[inline]
    fn to_bytes(self) -> [i8; LANES] {
        self.0.map(|value| (value + ROUNDER).to_bits() as i8)
    }

    #[inline(always)]
    fn abs(self) -> Self {
        self.combine(self, |a, _| a.abs())
    }

    #[inline(always)]
    fn min(self, other: Self) -> Self {
        self.combine(other, |a, b| if a < b { a } else { b })
    }

    #[inline(always)]
    fn max(self, other: Self) -> Self {
        self.combine(other, |a, b| if a > b { a } else { b })
    }

    #[inline]
    fn above(self, other: Self) -> u16 {
        (0..LANES).fold(0, |mask, i| mask | u16::from(self.0[i] > other.0[i]) << i)
    }

    #[inline(always)]
    fn zero_beyond(self, limit: Self) -> Self {
        self.combine(limit, |a, limit| if a.abs() < limit { a } else { 0.0 })
    }

    #[inline]
    fn select(mask: u16, set: Self, clear: Self) -> Self {
        Self(from_fn(|i| {
            if mask & (1 << i) != 0 {
                set.0[i]
            } else {
                clear.0[i]
            }
        }))
    }

    #[inline]
    fn unzip(low: Self, high: Self) -> [Self; 2] {
        let all = [low.0, high.0];
        from_fn(|parity| Self(from_fn(|i| all.as_flattened()[2 * i + parity])))
    }

    #[inline]
    fn zip(even: Self, odd: Self) -> [Self; 2] {
        let both = [even.0, odd.0];
        from_fn(|half| Self(from_fn(|i| both[i % 2][8 * half + i / 2])))
    }

    #[inline]
    fn transpose_quarters(rows: [Self; 4]) -> [Self; 4] {
        from_fn(|row| Self(from_fn(|i| rows[i / 4].0[4 * row + i % 4])))
    }

    #[inline]
    fn transpose_lanes(rows: [Self; 4]) -> [Self; 4] {
        from_fn(|row| Self(from_fn(|i| rows[i % 4].0[i / 4 * 4 + row])))
    }
}
