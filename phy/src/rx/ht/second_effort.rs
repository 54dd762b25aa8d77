//! What is done about a frame in which an FCS is wrong.
//!
//! ```text
//! samples -> blanker, IQ balance -> the first pass again, with impulses mended
//!                                        |
//!                                     follower -> soft bits -> decoder or list -> FCS
//!                                        ^                           |
//!                                        +------ decoded points -----+
//! ```
//!
//! Each step ends the effort if all MPDUs are right. Else the attempt with the most stands.

use std::time::Instant;

use super::Demodulator;
use super::follower::{Channel, Follower};
use crate::ht::{Kind, Mode, mapper};
use crate::rate::SERVICE_BITS;
use crate::rx::blanker::blank;
use crate::rx::history::History;
use crate::rx::payload::{Field, Payload, Verdict};
use crate::rx::second_effort::{AMPLE_MARGIN, HOPELESS_MARGIN, LIST_PATHS, restore_balance};
use crate::scrambler::continue_padding;
use crate::simd::{Isa, Packed, outlined};
use crate::tx::encoder::encode;

#[derive(Clone, Debug, Default)]
pub(in crate::rx) struct SecondEffort {
    /// The frame's samples, to be repaired.
    samples: Vec<History>,
    /// All of its points, as they were received and as the decoder has them.
    points: Vec<Packed>,
    sent: Vec<Packed>,
    follower: Follower,
    bits: [Vec<u8>; 2],
    /// The best PSDU so far, and its number of right MPDUs.
    best: Vec<u8>,
    most: Option<usize>,
}

/// The frame, as the first pass left it.
struct Failure<'a> {
    demodulator: &'a mut Demodulator,
    payload: &'a mut Payload,
    field: Field,
    deadline: Option<Instant>,
}

impl SecondEffort {
    /// The best PSDU of the last run.
    pub(in crate::rx) fn psdu(&self) -> &[u8] {
        &self.best
    }

    /// Returns whether all MPDUs are now right.
    #[inline(always)]
    pub(in crate::rx) fn run<I: Isa>(
        &mut self,
        isa: I,
        inputs: &[History],
        (demodulator, payload, field): (&mut Demodulator, &mut Payload, Field),
        deadline: Option<Instant>,
    ) -> bool {
        let frame = &mut Failure {
            demodulator,
            payload,
            field,
            deadline,
        };
        let (mode, (snr, is_restless)) =
            (frame.demodulator.setup.mode, frame.demodulator.conditions());
        self.most = None;
        if !self.goes_on(frame) {
            return false;
        }
        let Some(is_changed) = outlined!(isa, self.repair(isa, inputs, frame.demodulator)) else {
            return false;
        };
        let margin = snr / needed_snr(&mode);
        if margin < HOPELESS_MARGIN && !is_changed && !is_restless {
            return false;
        }
        let is_weak = margin < AMPLE_MARGIN && !is_restless;
        if is_changed || !is_weak {
            // The guard interval may hold impulses.
            frame.demodulator.window.overlap = 0;
        }
        self.repeat_first_pass(isa, inputs, frame, is_changed || !is_weak);
        if (is_changed || !is_weak) && self.is_right(isa, frame, false) {
            return true;
        }
        let steps: &[(Channel, bool)] = match (is_weak, mode.ldpc) {
            (true, false) => &[(Channel::Steady, true)],
            (true, true) => &[(Channel::Steady, false)],
            (false, false) => &[
                (Channel::Moving, false),
                (Channel::Moving, true),
                (Channel::Steady, true),
            ],
            (false, true) => &[(Channel::Moving, false), (Channel::Steady, false)],
        };
        self.follower.start(
            &mode,
            frame.demodulator.setup.field.symbols,
            &frame.demodulator.equalizer.weights,
        );
        for &(channel, is_decoded) in steps {
            if !self.goes_on(frame) {
                return false;
            }
            outlined!(isa, self.follow(isa, frame, channel, is_decoded, !is_weak));
            if self.is_right(isa, frame, is_decoded) {
                return true;
            }
        }
        false
    }

    /// Keeps the payload's PSDU if it is the best, and returns whether there is time for more.
    fn goes_on(&mut self, frame: &Failure<'_>) -> bool {
        let count = Some(
            frame
                .payload
                .mpdus(frame.field)
                .filter(|it| it.fcs_ok)
                .count(),
        );
        if count > self.most {
            self.most = count;
            self.best.clear();
            self.best.extend_from_slice(frame.payload.psdu(frame.field));
        }
        frame
            .deadline
            .is_none_or(|deadline| Instant::now() < deadline)
    }

    #[inline(always)]
    fn is_right<I: Isa>(&mut self, isa: I, frame: &mut Failure<'_>, tries_list: bool) -> bool {
        let is_right = match tries_list {
            true => frame.payload.decode_list(isa, frame.field, LIST_PATHS),
            false => frame.payload.decode(isa, frame.field) == Verdict::Right,
        };
        self.most = self.most.filter(|_| !is_right);
        self.goes_on(frame);
        is_right
    }

    /// Copies the frame's samples, if they are all still there, and undoes what has a simple cause.
    /// Returns whether there was any.
    #[inline(always)]
    fn repair<I: Isa>(
        &mut self,
        isa: I,
        inputs: &[History],
        demodulator: &Demodulator,
    ) -> Option<bool> {
        let (setup, transformer) = (&demodulator.setup, &demodulator.transformer);
        let span = setup.training.anchor - 32..demodulator.end();
        if span.end - span.start > History::REACH {
            return None;
        }
        self.samples
            .resize_with(self.samples.len().max(inputs.len()), History::silent);
        let mut is_changed = false;
        for (input, (samples, history)) in self.samples.iter_mut().zip(inputs).enumerate() {
            let dc = transformer.dcs[input];
            samples.copy_from(isa, history, span.start - 160..span.end);
            samples.silence(isa, span.end..span.end + 64, dc);
            is_changed |= blank(isa, samples, span.clone(), dc, 0.0);
            is_changed |= restore_balance(isa, samples, span.clone(), dc, setup.turns_per_sample);
        }
        Some(is_changed)
    }

    #[inline(always)]
    fn repeat_first_pass<I: Isa>(
        &mut self,
        isa: I,
        inputs: &[History],
        frame: &mut Failure<'_>,
        mends: bool,
    ) {
        let (samples, soft) = (&self.samples[..inputs.len()], &mut frame.payload.soft);
        self.points.clear();
        frame.demodulator.rewind();
        while !frame.demodulator.is_done() {
            self.points.extend_from_slice(frame.demodulator.step(
                isa,
                samples,
                mends.then_some(inputs),
                soft,
            ));
        }
    }

    /// Writes new soft bits. The second run starts from all that the first has found.
    #[inline(always)]
    fn follow<I: Isa>(
        &mut self,
        isa: I,
        frame: &mut Failure<'_>,
        channel: Channel,
        is_decoded: bool,
        maps_noise: bool,
    ) {
        let Demodulator {
            setup,
            equalizer,
            interleaver,
            ..
        } = &mut *frame.demodulator;
        let (mode, places) = (&setup.mode, interleaver.places(&setup.mode));
        if is_decoded {
            let [data, coded] = &mut self.bits;
            data.clear();
            data.extend_from_slice(frame.payload.scrambled());
            if mode.kind != Kind::Vht {
                data.truncate(SERVICE_BITS / 8 + setup.field.length + 1);
                continue_padding(data, (setup.field.symbols * mode.data_bits()).div_ceil(8));
            }
            encode(data, setup.field.code_rate, coded);
            self.sent.resize(self.points.len(), Packed::ZERO);
            for (symbol, points) in self
                .sent
                .chunks_mut(mode.streams * mode.width.tones().rows)
                .enumerate()
            {
                mapper::map(isa, mode, places, coded, symbol * places.len(), points);
            }
        }
        for run in 0..2 {
            if run == 0 || channel == Channel::Moving {
                self.follower.rewind(mode, channel);
            }
            outlined!(
                isa,
                self.follower.run(
                    isa,
                    mode,
                    &self.points,
                    is_decoded.then_some(&self.sent),
                    channel
                )
            );
            if maps_noise {
                outlined!(isa, self.follower.map_noise(isa, mode, &equalizer.weights));
            }
        }
        self.follower
            .demap(isa, mode, places, &mut frame.payload.soft);
    }
}

/// The SNR of a subcarrier at which the first pass loses a tenth of its frames, roughly. It is what
/// the capacity of the channel calls for, and the gap that the code leaves.
fn needed_snr(mode: &Mode) -> f32 {
    let bits = mode.data_bits() as f32 / (mode.width.data_tones() * mode.streams) as f32;
    (bits.exp2() - 1.0) * if mode.ldpc { 2.0 } else { 2.8 }
}
