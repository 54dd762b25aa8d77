//! Sends single frames through the real transmitter and receiver, as the `iq` medium would.

use std::f32::consts::TAU;

use rand::{Rng, RngCore, SeedableRng};
use rand_xoshiro::SplitMix64;
use softmesh_mac::wire::fcs;
use softmesh_phy::impairment::{GaussianNoise, Impairment, Multipath};
use softmesh_phy::{
    Bandwidth, CarrierSense, Rate, Receiver, RxEvent, Sample, ScramblerSeed, Transmitter,
};

use super::overlap::{GUARD_SAMPLES, HEADER_SAMPLES, Overlap, PART, SYMBOL_SAMPLES};
use crate::air::{LEAD_IN, NOISE_POWER, adjacent, ratio, receiver};

/// How far a frame got.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Stage {
    Sent,
    Detected,
    HeaderRead,
    /// The other frame did not take the receiver over.
    Kept,
    Intact,
}

/// A frame, and what it meets beside noise.
#[derive(Clone, Copy, Debug)]
pub(super) struct Trial<'a> {
    pub(super) rate: Rate,
    /// Of the frame; under a later one, of the part that is covered.
    pub(super) bytes: usize,
    /// Another frame, and its power over the noise in dB.
    pub(super) other: Option<(Overlap, f32)>,
    pub(super) multipath: Option<&'a Multipath>,
}

impl Trial<'_> {
    pub(super) const fn alone(rate: Rate, bytes: usize) -> Self {
        Self {
            rate,
            bytes,
            other: None,
            multipath: None,
        }
    }
}

pub(super) struct Bench {
    transmitter: Transmitter,
    receiver: Receiver,
    noise: GaussianNoise,
    pub(super) rng: SplitMix64,
    waveform: Vec<Sample>,
    air: Vec<Sample>,
}

impl Bench {
    pub(super) fn new(seed: u64) -> Self {
        Self {
            transmitter: Transmitter::new(),
            receiver: receiver(Bandwidth::Mhz20),
            noise: GaussianNoise::new(NOISE_POWER, !seed),
            rng: SplitMix64::seed_from_u64(seed),
            waveform: Vec::new(),
            air: Vec::new(),
        }
    }

    pub(super) fn send(&mut self, trial: Trial<'_>, sinr_db: f32) -> Stage {
        let (rate, overlap) = (trial.rate, trial.other.map(|it| it.0));
        let offset = overlap.map_or(0, |it| self.draw_offset(it));
        let bytes_in = |samples: i64| {
            (samples.max(0) / SYMBOL_SAMPLES) as usize * rate.data_bits_per_symbol() / 8
        };
        let bytes = trial.bytes + bytes_in(offset - HEADER_SAMPLES);
        // A frame that the receiver has missed is on the air from the first sample on.
        let start = match overlap {
            Some(Overlap::Earlier(_) | Overlap::Adjacent(_) | Overlap::AdjacentInPart(_)) => {
                LEAD_IN as i64
            }
            _ => LEAD_IN as i64 + (-offset).max(0),
        };
        self.air.clear();
        let length = start as usize + rate.ppdu_samples(bytes) + LEAD_IN as usize;
        self.air.resize(length, Sample::ZERO);

        let (mut inr, mut other_bytes) = (0.0, 0);
        if let Some((overlap, inr_db)) = trial.other {
            inr = ratio(inr_db);
            let mut offset = offset;
            other_bytes = bytes + 1 + bytes_in(SYMBOL_SAMPLES - offset);
            if let Overlap::AdjacentInPart(_) = overlap {
                let samples;
                (offset, samples) = self.draw_part(rate.ppdu_samples(bytes) as i64, offset);
                other_bytes = bytes_in(samples - HEADER_SAMPLES).max(fcs::LEN + 1);
            }
            self.modulate(rate, other_bytes);
            let mut sent = inr;
            if let Overlap::Adjacent(quarters) | Overlap::AdjacentInPart(quarters) = overlap {
                adjacent::retune(&mut self.waveform, quarters as i8);
                sent /= adjacent::share(quarters);
            }
            self.add(start + offset, sent);
        }
        let psdu = self.modulate(rate, bytes);
        if let Some(multipath) = trial.multipath {
            let length = self.waveform.len() + multipath.taps().len();
            self.waveform.resize(length, Sample::ZERO);
            multipath.clone().apply(&mut self.waveform);
        }
        self.add(start, ratio(sinr_db) * (1.0 + inr));

        let (mut furthest, mut is_current) = (Stage::Sent, false);
        self.listen(&mut |event| match event {
            RxEvent::Busy {
                cause: CarrierSense::Preamble,
                ..
            } => {
                furthest = furthest.max(Stage::Detected);
            }
            RxEvent::Header {
                rate: read, length, ..
            } if read == rate => {
                if length == bytes {
                    (furthest, is_current) = (furthest.max(Stage::Kept), true);
                } else if length == other_bytes && std::mem::take(&mut is_current) {
                    furthest = Stage::HeaderRead;
                }
            }
            RxEvent::Frame(frame) if frame.psdu == psdu => {
                (furthest, is_current) = (Stage::Intact, false);
            }
            RxEvent::Frame(_) => is_current = false,
            _ => {}
        });
        furthest
    }

    /// Whether the medium is busy some time into a frame whose preamble was missed.
    pub(super) fn senses_energy(&mut self, snr_db: f32) -> bool {
        self.air.clear();
        self.air.resize(2 * HEADER_SAMPLES as usize, Sample::ZERO);
        self.modulate(Rate::Mbps6, 60);
        self.add(-HEADER_SAMPLES, ratio(snr_db));
        self.noise.apply(&mut self.air);
        let mut is_busy = false;
        self.receiver.push(&self.air, &mut |event| match event {
            RxEvent::Busy { .. } => is_busy = true,
            RxEvent::Idle { .. } => is_busy = false,
            _ => {}
        });
        self.receiver.skip(LEAD_IN, &mut |_| {});
        is_busy
    }

    /// How many samples after ours the other frame starts.
    fn draw_offset(&mut self, overlap: Overlap) -> i64 {
        let long_before = -HEADER_SAMPLES - LEAD_IN as i64;
        let (range, aligned) = match overlap {
            Overlap::Followed(aligned) | Overlap::Earlier(aligned) => {
                (long_before - HEADER_SAMPLES..long_before, aligned)
            }
            Overlap::Adjacent(_) | Overlap::AdjacentInPart(_) => {
                (long_before - HEADER_SAMPLES..long_before, false)
            }
            Overlap::Ahead(aligned) => (1 - HEADER_SAMPLES..-GUARD_SAMPLES, aligned),
            Overlap::Twin(aligned) => (-GUARD_SAMPLES..GUARD_SAMPLES + 1, aligned),
            Overlap::Behind(aligned) => (GUARD_SAMPLES + 1..HEADER_SAMPLES, aligned),
            Overlap::Later(aligned) => (2 * HEADER_SAMPLES..3 * HEADER_SAMPLES, aligned),
        };
        loop {
            let offset = self.rng.random_range(range.clone());
            if (offset % SYMBOL_SAMPLES == 0) == aligned {
                return offset;
            }
        }
    }

    /// The offset and the samples of a frame that covers the head of a payload which ends at `end`, a
    /// stretch within it, or its tail. One over the head starts `long_before`.
    fn draw_part(&mut self, end: i64, long_before: i64) -> (i64, i64) {
        let covered = ((end - HEADER_SAMPLES) as f32 * self.rng.random_range(PART)) as i64;
        match self.rng.random_range(0..3) {
            0 => (long_before, HEADER_SAMPLES + covered - long_before),
            1 => (
                self.rng.random_range(HEADER_SAMPLES..=end - covered),
                covered,
            ),
            _ => (end - covered, covered + HEADER_SAMPLES),
        }
    }

    /// Makes `waveform` a random frame, and returns its PSDU.
    fn modulate(&mut self, rate: Rate, bytes: usize) -> Vec<u8> {
        let mut psdu = vec![0; bytes - fcs::LEN];
        self.rng.fill_bytes(&mut psdu);
        fcs::append(&mut psdu);
        let scrambler = ScramblerSeed::new(self.rng.random_range(1..=127)).unwrap_or_default();
        self.waveform.clear();
        (self.transmitter)
            .modulate(&psdu, rate, scrambler, &mut self.waveform)
            .expect("a PSDU can have each length that is measured");
        psdu
    }

    /// Adds `waveform` to the air from sample `start` on, with a random phase.
    fn add(&mut self, start: i64, snr: f32) {
        let amplitude = (snr * NOISE_POWER / Transmitter::POWER).sqrt();
        let gain = Sample::from_polar(amplitude, self.rng.random_range(0.0..TAU));
        let heard = &self.waveform[(-start).max(0) as usize..];
        for (sum, sample) in self.air[start.max(0) as usize..].iter_mut().zip(heard) {
            *sum += sample * gain;
        }
    }

    fn listen(&mut self, on_event: &mut dyn FnMut(RxEvent<'_>)) {
        self.noise.apply(&mut self.air);
        self.receiver.push(&self.air, on_event);
        self.receiver.skip(LEAD_IN, on_event);
    }
}
