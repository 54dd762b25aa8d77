//! A fast-convolution filter bank. One transform of the recording serves all channels: each takes
//! its own bins, and a shorter inverse transform gives its samples at the lower rate.
//!
//! Blocks overlap, and the ends that the circular convolution spoils are dropped (overlap-save).

use std::f64::consts::{PI, TAU};
use std::sync::Arc;

use rustfft::{Fft, FftPlanner};
use softmesh_phy::Sample;
use softmesh_phy::resample::{DcRemover, Mixer, Resampler};

use crate::plan::Plan;

/// A raised cosine falls from the outermost subcarrier to the next channel's, in channel widths.
const PASS_EDGE: f64 = 0.415;
const STOP_EDGE: f64 = 0.585;
/// The least outputs that are dropped at each end of a block. The filter's impulse response has
/// fallen by 80 dB there.
const LEAST_GUARD: usize = 32;
const LEAST_OUTPUTS: usize = 1024;
/// A ratio of rates with a greater denominator goes by way of a convenient rate and a resampler.
const MAX_DENOMINATOR: usize = 128;
/// About how many of the recording's samples go through the stages together.
const CHUNK_SAMPLES: usize = 48 << 10;

/// The sizes of a block.
#[derive(Clone, Copy)]
pub(super) struct Sizes {
    inputs: usize,
    outputs: usize,
    /// The outputs that are dropped at each end.
    guard: usize,
    /// The rate of the outputs, if it is not the channel's.
    interim_hz: Option<f64>,
}

impl Sizes {
    pub(super) fn of(plan: &Plan) -> Self {
        let ratio = plan.sample_rate_hz / plan.clock_hz;
        let times = |outputs: usize| ratio * outputs as f64;
        let is_whole =
            |&outputs: &usize| (times(outputs) / times(outputs).round() - 1.0).abs() < 1e-14;
        let exact = (1..=MAX_DENOMINATOR).find(is_whole);
        let (inputs, outputs) = match exact {
            Some(outputs) => (times(outputs).round() as usize, outputs),
            None => ((times(16) / (2.0 * STOP_EDGE)) as usize, 16),
        };
        let guard = LEAST_GUARD.next_multiple_of(outputs);
        let factor = LEAST_OUTPUTS
            .max(16 * guard)
            .div_ceil(outputs)
            .next_power_of_two();
        let interim_hz = plan.sample_rate_hz * outputs as f64 / inputs as f64;
        Self {
            inputs: inputs * factor,
            outputs: outputs * factor,
            guard,
            interim_hz: exact.is_none().then_some(interim_hz),
        }
    }

    fn input_guard(self) -> usize {
        self.guard * self.inputs / self.outputs
    }

    fn input_hop(self) -> usize {
        self.inputs - 2 * self.input_guard()
    }
}

/// The spectra of successive blocks.
#[derive(Default)]
pub(super) struct Spectra {
    bins: Vec<Sample>,
    /// The first of the recording's samples that they stand for, and the end.
    start: u64,
    pub(super) end: u64,
    /// They are all zeros, as lost samples are, and were not computed.
    is_silent: bool,
    pub(super) is_last: bool,
}

/// The half that all channels share.
pub(super) struct Analyser {
    sizes: Sizes,
    fft: Arc<dyn Fft<f32>>,
    scratch: Vec<Sample>,
    dc_remover: Option<DcRemover>,
    /// The samples from the next block's beginning on, which is a guard before `position`.
    samples: Vec<Sample>,
    filled: usize,
    position: u64,
}

impl Analyser {
    pub(super) fn new(plan: &Plan, removes_dc: bool, planner: &mut FftPlanner<f32>) -> Self {
        let sizes = Sizes::of(plan);
        let fft = planner.plan_fft_forward(sizes.inputs);
        Self {
            sizes,
            scratch: vec![Sample::ZERO; fft.get_immutable_scratch_len()],
            fft,
            dc_remover: removes_dc.then(DcRemover::default),
            samples: Vec::new(),
            filled: sizes.input_guard(),
            position: 0,
        }
    }

    /// Fills `spectra` from what `read` gives next.
    pub(super) fn next<E>(
        &mut self,
        mut read: impl FnMut(&mut [Sample]) -> Result<usize, E>,
        spectra: &mut Spectra,
    ) -> Result<(), E> {
        let (sizes, old) = (self.sizes, self.filled);
        let (guard, hop) = (sizes.input_guard(), sizes.input_hop());
        let wanted = old
            + CHUNK_SAMPLES
                .max(sizes.inputs)
                .next_multiple_of(DcRemover::BLOCK);
        self.samples
            .resize(self.samples.len().max(wanted + sizes.inputs), Sample::ZERO);
        let mut outcome = Ok(1);
        while let (Ok(1..), true) = (&outcome, self.filled < wanted) {
            outcome = read(&mut self.samples[self.filled..wanted]);
            self.filled += outcome.as_ref().unwrap_or(&0);
        }
        let fresh = &mut self.samples[old..self.filled];
        let is_silent = fresh.iter().all(|sample| *sample == Sample::ZERO);
        if !is_silent {
            // A transform would spread a NaN over its whole block.
            for value in bytemuck::cast_slice_mut::<_, f32>(fresh) {
                *value = if value.is_finite() { *value } else { 0.0 };
            }
            self.dc_remover.iter_mut().for_each(|it| it.apply(fresh));
        }

        spectra.is_last = self.filled < wanted;
        spectra.is_silent = is_silent && self.samples[..old].iter().all(|it| *it == Sample::ZERO);
        let mut len = (self.filled.saturating_sub(2 * guard)) / hop * hop;
        if spectra.is_last {
            len = self.filled - guard;
            self.samples[self.filled..].fill(Sample::ZERO);
        }
        spectra
            .bins
            .resize(len.div_ceil(hop) * sizes.inputs, Sample::ZERO);
        let blocks = spectra.bins.chunks_mut(sizes.inputs).enumerate();
        for (index, bins) in blocks.filter(|_| !spectra.is_silent) {
            let block = &self.samples[index * hop..][..sizes.inputs];
            (self.fft).process_immutable_with_scratch(block, bins, &mut self.scratch);
        }
        (spectra.start, spectra.end) = (self.position, self.position + len as u64);
        self.position = spectra.end;
        self.samples.copy_within(len..self.filled, 0);
        self.filled -= len;
        outcome.map(drop)
    }
}

/// The half that belongs to one channel. Output `n` is the signal at the time of the recording's
/// sample `n` times the ratio of the rates.
pub(super) struct Synthesiser {
    sizes: Sizes,
    bin_hz: f64,
    fft: Arc<dyn Fft<f32>>,
    /// The filter's gains, from as far below the channel's centre to as far above it.
    gains: Vec<f32>,
    block: Vec<Sample>,
    scratch: Vec<Sample>,
    /// Shifts by what is left after whole bins.
    mixer: Mixer,
    resampler: Option<Resampler>,
    samples: Vec<Sample>,
    resampled: Vec<Sample>,
}

impl Synthesiser {
    pub(super) fn new(plan: &Plan, planner: &mut FftPlanner<f32>) -> Self {
        let sizes = Sizes::of(plan);
        let bin_hz = plan.sample_rate_hz / sizes.inputs as f64;
        let reach = (STOP_EDGE * plan.clock_hz / bin_hz) as i32;
        let gain = |bin: i32| {
            let distance = f64::from(bin.abs()) * bin_hz / plan.clock_hz;
            let fallen = ((distance - PASS_EDGE) / (STOP_EDGE - PASS_EDGE)).max(0.0);
            ((1.0 + (PI * fallen).cos()) / 2.0 / sizes.inputs as f64) as f32
        };
        let fft = planner.plan_fft_inverse(sizes.outputs);
        Self {
            sizes,
            bin_hz,
            gains: (-reach..=reach).map(gain).collect(),
            block: vec![Sample::ZERO; sizes.outputs],
            scratch: vec![Sample::ZERO; fft.get_inplace_scratch_len()],
            fft,
            mixer: Mixer::new(0.0),
            resampler: (sizes.interim_hz).and_then(|hz| Resampler::new(hz, plan.clock_hz).ok()),
            samples: Vec::new(),
            resampled: Vec::new(),
        }
    }

    /// The channel's next samples. For a sample of the recording, `tuning` gives the channel's
    /// offset, if it is within reach, and the sample from which that no longer holds.
    pub(super) fn run(
        &mut self,
        spectra: &Spectra,
        tuning: impl Fn(u64) -> (Option<f64>, u64),
    ) -> &[Sample] {
        let sizes = self.sizes;
        let output_of = |input: u64| {
            (u128::from(input) * sizes.outputs as u128).div_ceil(sizes.inputs as u128) as u64
        };
        self.samples.clear();
        for (index, bins) in spectra.bins.chunks(sizes.inputs).enumerate() {
            let start = spectra.start + (index * sizes.input_hop()) as u64;
            let end = spectra.end.min(start + sizes.input_hop() as u64);
            // A block in which the radio was retuned is made once for each tuning.
            let mut from = start;
            while from < end {
                let (offset_hz, until) = tuning(from);
                let until = until.min(end);
                let within = |input| sizes.guard + (output_of(input) - output_of(start)) as usize;
                let part = within(from)..within(until);
                match offset_hz.filter(|_| !spectra.is_silent) {
                    None => self.block.fill(Sample::ZERO),
                    Some(offset_hz) => {
                        let rest = self.synthesise(bins, start, offset_hz);
                        if rest != 0.0 {
                            self.mixer.retune(-rest / sizes.outputs as f64);
                            self.mixer
                                .apply(output_of(from), &mut self.block[part.clone()]);
                        }
                    }
                }
                self.samples.extend_from_slice(&self.block[part]);
                from = until;
            }
        }
        let Some(resampler) = &mut self.resampler else {
            return &self.samples;
        };
        self.resampled.clear();
        resampler.push(&self.samples, &mut self.resampled);
        if spectra.is_last {
            resampler.finish(&mut self.resampled);
        }
        &self.resampled
    }

    /// Fills `block` with what lies around the bin nearest to `offset_hz`, and returns how many bins
    /// above that the offset is.
    fn synthesise(&mut self, bins: &[Sample], start: u64, offset_hz: f64) -> f64 {
        let [inputs, outputs] = [bins.len(), self.block.len()].map(|len| len as i64);
        let center = (offset_hz / self.bin_hz).round() as i64;
        // Each transform counts its phase from its own first sample, and the shift from sample 0.
        let first = (start % inputs as u64) as i64 - self.sizes.input_guard() as i64;
        let turns = (center * first % inputs) as f64 / inputs as f64;
        let rotation = Sample::cis((-TAU * turns) as f32);
        let lowest = -(self.gains.len() as i64 / 2);
        let mut from = (center + lowest).rem_euclid(inputs) as usize;
        let mut to = lowest.rem_euclid(outputs) as usize;
        self.block.fill(Sample::ZERO);
        // Both spectra wrap around. The filter's flanks add up there, as decimation would alias them.
        let mut gains = &self.gains[..];
        while !gains.is_empty() {
            let len = gains
                .len()
                .min(bins.len() - from)
                .min(self.block.len() - to);
            for ((out, bin), gain) in self.block[to..]
                .iter_mut()
                .zip(&bins[from..])
                .zip(&gains[..len])
            {
                *out += bin * rotation * gain;
            }
            gains = &gains[len..];
            (from, to) = ((from + len) % bins.len(), (to + len) % self.block.len());
        }
        self.fft
            .process_with_scratch(&mut self.block, &mut self.scratch);
        offset_hz / self.bin_hz - center as f64
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::plan::Request;

    const LEN: usize = 70_000;

    fn tone(hz: f64, rate_hz: f64, n: usize) -> Sample {
        Sample::cis((TAU * (hz * n as f64 / rate_hz).fract()) as f32)
    }

    /// The power in dB by which a channel differs from `gain` times a tone `hz` above its centre.
    fn error_db(rate_hz: f64, offset_hz: f64, hz: f64, gain: f32) -> f32 {
        let request = Request {
            sample_rate_hz: Some(rate_hz),
            ..Request::default()
        };
        let (plan, mut planner) = (Plan::unrecorded(&request).unwrap(), FftPlanner::new());
        let mut analyser = Analyser::new(&plan, false, &mut planner);
        let mut synthesiser = Synthesiser::new(&plan, &mut planner);
        let mut input = (0..LEN).map(|n| tone(offset_hz + hz, rate_hz, n));
        let mut read = |out: &mut [Sample]| {
            let pairs = out.iter_mut().take(7001).zip(&mut input);
            Ok::<_, ()>(pairs.map(|(out, sample)| *out = sample).count())
        };
        let (mut spectra, mut out) = (Spectra::default(), Vec::<Sample>::new());
        while !spectra.is_last {
            analyser.next(&mut read, &mut spectra).unwrap();
            out.extend(synthesiser.run(&spectra, |at| (Some(offset_hz), at + 3000)));
        }
        assert!((out.len() as f64 - LEN as f64 * 20e6 / rate_hz).abs() < 2.0);
        let middle = 100..out.len() - 100;
        let errors = middle
            .clone()
            .map(|n| (out[n] - tone(hz, 20e6, n) * gain).norm_sqr());
        10.0 * (errors.sum::<f32>() / middle.len() as f32).log10()
    }

    proptest! {
        #![proptest_config(softmesh_testkit::cases(40))]
        #[test]
        fn subcarriers_pass_in_time_and_phase_and_neighbours_do_not(
            rate_hz in prop_oneof![Just(80e6), Just(61.44e6), Just(56e6), 50e6..130e6],
            offset_hz in prop_oneof![Just(0.0), Just(-15e6), -16e6..16e6],
            subcarrier in -26..=26,
            neighbour in prop_oneof![-80..=-38, 38..=80],
        ) {
            let error = error_db(rate_hz, offset_hz, f64::from(subcarrier) * 312.5e3, 1.0);
            let leak = error_db(rate_hz, offset_hz, f64::from(neighbour) * 312.5e3, 0.0);
            prop_assert!(error < -53.0 && leak < -70.0, "{error} dB, {leak} dB");
        }
    }
}
