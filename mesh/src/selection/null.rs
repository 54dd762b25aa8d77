//! The null path selection protocol (11A.9): a station reaches its peers and nobody else.

use std::collections::BTreeSet;

use softmesh_mac::{Instant, MacAddress};

use super::{PathInfo, PathProtocol, Surroundings};

#[derive(Debug, Default)]
pub(super) struct Null {
    peers: BTreeSet<MacAddress>,
}

impl PathProtocol for Null {
    fn paths(&self, _now: Instant) -> Vec<PathInfo> {
        let direct = |&peer| PathInfo::new(peer, peer, 1, 0);
        self.peers.iter().map(direct).collect()
    }

    fn next_hop(&self, _now: Instant, destination: MacAddress) -> Option<MacAddress> {
        self.peers.get(&destination).copied()
    }

    fn handle_peer_up(&mut self, _mesh: &mut Surroundings<'_>, peer: MacAddress) {
        self.peers.insert(peer);
    }

    fn handle_peer_down(&mut self, _mesh: &mut Surroundings<'_>, peer: MacAddress) {
        self.peers.remove(&peer);
    }
}
