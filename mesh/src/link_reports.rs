//! What peers say that their links to us cost (11A.5.4).

use std::collections::BTreeMap;

use softmesh_mac::{Instant, MacAddress};

use crate::context::Context;
use crate::peering::{self, Peers};

/// The latest report of each peer, if the station asks for reports.
#[derive(Debug)]
pub(crate) struct LinkReports {
    reported: BTreeMap<MacAddress, u32>,
    /// The peer that was asked last.
    asked: MacAddress,
    pub(crate) wake: Instant,
}

impl LinkReports {
    pub(crate) const fn new() -> Self {
        Self {
            reported: BTreeMap::new(),
            asked: MacAddress::BROADCAST,
            wake: Instant::MAX,
        }
    }

    pub(crate) fn of(&self, peer: MacAddress) -> Option<u32> {
        self.reported.get(&peer).copied()
    }

    pub(crate) fn forget(&mut self, peer: MacAddress) {
        self.reported.remove(&peer);
    }
}

pub(crate) fn handle_peer_up(cx: &mut Context, peer: MacAddress) {
    if cx.config.paths.link_reports {
        peering::report_metric(cx, peer, true);
        cx.link_reports.wake = cx
            .link_reports
            .wake
            .min(cx.now + cx.timeouts.search_interval);
    }
}

pub(crate) fn handle_report(cx: &mut Context, from: MacAddress, metric: u32) {
    if cx.config.paths.link_reports {
        cx.link_reports.reported.insert(from, metric);
    }
}

/// Asks the peers in turn, each about once in a second.
pub(crate) fn ask_next(cx: &mut Context, peers: &Peers) {
    let next = peers.addresses().find(|&peer| peer > cx.link_reports.asked);
    let Some(peer) = next.or_else(|| peers.addresses().next()) else {
        cx.link_reports.wake = Instant::MAX;
        return;
    };
    peering::report_metric(cx, peer, true);
    let gap = cx.timeouts.search_interval / peers.len() as u32;
    cx.link_reports.asked = peer;
    cx.link_reports.wake = cx.now + gap + cx.random_below(gap / 8);
}
