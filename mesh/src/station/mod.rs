//! The station: a MAC with the mesh mechanisms on top.

mod beacons;
mod commands;
mod keys;
mod paths;
mod radio;
mod receive;

use std::fmt;

use softmesh_mac::wire::Mpdu;
use softmesh_mac::{
    Instant, MacAddress, MacCounters, MacOutput, PhyEvent, PowerMode, Priority, Radio, TxOutcome,
    TxStatus,
};
use softmesh_phy::{Indication, TxRequest, TxVector};

use crate::channel::{Scanner, Switcher};
use crate::congestion::{Monitor, Throttle};
use crate::context::Context;
use crate::forwarding::{self, Flooder, Forwarder};
use crate::interworking::{Announcer, Updates, proxies};
use crate::mda::Mda;
use crate::peering::{PeerChange, Peers, QuietClock};
use crate::power::Sleep;
use crate::security::Guard;
use crate::selection::Surroundings;
use crate::sync::{Avoidance, Clocks};
use crate::wire::{self, Action};
use crate::{
    ConfigError, Counters, Msdu, Output, PathInfo, PeerInfo, Seed, SendError, StationConfig,
};

/// A mesh station.
///
/// After each call that takes the time, the driver collects [`Self::poll_output`] until it is empty
/// and sets its timer to [`Self::poll_timeout`].
pub struct Station {
    cx: Context,
    peers: Peers,
    forwarder: Forwarder,
    flooder: Flooder,
    announcer: Announcer,
    updates: Updates,
    quiet: QuietClock,
    clocks: Clocks,
    avoidance: Avoidance,
    switcher: Switcher,
    scanner: Option<Scanner>,
    mda: Option<Box<Mda>>,
    sleep: Option<Sleep>,
    congestion: Option<Monitor>,
    /// What is left of this beacon interval's Probe Responses, and of its repeated frames.
    probe_answers: u8,
    repeats: u8,
    has_left: bool,
}

impl Station {
    /// The most frames in a beacon interval that get a second round of retries. It halves with
    /// every four neighbours: in a crowd frames fail by contention, which repeats make worse.
    const REPEATS: u8 = 48;

    /// A station that starts at `now`. All that it does by chance follows from these arguments.
    pub fn new(
        config: StationConfig,
        seed: impl Into<Seed>,
        now: Instant,
    ) -> Result<Self, ConfigError> {
        let mut cx = Context::new(config, &seed.into(), now)?;
        cx.mac.set_power_mode(cx.config.power);
        cx.mac.start_beacons(now);
        for host in cx.config.hosts.clone() {
            proxies::attach(&mut cx, host);
        }
        let peers = Peers::new(Guard::new(&mut cx));
        Ok(Self {
            forwarder: Forwarder::new(&mut cx, &peers),
            peers,
            announcer: Announcer::new(),
            updates: Updates::new(&mut cx),
            flooder: Flooder::new(&cx),
            quiet: QuietClock::new(now),
            clocks: Clocks::default(),
            avoidance: Avoidance::default(),
            switcher: Switcher::new(&mut cx),
            scanner: (cx.config.channel_unification).then(|| Scanner::new(&mut cx)),
            mda: cx.config.mda.then(|| Box::new(Mda::new(&cx))),
            sleep: (cx.config.power != PowerMode::Active).then(|| Sleep::new(now)),
            congestion: cx.config.congestion_control.then(Monitor::default),
            probe_answers: beacons::PROBE_ANSWERS,
            repeats: Self::REPEATS,
            has_left: false,
            cx,
        })
    }

    /// Takes in something that the PHY noticed.
    pub fn handle_phy(&mut self, now: Instant, event: PhyEvent<'_>) {
        self.handle_indication(now, event.indication(self.cx.config.mac.bandwidth));
    }

    /// Takes in something that the PHY noticed, in any format.
    pub fn handle_indication(&mut self, now: Instant, event: Indication<Instant, &[u8]>) {
        self.cx.now = now;
        match event {
            Indication::Busy { since } => self.quiet.handle_phy(&PhyEvent::Busy { since }),
            Indication::Idle { since } => self.quiet.handle_phy(&PhyEvent::Idle { since }),
            _ => {}
        }
        self.cx.mac.handle_indication(now, event);
        self.settle();
    }

    /// Does what is due by `now`. Calling it early does no harm.
    pub fn handle_timeout(&mut self, now: Instant) {
        let cx = &mut self.cx;
        cx.now = now;
        cx.mac.handle_timeout(now);
        if self.peers.wake <= now {
            self.peers.handle_timeout(cx, self.quiet.read(now));
        }
        if self.peers.guard.wake() <= now {
            self.peers.guard.handle_timeout(cx);
        }
        self.handle_path_timeouts();
        let cx = &mut self.cx;
        self.flooder.handle_timeout(cx);
        self.switcher.handle_timeout(cx);
        if cx.throttle.wake() <= now {
            Throttle::release(cx);
        }
        if let Some(mda) = self.mda.as_mut().filter(|it| it.wake <= now) {
            mda.handle_timeout(cx, &self.peers, &mut self.forwarder.router, &self.clocks);
        }
        if self.scanner.as_ref().is_some_and(|it| it.wake() <= now) {
            self.scan();
        }
        self.settle();
    }

    /// Sends an MSDU. If there is no path to its destination, it waits while one is sought.
    pub fn send(&mut self, now: Instant, msdu: Msdu) -> Result<(), SendError> {
        let cx = &mut self.cx;
        cx.now = now;
        if msdu.payload.len() > Msdu::MAX_PAYLOAD_LEN {
            return Err(SendError::TooLong(msdu.payload.len()));
        }
        let packet = wire::encapsulate(msdu.ether_type, &msdu.payload);
        if cx.mac.is_secured() && packet.starts_with(&wire::encapsulate(Msdu::EAPOL, &[])) {
            return Err(SendError::Eapol);
        }
        let result = self.originate(&msdu, &packet);
        self.settle();
        result
    }

    /// Whether [`Self::send`] would take an MSDU without building up a long queue. A source that
    /// sends whenever this holds saturates its path, and none of its MSDUs meets a full queue here.
    pub fn has_room(&self, destination: MacAddress, priority: Priority) -> bool {
        if destination.is_group() {
            self.cx.has_room(destination, priority)
        } else {
            let exit = self.forwarder.exit_for(&self.cx, destination);
            self.forwarder.has_room(&self.cx, destination, priority)
                && !self.cx.throttle.holds(exit, priority.category())
        }
    }

    /// Closes every peering, stops beaconing and opens no more. The Close frames are still to be
    /// sent, so the driver should keep the station running for a moment.
    pub fn leave(&mut self, now: Instant) {
        self.cx.now = now;
        self.has_left = true;
        (self.scanner, self.sleep) = (None, None);
        self.cx.mac.set_radio(now, Radio::Home);
        self.peers.close_all(&mut self.cx);
        self.settle();
    }

    /// Gives away the keys of the links from now on, as [`Output::Key`], so that a capture can be
    /// decrypted.
    pub fn export_keys(&mut self) {
        self.cx.mac.export_keys();
        self.settle();
    }

    /// The next thing for the driver to do or know.
    pub fn poll_output(&mut self) -> Option<Output> {
        self.cx.outputs.pop_front()
    }

    /// The next thing to do or to know. Frames to send come as [`Output::TxRequest`].
    pub fn poll(&mut self) -> Option<Output> {
        Some(match self.poll_output()? {
            Output::Transmit(it) => {
                let vector = TxVector::new(it.rate, self.cx.config.mac.bandwidth);
                Output::TxRequest(TxRequest::new(it.at, vector, it.psdu))
            }
            output => output,
        })
    }

    /// When [`Self::handle_timeout`] is next needed.
    pub fn poll_timeout(&self) -> Option<Instant> {
        let mesh = self
            .peers
            .wake
            .min(self.peers.guard.wake())
            .min(self.path_wake())
            .min(self.flooder.wake())
            .min(self.switcher.wake())
            .min(self.cx.throttle.wake())
            .min(self.cx.buffers.wake())
            .min(self.scanner.as_ref().map_or(Instant::MAX, Scanner::wake))
            .min(self.mda.as_ref().map_or(Instant::MAX, |it| it.wake))
            .min(self.sleep.as_ref().map_or(Instant::MAX, |it| it.wake));
        let mac = self.cx.mac.poll_timeout().unwrap_or(Instant::MAX);
        Some(mesh.min(mac)).filter(|&time| time != Instant::MAX)
    }

    /// The settings.
    pub const fn config(&self) -> &StationConfig {
        &self.cx.config
    }

    /// The established peerings, in order of address.
    pub fn peers(&self) -> impl Iterator<Item = PeerInfo> {
        self.peers.addresses().map(|address| {
            let link = self.cx.mac.link(address);
            PeerInfo {
                address,
                metric: self.cx.link_metric(address),
                rate: link.map(|link| link.rate),
                snr_db: link.map(|link| link.snr_db),
            }
        })
    }

    /// The paths that were valid at the latest event, in order of destination.
    pub fn paths(&self) -> impl Iterator<Item = PathInfo> {
        self.forwarder.router.paths(self.cx.now).into_iter()
    }

    /// What the mesh layer has counted.
    pub const fn counters(&self) -> &Counters {
        &self.cx.counters
    }

    /// What the MAC has counted.
    pub fn mac_counters(&self) -> &MacCounters {
        self.cx.mac.counters()
    }

    /// Lets each mechanism follow what the others did, until none has anything left to say.
    fn settle(&mut self) {
        loop {
            if let Some(change) = self.peers.changes.pop_front() {
                self.follow_peer(change);
            } else if let Some(change) = self.cx.changes.pop_front() {
                self.follow_path(change);
            } else if self.peers.serve_guard(&mut self.cx) {
                continue;
            } else if let Some(parcel) = self.cx.parcels.pop_front() {
                self.forwarder
                    .send_parcel(&mut self.cx, &self.peers, &parcel);
            } else if let Some(output) = self.cx.mac.poll_output() {
                self.follow_mac(output);
            } else if !self.defer_to_service() && !self.steer_radio() {
                return;
            }
        }
    }

    fn follow_peer(&mut self, change: PeerChange) {
        let cx = &mut self.cx;
        match change {
            PeerChange::Up(peer) => {
                let peers = &self.peers;
                self.forwarder
                    .router
                    .handle_peer_up(&mut Surroundings { cx, peers }, peer);
                self.announcer.start(cx);
                crate::link_reports::handle_peer_up(cx, peer);
                if let Some(sleep) = &mut self.sleep {
                    sleep.state_mode(cx, peer, &self.clocks);
                }
                // Reservations are placed around beacons, which had better be settled by then.
                if cx.config.is_synchronising()
                    && Avoidance::is_enabled(cx)
                    && self.peers.avoids_collisions(peer)
                    && !self.clocks.are_crowded(cx.now)
                {
                    cx.send_action(peer, &Action::BeaconTimingRequest);
                }
            }
            PeerChange::Down(peer) => {
                let peers = &self.peers;
                self.forwarder
                    .router
                    .handle_peer_down(&mut Surroundings { cx, peers }, peer);
                cx.link_reports.forget(peer);
                cx.allowances.forget(peer);
                if let Some(mda) = &mut self.mda {
                    mda.handle_peer_down(cx, peer);
                }
                if let Some(sleep) = &mut self.sleep {
                    sleep.handle_peer_down(cx.now, peer);
                }
                let mut stranded = cx.mac.reclaim(cx.now, peer);
                stranded.extend(cx.buffers.forget(peer));
                stranded.extend(cx.throttle.forget(peer));
                stranded.retain(|frame| !(cx.mac.is_secured() && frame.is_eapol()));
                cx.mac.forget(cx.now, peer);
                self.forwarder.reroute(cx, &self.peers, stranded);
                self.forwarder.drain(cx, &self.peers);
            }
        }
    }

    fn follow_mac(&mut self, output: MacOutput) {
        let now = self.cx.now;
        match output {
            MacOutput::Transmit(transmission) => self.follow_transmission(transmission),
            MacOutput::Received {
                frame, rate, start, ..
            } if !self.has_left => {
                let is_malformed = self.receive(&frame, rate, start).is_err();
                self.cx.counters.dropped_malformed += u64::from(is_malformed);
            }
            MacOutput::Status(status) => {
                self.follow_status(status);
                if let Some(monitor) = &mut self.congestion {
                    Throttle::release(&mut self.cx);
                    monitor.review(&mut self.cx);
                }
            }
            MacOutput::Key(key) => self.cx.output(Output::Key(key)),
            MacOutput::BeaconDue if !self.has_left => self.send_beacon(),
            MacOutput::Tune(channel) => {
                self.quiet.handle_phy(&PhyEvent::Idle { since: now });
                if let Some(scanner) = &mut self.scanner {
                    scanner.handle_tune(&self.cx, channel);
                }
                self.cx.outputs.push_back(Output::Tune(channel));
            }
            // No frame could arrive while the radio is off.
            MacOutput::Doze => {
                self.quiet.handle_phy(&PhyEvent::Busy { since: now });
                self.cx.outputs.push_back(Output::Doze);
            }
            MacOutput::Wake => {
                self.quiet.handle_phy(&PhyEvent::Idle { since: now });
                self.cx.outputs.push_back(Output::Wake);
            }
            _ => {}
        }
    }

    fn follow_status(&mut self, TxStatus { frame, outcome, .. }: TxStatus) {
        let cx = &mut self.cx;
        if let Some(sleep) = &mut self.sleep {
            sleep.handle_status(cx, &frame.header, outcome);
        }
        let Some(frame) = cx
            .buffers
            .handle_status(&mut cx.mac, cx.now, frame, outcome)
        else {
            return self.forwarder.drain(cx, &self.peers);
        };
        if outcome == TxOutcome::RetryLimit && self.deserves_repeat(&frame) {
            self.repeats -= 1;
            return self.cx.send_now(frame);
        }
        let cx = &mut self.cx;
        if outcome == TxOutcome::RetryLimit {
            self.peers.handle_failure(cx, frame.header.receiver);
        }
        let is_data = frame.header.carries_data() && !(cx.mac.is_secured() && frame.is_eapol());
        if is_data || forwarding::is_multihop(&frame) {
            if matches!(outcome, TxOutcome::RetryLimit | TxOutcome::Expired) {
                self.forwarder.handle_loss(cx, &self.peers, frame, outcome);
            }
            self.forwarder.drain(cx, &self.peers);
        }
    }

    /// Whether a frame that a live peer did not answer is worth another round of retries. The peer
    /// may have been away scanning; and the frames that lead to a reservation have to get through
    /// the very interference that it is to end.
    fn deserves_repeat(&self, Mpdu { header, .. }: &Mpdu) -> bool {
        let (cx, peer) = (&self.cx, header.receiver);
        let has_excuse = cx.config.channel_unification || (cx.config.mda && header.is_management());
        let is_alive = || {
            let own = cx.config.mac.effective_beacon_interval().duration();
            let since = cx.now - self.peers.beacon_interval_of(peer).max(own) * 2;
            self.peers.aid_of(peer).is_some()
                && cx.mac.link(peer).is_some_and(|it| it.last_heard > since)
        };
        has_excuse
            && self.repeats > 0
            && is_alive()
            && cx.buffers.mode_of(peer) == PowerMode::Active
    }
}

impl fmt::Debug for Station {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Station")
            .field("address", &self.cx.config.address)
            .field("peers", &self.peers.len())
            .finish_non_exhaustive()
    }
}
