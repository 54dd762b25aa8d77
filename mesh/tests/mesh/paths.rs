//! HWMP among stations.

use std::collections::BTreeSet;

use proptest::prelude::*;
use softmesh_mac::{MacAddress, Tu};
use softmesh_mesh::wire::{Action, HwmpElement, PathRequest, Reason, SequenceNumber, Target};
use softmesh_mesh::{Dialect, RootMode};
use softmesh_testkit::cases;

use crate::air::{Air, action_frame, address};

/// A request of `originator` that has cost `metric` so far.
pub(crate) fn request(
    originator: MacAddress,
    sequence: u32,
    metric: u32,
    target: MacAddress,
) -> Action {
    Action::PathSelection(vec![HwmpElement::Request(PathRequest {
        gate: false,
        individually_addressed: false,
        proactive_reply: false,
        hop_count: 1,
        ttl: 10,
        discovery_id: SequenceNumber(sequence),
        originator,
        originator_sequence: SequenceNumber(sequence),
        originator_external: None,
        lifetime: Tu(5000),
        metric,
        targets: vec![Target {
            target_only: true,
            address: target,
            sequence: None,
        }],
    })])
}

/// Lets the middle of a chain of three hear a request of the far station 9 through `via`.
fn offer(air: &mut Air, via: usize, sequence: u32, metric: u32, target: usize) {
    let action = request(address(9), sequence, metric, address(target));
    air.inject(
        1,
        &action_frame(address(via), MacAddress::BROADCAST, &action),
    );
}

pub(crate) fn elements_from(air: &Air, node: usize) -> Vec<(MacAddress, HwmpElement)> {
    let signals = air.log.iter().filter(|signal| signal.from == node);
    let mut elements: Vec<_> = signals
        .filter_map(|signal| Some((signal.receiver(), signal.hwmp()?)))
        .collect();
    elements.dedup();
    elements
}

#[test]
fn a_discovery_adds_up_hops_and_airtime() {
    let mut air = Air::chain(4, |_, _| {});
    air.flow(0, address(3), 0..1, 50);
    // 165.5 + 8192 / 54 us for each link.
    for (node, hops) in [(0, 0), (1, 1), (2, 2)] {
        let broadcast = elements_from(&air, node)
            .into_iter()
            .find(|it| it.0.is_group());
        let Some((_, HwmpElement::Request(request))) = broadcast else {
            panic!()
        };
        assert_eq!(
            (request.hop_count, request.ttl, request.metric),
            (hops, 31 - hops, 317 * u32::from(hops))
        );
    }
    assert_eq!(
        air.told(0)[1],
        "found a path to 02:00:00:00:00:04: through 02:00:00:00:00:02, 3 hops, metric 951"
    );
    assert_eq!(air.next_hop(3, 0), Some(address(2)));
}

#[test]
fn an_offer_wins_by_being_newer_or_clearly_cheaper() {
    for start in [7, u32::MAX - 1, i32::MAX as u32] {
        let mut air = Air::chain(3, |_, _| {});
        for (via, lead, metric, winner) in [
            (0, 0, 500, 0),
            (2, 0, 480, 0),
            (2, 0, 350, 2),
            (0, 3, 900, 0),
            (2, 2, 10, 0),
            // So far behind that the originator must have restarted.
            (2, -5000, 900, 2),
        ] {
            offer(&mut air, via, start.wrapping_add_signed(lead), metric, 8);
            assert_eq!(
                air.next_hop(1, 9),
                Some(address(winner)),
                "{start} + {lead}"
            );
        }
    }
}

#[test]
fn a_station_that_counts_from_zero_again_is_soon_believed() {
    let mut air = Air::chain(3, |_, _| {});
    offer(&mut air, 0, 40, 100, 8);
    air.run_ms(2100);
    offer(&mut air, 2, 1, 100, 8);
    assert_eq!(air.next_hop(1, 9), Some(address(2)));
}

#[test]
fn a_target_does_not_move_a_path_for_a_worse_request_that_comes_first() {
    let mut air = Air::chain(3, |_, _| {});
    offer(&mut air, 0, 1, 100, 1);
    air.run_ms(100);
    offer(&mut air, 2, 2, 500, 1);
    air.run_ms(5);
    offer(&mut air, 0, 2, 100, 1);
    air.run_ms(100);
    let receivers: Vec<_> = elements_from(&air, 1)
        .into_iter()
        .map(|(receiver, _)| receiver)
        .collect();
    assert_eq!(receivers, [address(0); 2]);
}

#[test]
fn an_overtaken_request_still_goes_on_once() {
    let mut air = Air::chain(3, |_, _| {});
    for (sequence, target) in [(6, 7), (5, 8), (5, 8)] {
        offer(&mut air, 0, sequence, 100, target);
        air.run_ms(20);
    }
    let [_, (_, HwmpElement::Request(late))] = &elements_from(&air, 1)[..] else {
        panic!()
    };
    assert_eq!(
        (late.targets[0].address, late.originator_sequence.0),
        (address(8), 6)
    );
}

#[test]
fn a_search_for_nobody_backs_off_and_ends() {
    let mut air = Air::chain(2, |_, _| {});
    air.flow(0, address(9), 0..10, 1);
    air.run_ms(10_000);
    let floods = air.log.iter().filter(|signal| {
        signal.from == 0 && signal.receiver().is_group() && signal.hwmp().is_some()
    });
    let starts: Vec<_> = floods.map(|signal| signal.start).collect();
    let gaps_100_ms: Vec<_> = starts
        .windows(2)
        .map(|pair| (pair[1] - pair[0]).as_millis() / 102)
        .collect();
    assert_eq!(gaps_100_ms, [1, 2, 4, 8, 8]);
    assert_eq!(air.nodes[0].station.counters().dropped_no_path, 10);
    assert_eq!(
        air.told(0)[1],
        "found no path to 02:00:00:00:00:0a: nobody answered"
    );
}

#[test]
fn a_flow_outlives_its_path_at_any_pace() {
    for gap_ms in [50, 3500, 4600, 5100, 5130, 6000] {
        let mut air = Air::chain(4, |_, _| {});
        let count = 30_000 / gap_ms as u32;
        air.flow(0, address(3), 0..count, gap_ms);
        assert_eq!(air.received(3), Vec::from_iter(0..count), "{gap_ms} ms");
        assert!((4..=9).contains(&air.nodes[0].station.counters().requests_originated));
    }
}

#[test]
fn a_broken_link_is_reported_hop_by_hop_to_the_source() {
    let mut air = Air::chain(4, |_, _| {});
    air.flow(0, address(3), 0..5, 10);
    air.cut(2, 3);
    air.flow(0, address(3), 5..20, 100);
    for node in [2, 1] {
        let reaches_precursor = |(receiver, element): &(MacAddress, HwmpElement)| {
            matches!(element, HwmpElement::Error(error) if *receiver == address(node - 1)
                && error.destinations[0].address == address(3)
                && error.destinations[0].reason == Reason::DESTINATION_UNREACHABLE)
        };
        assert!(
            elements_from(&air, node).iter().any(reaches_precursor),
            "{node}"
        );
    }
    assert_eq!(air.next_hop(0, 3), None);
    assert!(
        air.told(0)
            .contains(&"lost the path to 02:00:00:00:00:04: destination unreachable".to_owned())
    );
}

#[test]
fn a_station_that_does_not_forward_attracts_nothing_but_is_reached() {
    let mut air = Air::new(1, 5, |node, config| config.forwarding = node != 1);
    for (a, b) in [(0, 1), (1, 2), (0, 3), (3, 4), (4, 2)] {
        air.link(a, b, 0.0);
    }
    air.run_ms(500);
    air.flow(0, address(2), 0..1, 300);
    air.flow(4, address(1), 1..2, 300);
    air.flow(1, address(4), 2..3, 300);
    air.flow(0, MacAddress::BROADCAST, 3..4, 300);
    assert_eq!(air.next_hop(0, 2), Some(address(3)));
    assert_eq!(
        [1, 2, 4].map(|node| air.received(node)),
        [[1, 3], [0, 3], [2, 3]]
    );
    let counters = air.nodes[1].station.counters();
    assert_eq!((counters.forwarded, counters.requests_forwarded), (0, 0));
}

#[test]
fn a_relay_that_finds_no_way_around_a_dead_link_soon_says_so() {
    let mut air = Air::chain(4, |_, _| {});
    air.flow(0, address(3), 0..5, 10);
    air.cut(2, 3);
    air.flow(0, address(3), 5..45, 10);
    assert_eq!(air.next_hop(0, 3), None);
}

#[test]
fn a_peer_that_shows_a_worse_request_than_ours_gets_a_copy() {
    for (metric, copies) in [(750, 0), (2000, 1)] {
        let mut air = Air::chain(3, |_, _| {});
        offer(&mut air, 0, 1, 100, 8);
        air.run_ms(20);
        air.log.clear();
        offer(&mut air, 2, 1, metric, 8);
        air.run_ms(20);
        let is_copy = |(to, element): &(MacAddress, HwmpElement)| matches!(element, HwmpElement::Request(it) if *to == address(2) && it.metric == 417);
        assert_eq!(
            elements_from(&air, 1)
                .iter()
                .filter(|it| is_copy(it))
                .count(),
            copies
        );
    }
}

#[test]
fn a_flow_to_nobody_costs_little_more_than_a_request_a_second() {
    let mut air = Air::chain(2, |_, _| {});
    for _ in 0..2000 {
        air.flow(0, address(9), 0..1, 10);
    }
    assert!((20..=30).contains(&air.nodes[0].station.counters().requests_originated));
}

const NODES: usize = 7;

/// Raises the HWMP sequence number of `node`, in steps that it accepts, to just below the wrap.
fn wind_up(air: &mut Air, node: usize) {
    for known in [
        1 << 30,
        2 << 30,
        3 << 30,
        u32::MAX - 99,
        1 << 30,
        2 << 30,
        3 << 30,
        u32::MAX - 3,
    ] {
        let number = (air.now.as_nanos() / 1_000_000) as u32;
        let mut action = request(address(9), number, 0, address(node));
        if let Action::PathSelection(elements) = &mut action
            && let [HwmpElement::Request(request)] = &mut elements[..]
        {
            request.targets[0].sequence = Some(SequenceNumber(known));
        }
        air.inject(
            node,
            &action_frame(address((node + 1) % NODES), address(node), &action),
        );
        air.run_ms(2);
    }
}

#[test]
fn a_target_takes_a_higher_number_from_a_request_and_counts_on_through_zero() {
    let mut air = Air::chain(2, |_, _| {});
    wind_up(&mut air, 0);
    air.flow(1, address(0), 0..4, 6000);
    assert_eq!(air.received(0), [0, 1, 2, 3]);
    let is_wrapped = |(_, element): &(MacAddress, HwmpElement)| matches!(element, HwmpElement::Reply(it) if it.target_sequence.0 < 9);
    assert!(elements_from(&air, 0).iter().any(is_wrapped));
}

/// Follows next hops from `node` for longer than any path without a loop can be.
fn loops(air: &Air, node: usize, destination: usize) -> bool {
    let next = |&node: &usize| Some(usize::from(air.next_hop(node, destination)?.0[5]) - 1);
    std::iter::successors(Some(node), next).nth(NODES).is_some()
}

proptest! {
    #![proptest_config(cases(40))]

    #[test]
    fn cuts_reboots_loss_and_wrapping_numbers_leave_no_loop_and_no_duplicate(
        seed: u64,
        root in prop::sample::select(vec![None, None, Some(RootMode::Request), Some(RootMode::RequestWithReply), Some(RootMode::Announcement)]),
        dialect in prop::sample::select(vec![Dialect::Linux, Dialect::Standard]),
        target_only: bool,
        chords in prop::collection::vec((0..NODES, 2..NODES - 1), 0..5),
        flows in prop::collection::vec((0..NODES, 1..NODES), 3),
        faults in prop::collection::vec((0..4, any::<prop::sample::Index>(), 1..40u32), 12),
    ) {
        let ends = |(node, offset): (usize, usize)| (node, (node + offset) % NODES);
        let links: Vec<_> = (0..NODES).map(|node| (node, 1)).chain(chords).map(ends).collect();
        let flows: Vec<_> = flows.into_iter().map(ends).collect();
        let mut air = Air::new(seed, NODES, |node, config| {
            let paths = &mut config.paths;
            (paths.root, paths.dialect, paths.target_only) = (root.filter(|_| node == 0), dialect, target_only);
        });
        let mut sent = 0;
        let mut run = |air: &mut Air, rounds| {
            for _ in 0..rounds {
                for &(from, to) in &flows {
                    // A full queue is fair while the mesh is in pieces.
                    let _ = air.send(from, Air::msdu(from, address(to), sent));
                    sent += 1;
                    air.run_ms(10);
                    assert!((0..NODES).all(|node| !loops(air, node, to)), "a loop at {}", air.now);
                }
            }
            sent
        };
        links.iter().for_each(|&(a, b)| air.link(a, b, 0.0));
        air.run_ms(300);
        (0..NODES).for_each(|node| wind_up(&mut air, node));
        for (fault, which, rounds) in faults {
            run(&mut air, rounds);
            let &(a, b) = which.get(&links);
            match fault {
                0 => air.cut(a, b),
                1 => air.link(a, b, 0.0),
                2 => air.link(a, b, 0.3),
                _ => air.reboot(a, |_| {}),
            }
        }
        links.iter().for_each(|&(a, b)| air.link(a, b, 0.0));
        let (healed, mut end) = (run(&mut air, 100), run(&mut air, 20));
        // A path that no flow has used may still lead to a relay that lost it, if the PERR was lost
        // too. The first frame then draws another PERR, and the second must arrive.
        let refused = |air: &Air| air.nodes.iter().map(|it| it.station.counters().dropped_no_path).sum::<u64>();
        for (from, to) in (0..NODES).flat_map(|node| (1..NODES).map(move |offset| ends((node, offset)))) {
            let before = refused(&air);
            air.flow(from, address(to), end..end + 1, 20);
            if refused(&air) > before {
                air.flow(from, address(to), end..end + 1, 20);
            }
            end += 1;
        }
        air.run_ms(1000);

        let received: Vec<_> = (0..NODES).flat_map(|node| air.received(node)).collect();
        let distinct = BTreeSet::from_iter(&received);
        prop_assert_eq!(distinct.len(), received.len());
        let missing: Vec<u32> = (healed..end).filter(|number| !distinct.contains(number)).collect();
        prop_assert!(missing.is_empty(), "{missing:?} are missing");
    }
}

#[test]
fn a_stations_first_sequence_number_is_newer_than_the_zero_that_linux_assumes() {
    for seed in 0..16 {
        let mut air = Air::new(seed, 2, |_, _| {});
        air.link(0, 1, 0.0);
        air.run_ms(300);
        air.flow(0, address(1), 0..1, 50);
        let path = air.nodes[0].station.paths().next().unwrap();
        assert!(path.sequence.is_newer_than(SequenceNumber(0)), "{path:?}");
    }
}
