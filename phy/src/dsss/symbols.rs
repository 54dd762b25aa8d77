//! From bytes to symbols and back: the scrambler (18.2.4) and the phases (18.4.6.4-5).
//!
//! A symbol is a byte that holds the phases φ1 to φ4 in quarter turns, φ1 lowest. A Barker symbol
//! has φ1 alone.

use super::DsssRate;

/// Quarter turns for two bits, the first lowest, and the reverse.
const STEP_OF_BITS: [u8; 4] = [0, 3, 1, 2];
const BITS_OF_STEP: [u8; 4] = [0, 2, 3, 1];

/// What one field of a frame leaves to the next.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Coder {
    /// The last φ1.
    pub(crate) phase: u8,
    /// The last scrambled byte.
    pub(crate) scrambled: u8,
}

impl Coder {
    /// Appends the symbols of `bytes`.
    pub(crate) fn encode(&mut self, rate: DsssRate, bytes: &[u8], symbols: &mut Vec<u8>) {
        let (width, mut odd) = (rate.bits_per_symbol(), 0);
        for &byte in bytes {
            for bit in 0..8 {
                let next = (byte >> bit ^ self.scrambled >> 4 ^ self.scrambled >> 1) & 1;
                self.scrambled = self.scrambled >> 1 | next << 7;
            }
            for shift in (0..8).step_by(width) {
                let bits = self.scrambled >> shift;
                let step = STEP_OF_BITS[usize::from(bits & 3)];
                let (step, others) = match rate {
                    DsssRate::Mbps1 => (2 * (bits & 1), 0),
                    DsssRate::Mbps2 => (step, 0),
                    DsssRate::Mbps5_5 => (step + odd, (bits & 4) << 1 | 4 | (bits & 8) << 4),
                    DsssRate::Mbps11 => (step + odd, swap_pairs(bits) & 0xfc),
                };
                (self.phase, odd) = ((self.phase + step) & 3, odd ^ 2);
                symbols.push(self.phase | others);
            }
        }
    }

    /// Replaces `bytes` with those of `symbols`.
    #[inline(always)]
    pub(crate) fn decode(&mut self, rate: DsssRate, symbols: &[u8], bytes: &mut Vec<u8>) {
        bytes.resize(symbols.len() * rate.bits_per_symbol() / 8, 0);
        match rate {
            DsssRate::Mbps1 => self.gather::<8>(symbols, bytes, |step, _, _| step >> 1 & 1),
            DsssRate::Mbps2 => self.gather::<4>(symbols, bytes, |step, _, _| dibit(step)),
            DsssRate::Mbps5_5 => self.gather::<2>(symbols, bytes, |step, odd, symbol| {
                dibit(step ^ odd) | symbol >> 1 & 4 | symbol >> 4 & 8
            }),
            DsssRate::Mbps11 => self.gather::<1>(symbols, bytes, |step, odd, symbol| {
                dibit(step ^ odd) | swap_pairs(symbol) & 0xfc
            }),
        }
    }

    /// `bits` takes the step of φ1, the half turn of an odd CCK symbol, and the symbol.
    #[inline(always)]
    fn gather<const PER_BYTE: usize>(
        &mut self,
        symbols: &[u8],
        bytes: &mut [u8],
        bits: impl Fn(u8, u8, u8) -> u8,
    ) {
        let (mut coder, mut odd) = (*self, 0);
        for (byte, symbols) in bytes.iter_mut().zip(symbols.as_chunks::<PER_BYTE>().0) {
            let mut scrambled = 0;
            for (i, &symbol) in symbols.iter().enumerate() {
                scrambled |=
                    bits(symbol.wrapping_sub(coder.phase), odd, symbol) << (8 / PER_BYTE * i);
                (coder.phase, odd) = (symbol & 3, odd ^ 2);
            }
            let both = u64::from(u16::from_le_bytes([coder.scrambled, scrambled]));
            (*byte, coder.scrambled) = ((descrambled(both) >> 8) as u8, scrambled);
        }
        *self = coder;
    }
}

/// The descrambler needs no seed: all but the lowest seven bits are right.
#[inline(always)]
pub(crate) const fn descrambled(bits: u64) -> u64 {
    bits ^ bits << 4 ^ bits << 7
}

/// The eight chips of a CCK symbol, in quarter turns.
pub(crate) const fn cck_chips(symbol: u8) -> [u8; 8] {
    let [a, b, c, d] = [symbol & 3, symbol >> 2 & 3, symbol >> 4 & 3, symbol >> 6];
    [
        a + b + c + d,
        a + c + d,
        a + b + d,
        a + d + 2,
        a + b + c,
        a + c,
        a + b + 2,
        a,
    ]
}

#[inline(always)]
const fn dibit(step: u8) -> u8 {
    BITS_OF_STEP[step as usize % 4]
}

/// φ2 to φ4 count their first bit twice.
#[inline(always)]
const fn swap_pairs(bits: u8) -> u8 {
    (bits & 0x55) << 1 | bits >> 1 & 0x55
}
