//! From a DATA field's soft bits to its PSDU, with the FCS as the judge.

use std::sync::LazyLock;

use crate::MAX_PSDU_LEN;
use crate::code::CodeRate;
use crate::rate::{SERVICE_BITS, TAIL_BITS};
use crate::scrambler::descramble;
use crate::signal::Signal;
use crate::simd::{Isa, outlined};
use crate::subcarriers::DATA_SUBCARRIERS;
use crate::viterbi::{Codeword, CodewordReader, ListDecoder, SOFT_BIT_PADDING, Viterbi};

/// The longest DATA field at rate 1/2, with a symbol to spare for the pad bits.
const MAX_SOFT_BITS: usize =
    2 * (SERVICE_BITS + 8 * MAX_PSDU_LEN + TAIL_BITS) + 6 * DATA_SUBCARRIERS;

/// The same in bytes.
const MAX_FIELD_LEN: usize = MAX_SOFT_BITS / 16;

const FCS_LEN: usize = 4;

/// The CRC of any PSDU whose FCS is right.
const RESIDUE: u32 = 0x2144_df1c;

/// What flipping a bit does to the CRC, by the number of bits that follow it.
static CRC_SHARES: LazyLock<Vec<u32>> = LazyLock::new(|| {
    const POLYNOMIAL: u32 = 0xedb8_8320;
    let next = |share: &u32| Some(share >> 1 ^ ((share & 1) * POLYNOMIAL));
    let shares = std::iter::successors(Some(POLYNOMIAL), next);
    shares.take(8 * MAX_PSDU_LEN).collect()
});

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Verdict {
    Right,
    /// The FCS is wrong or missing, and the frame was sent so.
    SentWrong,
    Wrong,
}

#[derive(Clone, Debug)]
pub(super) struct Payload {
    pub(super) soft: Vec<i8>,
    viterbi: Viterbi,
    reader: CodewordReader,
    list: ListDecoder,
    /// The latest DATA field as it was sent, and descrambled.
    scrambled: Vec<u8>,
    field: Vec<u8>,
}

impl Payload {
    pub(super) fn new() -> Self {
        LazyLock::force(&CRC_SHARES);
        Self {
            soft: vec![0; MAX_SOFT_BITS + SOFT_BIT_PADDING],
            viterbi: Viterbi::default(),
            reader: CodewordReader::default(),
            list: ListDecoder::default(),
            scrambled: Vec::with_capacity(MAX_FIELD_LEN),
            field: Vec::with_capacity(MAX_FIELD_LEN),
        }
    }

    pub(super) fn scrambled(&self) -> &[u8] {
        &self.scrambled
    }

    pub(super) fn psdu(&self, signal: Signal) -> &[u8] {
        &self.field[SERVICE_BITS / 8..][..signal.length]
    }

    /// Reads `soft` as a SIGNAL field.
    #[inline(always)]
    pub(super) fn signal<I: Isa>(&mut self, isa: I, soft: &[i8]) -> Option<Signal> {
        outlined!(
            isa,
            self.viterbi
                .decode(isa, soft, CodeRate::Half, Signal::BITS, &mut self.field)
        );
        self.field.first_chunk().copied().and_then(Signal::parse)
    }

    /// Finds the likeliest DATA field, or more quickly one whose FCS is right.
    #[inline(always)]
    pub(super) fn decode<I: Isa>(&mut self, isa: I, signal: Signal) -> Verdict {
        let (code_rate, steps) = (signal.rate.code_rate(), steps(signal));
        match outlined!(
            isa,
            self.reader
                .read(isa, &self.soft, code_rate, steps, &mut self.scrambled)
        ) {
            Some(_) if self.error(signal) == 0 => return Verdict::Right,
            Some(Codeword::Intact) => return Verdict::SentWrong,
            _ => {}
        }
        outlined!(
            isa,
            self.viterbi
                .decode(isa, &self.soft, code_rate, steps, &mut self.scrambled)
        );
        match self.error(signal) {
            0 => Verdict::Right,
            _ if signal.length <= FCS_LEN => Verdict::SentWrong,
            _ => Verdict::Wrong,
        }
    }

    /// Tries the likeliest `paths` fields. Returns whether one has a right FCS.
    #[inline(always)]
    pub(super) fn decode_list<I: Isa>(&mut self, isa: I, signal: Signal, paths: usize) -> bool {
        let (code_rate, steps) = (signal.rate.code_rate(), steps(signal));
        (self.list).start(isa, &self.soft, code_rate, steps, &mut self.scrambled);
        // The CRC is linear, but for the bits that set the scrambler. The last check covers those.
        let shares = &CRC_SHARES[..8 * signal.length];
        let last_bit = steps - TAIL_BITS - 1;
        let share = |bit: usize| shares.get(last_bit.wrapping_sub(bit)).copied().unwrap_or(0);
        match self.error(signal) {
            0 => true,
            error => {
                self.list
                    .search(paths - 1, error, share, &mut self.scrambled)
                    && self.error(signal) == 0
            }
        }
    }

    /// Descrambles the field, and returns how its CRC differs from a right one's.
    #[inline(always)]
    fn error(&mut self, signal: Signal) -> u32 {
        self.field.clone_from(&self.scrambled);
        descramble(&mut self.field);
        crc32fast::hash(self.psdu(signal)) ^ RESIDUE
    }
}

fn steps(signal: Signal) -> usize {
    SERVICE_BITS + 8 * signal.length + TAIL_BITS
}
