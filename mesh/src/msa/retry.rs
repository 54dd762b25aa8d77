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
    /// For a message that is one of many, whose answers should not all come at once.
    pub(super) fn staggered(cx: &mut Context, spread: Duration) -> Self {
        let wake = cx.now + cx.random_below(cx.timeouts.key_transport / 2 + spread);
        Self { wake, sent: 0 }
    }

    /// For a message to a station that is peering with us.
    pub(super) fn poll_handshake(&mut self, cx: &mut Context) -> Due {
        let timeout = cx.timeouts.handshake;
        self.poll(cx, timeout)
    }

    /// For a message over established links.
    pub(super) fn poll_transport(&mut self, cx: &mut Context) -> Due {
        let timeout = transport_timeout(cx);
        self.poll(cx, timeout)
    }

    /// The first wait is `timeout`, and each further one a quarter of that longer. Chance adds up
    /// to half, or hidden stations whose messages have collided once would do so every time.
    fn poll(&mut self, cx: &mut Context, timeout: Duration) -> Due {
        if cx.now < self.wake {
            Due::Nothing
        } else if self.sent == ATTEMPTS {
            Due::GiveUp
        } else {
            let wait = timeout + timeout * self.sent / 4;
            self.wake = cx.now + wait + cx.random_below(wait / 2);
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
