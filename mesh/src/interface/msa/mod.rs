//! Mesh security association (8.8, 11A.4): securing each link, and the key holders behind that.
//!
//! A station that holds its neighbour's key opens with the Abbreviated Handshake. Otherwise it
//! lists its keys in a plain Open, and a neighbour that knows one of them answers with the
//! Abbreviated Handshake. A station that hears the MKD tries its first link with that.
//!
//! A hierarchy is renewed between a half and five eighths of its lifetime, and the MKD pushes the
//! new key to the MAs that held the old one. A new group key goes to every peer first, spread over
//! up to 20 s, and is used when all have acknowledged it. The link of a revoked station is closed
//! three transport timeouts after the Delete.
//!
//! Neighbours in different domains link if either domain knows the other's station: when one way
//! round fails, they try the other. The supplicant keeps a hierarchy in that domain too, and
//! becomes an MA there if its own MKD goes out of reach. Two MKDs can link if one has a credential
//! for the other's domain.
//!
//! # Bounds
//!
//! - Handshakes with stations that are not peers: 32, and one with each peer. Beyond that, the Open
//!   is ignored.
//! - A station's own hierarchies: 8. Beyond that, a stale one or the oldest goes.
//! - Cached PMK-MAs: 510. Beyond that, the one that ends soonest goes.
//! - An MKD's confirmed hierarchies: 4,096. Beyond that, the one that ends soonest goes.
//! - An MKD's associations: 4,096. Beyond that, the handshake is not completed.
//! - Unconfirmed hierarchies: 1,024, and 8 for a station. Beyond that, the oldest goes.
//! - Half-open key holder handshakes; EAP conversations: 256 each. Beyond that, the oldest goes.
//! - Revoked stations: 1,024. Beyond that, the command is refused.
//! - An EAP conversation: 100 rounds of 2,200 bytes. Beyond that, it fails.

mod admission;
mod commands;
mod crypto;
pub mod derive;
mod eap;
mod group;
mod hierarchy;
mod holders;
mod link;
mod neighbours;
mod policy;
mod protocol;
mod retry;
mod siblings;
mod store;

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::ops::RangeInclusive;

use softmesh_mac::{Instant, Mac, MacAddress};

use group::GroupKeys;
use holders::{Answer, Holder, Notice};
use link::{Secured, Session};
use neighbours::Neighbours;
use siblings::Siblings;
use store::Store;

use crate::env::Env;
use crate::interface::egress::Egress;
use crate::interface::link_security::{LinkInstance, Request};
use crate::msa::{Credential, MsaConfig, MsaEvent};
use crate::wire::msa::Rsn;
use crate::wire::{LinkId, Reason};

/// All of MSA in one station.
///
/// What comes in changes the state and asks for a timeout at once; it is then that repeated
/// messages are sent and that the parts follow each other.
pub(crate) struct Msa {
    credential: Credential,
    /// The body of the RSN element of beacons.
    rsn: Vec<u8>,
    store: Store,
    holder: Holder,
    group: GroupKeys,
    neighbours: Neighbours,
    /// The peers that were cut off from the MKD with us, and until when it is waited for. Their data
    /// is refused until it has told us who is revoked.
    quarantine: (BTreeSet<MacAddress>, Instant),
    /// One for each link instance that has sent or taken an Open.
    sessions: BTreeMap<LinkInstance, Session>,
    awaits_distributor_until: Option<Instant>,
    /// The peer through which the MKD was last heard.
    upstream: Option<MacAddress>,
    /// What the user was last told of our EAP method.
    eap_failure: Option<String>,
    siblings: Siblings,
    requests: VecDeque<Request>,
    deadline: Instant,
}

impl Msa {
    pub(crate) fn new(env: &mut Env, mac: &mut Mac, config: &MsaConfig) -> Self {
        mac.require_protection();
        let mut store = Store::default();
        for &station in config.distributor.iter().flat_map(|it| &it.revoked) {
            store.revoke(env.now(), station);
        }
        Self {
            credential: config.credential.clone(),
            rsn: Rsn::new(Vec::new()).to_bytes(),
            store,
            holder: Holder::new(env, config.distributor.as_ref()),
            group: GroupKeys::new(env, mac, config.group_key_lifetime),
            neighbours: Neighbours::default(),
            quarantine: Default::default(),
            sessions: BTreeMap::new(),
            awaits_distributor_until: None,
            upstream: None,
            eap_failure: None,
            siblings: Siblings::default(),
            requests: VecDeque::new(),
            deadline: env.now(),
        }
    }

    fn links_with(peer: MacAddress) -> RangeInclusive<LinkInstance> {
        let link = |id| LinkInstance {
            peer,
            id: LinkId(id),
        };
        link(0)..=link(u16::MAX)
    }

    fn sessions_with(&self, peer: MacAddress) -> impl Iterator<Item = (&LinkInstance, &Session)> {
        self.sessions.range(Self::links_with(peer))
    }

    /// The link that carries data to `peer`.
    fn link_with(&self, peer: MacAddress) -> Option<&Secured> {
        self.sessions_with(peer).find_map(|(_, it)| it.in_use())
    }

    fn instance_in_use(&self, peer: MacAddress) -> Option<LinkInstance> {
        let found = self
            .sessions_with(peer)
            .find(|(_, it)| it.in_use().is_some());
        found.map(|(&link, _)| link)
    }

    fn links(&self) -> impl Iterator<Item = (MacAddress, &Secured)> {
        (self.sessions.iter()).filter_map(|(link, it)| Some((link.peer, it.in_use()?)))
    }

    fn close(&mut self, link: LinkInstance, reason: Reason) {
        if let Some(session) = self.sessions.get_mut(&link) {
            session.ending.get_or_insert(reason);
        }
        tracing::debug!(peer = %link.peer, %reason, "closing a link");
        let cause = None;
        self.requests.push_back(Request::Close {
            link,
            reason,
            cause,
        });
    }

    /// Does all that is due, and says when more will be.
    fn advance(&mut self, env: &mut Env, egress: &mut Egress) -> Instant {
        let expiry = self.store.expire(env.now());
        self.follow_siblings(env, egress);
        let has_links = self.links().next().is_some() || self.siblings.have_links;
        let mut holder = self.holder.advance(env, egress, &self.store, has_links);
        while let Some(notice) = self.holder.poll() {
            self.tell_siblings(env, &notice);
            self.follow_notice(env, egress, notice);
            holder = self.holder.advance(env, egress, &self.store, has_links);
        }
        let oldest = self.links().map(|(_, link)| link.generation).min();
        let peers = self.links().count() as u32;
        let mut deadline =
            expiry
                .min(holder)
                .min(self.group.advance(env, egress.mac_mut(), peers, oldest));
        let mut failed = Vec::new();
        for (&link, session) in &mut self.sessions {
            match session.advance(env, egress, &self.group) {
                Ok(next) => deadline = deadline.min(next),
                Err(reason) => failed.push((link, reason)),
            }
        }
        for (link, reason) in failed {
            self.close(link, reason);
        }
        deadline
    }

    fn follow_notice(&mut self, env: &mut Env, egress: &mut Egress, notice: Notice) {
        match notice {
            Notice::Answer(link, answer) => {
                if let Answer::Key(..) = answer {
                    self.store.reinstate(link.peer);
                }
                let session = self.sessions.get_mut(&link);
                if let Some(Err(reason)) =
                    session.map(|it| it.handle_answer(env, egress, &mut self.holder, answer))
                {
                    self.close(link, reason);
                }
            }
            Notice::Deleted(station, hierarchy) => {
                self.store.delete(station, &hierarchy);
                let is_void = |link: &Secured| link.pmk.hierarchy == hierarchy;
                self.end_links(station, is_void, env.now(), Reason::KEY_EXPIRED);
            }
            Notice::Revoked(station) => {
                if self.store.revoke(env.now(), station) {
                    env.report(MsaEvent::Revoked { station }.into());
                    // A peer would be sent the new key. Its link does this when it ends.
                    if self.link_with(station).is_none() {
                        self.group.discard(env.now());
                    }
                }
                // The order may have to cross this very link, to reach the stations behind it.
                let end = env.now() + retry::transport_timeout(env, egress) * 3;
                self.end_links(station, |_| true, end, Reason::REVOKED);
            }
        }
    }

    /// Ends every handshake with `peer` now, and at `end` its link if that is void.
    fn end_links(
        &mut self,
        peer: MacAddress,
        is_void: impl Fn(&Secured) -> bool,
        end: Instant,
        reason: Reason,
    ) {
        let mut attempts = Vec::new();
        for (&link, session) in self.sessions.range_mut(Self::links_with(peer)) {
            match session.secured_mut() {
                Some(secured) if is_void(secured) => _ = secured.ends.get_or_insert((end, reason)),
                Some(_) => {}
                None => attempts.push(link),
            }
        }
        (attempts.into_iter()).for_each(|link| self.close(link, reason));
    }
}
