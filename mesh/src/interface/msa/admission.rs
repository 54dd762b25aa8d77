//! Which peering frames reach a session, and which begin one.

use super::Msa;
use super::link::{Open, Session};
use crate::env::Env;
use crate::interface::link_security::{LinkInstance, Verdict};
use crate::wire::msa::SecurityElements;
use crate::wire::{PeeringFrame, PeeringKind, SecuredPeering};
use softmesh_mac::Mac;

/// How a frame stands to the link that we have with its sender.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Standing {
    /// There is no link, or the frame belongs to it.
    Alone,
    /// It is signed with that link's keys.
    Renewal,
    /// It is not. Either the peer has lost the link, or this is not from the peer.
    Unproven,
}

impl Msa {
    pub(super) fn vet(
        &mut self,
        env: &mut Env,
        mac: &mut Mac,
        link: LinkInstance,
        frame: &PeeringFrame,
        secured: &SecuredPeering<'_>,
    ) -> Verdict {
        let standing = self.standing(env, link, secured);
        let elements = SecurityElements::parse(&secured.elements);
        let session = self.sessions.get_mut(&link);
        if standing == Standing::Unproven
            && (session.as_ref().is_some_and(|it| it.is_renewal())
                || elements.as_ref().is_ok_and(|it| it.msaie.continues))
        {
            return Verdict::Ignore;
        }
        match (frame.kind, elements, session) {
            (PeeringKind::Open { .. }, Ok(elements), _) => {
                let open = Open {
                    link,
                    peer_id: frame.local_id,
                    elements,
                    frame: secured,
                };
                self.vet_open(env, mac, open, standing)
            }
            (PeeringKind::Confirm { .. }, Ok(elements), Some(session)) => {
                session.handle_confirm(frame.local_id, elements, secured)
            }
            (PeeringKind::Close { reason, .. }, _, Some(session)) => {
                session.handle_close(reason, secured)
            }
            _ => Verdict::Ignore,
        }
    }

    fn standing(&mut self, env: &Env, link: LinkInstance, frame: &SecuredPeering<'_>) -> Standing {
        let other = self.instance_in_use(link.peer).filter(|&it| it != link);
        let other = other.and_then(|it| self.sessions.get_mut(&it)?.secured_mut());
        match other.map(|it| it.vouches_for(env, link.peer, frame)) {
            None => Standing::Alone,
            Some(true) => Standing::Renewal,
            Some(false) => Standing::Unproven,
        }
    }

    fn vet_open(
        &mut self,
        env: &mut Env,
        mac: &mut Mac,
        open: Open<'_>,
        standing: Standing,
    ) -> Verdict {
        let (link, peer) = (open.link, open.link.peer);
        self.neighbours.note(env.now(), peer, open.elements.mscie);
        // A renewal takes the place of whatever an unproven Open has begun.
        let known = self.sessions.get(&link);
        let known = known.filter(|it| it.is_renewal() || standing != Standing::Renewal);
        let answered = match known {
            Some(session) => session.handle_open(env, mac, &self.group, open),
            None => Err(Box::new(open)),
        };
        let (verdict, next) = answered.unwrap_or_else(|open| {
            let offer = match standing {
                Standing::Unproven => self.offer_afresh(env, peer),
                Standing::Alone | Standing::Renewal => self.offer(env, peer),
            };
            let exists = self.sessions.contains_key(&link);
            if !exists && !self.may_begin(env, peer, &offer) {
                return (Verdict::Ignore, None);
            }
            match Session::answer(env, mac, offer, &self.group, *open) {
                (Verdict::Accept, next) if exists => (Verdict::StartOver, next),
                (verdict @ Verdict::Reject(_), _) if exists => (verdict, None),
                answered => answered,
            }
        });
        if let Some(next) = next {
            self.holder.cancel(link);
            self.sessions.insert(link, next);
        }
        verdict
    }
}
