//! Safe code for any processor: the fallback, and the twin that the tests hold the others to.

use std::array::from_fn;

use bytemuck::cast;
use wide::{f32x4, i8x16, i32x4};

use super::{Floats, Isa, LANES, ROUNDER, Simd};

#[derive(Clone, Copy, Debug)]
pub(crate) struct Portable;

#[derive(Clone, Copy)]
pub(crate) struct Quarters([f32x4; 4]);

impl Isa for Portable {
    type Floats = Quarters;

    fn simd(self) -> Simd {
        Simd::Portable(self)
    }

    #[inline(never)]
    fn run<R>(self, kernel: impl FnOnce() -> R) -> R {
        kernel()
    }

    #[inline]
    fn splat(self, value: f32) -> Quarters {
        Quarters([f32x4::splat(value); 4])
    }

    #[inline]
    fn load(self, values: &[f32; LANES]) -> Quarters {
        Quarters(cast(*values))
    }

    #[inline]
    fn signs(self, bytes: &[i8; LANES]) -> u16 {
        !i8x16::new(*bytes).to_bitmask() as u16
    }
}

impl Quarters {
    #[inline]
    fn combine(self, other: Self, operation: impl Fn(f32x4, f32x4) -> f32x4) -> Self {
        let (Self([a, b, c, d]), Self([e, f, g, h])) = (self, other);
        Self([
            operation(a, e),
            operation(b, f),
            operation(c, g),
            operation(d, h),
        ])
    }
}

macro_rules! operator {
    ($trait:ident, $method:ident) => {
        impl std::ops::$trait for Quarters {
            type Output = Self;

            #[inline]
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

impl Floats for Quarters {
    #[inline]
    fn to_array(self) -> [f32; LANES] {
        cast(self.0)
    }

    #[inline]
    fn to_bytes(self) -> [i8; LANES] {
        let rounded = (self + Portable.splat(ROUNDER)).to_array();
        from_fn(|lane| rounded[lane].to_bits() as i8)
    }

    #[inline]
    fn abs(self) -> Self {
        self.combine(self, |a, _| a.abs())
    }

    #[inline]
    fn min(self, other: Self) -> Self {
        self.combine(other, |a, b| a.simd_lt(b).select(a, b))
    }

    #[inline]
    fn max(self, other: Self) -> Self {
        self.combine(other, |a, b| a.simd_gt(b).select(a, b))
    }

    #[inline]
    fn above(self, other: Self) -> u16 {
        let quarters = self.combine(other, |a, b| a.simd_gt(b)).0;
        (0..4).fold(0, |mask, i| {
            mask | (quarters[i].to_bitmask() as u16) << (4 * i)
        })
    }

    #[inline]
    fn zero_beyond(self, limit: Self) -> Self {
        self.combine(limit, |a, limit| a.abs().simd_lt(limit) & a)
    }

    #[inline]
    fn select(mask: u16, set: Self, clear: Self) -> Self {
        Self(from_fn(|i| {
            let bits = i32x4::new([1, 2, 4, 8].map(|bit| bit << (4 * i)));
            let chosen: f32x4 = cast((i32x4::splat(mask.into()) & bits).simd_eq(bits));
            chosen.select(set.0[i], clear.0[i])
        }))
    }

    #[inline]
    fn unzip(low: Self, high: Self) -> [Self; 2] {
        let all: [f32; 2 * LANES] = cast([low.0, high.0]);
        from_fn(|parity| Portable.load(&from_fn(|i| all[2 * i + parity])))
    }

    #[inline]
    fn zip(even: Self, odd: Self) -> [Self; 2] {
        let both = [even.to_array(), odd.to_array()];
        from_fn(|half| Portable.load(&from_fn(|i| both[i % 2][8 * half + i / 2])))
    }

    #[inline]
    fn transpose_quarters(rows: [Self; 4]) -> [Self; 4] {
        from_fn(|row| Self(from_fn(|quarter| rows[quarter].0[row])))
    }

    #[inline]
    fn transpose_lanes(rows: [Self; 4]) -> [Self; 4] {
        let by_quarter = Self::transpose_quarters(rows);
        Self::transpose_quarters(by_quarter.map(|square| Self(f32x4::transpose(square.0))))
    }
}
