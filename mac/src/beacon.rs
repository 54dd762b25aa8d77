//! The TSF timer and the times of beacons (11.1).

use std::time::Duration;

use rand::Rng;

use crate::intervals::Intervals;
use crate::wire::{BeaconFields, Header, ManagementSubtype, Mpdu};
use crate::{Instant, MacAddress, MacConfig, Random, Tu};

#[derive(Debug)]
pub(crate) struct Beaconing {
    interval: Tu,
    started: Instant,
    /// What the TSF timer read at `started`.
    tsf_at_start_us: u64,
    next_tbtt: Option<Instant>,
    waiting: Option<Waiting>,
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
        let soon = config.beacon_interval.duration() + Intervals::new(config).slot * 8;
        let first_tbtt = random.random_range(Duration::ZERO..soon.min(interval.duration()));
        Self {
            interval,
            started: now,
            tsf_at_start_us: (interval.duration() - first_tbtt).as_micros() as u64,
            next_tbtt: None,
            waiting: None,
        }
    }

    pub(crate) fn tsf_us(&self, at: Instant) -> u64 {
        self.tsf_at_start_us + (at - self.started).as_micros() as u64
    }

    pub(crate) fn next_tbtt(&self) -> Option<Instant> {
        self.next_tbtt
    }

    /// Aims at the first TBTT after `now`. At a TBTT the timer is a multiple of the interval.
    pub(crate) fn schedule(&mut self, now: Instant) {
        let interval_us = self.interval.duration().as_micros() as u64;
        let tbtt_us = (self.tsf_us(now) + 1).next_multiple_of(interval_us);
        self.next_tbtt = Some(self.started + Duration::from_micros(tbtt_us - self.tsf_at_start_us));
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
        self.waiting.is_some()
    }

    pub(crate) fn is_overdue(&self) -> bool {
        self.waiting
            .as_ref()
            .is_some_and(|beacon| beacon.is_overdue)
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
            timestamp_us: self.tsf_us(at + timestamp_delay(header.wire_len(), intervals)),
            interval: self.interval,
            capability: 0,
        };
        let mut body = Vec::with_capacity(BeaconFields::LEN + elements.len());
        fields.emit(&mut body);
        body.extend(elements);
        Some(Mpdu { header, body })
    }
}

/// From a beacon's start to the symbol that holds the first bit of its timestamp (11.1.2).
fn timestamp_delay(header_len: usize, intervals: &Intervals) -> Duration {
    const SERVICE_BITS: usize = 16;
    const SYMBOL_SAMPLES: u32 = 80;
    let symbols = (SERVICE_BITS + 8 * header_len) / intervals.base_rate.data_bits_per_symbol();
    let symbol = intervals.phy.bandwidth().sample_period() * SYMBOL_SAMPLES;
    intervals.phy.header_duration() + symbol * symbols as u32
}
