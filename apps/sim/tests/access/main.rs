//! Channel access as a user of the simulator meets it.

mod bianchi;
mod frames;
mod hidden;
mod latency;
mod rate;
mod voice;

use std::fmt::Display;

use softmesh_sim::{Observer, Report, Scenario};

/// A scenario under construction. Its nodes are n1, n2 and so on.
#[derive(Clone)]
struct Setup {
    nodes: usize,
    top: String,
    mesh: String,
    tables: String,
}

impl Setup {
    fn new(nodes: usize, duration_s: f64, mesh: impl Display) -> Self {
        Self {
            nodes,
            top: format!("duration_s = {duration_s}\n"),
            mesh: format!("mesh = {{ {mesh} }}\n"),
            tables: String::new(),
        }
    }

    /// Nodes that all hear each other well.
    fn clique(nodes: usize, duration_s: f64, mesh: impl Display) -> Self {
        let pairs = (1..=nodes).flat_map(|a| (1..a).map(move |b| (a, b)));
        let empty = Self::new(nodes, duration_s, mesh);
        pairs.fold(empty, |setup, (a, b)| setup.link(a, b, "snr_db = 30"))
    }

    /// Nodes that hear only the ones next to them.
    fn chain(nodes: usize, duration_s: f64, mesh: impl Display) -> Self {
        let empty = Self::new(nodes, duration_s, mesh);
        (1..nodes).fold(empty, |setup, a| setup.link(a, a + 1, "snr_db = 30"))
    }

    fn with(mut self, key: &str, value: impl Display) -> Self {
        self.top += &format!("{key} = {value}\n");
        self
    }

    fn link(mut self, a: usize, b: usize, keys: impl Display) -> Self {
        self.tables += &format!("[[link]]\nbetween = ['n{a}', 'n{b}']\n{keys}\n");
        self
    }

    fn flow(mut self, from: usize, to: usize, keys: impl Display) -> Self {
        self.tables += &format!("[[flow]]\nfrom = 'n{from}'\nto = 'n{to}'\n{keys}\n");
        self
    }

    fn saturate(self, from: usize, to: usize, bytes: usize, start_s: f64) -> Self {
        let keys = format!("packets_per_s = 'saturate'\nbytes = {bytes}\nstart_s = {start_s}");
        self.flow(from, to, keys)
    }

    /// Every other node saturates towards n1.
    fn all_saturate(self, bytes: usize, start_s: f64) -> Self {
        (2..=self.nodes).fold(self, |setup, from| setup.saturate(from, 1, bytes, start_s))
    }

    fn observe(&self, observer: &mut dyn Observer) -> Report {
        let nodes = (1..=self.nodes).map(|node| format!("[[node]]\nname = 'n{node}'\n"));
        let nodes: String = nodes.collect();
        let text = [&self.top, &self.mesh, &nodes, &self.tables].map(String::as_str);
        let scenario = Scenario::parse("test", &text.concat()).unwrap();
        let report = softmesh_sim::run(&scenario, observer).unwrap();
        for flow in &report.flows {
            assert_eq!((flow.duplicates, flow.corrupted), (0, 0), "{flow:?}");
        }
        report
    }

    fn run(&self) -> Report {
        self.observe(&mut ())
    }
}

fn goodput_mbps(report: &Report) -> f64 {
    report.flows.iter().map(|flow| flow.goodput_mbps).sum()
}

/// Jain's index of the flows' goodputs: 1 when they are equal, 1/n when one has all.
fn fairness(report: &Report) -> f64 {
    let squares = report.flows.iter().map(|flow| flow.goodput_mbps.powi(2));
    goodput_mbps(report).powi(2) / (report.flows.len() as f64 * squares.sum::<f64>())
}

fn count(report: &Report, counter: &str) -> u64 {
    let counts = report.nodes.iter().map(|node| node.counters[counter]);
    counts.sum()
}

#[track_caller]
fn assert_links_and_paths_held(report: &Report) {
    for counter in ["peerings_lost", "paths_lost", "errors_sent"] {
        assert_eq!(count(report, counter), 0, "{counter}");
    }
}
