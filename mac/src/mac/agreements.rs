//! Setting up, serving and ending Block Ack agreements (9.10.2, 11.5).

use std::time::Duration;

use super::{Mac, Reception};
use crate::block_ack::{Agreement, Arrival, Recipient, WINDOW};
use crate::flow::{Flow, FlowId};
use crate::wire::{
    BlockAckAction, BlockAckParameters, ControlKind, FrameControl, Header, ManagementSubtype, Mpdu,
    SequenceNumber,
};
use crate::{Backoff, Instant, MacAddress, Priority, Tu};

/// The most agreements in which this station is the recipient.
const MAX_RECIPIENTS: usize = 256;

const STATUS_SUCCESS: u16 = 0;
const STATUS_DECLINED: u16 = 37;
const REASON_NOT_WANTED: u16 = 37;
const REASON_NO_AGREEMENT: u16 = 38;
const REASON_TIMEOUT: u16 = 39;

impl Mac {
    /// How long an agreement that this station asks for outlives its last use.
    pub(super) fn agreement_timeout(&self) -> Tu {
        let timeout = Duration::from_secs(10) + self.intervals.slot * 1000;
        Tu::from_duration(timeout).min(Tu(65_535))
    }

    /// Asks for an agreement for each flow to a peer that lacks one and is between frames.
    pub(super) fn request_agreements(&mut self) {
        if !self.config.uses_block_ack() || self.exchange.is_some() || self.is_scheduled() {
            return;
        }
        loop {
            let wanting = self
                .queues
                .iter()
                .find_map(|flow| self.wants_agreement(flow));
            let Some((peer, priority)) = wanting else {
                return;
            };
            let id = FlowId::Data(peer, priority);
            self.dialog_token = self.dialog_token % u8::MAX + 1;
            let token = self.dialog_token;
            let request = BlockAckAction::Request {
                dialog_token: token,
                parameters: BlockAckParameters {
                    immediate: true,
                    tid: priority.get(),
                    buffer_size: WINDOW,
                    timeout: self.agreement_timeout(),
                },
                start: self.first_sequence(id),
            };
            if self.send_action(peer, request) {
                // The wait for the response starts when the request has left the queue.
                let deadline = Instant::MAX;
                self.set_agreement(id, Agreement::Requested { token, deadline });
            } else {
                self.fail_agreement(id, token);
            }
        }
    }

    /// One of this MAC's own action frames was delivered or given up.
    pub(super) fn block_ack_action_left(&mut self, frame: &Mpdu) {
        if let Ok(BlockAckAction::Request {
            dialog_token,
            parameters,
            ..
        }) = BlockAckAction::parse(&frame.body)
            && let Some((id, Agreement::Requested { token, .. })) =
                self.agreement(frame.header.receiver, parameters.tid)
            && token == dialog_token
        {
            let deadline = self.now + self.addba_timeout();
            self.set_agreement(id, Agreement::Requested { token, deadline });
        }
    }

    pub(super) fn receive_block_ack_action(&mut self, frame: &Mpdu) {
        let peer = frame.header.transmitter;
        match BlockAckAction::parse(&frame.body) {
            Ok(BlockAckAction::Request {
                dialog_token,
                parameters,
                start,
            }) => {
                self.receive_request(peer, dialog_token, parameters, start);
            }
            Ok(BlockAckAction::Response {
                dialog_token,
                status,
                parameters,
            }) => {
                self.receive_response(peer, dialog_token, status, parameters);
            }
            Ok(BlockAckAction::Delete {
                from_originator: true,
                tid,
                ..
            }) => {
                self.close_recipient(peer, tid);
            }
            Ok(BlockAckAction::Delete { tid, .. }) => {
                if let Some((id, Agreement::Active { .. })) = self.agreement(peer, tid) {
                    self.end_agreement(id);
                }
            }
            Err(_) => self.counters.malformed += 1,
        }
        self.update_backlog();
    }

    pub(super) fn receive_block_ack_request(
        &mut self,
        peer: MacAddress,
        tid: u8,
        start: SequenceNumber,
        reception: &Reception,
    ) {
        let Some(recipient) = self.recipients.get_mut(&(peer, tid)) else {
            return self.deny_agreement(peer, tid);
        };
        let mut released = Vec::new();
        let response = ControlKind::BlockAck {
            transmitter: self.address,
            tid,
            start,
            bitmap: recipient.request(self.now, start, self.is_secured, &mut released),
        };
        self.deliver(released);
        self.respond(reception, peer, Duration::ZERO, response);
    }

    /// Whether a frame is covered by an agreement. If not, its sender is told.
    pub(super) fn require_agreement(&mut self, header: &Header) -> bool {
        let key = (header.transmitter, header.qos.map_or(0, |qos| qos.tid()));
        let exists = self.recipients.contains_key(&key);
        if !exists {
            self.deny_agreement(key.0, key.1);
        }
        exists
    }

    /// Passes a frame up, through the reordering buffer if it has one.
    pub(super) fn deliver_in_order(&mut self, arrival: Arrival) {
        let header = arrival.frame.header;
        let tid = header
            .qos
            .filter(|_| header.carries_data() && arrival.packet_id.is_some() == self.is_secured)
            .map(|qos| qos.tid());
        let recipient = tid.and_then(|tid| self.recipients.get_mut(&(header.transmitter, tid)));
        let (Some(tid), Some(recipient)) = (tid, recipient) else {
            return self.deliver([arrival]);
        };
        if !recipient.has(header.sequence) {
            let mut released = Vec::new();
            recipient.insert(arrival, &mut released);
            self.deliver(released);
            self.agreements_due = self.agreements_due.min(self.now + self.data_lifetime);
        } else if recipient.is_past(header.sequence) && !header.control.has(FrameControl::RETRY) {
            // A first attempt with an old number: the sender has restarted.
            self.close_recipient(header.transmitter, tid);
            self.deliver([arrival]);
        } else {
            self.counters.duplicates += 1;
        }
    }

    /// Acts on the timeouts of both ends, and finds the next one.
    pub(super) fn review_agreements(&mut self) {
        let now = self.now;
        let is_due = |flow: &&Flow| flow.block_ack.deadline() <= now;
        let due: Vec<_> = self
            .queues
            .iter()
            .filter(is_due)
            .map(|flow| flow.id())
            .collect();
        for id in due {
            self.agreement_timed_out(id);
        }
        let (mut idle, mut released) = (Vec::new(), Vec::new());
        for (key, recipient) in &mut self.recipients {
            recipient.release_overdue(now, &mut released);
            idle.extend(recipient.is_idle(now).then_some(*key));
        }
        self.deliver(released);
        for (peer, tid) in idle {
            self.close_recipient(peer, tid);
            self.send_delete(peer, tid, false, REASON_TIMEOUT);
        }
        let originators = self.queues.iter().map(|flow| flow.block_ack.deadline());
        let recipients = self.recipients.values().map(Recipient::deadline);
        self.agreements_due = originators
            .chain(recipients)
            .fold(Instant::MAX, Instant::min);
        self.update_backlog();
    }

    pub(super) fn end_agreements_with(&mut self, peer: MacAddress) {
        for flow in self
            .queues
            .iter_mut()
            .filter(|flow| flow.id().is_data_for(peer))
        {
            flow.end_agreement();
        }
        for tid in 0..16 {
            self.close_recipient(peer, tid);
        }
    }

    fn wants_agreement(&self, flow: &Flow) -> Option<(MacAddress, Priority)> {
        let FlowId::Data(receiver, priority) = flow.id() else {
            return None;
        };
        let wants = flow.block_ack.agreement() == Agreement::None
            && !flow.has_begun()
            // An ADDBA Request goes outside a stream's reserved periods, where it may not get through.
            && (self.intervals.stretched || !priority.is_stream())
            && self.neighbours.is_peer(receiver)
            && flow.mpdus().next()?.header.qos.is_some();
        wants.then_some((receiver, priority))
    }

    fn receive_request(
        &mut self,
        peer: MacAddress,
        dialog_token: u8,
        asked: BlockAckParameters,
        start: SequenceNumber,
    ) {
        self.close_recipient(peer, asked.tid);
        let accepts = self.config.acknowledges()
            && !self.is_scheduled()
            && asked.immediate
            && self.neighbours.is_peer(peer)
            && self.recipients.len() < MAX_RECIPIENTS;
        tracing::debug!(%peer, tid = asked.tid, accepts, "ADDBA Request received");
        if accepts {
            // The originator is given time to end an idle agreement first.
            let timeout = match asked.timeout {
                Tu(0) => Duration::MAX,
                timeout => timeout.duration() * 2,
            };
            let recipient = Recipient::new(self.now, start, self.data_lifetime, timeout);
            self.agreements_due = self.agreements_due.min(recipient.deadline());
            self.recipients.insert((peer, asked.tid), recipient);
            self.counters.agreements += 1;
        }
        let response = BlockAckAction::Response {
            dialog_token,
            status: if accepts {
                STATUS_SUCCESS
            } else {
                STATUS_DECLINED
            },
            parameters: BlockAckParameters {
                buffer_size: WINDOW,
                ..asked
            },
        };
        self.send_action(peer, response);
    }

    fn receive_response(
        &mut self,
        peer: MacAddress,
        dialog_token: u8,
        status: u16,
        granted: BlockAckParameters,
    ) {
        let is_accepted = status == STATUS_SUCCESS;
        match self.agreement(peer, granted.tid) {
            Some((id, Agreement::Requested { token, .. } | Agreement::Failed { token, .. }))
                if token == dialog_token =>
            {
                if is_accepted && granted.immediate {
                    self.activate_agreement(id, granted.buffer_size.clamp(1, WINDOW));
                } else {
                    self.fail_agreement(id, token);
                }
            }
            // The response to a newer request will follow, or has come.
            Some((
                _,
                Agreement::Requested { .. } | Agreement::Failed { .. } | Agreement::Active { .. },
            )) => {}
            _ if is_accepted => self.send_delete(peer, granted.tid, true, REASON_NOT_WANTED),
            _ => {}
        }
    }

    fn activate_agreement(&mut self, id: FlowId, window: u16) {
        let was_held = self.queues.entry(id).block_ack.holds_flow();
        let idle_at = self.now + self.agreement_timeout().duration();
        self.set_agreement(id, Agreement::Active { window, idle_at });
        self.counters.agreements += 1;
        if !was_held {
            // Frames went on while the response was late, and some may have been given up.
            self.queues.entry(id).block_ack.skip_frame();
        }
    }

    fn agreement_timed_out(&mut self, id: FlowId) {
        let flow = self.queues.entry(id);
        match (flow.block_ack.agreement(), id) {
            (Agreement::Requested { token, .. }, _) => self.fail_agreement(id, token),
            (Agreement::Active { .. }, FlowId::Data(peer, priority)) if flow.is_empty() => {
                self.end_agreement(id);
                self.send_delete(peer, priority.get(), true, REASON_TIMEOUT);
            }
            (Agreement::Active { window, .. }, _) => {
                let idle_at = self.now + self.agreement_timeout().duration();
                self.set_agreement(id, Agreement::Active { window, idle_at });
            }
            _ => self.set_agreement(id, Agreement::None),
        }
    }

    /// Each failure in a row doubles the time to the next request.
    fn fail_agreement(&mut self, id: FlowId, token: u8) {
        let earlier = self.queues.entry(id).block_ack.count_refusal();
        let retry_at = self.now + Backoff::doubling(self.addba_timeout(), 8).delay(earlier);
        self.set_agreement(id, Agreement::Failed { token, retry_at });
    }

    fn end_agreement(&mut self, id: FlowId) {
        tracing::debug!(flow = %id, "Block Ack agreement ended");
        self.cancel_exchange(|flow| flow == id);
        self.queues.entry(id).end_agreement();
    }

    fn set_agreement(&mut self, id: FlowId, agreement: Agreement) {
        tracing::debug!(flow = %id, ?agreement, "Block Ack agreement changed");
        let block_ack = &mut self.queues.entry(id).block_ack;
        block_ack.set_agreement(agreement);
        self.agreements_due = self.agreements_due.min(block_ack.deadline());
    }

    fn agreement(&self, peer: MacAddress, tid: u8) -> Option<(FlowId, Agreement)> {
        let flow = self.queues.get(FlowId::Data(peer, Priority::of_tid(tid)))?;
        Some((flow.id(), flow.block_ack.agreement()))
    }

    /// How long a flow waits for an ADDBA Response.
    fn addba_timeout(&self) -> Duration {
        Duration::from_millis(50) + self.config.exchange_time() * 2
    }

    fn close_recipient(&mut self, peer: MacAddress, tid: u8) {
        if let Some(recipient) = self.recipients.remove(&(peer, tid)) {
            self.deliver(recipient.close());
        }
    }

    /// Tells a station that believes in an agreement that there is none. One such frame waits at
    /// a time for strangers, so that they cannot fill the management queue.
    fn deny_agreement(&mut self, peer: MacAddress, tid: u8) {
        let is_peer = self.neighbours.is_peer(peer);
        let management = &self.queues.entry(FlowId::Management).frames;
        let is_waiting = management.iter().map(|queued| &queued.frame).any(|frame| {
            frame.header.is_block_ack_action(&frame.body)
                && (frame.header.receiver == peer || !is_peer)
        });
        if !is_waiting {
            self.send_delete(peer, tid, false, REASON_NO_AGREEMENT);
            self.update_backlog();
        }
    }

    fn send_delete(&mut self, peer: MacAddress, tid: u8, from_originator: bool, reason: u16) {
        self.send_action(
            peer,
            BlockAckAction::Delete {
                from_originator,
                tid,
                reason,
            },
        );
    }

    fn send_action(&mut self, peer: MacAddress, action: BlockAckAction) -> bool {
        let header = Header::management(ManagementSubtype::Action, peer, self.address);
        let body = action.to_body();
        self.push(Mpdu { header, body }).is_ok()
    }
}
