//! The mesh as a LAN segment: gates, and the hosts behind stations (11A.6, D7.03 11C.10).

mod gates;
mod proxies;
mod updates;

use softmesh_mac::Instant;

pub use gates::GateInfo;
use gates::Gates;
pub(super) use gates::{GateNews, MAX_GATES};
pub(super) use proxies::HostChange;
use proxies::Proxies;
pub use proxies::ProxyInfo;
pub(super) use updates::ProxyUpdater;

use crate::env::Env;

/// The known gates and hosts.
#[derive(Debug, Default)]
pub(crate) struct Interworking {
    pub(crate) gates: Gates,
    pub(crate) proxies: Proxies,
    /// The driver has found a bridge above the station.
    is_bridged: bool,
}

impl Interworking {
    pub(super) const fn set_bridged(&mut self, is_bridged: bool) {
        self.is_bridged = is_bridged;
    }

    /// Whether this station is a gate: by its settings, as part of a bridge, or since it has hosts.
    pub(crate) fn is_gate(&self, env: &Env) -> bool {
        env.now() < self.is_gate_until(env)
    }

    /// Until when this station is a gate or knows one, if nothing more is heard.
    pub(crate) fn connected_to_gate_until(&self, env: &Env) -> Instant {
        self.is_gate_until(env).max(self.gates.last_expiry())
    }

    fn is_gate_until(&self, env: &Env) -> Instant {
        match env.config().gate || self.is_bridged {
            true => Instant::MAX,
            false => self.proxies.has_own_until(),
        }
    }
}
