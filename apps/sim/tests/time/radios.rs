//! Stations with several radios.

use softmesh_sim::{Report, Scenario};

use super::{run, share, topology, total};

const CHAIN: &str = "ab bc cd de";
const BULK: &str =
    "{ from = 'a', to = 'e', packets_per_s = 'saturate', bytes = 1500, start_s = 2 }";

/// Each hop of the chain has a channel of its own.
fn four_channels(keys_of_a: &str) -> String {
    let radios = [
        ("a", "channel = 36"),
        ("a", keys_of_a),
        ("b", "channels = [36, 44]"),
        ("c", "channels = [44, 52]"),
        ("d", "channels = [60, 52]"),
        ("e", "channels = [60]"),
    ];
    topology(CHAIN, &radios)
}

fn channels(report: &Report) -> Vec<Vec<u8>> {
    let nodes = report.nodes.iter();
    nodes
        .map(|it| it.radios.iter().map(|it| it.channel).collect())
        .collect()
}

#[test]
fn four_hops_on_four_channels_carry_as_much_as_one() {
    let everywhere = topology(CHAIN, &[("abcde", "channels = [36, 44, 52, 60]")]);
    for (nodes, keys, least_mbps) in [
        (four_channels(""), "timing = 'standard'", 26.0),
        (everywhere.clone(), "timing = 'standard'", 26.0),
        (
            everywhere,
            "timing = 'scheduled', host_latency_us = 2000",
            30.0,
        ),
    ] {
        let settings = format!("duration_s = 4\nmesh = {{ rate = 54, {keys} }}\nflow = [{BULK}]");
        let flow = &run(1, &settings, &nodes).0.flows[0];
        assert!(flow.goodput_mbps >= least_mbps, "{keys}: {flow:?}");
        assert_eq!(flow.path, ["a", "b", "c", "d", "e"]);
    }
}

#[test]
fn keys_floods_and_reservations_cross_from_radio_to_radio() {
    let settings = |security| {
        format!(
            "duration_s = 8\nmesh = {{ security = '{security}', passphrase = 'one for all', mda = true }}
            flow = [{{ from = 'e', to = 'broadcast', packets_per_s = 10, start_s = 4, stop_s = 7 }},
                    {{ from = 'a', to = 'e', packets_per_s = 50, start_s = 5, reserve = true }}]"
        )
    };
    for (security, keys) in [("msa", "mkd = true"), ("sae", "")] {
        let (report, _) = run(2, &settings(security), &four_channels(keys));
        assert_eq!(report.flows[0].delivered, 4 * 30, "{security}");
        assert!(share(&report.flows[1]) > 0.97 && report.flows[1].path.len() == 5);
        assert_eq!(report.nodes[2].reservations.as_ref().unwrap().len(), 2);
    }
}

#[test]
fn a_revoked_station_loses_its_links_on_all_radios() {
    let settings = "duration_s = 6\nevent = [{ at_s = 3, revoke = 'c' }]
        mesh = { security = 'msa', passphrase = 'one for all', channels = [36, 44] }";
    let (report, _) = run(3, settings, &topology("ab bc", &[("a", "mkd = true")]));
    assert_eq!(total(&report, "peerings_established"), 8);
    assert!(report.nodes[1].radios.iter().all(|it| it.peers == ["a"]));
}

#[test]
fn a_dead_radio_is_routed_around() {
    for timing in ["'standard'", "'scheduled', host_latency_us = 2000"] {
        for channel in [36, 44] {
            let settings = format!(
                "duration_s = 6\nmesh = {{ channels = [36, 44], timing = {timing} }}
                flow = [{{ from = 'a', to = 'd', packets_per_s = 100, start_s = 1, stop_s = 5.5 }}]
                event = [{{ at_s = 2, stop = 'b', radio = {channel} }}]"
            );
            let flow = &run(4, &settings, &topology("ab bc cd", &[])).0.flows[0];
            assert!(
                share(flow) >= 0.99 && flow.longest_gap_ms < Some(700.0),
                "{flow:?}"
            );
        }
    }
}

#[test]
fn unification_leaves_the_channels_of_several_radios_apart() {
    let settings = "duration_s = 20\nmesh = { channel_unification = true }";
    let (report, _) = run(5, settings, &four_channels(""));
    let kept: [&[u8]; 5] = [&[36], &[36, 44], &[44, 52], &[60, 52], &[60]];
    assert_eq!(channels(&report), kept);

    let apart = [("a", "channels = [36, 44]"), ("b", "channels = [149, 157]")];
    let (report, _) = run(5, settings, &topology("ab", &apart));
    assert!(channels(&report).iter().all(|it| it[0] != it[1]));
    assert_eq!(report.nodes[0].peers, ["b"]);
}

#[test]
fn both_radios_of_a_relay_work_at_once_on_iq() {
    let settings = "medium = 'iq'\nduration_s = 0.4
        flow = [{ from = 'a', to = 'c', packets_per_s = 'saturate', bytes = 1500, start_s = 0.3 }]";
    let radios = [("b", "channels = [36, 44]"), ("c", "channel = 44")];
    let (report, _) = run(6, settings, &topology("ab bc", &radios));
    assert!(report.flows[0].goodput_mbps > 22.0, "{:?}", report.flows);
}

#[test]
fn wrong_radios_are_refused_in_words() {
    for (keys, cause) in [
        ("mesh = { channels = [36, 36] }", "has 36 twice"),
        ("mesh = { channels = [] }", "1 to 8 channels"),
        ("mesh = { channel = 36, channels = [44] }", "keep one"),
        (
            "event = [{ at_s = 1, stop = 'a', radio = 44 }]",
            "no radio on channel 44",
        ),
    ] {
        let text = format!("{keys}\n{}", topology("ab", &[]));
        let error = Scenario::parse("test", &text).unwrap_err().to_string();
        assert!(error.contains(cause), "{error}");
    }
}
