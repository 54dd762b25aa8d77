//! As much of EAP (RFC 3748) as lies outside its methods.

use softmesh_mac::Secret;

use crate::env::Env;
use crate::interface::msa::derive;
use crate::msa::{EapMethod, EapSession};
use crate::wire::msa::MAX_EAP_LEN;

/// The most Requests in a conversation. It is room for certificates of over 50 kB.
pub(super) const MAX_ROUNDS: u32 = 100;

const REQUEST: u8 = 1;
const RESPONSE: u8 = 2;
const IDENTITY: u8 = 1;

pub(super) fn identity_request(env: &mut Env) -> Vec<u8> {
    let [identifier] = env.secrets.bytes();
    vec![REQUEST, identifier, 0, 5, IDENTITY]
}

pub(super) fn is_request(packet: &[u8]) -> bool {
    packet.first() == Some(&REQUEST)
}

pub(super) fn answers(response: &[u8], request: &[u8]) -> bool {
    response.first() == Some(&RESPONSE) && response.get(1) == request.get(1)
}

/// The supplicant's side of a conversation.
pub(super) struct Conversation {
    session: Box<dyn EapSession>,
    /// The Requests so far, and the Response to the last.
    seen: Vec<Vec<u8>>,
    response: Vec<u8>,
}

pub(super) enum Reply<'a> {
    New(&'a [u8]),
    Repeat(&'a [u8]),
    /// The Request is an old one.
    None,
}

impl Conversation {
    pub(super) fn new(method: &dyn EapMethod) -> Self {
        Self {
            session: method.start(),
            seen: Vec::new(),
            response: Vec::new(),
        }
    }

    pub(super) fn respond(&mut self, request: &[u8]) -> Result<Reply<'_>, String> {
        match self.seen.iter().rev().position(|it| it == request) {
            Some(0) => return Ok(Reply::Repeat(&self.response)),
            Some(_) => return Ok(Reply::None),
            None if self.seen.len() > MAX_ROUNDS as usize => {
                return Err("the server asks too many questions".into());
            }
            None => self.seen.push(request.to_vec()),
        }
        self.response = self.session.respond(request)?;
        match self.response.len() {
            ..=MAX_EAP_LEN => Ok(Reply::New(&self.response)),
            len => Err(format!("a packet of {len} bytes is too long for the mesh")),
        }
    }

    /// What tells the server why the conversation has failed.
    pub(super) fn last_response(&self) -> Option<Vec<u8>> {
        (self.session.last_response()).filter(|it| it.len() <= MAX_EAP_LEN)
    }

    /// EAP Success proves nothing, so it is the method that says when there is a key.
    pub(super) fn xxkey(&self) -> Option<Secret<32>> {
        self.session.msk().map(|msk| derive::xxkey(&msk))
    }
}
