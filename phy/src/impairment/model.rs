//! A whole channel: every model in the order in which a signal meets them.

use std::ops::RangeInclusive;

use rand::{RngCore, SeedableRng};
use rand_xoshiro::SplitMix64;

use super::vehicular::MovingPaths;
use super::{
    Bluetooth, CarrierOffset, Clipping, ClockOffset, DcOffset, DelayProfile, Fading, GainSteps,
    GaussianNoise, Impairment, Impulses, IqImbalance, LowPass, Multipath, PhaseNoise, Quantiser,
    Spur, Vehicular,
};
use crate::Sample;

/// The parameters of a channel, in the order in which they act. The default changes nothing.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct ChannelModel {
    /// How fast the transmitter's sample clock runs against the receiver's.
    pub clock_offset_ppm: f64,
    /// A fixed impulse response, one tap a sample. Empty for none.
    pub taps: Vec<Sample>,
    /// The decay time of Rayleigh multipath. Without `doppler_hz` the taps are drawn once and
    /// scaled to unit power over the subcarriers.
    pub delay_spread_ns: f64,
    /// The Doppler frequency of Rayleigh fading, which is flat without `delay_spread_ns`.
    pub doppler_hz: f64,
    /// Paths that move, as between two cars.
    pub vehicular: Option<Vehicular>,
    /// The carrier offset.
    pub cfo_hz: f64,
    /// The linewidth of the oscillators.
    pub phase_noise_hz: f64,
    /// The power of white noise over the whole sample rate. Full scale is 1.
    pub noise_power: f32,
    /// Steady tones, 16 at most.
    pub spurs: Vec<Spur>,
    /// A narrow transmitter in the same channel.
    pub bluetooth: Option<Bluetooth>,
    /// Impulses.
    pub impulses: Option<Impulses>,
    /// Steps of the receiver's gain.
    pub gain_steps: Option<GainSteps>,
    /// The width of the receive filter, both sides together.
    pub filter_hz: Option<f64>,
    /// How much stronger Q is than I.
    pub iq_gain_db: f32,
    /// How far Q is out of quadrature.
    pub iq_phase_degrees: f32,
    /// The DC offset.
    pub dc: Sample,
    /// The level at which I and Q clip.
    pub clip_level: Option<f32>,
    /// The converter's resolution.
    pub quantiser_bits: Option<u32>,
}

/// A parameter of a [`ChannelModel`] that is out of range.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[error("{parameter} must be from {} to {}, not {value}", .range.start(), .range.end())]
pub struct ModelError {
    parameter: &'static str,
    value: f64,
    range: RangeInclusive<f64>,
}

impl ChannelModel {
    /// The channel at work on a stream of `sample_rate_hz`.
    pub fn stream(&self, sample_rate_hz: f64, seed: u64) -> Result<ChannelStream, ModelError> {
        self.check(sample_rate_hz)?;
        let mut seeds = SplitMix64::seed_from_u64(seed);
        let [path_seed, phase_seed, noise_seed] = [(); 3].map(|()| seeds.next_u64());
        let profile = DelayProfile::exponential(self.delay_spread_ns, sample_rate_hz);
        let mut stream = ChannelStream {
            clock: (self.clock_offset_ppm != 0.0).then(|| ClockOffset::new(self.clock_offset_ppm)),
            ..ChannelStream::default()
        };
        if !self.taps.is_empty() {
            stream.add(Multipath::new(self.taps.clone()));
        }
        if self.doppler_hz > 0.0 {
            stream.add(Fading::new(
                &profile,
                self.doppler_hz,
                sample_rate_hz,
                path_seed,
            ));
        } else if self.delay_spread_ns > 0.0 {
            let first = Multipath::rayleigh(&profile, path_seed).normalized();
            stream.rayleigh = Some((stream.stages.len(), profile, seeds));
            stream.add(first);
        }
        if let Some(vehicular) = self.vehicular {
            stream.add(vehicular.start(sample_rate_hz, !path_seed));
            stream.add_delay(MovingPaths::DELAY);
        }
        if self.cfo_hz != 0.0 {
            stream.add(CarrierOffset::new(self.cfo_hz, sample_rate_hz));
        }
        if self.phase_noise_hz > 0.0 {
            stream.add(PhaseNoise::new(
                self.phase_noise_hz,
                sample_rate_hz,
                phase_seed,
            ));
        }
        if self.noise_power > 0.0 {
            stream.add(GaussianNoise::new(self.noise_power, noise_seed));
        }
        self.add_interference(&mut stream, sample_rate_hz, !noise_seed);
        self.add_front_end(&mut stream, sample_rate_hz);
        Ok(stream)
    }

    fn add_interference(&self, stream: &mut ChannelStream, sample_rate_hz: f64, seed: u64) {
        let mut seeds = SplitMix64::seed_from_u64(seed);
        let [bluetooth_seed, impulse_seed, step_seed] = [(); 3].map(|()| seeds.next_u64());
        for spur in &self.spurs {
            stream.add(spur.start(sample_rate_hz, seeds.next_u64()));
        }
        if let Some(bluetooth) = self.bluetooth {
            stream.add(bluetooth.start(sample_rate_hz, bluetooth_seed));
        }
        if let Some(impulses) = self.impulses {
            stream.add(impulses.start(sample_rate_hz, impulse_seed));
        }
        if let Some(steps) = self.gain_steps {
            stream.add(steps.start(sample_rate_hz, step_seed));
        }
    }

    fn add_front_end(&self, stream: &mut ChannelStream, sample_rate_hz: f64) {
        if let Some(width_hz) = self.filter_hz {
            stream.add(LowPass::new(width_hz, sample_rate_hz));
            stream.add_delay(LowPass::DELAY);
        }
        if self.iq_gain_db != 0.0 || self.iq_phase_degrees != 0.0 {
            stream.add(IqImbalance::new(self.iq_gain_db, self.iq_phase_degrees));
        }
        if self.dc != Sample::ZERO {
            stream.add(DcOffset(self.dc));
        }
        if let Some(level) = self.clip_level {
            stream.add(Clipping(level));
        }
        if let Some(bits) = self.quantiser_bits {
            stream.add(Quantiser::new(bits));
        }
    }

    fn check(&self, sample_rate_hz: f64) -> Result<(), ModelError> {
        let nyquist_hz = sample_rate_hz / 2.0;
        let tap_power: f32 = self.taps.iter().map(Sample::norm_sqr).sum();
        let filter_hz = self.filter_hz.unwrap_or(sample_rate_hz);
        let clip_level = self.clip_level.unwrap_or(1.0).into();
        let bits = self.quantiser_bits.unwrap_or(8).into();
        let phase = self.iq_phase_degrees.into();
        let mut limits = vec![
            ("the sample rate in Hz", sample_rate_hz, 1.0..=1e10),
            ("the clock offset in ppm", self.clock_offset_ppm, -1e3..=1e3),
            ("the number of taps", self.taps.len() as f64, 0.0..=1024.0),
            ("the taps' power", tap_power.into(), 0.0..=1e12),
            ("the delay spread in ns", self.delay_spread_ns, 0.0..=5e3),
            ("the Doppler frequency in Hz", self.doppler_hz, 0.0..=1e4),
            (
                "the carrier offset in Hz",
                self.cfo_hz,
                -nyquist_hz..=nyquist_hz,
            ),
            ("the phase noise in Hz", self.phase_noise_hz, 0.0..=1e6),
            ("the noise power", self.noise_power.into(), 0.0..=1e12),
            ("the filter's width in Hz", filter_hz, 1.0..=sample_rate_hz),
            ("the IQ gain in dB", self.iq_gain_db.into(), -20.0..=20.0),
            ("the IQ phase in degrees", phase, -45.0..=45.0),
            ("the DC offset", self.dc.norm().into(), 0.0..=1e6),
            ("the clipping level", clip_level, 1e-9..=1e6),
            ("the number of bits", bits, 1.0..=24.0),
            ("the number of spurs", self.spurs.len() as f64, 0.0..=16.0),
        ];
        let spurs = self.spurs.iter().map(|it| (it.offset_hz, it.power));
        let bluetooth = (self.bluetooth).map(|it| (it.offset_hz.unwrap_or(0.0), it.power));
        for (hz, power) in spurs.chain(bluetooth) {
            limits.push(("an interferer's offset in Hz", hz, -nyquist_hz..=nyquist_hz));
            limits.push(("an interferer's power", power.into(), 0.0..=1e12));
        }
        if let Some(Impulses { power, per_second }) = self.impulses {
            limits.push(("the impulses' power", power.into(), 0.0..=1e12));
            limits.push(("the impulses in a second", per_second, 0.0..=1e6));
        }
        if let Some(steps) = self.gain_steps {
            limits.push(("the gain step in dB", steps.gain_db.into(), -60.0..=60.0));
            limits.push(("the gain steps in a second", steps.per_second, 0.0..=1e6));
        }
        let fault = limits
            .into_iter()
            .find(|(_, value, range)| !range.contains(value));
        fault.map_or(Ok(()), |(parameter, value, range)| {
            Err(ModelError {
                parameter,
                value,
                range,
            })
        })
    }
}

/// A [`ChannelModel`] at work. Its output lines up with its input: the filters' delay is taken out.
#[derive(Default)]
pub struct ChannelStream {
    clock: Option<ClockOffset>,
    stages: Vec<Box<dyn Impairment + Send>>,
    /// Which stage is the fixed Rayleigh multipath, and what new draws of it are made from.
    rayleigh: Option<(usize, DelayProfile, SplitMix64)>,
    delay: usize,
    to_discard: usize,
}

impl ChannelStream {
    /// Appends to `output` what `input` has become. A few samples may be held back.
    pub fn process(&mut self, input: &[Sample], output: &mut Vec<Sample>) {
        let start = output.len();
        match &mut self.clock {
            Some(clock) => clock.process(input, output),
            None => output.extend_from_slice(input),
        }
        self.run_stages(output, start);
    }

    /// Draws new taps for `delay_spread_ns`, as between two frames. Fading taps keep their course.
    pub fn redraw_multipath(&mut self) {
        if let Some((stage, profile, seeds)) = &mut self.rayleigh {
            let draw = Multipath::rayleigh(profile, seeds.next_u64());
            self.stages[*stage] = Box::new(draw.normalized());
        }
    }

    /// Ends the stream and appends the samples that were held back.
    pub fn finish(mut self, output: &mut Vec<Sample>) {
        let start = output.len();
        if let Some(clock) = self.clock.take() {
            clock.finish(output);
        }
        output.resize(output.len() + self.delay, Sample::ZERO);
        self.run_stages(output, start);
    }

    fn add(&mut self, stage: impl Impairment + Send + 'static) {
        self.stages.push(Box::new(stage));
    }

    fn add_delay(&mut self, samples: usize) {
        self.delay += samples;
        self.to_discard += samples;
    }

    fn run_stages(&mut self, output: &mut Vec<Sample>, start: usize) {
        for stage in &mut self.stages {
            stage.apply(&mut output[start..]);
        }
        let discarded = self.to_discard.min(output.len() - start);
        output.drain(start..start + discarded);
        self.to_discard -= discarded;
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::super::testing::{error_db, noise, tone};
    use super::*;

    fn run(model: &ChannelModel, input: &[Sample], chunk: usize, seed: u64) -> Vec<Sample> {
        let (mut stream, mut output) = (model.stream(20e6, seed).unwrap(), Vec::new());
        input
            .chunks(chunk)
            .for_each(|chunk| stream.process(chunk, &mut output));
        stream.finish(&mut output);
        output
    }

    proptest! {
        #![proptest_config(softmesh_testkit::cases(24))]
        #[test]
        fn any_chunking_gives_the_same_samples(chunk in 1..700usize, fades: bool, seed: u64) {
            let model = ChannelModel {
                clock_offset_ppm: if fades { 900.0 } else { -900.0 },
                taps: vec![Sample::ONE, Sample::I * 0.3],
                delay_spread_ns: 50.0,
                doppler_hz: if fades { 700.0 } else { 0.0 },
                vehicular: Some(Vehicular::UrbanLos),
                spurs: vec![Spur::new(1e6, 0.1)],
                bluetooth: Some(Bluetooth::new(0.1, fades.then_some(-2e6))),
                impulses: Some(Impulses::new(4.0, 1e5)),
                gain_steps: Some(GainSteps::new(-6.0, 1e5)),
                cfo_hz: 123e3,
                phase_noise_hz: 100.0,
                noise_power: 0.01,
                filter_hz: Some(15e6),
                iq_gain_db: 0.5,
                iq_phase_degrees: 2.0,
                dc: Sample::new(0.1, 0.0),
                clip_level: Some(3.0),
                quantiser_bits: fades.then_some(24),
            };
            let input = noise(2500, 1);
            let whole = run(&model, &input, input.len(), seed);
            prop_assert_eq!(&run(&model, &input, chunk, seed), &whole);
            prop_assert_ne!(&run(&model, &input, chunk, seed ^ 1), &whole);
        }
    }

    #[test]
    fn output_lines_up_with_input() {
        let input = tone(0.11, 500);
        let mut model = ChannelModel::default();
        assert_eq!(run(&model, &input, 7, 0), input);
        (model.filter_hz, model.clock_offset_ppm) = (Some(15e6), 1e-3);
        let output = run(&model, &input, 7, 0);
        assert_eq!(output.len(), input.len());
        assert!(error_db(&output[20..480], &input[20..]) < -50.0);
    }

    #[test]
    fn multipath_changes_only_when_it_is_redrawn() {
        let model = ChannelModel {
            delay_spread_ns: 50.0,
            ..ChannelModel::default()
        };
        let (mut stream, mut output) = (model.stream(20e6, 1).unwrap(), Vec::new());
        stream.process(&[Sample::ONE; 40], &mut output);
        stream.redraw_multipath();
        stream.process(&[Sample::ONE; 20], &mut output);
        assert_eq!(output[19], output[39]);
        assert_ne!(output[39], output[59]);
    }

    #[test]
    fn a_parameter_out_of_range_is_named() {
        let model = ChannelModel {
            doppler_hz: f64::NAN,
            ..ChannelModel::default()
        };
        let message = model.stream(20e6, 0).err().unwrap().to_string();
        assert_eq!(
            message,
            "the Doppler frequency in Hz must be from 0 to 10000, not NaN"
        );
    }
}
