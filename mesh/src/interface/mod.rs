//! The floor of one radio: peering and link security, clocks, MDA, power save, the channel, and one
//! way out to the MAC.

mod beacons;
mod channel;
mod commands;
mod congestion;
mod egress;
mod fallback;
mod group_copies;
mod link_cost;
mod link_reports;
mod link_security;
mod mda;
pub(crate) mod msa;
mod peering;
mod radio;
mod receive;
mod sae;
mod security;
mod service_turns;
mod set;
mod sleep;
mod sync;
mod transmit;
mod trust;

use rand::Rng;
use softmesh_mac::wire::Mpdu;
use softmesh_mac::{Instant, Mac, MacAddress, MacExtensions, MacOutput, PowerMode, TxOutcome};

use channel::{ChannelSwitcher, Scanner};
use congestion::CongestionMonitor;
use egress::Egress;
pub(crate) use egress::MultihopMessage;
use fallback::Fallback;
pub(crate) use link_cost::{ideal_link_metric, poor_link_metric};
use link_reports::LinkReports;
use mda::Mda;
pub(crate) use peering::PeerChange;
pub use peering::PeerInfo;
use peering::{IdleClock, Peers};
use security::SecurityProtocol;
pub(crate) use set::Interfaces;
use sleep::Sleep;
pub use sync::ClockInfo;
use sync::{Clocks, CollisionAvoidance};

use crate::env::Env;
use crate::wire::{Action, GateAnnouncement, HwmpElement, Stream};
use crate::{ConfigError, Extension, InterfaceId, NextHop, Output};

/// A frame from a peer that concerns the whole station.
#[derive(Debug)]
pub(crate) enum MeshFrame {
    Data(Mpdu),
    Multihop(Mpdu),
    PathSelection(Vec<HwmpElement>),
    GateAnnouncement(GateAnnouncement),
    /// The body of an action frame that may belong to a plugged-in protocol.
    UnknownAction(Vec<u8>),
}

/// What one [`Interface::step`] has to tell the floor above.
#[derive(Debug)]
pub(crate) enum InterfaceEvent {
    /// The step concerned only the interface.
    Progress,
    Received {
        from: MacAddress,
        frame: MeshFrame,
    },
    /// The key holders have a message to be routed.
    Multihop(MultihopMessage),
    /// The MAC is done with a frame. Call [`Interfaces::review_congestion`] after following this up.
    TxDone(TxDone),
}

/// What the end of a frame means for forwarding.
#[derive(Debug)]
pub(crate) enum TxDone {
    Nothing,
    /// There may be room for another frame.
    Room,
    /// A routed frame did not reach its next hop.
    Lost(Mpdu, TxOutcome),
}

/// The timers of an interface.
#[derive(Clone, Copy, Debug)]
pub(crate) enum InterfaceTimer {
    Mac,
    Peering,
    Security,
    LinkReport,
    ChannelSwitch,
    /// Reservations follow paths, so the station runs this one: see [`Interface::review_mda`].
    Mda,
    Scan,
    Deferral,
    Sleep,
}

/// One radio of a station. A mechanism that the settings switch off is `None`.
pub(crate) struct Interface {
    egress: Egress,
    peers: Peers,
    idle: IdleClock,
    clocks: Clocks,
    avoidance: CollisionAvoidance,
    fallback: Option<Fallback>,
    switcher: ChannelSwitcher,
    scanner: Option<Scanner>,
    /// The TBTTs since the station last had a peer, up to a limit.
    beacons_alone: u8,
    mda: Option<Box<Mda>>,
    sleep: Option<Sleep>,
    congestion: Option<CongestionMonitor>,
    link_reports: LinkReports,
    /// What is left of this beacon interval's Probe Responses.
    probe_answers: u8,
    has_left: bool,
}

impl Interface {
    pub(crate) fn new(env: &mut Env, id: InterfaceId) -> Result<Self, ConfigError> {
        let now = env.now();
        let mut mac = Mac::new(
            env.address(),
            env.config().mac.clone(),
            env.rng.random(),
            now,
        )?;
        let has = |extension| env.config().extensions.has(extension);
        let mut extensions = MacExtensions::default();
        extensions.fair_queueing = has(Extension::FairQueueing);
        extensions.adaptive_rts = has(Extension::AdaptiveRts);
        extensions.extra_retries = has(Extension::ExtraRetries);
        extensions.pacing = has(Extension::Pacing);
        extensions.wide_management_window = has(Extension::CrowdControl);
        mac.set_extensions(extensions);
        let signals_congestion = env.config().congestion_control || has(Extension::BackPressure);
        mac.set_power_mode(env.config().power);
        mac.start_beacons(now);
        let security = SecurityProtocol::new(env, &mut mac);
        if security.is_secured() {
            mac.sign_beacons();
        }
        let peers = Peers::new(env, security);
        let config = env.config();
        Ok(Self {
            egress: Egress::new(id, mac),
            peers,
            idle: IdleClock::new(now),
            clocks: Clocks::default(),
            avoidance: CollisionAvoidance::default(),
            fallback: Fallback::new(&config.mac),
            switcher: ChannelSwitcher::default(),
            scanner: None,
            beacons_alone: 0,
            mda: config.mda.then(|| Box::new(Mda::new(env))),
            sleep: (config.power != PowerMode::Active).then(|| Sleep::new(now)),
            congestion: signals_congestion.then(CongestionMonitor::default),
            link_reports: LinkReports::new(),
            probe_answers: beacons::PROBE_ANSWERS,
            has_left: false,
        })
    }

    /// Starts to look for the rest of the mesh on other channels (11A.3).
    pub(crate) fn start_unification(&mut self, env: &mut Env) {
        self.switcher.draw_precedence(env);
        self.scanner = Some(Scanner::new(env));
    }

    pub(crate) const fn id(&self) -> InterfaceId {
        self.egress.interface()
    }

    pub(crate) const fn mac(&self) -> &Mac {
        self.egress.mac()
    }

    #[inline(always)]
    pub(crate) fn deadline(&self, timer: InterfaceTimer) -> Instant {
        let deadline = match timer {
            InterfaceTimer::Mac => self.mac().poll_timeout(),
            InterfaceTimer::Peering => Some(self.peers.deadline()),
            InterfaceTimer::Security => Some(self.peers.security().deadline()),
            InterfaceTimer::LinkReport => Some(self.link_reports.deadline()),
            InterfaceTimer::ChannelSwitch => Some(self.switcher.deadline()),
            InterfaceTimer::Mda => self.mda.as_deref().map(Mda::deadline),
            InterfaceTimer::Scan => self.scanner.as_ref().map(Scanner::deadline),
            InterfaceTimer::Deferral => Some(self.egress.deferral_deadline()),
            InterfaceTimer::Sleep => self.sleep.as_ref().map(Sleep::deadline),
        };
        deadline.unwrap_or(Instant::MAX)
    }

    pub(crate) fn handle_timeout(&mut self, env: &mut Env, timer: InterfaceTimer) {
        match timer {
            InterfaceTimer::Mac => self.egress.mac_mut().handle_timeout(env.now()),
            InterfaceTimer::Peering => {
                self.peers
                    .handle_timeout(env, &mut self.egress, self.idle.read(env.now()))
            }
            InterfaceTimer::Security => self
                .peers
                .security_mut()
                .handle_timeout(env, &mut self.egress),
            InterfaceTimer::LinkReport => self.link_reports.handle_timeout(env, &mut self.egress),
            InterfaceTimer::ChannelSwitch => {
                self.switcher.handle_timeout(env, self.egress.mac_mut())
            }
            InterfaceTimer::Scan => self.scan(env),
            // Deferral and sleep are looked at in the steps that follow every event.
            InterfaceTimer::Mda | InterfaceTimer::Deferral | InterfaceTimer::Sleep => {}
        }
    }

    /// The next peering that has come or gone. After `Up` call [`Self::handle_peer_up`], and after
    /// `Down` [`Self::forget_peer`].
    pub(crate) fn poll_peer_change(&mut self) -> Option<PeerChange> {
        self.peers.poll_change()
    }

    /// Whether [`Self::step`] may have work after an event that only the MAC has seen.
    #[inline]
    pub(crate) fn follows_mac(&self) -> bool {
        self.mac().has_output()
            || self.scanner.is_some()
            || self.sleep.is_some()
            || self.egress.deferral_deadline() != Instant::MAX
    }

    /// Does one thing that is pending, or returns `None`.
    pub(crate) fn step(&mut self, env: &mut Env) -> Option<InterfaceEvent> {
        if self.peers.serve_security(env, &mut self.egress) {
            Some(InterfaceEvent::Progress)
        } else if let Some(message) = self.egress.poll_multihop() {
            Some(InterfaceEvent::Multihop(message))
        } else if let Some(output) = self.egress.mac_mut().poll() {
            Some(self.follow_mac(env, output))
        } else {
            (self.defer_to_service(env) || self.steer_radio(env))
                .then_some(InterfaceEvent::Progress)
        }
    }

    #[inline(never)]
    fn follow_mac(&mut self, env: &mut Env, output: MacOutput) -> InterfaceEvent {
        match output {
            MacOutput::Frame(received) if !self.has_left => {
                let from = received.frame.header.transmitter;
                match self.receive(env, received) {
                    Ok(Some(frame)) => return InterfaceEvent::Received { from, frame },
                    Ok(None) => {}
                    Err(error) => env.count_malformed(from, &error),
                }
            }
            MacOutput::Status(status) => {
                return InterfaceEvent::TxDone(self.follow_status(env, status));
            }
            MacOutput::Unanswered(peer) => self.peers.handle_failure(env, self.egress.mac(), peer),
            MacOutput::Key(key) => env.output(Output::Key(key)),
            MacOutput::BeaconDue if !self.has_left => self.send_beacon(env),
            output => self.follow_radio(env, output),
        }
        InterfaceEvent::Progress
    }

    pub(crate) fn handle_peer_up(&mut self, env: &mut Env, peer: MacAddress) {
        (self.switcher).handle_peer_up(env, &mut self.egress, &self.peers);
        self.link_reports.handle_peer_up(
            env,
            &mut self.egress,
            peer,
            self.peers.answers_link_reports(peer),
        );
        if let Some(sleep) = &mut self.sleep {
            sleep.state_mode(env, self.egress.mac_mut(), peer, &self.clocks);
        }
        // Reservations are placed around beacons, so any beacon that has to move should do so early.
        if env.config().is_synchronising()
            && env.config().avoids_beacon_collisions()
            && self.peers.avoids_collisions(peer)
            && !env.crowd().is_dense()
        {
            self.egress
                .send_action(env, peer, &Action::BeaconTimingRequest);
        }
    }

    /// Forgets a former peer, and gives the frames for it that could take another way.
    pub(crate) fn forget_peer(&mut self, env: &mut Env, peer: MacAddress) -> Vec<Mpdu> {
        self.link_reports.forget(peer);
        if let Some(mda) = &mut self.mda {
            mda.handle_peer_down(env, &mut self.egress, peer);
        }
        if let Some(sleep) = &mut self.sleep {
            sleep.handle_peer_down(env.now(), peer);
        }
        self.egress.forget(env.now(), peer)
    }

    /// Says until when the station is a gate or knows of one, which its beacons tell.
    pub(crate) const fn set_gate_until(&mut self, until: Instant) {
        self.peers.set_gate_until(until);
    }

    /// Begins the upkeep of reservations, and returns the streams that need one. Give each that has
    /// a next hop to [`Self::serve_stream`], and then call [`Self::publish_mda`]. `arriving` are
    /// those that come in on other interfaces.
    pub(crate) fn review_mda(&mut self, env: &mut Env, arriving: Vec<Stream>) -> Vec<Stream> {
        match &mut self.mda {
            Some(mda) => mda.review(env, &mut self.egress, &self.peers, arriving),
            None => Vec::new(),
        }
    }

    pub(crate) fn serve_stream(&mut self, env: &mut Env, stream: Stream, next_hop: NextHop) {
        let Some(mda) = &mut self.mda else { return };
        if next_hop.interface != self.egress.interface() {
            mda.leave(env, &mut self.egress, stream);
        } else {
            mda.serve(
                env,
                &mut self.egress,
                &self.peers,
                &self.clocks,
                stream,
                next_hop.address,
            );
        }
    }

    pub(crate) fn publish_mda(&mut self, env: &mut Env) {
        if let Some(mda) = &mut self.mda {
            mda.publish(env, &mut self.egress, &self.clocks);
        }
    }
}
