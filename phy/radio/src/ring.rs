//! A lock-free queue from one thread to another, whose entries are a header and a slice.

use ringbuf::traits::{Consumer as _, Observer as _, Producer as _, Split as _};
use ringbuf::{HeapCons, HeapProd, HeapRb};

/// A queue with room for so many `entries`, which have so many `items` between them. Using it
/// allocates nothing.
pub fn ring<H, T: Copy>(entries: usize, items: usize) -> (Producer<H, T>, Consumer<H, T>) {
    let (headers_in, headers_out) = HeapRb::new(entries).split();
    let (items_in, items_out) = HeapRb::new(items).split();
    let producer = Producer {
        headers: headers_in,
        items: items_in,
    };
    let consumer = Consumer {
        headers: headers_out,
        items: items_out,
    };
    (producer, consumer)
}

/// The end of a [`ring`] that is written.
pub struct Producer<H, T> {
    headers: HeapProd<(H, usize)>,
    items: HeapProd<T>,
}

impl<H, T: Copy> Producer<H, T> {
    /// Adds an entry, if all of it fits.
    #[must_use = "what is dropped is to be counted"]
    pub fn push(&mut self, header: H, items: &[T]) -> bool {
        if self.headers.is_full() || self.items.vacant_len() < items.len() {
            return false;
        }
        // The items go first, so that they are there when their header is seen.
        self.items.push_slice(items);
        self.headers.try_push((header, items.len())).is_ok()
    }
}

/// The end of a [`ring`] that is read.
pub struct Consumer<H, T> {
    headers: HeapCons<(H, usize)>,
    items: HeapCons<T>,
}

impl<H, T: Copy> Consumer<H, T> {
    /// Shows `take` the oldest entry in place, with its items in two runs, and then removes it.
    pub fn pop_with<R>(&mut self, take: impl FnOnce(H, [&[T]; 2]) -> R) -> Option<R> {
        let (header, len) = self.headers.try_pop()?;
        let (first, second) = self.items.as_slices();
        let first = &first[..len.min(first.len())];
        let result = take(header, [first, &second[..len - first.len()]]);
        self.items.skip(len);
        Some(result)
    }

    /// Removes the oldest entry. Its items replace those in `items`.
    pub fn pop(&mut self, items: &mut Vec<T>) -> Option<H> {
        self.pop_with(|header, runs| {
            items.clear();
            runs.iter().for_each(|run| items.extend_from_slice(run));
            header
        })
    }

    /// The header of the oldest entry, which stays.
    pub fn peek(&self) -> Option<&H> {
        self.headers.try_peek().map(|(header, _)| header)
    }

    /// Whether no entry waits.
    pub fn is_empty(&self) -> bool {
        self.headers.is_empty()
    }
}

#[cfg(test)]
mod tests {
    use std::collections::VecDeque;

    use proptest::collection::vec;
    use proptest::prelude::*;

    proptest! {
        #![proptest_config(softmesh_testkit::cases(200))]
        #[test]
        fn it_is_a_bounded_queue(steps in vec(proptest::option::of(vec(any::<u8>(), 0..9)), 0..60)) {
            let (mut producer, mut consumer) = super::ring(4, 16);
            let (mut model, mut items) = (VecDeque::<(usize, Vec<u8>)>::new(), Vec::new());
            for (number, step) in steps.into_iter().enumerate() {
                if let Some(entry) = step {
                    let held: usize = model.iter().map(|(_, items)| items.len()).sum();
                    let fits = model.len() < 4 && held + entry.len() <= 16;
                    prop_assert_eq!(producer.push(number, &entry), fits);
                    model.extend(fits.then_some((number, entry)));
                } else {
                    let popped = consumer.pop(&mut items).map(|number| (number, items.clone()));
                    prop_assert_eq!(popped, model.pop_front());
                }
            }
        }
    }
}
