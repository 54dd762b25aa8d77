//! Sending, relaying and receiving Multihop Action frames (D7.03 9.22.2.4.2).

use super::Forwarder;
use crate::interface::MultihopMessage;
use crate::wire::{MultihopAction, MultihopKind};
use crate::{NextHop, PathContext, Traffic};

/// The most messages of key holders that wait for one path. Their senders repeat them meanwhile, and
/// all those copies would else go out at once when it is found.
const MAX_WAITING: usize = 4;

impl Forwarder {
    pub(in crate::routing) fn send_multihop(
        &mut self,
        mesh: &mut PathContext<'_>,
        message: &MultihopMessage,
    ) {
        let (own, destination) = (mesh.address(), message.destination);
        if destination == own || destination.is_group() {
            mesh.counters().dropped_no_path += 1;
            return;
        }
        if message.kind == MultihopKind::KeyHolders
            && self.backlog.limit_management(destination, MAX_WAITING)
        {
            mesh.counters().dropped_management += 1;
        }
        let action = MultihopAction {
            receiver: destination,
            transmitter: own,
            destination,
            source: own,
            ttl: mesh.config().ttl,
            sequence: self.sequence.advance(),
            kind: message.kind,
            content: &message.content,
        };
        let via = message.via.and_then(|it| mesh.link_to(it));
        let next_hop = if message.kind != MultihopKind::KeyHolders {
            self.protocol.route(mesh, destination, Traffic::Local)
        } else if self.protocol.next_hop(mesh.now(), destination).is_some() {
            // These few frames are not worth a search for a better path.
            self.protocol.route(mesh, destination, Traffic::Rerouted)
        } else if self.protocol.seek_any_path(mesh, destination, via) {
            via
        } else {
            self.protocol.route(mesh, destination, Traffic::Local)
        };
        // A refusal is counted, and the sender repeats what goes unanswered.
        let _ = self.dispatch(mesh, action.to_mpdu(), next_hop);
    }

    /// Passes `action` on, or tells that it is for this station and new.
    pub(in crate::routing) fn handle_multihop(
        &mut self,
        mesh: &mut PathContext<'_>,
        from: NextHop,
        action: &MultihopAction<'_>,
    ) -> bool {
        let own = mesh.address();
        (self.protocol).handle_traffic(mesh.now(), action.source, from);
        if action.destination == own {
            return self.is_new(mesh.env, action.source, action.sequence);
        }
        if action.ttl <= 1 {
            mesh.counters().dropped_ttl += 1;
        } else {
            let copy = MultihopAction {
                transmitter: own,
                ttl: action.ttl - 1,
                ..*action
            };
            self.relay(mesh, from, copy.to_mpdu());
        }
        false
    }
}
