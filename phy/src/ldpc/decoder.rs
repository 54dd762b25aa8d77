//! A layered min-sum decoder. The checks of one row of blocks are the lanes of its vectors.
//!
//! Here a belief is positive for a zero.

use bytemuck::cast;

use super::Framing;
use super::framing::Word;
use super::lanes::{Kernel, Lanes, WIDTH, splat};
use super::matrices::{Block, COLUMNS, rows};
use crate::bits::BitWriter;
use crate::simd::{Isa, LANES, Simd, outlined};

/// Vectors in the largest block, of 81 bits.
const MAX_VECTORS: usize = 3;
const MAX_ROW_BLOCKS: usize = 22;
const MAX_BLOCKS: usize = 88;

/// Soft bits are multiplied by this, so that scaling a message loses little.
const PRECISION: i16 = 8;
/// No message is larger, so that twelve of them fit a belief.
const MAX_MESSAGE: i16 = 2000;
const CERTAIN: i16 = 8000;

const MAX_ITERATIONS: usize = 40;
/// A word is given up after this many iterations without a new low of failed checks.
const PATIENCE: usize = 8;

#[derive(Clone, Debug, Default)]
pub(crate) struct Decoder {
    state: Option<Box<State>>,
}

#[derive(Clone, Debug)]
#[repr(align(64))]
struct State {
    /// Each column's beliefs twice over, so that any rotation of them lies in one piece.
    beliefs: [[i16; 2 * MAX_VECTORS * WIDTH]; COLUMNS],
    /// What each check last told each of its bits.
    messages: [[Lanes; MAX_VECTORS]; MAX_BLOCKS],
    /// A row's beliefs without its own messages.
    others: [[Lanes; MAX_VECTORS]; MAX_ROW_BLOCKS],
    /// A whole codeword, in order, and room for a vector after it.
    word: [i16; 1944 + MAX_VECTORS * WIDTH],
    /// The bit that comes first in each column's beliefs.
    rotations: [usize; COLUMNS],
    size: usize,
}

/// Replaces `data` with the signs of the data bits, which are sent as they are. `soft` is padded.
#[inline(always)]
pub(crate) fn read_data<I: Isa>(isa: I, mut soft: &[i8], framing: &Framing, data: &mut Vec<u8>) {
    let mut out = BitWriter::new(data);
    for word in framing.words() {
        push_signs(isa, soft, word.data, &mut out);
        soft = &soft[word.sent()..];
    }
}

#[inline(always)]
fn push_signs<I: Isa>(isa: I, soft: &[i8], count: usize, out: &mut BitWriter<'_>) {
    let pairs = soft.as_chunks::<LANES>().0.as_chunks().0;
    for ([low, high], first) in pairs.iter().zip((0..count).step_by(2 * LANES)) {
        let signs = u64::from(isa.signs(low)) | u64::from(isa.signs(high)) << LANES;
        out.push(signs, (count - first).min(2 * LANES));
    }
}

impl Decoder {
    /// Replaces `data` with the likeliest bits, and returns whether all words were codewords.
    /// Unless it `persists`, the words after one that fails are only read.
    #[inline(always)]
    pub(crate) fn decode<I: Isa>(
        &mut self,
        isa: I,
        mut soft: &[i8],
        framing: &Framing,
        persists: bool,
        data: &mut Vec<u8>,
    ) -> bool {
        let state = self.state.get_or_insert_with(State::new);
        state.size = framing.length / COLUMNS;
        let rows = rows(state.size, framing.code_rate);
        let (mut out, mut is_whole) = (BitWriter::new(data), true);
        let mut signs = [0; 1944 + MAX_VECTORS * WIDTH];
        for word in framing.words() {
            if is_whole || persists {
                outlined!(isa, state.load(&soft[..word.sent()], word, framing));
                is_whole &= match isa.simd() {
                    Simd::Portable(isa) => outlined!(isa, state.converge(isa, rows)),
                    #[cfg(target_arch = "x86_64")]
                    Simd::Avx2(isa) => outlined!(isa, state.converge(isa, rows)),
                    #[cfg(target_arch = "x86_64")]
                    Simd::Avx512(isa) => outlined!(isa, state.converge(isa, rows)),
                };
                outlined!(isa, state.signs(&mut signs));
                push_signs(isa, &signs, word.data, &mut out);
            } else {
                push_signs(isa, soft, word.data, &mut out);
            }
            soft = &soft[word.sent()..];
        }
        is_whole
    }
}

impl State {
    fn new() -> Box<Self> {
        Box::new(Self {
            beliefs: [[0; _]; _],
            messages: [[[0; _]; _]; _],
            others: [[[0; _]; _]; _],
            word: [0; _],
            rotations: [0; _],
            size: 0,
        })
    }

    /// Undoes shortening, puncturing and repetition.
    #[inline(always)]
    fn load(&mut self, soft: &[i8], word: Word, framing: &Framing) {
        let first_parity = framing.length - framing.parity();
        self.word.fill(0);
        self.word[word.data..first_parity].fill(CERTAIN);
        for copy in soft.chunks(word.data + word.parity) {
            let (data, parity) = copy.split_at(word.data.min(copy.len()));
            for (first, soft) in [(0, data), (first_parity, parity)] {
                for (belief, &bit) in self.word[first..].iter_mut().zip(soft) {
                    *belief = belief.saturating_sub(PRECISION.wrapping_mul(bit.into()));
                }
            }
        }
        for (column, beliefs) in self.beliefs.iter_mut().enumerate() {
            let bits = &self.word[column * self.size..][..MAX_VECTORS * WIDTH];
            beliefs[..bits.len()].copy_from_slice(bits);
            beliefs[self.size..][..bits.len()].copy_from_slice(bits);
        }
        self.rotations.fill(0);
    }

    #[inline(always)]
    fn converge<K: Kernel>(&mut self, kernel: K, rows: &[Vec<Block>]) -> bool {
        let (mut fewest, mut fewest_at) = (u32::MAX, 0);
        for iteration in 0..=MAX_ITERATIONS {
            let failed = self.failed_checks(kernel, rows);
            if failed == 0 {
                return true;
            } else if failed < fewest {
                (fewest, fewest_at) = (failed, iteration);
            }
            if iteration == MAX_ITERATIONS.min(fewest_at + PATIENCE) {
                break;
            } else if iteration == 0 {
                self.messages.as_flattened_mut().fill([0; WIDTH]);
            }
            let mut first = 0;
            for row in rows {
                self.update(kernel, row, first);
                first += row.len();
            }
        }
        false
    }

    /// The beliefs in the order in which the checks of `block` see them.
    #[inline(always)]
    fn seen_by(&self, block: Block) -> &[Lanes; MAX_VECTORS] {
        let ahead = block.shift.wrapping_sub(self.rotations[block.column]);
        let first = ahead.min(ahead.wrapping_add(self.size));
        &self.beliefs[block.column][first..][..MAX_VECTORS * WIDTH]
            .as_chunks()
            .0
            .as_chunks()
            .0[0]
    }

    #[inline(always)]
    fn failed_checks<K: Kernel>(&self, k: K, rows: &[Vec<Block>]) -> u32 {
        let mut counts = [splat::<K>(0); MAX_VECTORS];
        for row in rows {
            let mut parities = [splat::<K>(0); MAX_VECTORS];
            for &block in row {
                for (parities, &beliefs) in parities.iter_mut().zip(self.seen_by(block)) {
                    *parities = k.xor(*parities, cast(beliefs));
                }
            }
            for (counts, parities) in counts.iter_mut().zip(parities) {
                *counts = k.sub(*counts, k.sign(parities));
            }
        }
        let counts: &[u16] = bytemuck::cast_slice(&counts);
        counts[..self.size]
            .iter()
            .fold(0, |sum, &count| u16::wrapping_add(sum, count))
            .into()
    }

    /// Lets each check of `row` tell its bits what the others imply. Its messages start at `first`.
    #[inline(always)]
    fn update<K: Kernel>(&mut self, k: K, row: &[Block], first: usize) {
        let (zero, most) = (splat::<K>(0), splat::<K>(MAX_MESSAGE));
        let (mut least, mut second, mut parities) = (
            [most; MAX_VECTORS],
            [most; MAX_VECTORS],
            [zero; MAX_VECTORS],
        );
        for (i, &block) in row.iter().enumerate() {
            let (beliefs, messages) = (*self.seen_by(block), &self.messages[first + i]);
            for v in 0..MAX_VECTORS {
                let other = k.sub(cast(beliefs[v]), cast(messages[v]));
                let size = k.max(other, k.sub(zero, other));
                second[v] = k.min(second[v], k.max(least[v], size));
                (least[v], parities[v]) = (k.min(least[v], size), k.xor(parities[v], other));
                self.others[i][v] = cast(other);
            }
        }
        for ((block, others), messages) in row
            .iter()
            .zip(&self.others)
            .zip(&mut self.messages[first..])
        {
            let mut updated = *others;
            for v in 0..MAX_VECTORS {
                let other = cast(others[v]);
                // The least of the others: the second for the bit that is itself the least.
                let own = k.min(k.max(other, k.sub(zero, other)), second[v]);
                let size = k.sub(k.add(least[v], second[v]), own);
                // That overstates what they imply, and 13/16 of it is about right.
                let size = k.sub(size, k.scale(size, splat::<K>(3 << 12)));
                let sign = k.sign(k.xor(other, parities[v]));
                let message = k.sub(k.xor(size, sign), sign);
                (updated[v], messages[v]) = (cast(k.add(other, message)), cast(message));
            }
            let (beliefs, updated) = (&mut self.beliefs[block.column], updated.as_flattened());
            beliefs[..updated.len()].copy_from_slice(updated);
            beliefs[self.size..][..updated.len()].copy_from_slice(updated);
            self.rotations[block.column] = block.shift;
        }
    }

    /// The codeword as soft bits.
    #[inline(always)]
    fn signs(&self, signs: &mut [i8]) {
        for column in 0..COLUMNS {
            let beliefs = self.seen_by(Block { column, shift: 0 }).as_flattened();
            let out = &mut signs[column * self.size..][..beliefs.len()];
            for (sign, belief) in out.iter_mut().zip(beliefs) {
                *sign = !(belief >> 8) as i8;
            }
        }
    }
}
