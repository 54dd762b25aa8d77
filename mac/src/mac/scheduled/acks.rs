//! The frames of the lanes: what becomes of those that were sent, and those that come.

use std::time::Duration;

use crate::block_ack::Arrival;
use crate::flow::FlowId;
use crate::mac::Mac;
use crate::mac::outcome::BURST_WEIGHT;
use crate::rate::Report;
use crate::tdma::{Fate, InFlight};
use crate::wire::FrameControl;
use crate::wire::schedule::{Lane, Note, ScheduleReport};
use crate::{Instant, MacAddress, MacOutput, TxOutcome};

/// A receiver may take this long beyond its latency to know of a frame.
const DECODING: Duration = Duration::from_micros(40);

impl Mac {
    pub(in crate::mac) fn receive_in_lane(&mut self, arrival: Arrival) {
        let header = arrival.frame.header;
        let Some(lane) = self.lane_of(&header, arrival.packet_id.is_some()) else {
            return;
        };
        if header.fragment != 0 || header.control.has(FrameControl::MORE_FRAGMENTS) {
            self.counters.fragment_drops += 1;
            return;
        }
        let mut released = Vec::new();
        match self.tdma.lanes.recipient((header.transmitter, lane)) {
            // Anyone can move this window, so it holds nothing back and stops only retries.
            Some(recipient) if lane == Lane::CLEAR => {
                let is_known = recipient.has(header.sequence);
                if !is_known {
                    recipient.insert(arrival.without_body(), &mut Vec::new());
                }
                match is_known && header.control.has(FrameControl::RETRY) {
                    true => self.counters.duplicates += 1,
                    false => released.push(arrival),
                }
            }
            Some(recipient) if recipient.has(header.sequence) => self.counters.duplicates += 1,
            Some(recipient) => recipient.insert(arrival, &mut released),
            None if lane >= Lane::MANAGEMENT && arrival.packet_id.is_none() => {
                released.push(arrival);
            }
            None => self.counters.no_agreement_drops += 1,
        }
        self.deliver(released);
    }

    /// Books what a report that began at `start` says, or fails to say, of the frames for its sender.
    pub(super) fn follow_acks(
        &mut self,
        from: MacAddress,
        report: &ScheduleReport,
        start: Instant,
        has_say: impl Fn(Lane) -> bool,
    ) {
        let known_until = start - report.latency - DECODING - self.tdma.grid.slack();
        let lanes = self
            .tdma
            .lanes
            .outbound
            .range((from, Lane(0))..=(from, Lane::CLEAR));
        let waiting = lanes.filter(|(key, it)| has_say(key.1) && !it.in_flight.is_empty());
        for key in waiting.map(|(key, _)| *key).collect::<Vec<_>>() {
            let confirms = report.notes.iter().find_map(|(address, note)| match note {
                Note::Ack(start, bitmap) if (*address, start.lane) == (self.address, key.1) => {
                    self.tdma.lanes.outbound[&key].read(*start, bitmap)
                }
                _ => None,
            });
            if confirms.is_some() {
                self.neighbours.entry(from, &mut self.counters).responded();
            } else if report.is_partial {
                continue;
            }
            self.settle_lane(key, |sent| {
                if (confirms.as_ref()).is_some_and(|it| it(sent.mpdu.header.sequence)) {
                    Some(Fate::Arrived)
                } else {
                    (sent.end <= known_until).then_some(Fate::Lost)
                }
            });
        }
    }

    /// In each cycle: gives up waiting for reports, and for the frames that others have given up.
    pub(super) fn review_lanes(&mut self) {
        let lanes = self.tdma.lanes.outbound.iter();
        let waiting = lanes.filter(|(_, it)| !it.in_flight.is_empty());
        for key in waiting.map(|(key, _)| *key).collect::<Vec<_>>() {
            let since = self.now - self.tdma.patience(key.0);
            let is_silent = (self.tdma.around.pace_of(key.0)).is_none_or(|it| it.0 < since);
            let is_overdue = |sent: &InFlight| (sent.end < since).then_some(Fate::Unanswered);
            if self.settle_lane(key, is_overdue) {
                self.counters.block_ack_timeouts += 1;
                (self.outputs).extend(is_silent.then_some(MacOutput::Unanswered(key.0)));
            }
        }
        let released = (self.tdma.lanes).expire(self.now, |it| self.neighbours.is_peer(it));
        self.deliver(released);
    }

    /// Applies `fate_of` to the MPDUs of a lane. Says whether any attempt has failed.
    fn settle_lane(
        &mut self,
        key: (MacAddress, Lane),
        fate_of: impl Fn(&InFlight) -> Option<Fate>,
    ) -> bool {
        let Some(lane) = self.tdma.lanes.outbound.get_mut(&key) else {
            return false;
        };
        let (id, mut has_failed) = (lane.flow, false);
        let (mut done, mut reports) = (Vec::new(), Vec::new());
        for _ in 0..lane.in_flight.len() {
            let Some(mut sent) = lane.in_flight.pop_front() else {
                break;
            };
            let fate = fate_of(&sent).filter(|it| !sent.is_lost || *it == Fate::Arrived);
            if let Some(fate @ (Fate::Arrived | Fate::Lost)) = fate.filter(|_| !sent.is_lost) {
                tally(&mut reports, self.now, &sent, fate == Fate::Arrived);
            }
            let first = &mut sent.frames[0];
            let mut outcome = None;
            if fate == Some(Fate::Arrived) {
                outcome = Some(TxOutcome::Acknowledged);
            } else if let Some(fate) = fate {
                (sent.is_lost, sent.is_probe, has_failed) = (true, false, true);
                first.retries.count_loss(false);
                // A receiver that still reports is there, and a fade may have taken a whole round.
                let goes_on = self.extensions.extra_retries
                    && fate == Fate::Lost
                    && first.retries.rounds == 0;
                match first.retries.are_used_up(&self.config) {
                    true if goes_on => {
                        first.retries.begin_round();
                        self.counters.extra_rounds += 1;
                    }
                    true => outcome = Some(TxOutcome::RetryLimit),
                    false => {}
                }
            }
            if sent.is_lost && first.queued_at + self.lifetime <= self.now {
                outcome.get_or_insert(TxOutcome::Expired);
            }
            match outcome {
                Some(outcome) => done.push((sent, outcome)),
                None => lane.in_flight.push_back(sent),
            }
        }
        lane.lost = lane.in_flight.iter().filter(|it| it.is_lost).count();
        let neighbour = self.neighbours.entry(key.0, &mut self.counters);
        if done.iter().any(|it| it.1 != TxOutcome::Acknowledged) {
            lane.announce_gap();
            neighbour.count_failure(id != FlowId::Management);
        }
        for mut report in reports.into_iter().filter(|_| id != FlowId::Management) {
            report.delivered /= report.weight;
            report.weight = report.weight.min(BURST_WEIGHT);
            neighbour.rate_control_mut().report(&report);
        }
        for (sent, outcome) in done {
            self.finish_all(id, sent, outcome);
        }
        has_failed
    }
}

/// Adds an attempt to the report for its vector, in which `delivered` is still a count.
fn tally(reports: &mut Vec<Report>, at: Instant, sent: &InFlight, has_arrived: bool) {
    let vector = sent.vector;
    let known = reports.iter().position(|it| it.vector == vector);
    let (delivered, weight) = known
        .map(|it| reports.remove(it))
        .map_or((0.0, 0.0), |it| (it.delivered, it.weight));
    reports.push(Report {
        at,
        vector,
        psdu_len: sent.mpdu.psdu_len(),
        delivered: delivered + f32::from(u8::from(has_arrived)),
        weight: weight + 1.0,
        is_retry: sent.frames[0].retries.losses > 0,
        is_contended: false,
    });
}
