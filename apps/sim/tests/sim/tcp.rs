//! TCP transfers, and `path_changes`.

use softmesh_sim::{Report, Scenario};

use crate::{goodput, run};

const CHAIN: &str = "duration_s = 16\nlayout = { kind = 'line', count = 4, snr_db = 25 }";
const EAST: &str = "{ from = 'n1', to = 'n4', transport = 'tcp' }";
const WEST: &str = "{ from = 'n4', to = 'n1', transport = 'tcp' }";

fn assert_is_clean(report: &Report) {
    assert_eq!(report.warnings, [""; 0]);
    assert!(
        report
            .flows
            .iter()
            .all(|it| it.corrupted == 0 && it.duplicates == 0)
    );
}

#[test]
fn three_hops_carry_six_megabits() {
    let report = run("frame", &format!("{CHAIN}\nflow = [{EAST}]"));
    assert_is_clean(&report);
    let flow = &report.flows[0];
    assert!(flow.goodput_mbps >= 6.0, "{flow:?}");
    assert_eq!(
        (flow.path.join(" "), flow.path_changes),
        ("n1 n2 n3 n4".into(), 0)
    );
    // No more can be read than the segments that arrived have brought.
    assert!(flow.goodput_mbps <= flow.delivered as f64 * 1460.0 * 8.0 / 15e6);
}

#[test]
fn opposite_transfers_share_fairly() {
    let report = run("frame", &format!("{CHAIN}\nflow = [{EAST}, {WEST}]"));
    assert_is_clean(&report);
    let least = report.flows[0]
        .goodput_mbps
        .min(report.flows[1].goodput_mbps);
    assert!(
        least >= goodput(&report) / 3.0 && least > 2.0,
        "{:?}",
        report.flows
    );
}

#[test]
fn a_small_window_passes_once_in_each_round_trip() {
    // Within a LAN, each window takes 1 ms.
    let report = run(
        "frame",
        "duration_s = 1
        node = [{ name = 'a', hosts = ['x', 'y'] }]
        flow = [{ from = 'x', to = 'y', transport = 'tcp', window_bytes = 4384, bytes = 1136 }]",
    );
    let most = 4384.0 * 8.0 / 1e3;
    assert!(
        (0.9 * most..=most).contains(&goodput(&report)),
        "{report:?}"
    );
}

#[test]
fn a_transfer_outlasts_a_broken_path_a_reboot_and_a_move() {
    for (event, last) in [
        ("stop = 'n2' }, { at_s = 2, start = 'n3'", "n4"),
        ("start = 'n4'", "n4"),
        ("move = 'y', to = 'n3'", "n3"),
        ("move = 'y', to = 'n1'", "n1"),
    ] {
        let scenario = |seconds| {
            format!(
            "duration_s = {seconds}
             mesh = {{ security = 'sae', passphrase = 'one for all', rate = 6, fragmentation_threshold = 800 }}
             layout = {{ kind = 'grid', rows = 2, columns = 2, snr_db = 25 }}
             node = [{{ name = 'n1', hosts = ['x'] }}, {{ name = 'n4', hosts = ['y'] }}]
             flow = [{{ from = 'x', to = 'y', transport = 'tcp', window_bytes = 8000 }}]
             event = [{{ at_s = 2, {event} }}]")
        };
        let [before, after] = [2, 7].map(|seconds| run("frame", &scenario(seconds)));
        assert_is_clean(&after);
        let (before, after) = (&before.flows[0], &after.flows[0]);
        assert!(
            after.goodput_mbps * 6.0 > before.goodput_mbps * 2.0,
            "{event}: {after:?}"
        );
        assert_eq!(
            (after.path[0].as_str(), after.path.last().unwrap().as_str()),
            ("n1", last)
        );
    }
}

#[test]
fn each_change_of_path_is_counted_once() {
    let report = run("frame", "duration_s = 8
        node = [{ name = 'a' }, { name = 'b' }, { name = 'c' }, { name = 'd' }]
        link = [{ between = ['a', 'b'] }, { between = ['b', 'd'] }, { between = ['a', 'c'] }, { between = ['c', 'd'] }]
        flow = [{ from = 'a', to = 'd', packets_per_s = 10 }, { from = 'a', to = 'broadcast', stop_s = 1.9 }]
        event = [{ at_s = 0, stop = 'c' }, { at_s = 2.05, start = 'c', stop = 'b' }, { at_s = 5.05, start = 'b', stop = 'c' }]");
    let changes: Vec<_> = report.flows.iter().map(|it| it.path_changes).collect();
    assert_eq!(changes, [2, 0]);
}

#[test]
fn what_tcp_cannot_do_is_said() {
    for (keys, cause) in [
        ("to = 'broadcast'", "must be a node or a host for TCP"),
        ("to = 'n2', bytes = 87", "must be 88 or more for TCP"),
        (
            "to = 'n2', packets_per_s = 5",
            "TCP sends as fast as it can",
        ),
        (
            "to = 'n2', reserve = true",
            "has no rate to reserve time for",
        ),
    ] {
        let text = format!("{CHAIN}\nflow = [{{ from = 'n1', transport = 'tcp', {keys} }}]");
        let said = Scenario::parse("lab", &text)
            .map_or_else(|it| it.to_string(), |it| it.warnings().concat());
        assert!(said.contains(cause), "{said}");
    }
}
