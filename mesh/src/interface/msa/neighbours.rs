//! What neighbours advertise, and what earlier attempts with them have taught us.

use std::collections::BTreeMap;

use softmesh_mac::{Instant, MacAddress};

use crate::StationConfig;
use crate::wire::msa::Mscie;

/// The one heard longest ago makes room.
const MAX_NEIGHBOURS: usize = 2 * StationConfig::PEER_LIMIT;

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Neighbour {
    pub(super) capability: Mscie,
    last_heard: Instant,
    /// The last Abbreviated Handshake came to nothing.
    pub(super) needs_full_handshake: bool,
    /// The last attempt can only go better if we ask to be authenticated.
    pub(super) must_authenticate_us: bool,
    /// No link with it is renewed before this, nor more often after more failures.
    pub(super) renew_after: Instant,
    pub(super) failed_renewals: u32,
}

impl Neighbour {
    /// A handshake has succeeded.
    pub(super) fn start_afresh(&mut self, renew_after: Instant) {
        *self = Self {
            capability: self.capability,
            last_heard: self.last_heard,
            renew_after,
            ..Self::default()
        };
    }
}

#[derive(Debug, Default)]
pub(super) struct Neighbours(BTreeMap<MacAddress, Neighbour>);

impl Neighbours {
    pub(super) fn get(&self, address: MacAddress) -> Neighbour {
        self.0.get(&address).copied().unwrap_or_default()
    }

    pub(super) fn get_mut(&mut self, address: MacAddress) -> Option<&mut Neighbour> {
        self.0.get_mut(&address)
    }

    /// A neighbour that has been heard since `time` and seems to be an MKD: by default a domain is
    /// named after its MKD's address.
    pub(super) fn distributor(&self, time: Instant) -> Option<MacAddress> {
        let mut heard = self.0.iter().filter(|(_, it)| it.last_heard >= time);
        let found = heard
            .find(|(address, it)| it.capability.is_connected && it.capability.domain == address.0);
        found.map(|(&address, _)| address)
    }

    /// Returns what it advertised before.
    pub(super) fn note(&mut self, now: Instant, address: MacAddress, capability: Mscie) -> Mscie {
        if self.0.len() == MAX_NEIGHBOURS && !self.0.contains_key(&address) {
            let oldest = self
                .0
                .iter()
                .min_by_key(|it| it.1.last_heard)
                .map(|it| *it.0);
            self.0.retain(|&address, _| Some(address) != oldest);
        }
        let neighbour = self.0.entry(address).or_default();
        neighbour.last_heard = now;
        std::mem::replace(&mut neighbour.capability, capability)
    }
}
