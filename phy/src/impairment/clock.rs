//! The offset between two radios' sample clocks.

use std::sync::LazyLock;

use super::window::windowed_sinc;
use crate::Sample;

const TAPS: usize = 24;
/// Input samples before the one at or just ahead of which an output falls.
const LEAD: usize = TAPS / 2 - 1;
const PHASES: usize = 1024;

/// The interpolator for each fraction of a sample, from 0 to 1 inclusive.
static KERNELS: LazyLock<Vec<[f32; TAPS]>> = LazyLock::new(|| {
    let kernel = |phase: usize| {
        let centre = LEAD as f64 + phase as f64 / PHASES as f64;
        std::array::from_fn(|tap| windowed_sinc(tap as f64 - centre, 1.0, TAPS as f64 / 2.0) as f32)
    };
    (0..=PHASES).map(kernel).collect()
});

/// Resamples the stream as a receiver with another clock would: output `n` is the input at time
/// `n * (1 + ppm / 1e6)`. The error is below -50 dB on every subcarrier.
#[derive(Clone, Debug)]
pub struct ClockOffset {
    step: f64,
    /// Input that later outputs need. It begins with `LEAD` zeros, which come before the stream.
    pending: Vec<Sample>,
    dropped: u64,
    produced: u64,
}

impl ClockOffset {
    /// A transmitter whose clock runs fast by `ppm`, which is held to 10 % either way.
    pub fn new(ppm: f64) -> Self {
        let ppm = if ppm.is_nan() { 0.0 } else { ppm };
        Self {
            step: 1.0 + ppm.clamp(-1e5, 1e5) / 1e6,
            pending: vec![Sample::ZERO; LEAD],
            dropped: 0,
            produced: 0,
        }
    }

    /// Appends to `output` every sample that the input so far determines.
    pub fn process(&mut self, input: &[Sample], output: &mut Vec<Sample>) {
        self.pending.extend_from_slice(input);
        let kernels = KERNELS.as_slice();
        let consumed = loop {
            let time = self.produced as f64 * self.step;
            let whole = time as u64;
            let first = (whole - self.dropped) as usize;
            let Some(window) = self.pending.get(first..first + TAPS) else {
                break first;
            };
            let phase = ((time - whole as f64) * PHASES as f64 + 0.5) as usize;
            output.push(dot(window, &kernels[phase]));
            self.produced += 1;
        };
        self.pending.drain(..consumed);
        self.dropped += consumed as u64;
    }

    /// Ends the stream: appends the samples that fall within the input but were still held back.
    pub fn finish(mut self, output: &mut Vec<Sample>) {
        self.process(&[Sample::ZERO; TAPS - LEAD - 1], output);
    }
}

fn dot(window: &[Sample], kernel: &[f32; TAPS]) -> Sample {
    // Four independent sums let the compiler use vectors without reordering any addition.
    let mut sums = [Sample::ZERO; 4];
    for (samples, weights) in window
        .as_chunks::<4>()
        .0
        .iter()
        .zip(kernel.as_chunks::<4>().0)
    {
        for lane in 0..4 {
            sums[lane] += samples[lane] * weights[lane];
        }
    }
    (sums[0] + sums[2]) + (sums[1] + sums[3])
}

#[cfg(test)]
mod tests {
    use super::super::testing::{error_db, tone};
    use super::*;

    #[test]
    fn every_subcarrier_is_resampled_faithfully() {
        for (ppm, len) in [(500.0, 3999), (-500.0, 4003), (0.0, 4001)] {
            for subcarrier in -26..=26 {
                let frequency = f64::from(subcarrier) / 64.0;
                let (mut clock, mut output) = (ClockOffset::new(ppm), Vec::new());
                clock.process(&tone(frequency, 4001), &mut output);
                clock.finish(&mut output);
                assert!(output.len().abs_diff(len) <= 1);
                let expected = tone(frequency * (1.0 + ppm / 1e6), len);
                let error = error_db(&output[TAPS..len - TAPS], &expected[TAPS..]);
                assert!(error < -50.0, "subcarrier {subcarrier}: {error} dB");
            }
        }
    }
}
