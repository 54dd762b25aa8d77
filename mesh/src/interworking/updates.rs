//! Telling other stations where hosts are: PXU, repeated until PXUC (11A.6.5).

use std::collections::{BTreeMap, BTreeSet};

use rand::Rng;
use softmesh_mac::wire::ParseError;
use softmesh_mac::{Instant, MacAddress};

use super::proxies::{self, LIFETIME, MAX_HOSTS};
use crate::context::Context;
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
pub(crate) struct Updates {
    id: u8,
    recipients: BTreeMap<MacAddress, Recipient>,
    pending: usize,
    /// When to tell the gates of all our hosts again, before they forget them.
    refresh_at: Instant,
    pub(crate) wake: Instant,
}

impl Updates {
    pub(crate) fn new(cx: &mut Context) -> Self {
        Self {
            id: cx.rng.random(),
            recipients: BTreeMap::new(),
            pending: 0,
            refresh_at: Instant::MAX,
            wake: Instant::MAX,
        }
    }

    /// Has `station` told what we know of `host`.
    pub(crate) fn tell(&mut self, cx: &mut Context, station: MacAddress, host: MacAddress) {
        if station == cx.config.address {
            return;
        }
        let is_full =
            self.recipients.len() >= MAX_RECIPIENTS && !self.recipients.contains_key(&station);
        if is_full || self.pending >= MAX_PENDING {
            cx.counters.dropped_table_full += 1;
            return;
        }
        let recipient = self.recipients.entry(station).or_insert(Recipient {
            sent: None,
            pending: BTreeSet::new(),
            due: cx.now,
        });
        let information = cx.proxies.describe(cx.now, cx.config.address, host);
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
            self.wake = self.wake.min(recipient.due);
        }
    }

    /// A host has come to this station from `previous` or from nowhere, or has left it.
    pub(crate) fn handle_own_host(
        &mut self,
        cx: &mut Context,
        host: MacAddress,
        previous: Option<MacAddress>,
    ) {
        for station in nearest_gates(cx).into_iter().chain(previous) {
            self.tell(cx, station, host);
        }
        self.refresh_at = self.refresh_at.min(cx.now + LIFETIME / 2);
        self.wake = self.wake.min(self.refresh_at);
    }

    pub(crate) fn handle_gate(&mut self, cx: &mut Context, gate: MacAddress) {
        if cx.now < cx.proxies.has_own_until && nearest_gates(cx).contains(&gate) {
            self.tell_own_hosts(cx, gate);
        }
    }

    fn tell_own_hosts(&mut self, cx: &mut Context, station: MacAddress) {
        let own = cx
            .proxies
            .iter(cx.now)
            .filter(|it| it.proxy == cx.config.address);
        for information in own.collect::<Vec<_>>() {
            self.tell(cx, station, information.host);
        }
    }

    /// Takes in the content of a Proxy Update frame.
    pub(crate) fn handle_update(
        cx: &mut Context,
        source: MacAddress,
        content: &[u8],
    ) -> Result<(), ParseError> {
        let recipient = cx.config.address;
        let mut confirmations = Vec::new();
        for ProxyUpdate {
            id,
            originator,
            entries,
        } in ProxyUpdate::parse_all(content)?
        {
            for information in &entries {
                proxies::update(cx, originator, information);
            }
            confirmations.extend(ProxyConfirmation { id, recipient }.to_bytes());
        }
        if !confirmations.is_empty() {
            cx.send_multihop(source, MultihopKind::PROXY_CONFIRMATION, confirmations);
        }
        Ok(())
    }

    /// Takes in the content of a Proxy Update Confirmation frame.
    pub(crate) fn handle_confirmation(
        &mut self,
        cx: &Context,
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
                    cx.now + cx.timeouts.element_interval * if is_backed_up { 1 } else { 10 };
                self.wake = self.wake.min(recipient.due);
            }
        }
        Ok(())
    }

    pub(crate) fn handle_timeout(&mut self, cx: &mut Context) {
        if self.refresh_at <= cx.now {
            self.refresh_at = cx.now + LIFETIME / 2;
            for gate in nearest_gates(cx) {
                self.tell_own_hosts(cx, gate);
            }
        }
        let id = &mut self.id;
        self.recipients
            .retain(|&station, it| cx.now < it.due || it.send(cx, station, id));
        self.pending = self.recipients.values().map(|it| it.pending.len()).sum();
        self.wake = self
            .recipients
            .values()
            .map(|it| it.due)
            .fold(self.refresh_at, Instant::min);
    }
}

impl Recipient {
    /// Repeats the update or sends the next. Returns `false` when it is done or has given up.
    fn send(&mut self, cx: &mut Context, station: MacAddress, id: &mut u8) -> bool {
        let own = cx.config.address;
        let (update, attempts) = self.sent.get_or_insert_with(|| {
            *id = id.wrapping_add(1);
            let hosts =
                std::iter::from_fn(|| self.pending.pop_first()).take(ProxyUpdate::MAX_ENTRIES);
            let entries = hosts
                .map(|host| cx.proxies.describe(cx.now, own, host))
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
            return false;
        }
        if *attempts == MAX_ATTEMPTS {
            cx.counters.proxy_updates_unconfirmed += 1;
            return false;
        }
        cx.counters.proxy_updates_sent += 1;
        cx.send_multihop(station, MultihopKind::PROXY_UPDATE, update.to_bytes());
        self.due = cx.now + cx.timeouts.reply_timeout(*attempts, None) * 2;
        *attempts += 1;
        true
    }
}

fn nearest_gates(cx: &Context) -> Vec<MacAddress> {
    let mut gates: Vec<_> = cx
        .gates
        .iter(cx.now)
        .map(|it| (it.hops, it.address))
        .collect();
    gates.sort_unstable();
    gates
        .into_iter()
        .take(NEAREST_GATES)
        .map(|(_, gate)| gate)
        .collect()
}
