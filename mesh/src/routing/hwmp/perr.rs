//! Path errors (11A.8.7).

use std::collections::VecDeque;

use softmesh_mac::{Instant, MacAddress};

use super::Hwmp;
use super::flood::{broadcast, send};
use crate::wire::{HwmpElement, PathError, Reason, SequenceNumber, Unreachable};
use crate::{Dialect, NextHop, PathContext, StationEvent};

/// A PERR for more precursors than this is broadcast.
const MAX_RECEIVERS: usize = 3;
/// The most errors that wait for the rate limit.
const MAX_WAITING: usize = 128;
/// Those that merely answer a frame may fill this much of the queue, as anybody can cause them.
const MAX_ANSWERS: usize = 8;
/// The most destinations that fit into the element if each has an external address.
const MAX_DESTINATIONS: usize = 13;
/// The sequence number of an error whose sender knows none.
const UNKNOWN: SequenceNumber = SequenceNumber(0);

#[derive(Debug)]
struct WaitingPerr {
    unreachable: Unreachable,
    ttl: u8,
    receivers: Vec<NextHop>,
}

/// Errors to send.
#[derive(Debug, Default)]
pub(super) struct PerrQueue {
    waiting: VecDeque<WaitingPerr>,
    /// No error is sent before this.
    next: Instant,
}

impl Hwmp {
    /// Withdraws every path through `peer`.
    pub(super) fn withdraw_through(&mut self, mesh: &mut PathContext<'_>, peer: NextHop) {
        let mut broken: Vec<_> = self
            .paths
            .iter_active(mesh.now())
            .filter(|path| path.info.via() == peer)
            .map(|path| (!path.is_in_use(mesh.now()), path.info.destination))
            .collect();
        // The errors of paths in use leave first.
        broken.sort_unstable();
        for (_, destination) in broken {
            self.abandon(mesh, destination);
        }
    }

    pub(super) fn handle_perr(
        &mut self,
        mesh: &mut PathContext<'_>,
        from: NextHop,
        error: &PathError,
    ) {
        let ttl = error.ttl.saturating_sub(1);
        for &unreachable in &error.destinations {
            let path = self.paths.active(mesh.now(), unreachable.address);
            let Some(path) = path.filter(|path| path.info.via() == from) else {
                continue;
            };
            if let Some(host) = unreachable.external {
                // The path to the proxy stays, and the PERR follows it back to its sources.
                mesh.forget_host(host, unreachable.address);
                let receivers = path.precursors.all(mesh.now()).collect();
                let perr = WaitingPerr {
                    unreachable,
                    ttl,
                    receivers,
                };
                self.queue_perr(mesh, perr, MAX_ANSWERS);
            } else if unreachable.sequence == UNKNOWN
                || unreachable.sequence.is_newer_than(path.info.sequence)
            {
                self.withdraw(mesh, unreachable, ttl);
            }
        }
    }

    /// Tells `precursor` that we cannot pass on its frames for `destination`.
    pub(super) fn report_no_path(
        &mut self,
        mesh: &mut PathContext<'_>,
        precursor: NextHop,
        destination: MacAddress,
    ) {
        let error = WaitingPerr {
            unreachable: unreachable(destination, Reason::NO_FORWARDING_INFORMATION),
            ttl: mesh.config().ttl,
            receivers: vec![precursor],
        };
        self.queue_perr(mesh, error, MAX_ANSWERS);
    }

    /// Tells the sources behind `precursor` that `host` is not behind us.
    pub(super) fn report_no_host(
        &mut self,
        mesh: &mut PathContext<'_>,
        precursor: NextHop,
        host: MacAddress,
    ) {
        let error = WaitingPerr {
            unreachable: Unreachable {
                external: Some(host),
                sequence: self.sequence,
                ..unreachable(mesh.address(), Reason::NO_PROXY_INFORMATION)
            },
            ttl: mesh.config().ttl,
            receivers: vec![precursor],
        };
        self.queue_perr(mesh, error, MAX_ANSWERS);
    }

    /// Ends a settled path on which a frame has used up its TTL, and tells whether there was one.
    /// Forged elements can make a loop, and its own traffic would keep that alive.
    pub(super) fn break_loop(
        &mut self,
        mesh: &mut PathContext<'_>,
        destination: MacAddress,
    ) -> bool {
        let path = self.paths.active(mesh.now(), destination);
        let is_settled = path.is_some_and(|it| {
            mesh.now() >= it.freshness.changed + mesh.timeouts().discovery_interval
        });
        if is_settled {
            self.abandon(mesh, destination);
        }
        is_settled
    }

    /// Ends a path whose next hop does not answer, and around which no way was found.
    pub(super) fn abandon(&mut self, mesh: &mut PathContext<'_>, destination: MacAddress) {
        let unreachable = unreachable(destination, Reason::DESTINATION_UNREACHABLE);
        self.withdraw(mesh, unreachable, mesh.config().ttl);
    }

    /// Ends an active path and tells its precursors.
    fn withdraw(&mut self, mesh: &mut PathContext<'_>, mut unreachable: Unreachable, ttl: u8) {
        let Unreachable {
            address: destination,
            reason,
            ..
        } = unreachable;
        let Some(path) = self.paths.get_mut(destination) else {
            return;
        };
        if path.is_in_use(mesh.now()) {
            mesh.counters().paths_lost += 1;
            mesh.report(StationEvent::PathLost {
                destination,
                reason,
            });
        }
        tracing::debug!(%destination, %reason, "withdrawing a path");
        // With the number raised, no offer that rests on this path can bring it back.
        if unreachable.sequence == UNKNOWN {
            unreachable.sequence = path.info.sequence.next();
        }
        path.info.sequence = unreachable.sequence;
        path.info.expires = mesh.now();
        path.freshness.changed = mesh.now();
        let precursors = std::mem::take(&mut path.precursors);
        let receivers = precursors.all(mesh.now()).collect();
        let perr = WaitingPerr {
            unreachable,
            ttl,
            receivers,
        };
        self.queue_perr(mesh, perr, MAX_WAITING);
        // Frames will now wait for this discovery, so it gets all of its attempts.
        self.restart_discovery(mesh, destination);
    }

    fn queue_perr(&mut self, mesh: &mut PathContext<'_>, error: WaitingPerr, room: usize) {
        let waiting = &mut self.perrs.waiting;
        let covers = |other: &WaitingPerr| {
            (other.unreachable.address, other.unreachable.external)
                == (error.unreachable.address, error.unreachable.external)
                && error
                    .receivers
                    .iter()
                    .all(|receiver| other.receivers.contains(receiver))
        };
        if error.ttl == 0 || error.receivers.is_empty() || waiting.iter().any(covers) {
            return;
        }
        if waiting.len() >= room {
            mesh.counters().dropped_management += 1;
            return;
        }
        waiting.push_back(error);
        self.wake_by(self.perrs.next.max(mesh.now()));
    }

    pub(super) fn send_due_perrs(&mut self, mesh: &mut PathContext<'_>) {
        let is_repaired = |Unreachable {
                               address, external, ..
                           }| {
            external.is_none()
                && mesh.config().forwarding
                && self.paths.active(mesh.now(), address).is_some()
        };
        let waiting = &mut self.perrs.waiting;
        waiting.retain(|error| !is_repaired(error.unreachable));
        while mesh.now() >= self.perrs.next
            && let Some(WaitingPerr {
                unreachable,
                ttl,
                mut receivers,
            }) = waiting.pop_front()
        {
            let mut destinations = vec![unreachable];
            waiting.retain(|other| {
                let joins = mesh.config().paths.dialect == Dialect::Standard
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
            let perr = HwmpElement::Error(PathError { ttl, destinations });
            let mut sent = 1;
            if receivers.len() > MAX_RECEIVERS {
                broadcast(mesh, perr, false);
            } else {
                receivers.retain(|&receiver| mesh.is_peer(receiver));
                sent = receivers.len() as u64;
                receivers
                    .into_iter()
                    .for_each(|it| send(mesh, it, perr.clone()));
            }
            if sent > 0 {
                mesh.counters().errors_sent += sent;
                self.perrs.next = mesh.now() + mesh.timeouts().element_interval;
            }
        }
        if !self.perrs.waiting.is_empty() {
            self.wake_by(self.perrs.next);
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
