//! A node's report, and where its socket is found.

use std::collections::BTreeMap;
use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use super::{Clock, Key, Reservations, SecurityStatus, Switch};
use crate::radio::Levels;

/// The node's state once it has obeyed, or why it has not.
pub(crate) type Reply = Result<Report, String>;

/// A node's state. MAC addresses in it are text, such as `02:00:00:00:00:01`.
#[derive(Clone, Debug, Deserialize, Serialize)]
#[non_exhaustive]
pub struct Report {
    /// Its settings, and the health of its radio.
    pub status: Status,
    /// Each of its radios or frame links.
    #[serde(default)]
    pub radios: Vec<Radio>,
    /// Its established peerings.
    pub peers: Vec<Peer>,
    /// Its valid paths.
    pub paths: Vec<Path>,
    /// `None` unless it uses MDA.
    pub reservations: Option<Reservations>,
    /// Its neighbours' clocks.
    pub clocks: Vec<Clock>,
    /// The gates that it knows.
    pub gates: Vec<Gate>,
    /// The hosts that it knows.
    pub proxies: Vec<Proxy>,
    /// The names and lifetimes of its keys.
    pub keys: Vec<Key>,
    /// By layer, then by name.
    pub counters: BTreeMap<String, BTreeMap<String, u64>>,
}

/// A node's settings, and the health of its radio.
#[derive(Clone, Debug, Deserialize, Serialize)]
#[non_exhaustive]
pub struct Status {
    /// The name of its TAP device.
    pub interface: String,
    /// Its MAC address.
    pub address: String,
    /// The name of its mesh.
    pub mesh_id: String,
    /// The number of its channel.
    pub channel: u8,
    /// A channel switch that is under way.
    pub switch: Option<Switch>,
    /// The channel's centre.
    pub frequency_mhz: u32,
    /// The channel's width.
    pub bandwidth_mhz: u32,
    /// `active`, `light` or `deep`.
    pub power: String,
    /// As the key `timing` names it.
    pub timing: String,
    /// The latency that its timing allows for.
    pub host_latency_us: u64,
    /// The radio's name.
    pub radio: String,
    /// Its kind of security, and its key distributor.
    #[serde(flatten)]
    pub security: SecurityStatus,
    /// By the radio's clock.
    pub uptime_s: f64,
    /// From the read that brought a frame's last sample to the write of its answer.
    pub answer_delay_us: Delay,
    /// The radio's faults, in words.
    pub troubles: BTreeMap<String, u64>,
    /// What the radio has received in about the last second.
    #[serde(default)]
    pub levels: Option<Levels>,
    /// How much later its timed bursts could have been written.
    #[serde(default)]
    pub slack_us: Option<Slack>,
}

/// One radio or frame link of a node.
#[derive(Clone, Debug, Deserialize, Serialize)]
#[non_exhaustive]
pub struct Radio {
    /// The device's name.
    pub name: String,
    /// The number of its channel.
    pub channel: u8,
    /// `working`, `stalled` or `failed`.
    pub state: String,
    /// The timing that it uses now.
    pub timing: String,
    /// How many peerings it has.
    pub peers: usize,
    /// Under scheduled timing, the time between its turns.
    pub turn_interval_us: Option<u64>,
    /// How many of the schedule's 32 blocks it holds.
    pub blocks: Option<u32>,
    /// How many its traffic needs.
    pub blocks_needed: Option<u32>,
    /// Its faults, in words.
    pub troubles: BTreeMap<String, u64>,
}

/// The time that bursts had to spare, in microseconds up to 10,000. A late one had none.
#[derive(Clone, Debug, Deserialize, Serialize)]
#[non_exhaustive]
pub struct Slack {
    /// The median.
    pub p50: usize,
    /// What 99.9 % had at least.
    pub p0_1: usize,
    /// The least.
    pub least: usize,
}

impl Slack {
    pub(super) fn of(slack: &softmesh_radio::Delays) -> Option<Self> {
        Some(Self {
            p50: slack.permille_us(500)?,
            p0_1: slack.permille_us(1)?,
            least: slack.permille_us(0)?,
        })
    }
}

/// A distribution of delays, in microseconds.
#[derive(Clone, Debug, Deserialize, Serialize)]
#[non_exhaustive]
pub struct Delay {
    /// How many were measured.
    pub count: u64,
    /// The median.
    pub p50: Option<usize>,
    /// The 99th percentile.
    pub p99: Option<usize>,
}

/// An established peering.
#[derive(Clone, Debug, Deserialize, Serialize)]
#[non_exhaustive]
pub struct Peer {
    /// The peer's MAC address.
    pub address: String,
    /// The channel of the radio that the peering is on.
    #[serde(default)]
    pub channel: Option<u8>,
    /// The link's metric.
    pub metric: u32,
    /// The rate of data to it.
    pub rate_mbps: Option<f64>,
    /// The SNR of its frames.
    pub snr_db: Option<f32>,
    /// Its power mode.
    pub power: String,
}

/// A valid path.
#[derive(Clone, Debug, Deserialize, Serialize)]
#[non_exhaustive]
pub struct Path {
    /// The station that it leads to.
    pub destination: String,
    /// The peer that it starts with.
    pub next_hop: String,
    /// The channel on which that peer is reached.
    #[serde(default)]
    pub channel: Option<u8>,
    /// Its length in links.
    pub hops: u8,
    /// The sum of its links' metrics.
    pub metric: u32,
    /// The destination's sequence number.
    pub sequence: u32,
    /// How long it stays valid, if it expires.
    pub expires_ms: Option<u64>,
}

/// A station that leads to another network.
#[derive(Clone, Debug, Deserialize, Serialize)]
#[non_exhaustive]
pub struct Gate {
    /// Its MAC address.
    pub address: String,
    /// 0 for the node itself, which does not expire.
    pub hops: u8,
    /// How long it stays valid, if it expires.
    pub expires_ms: Option<u64>,
}

/// A host outside the mesh, and the station that it is behind.
#[derive(Clone, Debug, Deserialize, Serialize)]
#[non_exhaustive]
pub struct Proxy {
    /// The host's MAC address.
    pub host: String,
    /// The station's MAC address.
    pub proxy: String,
    /// How long it stays valid, if it expires.
    pub expires_ms: Option<u64>,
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
