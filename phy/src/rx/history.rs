//! The latest samples, addressed by their position in the stream.

use crate::Sample;
use crate::simd::{Complexes, Floats, Isa, LANES};

/// Holds a batch of symbols and the detector's lead, and still fits the first-level cache.
const CAPACITY: usize = 2048;

/// Larger values would overflow when squared and summed. Like NaN, they are read as zero.
const MAX_MAGNITUDE: f32 = 1e12;

/// A ring. Its first vector is repeated after its end, so that no load wraps.
#[derive(Clone, Debug)]
#[repr(align(64))]
pub(super) struct History {
    re: [f32; CAPACITY + LANES],
    im: [f32; CAPACITY + LANES],
}

impl History {
    pub(super) const SILENT: Self = Self {
        re: [0.0; CAPACITY + LANES],
        im: [0.0; CAPACITY + LANES],
    };

    /// `position` is a multiple of the block's length.
    #[inline(always)]
    pub(super) fn store<I: Isa>(&mut self, isa: I, position: i64, block: &[Sample; LANES]) {
        let samples = Complexes::from_samples(isa, block);
        let index = position as usize % CAPACITY;
        for (ring, part) in [(&mut self.re, samples.re), (&mut self.im, samples.im)] {
            let part = part.zero_beyond(isa.splat(MAX_MAGNITUDE)).to_array();
            ring[index..][..LANES].copy_from_slice(&part);
            if index == 0 {
                ring[CAPACITY..].copy_from_slice(&part);
            }
        }
    }

    /// The sixteen samples from `position` on.
    #[inline(always)]
    pub(super) fn load<I: Isa>(&self, isa: I, position: i64) -> Complexes<I> {
        let index = position as usize % CAPACITY;
        Complexes {
            re: isa.load_at(&self.re, index),
            im: isa.load_at(&self.im, index),
        }
    }
}
