//! Handshake messages that are replayed, reflected, cut short or changed.

use std::time::Duration;

use proptest::prelude::*;
use softmesh_mac::wire::{Elements, Mpdu};
use softmesh_mac::{MacAddress, Timing};
use softmesh_mesh::wire::msa::{Eapol, HolderMessage, KeyData, KeyMessage, SecurityElements};
use softmesh_testkit::cases;

use super::courier::{Courier, Kind, classify, damaged, key_frame, reflected};
use super::{chain, line, settings};
use crate::air::{Air, address};

#[test]
fn no_key_message_is_taken_when_cut_changed_or_reflected() {
    use KeyMessage::*;
    let mut courier = Courier::new();
    for message in [Second, Third, Fourth, GroupFirst, GroupSecond] {
        let (to, frame) = courier.until(|kind, _| kind == Kind::Key(message));
        damaged(&frame).for_each(|it| courier.assert_refused(to, &it));
        courier.assert_refused(1 - to, &reflected(&frame));
        courier.air.inject(to, &frame);
        courier.assert_refused(to, &frame);
    }
    assert_eq!(
        (courier.air.handshakes(1), courier.air.lost_peers()),
        ((1, 0), 0)
    );
}

#[test]
fn a_forged_first_message_does_not_upset_the_handshake() {
    let mut courier = Courier::new();
    let (to, first) = courier.until(|kind, _| kind == Kind::Key(KeyMessage::First));
    courier.air.inject(to, &first);
    let (_, third) = courier.until(|kind, _| kind == Kind::Key(KeyMessage::Third));
    damaged(&first)
        .step_by(29)
        .for_each(|it| courier.air.inject(to, &it));
    courier.air.inject(to, &third);
    courier.carry(200);
    assert!(courier.air.is_whole_chain() && courier.air.handshakes(1) == (1, 0));
}

#[test]
fn a_repeated_third_message_is_answered_but_installs_nothing() {
    let mut courier = Courier::new();
    courier.until(|kind, _| kind == Kind::Key(KeyMessage::Fourth));
    let name = courier.air.key_names(1, &[super::KeyKind::Ptk], 0).pop();
    courier.carry(500);
    assert!(name.is_some() && courier.air.link_key(0, 1) == name);
    assert_eq!(courier.air.handshakes(1), (1, 0));
}

#[test]
fn a_change_to_the_confirm_comes_out_in_the_4_way_handshake() {
    let mut courier = Courier::new();
    let (to, mut confirm) = loop {
        match courier.until(|kind, _| kind == Kind::Confirm) {
            (1, confirm) => break (1, confirm),
            (to, confirm) => courier.air.inject(to, &confirm),
        }
    };
    // The MKD's address is bound into no key of the link.
    let mkd_id = [[1, 6].as_slice(), &address(0).0].concat();
    let at = confirm.body.windows(8).position(|it| it == mkd_id).unwrap();
    confirm.body[at + 7] = 9;
    courier.air.inject(to, &confirm);
    courier.carry(30);
    assert!(courier.air.was_told(1, "changed on the way") && courier.air.handshakes(1) == (0, 0));
}

#[test]
fn a_rebooted_station_cannot_be_led_back_into_an_old_hierarchy() {
    let mut courier = Courier::new();
    let is_first = |kind, _| kind == Kind::Key(KeyMessage::First);
    let (to, old) = courier.until(is_first);
    courier.carry(500);
    courier.air.reboot(to, |_| {});
    let (_, new) = courier.until(is_first);
    courier.assert_refused(to, &old);
    assert_ne!(
        key_frame(&old).unwrap().nonce[..16],
        key_frame(&new).unwrap().nonce[..16]
    );
}

#[test]
fn no_abbreviated_message_is_taken_when_cut_changed_or_reflected() {
    let mut courier = Courier::new();
    courier.carry(500);
    courier.reopen();
    let (to, open) = courier.until(|kind, _| kind == Kind::Open);
    for frame in damaged(&open).chain([reflected(&open)]) {
        let to = usize::from(frame.header.receiver == address(1));
        courier.assert_refused(to, &frame);
        courier.air.run_ms(u64::from(frame.body.len() % 64 == 0));
    }
    courier.air.run_ms(50);
    let answers = courier.air.log[courier.carried..]
        .iter()
        .filter(|it| it.from == to);
    let mut kinds = answers.filter_map(|it| classify(&it.mpdu()?));
    assert!(!kinds.any(|it| it == (Kind::Confirm, true)));
    courier.carry(3000);
    assert!(courier.air.is_linked(0, 1));

    courier.reopen();
    for _ in 0..2 {
        let (to, confirm) = courier.until(|kind, is_signed| kind == Kind::Confirm && is_signed);
        damaged(&confirm).for_each(|it| courier.assert_refused(to, &it));
        courier.assert_refused(1 - to, &reflected(&confirm));
        courier.air.inject(to, &confirm);
    }
    assert!(courier.air.is_linked(0, 1));
}

#[test]
fn only_the_peers_own_close_ends_a_link() {
    let mut courier = Courier::new();
    let mut earlier = Vec::new();
    for _ in 0..3 {
        courier.carry(1000);
        let now = courier.air.now;
        courier.air.nodes[0]
            .station
            .close_link(now, address(1))
            .unwrap();
        courier.air.collect(0);
        let (_, close) = courier.until(|kind, _| kind == Kind::Close);
        assert_eq!(courier.air.peers(1), [0]);
        damaged(&close)
            .chain(earlier.clone())
            .for_each(|it| courier.assert_refused(1, &it));
        courier.air.inject(1, &close);
        assert!(courier.air.peers(1).is_empty());
        earlier.push(close);
        courier.reopen();
    }
}

#[test]
fn a_group_key_message_of_an_earlier_link_under_the_same_pmk_is_refused() {
    let mut courier = Courier::new();
    courier.carry(500);
    courier.reopen();
    let (to, old) = courier.until(|kind, _| kind == Kind::Key(KeyMessage::GroupFirst));
    courier.reopen();
    courier.carry(200);
    assert!(courier.air.is_linked(0, 1) && courier.air.handshakes(1) == (1, 2));
    courier.assert_refused(to, &old);
}

/// A chain whose log holds every kind of handshake message, and those messages.
pub(super) fn recorded() -> (Air, Vec<Mpdu>) {
    let mut air = chain(3, |_, config| {
        settings(config).group_key_lifetime = Duration::from_secs(1)
    });
    air.part(1, 2);
    air.link(1, 2, 0.0);
    air.run_ms(1000);
    let frames = air.log.iter().filter_map(|it| it.mpdu());
    let frames = frames.filter(|it| classify(it).is_some()).collect();
    air.nodes.iter_mut().for_each(|node| node.events.clear());
    (air, frames)
}

fn receiver(frame: &Mpdu) -> usize {
    usize::from(frame.header.receiver.0[5]) - 1
}

#[test]
fn replayed_and_reflected_handshakes_leave_links_and_traffic_alone() {
    let (mut air, frames) = recorded();
    let mut sent = 0;
    for gap_ms in [2, 30] {
        for frame in frames.iter().cloned().chain(frames.iter().map(reflected)) {
            air.inject(receiver(&frame), &frame);
            air.flow(2, address(0), sent..sent + 1, gap_ms);
            sent += 1;
        }
    }
    air.flow(2, address(0), sent..sent + 300, 10);
    assert_eq!(
        (air.received(0).len(), air.lost_peers()),
        (sent as usize + 300, 0),
        "{}",
        air.account()
    );
}

#[test]
fn replays_do_not_upset_a_renewal() {
    for seed in 0..4 {
        let mut air = line(seed, 3, 0.0, |node, config| {
            super::lifetimes::lasting(4)(node, config);
            // An ACK for each injected frame would fill the air.
            config.mac.timing = Timing::NoAck;
        });
        air.wait(1000, Air::is_whole_chain);
        let undecrypted = |air: &Air| {
            let counters = air.nodes.iter().map(|node| node.station.mac_counters());
            counters
                .map(|it| it.mic_failures + it.unknown_key_drops)
                .sum::<u64>()
        };
        let before = undecrypted(&air);
        let (mut sent, mut seen) = (0, 0);
        let mut frames = Vec::new();
        while sent < 2000 {
            let new = air.log[seen..].iter().filter_map(|it| it.mpdu());
            let before = frames.len();
            frames.extend(new.filter(|it| classify(it).is_some()));
            seen = air.log.len();
            // The latest and the earliest come again, whenever more is said.
            if frames.len() > before {
                frames
                    .iter()
                    .rev()
                    .take(40)
                    .for_each(|it| air.inject(receiver(it), it));
                frames
                    .iter()
                    .take(20)
                    .for_each(|it| air.inject(receiver(it), it));
            }
            air.flow(2, address(0), sent..sent + 1, 4);
            sent += 1;
        }
        air.run_ms(100);
        // The answers to so many replays collide with data, but no frame fails for want of a key.
        assert_eq!(
            (undecrypted(&air), air.lost_peers()),
            (before, 0),
            "{}",
            air.account()
        );
        let delivered = air.received(0).len();
        assert!(delivered > 1800, "{delivered} of {sent}");
        air.wait(2000, Air::is_whole_chain);
    }
}

#[test]
fn half_open_handshakes_are_bounded_and_keep_nobody_out_for_long() {
    let mut air = chain(3, |_, _| {});
    let opens = air
        .log
        .iter()
        .filter(|it| it.from == 2)
        .filter_map(|it| it.mpdu());
    let mut open = opens
        .into_iter()
        .find(|it| classify(it) == Some((Kind::Open, false)))
        .unwrap();
    let start = air.log.len();
    for number in 0..1000 {
        open.header.transmitter = MacAddress::local(1000 + number);
        air.inject(1, &open);
    }
    air.run_ms(400);
    let mut answered: Vec<_> = air.log[start..].iter().map(|it| it.receiver()).collect();
    answered.retain(|it| !it.is_group() && it.0 >= MacAddress::local(1000).0);
    answered.sort();
    answered.dedup();
    assert!((1..=32).contains(&answered.len()), "{}", answered.len());
    air.assert_carries(2, 0);
    assert_eq!(air.lost_peers(), 0);
    air.reboot(2, |_| {});
    air.wait(8000, Air::is_whole_chain);
}

proptest! {
    #![proptest_config(cases(25))]

    #[test]
    fn links_outlast_any_damaged_handshake_messages(
        changes in prop::collection::vec((any::<(prop::sample::Index, prop::sample::Index, u8)>(), 0..40u64), 1..40),
    ) {
        let (mut air, frames) = recorded();
        for ((which, at, byte), pause_ms) in changes {
            let mut frame = which.get(&frames).clone();
            *at.get_mut(&mut frame.body) = byte;
            air.inject(receiver(&frame), &frame);
            air.run_ms(pause_ms);
        }
        air.run_ms(2000);
        air.assert_carries(2, 0);
        prop_assert_eq!(air.lost_peers(), 0);
    }
}

proptest! {
    #![proptest_config(cases(2000))]

    #[test]
    fn what_parses_is_written_back_to_the_same_message(
        action in 0..7u8,
        bytes in prop::collection::vec(prop_oneof![0..4u8, any::<u8>()], 77..82),
    ) {
        let _ = (Eapol::parse(&bytes), KeyData::parse(&bytes));
        let _ = SecurityElements::parse(&Elements::new(&bytes));
        let bytes = [&[action][..], &bytes].concat();
        if let Ok((message, Some(signed))) = HolderMessage::parse(&bytes) {
            prop_assert_eq!(message.to_bytes(), signed.covered);
        }
    }
}
