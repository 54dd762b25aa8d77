//! Telling other stations where hosts are: PXU, repeated until PXUC (11A.6.5).
//!
//! A gate that gains or loses a host tells the four nearest gates and the host's last proxy. A
//! station that has sought the host, or has sent to its old proxy, is told too. A PXU is sent up to
//! six times, until its PXUC comes.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use rand::Rng;
use softmesh_mac::wire::ParseError;
use softmesh_mac::{Instant, MacAddress};

use super::Interworking;
use super::proxies::{HostChange, LIFETIME, MAX_HOSTS};
use crate::env::Env;
use crate::interface::MultihopMessage;
use crate::wire::{MultihopKind, ProxyConfirmation, ProxyUpdate};

/// The most stations that are being told at once.
const MAX_RECIPIENTS: usize = 128;
/// The most hosts that they have yet to be told of, in all.
const MAX_PENDING: usize = 4 * MAX_HOSTS;
/// The transmissions of one update: MAX_PU.
const MAX_ATTEMPTS: u8 = 6;
/// So many of the nearest gates hear of our hosts unasked. Others ask when they need to know.
const NEAREST_GATES: usize = 4;

/// What one station has yet to confirm.
#[derive(Debug)]
struct Recipient {
    /// The update on its way, and how often it was sent.
    sent: Option<(ProxyUpdate, u8)>,
    pending: BTreeSet<MacAddress>,
    due: Instant,
}

/// The updates that this station originates.
#[derive(Debug)]
pub(in crate::routing) struct ProxyUpdater {
    id: u8,
    recipients: BTreeMap<MacAddress, Recipient>,
    pending: usize,
    /// When to tell the gates of all our hosts again, before they forget them.
    refresh_at: Instant,
    /// What is yet to be routed. It is emptied before the station's entry point returns.
    outbox: VecDeque<MultihopMessage>,
    deadline: Instant,
}

impl ProxyUpdater {
    pub(in crate::routing) fn new(env: &mut Env) -> Self {
        Self {
            id: env.rng.random(),
            recipients: BTreeMap::new(),
            pending: 0,
            refresh_at: Instant::MAX,
            outbox: VecDeque::new(),
            deadline: Instant::MAX,
        }
    }

    pub(in crate::routing) const fn deadline(&self) -> Instant {
        self.deadline
    }

    pub(in crate::routing) fn has_messages(&self) -> bool {
        !self.outbox.is_empty()
    }

    pub(in crate::routing) fn poll_message(&mut self) -> Option<MultihopMessage> {
        self.outbox.pop_front()
    }

    /// Has `station` told what we know of `host`.
    pub(in crate::routing) fn tell(
        &mut self,
        env: &mut Env,
        tables: &Interworking,
        station: MacAddress,
        host: MacAddress,
    ) {
        if station == env.address() {
            return;
        }
        let is_full =
            self.recipients.len() >= MAX_RECIPIENTS && !self.recipients.contains_key(&station);
        if is_full || self.pending >= MAX_PENDING {
            env.counters.dropped_table_full += 1;
            return;
        }
        let recipient = self.recipients.entry(station).or_insert(Recipient {
            sent: None,
            pending: BTreeSet::new(),
            due: env.now(),
        });
        let information = tables.proxies.describe(env.now(), env.address(), host);
        let is_on_its_way = recipient
            .sent
            .iter()
            .flat_map(|(it, _)| &it.entries)
            .any(|sent| {
                (sent.host, sent.delete, sent.proxy)
                    == (host, information.delete, information.proxy)
            });
        if !is_on_its_way {
            self.pending += usize::from(recipient.pending.insert(host));
            self.deadline = self.deadline.min(recipient.due);
        }
    }

    /// A host has come to this station from `previous` or from nowhere, or has left it.
    pub(in crate::routing) fn handle_own_host(
        &mut self,
        env: &mut Env,
        tables: &Interworking,
        host: MacAddress,
        previous: Option<MacAddress>,
    ) {
        for station in nearest_gates(env, tables).into_iter().chain(previous) {
            self.tell(env, tables, station, host);
        }
        self.refresh_at = self.refresh_at.min(env.now() + LIFETIME / 2);
        self.deadline = self.deadline.min(self.refresh_at);
    }

    pub(in crate::routing) fn handle_gate(
        &mut self,
        env: &mut Env,
        tables: &Interworking,
        gate: MacAddress,
    ) {
        if env.now() < tables.proxies.has_own_until() && nearest_gates(env, tables).contains(&gate)
        {
            self.tell_own_hosts(env, tables, gate);
        }
    }

    fn tell_own_hosts(&mut self, env: &mut Env, tables: &Interworking, station: MacAddress) {
        let own = tables
            .proxies
            .iter(env.now())
            .filter(|it| it.proxy == env.address());
        for information in own.collect::<Vec<_>>() {
            self.tell(env, tables, station, information.host);
        }
    }

    /// Takes in the content of a Proxy Update frame.
    pub(in crate::routing) fn handle_pxu(
        &mut self,
        env: &mut Env,
        tables: &mut Interworking,
        source: MacAddress,
        content: &[u8],
    ) -> Result<Vec<HostChange>, ParseError> {
        let recipient = env.address();
        let (mut confirmations, mut changes) = (Vec::new(), Vec::new());
        for ProxyUpdate {
            id,
            originator,
            entries,
        } in ProxyUpdate::parse_all(content)?
        {
            for information in &entries {
                changes.extend(tables.proxies.update(env, originator, information));
            }
            confirmations.extend(ProxyConfirmation { id, recipient }.to_bytes());
        }
        if !confirmations.is_empty() {
            self.outbox.push_back(MultihopMessage {
                via: None,
                destination: source,
                kind: MultihopKind::PROXY_CONFIRMATION,
                content: confirmations,
            });
        }
        Ok(changes)
    }

    /// Takes in the content of a Proxy Update Confirmation frame.
    pub(in crate::routing) fn handle_pxuc(
        &mut self,
        env: &Env,
        content: &[u8],
    ) -> Result<(), ParseError> {
        for ProxyConfirmation { id, recipient } in ProxyConfirmation::parse_all(content)? {
            if let Some(recipient) = self.recipients.get_mut(&recipient)
                && recipient
                    .sent
                    .take_if(|(update, _)| update.id == id)
                    .is_some()
            {
                // Frames that keep coming for a host that has left get an answer only now and then.
                let is_backed_up = recipient.pending.len() > 1;
                recipient.due =
                    env.now() + env.timeouts().element_interval * if is_backed_up { 1 } else { 10 };
                self.deadline = self.deadline.min(recipient.due);
            }
        }
        Ok(())
    }

    pub(in crate::routing) fn handle_timeout(&mut self, env: &mut Env, tables: &Interworking) {
        if self.refresh_at <= env.now() {
            self.refresh_at = env.now() + LIFETIME / 2;
            for gate in nearest_gates(env, tables) {
                self.tell_own_hosts(env, tables, gate);
            }
        }
        self.recipients.retain(|&destination, it| {
            if env.now() < it.due {
                return true;
            }
            let Some(content) = it.next_pxu(env, tables, &mut self.id) else {
                return false;
            };
            let kind = MultihopKind::PROXY_UPDATE;
            self.outbox.push_back(MultihopMessage {
                via: None,
                destination,
                kind,
                content,
            });
            true
        });
        self.pending = self.recipients.values().map(|it| it.pending.len()).sum();
        self.deadline = self
            .recipients
            .values()
            .map(|it| it.due)
            .fold(self.refresh_at, Instant::min);
    }
}

impl Recipient {
    /// The update again, or the next one. `None` when all is confirmed, or has been given up.
    fn next_pxu(&mut self, env: &mut Env, tables: &Interworking, id: &mut u8) -> Option<Vec<u8>> {
        let own = env.address();
        let (update, attempts) = self.sent.get_or_insert_with(|| {
            *id = id.wrapping_add(1);
            let hosts =
                std::iter::from_fn(|| self.pending.pop_first()).take(ProxyUpdate::MAX_ENTRIES);
            let entries = hosts
                .map(|host| tables.proxies.describe(env.now(), own, host))
                .collect();
            (
                ProxyUpdate {
                    id: *id,
                    originator: own,
                    entries,
                },
                0,
            )
        });
        if update.entries.is_empty() {
            return None;
        }
        if *attempts == MAX_ATTEMPTS {
            env.counters.proxy_updates_unconfirmed += 1;
            return None;
        }
        env.counters.proxy_updates_sent += 1;
        self.due = env.now() + env.timeouts().reply_timeout(*attempts, None) * 2;
        *attempts += 1;
        Some(update.to_bytes())
    }
}

fn nearest_gates(env: &Env, tables: &Interworking) -> Vec<MacAddress> {
    let mut gates: Vec<_> = tables
        .gates
        .iter(env.now())
        .map(|it| (it.hops, it.address))
        .collect();
    gates.sort_unstable();
    gates
        .into_iter()
        .take(NEAREST_GATES)
        .map(|(_, gate)| gate)
        .collect()
}
