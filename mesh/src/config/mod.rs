//! The settings of a station.

mod extensions;
mod handshakes;
pub(crate) mod msa;
mod paths;
pub(crate) mod sae;

use softmesh_mac::{MacAddress, MacConfig, PowerMode, Timing, Tu};
use softmesh_phy::{Band, Channel};

pub use extensions::{Extension, Extensions};
pub use handshakes::HandshakeConfig;
use msa::MsaConfig;
pub use paths::{PathConfig, PathProfile, RootMode};
use sae::SaeConfig;

use crate::wire::MeshId;

/// How a station protects its links.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Security {
    /// Not at all.
    #[default]
    Open,
    /// With the drafts' key hierarchy.
    Msa(MsaConfig),
    /// With a password, as the published standard and Linux do.
    Sae(SaeConfig),
}

/// How a station looks for its mesh on another channel.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Scanning {
    /// It sends a Probe Request and waits a moment for answers.
    #[default]
    Active,
    /// It listens for a beacon interval and sends nothing.
    Passive,
}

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
    /// The channels on which the station's further radios start. They are set like the first in all
    /// else. Such a station is driven by [`handle_indication_on`](crate::Station::handle_indication_on)
    /// and [`poll_with_interface`](crate::Station::poll_with_interface).
    pub further_channels: Vec<Channel>,
    /// Which departures from the drafts to make.
    pub extensions: Extensions,
    /// How links are protected.
    pub security: Security,
    /// How patient peering and MSA are.
    pub handshakes: HandshakeConfig,
    /// dot11MeshForwarding: whether to carry other stations' traffic.
    pub forwarding: bool,
    /// How paths are selected.
    pub paths: PathConfig,
    /// Whether this station leads to a LAN. One that has hosts behind it is a gate in any case.
    pub gate: bool,
    /// Hosts that are known to be behind this station before they have sent anything.
    pub hosts: Vec<MacAddress>,
    /// dot11MeshTTL: how many hops this station's frames and path requests may travel.
    pub ttl: u8,
    /// The most peerings, counting those that are being opened or closed.
    pub max_peers: usize,
    /// Whether to keep a common time with the neighbours that do. MDA implies it.
    pub synchronise: bool,
    /// Whether to report the neighbours' beacon times, and move our own out of a hidden station's way.
    pub beacon_collision_avoidance: bool,
    /// Whether to make and respect reservations.
    pub mda: bool,
    /// dot11MAFlimit, in 255ths: the most time that may be reserved in the neighbourhood.
    pub access_fraction_limit: u8,
    /// Whether to tell peers of congestion, and to slow down when they do. Peers must agree on it.
    pub congestion_control: bool,
    /// The only channels that the station may switch to or scan. Empty stands for all.
    pub allowed_channels: Vec<Channel>,
    /// Whether to look for the mesh on other channels, and bring its parts together on one.
    pub channel_unification: bool,
    /// The channels to look on. Empty stands for the [usual ones](Self::usual_channels).
    pub scan_channels: Vec<Channel>,
    /// How to look.
    pub scanning: Scanning,
    /// Whether and how deeply to sleep.
    pub power: PowerMode,
    /// How long a sleeper listens after its DTIM beacons. `None` derives it from the timing.
    pub awake_window: Option<Tu>,
}

impl StationConfig {
    /// The largest `max_peers`.
    pub const PEER_LIMIT: usize = 255;

    /// The most radios.
    pub const RADIO_LIMIT: usize = 8;

    /// The most `hosts`.
    pub const HOST_LIMIT: usize = 1024;

    /// A station of the mesh `mesh_id`, with every other setting at its default.
    pub fn new(address: MacAddress, mesh_id: MeshId) -> Self {
        Self {
            address,
            mesh_id,
            mac: MacConfig::default(),
            further_channels: Vec::new(),
            extensions: Extensions::default(),
            security: Security::Open,
            handshakes: HandshakeConfig::default(),
            forwarding: true,
            paths: PathConfig::default(),
            gate: false,
            hosts: Vec::new(),
            ttl: 31,
            max_peers: 128,
            synchronise: false,
            beacon_collision_avoidance: true,
            mda: false,
            access_fraction_limit: 127,
            congestion_control: false,
            allowed_channels: Vec::new(),
            channel_unification: false,
            scan_channels: Vec::new(),
            scanning: Scanning::default(),
            power: PowerMode::default(),
            awake_window: None,
        }
    }

    /// The channels of `band` that need no radar detection in most countries.
    pub fn usual_channels(band: Band) -> Vec<Channel> {
        let numbers: &[u32] = match band {
            Band::Ghz2_4 => &[1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11],
            _ => &[36, 40, 44, 48, 149, 153, 157, 161, 165],
        };
        numbers
            .iter()
            .flat_map(|&number| Channel::new(number))
            .collect()
    }

    /// The channel of each radio.
    pub fn channels(&self) -> impl Iterator<Item = Channel> + Clone {
        std::iter::once(self.mac.channel).chain(self.further_channels.iter().copied())
    }

    /// Whether [`Self::allowed_channels`] admits `channel`.
    pub fn allows(&self, channel: Channel) -> bool {
        self.allowed_channels.is_empty() || self.allowed_channels.contains(&channel)
    }

    /// Under stretched timing a beacon is spread over slots that are longer than it is, so moving
    /// its TBTT would gain nothing. Under scheduled timing it waits for its station's own time.
    pub(crate) fn avoids_beacon_collisions(&self) -> bool {
        self.beacon_collision_avoidance
            && !matches!(self.mac.timing, Timing::Stretched | Timing::Scheduled)
    }

    /// The station listens for one in this many of a peer's beacons.
    pub(crate) fn beacon_stride(&self) -> u32 {
        match self.power {
            PowerMode::Deep => 8,
            _ => 1,
        }
    }

    pub(crate) const fn is_synchronising(&self) -> bool {
        self.synchronise || self.mda
    }

    /// By default 10 TU or a tenth of a short beacon interval, unless a slow host's trigger needs more.
    pub(crate) fn effective_awake_window(&self) -> Tu {
        let derived = || {
            let fixed = (self.mac.effective_beacon_interval().0 / 10).clamp(1, 10);
            let trigger = Tu::from_duration(match self.mac.timing {
                // It must span each peer's next turn.
                Timing::Scheduled => self.mac.exchange_time() * 5 / 8,
                _ => self.mac.exchange_time() / 3 + self.mac.host_latency,
            });
            Tu(fixed.max(trigger.0 + 1).min(65_535))
        };
        self.awake_window.unwrap_or_else(derived)
    }

    /// Checks that each setting is in its range.
    pub fn validate(&self) -> Result<(), ConfigError> {
        if self.address.is_group() {
            Err(ConfigError::GroupAddress(self.address))
        } else if self.mesh_id.as_bytes().is_empty() {
            Err(ConfigError::EmptyMeshId)
        } else if let Some(fault) = self.paths.fault() {
            Err(ConfigError::Paths(fault))
        } else if self.hosts.len() > Self::HOST_LIMIT
            || self
                .hosts
                .iter()
                .any(|it| it.is_group() || *it == self.address)
        {
            Err(ConfigError::Hosts)
        } else if !self.handshakes.is_valid() {
            Err(ConfigError::Handshakes)
        } else if self.ttl == 0 {
            Err(ConfigError::ZeroTtl)
        } else if !(1..=Self::PEER_LIMIT).contains(&self.max_peers) {
            Err(ConfigError::MaxPeers)
        } else if self
            .awake_window
            .is_some_and(|it| !(1..=65_535).contains(&it.0))
        {
            Err(ConfigError::AwakeWindow)
        } else if let Some(channel) = self.channels().find(|&it| !self.allows(it)) {
            Err(ConfigError::ChannelNotAllowed(channel))
        } else if self.further_channels.len() >= Self::RADIO_LIMIT
            || (self.channels()).any(|one| self.channels().filter(|&it| it == one).count() > 1)
        {
            Err(ConfigError::Radios)
        } else if self.mda && self.mac.dtim_interval() > Tu(1 << 18) {
            Err(ConfigError::DtimInterval)
        } else if let Security::Msa(msa) = &self.security
            && let Some(fault) = msa.fault()
        {
            Err(ConfigError::Msa(fault))
        } else if let Security::Sae(sae) = &self.security
            && let Some(fault) = sae.fault()
        {
            Err(ConfigError::Sae(fault))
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
    /// A setting of path selection is out of range.
    #[error("{0}")]
    Paths(&'static str),
    /// `hosts` is too long, or has an address that no host can have.
    #[error(
        "hosts must be up to {} individual addresses other than the station's",
        StationConfig::HOST_LIMIT
    )]
    Hosts,
    /// No frame could leave the station.
    #[error("ttl must be 1 to 255")]
    ZeroTtl,
    /// `max_peers` is out of range.
    #[error("max_peers must be 1 to {}", StationConfig::PEER_LIMIT)]
    MaxPeers,
    /// `awake_window` is out of range.
    #[error("the awake window must be 1 to 65535 TU")]
    AwakeWindow,
    /// The station would start on a channel that it may not use.
    #[error("channel {0} is not among allowed_channels")]
    ChannelNotAllowed(Channel),
    /// There are too many radios, or two on one channel.
    #[error(
        "a station has up to {} radios, each on another channel",
        StationConfig::RADIO_LIMIT
    )]
    Radios,
    /// A reservation's offset could not span the DTIM interval.
    #[error("MDA needs a DTIM interval of 262144 TU or less")]
    DtimInterval,
    /// A setting of MSA is out of range.
    #[error("MSA: {0}")]
    Msa(&'static str),
    /// A setting of SAE is out of range.
    #[error("SAE: {0}")]
    Sae(&'static str),
    /// A setting of the MAC is out of range.
    #[error(transparent)]
    Mac(#[from] softmesh_mac::ConfigError),
    /// A setting of `handshakes` is out of range.
    #[error("handshakes take timeouts of 1 to 65535 ms, up to 16 retries and one attempt or more")]
    Handshakes,
}
