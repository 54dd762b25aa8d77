//! Moving individually addressed MSDUs along paths (D7.03 9.22.2.2).

use rand::Rng;
use softmesh_mac::wire::{Header, ManagementSubtype, Mpdu};
use softmesh_mac::{MacAddress, TxOutcome};

use super::backlog::{Backlog, key_of};
use super::duplicates::DuplicateCache;
use super::ends::Outsiders;
use super::salvage::Salvage;
use super::{enqueue, is_multihop, next_hop_copy};
use crate::SendError;
use crate::context::Context;
use crate::peering::Peers;
use crate::selection::{Obstacle, Router, Sender, Surroundings};
use crate::wire::{MeshData, SequenceNumber};

/// Sends, relays and receives individually addressed MSDUs.
#[derive(Debug)]
pub(crate) struct Forwarder {
    pub(crate) router: Router,
    /// The mesh sequence number of our latest MSDU or Multihop Action frame.
    pub(crate) sequence: SequenceNumber,
    pub(super) backlog: Backlog,
    pub(super) outsiders: Outsiders,
    salvage: Salvage,
    /// Only the destination looks for duplicates: after a repair, a frame may pass a relay twice.
    delivered: DuplicateCache,
}

impl Forwarder {
    pub(crate) fn new(cx: &mut Context, peers: &Peers) -> Self {
        Self {
            router: Router::new(cx, peers),
            outsiders: Outsiders::default(),
            salvage: Salvage::default(),
            // Starting at zero, the first MSDUs after a reboot would pass for duplicates.
            sequence: SequenceNumber(cx.rng.random()),
            backlog: Backlog::default(),
            delivered: DuplicateCache::new(cx.timeouts.msdu_lifetime),
        }
    }

    /// Sends a frame of our own, whose receiver is yet to be filled in.
    pub(super) fn originate(
        &mut self,
        cx: &mut Context,
        peers: &Peers,
        frame: Mpdu,
    ) -> Result<(), SendError> {
        let next_hop = self.router.route_own(cx, peers, frame.header.address3);
        self.dispatch(cx, frame, next_hop)
    }

    pub(crate) fn handle_data(&mut self, cx: &mut Context, peers: &Peers, data: &MeshData<'_>) {
        let (own, destination) = (cx.config.address, data.mesh_destination);
        self.router
            .handle_traffic(cx.now, data.mesh_source, data.transmitter);
        if destination == own {
            if self.is_new(cx, data.mesh_source, data.control.sequence) {
                self.handle_arrival(cx, peers, data);
            }
        } else if let Some(frame) = next_hop_copy(cx, data, destination) {
            self.relay(cx, peers, data.transmitter, frame);
        } else {
            let mesh = &mut Surroundings { cx, peers };
            self.router
                .handle_obstacle(mesh, data.transmitter, Obstacle::Ttl(destination));
        }
    }

    /// Whether a frame whose path ends here has not come before.
    pub(super) fn is_new(
        &mut self,
        cx: &mut Context,
        source: MacAddress,
        sequence: SequenceNumber,
    ) -> bool {
        let is_new = self.delivered.admit(cx.now, source, sequence);
        cx.counters.dropped_duplicate += u64::from(!is_new);
        is_new
    }

    /// Passes on a frame that `precursor` handed us.
    pub(super) fn relay(
        &mut self,
        cx: &mut Context,
        peers: &Peers,
        precursor: MacAddress,
        frame: Mpdu,
    ) {
        let destination = frame.header.address3;
        if !cx.config.forwarding {
            cx.counters.dropped_no_path += 1;
            let mesh = &mut Surroundings { cx, peers };
            self.router
                .handle_obstacle(mesh, precursor, Obstacle::NoPath(destination));
            return;
        }
        let next_hop = self
            .router
            .route_for(cx, peers, destination, Sender::Precursor(precursor));
        if self.dispatch(cx, frame, next_hop).is_ok() {
            cx.counters.forwarded += 1;
        }
    }

    /// Follows up a data frame that the MAC gave up on.
    ///
    /// It gets another chance if its path has moved, while a way around its next hop is sought,
    /// and a few times in any case.
    pub(crate) fn handle_loss(
        &mut self,
        cx: &mut Context,
        peers: &Peers,
        frame: Mpdu,
        outcome: TxOutcome,
    ) {
        let Header {
            receiver,
            address3: destination,
            ..
        } = frame.header;
        let has_moved = self.router.route(cx, peers, destination) != Some(receiver);
        let may_move = !peers.is_sound(cx, receiver) && self.router.is_seeking(destination);
        if outcome == TxOutcome::RetryLimit
            && (has_moved || may_move || self.salvage.admit(cx, &frame))
        {
            self.reroute(cx, peers, vec![frame]);
        } else {
            cx.counters.dropped_by_link += 1;
        }
    }

    /// Routes frames again that were taken back from the MAC.
    pub(crate) fn reroute(&mut self, cx: &mut Context, peers: &Peers, frames: Vec<Mpdu>) {
        // Other action frames and a sleeper's copies of group frames were for that one peer alone.
        let is_routable = |it: &Mpdu| {
            (it.header.carries_data() || is_multihop(it)) && !it.header.address3.is_group()
        };
        for frame in frames.into_iter().filter(is_routable) {
            let destination = frame.header.address3;
            let next_hop = if frame.header.address4 == Some(cx.config.address) {
                self.router.route_own(cx, peers, destination)
            } else {
                self.router.route(cx, peers, destination)
            };
            if self.dispatch(cx, frame, next_hop).is_ok() {
                cx.counters.rerouted += 1;
            }
        }
    }

    pub(crate) fn handle_search_end(
        &mut self,
        cx: &mut Context,
        peers: &Peers,
        destination: MacAddress,
    ) {
        if self.router.next_hop(cx.now, destination).is_none() {
            self.handle_no_path(cx, destination);
        }
        self.drain(cx, peers);
    }

    /// Moves waiting frames that have a path into the MAC, as far as it has room.
    pub(crate) fn drain(&mut self, cx: &mut Context, peers: &Peers) {
        for key @ (destination, category) in self.backlog.keys().collect::<Vec<_>>() {
            // If the path broke under the queue, this starts the search that it then waits for.
            let Some(next_hop) = self.router.route_own(cx, peers, destination) else {
                if !self.router.is_seeking(destination) {
                    cx.counters.dropped_no_path += self.backlog.take(destination).len() as u64;
                }
                continue;
            };
            while cx.has_room(next_hop, category.priority())
                && let Some(frame) = self.backlog.pop(key)
            {
                // A refusal is counted, and there is nobody left to tell.
                let _ = enqueue(cx, readdress(frame, next_hop));
            }
        }
    }

    /// Sends `frame` to `next_hop`, or has it wait behind others or for a path.
    pub(super) fn dispatch(
        &mut self,
        cx: &mut Context,
        frame: Mpdu,
        next_hop: Option<MacAddress>,
    ) -> Result<(), SendError> {
        let key @ (destination, _) = key_of(&frame);
        match next_hop {
            Some(next_hop) if self.backlog.len(key) == 0 => enqueue(cx, readdress(frame, next_hop)),
            None if !self.router.is_seeking(destination) => {
                cx.counters.dropped_no_path += 1;
                Err(SendError::NoPath)
            }
            _ => self.wait(cx, frame, next_hop.is_some()),
        }
    }

    /// Has a frame that has waited before wait again, until the next [`Self::drain`].
    pub(super) fn hold(&mut self, cx: &mut Context, frame: Mpdu) {
        // A refusal is counted, and there is nobody left to tell.
        let _ = self.wait(cx, frame, false);
    }

    fn wait(&mut self, cx: &mut Context, frame: Mpdu, has_path: bool) -> Result<(), SendError> {
        cx.counters.dropped_queue_full += u64::from(self.backlog.make_room(key_of(&frame)));
        if self.backlog.push(frame, has_path) {
            return Ok(());
        }
        cx.counters.dropped_queue_full += 1;
        Err(SendError::QueueFull)
    }
}

/// The frame for `next_hop`, with nothing left in its header of an earlier attempt to send it.
fn readdress(Mpdu { header, body }: Mpdu, next_hop: MacAddress) -> Mpdu {
    let source = header.address4.unwrap_or(header.transmitter);
    let (own, destination) = (header.transmitter, header.address3);
    let mut header = if header.is_management() {
        Header::management(ManagementSubtype::Action, next_hop, own)
    } else {
        Header::mesh_data(next_hop, own, destination, source, header.priority().user())
    };
    header.address3 = destination;
    Mpdu { header, body }
}
