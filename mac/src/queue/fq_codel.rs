//! FQ-CoDel (RFC 8290): a queue for each conversation, served in turn and kept short by CoDel.
//!
//! The conversations of one mesh source share one quantum. A station far away then gets as much of
//! a link as a near one, however many conversations either has.

use std::collections::VecDeque;

use super::codel::Codel;
use super::{Packet, QueueDiscipline, QueueSetup, Turn, conversation};
use crate::MacAddress;

/// The bytes that a mesh source may send in a round, and the least that one conversation may.
const QUANTUM: usize = 1600;
const LEAST_QUANTUM: usize = 64;
/// A relayed packet has cost airtime already, and back-pressure needs a backlog to act on. So its
/// queue may be this many ample backlogs long, and this many packets, before any is dropped.
const RELAY_BACKLOGS: usize = 4;
const RELAY_PACKETS: usize = 24;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct Key {
    source: MacAddress,
    destination: MacAddress,
    conversation: u64,
}

impl Key {
    fn of(packet: &Packet) -> Self {
        Self {
            source: packet.mesh_source(),
            destination: packet.mesh_destination(),
            conversation: conversation::of(&packet.frame().body),
        }
    }
}

#[derive(Debug)]
struct Queue {
    key: Key,
    packets: VecDeque<Packet>,
    deficit: isize,
    /// It has not used up its first quantum, and goes before those that have.
    is_new: bool,
    codel: Codel,
}

impl Queue {
    fn dequeue(
        &mut self,
        turn: &Turn<'_>,
        floor: usize,
        dropped: &mut Vec<Packet>,
    ) -> Option<Packet> {
        loop {
            let packet = self.packets.pop_front()?;
            let sojourn = turn.now - packet.queued_at();
            if !(self.codel).drops(turn.now, sojourn, self.packets.len(), floor) {
                self.deficit -= packet.frame().psdu_len() as isize;
                return Some(packet);
            }
            dropped.push(packet);
        }
    }
}

#[derive(Debug)]
pub(super) struct FqCodel {
    station: MacAddress,
    limit: usize,
    fresh: Codel,
    /// In the order of their turns, the new ones first. There are `limit` at most.
    queues: VecDeque<Queue>,
    len: usize,
}

impl FqCodel {
    pub(super) fn new(setup: &QueueSetup) -> Self {
        Self {
            station: setup.station,
            limit: setup.limit,
            fresh: Codel::new(setup.exchange_time),
            queues: VecDeque::new(),
            len: 0,
        }
    }

    fn quantum(&self, source: MacAddress) -> isize {
        let shares = |it: &&Queue| it.key.source == source && !it.packets.is_empty();
        let sharers = self.queues.iter().filter(shares).count();
        (QUANTUM / sharers.max(1)).max(LEAST_QUANTUM) as isize
    }

    fn end_turn(&mut self, index: usize) {
        if let Some(mut queue) = self.queues.remove(index) {
            queue.is_new = false;
            self.queues.push_back(queue);
        }
    }
}

impl QueueDiscipline for FqCodel {
    fn enqueue(&mut self, packet: Packet) {
        let key = Key::of(&packet);
        self.len += 1;
        if let Some(queue) = self.queues.iter_mut().find(|it| it.key == key) {
            return queue.packets.push_back(packet);
        }
        if self.queues.len() >= self.limit {
            self.queues.retain(|it| !it.packets.is_empty());
        }
        let queue = Queue {
            key,
            packets: [packet].into(),
            deficit: self.quantum(key.source),
            is_new: true,
            codel: self.fresh,
        };
        let after_new = self.queues.partition_point(|it| it.is_new);
        self.queues.insert(after_new, queue);
    }

    fn dequeue(&mut self, turn: &Turn<'_>, dropped: &mut Vec<Packet>) -> Option<Packet> {
        loop {
            let may_go = |it: &Queue| it.packets.front().is_none_or(|first| turn.allows(first));
            let index = self.queues.iter().position(may_go)?;
            let source = self.queues[index].key.source;
            if self.queues[index].deficit <= 0 {
                self.queues[index].deficit += self.quantum(source);
                self.end_turn(index);
                continue;
            }
            let floor = match source == self.station {
                true => turn.ample,
                false => (turn.ample * RELAY_BACKLOGS).max(RELAY_PACKETS),
            };
            let queue = &mut self.queues[index];
            let before = queue.packets.len();
            let packet = queue.dequeue(turn, floor, dropped);
            self.len -= before - queue.packets.len();
            match packet {
                Some(packet) => return Some(packet),
                // It waits out a round, or a source could stay new by sending one packet at a time.
                None if queue.is_new => self.end_turn(index),
                None => drop(self.queues.remove(index)),
            }
        }
    }

    /// The longest queue gives way.
    fn evict(&mut self, arriving: &Packet) -> Option<Packet> {
        let key = Key::of(arriving);
        let longest = (self.queues.iter_mut()).max_by_key(|it| (it.packets.len(), it.key == key));
        let evicted = longest.filter(|it| it.key != key)?.packets.pop_front()?;
        self.len -= 1;
        Some(evicted)
    }

    fn remove(&mut self, is_meant: &dyn Fn(&Packet) -> bool) -> Vec<Packet> {
        let mut removed = Vec::new();
        for queue in &mut self.queues {
            let (meant, kept): (Vec<_>, Vec<_>) = queue.packets.drain(..).partition(is_meant);
            queue.packets = kept.into();
            removed.extend(meant);
        }
        self.len -= removed.len();
        removed.sort_by_key(Packet::queued_at);
        removed
    }

    fn packets(&self) -> Box<dyn Iterator<Item = &Packet> + '_> {
        Box::new(self.queues.iter().flat_map(|it| &it.packets))
    }

    fn len(&self) -> usize {
        self.len
    }

    fn backlog(&self, source: MacAddress, destination: MacAddress) -> usize {
        let is_meant = |it: &&Queue| (it.key.source, it.key.destination) == (source, destination);
        self.queues
            .iter()
            .filter(is_meant)
            .map(|it| it.packets.len())
            .sum()
    }
}
