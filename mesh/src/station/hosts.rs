//! Gates, and the hosts behind this station and others.

use softmesh_mac::{Instant, MacAddress};

use super::Station;
use crate::{GateInfo, ProxyInfo};

impl Station {
    /// Says whether the layer above is a bridge, which makes this station a gate.
    pub fn set_bridged(&mut self, now: Instant, is_bridged: bool) {
        self.env.set_now(now);
        self.with_routing(|it, below| it.set_bridged(below, is_bridged));
    }

    /// Says that `host` is behind this station, without waiting for a frame from it.
    pub fn attach_host(&mut self, now: Instant, host: MacAddress) {
        self.env.set_now(now);
        self.with_routing(|it, below| it.attach_host(below, host));
        self.settle();
    }

    /// Says that `host` is no longer behind this station.
    pub fn detach_host(&mut self, now: Instant, host: MacAddress) {
        self.env.set_now(now);
        self.with_routing(|it, below| it.detach_host(below, host));
        self.settle();
    }

    /// Whether this station is a gate: by its settings, as part of a bridge, or since it has hosts.
    pub fn is_gate(&self) -> bool {
        self.routing.interworking().is_gate(&self.env)
    }

    /// The other gates that were known at the latest event, in order of address.
    pub fn gates(&self) -> impl Iterator<Item = GateInfo> {
        self.routing.interworking().gates.iter(self.env.now())
    }

    /// The hosts that were known at the latest event, in order of address.
    pub fn proxies(&self) -> impl Iterator<Item = ProxyInfo> {
        self.routing.interworking().proxies.iter(self.env.now())
    }
}
