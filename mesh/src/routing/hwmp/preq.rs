//! Other stations' PREQs: path requests (11A.8.5.3).

use softmesh_mac::MacAddress;

use super::flood::{self, JITTER_SLOTS, PREQ_PSDU_LEN, density, hears_few_copies, send};
use super::hysteresis::ReceivedPreq;
use super::table::{Origin, is_jump};
use super::{Hwmp, Offer, one_hop_metric, responsive_link};
use crate::wire::{HwmpElement, PathRequest, Target};
use crate::{Extension, NextHop, PathContext};

/// The most PREQs that wait out their jitter.
const MAX_REBROADCASTS: usize = 128;

impl Hwmp {
    pub(super) fn handle_preq(&mut self, mesh: &mut PathContext<'_>, preq: ReceivedPreq) {
        let (from, request) = (preq.from, &preq.request);
        if hears_few_copies(mesh, from) {
            self.resend_missed_preq(mesh, from, request, preq.relays);
        }
        let path = self.paths.get(request.originator);
        if let Some(preq) = self.waiting.hold(mesh, path, preq) {
            self.take_preq(mesh, preq);
        }
        self.wake_by(self.waiting.deadline());
    }

    pub(super) fn take_waiting_preqs(&mut self, mesh: &mut PathContext<'_>) {
        while let Some(preq) = self.waiting.pop_due(mesh.now()) {
            if mesh.is_peer(preq.from) {
                self.take_preq(mesh, preq);
            }
        }
        self.wake_by(self.waiting.deadline());
    }

    fn take_preq(&mut self, mesh: &mut PathContext<'_>, preq: ReceivedPreq) {
        let ReceivedPreq {
            from,
            mut request,
            relays,
        } = preq;
        let (own, originator) = (mesh.address(), request.originator);
        let is_ours = |it: &mut Target| it.address == own || mesh.proxy_of(it.address) == Some(own);
        let ours: Vec<_> = request.targets.extract_if(.., is_ours).collect();
        let origin = match request.targets[..] {
            _ if !ours.is_empty() => Origin::PreqForUs,
            [
                Target {
                    address: MacAddress::BROADCAST,
                    ..
                },
            ] => Origin::ProactivePreq,
            _ => Origin::PreqForOthers,
        };
        if originator == own
            || originator.is_group()
            || (origin == Origin::PreqForOthers && !mesh.config().forwarding)
            || !self.is_within_flood_limit(mesh, from, &request)
        {
            return;
        }
        let hop_before = self.active_hop(mesh.now(), originator);
        let offer = Offer {
            destination: originator,
            sequence: request.originator_sequence,
            hop_count: request.hop_count,
            metric: request.metric,
            lifetime: request.lifetime,
            origin,
        };
        let is_passed_over =
            (self.paths.get(originator)).is_some_and(|it| it.outlasts(mesh, from, &offer));
        let is_improvement = !is_passed_over && self.learn(mesh, from, &offer);
        let Some(path) = self.paths.active_mut(mesh.now(), originator) else {
            return;
        };
        // It is from another life of its originator than the path that we hold.
        if is_jump(offer.sequence, path.info.sequence) {
            return;
        }
        // A PREQ that a later element of its originator overtook still has a target to reach.
        if !path.preqs.admit(request.discovery_id) && !is_improvement {
            return;
        }
        let held = path.info;
        if let Some(host) = request.originator_external {
            mesh.learn_host(host, originator);
        }
        if origin == Origin::ProactivePreq {
            self.join_tree(mesh, &request, held.hops, relays);
        }
        let moves_path = hop_before.is_some_and(|hop| hop != held.via());
        for target in ours {
            self.answer(mesh, &request, target, moves_path);
        }
        if mesh.config().forwarding && !request.targets.is_empty() && request.ttl > 1 {
            request.ttl -= 1;
            request.originator_sequence = held.sequence;
            request.hop_count = held.hops;
            request.metric = held.metric;
            self.forward_preq(mesh, from, request);
        }
    }

    /// Sends our copy of a PREQ again, to the peer `from` alone, if that has missed it.
    ///
    /// Broadcasts are not acknowledged, and a lost one may cost the best path. If the peer passes
    /// the PREQ on with a worse metric than we could have given it, it did not hear our copy.
    fn resend_missed_preq(
        &self,
        mesh: &mut PathContext<'_>,
        from: NextHop,
        heard: &PathRequest,
        relays: bool,
    ) {
        let (hop_count, metric) = match self.paths.active(mesh.now(), heard.originator) {
            _ if heard.originator == mesh.address() => (0, mesh.metric().initial()),
            Some(path)
                if mesh.config().forwarding
                    && path.info.sequence == heard.originator_sequence
                    && path.info.via() != from =>
            {
                (path.info.hops, path.info.metric)
            }
            _ => return,
        };
        let offered = mesh.metric().extend(metric, mesh.link_metric(from));
        let is_still_queued = || {
            self.rebroadcasts
                .iter()
                .any(|(_, it)| it.originator == heard.originator)
        };
        let is_ours = |target: &Target| target.address == mesh.address();
        if mesh.metric().is_better(offered, heard.metric)
            && heard.ttl > 1
            && !heard.individually_addressed
            && !heard.targets.iter().any(is_ours)
            && !is_still_queued()
        {
            let copy = PathRequest {
                hop_count,
                ttl: heard.ttl - 1,
                metric,
                ..heard.clone()
            };
            mesh.counters().requests_forwarded += 1;
            let relays = relays && heard.proactive_reply;
            let elements = flood::with_relay_flag(mesh, HwmpElement::Request(copy), relays);
            mesh.send_elements(from, elements);
        }
    }

    /// Whether `request` starts no new flood, or one that the peer `from` may still bring in.
    fn is_within_flood_limit(
        &self,
        mesh: &mut PathContext<'_>,
        from: NextHop,
        request: &PathRequest,
    ) -> bool {
        let is_copy = self.paths.get(request.originator).is_some_and(|path| {
            path.preqs.has_seen(request.discovery_id) && path.is_active(mesh.now())
        });
        is_copy || request.individually_addressed || mesh.admit_flood(from)
    }

    /// Case D of 11A.8.5.2.
    fn forward_preq(
        &mut self,
        mesh: &mut PathContext<'_>,
        from: NextHop,
        mut request: PathRequest,
    ) {
        for index in 0..request.targets.len() {
            let target = request.targets[index];
            let Some(path) = self.paths.get_mut(target.address) else {
                continue;
            };
            // The stations behind us need a newer number than we have, so the PREP must be taken.
            if (target.sequence).is_some_and(|it| it.is_newer_than(path.info.sequence)) {
                path.trusted_until = mesh.now();
            }
            // Whoever answers must beat what any station on the way holds.
            let target_only = target.target_only || path.is_active(mesh.now());
            let wanted = path.wanted_sequence(target_only);
            let sequence = target
                .sequence
                .filter(|it| it.0 != 0 && it.is_newer_than(wanted));
            request.targets[index] = Target {
                target_only,
                sequence: sequence.or(Some(wanted)),
                ..target
            };
            if !target.target_only {
                self.answer_for(mesh, &request, target);
            }
        }
        let next_hop = |target: &Target| match request.individually_addressed {
            true => (self.hop_to_root(mesh, target.address))
                .or_else(|| self.former_hop(mesh, target.address)),
            false => (self.hop_in_use(mesh, target.address)).filter(|_| flood::sends_copies(mesh)),
        };
        let mut next_hops: Vec<_> = request.targets.iter().filter_map(next_hop).collect();
        // Those who send to the originator through us wait for our copy, so they get their own.
        if let Some(path) = self.paths.get(request.originator)
            && mesh.config().extensions.has(Extension::PathHysteresis)
            && !request.individually_addressed
        {
            next_hops.extend(path.precursors.senders(mesh.now()));
        }
        next_hops.retain(|&hop| hop != from && mesh.is_peer(hop));
        next_hops.sort_unstable();
        next_hops.dedup();
        let relays = request.proactive_reply && self.is_relay(mesh.now(), request.originator);
        for next_hop in next_hops {
            mesh.counters().requests_forwarded += u64::from(request.individually_addressed);
            let elements =
                flood::with_relay_flag(mesh, HwmpElement::Request(request.clone()), relays);
            mesh.send_elements(next_hop, elements);
        }
        if !request.individually_addressed {
            self.schedule_rebroadcast(mesh, request);
        }
    }

    /// The next hop of the path that now carries data to `target`.
    ///
    /// A copy of a PREQ goes along it at once and with acknowledgements. That way the path in
    /// use always is among the candidates, and is replaced only by a better one.
    pub(super) fn hop_in_use(&self, mesh: &PathContext<'_>, target: MacAddress) -> Option<NextHop> {
        let path = self.paths.get(target)?;
        let next_hop = path.info.via();
        (path.is_in_use(mesh.now()) && mesh.is_responsive(next_hop)).then_some(next_hop)
    }

    fn schedule_rebroadcast(&mut self, mesh: &mut PathContext<'_>, request: PathRequest) {
        let discovery = |request: &PathRequest| (request.originator, request.discovery_id);
        let mut waiting = self.rebroadcasts.iter_mut().map(|(_, waiting)| waiting);
        if let Some(worse) = waiting.find(|waiting| discovery(waiting) == discovery(&request)) {
            *worse = request;
        } else if self.rebroadcasts.len() < MAX_REBROADCASTS {
            let mut due = mesh.now();
            if mesh.config().extensions.has(Extension::CrowdControl) {
                due += mesh.jitter(PREQ_PSDU_LEN, JITTER_SLOTS * density(mesh));
            }
            self.rebroadcasts.push((due, request));
            self.wake_by(due);
        } else {
            mesh.counters().dropped_management += 1;
        }
    }

    pub(super) fn send_due_rebroadcasts(&mut self, mesh: &mut PathContext<'_>) {
        let now = mesh.now();
        let due = self.rebroadcasts.extract_if(.., |(due, _)| *due <= now);
        for (_, request) in due.collect::<Vec<_>>() {
            // The path that it advertises may have broken while it waited.
            if let Some(path) = self.paths.active(now, request.originator) {
                mesh.counters().requests_forwarded += 1;
                // Copies collide most at the target, so a target that is a peer gets its own.
                for target in request.targets.iter().map(|target| target.address) {
                    if let Some(link) = responsive_link(mesh, target)
                        && hears_few_copies(mesh, link)
                        && self.hop_in_use(mesh, target) != Some(link)
                    {
                        send(mesh, link, HwmpElement::Request(request.clone()));
                    }
                }
                let relays = request.proactive_reply && self.is_relay(now, request.originator);
                // An originator whose broadcast we have missed must hear ours, to send its own again.
                let missed = responsive_link(mesh, request.originator).filter(|&link| {
                    hears_few_copies(mesh, link)
                        && path.info.via() != link
                        && mesh
                            .metric()
                            .is_better(one_hop_metric(mesh, link), path.info.metric)
                });
                let copy = missed.map(|link| (link, HwmpElement::Request(request.clone())));
                flood::broadcast(mesh, HwmpElement::Request(request), relays);
                if let Some((link, element)) = copy {
                    send(mesh, link, element);
                }
            }
        }
        if let Some(next) = self.rebroadcasts.iter().map(|&(due, _)| due).min() {
            self.wake_by(next);
        }
    }
}
