//! The way from the transmitter to the recording: level, rate, place in the band, channel models.

use anyhow::Result;
use softmesh_captures::plan::Plan;
use softmesh_phy::Sample;
use softmesh_phy::impairment::{ChannelModel, ChannelStream};
use softmesh_phy::resample::{Mixer, Resampler};

use super::impairments::ImpairmentArgs;
use crate::UsageError;
use crate::recording::RecordingOutput;

/// Samples that go through the stages together: they stay in the cache, and make a large write.
const BLOCK_SAMPLES: usize = 32 << 10;

pub(super) struct Air {
    /// Samples at the channel's rate that have not gone on yet, and how many have.
    waiting: Vec<Sample>,
    sent: u64,
    /// Samples of the recording for each of the channel.
    ratio: f64,
    stages: Stages,
    redraws_multipath: bool,
}

struct Stages {
    gain: f32,
    resampler: Option<Resampler>,
    resampled: Vec<Sample>,
    /// The mixer, and how many samples it has had.
    mixer: Option<(Mixer, u64)>,
    channel: Option<ChannelStream>,
    impaired: Vec<Sample>,
}

impl Air {
    pub(super) fn new(plan: &Plan, impairments: &ImpairmentArgs) -> Result<Self> {
        let (rate_hz, width_hz) = (plan.sample_rate_hz, plan.clock_hz);
        let usage = |error: &dyn std::error::Error| UsageError(error.to_string());
        let model = impairments.model(&plan.tuning());
        let resampler = (rate_hz != width_hz).then(|| Resampler::new(width_hz, rate_hz));
        let channel =
            (model != ChannelModel::default()).then(|| model.stream(rate_hz, impairments.seed));
        let offset_hz = plan.offset_hz(0, 0);
        Ok(Self {
            waiting: Vec::new(),
            sent: 0,
            ratio: rate_hz / width_hz / (1.0 + model.clock_offset_ppm * 1e-6),
            redraws_multipath: model.delay_spread_ns > 0.0,
            stages: Stages {
                gain: impairments.gain(),
                resampler: resampler.transpose().map_err(|error| usage(&error))?,
                resampled: Vec::new(),
                mixer: (offset_hz != 0.0).then(|| (Mixer::new(offset_hz / rate_hz), 0)),
                channel: channel.transpose().map_err(|error| usage(&error))?,
                impaired: Vec::new(),
            },
        })
    }

    /// How many of the channel's samples there are so far.
    pub(super) fn position(&self) -> u64 {
        self.sent + self.waiting.len() as u64
    }

    /// Where a sample of the channel comes to lie in the recording.
    pub(super) fn recording_sample(&self, position: u64) -> u64 {
        (position as f64 * self.ratio).round() as u64
    }

    pub(super) fn silence(&mut self, mut samples: u64, output: &mut RecordingOutput) -> Result<()> {
        while samples > 0 {
            let count = samples.min(BLOCK_SAMPLES as u64);
            self.waiting
                .resize(self.waiting.len() + count as usize, Sample::ZERO);
            samples -= count;
            self.send_from(BLOCK_SAMPLES, output)?;
        }
        Ok(())
    }

    /// The buffer to which the next frame's samples are to be appended.
    pub(super) fn begin_frame(&mut self, output: &mut RecordingOutput) -> Result<&mut Vec<Sample>> {
        self.send_from(
            if self.redraws_multipath {
                0
            } else {
                BLOCK_SAMPLES
            },
            output,
        )?;
        if let Some(channel) = &mut self.stages.channel {
            channel.redraw_multipath();
        }
        Ok(&mut self.waiting)
    }

    /// Sends on all that the stages hold back.
    pub(super) fn finish(mut self, output: &mut RecordingOutput) -> Result<()> {
        self.send_from(0, output)?;
        let mut rest = Vec::new();
        if let Some(mut resampler) = self.stages.resampler.take() {
            resampler.finish(&mut rest);
            self.stages.after_resampling(&mut rest, output)?;
            rest.clear();
        }
        if let Some(channel) = self.stages.channel {
            channel.finish(&mut rest);
        }
        output.write(&rest)
    }

    /// Sends the waiting samples on, if they are `least` or more.
    fn send_from(&mut self, least: usize, output: &mut RecordingOutput) -> Result<()> {
        if self.waiting.len() < least {
            return Ok(());
        }
        // Resampling makes more of them, and these too must stay few.
        let piece = (2.0 * BLOCK_SAMPLES as f64 / self.ratio) as usize;
        for samples in self.waiting.chunks_mut(piece) {
            self.stages.run(samples, output)?;
        }
        self.sent += self.waiting.len() as u64;
        self.waiting.clear();
        Ok(())
    }
}

impl Stages {
    fn run(&mut self, samples: &mut [Sample], output: &mut RecordingOutput) -> Result<()> {
        if self.gain != 1.0 {
            samples.iter_mut().for_each(|sample| *sample *= self.gain);
        }
        let Some(resampler) = &mut self.resampler else {
            return self.after_resampling(samples, output);
        };
        let mut resampled = std::mem::take(&mut self.resampled);
        resampled.clear();
        resampler.push(samples, &mut resampled);
        self.after_resampling(&mut resampled, output)?;
        self.resampled = resampled;
        Ok(())
    }

    fn after_resampling(
        &mut self,
        samples: &mut [Sample],
        output: &mut RecordingOutput,
    ) -> Result<()> {
        if let Some((mixer, position)) = &mut self.mixer {
            mixer.apply(*position, samples);
            *position += samples.len() as u64;
        }
        let Some(channel) = &mut self.channel else {
            return output.write(samples);
        };
        self.impaired.clear();
        channel.process(samples, &mut self.impaired);
        output.write(&self.impaired)
    }
}

/// Makes the frame of 20 MHz that starts at `first` one in the lower half of 40 MHz.
pub(super) fn move_to_lower_half(samples: &mut Vec<Sample>, first: usize) -> Result<()> {
    let (frame, mut resampler) = (samples.split_off(first), Resampler::new(1.0, 2.0)?);
    resampler.push(&frame, samples);
    resampler.finish(samples);
    Mixer::new(-0.25).apply(0, &mut samples[first..]);
    Ok(())
}
