//! The extensible path selection framework (11A.5.2): what forwarding asks of a protocol.

mod context;
mod diversity;

use std::sync::Arc;

use softmesh_mac::wire::ParseError;
use softmesh_mac::{Instant, MacAddress};

pub use context::PathContext;
pub(super) use context::{Change, Shared};

use crate::wire::{HwmpElement, Identifier};
use crate::{NextHop, PathInfo, PathProfile};

/// Where a frame that needs a next hop comes from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Traffic {
    /// From this station. It may wait for a path discovery.
    Local,
    /// From this host behind the station. It may wait too.
    Proxied(MacAddress),
    /// From this precursor, just now.
    Transit(NextHop),
    /// From a precursor, some time ago.
    Rerouted,
}

/// Why a frame from a precursor goes no further.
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

/// A path selection protocol. [`PathProfile::with_path_selection`] makes a station run it.
///
/// A proactive protocol needs little beyond [`Self::next_hop`]. A reactive one starts a path
/// discovery in [`Self::route`]. Frames then wait while [`Self::is_discovering`] holds, until it
/// calls [`PathContext::end_discovery`].
pub trait PathSelection: Send {
    /// The valid paths, in order of destination.
    fn paths(&self, now: Instant) -> Vec<PathInfo>;

    /// The peer to which a frame that starts here would go at once.
    fn next_hop(&self, now: Instant, destination: MacAddress) -> Option<NextHop>;

    /// The next hop for a frame that is about to be sent.
    fn route(
        &mut self,
        mesh: &mut PathContext<'_>,
        destination: MacAddress,
        _traffic: Traffic,
    ) -> Option<NextHop> {
        self.next_hop(mesh.now(), destination)
    }

    /// A station that will pass on frames for `destination` while there is no path to it.
    fn default_relay(&self, _now: Instant, _destination: MacAddress) -> Option<MacAddress> {
        None
    }

    /// A short message is to go to `destination`, to which there is no path. Any path will do for it.
    /// `via` is a peer that is known to have one; the result says whether it may go there at once.
    fn seek_any_path(
        &mut self,
        _mesh: &mut PathContext<'_>,
        _destination: MacAddress,
        _via: Option<NextHop>,
    ) -> bool {
        false
    }

    /// Whether a path discovery for `destination` is running.
    fn is_discovering(&self, _destination: MacAddress) -> bool {
        false
    }

    /// Whether a path discovery for `destination` is running or could be started.
    fn can_discover(&self, _destination: MacAddress) -> bool {
        false
    }

    /// `address` has turned out to be that of a host, so no path to it is needed.
    fn handle_host(&mut self, _address: MacAddress) {}

    /// A frame of the mesh station `source` has come through the peer `via`.
    fn handle_traffic(&mut self, _now: Instant, _source: MacAddress, _via: NextHop) {}

    /// A frame of the mesh station `source` is being passed on to `next_hop`.
    fn handle_relayed(&mut self, _now: Instant, _source: MacAddress, _next_hop: NextHop) {}

    /// A frame from `precursor` cannot go on. Returns whether the protocol tells its source.
    fn handle_obstacle(
        &mut self,
        _mesh: &mut PathContext<'_>,
        _precursor: NextHop,
        _obstacle: Obstacle,
    ) -> bool {
        false
    }

    /// A peering can carry data.
    fn handle_peer_up(&mut self, _mesh: &mut PathContext<'_>, _peer: NextHop) {}

    /// A peering has ended.
    fn handle_peer_down(&mut self, _mesh: &mut PathContext<'_>, _peer: NextHop) {}

    /// Takes in a peer's HWMP Mesh Path Selection frame.
    fn handle_elements(
        &mut self,
        _mesh: &mut PathContext<'_>,
        _from: NextHop,
        _elements: Vec<HwmpElement>,
    ) {
    }

    /// Takes in the body of a peer's action frame of a kind that the station does not know.
    fn handle_action(
        &mut self,
        _mesh: &mut PathContext<'_>,
        _from: NextHop,
        _body: &[u8],
    ) -> Result<(), ParseError> {
        Ok(())
    }

    /// When [`Self::handle_timeout`] is next needed.
    fn deadline(&self) -> Instant {
        Instant::MAX
    }

    /// Does what is due.
    fn handle_timeout(&mut self, _mesh: &mut PathContext<'_>) {}
}

pub(super) type Factory = Arc<dyn Fn(&mut PathContext<'_>) -> Box<dyn PathSelection> + Send + Sync>;

impl PathProfile {
    /// The same profile with the protocol that `factory` makes for each station, at each start.
    /// `identifier` is its name on the air.
    #[must_use]
    pub fn with_path_selection<P: PathSelection + 'static>(
        mut self,
        identifier: Identifier,
        factory: impl Fn(&mut PathContext<'_>) -> P + Send + Sync + 'static,
    ) -> Self {
        let factory: Factory = Arc::new(move |mesh| Box::new(factory(mesh)));
        self.set_protocol(identifier, factory);
        self
    }
}
