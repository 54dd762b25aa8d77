//! Relays that ask their neighbours to pause.

use softmesh_mesh::wire::Action;
use softmesh_sim::Report;

use crate::{run, share, topology, total};

fn dropped_by_relays(report: &Report) -> u64 {
    let relays = report.nodes[1..].iter();
    relays
        .map(|it| it.counters["dropped_queue_full"] + it.counters["lifetime_drops"])
        .sum()
}

#[test]
fn an_overloaded_chain_carries_more_and_sooner() {
    let variations = [
        "mesh.rate = 12\nmesh.rts_threshold = 0",
        "mesh.rate = 24\nmesh.block_ack = true",
    ];
    for (seed, variation) in (1..).zip(variations) {
        let [off, on] = [false, true].map(|is_on| {
            let settings = format!(
                "duration_s = 7\nmesh.extensions = false\nmesh.congestion_control = {is_on}\n{variation}
                flow = [{{ from = 'a', to = 'f', packets_per_s = 'saturate' }}]"
            );
            run(seed, &settings, &topology("ab bc cd de ef", &[])).0
        });
        let (before, after) = (&off.flows[0], &on.flows[0]);
        let figures = format!("{variation}: {before:?} and {after:?}");
        assert!(after.goodput_mbps > 1.05 * before.goodput_mbps, "{figures}");
        assert!(after.latency_ms.p50 < before.latency_ms.p50, "{figures}");
        assert!(
            share(after) > 0.9 && share(after) > share(before),
            "{figures}"
        );
        assert!(dropped_by_relays(&on) == 0 && dropped_by_relays(&off) > 0);
        assert_eq!(total(&off, "congestion_notifications"), 0);
    }
}

/// a fits many more frames into a TXOP than the slower b, which can pass on only a fraction.
#[test]
fn only_the_traffic_that_meets_the_bottleneck_pauses() {
    let settings = "duration_s = 4\nmesh = { congestion_control = true, rate = 54 }\nflow = [
        { from = 'a', to = 'c', packets_per_s = 2000, category = 'vi', stop_s = 3 },
        { from = 'a', to = 'b', packets_per_s = 50, bytes = 200, category = 'vi', start_s = 1.5, stop_s = 3 }]";
    let (report, air) = run(1, settings, &topology("ab bc", &[("b", "rate = 6")]));
    let (bulk, other) = (&report.flows[0], &report.flows[1]);
    let at_source = report.nodes[0].counters["dropped_queue_full"];
    assert!(at_source > 1000 && bulk.reordered == 0, "{bulk:?}");
    assert!(
        bulk.delivered + at_source >= bulk.sent - 5,
        "{at_source}: {bulk:?}"
    );
    assert!(
        share(other) == 1.0 && other.latency_ms.p99.unwrap() < 40.0,
        "{other:?}"
    );
    let mut pauses = 0;
    for action in air.actions() {
        if let Action::Congestion(elements) = action {
            let [background, best_effort, video, voice] = elements[0].durations;
            assert_eq!(elements[0].destination.to_string(), report.nodes[2].address);
            assert_eq!([background, best_effort, voice], [0; 3]);
            pauses += u32::from(video > 0);
        }
    }
    assert!(pauses > 10);
}

#[test]
fn light_traffic_causes_no_notification() {
    let settings = "duration_s = 4\nmesh.congestion_control = true
        flow = [{ from = 'a', to = 'd', stop_s = 3.9 }]";
    let (report, _) = run(1, settings, &topology("ab bc cd", &[]));
    assert_eq!(total(&report, "congestion_notifications"), 0);
    assert!(share(&report.flows[0]) > 0.99);
}

#[test]
fn stations_that_differ_in_it_do_not_peer() {
    let nodes = topology("ab", &[("a", "congestion_control = true")]);
    let (report, _) = run(1, "duration_s = 1", &nodes);
    assert!(report.nodes[0].peers.is_empty());
    let words = "its congestion control is none, ours is signalling";
    assert!(
        report.warnings.concat().contains(words),
        "{:?}",
        report.warnings
    );
}
