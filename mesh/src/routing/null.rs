//! The null path selection protocol (11A.9): a station reaches its peers and nobody else.

use std::collections::BTreeSet;

use softmesh_mac::{Instant, MacAddress};

use crate::wire::Identifier;
use crate::{NextHop, PathContext, PathInfo, PathProfile, PathSelection};

impl PathProfile {
    /// The null protocol: stations exchange frames with their peers and forward nothing.
    pub fn null() -> Self {
        Self::default().with_path_selection(Identifier::NULL, |_| Null::default())
    }
}

#[derive(Debug, Default)]
struct Null {
    peers: BTreeSet<NextHop>,
}

impl PathSelection for Null {
    fn paths(&self, _now: Instant) -> Vec<PathInfo> {
        let direct = |&peer: &NextHop| PathInfo::through(peer.address, peer, 1, 0);
        self.peers.iter().map(direct).collect()
    }

    fn next_hop(&self, _now: Instant, destination: MacAddress) -> Option<NextHop> {
        let mut peers = self.peers.iter().copied();
        peers.find(|peer| peer.address == destination)
    }

    fn handle_peer_up(&mut self, _mesh: &mut PathContext<'_>, peer: NextHop) {
        self.peers.insert(peer);
    }

    fn handle_peer_down(&mut self, _mesh: &mut PathContext<'_>, peer: NextHop) {
        self.peers.remove(&peer);
    }
}
