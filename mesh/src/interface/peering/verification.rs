//! Finding out whether a peer still has the keys of a secured link.
//!
//! A peer that has rebooted goes on beaconing and acknowledging, so it never falls silent. Its Open
//! or its beacon shows that it has lost the link, but anyone could have forged those. So they only
//! start a verification: the station sends protected queries, and keeps the link if one is answered.

use std::time::Duration;

use softmesh_mac::{Instant, MacAddress, PowerMode};

use crate::env::Env;
use crate::interface::egress::Egress;
use crate::interface::link_cost::report_metric;

/// Unanswered queries that end the link.
const MAX_QUERIES: u8 = 10;

/// How often a full station verifies each of its `peers`. Together they cost one query in the time
/// that a verification can last.
pub(super) fn audit_interval(env: &Env, peers: usize) -> Duration {
    env.timeouts().peering_retry * u32::from(MAX_QUERIES) * peers.max(4) as u32
}

#[derive(Debug)]
pub(super) struct Verification {
    pub(super) next: Instant,
    asked: u8,
}

impl Verification {
    /// The first query waits, because a new handshake may make it needless.
    pub(super) fn new(env: &Env) -> Self {
        Self {
            next: env.now() + env.timeouts().peering_retry,
            asked: 0,
        }
    }

    /// Asks if that is due. Returns when to look again, or `None` if the peer has lost the link.
    pub(super) fn check(
        &mut self,
        env: &mut Env,
        egress: &mut Egress,
        peer: MacAddress,
    ) -> Option<Instant> {
        if self.next <= env.now() {
            if self.asked == MAX_QUERIES {
                return None;
            }
            self.asked += 1;
            self.next = env.now() + env.timeouts().peering_retry;
            if egress.power_mode_of(peer) != PowerMode::Active {
                self.next += env.config().mac.dtim_interval().duration();
            }
            tracing::debug!(%peer, "asking whether a peer still has the link");
            env.counters.probes_sent += 1;
            report_metric(env, egress, peer, true);
        }
        Some(self.next)
    }
}
