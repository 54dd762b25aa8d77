//! VHT-SIG-A and VHT-SIG-B (IEEE 802.11-2016 21.3.8.3.3, 21.3.8.3.6).

use super::fields::{self, Fields};
use super::ht::Announcement;
use crate::bits::crc8;
use crate::ht::{DataField, Kind, Mode, Scheme, Width};
use crate::rate::{HEADER_SAMPLES, SERVICE_BITS, SYMBOL_SAMPLES, TAIL_BITS};
use crate::service::{LossCause, Mcs, TxVector};

pub(crate) fn emit_a(vector: TxVector, field: &DataField) -> [u8; 6] {
    let mode = vector.mode();
    fields::emit(&[
        ((mode.width == Width::Mhz40).into(), 2),
        (1, 1),
        (mode.has_stbc().into(), 1),
        (vector.group_id.into(), 6),
        (mode.space_time_streams - 1, 3),
        (vector.partial_aid.into(), 9),
        (0b10, 2),
        (mode.short_guard.into(), 1),
        ((mode.short_guard && field.symbols % 10 == 9).into(), 1),
        (mode.ldpc.into(), 1),
        (field.ldpc.is_some_and(|it| it.is_extended).into(), 1),
        (vector.mcs.number().unwrap_or(0).into(), 4),
        (0b10, 2),
    ])
}

/// VHT-SIG-B for an A-MPDU of `length` bytes, and its CRC, which goes into the SERVICE field.
pub(crate) fn emit_b(width: Width, length: usize) -> ([u8; 8], u8) {
    let (length_bits, count) = if width == Width::Mhz40 {
        (19, 21)
    } else {
        (17, 20)
    };
    let bits = length.div_ceil(4) as u64 | ((1 << count) - (1 << length_bits));
    let copy = if width == Width::Mhz40 {
        bits << (count + TAIL_BITS)
    } else {
        0
    };
    ((bits | copy).to_le_bytes(), crc8(bits, count) as u8)
}

/// Reads VHT-SIG-A, which has no length of its own: that follows from `legacy_length`, L-SIG's.
/// An error names a frame that has no use for more.
pub(crate) fn parse_a(
    bytes: [u8; 6],
    legacy_length: usize,
) -> Option<Result<Announcement, LossCause>> {
    let mut fields = Fields::checked(bytes)?;
    let (width, _, stbc, group_id) = (fields.take(2), fields.flag(), fields.flag(), fields.take(6));
    let (space_time_streams, partial_aid, _) = (fields.take(3) + 1, fields.take(9), fields.take(2));
    let (short_guard, is_one_less) = (fields.flag(), fields.flag());
    let (ldpc, is_extended) = (fields.flag(), fields.flag());
    let (number, is_beamformed) = (fields.take(4) as u8, fields.flag());
    let width = match (group_id, width) {
        (1..=62, _) => return Some(Err(LossCause::MultiUser)),
        (_, 0) => Width::Mhz20,
        (_, 1) => Width::Mhz40,
        (_, _) => return Some(Err(LossCause::Width80)),
    };
    let pair = 1 + usize::from(stbc);
    let mcs = Mcs::vht(number, space_time_streams / pair)?;
    let mode = Mode {
        streams: mcs.streams(),
        space_time_streams,
        short_guard,
        ldpc,
        ..Mode::new(Kind::Vht, width, Scheme::of(number))
    };
    let end = HEADER_SAMPLES + SYMBOL_SAMPLES * (legacy_length.div_ceil(3) + 1);
    let room = end.checked_sub(mode.data_start())? / mode.symbol_samples();
    if room == 0 {
        return Some(Err(LossCause::Sounding));
    } else if space_time_streams > 2 {
        return Some(Err(LossCause::TooManyStreams));
    }
    let symbols = (room - usize::from(short_guard && is_one_less)) / pair * pair;
    let filled = symbols.checked_sub(pair * usize::from(ldpc && is_extended))?;
    let overhead = SERVICE_BITS + if ldpc { 0 } else { TAIL_BITS };
    let field = mode.field((filled * mode.data_bits()).checked_sub(overhead + 8)? / 8 + 1);
    let mut vector = TxVector::of_mode(mcs, &mode);
    (vector.group_id, vector.partial_aid) = (group_id as u8, partial_aid as u16);
    (mode.exists() && field.symbols == symbols).then_some(Ok(Announcement {
        vector,
        mode,
        field,
        is_smooth: !is_beamformed,
        obstacle: None,
    }))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::{Bandwidth, Coding, GuardInterval};

    #[test]
    fn matches_the_reference_generator() {
        let mut vector = TxVector::new(Mcs::vht(8, 1).unwrap(), Bandwidth::Mhz20);
        (vector.group_id, vector.partial_aid) = (0, 349);
        let a = fields::as_text(&emit_a(vector, &vector.mode().field(100)));
        assert_eq!(a, "001000000000010111010101000000010101110100000000");
        let b = fields::as_text(&emit_b(Width::Mhz20, 100).0);
        assert_eq!(&b[..26], "10011000000000000111000000");
    }

    proptest! {
        #![proptest_config(softmesh_testkit::cases(2048))]

        #[test]
        fn the_length_survives_the_way_through_l_sig(number in 0..10u8, length in 1..4000usize, options: [bool; 4]) {
            let [is_wide, short_guard, ldpc, stbc] = options;
            let width = if is_wide || number == 9 { Bandwidth::Mhz40 } else { Bandwidth::Mhz20 };
            let mut vector = TxVector::new(Mcs::vht(number, 1).unwrap(), width);
            vector.guard_interval = if short_guard { GuardInterval::Short } else { GuardInterval::Long };
            (vector.coding, vector.stbc) = (if ldpc { Coding::Ldpc } else { Coding::Bcc }, stbc);
            let (mode, field) = (vector.mode(), vector.mode().field(length));
            let read = parse_a(emit_a(vector, &field), mode.legacy_length(field.symbols)).unwrap().unwrap();
            prop_assert_eq!((read.vector, read.field), (vector, field));
        }

        #[test]
        fn any_fields_fit_the_time_that_l_sig_gives(bits in 0..1usize << 34, group in 0..2usize, length in 1..4096usize) {
            let bits = bits & !0x1bf2 | (group * 0x3f0);
            if let Some(Ok(read)) = parse_a(fields::emit(&[(bits, 34)]), length) {
                prop_assert!(read.mode.legacy_length(read.field.symbols) < length + 3 && read.field.length > 0);
            }
        }
    }
}
