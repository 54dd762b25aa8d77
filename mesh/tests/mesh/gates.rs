//! Gates, and the hosts behind them.

use softmesh_mac::{MacAddress, Priority};
use softmesh_mesh::wire::{Action, HwmpElement, MultihopAction, MultihopKind, ProxyUpdate, Reason};
use softmesh_mesh::{Dialect, Msdu, RootMode};

use crate::air::{Air, address};
use crate::paths::elements_from;

const DIALECTS: [Dialect; 2] = [Dialect::Linux, Dialect::Standard];
const PRINTER: usize = 20;
const LAPTOP: usize = 21;

/// A chain of five with a gate at each end. The printer is behind the first.
fn lans(dialect: Dialect) -> Air {
    let mut air = Air::chain(5, |node, config| {
        (config.paths.dialect, config.gate) = (dialect, node % 4 == 0);
        config.hosts.extend((node == 0).then_some(address(PRINTER)));
    });
    air.run_ms(1500);
    air
}

fn proxy(air: &Air, node: usize, host: usize) -> Option<MacAddress> {
    let mut known = air.nodes[node].station.proxies();
    Some(known.find(|it| it.host == address(host))?.proxy)
}

fn gates(air: &Air, node: usize) -> Vec<(MacAddress, u8)> {
    air.nodes[node]
        .station
        .gates()
        .map(|gate| (gate.address, gate.hops))
        .collect()
}

fn attach(air: &mut Air, node: usize, host: usize) {
    air.nodes[node].station.attach_host(air.now, address(host));
    air.collect(node);
}

#[test]
fn a_gate_is_known_by_gann_or_by_its_flag_until_it_falls_silent() {
    for root in [None, Some(RootMode::Request), Some(RootMode::Announcement)] {
        let mut air = Air::chain(3, |node, config| {
            (config.gate, config.paths.root) = (node == 0, root.filter(|_| node == 0));
        });
        air.run_ms(10_000);
        assert_eq!(gates(&air, 2), [(address(0), 2)]);
        let has_gann = air
            .log
            .iter()
            .any(|it| matches!(it.action(), Some(Action::GateAnnouncement(_))));
        assert_eq!(has_gann, root.is_none());
        air.cut(0, 1);
        air.run_ms(9000);
        assert_eq!(gates(&air, 2), []);
    }
}

#[test]
fn a_rebooted_gate_is_heard_although_it_counts_from_zero() {
    let mut air = lans(Dialect::Linux);
    air.run_ms(30_000);
    air.reboot(0, |_| {});
    for _ in 0..12 {
        air.run_ms(1000);
        assert_eq!(gates(&air, 2).len(), 2);
    }
}

#[test]
fn a_silent_host_is_found_at_once_and_only_its_gate_gets_its_frames() {
    for dialect in DIALECTS {
        let mut air = lans(dialect);
        assert_eq!(proxy(&air, 4, PRINTER), Some(address(0)), "told unasked");
        air.flow(2, address(PRINTER), 0..5, 20);
        assert_eq!(
            [0, 4].map(|node| air.received(node)),
            [vec![0, 1, 2, 3, 4], vec![]]
        );
        let is_extended =
            |element| matches!(element, HwmpElement::Reply(it) if it.target_external.is_some());
        let has_extension = air.log.iter().filter_map(|it| it.hwmp()).any(is_extended);
        assert_eq!(has_extension, dialect == Dialect::Standard);
    }
}

#[test]
fn an_unknown_destination_goes_to_every_gate_until_it_speaks() {
    let mut air = lans(Dialect::Linux);
    air.flow(2, address(LAPTOP), 0..100, 100);
    assert_eq!(
        [0, 4].map(|node| air.received(node)),
        [(); 2].map(|()| Vec::from_iter(0..100))
    );
    let is_search = |(to, element): &(MacAddress, HwmpElement)| matches!(element, HwmpElement::Request(it) if to.is_group() && it.targets[0].address == address(LAPTOP));
    assert!(
        elements_from(&air, 2)
            .iter()
            .filter(|it| is_search(it))
            .count()
            <= 14
    );
    air.send(4, Air::msdu(LAPTOP, address(2), 0)).unwrap();
    air.run_ms(100);
    air.flow(2, address(LAPTOP), 100..110, 10);
    assert_eq!([0, 4].map(|node| air.received(node).len()), [100, 110]);
}

#[test]
fn frames_follow_a_host_that_moves() {
    for dialect in DIALECTS {
        for old_gate_notices in [false, true] {
            let mut air = lans(dialect);
            air.flow(1, address(PRINTER), 0..5, 20);
            if old_gate_notices {
                air.nodes[0].station.detach_host(air.now, address(PRINTER));
            }
            attach(&mut air, 4, PRINTER);
            air.run_ms(200);
            air.flow(1, address(PRINTER), 5..25, 20);
            let mut received = air.received(4);
            received.sort_unstable();
            assert_eq!(received, Vec::from_iter(5..25), "{dialect:?}");
            assert_eq!(proxy(&air, 1, PRINTER), Some(address(4)));
        }
    }
}

#[test]
fn a_source_hears_that_a_host_has_left() {
    for dialect in DIALECTS {
        let mut air = lans(dialect);
        air.flow(2, address(PRINTER), 0..5, 20);
        air.nodes[0].station.detach_host(air.now, address(PRINTER));
        air.flow(2, address(PRINTER), 5..6, 100);
        assert_eq!([2, 4].map(|node| proxy(&air, node, PRINTER)), [None; 2]);
        let is_error = |element| matches!(element, HwmpElement::Error(it) if it.destinations[0].reason == Reason::NO_PROXY_INFORMATION);
        assert_eq!(
            air.log.iter().filter_map(|it| it.hwmp()).any(is_error),
            dialect == Dialect::Standard
        );
        assert_eq!(air.next_hop(2, 0), Some(address(1)));
    }
}

#[test]
fn an_update_is_repeated_until_it_is_confirmed() {
    let mut air = lans(Dialect::Linux);
    air.log.clear();
    air.deafen(3, 4);
    attach(&mut air, 0, LAPTOP);
    air.run_ms(300);
    air.link(3, 4, 0.0);
    air.run_ms(15_000);
    let ids = |signal: &crate::air::Signal| {
        let frame = signal.mpdu().filter(|_| signal.from == 0)?;
        let action = MultihopAction::parse(&frame.header, &frame.body).unwrap()?;
        assert_eq!(action.kind, MultihopKind::PROXY_UPDATE);
        Some((
            ProxyUpdate::parse_all(action.content).unwrap()[0].id,
            action.sequence,
        ))
    };
    let mut sent: Vec<_> = air.log.iter().filter_map(ids).collect();
    sent.dedup();
    assert!(
        (2..6).contains(&sent.len()) && sent.iter().all(|it| it.0 == sent[0].0),
        "{sent:?}"
    );
    assert_eq!(proxy(&air, 4, LAPTOP), Some(address(0)));
}

#[test]
fn a_host_that_was_only_heard_is_forgotten_and_an_attached_one_is_not() {
    let mut air = Air::chain(2, |node, config| {
        (config.gate, config.mac.beacon_interval) = (true, softmesh_mac::Tu(1000));
        config.hosts.extend((node == 0).then_some(address(PRINTER)));
    });
    air.run_ms(3000);
    air.send(0, Air::msdu(LAPTOP, MacAddress::BROADCAST, 0))
        .unwrap();
    air.run_ms(290_000);
    assert_eq!(proxy(&air, 1, LAPTOP), Some(address(0)));
    air.run_ms(20_000);
    assert_eq!(
        [LAPTOP, PRINTER].map(|host| proxy(&air, 1, host)),
        [None, Some(address(0))]
    );
}

#[test]
fn vlan_tags_and_spanning_tree_frames_cross_unchanged() {
    let mut air = lans(Dialect::Linux);
    let bpdu = [&[0x42, 0x42, 3][..], &[0; 35]].concat();
    for (destination, ether_type, payload) in [
        (address(PRINTER), 0x8100, vec![0xa0, 7, 8, 0, 0x45, 0]),
        (address(PRINTER), 0x88a8, vec![0, 9, 0x81, 0, 0, 7, 8, 0]),
        (MacAddress([1, 0x80, 0xc2, 0, 0, 0]), 38, bpdu),
    ] {
        let priority = Priority::of_ethernet(ether_type, &payload);
        let msdu = Msdu {
            destination,
            source: address(LAPTOP),
            ether_type,
            priority,
            payload,
        };
        air.send(4, msdu.clone()).unwrap();
        air.run_ms(200);
        assert_eq!(air.nodes[0].delivered.pop().unwrap().1, msdu);
    }
}
