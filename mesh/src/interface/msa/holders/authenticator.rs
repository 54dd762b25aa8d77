//! The MA: it keeps up an association with one MKD, and runs transactions over it.

use std::collections::VecDeque;

use softmesh_mac::{Instant, MacAddress};

use super::channel::Channel;
use super::joining::{Joining, Progress};
use super::transaction::{Purpose, Transaction};
use super::{Answer, Notice, Query};
use crate::StationConfig;
use crate::env::Env;
use crate::interface::egress::Egress;
use crate::interface::link_security::LinkInstance;
use crate::interface::msa::derive::Name;
use crate::interface::msa::hierarchy::Domain;
use crate::interface::msa::retry::{self, Due, Retry};
use crate::interface::msa::store::Store;
use crate::msa::{KeyInfo, MsaEvent};
use crate::wire::Reason;
use crate::wire::msa::{Control, HolderMessage, Outcome, Signed};

/// Pushed keys are not fetched while there are this many transactions. A link has one at most.
const MAX_TRANSACTIONS: usize = StationConfig::PEER_LIMIT;

#[derive(Debug, Default)]
pub(in crate::interface::msa) struct Ma {
    pub(super) home: Option<Domain>,
    pub(super) is_connected: bool,
    pub(super) knows_revocations: bool,
    channel: Option<Channel>,
    joining: Option<Joining>,
    transactions: Vec<Transaction>,
    /// When to call on the MKD next, and how soon that may be brought forward.
    next_call: Instant,
    earliest_call: Instant,
    failures: u32,
    /// The newest hierarchy for which a handshake was tried.
    tried: Name,
    /// The peer through which that hierarchy was made, and which therefore has a path to the MKD.
    pub(super) sponsor: Option<MacAddress>,
    was_forgotten: bool,
    pub(super) epoch: bool,
    pub(super) notices: VecDeque<Notice>,
}

impl Ma {
    pub(super) fn hierarchy(&self) -> Option<&Name> {
        self.channel.as_ref().map(|it| &it.hierarchy)
    }

    /// Whether only message 4 of its first association is missing. Neighbours may begin their links
    /// meanwhile, and what those ask of the MKD waits.
    pub(super) fn is_about_to_connect(&self) -> bool {
        self.channel.is_none() && self.joining.as_ref().is_some_and(Joining::is_answered)
    }

    pub(super) fn ask(&mut self, link: LinkInstance, query: Query) {
        self.add(Purpose::Link(link), link.peer, query);
    }

    pub(super) fn cancel(&mut self, link: LinkInstance) {
        self.transactions
            .retain(|it| it.purpose != Purpose::Link(link));
    }

    pub(super) fn check_connection(&mut self, env: &mut Env) {
        let soon =
            self.earliest_call.max(env.now()) + env.random_below(env.timeouts().key_transport);
        self.next_call = self.next_call.min(soon);
    }

    /// Calls on the MKD now. It answers once we have acknowledged every revocation.
    pub(super) fn ask_for_revocations(&mut self, now: Instant) {
        self.next_call = self.next_call.min(now);
    }

    pub(super) fn list(&self, now: Instant, out: &mut Vec<KeyInfo>) {
        out.extend(self.channel.as_ref().map(|it| it.info(now, it.mkd)));
    }

    pub(super) fn advance(
        &mut self,
        env: &mut Env,
        egress: &mut Egress,
        store: &Store,
        has_links: bool,
    ) -> Instant {
        self.channel.take_if(|it| it.expires <= env.now());
        if !has_links {
            self.joining = None;
        }
        if !has_links || self.channel.is_none() {
            self.set_connected(env, false);
        }
        if self
            .joining
            .as_mut()
            .is_some_and(|it| !it.advance(env, egress))
        {
            self.joining = None;
            self.note_failure(env);
        }
        self.run_transactions(env, egress, has_links);
        if has_links {
            self.call(env, egress, store);
            self.run_transactions(env, egress, has_links);
        }
        let running = self
            .transactions
            .iter()
            .filter(|_| !self.is_about_to_connect());
        let transactions = running.map(|it| it.retry.deadline);
        transactions
            .chain(self.joining.as_ref().map(|it| it.retry.deadline))
            .chain(self.channel.as_ref().map(|it| it.expires))
            .chain(Some(self.next_call).filter(|&it| it > env.now()))
            .fold(Instant::MAX, Instant::min)
    }

    /// Joins with a new hierarchy at once, and otherwise calls on the MKD when that is due. While
    /// none answers, the domains in which we have a hierarchy take turns.
    fn call(&mut self, env: &mut Env, egress: &mut Egress, store: &Store) {
        let home = self.home.as_ref().filter(|_| self.is_connected);
        let candidates: Vec<_> = (store.live().map(|own| &own.hierarchy))
            .filter(|it| home.is_none_or(|home| home.id == it.domain.id))
            .filter(|it| {
                store
                    .current(it.domain.id)
                    .is_some_and(|own| own.hierarchy.name == it.name)
            })
            .collect();
        let Some(newest) = candidates.first() else {
            return;
        };
        if std::mem::replace(&mut self.tried, newest.name) != newest.name {
            (self.joining, self.failures) = (None, 0);
            self.transactions.retain(|it| it.purpose != Purpose::Probe);
            // Without ACKs, the call would collide with the end of the 4-way handshake.
            let hops = if env.config().mac.acknowledges() {
                0
            } else {
                2
            };
            self.next_call = env.now() + env.timeouts().hop * hops;
        }
        let is_probing = self
            .transactions
            .iter()
            .any(|it| it.purpose == Purpose::Probe);
        if env.now() < self.next_call || is_probing || self.joining.is_some() {
            return;
        }
        let interval = env.timeouts().key_holder_probe;
        self.next_call = env.now() + interval + env.random_below(interval / 4);
        self.earliest_call = env.now() + env.timeouts().key_transport * 4;
        let hierarchy = candidates[self.failures as usize % candidates.len()];
        if self.hierarchy() == Some(&hierarchy.name) {
            self.add(
                Purpose::Probe,
                hierarchy.station,
                Query::Key(hierarchy.name),
            );
        } else {
            self.joining
                .insert(Joining::new(env, hierarchy, self.sponsor.take()))
                .advance(env, egress);
        }
    }

    fn add(&mut self, purpose: Purpose, station: MacAddress, query: Query) {
        (self.transactions).retain(|it| (it.purpose, it.station) != (purpose, station));
        self.transactions.push(Transaction {
            purpose,
            station,
            query,
            counters: Vec::new(),
            retry: Retry::default(),
        });
    }

    fn run_transactions(&mut self, env: &mut Env, egress: &mut Egress, has_links: bool) {
        if self.is_about_to_connect() {
            return;
        }
        for mut transaction in std::mem::take(&mut self.transactions) {
            let due = transaction.retry.poll_transport(env, egress);
            match (self.channel.as_mut().filter(|_| has_links), due) {
                (Some(_), Due::Nothing) => {}
                (Some(channel), Due::Send) => transaction.send(env, egress, channel),
                // It may be the server that is slow. The link's own deadline ends this.
                (Some(_), Due::GiveUp) if matches!(transaction.query, Query::Eap(_)) => {
                    transaction.restart();
                    self.check_connection(env);
                }
                _ => {
                    self.set_connected(env, false);
                    match transaction.purpose {
                        Purpose::Link(link) => {
                            let answer = Answer::Refused(Reason::AUTHENTICATION_IMPOSSIBLE);
                            self.notices.push_back(Notice::Answer(link, answer));
                            self.check_connection(env);
                        }
                        Purpose::Push => self.check_connection(env),
                        Purpose::Probe => self.note_failure(env),
                    }
                    continue;
                }
            }
            self.transactions.push(transaction);
        }
    }

    fn note_failure(&mut self, env: &mut Env) {
        if let Some(channel) = self.channel.as_ref().filter(|_| self.failures == 1) {
            let (distributor, expires_in) = (channel.mkd, channel.expires - env.now());
            env.report(
                MsaEvent::Unreachable {
                    distributor,
                    expires_in,
                }
                .into(),
            );
        }
        self.next_call = self
            .next_call
            .min(env.now() + retry::backoff(env, self.failures));
        self.failures = self.failures.saturating_add(1);
    }

    pub(super) fn set_connected(&mut self, env: &mut Env, is_connected: bool) {
        self.knows_revocations &= is_connected;
        if is_connected {
            self.failures = 0;
        }
        if std::mem::replace(&mut self.is_connected, is_connected) != is_connected
            && let Some(Domain {
                mkd: distributor, ..
            }) = self.home
        {
            env.report(match is_connected {
                true => MsaEvent::Connected { distributor }.into(),
                false => MsaEvent::Disconnected { distributor }.into(),
            });
        }
    }

    /// `None` if the message is refused.
    pub(super) fn handle_message(
        &mut self,
        env: &mut Env,
        egress: &mut Egress,
        store: &mut Store,
        source: MacAddress,
        message: HolderMessage,
        signed: Option<Signed<'_>>,
    ) -> Option<()> {
        match message {
            HolderMessage::Unknown(label) => self.handle_unknown(env, store, source, &label)?,
            HolderMessage::Handshake(theirs) => {
                let joining = self.joining.as_mut();
                let joining = joining.filter(|it| it.hierarchy.domain.mkd == source)?;
                match joining.handle(env, egress, theirs, &signed?)? {
                    Progress::GoesOn => {
                        _ = self.home.get_or_insert(joining.hierarchy.domain.clone())
                    }
                    Progress::Failed => {
                        self.joining = None;
                        self.note_failure(env);
                    }
                    Progress::Done(channel) => self.associate(env, store, channel)?,
                }
            }
            _ => {
                let (channel, signed) = (self.channel.as_ref()?, signed?);
                (channel.mkd == source && channel.verifies(&signed)).then_some(())?;
                self.handle_transport(env, egress, store, message)?;
                self.set_connected(env, true);
            }
        }
        Some(())
    }

    fn associate(&mut self, env: &mut Env, store: &mut Store, channel: Channel) -> Option<()> {
        let hierarchy = self.joining.take()?.hierarchy;
        store.mark_stale_before(&hierarchy);
        // The MKD in person makes a station start afresh only if it has lost the old keys.
        let before = self.channel.replace(channel);
        let is_early = before.is_some_and(|it| {
            store
                .named(&it.hierarchy)
                .is_some_and(|own| env.now() < own.ages)
        });
        if std::mem::take(&mut self.was_forgotten) || is_early {
            self.epoch = !self.epoch;
        }
        (self.home, self.knows_revocations) = (Some(hierarchy.domain), false);
        self.set_connected(env, true);
        for transaction in &mut self.transactions {
            transaction.restart();
        }
        Some(())
    }

    /// Nothing proves that the MKD said this, so it costs no key and no link: it only makes us
    /// join or authenticate again.
    fn handle_unknown(
        &mut self,
        env: &Env,
        store: &mut Store,
        source: MacAddress,
        label: &Name,
    ) -> Option<()> {
        if self.joining.is_some() {
            let Joining { hierarchy, .. } = (self.joining)
                .take_if(|it| it.hierarchy.domain.mkd == source && it.label() == *label)?;
            if hierarchy.name == *label {
                store.mark_stale(label);
            }
        } else {
            (self.channel).take_if(|it| it.mkd == source && it.label() == *label)?;
            self.transactions.retain(|it| it.purpose != Purpose::Probe);
            self.was_forgotten = true;
        }
        self.next_call = env.now() + env.timeouts().hop;
        Some(())
    }

    fn handle_transport(
        &mut self,
        env: &mut Env,
        egress: &mut Egress,
        store: &mut Store,
        message: HolderMessage,
    ) -> Option<()> {
        let channel = self.channel.as_mut()?;
        let (transaction, answer) = match message {
            HolderMessage::Notification(control) => {
                channel.orders.admit(control.counter)?;
                if self.transactions.len() < MAX_TRANSACTIONS {
                    self.add(
                        Purpose::Push,
                        control.station,
                        Query::Key(control.hierarchy),
                    );
                }
                return Some(());
            }
            HolderMessage::Delete(control) => {
                return self.delete(env, egress, control, &[control.station]);
            }
            HolderMessage::Revocations(counter, stations) => {
                let control = Control {
                    counter,
                    station: *stations.first()?,
                    hierarchy: Name::default(),
                    nonce: [0; 32],
                };
                return self.delete(env, egress, control, &stations);
            }
            HolderMessage::Response(outcome, control, wrapped) => {
                let answer = match outcome {
                    Outcome::Deleted => return None,
                    Outcome::Delivered => Answer::Key(
                        channel.unwrap(env.now(), &control, &wrapped)?,
                        control.nonce,
                    ),
                    refusal => Answer::Refused(super::reason_of(refusal)),
                };
                let fits = |query: &Query| match query {
                    Query::Key(name) => *name == control.hierarchy,
                    Query::NewKey(_) => true,
                    Query::Eap(_) => false,
                };
                (
                    self.take_transaction(control.station, control.counter, fits)?,
                    answer,
                )
            }
            HolderMessage::Eap {
                kind,
                counter,
                station,
                packet,
            } => {
                let answer = Answer::of_server(kind, packet)?;
                let fits = |query: &Query| matches!(query, Query::Eap(_));
                (self.take_transaction(station, counter, fits)?, answer)
            }
            _ => return None,
        };
        match (transaction.purpose, answer) {
            (Purpose::Link(link), answer) => self.notices.push_back(Notice::Answer(link, answer)),
            (Purpose::Push, Answer::Key(key, _)) => store.cache(key),
            (Purpose::Probe, _) => self.knows_revocations = true,
            _ => {}
        }
        Some(())
    }

    /// Obeys an order that is about `stations`, and acknowledges it.
    fn delete(
        &mut self,
        env: &mut Env,
        egress: &mut Egress,
        order: Control,
        stations: &[MacAddress],
    ) -> Option<()> {
        let channel = self.channel.as_mut()?;
        channel.orders.admit(order.counter)?;
        let control = Control {
            nonce: Control::TAKES_LISTS,
            ..order
        };
        channel.send(
            env,
            egress,
            &HolderMessage::Response(Outcome::Deleted, control, Vec::new()),
        );
        // A key that is on its way must not outlive the order.
        let concerned = self
            .transactions
            .iter_mut()
            .filter(|it| stations.contains(&it.station));
        concerned.for_each(Transaction::restart);
        self.notices.extend(stations.iter().map(|&station| {
            match order.hierarchy == Name::default() {
                true => Notice::Revoked(station),
                false => Notice::Deleted(station, order.hierarchy),
            }
        }));
        Some(())
    }

    fn take_transaction(
        &mut self,
        station: MacAddress,
        counter: u32,
        fits: impl Fn(&Query) -> bool,
    ) -> Option<Transaction> {
        let is_answered = |it: &Transaction| {
            it.station == station && fits(&it.query) && it.counters.contains(&counter)
        };
        let index = self.transactions.iter().position(is_answered)?;
        Some(self.transactions.remove(index))
    }
}
