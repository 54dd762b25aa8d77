//! Telling a peer that is gone from one whose frames merely collide.
//!
//! Lost frames alone prove nothing, so the verdict comes in two steps. A peer is *failing* after
//! two frames in a row went unanswered: paths then look for a way around it, but keep using it. It
//! is *gone* only when it has ignored probes for a long while in which it could have been heard.
//!
//! A probe is a Mesh Link Metric Report. Under `no-ack` it asks for one in return, and a peer is
//! failing after two have gone unanswered. Probing slows down while the medium is busy. When a path
//! moves, the frames queued for the failing peer move with it.

use std::time::Duration;

use softmesh_mac::{Instant, Mac, MacAddress};

use crate::env::Env;
use crate::interface::egress::Egress;
use crate::interface::link_cost::report_metric;

/// Unanswered frames that make a peer failing.
const FAILING_FRAMES: u32 = 2;
/// Probe intervals of quiet medium after which a silent peer is gone.
const QUIET_PROBES: u32 = 12;
/// Probe intervals after which a silent peer is gone, however busy the medium was.
const MAX_INTERVALS: u32 = 200;
/// On a busy medium silence means little and probes cost much. The first then waits this many
/// intervals, unless the peer is failing, and the others this many.
const BUSY_WAITS: [u32; 2] = [20, 5];

/// A clock that runs only while the medium is idle, so that a frame could arrive.
#[derive(Debug)]
pub(crate) struct IdleClock {
    total_ns: u64,
    /// The end of the latest signal, ours or another's.
    since: Instant,
    busy: bool,
}

impl IdleClock {
    /// A shorter gap holds no beacon.
    const SHORTEST_GAP_NS: u64 = 200_000;

    pub(crate) const fn new(now: Instant) -> Self {
        Self {
            total_ns: 0,
            since: now,
            busy: false,
        }
    }

    #[inline]
    pub(crate) fn handle_busy(&mut self, since: Instant) {
        self.occupy(since, since);
        self.busy = true;
    }

    #[inline]
    pub(crate) fn handle_idle(&mut self, since: Instant) {
        self.since = self.since.max(since);
        self.busy = false;
    }

    /// Notes that a signal holds the medium from `start` to `end`.
    #[inline]
    pub(crate) fn occupy(&mut self, start: Instant, end: Instant) {
        self.total_ns = self.read_ns(start);
        self.since = self.since.max(end);
    }

    pub(crate) fn read(&self, now: Instant) -> Duration {
        Duration::from_nanos(self.read_ns(now))
    }

    #[inline]
    fn read_ns(&self, now: Instant) -> u64 {
        let gap_ns = now.as_nanos().saturating_sub(self.since.as_nanos());
        self.total_ns + gap_ns.saturating_sub(Self::SHORTEST_GAP_NS) * u64::from(!self.busy)
    }
}

/// What is known of whether one established peer is still there.
#[derive(Debug, Default)]
pub(super) struct Liveness {
    last_heard: Instant,
    /// Frames left unanswered since then.
    failures: u32,
    last_failure: Instant,
    probing: Option<Box<Probing>>,
}

/// A moment on both clocks.
#[derive(Clone, Copy, Debug)]
struct Mark {
    time: Instant,
    quiet: Duration,
}

#[derive(Debug)]
struct Probing {
    start: Mark,
    last_probe: Option<Mark>,
    next_check: Instant,
}

impl Liveness {
    pub(super) fn new(now: Instant) -> Self {
        Self {
            last_heard: now,
            ..Self::default()
        }
    }

    /// Starts afresh if the MAC has heard the peer since the last call.
    fn catch_up(&mut self, mac: &Mac, peer: MacAddress) {
        if let Some(heard) = mac.last_heard(peer).filter(|&it| it > self.last_heard) {
            *self = Self::new(heard);
        }
    }

    /// Notes a frame that reached its retry limit. The frames of one burst count as one.
    pub(super) fn handle_failure(&mut self, env: &Env, mac: &Mac, peer: MacAddress) {
        self.catch_up(mac, peer);
        if std::mem::replace(&mut self.last_failure, env.now()) != env.now() {
            self.failures = self.failures.saturating_add(1);
        }
    }

    pub(super) fn is_failing(&self, mac: &Mac, peer: MacAddress) -> bool {
        let unheard = || mac.last_heard(peer).is_none_or(|it| it <= self.last_heard);
        self.failures >= FAILING_FRAMES && unheard()
    }

    /// Probes a peer that is failing, or has been silent for longer than `patience`. Returns when to
    /// look again, or `None` if the peer is gone.
    pub(super) fn check(
        &mut self,
        env: &mut Env,
        egress: &mut Egress,
        peer: MacAddress,
        patience: Duration,
        quiet: Duration,
    ) -> Option<Instant> {
        self.catch_up(egress.mac(), peer);
        let overdue = self.last_heard + patience;
        if env.now() < overdue && self.failures < FAILING_FRAMES {
            return Some(overdue);
        }
        let interval = env.timeouts().probe_interval;
        let now = Mark {
            time: env.now(),
            quiet,
        };
        let probing = self.probing.get_or_insert_with(|| {
            Box::new(Probing {
                start: now,
                last_probe: None,
                next_check: now.time,
            })
        });
        if env.now() < probing.next_check {
            return Some(probing.next_check);
        }
        let has_passed = |mark: Mark, quiet_time: Duration, intervals: u32| {
            quiet >= mark.quiet + quiet_time || now.time >= mark.time + interval * intervals
        };
        if has_passed(probing.start, interval * QUIET_PROBES, MAX_INTERVALS) {
            return None;
        }
        let is_due = match probing.last_probe {
            None if self.failures >= FAILING_FRAMES => true,
            None => has_passed(probing.start, interval / 2, BUSY_WAITS[0]),
            Some(last) => has_passed(last, interval / 2, BUSY_WAITS[1]),
        };
        if is_due {
            // Where no ACK will answer the probe, the peer is asked for a report of its own.
            let request = !env.config().mac.acknowledges();
            self.failures += u32::from(request && probing.last_probe.is_some());
            probing.last_probe = Some(now);
            tracing::debug!(%peer, failures = self.failures, "probing a silent peer");
            env.counters.probes_sent += 1;
            report_metric(env, egress, peer, request);
        }
        probing.next_check = env.now() + interval + env.random_below(interval / 8);
        Some(probing.next_check)
    }
}
