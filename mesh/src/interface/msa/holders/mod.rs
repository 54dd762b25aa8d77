//! The key holders: the MA in every station, the MKD, and what passes between them (11A.4.5 to 7).

mod association;
mod authenticator;
mod channel;
mod conversations;
mod distributor;
mod joining;
mod registry;
#[cfg(test)]
mod tests;
mod transaction;

use softmesh_mac::wire::ParseError;
use softmesh_mac::{Instant, MacAddress};

use authenticator::Ma;
pub(super) use distributor::Mkd;

use super::derive::{Name, Nonce};
use super::hierarchy::{CHALLENGE, Domain, PmkMa};
use super::store::Store;
use crate::env::Env;
use crate::interface::egress::Egress;
use crate::interface::link_security::LinkInstance;
use crate::msa::{Distributor, KeyInfo};
use crate::wire::Reason;
use crate::wire::msa::{Encapsulation, HolderMessage, Outcome, Suite};

/// What an authenticator wants of the MKD about one supplicant.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Query {
    /// The PMK-MA of the hierarchy with this name.
    Key(Name),
    /// That of a new hierarchy: an AKM suite, a token by which the MKD knows a repeat, and the
    /// supplicant's [challenge](CHALLENGE).
    NewKey(Nonce),
    /// The server's answer to this EAP Response.
    Eap(Vec<u8>),
}

impl Query {
    /// `theirs` is the nonce in the supplicant's Open.
    pub(super) fn new_key(env: &mut Env, akm: Suite, theirs: &Nonce) -> Self {
        let mut token: Nonce = env.secrets.bytes();
        token[..4].copy_from_slice(&akm.0);
        token[CHALLENGE].copy_from_slice(&theirs[CHALLENGE]);
        Self::NewKey(token)
    }
}

#[derive(Clone, Debug)]
pub(super) enum Answer {
    /// With the nonce that its hierarchy was made with.
    Key(PmkMa, Nonce),
    Refused(Reason),
    /// An EAP Request.
    Challenge(Vec<u8>),
    /// An EAP Success.
    Accepted(Vec<u8>),
    /// An EAP Failure.
    Rejected(Vec<u8>),
}

impl Answer {
    fn of_server(kind: Encapsulation, packet: Vec<u8>) -> Option<Self> {
        match kind {
            Encapsulation::Request => None,
            Encapsulation::Response => Some(Self::Challenge(packet)),
            Encapsulation::Accept => Some(Self::Accepted(packet)),
            Encapsulation::Reject => Some(Self::Rejected(packet)),
        }
    }
}

/// What the key holder of a station has for its links.
#[derive(Clone, Debug)]
pub(super) enum Notice {
    Answer(LinkInstance, Answer),
    /// The PMK-MA from this hierarchy of this station is void.
    Deleted(MacAddress, Name),
    Revoked(MacAddress),
}

/// The key holder in a station. An MKD is its own MA.
pub(super) enum Holder {
    Ma(Box<Ma>),
    Mkd(Box<Mkd>),
}

impl Holder {
    pub(super) fn new(env: &Env, distributor: Option<&Distributor>) -> Self {
        match distributor {
            Some(settings) => Self::Mkd(Box::new(Mkd::new(env, settings))),
            None => Self::Ma(Box::default()),
        }
    }

    /// The domain in which it is, or last was, an authenticator.
    pub(super) fn home(&self) -> Option<&Domain> {
        match self {
            Self::Ma(ma) => ma.home.as_ref(),
            Self::Mkd(mkd) => Some(mkd.domain()),
        }
    }

    pub(super) fn is_connected(&self) -> bool {
        match self {
            Self::Ma(ma) => ma.is_connected,
            Self::Mkd(_) => true,
        }
    }

    /// Whether it can get keys from the MKD, now or in a moment.
    pub(super) fn can_pull(&self) -> bool {
        self.is_connected() || matches!(self, Self::Ma(ma) if ma.is_about_to_connect())
    }

    /// Whether the MKD has had its say about revoked stations since it was last out of reach.
    pub(super) fn knows_revocations(&self) -> bool {
        match self {
            Self::Ma(ma) => ma.knows_revocations,
            Self::Mkd(_) => true,
        }
    }

    /// Changes when the MKD had lost its keys, which our peers may not have noticed yet.
    pub(super) fn epoch(&self) -> bool {
        matches!(self, Self::Ma(ma) if ma.epoch)
    }

    /// Whether the MKD of our home has seen proof that we hold this hierarchy.
    pub(super) fn has_confirmed(&self, hierarchy: &Name) -> bool {
        matches!(self, Self::Ma(ma) if ma.hierarchy() == Some(hierarchy))
    }

    pub(super) fn mkd(&self) -> Option<&Mkd> {
        match self {
            Self::Ma(_) => None,
            Self::Mkd(mkd) => Some(mkd),
        }
    }

    pub(super) fn mkd_mut(&mut self) -> Option<&mut Mkd> {
        match self {
            Self::Ma(_) => None,
            Self::Mkd(mkd) => Some(mkd),
        }
    }

    /// Asks about the peer of `link`. A [`Notice::Answer`] follows, unless the server is silent.
    pub(super) fn ask(
        &mut self,
        env: &mut Env,
        egress: &mut Egress,
        link: LinkInstance,
        query: Query,
    ) {
        match self {
            Self::Ma(ma) => ma.ask(link, query),
            Self::Mkd(mkd) => mkd.ask(env, egress, link, query),
        }
    }

    /// Drops what `link` has asked, and the answers that it has not collected.
    pub(super) fn cancel(&mut self, link: LinkInstance) {
        let notices = match self {
            Self::Ma(ma) => {
                ma.cancel(link);
                &mut ma.notices
            }
            Self::Mkd(mkd) => {
                mkd.cancel(link);
                &mut mkd.notices
            }
        };
        notices.retain(|notice| !matches!(notice, Notice::Answer(to, _) if *to == link));
    }

    /// Finds out soon whether the MKD can be reached, as that may have changed.
    pub(super) fn check_connection(&mut self, env: &mut Env) {
        if let Self::Ma(ma) = self {
            ma.check_connection(env);
        }
    }

    /// Has the MKD say soon who is revoked.
    pub(super) fn ask_for_revocations(&mut self, now: Instant) {
        if let Self::Ma(ma) = self {
            ma.ask_for_revocations(now);
        }
    }

    /// Notes the peer through which our newest hierarchy was made.
    pub(super) fn set_sponsor(&mut self, peer: MacAddress) {
        if let Self::Ma(ma) = self {
            ma.sponsor = Some(peer);
        }
    }

    /// Takes the MKD to be out of reach until it is heard again.
    pub(super) fn disconnect(&mut self, env: &mut Env) {
        if let Self::Ma(ma) = self {
            ma.set_connected(env, false);
        }
    }

    /// Says whether the message was taken.
    pub(super) fn handle_message(
        &mut self,
        env: &mut Env,
        egress: &mut Egress,
        store: &mut Store,
        source: MacAddress,
        bytes: &[u8],
    ) -> Result<bool, ParseError> {
        let (message, signed) = HolderMessage::parse(bytes)?;
        let taken = match self {
            Self::Ma(ma) => ma.handle_message(env, egress, store, source, message, signed),
            Self::Mkd(mkd) => mkd.handle_message(env, egress, source, message, signed),
        };
        Ok(taken.is_some())
    }

    /// Does what is due, and says when more will be.
    pub(super) fn advance(
        &mut self,
        env: &mut Env,
        egress: &mut Egress,
        store: &Store,
        has_links: bool,
    ) -> Instant {
        match self {
            Self::Ma(ma) => ma.advance(env, egress, store, has_links),
            Self::Mkd(mkd) => mkd.advance(env, egress),
        }
    }

    pub(super) fn poll(&mut self) -> Option<Notice> {
        match self {
            Self::Ma(ma) => ma.notices.pop_front(),
            Self::Mkd(mkd) => mkd.notices.pop_front(),
        }
    }

    pub(super) fn list(&self, env: &Env, out: &mut Vec<KeyInfo>) {
        match self {
            Self::Ma(ma) => ma.list(env.now(), out),
            Self::Mkd(mkd) => mkd.list(env.now(), out),
        }
    }
}

/// What a link is closed with when the MKD delivers no key.
const fn reason_of(refusal: Outcome) -> Reason {
    match refusal {
        Outcome::Revoked => Reason::REVOKED,
        Outcome::NoCredential => Reason::UNKNOWN_STATION,
        _ => Reason::UNKNOWN_KEY,
    }
}
