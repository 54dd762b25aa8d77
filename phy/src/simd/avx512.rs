//! Sixteen lanes in one AVX-512 register.
#![allow(unsafe_code)]

use std::arch::x86_64::*;

use bytemuck::cast;

use super::avx2::fold_eight;
use super::{Avx2, Floats, Isa, LANES, Simd};

#[derive(Clone, Copy, Debug)]
pub(crate) struct Avx512(());

/// Only an [`Avx512`] makes one.
#[derive(Clone, Copy)]
pub(crate) struct Zmm(__m512);

macro_rules! proven {
    ($intrinsics:expr) => {
        // SAFETY: an `Avx512` or a `Zmm` is at hand, so `detect` has found the instructions.
        unsafe { $intrinsics }
    };
}

impl Avx512 {
    pub(super) fn detect() -> Option<Self> {
        let present = Avx2::detect().is_some()
            && is_x86_feature_detected!("avx512f")
            && is_x86_feature_detected!("avx512bw")
            && is_x86_feature_detected!("avx512dq")
            && is_x86_feature_detected!("avx512vl");
        present.then_some(Self(()))
    }
}

impl Isa for Avx512 {
    type Floats = Zmm;

    fn simd(self) -> Simd {
        Simd::Avx512(self)
    }

    #[inline(always)]
    fn run<R>(self, kernel: impl FnOnce() -> R) -> R {
        #[target_feature(enable = "avx512f,avx512bw,avx512dq,avx512vl,bmi1,bmi2")]
        fn avx512<R>(kernel: impl FnOnce() -> R) -> R {
            kernel()
        }
        proven!(avx512(kernel))
    }

    #[inline(always)]
    fn splat(self, value: f32) -> Zmm {
        Zmm(proven!(_mm512_set1_ps(value)))
    }

    #[inline(always)]
    fn load(self, values: &[f32; LANES]) -> Zmm {
        Zmm(cast(*values))
    }

    #[inline(always)]
    fn signs(self, bytes: &[i8; LANES]) -> u16 {
        !proven!(_mm_movemask_epi8(cast(*bytes))) as u16
    }

    #[inline(always)]
    fn pick(self, [a, b, c, d]: [Zmm; 4], index: &[u32; LANES]) -> Zmm {
        let upper = proven!(_mm512_test_epi32_mask(cast(*index), _mm512_set1_epi32(32)));
        Zmm::select(upper, c.permute(d, *index), a.permute(b, *index))
    }
}

impl Zmm {
    #[inline(always)]
    fn halves(self) -> [__m256; 2] {
        proven!([
            _mm512_castps512_ps256(self.0),
            _mm512_extractf32x8_ps::<1>(self.0)
        ])
    }

    #[inline(always)]
    fn permute(self, high: Self, index: [u32; LANES]) -> Self {
        Self(proven!(_mm512_permutex2var_ps(self.0, cast(index), high.0)))
    }
}

macro_rules! operator {
    ($trait:ident, $method:ident, $intrinsic:ident) => {
        impl std::ops::$trait for Zmm {
            type Output = Self;

            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                Self(proven!($intrinsic(self.0, other.0)))
            }
        }
    };
}
operator!(Add, add, _mm512_add_ps);
operator!(Sub, sub, _mm512_sub_ps);
operator!(Mul, mul, _mm512_mul_ps);
operator!(Div, div, _mm512_div_ps);

impl Floats for Zmm {
    #[inline(always)]
    fn sum(self) -> f32 {
        let [low, high] = self.halves();
        proven!(fold_eight!(_mm_add_ps, _mm256_add_ps(low, high)))
    }

    #[inline(always)]
    fn largest(self) -> f32 {
        let [low, high] = self.halves();
        proven!(fold_eight!(_mm_max_ps, _mm256_max_ps(low, high)))
    }

    #[inline(always)]
    fn to_array(self) -> [f32; LANES] {
        cast(self.0)
    }

    #[inline(always)]
    fn to_bytes(self) -> [i8; LANES] {
        cast(proven!(_mm512_cvtepi32_epi8(_mm512_cvtps_epi32(self.0))))
    }

    #[inline(always)]
    fn abs(self) -> Self {
        Self(proven!(_mm512_abs_ps(self.0)))
    }

    #[inline(always)]
    fn min(self, other: Self) -> Self {
        Self(proven!(_mm512_min_ps(self.0, other.0)))
    }

    #[inline(always)]
    fn max(self, other: Self) -> Self {
        Self(proven!(_mm512_max_ps(self.0, other.0)))
    }

    #[inline(always)]
    fn above(self, other: Self) -> u16 {
        proven!(_mm512_cmp_ps_mask::<_CMP_GT_OQ>(self.0, other.0))
    }

    #[inline(always)]
    fn zero_beyond(self, limit: Self) -> Self {
        let within = limit.above(self.abs());
        Self(proven!(_mm512_maskz_mov_ps(within, self.0)))
    }

    #[inline(always)]
    fn select(mask: u16, set: Self, clear: Self) -> Self {
        Self(proven!(_mm512_mask_blend_ps(mask, clear.0, set.0)))
    }

    #[inline(always)]
    fn unzip(low: Self, high: Self) -> [Self; 2] {
        [
            low.permute(
                high,
                [0, 2, 4, 6, 8, 10, 12, 14, 16, 18, 20, 22, 24, 26, 28, 30],
            ),
            low.permute(
                high,
                [1, 3, 5, 7, 9, 11, 13, 15, 17, 19, 21, 23, 25, 27, 29, 31],
            ),
        ]
    }

    #[inline(always)]
    fn zip(even: Self, odd: Self) -> [Self; 2] {
        [
            even.permute(
                odd,
                [0, 16, 1, 17, 2, 18, 3, 19, 4, 20, 5, 21, 6, 22, 7, 23],
            ),
            even.permute(
                odd,
                [8, 24, 9, 25, 10, 26, 11, 27, 12, 28, 13, 29, 14, 30, 15, 31],
            ),
        ]
    }

    #[inline(always)]
    fn transpose_quarters([a, b, c, d]: [Self; 4]) -> [Self; 4] {
        proven!({
            let ab_low = _mm512_shuffle_f32x4::<0x44>(a.0, b.0);
            let ab_high = _mm512_shuffle_f32x4::<0xee>(a.0, b.0);
            let cd_low = _mm512_shuffle_f32x4::<0x44>(c.0, d.0);
            let cd_high = _mm512_shuffle_f32x4::<0xee>(c.0, d.0);
            [
                Self(_mm512_shuffle_f32x4::<0x88>(ab_low, cd_low)),
                Self(_mm512_shuffle_f32x4::<0xdd>(ab_low, cd_low)),
                Self(_mm512_shuffle_f32x4::<0x88>(ab_high, cd_high)),
                Self(_mm512_shuffle_f32x4::<0xdd>(ab_high, cd_high)),
            ]
        })
    }

    #[inline(always)]
    fn transpose_lanes([a, b, c, d]: [Self; 4]) -> [Self; 4] {
        proven!({
            let ab_low = _mm512_unpacklo_ps(a.0, b.0);
            let ab_high = _mm512_unpackhi_ps(a.0, b.0);
            let cd_low = _mm512_unpacklo_ps(c.0, d.0);
            let cd_high = _mm512_unpackhi_ps(c.0, d.0);
            [
                Self(_mm512_shuffle_ps::<0x44>(ab_low, cd_low)),
                Self(_mm512_shuffle_ps::<0xee>(ab_low, cd_low)),
                Self(_mm512_shuffle_ps::<0x44>(ab_high, cd_high)),
                Self(_mm512_shuffle_ps::<0xee>(ab_high, cd_high)),
            ]
        })
    }
}
