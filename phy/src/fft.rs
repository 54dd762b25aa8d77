//! The 64-point transform, held in registers: three radix-4 stages with two transpositions.
//!
//! Time runs in natural order. The spectrum stays in the order that the last stage leaves it in
//! (see [`place_of`]), as its users gather subcarriers from it anyway.

use std::f64::consts::TAU;

use crate::simd::{Complexes, Floats, Isa, LANES, Packed};

pub(crate) const FFT_SIZE: usize = 64;

/// 64 complex values in registers.
pub(crate) type Block<I> = [Complexes<I>; 4];

#[inline(always)]
pub(crate) fn load<I: Isa>(isa: I, [a, b, c, d]: &[Packed; 4]) -> Block<I> {
    [a.load(isa), b.load(isa), c.load(isa), d.load(isa)]
}

#[inline(always)]
pub(crate) fn pack<I: Isa>([a, b, c, d]: Block<I>) -> [Packed; 4] {
    [a.pack(), b.pack(), c.pack(), d.pack()]
}

/// Where a spectrum holds `subcarrier`, from -32 to 31.
pub(crate) const fn place_of(subcarrier: i32) -> usize {
    swap_low_digits(subcarrier.rem_euclid(FFT_SIZE as i32) as usize)
}

/// The inverse of [`place_of`].
pub(crate) const fn subcarrier_at(place: usize) -> i32 {
    (swap_low_digits(place) as i32 + 32) % FFT_SIZE as i32 - 32
}

const fn swap_low_digits(index: usize) -> usize {
    index / 16 * 16 + index % 4 * 4 + index / 4 % 4
}

const OUTER_TWIDDLES: [Packed; 4] = twiddles(64);
const INNER_TWIDDLES: [Packed; 4] = twiddles(16);

/// The factors between the stages of a radix-4 transform of `size` points.
const fn twiddles(size: usize) -> [Packed; 4] {
    let mut rows = [Packed::ZERO; 4];
    let mut i = 0;
    while i < FFT_SIZE {
        let (row, lane) = (i / LANES, i % LANES);
        let angle = -TAU * (row * (lane % (size / 4))) as f64 / size as f64;
        rows[row].re[lane] = cosine(angle) as f32;
        rows[row].im[lane] = cosine(angle - TAU / 4.0) as f32;
        i += 1;
    }
    rows
}

/// `cos` for constants, by its Taylor series.
pub(crate) const fn cosine(angle: f64) -> f64 {
    let (mut sum, mut term, mut order) = (1.0, 1.0, 2.0);
    while order < 50.0 {
        term *= -angle * angle / (order * (order - 1.0));
        sum += term;
        order += 2.0;
    }
    sum
}

/// `X[k] = Σ x[n] exp(-2πj kn/64)`.
#[inline(always)]
pub(crate) fn forward<I: Isa>(isa: I, time: Block<I>) -> Block<I> {
    let rows = twiddle(isa, butterfly(time), &OUTER_TWIDDLES);
    let rows = twiddle(isa, butterfly(transpose::<I, true>(rows)), &INNER_TWIDDLES);
    butterfly(transpose::<I, false>(rows))
}

/// `x[n] = Σ X[k] exp(2πj kn/64)`: the same stages backwards, with the parts exchanged.
#[inline(always)]
pub(crate) fn inverse<I: Isa>(isa: I, spectrum: Block<I>) -> Block<I> {
    let rows = transpose::<I, false>(butterfly(exchange_parts(spectrum)));
    let rows = transpose::<I, true>(butterfly(twiddle(isa, rows, &INNER_TWIDDLES)));
    exchange_parts(butterfly(twiddle(isa, rows, &OUTER_TWIDDLES)))
}

#[inline(always)]
fn butterfly<I: Isa>([a, b, c, d]: Block<I>) -> Block<I> {
    let (even_sum, even, odd_sum, odd) = (a + c, a - c, b + d, b - d);
    [
        even_sum + odd_sum,
        Complexes {
            re: even.re + odd.im,
            im: even.im - odd.re,
        },
        even_sum - odd_sum,
        Complexes {
            re: even.re - odd.im,
            im: even.im + odd.re,
        },
    ]
}

#[inline(always)]
fn twiddle<I: Isa>(isa: I, [a, b, c, d]: Block<I>, factors: &[Packed; 4]) -> Block<I> {
    [
        a,
        b * factors[1].load(isa),
        c * factors[2].load(isa),
        d * factors[3].load(isa),
    ]
}

#[inline(always)]
fn transpose<I: Isa, const QUARTERS: bool>(mut rows: Block<I>) -> Block<I> {
    let [a, b, c, d] = rows;
    let (re, im) = ([a.re, b.re, c.re, d.re], [a.im, b.im, c.im, d.im]);
    let (re, im) = if QUARTERS {
        (
            Floats::transpose_quarters(re),
            Floats::transpose_quarters(im),
        )
    } else {
        (Floats::transpose_lanes(re), Floats::transpose_lanes(im))
    };
    for row in 0..4 {
        rows[row] = Complexes {
            re: re[row],
            im: im[row],
        };
    }
    rows
}

#[inline(always)]
fn exchange_parts<I: Isa>(mut rows: Block<I>) -> Block<I> {
    for row in &mut rows {
        std::mem::swap(&mut row.re, &mut row.im);
    }
    rows
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use rustfft::algorithm::Dft;
    use rustfft::{Fft, FftDirection};

    use super::*;
    use crate::Sample;
    use crate::simd::Portable;

    proptest! {
        #![proptest_config(softmesh_testkit::cases(32))]

        #[test]
        fn matches_rustfft_and_inverts(parts in prop::collection::vec((-1f32..1.0, -1f32..1.0), 64)) {
            let time: Vec<Sample> = parts.iter().map(|&(re, im)| Sample::new(re, im)).collect();
            let mut expected = time.clone();
            Dft::new(64, FftDirection::Forward).process(&mut expected);

            let rows = time.as_chunks().0;
            let spectrum = forward(Portable, std::array::from_fn(|i| Complexes::from_samples(Portable, &rows[i])));
            let found = spectrum.map(Complexes::to_samples).concat();
            let again = inverse(Portable, spectrum).map(Complexes::to_samples).concat();
            for subcarrier in -32..32i32 {
                let i = subcarrier.rem_euclid(64) as usize;
                prop_assert_eq!(subcarrier_at(place_of(subcarrier)), subcarrier);
                prop_assert!((found[place_of(subcarrier)] - expected[i]).norm() < 1e-5);
                prop_assert!((again[i] / 64.0 - time[i]).norm() < 1e-6);
            }
        }
    }
}
