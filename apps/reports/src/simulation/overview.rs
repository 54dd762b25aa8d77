//! Who was on the air, over the whole run.

use std::time::Duration;

use softmesh_sim::Report;

use super::Lanes;
use super::air::{Fate, Flight};
use crate::page::{ALARM, Axis, COLOURS, FULL, Key, Mark, Page, Plot, figure};

const SLICES: usize = 200;
/// The least share of a slice for each shade.
const SHADES: [(f32, &str); 6] = [
    (0.0, "#e3eef8"),
    (0.01, "#bcd7ec"),
    (0.03, "#8bbcdd"),
    (0.1, "#529bcc"),
    (0.3, "#1f6eb3"),
    (0.6, "#083a7a"),
];

pub(super) struct Overview {
    slice_s: f64,
    nodes: Vec<[Slice; SLICES]>,
    /// The slice of each node's latest frame, if it had reservations then.
    reserved_at: Vec<Option<usize>>,
    pub(super) frames: u64,
    pub(super) collisions: u64,
}

#[derive(Clone, Copy, Default)]
struct Slice {
    sending: f32,
    has_collided: bool,
    has_reserved: bool,
}

impl Overview {
    pub(super) fn new(nodes: usize, duration: Duration) -> Self {
        Self {
            slice_s: duration.as_secs_f64() / SLICES as f64,
            nodes: vec![[Slice::default(); SLICES]; nodes],
            reserved_at: vec![None; nodes],
            frames: 0,
            collisions: 0,
        }
    }

    pub(super) fn add(&mut self, flight: &Flight) {
        let has_collided = flight.fate() == Fate::Collided;
        self.frames += 1;
        self.collisions += u64::from(has_collided);
        let [start, end] = flight.span().map(|it| it / self.slice_s);
        for index in start as usize..(end.ceil() as usize).min(SLICES) {
            let slice = &mut self.nodes[flight.frame.node][index];
            slice.sending += (end.min(index as f64 + 1.0) - start.max(index as f64)) as f32;
            slice.has_collided |= has_collided;
        }
        let node = flight.frame.node;
        let now = (!flight.reservations.is_empty()).then_some((start as usize).min(SLICES - 1));
        let before = std::mem::replace(&mut self.reserved_at[node], now);
        if let Some(now) = now {
            let slices = &mut self.nodes[node][before.unwrap_or(now)..=now];
            slices
                .iter_mut()
                .for_each(|slice| slice.has_reserved = true);
        }
    }

    pub(super) fn show(&self, page: &mut Page, report: &Report) {
        let activity: Vec<_> = report.nodes.iter().map(|it| it.transmit_fraction).collect();
        let lanes = Lanes::busiest(&activity);
        let shade = |&(least, colour): &(f32, &'static str)| match least {
            0.0 => Key("under 1 %".to_owned(), Mark::Area, colour),
            _ => Key(
                format!("{:.0} % or more", 100.0 * least),
                Mark::Area,
                colour,
            ),
        };
        let mut keys: Vec<_> = SHADES.iter().map(shade).collect();
        let slices = || lanes.0.iter().flat_map(|&node| &self.nodes[node]);
        if slices().any(|slice| slice.has_collided) {
            keys.push(Key("collisions".to_owned(), Mark::Line, ALARM));
        }
        if slices().any(|slice| slice.has_reserved) {
            keys.push(Key("reservations".to_owned(), Mark::Line, COLOURS[2]));
        }
        let (time, per_second) = Axis::time(0.0, report.simulated_s);
        let title = "Time spent sending";
        let mut plot = Plot::new(
            [FULL, lanes.height()],
            title,
            [time, lanes.axis(report)],
            &keys,
        );

        let mut paint = |[low, high]: [f64; 2], colour, is_painted: &dyn Fn(&Slice) -> bool| {
            let mut boxes = Vec::new();
            for (lane, &node) in (0..).map(f64::from).zip(&lanes.0) {
                let mut first = 0;
                for run in self.nodes[node].chunk_by(|a, b| is_painted(a) == is_painted(b)) {
                    let [left, right] =
                        [first, first + run.len()].map(|it| it as f64 * self.slice_s * per_second);
                    if is_painted(&run[0]) {
                        boxes.push([plot.at(left, lane + high), plot.at(right, lane + low)]);
                    }
                    first += run.len();
                }
            }
            plot.svg.boxes(boxes, colour, 1.0);
        };
        for (least, colour) in SHADES {
            paint([-0.28, 0.28], colour, &|slice| slice.sending > least);
        }
        paint([-0.41, -0.31], ALARM, &|slice| slice.has_collided);
        paint([0.31, 0.41], COLOURS[2], &|slice| slice.has_reserved);
        let caption = format!(
            "The share of each {} ms for which a node sent. A frame has collided if its addressee \
             missed it while sending, or while another signal was above the noise there.{}",
            figure(self.slice_s * 1e3, if self.slice_s < 0.01 { 2 } else { 0 }),
            lanes.remark(report)
        );
        page.figure(&[plot.svg], caption);
    }
}
