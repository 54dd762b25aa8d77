//! Rayleigh fading with Clarke's Doppler spectrum, as a sum of sinusoids.

use std::f64::consts::TAU;

use rand::{Rng, SeedableRng};
use rand_xoshiro::SplitMix64;

use super::multipath::{DelayLine, add_echo};
use super::{DelayProfile, Impairment};
use crate::Sample;

const RAYS: usize = 32;

/// The complex gain of one fading path as a function of time. Its mean power is 1.
#[derive(Clone, Debug)]
pub struct FadingGain {
    /// Each ray's Doppler shift in Hz and its phase in turns.
    rays: [(f64, f64); RAYS],
}

impl FadingGain {
    /// A path whose rays are shifted by `doppler_hz` at most: speed over wavelength.
    pub fn new(doppler_hz: f64, seed: u64) -> Self {
        let mut rng = SplitMix64::seed_from_u64(seed);
        // One ray to each sector of a half circle, so that no two share a Doppler shift.
        let rays = std::array::from_fn(|sector| {
            let angle = TAU / 2.0 * (sector as f64 + rng.random_range(0.25..0.75)) / RAYS as f64;
            (doppler_hz * angle.cos(), rng.random())
        });
        Self { rays }
    }

    /// A path whose rays are all shifted to the side of `doppler_hz`.
    pub(super) fn one_sided(doppler_hz: f64, seed: u64) -> Self {
        let rays = Self::new(doppler_hz, seed).rays;
        Self {
            rays: rays.map(|(shift_hz, phase)| (shift_hz.copysign(doppler_hz), phase)),
        }
    }

    /// The gain `seconds` after the start.
    pub fn at(&self, seconds: f64) -> Sample {
        let rays = self.rays.iter().map(|(shift_hz, phase)| {
            let turns = shift_hz * seconds + phase;
            Sample::cis((TAU * turns.fract()) as f32)
        });
        rays.sum::<Sample>() / (RAYS as f32).sqrt()
    }
}

/// Multipath whose taps fade independently.
#[derive(Clone, Debug)]
pub struct Fading {
    /// Each tap's RMS amplitude and its course.
    taps: Vec<(f32, FadingGain)>,
    sample_rate_hz: f64,
    /// The taps are computed every `stride` samples and interpolated between.
    stride: u64,
    position: u64,
    line: DelayLine,
}

impl Fading {
    /// A channel with the mean powers of `profile` and a Doppler frequency of `doppler_hz`.
    pub fn new(profile: &DelayProfile, doppler_hz: f64, sample_rate_hz: f64, seed: u64) -> Self {
        let mut seeds = SplitMix64::seed_from_u64(seed);
        let taps: Vec<_> = (profile.powers().iter())
            .map(|power| (power.sqrt(), FadingGain::new(doppler_hz, seeds.random())))
            .collect();
        // With 100 points to a Doppler cycle the interpolation errs by -66 dB.
        let stride = (sample_rate_hz / doppler_hz / 100.0) as u64;
        Self {
            line: DelayLine::new(taps.len()),
            taps,
            sample_rate_hz,
            stride: stride.clamp(1, 8192),
            position: 0,
        }
    }

    /// The impulse response at sample `position` of the stream.
    pub fn taps_at(&self, position: u64) -> impl ExactSizeIterator<Item = Sample> + '_ {
        let seconds = position as f64 / self.sample_rate_hz;
        (self.taps.iter()).map(move |(amplitude, gain)| gain.at(seconds) * amplitude)
    }

    /// Continues at sample `position`, as if silence had come before it.
    pub fn seek(&mut self, position: u64) {
        self.position = position;
        self.line = DelayLine::new(self.taps.len());
    }

    /// Impairs samples that lie between two computed points.
    fn apply_within_stride(&mut self, samples: &mut [Sample]) {
        let into_stride = self.position % self.stride;
        let knot = self.position - into_stride;
        self.line.take(samples);
        let ends = self.taps_at(knot).zip(self.taps_at(knot + self.stride));
        for (delay, (first, last)) in ends.enumerate() {
            let slope = (last - first) / self.stride as f32;
            let tap_at = move |index| first + slope * (into_stride as i32 + index as i32) as f32;
            add_echo(samples, self.line.delayed(delay), tap_at);
        }
        self.position += samples.len() as u64;
    }
}

impl Impairment for Fading {
    fn apply(&mut self, mut samples: &mut [Sample]) {
        while !samples.is_empty() {
            let left = (self.stride - self.position % self.stride) as usize;
            let (head, rest) = samples.split_at_mut(left.min(samples.len()));
            self.apply_within_stride(head);
            samples = rest;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::super::testing::{correlation, error_db, impaired, noise, power};
    use super::*;

    #[test]
    fn the_gain_is_rayleigh_and_correlated_as_bessels_j0() {
        let path = FadingGain::new(10.0, 4);
        let gains: Vec<_> = (0..100_000).map(|n| path.at(f64::from(n) * 0.01)).collect();
        assert!((power(&gains) - 1.0).abs() < 0.02);
        // J0(2 pi f tau) for f tau = 0.1, 0.2, 0.4 and 0.6.
        for (lag, j0) in [(1, 0.9037), (2, 0.6425), (4, -0.0550), (6, -0.4020)] {
            assert!((correlation(&gains, &gains[lag..]) - j0).norm() < 0.03);
        }
        for level in [0.01, 0.1, 1.0, 2.0] {
            let below = gains.iter().filter(|gain| gain.norm_sqr() < level).count();
            let expected = 1.0 - (-level).exp();
            assert!((below as f32 / 1e5 / expected - 1.0).abs() < 0.1, "{level}");
        }
    }

    #[test]
    fn each_sample_meets_the_taps_of_its_own_time() {
        let mut channel = Fading::new(&DelayProfile::exponential(20.0, 20e6), 900.0, 20e6, 1);
        channel.seek(1_000_123);
        let input = noise(2000, 2);
        let expected: Vec<Sample> = (0..input.len())
            .map(|n| {
                let taps = channel.taps_at(1_000_123 + n as u64);
                taps.zip(input[..=n].iter().rev()).map(|(h, x)| h * x).sum()
            })
            .collect();
        assert!(error_db(&impaired(channel, input), &expected) < -60.0);
    }
}
