//! The supplicant's side of MSA authentication.
//!
//! Message 1 is unprotected, so nothing is kept of it: the keys are derived again from the nonce in
//! message 3, and our own nonce stays the same for as long as the instance lasts.

use softmesh_mac::{Instant, Secret};

use super::eapol::{self, Peer};
use super::secured::Secured;
use super::transcript::Transcript;
use super::{Outcome, patience};
use crate::env::Env;
use crate::interface::egress::Egress;
use crate::interface::msa::derive::{self, LinkKeys, Nonce};
use crate::interface::msa::eap::{self, Conversation, Reply};
use crate::interface::msa::group::GroupKeys;
use crate::interface::msa::hierarchy::{self, CHALLENGE, Domain, Hierarchy, PmkMa};
use crate::wire::Reason;
use crate::wire::msa::{Eapol, KeyFrame, KeyMessage};

/// Where the PMK-MA comes from.
pub(super) enum Source {
    Key(PmkMa),
    Psk(Domain, Secret<32>),
    Eap(Domain, Conversation),
}

pub(super) struct Supplicant {
    transcript: Transcript,
    source: Source,
    snonce: Nonce,
    deadline: Instant,
    /// Of the group key that message 2 first carried.
    generation: Option<u64>,
}

impl Supplicant {
    pub(super) fn new(
        env: &mut Env,
        egress: &Egress,
        transcript: Transcript,
        source: Source,
    ) -> Self {
        Self {
            transcript,
            source,
            snonce: env.secrets.bytes(),
            deadline: env.now() + patience(env, egress),
            generation: None,
        }
    }

    /// It is the authenticator that repeats messages, so there is only the end to wait for.
    pub(super) fn advance(&self, now: Instant) -> Result<Instant, Reason> {
        (Some(self.deadline).filter(|&it| now < it)).ok_or(Reason::HANDSHAKE_TIMEOUT)
    }

    pub(super) fn handle_eapol(
        &mut self,
        env: &mut Env,
        egress: &mut Egress,
        group: &GroupKeys,
        packet: &Eapol<'_>,
    ) -> Outcome {
        let outcome = match packet {
            Eapol::Eap(packet) => self.handle_eap(env, egress, packet),
            Eapol::Key(frame) => match frame.message {
                KeyMessage::First => self.handle_first(env, egress, group, frame),
                KeyMessage::Third => self.handle_third(env, frame),
                _ => None,
            },
        };
        outcome.unwrap_or(Outcome::Refused)
    }

    fn handle_eap(&mut self, env: &mut Env, egress: &mut Egress, packet: &[u8]) -> Option<Outcome> {
        let Source::Eap(_, conversation) = &mut self.source else {
            return None;
        };
        if !eap::is_request(packet) {
            return Some(Outcome::Taken);
        }
        let response = match conversation.respond(packet) {
            Ok(Reply::New(response)) => {
                self.deadline = env.now() + env.timeouts().eap_server + patience(env, egress);
                response
            }
            Ok(Reply::Repeat(response)) => response,
            Ok(Reply::None) => return None,
            Err(cause) => {
                if let Some(last) = conversation.last_response() {
                    let peer = self.transcript.link.peer;
                    eapol::send(env, egress, peer, Peer::Awake, &Eapol::encapsulate(&last));
                }
                return Some(Outcome::EapFailed(cause));
            }
        };
        let peer = self.transcript.link.peer;
        eapol::send(
            env,
            egress,
            peer,
            Peer::Awake,
            &Eapol::encapsulate(response),
        );
        Some(Outcome::Taken)
    }

    fn handle_first(
        &mut self,
        env: &mut Env,
        egress: &mut Egress,
        group: &GroupKeys,
        first: &KeyFrame,
    ) -> Option<Outcome> {
        let (keys, pmk, _) = self.derive(env, &first.nonce)?;
        self.generation.get_or_insert(group.current().generation);
        let frame = KeyFrame::new(KeyMessage::Second, first.counter, self.snonce);
        let packet = eapol::encrypt(
            egress.mac(),
            &keys,
            frame,
            &self.transcript.key_data(pmk.name, group),
        );
        eapol::send(env, egress, self.transcript.link.peer, Peer::Awake, &packet);
        Some(Outcome::Taken)
    }

    fn handle_third(&self, env: &Env, third: &KeyFrame) -> Option<Outcome> {
        let (keys, mut pmk, mut made) = self.derive(env, &third.nonce)?;
        eapol::verifies(&keys, third).then_some(())?;
        let data = eapol::open(&keys, third);
        let lifetime = data.lifetime_s;
        let theirs = match self.transcript.check(pmk.name, data, third.rsc) {
            Ok(theirs) => theirs,
            Err(reason) => return Some(Outcome::Failed(reason)),
        };
        if let Some(hierarchy) = &mut made {
            hierarchy.expires = hierarchy::expiry(env.now(), lifetime?);
            pmk.expires = hierarchy.expires;
        }
        let secured = Secured::new(pmk, keys, theirs, self.generation?);
        Some(Outcome::Secured(secured.having_seen(third.counter, made)))
    }

    /// The keys that go with the authenticator's nonce, and the hierarchy if one is being made.
    fn derive(&self, env: &Env, anonce: &Nonce) -> Option<(LinkKeys, PmkMa, Option<Hierarchy>)> {
        let (own, peer) = (env.address(), self.transcript.link.peer);
        let make = |domain, xxkey: &Secret<32>| {
            let made = Hierarchy::new(env, domain, own, xxkey, *anonce, env.now());
            let is_fresh = anonce[CHALLENGE] == self.transcript.challenge[CHALLENGE];
            is_fresh.then(|| (made.pmk_ma(peer), Some(made)))
        };
        let (pmk, made) = match &self.source {
            Source::Key(pmk) => (pmk.clone(), None),
            Source::Psk(domain, psk) => make(domain, psk)?,
            Source::Eap(domain, conversation) => make(domain, &conversation.xxkey()?)?,
        };
        let keys = derive::ptk(&pmk.key, &pmk.name, &self.snonce, anonce, peer, own);
        Some((keys, pmk, made))
    }
}
