//! The spectrograms of the whole recording and of its first frames, with the frames marked.

use softmesh_captures::scan::Frame;
use softmesh_phy::Sample;

use super::spectrogram::{self, Spectrogram};
use super::{CLASSES, class};
use crate::page::{Anchor, Axis, FULL, INK, Key, Mark, Page, Plot, Svg, figure};

/// The close-up shows this many frames, as far as they end within as many samples as the longest.
const CLOSE_FRAMES: usize = 10;
const CLOSE_SAMPLES: u64 = 160_000;
/// When a class has more marks, those that lie close together become one.
const MAX_MARKS: usize = 1000;
/// The heights between which frames are marked, in channel widths from the centre.
const STRIP: [f64; 2] = [0.52, 0.66];

pub(super) struct Waterfall {
    clock_hz: f64,
    whole: Spectrogram,
    marks: [Marks; CLASSES.len()],
    /// The latest samples until a frame is found, and then those around it.
    kept: Vec<Sample>,
    kept_from: u64,
    first_frames: Vec<Marked>,
}

#[derive(Default)]
struct Marks {
    spans: Vec<[u64; 2]>,
    least_gap: u64,
}

struct Marked {
    span: [u64; 2],
    class: usize,
    /// Its row in the table.
    number: Option<u64>,
}

impl Waterfall {
    pub(super) fn new(clock_hz: f64) -> Self {
        Self {
            clock_hz,
            whole: Spectrogram::new(),
            marks: Default::default(),
            kept: Vec::new(),
            kept_from: 0,
            first_frames: Vec::new(),
        }
    }

    pub(super) fn samples(&self) -> u64 {
        self.whole.samples
    }

    pub(super) fn hear(&mut self, samples: &[Sample]) {
        self.whole.push(samples);
        let (length, enough) = (self.kept.len() as u64, 2 * CLOSE_SAMPLES);
        match self.first_frames.first() {
            Some(first) if self.kept_from + length > first.span[0] + enough => return,
            None if length > 4 * enough => {
                self.kept.drain(..(length - enough) as usize);
                self.kept_from += length - enough;
            }
            _ => {}
        }
        self.kept.extend_from_slice(samples);
    }

    pub(super) fn mark(&mut self, frame: &Frame, number: Option<u64>) {
        let (span, class) = ([frame.start, frame.end], class(frame));
        self.marks[class].add(span);
        let first_start = self
            .first_frames
            .first()
            .map_or(frame.start, |it| it.span[0]);
        if self.first_frames.len() < CLOSE_FRAMES && frame.end <= first_start + CLOSE_SAMPLES {
            self.first_frames.push(Marked {
                span,
                class,
                number,
            });
        }
    }

    pub(super) fn show(&self, page: &mut Page) {
        let close_up = self.close_up_span();
        let is_all = close_up.is_some_and(|[start, end]| end - start > self.samples() * 9 / 10);
        let note =
            "The colours give the power that a flat spectrum would have in the whole channel.";
        if let Some(svg) = self.overview().filter(|_| !is_all) {
            let caption = format!("The channel, with a bar over each frame that was found. {note}");
            match close_up {
                Some(_) => page.figure(&[svg], caption),
                None => page.main_figure(&[svg], caption),
            }
        }
        if let Some(svg) = close_up.and_then(|span| self.close_up(span)) {
            let caption = "The first frames, with their numbers in the table below.";
            page.main_figure(
                &[svg],
                format_args!("{caption} {}", if is_all { note } else { "" }),
            );
        }
    }

    fn overview(&self) -> Option<Svg> {
        let classes: Vec<_> = (0..CLASSES.len())
            .filter(|&it| !self.marks[it].spans.is_empty())
            .collect();
        let (mut plot, per_sample) = self.plot("The whole recording", &self.whole, 0, &classes)?;
        let height = (STRIP[1] - STRIP[0]) / classes.len() as f64;
        for (lane, &class) in (0..).map(f64::from).zip(&classes) {
            let heights = [STRIP[0] + lane * height, STRIP[0] + (lane + 0.9) * height];
            let bars = self.marks[class]
                .spans
                .iter()
                .map(|&span| self.bar(&plot, per_sample, span, heights));
            let bars: Vec<_> = bars.collect();
            plot.svg.boxes(bars, CLASSES[class].1, 1.0);
        }
        Some(plot.svg)
    }

    fn close_up_span(&self) -> Option<[u64; 2]> {
        let (start, end) = (
            self.first_frames.first()?.span[0],
            self.first_frames.last()?.span[1],
        );
        let margin = end.saturating_sub(start) / 40 + 200;
        let kept_to = self.kept_from + self.kept.len() as u64;
        let span = [start.saturating_sub(margin), end + margin]
            .map(|it| it.clamp(self.kept_from, kept_to));
        (span[0] < span[1]).then_some(span)
    }

    fn close_up(&self, [start, end]: [u64; 2]) -> Option<Svg> {
        let mut spectrogram = Spectrogram::new();
        spectrogram
            .push(&self.kept[(start - self.kept_from) as usize..(end - self.kept_from) as usize]);
        let is_there = |&class: &usize| self.first_frames.iter().any(|it| it.class == class);
        let classes: Vec<_> = (0..CLASSES.len()).filter(is_there).collect();
        let (mut plot, per_sample) =
            self.plot("The first frames", &spectrogram, start, &classes)?;
        let mut free_from = f64::MIN;
        for frame in &self.first_frames {
            let bar @ [[left, top], [right, _]] =
                self.bar(&plot, per_sample, frame.span, [STRIP[0], STRIP[0] + 0.05]);
            plot.svg.boxes([bar], CLASSES[frame.class].1, 1.0);
            // The frames of an A-MPDU share a bar, which gets the first one's number.
            let middle = (left + right) / 2.0;
            if let Some(number) = frame.number.filter(|_| middle >= free_from) {
                free_from = middle + Svg::text_width(&number.to_string()) + 2.0;
                plot.svg
                    .label([middle, top - 8.0], Anchor::Middle, number, INK);
            }
        }
        Some(plot.svg)
    }

    /// The picture of a spectrogram that begins at `start`, and a sample in units of its time axis.
    fn plot(
        &self,
        title: &str,
        spectrogram: &Spectrogram,
        start: u64,
        classes: &[usize],
    ) -> Option<(Plot, f64)> {
        let (picture, hz) = (spectrogram.picture()?, self.clock_hz);
        let (time, per_second) =
            Axis::time(start as f64 / hz, (start + spectrogram.samples) as f64 / hz);
        let mhz = hz / 1e6;
        let frequency =
            Axis::linear("From the channel's centre (MHz)").between(-mhz / 2.0, STRIP[1] * mhz);
        let key = |&class: &usize| Key(CLASSES[class].0.to_owned(), Mark::Area, CLASSES[class].1);
        let keys: Vec<_> = classes.iter().map(key).collect();
        let mut plot = Plot::new([FULL, 230.0], title, [time, frequency], &keys);
        let per_sample = per_second / hz;
        let area = self.bar(
            &plot,
            per_sample,
            picture.edges.map(|it| start + it),
            [-0.5, 0.5],
        );
        plot.svg.image(area, &picture.png);

        let (right, y) = (plot.corners[1][0] - 60.0, plot.corners[0][1] - 15.0);
        let [low, high] = picture
            .range_dbfs
            .map(|it| figure(f64::from(it), 0).replace('-', "−"));
        plot.svg.image(
            [[right - 120.0, y - 5.0], [right, y + 5.0]],
            &spectrogram::scale()?,
        );
        plot.svg.text([right - 125.0, y], Anchor::End, low);
        plot.svg
            .text([right + 5.0, y], Anchor::Start, format_args!("{high} dBFS"));
        Some((plot, per_sample))
    }

    /// The corners of a box that is wide enough to be seen. Its heights are in channel widths.
    fn bar(
        &self,
        plot: &Plot,
        per_sample: f64,
        span: [u64; 2],
        heights: [f64; 2],
    ) -> [[f64; 2]; 2] {
        let [start, end] = span.map(|sample| sample as f64 * per_sample);
        let [low, high] = heights.map(|share| share * self.clock_hz / 1e6);
        let (upper_left, [right, bottom]) = (plot.at(start, high), plot.at(end, low));
        [upper_left, [right.max(upper_left[0] + 0.8), bottom]]
    }
}

impl Marks {
    fn add(&mut self, span: [u64; 2]) {
        match self.spans.last_mut() {
            Some(last) if span[0] < last[1] + self.least_gap => last[1] = span[1],
            _ => self.spans.push(span),
        }
        if self.spans.len() > MAX_MARKS {
            self.least_gap = 2 * self.least_gap + 1;
            std::mem::take(&mut self.spans)
                .into_iter()
                .for_each(|span| self.add(span));
        }
    }
}
