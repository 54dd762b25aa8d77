//! Light and deep sleep.

use softmesh_mac::wire::ServiceBits;
use softmesh_mesh::wire::Tim;

use crate::{run, share, topology, total};

const TRICKLE: &str = "duration_s = 62\nflow = [{ from = 'a', to = 'c', packets_per_s = 1, start_s = 1, stop_s = 61 }]";

#[test]
fn a_light_sleeper_two_hops_from_a_slow_source_receives_and_sleeps() {
    let cases = [
        "",
        "",
        "",
        "medium = 'iq'",
        "mesh.beacon_interval_tu = 500",
        "mesh.beacon_interval_tu = 40",
        "mesh.block_ack = true",
        "mesh.access = 'dcf'",
        "mesh.timing = 'no-ack'",
        "mesh.timing = 'stretched'\nmesh.host_latency_us = 500",
    ];
    for (seed, variation) in (1..).zip(cases) {
        let (report, _) = run(
            seed,
            &format!("{variation}\n{TRICKLE}"),
            &topology("ab bc", &[("c", "power = 'light'")]),
        );
        let (flow, awake) = (&report.flows[0], report.nodes[2].awake_fraction);
        println!(
            "{variation:?}: {} of {}, awake {awake:.3}, p99 {:?} ms",
            flow.delivered, flow.sent, flow.latency_ms.p99
        );
        assert!(share(flow) >= 0.98 && awake <= 0.2, "{variation}");
        assert_eq!(
            (
                report.nodes[1].awake_fraction,
                total(&report, "peerings_lost")
            ),
            (1.0, 0)
        );
    }
}

#[test]
fn a_light_sleeper_triggers_on_its_tim_bit_and_a_deep_one_waits_for_an_offer() {
    let asks = Some(ServiceBits {
        ends: true,
        asks: true,
    });
    let offers = Some(ServiceBits {
        ends: false,
        asks: false,
    });
    let [light, deep] = ["light", "deep"].map(|mode| {
        let (report, air) = run(
            1,
            TRICKLE,
            &topology("ab bc", &[("c", &format!("power = '{mode}'"))]),
        );
        assert_eq!(share(&report.flows[0]), 1.0);
        let nulls = |bits| {
            air.frames()
                .filter(|it| it.2.is_empty() && it.1.service_bits() == bits)
                .count()
        };
        let announces = |tim: Tim<'_>| tim.has(1) || tim.has(2);
        assert!(
            air.beacons(1)
                .filter(|it| announces(Tim::parse(it.2.tim.unwrap()).unwrap()))
                .count()
                > 20
        );
        assert!(
            air.frames()
                .filter(|it| it.0.node == 2)
                .filter_map(|it| it.1.power_mode())
                .all(|it| it.to_string() == mode)
        );
        (report.nodes[2].awake_fraction, nulls(asks), nulls(offers))
    });
    println!("light {light:?}, deep {deep:?}");
    assert!(light.1 > 20 && deep.1 == 0 && deep.2 >= 60 && deep.0 < light.0);
}

#[test]
fn sleepers_send_relay_and_get_broadcasts() {
    let settings = "duration_s = 25\nflow = [
        { from = 'a', to = 'd', packets_per_s = 2, start_s = 2, stop_s = 22 },
        { from = 'd', to = 'a', packets_per_s = 2, start_s = 2.2, stop_s = 22 },
        { from = 'a', to = 'broadcast', packets_per_s = 2, bytes = 100, start_s = 2.1, stop_s = 22 }]";
    let mixes = [("abcd", ""), ("", "abcd"), ("bd", "c"), ("c", "a")];
    for (seed, (light, deep)) in (1..=8).zip(mixes.into_iter().cycle()) {
        let nodes = topology(
            "ab bc cd",
            &[(light, "power = 'light'"), (deep, "power = 'deep'")],
        );
        let (report, _) = run(seed, settings, &nodes);
        let shares = [
            share(&report.flows[0]),
            share(&report.flows[1]),
            share(&report.flows[2]) / 3.0,
        ];
        assert!(
            shares.iter().all(|&it| it >= 0.95),
            "seed {seed}: {shares:?}"
        );
        for node in report
            .nodes
            .iter()
            .filter(|it| [light, deep].concat().contains(&it.name))
        {
            assert!(node.awake_fraction < 0.2, "seed {seed}: {node:?}");
        }
        assert_eq!(total(&report, "peerings_lost"), 0, "seed {seed}");
    }
}

/// d is in range of the sleeper but in another mesh, so it sends whether or not that is awake.
#[test]
fn a_dozing_station_hears_nothing() {
    for medium in ["frame", "iq"] {
        let settings = format!(
            "duration_s = 4\nmedium = '{medium}'\nflow = [{{ from = 'd', to = 'broadcast', packets_per_s = 500, bytes = 50, start_s = 0 }}]"
        );
        let (report, _) = run(
            1,
            &settings,
            &topology(
                "ab ad bd",
                &[("b", "power = 'deep'"), ("d", "id = 'other'")],
            ),
        );
        let [awake, sleeper] = [0, 1].map(|node| report.nodes[node].counters["receptions"] as f64);
        let fraction = report.nodes[1].awake_fraction;
        assert!(
            fraction < 0.2 && (sleeper / awake - fraction).abs() < 0.04,
            "{sleeper} of {awake} in {fraction}"
        );
    }
}

#[test]
fn a_sleeper_wakes_for_reserved_times() {
    let settings = "duration_s = 12\nmesh.mda = true
        flow = [{ from = 'a', to = 'b', packets_per_s = 50, bytes = 200, start_s = 2, stop_s = 11, reserve = true }]";
    for (seed, sleepers) in (1..).zip(["b", "a", "ab"]) {
        let (report, _) = run(
            seed,
            settings,
            &topology("ab", &[(sleepers, "power = 'deep'")]),
        );
        let flow = &report.flows[0];
        assert!(
            share(flow) == 1.0 && flow.latency_ms.p99.unwrap() < 25.0,
            "{sleepers}: {flow:?}"
        );
        assert!(report.nodes.iter().any(|node| node.awake_fraction < 0.2));
    }
}

#[test]
fn a_saturating_flow_keeps_its_service_period_open() {
    let settings = "duration_s = 4\nmesh.rate = 6\nflow = [{ from = 'a', to = 'b', packets_per_s = 'saturate' }]";
    let [active, light] = ["active", "light"].map(|mode| {
        run(
            1,
            settings,
            &topology("ab", &[("b", &format!("power = '{mode}'"))]),
        )
        .0
        .flows[0]
            .goodput_mbps
    });
    assert!(light > 0.85 * active, "{light} of {active}");
}

#[test]
fn sleepers_find_each_other_again_and_notice_the_dead() {
    let settings = "duration_s = 30\nflow = [{ from = 'a', to = 'c', packets_per_s = 1, start_s = 20, stop_s = 28 }]
        event = [{ at_s = 3, start = 'b' }, { at_s = 3, stop = 'd' }]";
    for (seed, mode) in (1..=4).zip(["light", "deep"].into_iter().cycle()) {
        let (report, _) = run(
            seed,
            settings,
            &topology("ab bc cd", &[("abcd", &format!("power = '{mode}'"))]),
        );
        assert_eq!(report.nodes[2].peers, ["b"], "seed {seed}");
        assert_eq!(share(&report.flows[0]), 1.0, "seed {seed}");
    }
}
