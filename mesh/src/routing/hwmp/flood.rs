//! How elements go on the air: alone in a frame, which is all that Linux reads, and with jitter.

use crate::wire::HwmpElement;
use crate::{Dialect, Extension, NextHop, PathContext};

/// The length of a frame with a PREQ for one target.
pub(super) const PREQ_PSDU_LEN: usize = 69;
/// A flooded element is passed on after up to this many times its own length.
pub(super) const JITTER_SLOTS: u32 = 32;
/// A station with more peers than this hears many copies of each flood.
const DENSE_PEERS: u8 = 8;

/// How many times the usual jitter a flood needs here, since every neighbour will repeat it.
pub(super) fn density(mesh: &PathContext<'_>) -> u32 {
    mesh.neighbour_count()
        .div_ceil(DENSE_PEERS.into())
        .clamp(1, 6)
}

pub(super) fn is_crowded(mesh: &PathContext<'_>) -> bool {
    density(mesh) > 2
}

/// Whether `peer` hears so few copies of a flood that it matters if one is lost. In a crowd further
/// copies would only add to the collisions.
pub(super) fn hears_few_copies(mesh: &PathContext<'_>, peer: NextHop) -> bool {
    sends_copies(mesh) && mesh.peerings_of(peer) <= DENSE_PEERS && !is_crowded(mesh)
}

/// Whether a broadcast PREQ may also go to single peers.
pub(super) fn sends_copies(mesh: &PathContext<'_>) -> bool {
    mesh.config().extensions.has(Extension::UnicastPreqs)
}

pub(super) fn send(mesh: &mut PathContext<'_>, peer: NextHop, element: HwmpElement) {
    mesh.send_elements(peer, vec![element]);
}

/// The elements of a frame with `element`. A Linux root drops frames that are not for itself, so
/// where there may be one, a root that `relays` them says so.
pub(super) fn with_relay_flag(
    mesh: &PathContext<'_>,
    element: HwmpElement,
    relays: bool,
) -> Vec<HwmpElement> {
    let mut elements = vec![element];
    if relays && mesh.config().paths.dialect == Dialect::Linux {
        elements.push(HwmpElement::RootRelays);
    }
    elements
}

pub(super) fn broadcast(mesh: &mut PathContext<'_>, element: HwmpElement, relays: bool) {
    mesh.broadcast_elements(with_relay_flag(mesh, element, relays));
}
