//! The trellis in two AVX2 registers.
#![allow(unsafe_code)]

use std::arch::x86_64::*;

use bytemuck::{cast, cast_mut};

use super::trellis::{CHUNK_SOFT_BITS, CHUNK_STEPS, Costs, Kernel, LABELS, STATES};
use crate::code::CodeRate;
use crate::simd::Avx2;

/// How to depuncture eight steps: where their soft bits begin, and the byte shuffles that copy
/// A and B (or zero, where punctured) into all four bytes of each step's costs.
#[derive(Clone, Copy)]
struct Depuncturing {
    shuffles: [[i8; 32]; 2],
    offset: u8,
}

static DEPUNCTURING: [[Depuncturing; CHUNK_STEPS / 8]; 3] = {
    let mut all = [[Depuncturing {
        shuffles: [[-1; 32]; 2],
        offset: 0,
    }; CHUNK_STEPS / 8]; 3];
    let mut i = 0;
    while i < 3 * 4 * CHUNK_STEPS {
        let (code_rate, byte) = (CodeRate::ALL[i / (4 * CHUNK_STEPS)], i % (4 * CHUNK_STEPS));
        let step = byte / 4;
        let eight = &mut all[code_rate as usize][step / 8];
        eight.offset = code_rate.coded_bits(step / 8 * 8) as u8;
        let first = code_rate.coded_bits(step) as i8 - eight.offset as i8;
        let [a, b] = code_rate.sends(step);
        if a {
            eight.shuffles[0][byte % 32] = first;
        }
        if b {
            eight.shuffles[1][byte % 32] = first + a as i8;
        }
        i += 1;
    }
    all
};

/// Exchanges the neighbours at distances 1 and 2 within 16 bytes.
pub(super) const NEIGHBOURS: [[u8; 16]; 2] = [
    [1, 0, 3, 2, 5, 4, 7, 6, 9, 8, 11, 10, 13, 12, 15, 14],
    [2, 3, 0, 1, 6, 7, 4, 5, 10, 11, 8, 9, 14, 15, 12, 13],
];

#[inline]
#[target_feature(enable = "avx2")]
pub(super) fn branch_costs(soft: &[i8; CHUNK_SOFT_BITS], code_rate: CodeRate, costs: &mut Costs) {
    let zero = _mm256_setzero_si256();
    let signs: [__m256i; 2] = cast([[[1i8, -1, 1, -1]; 8], [[1, 1, -1, -1]; 8]]);
    for (costs, eight) in costs
        .as_chunks_mut::<8>()
        .0
        .iter_mut()
        .zip(&DEPUNCTURING[code_rate as usize])
    {
        let window: [i8; 16] = *soft[usize::from(eight.offset)..]
            .first_chunk()
            .expect("a chunk is padded");
        let window = _mm256_broadcastsi128_si256(cast(window));
        let a = _mm256_sign_epi8(
            _mm256_shuffle_epi8(window, cast(eight.shuffles[0])),
            signs[0],
        );
        let b = _mm256_sign_epi8(
            _mm256_shuffle_epi8(window, cast(eight.shuffles[1])),
            signs[1],
        );
        *costs = cast(_mm256_add_epi8(
            _mm256_max_epi8(a, zero),
            _mm256_max_epi8(b, zero),
        ));
    }
}

/// The least byte of `bytes`, in the lowest byte.
#[inline]
#[target_feature(enable = "avx2")]
pub(super) fn least(bytes: __m256i) -> __m128i {
    let bytes = _mm_min_epu8(
        _mm256_castsi256_si128(bytes),
        _mm256_extracti128_si256::<1>(bytes),
    );
    _mm_minpos_epu16(_mm_min_epu8(bytes, _mm_srli_epi16::<8>(bytes)))
}

#[inline]
#[target_feature(enable = "avx2")]
fn step<const PHASE: usize>(
    metrics: &mut [__m256i; 2],
    costs: u32,
    crossed: &mut [u32; 2],
) -> [__m256i; 2] {
    let costs = _mm256_set1_epi32(costs as i32);
    let [stay_labels, cross_labels]: [[__m256i; 2]; 2] = cast(LABELS[PHASE]);
    let (old, mut margins) = (*metrics, *metrics);
    for half in 0..2 {
        let partners = match PHASE {
            0 | 1 => _mm256_shuffle_epi8(old[half], cast([NEIGHBOURS[PHASE % 2]; 2])),
            2 => _mm256_shuffle_epi32::<0xb1>(old[half]),
            3 => _mm256_shuffle_epi32::<0x4e>(old[half]),
            4 => _mm256_permute4x64_epi64::<0x4e>(old[half]),
            _ => old[1 - half],
        };
        let staying = _mm256_adds_epu8(old[half], _mm256_shuffle_epi8(costs, stay_labels[half]));
        let crossing = _mm256_adds_epu8(partners, _mm256_shuffle_epi8(costs, cross_labels[half]));
        metrics[half] = _mm256_min_epu8(staying, crossing);
        crossed[half] = _mm256_movemask_epi8(_mm256_cmpeq_epi8(metrics[half], crossing)) as u32;
        margins[half] = _mm256_sub_epi8(_mm256_max_epu8(staying, crossing), metrics[half]);
    }
    margins
}

impl Kernel for Avx2 {
    type Metrics = [__m256i; 2];

    #[inline(always)]
    fn metrics(self, by_state: [u8; STATES]) -> Self::Metrics {
        cast(by_state)
    }

    #[inline(always)]
    fn branch_costs(self, soft: &[i8; CHUNK_SOFT_BITS], code_rate: CodeRate, costs: &mut Costs) {
        // SAFETY: `self` proves that the processor has AVX2.
        unsafe { branch_costs(soft, code_rate, costs) }
    }

    #[inline(always)]
    fn step<const PHASE: usize>(
        self,
        metrics: &mut Self::Metrics,
        costs: &u32,
        crossed: &mut u64,
    ) -> Self::Metrics {
        // SAFETY: `self` proves that the processor has AVX2.
        unsafe { step::<PHASE>(metrics, *costs, cast_mut(crossed)) }
    }

    #[inline(always)]
    fn renormalize(self, [low, high]: &mut Self::Metrics) {
        // SAFETY: `self` proves that the processor has AVX2.
        unsafe {
            let best = _mm256_broadcastb_epi8(least(_mm256_min_epu8(*low, *high)));
            (*low, *high) = (_mm256_sub_epi8(*low, best), _mm256_sub_epi8(*high, best));
        }
    }
}
