//! Discovery and peer link management (11A.1, 11A.2).

mod commands;
mod discovery;
mod instance;
mod liveness;
mod machine;
mod neighbour;
mod queries;

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use softmesh_mac::{Instant, MacAddress, PowerMode, Tu};
use softmesh_phy::Rate;

pub use discovery::Refusal;
use instance::Instance;
use liveness::Watch;
pub(crate) use liveness::{QuietClock, report_metric};
use machine::{Event, State};
use neighbour::Neighbour;

use crate::context::Context;
use crate::power::Sleep;
use crate::sync::Avoidance;
use crate::wire::{Action, Advertisement, MeshConfiguration, PeeringFrame, PeeringKind, Reason};
use crate::{PeerLoss, StationConfig, StationEvent};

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
    /// The airtime metric of the link to it, in hundredths of a TU.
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
    instances: usize,
    established: usize,
    /// Nothing is due before this.
    pub(crate) wake: Instant,
    pub(crate) changes: VecDeque<PeerChange>,
}

impl Peers {
    pub(crate) fn new() -> Self {
        Self {
            neighbours: BTreeMap::new(),
            instances: 0,
            established: 0,
            wake: Instant::MAX,
            changes: VecDeque::new(),
        }
    }

    pub(crate) fn advertisement(&self, cx: &Context) -> Advertisement {
        let config = &cx.config;
        Advertisement {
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
        }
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
        if self.is_candidate(cx.now, from) && !awake_for.is_zero() {
            // All who heard this beacon are about to answer it, and may not hear each other.
            let mut wait = cx.jitter(HANDSHAKE_LEN, OPEN_JITTER_SLOTS);
            if wait > awake_for / 2 {
                wait = cx.random_below(awake_for / 2);
            }
            self.create_instance(cx, from, cx.now + wait);
        } else if difference.is_some() {
            // A peer that came back with another configuration is a peer no more.
            self.run(
                cx,
                from,
                Event::Cancel,
                Some(PeerLoss::Closed(Reason::POLICY_VIOLATION)),
            );
        }
    }

    pub(crate) fn handle_frame(
        &mut self,
        cx: &mut Context,
        from: MacAddress,
        frame: &PeeringFrame,
    ) {
        let (difference, cause) = match &frame.kind {
            PeeringKind::Open { advertisement } | PeeringKind::Confirm { advertisement, .. } => (
                discovery::compare(&self.advertisement(cx), advertisement),
                None,
            ),
            PeeringKind::Close { reason, .. } => (None, Some(PeerLoss::ClosedByPeer(*reason))),
        };
        if let PeeringKind::Open { advertisement } = &frame.kind {
            let has_room = self.has_room(cx);
            let neighbour = self.entry(cx, from);
            let is_idle = neighbour.instance.is_none();
            let refusal = difference.or((is_idle && !has_room).then_some(Refusal::TooManyPeers));
            neighbour.note(cx, advertisement, refusal);
            match (&neighbour.instance, refusal) {
                (None, Some(Refusal::TooManyPeers)) => {
                    return refuse(cx, from, frame, Reason::MAX_PEERS);
                }
                (None, Some(_)) => return refuse(cx, from, frame, Reason::POLICY_VIOLATION),
                _ if neighbour.is_barred => {
                    return refuse(cx, from, frame, Reason::PEERING_CANCELLED);
                }
                (None, None) => self.create_instance(cx, from, Instant::MAX),
                (Some(known), None) if known.is_superseded_by(frame) => self.restart(cx, from),
                (Some(_), _) => {}
            }
        }
        let instance = self
            .neighbours
            .get_mut(&from)
            .and_then(|known| known.instance.as_mut());
        if let Some(event) = instance.and_then(|known| known.classify(frame, difference.is_none()))
        {
            self.run(cx, from, event, cause);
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
        for (&address, neighbour) in &mut self.neighbours {
            match &neighbour.instance {
                Some(instance) if instance.state == State::Established => {
                    match neighbour.watch.check(
                        cx,
                        address,
                        neighbour.beacon_interval * stride,
                        quiet,
                    ) {
                        Some(next) => self.wake = self.wake.min(next),
                        None => due.push((address, Event::Cancel, Some(PeerLoss::Silent))),
                    }
                }
                Some(instance) if instance.deadline <= cx.now => {
                    due.push((address, instance.timeout_event(), None));
                }
                Some(instance) => self.wake = self.wake.min(instance.deadline),
                None => {}
            }
        }
        for (address, event, cause) in due {
            self.run(cx, address, event, cause);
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

    fn create_instance(&mut self, cx: &mut Context, address: MacAddress, open_at: Instant) {
        let others = || {
            self.neighbours
                .values()
                .filter_map(|known| known.instance.as_ref())
        };
        let mut local_id = Instance::random_id(cx);
        while others().any(|other| other.local_id == local_id) {
            local_id = Instance::random_id(cx);
        }
        let mut aid = 1;
        while others().any(|other| other.aid == aid) {
            aid += 1;
        }
        self.entry(cx, address).instance = Some(Instance::new(local_id, aid, open_at));
        self.wake = self.wake.min(open_at);
        self.instances += 1;
    }

    /// Gives up what we had with a neighbour that has evidently forgotten it.
    fn restart(&mut self, cx: &mut Context, address: MacAddress) {
        if self.contains(address) {
            self.lose(cx, address, PeerLoss::Restarted);
        }
        if let Some(instance) = &mut self.entry(cx, address).instance {
            instance.restart();
        }
    }

    /// Runs the state machine of `address`. If the link closes, `cause` is what the user is told
    /// in place of the reason code.
    fn run(
        &mut self,
        cx: &mut Context,
        address: MacAddress,
        event: Event,
        cause: Option<PeerLoss>,
    ) {
        let ours = self.advertisement(cx);
        let Some(neighbour) = self.neighbours.get_mut(&address) else {
            return;
        };
        let Some(instance) = &mut neighbour.instance else {
            return;
        };
        let before = instance.state;
        instance.run(cx, address, ours, event);
        self.wake = self.wake.min(instance.deadline);
        match (before, instance.state) {
            (_, State::Idle) => {
                neighbour.instance = None;
                self.instances -= 1;
            }
            (before, after) if before == after => {}
            (_, State::Established) => {
                neighbour.watch = Watch::new(cx.now);
                neighbour.failed_attempts = 0;
                self.established += 1;
                self.wake = self.wake.min(cx.now + neighbour.beacon_interval);
                self.changes.push_back(PeerChange::Up(address));
                cx.mac.add_peer(address);
                cx.counters.peerings_established += 1;
                cx.report(StationEvent::PeerUp { peer: address });
            }
            (State::Established, State::Holding(reason)) => {
                self.lose(cx, address, cause.unwrap_or(PeerLoss::Closed(reason)));
            }
            (_, State::Holding(reason)) => {
                neighbour.note_failed_attempt(cx, cause.unwrap_or(PeerLoss::Closed(reason)));
            }
            _ => {}
        }
    }

    fn lose(&mut self, cx: &mut Context, peer: MacAddress, cause: PeerLoss) {
        self.established -= 1;
        self.changes.push_back(PeerChange::Down(peer));
        cx.counters.peerings_lost += 1;
        cx.report(StationEvent::PeerDown { peer, cause });
    }
}

/// Answers an Open with a Close, keeping no state.
fn refuse(cx: &mut Context, to: MacAddress, open: &PeeringFrame, reason: Reason) {
    let close = PeeringFrame {
        local_id: Instance::random_id(cx),
        kind: PeeringKind::Close {
            mesh_id: cx.config.mesh_id,
            peer_id: Some(open.local_id),
            reason,
        },
    };
    cx.send_action(to, &Action::Peering(close));
}
