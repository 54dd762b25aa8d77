//! Stations whose hosts are slow.

use crate::{Setup, assert_links_and_paths_held, count, fairness, goodput_mbps};

fn mesh(timing: &str, latency_us: u32) -> String {
    format!("rate = 54, timing = '{timing}', host_latency_us = {latency_us}")
}

#[test]
fn at_one_millisecond_stretched_timing_carries_20_mbps_and_two_senders_share_it() {
    for access in ["edca", "dcf"] {
        for (bytes, senders) in [(1000, 1), (1500, 1), (1000, 2), (1500, 2)] {
            let mesh = format!("{}, access = '{access}'", mesh("stretched", 1000));
            let report = Setup::clique(senders + 1, 5.0, mesh)
                .all_saturate(bytes, 1.0)
                .run();
            assert!(goodput_mbps(&report) > 25.0, "{:?}", report.flows);
            assert!(fairness(&report) > 0.95, "{:?}", report.flows);
            assert!(report.flows.iter().all(|flow| flow.reordered == 0));
            // All but the last bursts have been confirmed.
            let delivered: u64 = report.flows.iter().map(|flow| flow.delivered).sum();
            assert!(count(&report, "acknowledged") + 128 >= delivered);
            assert!(count(&report, "beacons") > 40 * report.nodes.len() as u64);
            assert_links_and_paths_held(&report);
        }
    }
}

#[test]
fn at_one_millisecond_standard_timing_collapses() {
    let report = Setup::clique(2, 3.0, mesh("standard", 1000))
        .all_saturate(1500, 1.0)
        .run();
    assert!(goodput_mbps(&report) < 2.0);
    assert!(count(&report, "late_answers") > 100);
}

#[test]
fn stretched_bursts_stay_whole_and_in_order_on_lossy_waveforms() {
    let setup = Setup::new(2, 0.9, mesh("stretched", 1000)).link(1, 2, "snr_db = 15.7");
    let report = setup.with("medium", "'iq'").all_saturate(1500, 0.4).run();
    let flow = &report.flows[0];
    assert!(count(&report, "retransmissions") > 5);
    assert_eq!(
        (flow.reordered, count(&report, "retry_limit_drops")),
        (0, 0)
    );
    assert!(flow.goodput_mbps > 15.0, "{flow:?}");
}

#[test]
fn stretched_timing_goes_on_working_up_to_50_ms() {
    for (latency_us, least_mbps) in [(0, 38.0), (100, 32.0), (10_000, 10.0), (50_000, 3.0)] {
        let start_s = 1.0 + f64::from(latency_us) / 1e4;
        let setup = Setup::clique(2, 4.0 * start_s, mesh("stretched", latency_us));
        let report = setup.all_saturate(1500, start_s).run();
        assert!(goodput_mbps(&report) > least_mbps, "{:?}", report.flows);
        assert_links_and_paths_held(&report);
    }
}

#[test]
fn no_ack_timing_peers_and_finds_paths_at_latencies_up_to_100_ms() {
    for (latency_us, seed) in [0, 1000, 33_000, 100_000].into_iter().zip(1..) {
        let setup = Setup::chain(3, 20.0, mesh("no-ack", latency_us)).with("seed", seed);
        let report = setup
            .flow(1, 3, "packets_per_s = 20\nstart_s = 4\nstop_s = 19")
            .run();
        let flow = &report.flows[0];
        assert_eq!(flow.path, ["n1", "n2", "n3"]);
        assert!(flow.delivered as f64 > 0.95 * flow.sent as f64, "{flow:?}");
        assert_eq!(
            count(&report, "retransmissions") + count(&report, "acknowledged"),
            0
        );
    }
}

#[test]
fn a_neighbour_with_another_timing_is_reported_in_plain_words() {
    let mut setup = Setup::new(1, 1.0, mesh("stretched", 1000));
    setup.tables += "[[node]]\nname = 'n2'\ntiming = 'standard'\n";
    let warnings = setup.link(1, 2, "snr_db = 30").run().warnings;
    let words = "it uses standard timing but this station uses stretched timing";
    assert!(
        warnings.iter().any(|text| text.contains(words)),
        "{warnings:?}"
    );
}
