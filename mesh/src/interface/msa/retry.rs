//! When a message that got no answer is sent again.

use std::time::Duration;

use softmesh_mac::{Backoff, Instant, PowerMode};

use crate::env::Env;
use crate::interface::egress::Egress;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Due {
    Nothing,
    Send,
    GiveUp,
}

/// The default is a message that is yet to be sent.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Retry {
    pub(super) deadline: Instant,
    sent: u32,
}

impl Retry {
    /// For a message that is one of many, whose answers should not all come at once.
    pub(super) fn staggered(env: &mut Env, spread: Duration) -> Self {
        let deadline = env.now() + env.random_below(env.timeouts().key_transport / 2 + spread);
        Self { deadline, sent: 0 }
    }

    /// For a message to a station that is peering with us.
    pub(super) fn poll_handshake(&mut self, env: &mut Env) -> Due {
        let timeout = env.timeouts().handshake;
        self.poll(env, timeout)
    }

    /// For a message over established links.
    pub(super) fn poll_transport(&mut self, env: &mut Env, egress: &Egress) -> Due {
        let timeout = transport_timeout(env, egress);
        self.poll(env, timeout)
    }

    /// For a message of the key holder handshake.
    pub(super) fn poll_joining(&mut self, env: &mut Env, egress: &Egress) -> Due {
        let timeout = env.timeouts().key_holder_handshake + sleep(env, egress);
        self.poll(env, timeout)
    }

    /// The first wait is `timeout`, and each further one a quarter of that longer. Chance adds up
    /// to half, or hidden stations whose messages have collided once would do so every time.
    fn poll(&mut self, env: &mut Env, timeout: Duration) -> Due {
        if env.now() < self.deadline {
            Due::Nothing
        } else if self.sent == u32::from(env.config().handshakes.msa_attempts) {
            Due::GiveUp
        } else {
            let wait = timeout + timeout * self.sent / 4;
            self.deadline = env.now() + wait + env.random_below(wait / 2);
            self.sent += 1;
            Due::Send
        }
    }

    pub(super) const fn is_repeat(&self) -> bool {
        self.sent > 1
    }
}

/// How long to wait for an answer that crosses established links, where sleepers may hold it up.
pub(super) fn transport_timeout(env: &Env, egress: &Egress) -> Duration {
    env.timeouts().key_transport + sleep(env, egress)
}

fn sleep(env: &Env, egress: &Egress) -> Duration {
    let has_sleepers =
        env.config().power != PowerMode::Active || egress.sleepers().next().is_some();
    env.config().mac.dtim_interval().duration() * u32::from(has_sleepers)
}

/// The pause after an exchange has been given up this often in a row.
pub(super) fn backoff(env: &mut Env, failures: u32) -> Duration {
    const MAX_DOUBLINGS: u32 = 6;
    let pause = Backoff::doubling(env.timeouts().key_transport, MAX_DOUBLINGS).delay(failures);
    pause + env.random_below(pause)
}
