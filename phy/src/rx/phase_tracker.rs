//! Follows the phase that all subcarriers share: residual carrier offset and phase noise.
//!
//! Four pilots a symbol are too few: their noise alone would cost 0.5 dB. A Kalman smoother over
//! phase and frequency averages them across symbols, and opens up when the oscillator is noisy.
//! Phases are in turns, time in symbols.

use std::f32::consts::TAU;

use crate::simd::{LANES, wrap_turns};

/// The variance that the phase gains in a symbol: that of a good oscillator, and the most allowed.
const MIN_WANDER: f32 = 1e-4 / (TAU * TAU);
const MAX_WANDER: f32 = 512.0 * MIN_WANDER;

/// The variance that the frequency gains, as a share of the phase's.
const FREQUENCY_WANDER: f32 = 1e-3;

/// The phase of one symbol's pilots.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Observation {
    pub(super) turns: f32,
    pub(super) variance: f32,
}

#[derive(Clone, Copy, Debug, Default)]
struct State {
    phase: f32,
    frequency: f32,
    phase_variance: f32,
    covariance: f32,
    frequency_variance: f32,
}

impl State {
    #[inline(always)]
    fn after(self, symbols: f32, wander: f32) -> Self {
        let covariance = self.covariance + symbols * self.frequency_variance;
        Self {
            phase: self.phase + symbols * self.frequency,
            frequency: self.frequency,
            phase_variance: self.phase_variance + symbols * (self.covariance + covariance + wander),
            covariance,
            frequency_variance: self.frequency_variance + symbols * FREQUENCY_WANDER * wander,
        }
    }
}

/// What the backward pass needs of one step of the filter.
#[derive(Clone, Copy, Default)]
struct Step {
    predicted: State,
    innovation: f32,
    /// One over the innovation's variance.
    precision: f32,
}

#[derive(Clone, Debug, Default)]
pub(super) struct PhaseTracker {
    /// The prediction for the next symbol.
    next: State,
    wander: f32,
}

impl PhaseTracker {
    /// Starts from the long training symbols, which had the SNR `snr` and lie `lead` symbols back.
    pub(super) fn new(snr: f32, lead: f32) -> Self {
        let product_variance = (1.0 / snr + 0.5 / (snr * snr)) / (TAU * TAU);
        let trained = State {
            phase_variance: product_variance / 64.0,
            frequency_variance: product_variance / 50.0 + MIN_WANDER,
            ..State::default()
        };
        Self {
            next: trained.after(lead, MIN_WANDER),
            wander: MIN_WANDER,
        }
    }

    /// The best phase for each of the next symbols, given all their observations.
    #[inline(always)]
    pub(super) fn smooth(&mut self, observations: &[Observation]) -> [f32; LANES] {
        let mut steps = [Step::default(); LANES];
        let steps = &mut steps[..observations.len()];
        // Three standard deviations above the mean of a chi-squared sum.
        let plausible = steps.len() as f32 + 3.0 * (2.0 * steps.len() as f32).sqrt();
        let next = loop {
            let (next, surprise) = self.filter(observations, steps);
            if surprise > plausible && self.wander < MAX_WANDER {
                self.wander *= 8.0;
            } else {
                self.wander = (self.wander * 0.7).max(MIN_WANDER);
                break next;
            }
        };
        self.next = State {
            phase: wrap_turns(next.phase),
            ..next
        };

        // The Bryson-Frazier form of the backward pass, which inverts nothing.
        let mut phases = [0.0; LANES];
        let (mut on_phase, mut on_frequency) = (0.0, 0.0);
        for (
            phase,
            &Step {
                predicted,
                innovation,
                precision,
            },
        ) in phases.iter_mut().zip(&*steps).rev()
        {
            on_frequency += on_phase;
            on_phase += precision
                * (innovation
                    - predicted.phase_variance * on_phase
                    - predicted.covariance * on_frequency);
            *phase = predicted.phase
                + predicted.phase_variance * on_phase
                + predicted.covariance * on_frequency;
        }
        phases
    }

    /// Whether the phase has lately moved much more than a good oscillator's.
    pub(super) fn is_restless(&self) -> bool {
        self.wander > 40.0 * MIN_WANDER
    }

    /// The residual carrier offset, in turns a symbol.
    pub(super) fn frequency(&self) -> f32 {
        self.next.frequency
    }

    /// The forward pass. Returns the next prediction and the sum of squared, normalised innovations.
    #[inline(always)]
    fn filter(&self, observations: &[Observation], steps: &mut [Step]) -> (State, f32) {
        let (mut predicted, mut surprise) = (self.next, 0.0);
        for (observation, step) in observations.iter().zip(steps) {
            let innovation = wrap_turns(observation.turns - predicted.phase);
            let precision = 1.0 / (predicted.phase_variance + observation.variance);
            *step = Step {
                predicted,
                innovation,
                precision,
            };
            surprise += innovation * innovation * precision;
            let (phase_gain, frequency_gain) = (
                predicted.phase_variance * precision,
                predicted.covariance * precision,
            );
            let corrected = State {
                phase: predicted.phase + phase_gain * innovation,
                frequency: predicted.frequency + frequency_gain * innovation,
                phase_variance: phase_gain * observation.variance,
                covariance: frequency_gain * observation.variance,
                frequency_variance: predicted.frequency_variance
                    - frequency_gain * predicted.covariance,
            };
            predicted = corrected.after(1.0, self.wander);
        }
        (predicted, surprise)
    }
}
