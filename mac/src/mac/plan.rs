//! Deciding what a flow sends next, and at which rates.

use std::time::Duration;

use softmesh_phy::Rate;

use super::Mac;
use crate::block_ack::WINDOW;
use crate::intervals::MAX_BURST;
use crate::queue::{FlowId, Queued};
use crate::rate::Load;
use crate::wire::{AckPolicy, ControlFrame, Header};
use crate::{MacAddress, RateSelection};

/// The four bits of the fragment number allow no more.
const MAX_FRAGMENTS: usize = 16;

/// After this many failures in a row, an RTS or a BlockAckReq falls back to the slowest rate.
const CONTROL_PATIENCE: u8 = 4;

/// One frame exchange.
#[derive(Debug)]
pub(super) struct Plan {
    pub(super) flow: FlowId,
    pub(super) receiver: MacAddress,
    pub(super) frames: Frames,
    /// From the start of the first frame to the end of the answer, without RTS and CTS.
    pub(super) span: Duration,
    /// The rate of the RTS, if one is to go first.
    pub(super) rts: Option<Rate>,
}

impl Plan {
    /// How many frames from the front of its flow it is about.
    pub(super) fn frame_count(&self) -> usize {
        match &self.frames {
            Frames::Burst { rates, .. } => rates.len(),
            Frames::Unanswered(_) | Frames::Single { .. } => 1,
        }
    }
}

#[derive(Debug)]
pub(super) enum Frames {
    /// The flow's first frame, which nobody answers.
    Unanswered(Rate),
    /// The flow's first frame or the next fragment of it, then an ACK.
    Single { rate: Rate, body_len: usize },
    /// Any number of frames from the front of the flow, a BlockAckReq, then a BlockAck.
    Burst { rates: Vec<Rate>, request: Rate },
}

impl Mac {
    /// The next exchange of a ready flow. A burst is cut to fit in `time`.
    pub(super) fn plan(&mut self, id: FlowId, time: Duration) -> Option<Plan> {
        let flow = self.queues.get(id)?;
        let in_fragments = flow
            .frames
            .front()
            .is_some_and(|first| first.numbered && self.is_fragmented(first));
        if let (FlowId::Data(receiver, _), Some(_)) = (id, flow.block_ack.window())
            && !in_fragments
            && let Some(plan) = self.plan_burst(id, receiver, time)
        {
            return Some(plan);
        }
        let first = self.queues.get(id)?.frames.front()?;
        let (header, retries, overhead) = (first.frame.header, first.retries, first.overhead());
        let (body_len, whole_len) = (self.fragment_len(first, 0), first.psdu_len());
        if !self.asks_for_ack(&header) {
            let rate = self.single_rate(id, &header, whole_len, 0);
            return Some(Plan {
                flow: id,
                receiver: header.receiver,
                frames: Frames::Unanswered(rate),
                span: self.intervals.phy.tx_time(rate, whole_len),
                rts: None,
            });
        }
        let len = overhead + body_len;
        let rate = self.single_rate(id, &header, len, retries.losses);
        Some(Plan {
            flow: id,
            receiver: header.receiver,
            frames: Frames::Single { rate, body_len },
            span: self.intervals.phy.tx_time(rate, len) + self.intervals.ack_time(rate),
            rts: self.rts_rate(rate, len, retries.short),
        })
    }

    /// The body length of the fragment that starts `skipped` bytes into what is left of a frame.
    /// All but the last are equally long, and even (9.4).
    pub(super) fn fragment_len(&self, queued: &Queued, skipped: usize) -> usize {
        let frame = &queued.frame;
        let left = frame.body.len() - queued.offset - skipped;
        let threshold = self.config.fragmentation_threshold;
        if !self.is_fragmented(queued) {
            return left;
        }
        let room = (threshold - queued.overhead()) & !1;
        let least = frame.body.len().div_ceil(MAX_FRAGMENTS).next_multiple_of(2);
        left.min(room.max(least))
    }

    /// A burst takes frames whole. However a frame is first sent, it stays so.
    fn is_fragmented(&self, queued: &Queued) -> bool {
        queued.psdu_len() > self.config.fragmentation_threshold && queued.burst_rate.is_none()
    }

    /// What rate control needs to know of a frame.
    pub(super) fn load(&self, psdu_len: usize, in_burst: bool) -> Load {
        let intervals = &self.intervals;
        let overhead = if in_burst {
            // A full window shares the two turnarounds of its BlockAck.
            intervals.phy.sifs() + intervals.sifs * 2 / WINDOW.into()
        } else {
            // An AIFS and half the least contention window come to some ten slots.
            intervals.sifs + intervals.slot * 10 + intervals.ack_time(Rate::Mbps24)
        };
        Load {
            phy: intervals.phy,
            psdu_len,
            overhead,
        }
    }

    /// How long `plan` holds the medium, from its RTS on.
    pub(super) fn whole_span(&self, plan: &Plan) -> Duration {
        plan.span + plan.rts.map_or(Duration::ZERO, |rate| self.rts_time(rate))
    }

    /// The time that an RTS at `rate` and its CTS add to an exchange.
    pub(super) fn rts_time(&self, rate: Rate) -> Duration {
        let intervals = &self.intervals;
        intervals.phy.tx_time(rate, ControlFrame::RTS_LEN)
            + intervals.ack_time(rate)
            + intervals.sifs
    }

    /// From the start of a BlockAckReq at `rate` to the end of its answer.
    pub(super) fn request_time(&self, rate: Rate) -> Duration {
        let intervals = &self.intervals;
        intervals
            .phy
            .tx_time(rate, ControlFrame::BLOCK_ACK_REQUEST_LEN)
            + intervals.answer_time(rate, ControlFrame::BLOCK_ACK_LEN)
    }

    /// A burst, unless it would be one frame that an ACK confirms more cheaply.
    fn plan_burst(&mut self, id: FlowId, receiver: MacAddress, time: Duration) -> Option<Plan> {
        let flow = self.queues.get(id)?;
        let first = flow.frames.front();
        let first_len = first.map_or(ControlFrame::BLOCK_ACK_LEN, |it| it.psdu_len());
        let load = self.load(first_len, true);
        let control = &mut self.neighbors.entry(receiver, &mut self.counters).rate;
        let (best, adapts) = match self.config.rate {
            RateSelection::Fixed(rate) => (rate, false),
            RateSelection::Auto => (control.best(&load), true),
        };
        let control = &self.neighbors.get(receiver)?.rate;
        let request = self.control_frame_rate(best, flow.block_ack.unanswered);
        let rts = self.rts_rate(best, first_len, first.map_or(0, |it| it.retries.short));
        let fixed_cost =
            self.request_time(request) + rts.map_or(Duration::ZERO, |rate| self.rts_time(rate));
        let budget = time.saturating_sub(fixed_cost).min(MAX_BURST);

        let phy = self.intervals.phy;
        let cost = |queued: &Queued, rate| phy.tx_time(rate, queued.psdu_len()) + phy.sifs();
        let (mut rates, mut airtime) = (Vec::new(), Duration::ZERO);
        for queued in flow.frames.iter().take(self.sendable(id)) {
            let rate = if adapts {
                control.for_retry(best, queued.retries.losses)
            } else {
                best
            };
            if !rates.is_empty() && airtime + cost(queued, rate) > budget {
                break;
            }
            airtime += cost(queued, rate);
            rates.push(rate);
        }
        if rates.len() == 1 && !flow.block_ack.has_gap() {
            return None;
        }
        // A probe goes last, where its loss holds back no other frame.
        let frames = rates.len();
        if let Some(last) = rates.last_mut().filter(|_| adapts) {
            let queued = &flow.frames[frames - 1];
            let control = &mut self.neighbors.entry(receiver, &mut self.counters).rate;
            if !queued.numbered
                && let Some(probe) = control.probe(best, frames as u16, &load)
            {
                let with_probe = airtime - cost(queued, *last) + cost(queued, probe);
                if with_probe <= budget {
                    (*last, airtime) = (probe, with_probe);
                }
            }
        }
        Some(Plan {
            flow: id,
            receiver,
            span: airtime + self.request_time(request),
            rts: rts.filter(|_| frames > 0),
            frames: Frames::Burst { rates, request },
        })
    }

    /// How many frames from the front of a flow its Block Ack window lets out.
    fn sendable(&self, id: FlowId) -> usize {
        let Some(flow) = self
            .queues
            .get(id)
            .filter(|flow| flow.block_ack.unconfirmed == 0)
        else {
            return 0;
        };
        let window = flow.block_ack.window().unwrap_or(1);
        let numbered = flow
            .frames
            .iter()
            .take_while(|queued| queued.numbered)
            .count();
        let used = match (flow.frames.front(), id) {
            (Some(first), FlowId::Data(receiver, priority)) if first.numbered => {
                let next = self
                    .neighbors
                    .get(receiver)
                    .map(|it| it.next_sequence(priority));
                next.map_or(window, |next| next.since(first.frame.header.sequence))
            }
            _ => 0,
        };
        numbered + usize::from(window.saturating_sub(used))
    }

    fn asks_for_ack(&self, header: &Header) -> bool {
        let declines = header
            .qos
            .is_some_and(|qos| qos.ack_policy() == AckPolicy::NoAck);
        self.config.acknowledges() && header.is_acknowledgeable() && !declines
    }

    fn single_rate(&mut self, id: FlowId, header: &Header, psdu_len: usize, losses: u8) -> Rate {
        if id == FlowId::Management || header.receiver.is_group() {
            return self.intervals.base_rate;
        }
        if let RateSelection::Fixed(rate) = self.config.rate {
            return rate;
        }
        let (load, is_blind) = (self.load(psdu_len, false), !self.asks_for_ack(header));
        let control = &mut self
            .neighbors
            .entry(header.receiver, &mut self.counters)
            .rate;
        if is_blind {
            return control.blind(&load);
        }
        let best = control.best(&load);
        match losses {
            0 => control.probe(best, 1, &load).unwrap_or(best),
            _ => control.for_retry(best, losses),
        }
    }

    fn rts_rate(&self, rate: Rate, psdu_len: usize, failures: u8) -> Option<Rate> {
        (psdu_len > self.config.rts_threshold).then(|| self.control_frame_rate(rate, failures))
    }

    fn control_frame_rate(&self, data_rate: Rate, failures: u8) -> Rate {
        if failures < CONTROL_PATIENCE {
            self.intervals.control_rate(data_rate)
        } else {
            self.intervals.base_rate
        }
    }
}
