//! The way from one radio's antenna to another's: loss, and the difference of their clocks.

use std::f64::consts::{PI, TAU};
use std::sync::LazyLock;

use softmesh_phy::Sample;

use crate::timeline::Timeline;

const TAPS: usize = 24;
const PHASES: usize = 256;
/// Samples that share one delay. Crystals 40 ppm apart drift by 1/200 of a sample in this time.
const CHUNK: usize = 128;
/// Clocks that differ by more run at different rates, and each sample needs a delay of its own.
const MAX_DRIFT: f64 = 1e-3;

/// For each fraction of a sample, a sinc under a Hann window.
static INTERPOLATORS: LazyLock<Vec<[f32; TAPS]>> = LazyLock::new(|| {
    let tap = |x: f64| match x {
        0.0 => 1.0,
        _ => (PI * x).sin() / (PI * x) * (PI * x / TAPS as f64).cos().powi(2),
    };
    let centre = |phase| (TAPS / 2 - 1) as f64 + phase as f64 / PHASES as f64;
    let taps = |phase| std::array::from_fn(|index| tap(index as f64 - centre(phase)) as f32);
    (0..PHASES).map(taps).collect()
});

pub(crate) struct Propagation {
    pub(crate) gain: f32,
    /// The sender's samples for each of the receiver's.
    pub(crate) ratio: f64,
}

impl Propagation {
    /// Adds what `sent` becomes to `heard`, which starts at the receiver's sample `start`. The
    /// sender's carrier gains `turns` on the receiver's with each sample.
    pub(crate) fn add(
        &self,
        sent: &Timeline,
        turns: f64,
        start: i64,
        heard: &mut [Sample],
        scratch: &mut Vec<Sample>,
    ) {
        if self.ratio == 1.0 && turns == 0.0 {
            sent.read(start, heard.len(), scratch);
            (heard.iter_mut().zip(scratch)).for_each(|(heard, sent)| *heard += *sent * self.gain);
            return;
        }
        let rotation = |turns: f64| Sample::cis((TAU * turns.fract()) as f32);
        for (heard, first) in heard.chunks_mut(CHUNK).zip((start..).step_by(CHUNK)) {
            let time = first as f64 * self.ratio;
            let from = time as i64 - (TAPS as i64 / 2 - 1);
            let span = (CHUNK as f64 * self.ratio.max(1.0)) as usize + TAPS + 1;
            if !sent.read(from, span, scratch) {
                continue;
            }
            let sums = self.interpolate(scratch, time.fract());
            let (mut carrier, step) = (rotation(first as f64 * turns) * self.gain, rotation(turns));
            for (heard, sum) in heard.iter_mut().zip(sums) {
                *heard += sum * carrier;
                carrier *= step;
            }
        }
    }

    /// One chunk of the receiver's samples, the first of them `offset` after the sender's.
    fn interpolate(&self, sent: &[Sample], offset: f64) -> [Sample; CHUNK] {
        let taps = |time: f64| &INTERPOLATORS[(time.fract() * PHASES as f64) as usize];
        if (self.ratio - 1.0).abs() > MAX_DRIFT {
            return std::array::from_fn(|index| {
                let time = offset + index as f64 * self.ratio;
                let window = sent[time as usize..].iter().zip(taps(time));
                window.map(|(sample, tap)| sample * tap).sum()
            });
        }
        let mut sums = [Sample::ZERO; CHUNK];
        for (&tap, window) in taps(offset).iter().zip(sent.windows(CHUNK)) {
            (sums.iter_mut().zip(window)).for_each(|(sum, sample)| *sum += sample * tap);
        }
        sums
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_tone_arrives_as_the_formula_says() {
        let (tone, turns, start) = (0.3, 0.01, 1_000_000);
        let at = |turns: f64| Sample::cis((TAU * turns.fract()) as f32);
        for ratio in [1.0 + 40e-6, 0.8, 1.25] {
            let mut sent = Timeline::default();
            let first = (start as f64 * ratio) as i64 - 20;
            let samples = (first..first + 3000).map(|n| at(tone * n as f64));
            sent.add(first, samples.collect());
            let mut heard = [Sample::ZERO; 2040];
            Propagation { gain: 0.5, ratio }.add(&sent, turns, start, &mut heard, &mut Vec::new());
            for (n, heard) in (start..).zip(heard) {
                let expected = at((tone * ratio + turns) * n as f64) * 0.5;
                assert!((heard - expected).norm() < 0.01, "{n}: {heard} {expected}");
            }
        }
    }
}
