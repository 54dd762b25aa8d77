//! What a node reports of its security. It has names of keys, and no keys.

use serde::{Deserialize, Serialize};
use softmesh_mac::MacAddress;
use softmesh_mesh::{Security, Station};

/// A key's name and lifetime.
#[derive(Clone, Debug, Deserialize, Serialize)]
#[non_exhaustive]
pub struct Key {
    /// Its place in the key hierarchy.
    pub kind: String,
    /// Its name, in hex.
    pub name: String,
    /// The other party.
    pub station: String,
    /// How long it stays valid.
    pub expires_s: u64,
}

/// The part of a node's status that concerns security.
#[derive(Clone, Debug, Deserialize, Serialize)]
#[non_exhaustive]
pub struct SecurityStatus {
    /// `open`, `msa` or `sae`.
    pub security: String,
    /// Under MSA, the key distributor that it uses.
    pub key_distributor: Option<Distributor>,
    /// The stations that it shuts out, as a key distributor.
    pub revoked: Vec<String>,
}

/// An MSA key distributor.
#[derive(Clone, Debug, Deserialize, Serialize)]
#[non_exhaustive]
pub struct Distributor {
    /// Its MAC address.
    pub address: String,
    /// The ID of its domain.
    pub domain: String,
    /// Whether the node has a key holder security association with it.
    pub connected: bool,
}

impl SecurityStatus {
    pub(super) fn of(station: &Station) -> Self {
        let security = match station.config().security {
            Security::Open => "open",
            Security::Msa(_) => "msa",
            _ => "sae",
        };
        Self {
            security: security.to_owned(),
            key_distributor: station.key_distributor().map(|it| Distributor {
                address: it.address.to_string(),
                domain: MacAddress(it.domain).to_string(),
                connected: it.is_connected,
            }),
            revoked: station
                .revoked()
                .iter()
                .map(MacAddress::to_string)
                .collect(),
        }
    }
}

pub(super) fn keys(station: &Station) -> Vec<Key> {
    let keys = station.keys().into_iter().map(|key| Key {
        kind: key.kind.to_string(),
        name: hex::encode(key.name),
        station: key.station.to_string(),
        expires_s: key.expires_in.as_secs(),
    });
    keys.collect()
}
