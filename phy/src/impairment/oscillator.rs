//! What separates two radios' local oscillators: a frequency offset and phase noise.

use std::f64::consts::TAU;

use super::{GaussianNoise, Impairment};
use crate::Sample;

const TABLE_LEN: usize = 128;

/// Shifts the stream in frequency.
#[derive(Clone, Debug)]
pub struct CarrierOffset {
    turns_per_sample: f64,
    /// The rotation within a block. Each block starts from an exact phase, so no error builds up.
    rotations: Vec<Sample>,
    position: u64,
}

impl CarrierOffset {
    /// A shift upwards by `offset_hz`, with a phase of 0 at sample 0.
    pub fn new(offset_hz: f64, sample_rate_hz: f64) -> Self {
        let turns_per_sample = offset_hz / sample_rate_hz;
        let rotations = (0..TABLE_LEN).map(|n| rotation(turns_per_sample * n as f64));
        Self {
            turns_per_sample,
            rotations: rotations.collect(),
            position: 0,
        }
    }

    /// Continues at sample `position`.
    pub fn seek(&mut self, position: u64) {
        self.position = position;
    }
}

impl Impairment for CarrierOffset {
    fn apply(&mut self, mut samples: &mut [Sample]) {
        while !samples.is_empty() {
            let into_block = (self.position % TABLE_LEN as u64) as usize;
            let block_start = self.position - into_block as u64;
            let base = rotation(self.turns_per_sample * block_start as f64);
            let (head, rest) = samples.split_at_mut(samples.len().min(TABLE_LEN - into_block));
            for (sample, rotation) in head.iter_mut().zip(&self.rotations[into_block..]) {
                *sample *= base * rotation;
            }
            self.position += head.len() as u64;
            samples = rest;
        }
    }
}

/// The phase noise of a free-running oscillator: a random walk, whose spectrum is a Lorentzian.
#[derive(Clone, Debug)]
pub struct PhaseNoise {
    steps_turns: GaussianNoise,
    phase_turns: f64,
}

impl PhaseNoise {
    /// An oscillator whose line is `linewidth_hz` wide between its -3 dB points.
    pub fn new(linewidth_hz: f64, sample_rate_hz: f64, seed: u64) -> Self {
        let variance_turns = linewidth_hz / sample_rate_hz / TAU;
        Self {
            // Only the real part is used, which has half the power.
            steps_turns: GaussianNoise::new(2.0 * variance_turns as f32, seed),
            phase_turns: 0.0,
        }
    }
}

impl Impairment for PhaseNoise {
    fn apply(&mut self, samples: &mut [Sample]) {
        for sample in samples {
            self.phase_turns += f64::from(self.steps_turns.sample().re);
            *sample *= rotation(self.phase_turns);
        }
    }
}

fn rotation(turns: f64) -> Sample {
    Sample::cis((TAU * turns.fract()) as f32)
}

#[cfg(test)]
mod tests {
    use super::super::testing::{correlation, error_db, impaired, tone};
    use super::*;

    #[test]
    fn an_offset_moves_a_tone_and_keeps_its_phase_over_a_seek() {
        let mut offset = CarrierOffset::new(-612_345.0, 20e6);
        offset.seek(77);
        let shifted = impaired(offset, tone(0.1, 50_000).split_off(77));
        let expected = tone(0.1 - 612_345.0 / 20e6, 50_000);
        assert!(error_db(&shifted, &expected[77..]) < -110.0);
    }

    #[test]
    fn phase_noise_decorrelates_as_its_linewidth_says() {
        let carrier = impaired(PhaseNoise::new(20e3, 20e6, 9), tone(0.0, 1_000_000));
        for lag in [10, 100, 300] {
            let expected = (-TAU / 2.0 * 20e3 * lag as f64 / 20e6).exp();
            assert!((correlation(&carrier, &carrier[lag..]) - expected).norm() < 0.03);
        }
    }
}
