//! How often a station starts SAE.
//!
//! When many boot in range of each other, every pair wants a handshake at once, and timeouts would
//! end those faster than the air could carry them. So each keeps to its share of the air, unless its
//! last exchange was quick enough to show that there is room.

use std::time::Duration;

use rand::Rng;
use softmesh_mac::{Instant, MacAddress};

use crate::env::Env;

/// A frame of this length lasts as long as SAE and AMPE with their ACKs and backoffs.
const HANDSHAKE_LEN: usize = 2100;
/// Handshakes get one part in this many of the air. Management frames contend with the narrowest
/// window, so a crowd that takes more collides more than it sends.
const SHARE: u32 = 4;
/// A success allows the next start after this many times its own duration, for each neighbour.
const REST: u32 = 2;

#[derive(Default)]
pub(super) struct Pacing {
    /// The neighbour of the latest start, and when that was.
    latest: Option<(MacAddress, Instant)>,
    /// The wait for each neighbour that shares the air.
    wait: Duration,
}

impl Pacing {
    pub(super) fn allows(&self, now: Instant, neighbours: u32) -> bool {
        (self.latest).is_none_or(|(_, at)| now >= at + self.wait * neighbours)
    }

    pub(super) fn note_start(&mut self, env: &mut Env, peer: MacAddress, at: Instant) {
        let handshake = env.airtime(HANDSHAKE_LEN) + env.config().mac.host_latency * 8;
        self.wait = (handshake * SHARE).mul_f64(env.rng.random_range(0.5..1.5));
        self.latest = Some((peer, at));
    }

    pub(super) fn note_success(&mut self, now: Instant, peer: MacAddress) {
        if let Some((_, at)) = self.latest.filter(|&(latest, _)| latest == peer) {
            self.wait = self.wait.min((now - at) * REST);
        }
    }
}
