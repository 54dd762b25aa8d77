//! What `ctl` shows of a node's security. It has names of keys, and no keys.

use std::time::Duration;

use serde::{Deserialize, Serialize};
use softmesh_mac::MacAddress;
use softmesh_mesh::{Security, Station};

use crate::columns::columns;

#[derive(Deserialize, Serialize)]
pub(super) struct Key {
    kind: String,
    name: String,
    /// The other party.
    station: String,
    expires_s: u64,
}

/// The part of a node's status that concerns security.
#[derive(Deserialize, Serialize)]
pub(super) struct Standing {
    security: String,
    key_distributor: Option<Distributor>,
    revoked: Vec<String>,
}

#[derive(Deserialize, Serialize)]
struct Distributor {
    address: String,
    domain: String,
    connected: bool,
}

impl Standing {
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

    pub(super) fn lines(&self) -> Vec<String> {
        let mut lines = vec![format!("    security  {}", self.security)];
        if let Some(it) = &self.key_distributor {
            let state = if it.connected {
                "connected"
            } else {
                "not connected"
            };
            lines.push(format!(
                "    MKD       {}, domain {}, {state}",
                it.address, it.domain
            ));
        }
        lines.extend(self.revoked.iter().map(|it| format!("    revoked   {it}")));
        lines
    }
}

pub(super) fn list(station: &Station) -> Vec<Key> {
    let keys = station.keys().into_iter().map(|key| Key {
        kind: key.kind.to_string(),
        name: hex::encode(key.name),
        station: key.station.to_string(),
        expires_s: key.expires_in.as_secs(),
    });
    keys.collect()
}

pub(super) fn table(keys: &[Key]) -> Vec<String> {
    let rows = keys.iter().map(|key| {
        let left = humantime::format_duration(Duration::from_secs(key.expires_s));
        [
            key.kind.clone(),
            key.name.clone(),
            key.station.clone(),
            left.to_string(),
        ]
    });
    columns(["KEY", "NAME", "STATION", "EXPIRES IN"], rows)
}
