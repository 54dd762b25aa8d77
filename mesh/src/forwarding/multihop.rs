//! Sending, relaying and receiving Multihop Action frames (D7.03 9.22.2.4.2).

use softmesh_mac::MacAddress;
use softmesh_mac::wire::Mpdu;

use super::Forwarder;
use crate::context::Context;
use crate::peering::Peers;
use crate::wire::{MultihopAction, MultihopKind};

/// What a mechanism wants carried to a mesh station any number of hops away.
#[derive(Debug)]
pub(crate) struct Parcel {
    pub(crate) destination: MacAddress,
    pub(crate) kind: MultihopKind,
    pub(crate) content: Vec<u8>,
}

pub(crate) fn is_multihop(frame: &Mpdu) -> bool {
    matches!(
        MultihopAction::parse(&frame.header, &frame.body),
        Ok(Some(_))
    )
}

impl Forwarder {
    pub(crate) fn send_parcel(&mut self, cx: &mut Context, peers: &Peers, parcel: &Parcel) {
        let (own, destination) = (cx.config.address, parcel.destination);
        if destination == own || destination.is_group() {
            cx.counters.dropped_no_path += 1;
            return;
        }
        let action = MultihopAction {
            receiver: destination,
            transmitter: own,
            destination,
            source: own,
            ttl: cx.config.ttl,
            sequence: self.sequence.advance(),
            kind: parcel.kind,
            content: &parcel.content,
        };
        // A refusal is counted, and the mechanism repeats what goes unanswered.
        let _ = self.originate(cx, peers, action.to_mpdu());
    }

    /// Passes `action` on, or tells that it is for this station and new.
    pub(crate) fn handle_multihop(
        &mut self,
        cx: &mut Context,
        peers: &Peers,
        action: &MultihopAction<'_>,
    ) -> bool {
        let (own, from) = (cx.config.address, action.transmitter);
        self.router.handle_traffic(cx.now, action.source, from);
        if action.destination == own {
            return self.is_new(cx, action.source, action.sequence);
        }
        if action.ttl <= 1 {
            cx.counters.dropped_ttl += 1;
        } else {
            let copy = MultihopAction {
                transmitter: own,
                ttl: action.ttl - 1,
                ..*action
            };
            self.relay(cx, peers, from, copy.to_mpdu());
        }
        false
    }
}
