//! A simulation's results for people to read.

use softmesh_sim::{FlowReport, NodeReport, RadioReport, Report};

use crate::columns::columns;

/// Longer lists of nodes, and of names in a cell, are cut short. `--json` has them whole.
const MAX_NODES: usize = 40;
const MAX_NAMES: usize = 12;

pub(super) const FLOW_HEADINGS: [&str; 11] = [
    "flow",
    "sent",
    "delivered",
    "twice",
    "corrupt",
    "Mb/s",
    "p50 ms",
    "p99 ms",
    "max ms",
    "gap ms",
    "path",
];
pub(super) const NODE_HEADINGS: [&str; 6] =
    ["node", "address", "channel", "awake", "sending", "peers"];

/// The flows and the nodes of a run that took `wall_s`, for a terminal.
pub fn tables(report: &Report, wall_s: f64) -> String {
    let mut lines = Vec::new();
    if !report.flows.is_empty() {
        lines.extend(columns(FLOW_HEADINGS, report.flows.iter().map(flow_row)));
        lines.push(String::new());
    }
    lines.extend(columns(
        NODE_HEADINGS,
        report.nodes.iter().take(MAX_NODES).map(node_row),
    ));
    if report.nodes.len() > MAX_NODES {
        lines.push(format!(
            "and {} more nodes: see --json",
            report.nodes.len() - MAX_NODES
        ));
    }
    let Report {
        simulated_s, seed, ..
    } = report;
    lines.push(format!(
        "\n{simulated_s} s simulated in {wall_s:.2} s, with seed {seed}"
    ));
    lines.join("\n")
}

pub(super) fn flow_row(flow: &FlowReport) -> [String; 11] {
    let millis = |time: Option<f64>| time.map_or("-".to_owned(), |ms| format!("{ms:.2}"));
    [
        format!("{} > {}", flow.from, flow.to),
        flow.sent.to_string(),
        flow.delivered.to_string(),
        flow.duplicates.to_string(),
        flow.corrupted.to_string(),
        format!("{:.3}", flow.goodput_mbps),
        millis(flow.latency_ms.p50),
        millis(flow.latency_ms.p99),
        millis(flow.latency_ms.max),
        millis(flow.longest_gap_ms),
        names(&flow.path, " > "),
    ]
}

/// The cells of several radios are parted by slashes.
pub(super) fn node_row(node: &NodeReport) -> [String; 6] {
    let percent = |fraction: f64| format!("{:.1} %", 100.0 * fraction);
    let each = |cell: &dyn Fn(&RadioReport) -> String| {
        Vec::from_iter(node.radios.iter().map(cell)).join(" / ")
    };
    [
        node.name.clone(),
        node.address.clone(),
        each(&|it| it.channel.to_string()),
        each(&|it| percent(it.awake_fraction)),
        each(&|it| percent(it.transmit_fraction)),
        each(&|it| names(&it.peers, ", ")),
    ]
}

fn names(names: &[String], separator: &str) -> String {
    match names {
        [] => "-".to_owned(),
        [.., last] if names.len() > MAX_NAMES => {
            let first = names[..MAX_NAMES - 2].join(separator);
            format!(
                "{first}{separator}...{separator}{last} ({} in all)",
                names.len()
            )
        }
        _ => names.join(separator),
    }
}
