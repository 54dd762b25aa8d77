//! How often a station starts a handshake.
//!
//! When many boot in range of each other, every pair wants one at once, and timeouts would end those
//! faster than the air could carry them. So between two starts a station waits as long as a
//! handshake takes, for each of its neighbours. About one is then in progress among them all, and
//! they slow down by themselves when the medium is busy.

use std::time::Duration;

use rand::Rng;
use softmesh_mac::{Instant, Timing};

use crate::Extension;
use crate::env::Env;

/// The hop times that an open and a secured handshake are taken to last until one has been timed.
const HOPS: [u32; 2] = [2, 12];
/// This many neighbours cannot choke each other.
const FREE_NEIGHBOURS: u32 = 3;
/// Outside a crowd, a station without any peer starts this many times as often.
const PRIORITY: f64 = 4.0;
/// The estimate of a handshake's duration stays below this many times the first.
const MAX_GROWTH: u32 = 8;

#[derive(Debug)]
pub(super) struct Pacing {
    started: Instant,
    /// The latest start, or the station's own.
    latest: Instant,
    duration: Duration,
    longest: Duration,
    /// Scales the present wait, so that stations do not keep in step.
    spread: f64,
}

impl Pacing {
    pub(super) fn new(env: &mut Env, is_secured: bool) -> Self {
        let duration = env.timeouts().hop * HOPS[usize::from(is_secured)];
        // Under standard timing backoff soon clears a burst, and a long wait would outlast it.
        let is_standard = env.config().mac.timing == Timing::Standard;
        Self {
            started: env.now(),
            latest: env.now(),
            duration,
            longest: duration * if is_standard { 1 } else { MAX_GROWTH },
            spread: draw_spread(env),
        }
    }

    pub(super) fn allows(&self, env: &Env, has_peers: bool) -> bool {
        if !env.config().extensions.has(Extension::CrowdControl) {
            return true;
        }
        let (crowd, mac) = (env.crowd(), &env.config().mac);
        // A crowd is counted in full only by its second beacons.
        if crowd.is_dense()
            && env.now() < self.started + mac.effective_beacon_interval().duration() * 2
        {
            return false;
        }
        let turns = match has_peers || crowd.is_dense() {
            // Under scheduled timing each station has its own time, and handshakes do not collide.
            _ if mac.timing == Timing::Scheduled => {
                f64::from(crowd.neighbours() * u32::from(has_peers)) / 12.0
            }
            true => crowd.neighbours().saturating_sub(FREE_NEIGHBOURS).into(),
            false => f64::from(crowd.neighbours()) / PRIORITY,
        };
        env.now() >= self.latest + self.duration.mul_f64(turns * self.spread)
    }

    pub(super) fn note_start(&mut self, env: &mut Env) {
        (self.latest, self.spread) = (env.now(), draw_spread(env));
    }

    /// A handshake of ours has ended after `duration`, with a link or without.
    pub(super) fn note_end(&mut self, duration: Duration) {
        let kept = self.duration.min(duration * 3 / 2);
        self.duration = ((kept + duration.min(self.duration * 3)) / 2).min(self.longest);
    }
}

fn draw_spread(env: &mut Env) -> f64 {
    env.rng.random_range(0.25..1.75)
}
