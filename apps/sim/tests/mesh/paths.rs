//! Paths in a mesh where nothing breaks.

use crate::{assert_flow, assert_nothing_torn_down, runs, share, topology, total};

#[test]
fn a_long_flow_never_stalls() {
    let settings = "duration_s = 30
        mesh = { rate = 54 }
        flow = [{ from = 'a', to = 'e', packets_per_s = 100, start_s = 1, stop_s = 29 }]";
    for report in runs(3, settings, &topology("ab bc cd de")) {
        assert_flow(&report.flows[0], "abcde", 1.0, 20.0);
        assert!((6..=9).contains(&total(&report, "requests_originated")));
    }
}

#[test]
fn a_fast_flow_that_starts_before_any_peering_loses_nothing() {
    let settings = "duration_s = 2
        mesh = { rate = 54 }
        flow = [{ from = 'a', to = 'c', packets_per_s = 800, start_s = 0, stop_s = 1.5 }]";
    for report in runs(5, settings, &topology("ab bc")) {
        assert_flow(&report.flows[0], "abc", 1.0, 1000.0);
        assert_eq!(report.flows[0].reordered, 0);
    }
}

#[test]
fn two_fast_hops_beat_a_slow_one_but_not_a_fast_one() {
    let settings = "duration_s = 4
        flow = [{ from = 'a', to = 'c', packets_per_s = 20, start_s = 1, stop_s = 3.5 }]";
    for (links, path) in [("ab bc ac5", "abc"), ("ab bc ac20", "ac")] {
        for report in runs(8, settings, &topology(links)) {
            assert_flow(&report.flows[0], path, 0.98, 120.0);
        }
    }
}

#[test]
fn crossing_flows_find_their_ways_through_a_grid() {
    let settings = "duration_s = 8
        mesh = { rate = 6 }
        layout = { kind = 'grid', rows = 5, columns = 5, snr_db = 25 }
        flow = [
            { from = 'n1', to = 'n25', packets_per_s = 20, start_s = 1, stop_s = 7 },
            { from = 'n5', to = 'n21', packets_per_s = 20, start_s = 1, stop_s = 7 },
            { from = 'n11', to = 'n15', packets_per_s = 20, start_s = 1, stop_s = 7 },
            { from = 'n25', to = 'n7', packets_per_s = 20, start_s = 1, stop_s = 7 },
        ]";
    for report in runs(3, settings, "") {
        assert!(
            report.flows.iter().all(|flow| share(flow) >= 0.9),
            "{:?}",
            report.flows
        );
        assert!(total(&report, "requests_originated") <= 24);
        assert_nothing_torn_down(&report);
    }
}

#[test]
fn broadcasts_pass_a_chain_and_relays_that_are_hidden_from_each_other() {
    let settings = "duration_s = 8
        flow = [{ from = 'a', to = 'broadcast', packets_per_s = 20, start_s = 1, stop_s = 7 }]";
    // On the chain, hidden beacons alone hit 1.6 % of the frames at b and again at c: 2.6 % in all.
    for (links, least_share) in [("ab bc cd", 0.95), ("ab ad bc dc", 0.92)] {
        for report in runs(3, settings, &topology(links)) {
            let reached = share(&report.flows[0]) / 3.0;
            assert!((least_share..=1.0).contains(&reached), "{links}: {reached}");
        }
    }
}

#[test]
fn a_broadcast_is_not_lost_for_keeping_in_step_with_another_flow() {
    let settings = "duration_s = 7
        flow = [{ from = 'a', to = 'broadcast', packets_per_s = 20, start_s = 1, stop_s = 6 },
                { from = 'd', to = 'a', packets_per_s = 20, start_s = 1, stop_s = 6 }]";
    for report in runs(3, settings, &topology("ab bc cd")) {
        let broadcast = &report.flows[0];
        assert_eq!(broadcast.sent, 100);
        assert!(share(broadcast) / 3.0 >= 0.85, "{broadcast:?}");
    }
}

#[test]
fn hosts_behind_two_gates_reach_each_other_and_the_mesh_also_after_a_move() {
    let pairs = [
        ("pc", "tv"),
        ("tv", "pc"),
        ("n7", "pad"),
        ("pad", "n3"),
        ("n9", "pc"),
    ];
    let flows = pairs.map(|(from, to)| {
        format!("{{ from = '{from}', to = '{to}', packets_per_s = 20, stop_s = 3.5 }},")
    });
    for root in ["none", "preq", "preq-prep", "rann"] {
        let settings = format!(
            "duration_s = 4
            layout = {{ kind = 'grid', rows = 3, columns = 3, snr_db = 28 }}
            node = [{{ name = 'n1', hosts = ['pc', 'pad'] }}, {{ name = 'n9', hosts = ['tv'] }}, {{ name = 'n5', root = '{root}' }}]
            event = [{{ at_s = 2.01, move = 'pad', to = 'n9' }}]
            flow = [{}]",
            flows.concat()
        );
        for report in runs(2, &settings, "") {
            assert!(
                report.flows.iter().all(|flow| share(flow) >= 0.98),
                "{root}: {:?}",
                report.flows
            );
            assert_eq!(report.flows[2].path, ["n7", "n8", "n9"]);
            assert_eq!(report.flows[3].path, ["n9", "n6", "n3"]);
        }
    }
}

#[test]
fn searches_in_a_crowd_cost_about_one_frame_a_station() {
    let flows = (1..=10).map(|node| {
        format!(
            "{{ from = 'n{node}', to = 'n{}', packets_per_s = 5, start_s = 2 }},",
            node + 10
        )
    });
    let settings = format!(
        "duration_s = 3
        layout = {{ kind = 'random', count = 30, width_m = 150, height_m = 150 }}
        flow = [{}]",
        flows.collect::<String>()
    );
    for report in runs(1, &settings, "") {
        assert!(report.flows.iter().all(|flow| share(flow) == 1.0));
        assert!(total(&report, "requests_forwarded") <= 45 * total(&report, "requests_originated"));
    }
}
