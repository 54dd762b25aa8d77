//! The parsers of 802.11b, n and ac. Noise passes no CRC, so the input damages frames that we send.

use softmesh_phy::{
    Bandwidth, Coding, Format, GuardInterval, Mcs, Receiver, ReceiverConfig, RxEvent, Sample,
    ScramblerSeed, Transmitter, TxVector, ampdu,
};

use crate::Target;

pub(crate) const AMPDU: Target = Target {
    name: "ampdu",
    run: split,
    seeds: || vec![aggregate()],
};

/// The input is a vector in two bytes, eight bytes that say what happens on the air, and a PSDU.
pub(crate) const PPDU: Target = Target {
    name: "ppdu",
    run: send,
    seeds: || {
        (8..30)
            .map(|mcs| [vec![mcs, mcs], vec![mcs % 3; 8], aggregate()].concat())
            .collect()
    },
};

fn aggregate() -> Vec<u8> {
    let (mut psdu, mut mpdu) = (Vec::new(), vec![0xd4, 0, 0, 0, 2, 0, 0, 0, 0, 1]);
    softmesh_mac::wire::fcs::append(&mut mpdu);
    for mpdu in [&mpdu[..], &[], &mpdu] {
        ampdu::append(&mut psdu, mpdu, false);
    }
    psdu
}

fn split(psdu: &[u8]) {
    for format in [Format::Ht, Format::Vht] {
        let mut end = 0;
        for mpdu in ampdu::split(psdu, format).filter(|it| it.fcs_ok) {
            assert!(mpdu.offset >= end && psdu[mpdu.offset..].starts_with(mpdu.bytes));
            end = mpdu.offset + mpdu.bytes.len();
        }
    }
}

fn send(input: &[u8]) {
    let Some((&[mcs, options, ref air @ ..], psdu)) = input.split_first_chunk::<10>() else {
        return;
    };
    let has = |bit: u8| options >> bit & 1 == 1;
    let mcs = Mcs::all().cycle().nth(mcs.into()).expect("it has no end");
    let is_newer = mcs.number().is_some();
    let mut vector = TxVector::new(
        mcs,
        if is_newer && has(0) {
            Bandwidth::Mhz40
        } else {
            Bandwidth::Mhz20
        },
    );
    vector.coding = if is_newer && has(1) {
        Coding::Ldpc
    } else {
        Coding::Bcc
    };
    vector.guard_interval = if is_newer && has(2) {
        GuardInterval::Short
    } else {
        GuardInterval::Long
    };
    vector.is_aggregate |= is_newer && has(3);
    let mut first = vec![Sample::ZERO; 100];
    if Transmitter::new()
        .modulate_ppdu(psdu, vector, ScramblerSeed::default(), &mut first)
        .is_err()
    {
        return;
    }
    // Negating a symbol, or copying one over another, gives signal fields that no sender makes.
    let mut second = first.clone();
    for (antenna, &[place, from, length, gain]) in
        [&mut first, &mut second].into_iter().zip(air.as_chunks().0)
    {
        let [place, from, length] = [place, from, length].map(|it| 20 * usize::from(it));
        for i in 0..length.min(antenna.len().saturating_sub(place.max(from))) {
            antenna[place + i] =
                antenna[from + i] * Sample::cis(f32::from(gain) / 8.0) * f32::from(gain % 5);
        }
    }
    let mut config = ReceiverConfig::default();
    (config.bandwidth, config.antennas) = (vector.bandwidth, 1 + usize::from(has(4)));
    let events = |chunk: usize| {
        let (mut receiver, mut events) = (Receiver::new(config), Vec::new());
        let mut on_event = |event: RxEvent<'_>| events.push(format!("{event:?}"));
        for (first, second) in first.chunks(chunk).zip(second.chunks(chunk)) {
            receiver.push_pair([first, second], &mut on_event);
        }
        receiver.finish(&mut on_event);
        events
    };
    let whole = events(usize::MAX);
    assert_eq!(whole, events(37), "the chunks matter");
    assert!(!whole.iter().any(|event| event.contains("NaN")));
}
