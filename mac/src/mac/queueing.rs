//! Frames on their way into the queues, out of the queue discipline, and back to the layer above.

use softmesh_phy::MAX_PSDU_LEN;

use super::Mac;
use crate::flow::{Flow, FlowId};
use crate::queue::{Packet, Pause};
use crate::wire::Mpdu;
use crate::{AccessCategory, EnqueueError, Instant, MacAddress, Priority, TxOutcome};

impl Mac {
    /// Queues a data or management frame. The MAC fills in its Duration, its sequence and fragment
    /// numbers, its Retry bit and its acknowledgement policy.
    pub fn enqueue(&mut self, now: Instant, frame: Mpdu) -> Result<(), EnqueueError> {
        self.advance(now);
        let receiver = frame.header.receiver;
        let queued = self.push(frame);
        if let Err(error) = queued {
            tracing::debug!(%receiver, %error, "frame refused");
        }
        self.update_backlog();
        queued
    }

    /// Whether a source that can wait should queue another frame. This turns false well before the
    /// queue is full, which keeps delay short and leaves room for frames that cannot wait.
    pub fn has_room(&self, receiver: MacAddress, priority: Priority) -> bool {
        self.queues
            .wants_more(FlowId::data(receiver, priority), None)
    }

    /// The same for this station's own frames to the mesh station `destination`. Under fair queueing
    /// other frames are not in their way.
    pub fn has_room_for(
        &self,
        receiver: MacAddress,
        destination: MacAddress,
        priority: Priority,
    ) -> bool {
        (self.queues).wants_more(FlowId::data(receiver, priority), Some(destination))
    }

    /// Whether another frame would be refused, or would displace one.
    pub fn is_full(&self, receiver: MacAddress, priority: Priority) -> bool {
        self.queues.is_full(FlowId::data(receiver, priority))
    }

    /// Queues a frame that was given up, ahead of all in its queue that have not been sent.
    pub fn enqueue_again(&mut self, now: Instant, frame: Mpdu) -> Result<(), EnqueueError> {
        self.advance(now);
        let (id, packet) = self.packet(frame)?;
        if self.queues.is_full(id) {
            self.counters.queue_drops += 1;
            return Err(EnqueueError::QueueFull);
        }
        let plan = self.exchange.as_ref().map(|it| &it.plan);
        let planned = plan
            .filter(|it| it.flow == id)
            .map_or(0, |it| it.frame_count());
        self.queues.entry(id).put_back(packet, planned);
        self.update_backlog();
        Ok(())
    }

    /// Keeps the frames of `category` that `receiver` would relay to `destination` queued until
    /// `until`, in place of an earlier such pause. The broadcast address stands for all destinations.
    /// Streams are not paused. Returns false if too many pauses are in force.
    pub fn pause(
        &mut self,
        now: Instant,
        receiver: MacAddress,
        destination: MacAddress,
        category: AccessCategory,
        until: Instant,
    ) -> bool {
        self.advance(now);
        let mut is_kept = true;
        for priority in (0..8)
            .filter_map(Priority::new)
            .filter(|it| it.category() == category)
        {
            let id = FlowId::data(receiver, priority);
            is_kept &= self
                .queues
                .pause(self.now, id, Pause { destination, until });
        }
        self.update_backlog();
        is_kept
    }

    /// When the [`pause`](Self::pause) of these frames ends, if they are paused.
    pub fn paused_until(
        &self,
        receiver: MacAddress,
        destination: MacAddress,
        priority: Priority,
    ) -> Option<Instant> {
        let pauses = self
            .queues
            .get(FlowId::data(receiver, priority))?
            .pauses()
            .iter();
        pauses
            .filter(|it| it.covers(destination))
            .map(|it| it.until)
            .max()
    }

    /// Whether any frame for `receiver`, streams apart, is queued or awaits its acknowledgement.
    pub fn has_frames_for(&self, receiver: MacAddress) -> bool {
        let may_have = |flow: &&Flow| match flow.id() {
            FlowId::Management => true,
            id @ FlowId::Data(_, priority) => id == FlowId::data(receiver, priority),
        };
        let waiting = self.queues.iter().filter(may_have).flat_map(Flow::mpdus);
        let mut frames = waiting.chain(self.tdma.lanes.frames());
        frames.any(|it| it.header.receiver == receiver && !it.header.priority().is_stream())
    }

    /// The data and management frames that are queued or, unless the timing is scheduled, await
    /// their acknowledgement.
    pub fn queued(&self) -> impl Iterator<Item = &Mpdu> {
        self.queues.iter().flat_map(Flow::mpdus)
    }

    /// Takes back the data frames that `is_meant` picks among those whose sending has not begun.
    pub fn withdraw(&mut self, now: Instant, is_meant: impl Fn(&Mpdu) -> bool) -> Vec<Mpdu> {
        self.advance(now);
        let plan = self.exchange.as_ref().map(|it| &it.plan);
        let mut frames = Vec::new();
        for flow in self.queues.iter_mut() {
            if flow.id() != FlowId::Management {
                let planned = plan.filter(|it| it.flow == flow.id());
                let planned = planned.map_or(0, |it| it.frame_count());
                frames.extend(flow.withdraw(planned, &is_meant));
            }
        }
        self.update_backlog();
        frames
    }

    /// Takes back the data frames that are queued for `receiver`, each mesh source's in order
    /// within each priority. The first few may have arrived without their acknowledgement being heard.
    pub fn reclaim(&mut self, now: Instant, receiver: MacAddress) -> Vec<Mpdu> {
        self.advance(now);
        self.cancel_exchange(|flow| flow.is_data_for(receiver));
        let flows = self.queues.iter_mut();
        let flows = flows.filter(|flow| flow.id().is_data_for(receiver));
        let mut frames = self.tdma.lanes.reclaim(receiver);
        frames.extend(flows.flat_map(Flow::reclaim));
        // The contention window was widened by these frames' failures, so it is reset with them.
        for (function, retrying) in self.retrying.iter_mut().enumerate() {
            if retrying.take_if(|it| it.is_data_for(receiver)).is_some() {
                self.contention.narrow(function);
                self.contention.back_off(self.now, function);
            }
        }
        self.update_backlog();
        frames
    }

    fn packet(&mut self, frame: Mpdu) -> Result<(FlowId, Packet), EnqueueError> {
        let (id, protection) = self.classify(&frame)?;
        if frame.psdu_len() + protection.overhead() > MAX_PSDU_LEN {
            return Err(EnqueueError::TooLong);
        }
        Ok((id, Packet::new(frame, protection, self.now)))
    }

    pub(super) fn push(&mut self, frame: Mpdu) -> Result<(), EnqueueError> {
        let (id, packet) = self.packet(frame)?;
        if self.queues.is_full(id) {
            self.expire(id);
        }
        if self.queues.is_full(id) {
            let Some(evicted) = self.queues.entry(id).evict(&packet) else {
                self.counters.queue_drops += 1;
                return Err(EnqueueError::QueueFull);
            };
            self.finish(id, evicted.into(), TxOutcome::Dropped);
        }
        self.queues.push(id, packet);
        self.await_own_period(id);
        Ok(())
    }

    /// Takes frames from a flow's discipline until `count` are dequeued. Says whether there are.
    pub(super) fn dequeue(&mut self, id: FlowId, count: usize) -> bool {
        let (ample, mut dropped) = (self.queues.ample(id), Vec::new());
        let has_enough = self
            .queues
            .entry(id)
            .dequeue(self.now, count, ample, &mut dropped);
        for packet in dropped {
            self.finish(id, packet.into(), TxOutcome::Dropped);
        }
        has_enough
    }

    /// Drops the frames at the head of a flow whose lifetime is over, unless they may yet be
    /// acknowledged. Says whether the flow has lost any frame.
    pub(super) fn expire(&mut self, id: FlowId) -> bool {
        let lifetime = match id {
            FlowId::Data(..) => self.data_lifetime,
            _ => self.lifetime,
        };
        let in_exchange = self.exchange.as_ref().is_some_and(|it| it.plan.flow == id);
        let is_settled = |flow: &&Flow| !in_exchange && flow.block_ack.unconfirmed() == 0;
        let Some(before) = self.queues.get(id).filter(is_settled).map(Flow::len) else {
            return false;
        };
        while self.dequeue(id, 1)
            && self.queues.entry(id).frames[0].queued_at + lifetime <= self.now
        {
            self.finish_first(id, TxOutcome::Expired);
        }
        self.queues.entry(id).len() < before
    }
}
