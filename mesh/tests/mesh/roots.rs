//! Roots and their trees.

use softmesh_mac::MacAddress;
use softmesh_mesh::wire::{
    Action, AddressExtension, HwmpElement, RootAnnouncement, SequenceNumber,
};
use softmesh_mesh::{Dialect, RootMode};

use crate::air::{Air, action_frame, address};
use crate::paths::elements_from;

/// A chain of four whose second station is a root.
fn tree(mode: RootMode, dialect: Dialect) -> Air {
    let mut air = Air::chain(4, |node, config| {
        config.paths.root = (node == 1).then_some(mode);
        config.paths.dialect = dialect;
    });
    air.run_ms(1500);
    air
}

#[test]
fn each_mode_builds_and_keeps_its_paths_without_traffic() {
    for (mode, root_has_paths) in [
        (RootMode::Request, false),
        (RootMode::RequestWithReply, true),
        (RootMode::Announcement, true),
    ] {
        let mut air = tree(mode, Dialect::Linux);
        for _ in 0..30 {
            assert_eq!(air.next_hop(3, 1), Some(address(2)), "{mode:?}");
            assert_eq!(air.next_hop(1, 3).is_some(), root_has_paths, "{mode:?}");
            air.run_ms(500);
        }
        let is_flood = |(receiver, element): &(MacAddress, HwmpElement)| matches!(element, HwmpElement::Request(it) if it.originator == address(3) && (receiver.is_group() || !it.individually_addressed));
        assert!(!elements_from(&air, 3).iter().any(is_flood), "{mode:?}");
    }
}

#[test]
fn a_station_that_sends_to_a_root_replies_unasked_and_seeks_nothing() {
    let mut air = tree(RootMode::Request, Dialect::Linux);
    air.flow(3, address(1), 0..100, 100);
    assert_eq!(air.received(1), Vec::from_iter(0..100));
    assert_eq!(air.next_hop(1, 3), Some(address(2)));
    assert_eq!(air.nodes[3].station.counters().requests_originated, 0);
}

#[test]
fn the_first_frame_goes_through_the_root_with_its_source_and_number() {
    for dialect in [Dialect::Linux, Dialect::Standard] {
        for mode in [RootMode::RequestWithReply, RootMode::Announcement] {
            let mut air = tree(mode, dialect);
            air.log.clear();
            air.flow(2, address(3), 0..1, 100);
            air.flow(0, address(3), 1..3, 100);
            assert_eq!(air.received(3), [0, 1, 2]);
            let mut hops: Vec<_> = air.log.iter().filter_map(|signal| signal.data()).collect();
            hops.retain(|hop| hop.mesh_source == address(0));
            hops.dedup();
            let six = AddressExtension::Both {
                destination: address(3),
                source: address(0),
            };
            let forms: Vec<_> = hops
                .iter()
                .map(|it| (it.mesh_destination, it.control.extension, it.control.ttl))
                .collect();
            let four = |ttl| (address(3), AddressExtension::None, ttl);
            assert_eq!(
                forms,
                [
                    (address(1), six, 31),
                    four(30),
                    four(29),
                    four(31),
                    four(30),
                    four(29)
                ]
            );
            assert_eq!(hops[0].control.sequence, hops[2].control.sequence);
        }
    }
}

#[test]
fn a_root_that_does_not_promise_to_relay_gets_only_its_own_frames() {
    let mut air = tree(RootMode::Announcement, Dialect::Linux);
    let as_linux_sends_it = Action::PathSelection(vec![HwmpElement::Root(RootAnnouncement {
        gate: true,
        hop_count: 0,
        ttl: 1,
        root: address(1),
        sequence: SequenceNumber(1),
        interval: softmesh_mac::Tu(5000),
        metric: 0,
    })]);
    air.inject(
        0,
        &action_frame(address(1), MacAddress::BROADCAST, &as_linux_sends_it),
    );
    air.flow(0, address(3), 0..1, 100);
    assert_eq!(air.received(3), [0]);
    let mut hops = air.log.iter().filter_map(|signal| signal.data());
    assert!(hops.all(|hop| hop.mesh_destination == address(3)));
    assert_eq!(air.nodes[0].station.gates().count(), 1);
}

#[test]
fn frames_do_not_go_on_to_a_root_that_has_gone() {
    let mut air = tree(RootMode::Announcement, Dialect::Linux);
    air.link(0, 2, 0.0);
    air.cut(0, 1);
    air.cut(1, 2);
    air.run_ms(2000);
    air.flow(3, address(0), 0..20, 100);
    assert!(air.received(0).ends_with(&Vec::from_iter(1..20)));
}
