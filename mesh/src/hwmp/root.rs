//! Roots and their trees: proactive PREQs and RANNs (11A.8.1.3, 11A.8.8).

use std::collections::BTreeMap;
use std::time::Duration;

use softmesh_mac::{Instant, MacAddress, Tu};

use super::request::JITTER_SLOTS;
use super::{Hwmp, send, table};
use crate::context::Context;
use crate::interworking::Gates;
use crate::pacing::Cadence;
use crate::peering::Peers;
use crate::wire::{Action, HwmpElement, PathRequest, RootAnnouncement, Target};
use crate::{Dialect, RootMode, StationEvent};

/// The most roots known. Only one that has lapsed, or was heard just once, makes room for another.
const MAX_ROOTS: usize = 32;
/// A tree outlives so many of its root's intervals.
const LIFETIME_INTERVALS: u32 = 3;
/// The length of a frame with a RANN.
const ANNOUNCEMENT_PSDU_LEN: usize = 59;

/// Another station's tree.
#[derive(Debug)]
struct Root {
    expires: Instant,
    is_repeated: bool,
    /// It has a path to every station, and passes on frames that are not for itself.
    relays: bool,
    /// The best copy of its latest RANN, if it sends those.
    announced: Option<Announced>,
    /// It asks for no replies, and has had none to its latest proactive PREQ.
    lacks_reply: bool,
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
    via: MacAddress,
    at: Instant,
}

/// The trees that this station is part of, and its own.
#[derive(Debug)]
pub(super) struct Roots {
    known: BTreeMap<MacAddress, Root>,
    pub(super) cadence: Cadence,
}

impl Roots {
    pub(super) const fn new() -> Self {
        Self {
            known: BTreeMap::new(),
            cadence: Cadence::STOPPED,
        }
    }

    /// The peer through which the latest RANN of `root` came best.
    pub(super) fn parent(&self, now: Instant, root: MacAddress) -> Option<MacAddress> {
        let root = self.known.get(&root).filter(|it| now < it.expires)?;
        Some(root.announced?.via)
    }

    /// The roots that will pass on a frame for any station.
    pub(super) fn relays(&self, now: Instant) -> impl Iterator<Item = MacAddress> {
        let relays = self
            .known
            .iter()
            .filter(move |(_, it)| it.relays && now < it.expires);
        relays.map(|(&address, _)| address)
    }

    /// Whether `address` is a root that has yet to learn its path to us. It is taken to learn it now.
    pub(super) fn take_lack(&mut self, address: MacAddress) -> bool {
        self.known
            .get_mut(&address)
            .is_some_and(|it| std::mem::take(&mut it.lacks_reply))
    }

    /// The entry of a root that has just been heard, if there is room.
    fn note(
        &mut self,
        cx: &mut Context,
        address: MacAddress,
        lifetime: Duration,
        relays: bool,
    ) -> Option<&mut Root> {
        let now = cx.now;
        self.known.retain(|_, root| now < root.expires);
        if self.known.len() >= MAX_ROOTS && !self.known.contains_key(&address) {
            cx.counters.dropped_table_full += 1;
            let (&spare, _) = self.known.iter().find(|(_, root)| !root.is_repeated)?;
            self.known.remove(&spare);
        }
        let entry = self
            .known
            .entry(address)
            .and_modify(|root| root.is_repeated = true);
        let root = entry.or_insert_with(|| {
            cx.report(StationEvent::RootFound { root: address });
            Root {
                expires: now,
                is_repeated: false,
                relays,
                announced: None,
                lacks_reply: false,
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
    /// Follows up a proactive PREQ that has given us a path to its root.
    pub(super) fn join_tree(
        &mut self,
        cx: &mut Context,
        request: &PathRequest,
        hops: u8,
        relays: bool,
    ) {
        let (address, lifetime) = (request.originator, request.lifetime.duration());
        if request.gate {
            Gates::note(cx, address, hops, lifetime / LIFETIME_INTERVALS);
        }
        let Some(root) = self
            .roots
            .note(cx, address, lifetime, relays && request.proactive_reply)
        else {
            return;
        };
        (root.announced, root.lacks_reply) = (None, !request.proactive_reply);
        if request.proactive_reply {
            let delay = turn(cx, hops, lifetime / LIFETIME_INTERVALS);
            self.reply(cx, request, None, delay);
        }
    }

    pub(super) fn handle_announcement(
        &mut self,
        cx: &mut Context,
        from: MacAddress,
        heard: RootAnnouncement,
        relays: bool,
    ) {
        let address = heard.root;
        let element = RootAnnouncement {
            hop_count: heard.hop_count.saturating_add(1),
            metric: cx.metric().extend(heard.metric, cx.link_metric(from)),
            ..heard
        };
        let held = self
            .roots
            .known
            .get(&address)
            .and_then(|root| root.announced);
        let is_accepted = match held {
            _ if address == cx.config.address || address.is_group() => false,
            Some(held) if held.element.sequence == heard.sequence => {
                cx.metric().is_better(element.metric, held.element.metric)
            }
            Some(held) if table::is_late(cx, heard.sequence, held.element.sequence, held.at) => {
                false
            }
            _ => cx.admit_flood(from),
        };
        if !is_accepted {
            return;
        }
        let interval = heard.interval.duration().min(Duration::from_secs(1200));
        let lifetime = tree_lifetime(cx, interval);
        if heard.gate {
            Gates::note(cx, address, element.hop_count, interval);
        }
        let path = self.paths.active(cx.now, address);
        let Some(root) = self.roots.note(cx, address, lifetime, relays) else {
            return;
        };
        root.announced = Some(Announced {
            element,
            via: from,
            at: cx.now,
        });
        if cx.config.forwarding && heard.ttl > 1 && root.pass_on_at == Instant::MAX {
            root.pass_on_at = cx.now + cx.jitter(ANNOUNCEMENT_PSDU_LEN, JITTER_SLOTS);
        }
        // An idle path that is as good as any is confirmed only in time to outlast one lost RANN.
        let is_due = path.is_none_or(|path| {
            path.is_in_use(cx.now) || cx.metric().is_better(element.metric, path.info.metric)
        }) || root
            .confirmed
            .is_none_or(|at| at + lifetime < cx.now + interval * 3 / 2);
        if is_due && root.confirm_at == Instant::MAX {
            root.confirm_at = cx.now + turn(cx, element.hop_count, interval);
        }
        let wake = root.pass_on_at.min(root.confirm_at);
        self.wake_by(wake);
    }

    pub(super) fn tend_trees(&mut self, cx: &mut Context, peers: &Peers) {
        if let Some(mode) = cx.config.paths.root
            && self.roots.cadence.tick(cx, peers)
        {
            self.announce(cx, mode);
        }
        let mut wake = self.roots.cadence.next;
        let mut to_confirm = Vec::new();
        for root in self.roots.known.values_mut() {
            let is_due = |time: &mut Instant| {
                *time <= cx.now && std::mem::replace(time, Instant::MAX) != Instant::MAX
            };
            let (passes_on, confirms) =
                (is_due(&mut root.pass_on_at), is_due(&mut root.confirm_at));
            wake = wake.min(root.pass_on_at).min(root.confirm_at);
            let Some(Announced { element, via, .. }) =
                root.announced.filter(|it| peers.contains(it.via))
            else {
                continue;
            };
            if passes_on && element.ttl > 1 {
                cx.counters.announcements_sent += 1;
                let next = RootAnnouncement {
                    ttl: element.ttl - 1,
                    ..element
                };
                announce_to(
                    cx,
                    MacAddress::BROADCAST,
                    HwmpElement::Root(next),
                    root.relays,
                );
            }
            if confirms {
                root.confirmed = Some(cx.now);
                to_confirm.push((element, via));
            }
        }
        for (element, via) in to_confirm {
            self.confirm(cx, &element, via);
        }
        self.wake_by(wake);
    }

    /// Whether the root at `address` said that it passes on frames.
    pub(super) fn is_relay(&self, now: Instant, address: MacAddress) -> bool {
        self.roots.relays(now).any(|root| root == address)
    }

    /// Sends a PREQ up the tree (11A.8.5.2, case C).
    fn confirm(&mut self, cx: &mut Context, announcement: &RootAnnouncement, via: MacAddress) {
        let target = Target {
            target_only: true,
            address: announcement.root,
            sequence: Some(announcement.sequence),
        };
        let lifetime = tree_lifetime(cx, announcement.interval.duration());
        let request = PathRequest {
            individually_addressed: true,
            lifetime: Tu::from_duration(table::bounded(lifetime)),
            ..self.new_request(cx, vec![target])
        };
        send(cx, via, HwmpElement::Request(request));
    }

    fn announce(&mut self, cx: &mut Context, mode: RootMode) {
        let interval = cx.timeouts.announcement_interval;
        let element = if mode == RootMode::Announcement {
            cx.counters.announcements_sent += 1;
            HwmpElement::Root(RootAnnouncement {
                gate: cx.is_gate(),
                hop_count: 0,
                ttl: cx.config.ttl,
                root: cx.config.address,
                sequence: self.sequence.advance(),
                interval: Tu::from_duration(interval),
                metric: cx.metric().initial(),
            })
        } else {
            let everyone = Target {
                target_only: true,
                address: MacAddress::BROADCAST,
                sequence: None,
            };
            HwmpElement::Request(PathRequest {
                gate: cx.is_gate(),
                proactive_reply: mode == RootMode::RequestWithReply,
                lifetime: Tu::from_duration(tree_lifetime(cx, interval)),
                ..self.new_request(cx, vec![everyone])
            })
        };
        announce_to(
            cx,
            MacAddress::BROADCAST,
            element,
            mode != RootMode::Request && cx.config.forwarding,
        );
    }
}

/// Sends `element`. A Linux root drops frames that are not for itself, so where there may be
/// one, a root that `relays` them says so.
pub(super) fn announce_to(
    cx: &mut Context,
    receiver: MacAddress,
    element: HwmpElement,
    relays: bool,
) {
    let mut elements = vec![element];
    if relays && cx.config.paths.dialect == Dialect::Linux {
        elements.push(HwmpElement::RootRelays);
    }
    cx.send_action(receiver, &Action::PathSelection(elements));
}

fn tree_lifetime(cx: &Context, interval: Duration) -> Duration {
    cx.timeouts.path_lifetime.max(interval * LIFETIME_INTERVALS)
}

/// How long a station `hops` from the root waits before it answers an announcement. The flood
/// passes first; and the further out, the more stations there are to share the time.
fn turn(cx: &mut Context, hops: u8, interval: Duration) -> Duration {
    let spread = cx.timeouts.reply_delay * u32::from(hops).pow(2) / 2;
    cx.timeouts.reply_delay * 2 + cx.random_below(spread.min(interval * 3 / 4))
}
