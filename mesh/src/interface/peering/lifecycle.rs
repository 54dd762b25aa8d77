//! The life of a link instance: made, run, authorised, replaced and removed.

use std::collections::BTreeSet;

use rand::Rng;
use softmesh_mac::{Instant, Mac, MacAddress};

use super::instance::Instance;
use super::liveness::Liveness;
use super::machine::{Event, State};
use super::verification::{self, Verification};
use super::{PeerChange, Peers};
use crate::env::Env;
use crate::interface::egress::Egress;
use crate::interface::link_security::{FirstStep, LinkInstance, Request};
use crate::wire::{LinkId, Reason};
use crate::{PeerLoss, StationEvent};

impl Peers {
    /// Does one thing that the security protocol asks for, and says whether there was any.
    pub(crate) fn serve_security(&mut self, env: &mut Env, egress: &mut Egress) -> bool {
        match self.replacement.take().or_else(|| self.security.poll()) {
            Some(Request::Open(peer)) => self.open_on_request(env, peer),
            Some(Request::Discard(link)) => self.remove_instance(env, egress.mac_mut(), link),
            Some(Request::Authorise { link, continues }) => {
                self.authorise(env, egress, link, continues)
            }
            Some(Request::Close {
                link,
                reason,
                cause,
            }) => self.run(env, egress, link, Event::Cancel(reason), cause),
            None => return false,
        }
        true
    }

    /// Notes a protected frame from `peer`.
    pub(crate) fn handle_proof(&mut self, peer: MacAddress) {
        if let Some(neighbour) = self.neighbours.get_mut(peer) {
            neighbour.verification = None;
        }
    }

    /// A peer that has lost the link sends no Open to a full station, which must therefore ask.
    pub(super) fn audit(&mut self, env: &mut Env, peer: MacAddress) {
        let interval = verification::audit_interval(env, self.instances);
        let neighbour = self.entry(env, peer);
        if env.now() >= neighbour.last_audit + interval {
            neighbour.last_audit = env.now();
            self.verify(env, peer);
        }
    }

    /// Makes sure, by protected questions, that `peer` still has the link.
    pub(crate) fn verify(&mut self, env: &Env, peer: MacAddress) {
        if let Some(neighbour) = self.neighbours.get_mut(peer)
            && neighbour.is_peer()
            && neighbour.instances().any(|it| it.answers_link_reports)
        {
            let verification = neighbour
                .verification
                .get_or_insert_with(|| Verification::new(env));
            self.deadline = self.deadline.min(verification.next);
        }
    }

    /// Starts a handshake with `peer` `at` that time, if the security protocol is ready for one.
    pub(super) fn begin_handshake(&mut self, env: &mut Env, peer: MacAddress, at: Instant) {
        let Some(step) = self.security.begin(env, peer, at) else {
            return;
        };
        self.pacing.note_start(env);
        self.entry(env, peer).handshake_start = Some(at);
        if step == FirstStep::Open {
            let link = self.new_link(env, peer);
            self.create_instance(env, link, at);
        }
    }

    /// Times the handshake with `peer` that has just ended, if we began it.
    fn end_handshake(&mut self, env: &mut Env, peer: MacAddress) {
        let start = self.entry(env, peer).handshake_start.take();
        if let Some(start) = start.filter(|&it| it < env.now()) {
            self.pacing.note_end(env.now() - start);
        }
    }

    fn open_on_request(&mut self, env: &mut Env, peer: MacAddress) {
        let has_room = self.has_room(env);
        let is_free = self
            .neighbours
            .get(peer)
            .is_some_and(|it| match it.is_peer() {
                true => it.successor.is_none(),
                false => has_room && it.instance.is_none() && it.refusal.is_none() && !it.is_barred,
            });
        if is_free && !self.has_left {
            let link = self.new_link(env, peer);
            self.create_instance(env, link, env.now());
        }
    }

    pub(super) fn instance(&mut self, link: LinkInstance) -> Option<&mut Instance> {
        self.neighbours.get_mut(link.peer)?.instance_mut(link.id)
    }

    /// A name that no instance has. Zero is left out, as the draft takes it to mean "unknown".
    pub(super) fn new_link(&self, env: &mut Env, peer: MacAddress) -> LinkInstance {
        loop {
            let id = LinkId(env.rng.random_range(1..=u16::MAX));
            if self.all_instances().all(|other| other.local_id != id) {
                return LinkInstance { peer, id };
            }
        }
    }

    fn all_instances(&self) -> impl Iterator<Item = &Instance> {
        self.neighbours.values().flat_map(|it| it.instances())
    }

    /// Makes the neighbour's instance, or the successor of the one that it has.
    pub(super) fn create_instance(&mut self, env: &mut Env, link: LinkInstance, open_at: Instant) {
        let taken: BTreeSet<_> = self.all_instances().map(|it| it.aid).collect();
        let aid = (1..).find(|it| !taken.contains(it)).unwrap_or_default();
        let neighbour = self.entry(env, link.peer);
        if let Some(first) = &neighbour.instance {
            neighbour.successor = Some(Box::new(Instance::new(link.id, first.aid, open_at)));
            self.successors += 1;
        } else {
            neighbour.instance = Some(Instance::new(link.id, aid, open_at));
            self.instances += 1;
        }
        self.deadline = self.deadline.min(open_at);
    }

    /// Drops an instance. Its successor, if it has one, moves up.
    pub(super) fn remove_instance(&mut self, env: &mut Env, mac: &mut Mac, link: LinkInstance) {
        let Some(neighbour) = self.neighbours.get_mut(link.peer) else {
            return;
        };
        match neighbour.successor.take() {
            Some(successor) => {
                self.successors -= 1;
                if successor.local_id != link.id {
                    neighbour.instance = Some(*successor);
                }
            }
            None => {
                self.instances -= 1;
                neighbour.instance = None;
            }
        }
        self.security.handle_end(env, mac, link);
    }

    /// Gives up what we had with a neighbour that has evidently forgotten it.
    pub(super) fn restart(&mut self, env: &mut Env, link: LinkInstance) {
        if let Some(instance) = self.instance(link) {
            let was_peer = instance.is_authorised;
            instance.restart();
            if was_peer {
                self.lose(env, link.peer, PeerLoss::Restarted);
            }
        }
    }

    /// Runs the state machine of `link`. If it closes, `cause` is what the user is told in place
    /// of the reason code.
    pub(super) fn run(
        &mut self,
        env: &mut Env,
        egress: &mut Egress,
        link: LinkInstance,
        event: Event,
        cause: Option<PeerLoss>,
    ) {
        let ours = self.advertisement(env);
        let Some(neighbour) = self.neighbours.get_mut(link.peer) else {
            return;
        };
        let (is_peer, has_successor) = (neighbour.is_peer(), neighbour.successor.is_some());
        let Some(instance) = neighbour.instance_mut(link.id) else {
            return;
        };
        let before = instance.state;
        instance.run(env, egress, &mut self.security, link.peer, ours, event);
        self.deadline = self.deadline.min(instance.deadline);
        match instance.state {
            State::Idle => self.remove_instance(env, egress.mac_mut(), link),
            after if before == after => {}
            State::Established if self.security.is_secured() => {
                self.security.handle_established(env, egress, link);
            }
            State::Established => self.authorise(env, egress, link, false),
            State::Holding(reason) => {
                let cause = cause.unwrap_or(PeerLoss::Closed(reason));
                if std::mem::take(&mut instance.is_authorised) {
                    if let PeerLoss::Weak | PeerLoss::ClosedByPeer(Reason::PEERING_CANCELLED) =
                        cause
                    {
                        neighbour.note_given_up(env.now());
                    }
                    self.lose(env, link.peer, cause);
                    if has_successor {
                        self.remove_instance(env, egress.mac_mut(), link);
                    }
                } else if !is_peer {
                    neighbour.note_failed_attempt(env, cause);
                    self.end_handshake(env, link.peer);
                }
            }
            _ => {}
        }
    }

    fn authorise(
        &mut self,
        env: &mut Env,
        egress: &mut Egress,
        link: LinkInstance,
        continues: bool,
    ) {
        let is_due = |it: &mut Instance| it.state == State::Established && !it.is_authorised;
        if !self.instance(link).is_some_and(is_due) {
            return;
        }
        let peer = link.peer;
        let former = self.entry(env, peer).link().filter(|&it| it != link);
        if let Some(former) = former {
            self.remove_instance(env, egress.mac_mut(), former);
            if !continues {
                // The station forgets the old link, keys and all, before the new one comes up.
                self.replacement = Some(Request::Authorise { link, continues });
                return self.lose(env, peer, PeerLoss::Restarted);
            }
        }
        let neighbour = self.entry(env, peer);
        (neighbour.failed_attempts, neighbour.stray_frames) = (0, 0);
        neighbour.verification = None;
        if let Some(instance) = &mut neighbour.instance {
            instance.is_authorised = true;
        }
        if former.is_none() {
            neighbour.liveness = Liveness::new(env.now());
            let first_check = env.now() + neighbour.beacon_interval;
            self.end_handshake(env, peer);
            self.established += 1;
            self.deadline = self.deadline.min(first_check);
            self.changes.push_back(PeerChange::Up(peer));
            egress.mac_mut().add_peer(peer);
            env.counters.peerings_established += 1;
            env.report(StationEvent::PeerUp { peer });
        }
        self.security.install(env, egress, link);
        if self.answers_link_reports(peer) {
            egress.mac_mut().protect_null_frames(peer);
        }
    }

    fn lose(&mut self, env: &mut Env, peer: MacAddress, cause: PeerLoss) {
        self.established -= 1;
        self.changes.push_back(PeerChange::Down(peer));
        env.counters.peerings_lost += 1;
        env.report(StationEvent::PeerDown { peer, cause });
    }
}
