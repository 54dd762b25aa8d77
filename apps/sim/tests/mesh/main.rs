//! The mesh layer as a user of the simulator meets it.

mod cases;
mod contention;
mod latency;
mod load;
mod paths;
mod repair;

use std::fmt::Write;

use softmesh_sim::{FlowReport, Report, Scenario};

/// Two ways from a to c: a short one through b, and a longer one through d and e.
const DETOUR: &str = "ab bc ad de ec";

/// Scenario text for nodes with one-letter names. A link such as `ab` has an SNR of 28 dB, and
/// `ab5` one of 5 dB.
fn topology(links: &str) -> String {
    let mut names: Vec<_> = links.chars().filter(char::is_ascii_lowercase).collect();
    names.sort_unstable();
    names.dedup();
    let mut text = String::new();
    for name in names {
        writeln!(text, "[[node]]\nname = '{name}'").unwrap();
    }
    for link in links.split(' ') {
        let (a, b, snr_db) = (&link[..1], &link[1..2], link[2..].parse().unwrap_or(28.0));
        writeln!(
            text,
            "[[link]]\nbetween = ['{a}', '{b}']\nsnr_db = {snr_db}"
        )
        .unwrap();
    }
    text
}

/// The reports of `settings` on the `frame` medium, for the seeds from 1 to `seeds`.
fn runs(seeds: u64, settings: &str, topology: &str) -> impl Iterator<Item = Report> + use<> {
    let text = format!("medium = 'frame'\n{settings}\n{topology}");
    (1..=seeds).map(move |seed| {
        let scenario = Scenario::parse("test", &format!("seed = {seed}\n{text}")).unwrap();
        let report = softmesh_sim::run(&scenario, &mut ()).unwrap();
        assert!(
            report
                .flows
                .iter()
                .all(|flow| flow.duplicates == 0 && flow.corrupted == 0)
        );
        report
    })
}

/// A counter, summed over the nodes.
fn total(report: &Report, counter: &str) -> u64 {
    report.nodes.iter().map(|node| node.counters[counter]).sum()
}

fn share(flow: &FlowReport) -> f64 {
    flow.delivered as f64 / flow.sent as f64
}

#[track_caller]
fn assert_flow(flow: &FlowReport, path: &str, least_share: f64, longest_gap_ms: f64) {
    assert_eq!(flow.path.concat(), path, "{flow:?}");
    assert!(share(flow) >= least_share, "{flow:?}");
    assert!(flow.longest_gap_ms.unwrap() <= longest_gap_ms, "{flow:?}");
}

#[track_caller]
fn assert_nothing_torn_down(report: &Report) {
    let lost = ["peerings_lost", "paths_lost", "errors_sent"].map(|name| total(report, name));
    assert_eq!(lost, [0; 3], "seed {}", report.seed);
}
