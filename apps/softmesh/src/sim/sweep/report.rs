//! A sweep as a page.

use super::plan::Plan;
use super::rows::{Cell, Rows};
use crate::page::{Axis, COLOURS, Chart, HALF, Mark, Page, Series, Svg, figure, shortened};

/// The columns that are drawn, with their titles and the labels of their axes.
const PANELS: [[&str; 3]; 4] = [
    ["goodput_mbps", "Goodput", "Mb/s"],
    ["delivery_ratio", "Delivery", "Share of the packets"],
    ["latency_p50_ms", "Median latency", "ms"],
    ["latency_p99_ms", "99th percentile of latency", "ms"],
];

pub(super) fn page(name: &str, plan: &Plan<'_>, rows: &Rows) -> Page {
    let mut page = Page::new(format_args!("Sweep of {name}"));
    let keys: Vec<_> = plan.dimensions().iter().map(|it| it.key.as_str()).collect();
    page.facts(&[
        (
            "Keys",
            if keys.is_empty() {
                "none".to_owned()
            } else {
                keys.join(", ")
            },
        ),
        ("Points", plan.points.to_string()),
        (
            "Seeds",
            format!("{}, from {}", plan.seeds.len(), plan.seeds[0]),
        ),
        ("Runs", plan.runs().len().to_string()),
    ]);
    if !keys.is_empty() {
        let curves = curves(plan, rows);
        let mut caption = match plan.runs_per_row() {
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
            &PANELS.map(|panel| draw(plan, rows, &curves, panel)),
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
    let cell = |row: &[Cell], column: usize| match (row[column].0.as_f64(), column >= keys.len()) {
        (Some(value), true) if row[column].0.is_f64() => {
            figure(value, if value < 100.0 { 3 } else { 1 })
        }
        _ if row[column].0.is_null() => "-".to_owned(),
        _ => row[column].text(),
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

type Curve<'a> = (String, Vec<&'a [Cell]>);

/// The rows, grouped by all that tells them apart but the first key and the seed.
fn curves<'a>(plan: &Plan<'_>, rows: &'a Rows) -> Vec<Curve<'a>> {
    let (options, keys) = (plan.options(), plan.dimensions().len());
    let others = (1..keys).filter(|_| !options.together);
    let columns: Vec<_> = others
        .chain(options.each_flow.then_some(keys + 1))
        .collect();
    let mut curves: Vec<Curve<'_>> = Vec::new();
    for row in &rows.kept {
        let setting = |&column: &usize| {
            let key = rows.headings[column].trim_start_matches("mesh.");
            format!("{key} {}", row[column].text())
        };
        let name = columns.iter().map(setting).collect::<Vec<_>>().join(", ");
        match curves.iter_mut().find(|curve| curve.0 == name) {
            Some(curve) => curve.1.push(row),
            None => curves.push((name, vec![row])),
        }
    }
    curves
}

fn draw(plan: &Plan<'_>, rows: &Rows, curves: &[Curve<'_>], [key, title, unit]: [&str; 3]) -> Svg {
    let first = &plan.dimensions()[0];
    let are_numbers = rows.kept.iter().all(|row| row[0].0.is_number());
    let mut names: Vec<_> = rows.kept.iter().map(|row| row[0].text()).collect();
    names.dedup();
    let place = |row: &[Cell]| match are_numbers {
        true => row[0].0.as_f64(),
        false => names
            .iter()
            .position(|name| *name == row[0].text())
            .map(|at| at as f64),
    };
    let x = match are_numbers {
        true => Axis::linear(&first.key),
        false => Axis::named(
            &first.key,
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
    let number = |row: &[Cell], column: Option<usize>| column.and_then(|at| row[at].0.as_f64());
    let is_scattered = plan.options().each_seed && plan.seeds.len() > 1;
    let mark = if is_scattered {
        Mark::Dots
    } else {
        Mark::Measured
    };
    for ((name, rows), colour) in curves.iter().zip(COLOURS) {
        let point =
            |row: &&[Cell]| [place(row), number(row, mean)].map(|it| it.unwrap_or(f64::NAN));
        let interval = |row: &&[Cell]| {
            let ([x, y], margin) = (point(row), number(row, margin)?);
            Some([x, y - margin, y + margin])
        };
        let series = Series::new(shortened(name, 50), mark, colour, rows.iter().map(point));
        chart.add(series.with_intervals(rows.iter().filter_map(interval)));
    }
    chart.draw(HALF)
}
