//! The discoveries that this station originates: retries and rate limits (11A.8.4.6, 11A.8.5.2).

use std::collections::BTreeMap;
use std::time::Duration;

use softmesh_mac::{Instant, MacAddress, Tu};

use super::request::{JITTER_SLOTS, REQUEST_PSDU_LEN, crowding};
use super::{Hwmp, send};
use crate::context::{Change, Context};
use crate::pacing::Bucket;
use crate::peering::Peers;
use crate::wire::{HwmpElement, PathRequest, Target};
use crate::{Dialect, StationEvent};

/// The most addresses sought at once that were never seen in the mesh, and the most of any kind.
const MAX_STRANGERS: usize = 256;
const MAX_SEARCHES: usize = 512;
/// Where there are gates, an address that was never seen is left to them after so many requests.
const STRANGER_ATTEMPTS: u8 = 3;
/// Each unanswered request for a stranger costs so many element intervals, after so many requests.
const STRANGER_COST: u32 = 5;
const STRANGER_BURST: u32 = 64;
/// A failing next hop is given up when so many requests have found no way around it.
const REPAIR_ATTEMPTS: u8 = 3;
/// A station with no more peers than this also sends its repeated requests to each of them.
const FEW_PEERS: usize = 3;

#[derive(Clone, Copy, Debug)]
struct Search {
    /// When to send the next request, or to give up.
    due: Instant,
    attempts: u8,
    /// The destination was never seen in the mesh, so it may be made up.
    is_stranger: bool,
    /// It follows a search that failed, and goes on at that one's slowest pace.
    is_sequel: bool,
    /// The host behind this station whose frame started it.
    host: Option<MacAddress>,
}

/// The searches in progress, by destination.
#[derive(Debug, Default)]
pub(super) struct Searches {
    running: BTreeMap<MacAddress, Search>,
    /// The searches that have failed of late, and when. There are [`MAX_SEARCHES`] at most.
    failed: BTreeMap<MacAddress, Instant>,
    /// No request is originated before this.
    next_request: Instant,
    strangers: Bucket,
}

impl Searches {
    pub(super) fn contains(&self, destination: MacAddress) -> bool {
        self.running.contains_key(&destination)
    }

    /// Whether `destination` is sought, and has not already been sought in vain.
    pub(super) fn is_hopeful(&self, destination: MacAddress) -> bool {
        self.running
            .get(&destination)
            .is_none_or(|it| !it.is_sequel)
    }

    pub(super) fn cancel(&mut self, destination: MacAddress) {
        self.running.remove(&destination);
    }

    /// Ends the search for a `destination` that was found, and tells whether there was one.
    pub(super) fn finish(&mut self, cx: &Context, destination: MacAddress) -> bool {
        self.failed.remove(&destination);
        let search = self.running.remove(&destination);
        if search.is_some_and(|it| it.is_stranger && it.attempts > 0) {
            self.strangers.refund(stranger_cost(cx));
        }
        search.is_some()
    }

    /// When `search` may next send a request.
    fn turn(&self, cx: &Context, search: &Search) -> Instant {
        let turn = search.due.max(self.next_request);
        if search.is_stranger {
            turn.max(self.strangers.ready_at(stranger_cost(cx) * STRANGER_BURST))
        } else {
            turn
        }
    }
}

impl Hwmp {
    pub(super) fn has_room_to_seek(&self, destination: MacAddress, is_stranger: bool) -> bool {
        let limit = if is_stranger {
            MAX_STRANGERS
        } else {
            MAX_SEARCHES
        };
        self.searches.running.len() < limit || self.searches.contains(destination)
    }

    pub(super) fn start_search(
        &mut self,
        cx: &mut Context,
        peers: &Peers,
        destination: MacAddress,
        host: Option<MacAddress>,
    ) {
        if self.searches.contains(destination) {
            return;
        }
        let is_stranger = self.paths.get(destination).is_none() && !peers.contains(destination);
        if !self.has_room_to_seek(destination, is_stranger) {
            cx.counters.dropped_table_full += 1;
            return;
        }
        let failed = self.searches.failed.remove(&destination);
        let search = Search {
            due: first_request(cx),
            attempts: 0,
            is_stranger,
            is_sequel: failed.is_some_and(|at| cx.now < at + cx.timeouts.element_lifetime),
            host,
        };
        self.searches.running.insert(destination, search);
        self.wake_by(search.due);
    }

    /// Gives the search for `destination`, if there is one, all its attempts again.
    pub(super) fn restart_search(&mut self, cx: &mut Context, destination: MacAddress) {
        if let Some(search) = self.searches.running.get_mut(&destination) {
            let due = first_request(cx);
            (search.due, search.attempts, search.is_sequel) = (due, 0, false);
            self.wake_by(due);
        }
    }

    /// A new peer may lead to what is sought, so no search waits out its backoff.
    pub(super) fn restart_searches(&mut self, cx: &mut Context) {
        self.searches.failed.clear();
        for destination in self.searches.running.keys().copied().collect::<Vec<_>>() {
            self.restart_search(cx, destination);
        }
    }

    pub(super) fn run_searches(&mut self, cx: &mut Context, peers: &Peers) {
        let due = self
            .searches
            .running
            .iter()
            .filter(|(_, it)| it.due <= cx.now);
        for (destination, search) in due.map(|(&key, &it)| (key, it)).collect::<Vec<_>>() {
            self.review(cx, peers, destination, &search);
        }
        let searches = &self.searches;
        let mut ready: Vec<_> = (searches.running.iter())
            .filter(|(_, it)| searches.turn(cx, it) <= cx.now)
            .map(|(&destination, it)| (it.is_stranger, it.due, destination))
            .collect();
        ready.sort_unstable();
        ready.truncate(match cx.config.paths.dialect {
            Dialect::Linux => 1,
            Dialect::Standard => PathRequest::MAX_TARGETS,
        });
        if !ready.is_empty() {
            let destinations: Vec<_> = ready.into_iter().map(|(.., it)| it).collect();
            self.request(cx, peers, &destinations);
        }
        let searches = &self.searches;
        let next = |it: &Search| {
            if it.due > cx.now {
                it.due
            } else {
                searches.turn(cx, it)
            }
        };
        if let Some(wake) = searches.running.values().map(next).min() {
            self.wake_by(wake);
        }
    }

    /// Draws the conclusions from a request that went unanswered.
    fn review(
        &mut self,
        cx: &mut Context,
        peers: &Peers,
        destination: MacAddress,
        search: &Search,
    ) {
        let retries = cx.config.paths.request_retries;
        let is_outside =
            search.is_stranger && search.attempts >= STRANGER_ATTEMPTS && cx.gates.any(cx.now);
        let is_starved = cx.now >= search.due + cx.timeouts.path_lifetime;
        let next_hop = self.active_hop(cx.now, destination);
        // Without acknowledgements, a hop may seem to fail only because we are too busy to hear it.
        if cx.config.mac.acknowledges()
            && search.attempts >= REPAIR_ATTEMPTS
            && next_hop.is_some_and(|hop| !peers.is_sound(cx, hop))
        {
            self.abandon(cx, destination);
        } else if search.attempts > retries || is_outside || is_starved {
            self.give_up(cx, destination);
        }
    }

    /// A path that still works outlives a search that failed: its requests may only have collided.
    fn give_up(&mut self, cx: &mut Context, destination: MacAddress) {
        let search = self.searches.running.remove(&destination);
        cx.changes.push_back(Change::SearchEnded(destination));
        cx.counters.discoveries_failed += 1;
        if self.paths.active(cx.now, destination).is_some() {
            return;
        }
        if self.searches.failed.len() >= MAX_SEARCHES {
            self.searches.failed.pop_first();
        }
        self.searches.failed.insert(destination, cx.now);
        if search.is_some_and(|it| !it.is_sequel) {
            cx.report(StationEvent::NoPath { destination });
        }
    }

    /// Sends the next request of the searches for `destinations`.
    fn request(&mut self, cx: &mut Context, peers: &Peers, destinations: &[MacAddress]) {
        let (mut targets, mut receivers, mut host) = (Vec::new(), Vec::new(), None);
        let mut seeks_stranger = false;
        for &address in destinations {
            let Some(search) = self.searches.running.get_mut(&address) else {
                continue;
            };
            let path = self.paths.get(address);
            let is_repeat = search.attempts > 0 || search.is_sequel;
            let hops = path
                .map(|path| path.info.hops)
                .or(peers.contains(address).then_some(1));
            let backoff = if search.is_sequel {
                u8::MAX
            } else {
                search.attempts
            };
            search.due = cx.now
                + cx.timeouts.reply_timeout(backoff, hops)
                + cx.timeouts.reply_delay * 3 * (crowding(peers) - 1)
                + cx.jitter(REQUEST_PSDU_LEN, JITTER_SLOTS);
            search.attempts += 1;
            (host, seeks_stranger) = (search.host, seeks_stranger || search.is_stranger);
            // Only the target can offer something better than a path that exists.
            let target_only = cx.config.paths.target_only
                || is_repeat
                || path.is_some_and(|it| it.is_active(cx.now));
            let sequence = path.map(|path| path.wanted_sequence(target_only));
            targets.push(Target {
                target_only,
                address,
                sequence,
            });

            // Nothing repeats a broadcast that collides, so likely receivers get a copy of their own.
            match self.hop_in_use(cx, peers, address) {
                Some(next_hop) => receivers.push(next_hop),
                None if peers.contains(address) => receivers.push(address),
                None if is_repeat && peers.len() <= FEW_PEERS => {
                    receivers.extend(peers.addresses())
                }
                None => {}
            }
        }
        self.searches.next_request = cx.now + cx.timeouts.element_interval;
        if peers.len() == 0 {
            return;
        }
        if seeks_stranger {
            self.searches.strangers.charge(cx.now, stranger_cost(cx));
        }
        let may_extend = cx.config.paths.dialect == Dialect::Standard && targets.len() == 1;
        let request = PathRequest {
            originator_external: host.filter(|_| may_extend),
            ..self.new_request(cx, targets)
        };
        receivers.retain(|&receiver| peers.is_sound(cx, receiver));
        receivers.sort_unstable();
        receivers.dedup();
        for receiver in [MacAddress::BROADCAST].into_iter().chain(receivers) {
            send(cx, receiver, HwmpElement::Request(request.clone()));
        }
    }

    /// A request of ours with new numbers.
    pub(super) fn new_request(&mut self, cx: &mut Context, targets: Vec<Target>) -> PathRequest {
        cx.counters.requests_originated += 1;
        PathRequest {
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
            metric: cx.metric().initial(),
            targets,
        }
    }
}

/// Flows that start at the same moment must not send their first requests together.
fn first_request(cx: &mut Context) -> Instant {
    cx.now + cx.jitter(REQUEST_PSDU_LEN, JITTER_SLOTS / 2)
}

fn stranger_cost(cx: &Context) -> Duration {
    cx.timeouts.element_interval * STRANGER_COST
}
