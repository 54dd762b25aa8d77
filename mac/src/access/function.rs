//! The backoff of one channel access function: the DCF (9.2.5.2), or an EDCAF (9.9.1.5).
//!
//! Slots are never counted one by one. The moment at which the count reaches zero is calculated,
//! and when the medium turns busy before then, the slots that passed are taken off.

use std::ops::RangeInclusive;
use std::time::Duration;

use rand::Rng;

use crate::intervals::Intervals;
use crate::{AccessCategory, Instant, Random};

#[derive(Debug)]
pub(super) struct AccessFunction {
    slot: Duration,
    aifs: Duration,
    cw_min: u16,
    cw_max: u16,
    txop_limit: Duration,
    cw: u16,
    /// Slots left to count, or `None` once the backoff has run out.
    slots: Option<u16>,
    not_before: Instant,
    backlogged: bool,
}

impl AccessFunction {
    /// The backoff of `category` with the defaults of Table 7-37, or for `None` the DCF's.
    pub(super) fn new(category: Option<AccessCategory>, intervals: &Intervals) -> Self {
        let (aifsn, mut cw_min, mut cw_max, txop_us) = match category {
            None => (2, 15, 1023, 0),
            Some(AccessCategory::Background) => (7, 15, 1023, 0),
            Some(AccessCategory::BestEffort) => (3, 15, 1023, 0),
            Some(AccessCategory::Video) => (2, 7, 15, 3008),
            Some(AccessCategory::Voice) => (2, 3, 7, 1504),
        };
        if intervals.stretched {
            // An idle slot costs about as much as a collision here, so small windows waste less.
            (cw_min, cw_max) = (cw_min.min(7), cw_max.min(63));
        }
        Self {
            slot: intervals.slot,
            aifs: intervals.sifs + intervals.slot * aifsn,
            cw_min,
            cw_max,
            txop_limit: Duration::from_micros(txop_us),
            cw: cw_min,
            slots: None,
            not_before: Instant::ZERO,
            backlogged: false,
        }
    }

    pub(super) fn txop_limit(&self) -> Duration {
        self.txop_limit
    }

    /// Whether it has something to send.
    pub(super) fn is_backlogged(&self) -> bool {
        self.backlogged
    }

    pub(super) fn is_counting(&self) -> bool {
        self.slots.is_some()
    }

    pub(super) fn set_backlogged(&mut self, backlogged: bool) {
        self.backlogged = backlogged;
    }

    /// When this may transmit, if the medium stays free from `free` on.
    pub(super) fn expiry(&self, free: Instant) -> Instant {
        match self.slots {
            Some(slots) => self.first_boundary(free) + self.slot * slots.into(),
            None => (free + self.aifs).max(self.not_before),
        }
    }

    /// Takes off one for each slot boundary between `free` and `busy`, the end of the AIFS being
    /// the first. That is a QoS station's way to count (9.9.1.3), whatever its parameters.
    pub(super) fn freeze(&mut self, free: Instant, busy: Instant) {
        let Some(slots) = self.slots else { return };
        let first = self.first_boundary(free);
        if busy >= first {
            let passed = self.whole_slots(busy - first);
            self.slots = (passed < slots.into()).then(|| slots - 1 - passed as u16);
        }
    }

    /// A frame has come to an empty queue. It needs no backoff if the medium has been free for the
    /// AIFS by `earliest` (9.2.5.1); the result says whether that is so.
    pub(super) fn wake(
        &mut self,
        free: Option<Instant>,
        earliest: Instant,
        random: &mut Random,
    ) -> bool {
        let at_once = free.is_some_and(|free| self.expiry(free) <= earliest);
        if at_once {
            self.wait_until(earliest);
        } else if self.slots.is_none() {
            self.draw(earliest, random);
        }
        at_once
    }

    pub(super) fn wait_until(&mut self, at: Instant) {
        (self.slots, self.not_before) = (None, at);
    }

    pub(super) fn draw(&mut self, not_before: Instant, random: &mut Random) {
        self.slots = Some(random.random_range(0..=self.cw));
        self.not_before = not_before;
    }

    /// Sets the count to half the window, or to `least` slots if that is more.
    pub(super) fn set_to_mean_or(&mut self, least: u16) {
        self.slots = Some(self.cw.div_ceil(2).max(least.min(self.cw_max)));
    }

    pub(super) fn count_no_slot_before(&mut self, at: Instant) {
        self.not_before = self.not_before.max(at);
    }

    /// The AIFS, and the longest first backoff.
    pub(super) fn waits(&self) -> (Duration, Duration) {
        (self.aifs, self.slot * self.cw_min.into())
    }

    /// Doubles the window, up to CWmax or the nearest to that within `limits`.
    pub(super) fn widen(&mut self, limits: RangeInclusive<u16>) {
        self.cw = (2 * self.cw + 1).min(self.cw_max.clamp(*limits.start(), *limits.end()));
    }

    pub(super) fn narrow(&mut self) {
        self.cw = self.cw_min;
    }

    /// Where counting starts: on the grid of slots that all who heard the same frame share.
    fn first_boundary(&self, free: Instant) -> Instant {
        let aifs_end = free + self.aifs;
        if self.not_before <= aifs_end {
            return aifs_end;
        }
        let slot_ns = self.slot.as_nanos() as u64;
        let late_ns = self.not_before.as_nanos() - aifs_end.as_nanos();
        aifs_end + Duration::from_nanos(late_ns.div_ceil(slot_ns).saturating_mul(slot_ns))
    }

    fn whole_slots(&self, span: Duration) -> u64 {
        span.as_nanos() as u64 / self.slot.as_nanos() as u64
    }
}
