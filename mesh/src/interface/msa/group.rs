//! The key of our group addressed frames. A new one is used only when every peer has it.

use std::time::Duration;

use softmesh_mac::{GroupKey, Instant, Mac};

use super::hierarchy;
use crate::env::Env;
use crate::wire::msa::Gtk;

/// Well within the minute for which a peer keeps a key that has a successor.
const LONGEST_SPREAD: Duration = Duration::from_secs(20);

/// A group key, and how many came before it.
#[derive(Debug)]
pub(super) struct Generation {
    pub(super) generation: u64,
    pub(super) gtk: Gtk,
    /// The time over which it is handed to the peers.
    pub(super) spread: Duration,
}

impl Generation {
    fn new(env: &mut Env, generation: u64, peers: u32) -> Self {
        let gtk = Gtk {
            id: 1 + (generation % 2) as u8,
            key: env.secrets.secret(),
        };
        // After a revocation all stations hand out a key, each to all its peers.
        let spread = (env.timeouts().hop * 3 * peers * peers).min(LONGEST_SPREAD);
        Self {
            generation,
            gtk,
            spread,
        }
    }

    fn install(&self, mac: &mut Mac) {
        mac.set_group_key(GroupKey::new(self.gtk.id, self.gtk.key.clone()));
    }
}

#[derive(Debug)]
pub(super) struct GroupKeys {
    current: Generation,
    next: Option<Generation>,
    lifetime: Duration,
    /// When the newest is to be replaced.
    expires: Instant,
}

impl GroupKeys {
    pub(super) fn new(env: &mut Env, mac: &mut Mac, lifetime: Duration) -> Self {
        let current = Generation::new(env, 0, 0);
        current.install(mac);
        Self {
            current,
            next: None,
            lifetime,
            // Stations that start together do not all change their keys together.
            expires: env.now() + lifetime - env.random_below(lifetime / 8),
        }
    }

    pub(super) const fn current(&self) -> &Generation {
        &self.current
    }

    pub(super) fn newest(&self) -> &Generation {
        self.next.as_ref().unwrap_or(&self.current)
    }

    pub(super) fn seconds_left(&self, now: Instant) -> u32 {
        hierarchy::seconds_left(now, self.expires)
    }

    /// Someone who must not have them may know the keys so far.
    pub(super) const fn discard(&mut self, now: Instant) {
        self.expires = now;
    }

    /// `oldest` is the least generation that a peer has. Says when to look again.
    pub(super) fn advance(
        &mut self,
        env: &mut Env,
        mac: &mut Mac,
        peers: u32,
        oldest: Option<u64>,
    ) -> Instant {
        loop {
            let is_known = |next: &mut Generation| oldest.is_none_or(|it| it == next.generation);
            if let Some(next) = self.next.take_if(is_known) {
                next.install(mac);
                self.current = Generation {
                    spread: Duration::ZERO,
                    ..next
                };
            }
            if self.next.is_some() {
                return Instant::MAX;
            } else if env.now() < self.expires {
                return self.expires;
            }
            self.next = Some(Generation::new(env, self.current.generation + 1, peers));
            self.expires = env.now() + self.lifetime;
        }
    }
}
