//! The EAP conversations that pass through the MKD (11A.4.7).

use std::collections::BTreeMap;
use std::time::Duration;

use softmesh_mac::{Instant, MacAddress, Secret};

use crate::env::Env;
use crate::interface::link_security::LinkInstance;
use crate::interface::msa::derive;
use crate::msa::{EapAnswer, EapRequest, MsaConfig};
use crate::wire::msa::{Encapsulation, MAX_EAP_LEN};

/// The one that has been idle longest makes room.
const MAX_CONVERSATIONS: usize = 256;

/// Who waits for the server's answer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Asker {
    Local(LinkInstance),
    /// Another MA, which last asked with this counter.
    Remote(u32),
}

pub(super) type Reply = (Encapsulation, Vec<u8>);

#[derive(Debug)]
struct Conversation {
    asker: Asker,
    /// The supplicant's latest packet, and the answer that a repeat of it gets.
    response: Vec<u8>,
    reply: Option<Reply>,
    /// XXKey and its lifetime, until a hierarchy is made of them.
    accepted: Option<(Secret<32>, Option<Duration>)>,
    expires: Instant,
}

/// By supplicant and authenticator.
#[derive(Debug, Default)]
pub(super) struct Conversations(BTreeMap<(MacAddress, MacAddress), Conversation>);

impl Conversations {
    /// Hands a new Response to the driver. A repeat gets the reply, if there is one yet.
    pub(super) fn relay(
        &mut self,
        env: &mut Env,
        request: EapRequest,
        asker: Asker,
    ) -> Option<Reply> {
        let parties = (request.supplicant, request.authenticator);
        if let Some(known) = self.0.get_mut(&parties)
            && known.response == request.message
        {
            known.asker = asker;
            return known.reply.clone();
        }
        let conversation = Conversation {
            asker,
            response: request.message.clone(),
            reply: None,
            accepted: None,
            expires: env.now() + env.timeouts().eap_server,
        };
        self.0.insert(parties, conversation);
        if self.0.len() > MAX_CONVERSATIONS {
            let idlest = self.0.iter().min_by_key(|it| it.1.expires).map(|it| *it.0);
            self.0.retain(|&parties, _| Some(parties) != idlest);
            env.counters.dropped_table_full += 1;
        }
        env.output(crate::Output::Eap(request));
        None
    }

    /// `None` if nobody waits for this answer any more.
    pub(super) fn answer(
        &mut self,
        env: &Env,
        request: &EapRequest,
        answer: EapAnswer,
    ) -> Option<(Asker, Reply)> {
        let known = self.0.get_mut(&(request.supplicant, request.authenticator));
        let known = known.filter(|it| it.response == request.message && it.reply.is_none())?;
        let fits = |message: &[u8]| message.len() <= MAX_EAP_LEN;
        let reply = match answer {
            EapAnswer::Challenge(message) if fits(&message) => (Encapsulation::Response, message),
            EapAnswer::Accept {
                message,
                msk,
                lifetime,
            } if fits(&message) => {
                let lifetime = lifetime.map(|it| it.max(*MsaConfig::LIFETIMES.start()));
                known.accepted = Some((derive::xxkey(&msk), lifetime));
                (Encapsulation::Accept, message)
            }
            EapAnswer::Reject { message } if fits(&message) => (Encapsulation::Reject, message),
            _ => (Encapsulation::Reject, Vec::new()),
        };
        known.expires = env.now() + env.timeouts().eap_server;
        Some((known.asker, known.reply.insert(reply).clone()))
    }

    /// What the server gave when it accepted `supplicant`. It makes one hierarchy only.
    pub(super) fn take_key(
        &mut self,
        supplicant: MacAddress,
        authenticator: MacAddress,
    ) -> Option<(Secret<32>, Option<Duration>)> {
        self.0
            .get_mut(&(supplicant, authenticator))?
            .accepted
            .take()
    }

    pub(super) fn cancel(&mut self, link: LinkInstance) {
        self.0.retain(|_, it| it.asker != Asker::Local(link));
    }

    /// Drops the conversations that have come to a halt, and says when the next one may have.
    pub(super) fn expire(&mut self, now: Instant) -> Instant {
        self.0.retain(|_, it| it.expires > now);
        let ends = self.0.values().map(|it| it.expires);
        ends.fold(Instant::MAX, Instant::min)
    }
}
