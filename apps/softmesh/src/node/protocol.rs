//! What `ctl` and a node say to each other: one JSON request and one JSON reply a connection.

use std::collections::BTreeMap;
use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use super::time::{Change, Clock, Reservations, Switch};

#[derive(Debug, Deserialize, Serialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Request {
    Report,
    Open { peer: [u8; 6] },
    Close { peer: [u8; 6] },
    Time(Change),
    Revoke { station: [u8; 6] },
    Reinstate { station: [u8; 6] },
}

/// The node's state once it has obeyed, or why it has not.
pub(super) type Reply = Result<Report, String>;

#[derive(Deserialize, Serialize)]
pub(super) struct Report {
    pub(super) status: Status,
    pub(super) peers: Vec<Peer>,
    pub(super) paths: Vec<Path>,
    pub(super) reservations: Option<Reservations>,
    pub(super) clocks: Vec<Clock>,
    pub(super) gates: Vec<Gate>,
    pub(super) proxies: Vec<Proxy>,
    pub(super) keys: Vec<super::keys::Key>,
    /// By layer, then by name.
    pub(super) counters: BTreeMap<String, BTreeMap<String, u64>>,
}

#[derive(Deserialize, Serialize)]
pub(super) struct Status {
    pub(super) interface: String,
    pub(super) address: String,
    pub(super) mesh_id: String,
    pub(super) channel: u8,
    pub(super) switch: Option<Switch>,
    pub(super) frequency_mhz: u32,
    pub(super) bandwidth_mhz: u32,
    pub(super) power: String,
    pub(super) timing: String,
    pub(super) host_latency_us: u64,
    pub(super) radio: String,
    #[serde(flatten)]
    pub(super) security: super::keys::Standing,
    /// By the radio's clock.
    pub(super) uptime_s: f64,
    /// From the read that brought a frame's last sample to the write of its answer.
    pub(super) answer_delay_us: Delay,
    /// The radio's faults, in words.
    pub(super) troubles: BTreeMap<String, u64>,
}

#[derive(Deserialize, Serialize)]
pub(super) struct Delay {
    pub(super) count: u64,
    pub(super) p50: Option<usize>,
    pub(super) p99: Option<usize>,
}

#[derive(Deserialize, Serialize)]
pub(super) struct Peer {
    pub(super) address: String,
    pub(super) metric: u32,
    pub(super) rate_mbps: Option<f64>,
    pub(super) snr_db: Option<f32>,
    pub(super) power: String,
}

#[derive(Deserialize, Serialize)]
pub(super) struct Path {
    pub(super) destination: String,
    pub(super) next_hop: String,
    pub(super) hops: u8,
    pub(super) metric: u32,
    pub(super) sequence: u32,
    pub(super) expires_ms: Option<u64>,
}

#[derive(Deserialize, Serialize)]
pub(super) struct Gate {
    pub(super) address: String,
    /// 0 for the node itself, which does not expire.
    pub(super) hops: u8,
    pub(super) expires_ms: Option<u64>,
}

#[derive(Deserialize, Serialize)]
pub(super) struct Proxy {
    pub(super) host: String,
    pub(super) proxy: String,
    pub(super) expires_ms: Option<u64>,
}

/// Where nodes put their sockets unless told otherwise. A node takes the first.
pub(super) fn socket_folders() -> impl Iterator<Item = PathBuf> {
    let own = std::env::var_os("XDG_RUNTIME_DIR").map(PathBuf::from);
    let folders = own
        .filter(|it| it.is_absolute())
        .into_iter()
        .chain(["/run".into()]);
    folders.map(|folder| folder.join("softmesh"))
}
