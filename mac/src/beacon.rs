//! The times of beacons (11.1).

use std::time::Duration;

use rand::Rng;
use softmesh_phy::TxVector;

use crate::intervals::Intervals;
use crate::wire::{BeaconFields, Header, ManagementSubtype, Mpdu, fcs};
use crate::{Instant, MacAddress, MacConfig, Random, Tsf, Tu};

const HEADER_LEN: usize = 24;

#[derive(Debug)]
pub(crate) struct Beaconing {
    interval: Tu,
    dtim_interval: Tu,
    tsf: Tsf,
    /// The next TBTT, on the TSF timer and on the station's clock.
    next: Option<(Duration, Instant)>,
    waiting: Option<Waiting>,
    /// The schedule has no room for the waiting beacon before this.
    deferred: Option<Instant>,
}

/// A beacon that waits for the medium.
#[derive(Debug)]
struct Waiting {
    elements: Vec<u8>,
    since: Instant,
    /// It took the place of one that was never sent.
    is_overdue: bool,
}

impl Beaconing {
    /// The timer starts at a random phase, so that stations that start together beacon apart.
    pub(crate) fn new(config: &MacConfig, now: Instant, random: &mut Random) -> Self {
        let interval = config.effective_beacon_interval();
        let soon = config.beacon_interval.duration() + config.intervals().slot * 8;
        let first_tbtt = random.random_range(Duration::ZERO..soon.min(interval.duration()));
        Self {
            interval,
            dtim_interval: config.dtim_interval(),
            tsf: Tsf::new(
                now,
                Duration::from_micros((interval.duration() - first_tbtt).as_micros() as u64),
            ),
            next: None,
            waiting: None,
            deferred: None,
        }
    }

    pub(crate) fn tsf(&self) -> &Tsf {
        &self.tsf
    }

    /// Keeps the waiting beacon from contending before `until`.
    pub(crate) fn defer(&mut self, until: Instant) {
        self.deferred = Some(until);
    }

    pub(crate) fn deferred_until(&self) -> Option<Instant> {
        self.deferred
    }

    /// Ends a deferral that lasts until `until` or less, and says whether there was one.
    pub(crate) fn release(&mut self, until: Instant) -> bool {
        self.deferred.take_if(|next| *next <= until).is_some()
    }

    pub(crate) fn next_tbtt(&self) -> Option<Instant> {
        self.next.map(|(_, at)| at)
    }

    /// The first TBTT of a DTIM from the next TBTT on.
    pub(crate) fn next_dtim_tbtt(&self) -> Option<Instant> {
        let reading_us =
            (self.next?.0.as_micros() as u64).next_multiple_of(micros(self.dtim_interval));
        Some(self.tsf.time_of(Duration::from_micros(reading_us)))
    }

    /// The beacons from the latest TBTT to the next DTIM, which is at a multiple of its interval.
    pub(crate) fn dtim_count(&self, now: Instant) -> u8 {
        let period = u64::from(self.dtim_interval.0 / self.interval.0);
        let number = self.tsf.read(now).as_micros() as u64 / micros(self.interval);
        ((period - number % period) % period) as u8
    }

    /// Aims at the first TBTT after `now`. At a TBTT the timer is a multiple of the interval.
    pub(crate) fn schedule(&mut self, now: Instant) {
        self.tsf.relax(now);
        let tbtt_us =
            (self.tsf.read(now).as_micros() as u64 + 1).next_multiple_of(micros(self.interval));
        self.aim(Duration::from_micros(tbtt_us));
    }

    pub(crate) fn advance(&mut self, now: Instant, step: Duration) {
        let leap = self
            .tsf
            .advance(now, step, self.interval, self.dtim_interval);
        if let Some((reading, _)) = self.next {
            self.aim(reading + leap);
        }
        // A waiting beacon states the old offset between the timer and the mesh time. With the
        // new timer, receivers would calculate a mesh time that is ahead of the true one.
        if !leap.is_zero() {
            self.waiting = None;
        }
    }

    /// Takes the intervals of `config` from now on.
    pub(crate) fn set_intervals(&mut self, now: Instant, config: &MacConfig) {
        (self.interval, self.dtim_interval) =
            (config.effective_beacon_interval(), config.dtim_interval());
        self.postpone(now, Tu(0));
    }

    pub(crate) fn postpone(&mut self, now: Instant, delay: Tu) {
        self.tsf.suspend(now, delay, self.dtim_interval);
        self.waiting = None;
        self.schedule(now);
    }

    fn aim(&mut self, reading: Duration) {
        self.next = Some((reading, self.tsf.time_of(reading)));
    }

    pub(crate) fn psdu_len_with(elements: usize) -> usize {
        HEADER_LEN + BeaconFields::LEN + elements + fcs::LEN
    }

    /// The length of the waiting beacon.
    pub(crate) fn psdu_len(&self) -> usize {
        Self::psdu_len_with(self.waiting.as_ref().map_or(0, |it| it.elements.len()))
    }

    /// The timestamp of a management frame that starts `at`.
    pub(crate) fn timestamp_us(&self, at: Instant, intervals: &Intervals) -> u64 {
        let field_starts = at + timestamp_delay(intervals.base_vector);
        self.tsf.read(field_starts).as_micros() as u64
    }

    /// Makes a beacon wait, and says whether it replaces another.
    pub(crate) fn offer(&mut self, now: Instant, elements: &[u8]) -> bool {
        let is_overdue = self.waiting.is_some();
        self.waiting = Some(Waiting {
            elements: elements.to_vec(),
            since: now,
            is_overdue,
        });
        is_overdue
    }

    pub(crate) fn is_waiting(&self) -> bool {
        self.waiting.is_some() && self.deferred.is_none()
    }

    pub(crate) fn has_waited_since(&self, since: Instant) -> bool {
        (self.waiting.as_ref()).is_some_and(|it| it.is_overdue || it.since <= since)
    }

    pub(crate) fn is_overdue(&self) -> bool {
        self.waiting
            .as_ref()
            .is_some_and(|beacon| beacon.is_overdue && self.deferred.is_none())
    }

    /// Drops a beacon that has waited an eighth of its interval, and says whether there was one.
    pub(crate) fn drop_if_stale(&mut self, now: Instant) -> bool {
        let is_stale = |beacon: &mut Waiting| now - beacon.since > self.interval.duration() / 8;
        self.waiting.take_if(is_stale).is_some()
    }

    /// The waiting beacon, for a transmission that starts `at`.
    pub(crate) fn take(
        &mut self,
        at: Instant,
        transmitter: MacAddress,
        intervals: &Intervals,
    ) -> Option<Mpdu> {
        let elements = self.waiting.take()?.elements;
        let subtype = ManagementSubtype::Beacon;
        let header = Header::management(subtype, MacAddress::BROADCAST, transmitter);
        let fields = BeaconFields {
            timestamp_us: self.timestamp_us(at, intervals),
            interval: self.interval,
            capability: 0,
        };
        let mut body = Vec::with_capacity(BeaconFields::LEN + elements.len());
        fields.emit(&mut body);
        body.extend(elements);
        Some(Mpdu { header, body })
    }
}

fn micros(span: Tu) -> u64 {
    span.duration().as_micros() as u64
}

/// From a beacon's start to the symbol that holds the first bit of its timestamp (11.1.2).
pub(crate) fn timestamp_delay(vector: TxVector) -> Duration {
    vector.time_of_byte(HEADER_LEN)
}
