//! The streaming receiver.
//!
//! ```text
//! antennas -> detector, long search -> synchronizer -> channel estimate
//!    |  |          |                                          |
//!    |  |     carrier sense                                   v
//!    |  +-> downconverter -> pilots -> equalizer -> demapper -> payload -> second effort
//!    |                                     | SIGNAL says 6 Mb/s
//!    +-> dsss                           headers -> ht
//! ```
//!
//! The detector never pauses. Spurs apart, a frame is decoded from its own samples alone.

mod antennas;
mod blanker;
mod carrier_sense;
mod channel_estimate;
mod clock_tracker;
mod combiner;
mod constellation;
mod decoder;
mod delay_profile;
mod demapper;
mod demodulator;
mod detector;
mod downconverter;
mod dsss;
mod equalizer;
mod event;
mod halves;
mod headers;
mod history;
mod ht;
mod interference;
mod linear;
mod long_search;
mod measurements;
mod payload;
mod phase_tracker;
mod pilots;
mod second_effort;
mod spurs;
mod stages;
mod synchronizer;
mod watch;

pub use constellation::Constellation;
pub use event::{CarrierSense, CsiMatrix, RxEvent, RxFrame};

use std::time::Instant;

use crate::simd::{InstructionSet, LANES, Simd, dispatch, vectorized};
use crate::{Bandwidth, Sample};
use combiner::MAX_BRANCHES;
use stages::{MAX_HEADER_DELAY, Stages};

/// Positions stop here, after 7,000 years at 20 MS/s.
const MAX_POSITION: u64 = 1 << 62;

/// How a [`Receiver`] is set up.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct ReceiverConfig {
    /// The channel width, which is also the sample rate. It scales the reported carrier offset.
    /// At 40 MHz, frames of 20 MHz in either half are received too, one at a time.
    pub bandwidth: Bandwidth,
    /// Any signal above this power makes the medium busy. It has no bearing on decoding.
    pub energy_threshold_dbfs: f32,
    /// Nothing beyond this is used.
    pub instruction_set: InstructionSet,
    /// 1, or 2 for [`Receiver::push_pair`].
    pub antennas: usize,
    /// Whether frames of 802.11b are looked for. A station at 5 GHz can save the time.
    pub hears_dsss: bool,
}

impl Default for ReceiverConfig {
    fn default() -> Self {
        Self {
            bandwidth: Bandwidth::Mhz20,
            energy_threshold_dbfs: -30.0,
            instruction_set: InstructionSet::best(),
            antennas: 1,
            hears_dsss: true,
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
    /// The samples of an antenna for each one of the stages: 2 at 40 MHz, else 1.
    factor: usize,
    /// Each antenna's samples that do not yet fill a block.
    partial: [[Sample; 2 * LANES]; 2],
    partial_len: usize,
    stages: Box<Stages>,
}

impl Receiver {
    /// How far back the receiver's memory reaches. A receiver that joins a stream with
    /// [`Self::skip`] reports the frames that start this much later exactly as one that heard all.
    /// At 40 MHz it is twice as many samples.
    pub const HISTORY: u64 =
        decoder::MAX_FRAME_SAMPLES as u64 + 2 * MAX_HEADER_DELAY as u64 + spurs::MEMORY as u64;

    /// A receiver at position zero.
    pub fn new(config: ReceiverConfig) -> Self {
        Self {
            simd: Simd::new(config.instruction_set),
            factor: config.bandwidth.halves(),
            partial: Default::default(),
            partial_len: 0,
            stages: Box::new(Stages::new(config)),
        }
    }

    /// Changes [`ReceiverConfig::energy_threshold_dbfs`] from the next samples on.
    pub fn set_energy_threshold(&mut self, dbfs: f32) {
        self.stages.clear_channel.set_threshold(dbfs);
    }

    /// Takes in the next samples. A second antenna is taken to hear the same.
    pub fn push(&mut self, samples: &[Sample], on_event: &mut dyn FnMut(RxEvent<'_>)) {
        self.push_pair([samples; 2], on_event);
    }

    /// Takes in the next samples of two antennas that share their oscillator and their clock, as far
    /// as both go. A receiver for one antenna reads the first.
    pub fn push_pair(&mut self, antennas: [&[Sample]; 2], on_event: &mut dyn FnMut(RxEvent<'_>)) {
        let (block, count) = (
            self.factor * LANES,
            antennas[0].len().min(antennas[1].len()),
        );
        let head = if self.partial_len > 0 {
            count.min(block - self.partial_len)
        } else {
            0
        };
        self.hold(antennas.map(|it| &it[..head]));
        if self.partial_len == block {
            let [first, second] = std::mem::take(&mut self.partial);
            self.partial_len = 0;
            self.process([&first[..block], &second[..block]], on_event);
        }
        let whole = count - (count - head) % block;
        self.process(antennas.map(|it| &it[head..whole]), on_event);
        self.hold(antennas.map(|it| &it[whole..count]));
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
        self.stages
            .antennas
            .forget((self.position() / self.factor as u64) as i64);
    }

    /// Limits the second effort that is made for a frame whose FCS is wrong: no step of it starts
    /// after `deadline`. Without one, as at first, the events depend on the samples alone.
    pub fn set_deadline(&mut self, deadline: Option<Instant>) {
        self.stages.decoder.deadline = deadline;
    }

    /// How many samples have been pushed or skipped.
    pub fn position(&self) -> u64 {
        self.stages.now as u64 * self.factor as u64 + self.partial_len as u64
    }

    /// Every frame that starts before this position has been reported as `Frame` or `Lost`.
    pub fn pending_from(&self) -> u64 {
        let undetected =
            self.stages.now + (self.partial_len / self.factor) as i64 - MAX_HEADER_DELAY;
        let earliest = self
            .stages
            .decoder
            .in_progress()
            .map_or(undetected, |start| undetected.min(start));
        outward(earliest.max(0) as u64, self.factor)
    }

    fn hold(&mut self, antennas: [&[Sample]; 2]) {
        for (partial, samples) in self.partial.iter_mut().zip(antennas) {
            partial[self.partial_len..][..samples.len()].copy_from_slice(samples);
        }
        self.partial_len += antennas[0].len();
    }

    /// `antennas` have whole blocks.
    fn process(&mut self, antennas: [&[Sample]; 2], on_event: &mut dyn FnMut(RxEvent<'_>)) {
        if self.factor == 1 {
            return self.run(&antennas.map(|it| it.as_chunks().0), on_event);
        }
        let mut phases = [[[Sample::ZERO; LANES]; LANES]; MAX_BRANCHES];
        for first in (0..antennas[0].len()).step_by(2 * LANES * LANES) {
            let count = (antennas[0].len() - first).min(2 * LANES * LANES);
            let heard = &antennas[..self.stages.antennas.count()];
            for ([even, odd], samples) in phases.as_chunks_mut().0.iter_mut().zip(heard) {
                deal(
                    &samples[first..][..count],
                    even.as_flattened_mut(),
                    odd.as_flattened_mut(),
                );
            }
            let inputs = phases.each_ref().map(|it| &it[..count / (2 * LANES)]);
            self.run(&inputs, &mut |event| {
                on_event(event.moved(|at| outward(at, 2)))
            });
        }
    }

    fn run(&mut self, inputs: &[&[[Sample; LANES]]], on_event: &mut dyn FnMut(RxEvent<'_>)) {
        dispatch!(self.simd, |isa| self.stages.process(isa, inputs, on_event));
    }

    fn restart_at(&mut self, position: u64, on_event: &mut dyn FnMut(RxEvent<'_>)) {
        let (factor, mut partial) = (self.factor, [[Sample::ZERO; LANES]; MAX_BRANCHES]);
        let gap = (self.position() / factor as u64) as i64..(position / factor as u64) as i64;
        for (antenna, samples) in std::mem::take(&mut self.partial).iter().enumerate() {
            match &mut partial[factor * antenna..][..factor] {
                [even, odd] => deal(samples, even, odd),
                all => all[0].copy_from_slice(&samples[..LANES]),
            }
        }
        let on_event = &mut |event: RxEvent<'_>| on_event(event.moved(|at| outward(at, factor)));
        dispatch!(self.simd, |isa| self
            .stages
            .drain(isa, &partial, gap, on_event));
        self.partial_len = position as usize % (factor * LANES);
    }
}

/// The antenna's sample for a position of the stages.
fn outward(position: u64, factor: usize) -> u64 {
    match factor {
        1 => position,
        _ => 2 * position.saturating_sub(halves::DELAY as u64),
    }
}

fn deal(samples: &[Sample], even: &mut [Sample], odd: &mut [Sample]) {
    // As plain words, the samples move a vector at a time.
    let word = |sample: Sample| bytemuck::cast::<_, u64>(sample);
    vectorized(
        #[inline(always)]
        || {
            for ((even, odd), &[first, second]) in
                even.iter_mut().zip(odd).zip(samples.as_chunks().0)
            {
                (*even, *odd) = (bytemuck::cast(word(first)), bytemuck::cast(word(second)));
            }
        },
    );
}
