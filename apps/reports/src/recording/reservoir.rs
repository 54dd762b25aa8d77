//! A fair sample of a stream whose length is not known.

use rand::{Rng, SeedableRng};
use rand_xoshiro::SplitMix64;

/// `N` items at most. The same stream always leaves the same ones.
pub(super) struct Reservoir<T, const N: usize> {
    pub(super) items: Vec<T>,
    pub(super) seen: u64,
    rng: SplitMix64,
}

impl<T, const N: usize> Default for Reservoir<T, N> {
    fn default() -> Self {
        Self {
            items: Vec::new(),
            seen: 0,
            rng: SplitMix64::seed_from_u64(0),
        }
    }
}

impl<T, const N: usize> Reservoir<T, N> {
    /// The item is made only if it is kept.
    pub(super) fn offer(&mut self, make: impl FnOnce() -> T) {
        self.seen += 1;
        if self.items.len() < N {
            self.items.push(make());
        } else if let Some(slot) = self
            .items
            .get_mut(self.rng.random_range(0..self.seen) as usize)
        {
            *slot = make();
        }
    }
}
