//! Addressing and forwarding of MSDUs (D7.03 9.22.2).

mod backlog;
mod duplicates;
mod ends;
mod group;
mod individual;
mod multihop;
mod salvage;

use softmesh_mac::MacAddress;
use softmesh_mac::wire::Mpdu;

pub(crate) use group::Flooder;
pub(crate) use individual::Forwarder;
pub(crate) use multihop::{Parcel, is_multihop};

use crate::context::Context;
use crate::interworking::proxies;
use crate::wire::{self, MeshControl, MeshData};
use crate::{Msdu, Output, SendError};

/// Hands a data frame to the MAC.
pub(crate) fn enqueue(cx: &mut Context, frame: Mpdu) -> Result<(), SendError> {
    cx.enqueue(frame).map_err(|_| {
        cx.counters.dropped_queue_full += 1;
        SendError::QueueFull
    })
}

/// Hands the MSDU in `data` to the layer above.
fn deliver(cx: &mut Context, data: &MeshData<'_>) {
    let Some((ether_type, payload)) = wire::decapsulate(data.msdu) else {
        cx.counters.dropped_malformed += 1;
        return;
    };
    proxies::learn(cx, data.source(), data.mesh_source);
    cx.counters.delivered += 1;
    cx.output(Output::Deliver(Msdu {
        destination: data.destination(),
        source: data.source(),
        ether_type,
        priority: data.priority,
        payload: payload.to_vec(),
    }));
}

/// The frame that passes `data` on to `receiver`, or `None` if its TTL has run out.
fn next_hop_copy(cx: &mut Context, data: &MeshData<'_>, receiver: MacAddress) -> Option<Mpdu> {
    let ttl = data.control.ttl.saturating_sub(1);
    if ttl == 0 {
        cx.counters.dropped_ttl += 1;
        return None;
    }
    let copy = MeshData {
        receiver,
        transmitter: cx.config.address,
        control: MeshControl {
            ttl,
            ..data.control
        },
        ..*data
    };
    Some(copy.to_mpdu())
}
