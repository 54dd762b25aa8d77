//! Path errors (11A.8.7).

use std::collections::VecDeque;

use softmesh_mac::{Instant, MacAddress};

use super::table::MAX_PRECURSORS;
use super::{Hwmp, send};
use crate::context::Context;
use crate::interworking::proxies;
use crate::peering::Peers;
use crate::wire::{HwmpElement, PathError, Reason, SequenceNumber, Unreachable};
use crate::{Dialect, StationEvent};

/// The most errors that wait for the rate limit.
const MAX_WAITING: usize = 128;
/// Those that merely answer a frame may fill this much of the queue, as anybody can cause them.
const MAX_ANSWERS: usize = 8;
/// The most destinations that fit into the element if each has an external address.
const MAX_DESTINATIONS: usize = 13;
/// The sequence number of an error whose sender knows none.
const UNKNOWN: SequenceNumber = SequenceNumber(0);

#[derive(Debug)]
struct WaitingError {
    unreachable: Unreachable,
    ttl: u8,
    receivers: Vec<MacAddress>,
}

/// Errors to send.
#[derive(Debug, Default)]
pub(super) struct ErrorQueue {
    waiting: VecDeque<WaitingError>,
    /// No error is sent before this.
    next: Instant,
}

impl Hwmp {
    /// Withdraws every path through `peer`.
    pub(super) fn withdraw_through(&mut self, cx: &mut Context, peer: MacAddress) {
        let mut broken: Vec<_> = self
            .paths
            .iter_active(cx.now)
            .filter(|path| path.info.next_hop == peer)
            .map(|path| (!path.is_in_use(cx.now), path.info.destination))
            .collect();
        // The errors of paths in use leave first.
        broken.sort_unstable();
        for (_, destination) in broken {
            self.abandon(cx, destination);
        }
    }

    pub(super) fn handle_error(&mut self, cx: &mut Context, from: MacAddress, error: &PathError) {
        let ttl = error.ttl.saturating_sub(1);
        for &unreachable in &error.destinations {
            let path = self.paths.active(cx.now, unreachable.address);
            let Some(path) = path.filter(|path| path.info.next_hop == from) else {
                continue;
            };
            if let Some(host) = unreachable.external {
                // It says nothing of the path to the proxy, which it follows back to its sources.
                proxies::leave(cx, host, unreachable.address);
                let receivers = path.precursors.clone();
                if ttl > 0 && !receivers.is_empty() {
                    self.queue_error(
                        cx,
                        WaitingError {
                            unreachable,
                            ttl,
                            receivers,
                        },
                        MAX_ANSWERS,
                    );
                }
            } else if unreachable.sequence == UNKNOWN
                || unreachable.sequence.is_newer_than(path.info.sequence)
            {
                self.withdraw(cx, unreachable, ttl);
            }
        }
    }

    /// Tells `precursor` that we cannot pass on its frames for `destination`.
    pub(super) fn report_no_path(
        &mut self,
        cx: &mut Context,
        precursor: MacAddress,
        destination: MacAddress,
    ) {
        let error = WaitingError {
            unreachable: unreachable(destination, Reason::NO_FORWARDING_INFORMATION),
            ttl: cx.config.ttl,
            receivers: vec![precursor],
        };
        self.queue_error(cx, error, MAX_ANSWERS);
    }

    /// Tells the sources behind `precursor` that `host` is not behind us.
    pub(super) fn report_no_host(
        &mut self,
        cx: &mut Context,
        precursor: MacAddress,
        host: MacAddress,
    ) {
        let error = WaitingError {
            unreachable: Unreachable {
                external: Some(host),
                sequence: self.sequence,
                ..unreachable(cx.config.address, Reason::NO_PROXY_INFORMATION)
            },
            ttl: cx.config.ttl,
            receivers: vec![precursor],
        };
        self.queue_error(cx, error, MAX_ANSWERS);
    }

    /// Ends a settled path on which a frame has used up its TTL, and tells whether there was one.
    /// Forged elements can make a loop, and its own traffic would keep that alive.
    pub(super) fn break_loop(&mut self, cx: &mut Context, destination: MacAddress) -> bool {
        let path = self.paths.active(cx.now, destination);
        let is_settled = path.is_some_and(|it| cx.now >= it.changed + cx.timeouts.search_interval);
        if is_settled {
            self.abandon(cx, destination);
        }
        is_settled
    }

    /// Ends a path whose next hop does not answer, and around which no way was found.
    pub(super) fn abandon(&mut self, cx: &mut Context, destination: MacAddress) {
        let unreachable = unreachable(destination, Reason::DESTINATION_UNREACHABLE);
        self.withdraw(cx, unreachable, cx.config.ttl);
    }

    /// Ends an active path and tells its precursors.
    fn withdraw(&mut self, cx: &mut Context, mut unreachable: Unreachable, ttl: u8) {
        let Unreachable {
            address: destination,
            reason,
            ..
        } = unreachable;
        let Some(path) = self.paths.get_mut(destination) else {
            return;
        };
        if path.is_in_use(cx.now) {
            cx.counters.paths_lost += 1;
            cx.report(StationEvent::PathLost {
                destination,
                reason,
            });
        }
        // With the number raised, no offer that rests on this path can bring it back.
        if unreachable.sequence == UNKNOWN {
            unreachable.sequence = path.info.sequence.next();
        }
        path.info.sequence = unreachable.sequence;
        path.info.expires = cx.now;
        path.changed = cx.now;
        let receivers = std::mem::take(&mut path.precursors);
        if ttl > 0 && !receivers.is_empty() {
            self.queue_error(
                cx,
                WaitingError {
                    unreachable,
                    ttl,
                    receivers,
                },
                MAX_WAITING,
            );
        }
        // Frames will now wait for this search, so it gets all of its attempts.
        self.restart_search(cx, destination);
    }

    fn queue_error(&mut self, cx: &mut Context, error: WaitingError, room: usize) {
        let waiting = &mut self.errors.waiting;
        let covers = |other: &WaitingError| {
            (other.unreachable.address, other.unreachable.external)
                == (error.unreachable.address, error.unreachable.external)
                && error
                    .receivers
                    .iter()
                    .all(|receiver| other.receivers.contains(receiver))
        };
        if waiting.iter().any(covers) {
            return;
        }
        if waiting.len() >= room {
            cx.counters.dropped_management += 1;
            return;
        }
        waiting.push_back(error);
        self.wake_by(self.errors.next.max(cx.now));
    }

    pub(super) fn send_due_errors(&mut self, cx: &mut Context, peers: &Peers) {
        let is_repaired = |Unreachable {
                               address, external, ..
                           }| {
            external.is_none()
                && cx.config.forwarding
                && self.paths.active(cx.now, address).is_some()
        };
        let waiting = &mut self.errors.waiting;
        waiting.retain(|error| !is_repaired(error.unreachable));
        while cx.now >= self.errors.next
            && let Some(WaitingError {
                unreachable,
                ttl,
                mut receivers,
            }) = waiting.pop_front()
        {
            let mut destinations = vec![unreachable];
            waiting.retain(|other| {
                let joins = cx.config.paths.dialect == Dialect::Standard
                    && destinations.len() < MAX_DESTINATIONS
                    && other.ttl == ttl;
                if joins {
                    destinations.push(other.unreachable);
                    receivers.extend(&other.receivers);
                }
                !joins
            });
            receivers.sort_unstable();
            receivers.dedup();
            if receivers.len() > MAX_PRECURSORS {
                receivers = vec![MacAddress::BROADCAST];
            }
            receivers.retain(|&receiver| receiver.is_group() || peers.contains(receiver));
            for receiver in receivers {
                let destinations = destinations.clone();
                send(
                    cx,
                    receiver,
                    HwmpElement::Error(PathError { ttl, destinations }),
                );
                cx.counters.errors_sent += 1;
                self.errors.next = cx.now + cx.timeouts.element_interval;
            }
        }
        if !self.errors.waiting.is_empty() {
            self.wake_by(self.errors.next);
        }
    }
}

fn unreachable(address: MacAddress, reason: Reason) -> Unreachable {
    Unreachable {
        address,
        sequence: UNKNOWN,
        external: None,
        reason,
    }
}
