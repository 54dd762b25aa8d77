//! A RADIUS client that carries the EAP of many supplicants to one server (RFC 3579, RFC 3580).

#[cfg(test)]
mod tests;
mod wire;

use std::collections::{BTreeMap, VecDeque};
use std::fmt;
use std::time::Duration;

use chacha20::ChaCha20Rng;
use chacha20::rand_core::{Rng, SeedableRng};
use softmesh_mac::{Backoff, Instant, MacAddress, Secret};
use zeroize::Zeroizing;

use crate::Msk;
use crate::packet::{FAILURE, IDENTITY, Packet, RESPONSE, SUCCESS};
use wire::Reply;

/// Fewer than there are identifiers. One more displaces the one that has been quiet longest.
const MAX_CONVERSATIONS: usize = 128;
/// The wait for the first answer. It doubles with each attempt.
const BACKOFF: Backoff = Backoff::doubling(Duration::from_millis(500), ATTEMPTS - 1);
const ATTEMPTS: u32 = 4;

const SERVICE_FRAMED: [u8; 4] = 2u32.to_be_bytes();
const PORT_WIRELESS: [u8; 4] = 19u32.to_be_bytes();
const MTU: [u8; 4] = 1100u32.to_be_bytes();

/// An EAP Response on its way to the server.
#[derive(Clone, Copy, Debug)]
pub struct Request<'a> {
    /// The station that sent it.
    pub supplicant: MacAddress,
    /// The neighbour that it was sent to.
    pub authenticator: MacAddress,
    /// The client's name.
    pub nas_id: &'a [u8],
    /// The packet. One of type Identity begins a new conversation.
    pub message: &'a [u8],
}

/// What the server says, with the EAP packet for the supplicant.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Answer {
    /// The conversation goes on.
    Challenge(Vec<u8>),
    /// The supplicant is let in.
    Accept {
        /// EAP Success.
        message: Vec<u8>,
        /// The key that the supplicant has too.
        msk: Msk,
        /// How long that is good, if the server says.
        lifetime: Option<Duration>,
    },
    /// The supplicant is refused.
    Reject {
        /// EAP Failure.
        message: Vec<u8>,
        /// What the server says of it, which is often nothing.
        reason: String,
    },
}

/// Why a conversation ended without the server's verdict.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum RadiusError {
    /// Servers are silent towards clients that they do not know, too.
    #[error("does not answer: it is down, does not know this client, or has another secret")]
    Silent,
    /// Only answers with a wrong signature, or none, have come.
    #[error("does not sign its answers with our secret")]
    Unsigned,
    /// An Access-Accept lacks the MSK.
    #[error("accepts a station but sends no MS-MPPE keys")]
    NoKeys,
}

/// A supplicant may speak through several neighbours at once.
type Parties = [MacAddress; 2];

struct Conversation<T> {
    user_name: Vec<u8>,
    /// What the last challenge wants to be given back.
    state: Vec<u8>,
    last_used: Instant,
    pending: Option<Pending<T>>,
}

struct Pending<T> {
    token: T,
    id: u8,
    eap_id: u8,
    authenticator: wire::Authenticator,
    datagram: Vec<u8>,
    attempts: u32,
    due: Instant,
    /// What to report if no good answer comes.
    failure: RadiusError,
}

/// A RADIUS client. After each call that takes the time, drain [`Self::poll_transmit`] and
/// [`Self::poll_answer`], and ask [`Self::poll_timeout`].
pub struct RadiusClient<T> {
    secret: Zeroizing<Vec<u8>>,
    random: ChaCha20Rng,
    last_id: u8,
    conversations: BTreeMap<Parties, Conversation<T>>,
    datagrams: VecDeque<Vec<u8>>,
    answers: VecDeque<(T, Result<Answer, RadiusError>)>,
}

impl<T: Clone> RadiusClient<T> {
    /// A client that shares `secret` with its server. `seed` must never have been used before.
    pub fn new(secret: &[u8], seed: &Secret<32>) -> Self {
        Self {
            secret: Zeroizing::new(secret.to_vec()),
            random: ChaCha20Rng::from_seed(*seed.expose()),
            last_id: 0,
            conversations: BTreeMap::new(),
            datagrams: VecDeque::new(),
            answers: VecDeque::new(),
        }
    }

    /// Passes a Response on, in place of any of its conversation that awaits an answer. Says
    /// whether it did: the packet may be malformed, too long, or part of no conversation.
    /// `token` comes back with the answer.
    pub fn send(&mut self, now: Instant, request: Request<'_>, token: T) -> bool {
        let Some(response) = Packet::parse(request.message).filter(|it| it.code == RESPONSE) else {
            return false;
        };
        let parties = [request.supplicant, request.authenticator];
        if response.method == IDENTITY {
            self.begin(now, parties, response.data);
        }
        let (id, mut authenticator) = (self.next_id(), [0; 16]);
        self.random.fill_bytes(&mut authenticator);
        let Some(conversation) = self.conversations.get_mut(&parties) else {
            return false;
        };
        let [calling, called] = parties.map(station_id);
        let attributes = [
            (wire::USER_NAME, &conversation.user_name[..]),
            (wire::NAS_IDENTIFIER, request.nas_id),
            (wire::CALLING_STATION_ID, calling.as_bytes()),
            (wire::CALLED_STATION_ID, called.as_bytes()),
            (wire::NAS_PORT_TYPE, &PORT_WIRELESS),
            (wire::SERVICE_TYPE, &SERVICE_FRAMED),
            (wire::FRAMED_MTU, &MTU),
            (wire::STATE, &conversation.state),
            (wire::EAP_MESSAGE, &response.to_bytes()),
        ];
        let Some(datagram) = wire::request(id, &authenticator, &attributes, &self.secret) else {
            return false;
        };
        self.datagrams.push_back(datagram.clone());
        conversation.last_used = now;
        conversation.pending = Some(Pending {
            token,
            id,
            eap_id: response.id,
            authenticator,
            datagram,
            attempts: 1,
            due: now + BACKOFF.delay(0),
            failure: RadiusError::Silent,
        });
        true
    }

    /// Takes a datagram from the server's address. One that answers nothing changes nothing.
    pub fn handle_datagram(&mut self, datagram: &[u8]) {
        let awaited = self.conversations.iter_mut().find_map(|(parties, it)| {
            let pending = it.pending.as_mut();
            let pending = pending.filter(|pending| datagram.get(1) == Some(&pending.id))?;
            Some((*parties, pending))
        });
        let Some((parties, pending)) = awaited else {
            return;
        };
        let (authenticator, eap_id) = (pending.authenticator, pending.eap_id);
        let Some(reply) = Reply::verify(datagram, &authenticator, &self.secret) else {
            pending.failure = RadiusError::Unsigned;
            return;
        };
        // The verdict is RADIUS's, whatever its EAP packet says (RFC 3579, 2.6.3).
        let verdict = |code| vec![code, eap_id, 0, 4];
        let answer = match reply.code {
            wire::ACCESS_ACCEPT => accept(&reply, verdict(SUCCESS)).ok_or(RadiusError::NoKeys),
            wire::ACCESS_REJECT => Ok(Answer::Reject {
                message: verdict(FAILURE),
                reason: String::from_utf8_lossy(reply.get(wire::REPLY_MESSAGE).unwrap_or_default())
                    .into_owned(),
            }),
            wire::ACCESS_CHALLENGE => {
                let parts = reply.all(wire::EAP_MESSAGE);
                Ok(Answer::Challenge(parts.flatten().copied().collect()))
            }
            _ => return,
        };
        let token = pending.token.clone();
        match (&answer, self.conversations.get_mut(&parties)) {
            (Ok(Answer::Challenge(_)), Some(conversation)) => {
                conversation.state = reply.get(wire::STATE).unwrap_or_default().to_vec();
                conversation.pending = None;
            }
            _ => drop(self.conversations.remove(&parties)),
        }
        self.answers.push_back((token, answer));
    }

    /// Repeats or gives up the requests whose answers are overdue.
    pub fn handle_timeout(&mut self, now: Instant) {
        self.conversations.retain(|_, conversation| {
            match conversation.pending.as_mut().filter(|it| it.due <= now) {
                Some(pending) if pending.attempts == ATTEMPTS => {
                    self.answers
                        .push_back((pending.token.clone(), Err(pending.failure)));
                    return false;
                }
                Some(pending) => {
                    pending.due = now + BACKOFF.delay(pending.attempts);
                    pending.attempts += 1;
                    self.datagrams.push_back(pending.datagram.clone());
                }
                None => {}
            }
            true
        });
    }

    /// When to call [`Self::handle_timeout`]. `None` while no answer is awaited.
    pub fn poll_timeout(&self) -> Option<Instant> {
        self.pending().map(|pending| pending.due).min()
    }

    /// The next datagram for the server.
    pub fn poll_transmit(&mut self) -> Option<Vec<u8>> {
        self.datagrams.pop_front()
    }

    /// The next answer, with the token of its request.
    pub fn poll_answer(&mut self) -> Option<(T, Result<Answer, RadiusError>)> {
        self.answers.pop_front()
    }

    fn pending(&self) -> impl Iterator<Item = &Pending<T>> {
        self.conversations.values().flat_map(|it| &it.pending)
    }

    fn next_id(&mut self) -> u8 {
        loop {
            self.last_id = self.last_id.wrapping_add(1);
            if self.pending().all(|pending| pending.id != self.last_id) {
                return self.last_id;
            }
        }
    }

    fn begin(&mut self, now: Instant, parties: Parties, identity: &[u8]) {
        self.conversations.remove(&parties);
        if self.conversations.len() == MAX_CONVERSATIONS
            && let Some((&stalest, _)) = self.conversations.iter().min_by_key(|it| it.1.last_used)
        {
            self.conversations.remove(&stalest);
        }
        let conversation = Conversation {
            user_name: identity[..identity.len().min(wire::MAX_VALUE_LEN)].to_vec(),
            state: Vec::new(),
            last_used: now,
            pending: None,
        };
        self.conversations.insert(parties, conversation);
    }
}

impl<T> fmt::Debug for RadiusClient<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("RadiusClient")
            .field("conversations", &self.conversations.len())
            .finish_non_exhaustive()
    }
}

fn accept(reply: &Reply<'_>, message: Vec<u8>) -> Option<Answer> {
    let mut msk = Msk::zero();
    let halves = msk.expose_mut().chunks_mut(32);
    for (half, kind) in halves.zip([wire::MPPE_RECV_KEY, wire::MPPE_SEND_KEY]) {
        half.copy_from_slice(reply.mppe_key(kind)?.expose());
    }
    let timeout = reply.get(wire::SESSION_TIMEOUT);
    let seconds = timeout
        .and_then(|it| it.try_into().ok())
        .map(u32::from_be_bytes);
    Some(Answer::Accept {
        message,
        msk,
        lifetime: (seconds.filter(|it| *it > 0)).map(|it| Duration::from_secs(it.into())),
    })
}

/// An address as RFC 3580 writes it.
fn station_id(address: MacAddress) -> String {
    address.0.map(|octet| format!("{octet:02X}")).join("-")
}
