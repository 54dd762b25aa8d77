//! One link instance: its identifiers and timer, and the sorting of frames into events (11A.2.2).

use std::time::Duration;

use rand::Rng;
use softmesh_mac::{Instant, MacAddress};

use super::machine::{self, Action, Event, State};
use crate::context::Context;
use crate::wire::{self, Advertisement, LinkId, PeeringFrame, PeeringKind};

/// dot11MeshMaxRetries.
const MAX_RETRIES: u8 = 4;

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
    peer_id: Option<LinkId>,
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
            peer_id: None,
            retries: 0,
            retry_timeout: Duration::ZERO,
        }
    }

    /// Zero is left out, as the draft takes it to mean "unknown".
    pub(super) fn random_id(cx: &mut Context) -> LinkId {
        LinkId(cx.rng.random_range(1..=u16::MAX))
    }

    /// Whether `frame` is an Open from a later instance at the neighbour than the one we know.
    pub(super) fn is_superseded_by(&self, frame: &PeeringFrame) -> bool {
        matches!(frame.kind, PeeringKind::Open { .. }) && !self.is_from_peer(frame)
    }

    /// Returns to IDLE under the same link ID. A new one would make the neighbour start over in
    /// turn, and the two would never settle.
    pub(super) fn restart(&mut self) {
        *self = Self::new(self.local_id, self.aid, Instant::MAX);
    }

    fn is_from_peer(&self, frame: &PeeringFrame) -> bool {
        self.peer_id.is_none_or(|known| known == frame.local_id)
    }

    /// The event that `frame` is, or `None` if it belongs to another instance. `compatible` tells
    /// whether its sender's configuration is ours.
    pub(super) fn classify(&mut self, frame: &PeeringFrame, compatible: bool) -> Option<Event> {
        let (is_for_us, event) = match frame.kind {
            PeeringKind::Open { .. } => (true, Event::OpenAccepted),
            PeeringKind::Confirm { peer_id, .. } => {
                (peer_id == self.local_id, Event::ConfirmAccepted)
            }
            PeeringKind::Close { peer_id, .. } => {
                (peer_id == Some(self.local_id), Event::CloseAccepted)
            }
        };
        if !is_for_us || !self.is_from_peer(frame) {
            return None;
        }
        self.peer_id = Some(frame.local_id);
        if let PeeringKind::Confirm { aid, .. } = frame.kind {
            // Some stations set the two top bits, as an association's AID has them.
            self.our_aid = Some(aid & 0x3fff);
        }
        Some(if compatible { event } else { Event::Rejected })
    }

    /// The event that the expiry of the timer is.
    pub(super) fn timeout_event(&self) -> Event {
        match self.state {
            State::Idle => Event::ActiveOpen,
            State::ConfirmReceived => Event::ConfirmTimeout,
            State::Holding(_) => Event::HoldingTimeout,
            _ if self.retries < MAX_RETRIES => Event::RetryTimeout,
            _ => Event::RetriesUsedUp,
        }
    }

    /// Takes one step through the state table.
    pub(super) fn run(
        &mut self,
        cx: &mut Context,
        peer: MacAddress,
        ours: Advertisement,
        event: Event,
    ) {
        let (state, actions) = machine::step(self.state, event);
        self.state = state;
        for action in actions {
            match (action, self.peer_id, state) {
                (Action::SendOpen, ..) => self.send(
                    cx,
                    peer,
                    PeeringKind::Open {
                        advertisement: ours,
                    },
                ),
                (Action::SendConfirm, Some(peer_id), _) => {
                    let (advertisement, aid) = (ours, self.aid);
                    self.send(
                        cx,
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
                        cx,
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
                        self.retry_timeout = cx.timeouts.peering_retry;
                    }
                    self.retry_timeout += cx.random_below(self.retry_timeout);
                    self.deadline = cx.now + self.retry_timeout;
                }
                (Action::SetConfirmTimer, ..) => {
                    self.deadline = cx.now + cx.timeouts.peering_confirm
                }
                (Action::SetHoldingTimer, ..) => self.deadline = cx.now + cx.timeouts.peering_retry,
                (Action::ClearTimer, ..) => self.deadline = Instant::MAX,
            }
        }
    }

    fn send(&self, cx: &mut Context, peer: MacAddress, kind: PeeringKind) {
        let local_id = self.local_id;
        cx.send_action(
            peer,
            &wire::Action::Peering(PeeringFrame { local_id, kind }),
        );
    }
}
