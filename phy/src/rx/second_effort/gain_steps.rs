//! Undoes steps of the receiver's gain within a frame.
//!
//! A step shows in all pilots alike, which tells it from interference. Its sample and its size are
//! those that bring the known bins back to their values.

use super::known_bins::{KnownBins, SHARES, Symbol};
use crate::fft::FFT_SIZE;
use crate::rx::detector::first_lanes;
use crate::rx::history::{History, blocks};
use crate::simd::{Complexes, Floats, Isa, LANES, outlined};

/// Symbols on either side whose pilots are compared.
const REACH: usize = 5;

/// The least ratio of powers that counts as a step, and the greatest of amplitudes.
const MIN_STEP: f32 = 1.3;
const MAX_FACTOR: f32 = 8.0;

/// A step explains all but this share of the errors around it.
const UNEXPLAINED: f32 = 0.4;

/// No more places than this are tried in one frame.
const MAX_TRIALS: usize = 8;

#[derive(Clone, Copy)]
struct Step {
    symbol: usize,
    sample: usize,
    /// What undoes it.
    factor: f32,
    /// The squared error that is left in the known bins.
    misfit: f32,
}

/// Returns whether there were any. The frame's samples end at `end`.
#[inline(always)]
pub(super) fn undo<I: Isa>(isa: I, samples: &mut History, known: &mut KnownBins, end: i64) -> bool {
    let (mut trials, mut found) = (0, false);
    for symbol in 1..known.symbols.len() {
        if trials == MAX_TRIALS || !is_suspect(known, symbol) {
            continue;
        }
        trials += 1;
        let Some(step) = outlined!(isa, locate(isa, samples, known, symbol)) else {
            continue;
        };
        let from = known.symbols[step.symbol].start + step.sample as i64;
        let dc = Complexes::splat(isa, known.dc);
        for position in blocks(from..end) {
            let block = samples.load(isa, position);
            let scaled = (block - dc).scale(isa.splat(step.factor)) + dc;
            let before = first_lanes((from - position).max(0) as usize);
            samples.store(position, Complexes::select(before, block, scaled));
        }
        known.renew(isa, samples, step.symbol);
        found = true;
    }
    found
}

/// Whether the pilots before `symbol` and those after it differ, and all by the same factor. After
/// the last symbol there are none, so there its empty bins count too.
fn is_suspect(known: &KnownBins, symbol: usize) -> bool {
    let symbols = &known.symbols[..];
    let differ = |ratio: f32| ratio.max(ratio.recip()) > MIN_STEP;
    let before = &symbols[symbol - 1];
    let Some(after) = symbols.get(symbol + 1) else {
        let last = &symbols[symbol];
        return differ(last.pilot_power / before.pilot_power) || last.leak > 3.0 * before.leak;
    };
    if !differ(after.pilot_power / before.pilot_power) {
        return false;
    }
    let powers = |symbols: &[Symbol]| {
        let sum = |lane| {
            symbols
                .iter()
                .map(|it| it.bins.get(lane).norm_sqr())
                .sum::<f32>()
        };
        [0, 1, 2, 3].map(|lane| sum(lane) / symbols.len() as f32)
    };
    let early = powers(&symbols[symbol.saturating_sub(REACH)..symbol]);
    let late = powers(&symbols[symbol + 1..symbols.len().min(symbol + 1 + REACH)]);
    let total: f32 = late.iter().sum();
    let ratio = total / early.iter().sum::<f32>();
    let misfits = early
        .iter()
        .zip(late)
        .map(|(early, late)| (ratio * early).sqrt() - late.sqrt());
    differ(ratio) && misfits.map(|it| it * it).sum::<f32>() < 0.015 * total
}

/// The step in `first` or the symbol after it, if there is one.
#[inline(always)]
fn locate<I: Isa>(isa: I, samples: &History, known: &KnownBins, first: usize) -> Option<Step> {
    let symbols = &known.symbols[..];
    let earlier = &symbols[first.saturating_sub(REACH)..first];
    let usual =
        (earlier.iter().map(|it| it.pilot_power).sum::<f32>() / earlier.len() as f32).sqrt();
    let pilots = (symbols[first - 1].pilots(isa) + symbols[first.max(2) - 2].pilots(isa))
        .scale(isa.splat(0.5));
    let candidates = first..symbols.len().min(first + 2);
    let near = first..symbols.len().min(first + REACH);
    // Only where the step may be do the empty bins tell anything.
    let leak = |index: usize| f32::from(candidates.contains(&index)) * symbols[index].leak;
    let as_it_is = |index: usize| (symbols[index].pilot_power.sqrt() - usual).powi(2) + leak(index);

    let mut best = Step {
        symbol: 0,
        sample: 0,
        factor: 1.0,
        misfit: UNEXPLAINED * near.clone().map(as_it_is).sum::<f32>(),
    };
    for symbol in candidates.clone() {
        // With the factor f, the misfit is `square f² - 2 linear f + constant`.
        let (mut square, mut linear) = (1e-3 * usual * usual, 1e-3 * usual * usual);
        let mut constant = square + (first..symbol).map(as_it_is).sum::<f32>();
        for (index, later) in (symbol + 1..).zip(&symbols[symbol + 1..near.end]) {
            square += later.pilot_power + leak(index);
            linear += later.pilot_power.sqrt() * usual;
            constant += usual * usual;
        }
        // The bins' shares from the samples after the step, and what those are to make up for.
        let mut after = symbols[symbol].bins.load(isa);
        let mut lacking = pilots.mul_conj(symbols[symbol].alignment.load(isa));
        for (row, waveform) in known.waveform(isa, samples, symbol).iter().enumerate() {
            let mut terms = [[after.re; LANES]; 3];
            for (lane, shares) in SHARES[LANES * row..][..LANES].iter().enumerate() {
                terms[0][lane] = after.power();
                terms[1][lane] = after.mul_conj(lacking).re;
                terms[2][lane] = lacking.power();
                let share = shares.load(isa) * Complexes::splat(isa, waveform.get(lane));
                (after, lacking) = (after - share, lacking - share);
            }
            let square = Floats::sum_each(&terms[0]) + isa.splat(square);
            let linear = Floats::sum_each(&terms[1]) + isa.splat(linear);
            let constant = Floats::sum_each(&terms[2]) + isa.splat(constant);
            let factors = (linear / square)
                .min(isa.splat(MAX_FACTOR))
                .max(isa.splat(1.0 / MAX_FACTOR));
            let misfits = (square * factors - linear - linear) * factors + constant;
            let results = misfits.to_array().into_iter().zip(factors.to_array());
            for (sample, (misfit, factor)) in (LANES * row..FFT_SIZE).zip(results) {
                if misfit < best.misfit {
                    best = Step {
                        symbol,
                        sample,
                        factor,
                        misfit,
                    };
                }
            }
        }
    }
    (best.factor.max(best.factor.recip()).powi(4) > MIN_STEP).then_some(best)
}
