//! On-demand path selection by the Hybrid Wireless Mesh Protocol (11A.8).
//!
//! Two rules keep paths free of loops. A station takes an offer only if it is newer or cheaper than
//! what it holds, and it passes on only what it holds, whatever the element said when it came.

mod error;
mod reply;
mod request;
mod search;
mod table;

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use rand::Rng;
use softmesh_mac::{Instant, MacAddress, RateSelection, Tu};
use softmesh_phy::Rate;

use error::ErrorQueue;
use reply::DelayedReply;
use search::Searches;
pub use table::PathInfo;
use table::PathTable;

use crate::context::Context;
use crate::peering::Peers;
use crate::wire::{Action, HwmpElement, PathRequest, SequenceNumber};
use crate::{StationEvent, metric};

/// A change that forwarding has to follow.
#[derive(Clone, Copy, Debug)]
pub(crate) enum PathChange {
    /// A search has ended, with a path or without.
    SearchEnded(MacAddress),
    /// A path in use no longer starts with this peer.
    Left(MacAddress),
}

/// What a PREQ or a PREP says of the way to the station that originated it.
struct Offer {
    destination: MacAddress,
    sequence: SequenceNumber,
    hop_count: u8,
    metric: u32,
    lifetime: Tu,
    /// Whether it results from a discovery between that station and this one.
    is_chosen: bool,
}

/// The HWMP entity of a station.
#[derive(Debug)]
pub(crate) struct Hwmp {
    sequence: SequenceNumber,
    discovery_id: SequenceNumber,
    paths: PathTable,
    searches: Searches,
    /// Others' requests that wait out their jitter.
    rebroadcasts: Vec<(Instant, PathRequest)>,
    /// Replies that wait for better requests, by originator.
    replies: BTreeMap<MacAddress, DelayedReply>,
    errors: ErrorQueue,
    /// Nothing is due before this.
    pub(crate) wake: Instant,
    pub(crate) changes: VecDeque<PathChange>,
}

impl Hwmp {
    /// The counters start anywhere, so that others can tell a restart from a late element.
    pub(crate) fn new(cx: &mut Context) -> Self {
        Self {
            sequence: SequenceNumber(cx.rng.random()),
            discovery_id: SequenceNumber(cx.rng.random()),
            paths: PathTable::default(),
            searches: Searches::default(),
            rebroadcasts: Vec::new(),
            replies: BTreeMap::new(),
            errors: ErrorQueue::default(),
            wake: Instant::MAX,
            changes: VecDeque::new(),
        }
    }

    pub(crate) fn paths(&self, now: Instant) -> impl Iterator<Item = PathInfo> {
        self.paths.iter_active(now).map(|path| path.info)
    }

    /// The next hop towards `destination`, without counting as use of the path.
    pub(crate) fn next_hop(&self, now: Instant, destination: MacAddress) -> Option<MacAddress> {
        self.paths
            .active(now, destination)
            .map(|path| path.info.next_hop)
    }

    /// The next hop that a frame of our own would take without waiting for a search.
    pub(crate) fn first_hop(&self, now: Instant, destination: MacAddress) -> Option<MacAddress> {
        let path = self.paths.get(destination)?;
        path.can_originate(now).then_some(path.info.next_hop)
    }

    /// The next hop for a frame of our own. If there is none, a search is started.
    pub(crate) fn route_own(
        &mut self,
        cx: &mut Context,
        peers: &Peers,
        destination: MacAddress,
    ) -> Option<MacAddress> {
        let Some(path) = self
            .paths
            .get_mut(destination)
            .filter(|path| path.can_originate(cx.now))
        else {
            self.start_search(cx, destination);
            return None;
        };
        if cx.now >= path.refresh_at {
            path.refresh_at = cx.now + cx.timeouts.path_lifetime;
            if is_unbeatable(cx, &path.info) {
                path.refresh_at = cx.now + cx.timeouts.search_interval;
            } else {
                self.start_search(cx, destination);
            }
        }
        self.route(cx, peers, destination)
    }

    /// The next hop for a frame that `precursor` handed us.
    pub(crate) fn route_relayed(
        &mut self,
        cx: &mut Context,
        peers: &Peers,
        precursor: MacAddress,
        destination: MacAddress,
    ) -> Option<MacAddress> {
        match self.paths.active_mut(cx.now, destination) {
            Some(path) => path.add_precursor(precursor),
            None => self.report_no_path(cx, precursor, destination),
        }
        self.route(cx, peers, destination)
    }

    /// The next hop of an active path, which is thereby used and kept alive (D7.03 9.22.2.2.2).
    pub(crate) fn route(
        &mut self,
        cx: &mut Context,
        peers: &Peers,
        destination: MacAddress,
    ) -> Option<MacAddress> {
        let path = self.paths.active_mut(cx.now, destination)?;
        path.used = Some(cx.now);
        path.keep_alive(cx.now);
        // A broadcast request can miss a neighbour and reach it by a detour. The direct link
        // cannot loop, so it needs no discovery (11A.8.4.5, rule 4).
        if path.info.next_hop != destination
            && peers.is_sound(cx, destination)
            && let direct = cx.link_metric(destination)
            && metric::clearly_better(direct, path.info.metric)
        {
            path.info = PathInfo {
                next_hop: destination,
                hops: 1,
                metric: direct,
                ..path.info
            };
            path.repair_after = cx.now;
            cx.report(StationEvent::PathFound(path.info));
        }
        let next_hop = path.info.next_hop;
        // The path goes on carrying data while a way around is sought: the hop may only be busy.
        if cx.now >= path.repair_after && !peers.is_sound(cx, next_hop) {
            path.repair_after = cx.now + cx.timeouts.search_interval;
            self.start_search(cx, destination);
        }
        Some(next_hop)
    }

    /// Keeps the path to `source` alive, if a frame from there has just come along it.
    pub(crate) fn note_traffic_from(&mut self, now: Instant, source: MacAddress, via: MacAddress) {
        if let Some(path) = self.paths.active_mut(now, source)
            && path.info.next_hop == via
        {
            path.keep_alive(now);
        }
    }

    pub(crate) fn handle_element(
        &mut self,
        cx: &mut Context,
        peers: &Peers,
        from: MacAddress,
        element: HwmpElement,
    ) {
        match element {
            HwmpElement::Request(request) => self.handle_request(cx, peers, from, request),
            HwmpElement::Reply(reply) => self.handle_reply(cx, from, reply),
            HwmpElement::Error(error) => self.handle_error(cx, from, &error),
            // A root is reached on demand, like any other station.
            HwmpElement::Root(_) => {}
        }
    }

    pub(crate) fn handle_timeout(&mut self, cx: &mut Context, peers: &Peers) {
        self.wake = Instant::MAX;
        self.send_due_errors(cx, peers);
        self.send_due_replies(cx);
        self.send_due_rebroadcasts(cx);
        self.run_searches(cx, peers);
    }

    fn wake_by(&mut self, time: Instant) {
        self.wake = self.wake.min(time);
    }

    /// Takes `offer` from the peer `from` if it beats what we hold, and tells whether it did.
    fn learn(&mut self, cx: &mut Context, from: MacAddress, offer: &Offer) -> bool {
        let lifetime = offer
            .lifetime
            .duration()
            .clamp(Duration::from_secs(1), Duration::from_secs(3600));
        let info = PathInfo {
            destination: offer.destination,
            next_hop: from,
            hops: offer.hop_count.saturating_add(1),
            metric: offer.metric.saturating_add(cx.link_metric(from)),
            sequence: offer.sequence,
            expires: cx.now + lifetime,
        };
        let path = self.paths.entry(cx, &info);
        if !path.yields_to(cx, &info) {
            return false;
        }
        let (old, was_usable, was_in_use) = (
            path.info,
            path.can_originate(cx.now),
            path.is_in_use(cx.now),
        );
        let has_moved = old.next_hop != from;
        path.info = info;
        path.lifetime = lifetime;
        path.changed = cx.now;
        if has_moved || !was_usable {
            path.repair_after = cx.now;
        }
        if offer.is_chosen {
            // The spread keeps flows that began together from refreshing together.
            let trusted = lifetime.min(cx.timeouts.path_lifetime);
            path.refresh_at = cx.now + trusted * 7 / 10 + cx.random_below(trusted / 10);
        } else if !was_usable {
            // What a flood leaves behind in passing is good enough to start with, but no more.
            path.refresh_at = cx.now;
        } else if has_moved && metric::clearly_better(old.metric, info.metric) {
            path.refresh_at = path.refresh_at.min(cx.now + cx.timeouts.search_interval);
        }
        let was_sought = self.searches.finish(offer.destination);
        if was_in_use && has_moved {
            self.changes.push_back(PathChange::Left(old.next_hop));
        }
        if was_sought {
            self.changes
                .push_back(PathChange::SearchEnded(offer.destination));
        }
        if (was_sought && !was_usable) || (was_in_use && has_moved) {
            cx.report(StationEvent::PathFound(info));
        }
        true
    }
}

/// Whether `path` is a single link that no two links could beat, so that a flood would be in vain.
fn is_unbeatable(cx: &Context, path: &PathInfo) -> bool {
    let fastest = match cx.config.mac.rate {
        RateSelection::Fixed(rate) => rate,
        RateSelection::Auto => Rate::Mbps54,
    };
    let cheapest = metric::airtime(cx.config.mac.phy_timing(), fastest, 0.0);
    path.next_hop == path.destination && cx.link_metric(path.next_hop) <= 2 * cheapest
}

/// Sends one element in a frame of its own, which is all that Linux reads.
fn send(cx: &mut Context, receiver: MacAddress, element: HwmpElement) {
    cx.send_action(receiver, &Action::PathSelection(vec![element]));
}
