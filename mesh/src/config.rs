//! The settings of a station.

use softmesh_mac::{MacAddress, MacConfig};

use crate::wire::MeshId;

/// The settings of a station. Start from [`StationConfig::new`].
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct StationConfig {
    /// The station's own address.
    pub address: MacAddress,
    /// dot11MeshID: the mesh to join.
    pub mesh_id: MeshId,
    /// Channel access, rates and timing.
    pub mac: MacConfig,
    /// dot11MeshForwarding: whether to carry other stations' traffic.
    pub forwarding: bool,
    /// dot11MeshTTL: how many hops this station's frames and path requests may travel.
    pub ttl: u8,
    /// The most peerings, counting those that are being opened or closed.
    pub max_peers: usize,
}

impl StationConfig {
    /// The largest `max_peers`.
    pub const PEER_LIMIT: usize = 255;

    /// A station of the mesh `mesh_id`, with every other setting at its default.
    pub fn new(address: MacAddress, mesh_id: MeshId) -> Self {
        Self {
            address,
            mesh_id,
            mac: MacConfig::default(),
            forwarding: true,
            ttl: 31,
            max_peers: 128,
        }
    }

    /// Checks that each setting is in its range.
    pub fn validate(&self) -> Result<(), ConfigError> {
        if self.address.is_group() {
            Err(ConfigError::GroupAddress(self.address))
        } else if self.mesh_id.as_bytes().is_empty() {
            Err(ConfigError::EmptyMeshId)
        } else if self.ttl == 0 {
            Err(ConfigError::ZeroTtl)
        } else if !(1..=Self::PEER_LIMIT).contains(&self.max_peers) {
            Err(ConfigError::MaxPeers)
        } else {
            Ok(self.mac.validate()?)
        }
    }
}

/// A setting that a station cannot work with.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum ConfigError {
    /// The address names a group.
    #[error("{0} is a group address: a station's first octet must be even")]
    GroupAddress(MacAddress),
    /// The Mesh ID is the wildcard.
    #[error("the mesh ID must not be empty")]
    EmptyMeshId,
    /// No frame could leave the station.
    #[error("ttl must be 1 to 255")]
    ZeroTtl,
    /// `max_peers` is out of range.
    #[error("max_peers must be 1 to {}", StationConfig::PEER_LIMIT)]
    MaxPeers,
    /// A setting of the MAC is out of range.
    #[error(transparent)]
    Mac(#[from] softmesh_mac::ConfigError),
}
