//! Flows, events, clocks and latency.

use std::time::Duration;

use crate::{Air, MEDIA, goodput, observe, run};

const CHAIN: &str = "layout = { kind = 'line', count = 3, snr_db = 25 }\n";

#[test]
fn a_run_depends_on_its_seed_and_nothing_else() {
    for medium in MEDIA {
        let with_seed = |seed| {
            let scenario = format!(
                "seed = {seed}
                 duration_s = 0.5
                 mesh = {{ clock_tolerance_ppm = 20 }}
                 layout = {{ kind = 'random', count = 4, width_m = 60, height_m = 60 }}
                 propagation = {{ shadowing_db = 3, doppler_hz = 5, delay_spread_ns = 20 }}
                 flow = [{{ from = 'n1', to = 'n4' }}]"
            );
            let mut air = Air::default();
            (observe(medium, &scenario, &mut air), air)
        };
        let first = with_seed(1);
        assert!(first.0.flows[0].delivered > 0);
        assert!(first == with_seed(1));
        assert!(first.1 != with_seed(2).1);
    }
}

#[test]
fn a_broadcast_counts_once_at_every_other_node() {
    let flow =
        "flow = [{ from = 'n1', to = 'broadcast', packets_per_s = 10, bytes = 16, stop_s = 3 }]";
    let report = run("frame", &format!("duration_s = 3.5\n{CHAIN}{flow}"));
    let flow = &report.flows[0];
    assert_eq!(
        (flow.sent, flow.delivered, flow.duplicates, flow.corrupted),
        (20, 40, 0, 0)
    );
    assert_eq!(flow.path, ["n1", "n2", "n3"]);
}

#[test]
fn the_path_follows_cuts_and_restores() {
    let path_at = |seconds: u32| {
        let scenario = format!(
            "duration_s = {seconds}
             layout = {{ kind = 'grid', rows = 2, columns = 2, snr_db = 25 }}
             flow = [{{ from = 'n1', to = 'n2', bytes = 2000 }}]
             mesh = {{ fragmentation_threshold = 500 }}
             event = [{{ at_s = 2, cut = ['n1', 'n2'] }},
                      {{ at_s = 4, restore = ['n2', 'n1'] }}, {{ at_s = 5, stop = 'n4' }}]"
        );
        run("frame", &scenario).flows.remove(0).path
    };
    assert_eq!(path_at(2), ["n1", "n2"]);
    assert_eq!(path_at(4), ["n1", "n3", "n4", "n2"]);
    assert_eq!(path_at(7), ["n1", "n2"]);
}

#[test]
fn a_stopped_node_is_silent_and_rejoins_when_started() {
    for medium in MEDIA {
        let scenario = format!(
            "duration_s = 4\n{CHAIN}
             flow = [{{ from = 'n1', to = 'n3', bytes = 100, start_s = 0.5 }}]
             event = [{{ at_s = 1, stop = 'n2' }}, {{ at_s = 2, start = 'n2' }}]"
        );
        let mut air = Air::default();
        let report = observe(medium, &scenario, &mut air);
        assert!(
            air.0
                .iter()
                .all(|frame| frame.node != 1 || frame.start.as_secs() != 1)
        );
        assert_eq!(report.nodes[1].awake_fraction, 0.75);
        assert_eq!(report.nodes[1].peers, ["n1", "n3"]);
        let gap_ms = report.flows[0].longest_gap_ms.unwrap();
        assert!((1000.0..2500.0).contains(&gap_ms), "{medium}: {gap_ms}");
    }
}

#[test]
fn one_way_links_and_other_channels_give_no_peers() {
    let report = run(
        "frame",
        "duration_s = 2
         node = [{ name = 'a' }, { name = 'b' }, { name = 'c', channel = 40 }]
         link = [{ from = 'a', to = 'b' }, { between = ['a', 'c'] }]
         flow = [{ from = 'a', to = 'b', packets_per_s = 'saturate' }]",
    );
    assert!(report.nodes.iter().all(|node| node.peers.is_empty()));
    let flow = &report.flows[0];
    assert!(flow.sent > 0 && flow.delivered == 0 && flow.path.is_empty());
    assert_eq!((flow.latency_ms.p50, flow.longest_gap_ms), (None, None));
}

#[test]
fn a_saturated_link_carries_what_its_airtime_allows() {
    let report = run(
        "frame",
        "duration_s = 4
         mesh = { rate = 54, access = 'dcf' }
         layout = { kind = 'line', count = 2, snr_db = 30 }
         flow = [{ from = 'n1', to = 'n2', bytes = 1500, packets_per_s = 'saturate', stop_s = 2 },
                 { from = 'n1', to = 'n2', bytes = 1500, packets_per_s = 'saturate', stop_s = 2 }]",
    );
    // DIFS, the mean backoff, 1,550 bytes at 54 Mb/s, SIFS, and an ACK at 24 Mb/s.
    let expected = 1500.0 * 8.0 / (34.0 + 7.5 * 9.0 + 252.0 + 16.0 + 28.0);
    assert!(
        (goodput(&report) / expected - 1.0).abs() < 0.015,
        "{}",
        goodput(&report)
    );
    assert!(
        report.flows[0]
            .delivered
            .abs_diff(report.flows[1].delivered)
            <= 1
    );
}

#[test]
fn no_answer_comes_sooner_than_the_host_latency() {
    for medium in MEDIA {
        let scenario = "duration_s = 0.5
            mesh = { host_latency_us = 300 }
            layout = { kind = 'line', count = 2, snr_db = 30 }";
        let mut air = Air::default();
        observe(medium, scenario, &mut air);
        let is_action = |psdu: &[u8]| psdu[0] == 0xd0;
        let first = air.0.iter().find(|frame| is_action(&frame.psdu)).unwrap();
        let ack = air.0.iter().find(|frame| frame.psdu.len() == 14).unwrap();
        assert!(
            ack.start >= first.end + Duration::from_micros(300),
            "{medium}"
        );
    }
}

#[test]
fn a_fast_clock_shows_in_the_beacons_timestamps() {
    let mut air = Air::default();
    observe("frame", "node = [{ name = 'a', clock_ppm = 50 }]", &mut air);
    let [first, last] = [&air.0[0], air.0.last().unwrap()];
    let stamp_us = |psdu: &[u8]| u64::from_le_bytes(psdu[24..32].try_into().unwrap());
    let counted_us = (stamp_us(&last.psdu) - stamp_us(&first.psdu)) as f64;
    let ppm = counted_us / (last.start - first.start).as_secs_f64() - 1e6;
    assert!((ppm - 50.0).abs() < 0.5, "{ppm}");
}

#[test]
fn a_node_that_moves_away_is_reached_through_a_relay() {
    let report = run(
        "frame",
        "node = [{ name = 'a', position = [0, 0] }, { name = 'relay', position = [90, 0] },
                 { name = 'b', position = [9, 0], waypoints = [{ at_s = 7, position = [180, 0] }] }]
         flow = [{ from = 'a', to = 'b', bytes = 200 }]",
    );
    assert_eq!(report.nodes[2].position, Some([180.0, 0.0, 0.0]));
    assert_eq!(report.flows[0].path, ["a", "relay", "b"]);
}
