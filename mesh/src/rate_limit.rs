//! The leaky bucket behind every rate limit of a station.

use std::time::Duration;

use softmesh_mac::Instant;

/// Allows one event in each interval, and a burst beyond that.
///
/// ```
/// use std::time::Duration;
/// use softmesh_mac::Instant;
/// use softmesh_mesh::RateLimit;
///
/// let mut limit = RateLimit::new(Duration::from_millis(10), 2);
/// let now = Instant::from_millis(1000);
/// assert_eq!([(); 4].map(|()| limit.admit(now)), [true, true, true, false]);
/// assert_eq!(limit.ready_at(), Instant::from_millis(1010));
/// ```
#[derive(Clone, Copy, Debug)]
pub struct RateLimit {
    interval: Duration,
    burst: u32,
    /// Each event adds an interval to the bucket, which drains in real time.
    empty_at: Instant,
}

impl RateLimit {
    /// A limit of one event in each `interval`. After a pause, `burst` more may come at once.
    pub const fn new(interval: Duration, burst: u32) -> Self {
        Self {
            interval,
            burst,
            empty_at: Instant::ZERO,
        }
    }

    /// When the next event is allowed.
    pub fn ready_at(&self) -> Instant {
        self.empty_at - self.interval.saturating_mul(self.burst)
    }

    /// Counts an event if it is allowed, and says whether it was.
    pub fn admit(&mut self, now: Instant) -> bool {
        let is_allowed = self.ready_at() <= now;
        if is_allowed {
            self.charge(now);
        }
        is_allowed
    }

    /// As [`admit`](Self::admit), but a refused event still costs a quarter. A source far beyond
    /// the limit therefore gets nothing through until it slows down.
    pub(crate) fn police(&mut self, now: Instant) -> bool {
        let is_allowed = self.admit(now);
        if !is_allowed && self.ready_at() - self.interval.saturating_mul(self.burst / 2) <= now {
            self.empty_at += self.interval / 4;
        }
        is_allowed
    }

    /// Counts an event, allowed or not.
    pub fn charge(&mut self, now: Instant) {
        self.empty_at = self.empty_at.max(now) + self.interval;
    }

    /// Takes back an event that turned out to be harmless.
    pub fn refund(&mut self) {
        self.empty_at = self.empty_at - self.interval;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_source_beyond_its_limit_is_slowed_and_far_beyond_it_shut_out() {
        for (offered_per_s, admitted_per_s) in [(50, 50..=50), (125, 90..=93), (1000, 0..=0)] {
            let mut limit = RateLimit::new(Duration::from_millis(10), 128);
            let mut admit = |number: &u64| {
                limit.police(Instant::from_millis(10_000 + number * 1000 / offered_per_s))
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
