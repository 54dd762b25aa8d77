//! Reserved time.

use std::fmt::Write;

use rand::{Rng, SeedableRng};
use rand_xoshiro::SplitMix64;
use softmesh_mac::wire::ManagementSubtype;
use softmesh_mesh::wire::{Action, MdaAction, ReplyCode};
use softmesh_sim::{Report, ReservationReport};

use crate::{Air, run, share, topology, total};

const DTIM_INTERVAL_US: f64 = 204_800.0;

/// The chain on which c, saturating towards d, is hidden from a. At b it is `louder_db` above a.
fn hidden(
    seed: u64,
    louder_db: u32,
    variation: &str,
    reserve: bool,
    bytes: [u32; 2],
    [start_s, stop_s]: [f64; 2],
) -> (Report, Air) {
    let settings = format!(
        "duration_s = {}\nmesh.rate = 6\nmesh.mda = true\n{variation}\nflow = [
            {{ from = 'a', to = 'b', packets_per_s = 50, bytes = {}, start_s = {start_s}, stop_s = {stop_s}, reserve = {reserve} }},
            {{ from = 'c', to = 'd', packets_per_s = 'saturate', bytes = {}, start_s = 1, stop_s = {stop_s} }}]",
        stop_s + 0.2, bytes[0], bytes[1],
    );
    let link = format!(
        "[[link]]\nbetween = ['b', 'c']\nsnr_db = {}",
        25 + louder_db
    );
    run(seed, &settings, &(topology("ab cd", &[]) + &link))
}

fn assert_protected(seed: u64, louder_db: u32, variation: &str, bytes: [u32; 2], span_s: [f64; 2]) {
    let [with, without] = [true, false].map(|reserve| {
        // The extensions would rescue the unreserved flow too.
        let variation = format!("mesh.extensions = {reserve}\n{variation}");
        hidden(seed, louder_db, &variation, reserve, bytes, span_s)
            .0
            .flows
    });
    let (p99, kept) = (
        with[0].latency_ms.p99.unwrap(),
        with[1].goodput_mbps / without[1].goodput_mbps,
    );
    let figures = format!(
        "seed {seed} {variation} {bytes:?} {span_s:?}: {:.4} at p99 {p99:.1} ms, bulk keeps {kept:.3}; unreserved {:.4}",
        share(&with[0]),
        share(&without[0]),
    );
    println!("{figures}");
    assert!(
        share(&with[0]) >= 0.995 && p99 <= 25.0 && kept >= 0.75,
        "{figures}"
    );
    // Between equals the `frame` medium is kinder than `iq`, and retries may turn loss into delay.
    let is_delayed = louder_db == 0
        && !variation.contains("iq")
        && without[0].latency_ms.p99.unwrap() > 4.0 * p99;
    assert!(share(&without[0]) < 0.9 || is_delayed, "{figures}");
}

#[test]
fn a_reserved_flow_gets_past_a_hidden_saturating_station() {
    // At 6 Mb/s a short frame often survives an interferer that is no louder than itself.
    let cases = [
        (0, [1000, 1000]),
        (4, [200, 1500]),
        (4, [1000, 1500]),
        (0, [1500, 1500]),
    ];
    for (seed, (louder_db, bytes)) in (1..=8).zip(cases.into_iter().cycle()) {
        // From the fifth on, the reservation has to be made in the face of the bulk flow.
        assert_protected(
            seed,
            louder_db,
            "",
            bytes,
            [if seed <= 4 { 1.0 } else { 3.0 }, 13.0],
        );
    }
}

/// d drowns nearly every broadcast at c, so the path request has to reach c as a copy.
#[test]
fn a_stream_finds_its_path_through_a_jammed_relay() {
    let settings = "duration_s = 7.2\nmesh = { mda = true, rate = 6 }\nflow = [
        { from = 'a', to = 'f', packets_per_s = 50, bytes = 200, start_s = 3, stop_s = 7, reserve = true },
        { from = 'd', to = 'e', packets_per_s = 'saturate', bytes = 1500 }]";
    let nodes = topology("ab bc cf de", &[]) + "[[link]]\nbetween = ['c', 'd']\nsnr_db = 30";
    for seed in 1..=4 {
        let (report, _) = run(seed, settings, &nodes);
        assert_eq!(hops(&report), ["ab", "bc", "cf"], "seed {seed}");
        let flow = &report.flows[0];
        // Each hop's period follows the one before, so the three cost little more than one.
        assert!(
            share(flow) >= 0.99 && flow.latency_ms.p99.unwrap() < 25.0,
            "seed {seed}: {flow:?}"
        );
    }
}

#[test]
fn a_jammed_responder_that_reboots_is_soon_reached_again() {
    for seed in 1..=4 {
        let reboot = "event = [{ at_s = 3, start = 'b' }]";
        let flow = &hidden(seed, 5, reboot, true, [500, 1500], [1.0, 7.0])
            .0
            .flows[0];
        assert!(share(flow) > 0.7, "seed {seed}: {flow:?}");
    }
}

#[test]
fn it_does_on_iq_too() {
    assert_protected(1, 0, "medium = 'iq'", [1000, 1000], [1.0, 3.0]);
}

#[test]
fn it_does_under_stretched_timing_too() {
    for (seed, latency_us) in (1..).zip([200, 1000, 3000]) {
        let variation = format!("mesh.timing = 'stretched'\nmesh.host_latency_us = {latency_us}");
        let [with, without] = [true, false].map(|reserve| {
            hidden(seed, 0, &variation, reserve, [1000, 1500], [4.0, 24.0])
                .0
                .flows
        });
        let [p99, unreserved_p99] =
            [&with, &without].map(|it| it[0].latency_ms.p99.unwrap_or(f64::MAX));
        let kept = with[1].goodput_mbps / without[1].goodput_mbps;
        println!(
            "{latency_us} us: {:.4} at p99 {p99:.1} ms, bulk keeps {kept:.3}; unreserved {:.4} at {unreserved_p99:.1} ms",
            share(&with[0]),
            share(&without[0])
        );
        assert!(
            share(&with[0]) >= 0.99 && p99 <= 25.0 + f64::from(latency_us) * 0.05 && kept >= 0.5
        );
        assert!(share(&without[0]) < 0.9 || unreserved_p99 > 2.0 * p99);
    }
}

fn owned(report: &Report) -> Vec<&ReservationReport> {
    let nodes = report.nodes.iter();
    nodes
        .flat_map(|node| {
            node.reservations
                .iter()
                .flatten()
                .filter(|it| it.owner == node.name)
        })
        .collect()
}

fn hops(report: &Report) -> Vec<String> {
    owned(report)
        .into_iter()
        .map(|it| format!("{}{}", it.owner, it.responder))
        .collect()
}

#[test]
fn the_owner_sends_inside_its_time_and_nobody_else_starts_in_it_or_runs_into_it() {
    // d would make c answer, so it has to keep out too.
    let settings = "duration_s = 6\nmesh.rate = 6\nmesh.mda = true\nflow = [
        { from = 'a', to = 'b', packets_per_s = 50, reserve = true },
        { from = 'b', to = 'a', packets_per_s = 30 },
        { from = 'c', to = 'd', packets_per_s = 'saturate' },
        { from = 'd', to = 'c', packets_per_s = 'saturate', category = 'vi' }]";
    let (report, air) = run(1, settings, &topology("ab bc cd", &[]));
    let (reservation, times) = (owned(&report)[0], air.mesh_times(1));
    let mut inside = 0;
    for frame in air.0.iter().filter(|it| it.start.as_secs() >= 2) {
        let start_us = frame.start.as_secs_f64() * 1e6;
        let (time, reading) = times[times.partition_point(|it| it.0 <= start_us) - 1];
        let phase =
            (reading + start_us - time - reservation.offset_us).rem_euclid(reservation.period_us);
        let end = phase + (frame.end - frame.start).as_secs_f64() * 1e6;
        let is_beacon = frame.psdu[0] == 0x80;
        match (frame.node, frame.psdu.len()) {
            (0, 1000..) => {
                inside += 1;
                assert!(end <= reservation.duration_us, "{frame:?}");
            }
            // The responder's ACKs, and a beacon too far away to matter.
            (1, 14) => {}
            (3, _) if is_beacon => {}
            _ => assert!(
                phase >= reservation.duration_us - 12.0 && end <= reservation.period_us + 12.0,
                "{phase} {frame:?}"
            ),
        }
    }
    assert!(inside >= 199);
}

#[test]
fn reservations_follow_the_path_and_move_with_it() {
    let nodes = topology("ab bc ad de ec", &[]);
    let settings = |rest| {
        format!(
            "mesh.mda = true\nflow = [{{ from = 'a', to = 'c', packets_per_s = 50, reserve = true }}]\n{rest}"
        )
    };
    for seed in 1..=4 {
        let (before, _) = run(seed, &settings("duration_s = 3"), &nodes);
        assert_eq!(hops(&before), ["ab", "bc"], "seed {seed}");
        // The relay's period follows the source's.
        assert!(
            before.flows[0].latency_ms.p99.unwrap() < 25.0,
            "{:?}",
            before.flows[0]
        );
        let (after, _) = run(
            seed,
            &settings("duration_s = 10\nevent = [{ at_s = 3, cut = ['b', 'c'] }]"),
            &nodes,
        );
        assert_eq!(hops(&after), ["ad", "de", "ec"], "seed {seed}");
        assert_eq!(after.nodes[1].reservations, Some(Vec::new()));
        assert!(share(&after.flows[0]) > 0.9, "{:?}", after.flows[0]);
    }
}

#[test]
fn an_owner_whose_flow_ends_sends_a_teardown_for_what_it_set_up() {
    let settings = "duration_s = 5\nmesh.mda = true
        flow = [{ from = 'a', to = 'b', packets_per_s = 50, reserve = true, stop_s = 3 }]";
    let (_, air) = run(1, settings, &topology("ab", &[]));
    let ids = |wanted: fn(MdaAction) -> Option<u8>| -> Vec<u8> {
        let action = |it| {
            if let Action::Mda(it) = it {
                wanted(it)
            } else {
                None
            }
        };
        air.actions().filter_map(action).collect()
    };
    let set_up = ids(|it| {
        if let MdaAction::SetupRequest { id, .. } = it {
            Some(id)
        } else {
            None
        }
    });
    let torn_down = ids(|it| {
        if let MdaAction::Teardown { id, .. } = it {
            Some(id)
        } else {
            None
        }
    });
    assert!(
        !torn_down.is_empty() && torn_down.last() == set_up.last(),
        "{set_up:?}, {torn_down:?}"
    );
}

#[test]
fn a_peer_whose_advertisements_stay_away_is_asked_for_one() {
    let requests = |events: &str| {
        let (_, air) = run(
            1,
            &format!("duration_s = 4\nmesh.mda = true\n{events}"),
            &topology("ab", &[]),
        );
        let late = air
            .of_subtype(ManagementSubtype::Action)
            .filter(|it| it.0.start.as_secs() >= 2);
        let is_request = |body| {
            matches!(
                Action::parse(body),
                Ok(Some(Action::Mda(MdaAction::AdvertisementRequest)))
            )
        };
        late.filter(|it| is_request(it.2)).count()
    };
    assert_eq!(requests(""), 0);
    assert!(requests("event = [{ at_s = 2, cut = ['a', 'b'] }]") > 0);
}

#[test]
fn time_is_freed_when_its_owner_dies_or_its_flow_ends() {
    let cases = [
        ("", "", true),
        ("event = [{ at_s = 3, stop = 'a' }]", "", false),
        ("", ", stop_s = 4", false),
    ];
    for (event, stop, remains) in cases {
        let settings = format!(
            "duration_s = 6\nmesh.mda = true\n{event}
            flow = [{{ from = 'a', to = 'c', packets_per_s = 50, reserve = true{stop} }}]"
        );
        let (report, _) = run(1, &settings, &topology("ab bc cd", &[]));
        assert!(total(&report, "reservations_made") >= 4);
        for node in &report.nodes[1..] {
            assert_eq!(
                node.access_fraction.unwrap() > 0.0,
                remains,
                "{event}{stop}: {node:?}"
            );
        }
    }
}

/// The periods of one DTIM interval, and of the next.
fn periods(it: &ReservationReport) -> impl Iterator<Item = [f64; 2]> + Clone {
    let count = (DTIM_INTERVAL_US / it.period_us).round();
    let starts = (0..2 * count as u32)
        .map(move |index| it.offset_us + f64::from(index) * DTIM_INTERVAL_US / count);
    starts.map(|start| [start, start + it.duration_us])
}

fn overlap(a: &ReservationReport, b: &ReservationReport) -> bool {
    periods(a).any(|[start, end]| {
        periods(b).any(|other| start + 0.01 < other[1] && other[0] + 0.01 < end)
    })
}

/// Twelve stations at random places, each near an earlier one, and the links of those in range.
fn random_links(rng: &mut SplitMix64) -> Vec<String> {
    let (mut places, mut links) = (vec![('a', [0.0f64; 2])], Vec::new());
    for name in 'b'..='l' {
        let ([x, y], angle) = (
            places[rng.random_range(0..places.len())].1,
            rng.random_range(0.0..6.3f64),
        );
        let [x, y] = [x + 0.9 * angle.cos(), y + 0.9 * angle.sin()];
        let near = places
            .iter()
            .filter(|(_, it)| (it[0] - x).hypot(it[1] - y) < 1.0);
        links.extend(near.map(|(other, _)| format!("{other}{name}")));
        places.push((name, [x, y]));
    }
    links
}

#[test]
fn settled_reservations_in_random_meshes_neither_overlap_nor_exceed_a_limit() {
    let (mut settled, mut refused, mut alternatives, mut fullest) = (0, 0, 0, 0.0f64);
    for seed in 1..=16 {
        let rng = &mut SplitMix64::seed_from_u64(seed);
        let links = random_links(rng);
        let limit = [0.2, 0.35, 0.5][seed as usize % 3];
        let mut settings = format!(
            "duration_s = 16\nmesh = {{ mda = true, rate = 12, access_fraction_limit = {limit} }}\n"
        );
        for _ in 0..10 {
            let from = rng.random_range(0..12);
            let [from, to] =
                [from, (from + rng.random_range(1..12)) % 12].map(|it: u8| char::from(b'a' + it));
            // Half of the flows start together, so that their setups cross.
            let (rate, bytes, start_s) = (
                rng.random_range(5..60),
                rng.random_range(100..1200),
                rng.random_range(-2.0..6.0f64).max(2.0),
            );
            writeln!(settings, "[[flow]]\nfrom = '{from}'\nto = '{to}'\npackets_per_s = {rate}\nbytes = {bytes}\nstart_s = {start_s:.3}\nreserve = true").unwrap();
        }
        let (report, air) = run(seed, &settings, &topology(&links.join(" "), &[]));
        let near = |a: &str, b: &str| {
            a == b || links.contains(&format!("{a}{b}")) || links.contains(&format!("{b}{a}"))
        };
        let touches =
            |it: &ReservationReport, node: &str| near(&it.owner, node) || near(&it.responder, node);
        let all = owned(&report);
        for (index, a) in all.iter().enumerate() {
            for b in all[..index]
                .iter()
                .filter(|b| touches(a, &b.owner) || touches(a, &b.responder))
            {
                assert!(!overlap(a, b), "seed {seed}: {a:?} and {b:?}");
            }
        }
        for node in &report.nodes {
            let around = all.iter().filter(|it| touches(it, &node.name));
            let fraction: f64 = around.map(|it| it.duration_us / it.period_us).sum();
            assert!(
                fraction <= limit,
                "seed {seed}: {fraction} at {} ({:?}) from {all:?}",
                node.name,
                node.access_fraction
            );
            fullest = fullest.max(fraction / limit);
        }
        settled += all.len();
        refused += total(&report, "reservations_refused");
        let offers = |it: &Action| {
            matches!(
                it,
                Action::Mda(MdaAction::SetupReply {
                    code: ReplyCode::CONFLICT,
                    alternative: Some(_),
                    ..
                })
            )
        };
        alternatives += air.actions().filter(offers).count();
    }
    println!(
        "{settled} settled, {refused} refused, {alternatives} alternatives, {fullest:.3} of a limit at most"
    );
    assert!(settled > 100 && refused > 0 && alternatives > 0 && fullest > 0.9);
}

/// Two pairs that have each filled two fifths of the time come into range.
#[test]
fn reservations_that_come_to_conflict_are_resolved() {
    let settings = "duration_s = 10\nmesh = { mda = true, rate = 6, access_fraction_limit = 0.95 }
        event = [{ at_s = 0, cut = ['b', 'c'] }, { at_s = 3, restore = ['b', 'c'] }]
        flow = [{ from = 'a', to = 'b', packets_per_s = 170, reserve = true }, { from = 'c', to = 'd', packets_per_s = 170, reserve = true }]";
    let mut ended = 0;
    for seed in 1..=5 {
        let (report, _) = run(seed, settings, &topology("ab bc cd", &[]));
        let all = owned(&report);
        assert!(
            all.len() == 2 && !overlap(all[0], all[1]),
            "seed {seed}: {all:?}"
        );
        ended += total(&report, "reservations_ended");
    }
    assert!(ended > 0);
}

#[test]
fn traffic_that_can_get_no_time_contends_and_the_user_is_told() {
    let settings = "duration_s = 4\nflow = [{ from = 'a', to = 'b', packets_per_s = 50, reserve = true, stop_s = 3.5 }]";
    for (a, b, warning) in [
        ("", "", "needs \"mda = true\""),
        ("mda = true", "", "does not use MDA"),
        (
            "mda = true",
            "mda = true\naccess_fraction_limit = 0.01",
            "too much of the time",
        ),
    ] {
        let (report, _) = run(1, settings, &topology("ab", &[("a", a), ("b", b)]));
        assert!(
            report.warnings.concat().contains(warning),
            "{:?}",
            report.warnings
        );
        assert_eq!((share(&report.flows[0]), owned(&report).len()), (1.0, 0));
    }
}
