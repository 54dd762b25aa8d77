//! The frame that HT-SIG and VHT-SIG-A share: 34 bits of fields, a CRC and a tail.

use crate::bits::crc8;

const CHECKED_BITS: usize = 34;

/// Bits in either, tail included.
pub(crate) const BITS: usize = 48;

/// The fields that have not been read yet.
pub(super) struct Fields(u64);

impl Fields {
    pub(super) fn checked([a, b, c, d, e, f]: [u8; 6]) -> Option<Self> {
        let bits = u64::from_le_bytes([a, b, c, d, e, f, 0, 0]);
        (bits >> CHECKED_BITS & 0xff == crc8(bits, CHECKED_BITS)).then_some(Self(bits))
    }

    pub(super) fn take(&mut self, width: usize) -> usize {
        let value = self.0 & ((1 << width) - 1);
        self.0 >>= width;
        value as usize
    }

    pub(super) fn flag(&mut self) -> bool {
        self.take(1) == 1
    }
}

/// `fields` are values with their widths.
pub(super) fn emit(fields: &[(usize, usize)]) -> [u8; 6] {
    let join = |later: u64, &(value, width): &(usize, usize)| {
        later << width | value as u64 & ((1 << width) - 1)
    };
    let bits = fields.iter().rev().fold(0, join);
    let [bytes @ .., _, _] = (bits | crc8(bits, CHECKED_BITS) << CHECKED_BITS).to_le_bytes();
    bytes
}

#[cfg(test)]
pub(super) fn as_text(bytes: &[u8]) -> String {
    bytes
        .iter()
        .map(|byte| format!("{:08b}", byte.reverse_bits()))
        .collect()
}
