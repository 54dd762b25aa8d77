//! What is done about a frame whose FCS is wrong.
//!
//! ```text
//! samples -> blanker, IQ balance, gain steps, impulses -> the first pass again
//!                  |
//!               spectra -> follower -> noise map -> soft bits -> Viterbi or list -> FCS
//!                             ^                                       |
//!                             +---------- decoded points -------------+
//! ```
//!
//! Each step ends the effort if it gives a right FCS.

mod balance;
mod follower;
mod gain_steps;
mod impulses;
mod known_bins;
mod noise_map;
mod reference;
mod spectra;
mod time_domain;

use std::ops::Range;
use std::time::Instant;

use super::blanker::blank;
use super::demodulator::{Demodulator, MAX_BATCH};
use super::history::History;
use super::payload::{Payload, Verdict};
use super::synchronizer::{Training, train};
use crate::rate::Modulation;
use crate::signal::Signal;
use crate::simd::{Isa, outlined};
use crate::subcarriers::DATA_SUBCARRIERS;
pub(super) use balance::restore as restore_balance;
use follower::{Channel, Follower};
use known_bins::KnownBins;
use noise_map::NoiseMap;
use reference::Reference;
use spectra::Spectra;

/// Paths that one list search tries. No frame gets more than two searches.
pub(super) const LIST_PATHS: usize = 250;

/// By rate, the SNR in dB of a subcarrier at which a plain receiver loses a tenth of its frames.
const NEEDED_SNR_DB: [f32; 8] = [0.6, 3.1, 3.6, 6.1, 9.1, 12.5, 16.6, 18.0];

/// With this margin over the needed SNR, it was not noise that spoiled the frame. With that one
/// nothing helps. Both are ratios of powers.
pub(super) const AMPLE_MARGIN: f32 = 2.5;
pub(super) const HOPELESS_MARGIN: f32 = 0.45;

/// A frame whose errors are this much larger than its preamble's has met more than noise.
const DISTURBED: f32 = 1.4;

/// The frame, as the first pass left it.
pub(super) struct Failure<'a> {
    pub(super) signal: Signal,
    /// Its samples, from the long training field on.
    pub(super) span: Range<i64>,
    pub(super) demodulator: &'a mut Demodulator,
    pub(super) payload: &'a mut Payload,
    pub(super) deadline: Option<Instant>,
}

impl Failure<'_> {
    pub(super) fn has_time(&self) -> bool {
        self.deadline
            .is_none_or(|deadline| Instant::now() < deadline)
    }
}

#[derive(Clone, Debug)]
pub(super) struct SecondEffort {
    /// The frame's samples, to be repaired.
    samples: History,
    known_bins: KnownBins,
    spectra: Spectra,
    reference: Reference,
    follower: Follower,
    noise_map: NoiseMap,
}

impl SecondEffort {
    pub(super) fn new() -> Self {
        Self {
            samples: History::silent(),
            known_bins: KnownBins::default(),
            spectra: Spectra::default(),
            reference: Reference::default(),
            follower: Follower::default(),
            noise_map: NoiseMap::default(),
        }
    }

    /// Returns whether the payload now has a right FCS.
    #[inline(always)]
    pub(super) fn run<I: Isa>(
        &mut self,
        isa: I,
        history: &History,
        frame: &mut Failure<'_>,
    ) -> bool {
        if !frame.has_time() {
            return false;
        }
        if let Some(training) = outlined!(isa, self.repair(isa, history, frame))
            && outlined!(isa, self.repeat_first_pass(isa, frame, &training))
        {
            return true;
        }
        let (training, signal) = (frame.demodulator.training(), frame.signal);
        let needed = 10f32.powf(NEEDED_SNR_DB[signal.rate as usize] / 10.0);
        let floor = outlined!(isa, spectra::noise_floor(isa, &self.samples, training));
        let noise = training.noise.min(2.0 * floor);
        let is_restless = frame.demodulator.is_restless();
        if training.signal() < HOPELESS_MARGIN * needed * noise && !is_restless {
            return false;
        }
        let is_weak = training.signal() < AMPLE_MARGIN * needed * noise && !is_restless;
        self.reference.set(signal, frame.payload.scrambled());
        if is_weak {
            if self.assume_steady(isa, frame) {
                return true;
            }
            if self.noise_map.mean_error() < DISTURBED * noise {
                return false;
            }
        }
        self.assume_nothing(isa, frame) || (!is_weak && self.assume_steady(isa, frame))
    }

    /// Copies the frame's samples, and undoes what has a simple cause. If there was any, returns the
    /// training with which to read them again.
    #[inline(always)]
    fn repair<I: Isa>(
        &mut self,
        isa: I,
        history: &History,
        frame: &Failure<'_>,
    ) -> Option<Training> {
        let (mut training, span) = (frame.demodulator.training().clone(), frame.span.clone());
        let (samples, Signal { rate, length }) = (&mut self.samples, frame.signal);
        samples.copy_from(isa, history, span.start - 160..span.end + 32);
        let blanked = blank(
            isa,
            samples,
            span.clone(),
            training.dc,
            training.sample_power(),
        );
        let balanced = balance::restore(
            isa,
            samples,
            span.clone(),
            training.dc,
            training.turns_per_sample,
        );
        if blanked || balanced {
            let Training {
                anchor,
                turns_per_sample,
                dc,
                ..
            } = training;
            training = train(isa, samples, anchor, turns_per_sample, dc).unwrap_or(training);
            // A blanked sample holds the old estimate.
            training.dc = if balanced { training.dc } else { dc };
        }
        // BPSK and QPSK carry nothing in their amplitude, and have margin for what is left.
        let mut is_changed = blanked || balanced;
        if rate.modulation().bits() > 2 {
            let drift =
                Some(frame.demodulator.drifts().0).filter(|it| it.abs() < spectra::PLAUSIBLE_DRIFT);
            let (known, count) = (&mut self.known_bins, 1 + rate.data_symbols(length));
            outlined!(
                isa,
                known.take(isa, samples, &training, count, drift.unwrap_or(0.0))
            );
            training.shuns_guard =
                outlined!(isa, gain_steps::undo(isa, samples, known, span.end + 32));
            training.shuns_guard |= outlined!(isa, impulses::remove(isa, samples, known));
            is_changed |= training.shuns_guard;
        }
        is_changed |=
            training.trust.is_none() && outlined!(isa, balance::find_image(isa, &mut training));
        is_changed.then_some(training)
    }

    #[inline(always)]
    fn repeat_first_pass<I: Isa>(
        &mut self,
        isa: I,
        frame: &mut Failure<'_>,
        training: &Training,
    ) -> bool {
        let (Signal { rate, length }, soft) = (frame.signal, &mut frame.payload.soft);
        frame.demodulator.train(isa, training);
        (frame.demodulator).demodulate(isa, &self.samples, Modulation::Bpsk, 1, soft);
        let symbols = rate.data_symbols(length);
        for first in (0..symbols).step_by(MAX_BATCH) {
            let soft = &mut soft[first * DATA_SUBCARRIERS * rate.modulation().bits()..];
            let count = MAX_BATCH.min(symbols - first);
            (frame.demodulator).demodulate(isa, &self.samples, rate.modulation(), count, soft);
        }
        frame.payload.decode(isa, frame.signal.into()) == Verdict::Right
    }

    /// Takes the channel to be steady and the reference to be mostly right. The whole frame is then
    /// a training field.
    #[inline(always)]
    fn assume_steady<I: Isa>(&mut self, isa: I, frame: &mut Failure<'_>) -> bool {
        if !frame.has_time() {
            return false;
        }
        self.spectra.take(isa, &self.samples, frame, true);
        self.follower
            .start(isa, frame.demodulator, self.spectra.offset());
        self.follow(isa, Channel::Steady, true);
        outlined!(isa, self.follower.settle(isa));
        self.follow(isa, Channel::Steady, true);
        self.write_soft_bits(isa, frame);
        frame.has_time()
            && frame
                .payload
                .decode_list(isa, frame.signal.into(), LIST_PATHS)
    }

    /// Follows the channel by the nearest points first, and then by what those decode to.
    #[inline(always)]
    fn assume_nothing<I: Isa>(&mut self, isa: I, frame: &mut Failure<'_>) -> bool {
        const ROUNDS: usize = 3;
        if !frame.has_time() {
            return false;
        }
        self.spectra.take(isa, &self.samples, frame, false);
        for round in 0..ROUNDS {
            if !frame.has_time() {
                break;
            }
            if round > 0 {
                self.reference.set(frame.signal, frame.payload.scrambled());
            }
            self.follower
                .start(isa, frame.demodulator, self.spectra.offset());
            self.follow(isa, Channel::Moving, round > 0);
            self.write_soft_bits(isa, frame);
            let is_right = match round + 1 {
                ROUNDS => frame
                    .payload
                    .decode_list(isa, frame.signal.into(), LIST_PATHS),
                _ => frame.payload.decode(isa, frame.signal.into()) == Verdict::Right,
            };
            if is_right {
                return true;
            }
        }
        self.reference.set(frame.signal, frame.payload.scrambled());
        false
    }

    #[inline(always)]
    fn follow<I: Isa>(&mut self, isa: I, channel: Channel, decoded: bool) {
        let (symbols, map) = (self.spectra.symbols(), &mut self.noise_map);
        outlined!(
            isa,
            self.follower
                .run(isa, symbols, &self.reference, channel, decoded, map)
        );
    }

    #[inline(always)]
    fn write_soft_bits<I: Isa>(&mut self, isa: I, frame: &mut Failure<'_>) {
        let modulation = frame.signal.rate.modulation();
        outlined!(
            isa,
            self.noise_map
                .demap(isa, modulation, &mut frame.payload.soft)
        );
    }
}
