//! Links and stations that fail, and come back.

use crate::{DETOUR, assert_flow, runs, topology};

fn with_events(to: char, events: &str) -> String {
    format!(
        "duration_s = 10
        mesh = {{ rate = 54 }}
        flow = [{{ from = 'a', to = '{to}', packets_per_s = 100, start_s = 1, stop_s = 9.5 }}]
        event = [{events}]"
    )
}

/// The times fall before, into and after the first refresh of the path.
#[test]
fn traffic_moves_off_a_dead_relay_or_link_at_once() {
    for fault in ["stop = 'b'", "cut = ['a', 'b']", "cut = ['b', 'c']"] {
        for at_s in [1.5, 4.7, 5.0, 5.3] {
            let settings = with_events('c', &format!("{{ at_s = {at_s}, {fault} }}"));
            for report in runs(3, &settings, &topology(DETOUR)) {
                assert_flow(&report.flows[0], "adec", 0.99, 150.0);
            }
        }
    }
}

#[test]
fn traffic_returns_to_a_link_that_is_restored() {
    let events = "{ at_s = 2, cut = ['b', 'c'] }, { at_s = 4, restore = ['b', 'c'] }";
    for links in [DETOUR, "ab bc ad de ec bd"] {
        for report in runs(4, &with_events('c', events), &topology(links)) {
            assert_flow(&report.flows[0], "abc", 0.99, 150.0);
        }
    }
}

#[test]
fn a_flow_resumes_soon_after_any_of_its_stations_reboots() {
    for node in ['a', 'b', 'c', 'd'] {
        let events =
            format!("{{ at_s = 4, stop = '{node}' }}, {{ at_s = 4.05, start = '{node}' }}");
        for report in runs(4, &with_events('d', &events), &topology("ab bc cd")) {
            assert_flow(&report.flows[0], "abcd", 0.96, 400.0);
        }
    }
}

#[test]
fn a_flow_resumes_within_a_second_of_the_end_of_a_partition() {
    let events = "{ at_s = 3, cut = ['c', 'd'] }, { at_s = 6, restore = ['c', 'd'] }";
    for report in runs(4, &with_events('d', events), &topology("ab bc cd")) {
        assert_flow(&report.flows[0], "abcd", 0.55, 4000.0);
    }
}

#[test]
fn a_stopped_station_is_nobodys_peer_after_a_second() {
    let settings = "duration_s = 3\nevent = [{ at_s = 1.9, stop = 'b' }]";
    for report in runs(4, settings, &topology(DETOUR)) {
        let peers: Vec<_> = report
            .nodes
            .iter()
            .map(|node| node.peers.concat())
            .collect();
        assert_eq!(peers, ["d", "", "e", "ae", "cd"]);
    }
}
