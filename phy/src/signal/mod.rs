//! The SIGNAL field (17.3.4), and the fields that follow it in 802.11n and ac.

mod fields;
pub(crate) mod ht;
pub(crate) mod vht;

pub(crate) use fields::BITS as HT_BITS;

use crate::{MAX_PSDU_LEN, Rate};

/// R1 to R4 of each rate, with R1 in the lowest bit.
const RATE_BITS: [u32; 8] = [
    0b1011, 0b1111, 0b1010, 0b1110, 0b1001, 0b1101, 0b1000, 0b1100,
];
const RESERVED_BIT: u32 = 1 << 4;
const LENGTH_SHIFT: u32 = 5;
const PARITY_SHIFT: u32 = 17;

/// What a frame says about its DATA field.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Signal {
    pub(crate) rate: Rate,
    pub(crate) length: usize,
}

impl Signal {
    /// Bits in the field, tail included.
    pub(crate) const BITS: usize = 24;

    pub(crate) fn emit(self) -> [u8; 3] {
        let bits = RATE_BITS[self.rate as usize] | (self.length as u32) << LENGTH_SHIFT;
        let [low, middle, high, _] = (bits | (bits.count_ones() % 2) << PARITY_SHIFT).to_le_bytes();
        [low, middle, high]
    }

    pub(crate) fn parse([low, middle, high]: [u8; 3]) -> Option<Self> {
        let bits = u32::from_le_bytes([low, middle, high, 0]);
        let rate = Rate::ALL[RATE_BITS.iter().position(|&code| code == bits & 0xf)?];
        let length = (bits >> LENGTH_SHIFT) as usize & MAX_PSDU_LEN;
        let valid = bits.count_ones().is_multiple_of(2) && bits & RESERVED_BIT == 0 && length > 0;
        valid.then_some(Self { rate, length })
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(softmesh_testkit::cases(256))]

        #[test]
        fn survives_a_round_trip_and_no_flipped_bit(rate in 0..8usize, length in 1..=MAX_PSDU_LEN, flip in 0..18usize) {
            let signal = Signal { rate: Rate::ALL[rate], length };
            let mut bytes = signal.emit();
            prop_assert_eq!(Signal::parse(bytes), Some(signal));
            bytes[flip / 8] ^= 1 << (flip % 8);
            prop_assert_eq!(Signal::parse(bytes), None);
        }
    }
}
