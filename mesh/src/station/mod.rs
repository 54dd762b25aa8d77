//! The station: it dispatches events to its interfaces and to the mesh-wide mechanisms.

mod commands;
mod hosts;
mod keys;
mod timer;

use std::fmt;

use softmesh_mac::wire::ParseError;
use softmesh_mac::{Foresight, Instant, MacAddress, MacCounters, Priority, prefetch};
use softmesh_phy::Indication;

use crate::env::Env;
use crate::interface::{Interface, InterfaceEvent, Interfaces, MeshFrame, PeerChange, TxDone};
use crate::routing::{Below, Routing};
use crate::{
    ConfigError, Counters, InterfaceId, Msdu, NextHop, Output, PathInfo, PeerInfo, Seed, SendError,
    StationConfig, wire,
};

/// A mesh station.
///
/// After each call that takes the time, the driver collects [`Self::poll`] until it is empty
/// and sets its timer to [`Self::poll_timeout`].
pub struct Station {
    env: Env,
    interfaces: Interfaces,
    routing: Routing,
    /// The earliest timer above the MACs, while nothing is pending there. Most events are carrier
    /// sense and frames for others, which concern only a MAC and leave this as it is.
    settled_until: Option<Instant>,
}

impl Station {
    /// A station that starts at `now`. All that it does by chance follows from these arguments.
    pub fn new(
        config: StationConfig,
        seed: impl Into<Seed>,
        now: Instant,
    ) -> Result<Self, ConfigError> {
        let mut env = Env::new(config, &seed.into(), now)?;
        let mut interfaces = Interfaces::new(&mut env)?;
        let routing = Routing::new((&mut env, &mut interfaces));
        if env.config().channel_unification {
            for id in interfaces.ids() {
                interfaces.select(&mut env, id);
                interfaces[id].start_unification(&mut env);
            }
            interfaces.select(&mut env, InterfaceId::FIRST);
        }
        let mut station = Self {
            env,
            interfaces,
            routing,
            settled_until: None,
        };
        station.share_gate_status();
        Ok(station)
    }

    /// Takes in something that the PHY noticed, in any format.
    #[inline]
    pub fn handle_indication(&mut self, now: Instant, event: Indication<Instant, &[u8]>) {
        self.handle_indication_on(InterfaceId::FIRST, now, event);
    }

    /// The same for any of the station's radios. They all go by one clock.
    ///
    /// # Panics
    ///
    /// If `id` is not among [`Self::interfaces`].
    #[inline(always)]
    pub fn handle_indication_on(
        &mut self,
        id: InterfaceId,
        now: Instant,
        event: Indication<Instant, &[u8]>,
    ) {
        self.env.set_now(now);
        let interface = &mut self.interfaces[id];
        interface.handle_indication(now, event);
        if interface.follows_mac() || self.settled_until.is_none() {
            self.settle();
        }
    }

    /// Loads what an indication is about to need into the cache. A driver of many stations gives each
    /// hint to all that hear a frame before the next hint, so that their loads overlap.
    #[doc(hidden)]
    #[inline(always)]
    pub fn foresee(&self, id: InterfaceId, foresight: Foresight) {
        if foresight == Foresight::Station {
            prefetch(&self.interfaces);
            prefetch(&self.settled_until);
            return self.env.foresee();
        }
        if let Foresight::Management(_) = foresight {
            prefetch(self);
            prefetch(&self.interfaces[id]);
        }
        self.interfaces[id].foresee(foresight);
    }

    /// Sends an MSDU. If there is no path to its destination, it waits for a path discovery.
    pub fn send(&mut self, now: Instant, msdu: Msdu) -> Result<(), SendError> {
        self.env.set_now(now);
        if msdu.payload.len() > Msdu::MAX_PAYLOAD_LEN {
            return Err(SendError::TooLong(msdu.payload.len()));
        }
        let packet = wire::encapsulate(msdu.ether_type, &msdu.payload);
        if self.first().mac().is_secured()
            && packet.starts_with(&wire::encapsulate(Msdu::EAPOL, &[]))
        {
            return Err(SendError::Eapol);
        }
        let result = self.with_routing(|routing, below| routing.send(below, &msdu, &packet));
        self.settle();
        result
    }

    /// Whether [`Self::send`] would take an MSDU without building up a long queue. A source that
    /// sends whenever this holds saturates its path, and none of its MSDUs meets a full queue here.
    pub fn has_room(&self, destination: MacAddress, priority: Priority) -> bool {
        (self.routing).has_room(&self.env, &self.interfaces, destination, priority)
    }

    /// Closes every peering, stops beaconing and opens no more. The Close frames are still to be
    /// sent, so the driver should keep the station running for a moment.
    pub fn leave(&mut self, now: Instant) {
        self.with_each(now, Interface::leave);
    }

    /// Gives away the keys of the links from now on, as [`Output::Key`], so that a capture can be
    /// decrypted.
    pub fn export_keys(&mut self) {
        self.interfaces.iter_mut().for_each(Interface::export_keys);
        self.settle();
    }

    /// The next thing for the driver to do or know. Frames to send come as [`Output::TxRequest`].
    #[inline]
    pub fn poll(&mut self) -> Option<Output> {
        Some(self.env.poll_output()?.1)
    }

    /// The same, with the interface whose radio is to send, tune, doze or wake.
    #[inline]
    pub fn poll_with_interface(&mut self) -> Option<(InterfaceId, Output)> {
        self.env.poll_output()
    }

    /// Whether [`Self::poll`] has anything.
    #[inline]
    pub fn has_output(&self) -> bool {
        self.env.has_output()
    }

    /// The settings.
    pub const fn config(&self) -> &StationConfig {
        self.env.config()
    }

    /// The established peerings, by interface and then in order of address.
    pub fn peers(&self) -> impl Iterator<Item = PeerInfo> {
        self.interfaces.iter().flat_map(|it| it.peers(&self.env))
    }

    /// The paths that were valid at the latest event, in order of destination.
    pub fn paths(&self) -> impl Iterator<Item = PathInfo> {
        self.routing.paths(self.env.now()).into_iter()
    }

    /// What the mesh layer has counted.
    pub const fn counters(&self) -> &Counters {
        &self.env.counters
    }

    /// What the MAC of each interface has counted.
    pub fn all_mac_counters(&self) -> impl Iterator<Item = &MacCounters> {
        self.interfaces.iter().map(|it| it.mac().counters())
    }

    /// What the MAC of the first interface has counted.
    pub fn mac_counters(&self) -> &MacCounters {
        self.first().mac().counters()
    }

    fn first(&self) -> &Interface {
        &self.interfaces[InterfaceId::FIRST]
    }

    /// Handles an event of the first interface, and all that follows from it.
    fn with_first<T>(
        &mut self,
        now: Instant,
        act: impl FnOnce(&mut Interface, &mut Env) -> T,
    ) -> T {
        self.env.set_now(now);
        let result = act(&mut self.interfaces[InterfaceId::FIRST], &mut self.env);
        self.settle();
        result
    }

    /// The same for each interface in turn.
    fn with_each<T>(
        &mut self,
        now: Instant,
        mut act: impl FnMut(&mut Interface, &mut Env) -> T,
    ) -> Vec<T> {
        self.env.set_now(now);
        let ids = self.interfaces.ids();
        let act_on = |id| {
            self.select(id);
            act(&mut self.interfaces[id], &mut self.env)
        };
        let results = ids.map(act_on).collect();
        self.settle();
        results
    }

    /// Between events the first interface is the selected one.
    #[inline]
    fn select(&mut self, id: InterfaceId) {
        self.interfaces.select(&mut self.env, id);
    }

    fn with_routing<T>(&mut self, act: impl FnOnce(&mut Routing, Below<'_>) -> T) -> T {
        self.settled_until = None;
        let result = act(&mut self.routing, (&mut self.env, &mut self.interfaces));
        self.share_gate_status();
        result
    }

    /// Beacons say whether the station is connected to a gate, which only the floor above knows.
    fn share_gate_status(&mut self) {
        let until = self
            .routing
            .interworking()
            .connected_to_gate_until(&self.env);
        self.interfaces
            .iter_mut()
            .for_each(|it| it.set_gate_until(until));
    }

    /// Lets each mechanism follow what the others did, until nothing is pending. Changes of peers
    /// come first and then those of paths, so that no frame is routed by outdated knowledge.
    #[inline(never)]
    fn settle(&mut self) {
        while self.interfaces.ids().any(|id| self.follow_peer_change(id))
            || (self.routing.has_steps() && self.with_routing(Routing::step))
            || self.interfaces.ids().any(|id| self.step_interface(id))
        {}
        self.select(InterfaceId::FIRST);
        self.settled_until = Some(self.deadline_above_macs());
    }

    fn follow_peer_change(&mut self, id: InterfaceId) -> bool {
        match self.interfaces[id].poll_peer_change() {
            Some(PeerChange::Up(peer)) => {
                self.select(id);
                self.env.note_peering(peer, true);
                self.with_routing(|it, below| it.handle_peer_up(below, NextHop::new(id, peer)));
                self.interfaces[id].handle_peer_up(&mut self.env, peer);
            }
            Some(PeerChange::Down(peer)) => {
                self.select(id);
                self.env.note_peering(peer, false);
                self.with_routing(|it, below| it.handle_peer_down(below, NextHop::new(id, peer)));
            }
            None => return false,
        }
        true
    }

    fn step_interface(&mut self, id: InterfaceId) -> bool {
        self.select(id);
        match self.interfaces[id].step(&mut self.env) {
            None => return false,
            Some(InterfaceEvent::Progress) => {}
            Some(InterfaceEvent::Received { from, frame }) => {
                if let Err(error) = self.receive(NextHop::new(id, from), frame) {
                    self.env.count_malformed(from, &error);
                }
            }
            Some(InterfaceEvent::Multihop(message)) => {
                self.with_routing(|it, below| it.send_multihop(below, &message));
            }
            Some(InterfaceEvent::TxDone(done)) => {
                match done {
                    TxDone::Nothing => {}
                    TxDone::Room => self.with_routing(Routing::handle_room),
                    TxDone::Lost(frame, outcome) => {
                        let next_hop = NextHop::new(id, frame.header.receiver);
                        self.with_routing(|it, below| {
                            it.handle_loss(below, next_hop, frame, outcome)
                        });
                    }
                }
                self.interfaces.review_congestion(&mut self.env);
            }
        }
        true
    }

    fn receive(&mut self, from: NextHop, mut frame: MeshFrame) -> Result<(), ParseError> {
        match self.with_routing(|it, below| it.handle_frame(below, from, &mut frame))? {
            Some(message) => {
                self.interfaces[from].handle_key_holder_message(&mut self.env, &message)
            }
            None => Ok(()),
        }
    }
}

impl fmt::Debug for Station {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Station")
            .field("address", &self.env.address())
            .field("peers", &self.interfaces.peer_count())
            .finish_non_exhaustive()
    }
}
