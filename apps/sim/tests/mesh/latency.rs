//! Peering and paths on slow hosts.

use crate::{DETOUR, assert_nothing_torn_down, runs, share, topology, total};

/// A light flow of short frames, whose period is no multiple of any latency.
fn light_flow(timing: &str, latency_ms: u32, to: char, start_s: u32, duration_s: u32) -> String {
    format!(
        "duration_s = {duration_s}
        mesh = {{ rate = 6, timing = '{timing}', host_latency_us = {} }}
        flow = [{{ from = 'a', to = '{to}', bytes = 100, packets_per_s = 7, start_s = {start_s}, stop_s = {} }}]\n",
        latency_ms * 1000,
        duration_s * 4 / 5
    )
}

#[test]
fn a_chain_works_at_any_latency() {
    for (timing, latency_ms, start_s, duration_s) in [
        ("no-ack", 0, 1, 20),
        ("no-ack", 10, 1, 20),
        ("no-ack", 100, 1, 40),
        ("stretched", 1, 1, 20),
        ("stretched", 10, 5, 40),
        ("stretched", 100, 30, 200),
    ] {
        let settings = light_flow(timing, latency_ms, 'd', start_s, duration_s);
        for report in runs(4, &settings, &topology("ab bc cd")) {
            let flow = &report.flows[0];
            assert!(share(flow) >= 0.95, "{timing} at {latency_ms} ms: {flow:?}");
            assert_nothing_torn_down(&report);
        }
    }
}

#[test]
fn without_acknowledgements_a_reply_does_not_collide_with_its_request() {
    for latency_us in [0, 20, 50, 100] {
        let settings = format!(
            "duration_s = 1.5
            mesh = {{ timing = 'no-ack', host_latency_us = {latency_us} }}
            flow = [{{ from = 'a', to = 'b', packets_per_s = 10, start_s = 1 }}]"
        );
        let requests: u64 = runs(20, &settings, &topology("ab"))
            .map(|report| total(&report, "requests_originated"))
            .sum();
        assert!((20..=21).contains(&requests), "{latency_us} us: {requests}");
    }
}

/// Of links across the edge of reception, those count that lose 5 to 35 % of the data frames.
#[test]
fn no_ack_loses_little_more_than_its_links_do() {
    let settings = light_flow("no-ack", 100, 'c', 5, 60);
    let (mut judged, mut achieved) = (0, 0.0);
    for snr_db in (-12..=4).map(|quarters| f64::from(quarters) / 4.0) {
        for report in runs(3, &settings, &topology(&format!("ab{snr_db} bc{snr_db}"))) {
            let [a, b] = [0, 1].map(|node| &report.nodes[node].counters);
            let hop = b["forwarded"] as f64 / (a["originated"] - a["dropped_no_path"]) as f64;
            if (0.65..0.95).contains(&hop) {
                judged += 1;
                achieved += share(&report.flows[0]) / (hop * hop);
                assert_eq!(total(&report, "peerings_lost"), 0, "{snr_db} dB");
            }
        }
    }
    assert!(
        judged >= 4 && achieved / f64::from(judged) >= 0.9,
        "{achieved} of {judged}"
    );
}

#[test]
fn a_dead_relay_is_noticed_on_slow_hosts() {
    for (timing, latency_ms, longest_gap_ms) in [
        ("no-ack", 1, 900.0),
        ("no-ack", 100, 2800.0),
        ("stretched", 1, 1800.0),
    ] {
        let settings =
            light_flow(timing, latency_ms, 'c', 2, 20) + "event = [{ at_s = 8, stop = 'b' }]";
        for report in runs(4, &settings, &topology(DETOUR)) {
            let flow = &report.flows[0];
            assert_eq!(flow.path.concat(), "adec");
            assert!(
                flow.longest_gap_ms.unwrap() <= longest_gap_ms,
                "{timing}: {flow:?}"
            );
        }
    }
}

#[test]
fn a_timing_mismatch_reaches_the_user() {
    let settings = "duration_s = 1
        node = [{ name = 'a' }, { name = 'b', timing = 'stretched', host_latency_us = 500 }]
        link = [{ between = ['a', 'b'], snr_db = 28 }]";
    for report in runs(1, settings, "") {
        let names_both = |warning: &String| {
            warning.contains("stretched timing") && warning.contains("standard timing")
        };
        assert!(
            report.warnings.iter().any(names_both),
            "{:?}",
            report.warnings
        );
    }
}
