//! Moving individually addressed MSDUs along paths (D7.03 9.22.2.2).

use softmesh_mac::wire::{Header, ManagementSubtype, Mpdu};
use softmesh_mac::{MacAddress, TxOutcome};

use super::backlog::key_of;
use super::{Forwarder, next_hop_copy};
use crate::env::Env;
use crate::wire::{self, MeshData, SequenceNumber};
use crate::{NextHop, Obstacle, PathContext, SendError, Traffic};

/// A fair queue gets a backlog of up to this many frames at once. Left waiting above it, they would
/// hold up all later frames, out of CoDel's sight.
const HANDED_OVER: usize = 128;

impl Forwarder {
    /// Sends a frame of our own, whose receiver is yet to be filled in.
    pub(super) fn originate(
        &mut self,
        mesh: &mut PathContext<'_>,
        frame: Mpdu,
    ) -> Result<(), SendError> {
        let next_hop = (self.protocol).route(mesh, frame.header.address3, Traffic::Local);
        self.dispatch(mesh, frame, next_hop)
    }

    pub(in crate::routing) fn handle_data(
        &mut self,
        mesh: &mut PathContext<'_>,
        from: NextHop,
        data: &MeshData<'_>,
    ) {
        let destination = data.mesh_destination;
        (self.protocol).handle_traffic(mesh.now(), data.mesh_source, from);
        if destination == mesh.address() {
            if self.is_new(mesh.env, data.mesh_source, data.control.sequence) {
                self.handle_arrival(mesh, from, data);
            }
        } else if let Some(frame) = next_hop_copy(mesh.env, data, destination) {
            self.relay(mesh, from, frame);
        } else {
            (self.protocol).handle_obstacle(mesh, from, Obstacle::Ttl(destination));
        }
    }

    /// Whether a frame whose path ends here has not come before.
    pub(super) fn is_new(
        &mut self,
        env: &mut Env,
        source: MacAddress,
        sequence: SequenceNumber,
    ) -> bool {
        let is_new = self.delivered.admit(env, source, sequence);
        env.counters.dropped_duplicate += u64::from(!is_new);
        is_new
    }

    /// Passes on a frame from `precursor`.
    pub(super) fn relay(&mut self, mesh: &mut PathContext<'_>, precursor: NextHop, frame: Mpdu) {
        let destination = frame.header.address3;
        if !mesh.config().forwarding {
            mesh.counters().dropped_no_path += 1;
            (self.protocol).handle_obstacle(mesh, precursor, Obstacle::NoPath(destination));
            return;
        }
        let next_hop = (self.protocol).route(mesh, destination, Traffic::Transit(precursor));
        if let (Some(source), Some(next_hop)) = (frame.header.address4, next_hop) {
            self.protocol.handle_relayed(mesh.now(), source, next_hop);
        }
        if self.dispatch(mesh, frame, next_hop).is_ok() {
            mesh.counters().forwarded += 1;
        }
    }

    /// The next hop for a frame of `source` that is here already. Only for our own frames may a
    /// path discovery start.
    pub(in crate::routing) fn route_from(
        &mut self,
        mesh: &mut PathContext<'_>,
        source: Option<MacAddress>,
        destination: MacAddress,
    ) -> Option<NextHop> {
        let traffic = match source == Some(mesh.address()) {
            true => Traffic::Local,
            false => Traffic::Rerouted,
        };
        self.protocol.route(mesh, destination, traffic)
    }

    /// Follows up a frame that the MAC gave up on.
    ///
    /// It gets another chance if its path has moved, or while a way around its next hop is being
    /// discovered.
    pub(in crate::routing) fn handle_loss(
        &mut self,
        mesh: &mut PathContext<'_>,
        hop: NextHop,
        frame: Mpdu,
        outcome: TxOutcome,
    ) {
        let destination = frame.header.address3;
        let has_moved = self.protocol.route(mesh, destination, Traffic::Rerouted) != Some(hop);
        let may_move = !mesh.is_responsive(hop) && self.protocol.is_discovering(destination);
        if outcome == TxOutcome::RetryLimit && has_moved {
            self.reroute(mesh, vec![frame]);
        } else if outcome == TxOutcome::RetryLimit && may_move {
            mesh.interfaces[hop].send_again(mesh.env, frame);
            mesh.counters().rerouted += 1;
        } else {
            tracing::debug!(%destination, next_hop = %hop, ?outcome, "dropping a frame");
            mesh.counters().dropped_by_link += 1;
        }
    }

    /// Routes frames again that were taken back from an interface.
    pub(in crate::routing) fn reroute(&mut self, mesh: &mut PathContext<'_>, frames: Vec<Mpdu>) {
        // Other action frames and a sleeper's copies of group frames were for that one peer alone.
        let is_routable = |it: &Mpdu| {
            (it.header.carries_data() || wire::is_multihop(it)) && !it.header.address3.is_group()
        };
        for frame in frames.into_iter().filter(is_routable) {
            let next_hop = self.route_from(mesh, frame.header.address4, frame.header.address3);
            if self.dispatch(mesh, frame, next_hop).is_ok() {
                mesh.counters().rerouted += 1;
            }
        }
    }

    pub(in crate::routing) fn handle_discovery_end(
        &mut self,
        mesh: &mut PathContext<'_>,
        target: MacAddress,
    ) {
        if self.protocol.next_hop(mesh.now(), target).is_none() {
            self.handle_no_path(mesh, target);
        }
        self.drain(mesh);
    }

    /// Moves waiting frames that have a path to their interfaces, as far as those have room.
    pub(in crate::routing) fn drain(&mut self, mesh: &mut PathContext<'_>) {
        for key @ (destination, category) in self.backlog.keys().collect::<Vec<_>>() {
            // If the path broke under the queue, this starts the discovery that it then waits for.
            let Some(hop) = self.protocol.route(mesh, destination, Traffic::Local) else {
                if !self.protocol.is_discovering(destination) {
                    mesh.counters().dropped_no_path += self.backlog.take(destination).len() as u64;
                }
                continue;
            };
            let priority = category.priority();
            while (mesh.interfaces[hop].has_room(hop.address, destination, priority)
                || self.backlog.len(key) <= HANDED_OVER
                    && mesh.interfaces[hop].queues_fairly(mesh.env, hop.address, priority))
                && let Some(frame) = self.backlog.pop(key)
            {
                // A refusal is counted, and there is nobody left to tell.
                let _ = send_to(mesh, hop, frame);
            }
        }
    }

    /// Sends `frame` to `next_hop`, or has it wait behind others or for a path.
    pub(super) fn dispatch(
        &mut self,
        mesh: &mut PathContext<'_>,
        frame: Mpdu,
        next_hop: Option<NextHop>,
    ) -> Result<(), SendError> {
        let key @ (destination, _) = key_of(&frame);
        match next_hop {
            Some(hop) if self.backlog.len(key) == 0 => send_to(mesh, hop, frame),
            None if !self.protocol.is_discovering(destination) => {
                tracing::debug!(%destination, "dropping a frame that has no path");
                mesh.counters().dropped_no_path += 1;
                Err(SendError::NoPath)
            }
            _ => self.queue(mesh.env, frame, next_hop.is_some()),
        }
    }

    /// Has a frame that has waited before wait again, until the next [`Self::drain`].
    pub(super) fn requeue(&mut self, env: &mut Env, frame: Mpdu) {
        // A refusal is counted, and there is nobody left to tell.
        let _ = self.queue(env, frame, false);
    }

    fn queue(&mut self, env: &mut Env, frame: Mpdu, has_path: bool) -> Result<(), SendError> {
        env.counters.dropped_queue_full += u64::from(self.backlog.make_room(key_of(&frame)));
        if self.backlog.push(frame, has_path) {
            return Ok(());
        }
        env.counters.dropped_queue_full += 1;
        Err(SendError::QueueFull)
    }
}

/// Sends a frame to `hop`, with nothing left in its header of an earlier attempt to send it.
fn send_to(mesh: &mut PathContext<'_>, hop: NextHop, frame: Mpdu) -> Result<(), SendError> {
    let Mpdu { header, body } = frame;
    let source = header.address4.unwrap_or(header.transmitter);
    let (own, destination) = (header.transmitter, header.address3);
    let mut header = if header.is_management() {
        Header::management(ManagementSubtype::Action, hop.address, own)
    } else {
        Header::mesh_data(
            hop.address,
            own,
            destination,
            source,
            header.priority().user(),
        )
    };
    header.address3 = destination;
    tracing::trace!(%source, %destination, next_hop = %hop, "forwarding");
    mesh.interfaces[hop].send_data(mesh.env, Mpdu { header, body })
}
