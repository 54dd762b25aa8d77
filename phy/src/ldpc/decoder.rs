//! A layered min-sum decoder. The checks of one row of blocks are the lanes of its vectors.
//!
//! The loops run over arrays of 32 integers, which the compiler turns into one AVX-512 register,
//! or two of AVX2. Here a belief is positive for a zero.

use super::Framing;
use super::framing::Word;
use super::matrices::{Block, COLUMNS, rows};
use crate::bits::BitWriter;
use crate::simd::{Isa, LANES, outlined};

const WIDTH: usize = 32;
type Lanes = [i16; WIDTH];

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
        let mut signs = [0; 1944 + 2 * LANES];
        for word in framing.words() {
            if is_whole || persists {
                outlined!(isa, state.load(&soft[..word.sent()], word, framing));
                is_whole &= state.converge(isa, rows);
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
    fn converge<I: Isa>(&mut self, isa: I, rows: &[Vec<Block>]) -> bool {
        let (mut fewest, mut fewest_at) = (u32::MAX, 0);
        for iteration in 0..=MAX_ITERATIONS {
            let failed = outlined!(isa, self.failed_checks(rows));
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
                outlined!(isa, self.update(row, first));
                first += row.len();
            }
        }
        false
    }

    /// The beliefs that the checks of `block` see, from lane `WIDTH * vector` on.
    #[inline(always)]
    fn seen_by(&self, block: Block, vector: usize) -> Lanes {
        let ahead = block.shift.wrapping_sub(self.rotations[block.column]);
        let first = ahead.min(ahead.wrapping_add(self.size)) + WIDTH * vector;
        self.beliefs[block.column][first..][..WIDTH].as_chunks().0[0]
    }

    #[inline(always)]
    fn failed_checks(&self, rows: &[Vec<Block>]) -> u32 {
        let mut failed = 0;
        for vector in 0..self.size.div_ceil(WIDTH) {
            let mut counts = [0i16; WIDTH];
            for row in rows {
                let mut parities = [0; WIDTH];
                for &block in row {
                    parities = each(parities, self.seen_by(block, vector), |a, b| a ^ b);
                }
                counts = each(counts, parities, |count, parity| count.wrapping_sub(parity >> 15));
            }
            let used = &counts[..WIDTH.min(self.size - WIDTH * vector)];
            failed += used.iter().map(|&count| count as u32).sum::<u32>();
        }
        failed
    }

    /// Lets each check of `row` tell its bits what the others imply. Its messages start at `first`.
    #[inline(always)]
    fn update(&mut self, row: &[Block], first: usize) {
        let vectors = self.size.div_ceil(WIDTH).min(MAX_VECTORS);
        for vector in 0..vectors {
            let (mut least, mut second) = ([MAX_MESSAGE; WIDTH], [MAX_MESSAGE; WIDTH]);
            let mut parities = [0; WIDTH];
            for (i, &block) in row.iter().enumerate() {
                let message = self.messages[first + i][vector];
                let other = each(self.seen_by(block, vector), message, i16::saturating_sub);
                let size = each(other, other, |it, _| it.max(-i16::MAX).wrapping_abs());
                second = each(second, each(least, size, i16::max), i16::min);
                least = each(least, size, i16::min);
                parities = each(parities, other, |a, b| a ^ b);
                self.others[i][vector] = other;
            }
            // The least overstates what the others imply, and 13/16 of it is about right.
            let scaled = |it: i16, _| it.wrapping_mul(13) >> 4;
            let (usual, own) = (each(least, least, scaled), each(second, second, scaled));
            let messages = &mut self.messages[first..][..row.len()];
            for (others, messages) in self.others.iter_mut().zip(messages) {
                let (other, mut message) = (others[vector], [0; WIDTH]);
                for lane in 0..WIDTH {
                    let is_least = other[lane].wrapping_abs() == least[lane];
                    let size = if is_least { own[lane] } else { usual[lane] };
                    let sign = (other[lane] ^ parities[lane]) >> 15;
                    message[lane] = (size ^ sign).wrapping_sub(sign);
                }
                (others[vector], messages[vector]) = (each(other, message, i16::saturating_add), message);
            }
        }
        for (block, updated) in row.iter().zip(&self.others) {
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
            for vector in 0..self.size.div_ceil(WIDTH) {
                let beliefs = self.seen_by(Block { column, shift: 0 }, vector);
                let out = &mut signs[column * self.size + WIDTH * vector..][..WIDTH];
                for (sign, belief) in out.iter_mut().zip(beliefs) {
                    *sign = !(belief >> 8) as i8;
                }
            }
        }
    }
}

#[inline(always)]
fn each(mut a: Lanes, b: Lanes, operation: impl Fn(i16, i16) -> i16) -> Lanes {
    for lane in 0..WIDTH {
        a[lane] = operation(a[lane], b[lane]);
    }
    a
}
