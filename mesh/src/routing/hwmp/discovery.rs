//! The discoveries that this station originates: retries and rate limits (11A.8.4.6, 11A.8.5.2).

use std::collections::BTreeMap;

use softmesh_mac::{Instant, MacAddress, Tu};

use super::Hwmp;
use super::flood::{
    JITTER_SLOTS, PREQ_PSDU_LEN, broadcast, density, is_crowded, send, sends_copies,
};
use crate::wire::{HwmpElement, PathRequest, Target};
use crate::{Dialect, PathContext, RateLimit, StationEvent, Timeouts};

/// The most discoveries at once for addresses that were never seen in the mesh, and in all.
const MAX_UNKNOWN_TARGETS: usize = 256;
const MAX_DISCOVERIES: usize = 512;
/// Where there are gates, an address that was never seen is left to them after so many PREQs.
const UNKNOWN_TARGET_ATTEMPTS: u8 = 3;
/// Each unanswered PREQ for such an address costs so many element intervals, after so many PREQs.
const UNKNOWN_TARGET_COST: u32 = 5;
const UNKNOWN_TARGET_BURST: u32 = 64;
/// A failing next hop is given up when so many PREQs have found no way around it.
const REPAIR_ATTEMPTS: u8 = 3;
/// Among sleepers, the last PREQ and its PREP are given the time to wait at this many hops. Each
/// earlier one gets two more than the one before.
const SLEEPING_HOPS: u32 = 16;
/// A station with no more peers than this also sends its repeated PREQs to each of them.
const FEW_PEERS: usize = 3;

#[derive(Clone, Copy, Debug)]
struct Discovery {
    /// When to send the next PREQ, or to give up.
    due: Instant,
    attempts: u8,
    /// The destination was never seen in the mesh, so it may be made up.
    is_unknown: bool,
    /// It follows a discovery that failed, and goes on at that one's slowest pace.
    follows_failure: bool,
    /// The host behind this station whose frame started it.
    host: Option<MacAddress>,
}

/// The discoveries in progress, by destination.
#[derive(Debug)]
pub(super) struct Discoveries {
    running: BTreeMap<MacAddress, Discovery>,
    /// The discoveries that have failed of late, and when. There are [`MAX_DISCOVERIES`] at most.
    failed: BTreeMap<MacAddress, Instant>,
    /// No PREQ is originated before this.
    next_preq: Instant,
    unknown_targets: RateLimit,
}

impl Discoveries {
    pub(super) fn new(timeouts: &Timeouts) -> Self {
        let interval = timeouts.element_interval * UNKNOWN_TARGET_COST;
        Self {
            running: BTreeMap::new(),
            failed: BTreeMap::new(),
            next_preq: Instant::ZERO,
            unknown_targets: RateLimit::new(interval, UNKNOWN_TARGET_BURST),
        }
    }

    pub(super) fn contains(&self, destination: MacAddress) -> bool {
        self.running.contains_key(&destination)
    }

    /// Whether no discovery for `destination` is running that follows a failed one.
    pub(super) fn has_not_failed(&self, destination: MacAddress) -> bool {
        self.running
            .get(&destination)
            .is_none_or(|it| !it.follows_failure)
    }

    pub(super) fn postpone(&mut self, destination: MacAddress, due: Instant) {
        (self.running.entry(destination)).and_modify(|it| it.due = due);
    }

    pub(super) fn cancel(&mut self, destination: MacAddress) {
        self.running.remove(&destination);
    }

    /// Ends the discovery for a `destination` that was found, and tells whether there was one.
    pub(super) fn finish(&mut self, destination: MacAddress) -> bool {
        self.failed.remove(&destination);
        let discovery = self.running.remove(&destination);
        if discovery.is_some_and(|it| it.is_unknown && it.attempts > 0) {
            self.unknown_targets.refund();
        }
        discovery.is_some()
    }

    /// When `discovery` may next send a PREQ.
    fn turn(&self, discovery: &Discovery) -> Instant {
        let turn = discovery.due.max(self.next_preq);
        if discovery.is_unknown {
            turn.max(self.unknown_targets.ready_at())
        } else {
            turn
        }
    }
}

impl Hwmp {
    pub(super) fn has_room_to_discover(&self, destination: MacAddress, is_unknown: bool) -> bool {
        let limit = if is_unknown {
            MAX_UNKNOWN_TARGETS
        } else {
            MAX_DISCOVERIES
        };
        self.discoveries.running.len() < limit || self.discoveries.contains(destination)
    }

    pub(super) fn start_discovery(
        &mut self,
        mesh: &mut PathContext<'_>,
        destination: MacAddress,
        host: Option<MacAddress>,
    ) {
        if self.discoveries.contains(destination) {
            return;
        }
        let is_unknown =
            self.paths.get(destination).is_none() && mesh.link_to(destination).is_none();
        if !self.has_room_to_discover(destination, is_unknown) {
            mesh.counters().dropped_table_full += 1;
            return;
        }
        let failed = self.discoveries.failed.remove(&destination);
        let discovery = Discovery {
            due: first_preq(mesh),
            attempts: 0,
            is_unknown,
            follows_failure: failed
                .is_some_and(|at| mesh.now() < at + mesh.timeouts().element_lifetime),
            host,
        };
        tracing::debug!(%destination, "starting a path discovery");
        self.discoveries.running.insert(destination, discovery);
        self.wake_by(discovery.due);
    }

    /// Gives the discovery for `destination`, if there is one, all its attempts again.
    pub(super) fn restart_discovery(
        &mut self,
        mesh: &mut PathContext<'_>,
        destination: MacAddress,
    ) {
        if let Some(discovery) = self.discoveries.running.get_mut(&destination) {
            let due = first_preq(mesh);
            (discovery.due, discovery.attempts, discovery.follows_failure) = (due, 0, false);
            self.wake_by(due);
        }
    }

    /// A new peer may lead to a target, so no discovery waits out its backoff.
    pub(super) fn restart_discoveries(&mut self, mesh: &mut PathContext<'_>) {
        self.discoveries.failed.clear();
        for destination in self.discoveries.running.keys().copied().collect::<Vec<_>>() {
            self.restart_discovery(mesh, destination);
        }
    }

    pub(super) fn run_discoveries(&mut self, mesh: &mut PathContext<'_>) {
        let due = self
            .discoveries
            .running
            .iter()
            .filter(|(_, it)| it.due <= mesh.now());
        for (destination, discovery) in due.map(|(&key, &it)| (key, it)).collect::<Vec<_>>() {
            self.review(mesh, destination, &discovery);
        }
        let discoveries = &self.discoveries;
        let mut ready: Vec<_> = (discoveries.running.iter())
            .filter(|(_, it)| discoveries.turn(it) <= mesh.now())
            .map(|(&destination, it)| (it.is_unknown, it.due, destination))
            .collect();
        ready.sort_unstable();
        ready.truncate(match mesh.config().paths.dialect {
            Dialect::Linux => 1,
            Dialect::Standard => PathRequest::MAX_TARGETS,
        });
        if !ready.is_empty() {
            let destinations: Vec<_> = ready.into_iter().map(|(.., it)| it).collect();
            self.send_preq(mesh, &destinations);
        }
        let discoveries = &self.discoveries;
        let next = |it: &Discovery| {
            if it.due > mesh.now() {
                it.due
            } else {
                discoveries.turn(it)
            }
        };
        if let Some(wake) = discoveries.running.values().map(next).min() {
            self.wake_by(wake);
        }
    }

    /// Draws the conclusions from a PREQ that went unanswered.
    fn review(
        &mut self,
        mesh: &mut PathContext<'_>,
        destination: MacAddress,
        discovery: &Discovery,
    ) {
        let retries = mesh.config().paths.request_retries;
        let is_outside = discovery.is_unknown
            && discovery.attempts >= UNKNOWN_TARGET_ATTEMPTS
            && mesh.knows_gate();
        let has_waited_too_long = mesh.now() >= discovery.due + mesh.timeouts().path_lifetime;
        let next_hop = self.active_hop(mesh.now(), destination);
        // Without acknowledgements, a hop may seem to fail only because we are too busy to hear it.
        if mesh.config().mac.acknowledges()
            && discovery.attempts >= REPAIR_ATTEMPTS
            && next_hop.is_some_and(|hop| !mesh.is_responsive(hop))
        {
            self.abandon(mesh, destination);
        } else if discovery.attempts > retries || is_outside || has_waited_too_long {
            self.give_up(mesh, destination);
        }
    }

    /// A path that still works outlives a discovery that failed: its PREQs may only have collided.
    fn give_up(&mut self, mesh: &mut PathContext<'_>, destination: MacAddress) {
        let discovery = self.discoveries.running.remove(&destination);
        tracing::debug!(%destination, "a path discovery has failed");
        mesh.end_discovery(destination);
        mesh.counters().discoveries_failed += 1;
        if self.paths.active(mesh.now(), destination).is_some() {
            return;
        }
        if self.discoveries.failed.len() >= MAX_DISCOVERIES {
            self.discoveries.failed.pop_first();
        }
        self.discoveries.failed.insert(destination, mesh.now());
        if discovery.is_some_and(|it| !it.follows_failure) {
            mesh.report(StationEvent::NoPath { destination });
        }
    }

    /// Sends the next PREQ of the discoveries for `destinations`.
    fn send_preq(&mut self, mesh: &mut PathContext<'_>, destinations: &[MacAddress]) {
        let (mut targets, mut receivers, mut host) = (Vec::new(), Vec::new(), None);
        let (mut has_unknown_target, mut needs_flood) = (false, false);
        for &address in destinations {
            let Some(discovery) = self.discoveries.running.get_mut(&address) else {
                continue;
            };
            let (path, link) = (self.paths.get(address), mesh.link_to(address));
            let is_repeat = discovery.attempts > 0 || discovery.follows_failure;
            // In a crowd a flood is dear, so a peer is first asked alone. A refresh looks further.
            needs_flood |= is_repeat
                || !is_crowded(mesh)
                || !sends_copies(mesh)
                || link.is_none_or(|it| !mesh.is_responsive(it))
                || path.is_some_and(|it| it.is_active(mesh.now()));
            let hops = path.map(|path| path.info.hops).or(link.map(|_| 1));
            let backoff = if discovery.follows_failure {
                u8::MAX
            } else {
                discovery.attempts
            };
            discovery.due = mesh.now()
                + mesh.timeouts().reply_timeout(backoff, hops)
                + mesh.timeouts().reply_delay * 3 * (density(mesh) - 1)
                + mesh.jitter(PREQ_PSDU_LEN, JITTER_SLOTS);
            discovery.attempts += 1;
            let is_last = discovery.attempts > mesh.config().paths.request_retries;
            let waits = if is_last {
                SLEEPING_HOPS
            } else {
                2 * u32::from(discovery.attempts)
            };
            discovery.due += mesh.timeouts().sleep * waits;
            (host, has_unknown_target) =
                (discovery.host, has_unknown_target || discovery.is_unknown);
            // Only the target can offer something better than a path that exists.
            let target_only = mesh.config().paths.target_only
                || is_repeat
                || path.is_some_and(|it| it.is_active(mesh.now()));
            // A repair asks for a newer number, so that no station keeps a path over the failing hop.
            let sequence = path.map(|path| {
                let is_repair = path.is_active(mesh.now()) && !mesh.is_responsive(path.info.via());
                path.wanted_sequence(target_only && !is_repair)
            });
            targets.push(Target {
                target_only,
                address,
                sequence,
            });

            // Nothing repeats a broadcast that collides, so likely receivers get a copy of their own.
            match self.hop_in_use(mesh, address).or(link) {
                Some(next_hop) => receivers.push(next_hop),
                None if is_repeat && mesh.peer_count() <= FEW_PEERS => {
                    receivers.extend(mesh.peers())
                }
                None => {}
            }
        }
        self.discoveries.next_preq = mesh.now() + mesh.timeouts().element_interval;
        if mesh.peer_count() == 0 {
            return;
        }
        if has_unknown_target {
            self.discoveries.unknown_targets.charge(mesh.now());
        }
        let may_extend = mesh.config().paths.dialect == Dialect::Standard && targets.len() == 1;
        let request = PathRequest {
            originator_external: host.filter(|_| may_extend),
            ttl: if needs_flood { mesh.config().ttl } else { 1 },
            ..self.new_preq(mesh, targets)
        };
        receivers.retain(|&receiver| sends_copies(mesh) && mesh.is_responsive(receiver));
        receivers.sort_unstable();
        receivers.dedup();
        if needs_flood {
            broadcast(mesh, HwmpElement::Request(request.clone()), false);
        }
        for receiver in receivers {
            send(mesh, receiver, HwmpElement::Request(request.clone()));
        }
    }

    /// A PREQ of ours with new numbers.
    pub(super) fn new_preq(
        &mut self,
        mesh: &mut PathContext<'_>,
        targets: Vec<Target>,
    ) -> PathRequest {
        mesh.counters().requests_originated += 1;
        PathRequest {
            gate: false,
            individually_addressed: false,
            proactive_reply: false,
            hop_count: 0,
            ttl: mesh.config().ttl,
            discovery_id: self.discovery_id.advance(),
            originator: mesh.address(),
            originator_sequence: self.sequence.advance(),
            originator_external: None,
            lifetime: Tu::from_duration(mesh.timeouts().path_lifetime),
            metric: mesh.metric().initial(),
            targets,
        }
    }
}

/// Flows that start at the same moment must not send their first PREQs together.
fn first_preq(mesh: &mut PathContext<'_>) -> Instant {
    mesh.now() + mesh.jitter(PREQ_PSDU_LEN, JITTER_SLOTS / 2)
}
