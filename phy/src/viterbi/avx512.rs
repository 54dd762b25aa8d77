//! The trellis in one AVX-512 register.
#![allow(unsafe_code)]

use std::arch::x86_64::*;

use bytemuck::cast;

use super::avx2::{NEIGHBOURS, branch_costs, least};
use super::trellis::{CHUNK_SOFT_BITS, Costs, Kernel, LABELS, STATES};
use crate::code::CodeRate;
use crate::simd::Avx512;

impl Kernel for Avx512 {
    type Metrics = __m512i;

    #[inline(always)]
    fn metrics(self, by_state: [u8; STATES]) -> __m512i {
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
        metrics: &mut __m512i,
        costs: &u32,
        crossed: &mut u64,
    ) -> __m512i {
        let [stay_labels, cross_labels]: [__m512i; 2] = cast(LABELS[PHASE]);
        let old = *metrics;
        // SAFETY: `self` proves that the processor has AVX-512 F and BW.
        unsafe {
            let costs = _mm512_set1_epi32(*costs as i32);
            let partners = match PHASE {
                0 => _mm512_shuffle_epi8(old, cast([NEIGHBOURS[0]; 4])),
                1 => _mm512_rol_epi32::<16>(old),
                2 => _mm512_rol_epi64::<32>(old),
                3 => _mm512_shuffle_epi32::<0x4e>(old),
                4 => _mm512_shuffle_i64x2::<0xb1>(old, old),
                _ => _mm512_shuffle_i64x2::<0x4e>(old, old),
            };
            let staying = _mm512_adds_epu8(old, _mm512_shuffle_epi8(costs, stay_labels));
            let crossing = _mm512_adds_epu8(partners, _mm512_shuffle_epi8(costs, cross_labels));
            *metrics = _mm512_min_epu8(staying, crossing);
            *crossed = _mm512_cmple_epu8_mask(crossing, staying);
            _mm512_sub_epi8(_mm512_max_epu8(staying, crossing), *metrics)
        }
    }

    #[inline(always)]
    fn renormalize(self, metrics: &mut __m512i) {
        let [low, high]: [__m256i; 2] = cast(*metrics);
        // SAFETY: `self` proves that the processor has AVX2, and AVX-512 F and BW.
        unsafe {
            let best = _mm512_broadcastb_epi8(least(_mm256_min_epu8(low, high)));
            *metrics = _mm512_sub_epi8(*metrics, best);
        }
    }
}
