//! Multipath that does not change: a tapped delay line with one tap a sample.

use std::f32::consts::TAU;

use super::{GaussianNoise, Impairment};
use crate::Sample;
use crate::simd::vectorized;

const MAX_PROFILE_TAPS: usize = 1024;

/// The mean power of each tap of a Rayleigh channel. The powers sum to 1.
#[derive(Clone, Debug, PartialEq)]
pub struct DelayProfile(Vec<f32>);

impl DelayProfile {
    /// Power that falls by a factor of e every `delay_spread_ns`, followed for ten times as long
    /// (1,024 taps at most). 50 ns at 20 MS/s gives 11 taps; 0 gives one.
    pub fn exponential(delay_spread_ns: f64, sample_rate_hz: f64) -> Self {
        let spread = delay_spread_ns * sample_rate_hz / 1e9;
        let echoes = ((10.0 * spread).ceil() as usize).min(MAX_PROFILE_TAPS - 1);
        let mut powers = vec![1.0];
        powers.extend((1..=echoes).map(|delay| (-(delay as f64) / spread).exp() as f32));
        let total: f32 = powers.iter().sum();
        Self(powers.iter().map(|power| power / total).collect())
    }

    /// The taps' mean powers, earliest first.
    pub fn powers(&self) -> &[f32] {
        &self.0
    }
}

/// Convolves the stream with fixed taps.
#[derive(Clone, Debug)]
pub struct Multipath {
    taps: Vec<Sample>,
    line: DelayLine,
}

impl Multipath {
    /// The channel whose impulse response is `taps`.
    pub fn new(taps: Vec<Sample>) -> Self {
        let line = DelayLine::new(taps.len());
        Self { taps, line }
    }

    /// One draw of independent Rayleigh taps. Its power is 1 on average over seeds.
    pub fn rayleigh(profile: &DelayProfile, seed: u64) -> Self {
        let mut normal = GaussianNoise::new(1.0, seed);
        let powers = profile.powers().iter();
        Self::new(powers.map(|power| normal.sample() * power.sqrt()).collect())
    }

    /// The same channel, scaled to a mean power gain of 1 over the 52 subcarriers.
    pub fn normalized(mut self) -> Self {
        let power = subcarrier_gains(&self.taps).map(|gain| gain.norm_sqr());
        let rms = (power.iter().sum::<f32>() / 52.0).sqrt();
        if rms > 0.0 {
            self.taps.iter_mut().for_each(|tap| *tap /= rms);
        }
        self
    }

    /// The impulse response.
    pub fn taps(&self) -> &[Sample] {
        &self.taps
    }
}

impl Impairment for Multipath {
    fn apply(&mut self, samples: &mut [Sample]) {
        for chunk in samples.chunks_mut(DelayLine::CHUNK) {
            self.line.take(chunk);
            for (delay, &tap) in self.taps.iter().enumerate() {
                add_echo(chunk, self.line.delayed(delay), move |_| tap);
            }
        }
    }
}

/// Adds `input` to `output`, each sample scaled by the tap that `tap_at` gives for its index.
pub(super) fn add_echo(output: &mut [Sample], input: &[Sample], tap_at: impl Fn(usize) -> Sample) {
    vectorized(
        #[inline(always)]
        || {
            for (index, (output, input)) in output.iter_mut().zip(input).enumerate() {
                *output += input * tap_at(index);
            }
        },
    );
}

/// The response of `taps` on subcarriers -26 to 26 without 0, at the channel's own sample rate.
pub fn subcarrier_gains(taps: &[Sample]) -> [Sample; 52] {
    std::array::from_fn(|index| {
        let subcarrier = index as f32 - if index < 26 { 26.0 } else { 25.0 };
        let step = Sample::cis(-TAU * subcarrier / 64.0);
        taps.iter().rfold(Sample::ZERO, |sum, tap| sum * step + tap)
    })
}

/// A chunk of input with the samples that came before it.
#[derive(Clone, Debug)]
pub(super) struct DelayLine {
    samples: Vec<Sample>,
    memory: usize,
}

impl DelayLine {
    /// Small enough for a chunk to stay in the first-level cache from one tap to the next.
    pub(super) const CHUNK: usize = 512;

    pub(super) fn new(taps: usize) -> Self {
        let memory = taps.saturating_sub(1);
        Self {
            samples: vec![Sample::ZERO; memory],
            memory,
        }
    }

    /// Moves `chunk` into the line and leaves zeros, to which the taps' outputs can be added.
    pub(super) fn take(&mut self, chunk: &mut [Sample]) {
        self.samples.drain(..self.samples.len() - self.memory);
        self.samples.extend_from_slice(chunk);
        chunk.fill(Sample::ZERO);
    }

    /// The latest chunk as it was `delay` samples earlier.
    pub(super) fn delayed(&self, delay: usize) -> &[Sample] {
        &self.samples[self.memory - delay..]
    }
}

#[cfg(test)]
mod tests {
    use super::super::testing::{correlation, impaired, tone};
    use super::*;

    #[test]
    fn a_tone_is_scaled_by_its_subcarriers_gain() {
        let channel = Multipath::rayleigh(&DelayProfile::exponential(50.0, 20e6), 5).normalized();
        let gains = subcarrier_gains(channel.taps());
        let mut power = 0.0;
        for (subcarrier, gain) in (-26..=26).filter(|&k| k != 0).zip(gains) {
            let input = tone(f64::from(subcarrier) / 64.0, 1200);
            let output = impaired(channel.clone(), input.clone());
            let measured = correlation(&output[10..], &input[10..]);
            assert!((Sample::new(measured.re as f32, measured.im as f32) - gain).norm() < 1e-4);
            power += measured.norm_sqr() / 52.0;
        }
        assert!((power - 1.0).abs() < 1e-4);
    }

    #[test]
    fn rayleigh_taps_decay_exponentially() {
        let profile = DelayProfile::exponential(50.0, 20e6);
        assert_eq!(profile.powers().len(), 11);
        assert_eq!(DelayProfile::exponential(0.0, 20e6).powers(), [1.0]);
        let draws: Vec<_> = (0..4000)
            .map(|n| Multipath::rayleigh(&profile, n))
            .collect();
        for delay in 0..11 {
            let total: f32 = draws.iter().map(|draw| draw.taps[delay].norm_sqr()).sum();
            let expected = (1.0 - (-1f32).exp()) * (-(delay as f32)).exp();
            assert!((total / 4000.0 / expected - 1.0).abs() < 0.06, "{delay}");
        }
    }
}
