//! Scheduled timing.

use std::time::Duration;

use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use softmesh_mac::wire::{ManagementSubtype, ScheduleReport, fcs};
use softmesh_mac::{MacAddress, Timing};
use softmesh_phy::{Indication, RxPpdu, RxVector};
use softmesh_sim::{AirFrame, FlowReport, Scenario, Simulation};

use super::{run, share, topology, total};

const SAE: &str = "security = 'sae', passphrase = 'one for all'";

fn settings(duration_s: u32, latency_ms: u32, keys: &str, flows: &[String]) -> String {
    format!(
        "duration_s = {duration_s}\nflow = [{}]
        mesh = {{ timing = 'scheduled', host_latency_us = {latency_ms}000, {keys} }}",
        flows.join(", ")
    )
}

/// `ends` are two nodes' names, such as `ad`.
fn flow(ends: &str, keys: &str) -> String {
    let (from, to) = ends.split_at(1);
    format!("{{ from = '{from}', to = '{to}', {keys} }}")
}

fn bulk(ends: &str) -> String {
    flow(
        ends,
        "packets_per_s = 'saturate', bytes = 1500, start_s = 2",
    )
}

fn p99(flow: &FlowReport) -> f64 {
    flow.latency_ms.p99.unwrap()
}

#[test]
fn goodput_does_not_depend_on_the_latency() {
    let cases: [(&str, &[&str], f64); 3] = [
        ("ab", &["ab"], 35.0),
        ("ab bc cd de ef fg", &["ag"], 10.0),
        ("ab bc cd", &["ad", "da"], 12.0),
    ];
    for (links, ends, least_mbps) in cases {
        for latency_ms in [2, 10] {
            let flows: Vec<_> = ends.iter().map(|it| bulk(it)).collect();
            let settings = settings(8, latency_ms, "rate = 54", &flows);
            let (report, _) = run(latency_ms.into(), &settings, &topology(links, &[]));
            let mbps: f64 = report.flows.iter().map(|it| it.goodput_mbps).sum();
            assert!(mbps >= least_mbps, "{links} at {latency_ms} ms: {mbps}");
            assert!(report.flows.iter().all(|it| it.reordered == 0));
            assert!(total(&report, "a_msdus") > 0);
        }
    }
}

#[test]
fn a_call_is_prompt_beside_transfers() {
    let call = "packets_per_s = 50, bytes = 160, category = 'vo', start_s = 2, stop_s = 8";
    let flows = [flow("ad", call), flow("da", call), bulk("ad"), bulk("da")];
    for (latency_ms, longest_ms) in [(2, 60.0), (10, 150.0)] {
        let settings = settings(9, latency_ms, "rate = 54", &flows);
        let (report, _) = run(3, &settings, &topology("ab bc cd", &[]));
        for call in &report.flows[..2] {
            assert!(share(call) == 1.0 && p99(call) < longest_ms, "{call:?}");
        }
    }
}

#[test]
fn stations_within_two_hops_never_send_at_once_and_others_do() {
    let settings = settings(6, 2, "rate = 54", &[bulk("af"), bulk("eb")]);
    let (_, air) = run(4, &settings, &topology("ab bc cd de ef", &[]));
    // Reports in the contended slot may collide.
    let is_data = |it: &&AirFrame| it.psdu[0] & 0x0c == 0x08;
    let frames: Vec<_> = air.0.iter().filter(|it| it.start.as_secs() >= 2).collect();
    let mut reused = 0;
    for (index, first) in frames.iter().enumerate() {
        let overlapping = frames[index + 1..]
            .iter()
            .take_while(|it| it.start < first.end);
        for second in overlapping.filter(|it| is_data(it) || is_data(first)) {
            assert!(first.node.abs_diff(second.node) > 2, "at {:?}", first.start);
            reused += 1;
        }
    }
    assert!(reused > 1000, "{reused}");
}

#[test]
fn a_reserved_flow_is_served_first() {
    let reserved = "packets_per_s = 400, bytes = 1500, reserve = true, start_s = 3, stop_s = 6";
    let flows = [flow("ad", reserved), bulk("ac"), bulk("bd"), bulk("cb")];
    let settings = settings(7, 2, "rate = 54, mda = true", &flows);
    let (report, _) = run(5, &settings, &topology("ab bc cd", &[]));
    let flow = &report.flows[0];
    assert!(share(flow) == 1.0 && p99(flow) < 150.0, "{flow:?}");
    assert!(report.flows.iter().all(|it| it.goodput_mbps > 1.0));
}

#[test]
fn two_busy_meshes_merge() {
    let across = flow("ad", "packets_per_s = 20, start_s = 7, stop_s = 8");
    let events = "event = [{ at_s = 0, cut = ['b', 'c'] }, { at_s = 3, restore = ['b', 'c'] }]";
    for keys in ["rate = 12".to_owned(), format!("rate = 6, {SAE}")] {
        let flows = [across.clone(), bulk("ab"), bulk("dc")];
        let settings = format!("{}\n{events}", settings(10, 2, &keys, &flows));
        let (report, _) = run(6, &settings, &topology("ab bc cd", &[]));
        assert_eq!(share(&report.flows[0]), 1.0, "{keys}");
    }
}

#[test]
fn msa_works_on_iq() {
    let flows = [flow(
        "ac",
        "packets_per_s = 200, start_s = 1.2, stop_s = 1.6",
    )];
    let keys = "security = 'msa', passphrase = 'one for all'";
    let settings = format!("medium = 'iq'\n{}", settings(2, 2, keys, &flows));
    let (report, _) = run(7, &settings, &topology("ab bc", &[("b", "mkd = true")]));
    assert_eq!(share(&report.flows[0]), 1.0);
}

#[test]
fn long_turns_carry_tcp_and_leave_a_radio_the_time_to_turn() {
    let flows = [flow("ad", "transport = 'tcp', start_s = 10")];
    for (seed, keys) in [
        (1, "long_turns = true".to_owned()),
        (2, format!("long_turns = true, {SAE}")),
    ] {
        let (report, air) = run(
            seed,
            &settings(30, 15, &keys, &flows),
            &topology("ab bc cd", &[]),
        );
        assert!(report.flows[0].goodput_mbps > 1.0, "{:?}", report.flows[0]);
        assert!(report.warnings.is_empty(), "{:?}", report.warnings);
        // A burst must fit into a HackRF's buffer, and no other may follow within two more.
        let around_b = air
            .0
            .iter()
            .filter(|it| it.node <= 2 && it.start.as_secs() >= 10);
        let mut burst = Duration::ZERO..Duration::ZERO;
        for frame in around_b {
            if frame.start > burst.end + Duration::from_millis(13) {
                burst.start = frame.start;
            }
            burst.end = frame.end;
            assert!(
                burst.end - burst.start < Duration::from_micros(5660),
                "{burst:?}"
            );
        }
    }
}

#[test]
fn a_fading_grid_delivers() {
    let keys = "packets_per_s = 50, start_s = 3, stop_s = 7";
    let flows = [(1, 25), (5, 21), (11, 15)]
        .map(|(from, to)| format!("{{ from = 'n{from}', to = 'n{to}', {keys} }}"));
    let grid = "layout = { kind = 'grid', rows = 5, columns = 5, snr_db = 25, doppler_hz = 10 }";
    let (report, _) = run(
        8,
        &settings(8, 10, "clock_tolerance_ppm = 20", &flows),
        grid,
    );
    assert!(
        report.flows.iter().all(|it| share(it) >= 0.995),
        "{:?}",
        report.flows
    );
}

#[test]
fn the_mesh_falls_back_while_a_station_lacks_the_schedule() {
    let flows = [flow("ad", "packets_per_s = 20, start_s = 4, stop_s = 7")];
    let nodes = topology("ab bc cd", &[("d", "timing = 'stretched'")]);
    for keys in ["rate = 24", SAE] {
        let text = format!("{}\n{nodes}", settings(60, 2, keys, &flows));
        let scenario = Scenario::parse("test", &text).unwrap();
        let mut simulation = Simulation::new(&scenario).unwrap();
        for (until_s, timing) in [(8, Timing::Stretched), (35, Timing::Scheduled)] {
            simulation.run_until(Duration::from_secs(until_s)).unwrap();
            for station in (0..3).flat_map(|node| simulation.station(node)) {
                assert!(station.interfaces().all(|it| it.timing == timing));
                assert!(station.peers().next().is_some());
            }
            simulation.stop(3).unwrap();
        }
        let report = simulation.finish().unwrap();
        assert_eq!((share(&report.flows[0]), report.warnings), (1.0, vec![]));
    }
}

#[test]
fn sleepers_keep_the_schedule() {
    let flows = [flow("ad", "packets_per_s = 5, start_s = 3, stop_s = 10")];
    let nodes = topology(
        "ab bc cd",
        &[("b", "power = 'light'"), ("d", "power = 'deep'")],
    );
    let (report, _) = run(9, &settings(12, 2, "rate = 24", &flows), &nodes);
    assert_eq!(share(&report.flows[0]), 1.0);
    assert!(report.nodes[3].awake_fraction < 0.6);
}

/// The forger repeats true reports under any address, in step or not, with claims and notes of its own.
#[test]
fn forged_reports_cost_a_secured_mesh_no_packet() {
    const TIME: usize = 24 + 5;
    const CLAIMS: usize = TIME + 8;
    let flows = [flow(
        "ac",
        "packets_per_s = 300, bytes = 1500, start_s = 2, stop_s = 7",
    )];
    let text = format!(
        "{}\n{}",
        settings(8, 2, SAE, &flows),
        topology("ab bc", &[])
    );
    let (_, air) = run(10, &text, "");
    let reports: Vec<_> = air.of_subtype(ManagementSubtype::ActionNoAck).collect();
    assert!(reports.iter().all(|it| ScheduleReport::parse(it.2).is_ok()));

    let scenario = Scenario::parse("test", &format!("seed = 10\n{text}")).unwrap();
    let mut simulation = Simulation::new(&scenario).unwrap();
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(10);
    for millis in (1500..7500).step_by(2) {
        simulation.run_until(Duration::from_millis(millis)).unwrap();
        let model = reports[rng.random_range(0..reports.len())].0;
        let mut psdu = fcs::strip(&model.psdu).unwrap().to_vec();
        psdu[10..16].copy_from_slice(&MacAddress::local(rng.random_range(1..40)).0);
        for _ in 0..rng.random_range(0..12) {
            let index = rng.random_range(CLAIMS..psdu.len());
            psdu[index] = [0, 0xff, rng.random()][rng.random_range(0..3)];
        }
        let ahead_us = [0, rng.random_range(0..1 << 40)][usize::from(rng.random_bool(0.1))];
        let forged = simulation.command(rng.random_range(0..3), |station, now| {
            let start = now - Duration::from_millis(1);
            let time_us = station.mesh_time(start).unwrap().as_micros() as u64 + ahead_us;
            psdu[TIME..CLAIMS].copy_from_slice(&time_us.to_le_bytes());
            fcs::append(&mut psdu);
            let ppdu = RxPpdu::new(start, start, RxVector::new(model.vector, 25.0), &psdu[..]);
            station.handle_indication(now, Indication::Received(ppdu));
            station.mesh_time(now).unwrap()
        });
        assert!(forged.unwrap().unwrap() < Duration::from_secs(10));
    }
    simulation.run_until(Duration::from_secs(8)).unwrap();
    let report = simulation.finish().unwrap();
    let flow = &report.flows[0];
    assert!(share(flow) == 1.0 && p99(flow) < 250.0, "{flow:?}");
    assert_eq!(total(&report, "peerings_established"), 4);
}
