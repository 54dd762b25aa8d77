//! A model of one node's receiver. Powers are ratios to the noise.
//!
//! The weights and margins are fitted to what the real receiver makes of two overlapping frames.

use std::rc::Rc;
use std::time::Duration;

use rand::Rng;
use rand_xoshiro::SplitMix64;
use softmesh_mac::Instant;
use softmesh_phy::{Bandwidth, RxPpdu, RxVector};

use super::fading::Level;
use super::reception::{Reception, Signal};
use super::{decibels, instant};
use crate::medium::{AirFrame, ENERGY_THRESHOLD_DB, Sensed};
use crate::scenario::NodeId;
use crate::seed::{self, Purpose};
use crate::tables::ErrorModel;

/// A later frame takes the receiver over with a probability that is logistic in its SINR. This is
/// the SINR for one half, and the SINR that multiplies the odds by e.
const TAKEOVER_DB: f32 = -0.9;
const TAKEOVER_SCALE_DB: f32 = 0.7;
/// Frames whose preambles overlap spoil each other's synchronisation. The stronger survives that
/// only if it has this many times the power.
const RIVAL_MARGIN: f32 = 1.2;
const PREAMBLE_SAMPLES: u32 = 320;
/// Frames that start within a guard interval are twins: they pass for one frame and its echo.
const GUARD_SAMPLES: u32 = 16;

type Events = Vec<(NodeId, Sensed)>;

pub(super) struct Radio {
    node: NodeId,
    period: Duration,
    energy_threshold: f32,
    errors: &'static ErrorModel,
    rng: SplitMix64,
    is_on: bool,
    /// It sends, or dozes, until then.
    deaf_until: Instant,
    /// The latest end that a header has announced.
    held_until: Instant,
    is_busy: bool,
    signals: Vec<Signal>,
    reception: Option<Reception>,
    /// A frame that will displace `reception` when its header is due.
    challenger: Option<Reception>,
}

impl Radio {
    pub(super) fn new(node: NodeId, bandwidth: Bandwidth, seed: u64) -> Self {
        Self {
            node,
            period: bandwidth.sample_period(),
            energy_threshold: 10f32.powf(ENERGY_THRESHOLD_DB / 10.0),
            errors: ErrorModel::built_in(),
            rng: seed::rng(seed, Purpose::Receiver, &[node]),
            is_on: false,
            deaf_until: Instant::ZERO,
            held_until: Instant::ZERO,
            is_busy: false,
            signals: Vec::new(),
            reception: None,
            challenger: None,
        }
    }

    pub(super) fn is_on(&self) -> bool {
        self.is_on
    }

    pub(super) fn reset(&mut self, is_on: bool) {
        self.signals.clear();
        if self.deaf_until == Instant::MAX {
            self.deaf_until = Instant::ZERO;
        }
        self.held_until = Instant::ZERO;
        (self.is_on, self.is_busy) = (is_on, false);
        (self.reception, self.challenger) = (None, None);
    }

    pub(super) fn set_dozing(&mut self, now: Instant, dozes: bool, events: &mut Events) {
        (self.reception, self.challenger) = (None, None);
        (self.is_busy, self.held_until) = (false, now);
        self.deaf_until = if dozes { Instant::MAX } else { now };
        self.update_carrier_sense(now, events);
    }

    pub(super) fn start_sending(&mut self, frame: &AirFrame, events: &mut Events) {
        let now = instant(frame.start);
        (self.deaf_until, self.held_until) = (instant(frame.end), now);
        self.challenger = None;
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
        if instant(frame.start) >= self.deaf_until
            && let Some(reception) = self.try_to_acquire(frame)
        {
            match self.reception {
                Some(ref current)
                    if !current
                        .signal
                        .starts_within(self.period * PREAMBLE_SAMPLES, frame) =>
                {
                    self.challenger = Some(reception);
                }
                None if self.challenger.is_some() => self.challenger = Some(reception),
                _ => self.reception = Some(reception),
            }
        }
        self.update_carrier_sense(now, events);
    }

    pub(super) fn read_header(&mut self, frame: &Rc<AirFrame>, now: Instant, events: &mut Events) {
        if let Some(challenger) = self.challenger.take_if(|it| it.signal.is(frame)) {
            self.abandon(instant(frame.start), events);
            self.reception = Some(challenger);
        }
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
            let outcome = match self.survives(reception.payload_hazard()) {
                true => {
                    let vector = RxVector::new(frame.vector, reception.header_sinr_db());
                    Sensed::Received(RxPpdu::new(
                        instant(frame.start),
                        end,
                        vector,
                        frame.psdu.clone(),
                    ))
                }
                false => Sensed::RxError { end, cause: None },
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
        let is_held = self.followed().is_some() || now < self.held_until;
        let is_busy = now >= self.deaf_until && (is_held || has_energy());
        match (std::mem::replace(&mut self.is_busy, is_busy), is_busy) {
            (false, true) => events.push((self.node, Sensed::Busy { since: now })),
            (true, false) => events.push((self.node, Sensed::Idle { since: now })),
            _ => {}
        }
    }

    /// The latest frame that the receiver has turned to.
    fn followed(&self) -> Option<&Reception> {
        self.challenger.as_ref().or(self.reception.as_ref())
    }

    /// Draws whether the receiver turns to `frame`, whose preamble is arriving.
    fn try_to_acquire(&mut self, frame: &Rc<AirFrame>) -> Option<Reception> {
        let signal = self.signals.iter().find(|signal| signal.is(frame))?.clone();
        let power = signal.level.power;
        let [guard, preamble] =
            [GUARD_SAMPLES, PREAMBLE_SAMPLES].map(|samples| self.period * samples);
        let within = |span| self.power_of(|it| !it.is(frame) && it.starts_within(span, frame));
        let [twins, rivals, others] = [guard, preamble, Duration::MAX].map(within);
        // Twins' preambles add up.
        let sinr_db = decibels((power + twins) / (1.0 + (others - twins).max(0.0)));
        let hazard = match self.challenger.as_mut().or(self.reception.as_mut()) {
            None => self.errors.detection_hazard(sinr_db),
            Some(current) if current.signal.starts_within(preamble, frame) => {
                let is_stronger = power > current.signal.level.power;
                if current.signal.level.power < RIVAL_MARGIN * power {
                    current.spoil();
                }
                is_stronger.then_some(0.0)?
            }
            Some(_) => ((TAKEOVER_DB - sinr_db) / TAKEOVER_SCALE_DB).exp().ln_1p(),
        };
        let is_spoilt = power < RIVAL_MARGIN * rivals;
        self.survives(hazard)
            .then(|| Reception::new(signal, self.period, twins, is_spoilt, &mut self.rng))
    }

    fn abandon(&mut self, end: Instant, events: &mut Events) {
        if self.reception.take().is_some() {
            events.push((self.node, Sensed::RxError { end, cause: None }));
        }
    }

    /// Charges the receptions for the time up to `now`, over which the interference was constant.
    fn settle(&mut self, now: Instant) {
        for reception in self.reception.iter_mut().chain(&mut self.challenger) {
            let others = self
                .signals
                .iter()
                .filter(|it| !it.is(&reception.signal.frame));
            let power: f32 = others.map(|other| other.level.power).sum();
            reception.endure(power, now, self.errors);
        }
    }

    fn power_of(&self, counts: impl Fn(&Signal) -> bool) -> f32 {
        let counted = self.signals.iter().filter(|signal| counts(signal));
        counted.map(|signal| signal.level.power).sum()
    }

    fn survives(&mut self, hazard: f32) -> bool {
        hazard == 0.0 || self.rng.random::<f32>() < (-hazard).exp()
    }
}
