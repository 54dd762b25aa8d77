//! Contention for the medium: the DCF (9.2) and EDCA (9.9.1).
//!
//! Times are at the antenna. If the host latency exceeds what slot and SIFS allow for, each sensed
//! event is shifted later by the excess. A backoff then never ends at a time that has passed.

mod dither;
mod function;
mod medium;
mod pacer;

use std::ops::RangeInclusive;
use std::time::Duration;

use rand::{Rng, SeedableRng};
use softmesh_phy::{Rate, TxVector};

use self::dither::Dither;
use self::function::AccessFunction;
use self::medium::Medium;
pub(crate) use self::pacer::Pacer;
use crate::intervals::Intervals;
use crate::time::Span;
use crate::{Access, AccessCategory, Instant, MacConfig, Random, prefetch};

/// A channel access function: the DCF, or the EDCAF of one category. The greater is more urgent.
pub(crate) type Function = usize;

pub(crate) type PerFunction<T> = [T; AccessCategory::ALL.len()];

/// A longer silence counts as this many idle slots.
const MOST_IDLE_SLOTS: f32 = 16.0;
/// Roughly how many silences their mean spans.
const IDLE_MEMORY: f32 = 16.0;

#[derive(Debug)]
pub(crate) struct Contention {
    intervals: Intervals,
    spans: Spans,
    medium: Medium,
    backoffs: Vec<AccessFunction>,
    /// Whether any function has something to send, and whether any may have slots left to count.
    /// Most frames that a station hears find neither.
    is_backlogged: bool,
    is_counting: bool,
    dither: Option<Dither>,
    /// No slot is counted while this station waits for a response.
    paused: bool,
    /// The mean number of idle slots before a transmission, ours or another's.
    idle_slots: f32,
    random: Random,
}

/// What is needed of the intervals whenever the medium changes.
#[derive(Debug)]
struct Spans {
    /// From the start of a waveform until it counts, and from its end.
    start_lag: Span,
    end_lag: Span,
    sifs: Span,
    slot: Span,
    /// What EIFS leaves for an ACK at the slowest rate.
    slowest_ack: Duration,
}

impl Spans {
    fn new(intervals: &Intervals) -> Self {
        let [ofdm, base] = [intervals.ofdm(Rate::Mbps6), intervals.base_vector];
        Self {
            start_lag: intervals.lag.into(),
            end_lag: (intervals.phy.signal_extension() + intervals.lag).into(),
            sifs: intervals.sifs.into(),
            slot: intervals.slot.into(),
            slowest_ack: intervals.ack_time(ofdm).max(intervals.ack_time(base)),
        }
    }
}

impl Contention {
    pub(crate) fn new(config: &MacConfig, now: Instant, mut random: Random) -> Self {
        let intervals = config.intervals();
        let backoff = |category| AccessFunction::new(category, &intervals);
        let mut medium = Medium::default();
        // Stations that start together have heard no frame that would align their slots.
        medium.used(now + random.random_range(Duration::ZERO..intervals.slot));
        Self {
            intervals,
            spans: Spans::new(&intervals),
            medium,
            backoffs: match config.access {
                Access::Edca => AccessCategory::ALL.map(Some).map(backoff).into(),
                Access::Dcf => vec![backoff(None)],
            },
            is_backlogged: false,
            is_counting: false,
            dither: (!config.acknowledges()).then(|| Dither::new(config)),
            paused: false,
            idle_slots: MOST_IDLE_SLOTS,
            random,
        }
    }

    /// Starts over on a medium of which nothing is known.
    pub(crate) fn restart(&mut self, config: &MacConfig, now: Instant) {
        *self = Self::new(config, now, Random::from_rng(&mut self.random));
    }

    #[inline(always)]
    pub(crate) fn foresee(&self) {
        prefetch(&self.medium);
        prefetch(&self.spans);
    }

    /// The AIFS of `function`, and its longest first backoff.
    pub(crate) fn waits(&self, function: Function) -> (Duration, Duration) {
        self.backoffs[function].waits()
    }

    /// Lets `function` transmit as soon as the medium has been free for its AIFS.
    pub(crate) fn skip_backoff(&mut self, now: Instant, function: Function) {
        self.backoffs[function].wait_until(now + self.intervals.lead);
    }

    /// The function that sends frames of `category`.
    pub(crate) fn function(&self, category: AccessCategory) -> Function {
        (category as usize).min(self.backoffs.len() - 1)
    }

    pub(crate) fn txop_limit(&self, function: Function) -> Duration {
        self.backoffs[function].txop_limit()
    }

    #[inline]
    pub(crate) fn carrier_on(&mut self, since: Instant) {
        self.freeze(since + self.spans.start_lag);
        self.medium.carrier_on();
    }

    #[inline]
    pub(crate) fn carrier_off(&mut self, since: Instant) {
        self.medium.carrier_off(self.sensed_end(since));
    }

    /// A frame holds the medium to its announced end, whatever becomes of its carrier.
    #[inline]
    pub(crate) fn frame_began(&mut self, start: Instant, end: Instant) {
        self.freeze(start + self.spans.start_lag);
        self.medium.frame_began(start + self.spans.start_lag);
        self.medium.used(self.sensed_end(end));
    }

    #[inline]
    pub(crate) fn frame_was_read(&mut self) {
        self.medium.frame_was_read();
    }

    pub(crate) fn frame_was_lost(&mut self, end: Instant) {
        (self.medium).frame_was_lost(self.sensed_end(end), self.spans.slowest_ack);
    }

    /// Sets the NAV for `span` after a frame's `end`.
    #[inline]
    pub(crate) fn reserve(&mut self, end: Instant, span: Duration) {
        self.medium.reserve(self.sensed_end(end) + span);
    }

    /// Sets the NAV for `span` after an RTS, unless the exchange fails to start (9.2.5.4).
    pub(crate) fn reserve_by_rts(&mut self, end: Instant, vector: TxVector, span: Duration) {
        let Intervals { sifs, slot, .. } = self.intervals;
        let end = self.sensed_end(end);
        let lapses = end + self.intervals.ack_time(vector) + sifs + slot * 2;
        self.medium.reserve_unless_lapsed(end + span, lapses);
    }

    pub(crate) fn keep_silent(&mut self, now: Instant, span: Duration) {
        let earliest = now + self.intervals.lead;
        self.freeze(earliest);
        self.medium.reserve(earliest + span);
    }

    pub(crate) fn reset_nav(&mut self, end: Instant) {
        self.medium.reset_nav(self.sensed_end(end));
    }

    /// Whether the NAV outlasts a frame that ended at `end`.
    pub(crate) fn is_reserved(&self, end: Instant) -> bool {
        self.medium.nav() > self.sensed_end(end)
    }

    /// This station transmits from `start` to `end`, signal extension included.
    pub(crate) fn transmitting(&mut self, start: Instant, end: Instant) {
        self.freeze(start);
        self.medium.used(end);
    }

    pub(crate) fn pause(&mut self) {
        self.paused = true;
    }

    /// Says which functions have something to send.
    pub(crate) fn set_backlog(&mut self, now: Instant, backlog: PerFunction<bool>) {
        let (free, earliest) = (self.free_from(), now + self.intervals.lead);
        for (backoff, backlogged) in self.backoffs.iter_mut().zip(backlog) {
            if !backlogged {
                backoff.narrow();
            } else if !backoff.is_backlogged()
                && backoff.wake(free, earliest, &mut self.random)
                && let Some(dither) = &mut self.dither
            {
                backoff.wait_until(earliest + dither.delay(now, &mut self.random));
            }
            backoff.set_backlogged(backlogged);
        }
        self.is_backlogged = self.backoffs.iter().any(AccessFunction::is_backlogged);
        self.is_counting |= self.is_backlogged;
    }

    /// When the next transmission must be decided on, if the medium stays as it is.
    #[inline]
    pub(crate) fn next_decision(&self) -> Option<Instant> {
        self.is_backlogged.then(|| self.first_expiry())?
    }

    fn first_expiry(&self) -> Option<Instant> {
        let free = self.free_from()?;
        let waiting = self
            .backoffs
            .iter()
            .filter(|backoff| backoff.is_backlogged());
        Some(waiting.map(|backoff| backoff.expiry(free)).min()? - self.intervals.lead)
    }

    /// The functions that may transmit on a decision made at `now`.
    pub(crate) fn due(&self, now: Instant) -> PerFunction<bool> {
        let is_due = |backoff: &AccessFunction, free| {
            backoff.is_backlogged() && backoff.expiry(free) <= now + self.intervals.lead
        };
        std::array::from_fn(|function| {
            let state = self.backoffs.get(function).zip(self.free_from());
            state.is_some_and(|(backoff, free)| is_due(backoff, free))
        })
    }

    /// Doubles the contention window, after a failure.
    pub(crate) fn widen(&mut self, function: Function) {
        self.widen_within(function, 0..=u16::MAX);
    }

    /// The same, with CWmax moved into `limits`.
    pub(crate) fn widen_within(&mut self, function: Function, limits: RangeInclusive<u16>) {
        self.backoffs[function].widen(limits);
    }

    /// The share of slots in which a transmission starts. That is about the chance that a frame
    /// collides with one from a station in range.
    pub(crate) fn collision_chance(&self) -> f32 {
        1.0 / (1.0 + self.idle_slots)
    }

    /// Resets the contention window, after a frame was delivered or given up.
    pub(crate) fn narrow(&mut self, function: Function) {
        self.backoffs[function].narrow();
    }

    /// Starts a new backoff, whether or not there is more to send.
    pub(crate) fn back_off(&mut self, now: Instant, function: Function) {
        self.is_counting = true;
        self.backoffs[function].draw(now + self.intervals.lead, &mut self.random);
    }

    /// Replaces the backoff that was just drawn by a fixed one, long enough for `rivals` other
    /// stations to go first. If all do so after each success, they take turns without colliding.
    pub(crate) fn take_turns(&mut self, function: Function, rivals: usize) {
        self.is_counting = true;
        self.backoffs[function].set_to_mean_or(u16::try_from(2 * rivals).unwrap_or(u16::MAX));
    }

    /// A random delay within a stretched slot. Short frames that are spread over their slot
    /// mostly miss each other.
    pub(crate) fn spread(&mut self) -> Duration {
        self.random
            .random_range(Duration::ZERO..=self.intervals.lead)
    }

    /// Lets all functions count again.
    pub(crate) fn resume(&mut self, now: Instant) {
        if std::mem::take(&mut self.paused) {
            for backoff in &mut self.backoffs {
                backoff.count_no_slot_before(now + self.intervals.lead);
            }
        }
    }

    #[inline]
    fn free_from(&self) -> Option<Instant> {
        self.medium.free_from().filter(|_| !self.paused)
    }

    #[inline(always)]
    fn freeze(&mut self, busy: Instant) {
        if let Some(free) = self.free_from().filter(|free| *free < busy) {
            self.count_slots(free, busy);
        }
    }

    #[inline(never)]
    fn count_slots(&mut self, free: Instant, busy: Instant) {
        let idle = (busy.as_nanos() - free.as_nanos()) as i64 as f32;
        let slots = (idle - self.spans.sifs.as_nanos_f32()) / self.spans.slot.as_nanos_f32();
        if slots > 1.0 {
            // Counted from the end of best effort's AIFS.
            let slots = (slots - 3.0).clamp(0.0, MOST_IDLE_SLOTS);
            self.idle_slots += (slots - self.idle_slots) / IDLE_MEMORY;
        }
        if !self.is_counting {
            return;
        }
        // Others transmit on a slot boundary, give or take clock error: the slot before it counts.
        let busy = busy + self.intervals.phy.cca_time();
        for backoff in &mut self.backoffs {
            backoff.freeze(free, busy);
        }
        self.is_counting = self.backoffs.iter().any(AccessFunction::is_counting);
    }

    #[inline]
    fn sensed_end(&self, waveform_end: Instant) -> Instant {
        waveform_end + self.spans.end_lag
    }
}
