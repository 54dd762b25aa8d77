//! SAE and AMPE between whole stations.

mod forgery;
mod hostile;

use std::time::Duration;

use proptest::prelude::*;
use softmesh_mac::MacAddress;
use softmesh_mac::wire::{FrameControl, FrameKind, ManagementSubtype, Mpdu};
use softmesh_mesh::sae::{Method, SaeConfig};
use softmesh_mesh::{Counters, Security, StationConfig};
use softmesh_testkit::cases;

use crate::air::{Air, address};

const COMMIT: [u8; 4] = [3, 0, 1, 0];
const OPEN: [u8; 2] = [15, 1];
const INFORM: [u8; 2] = [15, 4];

fn secure(config: &mut StationConfig, adjust: impl FnOnce(&mut SaeConfig)) {
    let mut sae = SaeConfig::new("correct horse");
    adjust(&mut sae);
    config.security = Security::Sae(sae);
}

fn plain(_node: usize, config: &mut StationConfig) {
    secure(config, |_| {});
}

fn renewing(_node: usize, config: &mut StationConfig) {
    secure(config, |it| it.group_key_lifetime = Duration::from_secs(1));
}

fn counters(air: &Air, node: usize) -> &Counters {
    air.nodes[node].station.counters()
}

fn is_handshake(Mpdu { header, .. }: &Mpdu) -> bool {
    match header.kind() {
        FrameKind::Management(ManagementSubtype::Authentication) => true,
        FrameKind::Management(ManagementSubtype::Action) => {
            !header.control.has(FrameControl::PROTECTED)
        }
        _ => false,
    }
}

/// The Authentication and self-protected frames so far, each with its sender.
fn handshakes(air: &Air) -> Vec<(usize, Mpdu)> {
    let frames = air.log.iter();
    (frames.filter_map(|it| Some((it.from, it.mpdu().filter(is_handshake)?)))).collect()
}

fn first(air: &Air, from: usize, start: &[u8]) -> Mpdu {
    let mut frames = handshakes(air).into_iter();
    let is_it = |(sender, frame): &(usize, Mpdu)| *sender == from && frame.body.starts_with(start);
    frames.find(is_it).unwrap().1
}

/// Whether both ends of a pair get individual and group addressed frames from the other.
fn carries_data(air: &mut Air) -> bool {
    air.nodes.iter_mut().for_each(|it| it.delivered.clear());
    for (from, to) in [(0, 1), (1, 0)] {
        air.flow(from, address(to), 0..1, 150);
        air.flow(from, MacAddress::BROADCAST, 1..2, 20);
    }
    air.received(0) == [0, 1] && air.received(1) == [0, 1]
}

#[test]
fn neighbours_take_the_best_method_that_both_allow() {
    let (hunting, hashing) = (Some(Method::HuntingAndPecking), Some(Method::HashToElement));
    for (methods, status) in [
        ([None, None], 126),
        ([None, hunting], 0),
        ([hashing, None], 126),
        ([hunting, hunting], 0),
    ] {
        let mut air = Air::chain(2, |node, config| {
            secure(config, |it| it.method = methods[node])
        });
        assert!(carries_data(&mut air), "{methods:?}");
        assert_eq!(
            [0, 1].map(|node| first(&air, node, &COMMIT).body[4]),
            [status; 2]
        );
    }
    let air = Air::chain(2, |node, config| {
        secure(config, |it| it.method = [hashing, hunting][node])
    });
    assert!(air.peers(0).is_empty());
    assert!(air.told(0)[0].ends_with("it does not offer hash to element"));
}

#[test]
fn another_password_is_named_once_and_tried_ever_less_often() {
    let mut air = Air::chain(2, |node, config| {
        config.security = Security::Sae(SaeConfig::new(["one", "another"][node]))
    });
    air.run_ms(60_000);
    for node in 0..2 {
        let other = address(1 - node);
        assert_eq!(
            air.told(node),
            [format!(
                "will not peer with {other}: its password differs from ours"
            )]
        );
        assert!(
            counters(&air, node).sae_started < 16,
            "{:?}",
            counters(&air, node)
        );
    }
    assert!(
        handshakes(&air)
            .iter()
            .all(|(_, it)| !it.body.starts_with(&OPEN))
    );
    air.reboot(1, |config| {
        config.security = Security::Sae(SaeConfig::new("one"))
    });
    air.run_ms(1000);
    assert!(carries_data(&mut air));
}

#[test]
fn stations_that_start_at_once_need_one_exchange() {
    let mut air = Air::new(1, 2, plain);
    air.run_ms(200);
    for beacon in air.log.clone() {
        air.inject(1 - beacon.from, &beacon.mpdu().unwrap());
    }
    // Both Commits are out before either is heard.
    air.run_ms(30);
    let commits = [0, 1].map(|node| first(&air, node, &COMMIT));
    air.link(0, 1, 0.0);
    (0..2).for_each(|node| air.inject(1 - node, &commits[node]));
    air.run_ms(20);
    assert_eq!((air.peers(0), air.peers(1)), (vec![1], vec![0]));
    assert_eq!([0, 1].map(|node| counters(&air, node).sae_started), [1, 1]);
}

#[test]
fn a_reboot_after_any_frame_of_the_handshake_blocks_nobody() {
    for (frames, node) in (1..=8).flat_map(|frames| [(frames, 0), (frames, 1)]) {
        let mut air = Air::new(frames as u64, 2, plain);
        air.link(0, 1, 0.0);
        while handshakes(&air).len() < frames {
            air.run_until(air.now + Duration::from_micros(150));
        }
        air.reboot(node, |_| {});
        air.run_ms(1500);
        assert!(
            carries_data(&mut air),
            "{frames}, {node}: {:?}",
            air.told(1 - node)
        );
    }
}

#[test]
fn a_link_that_was_cut_comes_back_under_its_cached_key() {
    let mut air = Air::chain(2, plain);
    air.cut(0, 1);
    air.run_ms(3000);
    assert!(air.peers(0).is_empty());
    air.link(0, 1, 0.0);
    air.run_ms(300);
    assert!(carries_data(&mut air));
    assert_eq!(counters(&air, 0).sae_started, 1);
}

#[test]
fn no_broadcast_is_lost_to_a_renewal_and_no_old_key_comes_back() {
    let mut air = Air::chain(3, renewing);
    air.flow(1, MacAddress::BROADCAST, 0..200, 10);
    let (inform, open) = (first(&air, 1, &INFORM), first(&air, 1, &OPEN));
    let dropped =
        |air: &Air| counters(air, 0).dropped_handshake + counters(air, 2).dropped_handshake;
    let before = dropped(&air);
    for mut frame in [inform, open] {
        frame.header.control = frame.header.control.with(FrameControl::RETRY, false);
        air.inject(usize::from(frame.header.receiver.0[5]) - 1, &frame);
    }
    assert_eq!(dropped(&air), before + 1);
    air.flow(1, MacAddress::BROADCAST, 200..400, 10);
    assert!(counters(&air, 1).group_keys_renewed >= 4);
    for node in [0, 2] {
        // Beacons of the hidden end may spoil a few.
        assert!(
            air.received(node).len() >= 396,
            "{}",
            air.received(node).len()
        );
        let mac = air.nodes[node].station.mac_counters();
        assert_eq!((mac.mic_failures, mac.unknown_key_drops), (0, 0));
    }
}

#[test]
fn a_peer_that_takes_no_new_group_key_loses_its_link_and_peers_again() {
    let mut air = Air::chain(2, |node, config| [renewing, plain][node](node, config));
    air.run_ms(360);
    air.deafen(0, 1);
    // It hears beacons and nothing else.
    for _ in 0..10 {
        let mut sent = air.log.iter();
        let beacon = sent.rfind(|it| it.from == 0 && it.receiver().is_group());
        let beacon = beacon.unwrap().mpdu().unwrap();
        air.inject(1, &beacon);
        air.run_ms(100);
    }
    let loss = format!(
        "lost peer {}: it did not acknowledge our new group keys",
        address(1)
    );
    assert!(air.told(0).contains(&loss), "{:?}", air.told(0));
    assert_eq!(counters(&air, 0).group_keys_renewed, 1);
    air.link(0, 1, 0.0);
    air.run_ms(1500);
    assert!(carries_data(&mut air));
}

proptest! {
    #![proptest_config(cases(24))]

    #[test]
    fn loss_and_reboots_block_no_pair(
        seed: u64,
        loss in 0.3..0.9,
        steps in prop::collection::vec((0..400u64, 0..4usize), 1..6),
    ) {
        let mut air = Air::new(seed, 2, |node, config| {
            plain(node, config);
            config.mac.short_retry_limit = 3;
        });
        air.link(0, 1, loss);
        for (wait_ms, node) in steps {
            air.run_ms(wait_ms);
            if node < 2 {
                air.reboot(node, |_| {});
            }
        }
        air.link(0, 1, 0.0);
        air.run_ms(6000);
        prop_assert_eq!((air.peers(0), air.peers(1)), (vec![1], vec![0]));
        // A broadcast may meet a beacon.
        prop_assert!((0..2).any(|_| carries_data(&mut air)), "{:?} {:?}", air.told(0), air.told(1));
    }
}

#[test]
fn a_chain_of_six_is_secured_within_three_seconds_though_a_fifth_of_all_frames_is_lost() {
    for seed in 0..5 {
        let mut air = Air::new(seed, 6, plain);
        (1..6).for_each(|node| air.link(node - 1, node, 0.2));
        air.run_ms(3000);
        air.flow(5, address(0), 0..100, 20);
        air.run_ms(500);
        assert!(air.received(0).len() >= 99, "{seed}: {:?}", air.told(5));
    }
}

#[test]
fn a_full_station_finds_out_that_a_peer_has_rebooted() {
    for seed in 0..4 {
        let mut air = Air::new(seed, 3, |node, config| {
            plain(node, config);
            config.max_peers = if node == 0 { 1 } else { 2 };
        });
        air.link(0, 1, 0.0);
        air.link(1, 2, 0.0);
        air.run_ms(1000);
        // Station 0 misses the beacons in which 1 has no peers.
        air.cut(0, 1);
        air.reboot(1, |_| {});
        air.run_ms(400);
        assert_eq!((air.peers(0), air.peers(1)), (vec![1], vec![2]), "{seed}");
        air.link(0, 1, 0.0);
        air.run_ms(7000);
        assert_eq!(
            (air.peers(0), air.peers(1)),
            (vec![1], vec![0, 2]),
            "{seed}"
        );
    }
}

#[test]
fn a_full_station_says_so() {
    let mut air = Air::new(1, 3, |node, config| {
        plain(node, config);
        config.max_peers = 1;
    });
    air.link(0, 1, 0.0);
    air.run_ms(300);
    air.cut(0, 1);
    air.run_ms(2000);
    // Station 1 keeps its key with 0, and last heard that 0 had room.
    let beacon = air
        .log
        .iter()
        .rfind(|it| it.from == 0)
        .unwrap()
        .mpdu()
        .unwrap();
    air.link(0, 2, 0.0);
    air.run_ms(300);
    air.inject(1, &beacon);
    air.link(0, 1, 0.0);
    air.run_ms(100);
    let refusal = format!(
        "could not peer with {}: it closed the link (too many peers)",
        address(0)
    );
    assert!(air.told(1).contains(&refusal), "{:?}", air.told(1));
}
