//! From equalised subcarriers to soft bits in the decoder's order (17.3.5.6-7).

use crate::rate::Modulation;
use crate::simd::{Floats, Isa, LANES, Packed, outlined};
use crate::subcarriers::columns_with;
use crate::viterbi::MAX_SOFT_BIT;

/// Writes the soft bits of `symbols`, whose points lie near the odd integers, scaled by each
/// subcarrier's weight. Returns each one's summed squared distance from the nearest points.
#[inline(always)]
pub(super) fn demap<I: Isa>(
    isa: I,
    modulation: Modulation,
    symbols: &[[Packed; 3]],
    weights: &[[f32; LANES]; 3],
    soft: &mut [i8],
) -> [[f32; LANES]; 3] {
    outlined!(isa, {
        match modulation {
            Modulation::Bpsk => demap_as::<I, 1, 1>(isa, symbols, weights, soft),
            Modulation::Qpsk => demap_as::<I, 2, 1>(isa, symbols, weights, soft),
            Modulation::Qam16 => demap_as::<I, 2, 2>(isa, symbols, weights, soft),
            Modulation::Qam64 => demap_as::<I, 2, 3>(isa, symbols, weights, soft),
        }
    })
}

#[inline(always)]
fn demap_as<I: Isa, const AXES: usize, const BITS: usize>(
    isa: I,
    symbols: &[[Packed; 3]],
    weights: &[[f32; LANES]; 3],
    soft: &mut [i8],
) -> [[f32; LANES]; 3] {
    let mut errors = [isa.splat(0.0); 3];
    let rows = soft
        .as_chunks_mut::<LANES>()
        .0
        .as_chunks_mut::<BITS>()
        .0
        .as_chunks_mut::<AXES>()
        .0;
    for (symbol, rows) in symbols.iter().zip(rows.as_chunks_mut::<3>().0) {
        for group in 0..3 {
            let (points, weights) = (symbol[group].load(isa), isa.load(&weights[group]));
            let mut misses = [points.re, points.im];
            for (miss, rows) in misses.iter_mut().zip(&mut rows[group]) {
                *miss = demap_axis(isa, *miss, weights, rows);
            }
            errors[group] = errors[group] + (misses[0] * misses[0] + misses[1] * misses[1]);
        }
    }
    [
        errors[0].to_array(),
        errors[1].to_array(),
        errors[2].to_array(),
    ]
}

/// A soft bit is the distance from that bit's nearest decision boundary, and folding the axis about
/// that boundary gives the next. What is left at the end is the distance from the nearest level.
#[inline(always)]
pub(super) fn demap_axis<I: Isa, const BITS: usize>(
    isa: I,
    mut distance: I::Floats,
    weights: I::Floats,
    rows: &mut [[i8; LANES]; BITS],
) -> I::Floats {
    let mut bits = [distance; BITS];
    for (bit, soft) in bits.iter_mut().enumerate() {
        *soft = (distance * weights)
            .min(isa.splat(MAX_SOFT_BIT))
            .max(isa.splat(-MAX_SOFT_BIT));
        distance = isa.splat((1 << (BITS - 1 - bit)) as f32) - distance.abs();
    }
    for (row, out) in rows.iter_mut().enumerate() {
        let mut soft = bits[0];
        for (bit, &other) in bits.iter().enumerate().skip(1) {
            soft = Floats::select(columns_with(BITS, row, bit), other, soft);
        }
        *out = soft.to_bytes();
    }
    distance
}
