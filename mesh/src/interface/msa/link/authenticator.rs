//! The authenticator's side of MSA authentication: EAP, the key, then the 4-way handshake.

use softmesh_mac::Instant;

use super::eapol::{self, Peer};
use super::secured::{PeerGroupKey, Secured};
use super::transcript::Transcript;
use super::{Outcome, patience};
use crate::env::Env;
use crate::interface::egress::Egress;
use crate::interface::msa::derive::{self, LinkKeys, Nonce};
use crate::interface::msa::eap;
use crate::interface::msa::group::GroupKeys;
use crate::interface::msa::hierarchy::{self, PmkMa};
use crate::interface::msa::holders::{Answer, Holder, Query};
use crate::interface::msa::retry::{Due, Retry};
use crate::wire::Reason;
use crate::wire::msa::{Eapol, KeyData, KeyFrame, KeyMessage, Suite};

#[derive(Debug)]
enum State {
    /// For the MKD, until then.
    Waiting(Instant),
    /// This EAP Request is with the supplicant.
    Asking(Vec<u8>),
    /// Message 1 is. A wrong MIC is dropped, but explains why no right one comes.
    First {
        pmk: PmkMa,
        anonce: Nonce,
        saw_wrong_mic: bool,
    },
    /// Message 3 is, with the counters above `floor`.
    Third {
        pmk: PmkMa,
        anonce: Nonce,
        keys: LinkKeys,
        theirs: PeerGroupKey,
        floor: u64,
    },
}

#[derive(Debug)]
pub(super) struct Authenticator {
    transcript: Transcript,
    state: State,
    retry: Retry,
    /// The Key Replay Counter that was last sent.
    counter: u64,
    eap_rounds: u32,
    /// Of the group key that message 3 first carried.
    generation: u64,
}

impl Authenticator {
    pub(super) fn with_key(env: &mut Env, transcript: Transcript, pmk: PmkMa) -> Self {
        Self::new(transcript, State::first(pmk, env.secrets.bytes()))
    }

    pub(super) fn asking(
        env: &mut Env,
        egress: &mut Egress,
        transcript: Transcript,
        holder: &mut Holder,
        query: Query,
    ) -> Self {
        holder.ask(env, egress, transcript.link, query);
        Self::new(
            transcript,
            State::Waiting(env.now() + patience(env, egress)),
        )
    }

    pub(super) fn with_eap(env: &mut Env, transcript: Transcript) -> Self {
        Self::new(transcript, State::Asking(eap::identity_request(env)))
    }

    fn new(transcript: Transcript, state: State) -> Self {
        Self {
            transcript,
            state,
            retry: Retry::default(),
            counter: 0,
            eap_rounds: 0,
            generation: 0,
        }
    }

    /// The keys, once the supplicant has shown that it has them.
    pub(super) const fn keys(&self) -> Option<&LinkKeys> {
        match &self.state {
            State::Third { keys, .. } => Some(keys),
            _ => None,
        }
    }

    fn enter(&mut self, state: State) {
        (self.state, self.retry) = (state, Retry::default());
    }

    /// Sends what is due, and says when to look again.
    pub(super) fn advance(
        &mut self,
        env: &mut Env,
        egress: &mut Egress,
        group: &GroupKeys,
    ) -> Result<Instant, Reason> {
        if let State::Waiting(deadline) = self.state {
            return (env.now() < deadline)
                .then_some(deadline)
                .ok_or(Reason::NO_SERVER);
        }
        match (self.retry.poll_handshake(env), &self.state) {
            (Due::Nothing, _) => {}
            (Due::Send, _) => self.send(env, egress, group),
            (
                Due::GiveUp,
                State::First {
                    saw_wrong_mic: true,
                    ..
                },
            ) => return Err(Reason::WRONG_KEY),
            (Due::GiveUp, _) => return Err(Reason::HANDSHAKE_TIMEOUT),
        }
        Ok(self.retry.deadline)
    }

    fn send(&mut self, env: &mut Env, egress: &mut Egress, group: &GroupKeys) {
        let peer = self.transcript.link.peer;
        match &self.state {
            State::Waiting(_) => {}
            State::Asking(request) => {
                eapol::send(env, egress, peer, Peer::Awake, &Eapol::encapsulate(request))
            }
            State::First { anonce, .. } => {
                self.counter += 1;
                let frame = KeyFrame::new(KeyMessage::First, self.counter, *anonce);
                eapol::send(env, egress, peer, Peer::Awake, &frame.to_bytes());
            }
            State::Third {
                pmk, anonce, keys, ..
            } => {
                self.counter += 1;
                let data = KeyData {
                    lifetime_s: Some(hierarchy::seconds_left(env.now(), pmk.expires)),
                    ..self.transcript.key_data(pmk.name, group)
                };
                let frame = KeyFrame::new(KeyMessage::Third, self.counter, *anonce);
                let packet = eapol::encrypt(egress.mac(), keys, frame, &data);
                if self.retry.is_repeat() {
                    // If it is message 4 that was lost, the supplicant has finished.
                    eapol::send(env, egress, peer, Peer::MaySleep, &packet);
                } else {
                    self.generation = group.current().generation;
                    eapol::send(env, egress, peer, Peer::Awake, &packet);
                }
            }
        }
    }

    pub(super) fn handle_answer(
        &mut self,
        env: &mut Env,
        egress: &mut Egress,
        holder: &mut Holder,
        answer: Answer,
    ) -> Result<(), Reason> {
        let link = self.transcript.link;
        let mut pass_on = |env: &mut Env, packet: &[u8]| {
            if !packet.is_empty() {
                eapol::send(
                    env,
                    egress,
                    link.peer,
                    Peer::Awake,
                    &Eapol::encapsulate(packet),
                );
            }
        };
        match answer {
            Answer::Key(pmk, made_with) => {
                // The MKD's nonce serves once, as the supplicant needs it to make the hierarchy.
                let is_initial = self.transcript.ours.rsn.pmkids.is_empty();
                let anonce = if is_initial {
                    made_with
                } else {
                    env.secrets.bytes()
                };
                self.enter(State::first(pmk, anonce));
            }
            Answer::Refused(reason) => return Err(reason),
            Answer::Challenge(request) if self.eap_rounds < eap::MAX_ROUNDS => {
                self.eap_rounds += 1;
                self.enter(State::Asking(request));
            }
            Answer::Challenge(_) => return Err(Reason::EAP_FAILED),
            Answer::Accepted(success) => {
                pass_on(env, &success);
                let query = Query::new_key(env, Suite::EAP, &self.transcript.challenge);
                holder.ask(env, egress, link, query);
                self.enter(State::Waiting(env.now() + patience(env, egress)));
            }
            Answer::Rejected(failure) => {
                pass_on(env, &failure);
                return Err(Reason::EAP_FAILED);
            }
        }
        Ok(())
    }

    pub(super) fn handle_eapol(
        &mut self,
        env: &mut Env,
        egress: &mut Egress,
        holder: &mut Holder,
        packet: &Eapol<'_>,
    ) -> Outcome {
        let link = self.transcript.link;
        match (&mut self.state, packet) {
            (State::Asking(request), Eapol::Eap(response)) if eap::answers(response, request) => {
                holder.ask(env, egress, link, Query::Eap(response.to_vec()));
                self.enter(State::Waiting(env.now() + env.timeouts().eap_server));
                Outcome::Taken
            }
            (
                State::First {
                    pmk,
                    anonce,
                    saw_wrong_mic,
                },
                Eapol::Key(frame),
            ) if frame.message == KeyMessage::Second && frame.counter <= self.counter => {
                let own = env.address();
                let keys = derive::ptk(&pmk.key, &pmk.name, &frame.nonce, anonce, own, link.peer);
                if !eapol::verifies(&keys, frame) {
                    *saw_wrong_mic = true;
                    return Outcome::Refused;
                }
                let theirs =
                    match self
                        .transcript
                        .check(pmk.name, eapol::open(&keys, frame), frame.rsc)
                    {
                        Ok(theirs) => theirs,
                        Err(reason) => return Outcome::Failed(reason),
                    };
                // The supplicant changes over as soon as it has message 3.
                egress.mac_mut().expect_pairwise_key(link.peer, &keys.tk);
                let (pmk, anonce, floor) = (pmk.clone(), *anonce, self.counter);
                self.enter(State::Third {
                    pmk,
                    anonce,
                    keys,
                    theirs,
                    floor,
                });
                Outcome::Taken
            }
            (
                State::Third {
                    pmk,
                    keys,
                    theirs,
                    floor,
                    ..
                },
                Eapol::Key(frame),
            ) if frame.message == KeyMessage::Fourth
                && (*floor + 1..=self.counter).contains(&frame.counter)
                && eapol::verifies(keys, frame) =>
            {
                let secured =
                    Secured::new(pmk.clone(), keys.clone(), theirs.clone(), self.generation);
                Outcome::Secured(secured.having_sent(self.counter))
            }
            _ => Outcome::Refused,
        }
    }
}

impl State {
    const fn first(pmk: PmkMa, anonce: Nonce) -> Self {
        Self::First {
            pmk,
            anonce,
            saw_wrong_mic: false,
        }
    }
}
