//! A stretch of the air, frame by frame.

use std::collections::BTreeMap;
use std::time::Duration;

use softmesh_captures::describe;
use softmesh_sim::Report;

use super::air::{Fate, Flight, Kind, Reserved};
use super::{Lanes, label};
use crate::page::{ALARM, Axis, COLOURS, FULL, GREY, INK, Key, Mark, Page, Plot, figure};

/// A stretch ends after this long, or when a node or all together have sent this many frames.
const MAX_SECONDS: f64 = 0.3;
/// Unless stations doze, it also ends before its longest frame would become a sliver.
const MAX_AIRTIMES: f64 = 80.0;
/// Under scheduled timing it shows three cycles.
const SCHEDULE_SECONDS: f64 = 0.05;
const MAX_FRAMES_OF_NODE: usize = 24;
const MAX_FRAMES: usize = 5000;
/// No frame is drawn narrower, in pixels.
const LEAST_WIDTH: f64 = 1.2;

const KINDS: [(Kind, &str, &str); 5] = [
    (Kind::Data, "data", COLOURS[0]),
    (Kind::Control, "ACK and other control", COLOURS[7]),
    (Kind::Beacon, "beacon", COLOURS[3]),
    (Kind::Report, "schedule report", COLOURS[1]),
    (Kind::Management, "management", COLOURS[4]),
];
const FATES: [(Fate, &str, &str); 2] = [
    (Fate::Collided, "collided", ALARM),
    (Fate::Lost, "lost otherwise", INK),
];

/// Cuts the run into stretches, and keeps the best so far.
pub(super) struct CloseUp {
    middle_s: f64,
    wanted_s: Option<f64>,
    current: Stretch,
    frames_of: Vec<usize>,
    dozing_since: Vec<Option<f64>>,
    best: Stretch,
}

#[derive(Default)]
struct Stretch {
    flights: Vec<Flight>,
    /// Who dozed from when to when.
    dozes: Vec<(usize, [f64; 2])>,
    /// Who could send from when to when, under scheduled timing.
    own_times: Vec<(Row, [f64; 2])>,
    longest_frame_s: f64,
    end_s: f64,
    worth: (usize, f64),
}

/// The part of a node's lane that belongs to one of its radios.
#[derive(Clone, Copy, PartialEq)]
struct Row {
    node: usize,
    radio: usize,
    radios: usize,
}

impl Row {
    const fn whole(node: usize) -> Self {
        Self {
            node,
            radio: 0,
            radios: 1,
        }
    }

    const fn of(flight: &Flight) -> Self {
        Self {
            node: flight.frame.node,
            radio: flight.frame.radio,
            radios: flight.radios,
        }
    }
}

impl CloseUp {
    pub(super) fn new(nodes: usize, duration: Duration, wanted_s: Option<f64>) -> Self {
        Self {
            middle_s: duration.as_secs_f64() / 2.0,
            wanted_s,
            current: Stretch::default(),
            frames_of: vec![0; nodes],
            dozing_since: vec![None; nodes],
            best: Stretch::default(),
        }
    }

    pub(super) fn dozing(&mut self, at: Duration, node: usize, dozes: bool) {
        let now = at.as_secs_f64();
        if let Some(since) = std::mem::replace(&mut self.dozing_since[node], dozes.then_some(now)) {
            self.current.dozes.push((node, [since, now]));
        }
    }

    pub(super) fn add(&mut self, flight: Flight) {
        let ([start, end], node) = (flight.span(), flight.frame.node);
        if let Some([first, _]) = self.current.flights.first().map(Flight::span)
            && (start > first + self.current.limit_s()
                || self.frames_of[node] >= MAX_FRAMES_OF_NODE && self.current.own_times.is_empty()
                || self.current.flights.len() >= MAX_FRAMES
                || self
                    .wanted_s
                    .is_some_and(|wanted| (first..=start).contains(&wanted) && first < wanted))
        {
            self.end_stretch(start);
        }
        if !flight.own_times.is_empty() {
            // Each report tells of a whole cycle, and so replaces what the last one told of it.
            let (row, times) = (Row::of(&flight), &mut self.current.own_times);
            times
                .iter_mut()
                .filter(|it| it.0 == row)
                .for_each(|it| it.1[1] = it.1[1].min(start));
            times.retain(|it| it.1[0] < it.1[1]);
            times.extend(flight.own_times.iter().map(|&span| (row, span)));
        }
        self.frames_of[node] += 1;
        self.current.longest_frame_s = self.current.longest_frame_s.max(end - start);
        self.current.flights.push(flight);
    }

    fn end_stretch(&mut self, next_s: f64) {
        let mut stretch = std::mem::take(&mut self.current);
        self.current
            .dozes
            .extend(stretch.dozes.iter().filter(|it| it.1[1] > next_s));
        (self.current.own_times).extend(stretch.own_times.iter().filter(|it| it.1[1] > next_s));
        stretch
            .flights
            .iter()
            .for_each(|it| self.frames_of[it.frame.node] = 0);
        let Some([start, _]) = stretch.flights.first().map(Flight::span) else {
            return;
        };
        let last_end = stretch
            .flights
            .iter()
            .map(|it| it.span()[1])
            .fold(start, f64::max);
        stretch.end_s = last_end.min(next_s.max(start + 1e-4));
        stretch.worth = match self.wanted_s {
            Some(wanted) => (usize::from(start >= wanted), -(start - wanted).abs()),
            None => (stretch.variety(), -(start - self.middle_s).abs()),
        };
        if self.best.flights.is_empty() || stretch.worth > self.best.worth {
            let dozing = self.dozing_since.iter().enumerate();
            (stretch.dozes)
                .extend(dozing.filter_map(|(node, since)| Some((node, [(*since)?, f64::MAX]))));
            self.best = stretch;
        }
    }

    pub(super) fn show(mut self, page: &mut Page, report: &Report) {
        self.end_stretch(report.simulated_s);
        let stretch = &self.best;
        let Some([start, _]) = stretch.flights.first().map(Flight::span) else {
            return;
        };
        let mut activity = vec![0.0; report.nodes.len()];
        for flight in &stretch.flights {
            // Those who carry data come before all others.
            let weight = if flight.kind == Kind::Data {
                MAX_FRAMES_OF_NODE
            } else {
                1
            };
            for node in [flight.frame.node].into_iter().chain(flight.addressee) {
                activity[node] += weight as f64;
            }
        }
        let lanes = Lanes::busiest(&activity);
        let margin = 0.01 * (stretch.end_s - start);
        let ends = [start, stretch.end_s + margin];
        let (time, per_second) = Axis::time(ends[0], ends[1]);
        let axes = [time, lanes.axis(report)];
        let mut plot = Plot::new(
            [FULL, lanes.height()],
            "Frame by frame",
            axes,
            &stretch.keys(&lanes),
        );

        let area = |plot: &Plot, row: Row, [start, end]: [f64; 2], half_height: f64| {
            let lane = lanes
                .of(row.node)
                .filter(|_| start < ends[1] && end > ends[0])?;
            let share = 1.0 / row.radios as f64;
            let lane = lane + 0.5 - (row.radio as f64 + 0.5) * share;
            let (start, half_height) = (start.max(ends[0]), half_height * share);
            let upper_left = plot.at(start * per_second, lane + half_height);
            let [right, bottom] = plot.at(end.min(ends[1]) * per_second, lane - half_height);
            Some([upper_left, [right.max(upper_left[0] + LEAST_WIDTH), bottom]])
        };
        for (spans, colour) in [(&stretch.dozes, GREY), (&stretch.reserved(), COLOURS[2])] {
            let areas = spans
                .iter()
                .filter_map(|&(node, span)| area(&plot, Row::whole(node), span, 0.46));
            let areas: Vec<_> = areas.collect();
            plot.svg.boxes(areas, colour, 0.25);
        }
        let own =
            (stretch.own_times.iter()).filter_map(|&(row, span)| area(&plot, row, span, 0.46));
        let own: Vec<_> = own.collect();
        plot.svg.boxes(own, COLOURS[5], 0.25);
        for flight in &stretch.flights {
            let Some(area @ [[left, top], [right, _]]) =
                area(&plot, Row::of(flight), flight.span(), 0.24)
            else {
                continue;
            };
            plot.svg.with_hint(hint(flight, report), |svg| {
                let kind = KINDS.iter().filter(|it| it.0 == flight.kind);
                kind.for_each(|it| svg.boxes([area], it.2, 1.0));
                for fate in FATES.iter().filter(|it| it.0 == flight.fate()) {
                    Mark::Cross.draw(svg, &[[(left + right) / 2.0, top - 2.0]], fate.2);
                }
            });
        }
        let choice = match self.wanted_s {
            Some(_) => "",
            None => {
                " The stretch with most kinds of activity was chosen; --report-at chooses another."
            }
        };
        let (length, remark) = (
            figure((stretch.end_s - start) * 1e3, 1),
            lanes.remark(report),
        );
        let radios = match stretch.has(|it| it.radios > 1) {
            true => " Several radios share their node's row, the first at the top.",
            false => "",
        };
        let caption = format!(
            "{length} ms of the air, with each frame in its sender's row.{radios}{choice}{remark}"
        );
        page.main_figure(&[plot.svg], caption);
    }
}

impl Stretch {
    fn limit_s(&self) -> f64 {
        match self.dozes.is_empty() {
            true if !self.own_times.is_empty() => SCHEDULE_SECONDS,
            true => MAX_SECONDS.min(MAX_AIRTIMES * self.longest_frame_s),
            false => MAX_SECONDS,
        }
    }

    fn has(&self, is_sought: impl Fn(&Flight) -> bool) -> bool {
        self.flights.iter().any(is_sought)
    }

    /// How much there is to see.
    fn variety(&self) -> usize {
        let features = [
            (8, self.has(|it| it.kind == Kind::Data)),
            (4, self.has(|it| !it.reservations.is_empty())),
            (2, !self.dozes.is_empty()),
            (1, self.has(|it| it.fate() == Fate::Collided)),
            (1, self.has(|it| it.kind == Kind::Beacon)),
        ];
        features.iter().filter(|it| it.1).map(|it| it.0).sum()
    }

    fn keys(&self, lanes: &Lanes) -> Vec<Key> {
        let is_shown = |flight: &Flight| lanes.of(flight.frame.node).is_some();
        let kinds = KINDS.map(|(kind, name, colour)| {
            (
                self.has(|it| is_shown(it) && it.kind == kind),
                name,
                Mark::Area,
                colour,
            )
        });
        let fates = FATES.map(|(fate, name, colour)| {
            (
                self.has(|it| is_shown(it) && it.fate() == fate),
                name,
                Mark::Cross,
                colour,
            )
        });
        let bands = [
            (
                self.has(|it| !it.reservations.is_empty()),
                "reserved",
                Mark::Band,
                COLOURS[2],
            ),
            (
                !self.own_times.is_empty(),
                "own turn or block",
                Mark::Band,
                COLOURS[5],
            ),
            (!self.dozes.is_empty(), "dozing", Mark::Band, GREY),
        ];
        let present = kinds
            .into_iter()
            .chain(fates)
            .chain(bands)
            .filter(|it| it.0);
        present
            .map(|(_, name, mark, colour)| Key(name.to_owned(), mark, colour))
            .collect()
    }

    /// Each reserved period, for both of its stations, as long as either was seen to hold it.
    fn reserved(&self) -> Vec<(usize, [f64; 2])> {
        let mut held = BTreeMap::<_, (Reserved, [f64; 2])>::new();
        for flight in &self.flights {
            for &it in &flight.reservations {
                held.entry((it.owner, it.id))
                    .or_insert((it, flight.span()))
                    .1[1] = flight.span()[1];
            }
        }
        let mut periods = Vec::new();
        for (it, seen) in held.into_values() {
            let [first, last] = seen.map(|time| ((time - it.start) / it.period).floor() as i64);
            for index in first..=last + 1 {
                let start = it.start + index as f64 * it.period;
                periods.extend(
                    [it.owner, it.responder].map(|node| (node, [start, start + it.length])),
                );
            }
        }
        periods
    }
}

fn hint(flight: &Flight, report: &Report) -> String {
    let frame = &flight.frame;
    let name = (flight.purpose)
        .or((flight.kind == Kind::Report).then_some("Schedule Report"))
        .unwrap_or_else(|| describe::kind(&frame.psdu));
    let to = flight
        .addressee
        .map(|node| format!(" to {}", label(report, node)));
    let channel = (flight.radios > 1).then(|| format!(" on channel {}", frame.channel));
    format!(
        "{name}{}, {} bytes at {}{}",
        to.unwrap_or_default(),
        frame.psdu.len(),
        frame.vector.mcs,
        channel.unwrap_or_default(),
    )
}
