//! Path replies (11A.8.6).

use std::collections::BTreeMap;
use std::time::Duration;

use softmesh_mac::{Instant, MacAddress, Tu};

use super::{Hwmp, Offer, Origin, send};
use crate::Dialect;
use crate::context::{Change, Context};
use crate::interworking::proxies;
use crate::peering::Peers;
use crate::wire::{HwmpElement, PathReply, PathRequest, SequenceNumber, Target};

/// The most replies held back. Any more are sent at once.
const MAX_DELAYED: usize = 128;

/// The replies that are yet to be sent, by the request's originator and the host that it seeks.
pub(super) type Replies = BTreeMap<(MacAddress, Option<MacAddress>), DelayedReply>;

#[derive(Clone, Copy, Debug)]
pub(super) struct DelayedReply {
    due: Instant,
    originator_sequence: SequenceNumber,
    lifetime: Tu,
}

impl Hwmp {
    /// Replies to a request for this station or a host behind it.
    ///
    /// The first copy of a request is not always the best. If answering it would move a path that
    /// exists, the reply waits for the other copies, so that the path does not flap. Without
    /// acknowledgements it always waits, or it would be lost to the copy that follows the first.
    pub(super) fn answer(
        &mut self,
        cx: &mut Context,
        request: &PathRequest,
        target: Target,
        moves_path: bool,
    ) {
        let host = Some(target.address).filter(|&it| it != cx.config.address);
        // Linux sends 0 for a number that it does not know.
        if let Some(known) = target
            .sequence
            .filter(|known| host.is_none() && known.0 != 0)
            && known.is_newer_than(self.sequence)
        {
            self.sequence = known;
        }
        let delay = if moves_path || !cx.config.mac.acknowledges() {
            cx.timeouts.reply_delay
        } else {
            Duration::ZERO
        };
        self.reply(cx, request, host, delay);
    }

    /// Sends a reply after `delay`, or with one that is waiting already.
    pub(super) fn reply(
        &mut self,
        cx: &mut Context,
        request: &PathRequest,
        host: Option<MacAddress>,
        delay: Duration,
    ) {
        let key = (request.originator, host);
        let waiting = self.replies.get(&key).map(|reply| reply.due);
        let reply = DelayedReply {
            due: waiting
                .unwrap_or(Instant::MAX)
                .min(cx.now + delay.max(cx.timeouts.reply_delay)),
            originator_sequence: request.originator_sequence,
            lifetime: request.lifetime,
        };
        if waiting.is_some() || (!delay.is_zero() && self.replies.len() < MAX_DELAYED) {
            self.replies.insert(key, reply);
            self.wake_by(reply.due);
        } else {
            self.originate_reply(cx, key, reply);
        }
    }

    /// Gives a root that has not asked for it a path to us (case D).
    pub(super) fn reply_to_root(&mut self, cx: &mut Context, root: MacAddress) {
        if let Some(path) = self.paths.get(root) {
            let reply = DelayedReply {
                due: cx.now,
                originator_sequence: path.info.sequence,
                lifetime: Tu::from_duration(path.lifetime),
            };
            self.originate_reply(cx, (root, None), reply);
        }
    }

    /// Answers for `target` if we have a path to it that may be offered (case C).
    ///
    /// Its number must be as new as any that the request has met. A path that leads back through a
    /// station on the request's way cannot have such a number, so the reply closes no loop.
    pub(super) fn answer_for(
        &mut self,
        cx: &mut Context,
        peers: &Peers,
        request: &PathRequest,
        target: Target,
    ) {
        let Some(back) = self.active_hop(cx.now, request.originator) else {
            return;
        };
        let wanted = target.sequence.filter(|it| it.0 != 0);
        let path = self.paths.get(target.address).filter(|path| {
            path.can_originate(cx.now)
                && peers.is_sound(cx, path.info.next_hop)
                && wanted.is_none_or(|it| !it.is_newer_than(path.info.sequence))
        });
        let Some(path) = path else {
            return;
        };
        let reply = PathReply {
            hop_count: 0,
            ttl: cx.config.ttl,
            target: target.address,
            target_sequence: path.info.sequence,
            target_external: None,
            // The stations further along will not hear of this, and keep their own expiry.
            lifetime: request
                .lifetime
                .min(Tu::from_duration(path.info.expires - cx.now)),
            metric: 0,
            originator: request.originator,
            originator_sequence: request.originator_sequence,
        };
        self.pass_back(cx, back, reply);
    }

    pub(super) fn send_due_replies(&mut self, cx: &mut Context) {
        for (key, reply) in std::mem::take(&mut self.replies) {
            if reply.due <= cx.now {
                self.originate_reply(cx, key, reply);
            } else {
                self.replies.insert(key, reply);
                self.wake_by(reply.due);
            }
        }
    }

    /// Each reply has a new sequence number, so that the last and best one prevails everywhere.
    fn originate_reply(
        &mut self,
        cx: &mut Context,
        (originator, host): (MacAddress, Option<MacAddress>),
        reply: DelayedReply,
    ) {
        let Some(next_hop) = self.active_hop(cx.now, originator) else {
            return;
        };
        let may_extend = cx.config.paths.dialect == Dialect::Standard;
        let reply = PathReply {
            hop_count: 0,
            ttl: cx.config.ttl,
            target: cx.config.address,
            target_sequence: self.sequence.advance(),
            target_external: host.filter(|_| may_extend),
            lifetime: reply.lifetime,
            metric: cx.metric().initial(),
            originator,
            originator_sequence: reply.originator_sequence,
        };
        cx.counters.replies_sent += 1;
        send(cx, next_hop, HwmpElement::Reply(reply));
        // Where the reply cannot name the host, a proxy update follows it.
        if let Some(host) = host.filter(|_| !may_extend) {
            cx.changes.push_back(Change::HostAskedFor {
                station: originator,
                host,
            });
        }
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
            origin: Origin::Reply,
        };
        self.learn(cx, from, &offer);
        if let Some(host) = reply.target_external.filter(|_| for_us) {
            proxies::learn(cx, host, reply.target);
        }
        if !for_us
            && reply.ttl > 1
            && let Some(back) = self.active_hop(cx.now, reply.originator)
        {
            if let Some(path) = self.paths.active_mut(cx.now, reply.target) {
                path.keep_alive(cx.now);
            }
            self.pass_back(
                cx,
                back,
                PathReply {
                    ttl: reply.ttl - 1,
                    ..reply
                },
            );
        }
    }

    /// Sends `reply` to the peer `back`, with what we hold of its target. A reply that a later one
    /// to somebody else overtook thus goes on with what that one taught us.
    fn pass_back(&mut self, cx: &mut Context, back: MacAddress, reply: PathReply) {
        let forward = self.paths.active_mut(cx.now, reply.target);
        let Some(forward) = forward.filter(|path| path.info.next_hop != back) else {
            return;
        };
        forward.add_precursor(back);
        let held = forward.info;
        if let Some(reverse) = self.paths.get_mut(reply.originator) {
            reverse.add_precursor(held.next_hop);
        }
        let reply = PathReply {
            hop_count: held.hops,
            target_sequence: held.sequence,
            metric: held.metric,
            ..reply
        };
        cx.counters.replies_sent += 1;
        send(cx, back, HwmpElement::Reply(reply));
    }
}
