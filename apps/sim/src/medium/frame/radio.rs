//! A model of one node's receiver. Powers are ratios to the noise.

use std::rc::Rc;
use std::time::Duration;

use rand::Rng;
use rand_xoshiro::SplitMix64;
use softmesh_mac::Instant;
use softmesh_phy::{Band, Bandwidth, PhyTiming};

use super::fading::Level;
use super::instant;
use crate::medium::{AirFrame, ENERGY_THRESHOLD_DB, Sensed};
use crate::scenario::NodeId;
use crate::seed::{self, Purpose};
use crate::tables::ErrorModel;

/// Interference falls on the 52 subcarriers that are in use, and noise on all 64.
const INTERFERENCE_WEIGHT: f32 = 64.0 / 52.0;
/// How much of the interference that met a preamble stays in the channel estimate.
const ESTIMATE_WEIGHT: f32 = 0.15;
/// A later frame takes the receiver over if its SINR is above this.
const TAKEOVER_SINR: f32 = 1.0;
/// Frames that start within a guard interval pass for one frame and its echo, so the channel
/// estimate is their sum. The stronger survives that only if it has this many times the power.
const TWIN_MARGIN: f32 = 1.4;
const GUARD_SAMPLES: u32 = 16;

type Events = Vec<(NodeId, Sensed)>;

pub(super) struct Radio {
    node: NodeId,
    guard: Duration,
    header: Duration,
    energy_threshold: f32,
    errors: &'static ErrorModel,
    rng: SplitMix64,
    is_on: bool,
    sending_until: Instant,
    /// The latest end that a header has announced.
    held_until: Instant,
    is_busy: bool,
    signals: Vec<Signal>,
    reception: Option<Reception>,
}

#[derive(Clone)]
struct Signal {
    frame: Rc<AirFrame>,
    level: Level,
}

/// The frame that the receiver is following.
struct Reception {
    signal: Signal,
    /// Up to when the figures below are complete.
    settled: Instant,
    /// The most interference that the preamble and header met.
    early_interference: f32,
    /// The payload has survived so far with a probability of `exp(-hazard)`.
    hazard: f32,
}

impl Signal {
    fn is(&self, frame: &Rc<AirFrame>) -> bool {
        Rc::ptr_eq(&self.frame, frame)
    }
}

impl Reception {
    fn header_sinr_db(&self) -> f32 {
        decibels(self.signal.level.power / (1.0 + self.early_interference))
    }
}

impl Radio {
    pub(super) fn new(node: NodeId, bandwidth: Bandwidth, seed: u64) -> Self {
        Self {
            node,
            guard: bandwidth.sample_period() * GUARD_SAMPLES,
            header: PhyTiming::new(Band::Ghz5, bandwidth).header_duration(),
            energy_threshold: 10f32.powf(ENERGY_THRESHOLD_DB / 10.0),
            errors: ErrorModel::built_in(),
            rng: seed::rng(seed, Purpose::Receiver, &[node]),
            is_on: false,
            sending_until: Instant::ZERO,
            held_until: Instant::ZERO,
            is_busy: false,
            signals: Vec::new(),
            reception: None,
        }
    }

    pub(super) fn is_on(&self) -> bool {
        self.is_on
    }

    pub(super) fn reset(&mut self, is_on: bool) {
        self.signals.clear();
        self.held_until = Instant::ZERO;
        (self.is_on, self.is_busy, self.reception) = (is_on, false, None);
    }

    pub(super) fn start_sending(&mut self, frame: &AirFrame, events: &mut Events) {
        let now = instant(frame.start);
        (self.sending_until, self.held_until) = (instant(frame.end), now);
        self.abandon(now, events);
        self.update_carrier_sense(now, events);
    }

    pub(super) fn signal_starts(&mut self, frame: &Rc<AirFrame>, level: Level) {
        self.settle(instant(frame.start));
        self.signals.push(Signal {
            frame: frame.clone(),
            level,
        });
    }

    /// The time has come to notice `frame`, by its preamble or its energy.
    pub(super) fn sense(&mut self, frame: &Rc<AirFrame>, now: Instant, events: &mut Events) {
        let start = instant(frame.start);
        if start >= self.sending_until
            && let Some(reception) = self.try_to_acquire(frame)
        {
            self.abandon(start, events);
            self.reception = Some(reception);
        }
        self.update_carrier_sense(now, events);
    }

    pub(super) fn read_header(&mut self, frame: &Rc<AirFrame>, now: Instant, events: &mut Events) {
        self.settle(now);
        let Some(reception) = self.reception.as_ref().filter(|it| it.signal.is(frame)) else {
            return;
        };
        if self.survives(self.errors.header_hazard(reception.header_sinr_db())) {
            let (start, end) = (instant(frame.start), instant(frame.end));
            self.held_until = self.held_until.max(end);
            events.push((self.node, Sensed::RxStart { start, end }));
        } else {
            self.abandon(now, events);
            self.update_carrier_sense(now, events);
        }
    }

    pub(super) fn signal_ends(&mut self, frame: &Rc<AirFrame>, end: Instant, events: &mut Events) {
        self.settle(end);
        self.signals.retain(|signal| !signal.is(frame));
        if let Some(reception) = self.reception.take_if(|it| it.signal.is(frame)) {
            let outcome = match self.survives(reception.hazard) {
                true => Sensed::Received {
                    psdu: frame.psdu.clone(),
                    rate: frame.rate,
                    start: instant(frame.start),
                    end,
                    snr_db: reception.header_sinr_db(),
                },
                false => Sensed::RxError { end },
            };
            events.push((self.node, outcome));
        }
        if self.is_busy {
            self.update_carrier_sense(end, events);
        }
    }

    /// Reports a change of carrier sense.
    pub(super) fn update_carrier_sense(&mut self, now: Instant, events: &mut Events) {
        let has_energy = || 1.0 + self.power_of(|_| true) >= self.energy_threshold;
        let is_held = self.reception.is_some() || now < self.held_until;
        let is_busy = now >= self.sending_until && (is_held || has_energy());
        match (std::mem::replace(&mut self.is_busy, is_busy), is_busy) {
            (false, true) => events.push((self.node, Sensed::Busy { since: now })),
            (true, false) => events.push((self.node, Sensed::Idle { since: now })),
            _ => {}
        }
    }

    fn try_to_acquire(&mut self, frame: &Rc<AirFrame>) -> Option<Reception> {
        let signal = self.signals.iter().find(|signal| signal.is(frame))?.clone();
        let power = signal.level.power;
        let is_twin = |other: &Signal| other.frame.start.abs_diff(frame.start) <= self.guard;
        let twins = self.power_of(|other| is_twin(other) && !other.is(frame));
        let strangers = self.power_of(|other| !is_twin(other));
        let sinr = match &self.reception {
            // Twins' preambles add up, and the strongest of them is followed.
            Some(current) if is_twin(&current.signal) => {
                (power > current.signal.level.power).then_some(f32::INFINITY)?
            }
            Some(_) => {
                Some((power + twins) / (1.0 + strangers)).filter(|&it| it > TAKEOVER_SINR)?
            }
            None => (power + twins) / (1.0 + strangers),
        };
        self.survives(self.errors.detection_hazard(decibels(sinr)))
            .then(|| Reception {
                signal,
                settled: instant(frame.start),
                early_interference: 0.0,
                hazard: if power < TWIN_MARGIN * twins {
                    f32::INFINITY
                } else {
                    0.0
                },
            })
    }

    fn abandon(&mut self, end: Instant, events: &mut Events) {
        if self.reception.take().is_some() {
            events.push((self.node, Sensed::RxError { end }));
        }
    }

    /// Charges the reception for the time up to `now`, over which the interference was constant.
    fn settle(&mut self, now: Instant) {
        let Some(mut reception) = self.reception.take() else {
            return;
        };
        let Signal { frame, level } = &reception.signal;
        let interference = INTERFERENCE_WEIGHT * self.power_of(|other| !other.is(frame));
        let payload_start = instant(frame.start + self.header);
        if reception.settled < payload_start.min(now) {
            reception.early_interference = reception.early_interference.max(interference);
        }
        let exposed = now - reception.settled.max(payload_start);
        if !exposed.is_zero() {
            let felt = interference.max(ESTIMATE_WEIGHT * reception.early_interference);
            let sinr_db = decibels(level.effective / (1.0 + felt));
            let share = exposed.div_duration_f32(instant(frame.end) - payload_start);
            reception.hazard += share
                * self
                    .errors
                    .payload_hazard(frame.rate, frame.psdu.len(), sinr_db);
        }
        reception.settled = now;
        self.reception = Some(reception);
    }

    fn power_of(&self, counts: impl Fn(&Signal) -> bool) -> f32 {
        let counted = self.signals.iter().filter(|signal| counts(signal));
        counted.map(|signal| signal.level.power).sum()
    }

    fn survives(&mut self, hazard: f32) -> bool {
        hazard == 0.0 || self.rng.random::<f32>() < (-hazard).exp()
    }
}

fn decibels(ratio: f32) -> f32 {
    10.0 * ratio.max(1e-12).log10()
}
