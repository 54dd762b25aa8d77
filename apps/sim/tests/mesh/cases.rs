//! Small scenarios that once failed, each with its right result.

use softmesh_sim::Report;

use crate::{runs, share, total};

/// A scenario in `cases`.
fn text(name: &str) -> String {
    let folder = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/mesh/cases");
    std::fs::read_to_string(format!("{folder}/{name}.toml")).unwrap()
}

/// Its reports for the seeds from 1 to `seeds`.
pub(crate) fn case(name: &str, seeds: u64) -> impl Iterator<Item = Report> {
    runs(seeds, &text(name), "")
}

#[test]
fn the_floods_of_a_station_that_reboots_among_sleepers_end() {
    for report in case("immortal-preq-storm", 4) {
        assert!(total(&report, "requests_forwarded") < 400, "{report:?}");
        assert!(report.nodes[1..].iter().all(|it| it.awake_fraction < 0.12));
        assert!(share(&report.flows[1]) >= 0.99, "{report:?}");
    }
}

#[test]
fn a_broadcast_that_waits_long_for_a_sleeper_is_still_known_when_it_returns() {
    // The copy that goes round through c reaches a and b again after up to 10 s.
    let settings = "duration_s = 120
        mesh = { dtim_period = 100 }
        node = [{ name = 'a' }, { name = 'b' }, { name = 'c', power = 'deep' }, { name = 'd' }]
        link = [{ between = ['a', 'b'] }, { between = ['b', 'c'] }, { between = ['c', 'a'] }, { between = ['d', 'a'] }]
        flow = [{ from = 'd', to = 'broadcast', packets_per_s = 1, start_s = 40, stop_s = 80 }]";
    for report in runs(2, settings, "") {
        let flow = &report.flows[0];
        assert_eq!((flow.delivered, flow.duplicates), (3 * 40, 0));
    }
}

#[test]
fn paths_are_found_through_deep_sleepers_with_a_long_dtim_period() {
    for report in case("deep-sleep-no-path", 4) {
        assert_eq!(share(&report.flows[0]), 1.0, "{report:?}");
    }
}

#[test]
fn renewing_a_group_key_among_hidden_peers_costs_no_link() {
    for report in case("sae-rekey-drops-links", 3) {
        assert!(report.nodes[0].counters["group_keys_renewed"] >= 4);
        assert_eq!(total(&report, "peerings_lost"), 0);
        assert!(share(&report.flows[0]) >= 0.99, "{report:?}");
    }
}

#[test]
fn a_revocation_outlasts_a_reboot_of_the_key_distributor() {
    for report in case("revoke-lost-on-restart", 3) {
        assert!(
            report.flows.iter().all(|it| it.delivered == 0),
            "{report:?}"
        );
        assert_eq!(report.nodes[1].peers, ["n1"]);
    }
}

#[test]
fn a_relay_that_reboots_after_a_channel_switch_rejoins() {
    for report in case("reboot-after-switch", 6) {
        assert!(report.nodes.iter().all(|it| it.channel == 40), "{report:?}");
        assert_eq!(report.nodes[2].peers, ["n2", "n4"]);
        assert!(report.flows[0].longest_gap_ms.unwrap() < 12e3, "{report:?}");
    }
}

#[test]
fn strangers_on_another_channel_do_not_move_a_secured_mesh() {
    let flow = "[[flow]]\nfrom = 'a'\nto = 'c'\npackets_per_s = 20\nstop_s = 29";
    for report in runs(3, &text("stranger-moves-channel"), flow) {
        assert!(report.nodes[..3].iter().all(|it| it.channel == 36));
        assert!(
            report.nodes[..3]
                .iter()
                .all(|it| it.counters["peerings_lost"] == 0)
        );
        assert!(share(&report.flows[0]) >= 0.99, "{report:?}");
    }
}

#[test]
fn members_on_another_channel_do() {
    let text =
        text("stranger-moves-channel").replace("another password", "correct horse battery staple");
    for report in runs(3, &text, "") {
        assert!(report.nodes.iter().all(|it| it.channel == 44), "{report:?}");
        assert_eq!(report.nodes[2].peers, ["b", "x"]);
    }
}

#[test]
fn a_stranger_blocks_no_reservation() {
    for report in case("stranger-blocks-mda", 3) {
        assert_eq!(report.nodes[1].reservations.as_ref().unwrap().len(), 1);
    }
}

#[test]
fn a_live_link_of_sae_gets_a_new_pmk_without_losing_a_packet() {
    // The first renewal is due after 10.5 h.
    let flows = ["from = 'n1'\nto = 'n2'", "from = 'n2'\nto = 'n1'"].map(|ends| {
        format!(
            "[[flow]]\n{ends}\npackets_per_s = 500\nbytes = 99\nstart_s = 37799\nstop_s = 37808\n"
        )
    });
    for report in runs(1, &text("sae-no-pmk-renewal"), &flows.concat()) {
        assert_eq!(
            (
                total(&report, "sae_accepted"),
                total(&report, "peerings_lost")
            ),
            (6, 0)
        );
        assert!(
            report.flows.iter().all(|it| it.delivered == it.sent),
            "{report:?}"
        );
    }
}

#[test]
fn a_station_that_returns_carries_nothing_of_one_that_was_revoked_meanwhile() {
    for report in case("revoked-reaches-mkd", 8) {
        assert_eq!(report.flows[0].delivered, 0, "seed {}", report.seed);
        assert_eq!(report.nodes[2].peers, ["x"]);
    }
}

#[test]
fn nor_when_the_key_distributor_has_restarted_with_a_long_list() {
    let list: Vec<_> = (0..1000)
        .map(|it| format!("'06:00:00:00:{:02x}:{:02x}'", it / 256, it % 256))
        .collect();
    let text = text("revoked-reaches-mkd");
    let text = text.replace(
        "mkd = true",
        &format!("mkd = true\nrevoked = [{}]", list.join(", ")),
    );
    let text = text.replace(
        "event = [",
        "event = [{ at_s = 9, stop = 'mkd' }, { at_s = 10, start = 'mkd' }, ",
    );
    for report in runs(4, &text, "") {
        assert_eq!(report.flows[0].delivered, 0, "seed {}", report.seed);
    }
}

#[test]
fn a_grid_of_100_slow_hosts_is_secured_within_20_s() {
    let settings = "duration_s = 20\nlayout = { kind = 'grid', rows = 10, columns = 10, snr_db = 25 }
        mesh = { security = 'msa', passphrase = 'one for all', timing = 'stretched', host_latency_us = 2000 }
        node = [{ name = 'n1', mkd = true }]";
    let report = runs(1, settings, "").next().unwrap();
    assert!(report.nodes.iter().all(|it| it.peers.len() >= 2));
}

#[test]
fn a_dead_key_distributor_is_warned_of() {
    let with_reboot = text("mkd-dead-reboot");
    let without = with_reboot.replace(r#", { at_s = 6, start = "n3" }"#, "");
    for (text, words) in [(with_reboot, "is stranded"), (without, "does not answer")] {
        let report = runs(1, &text, "").next().unwrap();
        let is_it = |it: &String| it.contains(words) && it.contains("mkd = true");
        assert!(report.warnings.iter().any(is_it), "{:?}", report.warnings);
    }
}

#[test]
fn only_the_listed_authenticators_let_others_in() {
    let settings = "duration_s = 5\nlayout = { kind = 'line', count = 4, snr_db = 25 }
        mesh = { security = 'msa', passphrase = 'one for all' }
        node = [{ name = 'n1', mkd = true, authenticators = ['n2'] }]";
    for report in runs(2, settings, "") {
        assert_eq!(report.nodes[2].peers, ["n2"]);
        assert!(report.nodes[3].peers.is_empty());
    }
}

#[test]
fn a_static_mesh_keeps_its_paths_under_every_kind_of_root() {
    for root in ["rann", "preq", "preq-prep"] {
        let text = text("root-flapping")
            .replace("rann", root)
            .replace("duration_s = 65", "duration_s = 35");
        let report = runs(1, &text, "").next().unwrap();
        assert!(
            report.flows.iter().all(|it| it.path_changes <= 1),
            "{root}: {:?}",
            report.flows
        );
        assert!(total(&report, "reservations_made") <= 36, "{root}");
    }
}

#[test]
fn a_flow_settles_beside_an_uneven_link() {
    for report in case("uneven-link-flapping", 3) {
        let flow = &report.flows[0];
        assert!(
            flow.path.concat() == "abc" && flow.path_changes <= 7,
            "{flow:?}"
        );
    }
}

#[test]
fn marginal_peers_under_fading_are_seldom_probed_or_lost() {
    for report in case("fading-probe-storm", 1) {
        assert!(total(&report, "probes_sent") < 300 && total(&report, "peerings_lost") < 40);
    }
}

#[test]
fn a_roomful_that_boots_together_peers_under_stretched_timing() {
    for report in case("stretched-peering-storm", 1) {
        assert!(report.nodes.iter().all(|it| it.peers.len() == 27));
        assert_eq!(
            (share(&report.flows[0]), total(&report, "peerings_lost")),
            (1.0, 0)
        );
    }
}
