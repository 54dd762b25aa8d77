//! The QoS Null frames that start and end a peer service period (11A.12.5).

use softmesh_mac::wire::{Header, Mpdu, ServiceBits};
use softmesh_mac::{Instant, Mac, MacAddress};

/// Starts a service period in which the sender sends.
pub(in crate::interface) const OFFER: ServiceBits = ServiceBits {
    ends: false,
    asks: false,
};
/// Starts one in which the receiver sends.
pub(in crate::interface) const ASK: ServiceBits = ServiceBits {
    ends: true,
    asks: true,
};
/// Ends the sender's service period, or merely states its power mode.
pub(in crate::interface) const END: ServiceBits = ServiceBits {
    ends: true,
    asks: false,
};

/// Queues a QoS Null frame, and says whether there was room.
pub(in crate::interface) fn send_null(
    mac: &mut Mac,
    now: Instant,
    peer: MacAddress,
    bits: ServiceBits,
) -> bool {
    let header = Header::mesh_null(peer, mac.address(), bits);
    mac.enqueue(
        now,
        Mpdu {
            header,
            body: Vec::new(),
        },
    )
    .is_ok()
}
