//! Goes through a frame's symbols with a reference for each, and follows the common phase, the
//! channel and each subcarrier's noise. A symbol is equalised by what those before it have shown.

use std::f32::consts::TAU;

use super::noise_map::{NoiseMap, Reading};
use super::reference::{Reference, nearest, pilots};
use super::time_domain;
use crate::fft::{self, Block, FFT_SIZE};
use crate::rx::channel_estimate::ChannelEstimate;
use crate::rx::demodulator::Demodulator;
use crate::rx::equalizer::{data_subcarriers, data_values};
use crate::simd::{
    Complexes, Floats, Isa, LANES, Packed, angle_turns, outlined, phasor, wrap_turns,
};
use crate::subcarriers::{Bins, GUARD_SAMPLES, LONG_TRAINING, USED_SUBCARRIERS};

/// The shares of a symbol's error that go into a moving channel, and into its speed.
const AGILITY: f32 = 0.35;
const ACCELERATION: f32 = 0.03;

/// How much of that is granted to delays outside the preamble's profile: within the guard interval,
/// where a path may rise from a fade, and beyond.
const IN_GUARD: f32 = 0.4;
const BEYOND_GUARD: f32 = 0.1;

/// The share of a symbol's error power that goes into each subcarrier's noise.
const NOISE_AGILITY: f32 = 0.15;

/// No subcarrier is trusted beyond this SNR.
const MAX_SNR: f32 = 3000.0;

/// The variance that the phase gains in a symbol, in turns: the least, and from where on it also
/// moves enough within a symbol to matter.
const MIN_WANDER: f32 = 1e-4 / (TAU * TAU);
const RESTLESS: f32 = 4e-3 / (TAU * TAU);

/// A symbol with this multiple of the usual error is searched for impulses.
const OUTLIER: f32 = 2.0;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Channel {
    Steady,
    Moving,
}

/// A Kalman filter for the common phase, which learns how much that wanders. Units are turns.
#[derive(Clone, Copy, Debug)]
struct Phase {
    turns: f32,
    variance: f32,
    frequency: f32,
    wander: f32,
    /// The corrections of the present symbol.
    moved: f32,
}

impl Phase {
    /// Takes in how far `received` is turned from `channel` times `points`, and turns it back.
    #[inline(always)]
    fn align<I: Isa>(
        &mut self,
        isa: I,
        received: &mut Block<I>,
        channel: &Block<I>,
        points: &Block<I>,
        noise: &[I::Floats; 4],
    ) {
        outlined!(isa, {
            let (mut sum, mut information) = (Complexes::zero(isa), isa.splat(0.0));
            for row in 0..4 {
                let expected = channel[row] * points[row];
                // A bin with the wrong magnitude has just been hit by something.
                let (heard, due) = (received[row].power(), expected.power());
                let misfit = (heard - due) * (heard - due) / (heard + due + noise[row]);
                let weight = isa.splat(1.0) / (noise[row] + misfit);
                sum = sum + received[row].mul_conj(expected).scale(weight);
                information = information + due * weight;
            }
            let error = angle_turns(isa, sum.sum());
            let variance = 1.0 / (2.0 * TAU * TAU * information.sum().max(1e-6));
            self.variance = self.variance.max(error * error / 9.0 - variance);
            let gain = self.variance / (self.variance + variance);
            (self.moved, self.variance) = (self.moved + gain * error, gain * variance);
            turn(isa, received, -gain * error);
        })
    }

    #[inline(always)]
    fn advance(&mut self, symbol: usize) {
        let moved = std::mem::take(&mut self.moved);
        self.frequency += moved * (1.0 / (symbol + 4) as f32).max(0.02);
        self.turns = wrap_turns(self.turns + moved + self.frequency);
        self.wander = (self.wander + 0.12 * (moved * moved - self.wander)).max(MIN_WANDER);
        self.variance += self.wander;
    }
}

#[derive(Clone, Debug, Default)]
pub(super) struct Follower {
    /// The channel and the noise at the start of the frame.
    channel: [Packed; 4],
    noise: Bins,
    floor: f32,
    signal: f32,
    offset: i64,
    centre: f32,
    /// By delay, how readily the channel moves.
    delays: Bins,
    /// Over the last run: the received bins times their conjugate points, and those points' power.
    sums: [Packed; 4],
    energies: Bins,
}

impl Follower {
    /// Starts from the preamble, for windows at `offset`.
    #[inline(always)]
    pub(super) fn start<I: Isa>(&mut self, isa: I, demodulator: &Demodulator, offset: i64) {
        let training = demodulator.training();
        self.channel = outlined!(isa, fft::pack(demodulator.channel().seen_from(isa, offset)));
        self.signal = training.signal();
        self.floor = training.noise.max(self.signal / MAX_SNR);
        let trust = training.trust.unwrap_or([[1.0; LANES]; 4]);
        self.noise = trust.map(|row| row.map(|trust| self.floor / trust.max(1e-6)));
        (self.offset, self.centre) = (offset, training.profile.centre);
        let paths = training.profile.first - offset - 1..=training.profile.last - offset + 1;
        for (index, share) in self.delays.as_flattened_mut().iter_mut().enumerate() {
            let delay = (index as i64 + 24) % FFT_SIZE as i64 - 24;
            *share = match delay {
                _ if paths.contains(&delay) => 1.0,
                _ if (-2..GUARD_SAMPLES as i64 + 3).contains(&delay) => IN_GUARD,
                _ => BEYOND_GUARD,
            } / FFT_SIZE as f32;
        }
    }

    /// Takes the mean channel of the last run as the channel.
    #[inline(always)]
    pub(super) fn settle<I: Isa>(&mut self, isa: I) {
        let (mut raw, mut spread) = ([Packed::ZERO; 4], isa.splat(0.0));
        for row in 0..4 {
            let used = isa.load(&LONG_TRAINING[row]).abs();
            let scale = used / isa.load(&self.energies[row]).max(isa.splat(1e-3));
            (raw[row], spread) = (self.sums[row].load(isa).scale(scale).pack(), spread + scale);
        }
        let noise = self.floor * spread.sum() / USED_SUBCARRIERS as f32;
        let estimate = ChannelEstimate::new(isa, &raw, noise, self.offset, self.centre);
        self.channel = fft::pack(estimate.seen_from(isa, self.offset));
    }

    /// Fills `map` with a reading of each symbol. The points are the `decoded` ones or the nearest.
    #[inline(always)]
    pub(super) fn run<I: Isa>(
        &mut self,
        isa: I,
        symbols: &[[Packed; 4]],
        reference: &Reference,
        kind: Channel,
        decoded: bool,
        map: &mut NoiseMap,
    ) {
        let modulation = reference.modulation();
        let (zero, floor) = (isa.splat(0.0), isa.splat(self.floor));
        let mut channel = fft::load(isa, &self.channel);
        let (mut speed, mut sums) = ([Complexes::zero(isa); 4], channel);
        let (mut noise, mut energies) = ([zero; 4], [isa.splat(2.0); 4]);
        for row in 0..4 {
            (noise[row], sums[row]) = (isa.load(&self.noise[row]), sums[row] + sums[row]);
        }
        let uncertain = (self.floor / self.signal).max(0.1) / (10.0 * TAU * TAU);
        let mut phase = Phase {
            turns: 0.0,
            variance: 4.0 * uncertain,
            frequency: 0.0,
            wander: if kind == Channel::Moving {
                uncertain
            } else {
                10.0 * MIN_WANDER
            },
            moved: 0.0,
        };
        map.start(self.signal, !decoded);

        for (symbol, spectrum) in symbols.iter().enumerate() {
            let mut received = fft::load(isa, spectrum);
            turn(isa, &mut received, -phase.turns);
            let (mut inverse, mut gains) = (channel, [zero; 4]);
            for row in 0..4 {
                gains[row] = channel[row].power();
                let scale = isa.splat(1.0) / gains[row].max(isa.splat(1e-6 * self.signal));
                inverse[row].re = channel[row].re * scale;
                inverse[row].im = zero - channel[row].im * scale;
            }
            let is_known = decoded || symbol == 0;
            let mut points;
            macro_rules! decide {
                () => {
                    if !is_known {
                        points = nearest(isa, modulation, symbol, &received, &inverse);
                    }
                };
            }
            if is_known {
                points = outlined!(isa, reference.decoded(isa, symbol));
            } else {
                points = pilots(isa, symbol);
                // The prediction alone is close enough for points that are a quarter turn apart.
                if modulation.bits() > 2 || phase.wander > 4.0 * RESTLESS {
                    phase.align(isa, &mut received, &channel, &points, &noise);
                }
                decide!();
            }
            phase.align(isa, &mut received, &channel, &points, &noise);

            if kind == Channel::Moving {
                if phase.wander > RESTLESS && modulation.bits() > 2 {
                    decide!();
                    outlined!(
                        isa,
                        time_domain::steady_phase(isa, &mut received, &channel, &points, &noise)
                    );
                    decide!();
                }
                for _ in 0..time_domain::MAX_IMPULSES {
                    let removed = outlined!(
                        isa,
                        time_domain::remove_impulse(
                            isa,
                            &mut received,
                            &channel,
                            &points,
                            &noise,
                            OUTLIER
                        )
                    );
                    if !removed {
                        break;
                    }
                    decide!();
                }
            }

            let (mut errors, mut steps, mut equalised) = ([zero; 4], received, received);
            for row in 0..4 {
                let error = received[row] - channel[row] * points[row];
                errors[row] = error.power();
                equalised[row] = received[row] * inverse[row];
                sums[row] = sums[row] + received[row].mul_conj(points[row]);
                energies[row] = energies[row] + points[row].power();
                // A bin counts fully unless its error is large against both the noise and the signal.
                let usual = floor * isa.splat(4.0) + isa.splat(0.15 * self.signal);
                let weight = usual / usual.max(noise[row]).max(errors[row] * isa.splat(0.5));
                steps[row] = error.mul_conj(points[row]).scale(weight);
                let change = (errors[row] - noise[row]) * isa.splat(NOISE_AGILITY);
                noise[row] = (noise[row] + change).max(isa.splat(self.signal / MAX_SNR));
            }
            if symbol > 0 {
                map.push(Reading {
                    points: data_subcarriers(isa, &equalised),
                    gains: data_values(isa, gains),
                    errors: data_values(isa, errors),
                });
            }
            if kind == Channel::Moving {
                let steps = outlined!(isa, self.confine(isa, steps));
                for row in 0..4 {
                    speed[row] = speed[row].scale(isa.splat(0.98))
                        + steps[row].scale(isa.splat(ACCELERATION));
                    channel[row] = channel[row] + speed[row] + steps[row].scale(isa.splat(AGILITY));
                }
            }
            phase.advance(symbol);
        }
        self.sums = fft::pack(sums);
        for (kept, energies) in self.energies.iter_mut().zip(energies) {
            *kept = energies.to_array();
        }
    }

    /// Keeps of a change of the channel what lies at likely delays, on the used subcarriers.
    #[inline(always)]
    fn confine<I: Isa>(&self, isa: I, change: Block<I>) -> Block<I> {
        let mut response = fft::inverse(isa, change);
        for (taps, shares) in response.iter_mut().zip(&self.delays) {
            *taps = taps.scale(isa.load(shares));
        }
        let mut change = fft::forward(isa, response);
        for (bins, signs) in change.iter_mut().zip(&LONG_TRAINING) {
            *bins = bins.scale(isa.load(signs).abs());
        }
        change
    }
}

#[inline(always)]
fn turn<I: Isa>(isa: I, spectrum: &mut Block<I>, turns: f32) {
    let rotation = Complexes::splat(isa, phasor(isa, turns));
    for bins in spectrum {
        *bins = *bins * rotation;
    }
}
