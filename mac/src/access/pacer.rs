//! Leaving time to other stations, for no-ack timing.
//!
//! Nothing tells such a station of its collisions, and its carrier sense is late or deaf to hidden
//! stations. If it sent whenever it could, nobody near its receiver would get a frame through. So it
//! takes only its share of the time, in bursts: in ALOHA a burst is hit at its two ends only,
//! where single frames would each be.

use std::time::Duration;

use rand::{Rng, SeedableRng};

use crate::{Instant, Random};

/// The airtime that may be used at once. A light flow never meets this limit.
const BURST: Duration = Duration::from_millis(8);

#[derive(Debug)]
pub(crate) struct Pacer {
    /// When the airtime that was used so far is paid for.
    paid_at: Instant,
    rests_until: Instant,
    random: Random,
}

impl Pacer {
    pub(crate) fn new(seed: u64) -> Self {
        Self {
            paid_at: Instant::ZERO,
            rests_until: Instant::ZERO,
            random: Random::seed_from_u64(!seed),
        }
    }

    /// No data frame is to start before this.
    pub(crate) fn rests_until(&self) -> Instant {
        self.rests_until
    }

    /// Books a frame that starts `at`, on a medium that `sharers` stations need, this one included.
    pub(crate) fn charge(&mut self, at: Instant, airtime: Duration, sharers: u32) {
        self.paid_at = self.paid_at.max(at) + airtime * sharers;
        let debt = self.paid_at - (at + airtime);
        if sharers > 1 && debt > BURST * (sharers - 1) {
            // Rests of one length would keep two stations in step.
            self.rests_until = at + airtime + self.random.random_range(debt / 2..=debt * 3 / 2);
            self.paid_at = self.rests_until;
        }
    }
}
