//! A station that sends beacons under the address of a member.

use softmesh_mac::wire::{BeaconFields, Mpdu};
use softmesh_mesh::wire::Beacon;
use softmesh_phy::Channel;

use super::{counters, plain};
use crate::air::{Air, address};

fn latest_beacon(air: &Air, node: usize) -> Mpdu {
    let sent = air.log.iter().rev().filter(|it| it.from == node);
    let mut frames = sent.filter_map(|it| it.mpdu());
    frames
        .find(|it| {
            it.header.is_management()
                && BeaconFields::parse(&it.body)
                    .is_ok_and(|(_, it)| matches!(Beacon::parse(&it), Ok(Some(_))))
        })
        .unwrap()
}

#[test]
fn forged_and_replayed_beacons_move_no_channel_and_no_clock_and_cost_no_packet() {
    let synchronising = |node, config: &mut softmesh_mesh::StationConfig| {
        plain(node, config);
        config.synchronise = true;
    };
    // The attacker has its own mesh, with the same addresses, to make frames with.
    let mut other = Air::new(7, 2, synchronising);
    other.link(0, 1, 0.0);
    other.run_ms(5000);
    let now = other.now;
    (other.nodes[1]
        .station
        .switch_channel(now, Channel::new(44).unwrap()))
    .unwrap();
    other.collect(1);
    other.run_ms(200);

    let mut air = Air::chain(3, synchronising);
    let frames = [latest_beacon(&other, 1), latest_beacon(&air, 1)];
    for number in 0..100 {
        frames.iter().for_each(|it| air.inject(0, it));
        air.flow(0, address(2), number..number + 1, 20);
    }
    air.run_ms(100);
    assert_eq!(counters(&air, 0).dropped_forged, 200);
    assert_eq!(air.received(2), Vec::from_iter(0..100));
    for node in 0..3 {
        let counters = counters(&air, node);
        assert_eq!((counters.channel_switches, counters.peerings_lost), (0, 0));
        let beacon = latest_beacon(&air, node);
        assert!(BeaconFields::parse(&beacon.body).unwrap().0.timestamp_us < 3_000_000);
    }
}

#[test]
fn replayed_frames_do_not_keep_a_dead_peer_alive() {
    let mut air = Air::chain(2, plain);
    air.flow(1, address(0), 0..1, 200);
    let recorded: Vec<_> = (air.log.iter().filter(|it| it.from == 1))
        .filter_map(|it| it.mpdu())
        .collect();
    air.cut(0, 1);
    for frame in recorded.iter().rev().take(6).cycle().take(150) {
        air.inject(0, frame);
        air.run_ms(10);
    }
    assert!(air.peers(0).is_empty());
}
