//! Series of points, on axes that fit them.

use super::{Axis, Key, Mark, Pen, Plot, Point, Svg};

const HEIGHT: f64 = 240.0;

/// Series on common axes.
pub struct Chart {
    title: String,
    axes: [Axis; 2],
    series: Vec<Series>,
}

/// Points that are drawn alike.
pub struct Series {
    key: Key,
    points: Vec<Point>,
    /// An x and the two ends of an interval of y, which is never negative.
    intervals: Vec<[f64; 3]>,
}

impl Series {
    /// One without a name is left out of the legend. A point that is not finite leaves a gap.
    pub fn new(
        name: impl Into<String>,
        mark: Mark,
        colour: &'static str,
        points: impl IntoIterator<Item = Point>,
    ) -> Self {
        Self {
            key: Key(name.into(), mark, colour),
            points: points.into_iter().collect(),
            intervals: Vec::new(),
        }
    }

    pub(crate) fn with_intervals(mut self, intervals: impl IntoIterator<Item = [f64; 3]>) -> Self {
        self.intervals.extend(intervals);
        self
    }
}

impl Chart {
    /// A chart without a series.
    pub fn new(title: &str, x: Axis, y: Axis) -> Self {
        Self {
            title: title.to_owned(),
            axes: [x, y],
            series: Vec::new(),
        }
    }

    /// Later series lie over earlier ones.
    pub fn add(&mut self, series: Series) {
        // The foot of an interval may be cut off: near zero it would stretch a logarithmic axis.
        let ends = series.intervals.iter().map(|&[x, _, high]| [x, high]);
        for [x, y] in series.points.iter().copied().chain(ends) {
            self.axes[0].include(x);
            self.axes[1].include(y);
        }
        self.series.push(series);
    }

    /// The chart as a panel of `width` pixels.
    pub fn draw(self, width: f64) -> Svg {
        let keys = self.series.iter().map(|series| series.key.clone());
        let keys: Vec<_> = keys.filter(|key| !key.0.is_empty()).collect();
        let mut plot = Plot::new([width, HEIGHT], &self.title, self.axes, &keys);
        for series in &self.series {
            let Key(_, mark, colour) = series.key;
            let points: Vec<_> = series.points.iter().map(|&[x, y]| plot.at(x, y)).collect();
            mark.draw(&mut plot.svg, &points, colour);
            let bar = |&[x, low, high]: &[f64; 3]| {
                let ends = [plot.at(x, low.max(f64::MIN_POSITIVE)), plot.at(x, high)];
                let [foot, head] = ends.map(|[x, y]| [[x - 3.0, y], [x + 3.0, y]]);
                [ends, foot, head]
            };
            let bars: Vec<_> = series.intervals.iter().flat_map(bar).collect();
            if !bars.is_empty() {
                plot.svg.lines(bars, Pen::new(colour, 1.0));
            }
        }
        plot.svg
    }
}
