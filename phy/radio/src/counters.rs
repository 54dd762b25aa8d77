//! What the radio's threads count.

use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

/// A count that several threads share.
#[derive(Debug, Default)]
pub struct Counter(AtomicU64);

impl Counter {
    /// Counts `amount` more.
    pub fn add(&self, amount: u64) {
        self.0.fetch_add(amount, Ordering::Relaxed);
    }

    /// The count so far.
    pub fn get(&self) -> u64 {
        self.0.load(Ordering::Relaxed)
    }
}

macro_rules! counters {
    ($($(#[$doc:meta])* $name:ident $(: $trouble:literal)?,)*) => {
        /// What a radio and its pipeline have counted.
        #[derive(Debug, Default)]
        #[non_exhaustive]
        pub struct Counters {
            $($(#[$doc])* pub $name: Counter,)*
            /// From the read that brought a frame's last sample to the write of its answer.
            pub answer_delays: Delays,
            /// How much later each timed burst could have been written, by the latest that was
            /// known of the radio's clock.
            pub slack: Delays,
        }

        impl Counters {
            /// Each count with its name.
            pub fn iter(&self) -> impl Iterator<Item = (&'static str, u64)> {
                [$((stringify!($name), self.$name.get()),)*].into_iter()
            }

            /// The counts that should stay zero, each with what it means.
            pub fn troubles(&self) -> impl Iterator<Item = (&'static str, u64)> {
                [$($(($trouble, self.$name.get()),)?)*].into_iter()
            }
        }
    };
}

counters! {
    /// Samples that were read.
    samples_received,
    /// Frames that were demodulated, whatever their FCS.
    frames_received,
    /// Bursts that the radio took.
    bursts_sent,
    /// Times that the radio lost received samples.
    overflows: "overflows (the radio lost samples)",
    /// Samples that are missing between the radio's time stamps.
    samples_lost: "samples lost (gaps between the radio's time stamps)",
    /// Times that the radio's time stamps went back a little.
    clock_steps: "steps back of the radio's clock",
    /// Times that the radio ran dry within a burst.
    underflows: "underflows (a burst ran dry)",
    /// Bursts that missed their time, on the host or in the radio, and were not sent.
    late_bursts: "late bursts (the host latency is set too low)",
    /// Reads and writes that moved nothing.
    timeouts: "timeouts (the radio moved no samples)",
    /// Other faults that the driver reported.
    stream_errors: "stream errors",
    /// Samples that found the decoder's ring full.
    samples_dropped: "samples dropped (the decoder is too slow)",
    /// Events that found the station's ring full.
    events_dropped: "events dropped (the station is too slow)",
    /// Frames that found the transmitter's ring full.
    frames_dropped: "frames dropped (the transmitter is behind)",
    /// Samples that found the recorder's ring full.
    samples_unrecorded: "samples not recorded (the disk is too slow)",
    /// Samples beyond full scale that were clamped.
    samples_clamped: "samples clamped at full scale",
}

/// A histogram of short delays, to the microsecond.
#[derive(Debug)]
pub struct Delays(Box<[Counter]>);

impl Default for Delays {
    fn default() -> Self {
        Self((0..=Self::LONGEST_US).map(|_| Counter::default()).collect())
    }
}

impl Delays {
    /// Longer delays count as this long.
    pub const LONGEST_US: usize = 10_000;

    pub(crate) fn record(&self, delay: Duration) {
        let micros = delay.as_nanos().div_ceil(1000);
        self.0[micros.min(Self::LONGEST_US as u128) as usize].add(1);
    }

    /// How many were recorded.
    pub fn count(&self) -> u64 {
        self.0.iter().map(Counter::get).sum()
    }

    /// The microseconds that `percent` of the delays do not exceed, if there are any.
    pub fn percentile_us(&self, percent: u64) -> Option<usize> {
        self.permille_us(10 * percent)
    }

    /// The microseconds that so many thousandths of the delays do not exceed, if there are any.
    pub fn permille_us(&self, permille: u64) -> Option<usize> {
        let rank = (self.count() * permille).div_ceil(1000).max(1);
        let mut seen = 0;
        self.0.iter().position(|bin| {
            seen += bin.get();
            seen >= rank
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn percentiles_are_by_rank_and_round_up() {
        let delays = Delays::default();
        assert_eq!(delays.percentile_us(50), None);
        for nanos in [9_001, 20_000, 30_000, 5_000_000_000] {
            delays.record(Duration::from_nanos(nanos));
        }
        let found = [1, 50, 51, 99].map(|percent| delays.percentile_us(percent).unwrap());
        assert_eq!(found, [10, 20, 30, Delays::LONGEST_US]);
    }
}
