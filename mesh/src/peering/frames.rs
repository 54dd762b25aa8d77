//! Finding the link instance that a peering frame is for, and letting the frame in.

use softmesh_mac::MacAddress;

use super::instance::Instance;
use super::machine::{Event, State};
use super::{Peers, Refusal, discovery};
use crate::PeerLoss;
use crate::context::Context;
use crate::security::{Link, Verdict};
use crate::wire::{Advertisement, PeeringFrame, PeeringKind, Reason, SecuredPeering};

impl Peers {
    pub(crate) fn handle_frame(
        &mut self,
        cx: &mut Context,
        peer: MacAddress,
        frame: &PeeringFrame,
        secured: &SecuredPeering<'_>,
    ) {
        let (id, theirs, cause) = match frame.kind {
            PeeringKind::Open { advertisement } => {
                return self.handle_open(cx, peer, frame, secured, &advertisement);
            }
            PeeringKind::Confirm {
                advertisement,
                peer_id,
                ..
            } => (Some(peer_id), Some(advertisement), None),
            PeeringKind::Close {
                peer_id, reason, ..
            } => (peer_id, None, Some(PeerLoss::ClosedByPeer(reason))),
        };
        let Some(link) = id.map(|id| Link { peer, id }) else {
            return;
        };
        if (self.instance(link)).is_some_and(|known| known.is_from_peer(frame)) {
            let verdict = match self.guard.check(cx, link, frame, secured) {
                Verdict::Accept if theirs.is_some_and(|it| !self.could_peer(cx, &it)) => {
                    Verdict::Reject(Reason::POLICY_VIOLATION)
                }
                verdict => verdict,
            };
            self.admit(cx, link, frame, verdict, cause);
        }
    }

    fn handle_open(
        &mut self,
        cx: &mut Context,
        peer: MacAddress,
        frame: &PeeringFrame,
        secured: &SecuredPeering<'_>,
        theirs: &Advertisement,
    ) {
        let difference = discovery::compare(&self.advertisement(cx), theirs);
        let (has_room, is_secured) = (self.has_room(cx), self.guard.is_secured());
        let neighbour = self.entry(cx, peer);
        let is_idle = neighbour.instance.is_none();
        let refusal = difference.or((is_idle && !has_room).then_some(Refusal::TooManyPeers));
        neighbour.note(cx, theirs, refusal);
        let reason = match refusal.filter(|_| is_idle) {
            Some(Refusal::TooManyPeers) => Some(Reason::MAX_PEERS),
            Some(_) => Some(Reason::POLICY_VIOLATION),
            None => neighbour.is_barred.then_some(Reason::PEERING_CANCELLED),
        };
        if let Some(reason) = reason {
            let link = self.new_link(cx, peer);
            if self.guard.may_refuse(cx, link, frame, secured) {
                self.refuse_as(cx, link, frame, reason);
            }
            return;
        }
        let is_new = |known: &Instance| !known.is_from_peer(frame);
        let is_beside =
            is_secured && neighbour.is_peer() && neighbour.instance.as_ref().is_some_and(is_new);
        let known = match is_beside {
            true => &neighbour.successor,
            false => &neighbour.instance,
        };
        let known = known.as_ref().map(|it| (it.local_id, it.state, is_new(it)));
        if is_beside {
            self.raise_doubt(cx, peer);
        }
        match known {
            Some((id, _, false)) => {
                let link = Link { peer, id };
                let verdict = match self.guard.check(cx, link, frame, secured) {
                    Verdict::Ignore => Verdict::Ignore,
                    _ if difference.is_some() => Verdict::Reject(Reason::POLICY_VIOLATION),
                    verdict => verdict,
                };
                self.admit(cx, link, frame, verdict, None);
            }
            _ if difference.is_some() => {}
            // The nonces and keys of an instance that has closed are not used again.
            Some((id, State::Holding(_), _)) if is_secured => {
                self.remove_instance(cx, Link { peer, id });
                self.answer(cx, peer, frame, secured);
            }
            Some((id, ..)) => {
                let link = Link { peer, id };
                match self.guard.check(cx, link, frame, secured) {
                    Verdict::Accept => self.admit(cx, link, frame, Verdict::StartOver, None),
                    Verdict::Reject(reason) => self.refuse(cx, peer, frame, reason),
                    verdict => self.admit(cx, link, frame, verdict, None),
                }
            }
            None => self.answer(cx, peer, frame, secured),
        }
    }

    /// Starts an instance for an Open, if the security protocol agrees.
    fn answer(
        &mut self,
        cx: &mut Context,
        peer: MacAddress,
        open: &PeeringFrame,
        secured: &SecuredPeering<'_>,
    ) {
        let link = self.new_link(cx, peer);
        match self.guard.check(cx, link, open, secured) {
            Verdict::Reject(reason) => self.refuse_as(cx, link, open, reason),
            Verdict::Ignore => self.guard.handle_end(cx, link),
            verdict => {
                self.create_instance(cx, link, softmesh_mac::Instant::MAX);
                self.admit(cx, link, open, verdict, None);
            }
        }
    }

    fn admit(
        &mut self,
        cx: &mut Context,
        link: Link,
        frame: &PeeringFrame,
        verdict: Verdict,
        cause: Option<PeerLoss>,
    ) {
        if matches!(verdict, Verdict::StartOver | Verdict::Reopen) {
            self.restart(cx, link);
        }
        let event = match (verdict, frame.kind) {
            (Verdict::Ignore, _) => return,
            (Verdict::Reopen, _) => return self.run(cx, link, Event::ActiveOpen, None),
            (Verdict::Reject(reason), _) => Event::Rejected(reason),
            (_, PeeringKind::Open { .. }) => Event::OpenAccepted,
            (_, PeeringKind::Confirm { .. }) => Event::ConfirmAccepted,
            (_, PeeringKind::Close { .. }) => Event::CloseAccepted,
        };
        if let Some(instance) = self.instance(link) {
            instance.learn(frame);
            self.run(cx, link, event, cause);
        }
    }

    /// Answers an Open with a Close, keeping no state.
    fn refuse(&mut self, cx: &mut Context, peer: MacAddress, open: &PeeringFrame, reason: Reason) {
        let link = self.new_link(cx, peer);
        self.refuse_as(cx, link, open, reason);
    }

    fn refuse_as(&mut self, cx: &mut Context, link: Link, open: &PeeringFrame, reason: Reason) {
        let close = PeeringFrame {
            local_id: link.id,
            kind: PeeringKind::Close {
                mesh_id: cx.config.mesh_id,
                peer_id: Some(open.local_id),
                reason,
            },
        };
        if let Some(body) = self.guard.protect(cx, link, &close) {
            cx.send_now(super::instance::action_frame(cx, link.peer, body));
        }
        self.guard.handle_end(cx, link);
    }
}
