//! One radio or frame link of a node, and how its clock maps to the station's.
//!
//! The station has one clock, and each radio its own crystal. The first radio that works sets the
//! pace. The others are steered to it so slowly that their MACs see only a slightly different crystal.

use std::collections::VecDeque;
use std::time::Duration;

use softmesh_mac::{DriverTiming, Instant, MacConfig};
use softmesh_mesh::{InterfaceId, InterfaceInfo};
use softmesh_phy::{Bandwidth, Indication, TxRequest};

use crate::medium::Medium;
use crate::radio::{duration_of, samples_in};

/// The difference between two radios' clocks is averaged over this long, since each is read in blocks.
const AVERAGING: Duration = Duration::from_secs(1);
/// It is then taken off within this long, and no faster than two crystals can drift.
const SETTLING: Duration = Duration::from_secs(4);
const MAX_SLEW: f64 = 100e-6;
/// A greater difference is no drift, and is taken off at once.
const STEP_NS: f64 = 1e6;
/// The station goes on without a radio that is this far behind another.
const STALL: Duration = Duration::from_millis(100);

/// What a radio has noticed, and when its driver handed that over.
pub(super) type Event = (Indication<u64, ()>, std::time::Instant);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Health {
    Working,
    /// Its samples have stopped at this position.
    Stalled(u64),
    Failed,
}

pub(super) struct Port {
    pub(super) id: InterfaceId,
    pub(super) medium: Medium,
    pub(super) health: Health,
    pub(super) timing: DriverTiming,
    /// Frames that have yet to end, in order, each with its end.
    pub(super) sending: VecDeque<(TxRequest<Instant>, Instant)>,
    /// What the radio is tuned to.
    pub(super) center_mhz: u32,
    /// The next event, which waits for the other radios to come as far. `psdu` holds its frame.
    pub(super) event: Option<Event>,
    pub(super) psdu: Vec<u8>,
    pub(super) clock: Clock,
}

impl Port {
    pub(super) fn new(interface: InterfaceInfo, medium: Medium, mac: &MacConfig) -> Self {
        Self {
            id: interface.id,
            medium,
            health: Health::Working,
            timing: DriverTiming::new(mac),
            sending: VecDeque::new(),
            center_mhz: interface.channel.center_mhz(),
            event: None,
            psdu: Vec::new(),
            clock: Clock::new(mac.bandwidth),
        }
    }

    pub(super) fn works(&self) -> bool {
        self.health == Health::Working
    }

    /// How far it has come, on the station's clock.
    pub(super) fn time(&self) -> Instant {
        self.clock.time(self.medium.position())
    }

    /// When the PHY knew of its next event, if there is one. `header` is how long a header lasts.
    pub(super) fn next_event(&mut self, header: Duration) -> Option<Instant> {
        if self.event.is_none()
            && let Medium::Radio(pipeline) = &mut self.medium
            && let Some((indication, read_at)) = pipeline.poll(&mut self.psdu)
        {
            let mut indication = indication.map(|at| at, |_| ());
            if let Indication::RxError { end, .. } = &mut indication {
                // A frame that was given up may have announced a later end.
                *end = pipeline.position().min(*end);
            }
            self.event = Some((indication, read_at));
        }
        Some(match self.event?.0 {
            Indication::Busy { since } | Indication::Idle { since } => self.clock.time(since),
            Indication::RxStart { start, .. } => self.clock.time(start) + header,
            Indication::Received(ppdu) => self.clock.time(ppdu.end),
            Indication::RxError { end, .. } => self.clock.time(end),
            _ => Instant::ZERO,
        })
    }

    /// Looks whether its samples have stopped or come again, now that another radio is at `latest`.
    /// Says whether that has changed.
    pub(super) fn review_health(&mut self, latest: Instant) -> bool {
        let (position, before) = (self.medium.position(), self.health);
        match self.health {
            Health::Working if self.clock.time(position) + STALL < latest => {
                self.health = Health::Stalled(position);
            }
            Health::Stalled(at) if duration_of(position - at, self.clock.bandwidth) > AVERAGING => {
                self.clock.set(position, latest);
                self.health = Health::Working;
            }
            Health::Stalled(_) if self.clock.time(position) + STALL / 2 >= latest => {
                self.health = Health::Working;
            }
            _ => {}
        }
        self.health != before
    }
}

/// The station's time of a radio's positions.
#[derive(Clone, Copy, Debug)]
pub(super) struct Clock {
    bandwidth: Bandwidth,
    offset_ns: f64,
    /// By how much the pace-setting radio is ahead, on average.
    error_ns: f64,
    steered_at: Instant,
}

impl Clock {
    const fn new(bandwidth: Bandwidth) -> Self {
        Self {
            bandwidth,
            offset_ns: 0.0,
            error_ns: 0.0,
            steered_at: Instant::ZERO,
        }
    }

    pub(super) fn time(&self, position: u64) -> Instant {
        let own_ns = duration_of(position, self.bandwidth).as_nanos() as u64;
        Instant::from_nanos(own_ns.saturating_add_signed(self.offset_ns as i64))
    }

    pub(super) fn position(&self, time: Instant) -> u64 {
        let own_ns = time
            .as_nanos()
            .saturating_add_signed(-self.offset_ns as i64);
        samples_in(Duration::from_nanos(own_ns), self.bandwidth)
    }

    /// Makes `position` stand for `time`.
    pub(super) fn set(&mut self, position: u64, time: Instant) {
        self.offset_ns += self.lag_ns(position, time);
        (self.error_ns, self.steered_at) = (0.0, time);
    }

    /// Takes a reading: the radio is at `position` while the one that sets the pace is at `time`.
    pub(super) fn steer(&mut self, position: u64, time: Instant) {
        let elapsed = (time - std::mem::replace(&mut self.steered_at, time)).min(STALL);
        let weight = elapsed.div_duration_f64(AVERAGING);
        self.error_ns += weight * (self.lag_ns(position, time) - self.error_ns);
        if self.error_ns.abs() > STEP_NS {
            self.offset_ns += std::mem::take(&mut self.error_ns);
        } else {
            let slew = (self.error_ns / SETTLING.as_nanos() as f64).clamp(-MAX_SLEW, MAX_SLEW);
            self.offset_ns += slew * elapsed.as_nanos() as f64;
        }
    }

    fn lag_ns(&self, position: u64, time: Instant) -> f64 {
        time.as_nanos().wrapping_sub(self.time(position).as_nanos()) as i64 as f64
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_radio_that_is_read_in_blocks_follows_another_crystal_without_a_step() {
        const BLOCK: u64 = 4080;
        let mut clock = Clock::new(Bandwidth::Mhz20);
        let position = |millis: u64| (millis * 20_000 + millis * 4 / 5 + 777_777) / BLOCK * BLOCK;
        clock.set(position(0), Instant::ZERO);
        for millis in 1..600_000 {
            let (time, before) = (Instant::from_millis(millis), clock.offset_ns);
            clock.steer(position(millis), time);
            assert!((clock.offset_ns - before).abs() <= 100.1);
            assert!(clock.lag_ns(position(millis), time).abs() < 400e3);
        }
    }
}
