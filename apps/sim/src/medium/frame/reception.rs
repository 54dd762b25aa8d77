//! What interference does to the frame that a receiver is following.

use std::rc::Rc;
use std::time::Duration;

use rand::Rng;
use softmesh_mac::Instant;
use softmesh_phy::Rate;

use super::fading::Level;
use super::{decibels, instant};
use crate::medium::AirFrame;
use crate::tables::ErrorModel;

/// Samples from a frame's start to its long training field, and to its payload.
const TRAINING_START: u32 = 160;
const PAYLOAD_START: u32 = 400;
/// Interference falls on the 52 subcarriers that are in use, and noise on all 64.
const INTERFERENCE_WEIGHT: f32 = 64.0 / 52.0;
/// It counts for up to this share more or less, by how its symbols and phase happen to lie.
const INTERFERENCE_SPREAD: f32 = 0.4;
/// How much of the interference that met the training field stays in the channel estimate.
const ESTIMATE_WEIGHT: f32 = 0.15;
/// The channel estimate of twins is their sum. Beyond BPSK, that costs as much as this share of
/// their power in further interference.
const TWIN_WEIGHT: f32 = 0.8;

/// A frame as it reaches one node.
#[derive(Clone)]
pub(super) struct Signal {
    pub(super) frame: Rc<AirFrame>,
    pub(super) level: Level,
}

impl Signal {
    pub(super) fn is(&self, frame: &Rc<AirFrame>) -> bool {
        Rc::ptr_eq(&self.frame, frame)
    }

    pub(super) fn starts_within(&self, span: Duration, frame: &AirFrame) -> bool {
        self.frame.start.abs_diff(frame.start) <= span
    }
}

pub(super) struct Reception {
    pub(super) signal: Signal,
    /// The starts of the long training field and the payload, and the payload's end.
    marks: [Instant; 3],
    /// Up to when the figures below are complete.
    settled: Instant,
    interference_weight: f32,
    /// The mean interference over the long training field and the header.
    early_interference: f32,
    twin_interference: f32,
    hazard: f32,
}

impl Reception {
    /// `twins` is the power of the frames that started together with `signal`.
    pub(super) fn new(
        signal: Signal,
        sample_period: Duration,
        twins: f32,
        is_spoilt: bool,
        rng: &mut impl Rng,
    ) -> Self {
        let frame = &signal.frame;
        let after = |samples| frame.start + sample_period * samples;
        Self {
            marks: [after(TRAINING_START), after(PAYLOAD_START), frame.end].map(instant),
            settled: instant(frame.start),
            interference_weight: INTERFERENCE_WEIGHT
                * (1.0 + INTERFERENCE_SPREAD * rng.random_range(-1f32..=1.0)),
            early_interference: 0.0,
            twin_interference: if frame.rate > Rate::Mbps9 {
                TWIN_WEIGHT * twins
            } else {
                0.0
            },
            hazard: if is_spoilt { f32::INFINITY } else { 0.0 },
            signal,
        }
    }

    pub(super) fn header_sinr_db(&self) -> f32 {
        decibels(self.signal.level.power / (1.0 + self.early_interference))
    }

    /// The payload has survived so far with a probability of `exp(-hazard)`.
    pub(super) fn payload_hazard(&self) -> f32 {
        self.hazard
    }

    pub(super) fn spoil(&mut self) {
        self.hazard = f32::INFINITY;
    }

    /// Suffers other signals of `power` from the last call until `now`.
    pub(super) fn endure(&mut self, power: f32, now: Instant, errors: &ErrorModel) {
        let interference = self.interference_weight * power;
        let since = std::mem::replace(&mut self.settled, now);
        let share_of = |start: Instant, end: Instant| {
            (now.min(end) - since.max(start)).div_duration_f32(end - start)
        };
        let [training, payload, end] = self.marks;
        if since < payload {
            self.early_interference += interference * share_of(training, payload);
        }
        if now > payload.max(since) {
            let Signal { frame, level } = &self.signal;
            let felt = interference.max(ESTIMATE_WEIGHT * self.early_interference);
            let sinr_db = decibels(level.effective / (1.0 + felt + self.twin_interference));
            let share = share_of(payload, end);
            self.hazard += errors.stretch_hazard(frame.rate, frame.psdu.len(), share, sinr_db);
        }
    }
}
