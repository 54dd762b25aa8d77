//! The security of one link instance, from its first Open to its end.

mod abbreviated;
mod authenticator;
mod eapol;
mod frames;
mod negotiation;
mod offer;
mod renewal;
mod secured;
mod selection;
mod supplicant;
mod transcript;

use std::time::Duration;

use softmesh_mac::{Instant, Mac};

use authenticator::Authenticator;
pub(super) use frames::Open;
use negotiation::Negotiation;
pub(super) use offer::Offer;
pub(super) use renewal::Renewal;
pub(super) use secured::Secured;
use supplicant::{Source, Supplicant};
use transcript::Transcript;

use super::derive::LinkKeys;
use super::eap;
use super::group::GroupKeys;
use super::holders::{Answer, Holder, Query};
use super::retry;
use crate::env::Env;
use crate::interface::egress::Egress;
use crate::interface::link_security::LinkInstance;
use crate::msa::Credential;
use crate::wire::Reason;
use crate::wire::msa::{Eapol, Suite};

enum Stage {
    /// Peering has not reached ESTAB.
    Negotiating,
    Authenticator(Box<Authenticator>),
    Supplicant(Box<Supplicant>),
    Secured(Box<Secured>),
}

/// What an EAPOL frame, or the end of peering, has led to.
pub(super) enum Outcome {
    /// It is as if the frame had not come.
    Refused,
    Taken,
    Secured(Box<Secured>),
    Failed(Reason),
    /// Our EAP method gives up, in these words.
    EapFailed(String),
}

pub(super) struct Session {
    link: LinkInstance,
    pub(super) began: Instant,
    negotiation: Negotiation,
    stage: Stage,
    expects_key: bool,
    /// Why it is closing: the first reason that either end gave.
    pub(super) ending: Option<Reason>,
}

impl Session {
    /// For an instance that speaks first.
    pub(super) fn open(
        env: &mut Env,
        mac: &Mac,
        link: LinkInstance,
        offer: Offer,
        group: &GroupKeys,
    ) -> Self {
        let choice = offer.first_choice(link.peer);
        let negotiation = Negotiation::new(env, mac, link.peer, offer, choice, group);
        Self::new(env, link, negotiation)
    }

    const fn new(env: &Env, link: LinkInstance, negotiation: Negotiation) -> Self {
        Self {
            link,
            began: env.now(),
            negotiation,
            stage: Stage::Negotiating,
            expects_key: false,
            ending: None,
        }
    }

    pub(super) const fn offer(&self) -> &Offer {
        &self.negotiation.offer
    }

    pub(super) const fn is_abbreviated(&self) -> bool {
        self.negotiation.abbreviated.is_some()
    }

    pub(super) fn is_authenticator(&self) -> bool {
        let plan = self.negotiation.plan().and_then(Result::ok);
        plan.is_some_and(|it| it.authenticator != self.link.peer)
    }

    pub(super) const fn is_renewal(&self) -> bool {
        self.offer().renews.is_some()
    }

    /// Whether it is a renewal that has not taken over yet.
    pub(super) fn is_renewing(&self) -> bool {
        self.is_renewal() && self.secured().is_none()
    }

    /// Whether both ends have a link that this one is to replace.
    pub(super) fn continues(&self) -> bool {
        let theirs = self.negotiation.their_open.as_ref();
        self.is_renewal() && theirs.is_some_and(|it| it.msaie.continues)
    }

    /// Whether the peer may have changed over to keys that we have not.
    pub(super) fn is_undecided(&self) -> bool {
        match &self.stage {
            Stage::Negotiating => self.expects_key,
            Stage::Authenticator(authenticator) => authenticator.keys().is_some(),
            Stage::Supplicant(_) | Stage::Secured(_) => false,
        }
    }

    pub(super) fn secured(&self) -> Option<&Secured> {
        match &self.stage {
            Stage::Secured(secured) => Some(secured),
            _ => None,
        }
    }

    pub(super) fn secured_mut(&mut self) -> Option<&mut Secured> {
        match &mut self.stage {
            Stage::Secured(secured) => Some(secured),
            _ => None,
        }
    }

    /// The link, for as long as it carries data.
    pub(super) fn in_use(&self) -> Option<&Secured> {
        self.secured()
            .filter(|it| it.is_installed() && self.ending.is_none())
    }

    pub(super) fn secure(&mut self, secured: Box<Secured>) {
        self.stage = Stage::Secured(secured);
    }

    /// Goes on from ESTAB: to the keys at once, or to MSA authentication.
    pub(super) fn handle_established(
        &mut self,
        env: &mut Env,
        egress: &mut Egress,
        holder: &mut Holder,
        credential: &Credential,
    ) -> Outcome {
        let outcome = match self.is_abbreviated() {
            true => self.abbreviated_link().map(Outcome::Secured),
            false => self
                .authentication(env, egress, holder, credential)
                .map(|stage| {
                    self.stage = stage;
                    Outcome::Taken
                }),
        };
        outcome.unwrap_or(Outcome::Failed(Reason::FAILED_VERIFICATION))
    }

    fn abbreviated_keys(&self) -> Option<LinkKeys> {
        let Negotiation {
            abbreviated,
            open,
            their_open,
            ..
        } = &self.negotiation;
        Some((abbreviated.as_ref()?).keys(&open.msaie, &their_open.as_ref()?.msaie))
    }

    fn abbreviated_link(&self) -> Option<Box<Secured>> {
        let ours = &self.negotiation;
        let abbreviated = ours.abbreviated.as_ref()?;
        // Only the Confirm shows that the peer's Open is no replay.
        ours.their_confirm.as_ref()?;
        let theirs = abbreviated.group_key(&ours.their_open.as_ref()?.msaie)?;
        let (pmk, keys) = (abbreviated.pmk.clone(), self.abbreviated_keys()?);
        Some(Secured::new(pmk, keys, theirs, ours.generation))
    }

    fn authentication(
        &self,
        env: &mut Env,
        egress: &mut Egress,
        holder: &mut Holder,
        credential: &Credential,
    ) -> Option<Stage> {
        let ours = &self.negotiation;
        let plan = ours.plan()?.ok()?;
        let supplicants = match plan.authenticator == self.link.peer {
            true => &ours.open,
            false => ours.their_open.as_ref()?,
        };
        let transcript = Transcript {
            challenge: supplicants.msaie.local_nonce,
            link: self.link,
            ours: ours.confirm()?,
            theirs: ours.their_confirm.clone()?,
        };
        let held = plan.key.and_then(|name| ours.offer.key(&name)).cloned();
        if plan.authenticator == self.link.peer {
            let source = match (held, credential) {
                (Some(pmk), _) => Source::Key(pmk),
                (None, Credential::Psk(psk)) => Source::Psk(ours.their_domain()?, psk.0.clone()),
                (None, Credential::Eap(method)) => {
                    Source::Eap(ours.their_domain()?, eap::Conversation::new(&**method))
                }
                (None, Credential::None) => return None,
            };
            return Some(Stage::Supplicant(Box::new(Supplicant::new(
                env, egress, transcript, source,
            ))));
        }
        let authenticator = match (held, plan.key, plan.akm) {
            (Some(pmk), ..) => Authenticator::with_key(env, transcript, pmk),
            (None, Some(_), _) => {
                let hierarchy = supplicants.msaie.pmk_mkd_name?;
                Authenticator::asking(env, egress, transcript, holder, Query::Key(hierarchy))
            }
            (None, None, Suite::EAP) => Authenticator::with_eap(env, transcript),
            (None, None, akm) => {
                let query = Query::new_key(env, akm, &transcript.challenge);
                Authenticator::asking(env, egress, transcript, holder, query)
            }
        };
        Some(Stage::Authenticator(Box::new(authenticator)))
    }

    pub(super) fn handle_eapol(
        &mut self,
        env: &mut Env,
        egress: &mut Egress,
        holder: &mut Holder,
        group: &GroupKeys,
        packet: &Eapol<'_>,
    ) -> Outcome {
        match (&mut self.stage, packet) {
            _ if self.ending.is_some() => Outcome::Refused,
            (Stage::Authenticator(it), _) => it.handle_eapol(env, egress, holder, packet),
            (Stage::Supplicant(it), _) => it.handle_eapol(env, egress, group, packet),
            (Stage::Secured(it), Eapol::Key(frame)) => {
                (it.handle(env, egress, self.link.peer, frame))
                    .map_or(Outcome::Refused, |()| Outcome::Taken)
            }
            _ => Outcome::Refused,
        }
    }

    pub(super) fn handle_answer(
        &mut self,
        env: &mut Env,
        egress: &mut Egress,
        holder: &mut Holder,
        answer: Answer,
    ) -> Result<(), Reason> {
        match &mut self.stage {
            Stage::Authenticator(it) if self.ending.is_none() => {
                it.handle_answer(env, egress, holder, answer)
            }
            _ => Ok(()),
        }
    }

    /// Sends what is due, and says when to look again or why the instance is to close.
    pub(super) fn advance(
        &mut self,
        env: &mut Env,
        egress: &mut Egress,
        group: &GroupKeys,
    ) -> Result<Instant, Reason> {
        match &mut self.stage {
            _ if self.ending.is_some() => Ok(Instant::MAX),
            Stage::Negotiating => Ok(Instant::MAX),
            Stage::Authenticator(it) => it.advance(env, egress, group),
            Stage::Supplicant(it) => it.advance(env.now()),
            Stage::Secured(it) => it.advance(env, egress, self.link.peer, group.newest()),
        }
    }
}

/// Long enough for every repeat of a key request and of the 4-way handshake after it.
fn patience(env: &Env, egress: &Egress) -> Duration {
    retry::transport_timeout(env, egress) * 64
}
