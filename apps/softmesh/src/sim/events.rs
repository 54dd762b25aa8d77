//! `sim --events`: the stations' events, printed as they happen.

use std::io::{self, Write};
use std::time::Duration;

use serde_json::json;
use softmesh_sim::Scenario;

use crate::output::OutputFile;
use crate::terminal;

pub(super) struct EventPrinter {
    /// Without it, the lines go to standard error.
    out: Option<OutputFile>,
    names: Vec<String>,
    /// The events are the items of a list, whose brackets the caller prints.
    is_json: bool,
    is_first: bool,
}

impl EventPrinter {
    pub(super) fn new(scenario: &Scenario, out: Option<OutputFile>, is_json: bool) -> Self {
        Self {
            out,
            names: scenario.stations().map(|it| it.0.to_owned()).collect(),
            is_json,
            is_first: true,
        }
    }

    pub(super) fn print(&mut self, at: Duration, node: usize, text: &str) -> io::Result<()> {
        let (at_s, name) = (at.as_nanos() as f64 / 1e9, &self.names[node]);
        let line = || terminal::escaped(format_args!("{at_s:11.6} s  {name} {text}"));
        let comma = if std::mem::take(&mut self.is_first) {
            ""
        } else {
            ","
        };
        match &mut self.out {
            None => terminal::note(line()),
            Some(out) if self.is_json => {
                write!(
                    out,
                    "{comma}{}",
                    json!({"at_s": at_s, "node": name, "text": text})
                )?;
            }
            Some(out) => writeln!(out, "{}", line()).and_then(|()| out.flush())?,
        }
        Ok(())
    }

    pub(super) fn finish(self) -> anyhow::Result<()> {
        self.out.map_or(Ok(()), OutputFile::commit)
    }
}
