//! When a flow sends.

use std::time::Duration;

use rand::Rng;
use softmesh_mac::{Instant, Timing};

use crate::scenario::{Flow, Load, Scenario, Target};
use crate::seed::{self, Purpose};

/// If none of a saturating flow's packets has gone on the air for this long, it offers one more: the
/// station may have dropped those that were waiting.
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
    /// Seeds where in its period each packet falls. Flows would otherwise keep in step to the
    /// nanosecond, and a broadcast, which is never repeated, would meet the same frame every time.
    scatter: Option<u64>,
}

impl<'a> Source<'a> {
    pub(super) fn new(scenario: &'a Scenario, index: usize) -> Self {
        let flow = &scenario.flows[index];
        let mac = &scenario.nodes[flow.from].station.mac;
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
            scatter: (flow.to == Target::Broadcast && scenario.flows.len() > 1)
                .then(|| seed::derive(scenario.seed, Purpose::Traffic, &[index])),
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
        match self.flow.load {
            Load::PacketsPerSecond(rate) => self.time_of(0, rate),
            Load::Saturate | Load::Tcp { .. } => self.before_stop(self.flow.start),
        }
    }

    /// When it next does, after a tick at `now` has been served.
    pub(crate) fn next_tick(&mut self, now: Instant) -> Option<Instant> {
        match self.flow.load {
            Load::PacketsPerSecond(rate) => self.time_of(self.offered, rate),
            Load::Tcp { .. } => None,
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

    fn time_of(&self, number: usize, packets_per_s: f64) -> Option<Instant> {
        let period_start = |number: usize| {
            let nanos = (number as f64 * 1e9 / packets_per_s).round();
            self.flow.start + Duration::from_nanos(nanos as u64)
        };
        let earliest = period_start(number);
        let room = period_start(number + 1)
            .min(self.flow.stop)
            .saturating_sub(earliest);
        let share = self.scatter.map_or(0.0, |seed| {
            seed::rng(seed, Purpose::Traffic, &[number]).random()
        });
        let delay = Duration::from_nanos((room.as_nanos() as f64 * share) as u64);
        self.before_stop(earliest + delay)
    }

    fn before_stop(&self, time: Duration) -> Option<Instant> {
        (time < self.flow.stop).then_some(Instant::ZERO + time)
    }
}
