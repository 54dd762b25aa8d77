//! A random delay before sending, for no-ack timing.
//!
//! Without timely carrier sense or retries, two stations whose frames come at the same moments
//! could lose all of them. So a frame that finds the medium free waits a random time. The same
//! delay is used for a while, so that a periodic flow stays periodic and relays can send between
//! its frames.

use std::time::Duration;

use rand::Rng;

use crate::{Instant, MacConfig, Random};

/// Many frames long, since hidden stations cannot sense each other at any latency.
const LONGEST: Duration = Duration::from_millis(10);

#[derive(Debug)]
pub(super) struct Dither {
    kept_for: Duration,
    delay: Duration,
    redraw_at: Instant,
}

impl Dither {
    pub(super) fn new(config: &MacConfig) -> Self {
        let blind_time = config.host_latency + config.phy_timing().slot();
        Self {
            kept_for: blind_time * 16,
            delay: Duration::ZERO,
            redraw_at: Instant::ZERO,
        }
    }

    pub(super) fn delay(&mut self, now: Instant, random: &mut Random) -> Duration {
        if now >= self.redraw_at {
            self.delay = random.random_range(Duration::ZERO..=LONGEST);
            self.redraw_at = now + self.kept_for;
        }
        self.delay
    }
}
