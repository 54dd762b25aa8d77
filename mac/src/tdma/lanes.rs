//! Block Ack without turnarounds. Requests and acknowledgements ride in the reports, and a sender
//! goes on while they are under way, up to a window of 512 frames.
//!
//! A request also sets up its lane at the recipient, so no frame waits for an ADDBA exchange.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use softmesh_phy::TxVector;

use crate::block_ack::{Arrival, Recipient};
use crate::flow::{FlowId, Queued};
use crate::wire::schedule::{Lane, Note, WindowStart};
use crate::wire::{Mpdu, SequenceNumber};
use crate::{Instant, MacAddress};

const WINDOW: u16 = 512;
/// How many reports repeat a note, in case some are lost.
const REPEATS: u8 = 3;
/// The most lanes from stations that are not peers. Those have only the two for management frames.
const MAX_STRANGERS_LANES: usize = 256;
/// An unused lane to or from such a station is forgotten after this long.
const STRANGER_MEMORY: Duration = Duration::from_secs(10);

type Key = (MacAddress, Lane);

/// An MPDU that awaits its acknowledgement.
#[derive(Debug)]
pub(crate) struct InFlight {
    /// As it goes on the air, encrypted if need be.
    pub(crate) mpdu: Mpdu,
    /// The frames that it carries. The first keeps the count of retries.
    pub(crate) frames: Vec<Queued>,
    /// How it was last sent, and when that ended.
    pub(crate) vector: TxVector,
    pub(crate) end: Instant,
    pub(crate) is_probe: bool,
    /// It is to be sent again.
    pub(crate) is_lost: bool,
}

/// What has become known of an attempt.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Fate {
    Arrived,
    Lost,
    /// No report has spoken of it in time.
    Unanswered,
}

/// The sending end of a lane.
#[derive(Debug)]
pub(crate) struct Outbound {
    pub(crate) flow: FlowId,
    token: u8,
    next: SequenceNumber,
    /// In the order of their sequence numbers.
    pub(crate) in_flight: VecDeque<InFlight>,
    /// How many of them are to be sent again.
    pub(crate) lost: usize,
    /// Whether a request with this token has gone out. Frames wait for that.
    is_announced: bool,
    /// The requests still to be sent although nothing is in flight.
    requests_due: u8,
    used_at: Instant,
    /// The frames since rate control was last asked for a probe.
    pub(crate) unprobed: u16,
}

impl Outbound {
    fn start(&self) -> SequenceNumber {
        (self.in_flight.front()).map_or(self.next, |it| it.mpdu.header.sequence)
    }

    pub(crate) fn has_room(&self) -> bool {
        self.is_announced && self.next.since(self.start()) < WINDOW
    }

    pub(crate) fn take_sequence(&mut self) -> SequenceNumber {
        let following = self.next + 1;
        std::mem::replace(&mut self.next, following)
    }

    /// Tells the recipient not to wait for frames that were given up.
    pub(crate) fn announce_gap(&mut self) {
        self.requests_due = REPEATS;
    }

    /// Whether the acknowledgement with `start` and `bitmap` confirms each frame. `None` if it
    /// belongs to an earlier life of the lane, or speaks of frames that were never sent.
    pub(crate) fn read<'a>(
        &self,
        start: WindowStart,
        bitmap: &'a [u8],
    ) -> Option<impl Fn(SequenceNumber) -> bool + use<'a>> {
        let confirms = move |sequence: SequenceNumber| {
            let bit = usize::from(sequence.since(start.sequence));
            let is_set = bitmap
                .get(bit / 8)
                .is_some_and(|it| it >> (bit % 8) & 1 == 1);
            is_set || sequence.precedes(start.sequence)
        };
        (start.token == self.token && !self.next.precedes(start.sequence)).then_some(confirms)
    }
}

/// The receiving end of a lane.
#[derive(Debug)]
struct Inbound {
    token: u8,
    recipient: Recipient,
    acks_due: u8,
}

#[derive(Debug)]
pub(crate) struct Lanes {
    pub(crate) outbound: BTreeMap<Key, Outbound>,
    inbound: BTreeMap<Key, Inbound>,
    last_token: u8,
}

impl Lanes {
    pub(super) const fn new(last_token: u8) -> Self {
        Self {
            outbound: BTreeMap::new(),
            inbound: BTreeMap::new(),
            last_token,
        }
    }

    /// The lane for a frame of `flow` that is about to be sent. A new one starts at `first`.
    pub(crate) fn open(
        &mut self,
        now: Instant,
        key: Key,
        flow: FlowId,
        first: SequenceNumber,
    ) -> &mut Outbound {
        let lane = self.outbound.entry(key).or_insert_with(|| {
            self.last_token = self.last_token.wrapping_add(1);
            Outbound {
                flow,
                token: self.last_token,
                next: first,
                in_flight: VecDeque::new(),
                lost: 0,
                is_announced: false,
                requests_due: 1,
                used_at: now,
                unprobed: 0,
            }
        });
        lane.used_at = now;
        lane
    }

    /// Takes back the data frames in flight to `receiver`. Their lanes start afresh.
    pub(crate) fn reclaim(&mut self, receiver: MacAddress) -> Vec<Mpdu> {
        let mut frames = Vec::new();
        let lanes = self
            .outbound
            .range_mut((receiver, Lane(0))..(receiver, Lane::MANAGEMENT));
        for (_, lane) in lanes.filter(|(_, it)| !it.in_flight.is_empty()) {
            let queued = lane.in_flight.drain(..).flat_map(|it| it.frames);
            frames.extend(queued.map(|it| it.frame));
            self.last_token = self.last_token.wrapping_add(1);
            (lane.token, lane.is_announced, lane.lost) = (self.last_token, false, 0);
            lane.announce_gap();
        }
        frames
    }

    /// Closes the lanes that `is_meant` picks, and gives the frames that they held back.
    pub(crate) fn close(&mut self, is_meant: impl Fn(&Key) -> bool) -> Vec<Arrival> {
        self.outbound.retain(|key, _| !is_meant(key));
        let closed = self.inbound.extract_if(.., |key, _| is_meant(key));
        let ordered = closed.filter(|(key, _)| key.1 != Lane::CLEAR);
        ordered.flat_map(|(_, it)| it.recipient.close()).collect()
    }

    /// Forgets the unused lanes of strangers, and gives the frames that have waited too long.
    pub(crate) fn expire(
        &mut self,
        now: Instant,
        is_peer: impl Fn(MacAddress) -> bool,
    ) -> Vec<Arrival> {
        self.outbound.retain(|key, it| {
            !it.in_flight.is_empty() || now < it.used_at + STRANGER_MEMORY || is_peer(key.0)
        });
        let mut released = Vec::new();
        self.inbound.retain(|key, it| {
            if key.1 != Lane::CLEAR {
                it.recipient.release_overdue(now, &mut released);
            }
            !it.recipient.is_idle(now) || is_peer(key.0)
        });
        released
    }

    /// Obeys a request, and gives the frames that it releases. A frame waits `patience` at most.
    pub(crate) fn handle_request(
        &mut self,
        now: Instant,
        (from, is_peer): (MacAddress, bool),
        start: WindowStart,
        patience: Duration,
    ) -> Vec<Arrival> {
        let (key, mut released) = ((from, start.lane), Vec::new());
        let goes_on = |it: &Inbound| {
            let next = it.recipient.next();
            it.token == start.token
                && (next.since(start.sequence) <= WINDOW || next.precedes(start.sequence))
        };
        if !self.inbound.get(&key).is_some_and(goes_on) {
            let former = self.inbound.remove(&key);
            released.extend(former.into_iter().flat_map(|it| it.recipient.close()));
            let for_management = self.inbound.keys().filter(|it| it.1 >= Lane::MANAGEMENT);
            if is_peer
                || start.lane >= Lane::MANAGEMENT && for_management.count() < MAX_STRANGERS_LANES
            {
                let recipient = Recipient::new(now, start.sequence, patience, STRANGER_MEMORY);
                let inbound = Inbound {
                    token: start.token,
                    recipient: recipient.with_window(WINDOW),
                    acks_due: 0,
                };
                self.inbound.insert(key, inbound);
            }
        }
        if let Some(inbound) = self.inbound.get_mut(&key) {
            (inbound.recipient).move_window(now, start.sequence, &mut released);
            inbound.acks_due = REPEATS;
        }
        released.retain(|_| start.lane != Lane::CLEAR);
        released
    }

    /// The reordering buffer for a frame that has come on a lane, which is to be acknowledged.
    pub(crate) fn recipient(&mut self, key: Key) -> Option<&mut Recipient> {
        let inbound = self.inbound.get_mut(&key)?;
        inbound.acks_due = REPEATS;
        Some(&mut inbound.recipient)
    }

    /// The requests and acknowledgements that the next report should carry.
    pub(crate) fn notes(&self) -> impl Iterator<Item = (MacAddress, Note)> {
        let start = |lane, token, sequence| WindowStart {
            lane,
            token,
            sequence,
        };
        let outbound = self.outbound.iter();
        let requests = outbound
            .filter(|(_, it)| it.requests_due > 0 || !it.in_flight.is_empty())
            .map(move |(key, it)| (key.0, Note::Request(start(key.1, it.token, it.start()))));
        let inbound = self.inbound.iter().filter(|(_, it)| it.acks_due > 0);
        requests.chain(inbound.map(move |(key, it)| {
            let start = start(key.1, it.token, it.recipient.next());
            (key.0, Note::Ack(start, it.recipient.bitmap()))
        }))
    }

    /// Books a note that has gone out.
    pub(crate) fn note_sent(&mut self, receiver: MacAddress, note: &Note) {
        if let Note::Request(start) = note
            && let Some(lane) = self.outbound.get_mut(&(receiver, start.lane))
        {
            (lane.is_announced, lane.requests_due) = (true, lane.requests_due.saturating_sub(1));
        } else if let Note::Ack(start, _) = note
            && let Some(lane) = self.inbound.get_mut(&(receiver, start.lane))
        {
            lane.acks_due = lane.acks_due.saturating_sub(1);
        }
    }

    /// The frames that await their acknowledgement.
    pub(crate) fn frames(&self) -> impl Iterator<Item = &Mpdu> {
        let in_flight = self.outbound.values().flat_map(|it| &it.in_flight);
        in_flight.flat_map(|it| &it.frames).map(|it| &it.frame)
    }

    /// Whether nothing is in flight, and all that has come has been acknowledged once.
    pub(crate) fn is_idle(&self) -> bool {
        self.outbound.values().all(|it| it.in_flight.is_empty())
            && self.inbound.values().all(|it| it.acks_due < REPEATS)
    }
}
