//! The station: a MAC with the mesh mechanisms on top.

use std::fmt;

use rand::Rng;
use softmesh_mac::wire::{
    BeaconFields, FrameControl, FrameKind, ManagementSubtype, Mpdu, ParseError,
};
use softmesh_mac::{
    Instant, MacAddress, MacCounters, MacOutput, PhyEvent, Priority, TxOutcome, TxStatus,
};

use crate::context::Context;
use crate::forwarding::{self, Flooder, Forwarder};
use crate::hwmp::PathChange;
use crate::peering::{self, PeerChange, Peers, QuietClock};
use crate::wire::{self, Action, Beacon, MeshControl, MeshData, SequenceNumber};
use crate::{
    CommandError, ConfigError, Counters, Msdu, Output, PathInfo, PeerInfo, SendError, StationConfig,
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
    quiet: QuietClock,
    /// The mesh sequence number of our latest MSDU.
    sequence: SequenceNumber,
    has_left: bool,
}

impl Station {
    /// A station that starts at `now`. All that it does by chance follows from these arguments.
    pub fn new(config: StationConfig, seed: u64, now: Instant) -> Result<Self, ConfigError> {
        let mut cx = Context::new(config, seed, now)?;
        cx.mac.start_beacons(now);
        Ok(Self {
            peers: Peers::new(),
            forwarder: Forwarder::new(&mut cx),
            flooder: Flooder::new(&cx),
            quiet: QuietClock::new(now),
            // Starting at zero, the first MSDUs after a reboot would pass for duplicates.
            sequence: SequenceNumber(cx.rng.random()),
            has_left: false,
            cx,
        })
    }

    /// Takes in something that the PHY noticed.
    pub fn handle_phy(&mut self, now: Instant, event: PhyEvent<'_>) {
        self.cx.now = now;
        self.quiet.handle_phy(&event);
        self.cx.mac.handle_phy(now, event);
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
        if self.forwarder.hwmp.wake <= now {
            self.forwarder.hwmp.handle_timeout(cx, &self.peers);
        }
        self.flooder.handle_timeout(cx);
        self.settle();
    }

    /// Sends an MSDU. If there is no path to its destination, it waits while one is sought.
    pub fn send(&mut self, now: Instant, msdu: Msdu) -> Result<(), SendError> {
        let cx = &mut self.cx;
        cx.now = now;
        let own = cx.config.address;
        if msdu.payload.len() > Msdu::MAX_PAYLOAD_LEN {
            return Err(SendError::TooLong(msdu.payload.len()));
        }
        let (mesh_destination, extension) = crate::proxy::address(cx, &msdu)?;
        let data = MeshData {
            receiver: mesh_destination,
            transmitter: own,
            mesh_destination,
            mesh_source: own,
            priority: msdu.priority,
            control: MeshControl {
                ttl: cx.config.ttl,
                sequence: self.sequence.next(),
                extension,
            },
            msdu: &wire::encapsulate(msdu.ether_type, &msdu.payload),
        };
        let result = if msdu.destination.is_group() {
            forwarding::enqueue(cx, data.to_mpdu())
        } else {
            self.forwarder.originate(cx, &self.peers, data.to_mpdu())
        };
        if result.is_ok() {
            self.sequence.advance();
            cx.counters.originated += 1;
        }
        self.settle();
        result
    }

    /// Whether [`Self::send`] would take an MSDU without building up a long queue. A source that
    /// sends whenever this holds saturates its path, and none of its MSDUs meets a full queue here.
    pub fn has_room(&self, destination: MacAddress, priority: Priority) -> bool {
        if destination.is_group() {
            self.cx.mac.has_room(destination, priority)
        } else {
            let exit = self.cx.proxies.proxy_of(destination).unwrap_or(destination);
            self.forwarder.has_room(&self.cx, exit, priority)
        }
    }

    /// Closes every peering, stops beaconing and opens no more. The Close frames are still to be
    /// sent, so the driver should keep the station running for a moment.
    pub fn leave(&mut self, now: Instant) {
        self.cx.now = now;
        self.has_left = true;
        self.peers.close_all(&mut self.cx);
        self.settle();
    }

    /// Opens a link to a neighbour that has been heard, also after [`Self::close_link`].
    pub fn open_link(&mut self, now: Instant, neighbour: MacAddress) -> Result<(), CommandError> {
        self.command(now, |it| it.peers.open(&mut it.cx, neighbour))
    }

    /// Closes the link to a neighbour, and refuses it until [`Self::open_link`].
    pub fn close_link(&mut self, now: Instant, neighbour: MacAddress) -> Result<(), CommandError> {
        self.command(now, |it| it.peers.close(&mut it.cx, neighbour))
    }

    fn command(
        &mut self,
        now: Instant,
        act: impl FnOnce(&mut Self) -> Result<(), CommandError>,
    ) -> Result<(), CommandError> {
        if self.has_left {
            return Err(CommandError::HasLeft);
        }
        self.cx.now = now;
        let result = act(self);
        self.settle();
        result
    }

    /// The next thing for the driver to do or know.
    pub fn poll_output(&mut self) -> Option<Output> {
        self.cx.outputs.pop_front()
    }

    /// When [`Self::handle_timeout`] is next needed.
    pub fn poll_timeout(&self) -> Option<Instant> {
        let mesh = self
            .peers
            .wake
            .min(self.forwarder.hwmp.wake)
            .min(self.flooder.wake());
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
        self.forwarder.hwmp.paths(self.cx.now)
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
            } else if let Some(change) = self.forwarder.hwmp.changes.pop_front() {
                self.follow_path(change);
            } else if let Some(output) = self.cx.mac.poll_output() {
                self.follow_mac(output);
            } else {
                return;
            }
        }
    }

    fn follow_peer(&mut self, change: PeerChange) {
        let cx = &mut self.cx;
        match change {
            PeerChange::Up => self.forwarder.hwmp.handle_peer_up(cx),
            PeerChange::Down(peer) => {
                self.forwarder.hwmp.handle_peer_down(cx, peer);
                let stranded = cx.mac.reclaim(cx.now, peer);
                cx.mac.forget(cx.now, peer);
                self.forwarder.reroute(cx, &self.peers, stranded);
                self.forwarder.drain(cx, &self.peers);
            }
        }
    }

    fn follow_path(&mut self, change: PathChange) {
        let (cx, peers) = (&mut self.cx, &self.peers);
        match change {
            PathChange::SearchEnded(destination) => {
                self.forwarder.handle_search_end(cx, peers, destination)
            }
            PathChange::Left(peer) if !peers.is_sound(cx, peer) => {
                let stranded = cx.mac.reclaim(cx.now, peer);
                self.forwarder.reroute(cx, peers, stranded);
            }
            PathChange::Left(_) => {}
        }
    }

    fn follow_mac(&mut self, output: MacOutput) {
        match output {
            MacOutput::Transmit(transmission) => {
                let mac = &self.cx.config.mac;
                let start = transmission.at.max(self.cx.now + mac.host_latency / 2);
                let duration = mac
                    .phy_timing()
                    .tx_time(transmission.rate, transmission.psdu.len());
                self.quiet.occupy(start, start + duration);
                self.cx.outputs.push_back(Output::Transmit(transmission));
            }
            MacOutput::Received { frame, .. } if !self.has_left => {
                let is_malformed = self.receive(&frame).is_err();
                self.cx.counters.dropped_malformed += u64::from(is_malformed);
            }
            MacOutput::Status(status) => self.follow_status(status),
            MacOutput::BeaconDue if !self.has_left => {
                let channel = self.cx.config.mac.channel.number();
                let mut elements = Vec::with_capacity(96);
                Beacon::new(self.peers.advertisement(&self.cx), channel).emit(&mut elements);
                self.cx.mac.send_beacon(self.cx.now, &elements);
            }
            _ => {}
        }
    }

    fn follow_status(&mut self, TxStatus { frame, outcome, .. }: TxStatus) {
        let cx = &mut self.cx;
        if outcome == TxOutcome::RetryLimit {
            self.peers.handle_failure(cx, frame.header.receiver);
        }
        if frame.header.carries_data() {
            if matches!(outcome, TxOutcome::RetryLimit | TxOutcome::Expired) {
                self.forwarder.handle_loss(cx, &self.peers, frame, outcome);
            }
            self.forwarder.drain(cx, &self.peers);
        }
    }

    fn receive(&mut self, Mpdu { header, body }: &Mpdu) -> Result<(), ParseError> {
        let from = header.transmitter;
        if from.is_group() || from == self.cx.config.address {
            return Err(ParseError::Invalid("transmitter address"));
        }
        match header.kind() {
            _ if header.control.has(FrameControl::PROTECTED) => {}
            FrameKind::Management(ManagementSubtype::Beacon) => {
                let (fields, elements) = BeaconFields::parse(body)?;
                if let Some(beacon) = Beacon::parse(&elements)? {
                    self.peers.handle_beacon(
                        &mut self.cx,
                        from,
                        fields.interval,
                        &beacon.advertisement,
                    );
                }
            }
            FrameKind::Management(ManagementSubtype::Action) => {
                if let Some(action) = Action::parse(body)? {
                    self.receive_action(from, header.receiver, action);
                }
            }
            FrameKind::Data(_) => {
                if let Some(data) = MeshData::parse(header, body)? {
                    self.receive_data(&data);
                }
            }
            _ => {}
        }
        Ok(())
    }

    fn receive_action(&mut self, from: MacAddress, receiver: MacAddress, action: Action) {
        let cx = &mut self.cx;
        match action {
            Action::Peering(_) if receiver.is_group() => cx.counters.dropped_malformed += 1,
            Action::Peering(frame) => self.peers.handle_frame(cx, from, &frame),
            _ if !self.peers.contains(from) => cx.counters.dropped_not_peer += 1,
            Action::PathSelection(elements) => {
                for element in elements {
                    self.forwarder
                        .hwmp
                        .handle_element(cx, &self.peers, from, element);
                }
            }
            Action::LinkMetric(report) if report.request => peering::report_metric(cx, from, false),
            Action::LinkMetric(_) | Action::ChannelSwitch(_) => {}
        }
    }

    fn receive_data(&mut self, data: &MeshData<'_>) {
        if !self.peers.contains(data.transmitter) {
            self.cx.counters.dropped_not_peer += 1;
        } else if data.mesh_destination.is_group() {
            self.flooder.handle_data(&mut self.cx, &self.peers, data);
        } else {
            self.forwarder.handle_data(&mut self.cx, &self.peers, data);
        }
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
