//! Deciding what a flow sends next, and at which rates.

use std::time::Duration;

use softmesh_phy::{Rate, TxVector};

use super::Mac;
use crate::MacAddress;
use crate::block_ack::WINDOW;
use crate::flow::{FlowId, Queued};
use crate::intervals::MAX_BURST;
use crate::rate::Load;
use crate::wire::{AckPolicy, ControlFrame, Header};

/// The four bits of the fragment number allow no more.
const MAX_FRAGMENTS: usize = 16;

/// After this many failures in a row, an RTS or a BlockAckReq falls back to the slowest rate.
const CONTROL_FALLBACK_FAILURES: u8 = 4;

/// One frame exchange.
#[derive(Debug)]
pub(super) struct Plan {
    pub(super) flow: FlowId,
    pub(super) receiver: MacAddress,
    pub(super) frames: Frames,
    /// From the start of the first frame to the end of the response, without RTS and CTS.
    pub(super) span: Duration,
    /// How to send the RTS, if one is to go first.
    pub(super) rts: Option<TxVector>,
    /// Whether a CTS has come for it.
    pub(super) is_protected: bool,
}

impl Plan {
    /// The name of the control response that its latest frame asks for.
    pub(super) fn awaited(&self) -> &'static str {
        match self.frames {
            _ if self.rts.is_some() => "CTS",
            Frames::Burst { .. } => "BlockAck",
            Frames::NoAck(_) | Frames::Single { .. } => "ACK",
        }
    }

    /// How many frames from the front of its flow it is about.
    pub(super) fn frame_count(&self) -> usize {
        match &self.frames {
            Frames::Burst { vectors, .. } => vectors.len(),
            Frames::NoAck(_) | Frames::Single { .. } => 1,
        }
    }
}

#[derive(Debug)]
pub(super) enum Frames {
    /// The flow's first frame, which asks for no acknowledgement.
    NoAck(TxVector),
    /// The flow's first frame or the next fragment of it, then an ACK.
    Single { vector: TxVector, body_len: usize },
    /// Any number of frames from the front of the flow, a BlockAckReq, then a BlockAck.
    Burst {
        vectors: Vec<TxVector>,
        request: TxVector,
    },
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
            let vector = self.single_vector(id, &header, whole_len, 0);
            return Some(Plan {
                flow: id,
                receiver: header.receiver,
                frames: Frames::NoAck(vector),
                span: self.intervals.phy.airtime(vector, whole_len),
                rts: None,
                is_protected: false,
            });
        }
        let len = overhead + body_len;
        let vector = self.single_vector(id, &header, len, retries.losses);
        let airtime = self.intervals.phy.airtime(vector, len);
        Some(Plan {
            flow: id,
            receiver: header.receiver,
            frames: Frames::Single { vector, body_len },
            span: airtime + self.intervals.ack_time(vector),
            rts: self.rts_vector(id, vector, len, airtime, retries.short),
            is_protected: false,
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

    /// Frames in a burst are not fragmented, and a frame that was once in a burst stays whole.
    fn is_fragmented(&self, queued: &Queued) -> bool {
        queued.psdu_len() > self.config.fragmentation_threshold && queued.burst_vector.is_none()
    }

    /// What rate control needs to know of a frame.
    pub(super) fn load(&self, psdu_len: usize, in_burst: bool, is_acknowledged: bool) -> Load {
        let intervals = &self.intervals;
        let overhead = if in_burst {
            // A full window shares the two turnarounds of its BlockAck.
            intervals.phy.sifs() + intervals.sifs * 2 / WINDOW.into()
        } else {
            // An AIFS and half the least contention window come to some ten slots.
            intervals.sifs + intervals.slot * 10 + intervals.ack_time(intervals.ofdm(Rate::Mbps24))
        };
        Load {
            phy: intervals.phy,
            psdu_len,
            overhead,
            is_acknowledged,
        }
    }

    /// How long `plan` holds the medium, from its RTS on.
    pub(super) fn whole_span(&self, plan: &Plan) -> Duration {
        plan.span
            + plan
                .rts
                .map_or(Duration::ZERO, |vector| self.rts_time(vector))
    }

    /// The time that an RTS sent with `vector` and its CTS add to an exchange.
    pub(super) fn rts_time(&self, vector: TxVector) -> Duration {
        let intervals = &self.intervals;
        intervals.phy.airtime(vector, ControlFrame::RTS_LEN)
            + intervals.ack_time(vector)
            + intervals.sifs
    }

    /// From the start of a BlockAckReq sent with `vector` to the end of its response.
    pub(super) fn request_time(&self, vector: TxVector) -> Duration {
        let intervals = &self.intervals;
        intervals
            .phy
            .airtime(vector, ControlFrame::BLOCK_ACK_REQUEST_LEN)
            + intervals.response_time(vector, ControlFrame::BLOCK_ACK_LEN)
    }

    /// A burst, unless it would be one frame that an ACK confirms more cheaply.
    fn plan_burst(&mut self, id: FlowId, receiver: MacAddress, time: Duration) -> Option<Plan> {
        let flow = self.queues.get(id)?;
        let first = flow.frames.front();
        let first_len = first.map_or(ControlFrame::BLOCK_ACK_LEN, |it| it.psdu_len());
        let load = self.load(first_len, true, true);
        let (intervals, fixed) = (self.intervals, self.config.fixed_vector());
        let neighbour = self.neighbours.entry(receiver, &mut self.counters);
        let best = fixed.unwrap_or_else(|| intervals.fit(neighbour.rate_control().select(&load)));
        let request = self.control_vector(best, flow.block_ack.missed_responses());
        let failures = first.map_or(0, |it| it.retries.short);
        let rts = self.rts_vector(id, best, first_len, time.min(MAX_BURST), failures);
        let fixed_cost =
            self.request_time(request) + rts.map_or(Duration::ZERO, |vector| self.rts_time(vector));
        let budget = time.saturating_sub(fixed_cost).min(MAX_BURST);

        let phy = self.intervals.phy;
        let cost = |queued: &Queued, vector| phy.airtime(vector, queued.psdu_len()) + phy.sifs();
        let (mut vectors, mut airtime) = (Vec::new(), Duration::ZERO);
        for index in 0..self.sendable(id) {
            if !self.dequeue(id, index + 1) {
                break;
            }
            let queued = &self.queues.get(id)?.frames[index];
            let vector = match queued.retries.losses {
                losses @ 1.. if fixed.is_none() => {
                    let control = self.neighbours.get(receiver)?.rate_control();
                    intervals.fit(control.retry(best, losses))
                }
                _ => best,
            };
            if !vectors.is_empty() && airtime + cost(queued, vector) > budget {
                break;
            }
            airtime += cost(queued, vector);
            vectors.push(vector);
        }
        self.note_burst_size(id, vectors.len(), airtime);
        let rts = rts.and(self.rts_vector(id, best, first_len, airtime, failures));
        let flow = self.queues.get(id)?;
        if vectors.len() == 1 && !flow.block_ack.has_gap() {
            return None;
        }
        // A probe goes last, where its loss holds back no other frame.
        let frames = vectors.len();
        if let Some(last) = vectors.last_mut().filter(|_| fixed.is_none()) {
            let queued = &flow.frames[frames - 1];
            let control = self
                .neighbours
                .entry(receiver, &mut self.counters)
                .rate_control_mut();
            if !queued.numbered
                && let Some(probe) = control.probe(best, frames as u16, &load)
            {
                let probe = intervals.fit(probe);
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
            is_protected: false,
            frames: Frames::Burst { vectors, request },
        })
    }

    /// Notes how many frames like these would fill a burst. The count at most doubles, since a few
    /// short frames say little of the next ones.
    fn note_burst_size(&mut self, id: FlowId, frames: usize, airtime: Duration) {
        if frames > 1 {
            let limit = self
                .contention
                .txop_limit(self.contention.function(id.category()));
            let longest = limit.max(self.intervals.least_txop(true)).min(MAX_BURST);
            let fitting = (longest.div_duration_f32(airtime) * frames as f32).ceil() as usize;
            let most = self.queues.ample(id);
            self.queues.entry(id).burst_frames = Some(fitting.min(most));
        }
    }

    /// How many frames from the front of a flow its Block Ack window lets out.
    fn sendable(&self, id: FlowId) -> usize {
        let Some(flow) = self
            .queues
            .get(id)
            .filter(|flow| flow.block_ack.unconfirmed() == 0)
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
                    .neighbours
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

    fn single_vector(
        &mut self,
        id: FlowId,
        header: &Header,
        psdu_len: usize,
        losses: u8,
    ) -> TxVector {
        if id == FlowId::Management || header.receiver.is_group() {
            return self.intervals.base_vector;
        }
        if let Some(vector) = self.config.fixed_vector() {
            return vector;
        }
        let load = self.load(psdu_len, false, self.asks_for_ack(header));
        let neighbour = self.neighbours.entry(header.receiver, &mut self.counters);
        let control = neighbour.rate_control_mut();
        let best = control.select(&load);
        self.intervals.fit(match losses {
            _ if !load.is_acknowledged => best,
            0 => control.probe(best, 1, &load).unwrap_or(best),
            _ => control.retry(best, losses),
        })
    }

    /// How to send the RTS for `airtime` of frames, if they need one. The first has `psdu_len` bytes.
    fn rts_vector(
        &self,
        id: FlowId,
        vector: TxVector,
        psdu_len: usize,
        airtime: Duration,
        failures: u8,
    ) -> Option<TxVector> {
        let rts = self.control_vector(vector, failures);
        let pays = || {
            let cost = self.rts_time(rts);
            // The last attempt of a round goes without, in case the receiver answers no RTS.
            failures + 1 < self.config.short_retry_limit
                && airtime > cost
                && self.suffers_hidden_stations(id, cost.div_duration_f32(cost + airtime))
        };
        (psdu_len > self.config.rts_threshold || self.extensions.adaptive_rts && pays())
            .then_some(rts)
    }

    fn control_vector(&self, data: TxVector, failures: u8) -> TxVector {
        if failures < CONTROL_FALLBACK_FAILURES {
            self.intervals.response_vector(data)
        } else {
            self.intervals.base_vector
        }
    }
}
