//! The frame formats.

use proptest::collection::vec;
use proptest::prelude::*;
use softmesh_mac::RateSet;
use softmesh_mac::wire::{
    BeaconFields, BlockAckAction, Elements, Frame, ParseError, SequenceNumber, basic_rates, fcs,
    write_element, write_supported_rates,
};
use softmesh_testkit::cases;

/// The PSDU that `frame` would be sent as.
pub(crate) fn emit(frame: &Frame) -> Vec<u8> {
    match frame {
        Frame::Management { header, body } | Frame::Data { header, body } => header.to_psdu(body),
        Frame::Control(control) => control.to_psdu(),
    }
}

#[test]
fn the_fcs_is_the_crc_32_of_the_catalogues() {
    let mut frame = b"123456789".to_vec();
    fcs::append(&mut frame);
    assert_eq!(frame[9..], 0xcbf4_3926_u32.to_le_bytes());
    assert_eq!(fcs::strip(&frame), Some(&b"123456789"[..]));
    frame[3] ^= 1;
    assert_eq!(fcs::strip(&frame), None);
    assert_eq!(fcs::strip(&[0; 3]), None);
}

#[test]
fn rates_are_listed_as_linux_lists_them_at_5_ghz() {
    let mut element = Vec::new();
    write_supported_rates(&mut element, RateSet::MANDATORY);
    assert_eq!(hex::encode(&element), "01088c129824b048606c");
    assert_eq!(
        basic_rates(&Elements::new(&element)),
        Some(RateSet::MANDATORY)
    );
    // 127 asks for 802.11n.
    assert_eq!(basic_rates(&Elements::new(&[1, 2, 0xff, 0x8c])), None);

    // What Linux sends at 2.4 GHz.
    let (mut elements, slowest) = (
        Vec::new(),
        RateSet::default().with(softmesh_phy::DsssRate::Mbps1.into()),
    );
    write_supported_rates(&mut elements, slowest);
    assert_eq!(
        elements,
        [
            1, 8, 0x82, 4, 11, 22, 12, 18, 24, 36, 50, 4, 48, 72, 96, 108
        ]
    );
    assert_eq!(basic_rates(&Elements::new(&elements)), Some(slowest));
}

proptest! {
    #![proptest_config(cases(5000))]

    #[test]
    fn whatever_reads_as_a_frame_reads_the_same_once_written(mut bytes in vec(any::<u8>(), 1..48)) {
        bytes[0] &= !3;
        if let Ok(frame) = Frame::parse(&bytes) {
            let psdu = emit(&frame);
            match frame {
                Frame::Control(control) if control.transmitter().is_none() => {
                    prop_assert_eq!(&psdu[2..10], &bytes[2..10]);
                }
                _ => prop_assert_eq!(Frame::parse(fcs::strip(&psdu).unwrap()), Ok(frame)),
            }
        }
    }

    #[test]
    fn block_ack_actions_round_trip(action in 0..3u8, fields in vec(any::<u8>(), 7)) {
        let parsed = BlockAckAction::parse(&[&[3, action], &fields[..]].concat()).unwrap();
        let body = parsed.to_body();
        prop_assert_eq!(BlockAckAction::parse(&body), Ok(parsed));
        prop_assert_eq!(BlockAckAction::parse(&body[..body.len() - 1]), Err(ParseError::Truncated));
    }

    #[test]
    fn elements_are_read_up_to_one_that_is_cut_short(bytes in vec(0..6u8, 0..40)) {
        let Ok((_, elements)) = BeaconFields::parse(&bytes) else {
            prop_assert!(bytes.len() < BeaconFields::LEN);
            return Ok(());
        };
        let mut written = Vec::new();
        for element in elements.clone().flatten() {
            write_element(&mut written, element.id, |out| out.extend(element.body));
        }
        let given = &bytes[BeaconFields::LEN..];
        prop_assert!(given.starts_with(&written));
        prop_assert_eq!(elements.filter(Result::is_err).count(), usize::from(written != given));
    }

    #[test]
    fn sequence_numbers_compare_across_the_wrap(value: u16, steps in 1..2048u16) {
        let early = SequenceNumber::new(value);
        let late = early + steps;
        prop_assert!(early.precedes(late) && !late.precedes(early) && !early.precedes(early));
        prop_assert_eq!((late.since(early), late - steps), (steps, early));
    }
}
