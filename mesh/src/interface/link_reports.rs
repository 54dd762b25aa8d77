//! What peers say that their links to us cost (11A.5.4).

use std::collections::BTreeMap;

use softmesh_mac::{Instant, MacAddress};

use super::egress::Egress;
use super::link_cost::report_metric;
use super::peering::Peers;
use crate::env::Env;

/// The latest report of each peer, in a station that asks for reports.
#[derive(Debug)]
pub(super) struct LinkReports {
    reported: BTreeMap<MacAddress, u32>,
    /// The peer that was asked last.
    asked: MacAddress,
    deadline: Instant,
}

impl LinkReports {
    pub(super) const fn new() -> Self {
        Self {
            reported: BTreeMap::new(),
            asked: MacAddress::BROADCAST,
            deadline: Instant::MAX,
        }
    }

    pub(super) const fn deadline(&self) -> Instant {
        self.deadline
    }

    pub(super) fn of(&self, peer: MacAddress) -> Option<u32> {
        self.reported.get(&peer).copied()
    }

    pub(super) fn forget(&mut self, peer: MacAddress) {
        self.reported.remove(&peer);
    }

    pub(super) fn handle_peer_up(&mut self, env: &mut Env, egress: &mut Egress, peer: MacAddress) {
        report_metric(env, egress, peer, true);
        self.deadline = (self.deadline).min(env.now() + env.timeouts().discovery_interval);
    }

    pub(super) fn handle_report(&mut self, from: MacAddress, metric: u32) {
        self.reported.insert(from, metric);
    }

    /// Asks the peers in turn, each about once in a second.
    pub(super) fn handle_timeout(&mut self, env: &mut Env, egress: &mut Egress, peers: &Peers) {
        let next = peers.addresses().find(|&peer| peer > self.asked);
        let Some(peer) = next.or_else(|| peers.addresses().next()) else {
            self.deadline = Instant::MAX;
            return;
        };
        report_metric(env, egress, peer, true);
        let gap = env.timeouts().discovery_interval / peers.len() as u32;
        self.asked = peer;
        self.deadline = env.now() + gap + env.random_below(gap / 8);
    }
}
