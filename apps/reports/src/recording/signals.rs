//! The constellations, the channels and the quality of a sample of the frames.

use std::collections::BTreeMap;
use std::f32::consts::TAU;

use softmesh_captures::describe;
use softmesh_captures::scan::{Batch, Frame};
use softmesh_mac::MacAddress;
use softmesh_phy::{Format, Sample};

use super::reservoir::Reservoir;
use super::{CLASSES, DAMAGED, class, modulation};
use crate::page::{Axis, COLOURS, Chart, FULL, HALF, INK, Mark, Page, Pen, Plot, Series, Svg};
use crate::text::counted;

const MAX_POINTS: usize = 3000;
/// How many transmitters are told apart, and how many of them are drawn.
const MAX_TRANSMITTERS: usize = 1024;
const MAX_CHANNELS: usize = 4;

#[derive(Default)]
pub(super) struct Signals {
    /// For each modulation, the points of some frames.
    constellations: [Reservoir<Vec<Sample>, 100>; DAMAGED],
    /// Frames that do not name their transmitter are under `None`.
    channels: BTreeMap<Option<[u8; 6]>, Channel>,
    qualities: Reservoir<Quality, 1500>,
}

#[derive(Default)]
struct Channel {
    frames: u64,
    /// From the frame with the best SNR.
    gains: Vec<Sample>,
    snr_db: f32,
}

struct Quality {
    seconds: f64,
    class: usize,
    snr_db: f32,
    cfo_hz: f32,
}

impl Signals {
    pub(super) fn add(&mut self, frame: &Frame, batch: &Batch, seconds: f64) {
        // The four phases of 802.11b lie on the axes, and those of QPSK between them.
        let modulation = modulation(frame.tx.mcs);
        let turn = Sample::cis(
            f32::from(frame.tx.format() == Format::Dsss && modulation == 1) * TAU / 8.0,
        );
        self.constellations[modulation]
            .offer(|| batch.points(frame).iter().map(|it| it * turn).collect());
        let (class, snr_db, cfo_hz) = (class(frame), frame.snr_db, frame.cfo_hz);
        self.qualities.offer(|| Quality {
            seconds,
            class,
            snr_db,
            cfo_hz,
        });
        let [_, transmitter] = describe::addresses(batch.psdu(frame));
        let transmitter = transmitter.filter(|_| frame.fcs_ok);
        if self.channels.len() < MAX_TRANSMITTERS || self.channels.contains_key(&transmitter) {
            let channel = self.channels.entry(transmitter).or_default();
            channel.frames += 1;
            if channel.frames == 1 || snr_db > channel.snr_db {
                (channel.gains, channel.snr_db) = (batch.csi(frame).to_vec(), snr_db);
            }
        }
    }

    pub(super) fn show(&self, page: &mut Page, seconds: f64) {
        if self.qualities.seen == 0 {
            return;
        }
        page.heading("Constellations");
        let modulations = self.constellations.iter().enumerate();
        let present: Vec<_> = modulations.filter(|it| it.1.seen > 0).collect();
        // More than four in a row would be narrower than their titles.
        let width = FULL / if present.len() == 4 { 4.0 } else { 3.0 } - 16.0;
        let panels = present
            .iter()
            .map(|(class, it)| constellation(width, *class, &it.items, it.seen));
        let caption = "Data subcarriers as the receiver's equaliser left them, from the last symbols of \
                       frames throughout the recording. The lines are the decision boundaries.";
        page.main_figure(&panels.collect::<Vec<_>>(), caption);

        page.heading("Channel response");
        let caption = "The channel from each of the busiest transmitters, as estimated on its frame with \
                       the best SNR. It includes both radios' filters. The mean phase and delay are taken out.";
        page.figure(&self.responses(), caption);

        page.heading("Signal quality");
        let caption = match (self.qualities.items.len() as u64, self.qualities.seen) {
            (shown, all) if shown < all => format!("A random {shown} of the {all} frames."),
            _ => "A dot for each frame.".to_owned(),
        };
        let snr = self.over_time(seconds, ["SNR", "dB"], |it| it.snr_db);
        let cfo = self.over_time(seconds, ["Carrier offset", "kHz"], |it| it.cfo_hz / 1e3);
        page.figure(&[snr, cfo], caption);
    }

    fn responses(&self) -> [Svg; 2] {
        let subcarriers = Axis::linear("Subcarrier").between(-28.0, 28.0);
        let mut gain = Chart::new("Magnitude", subcarriers.clone(), Axis::linear("dBFS"));
        let mut phase = Chart::new("Phase", subcarriers, Axis::linear("Degrees"));
        let mut busiest: Vec<_> = self.channels.iter().collect();
        busiest.retain(|(address, _)| address.is_some() || self.channels.len() == 1);
        busiest.sort_by_key(|(_, it)| std::cmp::Reverse(it.frames));
        for ((address, channel), colour) in busiest.into_iter().take(MAX_CHANNELS).zip(COLOURS) {
            let name = address.map_or("not named".to_owned(), |it| MacAddress(it).to_string());
            let curve = |values: Vec<f32>| {
                subcarrier_numbers()
                    .zip(values)
                    .map(|(k, it)| [k, it].map(f64::from))
            };
            let levels = channel.gains.iter().map(|it| 10.0 * it.norm_sqr().log10());
            gain.add(Series::new(
                &name,
                Mark::Line,
                colour,
                curve(levels.collect()),
            ));
            phase.add(Series::new(
                name,
                Mark::Line,
                colour,
                curve(flattened_phases(&channel.gains)),
            ));
        }
        [gain, phase].map(|chart| chart.draw(HALF))
    }

    fn over_time(&self, seconds: f64, [title, unit]: [&str; 2], value: fn(&Quality) -> f32) -> Svg {
        let (time, per_second) = Axis::time(0.0, seconds);
        let mut chart = Chart::new(title, time, Axis::linear(unit));
        for (class, (name, colour)) in CLASSES.into_iter().enumerate() {
            let frames = self.qualities.items.iter().filter(|it| it.class == class);
            let dots: Vec<_> = frames
                .map(|it| [it.seconds * per_second, value(it).into()])
                .collect();
            if !dots.is_empty() {
                chart.add(Series::new(name, Mark::Dots, colour, dots));
            }
        }
        chart.draw(HALF)
    }
}

fn constellation(width: f64, class: usize, frames: &[Vec<Sample>], seen: u64) -> Svg {
    const REACH: f64 = 1.6;
    let (name, colour) = CLASSES[class];
    let axes = ["I", "Q"].map(|label| Axis::linear(label).between(-REACH, REACH).without_grid(1.0));
    let title = format!("{name}: {}", counted(seen, "frame"));
    let mut plot = Plot::square(width, &title, axes);

    let (levels, power) = [(2, 1.0), (2, 2.0), (4, 10.0), (8, 42.0), (16, 170.0)][class];
    let boundaries = (1..levels).map(|index| f64::from(2 * index - levels) / f64::sqrt(power));
    let lines = boundaries.flat_map(|at| {
        let upright = [plot.at(at, -REACH), plot.at(at, REACH)];
        let level = [plot.at(-REACH, at), plot.at(REACH, at)];
        [upright, level]
            .into_iter()
            .take(if class == 0 { 1 } else { 2 })
    });
    let lines: Vec<_> = lines.collect();
    plot.svg.lines(lines, Pen::new(INK, 0.15));

    let points = frames
        .iter()
        .flat_map(|points| points.iter().take(MAX_POINTS / frames.len()));
    let points = points.map(|it| [it.re, it.im].map(f64::from));
    let within = points.filter(|point| point.iter().all(|it| it.abs() < REACH));
    let dots: Vec<_> = within.map(|[i, q]| plot.at(i, q)).collect();
    plot.svg.dots(dots, 1.5, colour);
    plot.svg
}

fn subcarrier_numbers() -> impl Iterator<Item = f32> {
    (-26i8..=26).filter(|&k| k != 0).map(f32::from)
}

/// The unwrapped phases in degrees, less the straight line that fits them best.
fn flattened_phases(gains: &[Sample]) -> Vec<f32> {
    let unwrapped = gains.iter().scan(0.0, |last: &mut f32, gain| {
        *last = gain.arg() + TAU * ((*last - gain.arg()) / TAU).round();
        Some(last.to_degrees())
    });
    let points: Vec<_> = subcarrier_numbers().zip(unwrapped).collect();
    let mean = points.iter().map(|it| it.1).sum::<f32>() / points.len() as f32;
    let slope = points.iter().map(|(k, it)| k * it).sum::<f32>()
        / points.iter().map(|(k, _)| k * k).sum::<f32>();
    points
        .iter()
        .map(|(k, phase)| phase - mean - slope * k)
        .collect()
}
