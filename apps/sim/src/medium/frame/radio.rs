//! A model of one node's receiver. Times are nanoseconds, and powers are ratios to the noise.

use rand_xoshiro::SplitMix64;
use softmesh_mac::{Instant, prefetch};
use softmesh_phy::{RxPpdu, RxVector};

use super::level::Subcarriers;
use super::signals::{Scene, Signal};
use crate::air::decibels;
use crate::medium::{AirFrame, Sensed};
use crate::scenario::NodeId;
use crate::seed::{self, Purpose};
use crate::tables::{ErrorModel, Luck};

/// Samples from a frame's start until the real receiver reports carrier sense, and its header.
pub(super) const SENSE_DUE: u64 = 64;
pub(super) const HEADER_DUE: u64 = 416;

type Events = Vec<(NodeId, Sensed)>;

pub(super) struct Radio {
    node: NodeId,
    period_ns: u64,
    errors: &'static ErrorModel,
    rng: SplitMix64,
    is_on: bool,
    is_busy: bool,
    /// When carrier sense was last looked at. Rings of hearers can bring two visits out of order.
    sensed_at: u64,
    /// It sends, or dozes, until then.
    deaf_until: u64,
    /// The latest end that a header has announced, or that a header is awaited by.
    held_until: u64,
    /// Those on the air, on their way, or over a frame that is still to be judged.
    signals: Vec<Signal>,
    last_end: u64,
    reception: Option<Reception>,
}

/// The frame whose header was read last.
#[derive(Clone, Copy)]
struct Reception {
    id: u32,
    start: u64,
    header_sinr: f32,
}

impl Radio {
    pub(super) fn new(node: NodeId, period_ns: u64, seed: u64) -> Self {
        Self {
            node,
            period_ns,
            errors: ErrorModel::built_in(),
            rng: seed::rng(seed, Purpose::Receiver, &[node]),
            is_on: false,
            is_busy: false,
            sensed_at: 0,
            deaf_until: 0,
            held_until: 0,
            signals: Vec::new(),
            last_end: 0,
            reception: None,
        }
    }

    /// Starts to load what [`Self::add`] reads.
    #[inline]
    pub(super) fn foresee(&self) {
        prefetch(&self.signals[..]);
    }

    pub(super) fn is_on(&self) -> bool {
        self.is_on
    }

    pub(super) fn reset(&mut self, is_on: bool) {
        self.signals.clear();
        if self.deaf_until == u64::MAX {
            self.deaf_until = 0;
        }
        (self.is_on, self.is_busy) = (is_on, false);
        (self.reception, self.held_until) = (None, 0);
    }

    pub(super) fn set_dozing(&mut self, now: u64, dozes: bool, events: &mut Events) {
        (self.reception, self.is_busy, self.held_until) = (None, false, now);
        self.deaf_until = if dozes { u64::MAX } else { now };
        self.update_carrier_sense(now, events);
    }

    pub(super) fn start_sending(&mut self, now: u64, end: u64, events: &mut Events) {
        (self.deaf_until, self.held_until) = (end, now);
        self.abandon(now, events);
        self.update_carrier_sense(now, events);
    }

    /// Takes in a signal that has left its sender `now`. Returns whether the receiver may notice it,
    /// and so needs the three calls below. Any other signal is only interference.
    #[inline]
    pub(super) fn add(&mut self, now: u64, mut signal: Signal) -> bool {
        let undecided = now.saturating_sub(HEADER_DUE * self.period_ns);
        let oldest = self
            .reception
            .map_or(undecided, |it| it.start.min(undecided));
        let mut total = signal.power;
        if self.last_end <= oldest {
            self.signals.clear();
        } else {
            self.signals.retain(|it| it.end > oldest);
            let beside = self.signals.iter().filter(|it| it.end > signal.start);
            total = beside.fold(total, |sum, it| sum + it.power);
        }
        self.last_end = self.last_end.max(signal.end);
        let luck = Luck::draw(&mut self.rng);
        let is_noticed =
            total >= self.errors.energy_threshold || signal.power >= self.errors.detection(luck);
        signal.luck = is_noticed.then_some(luck);
        self.signals.push(signal);
        is_noticed
    }

    /// The time has come to notice the signal `id`, by its preamble or its energy.
    #[inline(always)]
    pub(super) fn sense(&mut self, id: u32, now: u64, events: &mut Events) {
        if let Some((scene, luck)) = self.heard_whole(id)
            && scene.is_detected(now, luck)
        {
            let header_due = scene.own.start + HEADER_DUE * self.period_ns;
            self.held_until = self.held_until.max(header_due);
        }
        self.update_carrier_sense(now, events);
    }

    #[inline(always)]
    pub(super) fn read_header(&mut self, id: u32, now: u64, events: &mut Events) {
        let followed = self.reception.map(|it| (it.id, it.header_sinr));
        let read = self
            .heard_whole(id)
            .and_then(|(scene, luck)| Some((*scene.own, scene.read_header(followed, luck)?)));
        let Some((Signal { start, end, .. }, header_sinr)) = read else {
            if self.reception.is_none() && self.held_until == now {
                self.report_error(now, events);
            }
            return self.update_carrier_sense(now, events);
        };
        self.abandon(start, events);
        self.held_until = self.held_until.max(end);
        self.update_carrier_sense(now, events);
        self.reception = Some(Reception {
            id,
            start,
            header_sinr,
        });
        let [start, end] = [start, end].map(Instant::from_nanos);
        events.push((self.node, Sensed::RxStart { start, end }));
    }

    /// The signal `id`, which carries `frame`, ends `now`.
    #[inline(always)]
    pub(super) fn finish(
        &mut self,
        id: u32,
        frame: &AirFrame,
        subcarriers: impl FnOnce() -> Option<Subcarriers>,
        now: u64,
        events: &mut Events,
    ) {
        if let Some(reception) = self.reception.take_if(|it| it.id == id) {
            match self.read_payload(reception, frame, subcarriers().as_ref()) {
                Some(sinr) => {
                    let vector = RxVector::new(frame.vector, decibels(sinr));
                    let [start, end] = [reception.start, now].map(Instant::from_nanos);
                    let ppdu = RxPpdu::new(start, end, vector, frame.psdu.clone());
                    events.push((self.node, Sensed::Received(ppdu)));
                }
                None => self.report_error(now, events),
            }
        }
        if self.is_busy {
            self.update_carrier_sense(now, events);
        }
    }

    /// Reports a change of carrier sense.
    #[inline(always)]
    pub(super) fn update_carrier_sense(&mut self, now: u64, events: &mut Events) {
        let now = now.max(self.sensed_at);
        self.sensed_at = now;
        let is_busy = now >= self.deaf_until && (now < self.held_until || self.has_energy(now));
        if std::mem::replace(&mut self.is_busy, is_busy) != is_busy {
            let since = Instant::from_nanos(now);
            let change = match is_busy {
                true => Sensed::Busy { since },
                false => Sensed::Idle { since },
            };
            events.push((self.node, change));
        }
    }

    /// It takes a signal that was noticed, since only the end of such a one leads to a new look.
    #[inline]
    fn has_energy(&self, now: u64) -> bool {
        let sensed_by = now.saturating_sub(SENSE_DUE * self.period_ns);
        let on_air = (self.signals.iter()).filter(|it| it.start <= sensed_by && it.end > now);
        let (total, is_noticed) = on_air.fold((0.0, false), |(sum, any), it| {
            (sum + it.power, any || it.luck.is_some())
        });
        is_noticed && total >= self.errors.energy_threshold
    }

    /// The signal `id` and its luck, if the receiver has listened since it began.
    #[inline(always)]
    fn heard_whole(&self, id: u32) -> Option<(Scene<'_>, Luck)> {
        let own = self.signals.iter().rfind(|it| it.id == id)?;
        let luck = own.luck.filter(|_| own.start >= self.deaf_until)?;
        let scene = Scene {
            own,
            all: &self.signals,
            period_ns: self.period_ns,
            errors: self.errors,
        };
        Some((scene, luck))
    }

    /// The SINR to report, if the payload is intact.
    fn read_payload(
        &mut self,
        reception: Reception,
        frame: &AirFrame,
        subcarriers: Option<&Subcarriers>,
    ) -> Option<f32> {
        let mut rng = self.rng.clone();
        let (scene, _) = self.heard_whole(reception.id)?;
        if subcarriers.is_none() && scene.is_ample() {
            return Some(reception.header_sinr);
        } else if subcarriers.is_none() && scene.all.len() == 1 {
            let (power, luck) = (scene.own.power, Luck::draw(&mut self.rng));
            let is_intact = (self.errors).is_intact(frame.rate, frame.psdu.len(), luck, power);
            return is_intact.then_some(reception.header_sinr);
        }
        let (power, [alone, needed]) = (scene.own.power, scene.payload_needs(&mut rng));
        self.rng = rng;
        let Some(Subcarriers { snrs, spread_ns }) = subcarriers else {
            return (power >= needed).then_some(reception.header_sinr);
        };
        // Interference lowers all subcarriers alike.
        let effective = (self.errors).effective_snr(frame.rate, *spread_ns, snrs, alone / needed);
        let mean = snrs.iter().sum::<f32>() / 52.0;
        (effective >= alone).then_some(reception.header_sinr * mean / power)
    }

    fn abandon(&mut self, end: u64, events: &mut Events) {
        if self.reception.take().is_some() {
            self.report_error(end, events);
        }
    }

    fn report_error(&self, end: u64, events: &mut Events) {
        let end = Instant::from_nanos(end);
        events.push((self.node, Sensed::RxError { end, cause: None }));
    }
}
