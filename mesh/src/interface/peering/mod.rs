//! Discovery and peer link management (11A.1, 11A.2).

mod commands;
mod frames;
mod instance;
mod lifecycle;
mod liveness;
mod machine;
mod neighbour;
mod pacing;
mod profile;
mod quality;
mod queries;
mod selection;
mod verification;

use std::collections::VecDeque;
use std::time::Duration;

use softmesh_mac::{
    AddressMap, Foresight, Instant, Mac, MacAddress, PowerMode, Timing, Tu, prefetch,
};
use softmesh_phy::Rate;

pub(crate) use liveness::IdleClock;
use machine::Event;
use neighbour::Neighbour;
use pacing::Pacing;

use crate::env::Env;
use crate::interface::egress::Egress;
use crate::interface::link_security::{LinkInstance, Request};
use crate::interface::security::SecurityProtocol;
use crate::wire::{Advertisement, Identifier, MeshConfiguration, Reason};
use crate::{PeerLoss, Refusal, StationConfig};

/// The most neighbours remembered. The non-peer heard longest ago makes room for a new one.
const MAX_NEIGHBOURS: usize = 2 * StationConfig::PEER_LIMIT;
/// A frame of this length lasts as long as two Opens, two Confirms and their ACKs.
const HANDSHAKE_LEN: usize = 640;
/// An Open waits for up to this many handshakes.
const OPEN_JITTER_SLOTS: u32 = 16;
/// Under stretched timing, each so many neighbours add the usual patience with a silent peer once more.
const RIVALS_PER_PATIENCE: u32 = 6;

/// An established peering.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct PeerInfo {
    /// The peer.
    pub address: MacAddress,
    /// What the link to it costs.
    pub metric: u32,
    /// The rate that data for it would be sent at.
    pub rate: Option<Rate>,
    /// The smoothed SNR of its frames.
    pub snr_db: Option<f32>,
    /// The interface that the peering is on. A station can be a peer on several.
    pub interface: crate::InterfaceId,
}

/// What a Beacon or a Probe Response tells peering.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Sighting<'a> {
    pub(crate) from: MacAddress,
    pub(crate) interval: Tu,
    pub(crate) theirs: &'a Advertisement,
    /// For how long its sender can now be reached.
    pub(crate) awake_for: Duration,
    /// The SNR of a Beacon. A Probe Response is repeated until it arrives, so it rates no link.
    pub(crate) snr_db: Option<f32>,
}

/// A change that the rest of the station has to follow.
#[derive(Clone, Copy, Debug)]
pub(crate) enum PeerChange {
    Up(MacAddress),
    Down(MacAddress),
}

/// The table of neighbours, with a link instance for each that is or is becoming a peer.
#[derive(Debug)]
pub(crate) struct Peers {
    neighbours: AddressMap<Neighbour>,
    security: SecurityProtocol,
    pacing: Pacing,
    /// Neighbours with an instance, those with a second one, and those that are peers.
    instances: usize,
    successors: usize,
    established: usize,
    /// An authorisation that waits until the station has forgotten the link that it replaces.
    replacement: Option<Request>,
    started: Instant,
    has_left: bool,
    /// Nothing is due before this.
    deadline: Instant,
    /// Emptied before the station's entry point returns.
    changes: VecDeque<PeerChange>,
    /// Until then the station is a gate or knows of one, which its advertisement says.
    gate_until: Instant,
}

impl Peers {
    pub(crate) fn new(env: &mut Env, security: SecurityProtocol) -> Self {
        Self {
            neighbours: AddressMap::default(),
            pacing: Pacing::new(env, security.is_secured()),
            security,
            instances: 0,
            successors: 0,
            established: 0,
            replacement: None,
            started: env.now(),
            has_left: false,
            deadline: Instant::MAX,
            changes: VecDeque::new(),
            gate_until: Instant::ZERO,
        }
    }

    pub(crate) const fn deadline(&self) -> Instant {
        self.deadline
    }

    #[inline(always)]
    pub(crate) fn foresee(&self, foresight: Foresight) {
        self.neighbours.foresee(foresight, |it| {
            prefetch(&it.quality);
            prefetch(&it.instance);
        });
    }

    #[inline]
    pub(crate) fn poll_change(&mut self) -> Option<PeerChange> {
        self.changes.pop_front()
    }

    pub(crate) const fn security(&self) -> &SecurityProtocol {
        &self.security
    }

    pub(crate) const fn security_mut(&mut self) -> &mut SecurityProtocol {
        &mut self.security
    }

    pub(crate) const fn set_gate_until(&mut self, until: Instant) {
        self.gate_until = until;
    }

    pub(crate) fn advertisement(&self, env: &Env) -> Advertisement {
        let config = env.config();
        let paths = config.paths.profile.identifiers();
        let octets = [paths.protocol, paths.metric].map(Identifier::octet);
        let mut ours = Advertisement {
            mesh_id: config.mesh_id,
            configuration: MeshConfiguration::open(
                self.established,
                self.has_room(env),
                config.forwarding,
            )
            .with_options(
                config.mda,
                config.avoids_beacon_collisions(),
                config.power == PowerMode::Deep,
            ),
            basic_rates: Some(config.mac.basic_rates),
            timing: Some(config.mac.timing_profile()),
            path_identifiers: octets.contains(&u8::MAX).then_some(paths),
        };
        [
            ours.configuration.path_protocol,
            ours.configuration.path_metric,
        ] = octets;
        ours.configuration.formation |= u8::from(env.now() < self.gate_until);
        ours.configuration.authentication = self.security.identifier();
        ours.configuration.congestion_control = config.congestion_control.into();
        ours
    }

    fn has_room(&self, env: &Env) -> bool {
        self.instances < env.config().max_peers
    }

    pub(crate) fn handle_beacon(
        &mut self,
        env: &mut Env,
        egress: &mut Egress,
        beacon: &Sighting<'_>,
    ) {
        let Sighting {
            from,
            interval,
            theirs,
            awake_for,
            snr_db,
        } = *beacon;
        let difference = profile::compare(&self.advertisement(env), theirs);
        let has_room = self.has_room(env);
        let neighbour = self.entry(env, from);
        let is_idle = neighbour.instance.is_none();
        let refusal = match difference {
            None if is_idle && !theirs.configuration.accepts_peerings() => {
                Some(Refusal::NotAccepting)
            }
            None if is_idle && !has_room => Some(Refusal::TooManyPeers),
            _ => difference,
        };
        neighbour.beacon_interval = interval.duration().max(Tu(1).duration());
        neighbour.note(env, theirs, refusal);
        let link = neighbour.link();
        if let Some(snr_db) = snr_db {
            self.rate(env, egress, from, snr_db);
        }
        if self.is_candidate(env, from) && !awake_for.is_zero() {
            if !self.pacing.allows(env, self.established > 0) {
                return;
            }
            // All who heard this beacon are about to answer it, and may not hear each other.
            let mut wait = env.jitter(HANDSHAKE_LEN, OPEN_JITTER_SLOTS);
            if wait > awake_for / 2 {
                wait = env.random_below(awake_for / 2);
            }
            self.begin_handshake(env, from, env.now() + wait);
        } else if self.security.is_secured() && self.contains(from) {
            if difference.is_some() || theirs.configuration.peerings() == 0 {
                self.verify(env, from);
            } else if !has_room {
                self.audit(env, from);
            }
        } else if let Some(link) = link.filter(|_| difference.is_some()) {
            // A peer that came back with another configuration is a peer no more.
            let cause = PeerLoss::Closed(Reason::POLICY_VIOLATION);
            self.run(env, egress, link, Event::CANCEL, Some(cause));
        }
    }

    /// Notes that a frame for `receiver` reached its retry limit.
    pub(crate) fn handle_failure(&mut self, env: &Env, mac: &Mac, receiver: MacAddress) {
        if let Some(peer) = self
            .neighbours
            .get_mut(receiver)
            .filter(|known| known.is_peer())
        {
            peer.liveness.handle_failure(env, mac, receiver);
            if peer.liveness.is_failing(mac, receiver) {
                self.deadline = self.deadline.min(env.now() + env.timeouts().hop);
            }
        }
    }

    /// `quiet` is the reading of the [`IdleClock`].
    pub(crate) fn handle_timeout(&mut self, env: &mut Env, egress: &mut Egress, quiet: Duration) {
        self.deadline = Instant::MAX;
        let mut due = Vec::new();
        // Under stretched timing a crowd's beacons collide, and its probes would make that worse.
        let rivals =
            env.crowd().neighbours() * u32::from(env.config().mac.timing == Timing::Stretched);
        let stride = env.config().beacon_stride() * (1 + rivals / RIVALS_PER_PATIENCE);
        for (peer, neighbour) in self.neighbours.iter_mut() {
            for instance in neighbour
                .instance
                .iter()
                .chain(neighbour.successor.as_deref())
            {
                let id = instance.local_id;
                let next = if instance.is_authorised {
                    let patience =
                        (neighbour.beacon_interval * stride).mul_f32(neighbour.quality.patience());
                    let heard = neighbour.liveness.check(env, egress, peer, patience, quiet);
                    let verification = neighbour.verification.as_mut();
                    match (
                        heard,
                        verification.map(|verification| verification.check(env, egress, peer)),
                    ) {
                        (None, _) => Err((Event::CANCEL, Some(PeerLoss::Silent))),
                        (_, Some(None)) => Err((Event::CANCEL, Some(PeerLoss::Restarted))),
                        (Some(next), Some(Some(question))) => Ok(next.min(question)),
                        (Some(next), None) => Ok(next),
                    }
                } else if instance.deadline <= env.now() {
                    Err((instance.timeout_event(env), None))
                } else {
                    Ok(instance.deadline)
                };
                match next {
                    Ok(next) => self.deadline = self.deadline.min(next),
                    Err((event, cause)) => due.push((LinkInstance { peer, id }, event, cause)),
                }
            }
        }
        for (link, event, cause) in due {
            self.run(env, egress, link, event, cause);
        }
    }

    fn entry(&mut self, env: &mut Env, address: MacAddress) -> &mut Neighbour {
        if self.neighbours.len() >= MAX_NEIGHBOURS && self.neighbours.get(address).is_none() {
            let idle = self
                .neighbours
                .values()
                .filter(|known| known.instance.is_none());
            if let Some(oldest) = idle
                .min_by_key(|known| (known.is_barred, known.last_advertised))
                .map(|known| known.address)
            {
                self.neighbours.remove(oldest);
                env.counters.dropped_table_full += 1;
            }
        }
        self.neighbours
            .get_or_insert_with(address, || Neighbour::new(env, address))
    }
}
