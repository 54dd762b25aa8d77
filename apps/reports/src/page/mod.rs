//! One page that needs no other file, no script and no network.

mod axis;
mod chart;
mod plot;
mod svg;
mod text;

use std::fmt::Display;

pub use self::axis::Axis;
pub use self::chart::{Chart, Series};
pub use self::plot::Mark;
pub(crate) use self::plot::{Key, Plot};
pub(crate) use self::svg::{Anchor, Pen};
pub use self::svg::{Point, Svg};
use self::text::Text;
pub use self::text::{figure, shortened};

/// The width of the page.
pub const FULL: f64 = 960.0;
/// The width of a panel that shares its row with another.
pub const HALF: f64 = 472.0;

/// Okabe and Ito's colours, which readers with any colour blindness can tell apart. Their yellow
/// is darkened to stand on white.
pub const COLOURS: [&str; 8] = [
    "#0072b2", "#d55e00", "#009e73", "#e69f00", "#cc79a7", "#56b4e9", "#8a8000", "#333333",
];
pub(crate) const INK: &str = "#222222";
/// For reference lines.
pub const GREY: &str = "#8c8c8c";
pub(crate) const PALE: &str = "#e6e6e6";
pub(crate) const ALARM: &str = "#d7191c";

/// Longer tables scroll, and can be folded away.
const OPEN_ROWS: usize = 25;

/// A page under construction. All text that it is given stays text.
pub struct Page {
    title: String,
    body: String,
    figures: usize,
    /// What `--report OUT.svg` shows.
    picture: Vec<Svg>,
}

impl Page {
    /// A page with nothing but its title.
    pub fn new(title: impl Display) -> Self {
        let title = Text(title).to_string();
        Self {
            body: format!("<h1>{title}</h1>\n"),
            title,
            figures: 0,
            picture: Vec::new(),
        }
    }

    /// A row of values, each under its name.
    pub fn facts(&mut self, facts: &[(&str, String)]) {
        self.body += "<dl>";
        for (name, value) in facts {
            self.body += &format!("<div><dt>{}</dt><dd>{}</dd></div>", Text(name), Text(value));
        }
        self.body += "</dl>\n";
    }

    /// Starts a section.
    pub fn heading(&mut self, heading: impl Display) {
        self.body += &format!("<h2>{}</h2>\n", Text(heading));
    }

    /// Adds a paragraph.
    pub fn paragraph(&mut self, text: impl Display) {
        self.body += &format!("<p>{}</p>\n", Text(text));
    }

    /// Panels side by side, as far as they fit, over one caption.
    pub fn figure(&mut self, panels: &[Svg], caption: impl Display) {
        self.figures += 1;
        self.body += "<figure><div>";
        self.body.extend(panels.iter().map(Svg::to_string));
        let (number, caption) = (self.figures, Text(caption));
        self.body +=
            &format!("</div><figcaption><b>Figure {number}.</b> {caption}</figcaption></figure>\n");
    }

    /// A figure that is also part of the page's picture.
    pub fn main_figure(&mut self, panels: &[Svg], caption: impl Display) {
        self.figure(panels, caption);
        self.picture.extend_from_slice(panels);
    }

    /// Columns of figures are set right, and the others left.
    pub fn table(&mut self, headings: &[impl Display], rows: &[Vec<String>]) {
        let is_figure =
            |cell: &String| cell == "-" || cell.trim_end_matches(" %").parse::<f64>().is_ok();
        let classes: Vec<_> = (0..headings.len())
            .map(|column| rows.iter().all(|row| is_figure(&row[column])))
            .map(|are_figures| if are_figures { " class=n" } else { "" })
            .collect();
        let mut table = "<div class=table><table><thead><tr>".to_owned();
        for (heading, class) in headings.iter().zip(&classes) {
            table += &format!("<th{class}>{}</th>", Text(heading));
        }
        table += "</tr></thead><tbody>\n";
        for row in rows {
            let cells = row.iter().zip(&classes);
            table += "<tr>";
            table.extend(cells.map(|(cell, class)| format!("<td{class}>{}</td>", Text(cell))));
            table += "</tr>\n";
        }
        table += "</tbody></table></div>\n";
        self.body += &match rows.len() {
            ..=OPEN_ROWS => table,
            count => format!("<details open><summary>{count} rows</summary>{table}</details>\n"),
        };
    }

    /// The main figures alone, as an SVG document.
    pub fn to_svg(&self) -> String {
        format!("{}\n", Svg::document(&self.picture, FULL))
    }

    /// The whole page, as an HTML document.
    pub fn to_html(&self) -> String {
        let Self { title, body, .. } = self;
        let (style, version) = (include_str!("style.css"), env!("CARGO_PKG_VERSION"));
        format!(
            "<!DOCTYPE html>\n<html lang=\"en\"><head><meta charset=\"utf-8\">\n\
             <meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\n\
             <meta http-equiv=\"Content-Security-Policy\" \
             content=\"default-src 'none'; style-src 'unsafe-inline'; img-src data:\">\n\
             <title>{title}</title>\n<style>\n{style}</style></head>\n\
             <body>\n{body}<footer>Made by softmesh {version}</footer>\n</body></html>\n"
        )
    }
}
