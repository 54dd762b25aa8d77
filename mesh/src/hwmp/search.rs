//! The discoveries that this station originates: retries and the rate limit (11A.8.4.6, 11A.8.5.2).

use std::collections::BTreeMap;

use softmesh_mac::{Instant, MacAddress, Tu};

use super::request::{JITTER_SLOTS, REQUEST_PSDU_LEN};
use super::{Hwmp, PathChange, send};
use crate::StationEvent;
use crate::context::Context;
use crate::peering::Peers;
use crate::wire::{HwmpElement, PathRequest, Target};

/// The most destinations sought at once.
const MAX_SEARCHES: usize = 256;
/// The requests of one search: one more than dot11MeshHWMPmaxPREQretries.
const MAX_ATTEMPTS: u8 = 6;
/// A station with no more peers than this also sends its repeated requests to each of them.
const FEW_PEERS: usize = 3;

#[derive(Clone, Copy, Debug)]
struct Search {
    /// When to send the next request, or to give up.
    due: Instant,
    attempts: u8,
}

/// The searches in progress, by destination.
#[derive(Debug, Default)]
pub(super) struct Searches {
    running: BTreeMap<MacAddress, Search>,
    /// No request is originated before this.
    next_request: Instant,
}

impl Searches {
    /// Ends the search for `destination`, and tells whether there was one.
    pub(super) fn finish(&mut self, destination: MacAddress) -> bool {
        self.running.remove(&destination).is_some()
    }

    fn earliest(&self) -> Option<(MacAddress, Search)> {
        let earliest = self.running.iter().min_by_key(|(_, search)| search.due);
        earliest.map(|(&destination, &search)| (destination, search))
    }
}

impl Hwmp {
    pub(crate) fn is_seeking(&self, destination: MacAddress) -> bool {
        self.searches.running.contains_key(&destination)
    }

    /// Whether a search for `destination` is running or could be started.
    pub(crate) fn can_seek(&self, destination: MacAddress) -> bool {
        self.searches.running.len() < MAX_SEARCHES || self.is_seeking(destination)
    }

    pub(super) fn start_search(&mut self, cx: &mut Context, destination: MacAddress) {
        if !self.can_seek(destination) {
            cx.counters.dropped_table_full += 1;
        } else if !self.is_seeking(destination) {
            self.restart_search(cx, destination);
        }
    }

    pub(super) fn restart_search(&mut self, cx: &mut Context, destination: MacAddress) {
        // Flows that start at the same moment must not send their first requests together.
        let due = cx.now + cx.jitter(REQUEST_PSDU_LEN, JITTER_SLOTS / 2);
        self.searches
            .running
            .insert(destination, Search { due, attempts: 0 });
        self.wake_by(due);
    }

    /// A new peer may lead to what is sought, so no search waits out its backoff.
    pub(crate) fn handle_peer_up(&mut self, cx: &mut Context) {
        for destination in self.searches.running.keys().copied().collect::<Vec<_>>() {
            self.restart_search(cx, destination);
        }
    }

    pub(super) fn run_searches(&mut self, cx: &mut Context, peers: &Peers) {
        while let Some((destination, Search { due, attempts })) = self.searches.earliest() {
            let due = due.max(self.searches.next_request);
            if cx.now < due {
                return self.wake_by(due);
            }
            if attempts == MAX_ATTEMPTS {
                self.give_up(cx, destination);
                continue;
            }
            self.originate_request(cx, peers, destination, attempts > 0);
            self.searches.next_request = cx.now + cx.timeouts.element_interval;
            let hops = self.paths.get(destination).map(|path| path.info.hops);
            let hops = hops.or(peers.contains(destination).then_some(1));
            let wait = cx.timeouts.reply_timeout(attempts, hops);
            let search = Search {
                due: cx.now + wait + cx.jitter(REQUEST_PSDU_LEN, JITTER_SLOTS),
                attempts: attempts + 1,
            };
            self.searches.running.insert(destination, search);
        }
    }

    /// A path that still works outlives a search that failed: its requests may only have collided.
    fn give_up(&mut self, cx: &mut Context, destination: MacAddress) {
        self.searches.finish(destination);
        self.changes.push_back(PathChange::SearchEnded(destination));
        cx.counters.discoveries_failed += 1;
        if self.paths.active(cx.now, destination).is_none() {
            cx.report(StationEvent::NoPath { destination });
        }
    }

    fn originate_request(
        &mut self,
        cx: &mut Context,
        peers: &Peers,
        target: MacAddress,
        is_repeat: bool,
    ) {
        if peers.len() == 0 {
            return;
        }
        let request = PathRequest {
            gate: false,
            individually_addressed: false,
            proactive_reply: false,
            hop_count: 0,
            ttl: cx.config.ttl,
            discovery_id: self.discovery_id.advance(),
            originator: cx.config.address,
            originator_sequence: self.sequence.advance(),
            originator_external: None,
            lifetime: Tu::from_duration(cx.timeouts.path_lifetime),
            metric: 0,
            targets: vec![Target {
                target_only: true,
                address: target,
                sequence: self.paths.get(target).map(|path| path.info.sequence),
            }],
        };
        cx.counters.requests_originated += 1;
        send(
            cx,
            MacAddress::BROADCAST,
            HwmpElement::Request(request.clone()),
        );

        // Nothing repeats a broadcast that collides, so likely receivers get a copy of their own.
        let receivers = match self.hop_in_use(cx, peers, &request) {
            Some(next_hop) => vec![next_hop],
            None if peers.contains(target) => vec![target],
            None if is_repeat && peers.len() <= FEW_PEERS => peers.addresses().collect(),
            None => Vec::new(),
        };
        for receiver in receivers {
            if peers.is_sound(cx, receiver) {
                send(cx, receiver, HwmpElement::Request(request.clone()));
            }
        }
    }
}
