//! The keys of MSA: their names, their revocation, and the way to an authentication server.

use softmesh_mac::{Instant, MacAddress};

use super::Station;
use crate::CommandError;
use crate::msa::{DistributorInfo, EapAnswer, EapRequest, KeyInfo};

impl Station {
    /// The keys of MSA or SAE that this station holds, in order of kind and then of the other holder.
    pub fn keys(&self) -> Vec<KeyInfo> {
        let mut keys: Vec<_> = self
            .interfaces
            .iter()
            .flat_map(|it| it.keys(&self.env))
            .collect();
        if !self.config().further_channels.is_empty() {
            keys.sort_by_key(|key| (key.kind, key.station, key.name));
            keys.dedup_by_key(|key| (key.kind, key.station, key.name));
        }
        keys
    }

    /// The key distributor that this station belongs to, or last did.
    pub fn key_distributor(&self) -> Option<DistributorInfo> {
        self.first().key_distributor()
    }

    /// The stations that this key distributor shuts out.
    pub fn revoked(&self) -> Vec<MacAddress> {
        self.first().revoked()
    }

    /// Shuts a station out of this key distributor's domain: its links end, and it gets no more.
    pub fn revoke(&mut self, now: Instant, station: MacAddress) -> Result<(), CommandError> {
        self.command(now, |it, env| it.revoke(env, station))
    }

    /// Lets a revoked station authenticate again.
    pub fn reinstate(&mut self, now: Instant, station: MacAddress) -> Result<(), CommandError> {
        self.command(now, |it, env| it.reinstate(env, station))
    }

    /// Takes in what the server says to an [`Output::Eap`](crate::Output::Eap). An answer for which
    /// nobody waits any more is dropped.
    pub fn answer_eap(&mut self, now: Instant, request: &EapRequest, answer: EapAnswer) {
        self.with_first(now, |it, env| it.answer_eap(env, request, answer));
    }
}
