//! Reads a field that has few wrong signs, or none, without walking the trellis.
//!
//! The code has one parity check for each period of its puncturing. Checks fail only near a wrong
//! bit, and a wrong bit is a weak one, so a few trials find the flips that satisfy them all.

use wide::i8x16;

use super::parity::{Algebra, SPAN};
use crate::code::CodeRate;
use crate::simd::{Isa, LANES};

/// Only soft bits up to this magnitude are flipped.
const WEAK: i8 = 14;

/// Most flips among checks that overlap.
const MAX_FLIPS: usize = 4;

/// Where more than one check in this many fails, the trellis is quicker and surer.
const SPARSE: usize = 18;

/// The search gives up after this many trials for each check that failed.
const TRIALS_PER_FAILURE: usize = 2;

/// Checks before the first failing one that the search may look at.
const MARGIN: usize = 2 * SPAN;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Codeword {
    /// The signs were one. No path costs less than nothing, so it is the likeliest.
    Intact,
    /// Some were flipped. It need not be the likeliest, and must be checked by other means.
    Mended,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct CodewordReader {
    /// The signs of each chunk, after those of the six periods before it.
    words: Vec<u64>,
    /// For each chunk, a bit at the start of each period whose check fails.
    failed: Vec<u64>,
}

impl CodewordReader {
    /// Fills `bytes` with `steps` data bits, if the signs of `soft` are their code or nearly so.
    #[inline(always)]
    pub(crate) fn read<I: Isa>(
        &mut self,
        isa: I,
        soft: &[i8],
        code_rate: CodeRate,
        steps: usize,
        bytes: &mut Vec<u8>,
    ) -> Option<Codeword> {
        let bits = code_rate.coded_bits(steps);
        let found = match code_rate {
            CodeRate::Half => Code::<2>::read(isa, self, soft, bits, bytes),
            CodeRate::TwoThirds => Code::<3>::read(isa, self, soft, bits, bytes),
            CodeRate::ThreeQuarters => Code::<4>::read(isa, self, soft, bits, bytes),
            CodeRate::FiveSixths => Code::<6>::read(isa, self, soft, bits, bytes),
        };
        bytes.truncate(steps.div_ceil(8));
        found
    }
}

/// The code that has `N` coded bits in a period.
struct Code<const N: usize>;

/// Some flips, by their places in the field, and their summed magnitude.
#[derive(Clone, Copy, Default)]
struct Flips {
    places: [u32; MAX_FLIPS],
    count: usize,
    cost: u32,
}

/// The search for the flips around one failed check.
struct Search<'a> {
    soft: &'a [i8],
    /// The period of the lowest bit in a set of failed checks.
    base: usize,
    depth: usize,
    trials_left: usize,
    path: Flips,
    best: Option<Flips>,
}

impl<const N: usize> Code<N> {
    const ALGEBRA: Algebra = Algebra::of(CodeRate::ALL[if N == 6 { 3 } else { N - 2 }]);
    /// Coded bits that one word adds: whole periods, which fit it beside the six before them.
    const CHUNK: usize = if N == 6 { 24 } else { 36 };
    const PERIODS: usize = Self::CHUNK / N;
    const BEFORE: usize = (SPAN - 1) * N;
    /// The first bit of each period of a chunk.
    const STARTS: u64 = ((1 << Self::CHUNK) - 1) / ((1 << N) - 1);

    /// For each bit of a period, the checks that it is in, from its own period's on.
    const SIGNATURES: [u64; N] = {
        let mut signatures = [0; N];
        let mut i = 0;
        while i < SPAN * N {
            signatures[i % N] |= (Self::ALGEBRA.check >> i & 1) << (SPAN - 1 - i / N);
            i += 1;
        }
        signatures
    };

    /// Period `p` moves down by `p` places, to close the gaps between the data bits. For each binary
    /// digit of `p`, these are the bits that then move.
    const MOVES: [u64; 5] = {
        let mut moves = [0; 5];
        let mut i = 0;
        while i < 5 * Self::PERIODS {
            let (digit, period) = (i % 5, i / 5);
            let place = period * N - period % (1 << digit);
            moves[digit] |= ((period as u64 >> digit & 1) * ((1 << (N - 1)) - 1)) << place;
            i += 1;
        }
        moves
    };

    #[inline(always)]
    fn read<I: Isa>(
        isa: I,
        reader: &mut CodewordReader,
        soft: &[i8],
        bits: usize,
        bytes: &mut Vec<u8>,
    ) -> Option<Codeword> {
        // A hopeless field shows in its first part.
        const SAMPLE_BITS: usize = 864;
        let mut failures = 0;
        for bits in [SAMPLE_BITS, bits]
            .into_iter()
            .skip(usize::from(bits < 4 * SAMPLE_BITS))
        {
            failures = Self::check(isa, reader, soft, bits);
            if failures > bits / N / SPARSE + 2 * SPAN {
                return None;
            }
        }
        if failures > 0 {
            Self::mend(reader, &soft[..bits], failures)?;
        }
        Self::extract(&mut reader.words, bytes);
        Some(if failures > 0 {
            Codeword::Mended
        } else {
            Codeword::Intact
        })
    }

    /// Computes the checks on the first `bits`, which zeros surround. Returns how many fail.
    #[inline(always)]
    fn check<I: Isa>(isa: I, reader: &mut CodewordReader, soft: &[i8], bits: usize) -> usize {
        let CodewordReader { words, failed } = reader;
        let whole = bits / Self::CHUNK;
        words.resize(whole + 3, 0);
        failed.resize(whole + 3, 0);
        let mut window = 0;
        for (word, soft) in words[..=whole].iter_mut().zip(
            soft.windows(Self::CHUNK.next_multiple_of(LANES))
                .step_by(Self::CHUNK),
        ) {
            let mut signs = 0;
            for (i, sixteen) in soft.as_chunks().0.iter().enumerate() {
                signs |= u64::from(isa.signs(sixteen)) << (LANES * i);
            }
            window = window >> Self::CHUNK | (signs & ((1 << Self::CHUNK) - 1)) << Self::BEFORE;
            *word = window;
        }
        words[whole] &= (1 << (Self::BEFORE + bits % Self::CHUNK)) - 1;
        words[whole + 1] = words[whole] >> Self::CHUNK;
        words[whole + 2] = words[whole + 1] >> Self::CHUNK;
        let mut any = 0;
        for (failed, &word) in failed.iter_mut().zip(&*words) {
            *failed = sums(word, Self::ALGEBRA.check) & Self::STARTS;
            any |= *failed;
        }
        match any {
            0 => 0,
            _ => failed.iter().map(|word| word.count_ones() as usize).sum(),
        }
    }

    /// The data bits of the codeword in `words`.
    #[inline(always)]
    fn extract(words: &mut [u64], bytes: &mut Vec<u8>) {
        for word in words.iter_mut() {
            let [a, b, c, d, e] = Self::ALGEBRA.inverse;
            let mut data = sums(*word, a) & Self::STARTS
                | (sums(*word, b) & Self::STARTS) << 1
                | (sums(*word, c) & Self::STARTS) << 2
                | (sums(*word, d) & Self::STARTS) << 3
                | (sums(*word, e) & Self::STARTS) << 4;
            for (digit, moves) in Self::MOVES.into_iter().enumerate() {
                data = data & !moves | (data & moves) >> (1 << digit);
            }
            *word = data;
        }
        let (width, delay) = (Self::PERIODS * (N - 1), Self::ALGEBRA.delay);
        bytes.resize(words.len() * width / 8 + 8, 0);
        let (words, delay) = (&words[delay / width..], delay % width);
        let (mut pending, mut count, mut written) = (words[0] >> delay, width - delay, 0);
        for word in &words[1..] {
            (pending, count) = (pending | word << count, count + width);
            bytes[written..][..8].copy_from_slice(&pending.to_le_bytes());
            (pending, written, count) =
                (pending >> (count / 8 * 8), written + count / 8, count % 8);
        }
    }

    fn mend(reader: &mut CodewordReader, soft: &[i8], failures: usize) -> Option<()> {
        let CodewordReader { words, failed } = reader;
        let mut trials_left = TRIALS_PER_FAILURE * failures + 40;
        let mut chunk = 0;
        while let Some(ahead) = failed[chunk..].iter().position(|&word| word != 0) {
            chunk += ahead;
            let first = chunk * Self::PERIODS + failed[chunk].trailing_zeros() as usize / N;
            let base = first.saturating_sub(MARGIN);
            let mut near = 0u64;
            for (i, mut word) in failed[chunk..]
                .iter()
                .copied()
                .take(4.max(36 / Self::PERIODS))
                .enumerate()
            {
                while word != 0 {
                    let period = (chunk + i) * Self::PERIODS + word.trailing_zeros() as usize / N;
                    near |= 1u64.unbounded_shl((period - base) as u32);
                    word &= word - 1;
                }
            }
            let mut search = Search {
                soft,
                base,
                depth: 0,
                trials_left,
                path: Flips::default(),
                best: None,
            };
            while search.best.is_none() && search.depth < MAX_FLIPS {
                search.depth += 1;
                Self::descend(&mut search, near, 0);
            }
            let flips = search.best?;
            trials_left = search.trials_left;
            for place in flips.places[..flips.count]
                .iter()
                .map(|&place| place as usize)
            {
                let bit = place % Self::CHUNK + Self::BEFORE;
                for (later, chunk) in (place / Self::CHUNK..).take(3).enumerate() {
                    words[chunk] ^= (1u64 << bit).unbounded_shr((later * Self::CHUNK) as u32);
                    failed[chunk] = sums(words[chunk], Self::ALGEBRA.check) & Self::STARTS;
                }
            }
        }
        Some(())
    }

    /// Tries each weak bit of the first of the `failed` checks. A path of flips is complete when no
    /// check fails before `reach`, the end of those that it has touched.
    fn descend(search: &mut Search<'_>, failed: u64, reach: usize) {
        let Some(trials_left) = search.trials_left.checked_sub(1) else {
            return;
        };
        search.trials_left = trials_left;
        let start =
            ((search.base + failed.trailing_zeros() as usize) * N).wrapping_sub(Self::BEFORE);
        let mut taps = Self::ALGEBRA.check & weak_bits(search.soft, start);
        let Flips { count, cost, .. } = search.path;
        while taps != 0 {
            let place = start.wrapping_add(taps.trailing_zeros() as usize);
            taps &= taps - 1;
            let Some(period @ ..50) = (place / N).checked_sub(search.base) else {
                continue;
            };
            let left = failed ^ Self::SIGNATURES[place % N] << period;
            let reach = reach.max(period + SPAN);
            let is_complete = left.trailing_zeros() as usize >= reach;
            let cost = cost + u32::from(search.soft[place].unsigned_abs());
            if (!is_complete && count + 1 == search.depth)
                || search.best.is_some_and(|best| best.cost <= cost)
                || search.path.places[..count].contains(&(place as u32))
            {
                continue;
            }
            search.path.places[count] = place as u32;
            (search.path.count, search.path.cost) = (count + 1, cost);
            match is_complete {
                true => search.best = Some(search.path),
                false => Self::descend(search, left, reach),
            }
        }
    }
}

/// Bit `i` becomes the sum of the bits that `taps` selects from `i` on.
#[inline(always)]
fn sums(word: u64, taps: u64) -> u64 {
    // Written out, so that constant taps leave a few shifts. The optimiser does not always unroll a
    // loop over them, which then takes most of the receiver's time.
    macro_rules! sum {
        ($($tap:literal)+) => { 0 $(^ if taps & (1 << $tap) != 0 { word >> $tap } else { 0 })+ };
    }
    sum!(0 1 2 3 4 5 6 7 8 9 10 11 12 13 14 15 16 17 18 19 20 21 22 23 24 25 26 27 28 29 30 31 32 33 34 35 36 37 38 39 40 41)
}

/// A mask of the weak ones among the 48 soft bits from `start` on, which may lie before the first.
#[inline(always)]
fn weak_bits(soft: &[i8], start: usize) -> u64 {
    let whole = soft.get(start..).and_then(<[i8]>::first_chunk::<48>);
    let bits = whole.copied().unwrap_or_else(|| {
        std::array::from_fn(|i| soft.get(start.wrapping_add(i)).copied().unwrap_or(i8::MAX))
    });
    let [low, middle, high]: [i8x16; 3] = bytemuck::cast(bits);
    let weak = |bits: i8x16| u64::from(bits.abs().simd_lt(i8x16::splat(WEAK + 1)).to_bitmask());
    weak(low) | weak(middle) << 16 | weak(high) << 32
}
