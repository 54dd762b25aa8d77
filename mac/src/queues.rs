//! The transmit queues: one flow for management frames, and one for each receiver and priority.

use crate::block_ack::WINDOW;
use crate::flow::{Flow, FlowId};
use crate::queue::{Packet, Pause, QueueDisciplineFactory, QueueSetup};
use crate::{Instant, MacAddress, MacConfig, Priority};

const MANAGEMENT_LIMIT: usize = 128;
/// How many full flows an access category holds.
const FULL_FLOWS: usize = 4;
/// The most pauses in all flows. One for a category counts twice, as that has two priorities.
const MAX_PAUSES: usize = 2048;
/// The backlog that keeps a link busy, if frames go one by one and are replaced as they leave.
const LEAST_AMPLE: usize = 4;

#[derive(Debug)]
pub(crate) struct Queues {
    /// The management flow, then the data flows in the order of their turns.
    flows: Vec<Flow>,
    factory: QueueDisciplineFactory,
    /// What the setups of all disciplines have in common.
    setup: QueueSetup,
    /// A backlog that keeps the medium busy at any rate.
    most_ample: usize,
    is_fair: bool,
    /// No pause ends before this.
    resume_at: Instant,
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
            most_ample: usize::from(ample).min(flow_limit.div_ceil(2)),
            is_fair: false,
            resume_at: Instant::MAX,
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
        self.flows.iter().find(|flow| flow.id() == id)
    }

    /// The flow `id`, which is made if need be. `tidy` removes it again if it stays unused.
    pub(crate) fn entry(&mut self, id: FlowId) -> &mut Flow {
        let index = self.index(id);
        &mut self.flows[index]
    }

    fn index(&mut self, id: FlowId) -> usize {
        let found = self.flows.iter().position(|flow| flow.id() == id);
        found.unwrap_or_else(|| {
            self.flows.push(Flow::new(id));
            self.flows.len() - 1
        })
    }

    pub(crate) fn is_full(&self, id: FlowId) -> bool {
        if id == FlowId::Management {
            return self.len(id) >= MANAGEMENT_LIMIT;
        }
        let data_flows = self.flows[1..].iter();
        let in_category = data_flows.filter(|flow| flow.id().category() == id.category());
        let category_len: usize = in_category.map(Flow::len).sum();
        self.len(id) >= self.setup.limit || category_len >= FULL_FLOWS * self.setup.limit
    }

    /// Applies to the flows that have had no frame yet.
    pub(crate) fn set_exchange_time(&mut self, exchange_time: std::time::Duration) {
        self.setup.exchange_time = exchange_time;
    }

    /// Applies to the flows that have had no frame yet.
    pub(crate) fn set_fair(&mut self, is_fair: bool, configured: &QueueDisciplineFactory) {
        self.is_fair = is_fair;
        self.factory = match is_fair && *configured == QueueDisciplineFactory::default() {
            true => QueueDisciplineFactory::fq_codel(),
            false => configured.clone(),
        };
    }

    /// The backlog that keeps a flow busy. With fair queueing it is the least that does: two bursts,
    /// so that one is ready when the other is acknowledged.
    pub(crate) fn ample(&self, id: FlowId) -> usize {
        let is_stream = matches!(id, FlowId::Data(_, priority) if priority.is_stream());
        if !self.is_fair || is_stream {
            return self.most_ample;
        }
        let burst = self.get(id).and_then(|flow| flow.burst_frames);
        let frames = burst.map_or(self.most_ample / 4, |frames| 2 * frames);
        frames.max(LEAST_AMPLE).min(self.most_ample)
    }

    /// Whether a flow has less than an ample backlog: in all, or of our own frames for `destination`.
    pub(crate) fn wants_more(&self, id: FlowId, destination: Option<MacAddress>) -> bool {
        let backlog = self.get(id).map_or(0, |flow| match destination {
            Some(destination) => flow.backlog(self.setup.station, destination),
            None => flow.len(),
        });
        backlog < self.ample(id) && !self.is_full(id)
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
        let index = self.index(id);
        self.flows[index].enqueue(packet, || self.factory.make(&setup));
    }

    /// Replaces a flow's pause for the same destination. Says whether there was room for it.
    pub(crate) fn pause(&mut self, now: Instant, id: FlowId, pause: Pause) -> bool {
        let is_other = |it: &Pause| it.destination != pause.destination;
        self.entry(id).change_pauses(|all| all.retain(is_other));
        if pause.until <= now {
            return true;
        }
        let has_room = self.iter().map(|it| it.pauses().len()).sum::<usize>() < MAX_PAUSES;
        if has_room {
            self.entry(id).change_pauses(|all| all.push(pause));
            self.resume_at = self.resume_at.min(pause.until);
        }
        has_room
    }

    pub(crate) fn resume_at(&self) -> Instant {
        self.resume_at
    }

    /// Ends the pauses that are over.
    pub(crate) fn resume(&mut self, now: Instant) {
        for flow in &mut self.flows {
            flow.change_pauses(|all| all.retain(|it| it.until > now));
        }
        let ends = self.iter().flat_map(Flow::pauses).map(|it| it.until);
        self.resume_at = ends.min().unwrap_or(Instant::MAX);
    }

    /// Sends a data flow to the back of the round.
    pub(crate) fn end_turn(&mut self, id: FlowId) {
        if let Some(index @ 1..) = self.flows.iter().position(|flow| flow.id() == id) {
            self.flows[index..].rotate_left(1);
        }
    }

    pub(crate) fn tidy(&mut self) {
        (self.flows).retain(|flow| flow.id() == FlowId::Management || !flow.is_unused());
    }

    fn len(&self, id: FlowId) -> usize {
        self.get(id).map_or(0, Flow::len)
    }
}
