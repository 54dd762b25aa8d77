//! Taking turns to serve a sleeper under no-ack timing.
//!
//! One beacon opens the Awake Window for all of a sleeper's peers. None hears another in time, and no
//! frame is repeated. So each starts its service period in the turn that its AID gives it.

use std::time::Duration;

use rand::Rng;
use softmesh_mac::{MacAddress, Tu};

use super::Interface;
use crate::env::Env;

/// Long enough for a trigger, a few short frames and the end of the period.
const TURN: Duration = Duration::from_micros(1500);
/// Peers with higher AIDs share the turns by chance.
const MAX_TURNS: u32 = 16;

impl Interface {
    /// Our Awake Window, with a turn for each peer if they need turns.
    pub(super) fn awake_window(&self, env: &Env) -> Tu {
        let (config, turns) = (env.config(), (self.peers.len() as u32).min(MAX_TURNS));
        let usual = config.effective_awake_window();
        if config.mac.acknowledges() || config.awake_window.is_some() {
            return usual;
        }
        usual.max(Tu(Tu::from_duration(lead_in(env) + TURN * turns).0 + 1))
    }

    /// Waits for our turn if we hold frames for `sleeper`, which listens for `window` from now on.
    pub(super) fn await_turn(&mut self, env: &mut Env, sleeper: MacAddress, window: Duration) {
        if env.config().mac.acknowledges() || !self.egress.holds_for(sleeper) {
            return;
        }
        let room = window.saturating_sub(lead_in(env));
        let turns = (room.div_duration_f32(TURN) as u32).clamp(1, MAX_TURNS);
        let turn = match self.peers.aid_at(sleeper).map(u32::from) {
            Some(aid) if (1..=turns).contains(&aid) => aid - 1,
            _ => env.rng.random_range(0..turns),
        };
        (self.egress.mac_mut()).keep_silent(env.now(), TURN * turn);
    }
}

/// The part of a window that passes before a sleeper can learn of the earliest answer.
fn lead_in(env: &Env) -> Duration {
    env.config().mac.host_latency * 3 / 2
}
