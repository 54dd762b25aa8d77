//! Measures the tables by sending frames through the real transmitter, noise and receiver.

use rand::{RngCore, SeedableRng};
use rand_xoshiro::SplitMix64;
use softmesh_mac::wire::fcs;
use softmesh_phy::impairment::{GaussianNoise, Impairment};
use softmesh_phy::{
    Bandwidth, CarrierSense, Rate, Receiver, RxEvent, Sample, ScramblerSeed, Transmitter,
};

use super::{Curve, ErrorTables, LENGTHS, PayloadCurve, STEP_DB};
use crate::medium::{LEAD_IN, NOISE_POWER, receiver};

const LOWEST_SNR_DB: f32 = -12.0;
const HIGHEST_SNR_DB: f32 = 40.0;
/// An SNR at which none of this many frames passes lies below the curve.
const HOPELESS: u32 = 64;

/// How far a frame got.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Stage {
    Sent,
    Detected,
    HeaderRead,
    Intact,
}

impl ErrorTables {
    /// How many curves [`measure`](Self::measure) makes.
    pub const CURVES: usize = 2 + Rate::ALL.len() * LENGTHS.len();

    /// Measures the PHY with `frames_per_point` frames at each SNR, and calls `on_curve` after each
    /// curve. The result depends on nothing else.
    pub fn measure(frames_per_point: u32, mut on_curve: impl FnMut()) -> Self {
        let mut bench = Bench::new();
        let mut curve = |rate, bytes, stages| {
            let curve = bench.curve(rate, bytes, stages, frames_per_point);
            on_curve();
            curve
        };
        let detection = curve(Rate::Mbps6, LENGTHS[0], [Stage::Sent, Stage::Detected]);
        let header = curve(
            Rate::Mbps6,
            LENGTHS[0],
            [Stage::Detected, Stage::HeaderRead],
        );
        let cases = Rate::ALL
            .into_iter()
            .flat_map(|rate| LENGTHS.map(|bytes| (rate, bytes)));
        let payload = cases.map(|(rate, bytes)| PayloadCurve {
            rate_mbps: rate.mbps(),
            bytes,
            curve: curve(rate, bytes, [Stage::HeaderRead, Stage::Intact]),
        });
        Self {
            frames_per_point,
            detection,
            header,
            payload: payload.collect(),
        }
    }
}

/// A link as the `iq` medium makes it.
pub(super) struct Bench {
    transmitter: Transmitter,
    receiver: Receiver,
    noise: GaussianNoise,
    rng: SplitMix64,
    scrambler: ScramblerSeed,
    samples: Vec<Sample>,
}

impl Bench {
    pub(super) fn new() -> Self {
        Self {
            transmitter: Transmitter::new(),
            receiver: receiver(Bandwidth::Mhz20),
            noise: GaussianNoise::new(NOISE_POWER, 1),
            rng: SplitMix64::seed_from_u64(2),
            scrambler: ScramblerSeed::default(),
            samples: Vec::new(),
        }
    }

    /// The loss between two stages.
    fn curve(&mut self, rate: Rate, bytes: usize, [from, to]: [Stage; 2], frames: u32) -> Curve {
        let mut curve = Curve::default();
        let snrs = (0u8..).map(|step| LOWEST_SNR_DB + STEP_DB * f32::from(step));
        for snr_db in snrs.take_while(|&snr_db| snr_db <= HIGHEST_SNR_DB) {
            let (mut reached, mut passed) = (0, 0);
            for sent in 0..frames {
                if sent == HOPELESS && passed == 0 {
                    break;
                }
                let stage = self.send(rate, bytes, snr_db);
                reached += u32::from(stage >= from);
                passed += u32::from(stage >= to);
            }
            if passed == 0 || reached < frames / 4 {
                curve.loss.clear();
                continue;
            }
            if curve.loss.is_empty() {
                curve.from_snr_db = snr_db;
            }
            // A point without losses ends the curve. It stands for half a lost frame.
            let lost = ((reached - passed) as f32).max(0.5);
            curve.loss.push(lost / reached as f32);
            if passed == reached {
                break;
            }
        }
        curve
    }

    pub(super) fn send(&mut self, rate: Rate, bytes: usize, snr_db: f32) -> Stage {
        let mut psdu = vec![0; bytes - fcs::LEN];
        self.rng.fill_bytes(&mut psdu);
        fcs::append(&mut psdu);
        self.scrambler = self.scrambler.next();
        self.samples.clear();
        self.samples.resize(LEAD_IN as usize, Sample::ZERO);
        if self
            .transmitter
            .modulate(&psdu, rate, self.scrambler, &mut self.samples)
            .is_err()
        {
            return Stage::Sent;
        }
        self.samples
            .resize(self.samples.len() + LEAD_IN as usize, Sample::ZERO);
        let gain = (10f32.powf(snr_db / 10.0) * NOISE_POWER / Transmitter::POWER).sqrt();
        self.samples.iter_mut().for_each(|sample| *sample *= gain);
        self.noise.apply(&mut self.samples);

        let mut furthest = Stage::Sent;
        self.receiver.push(&self.samples, &mut |event| {
            let stage = match event {
                RxEvent::Busy {
                    cause: CarrierSense::Preamble,
                    ..
                } => Stage::Detected,
                RxEvent::Header {
                    rate: read, length, ..
                } if (read, length) == (rate, bytes) => Stage::HeaderRead,
                RxEvent::Frame(frame) if frame.psdu == psdu => Stage::Intact,
                _ => Stage::Sent,
            };
            furthest = furthest.max(stage);
        });
        self.receiver.skip(LEAD_IN, &mut |_| {});
        furthest
    }
}
