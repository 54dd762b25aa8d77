//! What is kept about each station in range.

use std::collections::BTreeMap;

use crate::rate::RateControl;
use crate::wire::{FrameControl, Header, SequenceNumber};
use crate::{Instant, MacAddress, MacCounters, Priority};

/// The most neighbours that are kept beside the peers.
const MAX_STRANGERS: usize = 256;

/// Eight user priorities, and a traffic stream for each.
const PRIORITIES: usize = 16;

#[derive(Debug, Default)]
pub(crate) struct Neighbor {
    pub(crate) is_peer: bool,
    pub(crate) rate: RateControl,
    pub(crate) consecutive_failures: u32,
    /// When it was last heard sending data, to anyone.
    pub(crate) last_data: Option<Instant>,
    next_sequence: [SequenceNumber; PRIORITIES],
    /// The last sequence and fragment number for each priority, then for frames without one.
    last_received: [Option<(SequenceNumber, u8)>; PRIORITIES + 1],
}

impl Neighbor {
    pub(crate) fn next_sequence(&self, priority: Priority) -> SequenceNumber {
        self.next_sequence[usize::from(priority.get())]
    }

    pub(crate) fn next_sequence_mut(&mut self, priority: Priority) -> &mut SequenceNumber {
        &mut self.next_sequence[usize::from(priority.get())]
    }

    /// Notes a frame for this station, and says whether it has come before (9.2.9).
    pub(crate) fn is_duplicate(&mut self, header: &Header) -> bool {
        let tid = header.qos.map(|qos| usize::from(qos.tid()) % PRIORITIES);
        let numbers = (header.sequence, header.fragment);
        let last = self.last_received[tid.unwrap_or(PRIORITIES)].replace(numbers);
        header.control.has(FrameControl::RETRY) && last == Some(numbers)
    }
}

#[derive(Debug)]
pub(crate) struct Neighbors {
    table: BTreeMap<u64, Box<Neighbor>>,
    peers: usize,
    /// Where the next neighbour's sequence numbers start. It moves on, so that a neighbour that
    /// still remembers this station does not take a new frame for an old one.
    first_sequence: SequenceNumber,
}

impl Neighbors {
    pub(crate) fn new(first_sequence: SequenceNumber) -> Self {
        Self {
            table: BTreeMap::new(),
            peers: 0,
            first_sequence,
        }
    }

    pub(crate) fn get(&self, address: MacAddress) -> Option<&Neighbor> {
        self.table.get(&key(address)).map(Box::as_ref)
    }

    pub(crate) fn is_peer(&self, address: MacAddress) -> bool {
        self.get(address).is_some_and(|neighbor| neighbor.is_peer)
    }

    /// How many neighbours have sent data since `since`.
    pub(crate) fn senders_since(&self, since: Instant) -> usize {
        let has_sent = |last_data: &Option<Instant>| *last_data >= Some(since);
        self.table
            .values()
            .map(|it| it.last_data)
            .filter(has_sent)
            .count()
    }

    /// The neighbour at `address`. A new one may displace the stranger that was heard longest ago.
    pub(crate) fn entry(
        &mut self,
        address: MacAddress,
        counters: &mut MacCounters,
    ) -> &mut Neighbor {
        if self.table.len() >= self.peers + MAX_STRANGERS && self.get(address).is_none() {
            let strangers = self.table.iter().filter(|(_, neighbor)| !neighbor.is_peer);
            let stalest = strangers.min_by_key(|(_, neighbor)| neighbor.rate.last_heard());
            if let Some((&key, _)) = stalest {
                self.table.remove(&key);
                counters.neighbor_evictions += 1;
            }
        }
        self.table.entry(key(address)).or_insert_with(|| {
            self.first_sequence = self.first_sequence + 1021;
            Box::new(Neighbor {
                next_sequence: [self.first_sequence; PRIORITIES],
                ..Neighbor::default()
            })
        })
    }

    pub(crate) fn add_peer(&mut self, address: MacAddress, counters: &mut MacCounters) {
        let was_peer = std::mem::replace(&mut self.entry(address, counters).is_peer, true);
        self.peers += usize::from(!was_peer);
    }

    /// Forgets all but how well the station is heard, and its last management frame: that is
    /// often what ended the peering, and may yet be repeated.
    pub(crate) fn forget(&mut self, address: MacAddress) {
        let strangers = self.table.len() - self.peers;
        let Some(neighbor) = self.table.get_mut(&key(address)) else {
            return;
        };
        let was_peer = std::mem::take(&mut neighbor.is_peer);
        neighbor.consecutive_failures = 0;
        neighbor.last_received[..PRIORITIES].fill(None);
        neighbor.rate.forget_attempts();
        self.peers -= usize::from(was_peer);
        if was_peer && strangers >= MAX_STRANGERS {
            self.table.remove(&key(address));
        }
    }
}

/// Addresses are looked up for every frame heard, and integers compare faster than arrays.
fn key(MacAddress([a, b, c, d, e, f]): MacAddress) -> u64 {
    u64::from_be_bytes([0, 0, a, b, c, d, e, f])
}
