//! A-MPDUs: several MPDUs in one PSDU, each behind a delimiter (IEEE 802.11-2016 9.7).
//!
//! ```
//! use softmesh_phy::{Format, ampdu};
//!
//! let mut psdu = Vec::new();
//! ampdu::append(&mut psdu, b"first", false);
//! ampdu::append(&mut psdu, b"second", false);
//! let found: Vec<_> = ampdu::split(&psdu, Format::Ht).map(|mpdu| mpdu.bytes).collect();
//! assert_eq!(found, [&b"first"[..], b"second"]);
//! ```

use crate::bits::{crc8, fcs_error};
use crate::format::Format;

/// The longest MPDU that a delimiter of 802.11n can announce, and the longest of 802.11ac.
pub const MAX_HT_MPDU_LEN: usize = 4095;
/// See [`MAX_HT_MPDU_LEN`].
pub const MAX_VHT_MPDU_LEN: usize = 11_454;

/// The length of a delimiter. Each starts at a multiple of it.
pub const DELIMITER_LEN: usize = 4;

const SIGNATURE: u8 = 0x4e;

/// One MPDU of a PSDU.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Mpdu<'a> {
    /// The frame with its FCS.
    pub bytes: &'a [u8],
    /// Where it starts in the PSDU.
    pub offset: usize,
    /// Whether the FCS is right.
    pub fcs_ok: bool,
    /// Its delimiter's EOF bit, by which 802.11ac marks an MPDU that is alone.
    pub is_eof: bool,
}

/// The MPDUs of a PSDU. One that has no delimiter at all is given whole.
#[derive(Clone, Debug)]
pub struct Mpdus<'a> {
    psdu: &'a [u8],
    /// Where the next delimiter is looked for.
    next: usize,
    length_bits: u32,
    has_found: bool,
    /// The last place held no delimiter, so the next may be one by chance.
    is_searching: bool,
    has_gaps: bool,
}

/// The MPDUs of an A-MPDU. After a damaged delimiter, it goes on with the next good one.
pub fn split(psdu: &[u8], format: Format) -> Mpdus<'_> {
    Mpdus {
        psdu,
        next: 0,
        length_bits: if format == Format::Vht { 14 } else { 12 },
        has_found: false,
        is_searching: false,
        has_gaps: false,
    }
}

/// Adds `mpdu` to an A-MPDU. Of a length beyond [`MAX_VHT_MPDU_LEN`], no receiver can make sense.
pub fn append(psdu: &mut Vec<u8>, mpdu: &[u8], is_eof: bool) {
    psdu.resize(psdu.len().next_multiple_of(DELIMITER_LEN), 0);
    let length = mpdu.len() as u64;
    let bits = u64::from(is_eof) | (length >> 12 & 3) << 2 | (length & 0xfff) << 4;
    psdu.extend([
        bits as u8,
        (bits >> 8) as u8,
        crc8(bits, 16) as u8,
        SIGNATURE,
    ]);
    psdu.extend_from_slice(mpdu);
}

/// Whether `psdu` starts with a delimiter.
pub fn has_delimiter(psdu: &[u8]) -> bool {
    split(psdu, Format::Vht).delimiter().is_some()
}

/// Fills an A-MPDU of 802.11ac up to `length` bytes (10.13.6).
pub(crate) fn pad(psdu: &mut Vec<u8>, length: usize) {
    let is_aggregate = has_delimiter(psdu);
    while is_aggregate && psdu.len().next_multiple_of(DELIMITER_LEN) + DELIMITER_LEN <= length {
        append(psdu, &[], true);
    }
    psdu.resize(length, 0);
}

impl<'a> Mpdus<'a> {
    /// A PSDU that is an A-MPDU if `aggregate` gives its format, and else one MPDU.
    pub(crate) fn new(psdu: &'a [u8], aggregate: Option<Format>) -> Self {
        let whole = Self {
            next: psdu.len(),
            ..split(psdu, Format::Ofdm)
        };
        aggregate.map_or(whole, |format| split(psdu, format))
    }

    /// Whether bytes were passed over so far, which may have held an MPDU.
    pub(crate) fn has_gaps(&self) -> bool {
        self.has_gaps
    }

    /// The length and the EOF bit of the next delimiter, if it is good and its MPDU fits.
    fn delimiter(&self) -> Option<(usize, bool)> {
        let (&[low, high, crc, SIGNATURE], rest) = self.psdu[self.next..].split_first_chunk()?
        else {
            return None;
        };
        let bits = u64::from(u16::from_le_bytes([low, high]));
        let length = (bits >> 4 | (bits >> 2 & 3) << 12) as usize & ((1 << self.length_bits) - 1);
        (u64::from(crc) == crc8(bits, 16) && length <= rest.len())
            .then_some((length, bits & 1 == 1))
    }

    fn mpdu(&mut self, offset: usize, length: usize, is_eof: bool) -> Mpdu<'a> {
        let bytes = &self.psdu[offset..][..length];
        Mpdu {
            bytes,
            offset,
            fcs_ok: length >= 4 && fcs_error(bytes) == 0,
            is_eof,
        }
    }
}

impl<'a> Iterator for Mpdus<'a> {
    type Item = Mpdu<'a>;

    fn next(&mut self) -> Option<Mpdu<'a>> {
        while self.next + DELIMITER_LEN <= self.psdu.len() {
            let delimiter = self.delimiter();
            self.next += DELIMITER_LEN;
            let Some((length, is_eof)) = delimiter else {
                (self.is_searching, self.has_gaps) = (true, true);
                continue;
            };
            if length == 0 {
                continue;
            }
            let mpdu = self.mpdu(self.next, length, is_eof);
            // A delimiter that the search has found may be data, and must not hide real ones.
            if mpdu.fcs_ok || !self.is_searching {
                self.next = (self.next + length).next_multiple_of(DELIMITER_LEN);
                self.is_searching = false;
            }
            self.has_found = true;
            return Some(mpdu);
        }
        let is_whole = !std::mem::replace(&mut self.has_found, true);
        is_whole.then(|| self.mpdu(0, self.psdu.len(), false))
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn delimiters_are_those_of_real_frames() {
        for (length, is_eof, bytes) in [
            (0, false, "0000144e"),
            (0, true, "0100794e"),
            (100, false, "4006a44e"),
            (897, false, "10382b4e"),
        ] {
            let mut psdu = Vec::new();
            append(&mut psdu, &vec![0; length], is_eof);
            assert_eq!(hex::encode(&psdu[..4]), bytes);
        }
    }

    proptest! {
        #![proptest_config(softmesh_testkit::cases(256))]

        #[test]
        fn a_damaged_byte_costs_one_mpdu_at_most(
            bodies in prop::collection::vec(prop::collection::vec(any::<u8>(), 1..80), 2..6),
            place: prop::sample::Index,
            damage: u8,
        ) {
            let with_fcs = |body: &Vec<u8>| [&body[..], &crc32fast::hash(body).to_le_bytes()].concat();
            let mpdus: Vec<_> = bodies.iter().map(with_fcs).collect();
            let mut psdu = Vec::new();
            mpdus.iter().for_each(|mpdu| append(&mut psdu, mpdu, false));
            let length = psdu.len() + 11;
            pad(&mut psdu, length);
            prop_assert!(split(&psdu, Format::Vht).map(|it| it.bytes).eq(mpdus.iter().map(|it| &it[..])));
            *place.get_mut(&mut psdu) ^= damage;
            let good: Vec<_> = split(&psdu, Format::Vht).filter(|it| it.fcs_ok).collect();
            prop_assert!(good.len() + 1 >= mpdus.len());
            prop_assert!(good.iter().all(|it| mpdus.iter().any(|mpdu| mpdu == it.bytes)));
        }

        #[test]
        fn any_bytes_give_something(psdu in prop::collection::vec(prop_oneof![Just(0), Just(0x14), Just(SIGNATURE), any::<u8>()], 0..60)) {
            prop_assert!((1..=psdu.len() / 4 + 1).contains(&split(&psdu, Format::Ht).count()));
        }
    }
}
