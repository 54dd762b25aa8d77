//! Collisions alone tear nothing down.

use crate::{assert_nothing_torn_down, runs, topology, total};

fn saturate(from: &str, to: &str) -> String {
    format!(
        "{{ from = '{from}', to = '{to}', bytes = 1500, packets_per_s = 'saturate', start_s = 1 }},"
    )
}

#[test]
fn twenty_saturated_senders_keep_their_direct_paths() {
    let flows: String = (2..=21)
        .map(|node| saturate(&format!("n{node}"), "n1"))
        .collect();
    let settings = format!(
        "duration_s = 6
        mesh = {{ rate = 54, access = 'dcf' }}
        layout = {{ kind = 'line', count = 21, spacing_m = 0.1 }}
        flow = [{flows}]"
    );
    for report in runs(1, &settings, "") {
        assert_nothing_torn_down(&report);
        assert!(report.nodes.iter().all(|node| node.peers.len() == 20));
        assert!(report.flows.iter().all(|flow| flow.path.len() == 2));
    }
}

#[test]
fn hidden_neighbours_do_not_all_answer_a_beacon_at_once() {
    let settings = "duration_s = 1\nlayout = { kind = 'grid', rows = 6, columns = 6, snr_db = 25 }";
    for report in runs(4, settings, "") {
        assert_eq!(total(&report, "peerings_established"), 2 * 60);
        assert!(
            total(&report, "retry_limit_drops") <= 20,
            "{}",
            total(&report, "retry_limit_drops")
        );
    }
}

#[test]
fn a_flow_to_a_peer_starts_at_once_on_a_saturated_medium() {
    let settings = format!(
        "duration_s = 1.7\nmesh = {{ rate = 54 }}
        flow = [{} {{ from = 'c', to = 'b', category = 'vo', bytes = 160, start_s = 1.5 }}]",
        saturate("a", "b")
    );
    for report in runs(20, &settings, &topology("ab bc ac")) {
        let voice = &report.flows[1];
        assert!(voice.latency_ms.max.unwrap() < 15.0, "{voice:?}");
    }
}

#[test]
fn hidden_stations_lose_frames_but_no_link() {
    let light = "{ from = 'c', to = 'd', packets_per_s = 50, start_s = 0.5 },";
    for (links, flows) in [
        ("ab bc", saturate("a", "b") + &saturate("c", "b")),
        ("ab bc cd", saturate("a", "b") + &saturate("c", "d")),
        (
            "ab bc cd de ef",
            saturate("b", "a") + &saturate("e", "f") + light,
        ),
    ] {
        let settings = format!("duration_s = 30\nmesh.rate = 6\nflow = [{flows}]");
        runs(1, &settings, &topology(links)).for_each(|it| assert_nothing_torn_down(&it));
        let lossy =
            "mesh.adaptive_rts = false\nmesh.extra_retries = false\nmesh.fair_queueing = false";
        for report in runs(2, &format!("{lossy}\n{settings}"), &topology(links)) {
            assert!(total(&report, "retry_limit_drops") + total(&report, "lifetime_drops") > 100);
            assert_nothing_torn_down(&report);
        }
    }
}

#[test]
fn a_sender_too_busy_to_hear_beacons_keeps_its_peer() {
    let settings = format!(
        "duration_s = 15
        mesh = {{ rate = 6, timing = 'no-ack', host_latency_us = 10000 }}
        flow = [{}]",
        saturate("a", "b")
    );
    runs(3, &settings, &topology("ab")).for_each(|report| assert_nothing_torn_down(&report));
}
