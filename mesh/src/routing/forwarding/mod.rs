//! Addressing and forwarding of MSDUs (D7.03 9.22.2).

mod backlog;
mod duplicates;
mod endpoints;
mod external;
mod group;
mod individual;
mod multihop;

use rand::Rng;
use softmesh_mac::MacAddress;
use softmesh_mac::wire::Mpdu;

use backlog::Backlog;
use duplicates::DuplicateCache;
use external::ExternalAddresses;
pub(super) use group::Flooder;

use crate::env::Env;
use crate::wire::{self, MeshControl, MeshData, SequenceNumber};
use crate::{Msdu, Output, PathContext, PathSelection};

/// Sends, relays and receives individually addressed MSDUs along the paths of its protocol.
pub(super) struct Forwarder {
    protocol: Box<dyn PathSelection>,
    /// The mesh sequence number of our latest MSDU or Multihop Action frame.
    sequence: SequenceNumber,
    backlog: Backlog,
    external: ExternalAddresses,
    /// Only the destination looks for duplicates: after a repair, a frame may pass a relay twice.
    delivered: DuplicateCache,
}

impl Forwarder {
    pub(super) fn new(env: &mut Env, protocol: Box<dyn PathSelection>) -> Self {
        Self {
            protocol,
            // Starting at zero, the first MSDUs after a reboot would pass for duplicates.
            sequence: SequenceNumber(env.rng.random()),
            backlog: Backlog::default(),
            external: ExternalAddresses::default(),
            delivered: DuplicateCache::default(),
        }
    }

    pub(super) fn protocol(&self) -> &dyn PathSelection {
        &*self.protocol
    }

    pub(super) fn protocol_mut(&mut self) -> &mut dyn PathSelection {
        &mut *self.protocol
    }
}

/// Hands the MSDU in `data` to the layer above.
fn deliver(mesh: &mut PathContext<'_>, data: &MeshData<'_>) {
    let Some((ether_type, payload)) = wire::decapsulate(data.msdu) else {
        mesh.counters().dropped_malformed += 1;
        return;
    };
    mesh.learn_host(data.source(), data.mesh_source);
    mesh.counters().delivered += 1;
    tracing::trace!(source = %data.source(), bytes = payload.len(), "delivering an MSDU");
    mesh.env.output(Output::Deliver(Msdu {
        destination: data.destination(),
        source: data.source(),
        ether_type,
        priority: data.priority,
        payload: payload.to_vec(),
    }));
}

/// The frame that passes `data` on to `receiver`, or `None` if its TTL has run out.
fn next_hop_copy(env: &mut Env, data: &MeshData<'_>, receiver: MacAddress) -> Option<Mpdu> {
    let ttl = data.control.ttl.saturating_sub(1);
    if ttl == 0 {
        tracing::debug!(source = %data.mesh_source, "dropping an MSDU whose TTL has run out");
        env.counters.dropped_ttl += 1;
        return None;
    }
    let copy = MeshData {
        receiver,
        transmitter: env.address(),
        control: MeshControl {
            ttl,
            ..data.control
        },
        ..*data
    };
    Some(copy.to_mpdu())
}
