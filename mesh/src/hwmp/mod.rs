//! The Hybrid Wireless Mesh Protocol (11A.8).
//!
//! Two rules keep paths free of loops. A station takes an offer only if it is newer or cheaper than
//! what it holds, and it passes on only what it holds, whatever the element said when it came.

mod error;
mod protocol;
mod reply;
mod request;
mod root;
mod search;
mod table;

use rand::Rng;
use softmesh_mac::{Instant, MacAddress, RateSelection, Tu};
use softmesh_phy::Rate;

use error::ErrorQueue;
use reply::Replies;
use root::Roots;
use search::Searches;
use table::PathTable;

use crate::context::{Change, Context};
use crate::peering::Peers;
use crate::wire::{Action, HwmpElement, PathRequest, SequenceNumber};
use crate::{PathInfo, StationEvent};

/// The kind of element that an offer comes in.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Origin {
    Reply,
    /// A request for this station.
    Request,
    /// A root's proactive request.
    Tree,
    /// A request for somebody else.
    Passing,
}

/// What a PREQ or a PREP says of the way to the station that originated it.
struct Offer {
    destination: MacAddress,
    sequence: SequenceNumber,
    hop_count: u8,
    metric: u32,
    lifetime: Tu,
    origin: Origin,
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
    replies: Replies,
    roots: Roots,
    errors: ErrorQueue,
    /// Nothing is due before this.
    wake: Instant,
}

impl Hwmp {
    /// The counters start anywhere, so that others can tell a restart from a late element.
    pub(crate) fn new(cx: &mut Context) -> Self {
        Self {
            // A Linux relay takes an unknown number for 0, and drops replies that seem older than that.
            sequence: SequenceNumber(cx.rng.random::<u32>() >> 2),
            discovery_id: SequenceNumber(cx.rng.random()),
            paths: PathTable::default(),
            searches: Searches::default(),
            rebroadcasts: Vec::new(),
            replies: Replies::new(),
            roots: Roots::new(),
            errors: ErrorQueue::default(),
            wake: Instant::MAX,
        }
    }

    /// The next hop towards `destination`, without counting as use of the path.
    fn active_hop(&self, now: Instant, destination: MacAddress) -> Option<MacAddress> {
        self.paths
            .active(now, destination)
            .map(|path| path.info.next_hop)
    }

    /// The next hop for a frame of our own or of `host`. If there is none, a search is started.
    fn route_own(
        &mut self,
        cx: &mut Context,
        peers: &Peers,
        destination: MacAddress,
        host: Option<MacAddress>,
    ) -> Option<MacAddress> {
        let Some(path) = self
            .paths
            .get_mut(destination)
            .filter(|path| path.can_originate(cx.now))
        else {
            self.start_search(cx, peers, destination, host);
            return None;
        };
        if cx.now >= path.refresh_at {
            path.refresh_at = cx.now + cx.timeouts.path_lifetime;
            if is_unbeatable(cx, &path.info) {
                path.refresh_at = cx.now + cx.timeouts.search_interval;
            } else {
                self.start_search(cx, peers, destination, None);
            }
        }
        if self.roots.take_lack(destination) {
            self.reply_to_root(cx, destination);
        }
        self.use_path(cx, peers, destination)
    }

    /// The next hop of an active path, which is thereby used and kept alive (D7.03 9.22.2.2.2).
    fn use_path(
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
            && let direct = cx
                .metric()
                .extend(cx.metric().initial(), cx.link_metric(destination))
            && cx.metric().is_better(direct, path.info.metric)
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
            self.start_search(cx, peers, destination, None);
        }
        Some(next_hop)
    }

    fn wake_by(&mut self, time: Instant) {
        self.wake = self.wake.min(time);
    }

    /// Takes `offer` from the peer `from` if it beats what we hold, and tells whether it did.
    fn learn(&mut self, cx: &mut Context, from: MacAddress, offer: &Offer) -> bool {
        let lifetime = table::bounded(offer.lifetime.duration());
        let info = PathInfo {
            destination: offer.destination,
            next_hop: from,
            hops: offer.hop_count.saturating_add(1),
            metric: cx.metric().extend(offer.metric, cx.link_metric(from)),
            sequence: offer.sequence,
            expires: cx.now + lifetime,
        };
        let path = self.paths.entry(cx, &info);
        if !path.yields_to(cx, &info, offer.origin) {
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
        let has_worsened =
            was_usable && has_moved && cx.metric().is_better(old.metric, info.metric);
        let is_chosen = match offer.origin {
            Origin::Reply | Origin::Request => true,
            Origin::Tree => !has_worsened,
            Origin::Passing => false,
        };
        if is_chosen {
            let mut trusted = lifetime.min(cx.timeouts.path_lifetime);
            // The better way may only have missed the request, or may come back.
            if offer.origin == Origin::Reply && path.falls_short(cx) {
                trusted /= 3;
            }
            // The spread keeps flows that began together from refreshing together.
            path.refresh_at = cx.now + trusted * 7 / 10 + cx.random_below(trusted / 10);
        } else if !was_usable {
            // What a flood leaves behind in passing is good enough to start with, but no more.
            path.refresh_at = cx.now;
        } else if has_worsened {
            path.refresh_at = path.refresh_at.min(cx.now + cx.timeouts.search_interval);
        }
        let was_sought = self.searches.finish(cx, offer.destination);
        if was_in_use && has_moved {
            cx.changes.push_back(Change::PathLeft(old.next_hop));
        }
        if was_sought {
            cx.changes.push_back(Change::SearchEnded(offer.destination));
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
    let (metric, best_link) = (cx.metric(), cx.metric_of(fastest, 0.0, 60.0));
    let two_hops = metric.extend(metric.extend(metric.initial(), best_link), best_link);
    let direct = metric.extend(metric.initial(), cx.link_metric(path.next_hop));
    path.next_hop == path.destination && !metric.is_better(two_hops, direct)
}

/// Sends one element in a frame of its own, which is all that Linux reads.
fn send(cx: &mut Context, receiver: MacAddress, element: HwmpElement) {
    cx.send_action(receiver, &Action::PathSelection(vec![element]));
}
