//! The management frames between a few stations, as a sequence chart.

use std::collections::BTreeMap;
use std::time::Duration;

use softmesh_sim::Report;

use super::air::{Fate, Flight};
use super::label;
use crate::page::{ALARM, Anchor, COLOURS, FULL, GREY, INK, Mark, Page, Pen, Svg, figure};

/// How many frames with one purpose are kept from one station to another, and to a group.
const MAX_REPEATS: usize = 6;
const MAX_GROUP_REPEATS: usize = 2;
const MAX_STEPS_OF_NODE: usize = 256;
const MAX_STEPS: usize = 250_000;

const MAX_COLUMNS: usize = 6;
const MAX_ROWS: usize = 120;
const ROW_HEIGHT: f64 = 19.0;
const HEADER_HEIGHT: f64 = 44.0;
const TIME_WIDTH: f64 = 80.0;

/// The colour of a step, by the first word of its purpose.
const FAMILIES: [(&[&str], &str); 4] = [
    (&["Peering"], COLOURS[0]),
    (
        &["SAE", "EAP", "EAPOL", "4", "Group", "Key", "PMK"],
        COLOURS[1],
    ),
    (
        &["PREQ", "PREP", "PERR", "RANN", "GANN", "Proxy"],
        COLOURS[2],
    ),
    (&["MDA", "Congestion"], "#a8508a"),
];
/// What every link does in any case. It is left out where there is much else to show.
const ROUTINE: [&str; 4] = ["Beacon Timing", "Link Metric", "MDA Advertisement", "Probe"];
const MAX_ROWS_WITH_ROUTINE: usize = 40;

pub(super) struct Handshakes {
    by_sender: Vec<Vec<Step>>,
    count: usize,
}

struct Step {
    at: Duration,
    to: Option<usize>,
    purpose: &'static str,
    has_arrived: bool,
}

impl Handshakes {
    pub(super) fn new(nodes: usize) -> Self {
        Self {
            by_sender: (0..nodes).map(|_| Vec::new()).collect(),
            count: 0,
        }
    }

    pub(super) fn add(&mut self, flight: &Flight) {
        let (steps, to) = (&mut self.by_sender[flight.frame.node], flight.addressee);
        let has_room = steps.len() < MAX_STEPS_OF_NODE && self.count < MAX_STEPS;
        let Some(purpose) = flight.purpose.filter(|_| has_room) else {
            return;
        };
        let repeats = steps
            .iter()
            .filter(|it| it.to == to && it.purpose == purpose);
        if repeats.count() < to.map_or(MAX_GROUP_REPEATS, |_| MAX_REPEATS) {
            let (at, has_arrived) = (flight.frame.start, flight.fate() == Fate::Arrived);
            steps.push(Step {
                at,
                to,
                purpose,
                has_arrived,
            });
            self.count += 1;
        }
    }

    pub(super) fn show(&self, page: &mut Page, report: &Report) {
        let nodes = columns(report);
        let column = |node| nodes.iter().position(|&it| it == node);
        let mut rows = Vec::new();
        for (from, &node) in nodes.iter().enumerate() {
            let steps = self.by_sender[node]
                .iter()
                .map(|step| (step, from, step.to.map(column)));
            rows.extend(steps.filter(|(.., to)| *to != Some(None)));
        }
        let all_rows = rows.len();
        if all_rows > MAX_ROWS_WITH_ROUTINE {
            rows.retain(|(step, ..)| !ROUTINE.iter().any(|it| step.purpose.starts_with(it)));
        }
        let has_lost_routine = rows.len() < all_rows;
        if rows.is_empty() {
            return;
        }
        rows.sort_by_key(|(step, ..)| step.at);
        let is_cut = rows.len() > MAX_ROWS;
        keep_first_of_each_purpose(&mut rows, |(step, ..)| step.purpose);

        let spacing = (FULL - TIME_WIDTH) / nodes.len() as f64;
        let x = |column: usize| TIME_WIDTH + spacing * (column as f64 + 0.5);
        let bottom = HEADER_HEIGHT + ROW_HEIGHT * rows.len() as f64;
        let mut svg = Svg::new([FULL, bottom], "The sequence of handshakes");
        svg.bold_text([TIME_WIDTH - 8.0, 10.0], Anchor::End, "Time (ms)");
        for (column, &node) in nodes.iter().enumerate() {
            svg.bold_text([x(column), 10.0], Anchor::Middle, label(report, node));
            svg.line(
                [[x(column), 22.0], [x(column), bottom]],
                Pen::new(GREY, 1.0),
            );
        }
        for (row, (step, from, to)) in rows.into_iter().enumerate() {
            let y = HEADER_HEIGHT + ROW_HEIGHT * row as f64;
            svg.label(
                [TIME_WIDTH - 8.0, y],
                Anchor::End,
                figure(step.at.as_secs_f64() * 1e3, 2),
                INK,
            );
            step.draw(&mut svg, [x(from), y], to.flatten().map(x), spacing);
        }

        let mut caption = format!(
            "Frames that set up and tear down links, keys, paths and reservations: the first \
             {MAX_REPEATS} of each kind from one station to another, and the first \
             {MAX_GROUP_REPEATS} to a group (dashed). A cross marks one that did not arrive."
        );
        if nodes.len() < report.nodes.len() {
            caption += &format!(" It shows {} of {} nodes.", nodes.len(), report.nodes.len());
        }
        if has_lost_routine {
            caption += " Routine reports and probes are left out.";
        }
        if is_cut {
            caption += " Later frames of the commonest kinds are left out; --pcap has them all.";
        }
        page.heading("Handshakes");
        page.figure(&[svg], caption);
    }
}

impl Step {
    fn draw(&self, svg: &mut Svg, from @ [x, y]: [f64; 2], to_x: Option<f64>, spacing: f64) {
        let word = self.purpose.split([' ', '-']).next().unwrap_or_default();
        let family = FAMILIES.iter().find(|family| family.0.contains(&word));
        let colour = family.map_or(COLOURS[7], |family| family.1);
        let pen = Pen::new(colour, 1.1);
        let direction = to_x.map_or(1.0, |to_x| (to_x - x).signum());
        let anchor = if direction > 0.0 {
            Anchor::Start
        } else {
            Anchor::End
        };
        svg.label([x + 8.0 * direction, y - 8.0], anchor, self.purpose, colour);
        svg.dots([from], 4.0, colour);
        match to_x {
            Some(to_x) if self.has_arrived => svg.arrow(from, [to_x, y], pen),
            Some(to_x) => {
                let short = [to_x - 14.0 * direction, y];
                svg.line([from, short], pen);
                Mark::Cross.draw(svg, &[short], ALARM);
            }
            None => [-0.45, 0.45].into_iter().for_each(|reach| {
                svg.arrow(from, [x + reach * spacing, y], pen.dashed());
            }),
        }
    }
}

/// Cuts `rows` down so that a rare exchange late in the run is not lost to the common ones.
fn keep_first_of_each_purpose<T>(rows: &mut Vec<T>, purpose: impl Fn(&T) -> &'static str) {
    let mut counts = BTreeMap::<_, usize>::new();
    rows.iter()
        .for_each(|row| *counts.entry(purpose(row)).or_default() += 1);
    let fits = |most: &usize| counts.values().map(|it| it.min(most)).sum::<usize>() <= MAX_ROWS;
    let most = (1..=MAX_ROWS).rfind(fits).unwrap_or(1);
    counts.clear();
    rows.retain(|row| {
        let count = counts.entry(purpose(row)).or_default();
        *count += 1;
        *count <= most
    });
}

/// All nodes if they fit. Otherwise the start of the first flow's path, filled up with peers.
fn columns(report: &Report) -> Vec<usize> {
    if report.nodes.len() <= MAX_COLUMNS {
        return (0..report.nodes.len()).collect();
    }
    let find = |name: &String| report.nodes.iter().position(|node| node.name == *name);
    let path = report
        .flows
        .iter()
        .map(|flow| &flow.path)
        .find(|path| !path.is_empty());
    let path = path.into_iter().flatten().take(MAX_COLUMNS);
    let mut nodes: Vec<_> = path.filter_map(find).collect();
    let first = nodes.first().copied().unwrap_or(0);
    for node in [first]
        .into_iter()
        .chain(report.nodes[first].peers.iter().filter_map(find))
    {
        if nodes.len() < MAX_COLUMNS - 2 && !nodes.contains(&node) {
            nodes.push(node);
        }
    }
    nodes
}
