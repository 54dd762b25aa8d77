//! What the pilots of a batch of symbols say about phase, delay, gain and noise. A lane is a symbol.

use std::f32::consts::TAU;

use super::clock_tracker::ClockTracker;
use super::detector::first_lanes;
use super::phase_tracker::{Observation, PhaseTracker};
use crate::Sample;
use crate::fft::FFT_SIZE;
use crate::ht::MAX_PILOTS;
use crate::simd::{Complexes, Floats, Isa, LANES, Packed, RAMP, phasors, turns_of};

/// Radians by which one sample of delay turns neighbouring subcarriers against each other.
const RADIANS_PER_SAMPLE: f32 = TAU / FFT_SIZE as f32;

/// The variance that the frame's amplitude gains in a symbol.
const GAIN_WANDER: f32 = 1e-5;

/// How far the data's amplitude may be from the training's: with its higher peaks, it is compressed
/// more by an amplifier or a clipping converter.
const TRAINING_GAIN_VARIANCE: f32 = 5e-4;

/// Above this SNR, what disturbs the pilots is not the noise that the training symbols measure.
const MAX_TRUSTED_SNR: f32 = 3000.0;

/// The pilots of up to sixteen consecutive symbols, with their signs removed.
#[derive(Clone, Debug, Default)]
pub(super) struct PilotBatch {
    pub(super) values: [Packed; MAX_PILOTS],
    pub(super) count: usize,
    /// Symbols from the training to the first of these.
    pub(super) first_time: f32,
    /// Samples by which their windows have been moved to follow the clock.
    pub(super) slip: f32,
    /// The phase, in turns, that the known carrier offset gives each.
    pub(super) carrier_turns: [f32; LANES],
}

/// What undoes the drift of a batch. Subcarrier `k` of symbol `i` is to be multiplied by
/// `common[i] exp(2πj (k - pivot) (delay + i drift) / 64)`.
pub(super) struct Correction {
    pub(super) common: Packed,
    pub(super) pivot: f32,
    pub(super) delay: f32,
    pub(super) drift: f32,
}

#[derive(Clone, Debug, Default)]
pub(super) struct PilotTracker {
    /// Each pilot's channel, as a magnitude and a unit phasor.
    channel: [(f32, Sample); MAX_PILOTS],
    subcarriers: [f32; MAX_PILOTS],
    count: usize,
    /// Whether the pilots keep their magnitudes from symbol to symbol.
    is_level: bool,
    power: f32,
    /// The pilots' centre of power: there, errors of phase and of delay are independent.
    pivot: f32,
    /// Their second moment about the pivot.
    leverage: f32,
    noise: f32,
    phase: PhaseTracker,
    clock: ClockTracker,
    gain: f32,
    gain_variance: f32,
    /// The summed squares of real noise values, and how many they are.
    residual: (f32, usize),
}

impl PilotTracker {
    /// `pilots` are subcarriers with their gains. `noise` is the power in a bin and `signal` the mean
    /// power of a subcarrier.
    pub(super) fn new(pilots: &[(i32, Sample)], signal: f32, noise: f32, lead: f32) -> Self {
        let noise = noise.max(signal / MAX_TRUSTED_SNR);
        let all: [_; MAX_PILOTS] =
            std::array::from_fn(|i| pilots.get(i).copied().unwrap_or_default());
        let powers = all.map(|(_, gain)| gain.norm_sqr().max(1e-6 * signal));
        let moment = |of: &dyn Fn(f32) -> f32| {
            let terms = pilots.iter().zip(powers);
            terms
                .map(|(&(k, _), power)| power * of(k as f32))
                .sum::<f32>()
        };
        let power = moment(&|_| 1.0);
        let pivot = moment(&|k| k) / power;
        let leverage = moment(&|k| (k - pivot) * (k - pivot));
        Self {
            channel: std::array::from_fn(|i| (powers[i].sqrt(), all[i].1 / powers[i].sqrt())),
            subcarriers: all.map(|(k, _)| k as f32),
            count: pilots.len(),
            is_level: true,
            power,
            pivot,
            leverage,
            noise,
            phase: PhaseTracker::new(signal / noise, lead),
            clock: ClockTracker::new(
                noise / (2.0 * leverage * RADIANS_PER_SAMPLE * RADIANS_PER_SAMPLE),
            ),
            gain: 1.0,
            gain_variance: TRAINING_GAIN_VARIANCE,
            residual: (0.0, 0),
        }
    }

    /// Two streams' pilots add up differently in each symbol, and so say nothing of gain or noise.
    pub(super) fn ignore_magnitudes(&mut self) {
        self.is_level = false;
    }

    #[inline(always)]
    pub(super) fn track<I: Isa>(&mut self, isa: I, batch: &PilotBatch) -> Correction {
        let count = batch.count;
        let known_turns =
            isa.load(&batch.carrier_turns) + isa.splat(self.pivot * batch.slip / FFT_SIZE as f32);
        let delays = isa.splat(self.clock.delay(batch.first_time) - batch.slip)
            + isa.load(&RAMP) * isa.splat(self.clock.drift());

        let pilots = &mut [Complexes::zero(isa); MAX_PILOTS][..self.count];
        let mut combined = Complexes::zero(isa);
        for (i, &(magnitude, direction)) in self.channel[..self.count].iter().enumerate() {
            let turns = delays * isa.splat(self.arm(i) / FFT_SIZE as f32) - known_turns;
            pilots[i] = batch.values[i]
                .load(isa)
                .mul_conj(Complexes::splat(isa, direction))
                * phasors(isa, turns);
            combined = combined + pilots[i].scale(isa.splat(magnitude / self.power));
        }
        if self.is_level
            && let Some(hit) = self.hit_pilot(isa, pilots, count)
        {
            // The others stand in for it.
            let magnitude = self.channel[hit].0;
            let others = combined - pilots[hit].scale(isa.splat(magnitude / self.power));
            combined = others.scale(isa.splat(self.power / (self.power - magnitude * magnitude)));
            pilots[hit] = combined.scale(isa.splat(magnitude));
        }
        let phases = isa.load(&self.follow_phase(isa, combined, count));

        let rotation = phasors(isa, phases);
        let mut slopes = isa.splat(0.0);
        for (i, pilot) in pilots.iter_mut().enumerate() {
            *pilot = pilot.mul_conj(rotation);
            slopes = slopes
                - pilot.im
                    * isa.splat(
                        self.channel[i].0 * self.arm(i) / (self.leverage * RADIANS_PER_SAMPLE),
                    );
        }
        self.clock
            .correct(batch.first_time, &slopes.to_array()[..count]);
        if self.is_level {
            self.follow_gain(isa, pilots, count);
        }

        let common = phasors(isa, isa.splat(0.0) - (phases + known_turns));
        Correction {
            common: common.scale(isa.splat(1.0 / self.gain)).pack(),
            pivot: self.pivot,
            delay: self.clock.delay(batch.first_time) - batch.slip,
            drift: self.clock.drift(),
        }
    }

    pub(super) fn is_restless(&self) -> bool {
        self.phase.is_restless()
    }

    pub(super) fn clock(&self) -> &ClockTracker {
        &self.clock
    }

    /// The residual offset of the carrier itself, in turns a symbol.
    pub(super) fn frequency(&self) -> f32 {
        self.phase.frequency() + self.pivot * self.clock.drift() / FFT_SIZE as f32
    }

    /// The summed squares of noise values that each have half a bin's power, and their number.
    pub(super) fn residual(&self) -> (f32, usize) {
        self.residual
    }

    fn arm(&self, pilot: usize) -> f32 {
        self.subcarriers[pilot] - self.pivot
    }

    /// The pilot whose magnitude is far less steady than the others', as under narrow interference.
    #[inline(always)]
    fn hit_pilot<I: Isa>(&self, isa: I, pilots: &[Complexes<I>], count: usize) -> Option<usize> {
        let (mut worst, mut hit, mut total) = (0.0, 0, 0.0);
        for (i, pilot) in pilots.iter().enumerate() {
            let (heard, due) = (
                pilot.power(),
                isa.splat((self.channel[i].0 * self.gain).powi(2)),
            );
            let misfits = (heard - due) * (heard - due) / (heard + due);
            let misfit = Floats::select(first_lanes(count), misfits, isa.splat(0.0)).sum();
            total += misfit;
            if misfit > worst {
                (worst, hit) = (misfit, i);
            }
        }
        let usual = (total - worst).max(3.0 * self.noise * count as f32);
        let is_spare = self.channel[hit].0.powi(2) < 0.8 * self.power;
        (worst > (1.5 + 4.0 / count as f32) * usual && is_spare).then_some(hit)
    }

    /// The longer a symbol's phasor is, the more its angle is worth.
    #[inline(always)]
    fn follow_phase<I: Isa>(
        &mut self,
        isa: I,
        phasors: Complexes<I>,
        count: usize,
    ) -> [f32; LANES] {
        let (turns, powers) = (
            turns_of(isa, phasors).to_array(),
            phasors.power().to_array(),
        );
        let variance = self.noise / (2.0 * self.power * TAU * TAU);
        let mut observations = [Observation::default(); LANES];
        for i in 0..LANES {
            observations[i] = Observation {
                turns: turns[i],
                variance: variance / powers[i].sqrt().clamp(1e-3, 2.0),
            };
        }
        self.phase.smooth(&observations[..count])
    }

    /// The pilots' in-phase parts, which phase noise leaves alone: their mean is the gain and their
    /// spread is the noise.
    #[inline(always)]
    fn follow_gain<I: Isa>(&mut self, isa: I, pilots: &[Complexes<I>], count: usize) {
        let (present, zero) = (first_lanes(count), isa.splat(0.0));
        let (mut measured, mut squares) = (0.0, zero);
        for (pilot, &(magnitude, _)) in pilots.iter().zip(&self.channel) {
            let mean = Floats::select(present, pilot.re, zero).sum() / count as f32;
            let deviation = Floats::select(present, pilot.re - isa.splat(mean), zero);
            measured += mean * magnitude / self.power;
            squares = squares + deviation * deviation;
        }
        self.residual.0 += squares.sum();
        self.residual.1 += pilots.len() * (count - 1);

        let predicted_variance = self.gain_variance + GAIN_WANDER * count as f32;
        let variance = self.noise / (2.0 * self.power * count as f32);
        let trust = predicted_variance / (predicted_variance + variance);
        self.gain = (self.gain + trust * (measured - self.gain)).clamp(0.25, 4.0);
        self.gain_variance = trust * variance;
    }
}
