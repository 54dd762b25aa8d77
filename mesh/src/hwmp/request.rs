//! Other stations' path requests (11A.8.5.3).

use softmesh_mac::MacAddress;

use super::{Hwmp, Offer, Origin, root, send};
use crate::context::Context;
use crate::interworking::proxies;
use crate::peering::Peers;
use crate::wire::{HwmpElement, PathRequest, Target};

/// The length of a frame with a request for one target.
pub(super) const REQUEST_PSDU_LEN: usize = 69;
/// A request is passed on after up to this many times its own length.
pub(super) const JITTER_SLOTS: u32 = 32;
/// Among more peers than this, copies of a request are plenty and single ones would only add load.
const CROWD: u8 = 8;
/// The most requests that wait out their jitter.
const MAX_REBROADCASTS: usize = 128;

/// How many times the usual jitter a flood needs here: every peer will want its turn.
pub(super) fn crowding(peers: &Peers) -> u32 {
    (peers.len() as u32).div_ceil(CROWD.into()).clamp(1, 6)
}

/// Whether `peer` hears so few copies of a flood that it matters if one is lost.
fn is_remote(peers: &Peers, peer: MacAddress) -> bool {
    peers.peerings_of(peer) <= CROWD
}

impl Hwmp {
    /// `relays` is what the frame says of a root whose proactive request this is.
    pub(super) fn handle_request(
        &mut self,
        cx: &mut Context,
        peers: &Peers,
        from: MacAddress,
        mut request: PathRequest,
        relays: bool,
    ) {
        let (own, originator) = (cx.config.address, request.originator);
        if is_remote(peers, from) {
            self.correct(cx, from, &request, relays);
        }
        let is_ours = |it: &mut Target| {
            it.address == own || cx.proxies.proxy_of(cx.now, it.address) == Some(own)
        };
        let ours: Vec<_> = request.targets.extract_if(.., is_ours).collect();
        let origin = match request.targets[..] {
            _ if !ours.is_empty() => Origin::Request,
            [
                Target {
                    address: MacAddress::BROADCAST,
                    ..
                },
            ] => Origin::Tree,
            _ => Origin::Passing,
        };
        if originator == own
            || originator.is_group()
            || (origin == Origin::Passing && !cx.config.forwarding)
            || !self.is_within_allowance(cx, from, &request)
        {
            return;
        }
        let hop_before = self.active_hop(cx.now, originator);
        let offer = Offer {
            destination: originator,
            sequence: request.originator_sequence,
            hop_count: request.hop_count,
            metric: request.metric,
            lifetime: request.lifetime,
            origin,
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
        if let Some(host) = request.originator_external {
            proxies::learn(cx, host, originator);
        }
        if origin == Origin::Tree {
            self.join_tree(cx, &request, held.hops, relays);
        }
        let moves_path = hop_before.is_some_and(|hop| hop != held.next_hop);
        for target in ours {
            self.answer(cx, &request, target, moves_path);
        }
        if cx.config.forwarding && !request.targets.is_empty() && request.ttl > 1 {
            request.ttl -= 1;
            request.originator_sequence = held.sequence;
            request.hop_count = held.hops;
            request.metric = held.metric;
            self.pass_on(cx, peers, from, request);
        }
    }

    /// Gives the peer `from` a copy of its own of a request of which it has clearly missed ours.
    ///
    /// Broadcasts collide, and each one that is lost may cost the best path. But the peer's own
    /// copy shows what it holds, which makes it a negative acknowledgement.
    fn correct(&self, cx: &mut Context, from: MacAddress, heard: &PathRequest, relays: bool) {
        let (hop_count, metric) = match self.paths.active(cx.now, heard.originator) {
            _ if heard.originator == cx.config.address => (0, cx.metric().initial()),
            Some(path)
                if cx.config.forwarding
                    && path.info.sequence == heard.originator_sequence
                    && path.info.next_hop != from =>
            {
                (path.info.hops, path.info.metric)
            }
            _ => return,
        };
        let offered = cx.metric().extend(metric, cx.link_metric(from));
        let is_to_come = || {
            self.rebroadcasts
                .iter()
                .any(|(_, it)| it.originator == heard.originator)
        };
        let is_ours = |target: &Target| target.address == cx.config.address;
        if cx.metric().is_better(offered, heard.metric)
            && !heard.individually_addressed
            && !heard.targets.iter().any(is_ours)
            && !is_to_come()
        {
            let ttl = heard
                .ttl
                .saturating_add(heard.hop_count)
                .saturating_sub(hop_count);
            let copy = PathRequest {
                hop_count,
                ttl,
                metric,
                ..heard.clone()
            };
            cx.counters.requests_forwarded += 1;
            root::announce_to(
                cx,
                from,
                HwmpElement::Request(copy),
                relays && heard.proactive_reply,
            );
        }
    }

    /// Whether `request` starts no new flood, or one that the peer `from` may still bring in.
    fn is_within_allowance(
        &self,
        cx: &mut Context,
        from: MacAddress,
        request: &PathRequest,
    ) -> bool {
        let is_copy = self.paths.get(request.originator).is_some_and(|path| {
            path.requests.has_seen(request.discovery_id) && path.is_active(cx.now)
        });
        is_copy || request.individually_addressed || cx.admit_flood(from)
    }

    /// Case D of 11A.8.5.2.
    fn pass_on(
        &mut self,
        cx: &mut Context,
        peers: &Peers,
        from: MacAddress,
        mut request: PathRequest,
    ) {
        for index in 0..request.targets.len() {
            let target = request.targets[index];
            let Some(path) = self.paths.get(target.address) else {
                continue;
            };
            // Whoever answers must beat what any station on the way holds.
            let target_only = target.target_only || path.is_active(cx.now);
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
                self.answer_for(cx, peers, &request, target);
            }
        }
        let next_hop = |target: &Target| match request.individually_addressed {
            true => (self.roots.parent(cx.now, target.address))
                .or_else(|| self.active_hop(cx.now, target.address)),
            false => self.hop_in_use(cx, peers, target.address),
        };
        let mut next_hops: Vec<_> = request.targets.iter().filter_map(next_hop).collect();
        next_hops.sort_unstable();
        next_hops.dedup();
        for next_hop in next_hops
            .into_iter()
            .filter(|&hop| hop != from && peers.contains(hop))
        {
            cx.counters.requests_forwarded += u64::from(request.individually_addressed);
            send(cx, next_hop, HwmpElement::Request(request.clone()));
        }
        if !request.individually_addressed {
            self.schedule_rebroadcast(cx, peers, request);
        }
    }

    /// The next hop of the path that now carries data to `target`.
    ///
    /// A copy of a request goes along it at once and with acknowledgements. That way the path in
    /// use always takes part in the contest, and is replaced only by a better one.
    pub(super) fn hop_in_use(
        &self,
        cx: &Context,
        peers: &Peers,
        target: MacAddress,
    ) -> Option<MacAddress> {
        let path = self.paths.get(target)?;
        let next_hop = path.info.next_hop;
        (path.is_in_use(cx.now) && peers.is_sound(cx, next_hop)).then_some(next_hop)
    }

    fn schedule_rebroadcast(&mut self, cx: &mut Context, peers: &Peers, request: PathRequest) {
        let discovery = |request: &PathRequest| (request.originator, request.discovery_id);
        let mut waiting = self.rebroadcasts.iter_mut().map(|(_, waiting)| waiting);
        if let Some(worse) = waiting.find(|waiting| discovery(waiting) == discovery(&request)) {
            *worse = request;
        } else if self.rebroadcasts.len() < MAX_REBROADCASTS {
            let due = cx.now + cx.jitter(REQUEST_PSDU_LEN, JITTER_SLOTS * crowding(peers));
            self.rebroadcasts.push((due, request));
            self.wake_by(due);
        } else {
            cx.counters.dropped_management += 1;
        }
    }

    pub(super) fn send_due_rebroadcasts(&mut self, cx: &mut Context, peers: &Peers) {
        let now = cx.now;
        let due = self.rebroadcasts.extract_if(.., |(due, _)| *due <= now);
        for (_, request) in due.collect::<Vec<_>>() {
            // The path that it advertises may have broken while it waited.
            if self.paths.active(now, request.originator).is_some() {
                cx.counters.requests_forwarded += 1;
                // At the target all copies meet, so one that is a peer gets its own.
                for target in request.targets.iter().map(|target| target.address) {
                    if peers.is_sound(cx, target)
                        && is_remote(peers, target)
                        && self.hop_in_use(cx, peers, target) != Some(target)
                    {
                        send(cx, target, HwmpElement::Request(request.clone()));
                    }
                }
                let relays = request.proactive_reply && self.is_relay(now, request.originator);
                root::announce_to(
                    cx,
                    MacAddress::BROADCAST,
                    HwmpElement::Request(request),
                    relays,
                );
            }
        }
        if let Some(next) = self.rebroadcasts.iter().map(|&(due, _)| due).min() {
            self.wake_by(next);
        }
    }
}
