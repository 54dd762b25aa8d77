//! The transmit queues: one flow for management frames, and one for each receiver and priority.

use std::collections::VecDeque;
use std::fmt;
use std::panic::AssertUnwindSafe;

use softmesh_phy::TxVector;

use crate::block_ack::{Agreement, Originator, WINDOW};
use crate::protection::Protection;
use crate::queue::{Packet, QueueDiscipline, QueueDisciplineFactory, QueueSetup};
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

impl fmt::Display for FlowId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Management => f.write_str("management"),
            Self::Data(receiver, priority) => write!(f, "{receiver}/{}", priority.get()),
        }
    }
}

/// A frame, and how far its transmission has come.
#[derive(Debug)]
pub(crate) struct Queued {
    pub(crate) frame: Mpdu,
    pub(crate) queued_at: Instant,
    /// It gets its sequence number when it is first sent.
    pub(crate) numbered: bool,
    /// The bytes of its body that earlier fragments delivered.
    pub(crate) offset: usize,
    /// How it was last sent in a burst.
    pub(crate) burst_vector: Option<TxVector>,
    pub(crate) attempts: u8,
    pub(crate) retries: Retries,
    pub(crate) protection: Protection,
    /// The protected bodies of its fragments, once it has been sent.
    pub(crate) protected: Vec<Vec<u8>>,
}

impl From<Packet> for Queued {
    fn from(packet: Packet) -> Self {
        Self {
            queued_at: packet.queued_at(),
            protection: packet.protection(),
            frame: packet.into_frame(),
            numbered: false,
            offset: 0,
            burst_vector: None,
            attempts: 0,
            retries: Retries::default(),
            protected: Vec::new(),
        }
    }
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

/// The frames that share a sequence counter and a Block Ack agreement.
#[derive(Debug)]
pub(crate) struct Flow {
    id: FlowId,
    /// The frames that are being sent or are next. They leave in this order.
    pub(crate) frames: VecDeque<Queued>,
    /// The data frames behind those. The wrapper keeps `Mac` unwind safe.
    discipline: Option<AssertUnwindSafe<Box<dyn QueueDiscipline>>>,
    pub(crate) block_ack: Originator,
    /// What the schedule said when it last had no room for this flow.
    pub(crate) deferred: Option<Opening>,
}

impl Flow {
    pub(crate) fn id(&self) -> FlowId {
        self.id
    }

    pub(crate) fn len(&self) -> usize {
        self.frames.len() + self.discipline.as_ref().map_or(0, |it| it.len())
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.len() == 0
    }

    pub(crate) fn is_ready(&self) -> bool {
        self.deferred.is_none()
            && !self.block_ack.holds_flow()
            && (!self.is_empty() || self.block_ack.request_is_due())
    }

    pub(crate) fn mpdus(&self) -> impl Iterator<Item = &Mpdu> {
        let waiting = self.discipline.iter().flat_map(|it| it.packets());
        let dequeued = self.frames.iter().map(|queued| &queued.frame);
        dequeued.chain(waiting.map(Packet::frame))
    }

    /// Whether its first frame has been sent, and has its sequence number.
    pub(crate) fn has_begun(&self) -> bool {
        self.frames.front().is_some_and(|first| first.numbered)
    }

    /// Moves packets from the discipline to `frames` until that has `count`. Says whether it has.
    pub(crate) fn dequeue(
        &mut self,
        now: Instant,
        count: usize,
        dropped: &mut Vec<Packet>,
    ) -> bool {
        while self.frames.len() < count {
            let discipline = self.discipline.as_mut();
            let Some(packet) = discipline.and_then(|it| it.dequeue(now, dropped)) else {
                return false;
            };
            self.frames.push_back(packet.into());
        }
        true
    }

    pub(crate) fn evict(&mut self, arriving: &Packet) -> Option<Packet> {
        self.discipline.as_mut()?.evict(arriving)
    }

    /// Takes out the frames that `is_meant` picks, but not the first `planned` nor any that was sent.
    pub(crate) fn withdraw(
        &mut self,
        planned: usize,
        is_meant: &dyn Fn(&Mpdu) -> bool,
    ) -> Vec<Mpdu> {
        let mut frames = Vec::new();
        for (index, queued) in std::mem::take(&mut self.frames).into_iter().enumerate() {
            if index < planned || queued.numbered || !is_meant(&queued.frame) {
                self.frames.push_back(queued);
            } else {
                frames.push(queued.frame);
            }
        }
        if let Some(discipline) = &mut self.discipline {
            let packets = discipline.remove(&|packet| is_meant(packet.frame()));
            frames.extend(packets.into_iter().map(Packet::into_frame));
        }
        frames
    }

    /// Takes out every frame.
    pub(crate) fn reclaim(&mut self) -> Vec<Mpdu> {
        if self.has_begun() || self.block_ack.has_gap() {
            self.block_ack.give_up_request();
        }
        let mut frames: Vec<_> = self.frames.drain(..).map(|it| it.frame).collect();
        frames.extend(self.withdraw(0, &|_| true));
        frames
    }

    /// Drops the agreement. What was sent in bursts starts again as new frames.
    pub(crate) fn end_agreement(&mut self) {
        self.block_ack = Originator::default();
        for queued in &mut self.frames {
            queued.numbered &= queued.burst_vector.take().is_none();
        }
    }
}

#[derive(Debug)]
pub(crate) struct Queues {
    /// The management flow, then the data flows in the order of their turns.
    flows: Vec<Flow>,
    factory: QueueDisciplineFactory,
    /// What the setups of all disciplines have in common.
    setup: QueueSetup,
    /// The backlog that keeps the medium busy.
    ample: usize,
}

impl Queues {
    pub(crate) fn new(station: MacAddress, config: &MacConfig) -> Self {
        let flow_limit = config.effective_queue_limit();
        let ample = if config.uses_block_ack() {
            2 * WINDOW
        } else {
            16
        };
        let mut queues = Self {
            flows: Vec::new(),
            factory: config.queue_discipline.clone(),
            setup: QueueSetup {
                station,
                receiver: MacAddress::BROADCAST,
                priority: Priority::default(),
                limit: flow_limit,
                exchange_time: config.exchange_time(),
            },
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
                discipline: None,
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
        let category_len: usize = in_category.map(Flow::len).sum();
        self.len(id) >= self.setup.limit || category_len >= FULL_FLOWS * self.setup.limit
    }

    pub(crate) fn wants_more(&self, id: FlowId) -> bool {
        let backlog = |flow: &Flow| {
            let waiting = flow.discipline.as_ref();
            flow.frames.len() + waiting.map_or(0, |it| it.backlog(self.setup.station))
        };
        self.get(id).map_or(0, backlog) < self.ample && !self.is_full(id)
    }

    pub(crate) fn push(&mut self, id: FlowId, packet: Packet) {
        let FlowId::Data(receiver, priority) = id else {
            return self.entry(id).frames.push_back(packet.into());
        };
        let setup = QueueSetup {
            receiver,
            priority,
            ..self.setup
        };
        let existing = self.entry(id).discipline.take();
        let mut discipline =
            existing.unwrap_or_else(|| AssertUnwindSafe(self.factory.make(&setup)));
        discipline.enqueue(packet);
        self.entry(id).discipline = Some(discipline);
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
                || !flow.is_empty()
                || flow.block_ack.agreement() != Agreement::None
        });
    }

    fn len(&self, id: FlowId) -> usize {
        self.get(id).map_or(0, Flow::len)
    }
}
