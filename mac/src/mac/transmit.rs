//! Using the medium once it is won: TXOPs and the frames in them (9.2.5, 9.9.1, 9.10.3).

use std::time::Duration;

use softmesh_phy::{TxRequest, TxVector};

use super::Mac;
use super::plan::{Frames, Plan};
use crate::access::Function;
use crate::block_ack::WINDOW;
use crate::flow::{Flow, FlowId};
use crate::intervals::{Intervals, MAX_BURST, duration_field};
use crate::protection::Protection;
use crate::wire::{
    AckPolicy, ControlFrame, ControlKind, FrameControl, FrameKind, ManagementSubtype,
    SequenceNumber, Summary,
};
use crate::{Access, Instant, MacAddress, MacOutput};

/// A stretched TXOP with fewer frames than this starts at a random point in its slot.
const SHORT_BURST: usize = 16;

/// The right of one access function to the medium.
#[derive(Clone, Copy, Debug)]
pub(super) struct Txop {
    pub(super) function: Function,
    won_at: Instant,
    /// An exchange after the first must be over by then.
    ends: Instant,
}

/// An exchange whose last frame is out and wants a response.
#[derive(Debug)]
pub(super) struct Exchange {
    pub(super) txop: Txop,
    /// While its `rts` is set, the awaited response is a CTS.
    pub(super) plan: Plan,
    /// The frames that it was about have left the queue, so its outcome is ignored.
    pub(super) is_cancelled: bool,
    /// The end of that last frame.
    pub(super) sent_until: Instant,
    /// When to stop waiting.
    pub(super) timeout: Instant,
}

impl Mac {
    /// Starts a TXOP if a backoff has run out.
    pub(super) fn contend(&mut self) {
        let due = self.contention.due(self.now);
        let mut has_winner = false;
        for function in (0..due.len()).rev().filter(|function| due[*function]) {
            if has_winner {
                self.lose_internal_collision(function);
            } else {
                has_winner = self.start_txop(function);
            }
        }
        if due.contains(&true) {
            self.update_backlog();
        }
    }

    /// Sends the next exchange at `at` if it fits in the TXOP, and else ends the TXOP.
    pub(super) fn continue_txop(&mut self, txop: Txop, at: Instant) {
        self.request_agreements();
        self.use_txop(txop, self.earliest_start(at), false);
        let is_bulk = txop.function != self.contention.function(FlowId::Management.category())
            || self.config.access == Access::Dcf;
        if self.exchange.is_none() && self.intervals.stretched && is_bulk {
            let rivals = self.neighbours.senders_since(self.now - self.lifetime);
            self.contention.take_turns(txop.function, rivals);
        }
    }

    pub(super) fn end_txop(&mut self, txop: Txop) {
        self.contention.resume(self.now);
        self.contention.back_off(self.now, txop.function);
    }

    /// Sends the frames of `plan`, or its RTS, and waits for the response.
    pub(super) fn start_exchange(&mut self, txop: Txop, plan: Plan, at: Instant) {
        let at = self.send_cts_to_self(&plan, self.earliest_start(at));
        match (plan.rts, &plan.frames) {
            (Some(vector), _) => self.send_rts(&plan, vector, at),
            (None, &Frames::Single { vector, body_len }) => {
                self.send_single(plan.flow, vector, body_len, at);
            }
            (None, Frames::Burst { vectors, request }) => {
                self.send_burst(&plan, vectors, *request, at)
            }
            (None, &Frames::NoAck(vector)) => {
                self.contention.narrow(txop.function);
                return self.send_without_ack(plan.flow, vector, at);
            }
        }
        self.contention.pause();
        self.retrying[txop.function] = None;
        self.exchange = Some(Exchange {
            txop,
            plan,
            is_cancelled: false,
            sent_until: self.committed_until,
            timeout: self.response_timeout(self.committed_until),
        });
    }

    /// Hands a frame to the PHY.
    pub(super) fn transmit(&mut self, at: Instant, vector: TxVector, psdu: Vec<u8>) {
        self.committed_until = at + self.intervals.phy.airtime(vector, psdu.len());
        self.committed_with = vector;
        self.contention.transmitting(at, self.committed_until);
        self.unfinished += 1;
        self.counters.transmissions += 1;
        tracing::trace!(%at, %vector, len = psdu.len(), frame = %Summary(&psdu), "transmit");
        let request = TxRequest::new(at, vector, psdu);
        self.outputs.push_back(MacOutput::TxRequest(request));
    }

    /// A radio may send later than it was asked to; what depends on the end then moves with it.
    pub(super) fn transmission_ended(&mut self, end: Instant) {
        self.unfinished = self.unfinished.saturating_sub(1);
        let end = end + self.intervals.phy.extension_of(self.committed_with);
        if self.unfinished > 0 || end <= self.committed_until {
            return;
        }
        let timeout = self.response_timeout(end);
        if let Some(exchange) = &mut self.exchange
            && exchange.sent_until == self.committed_until
        {
            (exchange.sent_until, exchange.timeout) = (end, timeout);
        }
        self.contention.transmitting(self.committed_until, end);
        self.committed_until = end;
    }

    /// The sequence number of a flow's first frame, whether or not it has one yet.
    pub(super) fn first_sequence(&mut self, id: FlowId) -> SequenceNumber {
        let first = self.queues.entry(id).frames.front();
        match first.filter(|queued| queued.numbered) {
            Some(queued) => queued.frame.header.sequence,
            None => *self.sequence_counter(id),
        }
    }

    /// By then the PHY has reported any response that began in time (9.2.8).
    fn response_timeout(&self, sent_until: Instant) -> Instant {
        let intervals = &self.intervals;
        sent_until
            + intervals.sifs
            + intervals.slot
            + intervals
                .phy
                .rx_start_delay_of(intervals.response_vector(self.committed_with))
            + intervals.lead
    }

    fn earliest_start(&self, wanted: Instant) -> Instant {
        wanted
            .max(self.now + self.intervals.lead)
            .max(self.committed_until)
    }

    /// Says whether anything was sent.
    fn start_txop(&mut self, function: Function) -> bool {
        if self.tuner.may_probe() {
            self.send_probe(self.earliest_start(self.now));
            return true;
        }
        // Retries show that the medium is crowded, so a beacon that they have delayed is dropped.
        if self.retrying_flow(function).is_some()
            && !self.intervals.stretched
            && function == self.contention.function(FlowId::Management.category())
        {
            self.counters.beacons_missed += u64::from(self.beaconing.drop_if_stale(self.now));
        }
        let flow = self.next_flow(function).and_then(|id| self.queues.get(id));
        let is_short = flow.is_none_or(|it| match it.id() {
            FlowId::Management => true,
            FlowId::Data(_, priority) => !priority.is_stream() && it.len() < SHORT_BURST,
        });
        let has_agreement = match flow {
            Some(flow) => flow.block_ack.window().is_some(),
            None if self.has_beacon_for(function) => false,
            None => return false,
        };
        let least = self.intervals.least_txop(has_agreement);
        let mut at = self.earliest_start(self.now);
        if self.intervals.stretched && is_short {
            at += self.contention.spread();
        }
        let ends = at + self.contention.txop_limit(function).max(least);
        tracing::trace!(function, %at, %ends, "TXOP won");
        let before = self.counters.transmissions;
        self.use_txop(
            Txop {
                function,
                won_at: self.now,
                ends,
            },
            at,
            true,
        );
        self.counters.transmissions > before
    }

    fn use_txop(&mut self, txop: Txop, mut at: Instant, mut is_first: bool) {
        while (is_first || at < txop.ends) && self.tuner.is_home() {
            let is_beacon = self.has_beacon_for(txop.function);
            if is_beacon {
                // A beacon needs a TXOP of its own, except under stretched timing.
                if !is_first && !self.intervals.stretched {
                    break;
                }
                if self.defer_beacon(at) {
                    continue;
                }
                self.send_waiting_beacon(at);
            } else {
                let time = txop.ends - at;
                let Some(id) = self.next_flow(txop.function) else {
                    break;
                };
                let opening = self.opening(id, at);
                let Some(plan) = self.plan(id, opening.map_or(time, |it| it.room.min(time))) else {
                    break;
                };
                let span = self.whole_span(&plan);
                if let Some(opening) = opening.filter(|it| !it.admits(span)) {
                    self.defer(id, opening);
                    continue;
                }
                if !is_first && (span > time || !self.is_worth_a_turnaround(txop, &plan)) {
                    break;
                }
                self.start_exchange(txop, plan, at);
            }
            if self.exchange.is_some() {
                return;
            }
            // Without an acknowledgement the frame may have collided, so the TXOP ends.
            if !self.intervals.stretched {
                break;
            }
            at = self.committed_until + self.intervals.phy.sifs();
            // The exchange after a beacon still counts as the first, which may exceed the limit.
            is_first &= is_beacon;
        }
        self.end_txop(txop);
    }

    /// Whether `plan` may follow another exchange in a stretched TXOP. Frames that have come since
    /// it was won must make a fair burst. Otherwise a light flow, which has one more frame whenever
    /// an ACK comes, would hold the medium for whole TXOPs and use almost none of it.
    fn is_worth_a_turnaround(&self, txop: Txop, plan: &Plan) -> bool {
        let first = self.queues.get(plan.flow).and_then(|it| it.frames.front());
        let Intervals {
            sifs, stretched, ..
        } = self.intervals;
        !stretched
            || plan.flow == FlowId::Management
            || first.is_none_or(|it| it.queued_at <= txop.won_at)
            || plan.frame_count() >= usize::from(WINDOW / 2)
            || plan.span >= sifs + (sifs * 2).min(MAX_BURST / 2)
            // Without Block Ack no frame has company, so a backlog has to do.
            || !self.config.uses_block_ack() && self.queues.get(plan.flow).is_some_and(|it| it.len() > 2)
    }

    fn has_beacon_for(&self, function: Function) -> bool {
        let is_its_own = function == self.contention.function(FlowId::Management.category());
        self.beaconing.is_waiting()
            && (self.intervals.stretched || is_its_own && self.retrying_flow(function).is_none())
    }

    /// The flow whose frame failed, which goes before any beacon. Only its success resets the
    /// contention window, and in a crowd beacons could otherwise take all of a station's turns.
    fn retrying_flow(&self, function: Function) -> Option<FlowId> {
        let flow = self.queues.get(self.retrying[function]?)?;
        flow.is_ready().then_some(flow.id())
    }

    /// The flow whose turn it is, rid of the frames that are too old.
    pub(super) fn next_flow(&mut self, function: Function) -> Option<FlowId> {
        loop {
            let is_ready = |flow: &&Flow| {
                flow.is_ready() && self.contention.function(flow.id().category()) == function
            };
            let in_turn = || self.queues.iter().find(is_ready).map(|flow| flow.id());
            let id = self.retrying_flow(function).or_else(in_turn)?;
            if !self.expire(id) {
                return Some(id);
            }
        }
    }

    pub(super) fn send_waiting_beacon(&mut self, at: Instant) {
        if let Some(mut beacon) = self.beaconing.take(at, self.address, &self.intervals) {
            beacon.header.sequence = self.take_sequence(FlowId::Management);
            beacon.header.state_power_mode(self.power_mode);
            if self.signs_beacons {
                self.keys.sign_beacon(&mut beacon);
            }
            self.counters.beacons += 1;
            self.transmit(at, self.intervals.base_vector, beacon.to_psdu());
        }
    }

    fn send_rts(&mut self, plan: &Plan, vector: TxVector, at: Instant) {
        if let Some(first) = self.queues.entry(plan.flow).frames.front_mut() {
            first.attempts = first.attempts.saturating_add(1);
        }
        let reserved = self.intervals.ack_time(vector) + self.intervals.sifs + plan.span;
        let transmitter = self.address;
        self.send_control(
            at,
            vector,
            plan.receiver,
            reserved,
            ControlKind::Rts { transmitter },
        );
    }

    fn send_single(&mut self, id: FlowId, vector: TxVector, body_len: usize, at: Instant) {
        let mut reserved = self.intervals.ack_time(vector);
        if let Some(first) = self.queues.get(id).and_then(|flow| flow.frames.front())
            && let next_len @ 1.. = self.fragment_len(first, body_len)
        {
            // A fragment reserves the medium for the next one too (9.2.5.6).
            let psdu_len = first.overhead() + next_len;
            let next = self.intervals.sifs + self.intervals.phy.airtime(vector, psdu_len);
            reserved += next + self.intervals.ack_time(vector);
        }
        self.set_timestamp(id, at);
        let psdu = self.encode(id, 0, body_len, AckPolicy::Normal, reserved);
        self.transmit(at, vector, psdu);
    }

    /// The frames follow each other after the PHY's own SIFS: sending needs no reaction time.
    fn send_burst(
        &mut self,
        plan: &Plan,
        vectors: &[TxVector],
        request_vector: TxVector,
        mut at: Instant,
    ) {
        let (phy, ends) = (self.intervals.phy, at + plan.span);
        for (index, &vector) in vectors.iter().enumerate() {
            let flow = self.queues.entry(plan.flow);
            flow.block_ack.sent(index + 1);
            flow.frames[index].burst_vector = Some(vector);
            let end = at + phy.airtime(vector, flow.frames[index].psdu_len());
            let psdu = self.encode(plan.flow, index, usize::MAX, AckPolicy::Block, ends - end);
            self.transmit(at, vector, psdu);
            at = end + phy.sifs();
        }
        let FlowId::Data(_, priority) = plan.flow else {
            return;
        };
        let request = ControlKind::BlockAckRequest {
            transmitter: self.address,
            tid: priority.get(),
            start: self.first_sequence(plan.flow),
        };
        let reserved = self
            .intervals
            .response_time(request_vector, ControlFrame::BLOCK_ACK_LEN);
        self.send_control(at, request_vector, plan.receiver, reserved, request);
    }

    pub(super) fn send_control(
        &mut self,
        at: Instant,
        vector: TxVector,
        receiver: MacAddress,
        reserved: Duration,
        kind: ControlKind,
    ) {
        let duration_us = duration_field(reserved);
        let frame = ControlFrame {
            duration_us,
            receiver,
            kind,
        };
        self.transmit(at, vector, frame.to_psdu());
    }

    /// Fills in the timestamp, if the flow's first frame is a Probe Response that starts `at`.
    pub(super) fn set_timestamp(&mut self, id: FlowId, at: Instant) {
        if id == FlowId::Management
            && let Some(first) = self.queues.entry(id).frames.front_mut()
            && first.frame.header.kind() == FrameKind::Management(ManagementSubtype::ProbeResponse)
            && let Some(field) = first.frame.body.first_chunk_mut()
        {
            *field = self
                .beaconing
                .timestamp_us(at, &self.intervals)
                .to_le_bytes();
        }
    }

    /// The PSDU for an attempt at frame `index` of a flow, with at most `body_len` bytes of body.
    pub(super) fn encode(
        &mut self,
        id: FlowId,
        index: usize,
        body_len: usize,
        policy: AckPolicy,
        reserved: Duration,
    ) -> Vec<u8> {
        let is_new = !self.queues.entry(id).frames[index].numbered;
        if is_new {
            self.protect(id, index, body_len);
        }
        let sequence = is_new.then(|| self.take_sequence(id));
        let queued = &mut self.queues.entry(id).frames[index];
        if let Some(sequence) = sequence {
            (queued.frame.header.sequence, queued.frame.header.fragment) = (sequence, 0);
        }
        queued.numbered = true;
        queued.attempts = queued.attempts.saturating_add(1);
        let is_retry = !is_new && (queued.retries.losses > 0 || queued.offset == 0);
        self.counters.retransmissions += u64::from(is_retry);

        let left = &queued.frame.body[queued.offset..];
        let mut header = queued.frame.header;
        header.duration_us = duration_field(reserved);
        header.state_power_mode(self.power_mode);
        header.qos = header.qos.map(|qos| qos.with_ack_policy(policy));
        header.control = (header.control)
            .with(FrameControl::RETRY, is_retry)
            .with(FrameControl::MORE_FRAGMENTS, body_len < left.len());
        if queued.protection == Protection::Clear {
            return header.to_psdu(&left[..body_len.min(left.len())]);
        }
        let is_encrypted = queued.protection == Protection::Ccmp;
        header.control = header.control.with(FrameControl::PROTECTED, is_encrypted);
        let protected = queued.protected.get(usize::from(header.fragment));
        header.to_psdu(protected.map_or(&[], Vec::as_slice))
    }

    pub(super) fn take_sequence(&mut self, id: FlowId) -> SequenceNumber {
        let counter = self.sequence_counter(id);
        std::mem::replace(counter, *counter + 1)
    }

    /// Individually addressed data counts by receiver and TID; all else shares a count (7.1.3.4.1).
    fn sequence_counter(&mut self, id: FlowId) -> &mut SequenceNumber {
        match id {
            FlowId::Data(receiver, priority) if !receiver.is_group() => {
                let neighbour = self.neighbours.entry(receiver, &mut self.counters);
                neighbour.next_sequence_mut(priority)
            }
            _ => &mut self.next_sequence,
        }
    }
}
