//! Mesh security association (8.8, 11A.4).
//!
//! A station proves itself once to a key distributor (MKD), through a neighbour. Both then hold a
//! hierarchy of keys, from which each of the station's links gets its own.

mod admission;
mod commands;
mod config;
mod crypto;
#[doc(hidden)]
pub mod derive;
mod group;
mod hierarchy;
mod holders;
mod link;
mod neighbours;
mod policy;
mod protocol;
mod report;
mod retry;
mod store;

use std::collections::{BTreeMap, VecDeque};
use std::ops::RangeInclusive;

use softmesh_mac::{Instant, MacAddress};

pub use config::{
    Credential, Distributor, EapAnswer, EapMethod, EapRequest, EapSession, MsaConfig, Psk,
};
use group::GroupKeys;
use holders::{Answer, Holder, Notice};
use link::{Secured, Session};
use neighbours::Neighbours;
pub use report::{DistributorInfo, KeyInfo, KeyKind, MsaEvent};
use store::Store;

use crate::context::Context;
use crate::security::{Link, Request};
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
    /// One for each link instance that has sent or taken an Open.
    sessions: BTreeMap<Link, Session>,
    /// The peer through which the MKD was last heard.
    upstream: Option<MacAddress>,
    /// What the user was last told of our EAP method.
    eap_failure: Option<String>,
    requests: VecDeque<Request>,
    wake: Instant,
}

impl Msa {
    pub(crate) fn new(cx: &mut Context, config: &MsaConfig) -> Self {
        cx.mac.require_protection();
        let mut store = Store::default();
        for &station in config.distributor.iter().flat_map(|it| &it.revoked) {
            store.revoke(cx.now, station);
        }
        Self {
            credential: config.credential.clone(),
            rsn: Rsn::new(Vec::new()).to_bytes(),
            store,
            holder: Holder::new(cx, config.distributor.as_ref()),
            group: GroupKeys::new(cx, config.group_key_lifetime),
            neighbours: Neighbours::default(),
            sessions: BTreeMap::new(),
            upstream: None,
            eap_failure: None,
            requests: VecDeque::new(),
            wake: cx.now,
        }
    }

    fn links_with(peer: MacAddress) -> RangeInclusive<Link> {
        let link = |id| Link {
            peer,
            id: LinkId(id),
        };
        link(0)..=link(u16::MAX)
    }

    fn sessions_with(&self, peer: MacAddress) -> impl Iterator<Item = (&Link, &Session)> {
        self.sessions.range(Self::links_with(peer))
    }

    /// The link that carries data to `peer`.
    fn link_with(&self, peer: MacAddress) -> Option<&Secured> {
        self.sessions_with(peer).find_map(|(_, it)| it.in_use())
    }

    fn instance_in_use(&self, peer: MacAddress) -> Option<Link> {
        let found = self
            .sessions_with(peer)
            .find(|(_, it)| it.in_use().is_some());
        found.map(|(&link, _)| link)
    }

    fn links(&self) -> impl Iterator<Item = (MacAddress, &Secured)> {
        (self.sessions.iter()).filter_map(|(link, it)| Some((link.peer, it.in_use()?)))
    }

    fn close(&mut self, link: Link, reason: Reason) {
        if let Some(session) = self.sessions.get_mut(&link) {
            session.ending.get_or_insert(reason);
        }
        let cause = None;
        self.requests.push_back(Request::Close {
            link,
            reason,
            cause,
        });
    }

    /// Does all that is due, and says when more will be.
    fn advance(&mut self, cx: &mut Context) -> Instant {
        let expiry = self.store.expire(cx.now);
        let has_links = self.links().next().is_some();
        let mut holder = self.holder.advance(cx, &self.store, has_links);
        while let Some(notice) = self.holder.poll() {
            self.follow_notice(cx, notice);
            holder = self.holder.advance(cx, &self.store, has_links);
        }
        let oldest = self.links().map(|(_, link)| link.generation).min();
        let peers = self.links().count() as u32;
        let mut wake = expiry
            .min(holder)
            .min(self.group.advance(cx, peers, oldest));
        let mut failed = Vec::new();
        for (&link, session) in &mut self.sessions {
            match session.advance(cx, &self.group) {
                Ok(next) => wake = wake.min(next),
                Err(reason) => failed.push((link, reason)),
            }
        }
        for (link, reason) in failed {
            self.close(link, reason);
        }
        wake
    }

    fn follow_notice(&mut self, cx: &mut Context, notice: Notice) {
        match notice {
            Notice::Answer(link, answer) => {
                if let Answer::Key(..) = answer {
                    self.store.reinstate(link.peer);
                }
                let session = self.sessions.get_mut(&link);
                if let Some(Err(reason)) =
                    session.map(|it| it.handle_answer(cx, &mut self.holder, answer))
                {
                    self.close(link, reason);
                }
            }
            Notice::Deleted(station, hierarchy) => {
                self.store.delete(station, &hierarchy);
                let is_void = |link: &Secured| link.pmk.hierarchy == hierarchy;
                self.end_links(station, is_void, cx.now, Reason::KEY_EXPIRED);
            }
            Notice::Revoked(station) => {
                if self.store.revoke(cx.now, station) {
                    cx.report(MsaEvent::Revoked { station }.into());
                    // A peer would be sent the new key. Its link does this when it ends.
                    if self.link_with(station).is_none() {
                        self.group.discard(cx.now);
                    }
                }
                // The order may have to cross this very link, to reach the stations behind it.
                let end = cx.now + retry::transport_timeout(cx) * 3;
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
