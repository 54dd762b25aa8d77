//! Frames that wait for a path, and then for room in the MAC.

use std::collections::{BTreeMap, VecDeque};

use softmesh_mac::wire::Mpdu;
use softmesh_mac::{AccessCategory, MacAddress};

/// The most frames for one destination and access category: a quarter of a second at 54 Mb/s.
const MAX_PER_QUEUE: usize = 1024;
/// The most frames in all.
const MAX_TOTAL: usize = 4096;

/// A queue that drains takes in this many frames for every [`FRAME_COST`] that leave. A flow that
/// is faster than its path therefore cannot keep the queue standing.
const FRAME_CREDIT: usize = 7;
const FRAME_COST: usize = 8;
/// The frames that a draining queue takes in beyond that.
const SPARE_FRAMES: usize = 64;

/// A destination and an access category: voice does not wait behind bulk data.
pub(super) type QueueKey = (MacAddress, AccessCategory);

pub(super) fn key_of(frame: &Mpdu) -> QueueKey {
    let category = if frame.header.is_management() {
        AccessCategory::Voice
    } else {
        frame.header.priority().category()
    };
    (frame.header.address3, category)
}

#[derive(Debug, Default)]
struct Queue {
    frames: VecDeque<Mpdu>,
    credit: usize,
}

/// The waiting frames, in order for each [`QueueKey`].
#[derive(Debug, Default)]
pub(super) struct Backlog {
    queues: BTreeMap<QueueKey, Queue>,
    total: usize,
}

impl Backlog {
    pub(super) fn len(&self, key: QueueKey) -> usize {
        self.queues.get(&key).map_or(0, |queue| queue.frames.len())
    }

    pub(super) const fn is_full(&self) -> bool {
        self.total >= MAX_TOTAL
    }

    pub(super) fn keys(&self) -> impl Iterator<Item = QueueKey> {
        self.queues.keys().copied()
    }

    /// Adds `frame`, and tells whether there was room. `has_path` says that its queue is draining.
    pub(super) fn push(&mut self, frame: Mpdu, has_path: bool) -> bool {
        if self.is_full() {
            return false;
        }
        let queue = self.queues.entry(key_of(&frame)).or_default();
        if !has_path || queue.frames.is_empty() {
            queue.credit = SPARE_FRAMES * FRAME_COST;
        }
        if queue.frames.len() >= MAX_PER_QUEUE || queue.credit < FRAME_COST {
            return false;
        }
        queue.credit -= FRAME_COST;
        queue.frames.push_back(frame);
        self.total += 1;
        true
    }

    pub(super) fn pop(&mut self, key: QueueKey) -> Option<Mpdu> {
        let queue = self.queues.get_mut(&key)?;
        let frame = queue.frames.pop_front()?;
        queue.credit += FRAME_CREDIT;
        self.total -= 1;
        if queue.frames.is_empty() {
            self.queues.remove(&key);
        }
        Some(frame)
    }

    /// Drops the oldest management frame for `destination` if `most` wait, and tells whether it did.
    pub(super) fn limit_management(&mut self, destination: MacAddress, most: usize) -> bool {
        let Some(queue) = self.queues.get_mut(&(destination, AccessCategory::Voice)) else {
            return false;
        };
        let is_management = |frame: &Mpdu| frame.header.is_management();
        let waiting = queue.frames.iter().filter(|it| is_management(it)).count();
        let oldest = queue
            .frames
            .iter()
            .position(is_management)
            .filter(|_| waiting >= most);
        let is_dropped = oldest.and_then(|it| queue.frames.remove(it)).is_some();
        self.total -= usize::from(is_dropped);
        is_dropped
    }

    /// Takes out the frames for `destination`.
    pub(super) fn take(&mut self, destination: MacAddress) -> Vec<Mpdu> {
        let queues =
            AccessCategory::ALL.map(|category| self.queues.remove(&(destination, category)));
        let frames: Vec<_> = queues
            .into_iter()
            .flatten()
            .flat_map(|queue| queue.frames)
            .collect();
        self.total -= frames.len();
        frames
    }

    /// When all is full, drops a frame of the longest queue in favour of a much shorter one for
    /// `key`, so that no destination shuts the others out. Tells whether it did.
    pub(super) fn make_room(&mut self, key: QueueKey) -> bool {
        if !self.is_full() {
            return false;
        }
        let least = self.len(key) + 2;
        let longest = self
            .queues
            .values_mut()
            .max_by_key(|queue| queue.frames.len());
        let dropped = longest
            .filter(|it| it.frames.len() >= least)
            .and_then(|it| it.frames.pop_back());
        self.total -= usize::from(dropped.is_some());
        dropped.is_some()
    }
}
