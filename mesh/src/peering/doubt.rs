//! Finding out whether a peer still has the keys of a secured link.
//!
//! A peer that has rebooted goes on beaconing and acknowledging, so it never falls silent. Its Open
//! or its beacon gives it away, but anyone could have sent those. They only raise a doubt, which a
//! protected answer to a protected question lays to rest.

use std::time::Duration;

use softmesh_mac::{Instant, MacAddress, PowerMode};

use super::report_metric;
use crate::context::Context;

/// Unanswered questions that end the link.
const QUESTIONS: u8 = 10;

/// How often a full station doubts each of its `peers`. Together they cost one question in as long
/// as a doubt can last.
pub(super) fn audit_interval(cx: &Context, peers: usize) -> Duration {
    cx.timeouts.peering_retry * u32::from(QUESTIONS) * peers.max(4) as u32
}

#[derive(Debug)]
pub(super) struct Doubt {
    pub(super) next: Instant,
    asked: u8,
}

impl Doubt {
    /// The first question waits, as a new handshake may settle the matter.
    pub(super) fn new(cx: &Context) -> Self {
        Self {
            next: cx.now + cx.timeouts.peering_retry,
            asked: 0,
        }
    }

    /// Asks if that is due. Returns when to look again, or `None` if the peer has lost the link.
    pub(super) fn check(&mut self, cx: &mut Context, peer: MacAddress) -> Option<Instant> {
        if self.next <= cx.now {
            if self.asked == QUESTIONS {
                return None;
            }
            self.asked += 1;
            self.next = cx.now + cx.timeouts.peering_retry;
            if cx.buffers.mode_of(peer) != PowerMode::Active {
                self.next += cx.config.mac.dtim_interval().duration();
            }
            cx.counters.probes_sent += 1;
            report_metric(cx, peer, true);
        }
        Some(self.next)
    }
}
