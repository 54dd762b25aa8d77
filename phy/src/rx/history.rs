//! The latest samples, addressed by their position in the stream.

use std::ops::Range;

use crate::Sample;
use crate::fft::Block;
use crate::simd::{Complexes, Floats, Isa, LANES};

/// Holds the longest frame, which a second effort reads again.
const CAPACITY: usize = 1 << 17;

/// A ring, its first vectors again so that no load wraps, and room to align it.
const PART: usize = CAPACITY + MIRRORED + LANES + STAGGER;
const MIRRORED: usize = 3 * LANES;

/// Half a page. Without it, loads from one ring wait for stores to the other whose addresses end alike.
const STAGGER: usize = 512;

/// Larger values would overflow when squared and summed. Like NaN, they are read as zero.
const MAX_MAGNITUDE: f32 = 1e12;

#[derive(Clone, Debug)]
pub(super) struct History {
    /// The real and the imaginary parts. Memory that is asked for as plain zeros costs nothing
    /// until it is used, but comes unaligned: the rings start at `skew`.
    parts: Box<[[f32; PART]; 2]>,
    skew: usize,
}

impl History {
    /// A frame of this length can be read again at its end.
    pub(super) const REACH: i64 = CAPACITY as i64 - 1024;

    pub(super) fn silent() -> Self {
        let parts: Box<[[f32; PART]; 2]> = bytemuck::zeroed_box();
        let skew = parts.as_ptr().addr().wrapping_neg() / size_of::<f32>();
        Self { parts, skew }
    }

    /// `block` as it is stored.
    #[inline(always)]
    pub(super) fn admit<I: Isa>(isa: I, block: &[Sample; LANES]) -> Complexes<I> {
        let Complexes::<I> { re, im } = Complexes::from_samples(isa, block);
        Complexes {
            re: re.zero_beyond(isa.splat(MAX_MAGNITUDE)),
            im: im.zero_beyond(isa.splat(MAX_MAGNITUDE)),
        }
    }

    /// `position` is a multiple of the block's length.
    #[inline(always)]
    pub(super) fn store<I: Isa>(&mut self, position: i64, samples: Complexes<I>) {
        let (index, skew) = (position as usize % CAPACITY, self.skew % LANES);
        for (ring, part) in self.parts.iter_mut().zip([samples.re, samples.im]) {
            let part = part.to_array();
            ring[skew + index..][..LANES].copy_from_slice(&part);
            if index < MIRRORED {
                ring[skew + CAPACITY + index..][..LANES].copy_from_slice(&part);
            }
        }
    }

    /// Admits and stores `blocks`, which do not cross a multiple of the ring's length.
    #[inline(always)]
    pub(super) fn append<I: Isa>(&mut self, isa: I, position: i64, blocks: &[[Sample; LANES]]) {
        let index = position as usize % CAPACITY;
        let [re, im] = self
            .parts
            .each_mut()
            .map(|ring| ring[self.skew % LANES + index..].as_chunks_mut().0);
        for ((re, im), block) in re.iter_mut().zip(im).zip(blocks) {
            let samples = Self::admit(isa, block);
            (*re, *im) = (samples.re.to_array(), samples.im.to_array());
        }
        if index < MIRRORED {
            for position in
                self::blocks(position..position + MIRRORED.min(LANES * blocks.len()) as i64)
            {
                self.store(position, self.load(isa, position));
            }
        }
    }

    /// The sixteen samples from `position` on.
    #[inline(always)]
    pub(super) fn load<I: Isa>(&self, isa: I, position: i64) -> Complexes<I> {
        let index = position as usize % CAPACITY + self.skew % LANES;
        Complexes {
            re: isa.load_at(&self.parts[0], index),
            im: isa.load_at(&self.parts[1], index),
        }
    }

    /// The real and the imaginary parts of up to 48 samples from `position` on.
    #[inline(always)]
    pub(super) fn run<const N: usize>(&self, position: i64) -> [&[f32; N]; 2] {
        let index = position as usize % CAPACITY + self.skew % LANES;
        [
            &self.parts[0][index..][..N].as_chunks().0[0],
            &self.parts[1][index..][..N].as_chunks().0[0],
        ]
    }

    /// Sets the samples from the start of `span` to the end of its last block to `dc`.
    #[inline(always)]
    pub(super) fn silence<I: Isa>(&mut self, isa: I, span: Range<i64>, dc: Sample) {
        for position in blocks(span.clone()) {
            let kept = (1u32 << (span.start - position).max(0)) - 1;
            self.store(
                position,
                Complexes::select(
                    kept as u16,
                    self.load(isa, position),
                    Complexes::splat(isa, dc),
                ),
            );
        }
    }

    /// The 64 samples from `start` on.
    #[inline(always)]
    pub(super) fn window<I: Isa>(&self, isa: I, start: i64) -> Block<I> {
        let mut rows = [Complexes::zero(isa); 4];
        for (i, row) in rows.iter_mut().enumerate() {
            *row = self.load(isa, start + (LANES * i) as i64);
        }
        rows
    }

    /// Copies the blocks that touch `span`.
    #[inline(always)]
    pub(super) fn copy_from<I: Isa>(&mut self, isa: I, other: &Self, span: Range<i64>) {
        for position in blocks(span) {
            self.store(position, other.load(isa, position));
        }
    }
}

/// Where the blocks start that touch `span`.
#[inline(always)]
pub(super) fn blocks(span: Range<i64>) -> impl Iterator<Item = i64> {
    const BLOCK: i64 = LANES as i64;
    (span.start.div_euclid(BLOCK)..(span.end + BLOCK - 1).div_euclid(BLOCK)).map(|i| i * BLOCK)
}
