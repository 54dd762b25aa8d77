//! MSA as peering sees it.

use softmesh_mac::wire::{Elements, ParseError};
use softmesh_mac::{Instant, MacAddress};

use super::link::{Outcome, Session};
use super::{Msa, MsaEvent, retry};
use crate::context::Context;
use crate::security::{Link, Protocol, Request, Verdict};
use crate::wire::msa::{Eapol, Mscie};
use crate::wire::{PeeringFrame, PeeringKind, Reason, SecuredPeering};

impl Protocol for Msa {
    /// Vendor-specific: the standard has no number for MSA.
    fn identifier(&self) -> u8 {
        u8::MAX
    }

    fn rsn(&self) -> Option<&[u8]> {
        Some(&self.rsn)
    }

    fn advertise(&self, out: &mut Vec<u8>) {
        self.capability().emit(out);
    }

    fn handle_beacon(&mut self, cx: &mut Context, from: MacAddress, elements: &Elements<'_>) {
        let Ok(theirs) = Mscie::find(elements) else {
            cx.counters.dropped_malformed += 1;
            return;
        };
        let before = self.neighbours.note(cx.now, from, theirs);
        // What has happened to a peer's way to the MKD may have happened to ours.
        let differs = theirs.is_connected != self.holder.is_connected();
        let is_news =
            before.epoch != theirs.epoch || (before.is_connected != theirs.is_connected && differs);
        if is_news && self.link_with(from).is_some() {
            if !theirs.is_connected && self.upstream == Some(from) {
                self.holder.disconnect(cx);
            }
            self.holder.check_connection(cx);
            self.wake = cx.now;
        }
        if self.is_renewal_due(cx, from) {
            // What an unproven Open has begun must not hold this up.
            let unproven = self
                .sessions_with(from)
                .find(|(_, it)| it.in_use().is_none());
            let unproven = unproven.map(|(&link, _)| Request::Discard(link));
            self.requests
                .extend(unproven.into_iter().chain([Request::Open(from)]));
        }
    }

    fn may_open(&mut self, cx: &mut Context, peer: MacAddress) -> bool {
        self.has_prospects(peer)
            && self.has_turn(cx)
            && self.may_begin(cx, peer, &self.offer(cx, peer))
    }

    fn check(
        &mut self,
        cx: &mut Context,
        link: Link,
        frame: &PeeringFrame,
        secured: &SecuredPeering<'_>,
    ) -> Verdict {
        let verdict = self.vet(cx, link, frame, secured);
        cx.counters.dropped_handshake += u64::from(verdict == Verdict::Ignore);
        verdict
    }

    fn protect(&mut self, cx: &mut Context, link: Link, frame: &PeeringFrame) -> Option<Vec<u8>> {
        match frame.kind {
            PeeringKind::Open { .. } if !self.sessions.contains_key(&link) => {
                let session = Session::open(cx, link, self.offer(cx, link.peer), &self.group);
                self.sessions.insert(link, session);
            }
            PeeringKind::Close { .. } => {
                self.holder.cancel(link);
                self.wake = cx.now;
            }
            _ => {}
        }
        match self.sessions.get_mut(&link) {
            Some(session) => session.protect(cx.now, frame),
            None => Some(frame.to_secured(&self.rsn, None)),
        }
    }

    fn handle_established(&mut self, cx: &mut Context, link: Link) {
        let outcome = match self.sessions.get_mut(&link) {
            Some(session) => session.handle_established(cx, &mut self.holder, &self.credential),
            None => Outcome::Failed(Reason::FAILED_VERIFICATION),
        };
        self.follow(cx, link, outcome);
    }

    fn install(&mut self, cx: &mut Context, link: Link) {
        let Some(session) = self.sessions.get_mut(&link) else {
            return;
        };
        *match session.is_abbreviated() {
            true => &mut cx.counters.abbreviated_handshakes,
            false => &mut cx.counters.four_way_handshakes,
        } += 1;
        let Some(secured) = session.secured_mut() else {
            return;
        };
        let (made, pmk) = (secured.install(cx, link.peer), secured.pmk.clone());
        if let Some(hierarchy) = made {
            let (distributor, lifetime) = (hierarchy.domain.mkd, hierarchy.expires - cx.now);
            cx.report(
                MsaEvent::Authenticated {
                    distributor,
                    lifetime,
                }
                .into(),
            );
            self.store.add(cx, hierarchy);
            self.eap_failure = None;
        } else if pmk.station == link.peer {
            match self.holder.mkd_mut() {
                Some(mkd) => mkd.confirm(link.peer, &pmk.hierarchy),
                None => self.store.cache(pmk),
            }
        }
        if let Some(neighbour) = self.neighbours.get_mut(link.peer) {
            neighbour.start_afresh(cx.now + cx.timeouts.peering_retry);
        }
        if !self.holder.is_connected() {
            self.holder.check_connection(cx);
        }
        self.wake = cx.now;
    }

    fn handle_end(&mut self, cx: &mut Context, link: Link) {
        let Some(session) = self.sessions.remove(&link) else {
            return;
        };
        self.holder.cancel(link);
        self.wake = cx.now;
        let is_replaced =
            (self.sessions_with(link.peer)).any(|(_, it)| it.secured().is_some() && it.continues());
        if session.secured().is_some_and(|it| it.ends.is_some()) {
            self.group.discard(cx.now);
        }
        match session.secured() {
            Some(_) if is_replaced || self.upstream != Some(link.peer) => {}
            Some(_) => self.holder.check_connection(cx),
            None => self.learn_from_failure(cx, link.peer, &session),
        }
    }

    fn handle_eapol(
        &mut self,
        cx: &mut Context,
        from: MacAddress,
        packet: &[u8],
    ) -> Result<(), ParseError> {
        let packet = Eapol::parse(packet)?;
        for (&link, session) in self.sessions.range_mut(Self::links_with(from)) {
            match session.handle_eapol(cx, &mut self.holder, &self.group, &packet) {
                Outcome::Refused => {}
                outcome => {
                    self.follow(cx, link, outcome);
                    return Ok(());
                }
            }
        }
        cx.counters.dropped_handshake += 1;
        Ok(())
    }

    fn handle_multihop(
        &mut self,
        cx: &mut Context,
        source: MacAddress,
        last_hop: MacAddress,
        content: &[u8],
    ) -> Result<(), ParseError> {
        match self
            .holder
            .handle_message(cx, &mut self.store, source, content)?
        {
            true => {
                self.upstream = self.holder.mkd().is_none().then_some(last_hop);
                self.wake = cx.now;
            }
            false => cx.counters.dropped_handshake += 1,
        }
        Ok(())
    }

    fn wake(&self) -> Instant {
        self.wake
    }

    fn handle_timeout(&mut self, cx: &mut Context) {
        self.wake = self.advance(cx);
    }

    fn poll(&mut self) -> Option<Request> {
        self.requests.pop_front()
    }
}

impl Msa {
    fn follow(&mut self, cx: &mut Context, link: Link, outcome: Outcome) {
        self.wake = cx.now;
        match outcome {
            Outcome::Refused | Outcome::Taken => {}
            Outcome::Secured(secured) => {
                if let Some(session) = self.sessions.get_mut(&link) {
                    session.secure(secured);
                    let continues = session.continues();
                    self.requests
                        .push_back(Request::Authorise { link, continues });
                }
            }
            Outcome::Failed(reason) => self.close(link, reason),
            Outcome::EapFailed(cause) => {
                if self.eap_failure.replace(cause.clone()).as_ref() != Some(&cause) {
                    let neighbour = link.peer;
                    cx.report(MsaEvent::EapFailed { neighbour, cause }.into());
                }
                self.close(link, Reason::EAP_FAILED);
            }
        }
    }

    fn learn_from_failure(&mut self, cx: &mut Context, peer: MacAddress, session: &Session) {
        cx.mac.abandon_expected_key(peer);
        if let Some(link) = self.instance_in_use(peer) {
            if !session.is_renewal() {
                // Nothing shows that it was the peer at all.
                return;
            } else if session.is_undecided() {
                self.close(link, Reason::HANDSHAKE_TIMEOUT);
            }
        }
        // The MKD does not know the key that we offered, or another domain does not know the peer.
        let is_key_lost = session.ending == Some(Reason::UNKNOWN_KEY);
        let theirs = self.neighbours.get(peer).capability;
        let is_foreign = theirs.is_connected && !self.is_home(Some(theirs.domain));
        if is_key_lost {
            self.holder.check_connection(cx);
        }
        if let Some(neighbour) = self.neighbours.get_mut(peer) {
            neighbour.needs_full_handshake = session.is_abbreviated();
            neighbour.must_authenticate_us = match session.is_authenticator() {
                true => is_foreign,
                false => is_key_lost,
            };
            if session.is_renewal() {
                neighbour.renew_after = cx.now + retry::backoff(cx, neighbour.failed_renewals) / 2;
                neighbour.failed_renewals = neighbour.failed_renewals.saturating_add(1);
            }
        }
    }
}
