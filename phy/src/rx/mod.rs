//! The streaming receiver.
//!
//! ```text
//! history -> detector -> synchronizer -> delay profile -> channel estimate
//!    |          |                                               |
//!    |     carrier sense                                        v
//!    +-----> downconverter -> pilots -> equalizer -> demapper -> Viterbi -> descrambler
//! ```
//!
//! The detector never pauses, and a frame is decoded from its own samples alone.

mod carrier_sense;
mod channel_estimate;
mod clock_tracker;
mod constellation;
mod decoder;
mod delay_profile;
mod demapper;
mod demodulator;
mod detector;
mod downconverter;
mod equalizer;
mod event;
mod history;
mod phase_tracker;
mod pilots;
mod synchronizer;

pub use constellation::Constellation;
pub use event::{CarrierSense, LossCause, RxEvent, RxFrame};

use crate::rate::HEADER_SAMPLES;
use crate::simd::{InstructionSet, Isa, LANES, Simd, dispatch, outlined};
use crate::{Bandwidth, MAX_PSDU_LEN, Rate, Sample};
use carrier_sense::ClearChannel;
use decoder::Decoder;
use detector::{BLOCK, Detector, PEAK_DELAY, Peak};
use history::History;
use synchronizer::{LONG_SYMBOL_OFFSET, Training, synchronize};

/// No frame's header is reported later than this after its start.
const MAX_HEADER_DELAY: u64 = 544;

/// A frame that lacks no more than this at its end is still decoded.
const TOLERATED_CUT: i64 = 8;

/// Positions stop here, after 7,000 years at 20 MS/s.
const MAX_POSITION: u64 = 1 << 62;

/// How a [`Receiver`] is set up.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct ReceiverConfig {
    /// The channel width, which is also the sample rate. It scales the reported carrier offset.
    pub bandwidth: Bandwidth,
    /// Any signal above this power makes the medium busy. It has no bearing on decoding.
    pub energy_threshold_dbfs: f32,
    /// Nothing beyond this is used.
    pub instruction_set: InstructionSet,
}

impl Default for ReceiverConfig {
    fn default() -> Self {
        Self {
            bandwidth: Bandwidth::Mhz20,
            energy_threshold_dbfs: -30.0,
            instruction_set: InstructionSet::best(),
        }
    }
}

/// Turns a stream of samples into frames and carrier sense.
///
/// Any split of the stream into chunks gives the same events. Samples may have any level and DC
/// offset; those that are not finite count as zero. Once warm, the receiver allocates nothing.
#[derive(Clone, Debug)]
pub struct Receiver {
    simd: Simd,
    /// Samples that do not yet fill a block.
    partial: [Sample; LANES],
    partial_len: usize,
    stages: Box<Stages>,
}

impl Receiver {
    /// How far back the receiver's memory reaches. A receiver that joins a stream with
    /// [`Self::skip`] reports the frames that start this much later exactly as one that heard all.
    pub const HISTORY: u64 = Rate::Mbps6.ppdu_samples(MAX_PSDU_LEN) as u64 + 2048;

    /// A receiver at position zero.
    pub fn new(config: ReceiverConfig) -> Self {
        Self {
            simd: Simd::new(config.instruction_set),
            partial: [Sample::ZERO; LANES],
            partial_len: 0,
            stages: Box::new(Stages {
                now: 0,
                history: History::SILENT,
                detector: Detector::default(),
                clear_channel: ClearChannel::new(config.energy_threshold_dbfs),
                decoder: Decoder::new(config.bandwidth),
                dominant: None,
            }),
        }
    }

    /// Changes [`ReceiverConfig::energy_threshold_dbfs`] from the next samples on.
    pub fn set_energy_threshold(&mut self, dbfs: f32) {
        self.stages.clear_channel.set_threshold(dbfs);
    }

    /// Takes in the next samples.
    pub fn push(&mut self, mut samples: &[Sample], on_event: &mut dyn FnMut(RxEvent<'_>)) {
        if self.partial_len > 0 {
            let head;
            (head, samples) = samples.split_at(samples.len().min(LANES - self.partial_len));
            self.partial[self.partial_len..][..head.len()].copy_from_slice(head);
            self.partial_len += head.len();
            if self.partial_len < LANES {
                return;
            }
            self.process(&[self.partial], on_event);
        }
        let (blocks, rest) = samples.as_chunks();
        self.process(blocks, on_event);
        self.partial[..rest.len()].copy_from_slice(rest);
        self.partial_len = rest.len();
    }

    /// Passes over samples that were not heard. What was in progress ends as with [`Self::finish`].
    pub fn skip(&mut self, samples: u64, on_event: &mut dyn FnMut(RxEvent<'_>)) {
        if samples > 0 {
            self.restart_at(
                self.position().saturating_add(samples).min(MAX_POSITION),
                on_event,
            );
        }
    }

    /// Ends the stream: reports what is still pending, and the medium as idle.
    pub fn finish(&mut self, on_event: &mut dyn FnMut(RxEvent<'_>)) {
        self.restart_at(self.position(), on_event);
    }

    /// How many samples have been pushed or skipped.
    pub fn position(&self) -> u64 {
        self.stages.now as u64 + self.partial_len as u64
    }

    /// Every frame that starts before this position has been reported as `Frame` or `Lost`.
    pub fn pending_from(&self) -> u64 {
        let undetected = self.position().saturating_sub(MAX_HEADER_DELAY);
        let in_progress = self.stages.decoder.in_progress();
        in_progress.map_or(undetected, |start| undetected.min(start.max(0) as u64))
    }

    fn process(&mut self, blocks: &[[Sample; LANES]], on_event: &mut dyn FnMut(RxEvent<'_>)) {
        dispatch!(self.simd, |isa| {
            for group in blocks.chunks(LANES) {
                self.stages.process(isa, group, on_event);
            }
        });
    }

    fn restart_at(&mut self, position: u64, on_event: &mut dyn FnMut(RxEvent<'_>)) {
        let end = self.position() as i64;
        self.partial[self.partial_len..].fill(Sample::ZERO);
        let partial = self.partial;
        dispatch!(self.simd, |isa| self
            .stages
            .drain(isa, &partial, end, on_event));
        self.partial = [Sample::ZERO; LANES];
        self.partial_len = position as usize % LANES;
        self.stages.now = (position - self.partial_len as u64) as i64;
    }
}

/// The latest frame that stood clear of everything else on the air. Such a frame is never
/// shadowed, so which one it is does not depend on those before it.
#[derive(Clone, Copy, Debug)]
struct Dominant {
    end: i64,
    power: f32,
    noise: f32,
}

impl Dominant {
    /// Whether the preamble at `start` lies under this frame, and so must not cost it. It does if
    /// this frame still shows as noise in it, and it has not doubled the power.
    fn shadows(self, start: i64, training: &Training) -> bool {
        let on_air = start < self.end && training.noise > 0.4 * (self.power + self.noise);
        on_air && training.power < 2.0 * self.power
    }
}

#[derive(Clone, Debug)]
struct Stages {
    /// The end of the last whole block.
    now: i64,
    history: History,
    detector: Detector,
    clear_channel: ClearChannel,
    decoder: Decoder,
    dominant: Option<Dominant>,
}

impl Stages {
    /// Takes in up to sixteen blocks.
    #[inline(always)]
    fn process<I: Isa>(
        &mut self,
        isa: I,
        blocks: &[[Sample; LANES]],
        on_event: &mut dyn FnMut(RxEvent<'_>),
    ) {
        for (i, block) in blocks.iter().enumerate() {
            self.history.store(isa, self.now + BLOCK * i as i64, block);
        }
        let count = blocks.len();
        let scan = self.detector.scan(isa, &self.history, self.now, count);
        if self.detector.is_quiet(&scan) && self.clear_channel.is_steady(isa, &scan.powers, count) {
            self.now += BLOCK * count as i64;
            self.decoder.advance(isa, &self.history, self.now, on_event);
            return self.report_carrier(on_event);
        }
        for lane in 0..count {
            self.now += BLOCK;
            self.decoder.advance(isa, &self.history, self.now, on_event);
            let peak = self
                .detector
                .advance(isa, &self.history, &scan, lane, self.now);
            if self.clear_channel.is_held(self.now) {
                self.detector.release();
            }
            self.clear_channel.observe(
                self.now,
                scan.powers[lane],
                self.detector.senses_preamble(),
            );
            if let Some(peak) = peak {
                self.acquire(isa, peak, self.now, on_event);
            }
            self.report_carrier(on_event);
        }
    }

    /// Turns to the frame at `peak`, if there is one whose header lies before `heard`.
    #[inline(always)]
    fn acquire<I: Isa>(
        &mut self,
        isa: I,
        peak: Peak,
        heard: i64,
        on_event: &mut dyn FnMut(RxEvent<'_>),
    ) {
        outlined!(isa, {
            let Some(training) = synchronize(isa, &self.history, peak) else {
                return;
            };
            let start = training.anchor + training.profile.first_strong - LONG_SYMBOL_OFFSET;
            let shadowed = !training.dominates()
                && self
                    .dominant
                    .is_some_and(|frame| frame.shadows(start, &training));
            if shadowed || start + HEADER_SAMPLES as i64 > heard + TOLERATED_CUT {
                return;
            }
            let end = self
                .decoder
                .begin(isa, &self.history, &training, start, on_event);
            if training.dominates() {
                self.dominant = end.map(|end| Dominant {
                    end,
                    power: training.power,
                    noise: training.noise,
                });
            }
            if let Some(end) = end {
                self.detector.release();
                self.clear_channel.hold_until(end);
                self.decoder.advance(isa, &self.history, heard, on_event);
            }
        });
    }

    #[inline(always)]
    fn report_carrier(&mut self, on_event: &mut dyn FnMut(RxEvent<'_>)) {
        if let Some(change) = self
            .clear_channel
            .poll(self.now, self.decoder.in_progress().is_some())
        {
            on_event(change);
        }
    }

    /// Finishes what the samples before `end` allow, and forgets them. `partial` holds the last.
    #[inline(always)]
    fn drain<I: Isa>(
        &mut self,
        isa: I,
        partial: &[Sample; LANES],
        end: i64,
        on_event: &mut dyn FnMut(RxEvent<'_>),
    ) {
        let mut block = partial;
        for _ in 0..PEAK_DELAY {
            self.history.store(isa, self.now, block);
            block = &[Sample::ZERO; LANES];
            self.now += BLOCK;
            if let Some(peak) = self.detector.coast(self.now) {
                self.acquire(isa, peak, end, on_event);
            }
        }
        self.decoder
            .advance(isa, &self.history, end + TOLERATED_CUT, on_event);
        self.decoder.abandon(end, LossCause::Truncated, on_event);
        if let Some(change) = self.clear_channel.stop(end) {
            on_event(change);
        }
        (self.history, self.detector, self.dominant) = (History::SILENT, Detector::default(), None);
    }
}
