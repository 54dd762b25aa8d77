//! Floods, and messages that are replayed, reflected, cut short or changed.

use std::collections::BTreeSet;

use proptest::prelude::*;
use softmesh_mac::wire::Mpdu;
use softmesh_mac::{MacAddress, Timing};
use softmesh_mesh::sae::Method;
use softmesh_testkit::cases;

use super::{
    COMMIT, carries_data, counters, first, handshakes, is_handshake, plain, renewing, secure,
};
use crate::air::{Air, address};

const CLOSE: [u8; 2] = [15, 3];

#[test]
fn a_close_of_an_earlier_link_ends_no_later_one() {
    let mut air = Air::chain(2, plain);
    air.nodes[0]
        .station
        .close_link(air.now, address(1))
        .unwrap();
    air.collect(0);
    air.run_ms(50);
    assert!(air.peers(1).is_empty());
    air.nodes[0].station.open_link(air.now, address(1)).unwrap();
    air.run_ms(1000);
    air.inject(1, &first(&air, 0, &CLOSE));
    assert!(carries_data(&mut air));
    assert_eq!(counters(&air, 1).peerings_lost, 1);
}

#[test]
fn a_flood_of_commits_is_bounded_and_keeps_no_neighbour_out() {
    for method in [Method::HuntingAndPecking, Method::HashToElement] {
        let mut air = Air::new(1, 4, |_, config| {
            secure(config, |it| it.method = Some(method))
        });
        air.link(0, 1, 0.0);
        air.run_ms(500);
        let mut commit = first(&air, 1, &COMMIT);
        for number in 0..3000 {
            match number {
                500 => (2..4).for_each(|node| air.link(0, node, 0.0)),
                1500 => air.reboot(1, |_| {}),
                _ => {}
            }
            commit.header.transmitter = MacAddress::local(0x100_0000 + number);
            air.inject(0, &commit);
            air.run_ms(1);
        }
        let flooded = counters(&air, 0);
        assert!(
            flooded.sae_started <= 16 && flooded.sae_tokens_demanded > 2900,
            "{flooded:?}"
        );
        assert_eq!(
            (air.peers(0), flooded.dropped_management),
            (vec![1, 2, 3], 0)
        );
        // The peer that rebooted had to start, and so to return a token.
        assert!(handshakes(&air).iter().any(|(from, it)| *from == 1
            && it.body.starts_with(&COMMIT)
            && it.body.len() >= 104 + 32));
        assert!(carries_data(&mut air));
    }
}

#[test]
fn made_up_beacons_keep_no_neighbour_out() {
    let mut air = Air::new(1, 2, plain);
    air.run_ms(200);
    let mut beacon = air.log[0].mpdu().unwrap();
    for number in 0..1500 {
        if number == 1000 {
            air.link(0, 1, 0.0);
        }
        beacon.header.transmitter = MacAddress::local(0x100_0000 + number);
        (0..2).for_each(|node| air.inject(node, &beacon));
        air.run_ms(1);
    }
    assert_eq!(air.peers(0), [1]);
    assert!(counters(&air, 0).sae_started <= 10);
}

/// The frame cut at every length and with one bit of each octet changed.
fn meddled(frame: &Mpdu) -> Vec<Mpdu> {
    let mut frames = Vec::new();
    for at in 0..frame.body.len() {
        let (mut cut, mut changed) = (frame.clone(), frame.clone());
        cut.body.truncate(at);
        changed.body[at] ^= 1 << (at % 8);
        frames.extend([cut, changed]);
    }
    frames
}

#[test]
fn no_message_is_taken_reflected_cut_short_or_changed() {
    let mut air = Air::new(1, 2, |node, config| {
        renewing(node, config);
        config.mac.timing = Timing::NoAck;
    });
    let progress = |air: &Air| {
        [0, 1].map(|node| {
            let it = counters(air, node);
            (
                it.sae_accepted,
                it.peerings_established,
                it.peerings_lost,
                it.group_keys_renewed,
            )
        })
    };
    let answers = |air: &Air| {
        let is_answer = |it: &Mpdu| matches!(it.body[..], [15, 2 | 3 | 5, ..]);
        handshakes(air).iter().filter(|it| is_answer(&it.1)).count()
    };
    // The two hear only what is carried over.
    let (mut carried, mut kinds) = (0, BTreeSet::new());
    while !kinds.contains(&CLOSE) {
        assert!(carried < 200, "{kinds:?}");
        let Some(signal) = air.log.get(carried).cloned() else {
            if counters(&air, 0).group_keys_renewed > 0 {
                air.nodes[0].station.leave(air.now);
                air.collect(0);
            }
            air.run_ms(1);
            continue;
        };
        carried += 1;
        let (frame, to) = (signal.mpdu().unwrap(), 1 - signal.from);
        // A Commit proves nothing, so any will do.
        if is_handshake(&frame) && !frame.body.starts_with(&COMMIT) {
            kinds.insert(*frame.body.first_chunk().unwrap());
            air.run_ms(3);
            let (before, answered, mut reflected) = (progress(&air), answers(&air), frame.clone());
            (reflected.header.receiver, reflected.header.transmitter) =
                (address(1 - to), address(to));
            air.inject(1 - to, &reflected);
            meddled(&frame).iter().for_each(|it| air.inject(to, it));
            air.run_ms(3);
            assert_eq!(progress(&air), before, "{frame:?}");
            assert_eq!(answers(&air), answered, "{frame:?}");
        }
        air.inject(to, &frame);
    }
    assert_eq!(kinds.len(), 6, "{kinds:?}");
    assert_eq!(progress(&air).map(|it| (it.0, it.1, it.2)), [(1, 1, 1); 2]);
}

proptest! {
    #![proptest_config(cases(24))]

    /// They come from this link and from one before a reboot.
    #[test]
    fn replayed_and_damaged_handshakes_leave_a_link_alone(
        seed: u64,
        frames in prop::collection::vec(any::<(prop::sample::Index, Option<(prop::sample::Index, u8)>)>(), 1..20),
    ) {
        let mut air = Air::new(seed, 2, plain);
        air.link(0, 1, 0.0);
        air.run_ms(300);
        air.reboot(1, |_| {});
        air.run_ms(700);
        let (recorded, losses) = (handshakes(&air), |air: &Air| [0, 1].map(|it| counters(air, it).peerings_lost));
        let before = losses(&air);
        for (which, damage) in frames {
            let (from, mut frame) = which.get(&recorded).clone();
            if let Some((at, byte)) = damage {
                *at.get_mut(&mut frame.body) = byte;
            }
            air.inject(1 - from, &frame);
            air.run_ms(30);
        }
        air.run_ms(5000);
        prop_assert!(carries_data(&mut air));
        prop_assert_eq!(losses(&air), before, "{:?} {:?}", air.told(0), air.told(1));
    }
}
