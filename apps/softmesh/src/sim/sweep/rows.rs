//! A sweep's rows, as CSV and as JSON Lines. Each reaches its file as soon as it is finished.

use std::io::{ErrorKind, Write};

use anyhow::Result;
use serde_json::Value;

use crate::UsageError;
use crate::output::OutputFile;
use crate::terminal::is_hidden;

/// How many rows are remembered for a report.
const MAX_KEPT: usize = 2000;

#[derive(Clone)]
pub(super) struct Cell(pub(super) Value);

#[derive(Clone, Copy, PartialEq, Eq)]
enum Format {
    Csv,
    JsonLines,
}

pub(super) struct Rows {
    pub(super) headings: Vec<String>,
    /// The first rows.
    pub(super) kept: Vec<Vec<Cell>>,
    pub(super) count: usize,
    outputs: Vec<(Format, OutputFile)>,
    has_files: bool,
}

impl Rows {
    pub(super) fn create(args: &crate::sim::Args, headings: Vec<String>) -> Result<Self> {
        let mut outputs = Vec::new();
        for (format, path) in [
            (Format::Csv, &args.sweep.csv),
            (Format::JsonLines, &args.sweep.jsonl),
        ] {
            if let Some(path) = path {
                outputs.push((format, OutputFile::create(path, &args.inputs())?));
            }
        }
        if args.json || outputs.is_empty() {
            let format = if args.json {
                Format::JsonLines
            } else {
                Format::Csv
            };
            outputs.push((format, OutputFile::standard_output()?));
        }
        for (_, out) in outputs.iter_mut().filter(|it| it.0 == Format::Csv) {
            writeln!(
                out,
                "{}",
                csv(headings.iter().map(|it| Cell::from(it.as_str())))
            )?;
        }
        Ok(Self {
            headings,
            kept: Vec::new(),
            count: 0,
            has_files: outputs.len() > 1 || args.report.is_some(),
            outputs,
        })
    }

    pub(super) fn check_standard_output(&self, is_taken: bool) -> Result<(), UsageError> {
        let takers = self.outputs.iter().filter(|it| it.1.is_standard_output());
        match takers.count() + usize::from(is_taken) {
            ..=1 => Ok(()),
            _ => Err(UsageError(
                "only one of the sweep's outputs can have standard output".to_owned(),
            )),
        }
    }

    pub(super) fn write(&mut self, rows: Vec<Vec<Cell>>) -> Result<()> {
        for (format, mut out) in std::mem::take(&mut self.outputs) {
            let line = |row: &Vec<Cell>| match format {
                Format::Csv => csv(row.iter().cloned()) + "\n",
                Format::JsonLines => json(&self.headings, row) + "\n",
            };
            let text: String = rows.iter().map(line).collect();
            match out.write_all(text.as_bytes()).and_then(|()| out.flush()) {
                // The files are still wanted when `head` has seen enough.
                Err(error) if error.kind() == ErrorKind::BrokenPipe && self.has_files => continue,
                written => written?,
            }
            out.publish()?;
            self.outputs.push((format, out));
        }
        self.count += rows.len();
        let room = MAX_KEPT - self.kept.len();
        self.kept.extend(rows.into_iter().take(room));
        Ok(())
    }

    pub(super) fn commit(self) -> Result<()> {
        self.outputs.into_iter().try_for_each(|it| it.1.commit())
    }
}

impl Cell {
    /// A value from the command line: a number, a truth value, or else text.
    pub(super) fn of_value(text: &str) -> Self {
        match text.parse() {
            Ok(value @ (Value::Number(_) | Value::Bool(_) | Value::String(_))) => Self(value),
            _ => Self::from(text),
        }
    }

    /// A figure to nine digits, which hides the rounding of sums.
    pub(super) fn of_measure(value: Option<f64>) -> Self {
        let rounded = value.and_then(|value| format!("{value:.8e}").parse::<f64>().ok());
        rounded.map_or(Self(Value::Null), |value| {
            Self::of_value(&value.to_string())
        })
    }

    pub(super) fn text(&self) -> String {
        match &self.0 {
            Value::Null => String::new(),
            Value::String(text) => text.clone(),
            other => other.to_string(),
        }
    }
}

impl<T: Into<Value>> From<T> for Cell {
    fn from(value: T) -> Self {
        Self(value.into())
    }
}

fn json(headings: &[String], row: &[Cell]) -> String {
    let pair =
        |(heading, cell): (&String, &Cell)| format!("{}:{}", Value::from(heading.as_str()), cell.0);
    let pairs: Vec<_> = headings.iter().zip(row).map(pair).collect();
    format!("{{{}}}", pairs.join(","))
}

/// RFC 4180. Text that a spreadsheet would take for a formula gets an apostrophe before it.
fn csv(row: impl Iterator<Item = Cell>) -> String {
    let field = |cell: Cell| {
        let mut text = String::new();
        if cell
            .0
            .as_str()
            .is_some_and(|it| it.trim_start().starts_with(['=', '+', '-', '@']))
        {
            text.push('\'');
        }
        for character in cell.text().chars() {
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
    row.map(field).collect::<Vec<_>>().join(",")
}
