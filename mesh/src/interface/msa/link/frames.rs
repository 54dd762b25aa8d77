//! What a session makes of peering frames.

use softmesh_mac::{Instant, Key, Mac};

use super::negotiation::Negotiation;
use super::{Offer, Session, Stage};
use crate::env::Env;
use crate::interface::link_security::{LinkInstance, Verdict};
use crate::interface::msa::group::GroupKeys;
use crate::wire::msa::{Msaie, SecurityElements};
use crate::wire::{LinkId, PeeringFrame, PeeringKind, Reason, SecuredPeering};

/// An Open that has come.
pub(in crate::interface::msa) struct Open<'a> {
    pub(in crate::interface::msa) link: LinkInstance,
    pub(in crate::interface::msa) peer_id: LinkId,
    pub(in crate::interface::msa) elements: SecurityElements,
    pub(in crate::interface::msa) frame: &'a SecuredPeering<'a>,
}

/// The verdict on an Open, and the session that it begins or replaces.
pub(in crate::interface::msa) type Answered = (Verdict, Option<Session>);

impl Session {
    /// Answers an Open from an instance that has seen nothing of ours.
    pub(in crate::interface::msa) fn answer(
        env: &mut Env,
        mac: &mut Mac,
        offer: Offer,
        group: &GroupKeys,
        open: Open<'_>,
    ) -> Answered {
        let choice = offer.answer(&open.elements);
        let negotiation = Negotiation::new(env, mac, open.link.peer, offer, choice, group);
        Self::take(env, mac, negotiation, open, Verdict::Accept)
    }

    /// Hands the Open back if the peer has started over so late that we need a new offer.
    pub(in crate::interface::msa) fn handle_open<'a>(
        &self,
        env: &mut Env,
        mac: &mut Mac,
        group: &GroupKeys,
        open: Open<'a>,
    ) -> Result<Answered, Box<Open<'a>>> {
        let known = &self.negotiation;
        let is_same_peer = known.peer_id.is_none_or(|id| id == open.peer_id);
        let is_negotiating = matches!(self.stage, Stage::Negotiating);
        if is_same_peer && known.their_open.as_ref() == Some(&open.elements) {
            // Our Confirm was lost, unless a 4-way handshake has shown otherwise.
            let is_repeat = match &known.abbreviated {
                Some(abbreviated) => known.is_signed(&abbreviated.akck, open.frame),
                None => self.secured().is_none(),
            };
            return Ok((
                if is_repeat {
                    Verdict::Accept
                } else {
                    Verdict::Ignore
                },
                None,
            ));
        }
        let is_bound = known.abbreviated.is_some() && known.their_open.is_some();
        if is_same_peer && (is_bound || !is_negotiating || self.ending.is_some()) {
            return Ok((Verdict::Ignore, None));
        } else if !is_negotiating {
            return Err(Box::new(open));
        }
        let is_selector = env.address() > open.link.peer;
        let choice = match is_same_peer {
            true => (known.offer).settle(known.choice(), &open.elements, is_selector),
            false => known.offer.answer(&open.elements),
        };
        // Our Open must stay the same if it can, as the peer's new instance may have taken it.
        let mut next = match choice == known.choice() {
            true => known.clone(),
            false => Negotiation::new(env, mac, open.link.peer, known.offer.clone(), choice, group),
        };
        if !is_same_peer || next.their_open.is_some() {
            (next.peer_id, next.their_open, next.their_confirm) = (None, None, None);
        } else if choice == known.choice() {
            return Ok(match choice == open.elements.abbreviated_key() {
                true => Self::take(env, mac, next, open, Verdict::Accept),
                // It is the peer that gives way, when it has our Open.
                false => (Verdict::Ignore, None),
            });
        }
        Ok(match Self::take(env, mac, next, open, Verdict::StartOver) {
            (verdict @ Verdict::Reject(_), _) if !is_same_peer => (verdict, None),
            answered => answered,
        })
    }

    fn take(
        env: &mut Env,
        mac: &mut Mac,
        mut ours: Negotiation,
        open: Open<'_>,
        if_fit: Verdict,
    ) -> Answered {
        if ours.choice() != open.elements.abbreviated_key() {
            return (Verdict::Reopen, Some(Self::new(env, open.link, ours)));
        }
        if let Some(abbreviated) = &ours.abbreviated {
            let confirm = ours.their_confirm.as_ref();
            let nonce = open.elements.msaie.local_nonce;
            if !ours.is_signed(&abbreviated.akck, open.frame)
                || confirm.is_some_and(|it| it.msaie.local_nonce != nonce)
            {
                return (Verdict::Ignore, None);
            }
        }
        (ours.peer_id, ours.their_open) = (Some(open.peer_id), Some(open.elements));
        let verdict = ours.verify().map_or_else(Verdict::Reject, |()| if_fit);
        let mut session = Self::new(env, open.link, ours);
        if verdict == if_fit
            && let Some(keys) = session.abbreviated_keys()
        {
            // The peer changes over as soon as it has our Confirm.
            mac.expect_pairwise_key(open.link.peer, &keys.tk);
            session.expects_key = true;
        }
        (verdict, Some(session))
    }

    pub(in crate::interface::msa) fn handle_confirm(
        &mut self,
        peer_id: LinkId,
        theirs: SecurityElements,
        frame: &SecuredPeering<'_>,
    ) -> Verdict {
        let ours = &mut self.negotiation;
        let is_authentic = ours.abbreviated.as_ref().is_none_or(|abbreviated| {
            ours.is_signed(&abbreviated.akck, frame) && ours.has_our_nonces(&theirs.msaie)
        });
        if !is_authentic || theirs.abbreviated_key() != ours.choice() {
            Verdict::Ignore
        } else if matches!(self.stage, Stage::Negotiating) {
            (ours.peer_id, ours.their_confirm) = (Some(peer_id), Some(theirs));
            ours.verify()
                .map_or_else(Verdict::Reject, |()| Verdict::Accept)
        } else if ours.their_confirm == Some(theirs) {
            Verdict::Accept
        } else {
            Verdict::Ignore
        }
    }

    /// A Close needs a MIC wherever the peer is known to have a key for one.
    pub(in crate::interface::msa) fn handle_close(
        &mut self,
        reason: Reason,
        frame: &SecuredPeering<'_>,
    ) -> Verdict {
        let ours = &self.negotiation;
        let is_authentic = match (&ours.abbreviated, self.secured()) {
            (Some(abbreviated), _) => {
                ours.is_signed(&abbreviated.akck, frame)
                    && Msaie::find(&frame.elements).is_ok_and(|it| ours.has_our_nonces(&it))
            }
            (None, Some(secured)) => ours.is_signed(&secured.keys.kck, frame),
            (None, None) => true,
        };
        if !is_authentic {
            return Verdict::Ignore;
        }
        self.ending.get_or_insert(reason);
        Verdict::Accept
    }

    /// The body to send for `frame`, if any.
    pub(in crate::interface::msa) fn protect(
        &mut self,
        now: Instant,
        frame: &PeeringFrame,
    ) -> Option<Vec<u8>> {
        if let PeeringKind::Close { reason, .. } = frame.kind {
            self.ending.get_or_insert(reason);
        }
        self.negotiation.protect(now, frame, self.kck())
    }

    fn kck(&self) -> Option<&Key> {
        match &self.stage {
            Stage::Authenticator(authenticator) => Some(&authenticator.keys()?.kck),
            Stage::Secured(secured) => Some(&secured.keys.kck),
            Stage::Negotiating | Stage::Supplicant(_) => None,
        }
    }
}
