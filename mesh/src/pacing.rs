//! How often floods are started and passed on.

use std::collections::BTreeMap;
use std::time::Duration;

use softmesh_mac::{Instant, MacAddress};

use crate::context::Context;
use crate::peering::Peers;

/// A leaky bucket: each use puts time in, and time runs out of it.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Bucket {
    empty_at: Instant,
}

impl Bucket {
    /// When it will hold no more than `depth`.
    pub(crate) fn ready_at(self, depth: Duration) -> Instant {
        self.empty_at - depth
    }

    pub(crate) fn charge(&mut self, now: Instant, cost: Duration) {
        self.empty_at = self.empty_at.max(now) + cost;
    }

    pub(crate) fn refund(&mut self, cost: Duration) {
        self.empty_at = self.empty_at - cost;
    }
}

/// How many more floods each peer may bring in.
#[derive(Debug, Default)]
pub(crate) struct Allowances(BTreeMap<MacAddress, Bucket>);

impl Allowances {
    const BURST: u32 = 128;

    /// Whether `peer` may bring in another flood: one for each `interval`, after a burst.
    ///
    /// One that is refused still costs a quarter. A peer far beyond its allowance thus gets nothing
    /// through, and does not use up our own allowance at the stations behind us.
    pub(crate) fn admit(&mut self, now: Instant, peer: MacAddress, interval: Duration) -> bool {
        let bucket = self.0.entry(peer).or_default();
        let is_admitted = bucket.ready_at(interval * Self::BURST) <= now;
        if is_admitted {
            bucket.charge(now, interval);
        } else if bucket.ready_at(interval * Self::BURST * 3 / 2) <= now {
            bucket.charge(now, interval / 4);
        }
        is_admitted
    }

    pub(crate) fn forget(&mut self, peer: MacAddress) {
        self.0.remove(&peer);
    }
}

/// When a root or a gate announces itself: often while the mesh around it forms, then steadily.
#[derive(Debug)]
pub(crate) struct Cadence {
    pub(crate) next: Instant,
    gap: Duration,
}

impl Cadence {
    pub(crate) const STOPPED: Self = Self {
        next: Instant::MAX,
        gap: Duration::ZERO,
    };

    /// Starts, unless it is running.
    pub(crate) fn start(&mut self, cx: &mut Context) {
        if self.next == Instant::MAX {
            self.gap = cx
                .timeouts
                .peering_retry
                .min(cx.timeouts.announcement_interval);
            self.next = cx.now + self.gap / 2 + cx.random_below(self.gap / 2);
        }
    }

    /// Whether an announcement is due. It stops when there is nobody to tell.
    pub(crate) fn tick(&mut self, cx: &mut Context, peers: &Peers) -> bool {
        if cx.now < self.next {
            return false;
        }
        if peers.len() == 0 {
            *self = Self::STOPPED;
            return false;
        }
        self.gap = (self.gap * 2).min(cx.timeouts.announcement_interval);
        // The spread keeps announcements from meeting the same periodic frame every time.
        self.next = cx.now + self.gap - cx.random_below(self.gap / 64);
        true
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_peer_beyond_its_allowance_is_slowed_and_far_beyond_it_shut_out() {
        for (offered_per_s, admitted_per_s) in [(50, 50..=50), (125, 90..=93), (1000, 0..=0)] {
            let mut allowances = Allowances::default();
            let mut admit = |number: &u64| {
                let now = Instant::from_millis(10_000 + number * 1000 / offered_per_s);
                allowances.admit(now, MacAddress::local(1), Duration::from_millis(10))
            };
            let settling = (0..20 * offered_per_s).filter(&mut admit).count();
            let steady = (20 * offered_per_s..21 * offered_per_s)
                .filter(admit)
                .count();
            assert!(
                settling >= 128 && admitted_per_s.contains(&steady),
                "{offered_per_s}: {steady}"
            );
        }
    }
}
