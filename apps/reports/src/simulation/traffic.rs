//! Throughput and latency over time, and how the latencies are distributed.

use std::ops::Range;
use std::time::Duration;

use softmesh_sim::{FlowReport, Report};

use crate::page::{Axis, COLOURS, Chart, FULL, HALF, Mark, Page, Series, shortened};

/// The last colour is for all flows together.
pub(super) const MAX_FLOWS: usize = COLOURS.len() - 1;
const SLICES: usize = 100;
const PACKETS_PER_STEP: usize = 10;
/// Latencies are counted in classes from a microsecond up, this many for each factor of ten.
const CLASSES_PER_DECADE: f64 = 100.0;
const CLASSES: usize = 1100;

pub(super) struct Traffic {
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

    pub(super) fn add(&mut self, at: Duration, flow: usize, bytes: usize, latency: Duration) {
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
            let steps = arrivals.steps().flat_map(|(slices, bytes)| {
                let mbps = 8e-6 * bytes as f64 / self.slice_s / slices.len() as f64;
                [slices.start, slices.end].map(|edge| [at(edge as f64), mbps])
            });
            goodput.add(Series::new(name, Mark::Line, colour, steps));
            let dots = slices()
                .zip(arrivals.longest_ms)
                .map(|(slice, ms)| [at(slice + 0.5), ms]);
            longest.add(Series::new("", Mark::Dots, colour, dots));
            spread.add(Series::new("", Mark::Line, colour, arrivals.distribution()));
        }
        let caption = format!(
            "What arrived, and the time from offer to delivery: the longest in each hundredth of the \
             run, and all together. Packets that never arrived have no latency.{}",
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
    /// Runs of slices, with their bytes. Steps of a few packets would show little but rounding, so
    /// slices are merged; but not across a pause, or the time before or after the traffic.
    fn steps(&self) -> impl Iterator<Item = (Range<usize>, u64)> {
        let packets = self.classes.iter().sum::<u64>() as usize;
        let busy: Vec<_> = (0..SLICES).filter(|&it| self.bytes[it] > 0).collect();
        let merged = (PACKETS_PER_STEP * busy.len())
            .div_ceil(packets.max(1))
            .max(1);
        let mut gaps: Vec<_> = busy.windows(2).map(|pair| pair[1] - pair[0]).collect();
        gaps.sort_unstable();
        let usual_gap = gaps.get(gaps.len() / 2).copied().unwrap_or(1);

        let mut edges = vec![0];
        for burst in busy.chunk_by(|a, b| b - a <= usual_gap + 1) {
            let count = (burst.len() / merged).max(1);
            edges.extend((0..count).map(|step| burst[step * burst.len() / count]));
            edges.push((burst[burst.len() - 1] + usual_gap).min(SLICES));
        }
        edges.push(SLICES);
        edges.dedup();
        (1..edges.len()).map(move |step| {
            let slices = edges[step - 1]..edges[step];
            (slices.clone(), self.bytes[slices].iter().sum())
        })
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn steps_end_where_the_traffic_does_and_keep_its_pause() {
        let mut traffic = Traffic::new(Duration::from_secs(100));
        for second in (13..40).chain(44..71) {
            traffic.add(Duration::from_secs(second), 0, 7, Duration::from_millis(1));
        }
        let steps: Vec<_> = traffic.flows[0].steps().collect();
        let (silent, busy): (Vec<_>, Vec<_>) = steps.into_iter().partition(|it| it.1 == 0);
        assert_eq!(silent, [(0..13, 0), (40..44, 0), (71..100, 0)]);
        assert!(busy.iter().all(|it| it.1 == 7 * it.0.len() as u64));
    }
}
