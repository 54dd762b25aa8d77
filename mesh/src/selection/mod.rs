//! The extensible path selection framework (11A.5.2): what forwarding asks of a protocol.

mod config;
mod null;
mod router;

use std::fmt;

use softmesh_mac::wire::{Header, ManagementSubtype, Mpdu, ParseError};
use softmesh_mac::{Instant, MacAddress};

pub use config::{Dialect, PathConfig, PathProfile, RootMode};
pub(crate) use router::Router;

use crate::context::{Change, Context};
use crate::peering::Peers;
use crate::wire::{HwmpElement, SequenceNumber};

/// A path that can carry data.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct PathInfo {
    /// Where it ends.
    pub destination: MacAddress,
    /// The peer that it starts with.
    pub next_hop: MacAddress,
    /// How many links it has.
    pub hops: u8,
    /// What they cost together.
    pub metric: u32,
    /// The destination's HWMP sequence number.
    pub sequence: SequenceNumber,
    /// When it lapses, unless it is used or confirmed.
    pub expires: Instant,
}

impl PathInfo {
    /// A path that has no sequence number and does not lapse.
    pub const fn new(destination: MacAddress, next_hop: MacAddress, hops: u8, metric: u32) -> Self {
        Self {
            destination,
            next_hop,
            hops,
            metric,
            sequence: SequenceNumber(0),
            expires: Instant::MAX,
        }
    }
}

impl fmt::Display for PathInfo {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self {
            destination,
            next_hop,
            hops,
            metric,
            ..
        } = self;
        match hops {
            1 => write!(f, "{destination}: direct, metric {metric}"),
            _ => write!(
                f,
                "{destination}: through {next_hop}, {hops} hops, metric {metric}"
            ),
        }
    }
}

/// Whose frame needs a next hop.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Sender {
    /// This station's. It may wait while a path is sought.
    Own,
    /// That of this host behind the station. It may wait too.
    Host(MacAddress),
    /// One that this peer has just handed over.
    Precursor(MacAddress),
    /// One that was handed over earlier.
    Relayed,
}

/// Why a frame that a peer handed over goes no further.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Obstacle {
    /// This station does not forward, and the frame is for that mesh station.
    NoPath(MacAddress),
    /// The frame is for that mesh station, and its TTL has run out.
    Ttl(MacAddress),
    /// The frame is for this host, which is not behind this station.
    NoHost(MacAddress),
}

/// A path selection protocol. A [`PathProfile`] chooses the one that a station runs.
///
/// A protocol that keeps its paths up all the time needs little beyond [`Self::next_hop`]. One that
/// finds them on demand starts a search in [`Self::route`]; frames then wait for as long as
/// [`Self::is_seeking`] holds, until it calls [`Surroundings::end_search`].
pub trait PathProtocol: Send {
    /// The valid paths, in order of destination.
    fn paths(&self, now: Instant) -> Vec<PathInfo>;

    /// The peer to which a frame that starts here would go at once.
    fn next_hop(&self, now: Instant, destination: MacAddress) -> Option<MacAddress>;

    /// The next hop for a frame in hand.
    fn route(
        &mut self,
        mesh: &mut Surroundings<'_>,
        destination: MacAddress,
        _sender: Sender,
    ) -> Option<MacAddress> {
        self.next_hop(mesh.now(), destination)
    }

    /// A station that will pass on frames for `destination` while that is being sought.
    fn detour(&self, _now: Instant, _destination: MacAddress) -> Option<MacAddress> {
        None
    }

    /// Whether a search for `destination` is running.
    fn is_seeking(&self, _destination: MacAddress) -> bool {
        false
    }

    /// Whether a search for `destination` is running or could be started.
    fn can_seek(&self, _destination: MacAddress) -> bool {
        false
    }

    /// `address` has turned out to be that of a host, so no path to it is needed.
    fn handle_host(&mut self, _address: MacAddress) {}

    /// A frame of the mesh station `source` has come through the peer `via`.
    fn handle_traffic(&mut self, _now: Instant, _source: MacAddress, _via: MacAddress) {}

    /// A frame from `precursor` cannot go on. Returns whether the protocol tells its source.
    fn handle_obstacle(
        &mut self,
        _mesh: &mut Surroundings<'_>,
        _precursor: MacAddress,
        _obstacle: Obstacle,
    ) -> bool {
        false
    }

    /// A peering can carry data.
    fn handle_peer_up(&mut self, _mesh: &mut Surroundings<'_>, _peer: MacAddress) {}

    /// A peering has ended.
    fn handle_peer_down(&mut self, _mesh: &mut Surroundings<'_>, _peer: MacAddress) {}

    /// Takes in a peer's HWMP Mesh Path Selection frame.
    fn handle_elements(
        &mut self,
        _mesh: &mut Surroundings<'_>,
        _from: MacAddress,
        _elements: Vec<HwmpElement>,
    ) {
    }

    /// Takes in the body of a peer's action frame of a kind that the station does not know.
    fn handle_action(
        &mut self,
        _mesh: &mut Surroundings<'_>,
        _from: MacAddress,
        _body: &[u8],
    ) -> Result<(), ParseError> {
        Ok(())
    }

    /// Nothing is due before this.
    fn wake(&self) -> Instant {
        Instant::MAX
    }

    /// Does what is due.
    fn handle_timeout(&mut self, _mesh: &mut Surroundings<'_>) {}
}

/// What a [`PathProtocol`] sees of its station, and may ask of it.
pub struct Surroundings<'a> {
    pub(crate) cx: &'a mut Context,
    pub(crate) peers: &'a Peers,
}

impl Surroundings<'_> {
    /// The time of the event in hand.
    pub const fn now(&self) -> Instant {
        self.cx.now
    }

    /// The station's settings.
    pub const fn config(&self) -> &crate::StationConfig {
        &self.cx.config
    }

    /// The cost of the link to `peer` in the profile's metric.
    pub fn link_metric(&self, peer: MacAddress) -> u32 {
        self.cx.link_metric(peer)
    }

    /// Sends an action frame with this body to a peer or to all. It should be vendor-specific.
    pub fn send_action(&mut self, receiver: MacAddress, body: Vec<u8>) {
        let header =
            Header::management(ManagementSubtype::Action, receiver, self.cx.config.address);
        let is_dropped = self.cx.enqueue(Mpdu { header, body }).is_err();
        self.cx.counters.dropped_management += u64::from(is_dropped);
    }

    /// Says that the search for `destination` is over, with a path or without.
    pub fn end_search(&mut self, destination: MacAddress) {
        self.cx.changes.push_back(Change::SearchEnded(destination));
    }
}

impl fmt::Debug for Surroundings<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Surroundings").finish_non_exhaustive()
    }
}
