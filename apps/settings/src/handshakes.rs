//! The keys for annex D's attributes of peering and MSA, in `[mesh]` and in each `[[node]]`.

use softmesh_mesh::HandshakeConfig;

use crate::{Fault, Section, keys};

keys! {
    /// The keys.
    pub mod key;
    /// dot11MeshMaxRetries: how often an Open is repeated
    peering_retries: Integer<u8>(0, 16) = 4;
    /// dot11MeshRetryTimeout: the first wait for the answer to an Open
    peering_retry_ms: Time(1.0, 65_535.0, 1e3), else "100 TU and 2 hop times";
    /// dot11MeshConfirmTimeout: the wait for the Open of a neighbour that has confirmed ours
    peering_confirm_ms: Time(1.0, 65_535.0, 1e3), else "500 TU and 10 hop times";
    /// dot11MeshHoldingTimeout: how long a closed link is remembered
    peering_holding_ms: Time(1.0, 65_535.0, 1e3), else "100 TU and 2 hop times";
    /// dot11MeshKHHandshakeAttempts: how often any message of MSA is sent
    msa_attempts: Integer<u16>(1, 65_535) = 12;
    /// dot11MeshKHHandshakeTimeout: the first wait for an answer in the key holder handshake
    key_holder_timeout_ms: Time(1.0, 65_535.0, 1e3), else "80 TU and 12 hop times";
    /// dot11MeshKeyTransportTimeout: the first wait for any other answer between key holders
    key_transport_timeout_ms: Time(1.0, 65_535.0, 1e3), else "80 TU and 12 hop times";
}

pub(crate) fn read(section: &Section<'_>, config: &mut HandshakeConfig) -> Result<(), Fault> {
    section.set(&key::peering_retries, &mut config.peering_retries)?;
    section.set(&key::peering_retry_ms, &mut config.retry_timeout)?;
    section.set(&key::peering_confirm_ms, &mut config.confirm_timeout)?;
    section.set(&key::peering_holding_ms, &mut config.holding_timeout)?;
    section.set(&key::msa_attempts, &mut config.msa_attempts)?;
    section.set(&key::key_holder_timeout_ms, &mut config.key_holder_timeout)?;
    section.set(
        &key::key_transport_timeout_ms,
        &mut config.key_transport_timeout,
    )
}
