//! The addresses that are taken to be outside the mesh, since no station answered for them.

use std::collections::BTreeMap;

use softmesh_mac::{Instant, MacAddress};

use crate::env::Env;
use crate::routing::interworking::Interworking;

/// The most addresses. The one whose discovery failed longest ago makes room.
const CAPACITY: usize = 1024;

/// Each address with the time at which its latest path discovery failed.
#[derive(Debug, Default)]
pub(super) struct ExternalAddresses(BTreeMap<MacAddress, Instant>);

impl ExternalAddresses {
    pub(super) fn insert(&mut self, now: Instant, address: MacAddress) {
        self.0.insert(address, now);
        if self.0.len() > CAPACITY
            && let Some((&oldest, _)) = self.0.iter().min_by_key(|&(_, failed)| failed)
        {
            self.0.remove(&oldest);
        }
    }

    pub(super) fn remove(&mut self, address: MacAddress) {
        self.0.remove(&address);
    }

    /// When the discovery for `address` failed, if its frames still go straight to the gates.
    pub(super) fn since(
        &self,
        env: &Env,
        tables: &Interworking,
        address: MacAddress,
    ) -> Option<Instant> {
        let failed = *self.0.get(&address)?;
        let is_recent = env.now() < failed + env.timeouts().path_lifetime * 2;
        (is_recent && tables.gates.any(env.now())).then_some(failed)
    }
}
