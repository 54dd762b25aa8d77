//! Things to do, in the order of their times.

use std::cmp::Ordering;
use std::collections::BinaryHeap;
use std::collections::binary_heap::PeekMut;

use softmesh_mac::Instant;

/// Items that are due at the same time leave in the order in which they came.
pub(crate) struct Queue<T> {
    heap: BinaryHeap<Entry<T>>,
    pushed: u64,
}

struct Entry<T> {
    key: (Instant, u64),
    item: T,
}

impl<T> Queue<T> {
    pub(crate) fn new() -> Self {
        Self {
            heap: BinaryHeap::new(),
            pushed: 0,
        }
    }

    pub(crate) fn push(&mut self, due: Instant, item: T) {
        self.heap.push(Entry {
            key: (due, self.pushed),
            item,
        });
        self.pushed += 1;
    }

    pub(crate) fn next_due(&self) -> Option<Instant> {
        self.heap.peek().map(|entry| entry.key.0)
    }

    /// Lets `work` do a part of the first item, and say when the rest is due, if there is any.
    pub(crate) fn advance_first(&mut self, work: impl FnOnce(Instant, &mut T) -> Option<Instant>) {
        if let Some(mut first) = self.heap.peek_mut() {
            match work(first.key.0, &mut first.item) {
                Some(due) => first.key.0 = due,
                None => drop(PeekMut::pop(first)),
            }
        }
    }

    pub(crate) fn pop(&mut self) -> Option<(Instant, T)> {
        self.heap.pop().map(|entry| (entry.key.0, entry.item))
    }
}

impl<T> Ord for Entry<T> {
    /// Reversed, since the heap gives its greatest entry first.
    fn cmp(&self, other: &Self) -> Ordering {
        other.key.cmp(&self.key)
    }
}

impl<T> PartialOrd for Entry<T> {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl<T> PartialEq for Entry<T> {
    fn eq(&self, other: &Self) -> bool {
        self.key == other.key
    }
}

impl<T> Eq for Entry<T> {}
