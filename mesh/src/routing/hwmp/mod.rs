//! The Hybrid Wireless Mesh Protocol (11A.8).
//!
//! Two rules keep paths free of loops. A station takes an offer only if it is newer or cheaper than
//! what it holds, and it passes on only what it holds, whatever the element said when it came.
//!
//! Every flood ends, by three more. A copy of an element always has a lower TTL than the one that
//! caused it. A station passes a PREQ on once, and again only for a cheaper path, of which there
//! are finitely many. And once an originator's number has jumped, no number up to the one that it
//! left is taken while copies can be in flight, so the floods of two lives cannot renew each other.
//!
//! This module uses only the crate's public items. A test compiles it as part of another crate.
//!
//! # Hazards
//!
//! - A flow outlives its path. The source seeks a better one at 70 to 80 % of the lifetime without
//!   pausing, and three times as often while the path is worse than it lately was. It starts no
//!   frames in the last tenth, since the path may expire at a relay first.
//! - A path has a poor link. The station before it seeks a way around, at intervals that double.
//! - A lost broadcast costs the best path. Acknowledged copies of a PREQ therefore go along the
//!   path in use, and to peers that hear few other copies: the target, and those that have missed
//!   ours.
//! - Loops after path errors. A withdrawn path's number is raised, an intermediate reply must be
//!   newer than all that the PREQ has met, and a frame that uses up its TTL ends the path.
//! - Rebroadcasts collide. An element waits 0 to 31 times its own length first, and up to 6 times
//!   longer among more than 8 peers.
//! - Storms of requests. Repeats back off to 800 TU. Among more than 16 neighbours, the first PREQ
//!   for a peer goes to that peer alone. A direct link that two hops could not beat is not
//!   refreshed. Addresses that were never seen get 64 unanswered PREQs at once, then 20 a second.
//! - A peer floods the mesh. It may bring in 128 new floods at once, then 100 a second, and none
//!   while it tries four times that.
//! - Discoveries overtake each other. The late element goes on with the newer path's number and
//!   metric.
//! - A station reboots. Sequence numbers start at random, and one that is over 1,024 from the last
//!   is believed. An older one is believed when nothing can still be in flight.
//! - A precursor has long gone another way. It lasts one path lifetime from the latest PREP or
//!   frame that passed, and then gets no PERR.

mod discovery;
mod flood;
mod hysteresis;
mod perr;
mod precursors;
mod prep;
mod preq;
mod proactive;
mod retrace;
mod selection;
mod table;

use softmesh_mac::{Instant, MacAddress, Tu};

use discovery::Discoveries;
use hysteresis::WaitingPreqs;
use perr::PerrQueue;
use prep::DelayedPreps;
use proactive::Roots;
use table::{Origin, PathTable};

use crate::wire::{PathRequest, SequenceNumber};
use crate::{NextHop, PathContext, PathInfo, StationEvent};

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
pub(super) struct Hwmp {
    sequence: SequenceNumber,
    discovery_id: SequenceNumber,
    paths: PathTable,
    discoveries: Discoveries,
    /// Others' PREQs that wait out their jitter.
    rebroadcasts: Vec<(Instant, PathRequest)>,
    waiting: WaitingPreqs,
    preps: DelayedPreps,
    roots: Roots,
    perrs: PerrQueue,
    /// Nothing is due before this.
    deadline: Instant,
}

impl Hwmp {
    /// The counters start anywhere, so that others can tell a restart from a late element.
    pub(super) fn new(mesh: &mut PathContext<'_>) -> Self {
        Self {
            // A Linux relay takes an unknown number for 0, and drops PREPs that seem older than that.
            sequence: SequenceNumber(mesh.random() >> 2),
            discovery_id: SequenceNumber(mesh.random()),
            paths: PathTable::default(),
            discoveries: Discoveries::new(mesh.timeouts()),
            rebroadcasts: Vec::new(),
            waiting: WaitingPreqs::default(),
            preps: DelayedPreps::new(),
            roots: Roots::new(),
            perrs: PerrQueue::default(),
            deadline: Instant::MAX,
        }
    }

    /// The next hop towards `destination`, without counting as use of the path.
    fn active_hop(&self, now: Instant, destination: MacAddress) -> Option<NextHop> {
        Some(self.paths.active(now, destination)?.info.via())
    }

    /// The next hop for a frame of our own or of `host`. If there is none, a discovery starts.
    fn route_own(
        &mut self,
        mesh: &mut PathContext<'_>,
        destination: MacAddress,
        host: Option<MacAddress>,
    ) -> Option<NextHop> {
        let now = mesh.now();
        let path = self.paths.get_mut(destination);
        let Some(path) = path.filter(|path| path.can_originate(now)) else {
            self.start_discovery(mesh, destination, host);
            return None;
        };
        if now >= path.refresh_at {
            path.refresh_at = now + mesh.timeouts().path_lifetime;
            if is_optimal(mesh, &path.info) {
                path.refresh_at = now + mesh.timeouts().discovery_interval;
            } else {
                self.start_discovery(mesh, destination, None);
            }
        }
        if self.roots.take_prep_due(destination) {
            self.send_prep_to_root(mesh, destination);
        }
        self.use_path(mesh, destination)
    }

    /// The next hop of an active path, which is thereby used and kept alive (D7.03 9.22.2.2.2).
    fn use_path(&mut self, mesh: &mut PathContext<'_>, destination: MacAddress) -> Option<NextHop> {
        let now = mesh.now();
        let path = self.paths.active_mut(now, destination)?;
        path.used = Some(now);
        path.keep_alive(now);
        // A broadcast PREQ can miss a neighbour and reach it by a detour. The direct link cannot
        // loop, so it needs no discovery (11A.8.4.5, rule 4).
        if path.info.next_hop != destination
            && let Some(link) = responsive_link(mesh, destination)
            && let direct = one_hop_metric(mesh, link)
            && mesh.metric().is_better(direct, path.info.metric)
        {
            (path.info.next_hop, path.info.interface) = (link.address, link.interface);
            (path.info.hops, path.info.metric) = (1, direct);
            path.repair_after = now;
            mesh.report(StationEvent::PathFound(path.info));
        }
        let next_hop = path.info.via();
        // The path goes on carrying data during the repair, since the hop may only be busy.
        let is_failing = now >= path.repair_after && !mesh.is_responsive(next_hop);
        if is_failing {
            path.repair_after = now + mesh.timeouts().discovery_interval;
        }
        if is_failing || path.is_due_for_detour(mesh) {
            self.start_discovery(mesh, destination, None);
        }
        Some(next_hop)
    }

    fn wake_by(&mut self, time: Instant) {
        self.deadline = self.deadline.min(time);
    }

    /// Takes `offer` from the peer `from` if it beats what we hold, and tells whether it did.
    fn learn(&mut self, mesh: &mut PathContext<'_>, from: NextHop, offer: &Offer) -> bool {
        let (now, lifetime) = (mesh.now(), table::bounded(offer.lifetime.duration()));
        let metric = mesh.metric().extend(offer.metric, mesh.link_metric(from));
        let hops = offer.hop_count.saturating_add(1);
        let mut info = PathInfo::through(offer.destination, from, hops, metric);
        (info.sequence, info.expires) = (offer.sequence, now + lifetime);
        let path = self.paths.entry(mesh, &info);
        if !path.yields_to(mesh, &info, offer.origin) {
            return false;
        }
        let (old, was_usable, was_in_use) =
            (path.info, path.can_originate(now), path.is_in_use(now));
        let has_moved = old.via() != from;
        tracing::trace!(path = %info, origin = ?offer.origin, "learnt a path");
        path.info = info;
        mesh.note_upstream(offer.destination, from);
        path.lifetime = lifetime;
        path.trusted_until = now + lifetime * 2;
        path.freshness.renew(now, info.sequence, old.sequence);
        if has_moved || !was_usable {
            path.repair_after = now;
        }
        let has_worsened = was_usable && has_moved && mesh.metric().is_better(old.metric, metric);
        let is_chosen = match offer.origin {
            Origin::Prep | Origin::PreqForUs => true,
            Origin::ProactivePreq => !has_worsened,
            Origin::PreqForOthers => false,
        };
        if is_chosen {
            let mut trusted = lifetime.min(mesh.timeouts().path_lifetime);
            // The better path may only have missed the PREQ, or may come back.
            if offer.origin == Origin::Prep && path.is_worse_than_recent(mesh) {
                trusted /= 3;
            }
            // The random part keeps flows that began together from refreshing together.
            path.refresh_at = now + trusted * 7 / 10 + mesh.random_below(trusted / 10);
        } else if !was_usable {
            // A reverse path from another's discovery can carry the first frames, but may be poor.
            path.refresh_at = now;
        } else if has_worsened {
            path.refresh_at = (path.refresh_at).min(now + mesh.timeouts().discovery_interval);
        }
        let ends_discovery = self.discoveries.finish(offer.destination);
        if was_in_use && has_moved {
            mesh.replace_next_hop(old.via());
        }
        if ends_discovery {
            mesh.end_discovery(offer.destination);
        }
        if (ends_discovery && !was_usable) || (was_in_use && has_moved) {
            mesh.report(StationEvent::PathFound(info));
        }
        true
    }
}

/// The peering with the station `address`, if there is one and it answers.
fn responsive_link(mesh: &PathContext<'_>, address: MacAddress) -> Option<NextHop> {
    mesh.link_to(address).filter(|&it| mesh.is_responsive(it))
}

fn one_hop_metric(mesh: &PathContext<'_>, peer: NextHop) -> u32 {
    (mesh.metric()).extend(mesh.metric().initial(), mesh.link_metric(peer))
}

/// Whether `path` is a single link that no two links could beat, so that a flood would be in vain.
fn is_optimal(mesh: &PathContext<'_>, path: &PathInfo) -> bool {
    let (metric, ideal) = (mesh.metric(), mesh.ideal_link_metric());
    let two_hops = metric.extend(metric.extend(metric.initial(), ideal), ideal);
    path.next_hop == path.destination
        && !metric.is_better(two_hops, one_hop_metric(mesh, path.via()))
}
