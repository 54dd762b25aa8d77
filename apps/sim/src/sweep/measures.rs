//! The figures that a row gives of its runs.

use super::{Options, SweepError};
use crate::statistics::{Mean, fairness};
use crate::{FlowReport, Report};

/// A figure of some flows of a run. It is NaN where they give none.
type Measure = fn(&[FlowReport], &Report) -> f64;

const MEASURES: [(&str, Measure); 12] = [
    ("sent", |flows, _| sum(flows, |it| it.sent as f64)),
    ("delivered", |flows, _| sum(flows, |it| it.delivered as f64)),
    ("delivery_ratio", |flows, run| {
        let receivers = |flow: &FlowReport| {
            if flow.to == "broadcast" {
                run.nodes.len() - 1
            } else {
                1
            }
        };
        sum(flows, |it| it.delivered as f64)
            / sum(flows, |it| it.sent as f64 * receivers(it) as f64)
    }),
    ("duplicates", |flows, _| {
        sum(flows, |it| it.duplicates as f64)
    }),
    ("corrupted", |flows, _| sum(flows, |it| it.corrupted as f64)),
    ("goodput_mbps", |flows, _| sum(flows, |it| it.goodput_mbps)),
    ("latency_p50_ms", |flows, _| {
        worst(flows, |it| it.latency_ms.p50)
    }),
    ("latency_p99_ms", |flows, _| {
        worst(flows, |it| it.latency_ms.p99)
    }),
    ("longest_gap_ms", |flows, _| {
        worst(flows, |it| it.longest_gap_ms)
    }),
    ("hops", |flows, _| {
        worst(flows, |it| Some(it.path.len().checked_sub(1)? as f64))
    }),
    ("fairness", |_, run| {
        fairness(
            &run.flows
                .iter()
                .map(|it| it.goodput_mbps)
                .collect::<Vec<_>>(),
        )
    }),
    ("awake_fraction", |_, run| {
        run.nodes.iter().map(|it| it.awake_fraction).sum::<f64>() / run.nodes.len() as f64
    }),
];

/// The runs of one point so far.
#[derive(Default)]
pub(super) struct Summary {
    pub(super) runs: usize,
    pub(super) groups: Vec<Group>,
}

/// One flow, or all together.
pub(super) struct Group {
    pub(super) ends: Option<[String; 2]>,
    /// In the order of [`names`].
    pub(super) means: Vec<Mean>,
}

pub(super) fn names(options: &Options) -> impl Iterator<Item = &str> {
    let counters = options.counters.iter().map(String::as_str);
    MEASURES.iter().map(|it| it.0).chain(counters)
}

impl Summary {
    pub(super) fn add(&mut self, run: &Report, options: &Options) -> Result<(), SweepError> {
        let counts = options.counters.iter().map(|name| count(run, name));
        let counts: Vec<_> = counts.collect::<Result<_, _>>()?;
        let groups = match options.each_flow {
            true => run.flows.chunks(1).collect(),
            false => vec![&run.flows[..]],
        };
        for (index, flows) in groups.into_iter().enumerate() {
            if self.runs == 0 {
                self.groups.push(Group {
                    ends: options
                        .each_flow
                        .then(|| [flows[0].from.clone(), flows[0].to.clone()]),
                    means: vec![Mean::default(); names(options).count()],
                });
            }
            let samples = MEASURES
                .iter()
                .map(|it| it.1(flows, run))
                .chain(counts.iter().copied());
            let means = self.groups[index].means.iter_mut();
            means
                .zip(samples)
                .for_each(|(mean, sample)| mean.add(sample));
        }
        self.runs += 1;
        Ok(())
    }
}

fn count(run: &Report, name: &str) -> Result<f64, SweepError> {
    let counts = run.nodes.iter().filter_map(|node| node.counters.get(name));
    counts
        .map(|&count| count as f64)
        .reduce(|a, b| a + b)
        .ok_or_else(|| {
            let known: Vec<_> = run.nodes[0].counters.keys().copied().collect();
            SweepError::Options(format!(
                "there is no counter {name:?}; they are {}",
                known.join(", ")
            ))
        })
}

fn sum(flows: &[FlowReport], figure: impl Fn(&FlowReport) -> f64) -> f64 {
    flows.iter().map(figure).fold(0.0, |a, b| a + b)
}

fn worst(flows: &[FlowReport], figure: impl Fn(&FlowReport) -> Option<f64>) -> f64 {
    flows.iter().filter_map(figure).fold(f64::NAN, f64::max)
}
