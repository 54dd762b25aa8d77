//! A flow whose packets are the segments of a TCP transfer. Those with data are numbered, traced and
//! counted like any flow's packets.

use std::time::Duration;

use softmesh_mac::Instant;
use softmesh_mesh::Msdu;

use super::Traffic;
use super::tcp::{ETHER_TYPE, End, Segment, Transfer};
use crate::scenario::NodeId;

impl Traffic<'_> {
    pub(crate) fn is_tcp(&self) -> bool {
        self.transfer.is_some()
    }

    /// How many packets `end` has to send.
    pub(crate) fn waiting(&self, now: Instant, end: End) -> usize {
        let transfer = self.transfer.as_ref().filter(|_| self.is_running(now));
        transfer.map_or(0, |it| it.waiting(end))
    }

    /// Hands the next packet of `end` to `send`, which says whether the station took it.
    pub(crate) fn offer_segment(
        &mut self,
        now: Instant,
        end: End,
        send: impl FnOnce(Msdu) -> bool,
    ) {
        let number = self.source.offered();
        let Some((payload, has_data)) = self.transfer(now).and_then(|it| it.take(end, number))
        else {
            return;
        };
        let (source, destination) = match end {
            End::Sender => (self.from, self.destination),
            End::Receiver => (self.destination, self.from),
        };
        let priority = self.flow.category.priority();
        let is_taken = send(Msdu {
            destination,
            source,
            ether_type: ETHER_TYPE,
            priority,
            payload,
        });
        if has_data {
            self.source.take_number();
            self.tally.offered(now, is_taken);
        }
    }

    /// Takes in what `node`'s station delivered, and returns the latency of a new packet with data.
    pub(crate) fn segment_delivered(
        &mut self,
        now: Instant,
        node: NodeId,
        segment: Segment,
        msdu: &Msdu,
    ) -> Option<Duration> {
        let (end, at) = match segment.from {
            End::Sender => (End::Receiver, self.exit),
            End::Receiver => (End::Sender, Some(self.entry)),
        };
        if at != Some(node) {
            return self.arrived(now, node, None);
        }
        if let Some(transfer) = self.transfer(now) {
            transfer.poll(now, end, Some(msdu.payload.clone()));
        }
        self.arrived(now, node, self.segment_number(segment.id?))
    }

    /// Polls both ends if the timer that is valid expires `now`, and returns whether it does.
    pub(crate) fn expire_tcp_timer(&mut self, now: Instant) -> bool {
        let Some(transfer) = self.transfer(now).filter(|it| it.timer == Some(now)) else {
            return false;
        };
        transfer.timer = None;
        transfer.poll(now, End::Sender, None);
        transfer.poll(now, End::Receiver, None);
        true
    }

    /// When to poll next, and by `latest` if that is given, unless a task is due by then already.
    pub(crate) fn advance_tcp_timer(
        &mut self,
        now: Instant,
        latest: Option<Instant>,
    ) -> Option<Instant> {
        let transfer = self.transfer(now)?;
        let due = transfer.next_poll(now).into_iter().chain(latest).min()?;
        transfer
            .timer
            .is_none_or(|timer| due < timer)
            .then(|| *transfer.timer.insert(due))
    }

    /// The latest number that was given out whose low bits are `id`.
    pub(super) fn segment_number(&self, id: u16) -> Option<usize> {
        let latest = self.source.offered().checked_sub(1)?;
        latest.checked_sub((latest as u16).wrapping_sub(id).into())
    }

    fn is_running(&self, now: Instant) -> bool {
        (self.flow.start..self.flow.stop).contains(&(now - Instant::ZERO))
    }

    /// Both ends fall silent at the flow's stop, so that its goodput is that of its span.
    fn transfer(&mut self, now: Instant) -> Option<&mut Transfer> {
        let is_running = self.is_running(now);
        self.transfer.as_deref_mut().filter(|_| is_running)
    }
}
