//! Sixteen lanes in two AVX2 registers.
#![allow(unsafe_code)]

use std::arch::x86_64::*;

use bytemuck::cast;

use super::{Floats, Isa, LANES, Simd};

#[derive(Clone, Copy, Debug)]
pub(crate) struct Avx2(());

/// Only an [`Avx2`] makes one.
#[derive(Clone, Copy)]
pub(crate) struct YmmPair([__m256; 2]);

macro_rules! proven {
    ($intrinsics:expr) => {
        // SAFETY: an `Avx2` or a `YmmPair` is at hand, so `detect` has found the instructions.
        unsafe { $intrinsics }
    };
}

/// Applies an intrinsic to the lower halves of its operands, and to the upper.
macro_rules! halves {
    ($intrinsic:expr, $($operand:expr),+) => {
        YmmPair(proven!([$intrinsic($($operand.0[0]),+), $intrinsic($($operand.0[1]),+)]))
    };
}

impl Avx2 {
    pub(super) fn detect() -> Option<Self> {
        let present = is_x86_feature_detected!("avx2")
            && is_x86_feature_detected!("bmi1")
            && is_x86_feature_detected!("bmi2");
        present.then_some(Self(()))
    }
}

impl Isa for Avx2 {
    type Floats = YmmPair;

    fn simd(self) -> Simd {
        Simd::Avx2(self)
    }

    #[inline(always)]
    fn run<R>(self, kernel: impl FnOnce() -> R) -> R {
        #[target_feature(enable = "avx2,bmi1,bmi2")]
        fn avx2<R>(kernel: impl FnOnce() -> R) -> R {
            kernel()
        }
        proven!(avx2(kernel))
    }

    #[inline(always)]
    fn splat(self, value: f32) -> YmmPair {
        YmmPair([proven!(_mm256_set1_ps(value)); 2])
    }

    #[inline(always)]
    fn load(self, values: &[f32; LANES]) -> YmmPair {
        YmmPair(cast(*values))
    }

    #[inline(always)]
    fn signs(self, bytes: &[i8; LANES]) -> u16 {
        !proven!(_mm_movemask_epi8(cast(*bytes))) as u16
    }
}

macro_rules! operator {
    ($trait:ident, $method:ident, $intrinsic:ident) => {
        impl std::ops::$trait for YmmPair {
            type Output = Self;

            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                halves!($intrinsic, self, other)
            }
        }
    };
}
operator!(Add, add, _mm256_add_ps);
operator!(Sub, sub, _mm256_sub_ps);
operator!(Mul, mul, _mm256_mul_ps);
operator!(Div, div, _mm256_div_ps);

impl YmmPair {
    /// The lower quarters of the halves `half` of `a` and `b`, and the upper quarters.
    #[inline(always)]
    fn pair_quarters(a: Self, b: Self, half: usize) -> [__m256; 2] {
        proven!([
            _mm256_permute2f128_ps::<0x20>(a.0[half], b.0[half]),
            _mm256_permute2f128_ps::<0x31>(a.0[half], b.0[half]),
        ])
    }
}

/// Joins lanes 4, 2 and 1 apart, in the order of [`Floats::sum`].
macro_rules! fold_eight {
    ($intrinsic:ident, $eight:expr) => {{
        let eight = $eight;
        let four = $intrinsic(
            _mm256_castps256_ps128(eight),
            _mm256_extractf128_ps::<1>(eight),
        );
        let two = $intrinsic(four, _mm_movehl_ps(four, four));
        _mm_cvtss_f32($intrinsic(two, _mm_movehdup_ps(two)))
    }};
}
pub(super) use fold_eight;

impl Floats for YmmPair {
    #[inline(always)]
    fn sum(self) -> f32 {
        proven!(fold_eight!(_mm_add_ps, _mm256_add_ps(self.0[0], self.0[1])))
    }

    #[inline(always)]
    fn largest(self) -> f32 {
        proven!(fold_eight!(_mm_max_ps, _mm256_max_ps(self.0[0], self.0[1])))
    }

    #[inline(always)]
    fn to_array(self) -> [f32; LANES] {
        cast(self.0)
    }

    #[inline(always)]
    fn to_bytes(self) -> [i8; LANES] {
        let [low, high] = self.0;
        cast(proven!({
            let words = _mm256_packs_epi32(_mm256_cvtps_epi32(low), _mm256_cvtps_epi32(high));
            let upper = _mm256_extracti128_si256::<1>(words);
            _mm_shuffle_epi32::<0xd8>(_mm_packs_epi16(_mm256_castsi256_si128(words), upper))
        }))
    }

    #[inline(always)]
    fn abs(self) -> Self {
        let sign = Self(cast([-0.0f32; LANES]));
        halves!(_mm256_andnot_ps, sign, self)
    }

    #[inline(always)]
    fn min(self, other: Self) -> Self {
        halves!(_mm256_min_ps, self, other)
    }

    #[inline(always)]
    fn max(self, other: Self) -> Self {
        halves!(_mm256_max_ps, self, other)
    }

    #[inline(always)]
    fn above(self, other: Self) -> u16 {
        let [low, high] = halves!(_mm256_cmp_ps::<_CMP_GT_OQ>, self, other).0;
        proven!(_mm256_movemask_ps(low) | _mm256_movemask_ps(high) << 8) as u16
    }

    #[inline(always)]
    fn zero_beyond(self, limit: Self) -> Self {
        let within = halves!(_mm256_cmp_ps::<_CMP_LT_OQ>, self.abs(), limit);
        halves!(_mm256_and_ps, within, self)
    }

    #[inline(always)]
    fn select(mask: u16, set: Self, clear: Self) -> Self {
        let in_sign_bits = Self(cast(proven!({
            let mask = _mm256_set1_epi32(i32::from(mask));
            [
                _mm256_sllv_epi32(mask, _mm256_setr_epi32(31, 30, 29, 28, 27, 26, 25, 24)),
                _mm256_sllv_epi32(mask, _mm256_setr_epi32(23, 22, 21, 20, 19, 18, 17, 16)),
            ]
        })));
        halves!(_mm256_blendv_ps, clear, set, in_sign_bits)
    }

    #[inline(always)]
    fn unzip(low: Self, high: Self) -> [Self; 2] {
        let (first, second) = (Self([low.0[0], high.0[0]]), Self([low.0[1], high.0[1]]));
        let [a, b] = Self::pair_quarters(first, second, 0);
        let [c, d] = Self::pair_quarters(first, second, 1);
        let (lower, upper) = (Self([a, c]), Self([b, d]));
        [
            halves!(_mm256_shuffle_ps::<0x88>, lower, upper),
            halves!(_mm256_shuffle_ps::<0xdd>, lower, upper),
        ]
    }

    #[inline(always)]
    fn zip(even: Self, odd: Self) -> [Self; 2] {
        let lower = halves!(_mm256_unpacklo_ps, even, odd);
        let upper = halves!(_mm256_unpackhi_ps, even, odd);
        [
            Self(Self::pair_quarters(lower, upper, 0)),
            Self(Self::pair_quarters(lower, upper, 1)),
        ]
    }

    #[inline(always)]
    fn transpose_quarters([a, b, c, d]: [Self; 4]) -> [Self; 4] {
        let ([ab0, ab1], [ab2, ab3]) = (Self::pair_quarters(a, b, 0), Self::pair_quarters(a, b, 1));
        let ([cd0, cd1], [cd2, cd3]) = (Self::pair_quarters(c, d, 0), Self::pair_quarters(c, d, 1));
        [
            Self([ab0, cd0]),
            Self([ab1, cd1]),
            Self([ab2, cd2]),
            Self([ab3, cd3]),
        ]
    }

    #[inline(always)]
    fn transpose_lanes([a, b, c, d]: [Self; 4]) -> [Self; 4] {
        let ab_low = halves!(_mm256_unpacklo_ps, a, b);
        let ab_high = halves!(_mm256_unpackhi_ps, a, b);
        let cd_low = halves!(_mm256_unpacklo_ps, c, d);
        let cd_high = halves!(_mm256_unpackhi_ps, c, d);
        [
            halves!(_mm256_shuffle_ps::<0x44>, ab_low, cd_low),
            halves!(_mm256_shuffle_ps::<0xee>, ab_low, cd_low),
            halves!(_mm256_shuffle_ps::<0x44>, ab_high, cd_high),
            halves!(_mm256_shuffle_ps::<0xee>, ab_high, cd_high),
        ]
    }
}
