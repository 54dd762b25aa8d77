//! What peers say that their links to us cost (11A.5.4).
//!
//! A station rates a link by what it hears, which misleads if the peer hears it much worse. So a peer
//! that frames reach badly is asked for its side, until the two sides agree.
//!
//! Without `link_reports`, a peer is asked when a data frame for it has reached the retry limit, or
//! the rate has fallen 12 dB below what the SNR promises. It is then asked every second, for as
//! long as its side costs twice as much as ours.

use std::collections::BTreeMap;

use softmesh_mac::{Instant, MacAddress};

use super::egress::Egress;
use super::link_cost::{report_metric, symmetric_metric};
use crate::env::Env;

/// A link is uneven if the peer's side costs this many times as much as the SNR on ours promises.
const UNEVEN: u32 = 2;

#[derive(Debug)]
pub(super) struct LinkReports {
    /// The peers that are asked, each with its latest report.
    reported: BTreeMap<MacAddress, Option<u32>>,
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
        *self.reported.get(&peer)?
    }

    pub(super) fn forget(&mut self, peer: MacAddress) {
        self.reported.remove(&peer);
    }

    pub(super) fn handle_peer_up(&mut self, env: &mut Env, egress: &mut Egress, peer: MacAddress) {
        if env.config().paths.link_reports {
            report_metric(env, egress, peer, true);
            self.reported.insert(peer, None);
            self.deadline = (self.deadline).min(env.now() + env.timeouts().discovery_interval);
        }
    }

    /// Starts to ask a peer that frames reach badly.
    pub(super) fn suspect(&mut self, env: &Env, peer: MacAddress) {
        self.reported.entry(peer).or_default();
        if self.deadline == Instant::MAX {
            self.deadline = env.now();
        }
    }

    pub(super) fn handle_report(
        &mut self,
        env: &Env,
        egress: &Egress,
        from: MacAddress,
        metric: u32,
    ) {
        let is_even = || metric / UNEVEN < symmetric_metric(env, egress, from);
        if !env.config().paths.link_reports && is_even() {
            self.reported.remove(&from);
        } else if let Some(reported) = self.reported.get_mut(&from) {
            *reported = Some(metric);
        }
    }

    /// Asks the peers in turn: with `link_reports` each about once in a second, and else one of them.
    pub(super) fn handle_timeout(&mut self, env: &mut Env, egress: &mut Egress) {
        let next = self.reported.keys().find(|&&peer| peer > self.asked);
        let Some(&peer) = next.or_else(|| self.reported.keys().next()) else {
            self.deadline = Instant::MAX;
            return;
        };
        report_metric(env, egress, peer, true);
        let mut gap = env.timeouts().discovery_interval;
        if env.config().paths.link_reports {
            gap /= self.reported.len() as u32;
        }
        self.asked = peer;
        self.deadline = env.now() + gap + env.random_below(gap / 8);
    }
}
