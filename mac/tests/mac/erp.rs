//! A station of 802.11g among those of 802.11b. Durations are from 18.3.4 and 19.8.3.

use softmesh_mac::wire::fcs;
use softmesh_mac::{AccessCategory, Instant, Mac, MacOutput, RateSelection, RateSet};
use softmesh_phy::{
    Bandwidth, Channel, DsssRate, Indication, Mcs, Preamble, Rate, RxPpdu, RxVector, TxRequest,
    TxVector, ampdu,
};

use crate::air::{address, config, data, ms, us};

const START: Instant = Instant::ZERO;

fn station(basic_rates: RateSet) -> Mac {
    let config = config(|it| {
        (it.channel, it.basic_rates) = (Channel::new(1).unwrap(), basic_rates);
        it.rate = RateSelection::Fixed(Rate::Mbps54);
    });
    Mac::new(address(0), config, 1, START).unwrap()
}

fn vector(mcs: impl Into<Mcs>) -> TxVector {
    TxVector::new(mcs, Bandwidth::Mhz20)
}

fn with_fcs(mut frame: Vec<u8>) -> Vec<u8> {
    fcs::append(&mut frame);
    frame
}

/// Lets `mac` hear a PSDU that ends at `end`.
fn hear(mac: &mut Mac, end: Instant, vector: TxVector, psdu: &[u8]) {
    let ppdu = RxPpdu::new(
        end - vector.duration(psdu.len()),
        end,
        RxVector::new(vector, 30.0),
        psdu,
    );
    mac.handle_indication(end, Indication::Received(ppdu));
}

/// What `mac` sends next, in one go.
fn next_sent(mac: &mut Mac) -> Vec<TxRequest<Instant>> {
    loop {
        let requests = std::iter::from_fn(|| mac.poll()).filter_map(|output| match output {
            MacOutput::TxRequest(request) => Some(request),
            _ => None,
        });
        match requests.collect::<Vec<_>>() {
            sent if sent.is_empty() => mac.handle_timeout(mac.poll_timeout().unwrap()),
            sent => return sent,
        }
    }
}

#[test]
fn a_frame_is_answered_in_kind_ten_microseconds_after_its_end() {
    let mut short = vector(DsssRate::Mbps11);
    short.preamble = Preamble::Short;
    let slow = RateSet::default().with(DsssRate::Mbps1.into());
    for (basic, heard, answer, gap_us) in [
        (
            RateSet::MANDATORY,
            vector(DsssRate::Mbps5_5),
            vector(DsssRate::Mbps5_5),
            10,
        ),
        (RateSet::MANDATORY, short, short, 10),
        (slow, short, vector(DsssRate::Mbps1), 10),
        (slow, vector(Rate::Mbps54), vector(Rate::Mbps24), 16),
    ] {
        let (mut mac, end) = (station(basic), START + ms(5));
        hear(
            &mut mac,
            end,
            heard,
            &data(1, 0, AccessCategory::BestEffort, 0, 100).to_psdu(),
        );
        let [ack] = &next_sent(&mut mac)[..] else {
            panic!()
        };
        assert_eq!(
            (ack.psdu[0], ack.vector, ack.at),
            (0xd4, answer, end + us(gap_us))
        );
    }
}

#[test]
fn the_nav_of_any_format_is_honoured() {
    let cts = with_fcs([&[0xc4, 0][..], &20_000u16.to_le_bytes(), &address(5).0].concat());
    let (mut aggregate, vht) = (Vec::new(), vector(Mcs::vht(0, 1).unwrap()));
    ampdu::append(&mut aggregate, &cts, true);
    for (vector, psdu) in [(vector(DsssRate::Mbps1), &cts), (vht, &aggregate)] {
        let (mut mac, end) = (station(RateSet::MANDATORY), START + ms(5));
        hear(&mut mac, end, vector, psdu);
        mac.enqueue(end, data(0, 1, AccessCategory::BestEffort, 0, 100))
            .unwrap();
        assert!((end + ms(20)..end + ms(21)).contains(&next_sent(&mut mac)[0].at));
    }
}

#[test]
fn ofdm_is_protected_while_a_beacon_asks() {
    for (flags, pause_ms, is_protected) in
        [(0b010, 1, true), (0b101, 1, false), (0b010, 6000, false)]
    {
        let header = [
            &[0x80, 0, 0, 0][..],
            &[0xff; 6],
            &address(7).0,
            &address(7).0,
            &[0; 2],
        ]
        .concat();
        let beacon = with_fcs([&header[..], &[0; 12], &[42, 1, flags]].concat());
        let (mut mac, end) = (station(RateSet::MANDATORY), START + ms(5));
        hear(&mut mac, end, vector(DsssRate::Mbps1), &beacon);
        mac.enqueue(
            end + ms(pause_ms),
            data(0, 1, AccessCategory::BestEffort, 0, 100),
        )
        .unwrap();
        let sent = next_sent(&mut mac);
        assert_eq!(sent.len(), 1 + usize::from(is_protected));
        if let [cts, frame] = &sent[..] {
            assert_eq!(
                (cts.psdu[0], &cts.psdu[4..10], cts.vector),
                (0xc4, &address(0).0[..], vector(DsssRate::Mbps1))
            );
            assert_eq!(frame.at, cts.at + us(304 + 10));
            // SIFS, the frame with its signal extension, SIFS, and an ACK of 34 us.
            let reserved = us(u16::from_le_bytes([cts.psdu[2], cts.psdu[3]]).into());
            assert_eq!(
                reserved,
                us(10 + 6 + 10 + 34) + frame.vector.duration(frame.psdu.len())
            );
        }
    }
}

#[test]
fn the_rates_of_802_11b_need_their_band() {
    assert!(
        config(|it| it.basic_rates = RateSet::DSSS)
            .validate()
            .is_err()
    );
}
