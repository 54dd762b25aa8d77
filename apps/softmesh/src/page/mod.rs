//! `--report`: one page that needs no other file, no script and no network.

mod axis;
mod chart;
mod plot;
mod svg;
mod text;

use std::fmt::Display;
use std::io::Write;
use std::path::Path;

use anyhow::Result;

pub(crate) use self::axis::Axis;
pub(crate) use self::chart::{Chart, Series};
pub(crate) use self::plot::{Key, Mark, Plot};
pub(crate) use self::svg::{Anchor, Pen, Point, Svg};
use self::text::Text;
pub(crate) use self::text::{figure, shortened};
use crate::output::OutputFile;

/// The width of the page, and of a figure that shares its row with another.
pub(crate) const FULL: f64 = 960.0;
pub(crate) const HALF: f64 = 472.0;

/// Okabe and Ito's colours, which readers with any colour blindness can tell apart. Their yellow
/// is darkened to stand on white.
pub(crate) const COLOURS: [&str; 8] = [
    "#0072b2", "#d55e00", "#009e73", "#e69f00", "#cc79a7", "#56b4e9", "#8a8000", "#333333",
];
pub(crate) const INK: &str = "#222222";
pub(crate) const GREY: &str = "#8c8c8c";
pub(crate) const PALE: &str = "#e6e6e6";
pub(crate) const ALARM: &str = "#d7191c";

/// Longer tables scroll, and can be folded away.
const OPEN_ROWS: usize = 25;

/// A page under construction. All text that it is given stays text.
pub(crate) struct Page {
    title: String,
    body: String,
    figures: usize,
    /// What `--report OUT.svg` shows.
    picture: Vec<Svg>,
}

impl Page {
    pub(crate) fn new(title: impl Display) -> Self {
        let title = Text(title).to_string();
        Self {
            body: format!("<h1>{title}</h1>\n"),
            title,
            figures: 0,
            picture: Vec::new(),
        }
    }

    /// A row of values, each under its name.
    pub(crate) fn facts(&mut self, facts: &[(&str, String)]) {
        self.body += "<dl>";
        for (name, value) in facts {
            self.body += &format!("<div><dt>{}</dt><dd>{}</dd></div>", Text(name), Text(value));
        }
        self.body += "</dl>\n";
    }

    pub(crate) fn heading(&mut self, heading: impl Display) {
        self.body += &format!("<h2>{}</h2>\n", Text(heading));
    }

    pub(crate) fn paragraph(&mut self, text: impl Display) {
        self.body += &format!("<p>{}</p>\n", Text(text));
    }

    /// Panels side by side, as far as they fit, over one caption.
    pub(crate) fn figure(&mut self, panels: &[Svg], caption: impl Display) {
        self.figures += 1;
        self.body += "<figure><div>";
        self.body.extend(panels.iter().map(Svg::to_string));
        let (number, caption) = (self.figures, Text(caption));
        self.body +=
            &format!("</div><figcaption><b>Figure {number}.</b> {caption}</figcaption></figure>\n");
    }

    /// A figure that is also part of the page's picture.
    pub(crate) fn main_figure(&mut self, panels: &[Svg], caption: impl Display) {
        self.figure(panels, caption);
        self.picture.extend_from_slice(panels);
    }

    /// Columns of figures are set right, and the others left.
    pub(crate) fn table(&mut self, headings: &[impl Display], rows: &[Vec<String>]) {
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
}

/// Where a page goes. It is opened before the run, so that a wrong name shows at once.
pub(crate) struct PageFile {
    out: OutputFile,
    is_picture: bool,
}

impl PageFile {
    /// Prepares to write `path`, if there is one, unless it is one of the run's `inputs`.
    pub(crate) fn create(path: Option<&Path>, inputs: &[&Path]) -> Result<Option<Self>> {
        let create = |path: &Path| {
            Ok(Self {
                out: OutputFile::create(path, inputs)?,
                is_picture: (path.extension()).is_some_and(|it| it.eq_ignore_ascii_case("svg")),
            })
        };
        path.map(create).transpose()
    }

    pub(crate) fn is_standard_output(&self) -> bool {
        self.out.is_standard_output()
    }

    pub(crate) fn commit(mut self, page: &Page) -> Result<()> {
        if self.is_picture {
            writeln!(self.out, "{}", Svg::document(&page.picture, FULL))?;
            return self.out.commit();
        }
        let Page { title, body, .. } = page;
        let (style, version) = (include_str!("style.css"), env!("CARGO_PKG_VERSION"));
        write!(
            self.out,
            "<!DOCTYPE html>\n<html lang=\"en\"><head><meta charset=\"utf-8\">\n\
             <meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\n\
             <meta http-equiv=\"Content-Security-Policy\" \
             content=\"default-src 'none'; style-src 'unsafe-inline'; img-src data:\">\n\
             <title>{title}</title>\n<style>\n{style}</style></head>\n\
             <body>\n{body}<footer>Made by softmesh {version}</footer>\n</body></html>\n"
        )?;
        self.out.commit()
    }
}
