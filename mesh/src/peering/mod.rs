//! Discovery and peer link management (11A.1, 11A.2).

mod commands;
mod discovery;
mod doubt;
mod frames;
mod instance;
mod lifecycle;
mod liveness;
mod machine;
mod neighbour;
mod queries;

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use softmesh_mac::{Instant, MacAddress, PowerMode, Tu};
use softmesh_phy::Rate;

pub use discovery::Refusal;
pub(crate) use liveness::{QuietClock, report_metric};
use machine::Event;
use neighbour::Neighbour;

use crate::context::Context;
use crate::power::Sleep;
use crate::security::{Guard, Link, Request};
use crate::sync::Avoidance;
use crate::wire::{Advertisement, Identifier, MeshConfiguration, Reason};
use crate::{PeerLoss, StationConfig};

/// The most neighbours remembered. The non-peer heard longest ago makes room for a new one.
const MAX_NEIGHBOURS: usize = 2 * StationConfig::PEER_LIMIT;
/// A frame of this length lasts as long as two Opens, two Confirms and their ACKs.
const HANDSHAKE_LEN: usize = 640;
/// An Open waits for up to this many handshakes.
const OPEN_JITTER_SLOTS: u32 = 16;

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
    neighbours: BTreeMap<MacAddress, Neighbour>,
    pub(crate) guard: Guard,
    /// Neighbours with an instance, those with a second one, and those that are peers.
    instances: usize,
    successors: usize,
    established: usize,
    /// The authorisation of a link whose forerunner the station is about to forget.
    replacement: Option<Request>,
    has_left: bool,
    /// Nothing is due before this.
    pub(crate) wake: Instant,
    pub(crate) changes: VecDeque<PeerChange>,
}

impl Peers {
    pub(crate) fn new(guard: Guard) -> Self {
        Self {
            neighbours: BTreeMap::new(),
            guard,
            instances: 0,
            successors: 0,
            established: 0,
            replacement: None,
            has_left: false,
            wake: Instant::MAX,
            changes: VecDeque::new(),
        }
    }

    pub(crate) fn advertisement(&self, cx: &Context) -> Advertisement {
        let config = &cx.config;
        let paths = config.paths.profile.identifiers();
        let octets = [paths.protocol, paths.metric].map(Identifier::octet);
        let mut ours = Advertisement {
            mesh_id: config.mesh_id,
            configuration: MeshConfiguration::open(
                self.established,
                self.has_room(cx),
                config.forwarding,
            )
            .with_options(
                config.mda,
                Avoidance::is_enabled(cx),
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
        ours.configuration.formation |= u8::from(cx.is_gate() || cx.gates.any(cx.now));
        ours.configuration.authentication = self.guard.identifier();
        ours.configuration.congestion_control = config.congestion_control.into();
        ours
    }

    fn has_room(&self, cx: &Context) -> bool {
        self.instances < cx.config.max_peers
    }

    /// `awake_for` is how long after this beacon its sender can be reached.
    pub(crate) fn handle_beacon(
        &mut self,
        cx: &mut Context,
        from: MacAddress,
        interval: Tu,
        theirs: &Advertisement,
        awake_for: Duration,
    ) {
        let difference = discovery::compare(&self.advertisement(cx), theirs);
        let has_room = self.has_room(cx);
        let neighbour = self.entry(cx, from);
        let is_idle = neighbour.instance.is_none();
        let refusal = match difference {
            None if is_idle && !theirs.configuration.accepts_peerings() => {
                Some(Refusal::NotAccepting)
            }
            None if is_idle && !has_room => Some(Refusal::TooManyPeers),
            _ => difference,
        };
        neighbour.beacon_interval = interval.duration();
        neighbour.note(cx, theirs, refusal);
        let link = neighbour.link();
        if self.is_candidate(cx.now, from) && !awake_for.is_zero() {
            if !self.guard.may_open(cx, from) {
                return;
            }
            // All who heard this beacon are about to answer it, and may not hear each other.
            let mut wait = cx.jitter(HANDSHAKE_LEN, OPEN_JITTER_SLOTS);
            if wait > awake_for / 2 {
                wait = cx.random_below(awake_for / 2);
            }
            let link = self.new_link(cx, from);
            self.create_instance(cx, link, cx.now + wait);
        } else if self.guard.is_secured() && self.contains(from) {
            if difference.is_some() || theirs.configuration.peerings() == 0 {
                self.raise_doubt(cx, from);
            } else if !has_room {
                self.audit(cx, from);
            }
        } else if let Some(link) = link.filter(|_| difference.is_some()) {
            // A peer that came back with another configuration is a peer no more.
            let cause = PeerLoss::Closed(Reason::POLICY_VIOLATION);
            self.run(cx, link, Event::CANCEL, Some(cause));
        }
    }

    /// Notes that a frame for `receiver` reached its retry limit.
    pub(crate) fn handle_failure(&mut self, cx: &Context, receiver: MacAddress) {
        if let Some(peer) = self
            .neighbours
            .get_mut(&receiver)
            .filter(|known| known.is_peer())
        {
            peer.watch.strike(cx, receiver);
            if peer.watch.is_failing(cx, receiver) {
                self.wake = self.wake.min(cx.now + cx.timeouts.hop);
            }
        }
    }

    /// `quiet` is the reading of the [`QuietClock`].
    pub(crate) fn handle_timeout(&mut self, cx: &mut Context, quiet: Duration) {
        self.wake = Instant::MAX;
        let mut due = Vec::new();
        let stride = match cx.config.power {
            PowerMode::Deep => Sleep::DEEP_STRIDE,
            _ => 1,
        };
        for (&peer, neighbour) in &mut self.neighbours {
            for instance in neighbour.instance.iter().chain(&neighbour.successor) {
                let id = instance.local_id;
                let next = if instance.is_authorised {
                    let interval = neighbour.beacon_interval * stride;
                    let heard = neighbour.watch.check(cx, peer, interval, quiet);
                    let doubt = neighbour.doubt.as_mut();
                    match (heard, doubt.map(|doubt| doubt.check(cx, peer))) {
                        (None, _) => Err((Event::CANCEL, Some(PeerLoss::Silent))),
                        (_, Some(None)) => Err((Event::CANCEL, Some(PeerLoss::Restarted))),
                        (Some(next), Some(Some(question))) => Ok(next.min(question)),
                        (Some(next), None) => Ok(next),
                    }
                } else if instance.deadline <= cx.now {
                    Err((instance.timeout_event(), None))
                } else {
                    Ok(instance.deadline)
                };
                match next {
                    Ok(next) => self.wake = self.wake.min(next),
                    Err((event, cause)) => due.push((Link { peer, id }, event, cause)),
                }
            }
        }
        for (link, event, cause) in due {
            self.run(cx, link, event, cause);
        }
    }

    fn entry(&mut self, cx: &mut Context, address: MacAddress) -> &mut Neighbour {
        if self.neighbours.len() >= MAX_NEIGHBOURS && !self.neighbours.contains_key(&address) {
            let idle = self
                .neighbours
                .values()
                .filter(|known| known.instance.is_none());
            if let Some(oldest) = idle
                .min_by_key(|known| (known.is_barred, known.last_advertised))
                .map(|known| known.address)
            {
                self.neighbours.remove(&oldest);
                cx.counters.dropped_table_full += 1;
            }
        }
        self.neighbours
            .entry(address)
            .or_insert_with(|| Neighbour::new(cx, address))
    }
}
