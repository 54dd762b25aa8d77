//! The settings of path selection: protocol, dialect, intermediate replies and link reports.

use softmesh_mac::{MacAddress, RateSelection};
use softmesh_mesh::wire::{HwmpElement, Identifier};
use softmesh_mesh::{Dialect, PathProfile, SendError};
use softmesh_phy::Rate;

use crate::air::{Air, address};
use crate::paths::elements_from;

#[test]
fn under_the_null_protocol_only_peers_are_reached() {
    let mut air = Air::chain(3, |_, config| config.paths.profile = PathProfile::null());
    air.flow(0, address(1), 0..1, 20);
    air.flow(0, MacAddress::BROADCAST, 1..2, 20);
    assert_eq!(
        air.send(0, Air::msdu(0, address(2), 2)),
        Err(SendError::NoPath)
    );
    assert_eq!([1, 2].map(|node| air.received(node)), [vec![0, 1], vec![]]);
    assert!(air.log.iter().all(|signal| signal.hwmp().is_none()));
}

#[test]
fn stations_with_different_profiles_do_not_peer_and_say_why() {
    struct Snr(u8);
    impl softmesh_mesh::Metric for Snr {
        fn identifier(&self) -> Identifier {
            Identifier {
                oui: [2, 0, 0],
                value: self.0,
            }
        }

        fn link(&self, link: &softmesh_mesh::LinkState) -> u32 {
            (100.0 - link.snr_db) as u32
        }
    }
    let air = Air::chain(4, |node, config| {
        if let Some(&value) = [1, 1, 2].get(node) {
            config.paths.profile = PathProfile::default().with_metric(Snr(value));
        }
    });
    assert_eq!([1, 2].map(|node| air.peers(node)), [vec![0], vec![]]);
    assert_eq!(air.nodes[0].station.peers().next().unwrap().metric, 70);
    assert!(
        air.told(1)
            .concat()
            .contains("the default and 02-00-00:2, ours are the default and 02-00-00:1")
    );
    assert!(
        air.told(3)[0].ends_with("its path selection metric is vendor-specific, ours is airtime")
    );
}

#[test]
fn only_the_standard_dialect_puts_several_addresses_into_an_element() {
    for (dialect, most, link_metric) in [(Dialect::Linux, 1, 317), (Dialect::Standard, 3, 31)] {
        let mut air = Air::chain(6, |_, config| config.paths.dialect = dialect);
        for to in 2..6 {
            air.send(0, Air::msdu(0, address(to), 0)).unwrap();
        }
        air.run_ms(400);
        assert!((2..6).all(|node| air.received(node) == [0]));
        assert_eq!(
            air.nodes[0].station.peers().next().unwrap().metric,
            link_metric
        );
        air.cut(1, 2);
        air.run_ms(1500);
        assert_eq!(air.nodes[0].station.paths().count(), 0);
        let (mut targets, mut destinations) = (0, 0);
        for element in air.log.iter().filter_map(|signal| signal.hwmp()) {
            match element {
                HwmpElement::Request(it) => targets = it.targets.len().max(targets),
                HwmpElement::Error(it) => destinations = it.destinations.len().max(destinations),
                _ => {}
            }
        }
        assert_eq!([targets.min(3), destinations.min(3)], [most; 2]);
    }
}

#[test]
fn a_station_with_a_path_answers_if_it_may_and_lets_the_target_answer_too() {
    for target_only in [true, false] {
        let mut air = Air::chain(4, |_, config| config.paths.target_only = target_only);
        air.flow(1, address(3), 0..1, 200);
        air.log.clear();
        air.flow(0, address(3), 1..2, 200);
        assert_eq!(air.received(3), [0, 1]);
        let mut sequences = Vec::new();
        for (_, element) in elements_from(&air, 1) {
            match element {
                HwmpElement::Request(it) => assert!(it.targets[0].target_only),
                HwmpElement::Reply(it) => {
                    assert_eq!((it.hop_count, it.metric), (2, 634));
                    sequences.push(it.target_sequence);
                }
                other => panic!("{other:?}"),
            }
        }
        assert_eq!(sequences.len(), 2 - usize::from(target_only));
        assert!(sequences.is_sorted_by(|old, new| new.is_newer_than(*old)));
    }
}

#[test]
fn with_link_reports_the_worse_direction_counts() {
    for (link_reports, metric) in [(false, 317), (true, 1531)] {
        let air = Air::chain(2, |node, config| {
            config.paths.link_reports = link_reports;
            config.mac.rate = RateSelection::Fixed([Rate::Mbps54, Rate::Mbps6][node]);
        });
        assert_eq!(air.nodes[0].station.peers().next().unwrap().metric, metric);
    }
}
