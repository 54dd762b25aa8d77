//! What follows from a response, or from its absence (9.2.5.3, 9.9.1.6, 9.10.3).

use super::plan::{Frames, Plan};
use super::transmit::Exchange;
use super::{Mac, Reception};
use crate::access::Function;
use crate::flow::{FlowId, Queued};
use crate::rate::Report;
use crate::wire::{ControlKind, SequenceNumber};
use crate::{Instant, MacOutput, TxOutcome, TxStatus};

/// Losses within a burst are correlated, so it counts as this many attempts at most.
pub(super) const BURST_WEIGHT: f32 = 12.0;

/// What a failure means for the frames that it hit.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Failure {
    Retry,
    NextRound,
    GivenUp,
}

impl Exchange {
    fn expects(&self, response: ControlKind) -> bool {
        let plan = &self.plan;
        match (response, &plan.frames, plan.flow) {
            _ if plan.rts.is_some() => response == ControlKind::Cts,
            (ControlKind::Ack, Frames::Single { .. }, _) => true,
            (
                ControlKind::BlockAck {
                    transmitter, tid, ..
                },
                Frames::Burst { .. },
                FlowId::Data(receiver, priority),
            ) => transmitter == receiver && tid == priority.get(),
            _ => false,
        }
    }
}

impl Mac {
    /// Whether a frame that began at `start` is in time to be the response in `exchange`.
    pub(super) fn is_in_time(&self, exchange: &Exchange, start: Instant) -> bool {
        let latest = exchange.sent_until + self.intervals.sifs + self.intervals.slot;
        (exchange.sent_until..=latest).contains(&start)
    }

    /// Takes a CTS, an ACK or a BlockAck for this station.
    pub(super) fn receive_control_response(
        &mut self,
        response: ControlKind,
        reception: &Reception,
    ) {
        let is_awaited = self.exchange.as_ref().is_some_and(|exchange| {
            self.is_in_time(exchange, reception.start) && exchange.expects(response)
        });
        let Some(exchange) = self.exchange.take_if(|_| is_awaited) else {
            tracing::debug!(?response, "control response came when none was awaited");
            self.counters.late_answers += 1;
            return;
        };
        let Exchange { txop, mut plan, .. } = exchange;
        let next = self.after_sifs(reception);
        match (response, &plan.frames) {
            _ if exchange.is_cancelled => self.end_txop(txop),
            (ControlKind::Cts, _) => {
                // The RTS was counted as the attempt.
                if let Some(first) = self.queues.entry(plan.flow).frames.front_mut() {
                    first.attempts = first.attempts.saturating_sub(1);
                    first.retries.short = 0;
                }
                self.hear_response(&plan, reception);
                (plan.rts, plan.is_protected) = (None, true);
                self.start_exchange(txop, plan, next);
            }
            (ControlKind::BlockAck { start, bitmap, .. }, Frames::Burst { vectors, .. }) => {
                let sent = self.queues.entry(plan.flow).block_ack.unconfirmed();
                let delivered = self.settle_burst(&plan, start, bitmap);
                if sent > 0 {
                    self.note_losses(&plan, 1.0 - delivered as f32 / sent as f32);
                }
                self.hear_response(&plan, reception);
                if delivered == 0 && !vectors.is_empty() {
                    self.contention.widen(txop.function);
                    self.end_txop(txop);
                } else {
                    self.contention.narrow(txop.function);
                    self.continue_txop(txop, next);
                }
            }
            _ => {
                self.report_single(&plan, true);
                self.hear_response(&plan, reception);
                self.contention.narrow(txop.function);
                let fits = |mac: &Self, plan: &Plan| {
                    mac.opening(plan.flow, next)
                        .is_none_or(|it| it.admits(plan.span))
                };
                match self.settle_single(plan).filter(|plan| fits(self, plan)) {
                    Some(next_fragment) => self.start_exchange(txop, next_fragment, next),
                    None => self.continue_txop(txop, next),
                }
            }
        }
        self.update_backlog();
    }

    pub(super) fn response_timed_out(&mut self, exchange: Exchange) {
        let Exchange { txop, plan, .. } = exchange;
        tracing::debug!(receiver = %plan.receiver, awaited = plan.awaited(), "response timed out");
        let failure = match plan.frames {
            _ if exchange.is_cancelled => Failure::Retry,
            _ if plan.rts.is_some() => {
                self.counters.cts_timeouts += 1;
                self.count_failure(plan.flow, |first| first.retries.short += 1)
            }
            Frames::Burst { .. } => {
                self.counters.block_ack_timeouts += 1;
                self.request_missed(plan.flow)
            }
            _ => {
                self.counters.ack_timeouts += 1;
                let is_long = self.report_single(&plan, false) > self.config.rts_threshold;
                let is_long = is_long || plan.is_protected;
                self.count_failure(plan.flow, |first| first.retries.count_loss(is_long))
            }
        };
        match failure {
            Failure::Retry => {
                self.widen_for_retry(txop.function, &plan);
                self.retrying[txop.function] = Some(plan.flow);
            }
            // The frames for other receivers get their turn between two rounds.
            Failure::NextRound => {
                self.queues.end_turn(plan.flow);
                self.contention.narrow(txop.function);
            }
            Failure::GivenUp => {
                let neighbour = self.neighbours.entry(plan.receiver, &mut self.counters);
                neighbour.count_failure(plan.flow != FlowId::Management);
                self.contention.narrow(txop.function);
            }
        }
        self.end_txop(txop);
        self.update_backlog();
    }

    /// A category that yields to a more urgent one acts as if it had collided (9.9.1.5).
    pub(super) fn lose_internal_collision(&mut self, function: Function) {
        tracing::trace!(function, "internal collision");
        self.counters.internal_collisions += 1;
        let flow = self.next_flow(function);
        let unsent = flow.filter(|id| self.queues.entry(*id).block_ack.unconfirmed() == 0);
        let failure = unsent.map(|id| self.count_failure(id, |first| first.retries.short += 1));
        if failure.is_some_and(|it| it != Failure::Retry) {
            self.contention.narrow(function);
        } else {
            self.contention.widen(function);
        }
        self.contention.back_off(self.now, function);
    }

    /// Has the outcome of the exchange in progress ignored, if `concerns` picks its flow.
    pub(super) fn cancel_exchange(&mut self, concerns: impl Fn(FlowId) -> bool) {
        if let Some(exchange) = &mut self.exchange {
            exchange.is_cancelled |= concerns(exchange.plan.flow);
        }
    }

    pub(super) fn finish_first(&mut self, id: FlowId, outcome: TxOutcome) {
        if let Some(first) = self.queues.entry(id).frames.pop_front() {
            self.finish(id, first, outcome);
            self.queues.end_turn(id);
        }
    }

    pub(super) fn finish(&mut self, id: FlowId, queued: Queued, outcome: TxOutcome) {
        match outcome {
            TxOutcome::Acknowledged => self.counters.acknowledged += 1,
            TxOutcome::RetryLimit => self.counters.retry_limit_drops += 1,
            TxOutcome::Expired => self.counters.lifetime_drops += 1,
            TxOutcome::Dropped => self.counters.queue_drops += 1,
            TxOutcome::Sent => {}
        }
        let (frame, attempts) = (queued.frame, queued.attempts);
        let receiver = frame.header.receiver;
        if matches!(outcome, TxOutcome::Acknowledged | TxOutcome::Sent) {
            tracing::trace!(%receiver, ?outcome, attempts, "frame done");
        } else {
            tracing::debug!(%receiver, ?outcome, attempts, "frame given up");
        }
        let block_ack = &mut self.queues.entry(id).block_ack;
        if outcome != TxOutcome::Acknowledged && queued.numbered {
            block_ack.skip_frame();
        }
        if frame.header.is_block_ack_action(&frame.body) {
            self.block_ack_action_left(&frame);
        } else if !frame.header.receiver.is_group() {
            let status = TxStatus {
                frame,
                outcome,
                attempts,
            };
            self.outputs.push_back(MacOutput::Status(status));
        }
    }

    /// Call this after the report to rate control, which must be judged by the earlier SNR.
    fn hear_response(&mut self, plan: &Plan, reception: &Reception) {
        let neighbour = self.neighbours.entry(plan.receiver, &mut self.counters);
        neighbour.responded();
        neighbour.hear(self.now, &reception.vector);
        let idle_at = self.now + self.agreement_timeout().duration();
        self.queues.entry(plan.flow).block_ack.keep_alive(idle_at);
    }

    /// Counts a failure against a flow's first frame.
    fn count_failure(&mut self, id: FlowId, count: impl FnOnce(&mut Queued)) -> Failure {
        let Some(first) = self.queues.entry(id).frames.front_mut() else {
            return Failure::Retry;
        };
        count(first);
        if !first.retries.are_used_up(&self.config) {
            Failure::Retry
        } else if self.grant_round_to_first(id) {
            Failure::NextRound
        } else {
            self.finish_first(id, TxOutcome::RetryLimit);
            Failure::GivenUp
        }
    }

    /// Tells rate control how a single frame fared, and gives its length on the air.
    fn report_single(&mut self, plan: &Plan, delivered: bool) -> usize {
        let first = self
            .queues
            .get(plan.flow)
            .and_then(|flow| flow.frames.front());
        let (Some(first), &Frames::Single { vector, body_len }) = (first, &plan.frames) else {
            return 0;
        };
        let psdu_len = first.overhead() + body_len;
        if plan.flow != FlowId::Management {
            let neighbour = self.neighbours.entry(plan.receiver, &mut self.counters);
            neighbour.rate_control_mut().report(&Report {
                at: self.now,
                vector,
                psdu_len,
                delivered: f32::from(u8::from(delivered)),
                weight: 1.0,
                is_retry: first.retries.losses > 0,
                is_contended: self.now < self.contended_until,
            });
        }
        self.note_losses(plan, f32::from(u8::from(!delivered)));
        psdu_len
    }

    /// Books an acknowledged frame or fragment, and gives the plan for the next fragment.
    fn settle_single(&mut self, plan: Plan) -> Option<Plan> {
        let Frames::Single { vector, body_len } = plan.frames else {
            return None;
        };
        let first = self.queues.get(plan.flow)?.frames.front()?;
        let next_len = self.fragment_len(first, body_len);
        if next_len == 0 {
            self.finish_first(plan.flow, TxOutcome::Acknowledged);
            return None;
        }
        let first = self.queues.entry(plan.flow).frames.front_mut()?;
        first.offset += body_len;
        first.frame.header.fragment += 1;
        first.retries = Default::default();
        let frames = Frames::Single {
            vector,
            body_len: next_len,
        };
        Some(Plan { frames, ..plan })
    }

    /// Books a BlockAck, and gives the number of frames that it confirms.
    fn settle_burst(&mut self, plan: &Plan, start: SequenceNumber, bitmap: u64) -> usize {
        let flow = self.queues.entry(plan.flow);
        // A burst whose request was lost too has most likely collided, and says little of its rate.
        let most_weight = if flow.block_ack.missed_responses() == 0 {
            BURST_WEIGHT
        } else {
            1.0
        };
        let sent: Vec<Queued> = flow.frames.drain(..flow.block_ack.unconfirmed()).collect();
        flow.block_ack.block_ack_received();
        let arrived = |queued: &Queued| {
            let bit = queued.frame.header.sequence.since(start);
            bitmap
                .checked_shr(bit.into())
                .is_some_and(|bits| bits & 1 == 1)
        };

        let mut vectors: Vec<_> = sent.iter().filter_map(|it| it.burst_vector).collect();
        vectors.sort_by_key(|vector| vector.mcs.index());
        vectors.dedup();
        let neighbour = self.neighbours.entry(plan.receiver, &mut self.counters);
        let control = neighbour.rate_control_mut();
        for vector in vectors {
            let at_rate = || {
                sent.iter()
                    .filter(|queued| queued.burst_vector == Some(vector))
            };
            if let Some(last) = at_rate().next_back() {
                let attempts = at_rate().count() as f32;
                control.report(&Report {
                    at: self.now,
                    vector,
                    psdu_len: last.psdu_len(),
                    delivered: at_rate().filter(|queued| arrived(queued)).count() as f32 / attempts,
                    weight: attempts.min(most_weight),
                    is_retry: last.retries.losses > 0,
                    is_contended: self.now < self.contended_until,
                });
            }
        }

        let (mut delivered, mut kept) = (0, 0);
        for mut queued in sent {
            if arrived(&queued) {
                delivered += 1;
                self.finish(plan.flow, queued, TxOutcome::Acknowledged);
                continue;
            }
            let is_long = plan.is_protected || queued.psdu_len() > self.config.rts_threshold;
            queued.retries.count_loss(is_long);
            if queued.retries.are_used_up(&self.config) && !self.grant_round(plan.flow, &mut queued)
            {
                self.finish(plan.flow, queued, TxOutcome::RetryLimit);
            } else {
                self.queues.entry(plan.flow).frames.insert(kept, queued);
                kept += 1;
            }
        }
        self.queues.end_turn(plan.flow);
        delivered
    }

    /// Counts an unanswered BlockAckReq.
    fn request_missed(&mut self, id: FlowId) -> Failure {
        let block_ack = &mut self.queues.entry(id).block_ack;
        block_ack.count_missed_response();
        let unconfirmed = block_ack.unconfirmed();
        if block_ack.missed_responses() < self.config.short_retry_limit {
            return Failure::Retry;
        }
        if unconfirmed > 0 && self.grant_round_to_first(id) {
            self.queues.entry(id).block_ack.begin_round();
            return Failure::NextRound;
        }
        for _ in 0..unconfirmed {
            self.finish_first(id, TxOutcome::RetryLimit);
        }
        self.queues.entry(id).block_ack.give_up_request();
        Failure::GivenUp
    }
}
