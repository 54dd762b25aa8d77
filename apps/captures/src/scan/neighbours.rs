//! Looks for frames on the channels that a scan has left out, at a small share of its cost.
//!
//! Short spectra, spread over the recording, show when each channel is filled from edge to edge.
//! The likeliest of those bursts are decoded.
//!
//! It takes up to 16,384 spectra, and decodes the first 5 ms and each channel's four likeliest
//! bursts. Of a pipe, a text, a MAT-file or a compressed file it sees only the beginning.

use std::ops::Range;

use rustfft::FftPlanner;
use softmesh_phy::Sample;
use softmesh_phy::iq::{self, ReadOptions, Recording};

use super::wide::{self, Samples};
use super::{Batch, Error, Options};
use crate::plan::{MAX_CHANNELS, Plan, Spot};

/// The samples that are decoded after the start of a burst: more than any OFDM frame has.
const LONGEST_FRAME: u64 = 160_000;
/// Spectra lie this many of a channel's samples apart: closer than the shortest frame is long while
/// `FEW_PROBES` suffice for that, then up to `WIDE_STEP`, and further only to keep to `MAX_PROBES`.
const CLOSE_STEP: u64 = 400;
const WIDE_STEP: u64 = 2000;
const FEW_PROBES: u64 = 4 << 10;
const MAX_PROBES: u64 = 16 << 10;
/// A channel is busy while its power is this many times its noise floor.
const BUSY_RATIO: f32 = 2.5;
const BURSTS_PER_CHANNEL: usize = 4;
/// A recording that is more channels wide than this is not searched.
const MAX_WIDTHS: f64 = 64.0;

/// The other channels than the one in `plan` on which a frame has been found. Rare and weak frames
/// can be missed. Of a radio that is retuned, only the first tuning is searched.
pub fn neighbours(recording: &Recording, options: &ReadOptions, plan: &Plan) -> Vec<Spot> {
    let mut wide = plan.clone();
    wide.spots = plan.all_spots();
    let is_other = |&index: &usize| {
        (wide.offset_hz(index, 0) - plan.offset_hz(0, 0)).abs() > plan.clock_hz / 20.0
    };
    let others: Vec<usize> = (0..wide.spots.len()).filter(is_other).collect();
    let ratio = plan.sample_rate_hz / plan.clock_hz;
    if others.is_empty() || wide.spots.len() > MAX_CHANNELS || ratio > MAX_WIDTHS {
        return Vec::new();
    }
    let captures = recording.info().captures.iter();
    let retuned = captures
        .enumerate()
        .find(|it| plan.center_hz(it.0) != plan.center_hz(0));
    let len = recording.known_len().unwrap_or(0);
    let len = retuned.map_or(len, |(_, capture)| len.min(capture.start));
    let (Some(prober), Some(reader)) = (
        recording.reinterpret(options),
        recording.reinterpret(options),
    ) else {
        return Vec::new();
    };

    let longest = plan.recording_sample(LONGEST_FRAME);
    let [close, wide_step] = [CLOSE_STEP, WIDE_STEP].map(|it| plan.recording_sample(it));
    let step = ((len / FEW_PROBES).clamp(close, wide_step)).max(len / MAX_PROBES);
    let beginning = 0..retuned.map_or(u64::MAX, |it| it.1.start).min(longest);
    let mut stretches = Vec::from([beginning]);
    for levels in probe(prober, &wide, &others, step, len) {
        stretches.extend(likeliest_bursts(&levels).map(|burst| {
            let first = burst.start as u64 * step;
            let end = (burst.end as u64 * step).min(first + longest).min(len);
            first.saturating_sub(step.min(longest) + plan.recording_sample(400))..end
        }));
    }
    stretches.sort_by_key(|stretch| std::cmp::Reverse(stretch.start));

    let mut found = vec![false; wide.spots.len()];
    let mut note = |batch: &Batch| {
        let good = batch.frames.iter().filter(|frame| frame.fcs_ok);
        good.for_each(|frame| found[frame.channel] = true);
        Ok::<_, Error>(())
    };
    // The scan itself has reported what is wrong with the recording.
    let _ = wide::scan(
        Excerpts { reader, stretches },
        &wide,
        &Options::default(),
        &mut note,
    );
    others
        .into_iter()
        .filter(|&it| found[it])
        .map(|it| wide.spots[it])
        .collect()
}

/// The power in the weakest and in the strongest quarter of a channel.
#[derive(Clone, Copy)]
struct Level {
    least: f32,
    most: f32,
}

/// The levels of each of the `channels`, every `step` samples.
fn probe(
    mut recording: Recording,
    plan: &Plan,
    channels: &[usize],
    step: u64,
    len: u64,
) -> Vec<Vec<Level>> {
    let size = (plan.recording_sample(48) as usize).next_power_of_two();
    let fft = FftPlanner::new().plan_fft_forward(size);
    let hann = |n: usize| {
        (std::f32::consts::PI * n as f32 / size as f32)
            .sin()
            .powi(2)
    };
    let window: Vec<f32> = (0..size).map(hann).collect();
    let quarters = |&channel: &usize| {
        let bin = |edge: f64| {
            let hz = plan.offset_hz(channel, 0) + edge * plan.clock_hz;
            ((hz / plan.sample_rate_hz + 0.5) * size as f64)
                .round()
                .clamp(0.0, size as f64) as usize
        };
        [-0.4, -0.2, 0.0, 0.2].map(|edge| bin(edge)..bin(edge + 0.2))
    };
    let quarters: Vec<_> = channels.iter().map(quarters).collect();
    let mut levels = vec![Vec::new(); channels.len()];
    let (mut bins, mut scratch) = (
        vec![Sample::ZERO; size],
        vec![Sample::ZERO; fft.get_inplace_scratch_len()],
    );
    for start in (0..len).step_by(step as usize) {
        recording.skip_to(start);
        let count = recording.read(&mut bins).unwrap_or(0);
        bins[count..].fill(Sample::ZERO);
        bins.iter_mut()
            .zip(&window)
            .for_each(|(bin, weight)| *bin *= weight);
        fft.process_with_scratch(&mut bins, &mut scratch);
        bins.rotate_left(size / 2);
        for (levels, quarters) in levels.iter_mut().zip(&quarters) {
            let powers = quarters
                .clone()
                .map(|it| bins[it].iter().map(Sample::norm_sqr).sum::<f32>());
            levels.push(Level {
                least: powers.into_iter().fold(f32::MAX, f32::min),
                most: powers.into_iter().fold(0.0, f32::max),
            });
        }
    }
    levels
}

/// The runs of probes that are most like a frame on this channel, rather than the skirt of another.
fn likeliest_bursts(levels: &[Level]) -> impl Iterator<Item = Range<usize>> {
    let mut sorted: Vec<f32> = levels.iter().map(|level| level.least).collect();
    sorted.sort_by(f32::total_cmp);
    let threshold = BUSY_RATIO * sorted.get(sorted.len() / 10).unwrap_or(&0.0);
    let mut bursts: Vec<(f32, Range<usize>)> = Vec::new();
    for (at, level) in levels
        .iter()
        .enumerate()
        .filter(|it| it.1.least > threshold)
    {
        let merit = level.least * (level.least / level.most).powi(2);
        match bursts.last_mut() {
            // A weak frame dips below the threshold now and then.
            Some((best, run)) if at <= run.end + 1 => (*best, run.end) = (best.max(merit), at + 1),
            _ => bursts.push((merit, at..at + 1)),
        }
    }
    bursts.sort_by(|a, b| b.0.total_cmp(&a.0));
    bursts.into_iter().take(BURSTS_PER_CHANNEL).map(|it| it.1)
}

/// Stretches of a recording, one after another.
struct Excerpts {
    reader: Recording,
    /// The next is last. They may overlap.
    stretches: Vec<Range<u64>>,
}

impl Samples for Excerpts {
    fn read(&mut self, out: &mut [Sample]) -> Result<usize, iq::Error> {
        while let Some(stretch) = self.stretches.last() {
            self.reader.skip_to(stretch.start);
            if let left @ 1.. = stretch.end.saturating_sub(self.reader.position()) {
                let len = left.min(out.len() as u64) as usize;
                return self.reader.read(&mut out[..len]);
            }
            self.stretches.pop();
        }
        Ok(0)
    }
}
