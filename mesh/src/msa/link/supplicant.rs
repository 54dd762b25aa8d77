//! The supplicant's side of MSA authentication.
//!
//! Message 1 is unprotected, so nothing is kept of it: the keys are derived again from the nonce in
//! message 3, and our own nonce stays the same for as long as the instance lasts.

use softmesh_mac::{Instant, Secret};

use super::eap::{self, Conversation, Reply};
use super::eapol::{self, Peer};
use super::secured::Secured;
use super::transcript::Transcript;
use super::{Outcome, patience};
use crate::context::Context;
use crate::msa::derive::{self, LinkKeys, Nonce};
use crate::msa::group::GroupKeys;
use crate::msa::hierarchy::{self, CHALLENGE, Domain, Hierarchy, PmkMa};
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
    pub(super) fn new(cx: &mut Context, transcript: Transcript, source: Source) -> Self {
        Self {
            transcript,
            source,
            snonce: cx.secrets.bytes(),
            deadline: cx.now + patience(cx),
            generation: None,
        }
    }

    /// It is the authenticator that repeats messages, so there is only the end to wait for.
    pub(super) fn advance(&self, now: Instant) -> Result<Instant, Reason> {
        (Some(self.deadline).filter(|&it| now < it)).ok_or(Reason::HANDSHAKE_TIMEOUT)
    }

    pub(super) fn handle_eapol(
        &mut self,
        cx: &mut Context,
        group: &GroupKeys,
        packet: &Eapol<'_>,
    ) -> Outcome {
        let outcome = match packet {
            Eapol::Eap(packet) => self.handle_eap(cx, packet),
            Eapol::Key(frame) => match frame.message {
                KeyMessage::First => self.handle_first(cx, group, frame),
                KeyMessage::Third => self.handle_third(cx, frame),
                _ => None,
            },
        };
        outcome.unwrap_or(Outcome::Refused)
    }

    fn handle_eap(&mut self, cx: &mut Context, packet: &[u8]) -> Option<Outcome> {
        let Source::Eap(_, conversation) = &mut self.source else {
            return None;
        };
        if !eap::is_request(packet) {
            return Some(Outcome::Taken);
        }
        let response = match conversation.respond(packet) {
            Ok(Reply::New(response)) => {
                self.deadline = cx.now + cx.timeouts.eap_server + patience(cx);
                response
            }
            Ok(Reply::Repeat(response)) => response,
            Ok(Reply::None) => return None,
            Err(cause) => return Some(Outcome::EapFailed(cause)),
        };
        let peer = self.transcript.link.peer;
        eapol::send(cx, peer, Peer::Awake, &Eapol::encapsulate(response));
        Some(Outcome::Taken)
    }

    fn handle_first(
        &mut self,
        cx: &mut Context,
        group: &GroupKeys,
        first: &KeyFrame,
    ) -> Option<Outcome> {
        let (keys, pmk, _) = self.derive(cx, &first.nonce)?;
        self.generation.get_or_insert(group.current().generation);
        let frame = KeyFrame::new(KeyMessage::Second, first.counter, self.snonce);
        let packet = eapol::seal(cx, &keys, frame, &self.transcript.key_data(pmk.name, group));
        eapol::send(cx, self.transcript.link.peer, Peer::Awake, &packet);
        Some(Outcome::Taken)
    }

    fn handle_third(&self, cx: &Context, third: &KeyFrame) -> Option<Outcome> {
        let (keys, mut pmk, mut made) = self.derive(cx, &third.nonce)?;
        eapol::verifies(&keys, third).then_some(())?;
        let data = eapol::open(&keys, third);
        let lifetime = data.lifetime_s;
        let theirs = match self.transcript.check(pmk.name, data, third.rsc) {
            Ok(theirs) => theirs,
            Err(reason) => return Some(Outcome::Failed(reason)),
        };
        if let Some(hierarchy) = &mut made {
            hierarchy.expires = hierarchy::expiry(cx.now, lifetime?);
            pmk.expires = hierarchy.expires;
        }
        let secured = Secured::new(pmk, keys, theirs, self.generation?);
        Some(Outcome::Secured(secured.having_seen(third.counter, made)))
    }

    /// The keys that go with the authenticator's nonce, and the hierarchy if one is being made.
    fn derive(&self, cx: &Context, anonce: &Nonce) -> Option<(LinkKeys, PmkMa, Option<Hierarchy>)> {
        let (own, peer) = (cx.config.address, self.transcript.link.peer);
        let make = |domain, xxkey: &Secret<32>| {
            let made = Hierarchy::new(cx, domain, own, xxkey, *anonce, cx.now);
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
