//! The receiving end of a Block Ack agreement: its reordering buffer (9.10.4).

use std::collections::VecDeque;
use std::time::Duration;

use softmesh_phy::RxVector;

use super::WINDOW;
use crate::protection::PacketId;
use crate::wire::{Mpdu, SequenceNumber};
use crate::{Instant, MacOutput, ReceivedFrame};

/// A whole frame, with how and when it came.
#[derive(Debug)]
pub(crate) struct Arrival {
    pub(crate) frame: Mpdu,
    /// `None` if it came in the clear.
    pub(crate) packet_id: Option<PacketId>,
    pub(crate) vector: RxVector,
    pub(crate) start: Instant,
    pub(crate) at: Instant,
}

impl Arrival {
    /// What marks its place in a window.
    pub(crate) fn without_body(&self) -> Self {
        let (header, body) = (self.frame.header, Vec::new());
        Self {
            frame: Mpdu { header, body },
            ..*self
        }
    }
}

impl From<Arrival> for ReceivedFrame {
    fn from(arrival: Arrival) -> Self {
        Self {
            frame: arrival.frame,
            vector: arrival.vector,
            start: arrival.start,
            is_authentic: arrival.packet_id.is_some(),
        }
    }
}

impl From<Arrival> for MacOutput {
    fn from(arrival: Arrival) -> Self {
        Self::Frame(arrival.into())
    }
}

type Outputs = Vec<Arrival>;

#[derive(Debug)]
pub(crate) struct Recipient {
    /// The frame to deliver next.
    next: SequenceNumber,
    /// Frame `next + n` is at index n. There are `window` places at most, and the first is empty.
    held: VecDeque<Option<Arrival>>,
    window: u16,
    /// Bit n is set if frame `next - 1 - n` was skipped and not received.
    skipped: u64,
    /// A start that a BlockAckReq has asked for, and that no frame has yet borne out.
    requested: Option<SequenceNumber>,
    /// How long a frame waits for those before it.
    reorder_timeout: Duration,
    /// How long the agreement outlives its last use.
    timeout: Duration,
    last_used: Instant,
}

impl Recipient {
    pub(crate) fn new(
        now: Instant,
        start: SequenceNumber,
        reorder_timeout: Duration,
        timeout: Duration,
    ) -> Self {
        Self {
            next: start,
            held: VecDeque::new(),
            window: WINDOW,
            skipped: 0,
            requested: None,
            reorder_timeout,
            timeout,
            last_used: now,
        }
    }

    pub(crate) fn with_window(self, window: u16) -> Self {
        Self { window, ..self }
    }

    /// The first frame that it lacks.
    pub(crate) fn next(&self) -> SequenceNumber {
        self.next
    }

    /// A bit for each frame from there on, as far as it holds any.
    pub(crate) fn bitmap(&self) -> Vec<u8> {
        let mut bitmap = vec![0; self.held.len().div_ceil(8)];
        for (index, place) in self.held.iter().enumerate() {
            bitmap[index / 8] |= u8::from(place.is_some()) << (index % 8);
        }
        bitmap
    }

    pub(crate) fn is_past(&self, sequence: SequenceNumber) -> bool {
        sequence.precedes(self.next)
    }

    /// Whether the frame was received, or is no longer wanted.
    pub(crate) fn has(&self, sequence: SequenceNumber) -> bool {
        let place = self.held.get(usize::from(sequence.since(self.next)));
        self.is_past(sequence) || place.is_some_and(Option::is_some)
    }

    /// Takes a frame that it does not have, and delivers all that is then in order.
    pub(crate) fn insert(&mut self, arrival: Arrival, out: &mut Outputs) {
        let sequence = arrival.frame.header.sequence;
        self.last_used = arrival.at;
        if let Some(start) = self.requested.take_if(|it| !sequence.precedes(*it)) {
            self.move_window(arrival.at, start, out);
        }
        if sequence.since(self.next) >= self.window {
            self.skip_to(sequence - (self.window - 1), out);
        }
        let index = usize::from(sequence.since(self.next));
        if self.held.len() <= index {
            self.held.resize_with(index + 1, || None);
        }
        self.held[index] = Some(arrival);
        self.skip_to(self.next, out);
    }

    /// Waits no longer for the frames before `start`.
    pub(crate) fn move_window(&mut self, now: Instant, start: SequenceNumber, out: &mut Outputs) {
        self.last_used = now;
        if !self.is_past(start) {
            self.skip_to(start, out);
        }
    }

    /// Obeys a BlockAckReq, and gives the bitmap for its response.
    ///
    /// Anyone can forge one. If `is_secured`, it therefore moves the window only as far as protected
    /// frames have come.
    pub(crate) fn request(
        &mut self,
        now: Instant,
        start: SequenceNumber,
        is_secured: bool,
        out: &mut Outputs,
    ) -> u64 {
        let is_unproven = is_secured
            && !self.is_past(start)
            && usize::from(start.since(self.next)) > self.held.len();
        self.requested = is_unproven.then_some(start);
        self.move_window(now, if is_unproven { self.next } else { start }, out);
        let was_skipped = |sequence| {
            let age = (self.next - 1).since(sequence);
            age < WINDOW && self.skipped >> age & 1 == 1
        };
        let arrived = |sequence| self.has(sequence) && !was_skipped(sequence);
        (0..WINDOW).fold(0, |bitmap, n| bitmap | u64::from(arrived(start + n)) << n)
    }

    /// When `release_overdue` or `is_idle` next has news.
    pub(crate) fn deadline(&self) -> Instant {
        let overdue = self
            .held
            .iter()
            .flatten()
            .map(|held| held.at + self.reorder_timeout);
        overdue.fold(self.last_used + self.timeout, Instant::min)
    }

    pub(crate) fn is_idle(&self, now: Instant) -> bool {
        now >= self.last_used + self.timeout
    }

    /// Stops waiting for frames that their sender must have given up by now.
    pub(crate) fn release_overdue(&mut self, now: Instant, out: &mut Outputs) {
        let is_overdue = |place: &Option<Arrival>| matches!(place, Some(held) if now >= held.at + self.reorder_timeout);
        if let Some(index) = self.held.iter().rposition(is_overdue) {
            self.skip_to(self.next + index as u16, out);
        }
    }

    /// Ends the agreement and gives what is held.
    pub(crate) fn close(self) -> impl Iterator<Item = Arrival> {
        self.held.into_iter().flatten()
    }

    /// Delivers what is held before `start`, and from there on up to the first gap.
    fn skip_to(&mut self, start: SequenceNumber, out: &mut Outputs) {
        let mut to_skip = start.since(self.next);
        while to_skip > 0 || matches!(self.held.front(), Some(Some(_))) {
            let arrival = self.held.pop_front().flatten();
            self.skipped = self.skipped << 1 | u64::from(arrival.is_none());
            out.extend(arrival);
            (self.next, to_skip) = (self.next + 1, to_skip.saturating_sub(1));
        }
    }
}
