//! Channel unification and the mesh channel switch.

use softmesh_mac::wire::ManagementSubtype;
use softmesh_sim::Report;

use crate::{Air, run, share, topology, total};

#[track_caller]
fn common_channel(report: &Report) -> u8 {
    let channels: Vec<_> = report.nodes.iter().map(|node| node.channel).collect();
    assert!(
        channels.iter().all(|&it| it == channels[0]),
        "seed {}: {channels:?}",
        report.seed
    );
    channels[0]
}

/// When the last beacon on another channel than `channel` went out.
fn settled_s(air: &Air, channel: u8) -> f64 {
    let mut beacons = air.of_subtype(ManagementSubtype::Beacon);
    beacons
        .rfind(|it| it.0.channel.number() != channel)
        .unwrap()
        .0
        .start
        .as_secs_f64()
}

#[test]
fn two_islands_end_on_one_channel_within_45_seconds_and_traffic_crosses() {
    let cases = [
        (40, ""),
        (165, ""),
        (100, ""),
        (6, ""),
        (44, "medium = 'iq'"),
        (48, "mesh.scanning = 'passive'"),
        (
            149,
            "mesh.timing = 'stretched'\nmesh.host_latency_us = 1000",
        ),
    ];
    for (seed, (other, variation)) in (1..).zip(cases) {
        let settings = format!(
            "duration_s = 47\nmesh.channel_unification = true\n{variation}
            flow = [{{ from = 'a', to = 'f', packets_per_s = 10, start_s = 45, stop_s = 46.5 }}]"
        );
        let nodes = topology("ab bc cd de ef", &[("def", &format!("channel = {other}"))]);
        let (report, air) = run(seed, &settings, &nodes);
        let channel = common_channel(&report);
        println!(
            "36 and {other} {variation:?}: on {channel} after {:.1} s",
            settled_s(&air, channel)
        );
        assert!([36, other].contains(&channel) && settled_s(&air, channel) < 45.0);
        assert_eq!(share(&report.flows[0]), 1.0, "{variation}");
        assert_eq!(total(&report, "peerings_lost"), 0, "{variation}");
    }
}

#[test]
fn without_unification_islands_stay_apart() {
    let (report, air) = run(
        1,
        "duration_s = 10",
        &topology("ab bc cd", &[("cd", "channel = 40")]),
    );
    assert_eq!((report.nodes[1].channel, report.nodes[2].channel), (36, 40));
    assert_eq!(report.nodes[1].peers, ["a"]);
    assert_eq!(air.of_subtype(ManagementSubtype::ProbeRequest).count(), 0);
}

#[test]
fn three_islands_unite_and_scanning_costs_their_traffic_nothing() {
    let nodes = topology(
        "ab bc cd de ef",
        &[("cd", "channel = 44"), ("ef", "channel = 157")],
    );
    let settings = "duration_s = 40\nmesh.channel_unification = true
        flow = [{ from = 'a', to = 'b', category = 'vo', bytes = 160, stop_s = 39 }]";
    for seed in 1..=5 {
        let (report, _) = run(seed, settings, &nodes);
        common_channel(&report);
        assert!(share(&report.flows[0]) >= 0.999, "{:?}", report.flows[0]);
    }
}

#[test]
fn a_rebooted_station_comes_to_the_mesh_and_not_the_mesh_to_it() {
    let settings = "duration_s = 20\nmesh.channel_unification = true
        event = [{ at_s = 1, switch = 'b', channel = 48 }, { at_s = 4, start = 'c' }]";
    for seed in 1..=5 {
        let (report, _) = run(seed, settings, &topology("ab bc", &[]));
        assert_eq!(common_channel(&report), 48);
        assert_eq!(report.nodes[2].peers, ["b"]);
    }
}

#[test]
fn a_commanded_switch_takes_the_whole_mesh_along_and_keeps_its_peerings() {
    let cases = [
        ("", ""),
        ("medium = 'iq'", ""),
        ("mesh.channel_unification = true", ""),
        ("", "power = 'light'"),
        ("", "power = 'deep'"),
        ("mesh.timing = 'stretched'\nmesh.host_latency_us = 1000", ""),
        ("mesh.timing = 'no-ack'", ""),
    ];
    for (seed, (variation, sleepers)) in (1..).zip(cases) {
        let settings = format!(
            "duration_s = 8\n{variation}\nevent = [{{ at_s = 3, switch = 'b', channel = 153 }}]
            flow = [{{ from = 'a', to = 'g', packets_per_s = 10, bytes = 200, start_s = 2, stop_s = 7 }}]"
        );
        let nodes = topology("ab bc cd de ef fg ch hi", &[("dhi", sleepers)]);
        let (report, _) = run(seed, &settings, &nodes);
        assert_eq!(common_channel(&report), 153);
        assert_eq!(total(&report, "peerings_lost"), 0, "{variation}{sleepers}");
        assert_eq!(total(&report, "peerings_established"), 16);
        assert!(
            share(&report.flows[0]) >= 0.94,
            "{variation}{sleepers}: {:?}",
            report.flows[0]
        );
    }
}

#[test]
fn concurrent_announcements_are_resolved_alike_everywhere() {
    let settings = "duration_s = 5
        event = [{ at_s = 2, switch = 'a', channel = 40 }, { at_s = 2, switch = 'f', channel = 44 }]";
    let winners: Vec<_> = (1..=10)
        .map(|seed| {
            let (report, air) = run(seed, settings, &topology("ab bc cd de ef", &[]));
            assert_eq!(
                (
                    total(&report, "peerings_lost"),
                    total(&report, "channel_switches")
                ),
                (0, 6)
            );
            let announced = air.actions().filter_map(|it| match it {
                softmesh_mesh::wire::Action::ChannelSwitch(it) => {
                    Some((it.origin?.precedence, it.channel))
                }
                _ => None,
            });
            assert_eq!(announced.max().unwrap().1, common_channel(&report));
            common_channel(&report)
        })
        .collect();
    assert!(winners.contains(&40) && winners.contains(&44));
}

#[test]
fn islands_of_sleepers_find_each_other() {
    let settings =
        "duration_s = 45\nmesh = { channel_unification = true, power = 'light', channel = 1 }";
    for seed in 1..=3 {
        let (report, _) = run(
            seed,
            settings,
            &topology("ab bc cd", &[("cd", "channel = 11")]),
        );
        common_channel(&report);
        assert_eq!(report.nodes[1].peers, ["a", "c"]);
        assert!(report.nodes.iter().all(|it| it.awake_fraction < 0.2));
    }
}

#[test]
fn a_station_sends_on_no_channel_that_it_is_not_allowed() {
    let settings = "duration_s = 12\nmesh.channel_unification = true
        event = [{ at_s = 1, switch = 'c', channel = 44 }, { at_s = 2, switch = 'a', channel = 44 }]";
    let nodes = topology("ab bc", &[("c", "allowed_channels = [36, 40]")]);
    let (report, air) = run(1, settings, &nodes);
    let mut sent = air.0.iter().filter(|it| it.node == 2);
    assert!(sent.all(|it| [36, 40].contains(&it.channel.number())));
    let warnings = report.warnings.join("\n");
    for words in [
        "c: channel 44 is not among",
        "c: will not follow a to channel 44",
    ] {
        assert!(warnings.contains(words), "{warnings}");
    }
}

#[test]
fn a_station_that_unifies_comes_to_one_that_does_not_wherever_that_has_gone() {
    let settings = "duration_s = 10\nevent = [{ at_s = 0.01, switch = 'a', channel = 40 }]";
    let nodes = topology("ab", &[("b", "channel = 44\nchannel_unification = true")]);
    assert_eq!(common_channel(&run(1, settings, &nodes).0), 40);
}
