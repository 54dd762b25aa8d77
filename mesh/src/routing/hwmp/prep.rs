//! PREPs: path replies (11A.8.6).

use std::collections::BTreeMap;
use std::time::Duration;

use softmesh_mac::{Instant, MacAddress, Tu};

use super::flood::send;
use super::table::Origin;
use super::{Hwmp, Offer};
use crate::wire::{HwmpElement, PathReply, PathRequest, SequenceNumber, Target};
use crate::{Dialect, Extension, NextHop, PathContext};

/// The most PREPs held back. Any more are sent at once.
const MAX_DELAYED: usize = 128;

/// The PREPs that are yet to be sent, by the PREQ's originator and the host that is its target.
pub(super) type DelayedPreps = BTreeMap<(MacAddress, Option<MacAddress>), DelayedPrep>;

#[derive(Clone, Copy, Debug)]
pub(super) struct DelayedPrep {
    due: Instant,
    originator_sequence: SequenceNumber,
    lifetime: Tu,
}

impl Hwmp {
    /// Replies to a PREQ for this station or a host behind it.
    ///
    /// The first copy of a PREQ is not always the best. If answering it would move a path that
    /// exists, the PREP waits for the other copies, so that the path does not flap. Without
    /// acknowledgements it always waits, or it would be lost to the copy that follows the first.
    pub(super) fn answer(
        &mut self,
        mesh: &mut PathContext<'_>,
        request: &PathRequest,
        target: Target,
        moves_path: bool,
    ) {
        let host = Some(target.address).filter(|&it| it != mesh.address());
        // Linux sends 0 for a number that it does not know.
        if let Some(known) = target
            .sequence
            .filter(|known| host.is_none() && known.0 != 0)
            && known.is_newer_than(self.sequence)
        {
            self.sequence = known;
        }
        // With several radios, the first copy has seldom come on the best channel.
        let has_choice = !mesh.config().further_channels.is_empty();
        let delay = if moves_path || has_choice || !mesh.config().mac.acknowledges() {
            mesh.timeouts().reply_delay
        } else {
            Duration::ZERO
        };
        self.schedule_prep(mesh, request, host, delay);
    }

    /// Sends a PREP after `delay`, or with one that is waiting already.
    pub(super) fn schedule_prep(
        &mut self,
        mesh: &mut PathContext<'_>,
        request: &PathRequest,
        host: Option<MacAddress>,
        delay: Duration,
    ) {
        let key = (request.originator, host);
        let waiting = self.preps.get(&key).map(|reply| reply.due);
        let reply = DelayedPrep {
            due: waiting
                .unwrap_or(Instant::MAX)
                .min(mesh.now() + delay.max(mesh.timeouts().reply_delay)),
            originator_sequence: request.originator_sequence,
            lifetime: request.lifetime,
        };
        if waiting.is_some() || (!delay.is_zero() && self.preps.len() < MAX_DELAYED) {
            self.preps.insert(key, reply);
            self.wake_by(reply.due);
        } else {
            self.originate_prep(mesh, key, reply);
        }
    }

    /// Gives a root that has not asked for it a path to us (case D).
    pub(super) fn send_prep_to_root(&mut self, mesh: &mut PathContext<'_>, root: MacAddress) {
        if let Some(path) = self.paths.get(root) {
            let reply = DelayedPrep {
                due: mesh.now(),
                originator_sequence: path.info.sequence,
                lifetime: Tu::from_duration(path.lifetime),
            };
            self.originate_prep(mesh, (root, None), reply);
        }
    }

    /// Answers for `target` if we have a path to it that may be offered (case C).
    ///
    /// Its number must be as new as any that the PREQ has met. A path that leads back through a
    /// station on the PREQ's way cannot have such a number, so the PREP closes no loop.
    pub(super) fn answer_for(
        &mut self,
        mesh: &mut PathContext<'_>,
        request: &PathRequest,
        target: Target,
    ) {
        let Some(back) = self.active_hop(mesh.now(), request.originator) else {
            return;
        };
        let wanted = target.sequence.filter(|it| it.0 != 0);
        let path = self.paths.get(target.address).filter(|path| {
            path.can_originate(mesh.now())
                && mesh.is_responsive(path.info.via())
                && wanted.is_none_or(|it| !it.is_newer_than(path.info.sequence))
        });
        let Some(path) = path else {
            return;
        };
        let reply = PathReply {
            hop_count: 0,
            ttl: mesh.config().ttl,
            target: target.address,
            target_sequence: path.info.sequence,
            target_external: None,
            // The stations further along will not hear of this, and keep their own expiry.
            lifetime: request
                .lifetime
                .min(Tu::from_duration(path.info.expires - mesh.now())),
            metric: 0,
            originator: request.originator,
            originator_sequence: request.originator_sequence,
        };
        self.forward_prep(mesh, back, reply);
    }

    pub(super) fn send_due_preps(&mut self, mesh: &mut PathContext<'_>) {
        for (key, reply) in std::mem::take(&mut self.preps) {
            if reply.due <= mesh.now() {
                self.originate_prep(mesh, key, reply);
            } else {
                self.preps.insert(key, reply);
                self.wake_by(reply.due);
            }
        }
    }

    /// Each PREP has a new sequence number, so that the last and best one prevails everywhere.
    fn originate_prep(
        &mut self,
        mesh: &mut PathContext<'_>,
        (originator, host): (MacAddress, Option<MacAddress>),
        reply: DelayedPrep,
    ) {
        let Some(next_hop) = self.active_hop(mesh.now(), originator) else {
            return;
        };
        let may_extend = mesh.config().paths.dialect == Dialect::Standard;
        let reply = PathReply {
            hop_count: 0,
            ttl: mesh.config().ttl,
            target: mesh.address(),
            target_sequence: self.sequence.advance(),
            target_external: host.filter(|_| may_extend),
            lifetime: reply.lifetime,
            metric: mesh.metric().initial(),
            originator,
            originator_sequence: reply.originator_sequence,
        };
        tracing::debug!(%originator, %next_hop, "answering a PREQ");
        mesh.counters().replies_sent += 1;
        send(mesh, next_hop, HwmpElement::Reply(reply));
        // Where the PREP cannot name the host, a proxy update follows it.
        if let Some(host) = host.filter(|_| !may_extend) {
            mesh.send_proxy_update(originator, host);
        }
    }

    pub(super) fn handle_prep(
        &mut self,
        mesh: &mut PathContext<'_>,
        from: NextHop,
        reply: PathReply,
    ) {
        let own = mesh.address();
        let for_us = reply.originator == own;
        if reply.target == own || reply.target.is_group() || (!for_us && !mesh.config().forwarding)
        {
            return;
        }
        let offer = Offer {
            destination: reply.target,
            sequence: reply.target_sequence,
            hop_count: reply.hop_count,
            metric: reply.metric,
            lifetime: reply.lifetime,
            origin: Origin::Prep,
        };
        let is_passed_over = self.paths.get(reply.target).is_some_and(|path| {
            mesh.now() < path.trusted_until
                && path.resists(mesh, from, offer.sequence, offer.metric)
        });
        if (is_passed_over || !self.learn(mesh, from, &offer)) && for_us {
            self.keep_path(mesh, reply.target);
        }
        if let Some(host) = reply.target_external.filter(|_| for_us) {
            mesh.learn_host(host, reply.target);
        }
        if !for_us
            && reply.ttl > 1
            && let Some(back) = self.active_hop(mesh.now(), reply.originator)
        {
            if let Some(path) = self.paths.active_mut(mesh.now(), reply.target) {
                path.keep_alive(mesh.now());
            }
            self.forward_prep(
                mesh,
                back,
                PathReply {
                    ttl: reply.ttl - 1,
                    ..reply
                },
            );
        }
    }

    /// Ends a discovery whose answer was no better than the path in use.
    fn keep_path(&mut self, mesh: &mut PathContext<'_>, target: MacAddress) {
        if mesh.config().extensions.has(Extension::PathHysteresis)
            && self.hop_in_use(mesh, target).is_some()
            && self
                .paths
                .get(target)
                .is_some_and(|it| it.can_originate(mesh.now()))
            && self.discoveries.finish(target)
        {
            mesh.end_discovery(target);
        }
    }

    /// Sends `reply` to the peer `back`, with what we hold of its target. If a later PREP of
    /// that target has overtaken this one, the newer information is what goes on.
    fn forward_prep(&mut self, mesh: &mut PathContext<'_>, back: NextHop, reply: PathReply) {
        let forward = self.paths.active_mut(mesh.now(), reply.target);
        let Some(forward) = forward.filter(|path| path.info.via() != back) else {
            return;
        };
        forward.add_precursor(mesh.now(), back);
        let held = forward.info;
        if let Some(reverse) = self.paths.get_mut(reply.originator) {
            reverse.add_precursor(mesh.now(), held.via());
        }
        let reply = PathReply {
            hop_count: held.hops,
            target_sequence: held.sequence,
            metric: held.metric,
            ..reply
        };
        mesh.counters().replies_sent += 1;
        send(mesh, back, HwmpElement::Reply(reply));
    }
}
