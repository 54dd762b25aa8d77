//! Forwarding information (11A.8.4.4, 11A.8.4.5).

use std::collections::BTreeMap;
use std::time::Duration;

use softmesh_mac::{Instant, MacAddress};

use super::precursors::Precursors;
use crate::wire::SequenceNumber;
use crate::{Extension, NextHop, PathContext, PathInfo};

/// The most destinations. When it is reached, the eighth that matters least is forgotten.
const CAPACITY: usize = 4096;
/// The most by which the numbers of a station's elements in flight can differ.
const MAX_LAG: i32 = 1024;
/// The pause between searches for a way around a poor link doubles this often.
const MAX_DETOUR_DOUBLINGS: u32 = 5;

/// A lifetime that another station has named, within reason.
pub(super) fn bounded(lifetime: Duration) -> Duration {
    lifetime.clamp(Duration::from_secs(1), Duration::from_secs(3600))
}

/// When a station's sequence number was last taken, and when it last jumped.
///
/// A number far from the one held means that its owner has restarted. But copies from before the
/// restart may still be on their way, and they are just as far from the new number. So for an
/// element's lifetime after a jump, another is believed only if it leads on from the number that
/// was left: a restarted target takes up its old count when a PREQ asks for that.
#[derive(Clone, Copy, Debug)]
pub(super) struct Freshness {
    pub(super) changed: Instant,
    /// The latest jump, and the number that it left.
    jumped: Option<(Instant, SequenceNumber)>,
}

impl Freshness {
    pub(super) const fn new(now: Instant) -> Self {
        Self {
            changed: now,
            jumped: None,
        }
    }

    /// Whether an element numbered `offered` is older than the one numbered `held`. Once no copy
    /// can be left, an older number too means a restart.
    pub(super) fn is_stale(
        &self,
        mesh: &PathContext<'_>,
        offered: SequenceNumber,
        held: SequenceNumber,
    ) -> bool {
        let is_recent = |at: Instant| mesh.now() < at + mesh.timeouts().element_lifetime;
        match is_jump(offered, held) {
            true => self.jumped.is_some_and(|(at, left)| {
                is_recent(at) && !(1..=MAX_LAG).contains(&offered.lead_over(left))
            }),
            false => held.is_newer_than(offered) && is_recent(self.changed),
        }
    }

    /// Notes that `taken` replaces `held`.
    pub(super) fn renew(&mut self, now: Instant, taken: SequenceNumber, held: SequenceNumber) {
        self.changed = now;
        if is_jump(taken, held) {
            self.jumped = Some((now, held));
        }
    }
}

/// Whether the link to `peer` is poor, and another peer might lead around it.
pub(super) fn is_worth_avoiding(mesh: &PathContext<'_>, peer: NextHop) -> bool {
    mesh.peer_count() > 1
        && (mesh.metric()).is_better(mesh.poor_link_metric(), mesh.link_metric(peer))
}

/// Whether two numbers are too far apart to come from one life of a station.
pub(super) const fn is_jump(a: SequenceNumber, b: SequenceNumber) -> bool {
    a.lead_over(b).unsigned_abs() > MAX_LAG.unsigned_abs()
}

/// The kind of element that an offer of a path comes in.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Origin {
    Prep,
    PreqForUs,
    ProactivePreq,
    PreqForOthers,
}

/// What is known of the way to one destination. It is kept after it expires, for its sequence number.
#[derive(Debug)]
pub(super) struct Path {
    pub(super) info: PathInfo,
    /// What use and confirmation extend its life to.
    pub(super) lifetime: Duration,
    /// When it was last learnt or withdrawn.
    pub(super) freshness: Freshness,
    /// Until then its metric and its number are current enough to pass over a PREP.
    pub(super) trusted_until: Instant,
    /// When it last carried data.
    pub(super) used: Option<Instant>,
    /// From when this station, if it is sending along the path, looks for a better one.
    pub(super) refresh_at: Instant,
    /// The best metric that a discovery has given of late, and until when that counts.
    best: (u32, Instant),
    /// No way around a failing next hop is sought before this.
    pub(super) repair_after: Instant,
    /// When its first link is next looked at, and how often in a row that has been found poor.
    review: (Instant, u32),
    pub(super) precursors: Precursors,
    /// The destination's own discoveries that have passed here.
    pub(super) preqs: PreqWindow,
}

impl Path {
    pub(super) fn new(now: Instant, info: PathInfo) -> Self {
        Self {
            info,
            lifetime: info.expires - now,
            freshness: Freshness::new(now),
            trusted_until: now,
            used: None,
            refresh_at: now,
            best: (info.metric, now),
            repair_after: now,
            review: (now, 0),
            precursors: Precursors::default(),
            preqs: PreqWindow::default(),
        }
    }

    pub(super) fn is_active(&self, now: Instant) -> bool {
        now < self.info.expires
    }

    pub(super) fn is_in_use(&self, now: Instant) -> bool {
        self.is_active(now) && self.used.is_some_and(|used| now < used + self.lifetime)
    }

    /// Whether a frame may start out on it. The relays learnt the path a moment before we did, and
    /// the frame takes time to reach them, so its last tenth is left to frames on their way.
    pub(super) fn can_originate(&self, now: Instant) -> bool {
        self.is_active(now + self.lifetime / 10)
    }

    /// Notes what a discovery has given, and tells whether a recent one gave something better.
    pub(super) fn is_worse_than_recent(&mut self, mesh: &PathContext<'_>) -> bool {
        let (best, until) = self.best;
        let is_worse_than_recent =
            mesh.now() < until && mesh.metric().is_better(best, self.info.metric);
        if !is_worse_than_recent {
            self.best = (
                self.info.metric,
                mesh.now() + mesh.timeouts().path_lifetime * 4,
            );
        }
        is_worse_than_recent
    }

    /// Whether to seek a way around its first link now, since that is poor.
    pub(super) fn is_due_for_detour(&mut self, mesh: &PathContext<'_>) -> bool {
        let (due, count) = self.review;
        if mesh.now() < due || !mesh.config().extensions.has(Extension::LinkQuality) {
            return false;
        }
        let is_poor = is_worth_avoiding(mesh, self.info.via());
        let count = (count + 1).min(MAX_DETOUR_DOUBLINGS) * u32::from(is_poor);
        self.review = (
            mesh.now() + mesh.timeouts().discovery_interval * (1 << count),
            count,
        );
        is_poor
    }

    pub(super) fn keep_alive(&mut self, now: Instant) {
        self.info.expires = self.info.expires.max(now + self.lifetime);
    }

    pub(super) fn add_precursor(&mut self, now: Instant, peer: NextHop) {
        self.precursors.add(now, peer, self.lifetime);
    }

    /// The least number that a PREP needs. One from a station on the way must be newer than what
    /// we had, since that station's path may rest on ours.
    pub(super) fn wanted_sequence(&self, target_only: bool) -> SequenceNumber {
        if target_only {
            self.info.sequence
        } else {
            self.info.sequence.next()
        }
    }

    /// Whether `offer` should replace this path (11A.8.4.2, 11A.8.5.3.1).
    pub(super) fn yields_to(
        &self,
        mesh: &PathContext<'_>,
        offer: &PathInfo,
        origin: Origin,
    ) -> bool {
        let is_active = self.is_active(mesh.now());
        match offer.sequence.lead_over(self.info.sequence) {
            0 => !is_active || mesh.metric().is_better(offer.metric, self.info.metric),
            // A PREP starts no flood, so its jumps are always believed.
            _ if origin == Origin::Prep && is_jump(offer.sequence, self.info.sequence) => true,
            // A station that answers for another may hold an old number for any length of time.
            lead if (-MAX_LAG..0).contains(&lead) && is_active && origin == Origin::Prep => false,
            _ => !self
                .freshness
                .is_stale(mesh, offer.sequence, self.info.sequence),
        }
    }
}

/// Which of an originator's latest 64 discovery IDs have been seen.
#[derive(Debug, Default)]
pub(super) struct PreqWindow {
    latest: SequenceNumber,
    seen: u64,
}

impl PreqWindow {
    pub(super) fn has_seen(&self, id: SequenceNumber) -> bool {
        let age = self.latest.lead_over(id).cast_unsigned();
        self.seen.checked_shr(age).is_some_and(|bits| bits & 1 == 1)
    }

    /// Remembers `id`, and tells whether it is new.
    pub(super) fn admit(&mut self, id: SequenceNumber) -> bool {
        let lead = id.lead_over(self.latest);
        if !(-MAX_LAG..=0).contains(&lead) || self.seen == 0 {
            self.seen = self.seen.checked_shl(lead.cast_unsigned()).unwrap_or(0) | 1;
            self.latest = id;
            return true;
        }
        let bit = 1u64.checked_shl(lead.unsigned_abs()).unwrap_or(0);
        let is_new = bit & !self.seen != 0;
        self.seen |= bit;
        is_new
    }
}

/// The paths, by destination.
#[derive(Debug, Default)]
pub(super) struct PathTable(BTreeMap<MacAddress, Path>);

impl PathTable {
    pub(super) fn get(&self, destination: MacAddress) -> Option<&Path> {
        self.0.get(&destination)
    }

    pub(super) fn get_mut(&mut self, destination: MacAddress) -> Option<&mut Path> {
        self.0.get_mut(&destination)
    }

    pub(super) fn active(&self, now: Instant, destination: MacAddress) -> Option<&Path> {
        self.get(destination).filter(|path| path.is_active(now))
    }

    pub(super) fn active_mut(
        &mut self,
        now: Instant,
        destination: MacAddress,
    ) -> Option<&mut Path> {
        self.get_mut(destination).filter(|path| path.is_active(now))
    }

    pub(super) fn iter_active(&self, now: Instant) -> impl Iterator<Item = &Path> {
        self.0.values().filter(move |path| path.is_active(now))
    }

    /// The entry for the destination of `offer`, made as an expired copy of it if there is none.
    pub(super) fn entry(&mut self, mesh: &mut PathContext<'_>, offer: &PathInfo) -> &mut Path {
        if self.0.len() >= CAPACITY && !self.0.contains_key(&offer.destination) {
            self.make_room(mesh);
        }
        let mut expired = *offer;
        expired.expires = mesh.now();
        self.0
            .entry(offer.destination)
            .or_insert_with(|| Path::new(mesh.now(), expired))
    }

    /// Paths that carry data go last, so that a flood of made-up originators cannot displace them.
    fn make_room(&mut self, mesh: &mut PathContext<'_>) {
        let rank = |path: &Path| {
            (
                path.is_in_use(mesh.now()),
                path.info.expires,
                path.info.destination,
            )
        };
        let mut ranks: Vec<_> = self.0.values().map(rank).collect();
        ranks.sort_unstable();
        for (_, expires, destination) in ranks.into_iter().take(CAPACITY / 8) {
            self.0.remove(&destination);
            let was_active = mesh.now() < expires;
            mesh.counters().dropped_table_full += u64::from(was_active);
        }
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(softmesh_testkit::cases(200))]

        #[test]
        fn the_window_admits_each_discovery_once_across_the_wrap(
            start in prop_oneof![any::<u32>(), u32::MAX - 64..],
            offsets in prop::collection::vec(0..64u32, 1..200),
        ) {
            let (mut window, mut seen) = (PreqWindow::default(), BTreeSet::new());
            for offset in offsets {
                let id = SequenceNumber(start.wrapping_add(offset));
                prop_assert_eq!(window.has_seen(id), seen.contains(&offset));
                prop_assert_eq!(window.admit(id), seen.insert(offset));
            }
        }
    }
}
