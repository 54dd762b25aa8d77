//! The TSF timer and the mesh time (11.1.2; 11A.11.2.1 of the mesh draft).

use std::time::Duration;

use crate::{Instant, Tu};

/// No two crystals within the standard's tolerance differ by more.
const MAX_GAIN: f64 = 200e-6;
/// The gain follows a faster neighbour within about this many beacon intervals...
const GAIN_INTERVALS: u32 = 8;
/// ...and loses this share at each TBTT, so that the fastest crystal keeps the lead.
const GAIN_LEAK: f64 = 1.0 / 256.0;

/// A station's TSF timer. The timer plus its offset is the mesh time.
#[derive(Clone, Copy, Debug)]
pub struct Tsf {
    anchor: Instant,
    /// What the timer read at `anchor`.
    reading: Duration,
    /// How much faster than the station's clock the timer runs.
    gain: f64,
    offset: Tu,
}

impl Tsf {
    pub(crate) const fn new(now: Instant, reading: Duration) -> Self {
        Self {
            anchor: now,
            reading,
            gain: 0.0,
            offset: Tu(0),
        }
    }

    /// What the timer reads at `at`.
    pub fn read(&self, at: Instant) -> Duration {
        let elapsed = at.as_nanos().wrapping_sub(self.anchor.as_nanos()) as i64;
        let counted = elapsed.saturating_add((elapsed as f64 * self.gain) as i64);
        Duration::from_nanos((self.reading.as_nanos() as u64).saturating_add_signed(counted))
    }

    /// How far the mesh time is ahead of the timer. It is less than a DTIM interval.
    pub const fn offset(&self) -> Tu {
        self.offset
    }

    /// The mesh time at `at`.
    pub fn mesh_time(&self, at: Instant) -> Duration {
        self.read(at) + self.offset.duration()
    }

    /// When the timer reaches `reading`: never early, and at most two nanoseconds late.
    pub(crate) fn time_of(&self, reading: Duration) -> Instant {
        let ahead = reading.saturating_sub(self.reading);
        if self.gain == 0.0 {
            return self.anchor + ahead;
        }
        let gained_ns = ahead.as_nanos() as f64 * self.gain / (1.0 + self.gain);
        self.anchor + ahead - Duration::from_nanos((gained_ns as u64).saturating_sub(1))
    }

    /// Sets the mesh time forward. Whole TUs go into the offset and whole DTIM intervals into the
    /// timer, so that TBTTs move by less than a TU. Returns the DTIM intervals' sum.
    pub(crate) fn advance(
        &mut self,
        now: Instant,
        step: Duration,
        beacon: Tu,
        dtim: Tu,
    ) -> Duration {
        self.anchor_at(now);
        // A step that drift can explain shows a faster clock. Running at its pace bridges lost beacons.
        if step <= beacon.duration().mul_f64(MAX_GAIN) + Duration::from_micros(2) {
            let shortfall = step.div_duration_f64(beacon.duration() * GAIN_INTERVALS);
            self.gain = (self.gain + shortfall).min(MAX_GAIN);
        }
        let rest = Duration::from_nanos((step.as_nanos() % Tu(1).duration().as_nanos()) as u64);
        self.reading += rest;
        self.add_to_offset(step - rest, dtim)
    }

    /// Sets the timer back by `delay` and leaves the mesh time alone.
    pub(crate) fn suspend(&mut self, now: Instant, delay: Tu, dtim: Tu) {
        self.anchor_at(now);
        let delay = delay.min(Tu::from_duration(self.reading)).duration();
        self.reading -= delay;
        self.add_to_offset(delay, dtim);
    }

    pub(crate) fn relax(&mut self, now: Instant) {
        if self.gain > 0.0 {
            self.anchor_at(now);
            self.gain -= self.gain * GAIN_LEAK;
        }
    }

    fn add_to_offset(&mut self, whole_tus: Duration, dtim: Tu) -> Duration {
        let sum = self.offset.duration() + whole_tus;
        let kept = Duration::from_nanos((sum.as_nanos() % dtim.duration().as_nanos()) as u64);
        self.offset = Tu::from_duration(kept);
        self.reading += sum - kept;
        sum - kept
    }

    fn anchor_at(&mut self, now: Instant) {
        (self.reading, self.anchor) = (self.read(now), now);
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(softmesh_testkit::cases(500))]
        #[test]
        fn a_step_moves_the_mesh_time_whole_and_the_tbtt_by_under_a_tu(
            drift_ns in 0..20_000u64, step_ns in 0..1u64 << 50, delay in 0..100u32, ahead_ns in 0..1u64 << 36,
        ) {
            let (now, beacon, dtim) = (Instant::from_millis(500), Tu(100), Tu(200));
            let mut tsf = Tsf::new(Instant::ZERO, Duration::from_millis(7));
            tsf.advance(now, Duration::from_nanos(drift_ns), beacon, dtim);
            let (timer, time, step) = (tsf.read(now), tsf.mesh_time(now), Duration::from_nanos(step_ns));
            let whole = tsf.advance(now, step, beacon, dtim);
            prop_assert_eq!(whole.as_nanos() % dtim.duration().as_nanos(), 0);
            prop_assert!(tsf.read(now) - timer - whole < Tu(1).duration());
            tsf.suspend(now, Tu(delay), dtim);
            prop_assert_eq!(tsf.mesh_time(now), time + step);
            prop_assert!(tsf.offset() < dtim);
            let target = tsf.read(now) + Duration::from_nanos(ahead_ns);
            let reached = tsf.read(tsf.time_of(target));
            prop_assert!((target..target + Duration::from_nanos(4)).contains(&reached));
        }
    }
}
