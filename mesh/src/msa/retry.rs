//! When a message that got no answer is sent again.

use std::time::Duration;

use softmesh_mac::{Instant, PowerMode};

use crate::context::Context;

/// dot11MeshKHHandshakeAttempts, which serves every exchange of MSA.
const ATTEMPTS: u32 = 12;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Due {
    Nothing,
    Send,
    GiveUp,
}

/// The default is a message that is yet to be sent.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Retry {
    pub(super) wake: Instant,
    sent: u32,
}

impl Retry {
    /// The first wait is `timeout`, and each further one a quarter of that longer.
    pub(super) fn poll(&mut self, now: Instant, timeout: Duration) -> Due {
        if now < self.wake {
            Due::Nothing
        } else if self.sent == ATTEMPTS {
            Due::GiveUp
        } else {
            self.wake = now + timeout + timeout * self.sent / 4;
            self.sent += 1;
            Due::Send
        }
    }

    pub(super) const fn is_repeat(&self) -> bool {
        self.sent > 1
    }
}

/// How long to wait for an answer that crosses established links, where sleepers may hold it up.
pub(super) fn transport_timeout(cx: &Context) -> Duration {
    let has_sleepers =
        cx.config.power != PowerMode::Active || cx.buffers.sleepers().next().is_some();
    cx.timeouts.key_transport + cx.config.mac.dtim_interval().duration() * u32::from(has_sleepers)
}

/// The pause after an exchange has been given up this often in a row.
pub(super) fn backoff(cx: &mut Context, failures: u32) -> Duration {
    const MAX_DOUBLINGS: u32 = 6;
    let pause = cx.timeouts.key_transport * (1 << failures.min(MAX_DOUBLINGS));
    pause + cx.random_below(pause)
}
