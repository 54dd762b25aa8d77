//! MSA as peering sees it.

use softmesh_mac::wire::{Elements, ParseError};
use softmesh_mac::{Instant, Mac, MacAddress};

use super::link::{Outcome, Session};
use super::{Msa, retry};
use crate::env::Env;
use crate::interface::egress::Egress;
use crate::interface::link_security::{FirstStep, LinkInstance, LinkSecurity, Request, Verdict};
use crate::msa::MsaEvent;
use crate::wire::msa::{Eapol, Mscie};
use crate::wire::{PeeringFrame, PeeringKind, Reason, SecuredPeering};

/// A station that comes back waits this many timeouts of the key transport for the MKD.
const QUARANTINE_TIMEOUTS: u32 = 24;

impl LinkSecurity for Msa {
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

    fn handle_beacon(&mut self, env: &mut Env, from: MacAddress, elements: &Elements<'_>) {
        let Ok(theirs) = Mscie::find(elements) else {
            env.counters.dropped_malformed += 1;
            return;
        };
        let before = self.neighbours.note(env.now(), from, theirs);
        // What has happened to a peer's way to the MKD may have happened to ours.
        let differs = theirs.is_connected != self.holder.is_connected();
        let is_news =
            before.epoch != theirs.epoch || (before.is_connected != theirs.is_connected && differs);
        if is_news && self.link_with(from).is_some() {
            if !theirs.is_connected && self.upstream == Some(from) {
                self.holder.disconnect(env);
            }
            self.holder.check_connection(env);
            self.deadline = env.now();
        }
        if self.is_renewal_due(env, from) {
            // What an unproven Open has begun must not hold this up.
            let unproven = self
                .sessions_with(from)
                .find(|(_, it)| it.in_use().is_none());
            let unproven = unproven.map(|(&link, _)| Request::Discard(link));
            self.requests
                .extend(unproven.into_iter().chain([Request::Open(from)]));
        }
    }

    fn begin(&mut self, env: &mut Env, peer: MacAddress, _at: Instant) -> Option<FirstStep> {
        (self.has_prospects(peer)
            && !self.awaits_distributor(env, peer)
            && self.may_begin(env, peer, &self.offer(env, peer)))
        .then_some(FirstStep::Open)
    }

    fn check(
        &mut self,
        env: &mut Env,
        mac: &mut Mac,
        link: LinkInstance,
        frame: &PeeringFrame,
        secured: &SecuredPeering<'_>,
    ) -> Verdict {
        let verdict = self.vet(env, mac, link, frame, secured);
        tracing::debug!(peer = %link.peer, ?verdict, "checked a peering frame");
        env.counters.dropped_handshake += u64::from(verdict == Verdict::Ignore);
        verdict
    }

    fn protect(
        &mut self,
        env: &mut Env,
        mac: &Mac,
        link: LinkInstance,
        frame: &PeeringFrame,
    ) -> Option<Vec<u8>> {
        match frame.kind {
            PeeringKind::Open { .. } if !self.sessions.contains_key(&link) => {
                let session =
                    Session::open(env, mac, link, self.offer(env, link.peer), &self.group);
                self.sessions.insert(link, session);
            }
            PeeringKind::Close { .. } => {
                self.holder.cancel(link);
                self.deadline = env.now();
            }
            _ => {}
        }
        match self.sessions.get_mut(&link) {
            Some(session) => session.protect(env.now(), frame),
            None => Some(frame.to_secured(&self.rsn, None)),
        }
    }

    fn handle_established(&mut self, env: &mut Env, egress: &mut Egress, link: LinkInstance) {
        let outcome = match self.sessions.get_mut(&link) {
            Some(session) => {
                session.handle_established(env, egress, &mut self.holder, &self.credential)
            }
            None => Outcome::Failed(Reason::FAILED_VERIFICATION),
        };
        self.follow(env, link, outcome);
    }

    fn install(&mut self, env: &mut Env, egress: &mut Egress, link: LinkInstance) {
        let Some(session) = self.sessions.get_mut(&link) else {
            return;
        };
        *match session.is_abbreviated() {
            true => &mut env.counters.abbreviated_handshakes,
            false => &mut env.counters.four_way_handshakes,
        } += 1;
        let Some(secured) = session.secured_mut() else {
            return;
        };
        let (made, pmk) = (secured.install(env, egress, link.peer), secured.pmk.clone());
        if let Some(hierarchy) = made {
            let (distributor, lifetime) = (hierarchy.domain.mkd, hierarchy.expires - env.now());
            env.report(
                MsaEvent::Authenticated {
                    distributor,
                    lifetime,
                }
                .into(),
            );
            self.store.add(env, hierarchy);
            self.holder.set_sponsor(link.peer);
            self.eap_failure = None;
        } else if pmk.station == link.peer {
            match self.holder.mkd_mut() {
                Some(mkd) => mkd.confirm(link.peer, &pmk.hierarchy),
                None => self.store.cache(pmk),
            }
        }
        if let Some(neighbour) = self.neighbours.get_mut(link.peer) {
            neighbour.start_afresh(env.now() + env.timeouts().peering_retry);
        }
        if !self.holder.is_connected() {
            self.holder.check_connection(env);
            if self.holder.home().is_some()
                && self.neighbours.get(link.peer).capability.is_connected
            {
                let peers = self.links().map(|(peer, _)| peer);
                let cut_off = peers
                    .filter(|&it| !self.neighbours.get(it).capability.is_connected)
                    .collect();
                let patience = retry::transport_timeout(env, egress) * QUARANTINE_TIMEOUTS;
                self.quarantine = (cut_off, env.now() + patience);
            }
        }
        self.deadline = env.now();
    }

    fn handle_end(&mut self, env: &mut Env, mac: &mut Mac, link: LinkInstance) {
        let Some(session) = self.sessions.remove(&link) else {
            return;
        };
        self.holder.cancel(link);
        self.deadline = env.now();
        let is_replaced =
            (self.sessions_with(link.peer)).any(|(_, it)| it.secured().is_some() && it.continues());
        if session.secured().is_some_and(|it| it.ends.is_some()) {
            self.group.discard(env.now());
        }
        match session.secured() {
            Some(_) if is_replaced || self.upstream != Some(link.peer) => {}
            Some(_) => self.holder.check_connection(env),
            None => self.learn_from_failure(env, mac, link.peer, &session),
        }
    }

    fn handle_eapol(
        &mut self,
        env: &mut Env,
        egress: &mut Egress,
        from: MacAddress,
        packet: &[u8],
    ) -> Result<(), ParseError> {
        let packet = Eapol::parse(packet)?;
        for (&link, session) in self.sessions.range_mut(Self::links_with(from)) {
            match session.handle_eapol(env, egress, &mut self.holder, &self.group, &packet) {
                Outcome::Refused => {}
                outcome => {
                    self.follow(env, link, outcome);
                    return Ok(());
                }
            }
        }
        env.counters.dropped_handshake += 1;
        Ok(())
    }

    fn handle_multihop(
        &mut self,
        env: &mut Env,
        egress: &mut Egress,
        source: MacAddress,
        last_hop: MacAddress,
        content: &[u8],
    ) -> Result<(), ParseError> {
        match self
            .holder
            .handle_message(env, egress, &mut self.store, source, content)?
        {
            true => {
                if self.holder.knows_revocations() {
                    self.quarantine.0.clear();
                } else if self.holder.is_connected() && !self.quarantine.0.is_empty() {
                    self.holder.ask_for_revocations(env.now());
                }
                self.upstream = self.holder.mkd().is_none().then_some(last_hop);
                self.deadline = env.now();
            }
            false => env.counters.dropped_handshake += 1,
        }
        Ok(())
    }

    fn takes_data_from(&self, env: &Env, peer: MacAddress) -> bool {
        let ends = self.link_with(peer).and_then(|it| it.ends);
        !(env.now() < self.quarantine.1 && self.quarantine.0.contains(&peer))
            && ends.is_none_or(|(_, why)| why != Reason::REVOKED)
    }

    fn deadline(&self) -> Instant {
        self.deadline
    }

    fn handle_timeout(&mut self, env: &mut Env, egress: &mut Egress) {
        self.deadline = self.advance(env, egress);
    }

    fn poll(&mut self) -> Option<Request> {
        self.requests.pop_front()
    }
}

impl Msa {
    fn follow(&mut self, env: &mut Env, link: LinkInstance, outcome: Outcome) {
        self.deadline = env.now();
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
                    env.report(MsaEvent::EapFailed { neighbour, cause }.into());
                }
                self.close(link, Reason::EAP_FAILED);
            }
        }
    }

    fn learn_from_failure(
        &mut self,
        env: &mut Env,
        mac: &mut Mac,
        peer: MacAddress,
        session: &Session,
    ) {
        mac.abandon_expected_key(peer);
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
            self.holder.check_connection(env);
        }
        if let Some(neighbour) = self.neighbours.get_mut(peer) {
            neighbour.needs_full_handshake = session.is_abbreviated();
            neighbour.must_authenticate_us = match session.is_authenticator() {
                true => is_foreign,
                false => is_key_lost,
            };
            if session.is_renewal() {
                neighbour.renew_after =
                    env.now() + retry::backoff(env, neighbour.failed_renewals) / 2;
                neighbour.failed_renewals = neighbour.failed_renewals.saturating_add(1);
            }
        }
    }
}
