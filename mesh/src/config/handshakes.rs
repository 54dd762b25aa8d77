//! The retries and timeouts of handshakes: the attributes of annex D.

use std::time::Duration;

/// How patient handshakes are. Each timeout that is `None` is derived from the timing.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct HandshakeConfig {
    /// dot11MeshMaxRetries: how often an Open is repeated.
    pub peering_retries: u8,
    /// dot11MeshRetryTimeout.
    pub retry_timeout: Option<Duration>,
    /// dot11MeshConfirmTimeout.
    pub confirm_timeout: Option<Duration>,
    /// dot11MeshHoldingTimeout.
    pub holding_timeout: Option<Duration>,
    /// dot11MeshKHHandshakeAttempts, which serves every exchange of MSA.
    pub msa_attempts: u16,
    /// dot11MeshKHHandshakeTimeout.
    pub key_holder_timeout: Option<Duration>,
    /// dot11MeshKeyTransportTimeout.
    pub key_transport_timeout: Option<Duration>,
}

impl Default for HandshakeConfig {
    fn default() -> Self {
        Self {
            peering_retries: 4,
            retry_timeout: None,
            confirm_timeout: None,
            holding_timeout: None,
            msa_attempts: 12,
            key_holder_timeout: None,
            key_transport_timeout: None,
        }
    }
}

impl HandshakeConfig {
    pub(super) fn is_valid(&self) -> bool {
        let allowed = Duration::from_millis(1)..=Duration::from_millis(65_535);
        let timeouts = [
            self.retry_timeout,
            self.confirm_timeout,
            self.holding_timeout,
            self.key_holder_timeout,
            self.key_transport_timeout,
        ];
        self.peering_retries <= 16
            && self.msa_attempts > 0
            && timeouts.iter().flatten().all(|it| allowed.contains(it))
    }
}
