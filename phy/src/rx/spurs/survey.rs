//! Finds the tones in the quietest stretch of a span: the highest peak of a long spectrum is fitted
//! and subtracted, until none stands out.

use std::ops::Range;

use super::WINDOW;
use super::bank::{Bank, MAX_TONES};
use super::fit::Fit;
use super::spectrum::{SIZE, Spectrum, WINDOWS};
use crate::Sample;
use crate::fft::{self, FFT_SIZE};
use crate::rx::detector::BLOCK;
use crate::rx::history::History;
use crate::simd::{Complexes, Floats, Isa, Packed, outlined, wrap_turns};

pub(super) const SURVEY_SAMPLES: i64 = SIZE as i64;

/// Tones within this many turns a sample of each other, or of DC, are fitted over more windows:
/// first so many, then so many. It is 60 kHz at 20 MS/s.
const CLOSE: f32 = 3.0 / SIZE as f32;
const LONGER_SPANS: [usize; 2] = [48, 192];

/// The most that a tone may differ from window to window, as a share of its power.
const MAX_MISFIT: f32 = 0.15;

/// Where the stream has no pause, a pilot whose signs happen to turn steadily passes for a tone. It
/// lies among these subcarriers, and has less than this share of its frame's power.
const PILOTS: [Range<f32>; 2] = [5.0..13.0, 19.0..27.0];
const PILOT_SHARE: f32 = 0.06;

/// What is this far below the stream's power may be rounding error.
const RESOLUTION: f32 = 1e-9;

/// A peak with this share of the highest one's power, two subcarriers from it, is a tone of its own.
const SIDE_LOBES: f32 = 0.03;

/// A fitted tone has this multiple of the power that noise gives it, and over its span drifts from
/// any other by this many turns.
const SIGNIFICANT: f32 = 8.0;
const DISTINCT: f32 = 0.05;

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Findings {
    pub(super) fit: Fit,
    /// Where the surveyed stretch starts.
    pub(super) start: i64,
    /// Over how many windows the tones were fitted, and the power that they leave.
    pub(super) windows: usize,
    pub(super) noise: f32,
}

#[derive(Clone, Debug, Default)]
pub(super) struct Survey {
    found: Findings,
    bank: Bank,
    /// How many windows the stretch has.
    windows: usize,
    /// Their samples without the tones found so far, and each one's share in a fit.
    rest: [[Packed; 4]; WINDOWS],
    weights: [f32; WINDOWS],
    least_power: f32,
}

impl Survey {
    /// Looks for tones in a part of `span`. The samples are there up to `end`.
    #[inline(always)]
    pub(super) fn take<I: Isa>(
        &mut self,
        isa: I,
        raw: &History,
        span: Range<i64>,
        end: i64,
    ) -> Findings {
        let start = (quietest(isa, raw, span.clone()) - SURVEY_SAMPLES / 2)
            .min(span.end - SURVEY_SAMPLES)
            .max(span.start);
        self.windows = WINDOWS.min(((span.end - start) / WINDOW) as usize);
        (self.found.fit, self.found.start, self.found.windows) =
            (Fit::new(start), start, self.windows);
        let mut energy = isa.splat(0.0);
        for position in self.stretch().step_by(BLOCK as usize) {
            energy = energy + raw.load(isa, position).power();
        }
        self.least_power = (RESOLUTION * energy.sum() / SIZE as f32).max(1e-30);
        self.bank.tune(isa, &[0.0]);
        outlined!(isa, self.search(isa, raw));
        if self.found.fit.count > 1 {
            outlined!(isa, self.keep_steady(isa));
            outlined!(isa, self.resolve(isa, raw, span.start..end));
        }
        self.found
    }

    /// Stores the surveyed samples without the spurs.
    #[inline(always)]
    pub(super) fn write_rest<I: Isa>(&self, isa: I, raw: &History, history: &mut History) {
        let fit = &self.found.fit;
        for start in self.stretch().step_by(WINDOW as usize) {
            for (row, rest) in (0..).zip(fit.rest(isa, &self.bank, raw, start)) {
                history.store(start + BLOCK * row, rest + Complexes::splat(isa, fit.dc()));
            }
        }
    }

    fn stretch(&self) -> Range<i64> {
        self.found.start..self.found.start + WINDOW * self.windows as i64
    }

    #[inline(always)]
    fn search<I: Isa>(&mut self, isa: I, raw: &History) {
        // A bit for each subcarrier in which something wider than a tone was found.
        let mut occupied = 0u64;
        // Strong tones beat, and their power would make weights that mislead. So a first peak only
        // shows that there are tones. They are fitted with even weights, and the weak ones after.
        let (mut is_even, mut was_even) = (false, false);
        for _ in 0..MAX_TONES + 6 {
            self.weigh(isa, raw, is_even);
            let (rest, weights) = (&self.rest[..self.windows], &self.weights);
            let spectrum = outlined!(isa, Spectrum::new(isa, rest, weights));
            let is_clear = |peak: &(usize, f32)| peak.1 > self.least_power;
            let peak = spectrum.highest_peak(isa, occupied).filter(is_clear);
            match peak.filter(|_| self.found.fit.count < MAX_TONES) {
                None if is_even => is_even = false,
                None => break,
                Some(_) if !was_even => (is_even, was_even) = (true, true),
                Some((bin, power)) if spectrum.is_narrow(bin) => {
                    let (mut next, mut taken) = (Some((bin, power)), occupied);
                    while let Some((bin, _)) = next.filter(|_| self.found.fit.count < MAX_TONES) {
                        self.found.fit.add(spectrum.frequency(bin));
                        taken |= subcarriers_around(bin);
                        next = (spectrum.highest_peak(isa, taken)).filter(|peak| {
                            peak.1 > SIDE_LOBES * power && spectrum.is_narrow(peak.0)
                        });
                    }
                    self.refine(isa, raw);
                }
                Some((bin, _)) => occupied |= subcarriers_around(bin),
            }
        }
        if self.found.fit.count > 1 {
            self.simplify(isa, raw);
            self.weigh(isa, raw, false);
        }
    }

    #[inline(always)]
    fn refine<I: Isa>(&mut self, isa: I, raw: &History) -> f32 {
        let (span, weights) = (self.stretch(), &self.weights[..self.windows]);
        (self.found.fit).refine(isa, &mut self.bank, raw, span, weights)
    }

    /// Joins close tones as long as that fits as well. A frame may have split one in the search.
    #[inline(always)]
    fn simplify<I: Isa>(&mut self, isa: I, raw: &History) {
        let mut left = self.refine(isa, raw);
        let tolerance = 1.0 + SIGNIFICANT / (WINDOW as f32 * self.windows as f32);
        while let Some((lesser, greater)) = self.closest_pair() {
            let before = self.found.fit;
            self.found.fit.join(lesser, greater);
            let after = self.refine(isa, raw);
            if after > tolerance * left {
                self.found.fit = before;
                return self.bank.tune(isa, &before.frequencies[..before.count]);
            }
            left = after;
        }
    }

    /// Renews what is left, without its DC, and the weights and the noise.
    #[inline(always)]
    fn weigh<I: Isa>(&mut self, isa: I, raw: &History, is_even: bool) {
        outlined!(isa, {
            let (mut means, mut powers) = ([Sample::ZERO; WINDOWS], [0.0; WINDOWS]);
            for (i, start) in self.stretch().step_by(WINDOW as usize).enumerate() {
                let rest = self.found.fit.rest(isa, &self.bank, raw, start);
                (means[i], powers[i]) = mean_and_variance::<I>(&rest);
                self.rest[i] = fft::pack(rest);
                self.weights[i] =
                    self.weight(isa, raw, start, if is_even { 0.0 } else { powers[i] });
            }
            let weights = &mut self.weights[..self.windows];
            normalise(weights);
            let dc: Sample = weights
                .iter()
                .zip(means)
                .map(|(weight, mean)| mean * weight)
                .sum();
            self.found.noise = weights
                .iter()
                .zip(powers)
                .map(|(weight, power)| weight * power)
                .sum();
            for row in self.rest[..self.windows].as_flattened_mut() {
                *row = (row.load(isa) - Complexes::splat(isa, dc)).pack();
            }
        });
    }

    /// A window counts by the inverse of the `power` left in it, so that a frame counts for little.
    /// Exact zeros stand for lost samples, and do not count.
    #[inline(always)]
    fn weight<I: Isa>(&self, isa: I, raw: &History, start: i64, power: f32) -> f32 {
        let [first, .., last] = raw.window(isa, start);
        let zero = isa.splat(0.0);
        let is_heard = first.power().above(zero) != 0 && last.power().above(zero) != 0;
        f32::from(is_heard) * self.least_power / power.max(self.least_power)
    }

    /// Drops the tones that the windows do not all have alike, as the lines of a short training field.
    #[inline(always)]
    fn keep_steady<I: Isa>(&mut self, isa: I) {
        let (mut misfits, mut heard) = (isa.splat(0.0), 0);
        for (rest, &weight) in self.rest.iter().zip(&self.weights[..self.windows]) {
            let (errors, _) = self.bank.measure(isa, &fft::load(isa, rest));
            misfits = misfits + errors.power() * isa.splat(weight);
            heard += usize::from(weight > 0.0);
        }
        // A short survey has too few windows to tell a weak tone from chance.
        let excused = f32::from(self.windows == WINDOWS) * 1.5 * self.found.noise / WINDOW as f32;
        let (fit, misfits) = (&mut self.found.fit, misfits.to_array());
        for tone in (1..fit.count).rev() {
            let is_steady = misfits[tone] < MAX_MISFIT * fit.power(tone) + excused;
            let subcarrier = (wrap_turns(fit.frequencies[tone]) * FFT_SIZE as f32).abs();
            let may_be_pilot = PILOTS.iter().any(|it| it.contains(&subcarrier))
                && fit.power(tone) < PILOT_SHARE * self.found.noise;
            if !is_steady || may_be_pilot || 4 * heard <= 3 * self.windows {
                fit.remove(tone);
            }
        }
        let length = WINDOW as f32 * self.windows as f32;
        fit.prune(
            SIGNIFICANT * self.found.noise / length,
            0.1 * DISTINCT / length,
        );
        self.bank.tune(isa, &fit.frequencies[..fit.count]);
    }

    /// The survey is too short to tell close tones well apart, so this fits them over more of `span`.
    /// If that fits worse, they were one unsteady tone.
    #[inline(always)]
    fn resolve<I: Isa>(&mut self, isa: I, raw: &History, span: Range<i64>) {
        let noise = self.found.noise.max(self.least_power);
        for (stage, windows) in LONGER_SPANS.into_iter().enumerate() {
            let windows = windows.min(((span.end - span.start) / WINDOW) as usize);
            if self.closest_pair().is_none() || windows <= self.found.windows {
                return;
            }
            let length = WINDOW * windows as i64;
            let first = (self.found.start - WINDOW * ((windows - self.windows) / 2) as i64)
                .clamp(span.start, span.end - length);
            let mut weights = [0.0; LONGER_SPANS[1]];
            let weights = &mut weights[..windows];
            for (i, weight) in (0..).zip(weights.iter_mut()) {
                let rest = self
                    .found
                    .fit
                    .rest(isa, &self.bank, raw, first + WINDOW * i);
                let (_, power) = mean_and_variance::<I>(&rest);
                *weight = self.weight(isa, raw, first + WINDOW * i, power.max(noise));
            }
            normalise(weights);
            let before = self.found;
            let mut left;
            loop {
                left = (self.found.fit).refine(
                    isa,
                    &mut self.bank,
                    raw,
                    first..first + length,
                    weights,
                );
                let length = length as f32;
                if !self
                    .found
                    .fit
                    .prune(SIGNIFICANT * left / length, DISTINCT / length)
                {
                    break;
                }
            }
            self.weigh(isa, raw, false);
            if self.found.noise > 1.3 * noise {
                self.found = before;
                while let Some((lesser, greater)) = self.closest_pair().filter(|_| stage == 0) {
                    self.found.fit.join(lesser, greater);
                }
                self.refine(isa, raw);
                return self.weigh(isa, raw, false);
            }
            (self.found.windows, self.found.noise) = (windows, left);
        }
    }

    /// If two tones are close, the closest two: the weaker one first, and DC never first.
    fn closest_pair(&self) -> Option<(usize, usize)> {
        let fit = &self.found.fit;
        let pairs = (1..fit.count).flat_map(|a| (0..a).map(move |b| (fit.distance(a, b), a, b)));
        let close = pairs.filter(|pair| pair.0 < CLOSE);
        let (_, a, b) = close.min_by(|one, other| one.0.total_cmp(&other.0))?;
        let is_swapped = b > 0 && fit.power(b) < fit.power(a);
        Some(if is_swapped { (b, a) } else { (a, b) })
    }
}

/// A bit for each of the five subcarriers nearest to `bin`.
fn subcarriers_around(bin: usize) -> u64 {
    0x1fu64.rotate_left((bin / WINDOWS + FFT_SIZE - 2) as u32)
}

#[inline(always)]
fn mean_and_variance<I: Isa>(&[a, b, c, d]: &fft::Block<I>) -> (Sample, f32) {
    let mean = ((a + b) + (c + d)).sum() / WINDOW as f32;
    let energy = (a.power() + b.power()) + (c.power() + d.power());
    (mean, energy.sum() / WINDOW as f32 - mean.norm_sqr())
}

fn normalise(weights: &mut [f32]) {
    let scale = weights.iter().sum::<f32>().max(1e-30).recip();
    weights.iter_mut().for_each(|weight| *weight *= scale);
}

/// The middle of the 256 samples in `span` that have the least power, by a quarter of them.
#[inline(always)]
fn quietest<I: Isa>(isa: I, history: &History, span: Range<i64>) -> i64 {
    let (mut least, mut middle) = (f32::MAX, span.start);
    let mut earlier = f32::MAX;
    for position in (span.start..span.end - WINDOW).step_by(2 * WINDOW as usize) {
        let later =
            history.load(isa, position).power() + history.load(isa, position + WINDOW).power();
        let later = Some(later.sum())
            .filter(|&energy| energy > 0.0)
            .unwrap_or(f32::MAX);
        if earlier + later < least {
            (least, middle) = (earlier + later, position);
        }
        earlier = later;
    }
    middle
}
