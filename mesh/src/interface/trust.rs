//! How far a Beacon or a probe is believed. `docs/security.md` lists what each kind can bring about.

use softmesh_mac::MacAddress;

use super::Interface;

/// From least to most.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Trust {
    /// It has the address of a peer that signs its beacons, but is not signed.
    Forged,
    /// It can lead to a handshake, and tells when its sender is awake.
    Stranger,
    /// It has the address of a peer that signs nothing, so it must serve for clocks and sleep.
    Unsigned,
    /// It is signed by a peer, or the mesh is open.
    Full,
}

impl Interface {
    pub(super) fn trust(&self, from: MacAddress, is_authentic: bool) -> Trust {
        if is_authentic || !self.mac().is_secured() {
            Trust::Full
        } else if !self.peers.contains(from) {
            Trust::Stranger
        } else if self.mac().peer_signs_beacons(from) {
            Trust::Forged
        } else {
            Trust::Unsigned
        }
    }
}
