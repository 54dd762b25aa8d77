//! Bits in the order in which they are sent: each byte's lowest first.

/// The CRC of any MPDU whose FCS is right.
const FCS_RESIDUE: u32 = 0x2144_df1c;

/// How the CRC of `mpdu` differs from that of one with a right FCS. It is linear in the errors.
#[inline]
pub(crate) fn fcs_error(mpdu: &[u8]) -> u32 {
    crc32fast::hash(mpdu) ^ FCS_RESIDUE
}

/// The CRC of HT-SIG, VHT-SIG and the A-MPDU delimiter over the lowest `count` of `bits`.
pub(crate) const fn crc8(bits: u64, count: usize) -> u64 {
    crc(bits, count, 8, 0xe0)
}

/// The CRC of the DSSS header.
pub(crate) const fn crc16(bits: u32) -> u16 {
    crc(bits as u64, 32, 16, 0x8408) as u16
}

/// The register starts with ones and is sent inverted. `polynomial` has its highest term lowest.
const fn crc(bits: u64, count: usize, width: usize, polynomial: u64) -> u64 {
    let ones = (1 << width) - 1;
    let (mut register, mut bit) = (ones, 0);
    while bit < count {
        register = register >> 1 ^ (((register ^ bits >> bit) & 1) * polynomial);
        bit += 1;
    }
    register ^ ones
}

/// Bit number `index` of `bytes`. Zeros follow their end.
#[inline(always)]
pub(crate) fn bit(bytes: &[u8], index: usize) -> u8 {
    bytes
        .get(index / 8)
        .map_or(0, |byte| byte >> (index % 8) & 1)
}

/// Replaces some bytes with the bits that it is given. The last byte is whole once it is dropped.
pub(crate) struct BitWriter<'a> {
    bytes: &'a mut Vec<u8>,
    pending: u64,
    count: usize,
}

impl<'a> BitWriter<'a> {
    pub(crate) fn new(bytes: &'a mut Vec<u8>) -> Self {
        bytes.clear();
        Self {
            bytes,
            pending: 0,
            count: 0,
        }
    }

    /// Adds the lowest `count` of `bits`, 32 at most.
    #[inline(always)]
    pub(crate) fn push(&mut self, bits: u64, count: usize) {
        self.pending |= (bits & ((1 << count) - 1)) << self.count;
        self.count += count;
        if self.count >= 32 {
            self.bytes
                .extend_from_slice(&(self.pending as u32).to_le_bytes());
            (self.pending, self.count) = (self.pending >> 32, self.count - 32);
        }
    }
}

impl Drop for BitWriter<'_> {
    fn drop(&mut self) {
        self.bytes
            .extend_from_slice(&self.pending.to_le_bytes()[..self.count.div_ceil(8)]);
    }
}
