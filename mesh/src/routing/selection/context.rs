//! What a path selection protocol sees of its station, and may ask of it.

use std::collections::{BTreeMap, VecDeque};
use std::fmt;
use std::time::Duration;

use rand::Rng;
use softmesh_mac::{Instant, MacAddress, Tu};

use super::diversity::Upstream;
use crate::env::Env;
use crate::interface::Interfaces;
use crate::routing::interworking::{GateNews, HostChange, Interworking};
use crate::wire::{Action, HwmpElement};
use crate::{Counters, Metric, NextHop, RateLimit, StationConfig, StationEvent, Timeouts};

/// The new floods that one peer may bring in. A peer far beyond that gets none through, so it
/// cannot use up our own allowance at the stations behind us.
const FLOOD_LIMIT: RateLimit = RateLimit::new(Tu(10).duration(), 128);

/// A change of paths, gates or hosts that another mesh-wide mechanism has to follow.
#[derive(Clone, Copy, Debug)]
pub(in crate::routing) enum Change {
    /// A path discovery has ended, with a path or without.
    DiscoveryEnded(MacAddress),
    /// A path in use no longer starts with this peer.
    NextHopReplaced(NextHop),
    GateFound(MacAddress),
    Host(HostChange),
    /// `station` should be told what we know of `host`.
    ProxyUpdateDue {
        station: MacAddress,
        host: MacAddress,
    },
}

/// What path selection and forwarding both work on.
#[derive(Debug, Default)]
pub(in crate::routing) struct Shared {
    pub(in crate::routing) interworking: Interworking,
    /// One for each peer.
    flood_limits: BTreeMap<NextHop, RateLimit>,
    /// Empty unless the station has several radios.
    upstream: Upstream,
    /// Emptied before the station's entry point returns.
    changes: VecDeque<Change>,
}

impl Shared {
    pub(in crate::routing) fn forget_peer(&mut self, peer: NextHop) {
        self.flood_limits.remove(&peer);
    }

    pub(in crate::routing) fn has_changes(&self) -> bool {
        !self.changes.is_empty()
    }

    pub(in crate::routing) fn poll_change(&mut self) -> Option<Change> {
        self.changes.pop_front()
    }
}

/// What a [`PathSelection`](crate::PathSelection) sees of its station, and may ask of it.
pub struct PathContext<'a> {
    pub(in crate::routing) env: &'a mut Env,
    pub(in crate::routing) interfaces: &'a mut Interfaces,
    pub(in crate::routing) shared: &'a mut Shared,
}

/// The station.
impl PathContext<'_> {
    /// The time of the event that is being handled.
    pub const fn now(&self) -> Instant {
        self.env.now()
    }

    /// The station's address.
    pub const fn address(&self) -> MacAddress {
        self.env.address()
    }

    /// The station's settings.
    pub const fn config(&self) -> &StationConfig {
        self.env.config()
    }

    /// Timers that suit the MAC's timing.
    pub const fn timeouts(&self) -> &Timeouts {
        self.env.timeouts()
    }

    /// The station's counters.
    pub const fn counters(&mut self) -> &mut Counters {
        &mut self.env.counters
    }

    /// Tells the user of a change.
    pub fn report(&mut self, event: StationEvent) {
        self.env.report(event);
    }

    /// A number that follows from the station's seed, so that simulations can be repeated.
    pub fn random(&mut self) -> u32 {
        self.env.rng.random()
    }

    /// A random time below `limit`.
    pub fn random_below(&mut self, limit: Duration) -> Duration {
        self.env.random_below(limit)
    }

    /// A random delay for a broadcast of `psdu_len` bytes that others may send at the same moment:
    /// up to `slots` times its own length.
    pub fn jitter(&mut self, psdu_len: usize, slots: u32) -> Duration {
        self.env.jitter(psdu_len, slots)
    }

    pub(crate) const fn reborrow(&mut self) -> PathContext<'_> {
        PathContext {
            env: self.env,
            interfaces: self.interfaces,
            shared: self.shared,
        }
    }
}

/// The peers.
impl PathContext<'_> {
    /// The established peerings, by interface and then in order of address.
    pub fn peers(&self) -> impl Iterator<Item = NextHop> {
        self.interfaces.peers()
    }

    /// How many there are.
    pub fn peer_count(&self) -> usize {
        self.interfaces.peer_count()
    }

    /// How many stations of the mesh share the medium with this one, peers or not.
    pub const fn neighbour_count(&self) -> u32 {
        self.env.crowd().neighbours()
    }

    /// Whether the peering with `neighbour` is established.
    pub fn is_peer(&self, neighbour: NextHop) -> bool {
        self.interfaces[neighbour].is_peer(neighbour.address)
    }

    /// The cheapest peering with the station `address`, if there is any.
    pub fn link_to(&self, address: MacAddress) -> Option<NextHop> {
        self.interfaces.link_to(self.env, address)
    }

    /// Whether `neighbour` is a peer whose latest frames did not go unanswered.
    pub fn is_responsive(&self, neighbour: NextHop) -> bool {
        self.interfaces[neighbour].is_responsive(neighbour.address)
    }

    /// How many peers `peer` says that it has.
    pub fn peerings_of(&self, peer: NextHop) -> u8 {
        self.interfaces[peer].peerings_of(peer.address)
    }

    /// The profile's metric.
    pub fn metric(&self) -> &dyn Metric {
        self.env.metric()
    }

    /// The cost of the link to `peer`.
    pub fn link_metric(&self, peer: NextHop) -> u32 {
        self.interfaces[peer].link_metric(self.env, peer.address)
    }

    /// The cost of a link that loses half its frames at the slowest rate that the station may use.
    pub fn poor_link_metric(&self) -> u32 {
        crate::interface::poor_link_metric(self.env)
    }

    /// The cost of a link that loses nothing at the fastest rate that the station may use.
    pub fn ideal_link_metric(&self) -> u32 {
        crate::interface::ideal_link_metric(self.env)
    }
}

/// Sending.
impl PathContext<'_> {
    /// Sends an action frame with this body to a peer. It should be vendor-specific.
    pub fn send_action(&mut self, peer: NextHop, body: Vec<u8>) {
        self.interfaces[peer].send_action_body(self.env, peer.address, body);
    }

    /// Broadcasts an action frame with this body on every interface.
    pub fn broadcast_action(&mut self, body: &[u8]) {
        for interface in self.interfaces.iter_mut() {
            interface.send_action_body(self.env, MacAddress::BROADCAST, body.to_vec());
        }
    }

    /// Sends an HWMP Mesh Path Selection frame to a peer.
    pub fn send_elements(&mut self, peer: NextHop, mut elements: Vec<HwmpElement>) {
        (self.shared.upstream).charge(self.env, self.interfaces, peer.interface, &mut elements);
        let action = Action::PathSelection(elements);
        self.interfaces[peer].send_action(self.env, peer.address, &action);
    }

    /// Broadcasts one on every interface. Peers that would miss it get copies of their own.
    pub fn broadcast_elements(&mut self, elements: Vec<HwmpElement>) {
        for id in self.interfaces.ids() {
            self.send_elements(NextHop::new(id, MacAddress::BROADCAST), elements.clone());
        }
    }

    /// Says that the best way to `originator` starts with the peer `via`. In a station with several
    /// radios, its PREQs and RANNs are then passed on so that paths prefer to change channel.
    pub fn note_upstream(&mut self, originator: MacAddress, via: NextHop) {
        if !self.config().further_channels.is_empty() {
            self.shared.upstream.note(originator, via);
        }
    }

    /// Whether a flood that is new to this station may be taken from `peer`. A refusal is counted.
    pub fn admit_flood(&mut self, peer: NextHop) -> bool {
        let limit = self.shared.flood_limits.entry(peer).or_insert(FLOOD_LIMIT);
        let is_admitted = limit.police(self.env.now());
        self.env.counters.dropped_flood += u64::from(!is_admitted);
        is_admitted
    }
}

/// Forwarding, gates and hosts.
impl PathContext<'_> {
    /// Says that the path discovery for `destination` is over, with a path or without.
    pub fn end_discovery(&mut self, destination: MacAddress) {
        self.notify(Change::DiscoveryEnded(destination));
    }

    /// Says that a path in use no longer starts with `former`. If that peer does not respond, the
    /// frames that are queued for it are routed again.
    pub fn replace_next_hop(&mut self, former: NextHop) {
        self.notify(Change::NextHopReplaced(former));
    }

    /// Whether this station leads to a LAN.
    pub fn is_gate(&self) -> bool {
        self.shared.interworking.is_gate(self.env)
    }

    /// Whether any other gate is known.
    pub fn knows_gate(&self) -> bool {
        self.shared.interworking.gates.any(self.now())
    }

    /// Notes that `gate` is `hops` away and will announce itself again after `interval`. Returns
    /// whether the table had room.
    pub fn learn_gate(&mut self, gate: MacAddress, hops: u8, interval: Duration) -> bool {
        let news = (self.shared.interworking.gates).learn(self.env, gate, hops, interval);
        if news == GateNews::New {
            self.notify(Change::GateFound(gate));
        }
        news != GateNews::TableFull
    }

    /// The mesh station that `host` is behind.
    pub fn proxy_of(&self, host: MacAddress) -> Option<MacAddress> {
        self.shared.interworking.proxies.proxy_of(self.now(), host)
    }

    /// Notes that `host` is behind the mesh station `proxy`.
    pub fn learn_host(&mut self, host: MacAddress, proxy: MacAddress) {
        let change = (self.shared.interworking.proxies).learn(self.env, host, proxy);
        self.notify_hosts(change);
    }

    /// Notes that `host` is no longer behind `proxy`.
    pub fn forget_host(&mut self, host: MacAddress, proxy: MacAddress) {
        let change = (self.shared.interworking.proxies).leave(self.env, host, proxy);
        self.notify_hosts(change);
    }

    /// Sends `station` a proxy update with what this station knows of `host`.
    pub fn send_proxy_update(&mut self, station: MacAddress, host: MacAddress) {
        self.notify(Change::ProxyUpdateDue { station, host });
    }

    pub(in crate::routing) fn notify_hosts(
        &mut self,
        changes: impl IntoIterator<Item = HostChange>,
    ) {
        (self.shared.changes).extend(changes.into_iter().map(Change::Host));
    }

    fn notify(&mut self, change: Change) {
        self.shared.changes.push_back(change);
    }
}

impl fmt::Debug for PathContext<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("PathContext").finish_non_exhaustive()
    }
}
