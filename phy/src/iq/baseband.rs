//! One channel of a recording, at the rate that the receiver wants.

use std::sync::Arc;

use super::{Error, Recording};
use crate::resample::{DcRemover, Mixer, RatioError, Resampler};
use crate::{Bandwidth, Sample};

/// Samples that are read at a time: few enough to stay in the cache on their way to the receiver.
const BLOCK_SAMPLES: usize = 16 << 10;
/// Half of the channel's width that its 52 subcarriers take, as a share of that width.
const OCCUPIED_HALF: f64 = 26.5 / 64.0;

/// Where a channel lies in a recording.
#[derive(Clone, Debug, PartialEq)]
pub struct Tuning {
    /// The recording's samples a second.
    pub sample_rate_hz: f64,
    /// The channel's width.
    pub bandwidth: Bandwidth,
    /// How far the channel lies above the centre of each capture; the last value stands for the
    /// remaining captures too. A capture that does not reach the channel is read as silence.
    pub offsets_hz: Arc<[f64]>,
}

/// Why a channel cannot be taken from a recording.
#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum TuningError {
    /// The recording is narrower than the channel.
    #[error("{} MS/s is too few for a {} MHz channel", .0 / 1e6, .1.mhz())]
    TooNarrow(f64, Bandwidth),
    /// The channel lies beyond the edge of the recording.
    #[error(
        "a channel {} MHz from the centre does not fit: at this sample rate, {:.2} MHz is the most",
        .offset_hz / 1e6, .limit_hz / 1e6
    )]
    OutOfBand {
        /// Where the channel lies.
        offset_hz: f64,
        /// How far from the centre it could lie.
        limit_hz: f64,
    },
    /// The sample rate is beyond the resampler.
    #[error(transparent)]
    Ratio(#[from] RatioError),
}

impl Tuning {
    /// Checks that the channel lies within the recording, in one capture at least.
    pub fn check(&self) -> Result<(), TuningError> {
        // A radio may report its true rate, a few parts in a million below the nominal one.
        if self.sample_rate_hz < self.bandwidth.sample_rate_hz() * 0.999 {
            return Err(TuningError::TooNarrow(self.sample_rate_hz, self.bandwidth));
        }
        let limit_hz = self.limit_hz();
        match self.offsets_hz.first() {
            Some(&offset_hz) if self.offsets_hz.iter().all(|hz| hz.abs() > limit_hz) => {
                Err(TuningError::OutOfBand {
                    offset_hz,
                    limit_hz,
                })
            }
            _ => Ok(()),
        }
    }

    /// The offset in the capture with this index.
    pub fn offset_hz(&self, capture: usize) -> f64 {
        (self.offsets_hz.get(capture).or(self.offsets_hz.last())).map_or(0.0, |&hz| hz)
    }

    /// The sample of the recording that is nearest to a sample of the channel.
    pub fn recording_sample(&self, channel_sample: u64) -> u64 {
        let ratio = self.sample_rate_hz / self.bandwidth.sample_rate_hz();
        (channel_sample as f64 * ratio).round() as u64
    }

    fn limit_hz(&self) -> f64 {
        self.sample_rate_hz / 2.0 - OCCUPIED_HALF * self.bandwidth.sample_rate_hz()
    }
}

/// The samples of one channel, shifted to the centre and resampled to the channel's width. Each
/// depends only on its position, not on where reading began or how the input was split.
pub struct Baseband {
    recording: Recording,
    tuning: Tuning,
    dc_remover: Option<DcRemover>,
    mixer: Option<Mixer>,
    resampler: Option<Resampler>,
    block: Vec<Sample>,
    /// The part of `block` that was read but waits for the rest of the DC remover's block.
    waiting: std::ops::Range<usize>,
    resampled: Vec<Sample>,
    /// The position of the next sample that is made, and of the first that is wanted.
    position: u64,
    first_wanted: u64,
    ended: bool,
}

impl Baseband {
    /// The channel that `tuning` picks from an unread `recording`.
    pub fn new(recording: Recording, tuning: Tuning) -> Result<Self, TuningError> {
        tuning.check()?;
        let (rate_hz, width_hz) = (tuning.sample_rate_hz, tuning.bandwidth.sample_rate_hz());
        let offsets = || tuning.offsets_hz.iter().map(|hz| hz.abs());
        // Off the centre, the radio's DC offset is a tone that the receiver cannot tell from data.
        let has_dc_within = offsets().any(|hz| hz > 0.0 && hz < 0.6 * width_hz);
        Ok(Self {
            recording,
            dc_remover: has_dc_within.then(DcRemover::default),
            mixer: offsets().any(|hz| hz > 0.0).then(|| Mixer::new(0.0)),
            resampler: (rate_hz != width_hz)
                .then(|| Resampler::new(rate_hz, width_hz))
                .transpose()?,
            tuning,
            block: vec![Sample::ZERO; BLOCK_SAMPLES],
            waiting: 0..0,
            resampled: Vec::new(),
            position: 0,
            first_wanted: 0,
            ended: false,
        })
    }

    /// The recording that is being read.
    pub fn recording(&self) -> &Recording {
        &self.recording
    }

    /// Gives the recording back.
    pub fn into_recording(self) -> Recording {
        self.recording
    }

    /// Where the channel lies.
    pub fn tuning(&self) -> &Tuning {
        &self.tuning
    }

    /// About how many samples the channel has, if the recording's length is known.
    pub fn known_len(&self) -> Option<u64> {
        let ratio = self.tuning.bandwidth.sample_rate_hz() / self.tuning.sample_rate_hz;
        Some((self.recording.known_len()? as f64 * ratio).ceil() as u64)
    }

    /// A second reader that begins at the channel's sample `position`, if the recording's length
    /// is known.
    pub fn fork(&self, position: u64) -> Option<Self> {
        let mut resampler = self.resampler.clone();
        let mut start = (resampler.as_mut()).map_or(position, |resampler| resampler.seek(position));
        if self.dc_remover.is_some() {
            start = DcRemover::lead_in(start);
        }
        if let Some(resampler) = &mut resampler {
            resampler.feed_from(start);
        }
        Some(Self {
            recording: self.recording.fork(start)?,
            tuning: self.tuning.clone(),
            dc_remover: self.dc_remover.as_ref().map(|_| DcRemover::default()),
            mixer: self.mixer.clone(),
            position: if resampler.is_some() { position } else { start },
            resampler,
            block: vec![Sample::ZERO; BLOCK_SAMPLES],
            waiting: 0..0,
            resampled: Vec::new(),
            first_wanted: position,
            ended: false,
        })
    }

    /// The next samples, which may be none for now, or `None` at the end.
    pub fn read(&mut self) -> Result<Option<&[Sample]>, Error> {
        if self.ended {
            return Ok(None);
        }
        let start = self.recording.position() - self.waiting.len() as u64;
        let count = self.read_block()?;
        self.shift(start, count);
        let samples = match &mut self.resampler {
            None => &self.block[..count],
            Some(resampler) => {
                self.resampled.clear();
                resampler.push(&self.block[..count], &mut self.resampled);
                if self.ended {
                    resampler.finish(&mut self.resampled);
                }
                &self.resampled
            }
        };
        let unwanted = self.first_wanted.saturating_sub(self.position);
        self.position += samples.len() as u64;
        Ok(Some(
            &samples[unwanted.min(samples.len() as u64) as usize..],
        ))
    }

    /// Fills the start of `block`, and returns how many samples are ready there.
    fn read_block(&mut self) -> Result<usize, Error> {
        let waiting = self.waiting.len();
        self.block.copy_within(self.waiting.clone(), 0);
        let read = self.recording.read(&mut self.block[waiting..])?;
        self.ended = read == 0;
        let filled = waiting + read;
        let Some(dc_remover) = &mut self.dc_remover else {
            return Ok(filled);
        };
        let ready = if self.ended {
            filled
        } else {
            filled - filled % DcRemover::BLOCK
        };
        self.waiting = ready..filled;
        dc_remover.apply(&mut self.block[..ready]);
        Ok(ready)
    }

    /// Moves the channel to the centre, in the first `count` samples of `block`.
    fn shift(&mut self, mut position: u64, count: usize) {
        let Some(mixer) = &mut self.mixer else {
            return;
        };
        let info = self.recording.info();
        let mut rest = &mut self.block[..count];
        while !rest.is_empty() {
            let capture = info.capture_at(position);
            let end = info
                .captures
                .get(capture + 1)
                .map_or(u64::MAX, |next| next.start);
            let (part, after) = rest.split_at_mut((end - position).min(rest.len() as u64) as usize);
            let offset_hz = self.tuning.offset_hz(capture);
            if offset_hz.abs() > self.tuning.limit_hz() {
                part.fill(Sample::ZERO);
            } else {
                mixer.retune(-offset_hz / self.tuning.sample_rate_hz);
                mixer.apply(position, part);
            }
            position += part.len() as u64;
            rest = after;
        }
    }
}
