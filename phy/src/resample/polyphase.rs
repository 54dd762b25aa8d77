//! A polyphase resampler for any ratio.

use std::f64::consts::PI;
use std::sync::Arc;

use super::zero_unless_finite;
use crate::Sample;
use crate::simd::{Floats, InstructionSet, Isa, LANES, Simd, dispatch};

/// The filter's length in periods of the lower rate. Its cut-off is half that rate, and with this
/// length it falls from 0.415 (the outermost subcarrier) to 0.585 (the next channel's).
const SPAN: f64 = 23.0;
/// The Kaiser window's shape, for 60 dB in the stop band.
const KAISER_BETA: f64 = 5.9;
/// Where the ratio needs more phases than this in a period of the lower rate, the nearest of this
/// many is used. The timing error then stays 58 dB below the signal.
const MAX_PHASES: f64 = 512.0;
/// The most that one rate may be of the other.
const MAX_RATIO: f64 = 2000.0;
/// Rates count in these parts of a hertz.
const PARTS_PER_HZ: f64 = 1000.0;

/// Eight taps, each twice: for I and for Q.
#[derive(Clone, Copy, Debug)]
#[repr(align(64))]
struct Vector([f32; LANES]);

/// Two rates that are too far apart, or are no rates.
#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
#[error(
    "cannot resample from {0:e} to {1:e} samples a second: the ratio may be {MAX_RATIO} at most"
)]
pub struct RatioError(f64, f64);

/// Converts a stream from one sample rate to another, with no delay: output `n` is the signal at
/// the time of input `n * input_hz / output_hz`. An OFDM channel as wide as the lower rate passes
/// within 0.02 dB; its neighbours are 60 dB down.
#[derive(Clone, Debug)]
pub struct Resampler {
    /// In lowest terms, `outputs` samples come out for `inputs` that go in.
    inputs: u64,
    outputs: u64,
    /// A filter for each phase between two inputs.
    filters: Arc<[Vector]>,
    phases: u64,
    taps: usize,
    /// The input that is still needed. Positions here count from `taps / 2 - 1` zeros that are
    /// put before the stream, so an output's position is that of its first tap.
    history: Vec<Sample>,
    history_start: u64,
    /// The next output lies `remainder / outputs` after this position.
    position: u64,
    remainder: u64,
}

impl Resampler {
    /// Checks that a resampler can be made for these rates.
    pub fn check(input_hz: f64, output_hz: f64) -> Result<(), RatioError> {
        let ratio = input_hz / output_hz;
        let are_rates = [input_hz, output_hz]
            .iter()
            .all(|hz| (1.0..=1e12).contains(hz));
        if !are_rates || !(MAX_RATIO.recip()..=MAX_RATIO).contains(&ratio) {
            return Err(RatioError(input_hz, output_hz));
        }
        Ok(())
    }

    /// A resampler at the start of a stream.
    pub fn new(input_hz: f64, output_hz: f64) -> Result<Self, RatioError> {
        Self::check(input_hz, output_hz)?;
        let [inputs, outputs] = [input_hz, output_hz].map(|hz| (hz * PARTS_PER_HZ).round() as u64);
        let divisor = greatest_common_divisor(inputs, outputs);
        let (inputs, outputs) = (inputs / divisor, outputs / divisor);
        let stretch = (input_hz / output_hz).max(1.0);
        let taps = ((SPAN * stretch).ceil() as usize).next_multiple_of(LANES / 2);
        let phases = outputs.min((MAX_PHASES / stretch).ceil() as u64);
        // An inexact phase stands for all that round down to it, so it lies in their middle.
        let middle = if phases < outputs { 0.5 } else { 0.0 };
        let filter = |phase| design((phase as f64 + middle) / phases as f64, taps, stretch);
        let mut resampler = Self {
            inputs,
            outputs,
            filters: (0..phases).flat_map(filter).collect(),
            phases,
            taps,
            history: Vec::new(),
            history_start: 0,
            position: 0,
            remainder: 0,
        };
        resampler.feed_from(0);
        Ok(resampler)
    }

    /// Starts a new stream.
    pub fn reset(&mut self) {
        self.seek(0);
        self.feed_from(0);
    }

    /// Makes `output` the next sample to come out, and returns the first input that it needs.
    pub(crate) fn seek(&mut self, output: u64) -> u64 {
        let time = u128::from(output) * u128::from(self.inputs);
        self.position = (time / u128::from(self.outputs)) as u64;
        self.remainder = (time % u128::from(self.outputs)) as u64;
        self.position.saturating_sub(self.lead() as u64)
    }

    /// Says which input is pushed next: the one that [`seek`](Self::seek) asked for, or an earlier.
    pub(crate) fn feed_from(&mut self, input: u64) {
        self.history.clear();
        self.history.resize(self.lead(), Sample::ZERO);
        self.history_start = input;
    }

    /// Takes the next `input`, and appends to `out` what can be computed so far.
    pub fn push(&mut self, input: &[Sample], out: &mut Vec<Sample>) {
        let old = self.history.len();
        self.history.extend_from_slice(input);
        dispatch!(Simd::new(InstructionSet::best()), |isa| {
            for value in bytemuck::cast_slice_mut(&mut self.history[old..]) {
                *value = zero_unless_finite(*value);
            }
            // With its length known, the inner loop of the usual ratios is unrolled.
            match self.taps * 2 / LANES {
                3 => self.filter(isa, 3, out),
                4 => self.filter(isa, 4, out),
                5 => self.filter(isa, 5, out),
                6 => self.filter(isa, 6, out),
                vectors => self.filter(isa, vectors, out),
            }
        });
        let done = (self.position - self.history_start).min(self.history.len() as u64);
        self.history.drain(..done as usize);
        self.history_start += done;
    }

    /// Ends the stream: appends the outputs that lie before the end of the input.
    pub fn finish(&mut self, out: &mut Vec<Sample>) {
        self.push(&vec![Sample::ZERO; self.taps / 2], out);
    }

    /// The taps that come before the input at or just before an output.
    fn lead(&self) -> usize {
        self.taps / 2 - 1
    }

    #[inline(always)]
    fn filter<I: Isa>(&mut self, isa: I, vectors: usize, out: &mut Vec<Sample>) {
        let values: &[f32] = bytemuck::cast_slice(&self.history);
        let (whole_step, part_step) = (
            (self.inputs / self.outputs) as usize,
            self.inputs % self.outputs,
        );
        // The phase is the remainder times this, in 64 bits after the point.
        let to_phase = (u128::from(self.phases) << 64) / u128::from(self.outputs);
        let (mut at, mut remainder) = (
            (self.position - self.history_start) as usize,
            self.remainder,
        );
        let mut sums = [isa.splat(0.0); LANES];
        loop {
            let mut count = 0;
            while count < LANES
                && let Some(window) = values.get(2 * at..2 * at + vectors * LANES)
            {
                let phase = ((u128::from(remainder) * to_phase) >> 64) as usize;
                sums[count] = multiply(isa, window, &self.filters[phase * vectors..][..vectors]);
                count += 1;
                remainder += part_step;
                let carries = remainder >= self.outputs;
                remainder -= std::hint::select_unpredictable(carries, self.outputs, 0);
                at += whole_step + usize::from(carries);
            }
            let samples = add_lanes(&sums);
            out.extend_from_slice(bytemuck::cast_slice(samples.as_flattened()));
            out.truncate(out.len() - (LANES - count));
            if count < LANES {
                break;
            }
        }
        (self.position, self.remainder) = (self.history_start + at as u64, remainder);
    }
}

#[inline(always)]
fn multiply<I: Isa>(isa: I, window: &[f32], filter: &[Vector]) -> I::Floats {
    let window = window.as_chunks::<LANES>().0;
    let mut sum = isa.load(&window[0]) * isa.load(&filter[0].0);
    for index in 1..filter.len() {
        sum = sum + isa.load(&window[index]) * isa.load(&filter[index].0);
    }
    sum
}

/// Makes a sample of each vector: I from its even lanes, Q from its odd ones.
#[inline(always)]
fn add_lanes<F: Floats>(sums: &[F; LANES]) -> [[f32; LANES]; 2] {
    let mut partial = [sums[0]; 4];
    for (row, sum) in partial.iter_mut().enumerate() {
        let [a, b, c, d] =
            F::transpose_quarters([sums[row], sums[row + 4], sums[row + 8], sums[row + 12]]);
        *sum = (a + b) + (c + d);
    }
    let [a, b, c, d] = F::transpose_lanes(partial);
    let [low, high] = F::zip(a + c, b + d);
    [low.to_array(), high.to_array()]
}

/// The windowed sinc for an output that lies `delay` after the input at tap `taps / 2 - 1`. A
/// period of the lower rate is `stretch` inputs long.
fn design(delay: f64, taps: usize, stretch: f64) -> Vec<Vector> {
    let weight = |tap: usize| {
        let time = (tap as f64 + 1.0 - (taps / 2) as f64 - delay) / stretch;
        let inside = 1.0 - (2.0 * time / SPAN).powi(2);
        let sinc = if time == 0.0 {
            1.0
        } else {
            (PI * time).sin() / (PI * time)
        };
        if inside > 0.0 {
            sinc * bessel_i0(KAISER_BETA * inside.sqrt())
        } else {
            0.0
        }
    };
    let weights: Vec<f64> = (0..taps).map(weight).collect();
    // Every phase passes DC alike, or a strong DC offset would turn into tones.
    let gain: f64 = weights.iter().sum();
    let vector = |weights: &[f64]| {
        Vector(std::array::from_fn(|lane| {
            (weights[lane / 2] / gain) as f32
        }))
    };
    weights.chunks(LANES / 2).map(vector).collect()
}

fn bessel_i0(x: f64) -> f64 {
    let terms = (1..20).scan(1.0, |term, k| {
        *term *= (x / f64::from(2 * k)).powi(2);
        Some(*term)
    });
    1.0 + terms.sum::<f64>()
}

fn greatest_common_divisor(a: u64, b: u64) -> u64 {
    if b == 0 {
        a
    } else {
        greatest_common_divisor(b, a % b)
    }
}

#[cfg(test)]
mod tests {
    use std::f64::consts::TAU;

    use super::*;

    const RATES_HZ: [f64; 8] = [
        20.000_1e6,
        22e6,
        25e6,
        30.72e6,
        33_333_333.5,
        40e6,
        61.44e6,
        200e6,
    ];

    fn tone(hz: f64, rate_hz: f64, count: usize) -> Vec<Sample> {
        let phase = |n| (TAU * (hz * n as f64 / rate_hz).fract()) as f32;
        (0..count).map(|n| Sample::cis(phase(n))).collect()
    }

    /// The power in dB by which a resampled tone differs from `gain` times the exact one.
    fn error_db(hz: f64, input_hz: f64, output_hz: f64, gain: f32) -> f32 {
        let mut resampler = Resampler::new(input_hz, output_hz).unwrap();
        let mut out = Vec::new();
        resampler.push(&tone(hz, input_hz, 8000), &mut out);
        resampler.finish(&mut out);
        assert_eq!(
            out.len(),
            (8000.0 * output_hz / input_hz - 1e-6).ceil() as usize
        );
        let exact = tone(hz, output_hz, out.len());
        let middle = 150..out.len() - 150;
        let error: f32 = middle
            .clone()
            .map(|n| (out[n] - exact[n] * gain).norm_sqr())
            .sum();
        10.0 * (error / middle.len() as f32).log10()
    }

    #[test]
    fn every_subcarrier_passes_unchanged_both_ways() {
        for rate_hz in RATES_HZ {
            for subcarrier in -26..=26 {
                let hz = f64::from(subcarrier) * 312.5e3;
                for (from, to) in [(rate_hz, 20e6), (20e6, rate_hz)] {
                    let error = error_db(hz, from, to, 1.0);
                    assert!(error < -53.0, "{hz} Hz, {from} to {to}: {error} dB");
                }
            }
        }
    }

    #[test]
    fn the_next_channel_is_60_db_down() {
        for rate_hz in RATES_HZ {
            let neighbours = (38..320).map(|subcarrier| f64::from(subcarrier) * 312.5e3);
            for hz in neighbours.take_while(|hz| *hz < rate_hz / 2.0) {
                let leak = error_db(hz, rate_hz, 20e6, 0.0);
                assert!(leak < -60.0, "{hz} Hz at {rate_hz}: {leak} dB");
            }
        }
    }

    #[test]
    fn impossible_ratios_are_refused() {
        for rate_hz in [0.0, -1.0, f64::NAN, f64::INFINITY, 1e15] {
            assert!(Resampler::new(rate_hz, 20e6).is_err());
        }
    }
}
