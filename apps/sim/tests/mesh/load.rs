//! Overload, hidden stations and slow hosts: the extensions of channel access and queueing.

use softmesh_sim::{FlowReport, Report};

use crate::cases::case;
use crate::{runs, share, total};

const STRETCHED: &str = "channel = 6, timing = 'stretched', host_latency_us";

/// A run on a line of `count` stations, each of which hears only its neighbours.
fn line(count: usize, duration_s: u32, mesh: &str, flows: &[String]) -> Report {
    let layout = format!("kind = 'line', count = {count}, snr_db = 25");
    run(&layout, duration_s, mesh, flows)
}

fn run(layout: &str, duration_s: u32, mesh: &str, flows: &[String]) -> Report {
    let flows = flows.join(", ");
    let settings = format!(
        "duration_s = {duration_s}\nmesh = {{ {mesh} }}\nlayout = {{ {layout} }}\nflow = [{flows}]"
    );
    runs(1, &settings, "").next().unwrap()
}

fn flow(from: usize, to: usize, keys: &str) -> String {
    format!("{{ from = 'n{from}', to = 'n{to}', {keys} }}")
}

fn both_ways(far: usize, keys: &str) -> [String; 2] {
    [flow(1, far, keys), flow(far, 1, keys)]
}

fn goodput(report: &Report) -> f64 {
    report.flows.iter().map(|it| it.goodput_mbps).sum()
}

fn median(flow: &FlowReport) -> f64 {
    flow.latency_ms.p50.unwrap()
}

fn p99(flow: &FlowReport) -> f64 {
    flow.latency_ms.p99.unwrap()
}

#[track_caller]
fn assert_all(report: &Report, holds: impl Fn(&FlowReport) -> bool) {
    assert!(report.flows.iter().all(holds), "{:#?}", report.flows);
}

#[test]
fn light_flows_leave_a_stretched_medium_to_their_relays_at_any_packet_rate() {
    case("stretched-relay-lockout", 1).for_each(|it| assert_all(&it, |it| share(it) >= 0.99));
    for (latency_us, rate) in [(2000, 125), (2000, 500), (500, 1000), (5000, 100)] {
        let keys = format!("packets_per_s = {rate}, bytes = 160, start_s = 6, stop_s = 10");
        let mesh = format!("{STRETCHED} = {latency_us}");
        assert_all(&line(4, 14, &mesh, &both_ways(4, &keys)), |it| {
            share(it) >= 0.99
        });
    }
}

#[test]
fn a_call_crosses_three_hops_of_slow_hosts_within_a_second() {
    let keys = "packets_per_s = 50, bytes = 160, category = 'vo', start_s = 20, stop_s = 140";
    let report = line(4, 143, &format!("{STRETCHED} = 10000"), &both_ways(4, keys));
    assert_all(&report, |it| share(it) >= 0.99 && p99(it) < 1000.0);
}

#[test]
fn overload_from_both_ends_keeps_the_goodput_at_its_peak() {
    let at = |rate| {
        let keys = format!("packets_per_s = {rate}, bytes = 1500, start_s = 1");
        goodput(&line(6, 4, "", &both_ways(6, &keys)))
    };
    let peak = at(250).max(at(280));
    for report in case("two-way-collapse", 1) {
        assert!(peak > 5.5 && goodput(&report) > 0.9 * peak, "{peak}");
        assert_all(&report, |it| {
            median(it) < 150.0 && it.goodput_mbps > 0.4 * peak
        });
    }
}

#[test]
fn so_it_does_under_stretched_timing() {
    for report in case("stretched-two-way-collapse", 1) {
        assert_all(&report, |it| it.goodput_mbps > 3.0 && share(it) > 0.95);
    }
}

#[test]
fn no_ack_senders_leave_each_other_time() {
    case("no-ack-two-way", 1).for_each(|it| assert_all(&it, |it| it.goodput_mbps > 2.0));
    let saturate = "packets_per_s = 'saturate', bytes = 1500, start_s = 2";
    let hidden = [flow(1, 2, saturate), flow(3, 2, saturate)];
    let report = line(3, 4, "timing = 'no-ack', host_latency_us = 40000", &hidden);
    assert_all(&report, |it| it.goodput_mbps > 5.0);
}

#[test]
fn a_light_flow_gets_past_a_hidden_saturating_sender() {
    for report in case("hidden-starvation", 1) {
        assert!(share(&report.flows[1]) >= 0.98, "{report:?}");
        assert!(report.flows[0].goodput_mbps > 27.0, "{report:?}");
    }
}

#[test]
fn four_stations_that_send_to_one_end_each_get_a_share() {
    case("parking-lot", 1).for_each(|it| assert_all(&it, |it| it.goodput_mbps >= 1.2));
}

#[test]
fn an_overloaded_hop_keeps_a_short_queue_and_loses_no_ping() {
    for (rate, packets_per_s) in [(6, 500), (6, 3000), (54, 4000)] {
        let bulk = flow(
            1,
            2,
            &format!("packets_per_s = {packets_per_s}, bytes = 1500"),
        );
        let ping = flow(1, 2, "packets_per_s = 50, bytes = 64, stop_s = 3.9");
        let report = line(2, 4, &format!("rate = {rate}"), &[bulk, ping]);
        let (bulk, ping) = (&report.flows[0], &report.flows[1]);
        assert!(median(bulk) < 40.0 && bulk.reordered == 0, "{bulk:?}");
        assert!(share(ping) == 1.0 && median(ping) < 5.0, "{ping:?}");
    }
    // A TXOP lasts 50 ms there.
    for report in case("bufferbloat", 1) {
        assert_all(&report, |it| median(it) < 200.0 && it.goodput_mbps > 3.5);
    }
}

#[test]
fn a_broadcast_beside_unicast_reaches_every_station() {
    let is_whole = |flow: &FlowReport, others: f64| {
        share(flow) >= others - 0.02 && flow.reordered * 50 < flow.delivered
    };
    for report in case("broadcast-beside-unicast", 2) {
        assert!(is_whole(&report.flows[1], 3.0), "{report:?}");
    }
    let flows = [
        "{ from = 'n1', to = 'broadcast', packets_per_s = 50, stop_s = 3.8 }".to_owned(),
        flow(9, 1, "packets_per_s = 300"),
    ];
    for layout in [
        "kind = 'grid', rows = 3, columns = 3, snr_db = 25",
        "kind = 'line', count = 9, spacing_m = 1",
    ] {
        let report = run(layout, 4, "", &flows);
        assert!(is_whole(&report.flows[0], 8.0), "{:?}", report.flows);
    }
}

#[test]
fn twenty_calls_cross_a_grid_within_30_ms() {
    let call = |index: usize| {
        let start_s = 2.0 + 0.0473 * index as f64;
        let keys = format!(
            "packets_per_s = 50, bytes = 160, category = 'vo', start_s = {start_s}, stop_s = 9"
        );
        flow(1 + index, 1 + (index * 7 + 12) % 25, &keys)
    };
    let calls: Vec<_> = (0..20).map(call).collect();
    let report = run(
        "kind = 'grid', rows = 5, columns = 5, snr_db = 25",
        10,
        "",
        &calls,
    );
    assert_all(&report, |it| share(it) >= 0.99 && p99(it) < 30.0);
}

#[test]
fn further_rounds_of_attempts_keep_the_order() {
    case("static-reordering", 1).for_each(|it| assert_all(&it, |it| it.reordered == 0));
    for mesh in [
        "adaptive_rts = false",
        "adaptive_rts = false, block_ack = true, rate = 36",
    ] {
        let flows = both_ways(4, "packets_per_s = 600, bytes = 1500");
        let report = line(4, 4, mesh, &flows);
        assert!(total(&report, "extra_rounds") > 0, "{mesh}");
        assert_all(&report, |it| it.reordered == 0);
    }
}

#[test]
fn plain_stations_use_no_extension_and_forward_beside_those_that_do() {
    let settings = |mesh| {
        format!(
            "duration_s = 3\n{mesh}\nlayout = {{ kind = 'line', count = 4, snr_db = 25 }}
            flow = [{}, {{ from = 'n1', to = 'broadcast', packets_per_s = 20 }}]",
            both_ways(4, "packets_per_s = 800, bytes = 1500").join(", ")
        )
    };
    let plain = runs(1, &settings("mesh.extensions = false"), "")
        .next()
        .unwrap();
    for counter in ["extra_rounds", "cts_timeouts", "congestion_notifications"] {
        assert_eq!(total(&plain, counter), 0, "{counter}");
    }
    let half = "node = [{ name = 'n1', extensions = false }, { name = 'n4', extensions = false }]";
    let mixed = runs(1, &settings(half), "").next().unwrap();
    assert_eq!(mixed.nodes[0].counters["congestion_pauses"], 0);
    assert_all(&mixed, |it| share(it) > 0.2);
}
