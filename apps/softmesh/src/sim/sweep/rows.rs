//! A sweep's rows, as CSV and as JSON Lines. Each reaches its file as soon as it is finished.

use std::io::{ErrorKind, Write};

use anyhow::Result;
use softmesh_reports::sweep::{csv_line, json_line};
use softmesh_sim::sweep::Row;

use crate::UsageError;
use crate::output::OutputFile;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Format {
    Csv,
    JsonLines,
}

pub(super) struct Rows {
    headings: Vec<String>,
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
                csv_line(
                    &headings
                        .iter()
                        .map(|it| it.as_str().into())
                        .collect::<Row>()
                )
            )?;
        }
        Ok(Self {
            headings,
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

    pub(super) fn write(&mut self, rows: &[Row]) -> Result<()> {
        for (format, mut out) in std::mem::take(&mut self.outputs) {
            let line = |row: &Row| match format {
                Format::Csv => csv_line(row) + "\n",
                Format::JsonLines => json_line(&self.headings, row) + "\n",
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
        Ok(())
    }

    pub(super) fn commit(self) -> Result<()> {
        self.outputs.into_iter().try_for_each(|it| it.1.commit())
    }
}
