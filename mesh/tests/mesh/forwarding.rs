//! MSDUs on their way through a mesh.

use softmesh_mac::{MacAddress, Priority};
use softmesh_mesh::wire::{
    AddressExtension, HwmpElement, MeshControl, MeshData, Reason, SequenceNumber,
};
use softmesh_mesh::{Msdu, SendError};

use crate::air::{Air, address};

/// An MSDU with the number 0 from station 0, on the hop to station 1.
pub(crate) fn data_for(destination: MacAddress, sequence: u32) -> MeshData<'static> {
    MeshData {
        receiver: address(1),
        transmitter: address(0),
        mesh_destination: destination,
        mesh_source: address(0),
        priority: Priority::default(),
        control: MeshControl {
            ttl: 5,
            sequence: SequenceNumber(sequence),
            extension: AddressExtension::None,
        },
        msdu: &[0xaa, 0xaa, 3, 0, 0, 0, 0x88, 0xb5, 0, 0, 0, 0],
    }
}

#[test]
fn an_msdu_arrives_as_it_was_sent_with_its_priority_on_every_hop() {
    let mut air = Air::chain(3, |_, _| {});
    let spanning_tree = vec![0x42, 0x42, 3, 0, 0];
    for destination in [address(2), MacAddress([1, 0, 0x5e, 0, 0, 1])] {
        for (priority, ether_type, payload) in [
            (0, 0x0800, vec![7; Msdu::MAX_PAYLOAD_LEN]),
            (1, 0x8137, vec![1, 2]),
            (5, 0x88b5, vec![]),
            (6, 5, spanning_tree.clone()),
        ] {
            let priority = Priority::new(priority).unwrap();
            let msdu = Msdu {
                destination,
                source: address(0),
                ether_type,
                priority,
                payload,
            };
            air.log.clear();
            air.send(0, msdu.clone()).unwrap();
            air.run_ms(40);
            assert_eq!(air.nodes[2].delivered.pop().unwrap().1, msdu);
            let hops: Vec<_> = air.log.iter().filter_map(|signal| signal.data()).collect();
            assert_eq!((hops[0].control.ttl, hops[1].control.ttl), (31, 30));
            assert!(
                hops.iter().all(|hop| hop.priority == priority
                    && hop.control.sequence == hops[0].control.sequence)
            );
        }
    }
}

#[test]
fn what_cannot_be_sent_is_refused_with_its_reason() {
    let mut air = Air::chain(2, |_, _| {});
    let long = Msdu {
        payload: vec![0; 2297],
        ..Air::msdu(0, address(1), 0)
    };
    assert_eq!(air.send(0, long), Err(SendError::TooLong(2297)));
    let from_group = Msdu {
        source: MacAddress::BROADCAST,
        ..Air::msdu(0, address(1), 0)
    };
    assert_eq!(
        air.send(0, from_group),
        Err(SendError::GroupSource(MacAddress::BROADCAST))
    );
    assert_eq!(
        air.send(0, Air::msdu(0, address(0), 0)),
        Err(SendError::OwnDestination)
    );
}

#[test]
fn hosts_behind_stations_reach_each_other_and_may_move() {
    let mut air = Air::chain(3, |_, _| {});
    let (laptop, printer) = (20, 21);
    // Each step: the station at which a frame enters, its source and its destination.
    for (number, (entry, source, destination)) in (0..).zip([
        (0, laptop, MacAddress::BROADCAST),
        (2, printer, address(laptop)),
        (0, laptop, address(printer)),
        (1, laptop, MacAddress::BROADCAST),
        (2, 2, address(laptop)),
    ]) {
        air.send(entry, Air::msdu(source, destination, number))
            .unwrap();
        air.run_ms(300);
    }
    let received = [0, 1, 2].map(|node| air.received(node));
    assert_eq!(received, [vec![1, 3], vec![0, 4], vec![0, 2, 3]]);
    assert_eq!(
        air.nodes[2].delivered[1].1,
        Air::msdu(laptop, address(printer), 2)
    );
}

#[test]
fn a_burst_that_waits_for_a_path_arrives_whole_and_in_order() {
    let mut air = Air::chain(2, |_, _| {});
    for number in 0..1000 {
        air.send(0, Air::msdu(0, address(1), number)).unwrap();
    }
    air.flow(0, address(1), 1000..1500, 1);
    assert_eq!(air.received(1), Vec::from_iter(0..1500));
}

#[test]
fn a_source_that_asks_for_room_is_never_refused() {
    let mut air = Air::new(1, 2, |_, _| {});
    air.link(0, 1, 0.0);
    let mut sent = 0;
    for _ in 0..500 {
        while air.nodes[0]
            .station
            .has_room(address(1), Priority::default())
        {
            air.send(0, Air::msdu(0, address(1), sent)).unwrap();
            sent += 1;
        }
        air.run_ms(1);
    }
    air.run_ms(200);
    assert!(sent > 1000);
    assert_eq!(air.received(1), Vec::from_iter(0..sent));
}

#[test]
fn the_ttl_limits_how_far_frames_go() {
    let mut air = Air::chain(4, |_, config| config.ttl = 2);
    air.flow(0, MacAddress::BROADCAST, 0..1, 50);
    air.flow(0, address(2), 1..2, 50);
    air.flow(0, address(3), 2..3, 500);
    assert_eq!(
        [1, 2, 3].map(|node| air.received(node)),
        [vec![0], vec![0, 1], vec![]]
    );

    let mut last_hop = data_for(address(2), 0);
    last_hop.control.ttl = 1;
    air.inject(1, &last_hop.to_mpdu());
    assert_eq!(air.nodes[1].station.counters().dropped_ttl, 1);
}

#[test]
fn a_broadcast_goes_round_a_ring_once() {
    let mut air = Air::chain(5, |_, config| {
        config
            .extensions
            .set(softmesh_mesh::Extension::GroupCopies, false)
    });
    air.link(4, 0, 0.0);
    air.run_ms(300);
    air.flow(0, MacAddress::BROADCAST, 0..20, 30);
    assert!(air.received(0).is_empty());
    // Where the two directions meet, their copies may collide.
    let received = [1, 2, 3, 4].map(|node| air.received(node));
    assert!(
        received
            .iter()
            .all(|numbers| numbers.len() >= 15 && numbers.is_sorted_by(|a, b| a < b))
    );
    let sent = air.log.iter().filter_map(|signal| signal.data()).count();
    assert_eq!(sent, 20 + received.concat().len());
    assert!(air.nodes[2].station.counters().dropped_duplicate > 0);
}

#[test]
fn a_rebooted_sources_msdus_are_no_duplicates() {
    let mut air = Air::chain(3, |_, _| {});
    for numbers in [0..4, 4..8] {
        air.flow(
            0,
            MacAddress::BROADCAST,
            numbers.start..numbers.start + 2,
            20,
        );
        air.flow(0, address(2), numbers.start + 2..numbers.end, 20);
        air.reboot(0, |_| {});
        air.run_ms(250);
    }
    assert_eq!(air.received(2), Vec::from_iter(0..8));
}

#[test]
fn only_peers_are_listened_to_and_each_msdu_counts_once() {
    let mut air = Air::chain(2, |_, _| {});
    let host = address(20);
    let mut proxied = data_for(address(1), 1);
    proxied.control.extension = AddressExtension::Both {
        destination: address(1),
        source: host,
    };
    let stranger = MeshData {
        transmitter: address(9),
        ..data_for(address(1), 2)
    };
    for data in [proxied, proxied, stranger] {
        air.inject(1, &data.to_mpdu());
        air.run_ms(1);
    }
    let [(_, msdu)] = &air.nodes[1].delivered[..] else {
        panic!()
    };
    assert_eq!(msdu.source, host);
    let counters = air.nodes[1].station.counters();
    assert_eq!(
        (counters.dropped_duplicate, counters.dropped_not_peer),
        (1, 1)
    );
}

#[test]
fn a_relay_without_a_path_says_so_but_not_for_every_frame() {
    let mut air = Air::chain(2, |_, _| {});
    for sequence in 0..50 {
        air.inject(1, &data_for(address(9), sequence).to_mpdu());
        air.run_ms(1);
    }
    let is_error = |element| {
        matches!(element, Some(HwmpElement::Error(error))
            if error.destinations[0].reason == Reason::NO_FORWARDING_INFORMATION)
    };
    assert!(
        air.log
            .iter()
            .any(|signal| signal.receiver() == address(0) && is_error(signal.hwmp()))
    );
    assert!(air.nodes[1].station.counters().errors_sent <= 5);
}

#[test]
fn a_multihop_action_follows_the_path_until_its_ttl_runs_out() {
    use softmesh_mesh::wire::{MultihopAction, MultihopKind};

    let mut air = Air::chain(4, |_, _| {});
    air.flow(0, address(3), 0..1, 50);
    let action = |ttl, hop: usize| MultihopAction {
        receiver: address(hop + 1),
        transmitter: address(hop),
        destination: address(3),
        source: address(0),
        ttl,
        sequence: softmesh_mesh::wire::SequenceNumber(7),
        kind: MultihopKind::KeyHolders,
        content: b"for the key distributor",
    };
    for ttl in [2, 9, 9] {
        air.inject(1, &action(ttl, 0).to_mpdu());
        air.run_ms(10);
    }
    let last_hop = action(7, 2).to_mpdu().body;
    let arrivals = air.log.iter().filter(|signal| {
        signal.receiver() == address(3)
            && signal.psdu.get(24..24 + last_hop.len()) == Some(&last_hop)
    });
    assert_eq!(arrivals.count(), 2);
    assert_eq!(air.nodes[2].station.counters().dropped_ttl, 1);
    assert_eq!(air.nodes[3].station.counters().dropped_duplicate, 1);
}
