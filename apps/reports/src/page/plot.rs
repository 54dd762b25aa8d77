//! A drawing area between two axes, under its title and legend.

use super::svg::Point;
use super::{Anchor, Axis, INK, PALE, Pen, Svg, shortened};

const LINE_HEIGHT: f64 = 18.0;
const SAMPLE_WIDTH: f64 = 20.0;
const LEAST_LEFT_MARGIN: f64 = 58.0;
const RIGHT_MARGIN: f64 = 16.0;
const BOTTOM_MARGIN: f64 = 42.0;

/// How data is drawn.
#[derive(Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Mark {
    /// A solid line.
    Line,
    /// A line with a dot at each point.
    Measured,
    /// A dashed line.
    Dashed,
    /// A dot at each point.
    Dots,
    /// A filled area.
    Area,
    /// A pale band.
    Band,
    /// A cross at each point.
    Cross,
}

/// An entry of a legend.
#[derive(Clone)]
pub(crate) struct Key(pub(crate) String, pub(crate) Mark, pub(crate) &'static str);

pub(crate) struct Plot {
    pub(crate) svg: Svg,
    x: Axis,
    y: Axis,
    /// The upper left and the lower right corner of the area.
    pub corners: [Point; 2],
}

impl Mark {
    pub(crate) fn draw(self, svg: &mut Svg, points: &[Point], colour: &'static str) {
        let (pen, all) = (Pen::new(colour, 1.6), points.iter().copied());
        match self {
            Self::Line => svg.line(all, pen),
            Self::Dashed => svg.line(all, Pen::new(colour, 1.2).dashed()),
            Self::Dots => svg.dots(all, 4.0, colour),
            Self::Area => svg.area(all, colour, 1.0),
            Self::Band => svg.area(all, colour, 0.25),
            Self::Measured => {
                svg.line(all.clone(), pen);
                svg.dots(all, 5.0, colour);
            }
            Self::Cross => {
                let stroke = |[x, y]: Point, lean: f64| [[x - 3.5, y - lean], [x + 3.5, y + lean]];
                svg.lines(all.flat_map(|at| [stroke(at, 3.5), stroke(at, -3.5)]), pen);
            }
        }
    }
}

impl Key {
    /// Sets `keys` in lines from `start` to `right`, and returns how far down they reach.
    pub(crate) fn legend(keys: &[Self], svg: &mut Svg, start: Point, right: f64) -> f64 {
        let (mut x, mut bottom) = (right, start[1]);
        for Self(name, mark, colour) in keys {
            let name = fitted(name, right - start[0] - SAMPLE_WIDTH - 5.0);
            let width = SAMPLE_WIDTH + 5.0 + Svg::text_width(&name);
            if x + width > right {
                (x, bottom) = (start[0], bottom + LINE_HEIGHT);
            }
            let (y, end) = (bottom - LINE_HEIGHT / 2.0, x + SAMPLE_WIDTH);
            let (ends, middle) = ([[x, y], [end, y]], [[x + SAMPLE_WIDTH / 2.0, y]]);
            let outline = [[x, y - 5.0], [end, y - 5.0], [end, y + 5.0], [x, y + 5.0]];
            match mark {
                Mark::Line | Mark::Dashed => mark.draw(svg, &ends, colour),
                Mark::Dots | Mark::Cross => mark.draw(svg, &middle, colour),
                Mark::Area | Mark::Band => mark.draw(svg, &outline, colour),
                Mark::Measured => {
                    Mark::Line.draw(svg, &ends, colour);
                    mark.draw(svg, &middle, colour);
                }
            }
            svg.text([end + 5.0, y], Anchor::Start, name);
            x += width + 14.0;
        }
        bottom
    }
}

/// `text`, cut in the middle if it is wider than `room`.
fn fitted(text: &str, room: f64) -> String {
    let mut cuts = (2..=text.chars().count())
        .rev()
        .map(|it| shortened(text, it));
    (cuts.find(|it| Svg::text_width(it) <= room)).unwrap_or_else(|| text.to_owned())
}

impl Plot {
    /// A drawing of `width` in all, whose area has `height`.
    pub(crate) fn new(
        [width, height]: Point,
        title: &str,
        [x, y]: [Axis; 2],
        keys: &[Key],
    ) -> Self {
        let labels = y.ticks().into_iter().map(|tick| Svg::text_width(&tick.1));
        let beside = if y.label.is_empty() { 14.0 } else { 30.0 };
        let left = (labels.fold(0.0, f64::max) + beside).max(LEAST_LEFT_MARGIN);
        let right = width - RIGHT_MARGIN;

        let mut svg = Svg::new([width, 0.0], title);
        svg.bold_text([left, 10.0], Anchor::Start, title);
        let top = Key::legend(keys, &mut svg, [left, 20.0], width) + 6.0;
        svg.set_height(top + height + BOTTOM_MARGIN);
        let corners = [[left, top], [right, top + height]];
        let mut plot = Self { svg, x, y, corners };
        plot.draw_axes();
        plot
    }

    /// A drawing of `width` whose area is square, if its labels are short.
    pub(crate) fn square(width: f64, title: &str, axes: [Axis; 2]) -> Self {
        Self::new(
            [width, width - LEAST_LEFT_MARGIN - RIGHT_MARGIN],
            title,
            axes,
            &[],
        )
    }

    /// Where a pair of values lies.
    pub(crate) fn at(&self, x: f64, y: f64) -> Point {
        let [[left, top], [right, bottom]] = self.corners;
        [
            left + self.x.share(x) * (right - left),
            bottom - self.y.share(y) * (bottom - top),
        ]
    }

    fn draw_axes(&mut self) {
        let [[left, top], [right, bottom]] = self.corners;
        let (mut grid, mut marks, mut free_from) = (Vec::new(), Vec::new(), 0.0);
        for (value, label) in self.x.ticks() {
            let ([x, _], half_width) = (self.at(value, 0.0), Svg::text_width(&label) / 2.0);
            let is_labelled = !label.is_empty() && x - half_width >= free_from;
            marks.push([
                [x, bottom],
                [x, bottom + if is_labelled { 5.0 } else { 3.0 }],
            ]);
            if is_labelled {
                grid.extend(
                    self.x
                        .bare_step
                        .is_none()
                        .then_some([[x, top], [x, bottom]]),
                );
                let middle = x.min(right + RIGHT_MARGIN - half_width);
                (self.svg).text([middle, bottom + 14.0], Anchor::Middle, label);
                free_from = x + half_width + 4.0;
            }
        }
        for (value, label) in self.y.ticks() {
            let [_, y] = self.at(0.0, value);
            marks.push([
                [left, y],
                [left - if label.is_empty() { 3.0 } else { 5.0 }, y],
            ]);
            if !label.is_empty() {
                self.svg.text([left - 8.0, y], Anchor::End, label);
                let has_grid = !self.y.is_named() && self.y.bare_step.is_none();
                grid.extend(has_grid.then_some([[left, y], [right, y]]));
            }
        }
        self.svg.lines(grid, Pen::new(PALE, 1.0));
        self.svg.lines(marks, Pen::new(INK, 1.0));
        let spines = [[left, top], [left, bottom], [right, bottom]];
        self.svg.line(spines, Pen::new(INK, 1.0));
        let under = [(left + right) / 2.0, bottom + 32.0];
        self.svg.text(under, Anchor::Middle, &self.x.label);
        (self.svg).upright_text([10.0, (top + bottom) / 2.0], &self.y.label);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_legend_leaves_room_for_the_widest_usual_font() {
        // The sums of the advances in DejaVu Sans, at 12 pixels.
        for (text, width) in [
            ("10 % or more", 81.7),
            ("ACK and other control", 132.3),
            ("rate auto, block_ack true", 150.0),
            ("n28 → n9", 55.8),
        ] {
            let estimate = Svg::text_width(text);
            assert!(
                (width..width * 1.15).contains(&estimate),
                "{text}: {estimate}"
            );
        }
        let cut = fitted(&"W".repeat(50), 200.0);
        assert_eq!(cut, format!("{}…{}", "W".repeat(8), "W".repeat(7)));
    }
}
