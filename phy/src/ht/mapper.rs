//! From one symbol's coded bits to its constellation points (19.3.11.9, 21.3.10.9).

use super::{Mode, PLANE, PLANES};
use crate::bits::bit;
use crate::simd::{Complexes, Floats, Isa, LANES, Packed};

/// Fills `points`, each stream's spectrum in turn, from the bits of `coded` that start at `first`.
/// The points lie on the odd integers, and subcarriers without data get zero.
#[inline(always)]
pub(crate) fn map<I: Isa>(
    isa: I,
    mode: &Mode,
    places: &[u16],
    coded: &[u8],
    first: usize,
    points: &mut [Packed],
) {
    let mut ones = [[0u16; PLANE / LANES]; PLANES];
    for (index, &place) in places.iter().enumerate() {
        let place = usize::from(place) % (PLANES * PLANE);
        ones.as_flattened_mut()[place / LANES] |=
            u16::from(bit(coded, first + index)) << (place % LANES);
    }
    let tones = mode.width.tones();
    for (vector, points) in points.iter_mut().enumerate() {
        let mut axes = [isa.splat(0.0); 2];
        for (level, planes) in axes
            .iter_mut()
            .zip(ones[..mode.scheme.bits].chunks(mode.scheme.axis_bits()))
        {
            // Each bit of a Gray code mirrors the levels of the bits after it.
            for (power, plane) in planes.iter().rev().enumerate() {
                let centre = isa.splat((1 << power) as f32);
                *level = Floats::select(plane[vector], centre - *level, *level - centre);
            }
        }
        let [re, im] = axes;
        *points = Complexes::<I> { re, im }
            .scale(isa.load(&tones.has_data[vector % tones.rows]))
            .pack();
    }
}
