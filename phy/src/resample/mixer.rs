//! A frequency shift.

use std::f64::consts::TAU;

use crate::{Sample, simd};

/// The phase is computed afresh at every multiple of this position, and from a table in between.
const SPAN: usize = 512;
/// Phases are fractions of a cycle in 64 bits, so they wrap around exactly.
const CYCLE: f64 = (1u128 << 64) as f64;

/// Multiplies a stream by a complex tone whose phase is 0 at sample 0.
#[derive(Clone, Debug)]
pub struct Mixer {
    step: u64,
    table: Vec<Sample>,
}

impl Mixer {
    /// A mixer that shifts up by `cycles_per_sample`: the shift over the sample rate.
    pub fn new(cycles_per_sample: f64) -> Self {
        let step = step_of(cycles_per_sample);
        Self {
            step,
            table: (0..SPAN as u64).map(|at| tone(step, at)).collect(),
        }
    }

    /// Changes the shift.
    pub fn retune(&mut self, cycles_per_sample: f64) {
        if step_of(cycles_per_sample) != self.step {
            *self = Self::new(cycles_per_sample);
        }
    }

    /// Shifts `samples`, the first of which is at `position` in the stream.
    pub fn apply(&self, mut position: u64, mut samples: &mut [Sample]) {
        while !samples.is_empty() {
            let within = (position % SPAN as u64) as usize;
            let (part, rest) = samples.split_at_mut(samples.len().min(SPAN - within));
            let (base, table) = (
                tone(self.step, position - within as u64),
                &self.table[within..],
            );
            position += part.len() as u64;
            simd::vectorized(
                #[inline(always)]
                || {
                    for (sample, &turn) in part.iter_mut().zip(table) {
                        *sample *= base * turn;
                    }
                },
            );
            samples = rest;
        }
    }
}

fn step_of(cycles_per_sample: f64) -> u64 {
    (cycles_per_sample.rem_euclid(1.0) * CYCLE) as u64
}

fn tone(step: u64, position: u64) -> Sample {
    let (sin, cos) = (TAU * step.wrapping_mul(position) as f64 / CYCLE).sin_cos();
    Sample::new(cos as f32, sin as f32)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_tone_keeps_its_phase_hours_into_a_stream() {
        let start = 1_000_000_000_003;
        let mut samples = vec![Sample::ONE; 2000];
        Mixer::new(-0.125).apply(start, &mut samples);
        for (position, sample) in (start..).zip(samples) {
            let expected = Sample::cis(-std::f32::consts::TAU * (position % 8) as f32 / 8.0);
            assert!((sample - expected).norm() < 1e-6);
        }
    }
}
