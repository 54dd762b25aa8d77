//! Telling a peer that is gone from one whose frames merely collide.
//!
//! Lost frames alone prove nothing, so the verdict comes in two steps. A peer is *failing* after
//! two frames in a row went unanswered: paths then look for a way around it, but keep using it. It
//! is *gone* only when it has ignored probes for a long while in which it could have been heard.

use std::time::Duration;

use softmesh_mac::{Instant, MacAddress, PhyEvent};

use crate::context::Context;
use crate::wire::{Action, LinkMetricReport};

/// Unanswered frames that make a peer failing.
const FAILING_STRIKES: u32 = 2;
/// Probe intervals of quiet medium after which a silent peer is gone.
const QUIET_PROBES: u32 = 12;
/// Probes after which a silent peer is gone, however busy the medium was.
const MAX_PROBES: u32 = 150;

/// A clock that runs only while a frame could arrive unharmed.
#[derive(Debug)]
pub(crate) struct QuietClock {
    total: Duration,
    /// The end of the latest signal, ours or another's.
    since: Instant,
    busy: bool,
}

impl QuietClock {
    /// A shorter gap holds no beacon.
    const SHORTEST_GAP: Duration = Duration::from_micros(200);

    pub(crate) const fn new(now: Instant) -> Self {
        Self {
            total: Duration::ZERO,
            since: now,
            busy: false,
        }
    }

    pub(crate) fn handle_phy(&mut self, event: &PhyEvent<'_>) {
        match *event {
            PhyEvent::Busy { since } => {
                self.occupy(since, since);
                self.busy = true;
            }
            PhyEvent::Idle { since } => {
                self.since = self.since.max(since);
                self.busy = false;
            }
            _ => {}
        }
    }

    /// Notes that a signal holds the medium from `start` to `end`.
    pub(crate) fn occupy(&mut self, start: Instant, end: Instant) {
        self.total = self.read(start);
        self.since = self.since.max(end);
    }

    pub(crate) fn read(&self, now: Instant) -> Duration {
        if self.busy {
            return self.total;
        }
        self.total + (now - self.since).saturating_sub(Self::SHORTEST_GAP)
    }
}

/// The watch over one established peer.
#[derive(Debug, Default)]
pub(super) struct Watch {
    last_heard: Instant,
    /// Frames left unanswered since then.
    strikes: u32,
    last_strike: Instant,
    probing: Option<Probing>,
}

#[derive(Debug)]
struct Probing {
    /// The reading of the quiet clock when it began.
    quiet_at_start: Duration,
    sent: u32,
    next: Instant,
}

impl Watch {
    pub(super) fn new(now: Instant) -> Self {
        Self {
            last_heard: now,
            ..Self::default()
        }
    }

    /// Drops all suspicion if the MAC has heard the peer since we last asked.
    fn catch_up(&mut self, cx: &Context, peer: MacAddress) {
        if let Some(link) = cx.mac.link(peer)
            && link.last_heard > self.last_heard
        {
            *self = Self::new(link.last_heard);
        }
    }

    /// Notes a frame that reached its retry limit. The frames of one burst count as one.
    pub(super) fn strike(&mut self, cx: &Context, peer: MacAddress) {
        self.catch_up(cx, peer);
        if std::mem::replace(&mut self.last_strike, cx.now) != cx.now {
            self.strikes = self.strikes.saturating_add(1);
        }
    }

    pub(super) fn is_failing(&self, cx: &Context, peer: MacAddress) -> bool {
        let unheard = || {
            cx.mac
                .link(peer)
                .is_none_or(|link| link.last_heard <= self.last_heard)
        };
        self.strikes >= FAILING_STRIKES && unheard()
    }

    /// Probes the peer if that is due. Returns when to look again, or `None` if the peer is gone.
    pub(super) fn check(
        &mut self,
        cx: &mut Context,
        peer: MacAddress,
        beacon_interval: Duration,
        quiet: Duration,
    ) -> Option<Instant> {
        self.catch_up(cx, peer);
        let overdue = self.last_heard + beacon_interval * 7 / 2 + cx.timeouts.hop;
        if cx.now < overdue && self.strikes < FAILING_STRIKES {
            return Some(overdue);
        }
        let interval = cx.timeouts.probe_interval;
        let probing = self.probing.get_or_insert(Probing {
            quiet_at_start: quiet,
            sent: 0,
            next: cx.now,
        });
        if cx.now < probing.next {
            return Some(probing.next);
        }
        let quiet = quiet.saturating_sub(probing.quiet_at_start);
        if quiet >= interval * QUIET_PROBES || probing.sent >= MAX_PROBES {
            return None;
        }
        // Where no ACK will answer the probe, the peer is asked for a report of its own.
        let request = !cx.config.mac.acknowledges();
        if request && probing.sent > 0 {
            self.strikes += 1;
        }
        probing.sent += 1;
        probing.next = cx.now + interval + cx.random_below(interval / 8);
        cx.counters.probes_sent += 1;
        report_metric(cx, peer, request);
        Some(probing.next)
    }
}

/// Sends a Mesh Link Metric Report (11A.5.4).
pub(crate) fn report_metric(cx: &mut Context, peer: MacAddress, request: bool) {
    let metric = cx.link_metric(peer);
    cx.send_action(
        peer,
        &Action::LinkMetric(LinkMetricReport { request, metric }),
    );
}
