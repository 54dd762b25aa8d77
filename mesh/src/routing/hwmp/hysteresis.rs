//! Keeping a path that carries data until a better one is found.
//!
//! By 11A.8.4.2 a newer sequence number wins whatever its metric, so each flood would move a path to
//! the way that its first copy happened to take. Here the present next hop gets the chance to bring
//! the new number itself. No loop comes of that: to the other stations an offer that waits is a late
//! element, and one that is passed over is a lost one.
//!
//! The first copy of a flood tends to come over the longest links, which carry a short broadcast but
//! little data. So a copy that has crossed a poor link waits too, until better ones have had their chance.

use std::time::Duration;

use softmesh_mac::{Instant, MacAddress};

use super::Offer;
use super::table::{Origin, Path, is_jump, is_worth_avoiding};
use crate::wire::{PathRequest, SequenceNumber};
use crate::{Extension, NextHop, PathContext};

/// The most PREQs that wait. Any more are taken at once.
const MAX_WAITING: usize = 32;
/// No frame waits for a root's PREQ, so that one is held this many times as long as others.
const PROACTIVE_DELAYS: u32 = 4;
/// The hops of the detour that a copy from a poor link waits for.
const DETOUR_HOPS: u32 = 3;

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

    /// Whether such an offer, in a PREQ for others, is so poor that it is not taken even after its wait.
    /// The way that we hold may lead through that PREQ's target, and then no better copy will come.
    pub(super) fn outlasts(&self, mesh: &PathContext<'_>, from: NextHop, offer: &Offer) -> bool {
        let metric = mesh.metric();
        let is_far_worse = || {
            let detour = metric.extend(self.info.metric, mesh.poor_link_metric());
            let offered = metric.extend(offer.metric, mesh.link_metric(from));
            metric.is_better(metric.extend(detour, detour), offered)
        };
        offer.origin == Origin::PreqForOthers
            && mesh.now() < self.trusted_until
            && self.resists(mesh, from, offer.sequence, offer.metric)
            && is_far_worse()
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

    /// How long it waits, if at all. `path` is the one that is held to its originator.
    fn wait(&self, mesh: &PathContext<'_>, path: Option<&Path>) -> Option<Duration> {
        let Self { from, request, .. } = self;
        let (sequence, timeouts) = (request.originator_sequence, mesh.timeouts());
        if request.individually_addressed
            || !mesh.config().extensions.has(Extension::PathHysteresis)
        {
            return None;
        }
        let is_first = path.is_none_or(|it| it.info.sequence != sequence);
        if is_first && is_worth_avoiding(mesh, *from) {
            return Some((timeouts.reply_delay + timeouts.sleep) * DETOUR_HOPS);
        }
        let is_proactive = request.targets.iter().all(|it| it.address.is_group());
        let delays = if is_proactive { PROACTIVE_DELAYS } else { 1 };
        (path?.resists(mesh, *from, sequence, request.metric))
            .then(|| timeouts.reply_delay * delays)
    }
}

/// The PREQs that wait for better copies, in order of the ends of their waits.
#[derive(Debug, Default)]
pub(super) struct WaitingPreqs(Vec<(Instant, ReceivedPreq)>);

impl WaitingPreqs {
    /// Keeps the best copy of each PREQ that has to wait. Gives `copy` back if it need not, or if there
    /// is no room.
    pub(super) fn hold(
        &mut self,
        mesh: &PathContext<'_>,
        path: Option<&Path>,
        copy: ReceivedPreq,
    ) -> Option<ReceivedPreq> {
        let Some(wait) = copy.wait(mesh, path) else {
            return Some(copy);
        };
        let mut due = mesh.now() + wait;
        match (self.0.iter()).position(|(_, it)| it.discovery() == copy.discovery()) {
            Some(index) if copy.metric(mesh) < self.0[index].1.metric(mesh) => {
                due = due.min(self.0.remove(index).0);
            }
            Some(_) => return None,
            None if self.0.len() == MAX_WAITING => return Some(copy),
            None => {}
        }
        let place = self.0.partition_point(|it| it.0 <= due);
        self.0.insert(place, (due, copy));
        None
    }

    pub(super) fn deadline(&self) -> Instant {
        self.0.first().map_or(Instant::MAX, |&(due, _)| due)
    }

    pub(super) fn pop_due(&mut self, now: Instant) -> Option<ReceivedPreq> {
        (self.deadline() <= now).then(|| self.0.remove(0).1)
    }
}
