//! The streaming receiver.
//!
//! ```text
//! spur canceller -> history -> detector, long search -> synchronizer -> channel estimate
//!                      |          |                                          |
//!                      |     carrier sense                                   v
//!                      +-> downconverter -> pilots -> equalizer -> demapper -> payload
//!                      |                                                        | wrong FCS
//!                      +--------------------------------------------------> second effort
//! ```
//!
//! The detector never pauses. Spurs apart, a frame is decoded from its own samples alone.

mod blanker;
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
mod interference;
mod linear;
mod long_search;
mod payload;
mod phase_tracker;
mod pilots;
mod second_effort;
mod spurs;
mod stages;
mod synchronizer;
mod watch;

pub use constellation::Constellation;
pub use event::{CarrierSense, LossCause, RxEvent, RxFrame};

use std::time::Instant;

use crate::simd::{InstructionSet, LANES, Simd, dispatch};
use crate::{Bandwidth, MAX_PSDU_LEN, Rate, Sample};
use stages::{MAX_HEADER_DELAY, Stages};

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
    pub const HISTORY: u64 =
        Rate::Mbps6.ppdu_samples(MAX_PSDU_LEN) as u64 + 2048 + spurs::MEMORY as u64;

    /// A receiver at position zero.
    pub fn new(config: ReceiverConfig) -> Self {
        Self {
            simd: Simd::new(config.instruction_set),
            partial: [Sample::ZERO; LANES],
            partial_len: 0,
            stages: Box::new(Stages::new(config)),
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
        self.stages.spurs.forget(self.position() as i64);
    }

    /// Limits the second effort that is made for a frame whose FCS is wrong: no step of it starts
    /// after `deadline`. Without one, as at first, the events depend on the samples alone.
    pub fn set_deadline(&mut self, deadline: Option<Instant>) {
        self.stages.decoder.deadline = deadline;
    }

    /// How many samples have been pushed or skipped.
    pub fn position(&self) -> u64 {
        self.stages.now as u64 + self.partial_len as u64
    }

    /// Every frame that starts before this position has been reported as `Frame` or `Lost`.
    pub fn pending_from(&self) -> u64 {
        let undetected = self.position().saturating_sub(MAX_HEADER_DELAY as u64);
        let in_progress = self.stages.decoder.in_progress();
        in_progress.map_or(undetected, |start| undetected.min(start.max(0) as u64))
    }

    fn process(&mut self, blocks: &[[Sample; LANES]], on_event: &mut dyn FnMut(RxEvent<'_>)) {
        dispatch!(self.simd, |isa| self.stages.process(isa, blocks, on_event));
    }

    fn restart_at(&mut self, position: u64, on_event: &mut dyn FnMut(RxEvent<'_>)) {
        let end = self.position() as i64;
        self.partial[self.partial_len..].fill(Sample::ZERO);
        let partial = self.partial;
        dispatch!(self.simd, |isa| self.stages.drain(
            isa,
            &partial,
            end..position as i64,
            on_event
        ));
        self.partial = [Sample::ZERO; LANES];
        self.partial_len = position as usize % LANES;
    }
}
