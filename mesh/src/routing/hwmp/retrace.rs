//! Finding a path without a flood, for the occasional messages of key holders.
//!
//! An individually addressed PREQ goes along a known way, as one for a root does (11A.8.5.2, case C).
//! It and its PREP make the paths in both directions. If no PREP comes, a discovery follows.

use softmesh_mac::MacAddress;

use super::Hwmp;
use super::flood::{send, sends_copies};
use crate::wire::{HwmpElement, PathRequest, Target};
use crate::{NextHop, PathContext};

/// The length that a path is allowed where none was known before.
const UNKNOWN_HOPS: u8 = 20;

impl Hwmp {
    /// Sends such a PREQ to `via`, or else along the path that `destination` last had. Returns whether
    /// it went to `via`, so that a frame may follow it there.
    pub(super) fn retrace(
        &mut self,
        mesh: &mut PathContext<'_>,
        destination: MacAddress,
        via: Option<NextHop>,
    ) -> bool {
        let former = self.paths.get(destination);
        let next_hop = via.or_else(|| self.former_hop(mesh, destination));
        let is_free = sends_copies(mesh) && !self.discoveries.contains(destination);
        let Some(next_hop) = next_hop.filter(|_| is_free) else {
            return false;
        };
        let hops = former.map(|it| it.info.hops);
        let target = Target {
            target_only: true,
            address: destination,
            sequence: former.map(|it| it.wanted_sequence(true)),
        };
        let request = PathRequest {
            individually_addressed: true,
            ..self.new_preq(mesh, vec![target])
        };
        send(mesh, next_hop, HwmpElement::Request(request));
        let sleep = mesh.timeouts().sleep * 2 * hops.unwrap_or(1).into();
        let wait = (mesh.timeouts()).reply_timeout(0, hops.or(Some(UNKNOWN_HOPS))) + sleep;
        self.start_discovery(mesh, destination, None);
        self.discoveries.postpone(destination, mesh.now() + wait);
        via.is_some()
    }

    /// The next hop of the path to `destination`, even if that has expired.
    pub(super) fn former_hop(
        &self,
        mesh: &PathContext<'_>,
        destination: MacAddress,
    ) -> Option<NextHop> {
        Some(self.paths.get(destination)?.info.via()).filter(|&it| mesh.is_responsive(it))
    }
}
