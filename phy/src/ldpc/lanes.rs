//! Thirty-two lanes of 16 bits, on each instruction set. All give the same bits.
#![allow(unsafe_code)]

#[cfg(target_arch = "x86_64")]
use std::arch::x86_64::*;

use bytemuck::cast;
use wide::i16x8;

use crate::simd::Portable;
#[cfg(target_arch = "x86_64")]
use crate::simd::{Avx2, Avx512};

pub(super) const WIDTH: usize = 32;
pub(super) type Lanes = [i16; WIDTH];

/// Declares each operation once, with its form in safe code, in AVX2 and in AVX-512.
macro_rules! operations {
    ($($(#[$doc:meta])* $name:ident($($operand:ident),+): $portable:expr, $avx2:expr, $avx512:expr;)+) => {
        pub(super) trait Kernel: Copy {
            type Vector: bytemuck::Pod;
            $($(#[$doc])* fn $name(self, $($operand: Self::Vector),+) -> Self::Vector;)+
        }

        impl Kernel for Portable {
            type Vector = [i16x8; 4];
            $(#[inline]
            fn $name(self, $($operand: Self::Vector),+) -> Self::Vector {
                std::array::from_fn(|i| $portable($($operand[i]),+))
            })+
        }

        #[cfg(target_arch = "x86_64")]
        impl Kernel for Avx2 {
            type Vector = [__m256i; 2];
            $(#[inline(always)]
            fn $name(self, $($operand: Self::Vector),+) -> Self::Vector {
                // SAFETY: `self` proves that the processor has AVX2.
                unsafe { [$avx2($($operand[0]),+), $avx2($($operand[1]),+)] }
            })+
        }

        #[cfg(target_arch = "x86_64")]
        impl Kernel for Avx512 {
            type Vector = __m512i;
            $(#[inline(always)]
            fn $name(self, $($operand: Self::Vector),+) -> Self::Vector {
                // SAFETY: `self` proves that the processor has AVX-512 F and BW.
                unsafe { $avx512($($operand),+) }
            })+
        }
    };
}

operations! {
    /// It saturates, as `sub` does.
    add(a, b): i16x8::saturating_add, _mm256_adds_epi16, _mm512_adds_epi16;
    sub(a, b): i16x8::saturating_sub, _mm256_subs_epi16, _mm512_subs_epi16;
    min(a, b): i16x8::min, _mm256_min_epi16, _mm512_min_epi16;
    max(a, b): i16x8::max, _mm256_max_epi16, _mm512_max_epi16;
    xor(a, b): std::ops::BitXor::bitxor, _mm256_xor_si256, _mm512_xor_si512;
    /// The upper half of the product.
    scale(a, b): i16x8::mul_keep_high, _mm256_mulhi_epi16, _mm512_mulhi_epi16;
    /// -1 where negative, and else 0.
    sign(a): (|a: i16x8| a >> 15), _mm256_srai_epi16::<15>, _mm512_srai_epi16::<15>;
}

#[inline(always)]
pub(super) fn splat<K: Kernel>(value: i16) -> K::Vector {
    cast([value; WIDTH])
}
