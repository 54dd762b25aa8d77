//! The transmit queues: one for management frames, and one for each receiver and priority.

use std::collections::VecDeque;

use softmesh_phy::Rate;

use crate::block_ack::{Agreement, Originator, WINDOW};
use crate::protection::Protection;
use crate::schedule::Opening;
use crate::wire::{Header, Mpdu, fcs};
use crate::{AccessCategory, Instant, MacAddress, MacConfig, Priority};

const MANAGEMENT_LIMIT: usize = 128;
/// How many full flows an access category holds.
const FULL_FLOWS: usize = 4;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum FlowId {
    /// Null frames too, and the EAPOL frames of a secured mesh.
    Management,
    /// All groups share the flows of the broadcast address.
    Data(MacAddress, Priority),
}

impl FlowId {
    pub(crate) fn of(header: &Header) -> Self {
        if header.carries_data() {
            Self::data(header.receiver, header.priority())
        } else {
            Self::Management
        }
    }

    pub(crate) fn data(receiver: MacAddress, priority: Priority) -> Self {
        if receiver.is_group() {
            Self::Data(MacAddress::BROADCAST, priority)
        } else {
            Self::Data(receiver, priority)
        }
    }

    pub(crate) fn category(self) -> AccessCategory {
        match self {
            Self::Management => AccessCategory::Voice,
            Self::Data(_, priority) => priority.category(),
        }
    }

    pub(crate) fn is_data_for(self, address: MacAddress) -> bool {
        matches!(self, Self::Data(receiver, _) if receiver == address)
    }
}

/// A frame, and how far its transmission has come.
#[derive(Debug)]
pub(crate) struct Queued {
    pub(crate) frame: Mpdu,
    pub(crate) expires: Instant,
    /// It gets its sequence number when it is first sent.
    pub(crate) numbered: bool,
    /// The bytes of its body that earlier fragments delivered.
    pub(crate) offset: usize,
    /// The rate that it last had in a burst.
    pub(crate) burst_rate: Option<Rate>,
    pub(crate) attempts: u8,
    pub(crate) retries: Retries,
    pub(crate) protection: Protection,
    /// The protected bodies of its fragments, once it has been sent.
    pub(crate) sealed: Vec<Vec<u8>>,
}

impl Queued {
    /// Its length on the air, if it goes whole.
    pub(crate) fn psdu_len(&self) -> usize {
        self.overhead() + self.frame.body.len()
    }

    /// What each fragment has on the air beside its share of the body.
    pub(crate) fn overhead(&self) -> usize {
        self.frame.header.wire_len() + self.protection.overhead() + fcs::LEN
    }
}

/// The failures of one frame or fragment (9.2.5.3).
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Retries {
    pub(crate) short: u8,
    pub(crate) long: u8,
    /// Those in which the frame itself was sent.
    pub(crate) losses: u8,
}

impl Retries {
    pub(crate) fn count_loss(&mut self, is_long: bool) {
        self.losses = self.losses.saturating_add(1);
        *(if is_long {
            &mut self.long
        } else {
            &mut self.short
        }) += 1;
    }

    pub(crate) fn are_used_up(self, config: &MacConfig) -> bool {
        self.short >= config.short_retry_limit || self.long >= config.long_retry_limit
    }
}

/// Frames that leave in the order in which they came.
#[derive(Debug)]
pub(crate) struct Flow {
    pub(crate) id: FlowId,
    pub(crate) frames: VecDeque<Queued>,
    pub(crate) block_ack: Originator,
    /// What the schedule said when it last had no room for this flow.
    pub(crate) deferred: Option<Opening>,
}

impl Flow {
    pub(crate) fn is_ready(&self) -> bool {
        self.deferred.is_none()
            && !self.block_ack.holds_flow()
            && (!self.frames.is_empty() || self.block_ack.request_is_due())
    }

    /// Drops the agreement. What was sent in bursts starts again as new frames.
    pub(crate) fn end_agreement(&mut self) {
        self.block_ack = Originator::default();
        for queued in &mut self.frames {
            queued.numbered &= queued.burst_rate.take().is_none();
        }
    }
}

#[derive(Debug)]
pub(crate) struct Queues {
    /// The management flow, then the data flows in the order of their turns.
    flows: Vec<Flow>,
    flow_limit: usize,
    /// The backlog that keeps the medium busy.
    ample: usize,
}

impl Queues {
    pub(crate) fn new(config: &MacConfig) -> Self {
        let flow_limit = config.effective_queue_limit();
        let ample = if config.uses_block_ack() {
            2 * WINDOW
        } else {
            16
        };
        let mut queues = Self {
            flows: Vec::new(),
            flow_limit,
            ample: usize::from(ample).min(flow_limit.div_ceil(2)),
        };
        queues.entry(FlowId::Management);
        queues
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = &Flow> {
        self.flows.iter()
    }

    pub(crate) fn iter_mut(&mut self) -> impl Iterator<Item = &mut Flow> {
        self.flows.iter_mut()
    }

    pub(crate) fn get(&self, id: FlowId) -> Option<&Flow> {
        self.flows.iter().find(|flow| flow.id == id)
    }

    /// The flow `id`, which is made if need be. `tidy` removes it again if it stays unused.
    pub(crate) fn entry(&mut self, id: FlowId) -> &mut Flow {
        let found = self.flows.iter().position(|flow| flow.id == id);
        let index = found.unwrap_or_else(|| {
            self.flows.push(Flow {
                id,
                frames: VecDeque::new(),
                block_ack: Originator::default(),
                deferred: None,
            });
            self.flows.len() - 1
        });
        &mut self.flows[index]
    }

    pub(crate) fn is_full(&self, id: FlowId) -> bool {
        if id == FlowId::Management {
            return self.len(id) >= MANAGEMENT_LIMIT;
        }
        let data_flows = self.flows[1..].iter();
        let in_category = data_flows.filter(|flow| flow.id.category() == id.category());
        let category_len: usize = in_category.map(|flow| flow.frames.len()).sum();
        self.len(id) >= self.flow_limit || category_len >= FULL_FLOWS * self.flow_limit
    }

    pub(crate) fn wants_more(&self, id: FlowId) -> bool {
        self.len(id) < self.ample && !self.is_full(id)
    }

    pub(crate) fn push(
        &mut self,
        id: FlowId,
        frame: Mpdu,
        protection: Protection,
        expires: Instant,
    ) {
        self.entry(id).frames.push_back(Queued {
            frame,
            expires,
            numbered: false,
            offset: 0,
            burst_rate: None,
            attempts: 0,
            retries: Retries::default(),
            protection,
            sealed: Vec::new(),
        });
    }

    /// Sends a data flow to the back of the round.
    pub(crate) fn end_turn(&mut self, id: FlowId) {
        if let Some(index @ 1..) = self.flows.iter().position(|flow| flow.id == id) {
            self.flows[index..].rotate_left(1);
        }
    }

    pub(crate) fn tidy(&mut self) {
        self.flows.retain(|flow| {
            flow.id == FlowId::Management
                || !flow.frames.is_empty()
                || flow.block_ack.agreement != Agreement::None
        });
    }

    fn len(&self, id: FlowId) -> usize {
        self.get(id).map_or(0, |flow| flow.frames.len())
    }
}
