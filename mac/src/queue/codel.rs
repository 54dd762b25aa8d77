//! CoDel (RFC 8289): dropping from a queue whose delay stays high.
//!
//! CoDel's drops are signals for a transport that slows down. Against a source that does not, they
//! take many seconds to add up, so a ceiling on the delay takes over once a few have had no effect.
//! A queue that is shrinking holds a burst, which is left to drain.

use std::time::Duration;

use crate::Instant;

/// The drops after which the ceiling applies.
const IGNORED_DROPS: u32 = 4;
/// The ceiling, in targets.
const CEILING: u32 = 3;
/// The ceiling stays for this many intervals after it last had to act.
const CEILING_INTERVALS: u32 = 4;
/// For this many intervals after a drop, a new excess of delay resumes at the earlier drop rate.
const MEMORY: u32 = 16;

#[derive(Clone, Copy, Debug)]
pub(super) struct Codel {
    target: Duration,
    interval: Duration,
    /// When to drop next, while the delay is above the target.
    drop_at: Option<Instant>,
    /// The backlog when that interval began.
    backlog: usize,
    is_dropping: bool,
    count: u32,
    last_drop: Instant,
    ceiling_until: Instant,
}

impl Codel {
    /// The RFC's 5 ms and 100 ms, if an exchange takes the 1 ms of standard timing.
    pub(super) fn new(exchange_time: Duration) -> Self {
        Self {
            target: Duration::from_millis(4) + exchange_time,
            interval: Duration::from_millis(96) + exchange_time * 4,
            drop_at: None,
            backlog: 0,
            is_dropping: false,
            count: 0,
            last_drop: Instant::ZERO,
            ceiling_until: Instant::ZERO,
        }
    }

    /// Whether to drop a packet that has waited for `sojourn` and has `behind` others behind it.
    /// The queue is never cut below `floor` packets.
    pub(super) fn drops(
        &mut self,
        now: Instant,
        sojourn: Duration,
        behind: usize,
        floor: usize,
    ) -> bool {
        if sojourn < self.target || behind < floor / 2 {
            (self.drop_at, self.is_dropping) = (None, false);
            return false;
        }
        let has_ceiling =
            now < self.ceiling_until || self.is_dropping && self.count >= IGNORED_DROPS;
        if has_ceiling && behind >= floor && sojourn > self.target * CEILING {
            self.ceiling_until = now + self.interval * CEILING_INTERVALS;
            return true;
        }
        let Some(drop_at) = self.drop_at else {
            let is_recent = now < self.last_drop + self.interval * MEMORY;
            self.count = if is_recent {
                self.count.saturating_sub(2)
            } else {
                0
            };
            (self.drop_at, self.backlog) = (Some(now + self.interval), behind);
            return false;
        };
        if now >= drop_at && !self.is_dropping && behind * 8 < self.backlog * 7 {
            (self.drop_at, self.backlog) = (Some(now + self.interval), behind);
            return false;
        }
        let is_due = now >= drop_at && behind >= floor;
        if is_due {
            (self.count, self.is_dropping, self.last_drop) =
                (self.count.saturating_add(1), true, now);
            self.drop_at = Some(now + self.interval.div_f64(f64::from(self.count).sqrt()));
        }
        is_due
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const MS: Duration = Duration::from_millis(1);

    /// The milliseconds at which it drops, if a packet leaves in each.
    fn drops(sojourn_ms: u32, behind: usize) -> Vec<u32> {
        let mut codel = Codel::new(MS);
        let drops = |ms: &u32| codel.drops(Instant::ZERO + MS * *ms, MS * sojourn_ms, behind, 4);
        (0..400).filter(drops).collect()
    }

    #[test]
    fn drops_follow_the_control_law() {
        // 100 ms, and then 100 ms over the roots of 1, 2 and 3.
        assert_eq!(drops(10, 50), [100, 200, 271, 329, 379]);
    }

    #[test]
    fn a_quick_or_short_queue_loses_nothing() {
        assert_eq!((drops(4, 50), drops(900, 3)), (vec![], vec![]));
    }

    #[test]
    fn a_burst_drains_without_loss() {
        let mut codel = Codel::new(MS);
        let mut drops = |ms| codel.drops(Instant::ZERO + MS * ms, MS * ms, 500 - ms as usize, 4);
        assert!(!(0..500).any(&mut drops));
    }

    #[test]
    fn the_ceiling_applies_after_four_drops() {
        let expected: Vec<_> = [100, 200, 271].into_iter().chain(329..400).collect();
        assert_eq!(drops(16, 50), expected);
    }
}
