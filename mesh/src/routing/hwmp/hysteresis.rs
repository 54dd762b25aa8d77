//! Keeping a path that carries data until a better one is found.
//!
//! By 11A.8.4.2 a newer sequence number wins whatever its metric, so each flood would move a path to
//! the way that its first copy happened to take. Here the present next hop gets the chance to bring
//! the new number itself. No loop comes of that: to the other stations an offer that waits is a late
//! element, and one that is passed over is a lost one.

use softmesh_mac::{Instant, MacAddress};

use super::table::{Path, is_jump};
use crate::wire::{PathRequest, SequenceNumber};
use crate::{Extension, NextHop, PathContext};

/// The most PREQs that wait. Any more are taken at once.
const MAX_WAITING: usize = 32;
/// No frame waits for a root's PREQ, so that one is held this many times as long as others.
const PROACTIVE_DELAYS: u32 = 4;

impl Path {
    /// Whether a newer offer from the peer `from` would move this path in use for no gain. `metric`
    /// is that peer's own.
    pub(super) fn resists(
        &self,
        mesh: &PathContext<'_>,
        from: NextHop,
        sequence: SequenceNumber,
        metric: u32,
    ) -> bool {
        let held = &self.info;
        let offered = || mesh.metric().extend(metric, mesh.link_metric(from));
        mesh.config().extensions.has(Extension::PathHysteresis)
            && self.is_in_use(mesh.now())
            && self.can_originate(mesh.now())
            && held.via() != from
            && sequence.is_newer_than(held.sequence)
            && !is_jump(sequence, held.sequence)
            && mesh.is_responsive(held.via())
            && !mesh.metric().is_better(offered(), held.metric)
    }
}

/// A PREQ as it came.
#[derive(Debug)]
pub(super) struct ReceivedPreq {
    pub(super) from: NextHop,
    pub(super) request: PathRequest,
    /// What the frame says of a root whose proactive PREQ this is.
    pub(super) relays: bool,
}

impl ReceivedPreq {
    const fn discovery(&self) -> (MacAddress, SequenceNumber) {
        (self.request.originator, self.request.discovery_id)
    }

    fn metric(&self, mesh: &PathContext<'_>) -> u32 {
        (mesh.metric()).extend(self.request.metric, mesh.link_metric(self.from))
    }
}

/// The PREQs that wait for the copy from the present next hop, in order of the ends of their waits.
#[derive(Debug, Default)]
pub(super) struct WaitingPreqs(Vec<(Instant, ReceivedPreq)>);

impl WaitingPreqs {
    /// Keeps the best copy of each PREQ. Gives `copy` back if there is no room.
    pub(super) fn hold(
        &mut self,
        mesh: &PathContext<'_>,
        copy: ReceivedPreq,
    ) -> Option<ReceivedPreq> {
        let known = (self.0.iter()).position(|(_, it)| it.discovery() == copy.discovery());
        match known {
            Some(index) if copy.metric(mesh) < self.0[index].1.metric(mesh) => {
                self.0[index].1 = copy
            }
            Some(_) => {}
            None if self.0.len() == MAX_WAITING => return Some(copy),
            None => {
                let is_proactive = copy.request.targets.iter().all(|it| it.address.is_group());
                let delays = if is_proactive { PROACTIVE_DELAYS } else { 1 };
                let due = mesh.now() + mesh.timeouts().reply_delay * delays;
                let place = self.0.partition_point(|it| it.0 <= due);
                self.0.insert(place, (due, copy));
            }
        }
        None
    }

    pub(super) fn deadline(&self) -> Instant {
        self.0.first().map_or(Instant::MAX, |&(due, _)| due)
    }

    pub(super) fn pop_due(&mut self, now: Instant) -> Option<ReceivedPreq> {
        (self.deadline() <= now).then(|| self.0.remove(0).1)
    }
}
