//! SAE's parent process (12.4.8.6.1): which exchanges run, and the master keys that they leave.

use std::collections::BTreeMap;
use std::time::Duration;

use softmesh_mac::{Instant, MacAddress};

use super::clogging::{Tokens, allowance};
use super::derive::{MasterKey, Pmkid};
use super::element::{self, Element};
use super::exchange::{Accepted, Exchange, send};
use super::message::{Commit, Message, wrap_token};
use super::neighbours::Neighbours;
use crate::config::sae::Password;
use crate::env::Env;
use crate::interface::egress::Egress;
use crate::msa::{KeyInfo, KeyKind};
use crate::sae::{Method, SaeConfig};
use crate::{RateLimit, StationConfig};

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
    /// By [`Origin`]: exchanges that may fail, each of which lets its other end guess the password.
    starts: [RateLimit; 3],
    /// By [`Origin`]: refusals that may be sent.
    refusals: [RateLimit; 3],
}

impl Authenticator {
    pub(super) fn new(env: &mut Env, config: &SaeConfig) -> Self {
        Self {
            neighbours: Neighbours::new(config.method),
            password: config.password.clone(),
            point: element::hash_to_point(&config.password.0, env.config().mesh_id.as_bytes()),
            running: BTreeMap::new(),
            accepted: BTreeMap::new(),
            next_expiry: env.now() + KEY_LIFETIME,
            tokens: Tokens(env.secrets.secret()),
            starts: [allowance(env.timeouts().peering_retry); 3],
            refusals: [allowance(env.timeouts().hop * 32); 3],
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

    /// When a link under the present key with `peer` is due for a new one. The lower address begins.
    pub(super) fn renewal_time(&self, env: &Env, peer: MacAddress) -> Instant {
        let sixteenths = if env.address() < peer { 14 } else { 15 };
        let since = self.accepted.get(&peer).map_or(env.now(), |it| it.since);
        since + KEY_LIFETIME / 16 * sixteenths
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

    /// Starts an exchange `at` that time, unless one runs or it is too early. Says whether it does.
    pub(super) fn start(&mut self, env: &mut Env, peer: MacAddress, at: Instant) -> bool {
        if let Some(method) = self.neighbours.method_of(peer)
            && !self.running.contains_key(&peer)
            && self.neighbours.is_ready(env.now(), peer)
            && self.starts[Origin::Us as usize].admit(env.now())
        {
            self.create(env, peer, method, Origin::Us, at);
            return true;
        }
        false
    }

    /// Says whether the message has given us a new key with `peer`.
    pub(super) fn handle(
        &mut self,
        env: &mut Env,
        egress: &mut Egress,
        peer: MacAddress,
        message: Message<'_>,
    ) -> bool {
        match message {
            Message::Commit(commit) => self.handle_commit(env, egress, peer, &commit),
            Message::Confirm { count, proof } => {
                return self.handle_confirm(env, egress, peer, count, proof);
            }
            Message::TokenRequired(token) => {
                if let Some(running) = self.running.get_mut(&peer) {
                    running.exchange.handle_token_demand(env, egress, token);
                }
            }
            Message::ForeignGroup(group) => {
                self.refuse(env, egress, peer, Message::GroupUnsupported(group))
            }
            Message::GroupUnsupported(_) if self.running.contains_key(&peer) => {
                (self.neighbours).report(env, peer, "its SAE groups lack group 19");
            }
            Message::GroupUnsupported(_) => {}
        }
        false
    }

    pub(super) fn deadline(&self) -> Instant {
        let deadlines = self.running.values().map(|it| it.exchange.deadline);
        deadlines.fold(self.next_expiry, Instant::min)
    }

    pub(super) fn handle_timeout(&mut self, env: &mut Env, egress: &mut Egress) {
        if self.next_expiry <= env.now() {
            (self.accepted).retain(|_, it| env.now() < it.since + KEY_LIFETIME);
            let expiries = self.accepted.values().map(|it| it.since + KEY_LIFETIME);
            self.next_expiry = expiries.fold(env.now() + KEY_LIFETIME, Instant::min);
        }
        self.running.retain(|&peer, Running { exchange, .. }| {
            let goes_on = env.now() < exchange.deadline || exchange.handle_timeout(env, egress);
            if !goes_on {
                env.counters.sae_failed += 1;
                (self.neighbours).note_failure(env, peer, exchange.bad_confirms > 0);
                if exchange.bad_confirms == 0 {
                    (self.neighbours).report_silence(env, peer);
                }
            }
            goes_on
        });
    }

    fn handle_commit(
        &mut self,
        env: &mut Env,
        egress: &mut Egress,
        peer: MacAddress,
        commit: &Commit<'_>,
    ) {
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
                    && self.admit(env, egress, peer, commit)
            }
            Some(_) => true,
            None => {
                accepted != Some(commit.commitment.scalar) && self.admit(env, egress, peer, commit)
            }
        };
        match self.running.get_mut(&peer).filter(|_| is_welcome) {
            Some(running) => running.exchange.handle_commit(env, egress, commit),
            None => env.counters.sae_dropped += 1,
        }
    }

    /// Makes an exchange for a Commit, if that is affordable.
    fn admit(
        &mut self,
        env: &mut Env,
        egress: &mut Egress,
        peer: MacAddress,
        commit: &Commit<'_>,
    ) -> bool {
        let answered = self.running.values().filter(|it| it.origin != Origin::Us);
        if answered.count() >= CLOGGING_THRESHOLD
            && !self.tokens.admits(env.now(), peer, commit.token)
        {
            let token = wrap_token(commit.method, self.tokens.issue(env.now(), peer).expose());
            env.counters.sae_tokens_demanded += 1;
            self.refuse(env, egress, peer, Message::TokenRequired(&token));
            return false;
        }
        let origin = self.origin_of(peer);
        let is_allowed = self.starts[origin as usize].admit(env.now());
        if is_allowed {
            self.create(env, peer, commit.method, origin, env.now());
        }
        is_allowed
    }

    fn handle_confirm(
        &mut self,
        env: &mut Env,
        egress: &mut Egress,
        peer: MacAddress,
        count: u16,
        proof: [u8; 32],
    ) -> bool {
        let accepted = self.accepted.get_mut(&peer);
        if accepted.is_some_and(|it| it.handle_confirm(env, egress, peer, count, proof)) {
            return false;
        }
        let Some(Running {
            exchange, origin, ..
        }) = self.running.get_mut(&peer)
        else {
            env.counters.sae_dropped += 1;
            return false;
        };
        let Some(agreement) = exchange.handle_confirm(env, egress, count, proof) else {
            if exchange.bad_confirms >= TELLING_CONFIRMS {
                (self.neighbours).report(env, peer, "its password differs from ours");
            }
            return false;
        };
        self.starts[*origin as usize].refund();
        self.running.remove(&peer);
        self.neighbours.note_success(peer);
        tracing::debug!(%peer, "SAE accepted");
        env.counters.sae_accepted += 1;
        let accepted = Accepted {
            agreement,
            since: env.now(),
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
        env: &mut Env,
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
            env.counters.sae_failed += 1;
        }
        let addresses = [env.address(), peer];
        let element = match method {
            Method::HuntingAndPecking => element::hunt_and_peck(&self.password.0, addresses),
            Method::HashToElement => element::from_point(&self.point, addresses),
        };
        let running = Running {
            exchange: Exchange::new(env, peer, method, &element, start),
            origin,
            since: env.now(),
        };
        tracing::debug!(%peer, ?method, ?origin, "starting SAE");
        env.counters.sae_started += 1;
        env.counters.sae_failed += u64::from(self.running.insert(peer, running).is_some());
    }

    fn refuse(
        &mut self,
        env: &mut Env,
        egress: &mut Egress,
        peer: MacAddress,
        refusal: Message<'_>,
    ) {
        if self.refusals[self.origin_of(peer) as usize].admit(env.now()) {
            send(env, egress, peer, refusal);
        }
    }

    fn origin_of(&self, peer: MacAddress) -> Origin {
        match self.neighbours.contains(peer) {
            true => Origin::Neighbour,
            false => Origin::Stranger,
        }
    }
}
