//! What peers say that their links to us cost (11A.5.4).
//!
//! A station rates a link by what it hears, which misleads if the peer hears it much worse. So a new
//! peer, and one that frames reach badly, is asked for its side until the two sides agree.
//! Meanwhile its side decides the metric, and limits the rate.
//!
//! A peer is reached badly when a data frame for it needs more attempts than the retry limit, or the
//! rate has fallen 12 dB below what the SNR promises. Under `no-ack` nothing shows that, so each
//! peer that gets data is asked. The peers in question are asked one a second, for as long as their
//! side costs more than ours.

use std::collections::{BTreeMap, BTreeSet};

use softmesh_mac::{Instant, MacAddress, RateSelection};

use super::egress::Egress;
use super::link_cost::{report_metric, send_report, snr_of_metric, symmetric_metric};
use crate::Extension;
use crate::env::Env;
use crate::wire::LinkMetricReport;

#[derive(Debug)]
pub(super) struct LinkReports {
    /// The peers that are asked, each with its latest report.
    reported: BTreeMap<MacAddress, Option<u32>>,
    /// Those among them that are asked only for being new.
    newcomers: BTreeSet<MacAddress>,
    /// The peers whose side has once been found to be like ours.
    even: BTreeSet<MacAddress>,
    /// The peer that was asked last.
    asked: MacAddress,
    deadline: Instant,
}

impl LinkReports {
    pub(super) const fn new() -> Self {
        Self {
            reported: BTreeMap::new(),
            newcomers: BTreeSet::new(),
            even: BTreeSet::new(),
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
        self.even.remove(&peer);
        self.newcomers.remove(&peer);
    }

    /// In a crowd a question to every peer would cost too much, and other paths are at hand.
    pub(super) fn handle_peer_up(
        &mut self,
        env: &mut Env,
        egress: &mut Egress,
        peer: MacAddress,
        answers: bool,
    ) {
        let config = env.config();
        let is_checked =
            answers && config.extensions.has(Extension::LinkQuality) && !env.crowd().is_dense();
        if config.paths.link_reports {
            report_metric(env, egress, peer, true);
        } else if is_checked {
            self.newcomers.insert(peer);
        }
        if is_checked || env.config().paths.link_reports {
            self.reported.insert(peer, None);
            let wait = env.timeouts().discovery_interval;
            self.deadline = (self.deadline).min(env.now() + wait + env.random_below(wait));
        }
    }

    pub(super) fn is_unchecked(&self, peer: MacAddress) -> bool {
        !self.even.contains(&peer)
    }

    /// Starts to ask a peer that frames reach badly.
    pub(super) fn suspect(&mut self, env: &Env, peer: MacAddress) {
        self.reported.entry(peer).or_default();
        self.newcomers.remove(&peer);
        if self.deadline == Instant::MAX {
            self.deadline = env.now();
        }
    }

    pub(super) fn handle_report(
        &mut self,
        env: &Env,
        egress: &mut Egress,
        from: MacAddress,
        metric: u32,
    ) {
        let Some(reported) = self.reported.get_mut(&from) else {
            return;
        };
        *reported = Some(metric);
        self.newcomers.remove(&from);
        let is_even = is_even(env, egress, from, metric);
        let is_limited = !is_even && env.config().mac.rate == RateSelection::Auto;
        (egress.mac_mut()).limit_snr(from, is_limited.then(|| snr_of_metric(env, metric)));
        self.even.extend(is_even.then_some(from));
        if is_even && !env.config().paths.link_reports {
            self.reported.remove(&from);
        }
    }

    /// Sends `peer` our report. It leaves out what the peer's own has done to our rate, or two
    /// stations could keep each other slow for ever.
    pub(super) fn report(
        &self,
        env: &mut Env,
        egress: &mut Egress,
        peer: MacAddress,
        request: bool,
    ) {
        match self.of(peer) {
            Some(theirs) if !is_even(env, egress, peer, theirs) => {
                let metric = symmetric_metric(env, egress, peer);
                send_report(env, egress, peer, LinkMetricReport { request, metric });
            }
            _ => report_metric(env, egress, peer, request),
        }
    }

    /// Asks the peers in turn: with `link_reports` each about once in a second, and else one of them.
    pub(super) fn handle_timeout(&mut self, env: &mut Env, egress: &mut Egress) {
        // The first peerings come about before a crowd has been counted.
        if env.crowd().is_dense() {
            let newcomers = std::mem::take(&mut self.newcomers);
            self.reported.retain(|peer, _| !newcomers.contains(peer));
        }
        let next = self.reported.keys().find(|&&peer| peer > self.asked);
        let Some(&peer) = next.or_else(|| self.reported.keys().next()) else {
            self.deadline = Instant::MAX;
            return;
        };
        self.report(env, egress, peer, true);
        let mut gap = env.timeouts().discovery_interval;
        if env.config().paths.link_reports {
            gap /= self.reported.len() as u32;
        }
        self.asked = peer;
        self.deadline = env.now() + gap + env.random_below(gap / 8);
    }
}

/// Retries fall back by a step or two of the rates, which cost up to half as much again. Without
/// them, one step loses every frame.
fn is_even(env: &Env, egress: &Egress, peer: MacAddress, theirs: u32) -> bool {
    let promised = symmetric_metric(env, egress, peer);
    let divisor = if env.config().mac.acknowledges() {
        2
    } else {
        8
    };
    theirs <= promised.saturating_add(promised / divisor)
}
