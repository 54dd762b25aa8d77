//! The mesh time, DTIMs and beacon collision avoidance, read from the frames on the air.

use std::time::Duration;

use softmesh_mesh::wire::{Action, Tim};

use crate::{Air, run, topology, total};

/// The largest difference between the mesh times of two nodes after `from_s`, in microseconds.
fn worst_difference(air: &Air, [a, b]: [usize; 2], from_s: f64) -> f64 {
    let (ours, theirs) = (air.mesh_times(a), air.mesh_times(b));
    let differences =
        ours.iter()
            .filter(|it| it.0 > from_s * 1e6)
            .filter_map(|&(time, reading)| {
                let after = theirs.partition_point(|it| it.0 < time);
                let (before, after) = (theirs[after - 1], theirs.get(after)?);
                let pace = (after.1 - before.1) / (after.0 - before.0);
                Some((before.1 + (time - before.0) * pace - reading).abs())
            });
    differences.reduce(f64::max).unwrap()
}

fn worst_on_a_chain(air: &Air, nodes: usize, from_s: f64) -> f64 {
    let pairs = (1..nodes).flat_map(|node| [[node - 1, node], [node, node - 1]]);
    pairs
        .map(|pair| worst_difference(air, pair, from_s))
        .fold(0.0, f64::max)
}

#[test]
fn neighbours_stay_within_ten_microseconds_for_ten_minutes() {
    // The traffic costs some beacons, at stations that are hidden from its sender.
    let settings = "duration_s = 602\nmesh = { synchronise = true }
        flow = [{ from = 'a', to = 'f', packets_per_s = 20 }]";
    for seed in 1..=2 {
        let (_, air) = run(seed, settings, &topology("ab bc cd de ef", &[]));
        let worst = worst_on_a_chain(&air, 6, 2.0);
        println!("seed {seed}: {worst:.1} us");
        assert!(worst <= 10.0, "seed {seed}: {worst} us");
    }
}

#[test]
fn the_real_receiver_keeps_the_time_as_well() {
    let settings = "duration_s = 10\nmedium = 'iq'\nmesh = { synchronise = true }";
    let worst = worst_on_a_chain(&run(1, settings, &topology("ab bc cd", &[])).1, 4, 1.0);
    println!("iq: {worst:.1} us");
    assert!(worst <= 10.0, "{worst} us");
}

#[test]
fn a_rebooted_station_takes_the_mesh_time_and_sets_nobody_back() {
    let settings =
        "duration_s = 8\nmesh = { synchronise = true }\nevent = [{ at_s = 4, start = 'b' }]";
    let (_, air) = run(1, settings, &topology("ab bc", &[]));
    assert!(worst_on_a_chain(&air, 3, 5.0) <= 10.0);
    assert!(air.mesh_times(0).is_sorted_by_key(|it| it.1));
    assert!(air.actions().any(
        |it| matches!(it, Action::BeaconTimingResponse(timing) if !timing.entries.is_empty())
    ));
}

#[test]
fn a_station_that_does_not_synchronise_keeps_its_own_time_and_counts_its_dtims() {
    let nodes = topology(
        "ab",
        &[("a", "synchronise = true"), ("b", "dtim_period = 3")],
    );
    let (_, air) = run(1, "duration_s = 10", &nodes);
    let beacons: Vec<_> = air.beacons(1).collect();
    let (first, last) = (&beacons[0], &beacons[beacons.len() - 1]);
    let elapsed_us = (last.0.start - first.0.start).as_secs_f64() * 1e6;
    let ppm = ((last.1.timestamp_us - first.1.timestamp_us) as f64 / elapsed_us - 1.0) * 1e6;
    assert!((ppm + 20.0).abs() < 0.2, "{ppm}");
    for (_, fields, beacon) in &beacons {
        let tim = Tim::parse(beacon.tim.unwrap()).unwrap();
        assert_eq!((tim.dtim_period, beacon.time_offset), (3, None));
        assert_eq!(
            (fields.timestamp_us / 102_400 + u64::from(tim.dtim_count)) % 3,
            0
        );
    }
}

/// How many beacons of `a` within `span_s` overlap one of `b`.
fn collisions(air: &Air, [a, b]: [usize; 2], span_s: [u64; 2]) -> usize {
    let [from, to] = span_s.map(Duration::from_secs);
    let within = |node| {
        air.beacons(node)
            .map(|it| it.0)
            .filter(|it| (from..to).contains(&it.start))
            .collect::<Vec<_>>()
    };
    let theirs = within(b);
    let collides = |it: &&softmesh_sim::AirFrame| {
        theirs
            .iter()
            .any(|other| other.start < it.end && it.start < other.end)
    };
    within(a).into_iter().filter(collides).count()
}

/// `c` is restarted at such a time that its beacons fall on those of `a`, which it cannot hear.
#[test]
fn two_hidden_stations_whose_beacons_collide_move_apart() {
    let nodes = topology("ab bc", &[]);
    for (seed, medium) in [(1, "frame"), (2, "frame"), (3, "frame"), (4, "iq")] {
        let scenario = |avoidance: bool, restart_s: f64| {
            let settings = format!(
                "duration_s = 8\nmedium = '{medium}'\nmesh = {{ beacon_collision_avoidance = {avoidance} }}
                event = [{{ at_s = {restart_s}, start = 'c' }}]"
            );
            run(seed, &settings, &nodes)
        };
        // The phase of a station's beacons is drawn from its start time, so a clash has to be sought.
        let phase_us =
            |air: &Air, node| air.beacons(node).next_back().unwrap().0.start.as_micros() as i64;
        let restart_s = (0..5000)
            .map(|step| f64::from(step) * 1e-5 + 0.01)
            .find(|restart_s| {
                let settings =
                    format!("duration_s = 0.17\nevent = [{{ at_s = {restart_s}, start = 'c' }}]");
                let air = run(seed, &settings, &nodes).1;
                (phase_us(&air, 0) - phase_us(&air, 2)).rem_euclid(102_400) < 60
            });
        let (_, stuck) = scenario(false, restart_s.unwrap());
        assert!(collisions(&stuck, [0, 2], [4, 8]) >= 35, "seed {seed}");
        let (report, air) = scenario(true, restart_s.unwrap());
        let last = (0..8).rfind(|&second| collisions(&air, [0, 2], [second, second + 1]) > 0);
        println!("seed {seed}: the last collision is in second {last:?}");
        assert!(last.is_some_and(|second| second < 3), "seed {seed}");
        assert!((1..=2).contains(&total(&report, "tbtt_adjustments")));
        assert_eq!(report.nodes[1].peers, ["a", "c"]);
    }
}

#[test]
fn a_crowd_of_hidden_stations_sorts_its_beacons_out() {
    let links: Vec<_> = ('b'..='u').map(|leaf| format!("a{leaf}")).collect();
    let nodes = topology(&links.join(" "), &[]).replace("clock_ppm = -20", "clock_ppm = 20");
    for seed in 1..=3 {
        let (_, air) = run(
            seed,
            "duration_s = 9\nmesh = { beacon_interval_tu = 30 }",
            &nodes,
        );
        let mut beacons: Vec<_> = (1..=20)
            .flat_map(|leaf| air.beacons(leaf).map(|it| it.0))
            .collect();
        beacons.sort_by_key(|it| it.start);
        let clashes = beacons
            .windows(2)
            .filter(|pair| pair[1].start < pair[0].end);
        let seconds: Vec<_> = clashes.map(|pair| pair[0].start.as_secs()).collect();
        let late = seconds.iter().filter(|&&second| second >= 6).count();
        // What remains is beacons that a frame of the hub held up.
        assert!(seconds.len() > 5 && late <= 3, "seed {seed}: {seconds:?}");
    }
}

#[test]
fn a_synchronising_station_that_joins_adopts_the_dtim_interval_and_can_reserve_time() {
    let settings = "duration_s = 8\nmesh = { mda = true, dtim_period = 3 }
        flow = [{ from = 'a', to = 'c', packets_per_s = 20, reserve = true, start_s = 4 }]
        event = [{ at_s = 0, stop = 'a' }, { at_s = 2, start = 'a' }]";
    for own in ["dtim_period = 1", "beacon_interval_tu = 70"] {
        let (report, air) = run(1, settings, &topology("ab bc", &[("a", own)]));
        for node in 0..3 {
            let (_, fields, beacon) = air.beacons(node).next_back().unwrap();
            let period = Tim::parse(beacon.tim.unwrap()).unwrap().dtim_period;
            assert_eq!((fields.interval.0, period), (100, 3), "{own}");
        }
        assert_eq!(report.nodes[1].reservations.as_ref().unwrap().len(), 2);
        assert!(worst_on_a_chain(&air, 3, 5.0) <= 10.0);
    }
}
