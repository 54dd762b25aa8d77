//! What the simulator says of a run that cannot work.

use softmesh_sim::Report;

use crate::run;

fn chain(keys: &str) -> Report {
    let chain = "layout = { kind = 'line', count = 4, snr_db = 25 }
                 flow = [{ from = 'n1', to = 'n4', packets_per_s = 10 }]";
    run("frame", &format!("{chain}\n{keys}"))
}

#[track_caller]
fn assert_says(report: &Report, text: &str) {
    assert!(
        report.warnings.concat().contains(text),
        "{:?}",
        report.warnings
    );
}

#[test]
fn late_acks_are_foretold_exactly_when_they_happen() {
    for radio in ["channel = 36", "channel = 6", "bandwidth_mhz = 5"] {
        for latency_us in [10, 19, 25, 26, 31, 40, 85, 86, 2000] {
            let report = chain(&format!(
                "duration_s = 1\nmesh = {{ {radio}, host_latency_us = {latency_us} }}"
            ));
            let count = |name| report.nodes[0].counters[name];
            let are_late = count("late_answers") > 1 || report.nodes[0].peers.is_empty();
            let is_warned = report
                .warnings
                .concat()
                .contains("standard timing cannot work");
            assert_eq!(is_warned, are_late, "{radio}, {latency_us}");
        }
    }
}

#[test]
fn a_stranded_station_is_named_with_the_cause() {
    assert_says(
        &chain(
            "mesh.allowed_channels = [36]\nnode = [{ name = 'n4', channel = 40, allowed_channels = [40] }]",
        ),
        "n4: is stranded without a peer: it is on channel 40, and n3 on channel 36",
    );
    let rebooted = chain(
        "mesh = { security = 'msa', passphrase = 'one for all' }
        node = [{ name = 'n1', mkd = true }]
        event = [{ at_s = 2, stop = 'n1' }, { at_s = 3, start = 'n3' }]",
    );
    assert_says(
        &rebooted,
        "n3: is stranded without a peer: no key distributor is running",
    );
}

#[test]
fn a_flow_that_never_arrives_is_explained() {
    assert_says(
        &chain("event = [{ at_s = 0, cut = ['n2', 'n3'] }]"),
        "n1: nothing that it sent to n4 has arrived: no chain of peerings",
    );
    assert_says(
        &chain("event = [{ at_s = 0, cut = ['n3', 'n4'] }]"),
        "no node is in range of n4",
    );
}

#[test]
fn timers_shorter_than_a_sleep_are_named() {
    let short = chain(
        "duration_s = 1\nmesh = { power = 'deep', dtim_period = 20, path_lifetime_tu = 1000 }",
    );
    assert_says(
        &short,
        "path_lifetime_tu of \"n1\" is shorter than the 2048 ms",
    );
    let hasty =
        chain("duration_s = 40\nmesh = { power = 'deep', dtim_period = 30, preq_retries = 0 }");
    if hasty.flows[0].delivered == 0 {
        assert_says(
            &hasty,
            "path discovery gives up before the sleeping stations",
        );
    } else {
        assert_eq!(hasty.warnings, [""; 0]);
    }
}

#[test]
fn what_a_scenario_does_on_purpose_gets_no_warning() {
    for event in [
        "at_s = 2, stop = 'n3'",
        "at_s = 2, cut = ['n3', 'n4']",
        "at_s = 9.99, start = 'n4'",
    ] {
        assert_eq!(
            chain(&format!("event = [{{ {event} }}]")).warnings,
            [""; 0],
            "{event}"
        );
    }
}
