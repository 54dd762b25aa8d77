//! A node's crystal.

use softmesh_mac::Instant;

/// A clock that starts with the run and gains or loses steadily.
#[derive(Clone, Copy, Debug)]
pub(super) struct Clock {
    pub(super) ppm: f64,
}

impl Clock {
    /// What the clock reads at the true time `time`.
    #[inline]
    pub(super) fn read(self, time: Instant) -> Instant {
        if self.ppm == 0.0 {
            return time;
        }
        let gained = (time.as_nanos() as f64 * (self.ppm * 1e-6)) as i64;
        Instant::from_nanos(time.as_nanos().saturating_add_signed(gained))
    }

    /// The true time, to a nanosecond, at which the clock has reached `reading`.
    #[inline]
    pub(super) fn time_of(self, reading: Instant) -> Instant {
        if self.ppm == 0.0 {
            return reading;
        }
        let gained = (reading.as_nanos() as f64 * (self.ppm / (1e6 + self.ppm))) as i64;
        let time = reading.as_nanos().saturating_add_signed(-gained);
        // A timer that fired early would be set again for the same time, for ever.
        let mut candidates = (time..time.saturating_add(4)).map(Instant::from_nanos);
        candidates
            .find(|&time| self.read(time) >= reading)
            .unwrap_or(Instant::MAX)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn twenty_ppm_are_twenty_microseconds_a_second() {
        let reading = Clock { ppm: -20.0 }.read(Instant::from_millis(1000));
        assert!(reading.as_nanos().abs_diff(999_980_000) <= 1);
    }

    proptest! {
        #![proptest_config(softmesh_testkit::cases(2000))]
        #[test]
        fn a_timer_is_never_early_and_hardly_late(ppm in -200.0..200.0, nanos in 0..1u64 << 47) {
            let clock = Clock { ppm };
            let reading = clock.read(clock.time_of(Instant::from_nanos(nanos))).as_nanos();
            prop_assert!((nanos..nanos + 3).contains(&reading));
        }
    }
}
