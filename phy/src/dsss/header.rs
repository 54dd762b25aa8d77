//! The PLCP preamble and header (18.2.2, 18.2.3).

use super::DsssRate;
use crate::bits::crc16;
use crate::rate::MAX_PSDU_LEN;

/// Bits of the SERVICE field.
const LOCKED_CLOCKS: u8 = 1 << 2;
const PBCC: u8 = 1 << 3;
const LENGTH_EXTENSION: u8 = 1 << 7;

/// One of the two preambles.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Preamble {
    pub(crate) sync_bits: usize,
    pub(crate) sync_byte: u8,
    pub(crate) delimiter: u16,
    /// The scrambler's output before SYNC, as the byte that would have been sent last.
    pub(crate) seed: u8,
    pub(crate) header_rate: DsssRate,
}

impl Preamble {
    pub(crate) const LONG: Self = Self {
        sync_bits: 128,
        sync_byte: 0xff,
        delimiter: 0xf3a0,
        seed: 0b1101_1000,
        header_rate: DsssRate::Mbps1,
    };

    pub(crate) const SHORT: Self = Self {
        sync_bits: 56,
        sync_byte: 0,
        delimiter: 0x05cf,
        seed: 0b0011_0110,
        header_rate: DsssRate::Mbps2,
    };

    pub(crate) const DELIMITER_BITS: usize = 16;

    pub(crate) const fn header_symbols(self) -> usize {
        self.header_rate.micros(Header::LEN)
    }

    /// How long preamble and header last.
    pub(crate) const fn micros(self) -> usize {
        self.sync_bits + Self::DELIMITER_BITS + self.header_symbols()
    }
}

/// What a frame says about its PSDU.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Header {
    /// How long the PSDU lasts.
    pub(crate) micros: usize,
    /// Its rate and length, unless it uses one of the obsolete options, PBCC and DSSS-OFDM.
    pub(crate) psdu: Option<(DsssRate, usize)>,
}

impl Header {
    pub(crate) const LEN: usize = 6;

    pub(crate) fn emit(rate: DsssRate, length: usize) -> [u8; Self::LEN] {
        let micros = rate.micros(length);
        let is_extended = rate == DsssRate::Mbps11 && 11 * micros - 8 * length >= 8;
        let service = LOCKED_CLOCKS | if is_extended { LENGTH_EXTENSION } else { 0 };
        let ([low, high], signal) = ((micros as u16).to_le_bytes(), (rate.kbps() / 100) as u8);
        let [a, b] = crc16(u32::from_le_bytes([signal, service, low, high])).to_le_bytes();
        [signal, service, low, high, a, b]
    }

    pub(crate) fn parse([signal, service, low, high, a, b]: [u8; Self::LEN]) -> Option<Self> {
        let micros = usize::from(u16::from_le_bytes([low, high]));
        if crc16(u32::from_le_bytes([signal, service, low, high])) != u16::from_le_bytes([a, b])
            || micros > DsssRate::Mbps1.micros(MAX_PSDU_LEN)
        {
            return None;
        }
        let is_signalled = |rate: &DsssRate| rate.kbps() == 100 * u32::from(signal);
        match DsssRate::ALL.into_iter().find(is_signalled) {
            Some(rate) if !rate.is_cck() || service & PBCC == 0 => {
                let is_extended = rate == DsssRate::Mbps11 && service & LENGTH_EXTENSION != 0;
                let length = (micros * usize::from(signal) / 80).checked_sub(is_extended.into())?;
                let psdu = Some((rate, length));
                (1..=MAX_PSDU_LEN)
                    .contains(&length)
                    .then_some(Self { micros, psdu })
            }
            _ => [0x1e, 0x21, 0x37, 0x6e, 0xdc]
                .contains(&signal)
                .then_some(Self { micros, psdu: None }),
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn the_headers_of_other_transmitters_are_read() {
        for (bytes, rate, length) in [
            ("0a009003b60b", DsssRate::Mbps1, 114),
            ("1400c8017058", DsssRate::Mbps2, 114),
            ("6e800b003c23", DsssRate::Mbps11, 14),
            ("6e00e80233cf", DsssRate::Mbps11, 1023),
            ("6e00ea0283fc", DsssRate::Mbps11, 1025),
            ("6e80eb02b7e9", DsssRate::Mbps11, 1026),
        ] {
            let header = Header::parse(hex::decode(bytes).unwrap().try_into().unwrap());
            assert_eq!(header.unwrap().psdu, Some((rate, length)));
        }
    }

    proptest! {
        #![proptest_config(softmesh_testkit::cases(512))]

        #[test]
        fn survives_a_round_trip_and_no_flipped_bit(rate in 0..4usize, length in 1..=MAX_PSDU_LEN, flip in 0..48usize) {
            let rate = DsssRate::ALL[rate];
            let mut bytes = Header::emit(rate, length);
            prop_assert_eq!(Header::parse(bytes).unwrap().psdu, Some((rate, length)));
            bytes[flip / 8] ^= 1 << (flip % 8);
            prop_assert_eq!(Header::parse(bytes), None);
        }
    }
}
