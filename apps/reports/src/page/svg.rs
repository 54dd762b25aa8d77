//! Drawings. Each carries its own styles, so that it can be copied out of its page.

use std::fmt::{self, Display};

use super::INK;
use super::text::Text;

/// Pixels to the right and down.
pub type Point = [f64; 2];

const FONT: &str = r#"font-family="Helvetica,Arial,sans-serif" font-size="12""#;
/// Between the panels of a document.
const GAP: f64 = 16.0;

/// A panel of a figure.
#[derive(Clone)]
pub struct Svg {
    size: Point,
    title: String,
    body: String,
}

/// How a line is drawn.
#[derive(Clone, Copy)]
pub(crate) struct Pen {
    colour: &'static str,
    width: f64,
    is_dashed: bool,
}

/// Which part of a text stands at its point.
#[derive(Clone, Copy)]
pub(crate) enum Anchor {
    Start,
    Middle,
    End,
}

impl Pen {
    pub(crate) const fn new(colour: &'static str, width: f64) -> Self {
        Self {
            colour,
            width,
            is_dashed: false,
        }
    }

    pub(crate) const fn dashed(mut self) -> Self {
        self.is_dashed = true;
        self
    }
}

impl Svg {
    /// An empty drawing. `title` is for readers who cannot see it.
    pub(crate) fn new(size: Point, title: impl Display) -> Self {
        Self {
            size,
            title: Text(title).to_string(),
            body: String::new(),
        }
    }

    pub(crate) fn set_height(&mut self, height: f64) {
        self.size[1] = height;
    }

    /// The most that a browser will make of `text`. Without Helvetica or Arial it takes DejaVu Sans
    /// as a rule, which is wider, so these are that font's widths.
    pub(crate) fn text_width(text: &str) -> f64 {
        let width = |character| match character {
            ' ' | ',' | '.' | ':' | '/' | 'i' | 'j' | 'l' | 'I' => 4.0,
            '-' | '(' | ')' | 'f' | 'r' | 't' => 4.9,
            '_' | 'c' | 's' | 'z' => 6.6,
            'm' | 'M' | 'W' | '%' | '@' => 12.0,
            'w' | '+' | '<' | '=' | '>' | '#' | '→' | '−' => 10.1,
            'A'..='Z' | '&' => 9.4,
            ..='\u{ff}' => 7.7,
            _ => 12.0,
        };
        text.chars().map(width).sum()
    }

    /// A file of its own, with `panels` in rows of `width` at most.
    pub(super) fn document(panels: &[Self], width: f64) -> String {
        let (mut body, [mut x, mut y], mut bottom) = (String::new(), [GAP; 2], GAP);
        for panel in panels {
            if x + panel.size[0] > width + GAP {
                (x, y) = (GAP, bottom + GAP);
            }
            body += &format!("<g transform=\"translate({x},{y:.0})\">{panel}</g>");
            (x, bottom) = (x + panel.size[0] + GAP, bottom.max(y + panel.size[1]));
        }
        let (width, height) = (width + 2.0 * GAP, (bottom + GAP).ceil());
        format!(
            "<svg xmlns=\"http://www.w3.org/2000/svg\" width=\"{width}\" height=\"{height}\" \
             viewBox=\"0 0 {width} {height}\">\
             <rect width=\"{width}\" height=\"{height}\" fill=\"#fff\"/>{body}</svg>"
        )
    }

    pub(crate) fn line(&mut self, points: impl IntoIterator<Item = Point>, pen: Pen) {
        self.lines([points], pen);
    }

    /// Several lines in one element. Each has a gap at any point that is not finite.
    pub(crate) fn lines(
        &mut self,
        lines: impl IntoIterator<Item = impl IntoIterator<Item = Point>>,
        pen: Pen,
    ) {
        let (data, Pen { colour, width, .. }) = (lines.into_iter().map(path), pen);
        let data: String = data.collect();
        let dashes = match pen.is_dashed {
            true => r#" stroke-dasharray="4 3""#,
            false => "",
        };
        self.body += &format!(
            "<path d=\"{data}\" fill=\"none\" stroke=\"{colour}\" stroke-width=\"{width}\" \
             stroke-linejoin=\"round\"{dashes}/>\n"
        );
    }

    /// A line whose last point is the tip of an arrow.
    pub(crate) fn arrow(&mut self, from: Point, to: Point, pen: Pen) {
        let length = (to[0] - from[0]).hypot(to[1] - from[1]).max(1e-9);
        let size = (4.0 + 2.0 * pen.width).min(length);
        let [dx, dy] = [0, 1].map(|axis| (to[axis] - from[axis]) / length * size);
        let base = [to[0] - dx, to[1] - dy];
        self.line([from, base], pen);
        let wing = |side: f64| [base[0] - side * dy, base[1] + side * dx];
        self.area([to, wing(0.45), wing(-0.45)], pen.colour, 1.0);
    }

    pub(crate) fn area(
        &mut self,
        outline: impl IntoIterator<Item = Point>,
        fill: &str,
        opacity: f64,
    ) {
        let data = path(outline);
        self.body += &format!(
            "<path d=\"{data}z\" fill=\"{fill}\"{}/>\n",
            Opacity(opacity)
        );
    }

    /// Rectangles, each between two opposite corners, in one element.
    pub(crate) fn boxes(
        &mut self,
        boxes: impl IntoIterator<Item = [Point; 2]>,
        fill: &str,
        opacity: f64,
    ) {
        let outline = |[[left, top], [right, bottom]]: [Point; 2]| {
            format!("M{left:.1} {top:.1}H{right:.1}V{bottom:.1}H{left:.1}z")
        };
        let data: String = boxes.into_iter().map(outline).collect();
        if !data.is_empty() {
            self.body += &format!("<path d=\"{data}\" fill=\"{fill}\"{}/>\n", Opacity(opacity));
        }
    }

    /// Round dots in one element.
    pub(crate) fn dots(
        &mut self,
        centres: impl IntoIterator<Item = Point>,
        diameter: f64,
        colour: &str,
    ) {
        let data: String = (centres.into_iter().filter(is_finite))
            .map(|[x, y]| format!("M{x:.1} {y:.1}h0"))
            .collect();
        self.body += &format!(
            "<path d=\"{data}\" stroke=\"{colour}\" stroke-width=\"{diameter:.1}\" \
             stroke-linecap=\"round\"/>\n"
        );
    }

    /// A PNG image, stretched between two corners.
    pub(crate) fn image(&mut self, [[left, top], [right, bottom]]: [Point; 2], png: &[u8]) {
        use base64::prelude::{BASE64_STANDARD, Engine};
        let (width, height, data) = (right - left, bottom - top, BASE64_STANDARD.encode(png));
        self.body += &format!(
            "<image x=\"{left:.1}\" y=\"{top:.1}\" width=\"{width:.1}\" height=\"{height:.1}\" \
             preserveAspectRatio=\"none\" href=\"data:image/png;base64,{data}\"/>\n"
        );
    }

    /// Text whose middle line goes through `at`.
    pub(crate) fn text(&mut self, at: Point, anchor: Anchor, text: impl Display) {
        self.styled_text(at, anchor, text, "");
    }

    pub(crate) fn bold_text(&mut self, at: Point, anchor: Anchor, text: impl Display) {
        self.styled_text(at, anchor, text, r#" font-weight="bold""#);
    }

    /// Small text with a white rim, which can be read over lines.
    pub(crate) fn label(&mut self, at: Point, anchor: Anchor, text: impl Display, colour: &str) {
        let style = format!(
            " font-size=\"11\" fill=\"{colour}\" stroke=\"#fff\" stroke-width=\"3\" \
             stroke-linejoin=\"round\" paint-order=\"stroke\""
        );
        self.styled_text(at, anchor, text, &style);
    }

    /// Text that reads upwards.
    pub(super) fn upright_text(&mut self, at @ [x, y]: Point, text: impl Display) {
        let style = format!(" transform=\"rotate(-90 {x:.1} {y:.1})\"");
        self.styled_text(at, Anchor::Middle, text, &style);
    }

    /// Shows `hint` while the pointer is over what `draw` adds.
    pub(crate) fn with_hint(&mut self, hint: impl Display, draw: impl FnOnce(&mut Self)) {
        self.body += &format!("<g><title>{}</title>", Text(hint));
        draw(self);
        self.body += "</g>";
    }

    fn styled_text(&mut self, [x, y]: Point, anchor: Anchor, text: impl Display, style: &str) {
        let anchor = match anchor {
            Anchor::Start => "",
            Anchor::Middle => r#" text-anchor="middle""#,
            Anchor::End => r#" text-anchor="end""#,
        };
        let (baseline, text) = (y + 4.0, Text(text));
        self.body +=
            &format!("<text x=\"{x:.1}\" y=\"{baseline:.1}\"{anchor}{style}>{text}</text>\n");
    }
}

impl Display for Svg {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let ([width, height], Self { title, body, .. }) = (self.size.map(f64::ceil), self);
        write!(
            f,
            "<svg width=\"{width}\" height=\"{height}\" viewBox=\"0 0 {width} {height}\" \
             role=\"img\" aria-label=\"{title}\" {FONT} fill=\"{INK}\">\n{body}</svg>"
        )
    }
}

struct Opacity(f64);

impl Display for Opacity {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0 {
            opacity @ ..1.0 => write!(f, " fill-opacity=\"{opacity:.2}\""),
            _ => Ok(()),
        }
    }
}

fn is_finite([x, y]: &Point) -> bool {
    x.is_finite() && y.is_finite()
}

fn path(points: impl IntoIterator<Item = Point>) -> String {
    let (mut data, mut command) = (String::new(), 'M');
    for point @ [x, y] in points {
        if is_finite(&point) {
            data += &format!("{command}{x:.1} {y:.1}");
        }
        command = if is_finite(&point) { 'L' } else { 'M' };
    }
    data
}
