//! Basic access, against the standard's own numbers.

use std::collections::BTreeSet;

use softmesh_mac::AccessCategory::BestEffort;
use softmesh_mac::wire::{BeaconFields, ControlKind, Frame, FrameControl};
use softmesh_mac::{Access, MacAddress, MacConfig, RateSelection, TxOutcome};
use softmesh_phy::{Bandwidth, Channel, Rate};
use softmesh_test_medium::Ppdu;

use crate::air::{Air, address, config, data, ms, us};

fn dcf() -> MacConfig {
    config(|it| it.access = Access::Dcf)
}

#[test]
fn an_ack_follows_one_sifs_later_at_the_basic_rate_below() {
    // Channel, width, data rate; then ACK rate, silence before the ACK, and the Duration field.
    for (channel, width, rate, ack_rate, gap_us, duration_us) in [
        (36, 20, 54, 24, 16, 44),
        (36, 20, 18, 12, 16, 48),
        (36, 20, 9, 6, 16, 60),
        (6, 20, 54, 24, 6 + 10, 44),
        (178, 10, 54, 24, 32, 88),
        (178, 5, 6, 6, 64, 240),
    ] {
        let config = config(|it| {
            it.channel = Channel::new(channel).unwrap();
            it.bandwidth = Bandwidth::from_mhz(width).unwrap();
            it.rate = RateSelection::Fixed(Rate::from_mbps(rate).unwrap());
        });
        let mut air = Air::new(2, config, 1);
        air.send_all(0..1, 500);
        air.run(ms(10));
        let [frame, ack] = &air.log[..] else {
            panic!("{} frames", air.log.len())
        };
        assert_eq!(ack.control(), Some(ControlKind::Ack));
        assert_eq!(ack.rate().mbps(), ack_rate);
        assert_eq!(ack.start - frame.end, us(gap_us));
        assert_eq!((frame.reserved(), ack.reserved()), (us(duration_us), us(0)));
        assert_eq!(air.stations[0].statuses[0].outcome, TxOutcome::Acknowledged);
    }
}

#[test]
fn frames_are_a_difs_and_0_to_15_slots_apart() {
    let mut air = Air::new(2, dcf(), 1);
    air.saturate(0, 1, 100);
    air.run(ms(100));
    let after_acks = air.log.windows(2).filter(|pair| pair[0].from == 1);
    let gaps: BTreeSet<_> = after_acks.map(|pair| pair[1].start - pair[0].end).collect();
    assert_eq!(gaps, (0..16).map(|slots| us(34 + 9 * slots)).collect());
}

#[test]
fn a_frame_that_finds_the_medium_idle_leaves_at_once() {
    let mut air = Air::new(2, dcf(), 1);
    air.run(ms(5));
    let queued = air.now;
    air.send_all(0..1, 100);
    air.run(ms(1));
    assert_eq!(air.log[0].start, queued);
}

#[test]
fn the_window_doubles_up_to_the_retry_limit() {
    let mut air = Air::new(2, dcf(), 1);
    air.loses = Box::new(|_| true);
    air.send_all(0..100, 100);
    air.run(ms(1500));
    assert_eq!(air.log.len(), 700);
    for attempt in 1..7 {
        let slots = air.log.chunks(7).map(|tries| {
            let header = tries[attempt].data_header().unwrap();
            assert!(header.control.has(FrameControl::RETRY));
            assert_eq!(header.sequence, tries[0].data_header().unwrap().sequence);
            // Counting starts on the first slot boundary after the ACK timeout of 50 us.
            (tries[attempt].start - tries[attempt - 1].end - us(52)).as_micros() / 9
        });
        let window = 16 << attempt;
        assert!((window * 3 / 4..window).contains(&slots.max().unwrap()));
    }
    let sender = &air.stations[0];
    let fates: Vec<_> = sender
        .statuses
        .iter()
        .map(|it| (it.outcome, it.attempts))
        .collect();
    assert_eq!(fates, [(TxOutcome::RetryLimit, 7); 100]);
}

#[test]
fn a_frame_whose_ack_is_lost_is_delivered_once() {
    let mut air = Air::new(2, dcf(), 1);
    let mut acks = 0;
    air.loses = Box::new(move |sent| {
        acks += sent.from;
        sent.from == 1 && acks % 3 != 0
    });
    air.send_all(0..10, 100);
    air.run(ms(100));
    assert_eq!(air.stations[1].numbers(), Vec::from_iter(0..10));
    assert_eq!(air.stations[1].mac.counters().duplicates, 20);
}

/// The shortest time from the end of a frame of station 0 to the start of one of station 2.
fn closest_approach(mut air: Air) -> std::time::Duration {
    air.saturate(0, 1, 200);
    air.saturate(2, 0, 200);
    air.run(ms(300));
    let mut gaps = Vec::new();
    for (index, sent) in air.log.iter().enumerate().skip(1) {
        let before = air.log[..index].iter().rfind(|it| it.from != 1);
        let collided = |it: &Ppdu| {
            air.log[..index]
                .iter()
                .rev()
                .take(4)
                .any(|o| overlap(it, o))
        };
        let before =
            before.filter(|it| it.from == 0 && it.data_header().is_some() && !collided(it));
        if let Some(before) = before.filter(|it| sent.from == 2 && sent.start > it.end) {
            gaps.push(sent.start - before.end);
        }
    }
    gaps.into_iter().min().unwrap()
}

fn overlap(a: &Ppdu, b: &Ppdu) -> bool {
    a.from != b.from && a.start < b.end && b.start < a.end
}

#[test]
fn the_nav_protects_an_ack_that_cannot_be_heard() {
    let mut air = Air::new(3, dcf(), 1);
    air.medium.cut(1, 2);
    assert_eq!(closest_approach(air), us(44 + 34));
}

#[test]
fn a_frame_that_cannot_be_read_is_followed_by_an_eifs() {
    let mut air = Air::new(3, dcf(), 1);
    air.loses = Box::new(|sent| sent.from == 0 && sent.data_header().is_some());
    assert_eq!(closest_approach(air), us(94));
}

#[test]
fn group_frames_go_once_at_the_slowest_basic_rate() {
    let mut air = Air::new(3, dcf(), 1);
    let mut frame = data(0, 1, BestEffort, 7, 100);
    frame.header.receiver = MacAddress::BROADCAST;
    air.send(0, frame);
    air.run(ms(10));
    assert_eq!(air.log.len(), 1);
    assert_eq!(
        (air.log[0].rate(), air.log[0].reserved()),
        (Rate::Mbps6, us(0))
    );
    assert!(air.stations[1..].iter().all(|it| it.numbers() == [7]));
}

#[test]
fn beacons_follow_each_tbtt_and_tell_when_they_were_sent() {
    let mut air = Air::new(2, dcf(), 1);
    air.stations[0].mac.start_beacons(air.now);
    air.saturate(1, 0, 1500);
    air.run(ms(1024));
    let mut periods = Vec::new();
    for sent in &air.log {
        let Frame::Management { body, .. } = sent.frame() else {
            continue;
        };
        let stamp = BeaconFields::parse(body).unwrap().0.timestamp_us;
        // The timestamp starts in the ninth symbol after the 20 us header.
        assert_eq!(
            stamp,
            air.stations[0]
                .mac
                .tsf()
                .read(sent.start + us(52))
                .as_micros() as u64
        );
        assert!(stamp % 102_400 < 5000, "{stamp}");
        periods.push(stamp / 102_400);
    }
    assert_eq!(periods, Vec::from_iter(1..=10));
}

#[test]
fn frames_for_a_lost_neighbour_can_be_taken_back() {
    let mut air = Air::new(2, dcf(), 1);
    air.send_all(0..1, 100);
    air.run(ms(1));
    air.loses = Box::new(|_| true);
    air.send_all(1..20, 100);
    while air.stations[0].statuses.len() < 4 {
        air.run(us(50));
    }
    let mac = &mut air.stations[0].mac;
    assert_eq!(mac.link(address(1)).unwrap().consecutive_failures, 3);
    let numbers: Vec<_> = mac
        .reclaim(air.now, address(1))
        .iter()
        .map(crate::air::number)
        .collect();
    assert_eq!(numbers, Vec::from_iter(4..20));
    air.run(ms(100));
    assert_eq!(air.stations[0].statuses.len(), 4);
    assert_eq!(air.stations[0].mac.poll_timeout(), None);
}
