//! Throughput and latency over time, and how the latencies are distributed.

use std::time::Duration;

use softmesh_sim::{FlowReport, Report};

use crate::page::{Axis, COLOURS, Chart, FULL, HALF, Mark, Page, Series, shortened};

/// The last colour is for all flows together.
pub(super) const MAX_FLOWS: usize = COLOURS.len() - 1;
const SLICES: usize = 100;
/// Latencies are counted in classes from a microsecond up, this many for each factor of ten.
const CLASSES_PER_DECADE: f64 = 100.0;
const CLASSES: usize = 1100;

pub(in crate::sim) struct Traffic {
    slice_s: f64,
    /// The first flows, and then all together.
    flows: Vec<Arrivals>,
}

#[derive(Clone)]
struct Arrivals {
    bytes: [u64; SLICES],
    longest_ms: [f64; SLICES],
    classes: [u64; CLASSES],
}

/// What a legend calls a flow.
pub(super) fn name(flow: &FlowReport) -> String {
    format!(
        "{} → {}",
        shortened(&flow.from, 18),
        shortened(&flow.to, 18)
    )
}

impl Traffic {
    pub(super) fn new(duration: Duration) -> Self {
        let none = Arrivals {
            bytes: [0; SLICES],
            longest_ms: [f64::NAN; SLICES],
            classes: [0; CLASSES],
        };
        Self {
            slice_s: duration.as_secs_f64() / SLICES as f64,
            flows: vec![none; MAX_FLOWS + 1],
        }
    }

    pub(in crate::sim) fn add(
        &mut self,
        at: Duration,
        flow: usize,
        bytes: usize,
        latency: Duration,
    ) {
        let slice = ((at.as_secs_f64() / self.slice_s) as usize).min(SLICES - 1);
        let latency_ms = latency.as_secs_f64() * 1e3;
        let class = ((latency_ms * 1e3).log10() * CLASSES_PER_DECADE) as usize;
        for index in (flow < MAX_FLOWS)
            .then_some(flow)
            .into_iter()
            .chain([MAX_FLOWS])
        {
            let arrivals = &mut self.flows[index];
            arrivals.bytes[slice] += bytes as u64;
            arrivals.longest_ms[slice] = arrivals.longest_ms[slice].max(latency_ms);
            arrivals.classes[class.min(CLASSES - 1)] += 1;
        }
    }

    pub(super) fn show(&self, page: &mut Page, report: &Report) {
        let (time, per_second) = Axis::time(0.0, report.simulated_s);
        let at = |slice: f64| slice * self.slice_s * per_second;
        let mut goodput = Chart::new("Goodput", time.clone(), Axis::from_zero("Mb/s"));
        let mut longest = Chart::new("Longest latency", time, Axis::logarithmic("ms"));
        let shares = Axis::linear("Share of the delivered packets").between(0.0, 1.0);
        let mut spread = Chart::new(
            "Distribution of latency",
            Axis::logarithmic("Latency (ms)"),
            shares,
        );

        let mut names: Vec<_> = report.flows.iter().take(MAX_FLOWS).map(name).collect();
        if report.flows.len() > MAX_FLOWS {
            names.push(format!("all {} flows", report.flows.len()));
        }
        for ((name, arrivals), colour) in names.into_iter().zip(&self.flows).zip(COLOURS) {
            let slices = || (0..).map(f64::from);
            let merged = arrivals.slices_per_step();
            let steps = slices()
                .zip(arrivals.bytes.chunks(merged))
                .flat_map(|(step, bytes)| {
                    let mbps =
                        8e-6 * bytes.iter().sum::<u64>() as f64 / self.slice_s / merged as f64;
                    [step, step + 1.0].map(|edge| [at(edge * merged as f64), mbps])
                });
            goodput.add(Series::new(name, Mark::Line, colour, steps));
            let dots = slices()
                .zip(arrivals.longest_ms)
                .map(|(slice, ms)| [at(slice + 0.5), ms]);
            longest.add(Series::new("", Mark::Dots, colour, dots));
            spread.add(Series::new("", Mark::Line, colour, arrivals.distribution()));
        }
        let caption = format!(
            "What arrived, and the time from offer to delivery: the longest in each hundredth of the run, and all together. \
             Packets that never arrived have no latency.{}",
            if report.flows.len() > MAX_FLOWS {
                " The first flows are drawn singly."
            } else {
                ""
            }
        );
        page.figure(
            &[goodput.draw(FULL), longest.draw(HALF), spread.draw(HALF)],
            caption,
        );
    }
}

impl Arrivals {
    /// Steps of a few packets would show little but their rounding.
    fn slices_per_step(&self) -> usize {
        let packets = self.classes.iter().sum::<u64>() as usize;
        let is_enough = |slices: &usize| packets * slices >= 10 * SLICES;
        [1, 2, 5].into_iter().find(is_enough).unwrap_or(10)
    }

    /// The share that is no later than each latency.
    fn distribution(&self) -> Vec<[f64; 2]> {
        let (total, mut seen) = (self.classes.iter().sum::<u64>() as f64, 0);
        let edge_ms = |class: usize| 10f64.powf(class as f64 / CLASSES_PER_DECADE - 3.0);
        let mut points = Vec::new();
        for (class, &count) in self.classes.iter().enumerate().filter(|it| *it.1 > 0) {
            points.push([edge_ms(class), seen as f64 / total]);
            seen += count;
            points.push([edge_ms(class + 1), seen as f64 / total]);
        }
        points
    }
}
