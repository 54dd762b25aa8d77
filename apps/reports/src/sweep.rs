//! A sweep's rows as CSV, as JSON Lines and as a page.

use serde_json::Value;
use softmesh_sim::sweep::{Row, Sweep};

use crate::page::{Axis, COLOURS, Chart, HALF, Mark, Page, Series, Svg, figure, shortened};
use crate::text::is_hidden;

/// How many rows are remembered for a page.
const MAX_KEPT: usize = 2000;

/// The columns that are drawn, with their titles and the labels of their axes.
const PANELS: [[&str; 3]; 4] = [
    ["goodput_mbps", "Goodput", "Mb/s"],
    ["delivery_ratio", "Delivery", "Share of the packets"],
    ["latency_p50_ms", "Median latency", "ms"],
    ["latency_p99_ms", "99th percentile of latency", "ms"],
];

/// The rows that a page will show.
pub struct Rows {
    headings: Vec<String>,
    /// The first rows.
    kept: Vec<Row>,
    count: usize,
}

impl Rows {
    /// None yet, under the headings of `sweep`.
    pub fn new(sweep: &Sweep<'_>) -> Self {
        Self {
            headings: sweep.headings(),
            kept: Vec::new(),
            count: 0,
        }
    }

    /// Takes the next rows.
    pub fn add(&mut self, rows: Vec<Row>) {
        self.count += rows.len();
        let room = MAX_KEPT - self.kept.len();
        self.kept.extend(rows.into_iter().take(room));
    }
}

/// A row as a JSON object, without a line end.
pub fn json_line(headings: &[String], row: &[Value]) -> String {
    let pair =
        |(heading, cell): (&String, &Value)| format!("{}:{cell}", Value::from(heading.as_str()));
    let pairs: Vec<_> = headings.iter().zip(row).map(pair).collect();
    format!("{{{}}}", pairs.join(","))
}

/// A row in CSV (RFC 4180), without a line end. Text that a spreadsheet would take for a formula
/// gets an apostrophe before it.
pub fn csv_line(row: &[Value]) -> String {
    let field = |cell: &Value| {
        let mut text = String::new();
        if cell
            .as_str()
            .is_some_and(|it| it.trim_start().starts_with(['=', '+', '-', '@']))
        {
            text.push('\'');
        }
        for character in self::text(cell).chars() {
            match is_hidden(character) {
                true => text.extend(character.escape_default()),
                false => text.push(character),
            }
        }
        match text.contains([',', ';', '"']) {
            true => format!("\"{}\"", text.replace('"', "\"\"")),
            false => text,
        }
    };
    row.iter().map(field).collect::<Vec<_>>().join(",")
}

fn text(cell: &Value) -> String {
    match cell {
        Value::Null => String::new(),
        Value::String(text) => text.clone(),
        other => other.to_string(),
    }
}

/// The curves and the rows of `sweep`, whose scenario is called `name`.
pub fn page(name: &str, sweep: &Sweep<'_>, rows: &Rows) -> Page {
    let mut page = Page::new(format_args!("Sweep of {name}"));
    let keys: Vec<_> = sweep
        .options()
        .dimensions
        .iter()
        .map(|it| it.key())
        .collect();
    page.facts(&[
        (
            "Keys",
            if keys.is_empty() {
                "none".to_owned()
            } else {
                keys.join(", ")
            },
        ),
        ("Points", sweep.points().to_string()),
        (
            "Seeds",
            format!("{}, from {}", sweep.seeds().len(), sweep.seeds()[0]),
        ),
        ("Runs", sweep.runs().len().to_string()),
    ]);
    if !keys.is_empty() {
        let curves = curves(sweep, rows);
        let mut caption = match sweep.runs_per_row() {
            1 => "Each dot is one run.".to_owned(),
            runs => format!("Means of {runs} runs, with their 95 % confidence intervals."),
        };
        if curves.len() > COLOURS.len() {
            caption += &format!(
                " Of {} curves, the first {} are drawn.",
                curves.len(),
                COLOURS.len()
            );
        }
        page.main_figure(
            &PANELS.map(|panel| draw(sweep, rows, &curves, panel)),
            caption,
        );
    }

    page.heading("Rows");
    if rows.count > rows.kept.len() {
        page.paragraph(format_args!(
            "This page has the first {} of {} rows.",
            rows.kept.len(),
            rows.count
        ));
    }
    let is_margin = |column: usize| {
        rows.headings
            .get(column)
            .is_some_and(|it| it.ends_with("_ci95"))
    };
    let columns = || (0..rows.headings.len()).filter(|&column| !is_margin(column));
    let cell = |row: &[Value], column: usize| match (row[column].as_f64(), column >= keys.len()) {
        (Some(value), true) if row[column].is_f64() => {
            figure(value, if value < 100.0 { 3 } else { 1 })
        }
        _ if row[column].is_null() => "-".to_owned(),
        _ => text(&row[column]),
    };
    let cells = rows
        .kept
        .iter()
        .map(|row| columns().map(|column| cell(row, column)).collect());
    let headings: Vec<_> = columns()
        .map(|column| match column < keys.len() {
            true => rows.headings[column].clone(),
            false => rows.headings[column].replace('_', " "),
        })
        .collect();
    page.table(&headings, &cells.collect::<Vec<_>>());
    page
}

type Curve<'a> = (String, Vec<&'a [Value]>);

/// The rows, grouped by all that tells them apart but the first key and the seed.
fn curves<'a>(sweep: &Sweep<'_>, rows: &'a Rows) -> Vec<Curve<'a>> {
    let (options, keys) = (sweep.options(), sweep.options().dimensions.len());
    let others = (1..keys).filter(|_| !options.together);
    let columns: Vec<_> = others
        .chain(options.each_flow.then_some(keys + 1))
        .collect();
    let mut curves: Vec<Curve<'_>> = Vec::new();
    for row in &rows.kept {
        let setting = |&column: &usize| {
            let key = rows.headings[column].trim_start_matches("mesh.");
            format!("{key} {}", text(&row[column]))
        };
        let name = columns.iter().map(setting).collect::<Vec<_>>().join(", ");
        match curves.iter_mut().find(|curve| curve.0 == name) {
            Some(curve) => curve.1.push(row),
            None => curves.push((name, vec![row])),
        }
    }
    curves
}

fn draw(
    sweep: &Sweep<'_>,
    rows: &Rows,
    curves: &[Curve<'_>],
    [key, title, unit]: [&str; 3],
) -> Svg {
    let first = &sweep.options().dimensions[0];
    let are_numbers = rows.kept.iter().all(|row| row[0].is_number());
    let mut names: Vec<_> = rows.kept.iter().map(|row| text(&row[0])).collect();
    names.dedup();
    let place = |row: &[Value]| match are_numbers {
        true => row[0].as_f64(),
        false => names
            .iter()
            .position(|name| *name == text(&row[0]))
            .map(|at| at as f64),
    };
    let x = match are_numbers {
        true => Axis::linear(first.key()),
        false => Axis::named(
            first.key(),
            names.iter().map(|it| shortened(it, 14)).collect(),
        ),
    };
    let y = match unit {
        "ms" => Axis::logarithmic(unit),
        "Mb/s" => Axis::from_zero(unit),
        _ => Axis::linear(unit).between(0.0, 1.0),
    };
    let mut chart = Chart::new(title, x, y);

    let column = |key: &str| rows.headings.iter().rposition(|heading| heading == key);
    let (mean, margin) = (column(key), column(&format!("{key}_ci95")));
    let number = |row: &[Value], column: Option<usize>| column.and_then(|at| row[at].as_f64());
    let is_scattered = sweep.options().each_seed && sweep.seeds().len() > 1;
    let mark = if is_scattered {
        Mark::Dots
    } else {
        Mark::Measured
    };
    for ((name, rows), colour) in curves.iter().zip(COLOURS) {
        let point =
            |row: &&[Value]| [place(row), number(row, mean)].map(|it| it.unwrap_or(f64::NAN));
        let interval = |row: &&[Value]| {
            let ([x, y], margin) = (point(row), number(row, margin)?);
            Some([x, y - margin, y + margin])
        };
        let series = Series::new(shortened(name, 50), mark, colour, rows.iter().map(point));
        chart.add(series.with_intervals(rows.iter().filter_map(interval)));
    }
    chart.draw(HALF)
}
