//! Power save as the published standard has it (11A.12 in the draft).
//!
//! [`Buffers`] serves the peers that sleep, and [`Sleep`] decides when this station may doze.

mod buffers;
mod deferral;
mod sleep;

use softmesh_mac::wire::{Header, Mpdu, ServiceBits};
use softmesh_mac::{Instant, Mac, MacAddress};

pub(crate) use buffers::Buffers;
pub(crate) use sleep::Sleep;

/// Starts a service period in which the sender sends.
const OFFER: ServiceBits = ServiceBits {
    ends: false,
    asks: false,
};
/// Starts one in which the receiver sends.
const ASK: ServiceBits = ServiceBits {
    ends: true,
    asks: true,
};
/// Ends the sender's service period, or merely states its power mode.
const END: ServiceBits = ServiceBits {
    ends: true,
    asks: false,
};

/// Queues a QoS Null frame, and says whether there was room.
fn send_null(mac: &mut Mac, now: Instant, peer: MacAddress, bits: ServiceBits) -> bool {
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
