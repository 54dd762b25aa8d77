//! What keeps a flood of Commits from using up the processor and the air (12.4.6).

use std::time::Duration;

use softmesh_mac::{Instant, MacAddress, Secret};

use super::derive::hmac;
use crate::RateLimit;

/// A token is good for one or two such periods.
const TOKEN_PERIOD: Duration = Duration::from_secs(600);

/// Anti-clogging tokens, which cost no state.
pub(super) struct Tokens(pub(super) Secret<32>);

impl Tokens {
    pub(super) fn issue(&self, now: Instant, peer: MacAddress) -> Secret<32> {
        let period = (now - Instant::ZERO).as_secs() / TOKEN_PERIOD.as_secs();
        hmac(self.0.expose(), &[&period.to_le_bytes(), &peer.0])
    }

    pub(super) fn admits(&self, now: Instant, peer: MacAddress, token: &[u8]) -> bool {
        Secret::from_slice(token).is_some_and(|token| {
            token == self.issue(now, peer) || token == self.issue(now - TOKEN_PERIOD, peer)
        })
    }
}

/// A limit of one event in each `interval`, of which sixteen may come at once.
pub(super) const fn allowance(interval: Duration) -> RateLimit {
    RateLimit::new(interval, 15)
}
