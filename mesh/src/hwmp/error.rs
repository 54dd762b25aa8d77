//! Path errors (11A.8.7).

use std::collections::VecDeque;

use softmesh_mac::{Instant, MacAddress};

use super::table::MAX_PRECURSORS;
use super::{Hwmp, send};
use crate::StationEvent;
use crate::context::Context;
use crate::peering::Peers;
use crate::wire::{HwmpElement, PathError, Reason, SequenceNumber, Unreachable};

/// The most errors that wait for the rate limit.
const MAX_WAITING: usize = 128;
/// The sequence number of an error whose sender knows none.
const UNKNOWN: SequenceNumber = SequenceNumber(0);

#[derive(Debug)]
struct WaitingError {
    unreachable: Unreachable,
    ttl: u8,
    receivers: Vec<MacAddress>,
}

/// Errors to send. Linux reads one destination a frame, so they leave one by one.
#[derive(Debug, Default)]
pub(super) struct ErrorQueue {
    waiting: VecDeque<WaitingError>,
    /// No error is sent before this.
    next: Instant,
}

impl Hwmp {
    /// Withdraws every path through `peer`.
    pub(crate) fn handle_peer_down(&mut self, cx: &mut Context, peer: MacAddress) {
        let mut broken: Vec<_> = self
            .paths
            .iter_active(cx.now)
            .filter(|path| path.info.next_hop == peer)
            .map(|path| (!path.is_in_use(cx.now), path.info.destination))
            .collect();
        // The errors of paths in use leave first.
        broken.sort_unstable();
        for (_, destination) in broken {
            let unreachable = unreachable(destination, Reason::DESTINATION_UNREACHABLE);
            self.withdraw(cx, unreachable, cx.config.ttl);
        }
    }

    pub(super) fn handle_error(&mut self, cx: &mut Context, from: MacAddress, error: &PathError) {
        // An error for a station behind a proxy says nothing of the path to the proxy.
        for &unreachable in error
            .destinations
            .iter()
            .filter(|entry| entry.external.is_none())
        {
            let Some(path) = self.paths.active(cx.now, unreachable.address) else {
                continue;
            };
            let is_current = unreachable.sequence == UNKNOWN
                || unreachable.sequence.is_newer_than(path.info.sequence);
            if path.info.next_hop == from && is_current {
                self.withdraw(cx, unreachable, error.ttl.saturating_sub(1));
            }
        }
    }

    /// Tells `precursor` that we cannot pass on its frames for `destination`.
    pub(crate) fn report_no_path(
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
        self.queue_error(cx, error);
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
            );
        }
        // Frames will now wait for this search, so it gets all of its attempts.
        if self.is_seeking(destination) {
            self.restart_search(cx, destination);
        }
    }

    fn queue_error(&mut self, cx: &mut Context, error: WaitingError) {
        let waiting = &mut self.errors.waiting;
        let covers = |other: &WaitingError| {
            other.unreachable.address == error.unreachable.address
                && error
                    .receivers
                    .iter()
                    .all(|receiver| other.receivers.contains(receiver))
        };
        if waiting.iter().any(covers) {
            return;
        }
        if waiting.len() == MAX_WAITING {
            cx.counters.dropped_management += 1;
            return;
        }
        waiting.push_back(error);
        self.wake_by(self.errors.next.max(cx.now));
    }

    pub(super) fn send_due_errors(&mut self, cx: &mut Context, peers: &Peers) {
        while cx.now >= self.errors.next
            && let Some(WaitingError {
                unreachable,
                ttl,
                mut receivers,
            }) = self.errors.waiting.pop_front()
        {
            if cx.config.forwarding && self.paths.active(cx.now, unreachable.address).is_some() {
                continue;
            }
            if receivers.len() > MAX_PRECURSORS {
                receivers = vec![MacAddress::BROADCAST];
            }
            receivers.retain(|&receiver| receiver.is_group() || peers.contains(receiver));
            for receiver in receivers {
                let destinations = vec![unreachable];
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
