//! Other stations' path requests (11A.8.5.3).

use softmesh_mac::MacAddress;

use super::{Hwmp, Offer, send};
use crate::context::Context;
use crate::peering::Peers;
use crate::wire::{HwmpElement, PathRequest};

/// The length of a frame with a request for one target.
pub(super) const REQUEST_PSDU_LEN: usize = 69;
/// A request is passed on after up to this many times its own length.
pub(super) const JITTER_SLOTS: u32 = 32;
/// The most requests that wait out their jitter.
const MAX_REBROADCASTS: usize = 128;

impl Hwmp {
    pub(super) fn handle_request(
        &mut self,
        cx: &mut Context,
        peers: &Peers,
        from: MacAddress,
        mut request: PathRequest,
    ) {
        let (own, originator) = (cx.config.address, request.originator);
        let for_us = request
            .targets
            .iter()
            .copied()
            .find(|target| target.address == own);
        if originator == own || originator.is_group() || (for_us.is_none() && !cx.config.forwarding)
        {
            return;
        }
        let hop_before = self.next_hop(cx.now, originator);
        let offer = Offer {
            destination: originator,
            sequence: request.originator_sequence,
            hop_count: request.hop_count,
            metric: request.metric,
            lifetime: request.lifetime,
            is_chosen: for_us.is_some(),
        };
        let is_improvement = self.learn(cx, from, &offer);
        let Some(path) = self.paths.active_mut(cx.now, originator) else {
            return;
        };
        // A request that a later element of its originator overtook still has a target to reach.
        if !path.requests.admit(request.discovery_id) && !is_improvement {
            return;
        }
        let held = path.info;
        if let Some(target) = for_us {
            let moves_path = hop_before.is_some_and(|hop| hop != held.next_hop);
            self.answer(cx, &request, target, moves_path);
        }
        request.targets.retain(|target| target.address != own);
        if !cx.config.forwarding || request.targets.is_empty() || request.ttl <= 1 {
            return;
        }
        request.ttl -= 1;
        request.originator_sequence = held.sequence;
        request.hop_count = held.hops;
        request.metric = held.metric;
        if let Some(next_hop) = self
            .hop_in_use(cx, peers, &request)
            .filter(|&hop| hop != from)
        {
            send(cx, next_hop, HwmpElement::Request(request.clone()));
        }
        self.schedule_rebroadcast(cx, request);
    }

    /// The next hop of the path that now carries data to the request's target.
    ///
    /// A copy of the request goes along it at once and with acknowledgements. That way the path in
    /// use always takes part in the contest, and is replaced only by a better one.
    pub(super) fn hop_in_use(
        &self,
        cx: &Context,
        peers: &Peers,
        request: &PathRequest,
    ) -> Option<MacAddress> {
        let path = self.paths.get(request.targets.first()?.address)?;
        let next_hop = path.info.next_hop;
        (path.is_in_use(cx.now) && peers.is_sound(cx, next_hop)).then_some(next_hop)
    }

    fn schedule_rebroadcast(&mut self, cx: &mut Context, request: PathRequest) {
        let discovery = |request: &PathRequest| (request.originator, request.discovery_id);
        let mut waiting = self.rebroadcasts.iter_mut().map(|(_, waiting)| waiting);
        if let Some(worse) = waiting.find(|waiting| discovery(waiting) == discovery(&request)) {
            *worse = request;
        } else if self.rebroadcasts.len() < MAX_REBROADCASTS {
            let due = cx.now + cx.jitter(REQUEST_PSDU_LEN, JITTER_SLOTS);
            self.rebroadcasts.push((due, request));
            self.wake_by(due);
        } else {
            cx.counters.dropped_management += 1;
        }
    }

    pub(super) fn send_due_rebroadcasts(&mut self, cx: &mut Context) {
        let now = cx.now;
        for (_, request) in self.rebroadcasts.extract_if(.., |(due, _)| *due <= now) {
            // The path that it advertises may have broken while it waited.
            if self.paths.active(now, request.originator).is_some() {
                cx.counters.requests_forwarded += 1;
                send(cx, MacAddress::BROADCAST, HwmpElement::Request(request));
            }
        }
        if let Some(next) = self.rebroadcasts.iter().map(|&(due, _)| due).min() {
            self.wake_by(next);
        }
    }
}
