//! What is heard: the NAV, control responses, duplicates and delivery (9.2.5.4, 9.2.7 to 9.2.9).

use std::time::Duration;

use super::{Mac, Reception};
use crate::block_ack::Arrival;
use crate::protection::PacketId;
use crate::wire::{
    AckPolicy, ControlFrame, ControlKind, Frame, FrameControl, FrameKind, Header,
    ManagementSubtype, Mpdu, ScheduleReport, Summary, fcs,
};
use crate::{Instant, MacAddress, MacOutput, ReceivedFrame};

impl Mac {
    #[inline]
    pub(super) fn frame_began(&mut self, start: Instant, end: Instant) {
        self.receiving = true;
        self.contention.frame_began(start, end);
        if self.exchange.is_some() {
            self.await_end(start, end);
        }
    }

    /// If a frame may be the awaited response, the timeout waits for its end.
    fn await_end(&mut self, start: Instant, end: Instant) {
        let is_in_time = self
            .exchange
            .as_ref()
            .is_some_and(|it| self.is_in_time(it, start));
        if let Some(exchange) = self.exchange.as_mut().filter(|_| is_in_time) {
            let reported_by = end + self.intervals.lead + self.intervals.phy.sifs();
            exchange.timeout = exchange.timeout.max(reported_by);
        }
    }

    pub(super) fn receive_error(&mut self, end: Instant) {
        tracing::trace!(%end, "receive error");
        self.counters.receive_errors += 1;
        // Only a frame whose header was read calls for EIFS (9.2.3.4).
        if std::mem::take(&mut self.receiving) {
            self.contention.frame_was_lost(end);
        }
    }

    #[inline(never)]
    pub(super) fn receive(&mut self, reception: &Reception) {
        self.frame_began(reception.start, reception.end);
        // Nobody sends this station an A-MPDU, but one for another sets the NAV.
        let bytes = match reception.vector.tx {
            tx if tx.is_aggregate => tx.mpdus(reception.psdu).find_map(|it| fcs::strip(it.bytes)),
            _ => fcs::strip(reception.psdu),
        };
        let Some(bytes) = bytes else {
            return self.receive_error(reception.end);
        };
        self.receiving = false;
        self.contention.frame_was_read();
        self.counters.receptions += 1;
        tracing::trace!(
            start = %reception.start,
            vector = %reception.vector.tx,
            snr_db = reception.vector.snr_db,
            len = reception.psdu.len(),
            frame = %Summary(reception.psdu),
            "receive"
        );
        let has_sender = |frame: &Frame| !frame.transmitter().is_some_and(MacAddress::is_group);
        let Some(frame) = Frame::parse(bytes).ok().filter(has_sender) else {
            tracing::debug!(len = reception.psdu.len(), "malformed frame dropped");
            self.counters.malformed += 1;
            return;
        };
        // A full-duplex radio hears its own frames.
        if frame.transmitter() == Some(self.address) {
            return;
        }
        let is_for_us = frame.receiver() == self.address;
        let reserved = self.intervals.reservation(&frame);
        if !is_for_us {
            self.update_nav(&frame, reserved, reception);
        }
        let is_others_traffic = match frame {
            Frame::Data { .. } => true,
            Frame::Control(_) => !is_for_us,
            Frame::Management { .. } => false,
        };
        if is_others_traffic {
            self.contended_until = self.now + self.intervals.contention_memory;
        }
        let verified = self.keys.verified();
        match frame {
            Frame::Control(control) if is_for_us => {
                self.receive_control(control.kind, reserved, reception);
            }
            Frame::Management { header, body } | Frame::Data { header, body } => {
                if is_for_us {
                    self.receive_addressed(header, body, reserved, reception);
                } else if header.receiver.is_group() {
                    self.note_erp(&header, body);
                    self.receive_group(header, body, reception);
                }
            }
            Frame::Control(_) => {}
        }
        if let Some(transmitter) = frame.transmitter() {
            let neighbour = self.neighbours.entry(transmitter, &mut self.counters);
            // Anyone can send under a peer's address, so only what it has signed shows that it is there.
            if self.keys.verified() > verified || !self.keys.signs_beacons(transmitter) {
                neighbour.hear(self.now, &reception.vector);
            }
            if matches!(frame, Frame::Data { .. }) {
                neighbour.sent_data(self.now);
            }
        }
    }

    /// When the frame after `reception` is to start.
    pub(super) fn after_sifs(&self, reception: &Reception) -> Instant {
        reception.end + self.intervals.phy.extension_of(reception.vector.tx) + self.intervals.sifs
    }

    /// Sends a control frame one SIFS after `reception`, or as soon after as the host can. It
    /// reserves what is then left of `reserved`.
    pub(super) fn respond(
        &mut self,
        reception: &Reception,
        receiver: MacAddress,
        reserved: Duration,
        kind: ControlKind,
    ) {
        if !self.config.acknowledges() {
            return;
        }
        let at = self
            .after_sifs(reception)
            .max(self.now + self.intervals.lead);
        if at < self.committed_until {
            tracing::debug!(%receiver, ?kind, "control response skipped: the transmitter is busy");
            self.counters.answers_skipped += 1;
            return;
        }
        let left = reserved.saturating_sub(self.intervals.ack_time(reception.vector.tx));
        let vector = self.intervals.response_vector(reception.vector.tx);
        self.send_control(at, vector, receiver, left, kind);
    }

    fn update_nav(&mut self, frame: &Frame, reserved: Duration, reception: &Reception) {
        let end = reception.end;
        match frame {
            Frame::Control(ControlFrame {
                kind: ControlKind::Rts { .. },
                ..
            }) => {
                self.contention
                    .reserve_by_rts(end, reception.vector.tx, reserved);
            }
            Frame::Control(ControlFrame {
                kind: ControlKind::CfEnd { .. },
                ..
            }) => {
                self.contention.reset_nav(end);
            }
            _ => self.contention.reserve(end, reserved),
        }
    }

    fn receive_control(&mut self, kind: ControlKind, reserved: Duration, reception: &Reception) {
        match kind {
            ControlKind::Cts | ControlKind::Ack | ControlKind::BlockAck { .. } => {
                self.receive_control_response(kind, reception);
            }
            ControlKind::Rts { transmitter } => {
                // A hidden station's RTS can arrive within a stretched SIFS. It gets no CTS while
                // an earlier CTS is in force.
                let (holder, until) = self.cleared;
                let is_promised =
                    self.intervals.stretched && holder != transmitter && reception.end < until;
                if !is_promised && !self.contention.is_reserved(reception.end) {
                    self.cleared = (transmitter, reception.end + reserved);
                    self.respond(reception, transmitter, reserved, ControlKind::Cts);
                }
            }
            ControlKind::BlockAckRequest {
                transmitter,
                tid,
                start,
            } => {
                self.receive_block_ack_request(transmitter, tid, start, reception);
            }
            _ => {}
        }
    }

    fn receive_group(&mut self, mut header: Header, body: &[u8], reception: &Reception) {
        // Group addressed frames are never fragmented (9.4).
        if header.fragment != 0 || header.control.has(FrameControl::MORE_FRAGMENTS) {
            self.counters.fragment_drops += 1;
            return;
        }
        let Some((body, packet_id)) = self.decrypt(&mut header, body) else {
            return;
        };
        let body = body.into_owned();
        let arrival = self.arrival(Mpdu { header, body }, packet_id, reception);
        if header.kind() == FrameKind::Management(ManagementSubtype::ActionNoAck)
            && ScheduleReport::is_in(&arrival.frame.body)
        {
            return self.receive_report(&arrival.frame, reception);
        }
        if self.is_secured && header.kind() == FrameKind::Management(ManagementSubtype::Beacon) {
            let is_authentic = self.keys.admit_beacon(self.now, &arrival.frame);
            let received = ReceivedFrame {
                is_authentic,
                ..arrival.into()
            };
            return self.outputs.push_back(MacOutput::Frame(received));
        }
        let arrival = self.verify_bip(arrival);
        self.deliver(arrival);
    }

    fn receive_addressed(
        &mut self,
        mut header: Header,
        body: &[u8],
        reserved: Duration,
        reception: &Reception,
    ) {
        let policy = header.qos.map_or(AckPolicy::Normal, |qos| qos.ack_policy());
        // A station that keeps the schedule reserves no time for an ACK, and wants none.
        let is_scheduled = self.is_scheduled() && header.duration_us == 0;
        if policy == AckPolicy::Normal && header.is_acknowledgeable() && !is_scheduled {
            let goes_on = header.control.has(FrameControl::MORE_FRAGMENTS);
            let reserved = if goes_on { reserved } else { Duration::ZERO };
            self.respond(reception, header.transmitter, reserved, ControlKind::Ack);
        }
        let Some((body, packet_id)) = self.decrypt(&mut header, body) else {
            return;
        };
        if is_scheduled && self.lane_of(&header, true).is_some() {
            let body = body.into_owned();
            return self.receive_in_lane(self.arrival(Mpdu { header, body }, packet_id, reception));
        }
        if policy == AckPolicy::Block && !self.require_agreement(&header) {
            self.counters.no_agreement_drops += 1;
            return;
        }
        // The sequence number of a Null frame means nothing.
        let is_numbered = header.is_management() || header.carries_data();
        // What a secured mesh sends in the clear is numbered as management frames are.
        let mut numbered = header;
        numbered
            .qos
            .take_if(|_| self.is_secured && packet_id.is_none());
        let neighbour = self
            .neighbours
            .entry(header.transmitter, &mut self.counters);
        if is_numbered && neighbour.is_duplicate(&numbered) && policy != AckPolicy::Block {
            tracing::trace!(transmitter = %header.transmitter, "duplicate dropped");
            self.counters.duplicates += 1;
            return;
        }
        let Some(frame) =
            self.reassembly
                .push(self.now, header, &body, packet_id, &mut self.counters)
        else {
            return;
        };
        let arrival = self.arrival(frame, packet_id, reception);
        if !header.is_block_ack_action(&arrival.frame.body) {
            self.deliver_in_order(arrival);
        } else if self.admit(&arrival) {
            self.receive_block_ack_action(&arrival.frame);
        }
    }

    fn arrival(&self, frame: Mpdu, packet_id: Option<PacketId>, reception: &Reception) -> Arrival {
        Arrival {
            frame,
            packet_id,
            vector: reception.vector,
            start: reception.start,
            at: self.now,
        }
    }
}
