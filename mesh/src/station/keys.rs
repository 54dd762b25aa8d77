//! The keys of MSA: their names, their revocation, and the way to an authentication server.

use softmesh_mac::{Instant, MacAddress};

use super::Station;
use crate::CommandError;
use crate::msa::{DistributorInfo, EapAnswer, EapRequest, KeyInfo, Msa};
use crate::security::Guard;

impl Station {
    /// The keys of MSA or SAE that this station holds, in order of kind and then of the other holder.
    pub fn keys(&self) -> Vec<KeyInfo> {
        match &self.peers.guard {
            Guard::Open(_) => Vec::new(),
            Guard::Msa(msa) => msa.keys(&self.cx),
            Guard::Sae(sae) => sae.keys(self.cx.now),
        }
    }

    /// The key distributor that this station belongs to, or last did.
    pub fn key_distributor(&self) -> Option<DistributorInfo> {
        self.peers.guard.msa()?.distributor()
    }

    /// The stations that this key distributor shuts out.
    pub fn revoked(&self) -> Vec<MacAddress> {
        self.peers.guard.msa().map(Msa::revoked).unwrap_or_default()
    }

    /// Shuts a station out of this key distributor's domain: its links end, and it gets no more.
    pub fn revoke(&mut self, now: Instant, station: MacAddress) -> Result<(), CommandError> {
        self.command(now, |it| match it.peers.guard.msa_mut() {
            Some(msa) => msa.revoke(&it.cx, station),
            None => Err(CommandError::NotDistributor),
        })
    }

    /// Lets a revoked station authenticate again.
    pub fn reinstate(&mut self, now: Instant, station: MacAddress) -> Result<(), CommandError> {
        self.command(now, |it| match it.peers.guard.msa_mut() {
            Some(msa) => msa.reinstate(&it.cx, station),
            None => Err(CommandError::NotDistributor),
        })
    }

    /// Takes in what the server says to an [`Output::Eap`](crate::Output::Eap). An answer for which
    /// nobody waits any more is dropped.
    pub fn answer_eap(&mut self, now: Instant, request: &EapRequest, answer: EapAnswer) {
        self.cx.now = now;
        if let Some(msa) = self.peers.guard.msa_mut() {
            msa.answer_eap(&mut self.cx, request, answer);
        }
        self.settle();
    }
}
