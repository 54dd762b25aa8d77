//! HT-SIG (IEEE 802.11-2016 19.3.9.4.3), and what it and VHT-SIG-A say.

use super::fields::{self, Fields};
use crate::ht::{DataField, Kind, Mode, Scheme, Width};
use crate::service::{LossCause, Mcs, Preamble, TxVector};

/// What the signal fields of an 802.11n or ac frame announce.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Announcement {
    pub(crate) vector: TxVector,
    pub(crate) mode: Mode,
    pub(crate) field: DataField,
    /// Whether neighbouring subcarriers have similar gains, which beamforming may spoil.
    pub(crate) is_smooth: bool,
    /// Why no receiver of ours can read the data. `mode` and `field` then only bound the duration.
    pub(crate) obstacle: Option<LossCause>,
}

pub(crate) fn emit(vector: TxVector, length: usize) -> [u8; 6] {
    let mode = vector.mode();
    fields::emit(&[
        (vector.mcs.number().unwrap_or(0).into(), 7),
        ((mode.width == Width::Mhz40).into(), 1),
        (length, 16),
        // Smoothing is allowed, this is no sounding frame, and a reserved bit.
        (0b111, 3),
        (vector.is_aggregate.into(), 1),
        (mode.space_time_streams - mode.streams, 2),
        (mode.ldpc.into(), 1),
        (mode.short_guard.into(), 1),
        (0, 2),
    ])
}

pub(crate) fn parse(bytes: [u8; 6], preamble: Preamble) -> Option<Announcement> {
    let mut fields = Fields::checked(bytes)?;
    let (number, is_wide, length) = (fields.take(7) as u8, fields.flag(), fields.take(16));
    let (is_smooth, _, is_aggregate) = (fields.flag(), fields.take(2), fields.flag());
    let (stbc, ldpc, short_guard) = (fields.take(2), fields.flag(), fields.flag());
    let extension_streams = fields.take(2);

    // MCS 32 is about as slow as MCS 0, and those up to 76 are no slower than MCS 10.
    let stand_in = Mcs::ht(if number == 32 { 0 } else { 10 }).filter(|_| number <= 76);
    let mcs = Mcs::ht(number).or(stand_in)?;
    let mode = Mode {
        streams: mcs.streams(),
        space_time_streams: mcs.streams() + stbc,
        extension_streams,
        short_guard,
        ldpc,
        ..Mode::new(
            if preamble == Preamble::Greenfield {
                Kind::Greenfield
            } else {
                Kind::Mixed
            },
            if is_wide && number != 32 {
                Width::Mhz40
            } else {
                Width::Mhz20
            },
            Scheme::of(mcs.number()? % 8),
        )
    };
    if stbc > mode.streams || mode.space_time_streams + extension_streams > 4 {
        return None;
    }
    let mut field = mode.field(length);
    let obstacle = if length == 0 {
        field.symbols = 0;
        Some(LossCause::Sounding)
    } else if number >= 32 {
        Some(LossCause::RareScheme)
    } else {
        (mode.space_time_streams > 2).then_some(LossCause::TooManyStreams)
    };
    let mut vector = TxVector::of_mode(mcs, &mode);
    vector.is_aggregate = is_aggregate;
    Some(Announcement {
        vector,
        mode,
        field,
        is_smooth,
        obstacle,
    })
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::Bandwidth;

    #[test]
    fn matches_the_reference_generator() {
        let vector = TxVector::new(Mcs::ht(7).unwrap(), Bandwidth::Mhz20);
        let expected = "111000000010011000000000111000000001101011000000";
        assert_eq!(fields::as_text(&emit(vector, 100)), expected);
    }

    proptest! {
        #![proptest_config(softmesh_testkit::cases(2048))]

        #[test]
        fn what_is_read_is_written_back_and_no_flipped_bit_passes(bits in 0..1usize << 34, flip in 0..42usize) {
            let mut bytes = fields::emit(&[(bits, 34)]);
            if let Some(read @ Announcement { obstacle: None, .. }) = parse(bytes, Preamble::Long) {
                let again = parse(emit(read.vector, read.field.length), Preamble::Long).unwrap();
                prop_assert_eq!((again.vector, again.field), (read.vector, read.field));
                prop_assert!(read.field.symbols * read.mode.data_bits() >= read.field.bits);
            }
            bytes[flip / 8] ^= 1 << (flip % 8);
            prop_assert_eq!(parse(bytes, Preamble::Long), None);
        }
    }
}
