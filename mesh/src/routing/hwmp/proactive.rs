//! Roots and their trees: proactive PREQs and RANNs (11A.8.1.3, 11A.8.8).

use std::collections::BTreeMap;
use std::time::Duration;

use softmesh_mac::{Instant, MacAddress, Tu};

use super::Hwmp;
use super::flood::{JITTER_SLOTS, broadcast, send};
use super::table::{self, Freshness};
use crate::wire::{HwmpElement, PathRequest, RootAnnouncement, Target};
use crate::{AnnouncementTimer, Extension, NextHop, PathContext, RootMode, StationEvent};

/// The most roots known. Only one that has expired, or was heard just once, makes room for another.
const MAX_ROOTS: usize = 32;
/// A tree outlives so many of its root's intervals.
const LIFETIME_INTERVALS: u32 = 3;
/// The length of a frame with a RANN.
const RANN_PSDU_LEN: usize = 59;

/// Another station's tree.
#[derive(Debug)]
struct Root {
    expires: Instant,
    is_repeated: bool,
    /// It has a path to every station, and passes on frames that are not for itself.
    relays: bool,
    /// The best copy of its latest RANN, if it sends those.
    announced: Option<Announced>,
    /// It asks for no PREPs, and has had none to its latest proactive PREQ.
    is_prep_due: bool,
    /// When to pass on the RANN.
    pass_on_at: Instant,
    /// When to ask the root for a path, and when that was last done.
    confirm_at: Instant,
    confirmed: Option<Instant>,
}

#[derive(Clone, Copy, Debug)]
struct Announced {
    /// With the hops and the metric from here, and the TTL as it came.
    element: RootAnnouncement,
    via: NextHop,
    freshness: Freshness,
}

/// The trees that this station is part of, and its own.
#[derive(Debug)]
pub(super) struct Roots {
    known: BTreeMap<MacAddress, Root>,
    timer: AnnouncementTimer,
}

impl Roots {
    pub(super) const fn new() -> Self {
        Self {
            known: BTreeMap::new(),
            timer: AnnouncementTimer::STOPPED,
        }
    }

    /// The roots that will pass on a frame for any station.
    pub(super) fn relays(&self, now: Instant) -> impl Iterator<Item = MacAddress> {
        let relays = self
            .known
            .iter()
            .filter(move |(_, it)| it.relays && now < it.expires);
        relays.map(|(&address, _)| address)
    }

    /// Whether `address` is a root that needs a PREP to learn its path to us. Says so only once.
    pub(super) fn take_prep_due(&mut self, address: MacAddress) -> bool {
        self.known
            .get_mut(&address)
            .is_some_and(|it| std::mem::take(&mut it.is_prep_due))
    }

    /// The entry of a root that has just been heard, if there is room.
    fn note(
        &mut self,
        mesh: &mut PathContext<'_>,
        address: MacAddress,
        lifetime: Duration,
        relays: bool,
    ) -> Option<&mut Root> {
        let now = mesh.now();
        self.known.retain(|_, root| now < root.expires);
        if self.known.len() >= MAX_ROOTS && !self.known.contains_key(&address) {
            mesh.counters().dropped_table_full += 1;
            let (&spare, _) = self.known.iter().find(|(_, root)| !root.is_repeated)?;
            self.known.remove(&spare);
        }
        let entry = self
            .known
            .entry(address)
            .and_modify(|root| root.is_repeated = true);
        let root = entry.or_insert_with(|| {
            mesh.report(StationEvent::RootFound { root: address });
            Root {
                expires: now,
                is_repeated: false,
                relays,
                announced: None,
                is_prep_due: false,
                pass_on_at: Instant::MAX,
                confirm_at: Instant::MAX,
                confirmed: None,
            }
        });
        (root.expires, root.relays) = (now + table::bounded(lifetime), relays);
        Some(root)
    }
}

impl Hwmp {
    pub(super) fn start_announcing(&mut self, mesh: &mut PathContext<'_>) {
        self.roots.timer.start(mesh);
        self.wake_by(self.roots.timer.deadline());
    }

    /// Follows up a proactive PREQ that has given us a path to its root.
    pub(super) fn join_tree(
        &mut self,
        mesh: &mut PathContext<'_>,
        request: &PathRequest,
        hops: u8,
        relays: bool,
    ) {
        let (address, lifetime) = (request.originator, request.lifetime.duration());
        if request.gate {
            mesh.learn_gate(address, hops, lifetime / LIFETIME_INTERVALS);
        }
        let Some(root) =
            self.roots
                .note(mesh, address, lifetime, relays && request.proactive_reply)
        else {
            return;
        };
        (root.announced, root.is_prep_due) = (None, !request.proactive_reply);
        if request.proactive_reply {
            let delay = answer_delay(mesh, hops, lifetime / LIFETIME_INTERVALS);
            self.schedule_prep(mesh, request, None, delay);
        }
    }

    pub(super) fn handle_rann(
        &mut self,
        mesh: &mut PathContext<'_>,
        from: NextHop,
        heard: RootAnnouncement,
        relays: bool,
    ) {
        let address = heard.root;
        let element = RootAnnouncement {
            hop_count: heard.hop_count.saturating_add(1),
            metric: mesh.metric().extend(heard.metric, mesh.link_metric(from)),
            ..heard
        };
        let held = self
            .roots
            .known
            .get(&address)
            .and_then(|root| root.announced);
        let is_accepted = match held {
            _ if address == mesh.address() || address.is_group() => false,
            Some(held) if held.element.sequence == heard.sequence => {
                mesh.metric().is_better(element.metric, held.element.metric)
            }
            Some(held)
                if held
                    .freshness
                    .is_stale(mesh, heard.sequence, held.element.sequence) =>
            {
                false
            }
            _ => mesh.admit_flood(from),
        };
        if !is_accepted {
            return;
        }
        let interval = heard.interval.duration().min(Duration::from_secs(1200));
        let lifetime = tree_lifetime(mesh, interval);
        if heard.gate {
            mesh.learn_gate(address, element.hop_count, interval);
        }
        let path = self.paths.active(mesh.now(), address);
        let Some(root) = self.roots.note(mesh, address, lifetime, relays) else {
            return;
        };
        let mut freshness = Freshness::new(mesh.now());
        if let Some(held) = held {
            freshness = held.freshness;
            freshness.renew(mesh.now(), heard.sequence, held.element.sequence);
        }
        root.announced = Some(Announced {
            element,
            via: from,
            freshness,
        });
        mesh.note_upstream(address, from);
        if mesh.config().forwarding && heard.ttl > 1 && root.pass_on_at == Instant::MAX {
            root.pass_on_at = mesh.now() + mesh.jitter(RANN_PSDU_LEN, JITTER_SLOTS);
        }
        // An idle path that is as good as any is confirmed only in time to outlast one lost RANN.
        let is_due = path.is_none_or(|path| {
            path.is_in_use(mesh.now()) || mesh.metric().is_better(element.metric, path.info.metric)
        }) || root
            .confirmed
            .is_none_or(|at| at + lifetime < mesh.now() + interval * 3 / 2);
        if is_due && root.confirm_at == Instant::MAX {
            root.confirm_at = mesh.now() + answer_delay(mesh, element.hop_count, interval);
        }
        let wake = root.pass_on_at.min(root.confirm_at);
        self.wake_by(wake);
    }

    pub(super) fn maintain_trees(&mut self, mesh: &mut PathContext<'_>) {
        if let Some(mode) = mesh.config().paths.root
            && self.roots.timer.poll(mesh)
        {
            self.announce(mesh, mode);
        }
        let mut wake = self.roots.timer.deadline();
        let mut to_confirm = Vec::new();
        for root in self.roots.known.values_mut() {
            let is_due = |time: &mut Instant| {
                *time <= mesh.now() && std::mem::replace(time, Instant::MAX) != Instant::MAX
            };
            let (passes_on, confirms) =
                (is_due(&mut root.pass_on_at), is_due(&mut root.confirm_at));
            wake = wake.min(root.pass_on_at).min(root.confirm_at);
            let Some(Announced { element, via, .. }) =
                root.announced.filter(|it| mesh.is_peer(it.via))
            else {
                continue;
            };
            if passes_on && element.ttl > 1 {
                mesh.counters().announcements_sent += 1;
                let next = RootAnnouncement {
                    ttl: element.ttl - 1,
                    ..element
                };
                broadcast(mesh, HwmpElement::Root(next), root.relays);
            }
            if confirms {
                root.confirmed = Some(mesh.now());
                to_confirm.push((element, via));
            }
        }
        for (element, via) in to_confirm {
            let via = self.hop_to_root(mesh, element.root).unwrap_or(via);
            self.confirm(mesh, &element, via);
        }
        self.wake_by(wake);
    }

    /// The next hop of a PREQ that goes up the tree of `root`: the peer through which its latest RANN
    /// came best, unless the present path is as good.
    pub(super) fn hop_to_root(&self, mesh: &PathContext<'_>, root: MacAddress) -> Option<NextHop> {
        let tree = self
            .roots
            .known
            .get(&root)
            .filter(|it| mesh.now() < it.expires);
        let path = self.paths.active(mesh.now(), root).map(|it| it.info);
        let Some(Announced { element, via, .. }) = tree.and_then(|it| it.announced) else {
            return path.map(|it| it.via());
        };
        let kept = path.filter(|it| {
            mesh.config().extensions.has(Extension::PathHysteresis)
                && mesh.is_responsive(it.via())
                && !mesh.metric().is_better(element.metric, it.metric)
        });
        Some(kept.map_or(via, |it| it.via()))
    }

    /// Whether the root at `address` said that it passes on frames.
    pub(super) fn is_relay(&self, now: Instant, address: MacAddress) -> bool {
        self.roots.relays(now).any(|root| root == address)
    }

    /// Sends a PREQ up the tree (11A.8.5.2, case C).
    fn confirm(
        &mut self,
        mesh: &mut PathContext<'_>,
        announcement: &RootAnnouncement,
        via: NextHop,
    ) {
        let target = Target {
            target_only: true,
            address: announcement.root,
            sequence: Some(announcement.sequence),
        };
        let lifetime = tree_lifetime(mesh, announcement.interval.duration());
        let request = PathRequest {
            individually_addressed: true,
            lifetime: Tu::from_duration(table::bounded(lifetime)),
            ..self.new_preq(mesh, vec![target])
        };
        send(mesh, via, HwmpElement::Request(request));
    }

    fn announce(&mut self, mesh: &mut PathContext<'_>, mode: RootMode) {
        let interval = mesh.timeouts().announcement_interval;
        let element = if mode == RootMode::Announcement {
            mesh.counters().announcements_sent += 1;
            HwmpElement::Root(RootAnnouncement {
                gate: mesh.is_gate(),
                hop_count: 0,
                ttl: mesh.config().ttl,
                root: mesh.address(),
                sequence: self.sequence.advance(),
                interval: Tu::from_duration(interval),
                metric: mesh.metric().initial(),
            })
        } else {
            let everyone = Target {
                target_only: true,
                address: MacAddress::BROADCAST,
                sequence: None,
            };
            HwmpElement::Request(PathRequest {
                gate: mesh.is_gate(),
                proactive_reply: mode == RootMode::RequestWithReply,
                lifetime: Tu::from_duration(tree_lifetime(mesh, interval)),
                ..self.new_preq(mesh, vec![everyone])
            })
        };
        broadcast(
            mesh,
            element,
            mode != RootMode::Request && mesh.config().forwarding,
        );
    }
}

fn tree_lifetime(mesh: &PathContext<'_>, interval: Duration) -> Duration {
    mesh.timeouts()
        .path_lifetime
        .max(interval * LIFETIME_INTERVALS)
}

/// How long a station `hops` from the root waits before it answers an announcement. The flood
/// passes first; and the further out, the more stations there are to share the time.
fn answer_delay(mesh: &mut PathContext<'_>, hops: u8, interval: Duration) -> Duration {
    let spread = mesh.timeouts().reply_delay * u32::from(hops).pow(2) / 2;
    mesh.timeouts().reply_delay * 2 + mesh.random_below(spread.min(interval * 3 / 4))
}
