//! Power by time and frequency. As samples come in, columns are merged to keep their number down.

use std::f32::consts::PI;

use rustfft::algorithm::Radix4;
use rustfft::{Fft, FftDirection};
use softmesh_phy::Sample;

const BINS: usize = 128;
const MAX_COLUMNS: usize = 1200;
/// The samples of a column at first.
const LEAST_SPAN: u64 = 8;
/// A long column is estimated from this many transforms.
const MAX_TRANSFORMS: u64 = 64;
/// The least and the greatest range of the colour scale, in decibels.
const RANGE_DB: [f32; 2] = [20.0, 60.0];
const SHADES: usize = 64;
/// Points on the viridis colour map, which also prints well in grey.
const RAMP: [[u8; 3]; 5] = [
    [68, 1, 84],
    [59, 82, 139],
    [33, 145, 140],
    [94, 201, 98],
    [253, 231, 37],
];

pub(super) struct Spectrogram {
    fft: Radix4<f32>,
    window: [f32; BINS],
    columns: Vec<Column>,
    span: u64,
    pub(super) samples: u64,
    /// Where the next transform starts, and the samples that it has so far.
    next: u64,
    pending: Vec<Sample>,
}

#[derive(Clone)]
struct Column {
    sums: [f32; BINS],
    count: f32,
}

/// An image whose top is the highest frequency.
pub(super) struct Picture {
    pub(super) png: Vec<u8>,
    /// The powers of the darkest and the lightest colour.
    pub(super) range_dbfs: [f32; 2],
    /// The samples at its left and right edge.
    pub(super) edges: [u64; 2],
}

impl Spectrogram {
    pub(super) fn new() -> Self {
        // Hann's window, scaled so that a flat spectrum shows its whole power in each bin.
        let scale = (8.0 / 3.0 / BINS as f32).sqrt();
        Self {
            fft: Radix4::new(BINS, FftDirection::Forward),
            window: std::array::from_fn(|n| scale * (PI * n as f32 / BINS as f32).sin().powi(2)),
            columns: Vec::new(),
            span: LEAST_SPAN,
            samples: 0,
            next: 0,
            pending: Vec::new(),
        }
    }

    pub(super) fn push(&mut self, samples: &[Sample]) {
        let first = self.samples;
        self.samples += samples.len() as u64;
        loop {
            let wanted = self.next + self.pending.len() as u64 - first;
            let rest = samples.get(wanted as usize..).unwrap_or_default();
            self.pending
                .extend_from_slice(&rest[..rest.len().min(BINS - self.pending.len())]);
            if self.pending.len() < BINS {
                return;
            }
            self.transform();
            let hop = self
                .span
                .min(BINS as u64 / 2)
                .max(self.span / MAX_TRANSFORMS);
            self.pending.drain(..hop.min(BINS as u64) as usize);
            self.next += hop;
        }
    }

    fn transform(&mut self) {
        if self.next / self.span >= MAX_COLUMNS as u64 {
            let merged = |pair: &[Column]| Column {
                sums: std::array::from_fn(|bin| pair.iter().map(|it| it.sums[bin]).sum()),
                count: pair.iter().map(|it| it.count).sum(),
            };
            self.columns = self.columns.chunks(2).map(merged).collect();
            self.span *= 2;
        }
        let mut bins: [Sample; BINS] = std::array::from_fn(|n| self.pending[n] * self.window[n]);
        self.fft.process(&mut bins);
        let index = (self.next / self.span) as usize;
        self.columns.resize(
            index + 1,
            Column {
                sums: [0.0; BINS],
                count: 0.0,
            },
        );
        let column = &mut self.columns[index];
        if bins.iter().all(|bin| !bin.is_nan()) {
            column.count += 1.0;
            (column.sums.iter_mut().zip(bins)).for_each(|(sum, bin)| *sum += bin.norm_sqr());
        }
    }

    /// `None` if there were too few samples.
    pub(super) fn picture(&self) -> Option<Picture> {
        let rows = (0..BINS).rev().map(|row| (row + BINS / 2) % BINS);
        let level = |it: &Column, bin: usize| {
            10.0 * (it.sums[bin] / it.count.max(1.0))
                .clamp(1e-30, 1e30)
                .log10()
        };
        let levels: Vec<_> = rows
            .flat_map(|bin| self.columns.iter().map(move |it| level(it, bin)))
            .collect();
        let mut sorted = levels.clone();
        sorted.sort_unstable_by(f32::total_cmp);
        let high = (sorted.get(sorted.len() * 999 / 1000)? / 5.0).ceil() * 5.0;
        let low = (sorted[sorted.len() / 10] / 5.0).floor() * 5.0;
        let low = low.clamp(high - RANGE_DB[1], high);
        let high = high.max(low + RANGE_DB[0]);
        let shade = |level: f32| {
            ((level - low) / (high - low) * SHADES as f32).min(SHADES as f32 - 1.0) as u8
        };
        let left = (BINS as u64 - self.span.min(BINS as u64 / 2)) / 2;
        Some(Picture {
            png: png(
                self.columns.len(),
                &levels.into_iter().map(shade).collect::<Vec<_>>(),
            )?,
            range_dbfs: [low, high],
            edges: [
                left,
                (left + self.span * self.columns.len() as u64).min(self.samples),
            ],
        })
    }
}

/// The colour scale as an image, from dark on the left.
pub(super) fn scale() -> Option<Vec<u8>> {
    png(SHADES, &Vec::from_iter(0..SHADES as u8))
}

fn png(width: usize, shades: &[u8]) -> Option<Vec<u8>> {
    let colour = |shade: usize| {
        let place = shade as f32 * (RAMP.len() - 1) as f32 / SHADES as f32;
        let (from, to) = (RAMP[place as usize], RAMP[place as usize + 1]);
        [0, 1, 2].map(|it| {
            (f32::from(from[it]) * (1.0 - place.fract()) + f32::from(to[it]) * place.fract()) as u8
        })
    };
    let mut bytes = Vec::new();
    let mut encoder = png::Encoder::new(&mut bytes, width as u32, (shades.len() / width) as u32);
    encoder.set_color(png::ColorType::Indexed);
    encoder.set_palette((0..SHADES).flat_map(colour).collect::<Vec<_>>());
    encoder.set_filter(png::Filter::NoFilter);
    let mut writer = encoder.write_header().ok()?;
    writer
        .write_image_data(shades)
        .and_then(|()| writer.finish())
        .ok()?;
    Some(bytes)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_tone_shows_at_its_time_and_frequency_however_the_samples_are_split() {
        let tone = |n: usize| Sample::cis(PI / 2.0 * (n % 4) as f32) * f32::from(n >= 20_000);
        let samples: Vec<_> = (0..40_000).map(tone).collect();
        let [whole, split] = [samples.len(), 77].map(|chunk| {
            let mut spectrogram = Spectrogram::new();
            samples
                .chunks(chunk)
                .for_each(|chunk| spectrogram.push(chunk));
            spectrogram
        });
        assert!(whole.picture().unwrap().png == split.picture().unwrap().png);
        assert!((MAX_COLUMNS / 2..=MAX_COLUMNS).contains(&whole.columns.len()));
        let at = |sample: u64| &whole.columns[(sample / whole.span) as usize];
        assert_eq!(at(19_800).sums, [0.0; BINS]);
        // The window's noise bandwidth is one and a half bins.
        let power = at(20_100).sums[BINS / 4] / at(20_100).count;
        assert!((power * 1.5 / BINS as f32 - 1.0).abs() < 1e-3, "{power}");
    }
}
