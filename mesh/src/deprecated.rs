//! What release 0.1.0 offered, as forwards to what has superseded it.

#![allow(deprecated)]

use softmesh_mac::wire::ParseError;
use softmesh_mac::{Instant, MacAddress, PhyEvent};

use crate::wire::{HwmpElement, Identifier};
use crate::{
    InterfaceId, NextHop, Obstacle, Output, PathContext, PathInfo, PathProfile, PathSelection,
    Station, StationConfig, Traffic,
};

impl Station {
    /// Takes in something that the PHY noticed.
    #[deprecated = "use `handle_indication`"]
    pub fn handle_phy(&mut self, now: Instant, event: PhyEvent<'_>) {
        self.handle_indication(now, event.indication(self.config().mac.bandwidth));
    }

    /// As [`Self::poll`], with `Transmit` for `TxRequest`.
    #[deprecated = "use `poll`"]
    pub fn poll_output(&mut self) -> Option<Output> {
        Some(match self.poll()? {
            Output::TxRequest(request) => Output::Transmit(request.into()),
            output => output,
        })
    }
}

impl PathInfo {
    /// A path on the first interface.
    #[deprecated = "use `PathInfo::through`"]
    pub const fn new(destination: MacAddress, next_hop: MacAddress, hops: u8, metric: u32) -> Self {
        Self::through(destination, on_first(next_hop), hops, metric)
    }
}

impl PathProfile {
    /// The same profile with the protocol that `start` makes for each station.
    #[must_use]
    #[deprecated = "use `with_path_selection`"]
    pub fn with_protocol(
        self,
        protocol: Identifier,
        start: fn(&mut Surroundings<'_>) -> Box<dyn PathProtocol>,
    ) -> Self {
        self.with_path_selection(protocol, move |mesh| Adapter(start(&mut wrap(mesh))))
    }
}

/// Whose frame needs a next hop.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[deprecated = "use `Traffic`"]
pub enum Sender {
    /// See [`Traffic::Local`].
    Own,
    /// See [`Traffic::Proxied`].
    Host(MacAddress),
    /// See [`Traffic::Transit`].
    Precursor(MacAddress),
    /// See [`Traffic::Rerouted`].
    Relayed,
}

/// A path selection protocol for a station with one interface. [`PathSelection`] describes each
/// method, under the name that is given here where the two differ.
#[deprecated = "use `PathSelection`, whose next hops name their interface"]
#[allow(missing_docs)]
pub trait PathProtocol: Send {
    fn paths(&self, now: Instant) -> Vec<PathInfo>;

    fn next_hop(&self, now: Instant, destination: MacAddress) -> Option<MacAddress>;

    fn route(
        &mut self,
        mesh: &mut Surroundings<'_>,
        destination: MacAddress,
        _sender: Sender,
    ) -> Option<MacAddress> {
        self.next_hop(mesh.now(), destination)
    }

    /// `default_relay`.
    fn detour(&self, _now: Instant, _destination: MacAddress) -> Option<MacAddress> {
        None
    }

    /// `is_discovering`.
    fn is_seeking(&self, _destination: MacAddress) -> bool {
        false
    }

    /// `can_discover`.
    fn can_seek(&self, _destination: MacAddress) -> bool {
        false
    }

    fn handle_host(&mut self, _address: MacAddress) {}

    fn handle_traffic(&mut self, _now: Instant, _source: MacAddress, _via: MacAddress) {}

    fn handle_obstacle(&mut self, _: &mut Surroundings<'_>, _: MacAddress, _: Obstacle) -> bool {
        false
    }

    fn handle_peer_up(&mut self, _mesh: &mut Surroundings<'_>, _peer: MacAddress) {}

    fn handle_peer_down(&mut self, _mesh: &mut Surroundings<'_>, _peer: MacAddress) {}

    fn handle_elements(&mut self, _: &mut Surroundings<'_>, _: MacAddress, _: Vec<HwmpElement>) {}

    fn handle_action(
        &mut self,
        _mesh: &mut Surroundings<'_>,
        _from: MacAddress,
        _body: &[u8],
    ) -> Result<(), ParseError> {
        Ok(())
    }

    /// `deadline`.
    fn wake(&self) -> Instant {
        Instant::MAX
    }

    fn handle_timeout(&mut self, _mesh: &mut Surroundings<'_>) {}
}

/// A [`PathContext`] that knows only the first interface.
#[derive(Debug)]
#[deprecated = "use `PathContext`"]
pub struct Surroundings<'a>(PathContext<'a>);

impl Surroundings<'_> {
    /// See [`PathContext::now`].
    pub const fn now(&self) -> Instant {
        self.0.now()
    }

    /// See [`PathContext::config`].
    pub const fn config(&self) -> &StationConfig {
        self.0.config()
    }

    /// See [`PathContext::link_metric`].
    pub fn link_metric(&self, peer: MacAddress) -> u32 {
        self.0.link_metric(on_first(peer))
    }

    /// See [`PathContext::send_action`].
    pub fn send_action(&mut self, receiver: MacAddress, body: Vec<u8>) {
        self.0.send_action(on_first(receiver), body);
    }

    /// See [`PathContext::end_discovery`].
    pub fn end_search(&mut self, destination: MacAddress) {
        self.0.end_discovery(destination);
    }
}

const fn on_first(address: MacAddress) -> NextHop {
    NextHop::new(InterfaceId::FIRST, address)
}

fn wrap<'a>(mesh: &'a mut PathContext<'_>) -> Surroundings<'a> {
    Surroundings(mesh.reborrow())
}

struct Adapter(Box<dyn PathProtocol>);

impl PathSelection for Adapter {
    fn paths(&self, now: Instant) -> Vec<PathInfo> {
        self.0.paths(now)
    }

    fn next_hop(&self, now: Instant, destination: MacAddress) -> Option<NextHop> {
        self.0.next_hop(now, destination).map(on_first)
    }

    fn route(
        &mut self,
        mesh: &mut PathContext<'_>,
        to: MacAddress,
        it: Traffic,
    ) -> Option<NextHop> {
        let sender = match it {
            Traffic::Local => Sender::Own,
            Traffic::Proxied(host) => Sender::Host(host),
            Traffic::Transit(precursor) => Sender::Precursor(precursor.address),
            Traffic::Rerouted => Sender::Relayed,
        };
        self.0.route(&mut wrap(mesh), to, sender).map(on_first)
    }

    fn default_relay(&self, now: Instant, destination: MacAddress) -> Option<MacAddress> {
        self.0.detour(now, destination)
    }

    fn is_discovering(&self, destination: MacAddress) -> bool {
        self.0.is_seeking(destination)
    }

    fn can_discover(&self, destination: MacAddress) -> bool {
        self.0.can_seek(destination)
    }

    fn handle_host(&mut self, address: MacAddress) {
        self.0.handle_host(address);
    }

    fn handle_traffic(&mut self, now: Instant, source: MacAddress, via: NextHop) {
        self.0.handle_traffic(now, source, via.address);
    }

    fn handle_obstacle(&mut self, mesh: &mut PathContext<'_>, from: NextHop, it: Obstacle) -> bool {
        self.0.handle_obstacle(&mut wrap(mesh), from.address, it)
    }

    fn handle_peer_up(&mut self, mesh: &mut PathContext<'_>, peer: NextHop) {
        self.0.handle_peer_up(&mut wrap(mesh), peer.address);
    }

    fn handle_peer_down(&mut self, mesh: &mut PathContext<'_>, peer: NextHop) {
        self.0.handle_peer_down(&mut wrap(mesh), peer.address);
    }

    fn handle_elements(&mut self, mesh: &mut PathContext<'_>, from: NextHop, it: Vec<HwmpElement>) {
        self.0.handle_elements(&mut wrap(mesh), from.address, it);
    }

    fn handle_action(
        &mut self,
        mesh: &mut PathContext<'_>,
        from: NextHop,
        body: &[u8],
    ) -> Result<(), ParseError> {
        self.0.handle_action(&mut wrap(mesh), from.address, body)
    }

    fn deadline(&self) -> Instant {
        self.0.wake()
    }

    fn handle_timeout(&mut self, mesh: &mut PathContext<'_>) {
        self.0.handle_timeout(&mut wrap(mesh));
    }
}
