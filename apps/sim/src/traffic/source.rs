//! When a flow sends.

use std::time::Duration;

use softmesh_mac::{Instant, MacConfig, Timing};

use crate::scenario::{Flow, Load};

/// A saturating flow of which nothing went on the air for this long offers one more packet, in case
/// the station has dropped those that were waiting.
const STALL: Duration = Duration::from_millis(50);

pub(crate) struct Source<'a> {
    flow: &'a Flow,
    offered: usize,
    /// Packets before this one have been on the air, or are taken to be gone.
    departed: usize,
    departed_at_last_tick: usize,
    /// How many packets a saturating flow keeps waiting. More than the MAC can use at once would
    /// only add latency, and goodput from after the flow's stop.
    backlog: usize,
}

impl<'a> Source<'a> {
    pub(super) fn new(flow: &'a Flow, mac: &MacConfig) -> Self {
        let backlog = match (mac.timing, mac.block_ack) {
            (Timing::Standard, None | Some(false)) => 3,
            _ => 128 + (mac.host_latency.as_micros() / 50) as usize,
        };
        Self {
            flow,
            offered: 0,
            departed: 0,
            departed_at_last_tick: 0,
            backlog,
        }
    }

    pub(super) fn offered(&self) -> usize {
        self.offered
    }

    pub(super) fn take_number(&mut self) -> usize {
        self.offered += 1;
        self.offered - 1
    }

    /// When the flow first needs attention.
    pub(crate) fn first_tick(&self) -> Option<Instant> {
        self.before_stop(self.flow.start)
    }

    /// When it next does, after a tick at `now` has been served.
    pub(crate) fn next_tick(&mut self, now: Instant) -> Option<Instant> {
        match self.flow.load {
            Load::PacketsPerSecond(rate) => {
                let nanos = (self.offered as f64 * 1e9 / rate).round();
                self.before_stop(self.flow.start + Duration::from_nanos(nanos as u64))
            }
            Load::Saturate => {
                if self.departed == self.departed_at_last_tick && self.departed < self.offered {
                    self.departed += 1;
                }
                self.departed_at_last_tick = self.departed;
                self.before_stop(now + STALL - Instant::ZERO)
            }
        }
    }

    /// Whether a saturating flow has another packet for its station.
    pub(crate) fn is_hungry(&self, now: Instant) -> bool {
        let is_running = (self.flow.start..self.flow.stop).contains(&(now - Instant::ZERO));
        is_running && self.offered < self.departed + self.backlog
    }

    /// The source's station has handed packet `number` to its radio.
    pub(crate) fn departs(&mut self, number: usize) {
        self.departed = self.departed.max(number + 1);
    }

    fn before_stop(&self, time: Duration) -> Option<Instant> {
        (time < self.flow.stop).then_some(Instant::ZERO + time)
    }
}
