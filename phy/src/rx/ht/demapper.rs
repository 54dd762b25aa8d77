//! From points to soft bits in the decoder's order.

use super::equalizer::Weights;
use crate::fft;
use crate::ht::{MAX_GROUPS, Mode, PLANE, PLANES};
use crate::rx::demapper::demap_axis;
use crate::rx::detector::first_lanes;
use crate::simd::{Complexes, Floats, Isa, LANES, Packed, outlined};
use crate::viterbi::MAX_SOFT_BIT;

/// Writes the soft bits of the symbols in `points`, each from its entry in `places`. Returns the
/// summed squared distance from the nearest constellation points.
#[inline(always)]
pub(super) fn demap<I: Isa>(
    isa: I,
    mode: &Mode,
    places: &[u16],
    points: &[Packed],
    weights: &Weights,
    soft: &mut [i8],
) -> f32 {
    if !mode.ldpc && mode.streams == 1 {
        return outlined!(
            isa,
            match mode.scheme.axis_bits() {
                1 => demap_rows::<I, 1>(isa, mode, points, weights, soft),
                2 => demap_rows::<I, 2>(isa, mode, points, weights, soft),
                3 => demap_rows::<I, 3>(isa, mode, points, weights, soft),
                _ => demap_rows::<I, 4>(isa, mode, points, weights, soft),
            }
        );
    }
    outlined!(isa, {
        let (tones, axis_bits) = (mode.width.tones(), mode.scheme.axis_bits());
        let mut planes = [[[0; LANES]; PLANE / LANES]; PLANES];
        let mut errors = isa.splat(0.0);
        for (points, soft) in points
            .chunks(mode.streams * tones.rows)
            .zip(soft.chunks_mut(places.len()))
        {
            for (vector, (points, weights)) in points.iter().zip(weights).enumerate() {
                let (weights, mut misses) = (
                    isa.load(weights),
                    [isa.load(&points.re), isa.load(&points.im)],
                );
                for bit in 0..axis_bits {
                    // As for 802.11a, folding the axis about one bit's boundary gives the next bit.
                    let fold = isa.splat((1u8 << (axis_bits - 1 - bit)) as f32);
                    for (axis, distance) in misses.iter_mut().enumerate() {
                        let clamped = (*distance * weights)
                            .min(isa.splat(MAX_SOFT_BIT))
                            .max(isa.splat(-MAX_SOFT_BIT));
                        planes[(axis * axis_bits + bit) % PLANES][vector] = clamped.to_bytes();
                        *distance = fold - distance.abs();
                    }
                }
                let across = if mode.scheme.bits == 1 {
                    isa.load(&points.im)
                } else {
                    misses[1]
                };
                errors = errors
                    + (misses[0] * misses[0] + across * across)
                        * isa.load(&tones.has_data[vector & (tones.rows - 1)]);
            }
            let planes: &[u8; PLANES * PLANE] = bytemuck::cast_ref(&planes);
            // Every symbol has a multiple of four bits.
            for (soft, places) in soft
                .as_chunks_mut::<4>()
                .0
                .iter_mut()
                .zip(places.as_chunks::<4>().0)
            {
                *soft = places.map(|place| planes[usize::from(place) % planes.len()] as i8);
            }
        }
        errors.sum()
    })
}

/// The usual case needs no table. With a column of the interleaver in each lane, a vector of soft
/// bits is one of its rows, or at 40 MHz half of one.
#[inline(always)]
#[expect(clippy::needless_range_loop, reason = "each index serves both halves")]
fn demap_rows<I: Isa, const BITS: usize>(
    isa: I,
    mode: &Mode,
    points: &[Packed],
    weights: &Weights,
    soft: &mut [i8],
) -> f32 {
    let (tones, halves, columns) = (
        mode.width.tones(),
        mode.width.factor(),
        mode.width.columns(),
    );
    let (groups, lanes, axes) = (
        mode.width.data_tones() / columns,
        columns / halves,
        mode.scheme.bits / BITS,
    );
    let mut picked = [[isa.splat(0.0); MAX_GROUPS]; 2];
    for (half, [a, b, c, d]) in weights.as_chunks().0[..halves].iter().enumerate() {
        for (picked, places) in picked[half][..groups]
            .iter_mut()
            .zip(&tones.by_column[half])
        {
            *picked = isa.pick([isa.load(a), isa.load(b), isa.load(c), isa.load(d)], places);
        }
    }
    let (mut errors, mut written) = (isa.splat(0.0), 0);
    for points in points.as_chunks::<4>().0.chunks(halves) {
        for group in 0..groups {
            let mut rows = [[[[0; LANES]; BITS]; 2]; 2];
            for (half, (points, rows)) in points.iter().zip(&mut rows).enumerate() {
                let Complexes::<I> { re, mut im } =
                    Complexes::pick(isa, &fft::load(isa, points), &tones.by_column[half][group]);
                let re = demap_axis(isa, re, picked[half][group], &mut rows[0]);
                if axes > 1 {
                    im = demap_axis(isa, im, picked[half][group], &mut rows[1]);
                }
                errors = errors + (re * re + im * im);
            }
            for axis in 0..axes.min(2) {
                for row in 0..BITS {
                    // Each store overwrites the lanes that the last one had to spare.
                    soft[written..][..LANES].copy_from_slice(&rows[0][axis][row]);
                    if halves > 1 {
                        // The upper half starts at column 9, which turns its bits nine places on.
                        soft[written + lanes..][..LANES]
                            .copy_from_slice(&rows[1][axis][(row + 9 * BITS - 9) % BITS]);
                    }
                    written = written.wrapping_add(columns);
                }
            }
        }
    }
    Floats::select(first_lanes(lanes), errors, isa.splat(0.0)).sum()
}
