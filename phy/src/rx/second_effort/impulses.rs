//! Takes out the impulses that were too weak to be blanked, and fills in the samples that were.
//!
//! Each is one unknown in the equations that a symbol's known bins give. The sample that best
//! explains what is left joins them, until only noise is left.

use super::known_bins::{KnownBins, PILOT_LANES, SHARES};
use crate::Sample;
use crate::fft::FFT_SIZE;
use crate::rx::history::History;
use crate::rx::linear::System;
use crate::simd::{Complexes, Floats, Isa, LANES, outlined};

/// The most samples that are mended in one symbol.
const MAX_SAMPLES: usize = 12;

/// A symbol whose empty bins have this multiple of the usual power is searched.
const HIT: f32 = 2.2;

/// An impulse explains this many times the noise of a bin. Noise does in one symbol of 1,000.
const SIGNIFICANT: f32 = 11.0;

/// A symbol's first impulse has this multiple of the frame's power. Phase noise gives weaker ones.
const HARMFUL: f32 = 1.4;

/// Returns whether there were any.
#[inline(always)]
pub(super) fn remove<I: Isa>(isa: I, samples: &mut History, known: &KnownBins) -> bool {
    let (usual, mut found) = (known.usual_leak(), false);
    let is_hit = |symbol: usize| known.symbols[symbol].leak > HIT * usual;
    if !(0..known.symbols.len()).any(is_hit) {
        return false;
    }
    // Narrow interference may have spoiled some of the bins throughout.
    let (mut noises, mut count) = (isa.splat(0.0), 1);
    for (index, pair) in known.symbols.windows(2).enumerate() {
        if !is_hit(index) && !is_hit(index + 1) {
            let change = (pair[1].pilots(isa) - pair[0].pilots(isa)).power() * isa.splat(0.5);
            noises = noises + Floats::select(PILOT_LANES, change, pair[1].bins.load(isa).power());
            count += 1;
        }
    }
    let noises = (noises * isa.splat(0.8 / count as f32)).max(isa.splat(usual / 12.0));
    let weights = Floats::select(PILOT_LANES, isa.splat(0.75), isa.splat(1.0)) / noises;

    for (index, symbol) in known.symbols.iter().enumerate() {
        if !is_hit(index) {
            continue;
        }
        // The neighbours say what the pilots should be, as far as they are whole.
        let (mut pilots, mut total) = (Complexes::zero(isa), 0.0);
        for other in index.saturating_sub(2)..known.symbols.len().min(index + 3) {
            let share = f32::from(other != index) * usual / known.symbols[other].leak.max(usual);
            pilots = pilots + known.symbols[other].pilots(isa).scale(isa.splat(share));
            total += share;
        }
        let expected = pilots
            .scale(isa.splat(1.0 / total))
            .mul_conj(symbol.alignment.load(isa));
        let errors = symbol.bins.load(isa) - expected;
        found |= outlined!(isa, mend(isa, samples, known, index, errors, weights));
    }
    found
}

#[inline(always)]
fn mend<I: Isa>(
    isa: I,
    samples: &mut History,
    known: &KnownBins,
    symbol: usize,
    errors: Complexes<I>,
    weights: I::Floats,
) -> bool {
    let mut blanked = 0u64;
    for (row, rows) in known.waveform(isa, samples, symbol).iter().enumerate() {
        blanked |= u64::from(!rows.load(isa).power().above(isa.splat(0.0))) << (LANES * row);
    }
    if blanked.count_ones() as usize > MAX_SAMPLES {
        return false;
    }
    let mut system = System::<{ 2 * MAX_SAMPLES }>::new();
    let (mut chosen, mut values) = ([0; MAX_SAMPLES], [0.0; 2 * MAX_SAMPLES]);
    let (mut count, mut left) = (0, errors);
    while count < MAX_SAMPLES {
        // A blanked sample lacks a value of the frame's power. An impulse may have any.
        let (sample, variance) = match blanked {
            0 => match likeliest(
                isa,
                left,
                weights,
                f32::from(count == 0) * HARMFUL * known.power,
            ) {
                Some(sample) if !chosen[..count].contains(&sample) => (sample, 10.0 * known.power),
                _ => break,
            },
            _ => (blanked.trailing_zeros() as usize, known.power),
        };
        blanked &= blanked.wrapping_sub(1);
        (chosen[count], count) = (sample, count + 1);
        let weighted = SHARES[sample].load(isa).scale(weights);
        let mut products = [Sample::ZERO; MAX_SAMPLES];
        for (product, &other) in products.iter_mut().zip(&chosen[..count]) {
            *product = SHARES[other].load(isa).mul_conj(weighted).sum();
        }
        products[count - 1] += variance.recip();
        let wanted = errors.mul_conj(weighted).sum();
        // Each sample's real part, and then its imaginary one.
        system.push(wanted.re, |it| {
            [products[it / 2].re, -products[it / 2].im][it % 2]
        });
        system.push(wanted.im, |it| {
            [products[it / 2].im, products[it / 2].re][it % 2]
        });
        if blanked == 0 {
            (values, left) = (system.solve().0, errors);
            for (&sample, &[re, im]) in chosen[..count].iter().zip(values.as_chunks().0) {
                left = left - SHARES[sample].load(isa) * Complexes::splat(isa, Sample::new(re, im));
            }
        }
    }
    for (&sample, &[re, im]) in chosen[..count].iter().zip(values.as_chunks().0) {
        known.subtract(isa, samples, symbol, sample, Sample::new(re, im));
    }
    count > 0
}

/// The sample that explains most of `errors`, if that is more than chance and its power is over `least`.
#[inline(always)]
fn likeliest<I: Isa>(
    isa: I,
    errors: Complexes<I>,
    weights: I::Floats,
    least: f32,
) -> Option<usize> {
    let weighted = errors.scale(weights);
    let total = weights.sum();
    let (mut best, mut most) = (None, SIGNIFICANT.max(least * total) * total);
    for row in 0..FFT_SIZE / LANES {
        let (mut re, mut im) = ([weights; LANES], [weights; LANES]);
        for lane in 0..LANES {
            let product = weighted.mul_conj(SHARES[LANES * row + lane].load(isa));
            (re[lane], im[lane]) = (product.re, product.im);
        }
        let (re, im) = (Floats::sum_each(&re), Floats::sum_each(&im));
        let powers = Complexes::<I> { re, im }.power();
        let peak = powers.largest();
        if peak > most {
            let lane = (!isa.splat(peak).above(powers)).trailing_zeros() as usize;
            (best, most) = (Some(LANES * row + lane), peak);
        }
    }
    best
}
