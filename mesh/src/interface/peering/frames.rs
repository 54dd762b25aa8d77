//! Finding the link instance that a peering frame is for, and letting the frame in.

use softmesh_mac::MacAddress;

use super::instance::Instance;
use super::machine::{Event, State};
use super::{Peers, profile};
use crate::env::Env;
use crate::interface::egress::{Egress, action_frame};
use crate::interface::link_security::{LinkInstance, Verdict};
use crate::wire::{Advertisement, PeeringFrame, PeeringKind, Reason, SecuredPeering};
use crate::{PeerLoss, Refusal};

impl Peers {
    pub(crate) fn handle_frame(
        &mut self,
        env: &mut Env,
        egress: &mut Egress,
        peer: MacAddress,
        frame: &PeeringFrame,
        secured: &SecuredPeering<'_>,
    ) {
        let (id, theirs, cause) = match frame.kind {
            PeeringKind::Open { advertisement } => {
                return self.handle_open(env, egress, peer, frame, secured, &advertisement);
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
        let Some(link) = id.map(|id| LinkInstance { peer, id }) else {
            return;
        };
        if (self.instance(link)).is_some_and(|known| known.is_from_peer(frame)) {
            let verdict = match self
                .security
                .check(env, egress.mac_mut(), link, frame, secured)
            {
                Verdict::Accept if theirs.is_some_and(|it| !self.could_peer(env, &it)) => {
                    Verdict::Reject(Reason::POLICY_VIOLATION)
                }
                verdict => verdict,
            };
            self.admit(env, egress, link, frame, verdict, cause);
        }
    }

    fn handle_open(
        &mut self,
        env: &mut Env,
        egress: &mut Egress,
        peer: MacAddress,
        frame: &PeeringFrame,
        secured: &SecuredPeering<'_>,
        theirs: &Advertisement,
    ) {
        let difference = profile::compare(&self.advertisement(env), theirs);
        let (has_room, is_secured) = (self.has_room(env), self.security.is_secured());
        let neighbour = self.entry(env, peer);
        let is_idle = neighbour.instance.is_none();
        let refusal = difference.or((is_idle && !has_room).then_some(Refusal::TooManyPeers));
        neighbour.note(env, theirs, refusal);
        let reason = match refusal.filter(|_| is_idle) {
            Some(Refusal::TooManyPeers) => Some(Reason::MAX_PEERS),
            Some(_) => Some(Reason::POLICY_VIOLATION),
            None => neighbour.is_barred.then_some(Reason::PEERING_CANCELLED),
        };
        if let Some(reason) = reason {
            let link = self.new_link(env, peer);
            if self
                .security
                .may_refuse(env, egress.mac_mut(), link, frame, secured)
            {
                self.refuse_as(env, egress, link, frame, reason);
            }
            return;
        }
        let is_new = |known: &Instance| !known.is_from_peer(frame);
        let is_beside =
            is_secured && neighbour.is_peer() && neighbour.instance.as_ref().is_some_and(is_new);
        let known = match is_beside {
            true => neighbour.successor.as_deref(),
            false => neighbour.instance.as_ref(),
        };
        let known = known.map(|it| (it.local_id, it.state, is_new(it)));
        if is_beside {
            self.verify(env, peer);
        }
        match known {
            Some((id, _, false)) => {
                let link = LinkInstance { peer, id };
                let verdict = match self
                    .security
                    .check(env, egress.mac_mut(), link, frame, secured)
                {
                    Verdict::Ignore => Verdict::Ignore,
                    _ if difference.is_some() => Verdict::Reject(Reason::POLICY_VIOLATION),
                    verdict => verdict,
                };
                self.admit(env, egress, link, frame, verdict, None);
            }
            _ if difference.is_some() => {}
            // The nonces and keys of an instance that has closed are not used again.
            Some((id, State::Holding(_), _)) if is_secured => {
                self.remove_instance(env, egress.mac_mut(), LinkInstance { peer, id });
                self.answer(env, egress, peer, frame, secured);
            }
            Some((id, ..)) => {
                let link = LinkInstance { peer, id };
                match self
                    .security
                    .check(env, egress.mac_mut(), link, frame, secured)
                {
                    Verdict::Accept => {
                        self.admit(env, egress, link, frame, Verdict::StartOver, None)
                    }
                    Verdict::Reject(reason) => self.refuse(env, egress, peer, frame, reason),
                    verdict => self.admit(env, egress, link, frame, verdict, None),
                }
            }
            None => self.answer(env, egress, peer, frame, secured),
        }
    }

    /// Starts an instance for an Open, if the security protocol agrees.
    fn answer(
        &mut self,
        env: &mut Env,
        egress: &mut Egress,
        peer: MacAddress,
        open: &PeeringFrame,
        secured: &SecuredPeering<'_>,
    ) {
        let link = self.new_link(env, peer);
        match self
            .security
            .check(env, egress.mac_mut(), link, open, secured)
        {
            Verdict::Reject(reason) => self.refuse_as(env, egress, link, open, reason),
            Verdict::Ignore => self.security.handle_end(env, egress.mac_mut(), link),
            verdict => {
                self.create_instance(env, link, softmesh_mac::Instant::MAX);
                self.admit(env, egress, link, open, verdict, None);
            }
        }
    }

    fn admit(
        &mut self,
        env: &mut Env,
        egress: &mut Egress,
        link: LinkInstance,
        frame: &PeeringFrame,
        verdict: Verdict,
        cause: Option<PeerLoss>,
    ) {
        if matches!(verdict, Verdict::StartOver | Verdict::Reopen) {
            self.restart(env, link);
        }
        let event = match (verdict, frame.kind) {
            (Verdict::Ignore, _) => return,
            (Verdict::Reopen, _) => return self.run(env, egress, link, Event::ActiveOpen, None),
            (Verdict::Reject(reason), _) => Event::Rejected(reason),
            (_, PeeringKind::Open { .. }) => Event::OpenAccepted,
            (_, PeeringKind::Confirm { .. }) => Event::ConfirmAccepted,
            (_, PeeringKind::Close { .. }) => Event::CloseAccepted,
        };
        if let Some(instance) = self.instance(link) {
            instance.learn(frame);
            self.run(env, egress, link, event, cause);
        }
    }

    /// Answers an Open with a Close, keeping no state.
    fn refuse(
        &mut self,
        env: &mut Env,
        egress: &mut Egress,
        peer: MacAddress,
        open: &PeeringFrame,
        reason: Reason,
    ) {
        let link = self.new_link(env, peer);
        self.refuse_as(env, egress, link, open, reason);
    }

    fn refuse_as(
        &mut self,
        env: &mut Env,
        egress: &mut Egress,
        link: LinkInstance,
        open: &PeeringFrame,
        reason: Reason,
    ) {
        let close = PeeringFrame {
            local_id: link.id,
            kind: PeeringKind::Close {
                mesh_id: env.config().mesh_id,
                peer_id: Some(open.local_id),
                reason,
            },
        };
        if let Some(body) = self.security.protect(env, egress.mac(), link, &close) {
            egress.send_now(env, action_frame(env, link.peer, body));
        }
        self.security.handle_end(env, egress.mac_mut(), link);
    }
}
