//! SAE's parent process (12.4.8.6.1): which exchanges run, and the master keys that they leave.

use std::collections::BTreeMap;
use std::time::Duration;

use softmesh_mac::{Instant, MacAddress};

use super::clogging::{Allowance, Tokens};
use super::config::Password;
use super::derive::{MasterKey, Pmkid};
use super::element::{self, Element};
use super::exchange::{Accepted, Exchange, send};
use super::message::{Commit, Message, wrap_token};
use super::neighbours::Neighbours;
use super::pace::Pace;
use super::{Method, SaeConfig};
use crate::StationConfig;
use crate::context::Context;
use crate::msa::{KeyInfo, KeyKind};

/// dot11RSNASAEAntiCloggingThreshold, over the exchanges that others have started.
const CLOGGING_THRESHOLD: usize = 5;
/// The most exchanges of one [`Origin`]. The oldest makes room for a new one.
const MAX_EXCHANGES: usize = 32;
/// The most master keys. The oldest makes room for a new one.
const MAX_KEYS: usize = 2 * StationConfig::PEER_LIMIT;
/// dot11RSNAConfigPMKLifetime. An older key opens no new link.
const KEY_LIFETIME: Duration = Duration::from_secs(43_200);
/// One bad Confirm may belong to an earlier Commit. This many mean another password.
const TELLING_CONFIRMS: u8 = 2;
/// A frame of this length lasts as long as two Commits, two Confirms and their ACKs.
const EXCHANGE_LEN: usize = 560;

/// Who started an exchange. Each has limits of its own, so a flood of one kind spares the others.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Origin {
    Us,
    /// A station whose beacon we have heard.
    Neighbour,
    Stranger,
}

struct Running {
    exchange: Exchange,
    origin: Origin,
    since: Instant,
}

pub(super) struct Authenticator {
    pub(super) neighbours: Neighbours,
    password: Password,
    /// PT of hash to element.
    point: Element,
    running: BTreeMap<MacAddress, Running>,
    accepted: BTreeMap<MacAddress, Accepted>,
    /// No key in `accepted` expires before this.
    next_expiry: Instant,
    tokens: Tokens,
    pace: Pace,
    /// By [`Origin`]: exchanges that may fail, each of which lets its other end guess the password.
    starts: [Allowance; 3],
    /// By [`Origin`]: refusals that may be sent.
    refusals: [Allowance; 3],
}

impl Authenticator {
    pub(super) fn new(cx: &mut Context, config: &SaeConfig) -> Self {
        Self {
            neighbours: Neighbours::new(config.method),
            password: config.password.clone(),
            point: element::hash_to_point(&config.password.0, cx.config.mesh_id.as_bytes()),
            running: BTreeMap::new(),
            accepted: BTreeMap::new(),
            next_expiry: cx.now + KEY_LIFETIME,
            tokens: Tokens(cx.secrets.secret()),
            pace: Pace::default(),
            starts: [Allowance::new(cx.timeouts.peering_retry); 3],
            refusals: [Allowance::new(cx.timeouts.hop * 32); 3],
        }
    }

    /// The exchanges in progress.
    pub(super) fn len(&self) -> usize {
        self.running.len()
    }

    pub(super) fn key_of(&self, now: Instant, peer: MacAddress) -> Option<&MasterKey> {
        let accepted = self.accepted.get(&peer)?;
        (now < accepted.since + KEY_LIFETIME).then_some(&accepted.agreement.master)
    }

    pub(super) fn keys(&self, now: Instant) -> impl Iterator<Item = KeyInfo> {
        self.accepted.iter().map(move |(&station, it)| KeyInfo {
            kind: KeyKind::Pmk,
            name: it.agreement.master.id,
            station,
            expires_in: it.since + KEY_LIFETIME - now,
        })
    }

    /// Drops a key that the neighbour seems to have lost.
    pub(super) fn forget(&mut self, peer: MacAddress, id: Pmkid) {
        if (self.accepted.get(&peer)).is_some_and(|it| it.agreement.master.id == id) {
            self.accepted.remove(&peer);
        }
    }

    /// Starts an exchange, unless one runs or it is too early.
    pub(super) fn start(&mut self, cx: &mut Context, peer: MacAddress) {
        if let Some(method) = self.neighbours.method_of(peer)
            && !self.running.contains_key(&peer)
            && self.neighbours.is_ready(cx.now, peer)
            && self.pace.allows(cx.now, self.neighbours.crowd(cx))
            && self.starts[Origin::Us as usize].spend(cx.now)
        {
            // All who heard this beacon are about to answer it, and its sender may soon doze.
            let start = cx.now + cx.jitter(EXCHANGE_LEN, 8);
            self.pace.note_start(cx, peer, start);
            self.create(cx, peer, method, Origin::Us, start);
        }
    }

    /// Says whether the message has given us a new key with `peer`.
    pub(super) fn handle(
        &mut self,
        cx: &mut Context,
        peer: MacAddress,
        message: Message<'_>,
    ) -> bool {
        match message {
            Message::Commit(commit) => self.handle_commit(cx, peer, &commit),
            Message::Confirm { count, proof } => {
                return self.handle_confirm(cx, peer, count, proof);
            }
            Message::TokenRequired(token) => {
                if let Some(running) = self.running.get_mut(&peer) {
                    running.exchange.handle_token_demand(cx, token);
                }
            }
            Message::ForeignGroup(group) => self.refuse(cx, peer, Message::GroupUnsupported(group)),
            Message::GroupUnsupported(_) if self.running.contains_key(&peer) => {
                (self.neighbours).report(cx, peer, "its SAE groups lack group 19");
            }
            Message::GroupUnsupported(_) => {}
        }
        false
    }

    pub(super) fn wake(&self) -> Instant {
        let deadlines = self.running.values().map(|it| it.exchange.deadline);
        deadlines.fold(self.next_expiry, Instant::min)
    }

    pub(super) fn handle_timeout(&mut self, cx: &mut Context) {
        if self.next_expiry <= cx.now {
            (self.accepted).retain(|_, it| cx.now < it.since + KEY_LIFETIME);
            let expiries = self.accepted.values().map(|it| it.since + KEY_LIFETIME);
            self.next_expiry = expiries.fold(cx.now + KEY_LIFETIME, Instant::min);
        }
        self.running.retain(|&peer, Running { exchange, .. }| {
            let goes_on = cx.now < exchange.deadline || exchange.handle_timeout(cx);
            if !goes_on {
                cx.counters.sae_failed += 1;
                (self.neighbours).note_failure(cx, peer, exchange.bad_confirms > 0);
                if exchange.bad_confirms == 0 {
                    (self.neighbours).report_silence(cx, peer);
                }
            }
            goes_on
        });
    }

    fn handle_commit(&mut self, cx: &mut Context, peer: MacAddress, commit: &Commit<'_>) {
        let running = self.running.get(&peer).map(|it| it.exchange.method);
        let accepted = self
            .accepted
            .get(&peer)
            .map(|it| it.agreement.theirs.scalar);
        let is_welcome = match running {
            _ if !self.neighbours.allows(commit.method) => false,
            // Of two that differ, both must yield to the same one.
            Some(method) if method != commit.method => {
                let offered = self.neighbours.method_of(peer);
                (offered != Some(method) || commit.method == Method::HashToElement)
                    && self.admit(cx, peer, commit)
            }
            Some(_) => true,
            None => accepted != Some(commit.commitment.scalar) && self.admit(cx, peer, commit),
        };
        match self.running.get_mut(&peer).filter(|_| is_welcome) {
            Some(running) => running.exchange.handle_commit(cx, commit),
            None => cx.counters.sae_dropped += 1,
        }
    }

    /// Makes an exchange for a Commit, if that is affordable.
    fn admit(&mut self, cx: &mut Context, peer: MacAddress, commit: &Commit<'_>) -> bool {
        let answered = self.running.values().filter(|it| it.origin != Origin::Us);
        if answered.count() >= CLOGGING_THRESHOLD && !self.tokens.admits(cx.now, peer, commit.token)
        {
            let token = wrap_token(commit.method, self.tokens.issue(cx.now, peer).expose());
            cx.counters.sae_tokens_demanded += 1;
            self.refuse(cx, peer, Message::TokenRequired(&token));
            return false;
        }
        let origin = self.origin_of(peer);
        let is_allowed = self.starts[origin as usize].spend(cx.now);
        if is_allowed {
            self.create(cx, peer, commit.method, origin, cx.now);
        }
        is_allowed
    }

    fn handle_confirm(
        &mut self,
        cx: &mut Context,
        peer: MacAddress,
        count: u16,
        proof: [u8; 32],
    ) -> bool {
        let accepted = self.accepted.get_mut(&peer);
        if accepted.is_some_and(|it| it.handle_confirm(cx, peer, count, proof)) {
            return false;
        }
        let Some(Running {
            exchange, origin, ..
        }) = self.running.get_mut(&peer)
        else {
            cx.counters.sae_dropped += 1;
            return false;
        };
        let Some(agreement) = exchange.handle_confirm(cx, count, proof) else {
            if exchange.bad_confirms >= TELLING_CONFIRMS {
                (self.neighbours).report(cx, peer, "its password differs from ours");
            }
            return false;
        };
        self.starts[*origin as usize].refund();
        self.running.remove(&peer);
        self.neighbours.note_success(peer);
        self.pace.note_success(cx.now, peer);
        cx.counters.sae_accepted += 1;
        let accepted = Accepted {
            agreement,
            since: cx.now,
            confirms: count,
        };
        self.accepted.insert(peer, accepted);
        if self.accepted.len() > MAX_KEYS
            && let Some((&oldest, _)) = self.accepted.iter().min_by_key(|(_, it)| it.since)
        {
            self.accepted.remove(&oldest);
        }
        true
    }

    fn create(
        &mut self,
        cx: &mut Context,
        peer: MacAddress,
        method: Method,
        origin: Origin,
        start: Instant,
    ) {
        let alike = || self.running.iter().filter(|(_, it)| it.origin == origin);
        if alike().count() >= MAX_EXCHANGES
            && let Some((&oldest, _)) = alike().min_by_key(|(_, it)| it.since)
        {
            self.running.remove(&oldest);
            cx.counters.sae_failed += 1;
        }
        let addresses = [cx.config.address, peer];
        let element = match method {
            Method::HuntingAndPecking => element::hunt_and_peck(&self.password.0, addresses),
            Method::HashToElement => element::from_point(&self.point, addresses),
        };
        let running = Running {
            exchange: Exchange::new(cx, peer, method, &element, start),
            origin,
            since: cx.now,
        };
        cx.counters.sae_started += 1;
        cx.counters.sae_failed += u64::from(self.running.insert(peer, running).is_some());
    }

    fn refuse(&mut self, cx: &mut Context, peer: MacAddress, refusal: Message<'_>) {
        if self.refusals[self.origin_of(peer) as usize].spend(cx.now) {
            send(cx, peer, refusal);
        }
    }

    fn origin_of(&self, peer: MacAddress) -> Origin {
        match self.neighbours.contains(peer) {
            true => Origin::Neighbour,
            false => Origin::Stranger,
        }
    }
}
