//! Moving individually addressed MSDUs along paths (D7.03 9.22.2.2).

use rand::Rng;
use softmesh_mac::wire::{Header, ManagementSubtype, Mpdu};
use softmesh_mac::{MacAddress, Priority, TxOutcome};

use super::backlog::{Backlog, key_of};
use super::duplicates::DuplicateCache;
use super::{deliver, enqueue, is_multihop, next_hop_copy};
use crate::SendError;
use crate::context::Context;
use crate::hwmp::Hwmp;
use crate::peering::Peers;
use crate::wire::{MeshData, SequenceNumber};

/// A source that asks for room is told to wait once this many of its frames wait for a path.
const PATIENT_SOURCE_FRAMES: usize = 16;

/// Sends, relays and receives individually addressed MSDUs.
#[derive(Debug)]
pub(crate) struct Forwarder {
    pub(crate) hwmp: Hwmp,
    /// The mesh sequence number of our latest MSDU or Multihop Action frame.
    pub(crate) sequence: SequenceNumber,
    backlog: Backlog,
    /// Only the destination looks for duplicates: after a repair, a frame may pass a relay twice.
    delivered: DuplicateCache,
}

impl Forwarder {
    pub(crate) fn new(cx: &mut Context) -> Self {
        Self {
            hwmp: Hwmp::new(cx),
            // Starting at zero, the first MSDUs after a reboot would pass for duplicates.
            sequence: SequenceNumber(cx.rng.random()),
            backlog: Backlog::default(),
            delivered: DuplicateCache::new(cx.timeouts.msdu_lifetime),
        }
    }

    pub(crate) fn has_room(
        &self,
        cx: &Context,
        destination: MacAddress,
        priority: Priority,
    ) -> bool {
        let waiting = self.backlog.len((destination, priority.category()));
        let can_wait = !self.backlog.is_full() && self.hwmp.can_seek(destination);
        match self.hwmp.first_hop(cx.now, destination) {
            Some(next_hop) => waiting == 0 && cx.has_room(next_hop, priority),
            None => waiting < PATIENT_SOURCE_FRAMES && can_wait,
        }
    }

    /// Sends a frame of our own, whose receiver is yet to be filled in.
    pub(crate) fn originate(
        &mut self,
        cx: &mut Context,
        peers: &Peers,
        frame: Mpdu,
    ) -> Result<(), SendError> {
        let next_hop = self.hwmp.route_own(cx, peers, frame.header.address3);
        self.dispatch(cx, frame, next_hop)
    }

    pub(crate) fn handle_data(&mut self, cx: &mut Context, peers: &Peers, data: &MeshData<'_>) {
        let (own, destination) = (cx.config.address, data.mesh_destination);
        self.hwmp
            .note_traffic_from(cx.now, data.mesh_source, data.transmitter);
        if destination == own {
            if data.destination() != own && cx.proxies.proxy_of(data.destination()) != Some(own) {
                cx.counters.dropped_no_path += 1;
            } else if self.is_new(cx, data.mesh_source, data.control.sequence) {
                deliver(cx, data);
            }
        } else if let Some(frame) = next_hop_copy(cx, data, destination) {
            self.relay(cx, peers, data.transmitter, frame);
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
            return self.hwmp.report_no_path(cx, precursor, destination);
        }
        let next_hop = self.hwmp.route_relayed(cx, peers, precursor, destination);
        if self.dispatch(cx, frame, next_hop).is_ok() {
            cx.counters.forwarded += 1;
        }
    }

    /// Follows up a data frame that the MAC gave up on.
    ///
    /// It gets another chance if its path has moved, or while a way around its next hop is sought.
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
        let has_moved = self.hwmp.route(cx, peers, destination) != Some(receiver);
        let may_move = !peers.is_sound(cx, receiver) && self.hwmp.is_seeking(destination);
        if outcome == TxOutcome::RetryLimit && (has_moved || may_move) {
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
                self.hwmp.route_own(cx, peers, destination)
            } else {
                self.hwmp.route(cx, peers, destination)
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
        if self.hwmp.next_hop(cx.now, destination).is_none() {
            cx.counters.dropped_no_path += self.backlog.discard(destination) as u64;
        }
        self.drain(cx, peers);
    }

    /// Moves waiting frames that have a path into the MAC, as far as it has room.
    pub(crate) fn drain(&mut self, cx: &mut Context, peers: &Peers) {
        for key @ (destination, category) in self.backlog.keys().collect::<Vec<_>>() {
            // If the path broke under the queue, this starts the search that it then waits for.
            let Some(next_hop) = self.hwmp.route_own(cx, peers, destination) else {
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

    fn dispatch(
        &mut self,
        cx: &mut Context,
        frame: Mpdu,
        next_hop: Option<MacAddress>,
    ) -> Result<(), SendError> {
        let key @ (destination, _) = key_of(&frame);
        match next_hop {
            Some(next_hop) if self.backlog.len(key) == 0 => {
                return enqueue(cx, readdress(frame, next_hop));
            }
            None if !self.hwmp.is_seeking(destination) => cx.counters.dropped_no_path += 1,
            _ if self.backlog.push(frame, next_hop.is_some()) => return Ok(()),
            _ => cx.counters.dropped_queue_full += 1,
        }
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
