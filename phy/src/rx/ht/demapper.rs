//! From points to soft bits in the decoder's order.

use super::equalizer::Weights;
use crate::ht::{Mode, PLANE, PLANES};
use crate::simd::{Floats, Isa, LANES, Packed, outlined};
use crate::viterbi::MAX_SOFT_BIT;

/// Writes the soft bits of the symbols in `points`, each from its entry in `places`. Returns the
/// summed squared distance from the nearest constellation points.
#[inline(always)]
pub(super) fn demap<I: Isa>(isa: I, mode: &Mode, places: &[u16], points: &[Packed], weights: &Weights, soft: &mut [i8]) -> f32 {
    outlined!(isa, {
        let (tones, axis_bits) = (mode.width.tones(), mode.scheme.axis_bits());
        let mut planes = [[[0; LANES]; PLANE / LANES]; PLANES];
        let mut errors = isa.splat(0.0);
        for (points, soft) in points.chunks(mode.streams * tones.rows).zip(soft.chunks_mut(places.len())) {
            for (vector, (points, weights)) in points.iter().zip(weights).enumerate() {
                let (weights, mut misses) = (isa.load(weights), [isa.load(&points.re), isa.load(&points.im)]);
                for bit in 0..axis_bits {
                    // As for 802.11a, folding the axis about one bit's boundary gives the next bit.
                    let fold = isa.splat((1u8 << (axis_bits - 1 - bit)) as f32);
                    for (axis, distance) in misses.iter_mut().enumerate() {
                        let clamped = (*distance * weights).min(isa.splat(MAX_SOFT_BIT)).max(isa.splat(-MAX_SOFT_BIT));
                        planes[(axis * axis_bits + bit) % PLANES][vector] = clamped.to_bytes();
                        *distance = fold - distance.abs();
                    }
                }
                let across = if mode.scheme.bits == 1 { isa.load(&points.im) } else { misses[1] };
                errors = errors + (misses[0] * misses[0] + across * across) * isa.load(&tones.has_data[vector & (tones.rows - 1)]);
            }
            let planes: &[u8; PLANES * PLANE] = bytemuck::cast_ref(&planes);
            // Every symbol has a multiple of four bits.
            for (soft, places) in soft.as_chunks_mut::<4>().0.iter_mut().zip(places.as_chunks::<4>().0) {
                *soft = places.map(|place| planes[usize::from(place) % planes.len()] as i8);
            }
        }
        errors.sum()
    })
}
