//! Filling a run: which frames go first, at which rate, and which share an A-MSDU.

use std::cmp::Reverse;
use std::time::Duration;

use softmesh_phy::{MAX_PSDU_LEN, TxVector};

use crate::flow::{FlowId, Queued};
use crate::mac::Mac;
use crate::protection::Protection;
use crate::tdma::{Backlog, InFlight, Run};
use crate::wire::schedule::Lane;
use crate::wire::{AckPolicy, FrameControl, FrameKind, Header, ManagementSubtype, a_msdu};
use crate::{AccessCategory, Instant, MacAddress, PowerMode, TxOutcome};

/// An A-MSDU lasts this many slots at most, so that a retry at a slower rate still fits in a block.
const A_MSDU_SLOTS: u32 = 2;
/// On a link that loses more of its frames than this, a long A-MSDU would lose more than it saves.
const CLEAN_ERROR_RATE: f32 = 0.03;
const LOSSY_A_MSDU_LEN: usize = 1200;

fn is_stream(id: FlowId) -> bool {
    matches!(id, FlowId::Data(_, priority) if priority.is_stream())
}

impl Mac {
    /// The lane of an individually addressed frame, unless it is of a kind that goes only once.
    pub(in crate::mac) fn lane_of(&self, header: &Header, is_protected: bool) -> Option<Lane> {
        let declines = (header.qos).is_some_and(|it| it.ack_policy() == AckPolicy::NoAck);
        // Its timestamp must not wait in a reordering buffer, and a scanning station sends no report.
        let is_probe = header.kind() == FrameKind::Management(ManagementSubtype::ProbeResponse);
        (header.is_acknowledgeable() && !declines && !is_probe).then(|| {
            if self.is_secured && !is_protected {
                Lane::CLEAR
            } else if header.carries_data() {
                Lane(header.priority().get())
            } else {
                Lane::MANAGEMENT
            }
        })
    }

    /// Sends what fits in the next block's worth of `run`.
    pub(super) fn fill(&mut self, run: &Run) {
        let first = run.start.max(self.after_own_frame());
        let (mut at, horizon) = (first, run.start + self.tdma.grid.block());
        while at < horizon.min(run.end) && self.send_next(at, run.end) {
            at = self.after_own_frame();
        }
        // What is left of the run is of no use to the frames that wait, so it counts as used.
        let has_frames = self.has_frames();
        let is_full = at < horizon && (has_frames || self.tdma.around.has_foreigner());
        if is_full {
            self.tdma.full_until = run.end;
        }
        let used_until = if is_full && has_frames && at > first {
            run.end
        } else {
            at
        };
        (self.tdma.demand).note_use(used_until - first.max(run.blocks_from));
    }

    pub(super) fn has_overdue_management(&self) -> bool {
        let since = self.now - self.tdma.grid.cycle();
        let first = self
            .queues
            .get(FlowId::Management)
            .and_then(|it| it.frames.front());
        self.beaconing.has_waited_since(since) || first.is_some_and(|it| it.queued_at <= since)
    }

    pub(super) fn send_management(&mut self, at: Instant, end: Instant) -> bool {
        self.send_beacon_within(at, end) || self.send_from(FlowId::Management, at, end)
    }

    /// What waits beyond the half of a turn that its report leaves. It also opens the lanes of those
    /// frames, for that report to announce.
    pub(super) fn backlog(&mut self) -> Backlog {
        let (phy, slot) = (self.intervals.phy, self.tdma.grid.slot);
        let (mut all, mut urgent) = (Duration::ZERO, Duration::ZERO);
        let mut add = |id: FlowId, airtime: Duration| {
            all += airtime;
            if id.category() == AccessCategory::Voice {
                urgent += airtime;
            }
        };
        let mut lanes = Vec::new();
        for flow in self.queues.iter().filter(|it| it.is_ready()) {
            let id = flow.id();
            if id == FlowId::Management {
                for it in &flow.frames {
                    add(id, phy.airtime(self.intervals.base_vector, it.psdu_len()));
                    lanes.push((id, it.frame.header, it.protection != Protection::Clear));
                }
            } else if let Some(first) = flow.mpdus().next() {
                let vector = self.vector_for(id, first.header.receiver, first.psdu_len());
                add(
                    id,
                    phy.airtime(vector, first.psdu_len()) * flow.unpaused() as u32,
                );
                lanes.push((id, first.header, true));
            }
        }
        for lane in self.tdma.lanes.outbound.values().filter(|it| it.lost > 0) {
            for lost in lane.in_flight.iter().filter(|it| it.is_lost) {
                add(lane.flow, phy.airtime(lost.vector, lost.mpdu.psdu_len()));
            }
        }
        // A beacon that has found room in no turn for a whole interval is too long for one.
        if self.beaconing.is_overdue() {
            all += slot;
        }
        for (id, header, is_protected) in lanes {
            if let Some(lane) = self.lane_of(&header, is_protected) {
                self.has_room_in((header.receiver, lane), id);
            }
        }
        Backlog {
            airtime: all.saturating_sub(slot / 2),
            is_urgent: urgent > slot / 2,
            reserved: self.schedule.own_share(),
            sleeps: self.power_mode != PowerMode::Active,
        }
    }

    fn send_next(&mut self, at: Instant, end: Instant) -> bool {
        if self.send_beacon_within(at, end) {
            return true;
        }
        let ready = self
            .queues
            .iter()
            .filter(|it| it.is_ready())
            .map(|it| it.id());
        let mut flows: Vec<_> = self.flows_with_losses().chain(ready).collect();
        flows.retain(|id| *id == FlowId::Management || at >= self.data_held_until);
        // Management frames go first, then streams within their reservations, then the categories.
        let is_reserved = |id| is_stream(id) && self.tdma.demand.has_reserved_time();
        flows
            .sort_by_key(|&id| Reverse((id == FlowId::Management, is_reserved(id), id.category())));
        flows.into_iter().any(|id| self.send_from(id, at, end))
    }

    fn send_beacon_within(&mut self, at: Instant, end: Instant) -> bool {
        let airtime =
            (self.intervals.phy).airtime(self.intervals.base_vector, self.beaconing.psdu_len());
        let fits = self.beaconing.is_waiting() && at + airtime <= end;
        if fits {
            self.send_waiting_beacon(at);
        }
        fits
    }

    /// Sends one MPDU of a flow, if it has one that fits.
    fn send_from(&mut self, id: FlowId, at: Instant, end: Instant) -> bool {
        if self.send_again(id, at, end) {
            return true;
        }
        self.expire(id);
        // The management frames for one receiver keep their order, and hold up no others.
        let mut passed = Vec::new();
        let candidates = match id {
            FlowId::Management => self.queues.entry(id).frames.len(),
            FlowId::Data(..) => usize::from(self.dequeue(id, 1)),
        };
        for index in 0..candidates {
            let receiver = self.queues.entry(id).frames[index].frame.header.receiver;
            if !passed.contains(&receiver) && self.send_new(id, index, at, end) {
                self.queues.end_turn(id);
                return true;
            }
            passed.push(receiver);
        }
        false
    }

    fn send_again(&mut self, id: FlowId, at: Instant, end: Instant) -> bool {
        let lanes = self.tdma.lanes.outbound.iter();
        let mut with_losses = lanes.filter(|(_, it)| it.flow == id && it.lost > 0);
        let Some((key, index, vector)) = with_losses.find_map(|(key, lane)| {
            let index = lane.in_flight.iter().position(|it| it.is_lost)?;
            let lost = &lane.in_flight[index];
            let (len, losses) = (lost.mpdu.psdu_len(), lost.frames[0].retries.losses);
            let mut vector = self.vector_for(id, key.0, len);
            if let Some(neighbour) = self.neighbours.get(key.0).filter(|_| self.adapts_rate(id)) {
                vector = self
                    .intervals
                    .fit(neighbour.rate_control().retry(vector, losses));
            }
            let vector = self.fit_in_block(vector, len);
            (at + self.intervals.phy.airtime(vector, len) <= end).then_some((*key, index, vector))
        }) else {
            return false;
        };
        self.counters.retransmissions += 1;
        self.send_in_lane(key, index, vector, at);
        true
    }

    fn send_new(&mut self, id: FlowId, index: usize, at: Instant, end: Instant) -> bool {
        let first = &self.queues.entry(id).frames[index];
        let (header, len) = (first.frame.header, first.psdu_len());
        let is_protected = first.protection != Protection::Clear;
        let key = (self.lane_of(&header, is_protected)).map(|lane| (header.receiver, lane));
        let mut vector = self.fit_in_block(self.vector_for(id, header.receiver, len), len);
        let (phy, room) = (self.intervals.phy, end - at);
        if phy.airtime(vector, len) > room || key.is_some_and(|key| !self.has_room_in(key, id)) {
            return false;
        }
        self.queues.entry(id).frames.make_contiguous()[..=index].rotate_right(1);
        let source = header.address4.unwrap_or(self.address);
        if let Some(key) = key {
            let probe = self.probe(key, id, vector, len);
            let probe = probe.filter(|it| phy.airtime(*it, len) <= room);
            vector = probe.unwrap_or(vector);
            let count = match probe {
                None if key.1 < Lane::MANAGEMENT => self.count_for_a_msdu(id, vector, room),
                _ => 1,
            };
            let frames = self.queues.entry(id).frames.drain(..count).collect();
            self.launch(key, frames, (vector, probe.is_some()), at);
        } else {
            self.send_without_ack(id, vector, at);
        }
        let airtime = self.committed_until - at;
        self.tdma.demand.note_frame(source, airtime, is_stream(id));
        // A source that can wait keeps two such bursts queued.
        let fitting = (self.tdma.grid.block() * 2).div_duration_f32(phy.airtime(vector, len));
        self.queues.entry(id).burst_frames = Some(fitting as usize);
        true
    }

    fn has_room_in(&mut self, key: (MacAddress, Lane), id: FlowId) -> bool {
        let first = self.next_sequence;
        self.tdma.lanes.open(self.now, key, id, first).has_room()
    }

    /// How many frames from the front of a flow go as one MPDU within `room`.
    fn count_for_a_msdu(&mut self, id: FlowId, vector: TxVector, room: Duration) -> usize {
        let first = &self.queues.entry(id).frames[0];
        let (header, overhead) = (first.frame.header, first.overhead());
        let mut body_len = a_msdu::len_with(0, &first.frame);
        let neighbour = self.neighbours.get(header.receiver);
        let longest = match neighbour.map(|it| it.rate_control().error_rate(vector)) {
            Some(..=CLEAN_ERROR_RATE) => MAX_PSDU_LEN,
            _ => LOSSY_A_MSDU_LEN,
        };
        let room = room.min(self.tdma.grid.slot * A_MSDU_SLOTS);
        let mut count = 1;
        while self.dequeue(id, count + 1) {
            let next = &self.queues.entry(id).frames[count].frame;
            body_len = a_msdu::len_with(body_len, next);
            if !a_msdu::can_join(&header, &next.header)
                || overhead + body_len > longest
                || self.intervals.phy.airtime(vector, overhead + body_len) > room
            {
                break;
            }
            count += 1;
        }
        count
    }

    /// Makes one MPDU of `frames`, and sends it for the first time.
    fn launch(
        &mut self,
        key: (MacAddress, Lane),
        mut frames: Vec<Queued>,
        (vector, is_probe): (TxVector, bool),
        at: Instant,
    ) {
        let mut mpdu = match &frames[..] {
            [only] => only.frame.clone(),
            all => a_msdu::join(all[0].frame.header, all.iter().map(|it| &it.frame)),
        };
        self.counters.a_msdus += u64::from(frames.len() > 1);
        let Some(lane) = self.tdma.lanes.outbound.get_mut(&key) else {
            return;
        };
        let (id, header) = (lane.flow, &mut mpdu.header);
        (header.sequence, header.fragment, header.duration_us) = (lane.take_sequence(), 0, 0);
        header.qos = header.qos.map(|it| it.with_ack_policy(AckPolicy::Block));
        header.control =
            (header.control).with(FrameControl::RETRY | FrameControl::MORE_FRAGMENTS, false);
        if frames[0].protection != Protection::Clear {
            // A frame whose key has gone was protected before that.
            let protected = self.keys.protect(&mpdu, Protection::Ccmp, usize::MAX);
            let mut protected = protected.unwrap_or(std::mem::take(&mut frames[0].protected));
            mpdu.body = protected.pop().unwrap_or_default();
            mpdu.header.control = mpdu.header.control.with(FrameControl::PROTECTED, true);
        }
        lane.in_flight.push_back(InFlight {
            mpdu,
            frames,
            vector,
            end: at,
            is_probe,
            is_lost: false,
        });
        let index = lane.in_flight.len() - 1;
        self.send_in_lane(key, index, vector, at);
        // A station that sends no reports may lack the schedule, and could never acknowledge.
        if !self.neighbours.is_peer(key.0)
            && self.tdma.around.pace_of(key.0).is_none()
            && let Some(lane) = self.tdma.lanes.outbound.get_mut(&key)
            && let Some(sent) = lane.in_flight.pop_back()
        {
            lane.announce_gap();
            self.finish_all(id, sent, TxOutcome::Sent);
        }
    }

    fn send_in_lane(
        &mut self,
        key: (MacAddress, Lane),
        index: usize,
        vector: TxVector,
        at: Instant,
    ) {
        let Some(lane) = self.tdma.lanes.outbound.get_mut(&key) else {
            return;
        };
        let sent = &mut lane.in_flight[index];
        let is_retry = std::mem::take(&mut sent.is_lost);
        lane.lost -= usize::from(is_retry);
        let mut header = sent.mpdu.header;
        header.state_power_mode(self.power_mode);
        header.control = header.control.with(FrameControl::RETRY, is_retry);
        let psdu = header.to_psdu(&sent.mpdu.body);
        (sent.vector, sent.end) = (vector, at + self.intervals.phy.airtime(vector, psdu.len()));
        sent.frames[0].attempts = sent.frames[0].attempts.saturating_add(1);
        self.transmit(at, vector, psdu);
    }

    fn adapts_rate(&self, id: FlowId) -> bool {
        matches!(id, FlowId::Data(receiver, _) if !receiver.is_group())
            && self.config.fixed_vector().is_none()
    }

    fn vector_for(&self, id: FlowId, receiver: MacAddress, psdu_len: usize) -> TxVector {
        if id == FlowId::Management || receiver.is_group() {
            return self.intervals.base_vector;
        }
        let selected = || {
            let control = self.neighbours.get(receiver)?.rate_control();
            Some(
                self.intervals
                    .fit(control.select(&self.load(psdu_len, true, true))),
            )
        };
        (self.config.fixed_vector().or_else(selected)).unwrap_or(self.intervals.base_vector)
    }

    /// `vector`, or the slowest one with which the frame is short enough for any block.
    fn fit_in_block(&self, vector: TxVector, psdu_len: usize) -> TxVector {
        let fits =
            |it: &TxVector| self.intervals.phy.airtime(*it, psdu_len) <= self.tdma.longest_frame();
        let faster = || self.config.vectors().into_iter().find(fits);
        Some(vector).filter(fits).or_else(faster).unwrap_or(vector)
    }

    /// A vector that rate control wants tried. It expects each probe's outcome before the next.
    fn probe(
        &mut self,
        key: (MacAddress, Lane),
        id: FlowId,
        selected: TxVector,
        psdu_len: usize,
    ) -> Option<TxVector> {
        let (load, adapts) = (self.load(psdu_len, true, true), self.adapts_rate(id));
        let lane = self.tdma.lanes.outbound.get_mut(&key).filter(|_| adapts)?;
        lane.unprobed = lane.unprobed.saturating_add(1);
        if lane.in_flight.iter().any(|it| it.is_probe) {
            return None;
        }
        let neighbour = self.neighbours.entry(key.0, &mut self.counters);
        let frames = std::mem::take(&mut lane.unprobed);
        let probe = neighbour
            .rate_control_mut()
            .probe(selected, frames, &load)?;
        Some(self.intervals.fit(probe))
    }

    pub(super) fn finish_all(&mut self, id: FlowId, sent: InFlight, outcome: TxOutcome) {
        let attempts = sent.frames[0].attempts;
        for queued in sent.frames {
            self.finish(id, Queued { attempts, ..queued }, outcome);
        }
    }
}
