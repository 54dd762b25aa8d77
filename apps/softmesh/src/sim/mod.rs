//! `softmesh sim`, and the other commands that stand on the simulator.

pub(crate) mod demo;
pub(crate) mod error_tables;
mod recorder;
mod table;

use std::io::Write;
use std::path::PathBuf;
use std::time::Instant;

use anyhow::Result;
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use serde::Serialize;
use softmesh_sim::{Report, Scenario};

use crate::output::OutputFile;
use crate::{UsageError, terminal};
use recorder::Recorder;

/// Simulate a mesh
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  softmesh demo --print-scenario > lab.toml
  softmesh sim lab.toml --seed 7 --json
  softmesh sim lab.toml --pcap air.pcap --iq b=b.sigmf-data")]
pub(crate) struct Args {
    /// The scenario, in TOML
    #[arg(value_name = "SCENARIO.toml")]
    scenario: PathBuf,
    /// Print the results as one JSON object
    #[arg(long)]
    json: bool,
    /// Use this seed in place of the scenario's
    #[arg(long, value_name = "N")]
    seed: Option<u64>,
    /// Write every transmission to a radiotap pcap, stamped with its start in simulated time
    #[arg(long, value_name = "OUT")]
    pcap: Option<PathBuf>,
    /// Record what a node's antenna hears on the iq medium: 160 MB a simulated second. May be repeated
    #[arg(long, value_name = "NODE=OUT.sigmf-data", value_parser = node_and_path)]
    iq: Vec<(String, PathBuf)>,
}

#[derive(Serialize)]
struct TimedReport<'a> {
    wall_s: f64,
    #[serde(flatten)]
    report: &'a Report,
}

pub(crate) fn run(args: &Args) -> Result<()> {
    let mut scenario = Scenario::load(&args.scenario)?;
    scenario.seed = args.seed.unwrap_or(scenario.seed);
    let mut recorder = Recorder::create(args, &scenario)?;
    let is_output_taken = recorder.writes_standard_output();
    if args.json && is_output_taken {
        let cause = "--json needs standard output, so --pcap and --iq need files";
        return Err(UsageError(cause.to_owned()).into());
    }
    scenario.warnings().iter().for_each(terminal::warn);

    let started = Instant::now();
    let report = softmesh_sim::run(&scenario, &mut recorder)?;
    let wall_s = started.elapsed().as_secs_f64();
    recorder.commit()?;

    report.warnings[scenario.warnings().len()..]
        .iter()
        .for_each(terminal::warn);
    if report.warnings_omitted > 0 {
        terminal::warn(format_args!(
            "{} more warnings are not shown",
            report.warnings_omitted
        ));
    }
    let text = match args.json {
        true => serde_json::to_string(&TimedReport {
            wall_s,
            report: &report,
        })?,
        false => table::render(&report, wall_s),
    };
    if is_output_taken {
        terminal::note(text);
        return Ok(());
    }
    let mut out = OutputFile::standard_output()?;
    writeln!(out, "{text}")?;
    out.commit()
}

fn node_and_path(text: &str) -> Result<(String, PathBuf), &'static str> {
    match text.split_once('=') {
        Some((node, path)) if !path.is_empty() => Ok((node.to_owned(), path.into())),
        _ => Err("write a node's name and a file, as in b=b.sigmf-data"),
    }
}

/// A bar on standard error that shows only on a terminal, and leaves nothing behind.
fn progress_bar(steps: u64) -> Result<ProgressBar> {
    let style = ProgressStyle::with_template("{wide_bar} {percent:>3} %, {eta} left")?;
    Ok(ProgressBar::new(steps)
        .with_style(style)
        .with_finish(ProgressFinish::AndClear))
}
