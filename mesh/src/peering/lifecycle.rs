//! The life of a link instance: made, run, authorised, replaced and removed.

use rand::Rng;
use softmesh_mac::{Instant, MacAddress};

use super::doubt::{self, Doubt};
use super::instance::Instance;
use super::liveness::Watch;
use super::machine::{Event, State};
use super::{PeerChange, Peers};
use crate::context::Context;
use crate::security::{Link, Request};
use crate::wire::LinkId;
use crate::{PeerLoss, StationEvent};

impl Peers {
    /// Does one thing that the security protocol asks for, and says whether there was any.
    pub(crate) fn serve_guard(&mut self, cx: &mut Context) -> bool {
        match self.replacement.take().or_else(|| self.guard.poll()) {
            Some(Request::Open(peer)) => self.open_on_request(cx, peer),
            Some(Request::Discard(link)) => self.remove_instance(cx, link),
            Some(Request::Authorise { link, continues }) => self.authorise(cx, link, continues),
            Some(Request::Close {
                link,
                reason,
                cause,
            }) => self.run(cx, link, Event::Cancel(reason), cause),
            None => return false,
        }
        true
    }

    /// Notes a protected frame from `peer`.
    pub(crate) fn handle_proof(&mut self, peer: MacAddress) {
        if let Some(neighbour) = self.neighbours.get_mut(&peer) {
            neighbour.doubt = None;
        }
    }

    /// A peer that has lost the link sends no Open to a full station, which must therefore ask.
    pub(super) fn audit(&mut self, cx: &mut Context, peer: MacAddress) {
        let interval = doubt::audit_interval(cx, self.instances);
        let neighbour = self.entry(cx, peer);
        if cx.now >= neighbour.last_audit + interval {
            neighbour.last_audit = cx.now;
            self.raise_doubt(cx, peer);
        }
    }

    pub(super) fn raise_doubt(&mut self, cx: &Context, peer: MacAddress) {
        if let Some(neighbour) = self.neighbours.get_mut(&peer)
            && neighbour.is_peer()
            && neighbour.instances().any(|it| it.answers_questions)
        {
            let doubt = neighbour.doubt.get_or_insert_with(|| Doubt::new(cx));
            self.wake = self.wake.min(doubt.next);
        }
    }

    fn open_on_request(&mut self, cx: &mut Context, peer: MacAddress) {
        let has_room = self.has_room(cx);
        let is_free = self
            .neighbours
            .get(&peer)
            .is_some_and(|it| match it.is_peer() {
                true => it.successor.is_none(),
                false => has_room && it.instance.is_none() && it.refusal.is_none() && !it.is_barred,
            });
        if is_free && !self.has_left {
            let link = self.new_link(cx, peer);
            self.create_instance(cx, link, cx.now);
        }
    }

    pub(super) fn instance(&mut self, link: Link) -> Option<&mut Instance> {
        self.neighbours.get_mut(&link.peer)?.instance_mut(link.id)
    }

    /// A name that no instance has. Zero is left out, as the draft takes it to mean "unknown".
    pub(super) fn new_link(&self, cx: &mut Context, peer: MacAddress) -> Link {
        loop {
            let id = LinkId(cx.rng.random_range(1..=u16::MAX));
            if self.all_instances().all(|other| other.local_id != id) {
                return Link { peer, id };
            }
        }
    }

    fn all_instances(&self) -> impl Iterator<Item = &Instance> {
        self.neighbours.values().flat_map(|it| it.instances())
    }

    /// Makes the neighbour's instance, or the successor of the one that it has.
    pub(super) fn create_instance(&mut self, cx: &mut Context, link: Link, open_at: Instant) {
        let mut aid = 1;
        while self.all_instances().any(|other| other.aid == aid) {
            aid += 1;
        }
        let neighbour = self.entry(cx, link.peer);
        if let Some(first) = &neighbour.instance {
            neighbour.successor = Some(Instance::new(link.id, first.aid, open_at));
            self.successors += 1;
        } else {
            neighbour.instance = Some(Instance::new(link.id, aid, open_at));
            self.instances += 1;
        }
        self.wake = self.wake.min(open_at);
    }

    /// Drops an instance. Its successor, if it has one, moves up.
    pub(super) fn remove_instance(&mut self, cx: &mut Context, link: Link) {
        let Some(neighbour) = self.neighbours.get_mut(&link.peer) else {
            return;
        };
        match neighbour.successor.take() {
            Some(successor) => {
                self.successors -= 1;
                if successor.local_id != link.id {
                    neighbour.instance = Some(successor);
                }
            }
            None => {
                self.instances -= 1;
                neighbour.instance = None;
            }
        }
        self.guard.handle_end(cx, link);
    }

    /// Gives up what we had with a neighbour that has evidently forgotten it.
    pub(super) fn restart(&mut self, cx: &mut Context, link: Link) {
        if let Some(instance) = self.instance(link) {
            let was_peer = instance.is_authorised;
            instance.restart();
            if was_peer {
                self.lose(cx, link.peer, PeerLoss::Restarted);
            }
        }
    }

    /// Runs the state machine of `link`. If it closes, `cause` is what the user is told in place
    /// of the reason code.
    pub(super) fn run(
        &mut self,
        cx: &mut Context,
        link: Link,
        event: Event,
        cause: Option<PeerLoss>,
    ) {
        let ours = self.advertisement(cx);
        let Some(neighbour) = self.neighbours.get_mut(&link.peer) else {
            return;
        };
        let (is_peer, has_successor) = (neighbour.is_peer(), neighbour.successor.is_some());
        let Some(instance) = neighbour.instance_mut(link.id) else {
            return;
        };
        let before = instance.state;
        instance.run(cx, &mut self.guard, link.peer, ours, event);
        self.wake = self.wake.min(instance.deadline);
        match instance.state {
            State::Idle => self.remove_instance(cx, link),
            after if before == after => {}
            State::Established if self.guard.is_secured() => {
                self.guard.handle_established(cx, link);
            }
            State::Established => self.authorise(cx, link, false),
            State::Holding(reason) => {
                let cause = cause.unwrap_or(PeerLoss::Closed(reason));
                if std::mem::take(&mut instance.is_authorised) {
                    self.lose(cx, link.peer, cause);
                    if has_successor {
                        self.remove_instance(cx, link);
                    }
                } else if !is_peer {
                    neighbour.note_failed_attempt(cx, cause);
                }
            }
            _ => {}
        }
    }

    fn authorise(&mut self, cx: &mut Context, link: Link, continues: bool) {
        let is_due = |it: &mut Instance| it.state == State::Established && !it.is_authorised;
        if !self.instance(link).is_some_and(is_due) {
            return;
        }
        let peer = link.peer;
        let former = self.entry(cx, peer).link().filter(|&it| it != link);
        if let Some(former) = former {
            self.remove_instance(cx, former);
            if !continues {
                // The station forgets the old link, keys and all, before the new one comes up.
                self.replacement = Some(Request::Authorise { link, continues });
                return self.lose(cx, peer, PeerLoss::Restarted);
            }
        }
        let neighbour = self.entry(cx, peer);
        (neighbour.failed_attempts, neighbour.doubt) = (0, None);
        if let Some(instance) = &mut neighbour.instance {
            instance.is_authorised = true;
        }
        if former.is_none() {
            neighbour.watch = Watch::new(cx.now);
            let first_check = cx.now + neighbour.beacon_interval;
            self.established += 1;
            self.wake = self.wake.min(first_check);
            self.changes.push_back(PeerChange::Up(peer));
            cx.mac.add_peer(peer);
            cx.counters.peerings_established += 1;
            cx.report(StationEvent::PeerUp { peer });
        }
        self.guard.install(cx, link);
    }

    fn lose(&mut self, cx: &mut Context, peer: MacAddress, cause: PeerLoss) {
        self.established -= 1;
        self.changes.push_back(PeerChange::Down(peer));
        cx.counters.peerings_lost += 1;
        cx.report(StationEvent::PeerDown { peer, cause });
    }
}
