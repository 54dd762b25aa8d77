//! Discovery and peering between stations.

use proptest::prelude::*;
use softmesh_mac::{RateSet, Timing};
use softmesh_mesh::wire::{Action, LinkId, PeeringFrame, PeeringKind, Reason};
use softmesh_mesh::{Station, StationConfig};
use softmesh_phy::Rate;
use softmesh_testkit::cases;

use crate::air::{Air, action_frame, address};

fn sent_by(air: &Air, node: usize) -> Vec<PeeringFrame> {
    let signals = air.log.iter().filter(|signal| signal.from == node);
    signals.filter_map(|signal| signal.peering()).collect()
}

fn close_reasons(air: &Air, node: usize) -> Vec<Reason> {
    let reason = |frame: PeeringFrame| match frame.kind {
        PeeringKind::Close { reason, .. } => Some(reason),
        _ => None,
    };
    let mut reasons: Vec<_> = sent_by(air, node).into_iter().filter_map(reason).collect();
    reasons.dedup();
    reasons
}

#[test]
fn each_side_sends_one_open_and_confirms_the_others() {
    let air = Air::chain(2, |_, _| {});
    let mut sent = [sent_by(&air, 0), sent_by(&air, 1)];
    sent.iter_mut().for_each(Vec::dedup);
    for (ours, theirs) in [(&sent[0], &sent[1]), (&sent[1], &sent[0])] {
        let [open, confirm] = ours[..] else {
            panic!("{ours:?}")
        };
        assert!(matches!(open.kind, PeeringKind::Open { .. }));
        assert!(
            matches!(confirm.kind, PeeringKind::Confirm { peer_id, aid: 1, .. } if peer_id == theirs[0].local_id)
        );
    }
    assert_eq!(air.told(0), ["peered with 02:00:00:00:00:02"]);
}

#[test]
fn a_refusal_is_reported_once_and_names_the_difference() {
    type Change = fn(&mut StationConfig);
    let differences: [(Change, &str); 2] = [
        (
            |config| config.mesh_id = "x\x1b[2J".parse().unwrap(),
            r#"its mesh ID is "x\u{1b}[2J", ours is "lab""#,
        ),
        (
            |config| config.mac.basic_rates = RateSet::from_iter([Rate::Mbps6]),
            "its basic rates are 6 Mb/s, ours are 6, 12, 24 Mb/s",
        ),
    ];
    for (change, words) in differences {
        let air = Air::chain(2, |node, config| {
            if node == 1 {
                change(config);
            }
        });
        assert_eq!(
            air.told(0),
            [format!("will not peer with 02:00:00:00:00:02: {words}")]
        );
        assert!(sent_by(&air, 0).is_empty());
    }
}

#[test]
fn an_open_from_a_secured_mesh_gets_a_close() {
    let mut air = Air::chain(2, |_, _| {});
    let mut open = sent_by(&air, 1)[0];
    let PeeringKind::Open { advertisement } = &mut open.kind else {
        panic!()
    };
    advertisement.configuration.authentication = 1;
    air.inject(
        0,
        &action_frame(address(7), address(0), &Action::Peering(open)),
    );
    air.run_ms(50);
    assert_eq!(close_reasons(&air, 0), [Reason::POLICY_VIOLATION]);
    assert!(air.told(0)[1].ends_with("its authentication is SAE, ours is none"));
}

#[test]
fn a_timing_mismatch_is_reported_once_on_each_side() {
    let air = Air::chain(2, |node, config| {
        config.mac.timing = [Timing::Standard, Timing::NoAck][node]
    });
    for (node, words) in [(0, "it uses no-ack timing"), (1, "it uses standard timing")] {
        let reports = air
            .told(node)
            .into_iter()
            .filter(|told| told.contains(words));
        assert_eq!(reports.count(), 1, "{:?}", air.told(node));
    }
}

#[test]
fn a_full_station_takes_a_waiting_neighbour_when_a_peer_leaves() {
    let mut air = Air::chain(3, |_, config| config.max_peers = 1);
    let [first] = air.peers(1)[..] else {
        panic!("{:?}", air.peers(1))
    };
    assert!(air.peers(2 - first).is_empty());
    air.nodes[first].station.leave(air.now);
    air.collect(first);
    air.run_ms(20);
    assert!(
        air.told(1)
            .iter()
            .any(|told| told.ends_with("it closed the link (peering cancelled)"))
    );
    air.run_ms(1000);
    assert_eq!(air.peers(1), [2 - first]);
}

#[test]
fn a_close_counts_only_with_both_link_ids() {
    let mut air = Air::chain(2, |_, _| {});
    let (ours, theirs) = (sent_by(&air, 0)[0].local_id, sent_by(&air, 1)[0].local_id);
    let other = |id: LinkId| LinkId(!id.0);
    let attempts = [
        (other(theirs), Some(ours)),
        (theirs, Some(other(ours))),
        (theirs, None),
        (theirs, Some(ours)),
    ];
    for (local_id, peer_id) in attempts {
        assert_eq!(air.peers(0), [1]);
        let (mesh_id, reason) = ("lab".parse().unwrap(), Reason::PEERING_CANCELLED);
        let kind = PeeringKind::Close {
            mesh_id,
            peer_id,
            reason,
        };
        air.inject(
            0,
            &action_frame(
                address(1),
                address(0),
                &Action::Peering(PeeringFrame { local_id, kind }),
            ),
        );
        air.run_ms(5);
    }
    assert!(air.peers(0).is_empty());
    assert_eq!(close_reasons(&air, 0), [Reason::CLOSE_RECEIVED]);
}

#[test]
fn a_neighbour_that_cannot_hear_us_is_asked_ever_less_often() {
    let mut air = Air::new(1, 2, |_, _| {});
    air.link(0, 1, 0.0);
    air.deafen(0, 1);
    air.run_ms(30_000);
    let mut attempts: Vec<_> = sent_by(&air, 0)
        .iter()
        .map(|frame| frame.local_id)
        .collect();
    attempts.dedup();
    assert!((5..=15).contains(&attempts.len()), "{}", attempts.len());
    assert_eq!(
        air.told(0),
        ["could not peer with 02:00:00:00:00:02: no answer to Open"]
    );
    assert_eq!(close_reasons(&air, 0), [Reason::MAX_RETRIES]);
}

#[test]
fn a_vanished_peer_is_dropped_and_taken_back_when_it_returns() {
    for timing in [Timing::Standard, Timing::NoAck] {
        let mut air = Air::chain(2, |_, config| config.mac.timing = timing);
        air.cut(0, 1);
        air.run_ms(1200);
        assert_eq!(
            air.told(0)[1],
            "lost peer 02:00:00:00:00:02: it fell silent"
        );
        air.link(0, 1, 0.0);
        air.run_ms(400);
        assert_eq!((air.peers(0), air.peers(1)), (vec![1], vec![0]));
    }
}

#[test]
fn a_peer_that_reboots_into_another_mesh_is_dropped() {
    let mut air = Air::chain(2, |_, _| {});
    air.reboot(1, |config| config.mesh_id = "other".parse().unwrap());
    air.run_ms(250);
    assert!(air.peers(0).is_empty());
}

#[test]
fn settings_out_of_range_are_named() {
    let refused = |change: fn(&mut StationConfig)| {
        let mut config = StationConfig::new(address(0), "lab".parse().unwrap());
        change(&mut config);
        Station::new(config, 0, Default::default())
            .unwrap_err()
            .to_string()
    };
    assert!(refused(|config| config.address.0[0] = 3).contains("group address"));
    assert!(refused(|config| config.mesh_id = Default::default()).contains("mesh ID"));
    assert!(refused(|config| config.ttl = 0).contains("ttl"));
    assert!(refused(|config| config.max_peers = 0).contains("max_peers"));
    assert!(refused(|config| config.mac.beacon_interval.0 = 0).contains("beacon_interval"));
}

proptest! {
    #![proptest_config(cases(100))]

    /// Short waits put the reboots into the middle of handshakes.
    #[test]
    fn a_pair_settles_after_any_loss_and_reboots(
        seed: u64,
        loss in 0.0..0.6,
        timing in prop::sample::select(vec![Timing::Standard, Timing::NoAck]),
        reboots in prop::collection::vec((0..2usize, 1..300u64), 0..6),
    ) {
        let mut air = Air::new(seed, 2, |_, config| config.mac.timing = timing);
        air.link(0, 1, loss);
        for (node, wait_ms) in reboots {
            air.run_ms(wait_ms);
            air.reboot(node, |_| {});
        }
        air.link(0, 1, 0.0);
        air.run_ms(1500);
        prop_assert_eq!((air.peers(0), air.peers(1)), (vec![1], vec![0]));
        air.log.clear();
        air.run_ms(3000);
        prop_assert!(air.log.iter().all(|signal| signal.peering().is_none()));
    }

    #[test]
    fn a_rebooted_peer_is_back_within_a_beacon_interval_or_two(seed: u64, wait_ms in 300..500u64) {
        let mut air = Air::new(seed, 2, |_, _| {});
        air.link(0, 1, 0.0);
        air.run_ms(wait_ms);
        air.reboot(1, |_| {});
        air.run_ms(210);
        prop_assert_eq!((air.peers(0), air.peers(1)), (vec![1], vec![0]));
        prop_assert_eq!(&air.told(0)[1], "lost peer 02:00:00:00:00:02: it started over");
    }
}

#[test]
fn a_link_that_the_user_closes_stays_closed_until_it_is_opened() {
    let mut air = Air::chain(2, |_, _| {});
    let peerings = |air: &Air| {
        air.nodes
            .iter()
            .map(|node| node.station.peers().count())
            .sum::<usize>()
    };
    let now = air.now;
    assert!(air.nodes[0].station.close_link(now, address(7)).is_err());
    air.nodes[0].station.close_link(now, address(1)).unwrap();
    air.run_ms(3000);
    assert_eq!(peerings(&air), 0);
    let now = air.now;
    air.nodes[0].station.open_link(now, address(1)).unwrap();
    air.run_ms(1000);
    assert_eq!(peerings(&air), 2);
}

#[test]
fn the_retries_and_the_timeout_of_an_open_can_be_set() {
    let mut air = Air::new(1, 2, |_, config| {
        config.handshakes.peering_retries = 2;
        config.handshakes.retry_timeout = Some(std::time::Duration::from_millis(10));
        config.mac.short_retry_limit = 1;
    });
    air.link(0, 1, 0.0);
    air.deafen(0, 1);
    air.run_ms(300);
    // The waits are up to 20, 40 and 80 ms.
    let sent = sent_by(&air, 0);
    let is_open = |it: &&PeeringFrame| matches!(it.kind, PeeringKind::Open { .. });
    assert_eq!(sent.iter().take_while(is_open).count(), 3, "{sent:?}");
    assert!(matches!(sent[3].kind, PeeringKind::Close { .. }));
}
