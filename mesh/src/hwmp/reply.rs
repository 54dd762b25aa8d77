//! Path replies (11A.8.6).

use softmesh_mac::{Instant, MacAddress, Tu};

use super::{Hwmp, Offer, send};
use crate::context::Context;
use crate::wire::{HwmpElement, PathReply, PathRequest, SequenceNumber, Target};

/// The most replies held back. Any more are sent at once.
const MAX_DELAYED: usize = 128;

/// A reply that is yet to be sent.
#[derive(Clone, Copy, Debug)]
pub(super) struct DelayedReply {
    due: Instant,
    originator_sequence: SequenceNumber,
    lifetime: Tu,
}

impl Hwmp {
    /// Replies to a request for this station.
    ///
    /// The first copy of a request is not always the best. If answering it would move a path that
    /// exists, the reply waits for the other copies, so that the path does not flap.
    pub(super) fn answer(
        &mut self,
        cx: &mut Context,
        request: &PathRequest,
        target: Target,
        moves_path: bool,
    ) {
        if let Some(known) = target
            .sequence
            .filter(|known| known.is_newer_than(self.sequence))
        {
            self.sequence = known;
        }
        let waiting = self.replies.get(&request.originator).map(|reply| reply.due);
        let reply = DelayedReply {
            due: waiting.unwrap_or(cx.now + cx.timeouts.reply_delay),
            originator_sequence: request.originator_sequence,
            lifetime: request.lifetime,
        };
        if waiting.is_some() || (moves_path && self.replies.len() < MAX_DELAYED) {
            self.replies.insert(request.originator, reply);
            self.wake_by(reply.due);
        } else {
            self.originate_reply(cx, request.originator, reply);
        }
    }

    pub(super) fn send_due_replies(&mut self, cx: &mut Context) {
        for (originator, reply) in std::mem::take(&mut self.replies) {
            if reply.due <= cx.now {
                self.originate_reply(cx, originator, reply);
            } else {
                self.replies.insert(originator, reply);
                self.wake_by(reply.due);
            }
        }
    }

    /// Each reply has a new sequence number, so that the last and best one prevails everywhere.
    fn originate_reply(&mut self, cx: &mut Context, originator: MacAddress, reply: DelayedReply) {
        let Some(next_hop) = self.next_hop(cx.now, originator) else {
            return;
        };
        let reply = PathReply {
            hop_count: 0,
            ttl: cx.config.ttl,
            target: cx.config.address,
            target_sequence: self.sequence.advance(),
            target_external: None,
            lifetime: reply.lifetime,
            metric: 0,
            originator,
            originator_sequence: reply.originator_sequence,
        };
        cx.counters.replies_sent += 1;
        send(cx, next_hop, HwmpElement::Reply(reply));
    }

    pub(super) fn handle_reply(&mut self, cx: &mut Context, from: MacAddress, reply: PathReply) {
        let own = cx.config.address;
        let for_us = reply.originator == own;
        if reply.target == own || reply.target.is_group() || (!for_us && !cx.config.forwarding) {
            return;
        }
        let offer = Offer {
            destination: reply.target,
            sequence: reply.target_sequence,
            hop_count: reply.hop_count,
            metric: reply.metric,
            lifetime: reply.lifetime,
            is_chosen: true,
        };
        self.learn(cx, from, &offer);
        if for_us || reply.ttl <= 1 {
            return;
        }
        // A reply that a later one to somebody else overtook goes on with what that one taught us.
        let Some(back) = self.next_hop(cx.now, reply.originator) else {
            return;
        };
        let forward = self.paths.active_mut(cx.now, reply.target);
        let Some(forward) = forward.filter(|path| path.info.next_hop != back) else {
            return;
        };
        forward.add_precursor(back);
        forward.keep_alive(cx.now);
        let held = forward.info;
        if let Some(reverse) = self.paths.get_mut(reply.originator) {
            reverse.add_precursor(held.next_hop);
        }
        let reply = PathReply {
            hop_count: held.hops,
            ttl: reply.ttl - 1,
            target_sequence: held.sequence,
            metric: held.metric,
            ..reply
        };
        cx.counters.replies_sent += 1;
        send(cx, back, HwmpElement::Reply(reply));
    }
}
