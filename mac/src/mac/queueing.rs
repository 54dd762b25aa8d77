//! Frames on their way into the queues, out of the queue discipline, and back to the layer above.

use softmesh_phy::MAX_PSDU_LEN;

use super::Mac;
use crate::flow::{Flow, FlowId};
use crate::queue::Packet;
use crate::wire::Mpdu;
use crate::{EnqueueError, Instant, MacAddress, Priority, TxOutcome};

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
        self.queues.wants_more(FlowId::data(receiver, priority))
    }

    /// Whether any frame for `receiver`, streams apart, is queued or awaits its acknowledgement.
    pub fn has_frames_for(&self, receiver: MacAddress) -> bool {
        let may_have = |flow: &&Flow| match flow.id() {
            FlowId::Management => true,
            id @ FlowId::Data(_, priority) => id == FlowId::data(receiver, priority),
        };
        let mut frames = self.queues.iter().filter(may_have).flat_map(Flow::mpdus);
        frames.any(|it| it.header.receiver == receiver && !it.header.priority().is_stream())
    }

    /// The data and management frames that are queued or await their acknowledgement.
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
        let frames = flows.flat_map(Flow::reclaim).collect();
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

    pub(super) fn push(&mut self, frame: Mpdu) -> Result<(), EnqueueError> {
        let (id, protection) = self.classify(&frame)?;
        if frame.psdu_len() + protection.overhead() > MAX_PSDU_LEN {
            return Err(EnqueueError::TooLong);
        }
        let packet = Packet::new(frame, protection, self.now);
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
        let mut dropped = Vec::new();
        let has_enough = self.queues.entry(id).dequeue(self.now, count, &mut dropped);
        for packet in dropped {
            self.finish(id, packet.into(), TxOutcome::Dropped);
        }
        has_enough
    }

    /// Drops the frames at the head of a flow whose lifetime is over, unless they may yet be
    /// acknowledged. Says whether the flow has lost any frame.
    pub(super) fn expire(&mut self, id: FlowId) -> bool {
        let in_exchange = self.exchange.as_ref().is_some_and(|it| it.plan.flow == id);
        let is_settled = |flow: &&Flow| !in_exchange && flow.block_ack.unconfirmed() == 0;
        let Some(before) = self.queues.get(id).filter(is_settled).map(Flow::len) else {
            return false;
        };
        while self.dequeue(id, 1)
            && self.queues.entry(id).frames[0].queued_at + self.lifetime <= self.now
        {
            self.finish_first(id, TxOutcome::Expired);
        }
        self.queues.entry(id).len() < before
    }
}
