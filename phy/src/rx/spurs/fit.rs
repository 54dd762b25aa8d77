//! The least-squares fit of steady tones to a span, by Gauss-Newton steps on all of them at once.
//! One at a time, tones that are close together would bias each other.

use std::f32::consts::TAU;
use std::ops::Range;

use super::WINDOW;
use super::bank::{Bank, MAX_TONES, rotations};
use crate::Sample;
use crate::fft::Block;
use crate::rx::history::History;
use crate::rx::linear::System;
use crate::simd::{Complexes, Floats, Isa, LANES, Packed, outlined, wrap_turns};

const MAX_STEPS: usize = 12;

/// A step that would gain less than this share of what is left, for each window, is the last.
const CONVERGED: f32 = 0.2;

/// No step turns a tone by more than this many radians from one end of the span to the other.
const MAX_TURN: f32 = 2.5;

/// A tone has three unknowns: its value's two parts, and its frequency.
type Equations = System<{ 3 * MAX_TONES }>;

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Fit {
    /// Tones, DC included.
    pub(super) count: usize,
    /// In turns a sample.
    pub(super) frequencies: [f32; LANES],
    /// Their values in the middle of the window that starts at `origin`.
    values: Packed,
    origin: i64,
}

impl Fit {
    /// No spur, and no DC.
    pub(super) fn new(origin: i64) -> Self {
        Self {
            count: 1,
            origin,
            ..Self::default()
        }
    }

    pub(super) fn add(&mut self, frequency: f32) {
        self.frequencies[self.count] = frequency;
        self.count += 1;
    }

    pub(super) fn remove(&mut self, tone: usize) {
        self.count -= 1;
        self.frequencies[tone] = std::mem::take(&mut self.frequencies[self.count]);
        self.values.set(tone, self.values.get(self.count));
        self.values.set(self.count, Sample::ZERO);
    }

    /// Drops the tones whose power is below `least`, and joins those within `near` of each other.
    /// Returns whether there were any.
    pub(super) fn prune(&mut self, least: f32, near: f32) -> bool {
        let count = self.count;
        for tone in (1..count).rev() {
            match (0..tone).find(|&other| self.distance(tone, other) < near) {
                Some(twin) => self.join(tone, twin),
                None if self.power(tone) < least => self.remove(tone),
                None => {}
            }
        }
        self.count < count
    }

    /// Lets `other` stand for `tone` too.
    pub(super) fn join(&mut self, tone: usize, other: usize) {
        (self.values).set(other, self.values.get(other) + self.values.get(tone));
        self.remove(tone);
    }

    /// In turns a sample.
    pub(super) fn distance(&self, tone: usize, other: usize) -> f32 {
        wrap_turns(self.frequencies[tone] - self.frequencies[other]).abs()
    }

    pub(super) fn dc(&self) -> Sample {
        self.values.get(0)
    }

    pub(super) fn power(&self, tone: usize) -> f32 {
        self.values.get(tone).norm_sqr()
    }

    /// The tones' values in the middle of the window from `start` on.
    #[inline(always)]
    pub(super) fn values_at<I: Isa>(&self, isa: I, start: i64) -> Complexes<I> {
        self.values.load(isa) * self.rotations_to(isa, start)
    }

    #[inline(always)]
    fn rotations_to<I: Isa>(&self, isa: I, start: i64) -> Complexes<I> {
        rotations(isa, &self.frequencies, (start - self.origin) / WINDOW)
    }

    /// What the tones leave of the window from `start` on. `bank` is tuned to them.
    #[inline(always)]
    pub(super) fn rest<I: Isa>(&self, isa: I, bank: &Bank, raw: &History, start: i64) -> Block<I> {
        outlined!(isa, {
            let spurs = bank.sum(isa, &self.values_at(isa, start).pack(), None);
            let mut rest = raw.window(isa, start);
            for (rest, spurs) in rest.iter_mut().zip(spurs) {
                *rest = *rest - spurs - Complexes::splat(isa, self.dc());
            }
            rest
        })
    }

    /// Fits the windows of `span`, whose `weights` sum to one. Leaves `bank` tuned to the result, and
    /// returns the mean power that is left.
    #[inline(always)]
    pub(super) fn refine<I: Isa>(
        &mut self,
        isa: I,
        bank: &mut Bank,
        raw: &History,
        span: Range<i64>,
        weights: &[f32],
    ) -> f32 {
        outlined!(isa, {
            let middle = span.start + WINDOW * (weights.len() / 2) as i64;
            (self.values, self.origin) = (self.values_at(isa, middle).pack(), middle);
            let (mut best, mut least) = (*self, f32::MAX);
            let (mut step, mut share) = ([0.0; 3 * MAX_TONES], 1.0);
            for _ in 0..MAX_STEPS {
                bank.tune(isa, &self.frequencies[..self.count]);
                let (equations, left) = self.linearise(isa, bank, raw, span.start, weights);
                let mut is_last = false;
                if left < least {
                    let gain;
                    (step, gain) = equations.solve();
                    (best, least, share) = (*self, left, 1.0);
                    let is_new = (1..self.count).any(|tone| self.power(tone) == 0.0);
                    is_last = !is_new && gain < CONVERGED * left / weights.len() as f32;
                } else {
                    share /= 3.0;
                }
                *self = best.moved(&step, share, span.end - span.start);
                if is_last {
                    best = *self;
                    break;
                }
            }
            *self = best;
            bank.tune(isa, &self.frequencies[..self.count]);
            least
        })
    }

    /// The normal equations for a step, and the mean power that is left before it.
    #[inline(always)]
    fn linearise<I: Isa>(
        &self,
        isa: I,
        bank: &Bank,
        raw: &History,
        start: i64,
        weights: &[f32],
    ) -> (Equations, f32) {
        // Sums over the windows, weighted by time to the powers 0, 1 and 2.
        let mut errors = [Complexes::zero(isa); 2];
        let mut products = [[Packed::ZERO; 3]; MAX_TONES];
        let mut left = 0.0;
        for (index, &weight) in weights.iter().enumerate() {
            let start = start + WINDOW * index as i64;
            let time = (start - self.origin) as f32 / (WINDOW as f32 * weights.len() as f32);
            let moments = [weight, weight * time, weight * time * time];
            let (measured, power) = bank.measure(isa, &self.rest(isa, bank, raw, start));
            let phases = self.rotations_to(isa, start);
            left += weight * power;
            for (sum, moment) in errors.iter_mut().zip(moments) {
                *sum = *sum + measured.mul_conj(phases).scale(isa.splat(moment));
            }
            let lanes = phases.pack();
            for (tone, sums) in products[..self.count].iter_mut().enumerate() {
                let product = phases.mul_conj(Complexes::splat(isa, lanes.get(tone)));
                for (sum, moment) in sums.iter_mut().zip(moments) {
                    *sum = (sum.load(isa) + product.scale(isa.splat(moment))).pack();
                }
            }
        }
        let mut overlaps = [[0.0; LANES]; MAX_TONES];
        for (tone, overlaps) in overlaps[..self.count].iter_mut().enumerate() {
            *overlaps = bank.overlaps(isa, tone).to_array();
        }
        let errors = [errors[0].pack(), errors[1].pack()];
        (self.equations(&errors, &products, &overlaps), left)
    }

    fn equations(
        &self,
        errors: &[Packed; 2],
        products: &[[Packed; 3]; MAX_TONES],
        overlaps: &[[f32; LANES]; MAX_TONES],
    ) -> Equations {
        // An unknown's tone, the power of time in its effect, and the direction of that.
        let effect = |unknown: usize| match (unknown / 3, unknown % 3) {
            (tone, 0) => (tone, 0, Sample::ONE),
            (tone, 1) => (tone, 0, Sample::I),
            (0, _) => (0, 1, Sample::ZERO),
            (tone, _) => (tone, 1, Sample::I * self.values.get(tone)),
        };
        let mut equations = Equations::new();
        for row in 0..3 * self.count {
            let (tone, order, direction) = effect(row);
            let wanted = (errors[order].get(tone) * direction.conj()).re;
            equations.push(wanted, |column| {
                let (other, other_order, other_direction) = effect(column);
                let product = products[tone][order + other_order].get(other);
                (product * other_direction * direction.conj()).re * overlaps[tone][other]
            });
        }
        equations
    }

    /// After `share` of `step`, which was found over `length` samples.
    fn moved(mut self, step: &[f32; 3 * MAX_TONES], share: f32, length: i64) -> Self {
        let steps = &step.as_chunks::<3>().0[..self.count];
        let farthest = steps
            .iter()
            .fold(MAX_TURN, |most, step| most.max(step[2].abs()));
        let share = share * MAX_TURN / farthest;
        for (tone, &[re, im, radians]) in steps.iter().enumerate() {
            (self.values).set(tone, self.values.get(tone) + Sample::new(re, im) * share);
            self.frequencies[tone] += share * radians / (TAU * length as f32);
        }
        self
    }
}
