//! A flow: the frames for one receiver and priority, or the management frames.

use std::collections::VecDeque;
use std::fmt;
use std::panic::AssertUnwindSafe;

use softmesh_phy::TxVector;

use crate::block_ack::{Agreement, Originator};
use crate::protection::Protection;
use crate::queue::{Packet, Pause, QueueDiscipline, Turn};
use crate::schedule::Opening;
use crate::wire::{Header, Mpdu, fcs};
use crate::{AccessCategory, Instant, MacAddress, MacConfig, Priority};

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
    /// The rounds of attempts that it has begun after its first.
    pub(crate) rounds: u8,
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

    /// The counts start afresh, and so does the fall through the rates.
    pub(crate) fn begin_round(&mut self) {
        (self.short, self.long, self.losses) = (0, 0, self.losses.min(1));
        self.rounds += 1;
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
    /// How many frames one of its bursts can hold, if it has sent any.
    pub(crate) burst_frames: Option<usize>,
    pauses: Vec<Pause>,
    /// How many packets in the discipline those hold back.
    paused: usize,
}

impl Flow {
    pub(crate) fn new(id: FlowId) -> Self {
        Self {
            id,
            frames: VecDeque::new(),
            discipline: None,
            block_ack: Originator::default(),
            deferred: None,
            burst_frames: None,
            pauses: Vec::new(),
            paused: 0,
        }
    }

    /// Whether it has nothing worth keeping.
    pub(crate) fn is_unused(&self) -> bool {
        self.is_empty() && self.pauses.is_empty() && self.block_ack.agreement() == Agreement::None
    }

    /// Adds a data frame. `make` gives the discipline, if there is none yet.
    pub(crate) fn enqueue(
        &mut self,
        packet: Packet,
        make: impl FnOnce() -> Box<dyn QueueDiscipline>,
    ) {
        self.paused += usize::from(self.pauses.iter().any(|it| it.holds(&packet)));
        let discipline = (self.discipline).get_or_insert_with(|| AssertUnwindSafe(make()));
        discipline.enqueue(packet);
    }

    /// Adds a frame behind the first `planned`, those that were sent, and those put back with it.
    pub(crate) fn put_back(&mut self, packet: Packet, planned: usize) {
        let is_ahead = |it: &&Queued| it.numbered || it.queued_at == packet.queued_at();
        let place = self.frames.iter().take_while(is_ahead).count();
        (self.frames).insert(place.max(planned).min(self.frames.len()), packet.into());
    }

    /// How many frames would be ahead of another from `source` to `destination`.
    pub(crate) fn backlog(&self, source: MacAddress, destination: MacAddress) -> usize {
        let waiting = self.discipline.as_ref();
        self.frames.len() + waiting.map_or(0, |it| it.backlog(source, destination))
    }

    pub(crate) fn pauses(&self) -> &[Pause] {
        &self.pauses
    }

    pub(crate) fn change_pauses(&mut self, change: impl FnOnce(&mut Vec<Pause>)) {
        change(&mut self.pauses);
        self.count_paused();
    }

    fn count_paused(&mut self) {
        let is_paused = |packet: &&Packet| self.pauses.iter().any(|it| it.holds(packet));
        let waiting = self.discipline.as_ref().filter(|_| !self.pauses.is_empty());
        self.paused = waiting.map_or(0, |it| it.packets().filter(is_paused).count());
    }

    pub(crate) fn id(&self) -> FlowId {
        self.id
    }

    pub(crate) fn len(&self) -> usize {
        self.frames.len() + self.discipline.as_ref().map_or(0, |it| it.len())
    }

    /// How many of its frames no pause holds back.
    pub(crate) fn unpaused(&self) -> usize {
        self.len().saturating_sub(self.paused)
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.len() == 0
    }

    pub(crate) fn is_ready(&self) -> bool {
        self.deferred.is_none()
            && !self.block_ack.holds_flow()
            && (self.len() > self.paused || self.block_ack.request_is_due())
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
        ample: usize,
        dropped: &mut Vec<Packet>,
    ) -> bool {
        let pauses = &self.pauses;
        let turn = Turn { now, ample, pauses };
        // A discipline may drop what is paused, or even send it.
        let mut took_paused = false;
        while self.frames.len() < count
            && let Some(discipline) = &mut self.discipline
            && let Some(packet) = discipline.dequeue(&turn, dropped)
        {
            took_paused |= !turn.allows(&packet);
            self.frames.push_back(packet.into());
        }
        if took_paused || dropped.iter().any(|it| !turn.allows(it)) {
            self.count_paused();
        }
        self.frames.len() >= count
    }

    pub(crate) fn evict(&mut self, arriving: &Packet) -> Option<Packet> {
        let evicted = self.discipline.as_mut()?.evict(arriving)?;
        self.count_paused();
        Some(evicted)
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
        self.count_paused();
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
