//! One link instance: its identifiers, its timer and the frames that it sends (11A.2.2).

use std::time::Duration;

use softmesh_mac::{Instant, MacAddress};

use super::machine::{self, Action, Event, State};
use crate::env::Env;
use crate::interface::egress::{Egress, action_frame};
use crate::interface::link_security::LinkInstance;
use crate::interface::security::SecurityProtocol;
use crate::wire::{Advertisement, LinkId, PeeringFrame, PeeringKind};

/// A peering with one neighbour, from the first Open to the end of HOLDING.
#[derive(Debug)]
pub(super) struct Instance {
    pub(super) state: State,
    /// When the one running timer expires. The state tells which it is.
    pub(super) deadline: Instant,
    pub(super) local_id: LinkId,
    pub(super) aid: u16,
    /// The AID in the neighbour's Confirm.
    pub(super) our_aid: Option<u16>,
    /// It is established, and the security protocol lets it carry data.
    pub(super) is_authorised: bool,
    /// The neighbour runs softmesh, and so answers a Link Metric Report that asks for one.
    pub(super) answers_link_reports: bool,
    peer_id: Option<LinkId>,
    /// Until then, the same Open gets no further Confirm in a secured mesh.
    confirmed_until: Instant,
    retries: u8,
    retry_timeout: Duration,
}

impl Instance {
    /// An instance in IDLE, which sends its Open at `open_at` unless the neighbour's comes first.
    pub(super) fn new(local_id: LinkId, aid: u16, open_at: Instant) -> Self {
        Self {
            state: State::Idle,
            deadline: open_at,
            local_id,
            aid,
            our_aid: None,
            is_authorised: false,
            answers_link_reports: false,
            peer_id: None,
            confirmed_until: Instant::ZERO,
            retries: 0,
            retry_timeout: Duration::ZERO,
        }
    }

    /// Returns to IDLE under the same link ID. A new one would make the neighbour start over in
    /// turn, and the two would never settle.
    pub(super) fn restart(&mut self) {
        *self = Self::new(self.local_id, self.aid, Instant::MAX);
    }

    /// Whether `frame` can be from the neighbour's instance that we know.
    pub(super) fn is_from_peer(&self, frame: &PeeringFrame) -> bool {
        self.peer_id.is_none_or(|known| known == frame.local_id)
    }

    /// Takes in what a frame tells of the neighbour's instance.
    pub(super) fn learn(&mut self, frame: &PeeringFrame) {
        self.peer_id = Some(frame.local_id);
        if let PeeringKind::Confirm {
            aid, advertisement, ..
        } = frame.kind
            && !self.is_authorised
        {
            // Some stations set the two top bits, as an association's AID has them.
            self.our_aid = Some(aid & 0x3fff);
            self.answers_link_reports = advertisement.timing.is_some();
        }
    }

    /// The event that the expiry of the timer is.
    pub(super) fn timeout_event(&self, env: &Env) -> Event {
        match self.state {
            State::Idle => Event::ActiveOpen,
            State::ConfirmReceived => Event::ConfirmTimeout,
            State::Holding(_) => Event::HoldingTimeout,
            _ if self.retries < env.config().handshakes.peering_retries => Event::RetryTimeout,
            _ => Event::RetriesUsedUp,
        }
    }

    /// Takes one step through the state table.
    pub(super) fn run(
        &mut self,
        env: &mut Env,
        egress: &mut Egress,
        security: &mut SecurityProtocol,
        peer: MacAddress,
        ours: Advertisement,
        event: Event,
    ) {
        let (state, actions) = machine::step(self.state, event);
        tracing::debug!(%peer, ?event, from = ?self.state, to = ?state, "peering");
        self.state = state;
        for action in actions {
            match (action, self.peer_id, state) {
                (Action::SendOpen, ..) => self.send(
                    env,
                    egress,
                    security,
                    peer,
                    PeeringKind::Open {
                        advertisement: ours,
                    },
                ),
                // Replays would else fill the air with Confirms. No station repeats its Open so soon.
                (Action::SendConfirm, ..)
                    if security.is_secured() && env.now() < self.confirmed_until => {}
                (Action::SendConfirm, Some(peer_id), _) => {
                    self.confirmed_until = env.now() + env.timeouts().peering_retry / 5;
                    let (advertisement, aid) = (ours, self.aid);
                    self.send(
                        env,
                        egress,
                        security,
                        peer,
                        PeeringKind::Confirm {
                            advertisement,
                            peer_id,
                            aid,
                        },
                    );
                }
                (Action::SendClose, peer_id, State::Holding(reason)) => {
                    let mesh_id = ours.mesh_id;
                    self.send(
                        env,
                        egress,
                        security,
                        peer,
                        PeeringKind::Close {
                            mesh_id,
                            peer_id,
                            reason,
                        },
                    );
                }
                (Action::SendConfirm | Action::SendClose, ..) => {
                    debug_assert!(false, "Confirm follows an Open, and Close leads to HOLDING");
                }
                (Action::SetRetryTimer, ..) => {
                    if event == Event::RetryTimeout {
                        self.retries += 1;
                    } else {
                        self.retry_timeout = env.timeouts().peering_retry;
                    }
                    self.retry_timeout += env.random_below(self.retry_timeout);
                    self.deadline = env.now() + self.retry_timeout;
                }
                (Action::SetConfirmTimer, ..) => {
                    self.deadline = env.now() + env.timeouts().peering_confirm
                }
                (Action::SetHoldingTimer, ..) => {
                    self.deadline = env.now() + env.timeouts().peering_holding
                }
                (Action::ClearTimer, ..) => self.deadline = Instant::MAX,
            }
        }
    }

    fn send(
        &self,
        env: &mut Env,
        egress: &mut Egress,
        security: &mut SecurityProtocol,
        peer: MacAddress,
        kind: PeeringKind,
    ) {
        let local_id = self.local_id;
        let link = LinkInstance { peer, id: local_id };
        let Some(body) =
            security.protect(env, egress.mac(), link, &PeeringFrame { local_id, kind })
        else {
            return;
        };
        let frame = action_frame(env, peer, body);
        // A station stays awake while it peers, but a peer has to learn of a second instance first.
        if self.peer_id.is_some() {
            egress.send_now(env, frame);
        } else {
            egress.send(env, frame);
        }
    }
}
