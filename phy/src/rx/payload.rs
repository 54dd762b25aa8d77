//! From a DATA field's soft bits to its PSDU, with the FCS as the judge.

use std::sync::LazyLock;

use crate::ampdu::Mpdus;
use crate::bits::fcs_error;
use crate::code::CodeRate;
use crate::format::Format;
use crate::ht::{DataField, Mode};
use crate::ldpc;
use crate::rate::{MAX_PSDU_LEN, SERVICE_BITS, TAIL_BITS};
use crate::scrambler::descramble;
use crate::signal::Signal;
use crate::simd::{Isa, outlined};
use crate::subcarriers::DATA_SUBCARRIERS;
use crate::viterbi::{Codeword, CodewordReader, ListDecoder, SOFT_BIT_PADDING, Viterbi};

/// The longest DATA field of 802.11a at rate 1/2, with a symbol to spare for the pad bits.
const MAX_SOFT_BITS: usize =
    2 * (SERVICE_BITS + 8 * MAX_PSDU_LEN + TAIL_BITS) + 6 * DATA_SUBCARRIERS;

/// The same in bytes.
const MAX_FIELD_LEN: usize = MAX_SOFT_BITS / 16;

const FCS_LEN: usize = 4;

/// What flipping a bit does to the CRC, by the number of bits that follow it.
static CRC_SHARES: LazyLock<Vec<u32>> = LazyLock::new(|| {
    const POLYNOMIAL: u32 = 0xedb8_8320;
    let next = |share: &u32| Some(share >> 1 ^ ((share & 1) * POLYNOMIAL));
    let shares = std::iter::successors(Some(POLYNOMIAL), next);
    shares.take(ListDecoder::MAX_STEPS).collect()
});

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Verdict {
    Right,
    /// The FCS is wrong or missing, and the frame was sent so.
    SentWrong,
    Wrong,
}

/// A DATA field, and the format of its A-MPDU if it has one.
#[derive(Clone, Copy, Debug)]
pub(super) struct Field {
    pub(super) data: DataField,
    aggregate: Option<Format>,
}

impl Field {
    pub(super) fn new(data: DataField, aggregate: Option<Format>) -> Self {
        Self { data, aggregate }
    }
}

impl From<Signal> for Field {
    fn from(signal: Signal) -> Self {
        Self::new(Mode::legacy(signal.rate).field(signal.length), None)
    }
}

#[derive(Clone, Debug)]
pub(super) struct Payload {
    pub(super) soft: Vec<i8>,
    viterbi: Viterbi,
    reader: CodewordReader,
    list: ListDecoder,
    ldpc: ldpc::Decoder,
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
            ldpc: ldpc::Decoder::default(),
            scrambled: Vec::with_capacity(MAX_FIELD_LEN),
            field: Vec::with_capacity(MAX_FIELD_LEN),
        }
    }

    pub(super) fn scrambled(&self) -> &[u8] {
        &self.scrambled
    }

    /// Makes room for `count` soft bits.
    pub(super) fn reserve(&mut self, count: usize) {
        self.soft
            .resize(self.soft.len().max(count + SOFT_BIT_PADDING), 0);
    }

    pub(super) fn psdu(&self, field: Field) -> &[u8] {
        &self.field[SERVICE_BITS / 8..][..field.data.length]
    }

    pub(super) fn mpdus(&self, field: Field) -> Mpdus<'_> {
        Mpdus::new(self.psdu(field), field.aggregate)
    }

    /// Reads `soft` as a SIGNAL field.
    #[inline(always)]
    pub(super) fn signal<I: Isa>(&mut self, isa: I, soft: &[i8]) -> Option<Signal> {
        Signal::parse(self.header(isa, soft, Signal::BITS))
    }

    /// Decodes a signal field of `bits` bits.
    #[inline(always)]
    pub(super) fn header<I: Isa, const N: usize>(
        &mut self,
        isa: I,
        soft: &[i8],
        bits: usize,
    ) -> [u8; N] {
        outlined!(
            isa,
            self.viterbi
                .decode(isa, soft, CodeRate::Half, bits, &mut self.field)
        );
        self.field.first_chunk().copied().unwrap_or([0; N])
    }

    /// Finds the likeliest DATA field, or more quickly one in which every FCS is right.
    #[inline(always)]
    pub(super) fn decode<I: Isa>(&mut self, isa: I, field: Field) -> Verdict {
        let DataField {
            code_rate,
            bits,
            length,
            ..
        } = field.data;
        let is_codeword = if let Some(framing) = &field.data.ldpc {
            outlined!(
                isa,
                ldpc::read_data(isa, &self.soft, framing, &mut self.scrambled)
            );
            if self.is_right(field) {
                return Verdict::Right;
            }
            let persists = field.aggregate.is_some();
            outlined!(
                isa,
                self.ldpc
                    .decode(isa, &self.soft, framing, persists, &mut self.scrambled)
            )
        } else {
            match outlined!(
                isa,
                self.reader
                    .read(isa, &self.soft, code_rate, bits, &mut self.scrambled)
            ) {
                Some(_) if self.is_right(field) => return Verdict::Right,
                Some(Codeword::Intact) => return Verdict::SentWrong,
                _ => outlined!(
                    isa,
                    self.viterbi
                        .decode(isa, &self.soft, code_rate, bits, &mut self.scrambled)
                ),
            }
            false
        };
        match self.is_right(field) {
            true => Verdict::Right,
            false if is_codeword || length <= FCS_LEN => Verdict::SentWrong,
            false => Verdict::Wrong,
        }
    }

    /// Tries the likeliest `paths` fields for one that mends the first wrong MPDU. Returns whether
    /// every FCS is then right. The code is the convolutional one.
    #[inline(always)]
    pub(super) fn decode_list<I: Isa>(&mut self, isa: I, field: Field, paths: usize) -> bool {
        let DataField {
            code_rate, bits, ..
        } = field.data;
        if bits > ListDecoder::MAX_STEPS {
            outlined!(
                isa,
                self.viterbi
                    .decode(isa, &self.soft, code_rate, bits, &mut self.scrambled)
            );
            return self.is_right(field);
        }
        outlined!(
            isa,
            self.list
                .start(isa, &self.soft, code_rate, bits, &mut self.scrambled)
        );
        if self.is_right(field) {
            return true;
        }
        let Some(wrong) = self.mpdus(field).find(|mpdu| !mpdu.fcs_ok) else {
            return false;
        };
        // The CRC is linear, but for the bits that set the scrambler. The last check covers those.
        let (shares, error) = (&CRC_SHARES[..8 * wrong.bytes.len()], fcs_error(wrong.bytes));
        let last_bit = SERVICE_BITS + 8 * wrong.offset + shares.len() - 1;
        let share = |bit: usize| shares.get(last_bit.wrapping_sub(bit)).copied().unwrap_or(0);
        self.list
            .search(paths - 1, error, share, &mut self.scrambled)
            && self.is_right(field)
    }

    /// Descrambles the field, and returns whether it is all MPDUs with a right FCS.
    fn is_right(&mut self, field: Field) -> bool {
        self.field.clone_from(&self.scrambled);
        descramble(&mut self.field);
        let mut mpdus = self.mpdus(field);
        mpdus.all(|mpdu| mpdu.fcs_ok) && !mpdus.has_gaps()
    }
}
