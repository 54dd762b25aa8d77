//! `softmesh sim`, and the other commands that stand on the simulator.

pub(crate) mod demo;
pub(crate) mod error_tables;
mod events;
pub(crate) mod examples;
mod progress;
mod recorder;
mod sweep;

use std::fmt::Display;
use std::io::Write;
use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};
use std::time::Instant;

use anyhow::{Result, bail};
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use serde::Serialize;
use softmesh_phy::iq::sigmf::Pair;
use softmesh_reports::simulation;
use softmesh_sim::{Report, Scenario, ScenarioFile, Simulation, workers};

use crate::output::{self, OutputFile};
use crate::{UsageError, interrupt, logs, terminal, units};
use events::EventPrinter;
use examples::Example;
use recorder::Recorder;

/// Simulates a mesh, once or in a sweep over values and seeds
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  softmesh sim --example repair --report repair.html
  softmesh examples chain > lab.toml
  softmesh sim lab.toml --seed 7 --set mesh.rate=24 --json
  softmesh sim lab.toml --set medium=iq --pcap air.pcap --iq n2=n2.sigmf-data
  softmesh sim lab.toml --sweep layout.snr_db=0..24:2 --sweep mesh.rate=6,54,auto --seeds 10
  softmesh sim lab.toml --sweep flow.bytes=100..1500:100 --shard 3/8 --csv part3.csv")]
pub(crate) struct Args {
    /// The scenario, in TOML
    #[arg(value_name = "SCENARIO.toml", required_unless_present = "example")]
    scenario: Option<PathBuf>,
    /// Run a built-in scenario; `softmesh examples` describes them
    #[arg(
        long,
        value_name = "NAME",
        conflicts_with = "scenario",
        hide_possible_values = true
    )]
    example: Option<Example>,
    /// Change a key of the scenario, such as mesh.rate=54 or node.b.power=light. May be repeated
    #[arg(long, value_name = "KEY=VALUE", value_parser = key_and_value)]
    set: Vec<(String, String)>,
    /// Only check the scenario, and show its warnings
    #[arg(long)]
    check: bool,
    /// Print the results as one JSON object, or those of a sweep as JSON Lines
    #[arg(long)]
    json: bool,
    /// Print what the stations report, as it happens; with --json, as the list `events`
    #[arg(long)]
    events: bool,
    /// Use this seed in place of the scenario's
    #[arg(long, value_name = "N")]
    seed: Option<u64>,
    /// Write every transmission to a radiotap pcap, stamped with its start in simulated time
    #[arg(long, value_name = "OUT")]
    pcap: Option<PathBuf>,
    /// Write the keys of all links to a file that Wireshark takes as its 80211_keys
    #[arg(long, value_name = "OUT")]
    export_keys: Option<PathBuf>,
    /// Record what a node's antenna hears on the iq medium: 160 MB a simulated second. May be repeated
    #[arg(long, value_name = "NODE=OUT.sigmf-data", value_parser = node_and_path)]
    iq: Vec<(String, PathBuf)>,
    /// Write a page with the topology, the airtime, the traffic and the handshakes, or with the
    /// curves of a sweep; a name that ends in .svg gets the main figures alone
    #[arg(long, value_name = "OUT.html")]
    report: Option<PathBuf>,
    /// Start the page's close-up of the air here [default: where there is most to see]
    #[arg(long, value_name = "SECONDS", requires = "report", value_parser = units::finite)]
    report_at: Option<f64>,
    /// Use this many cores for a sweep or the iq medium; the results stay the same [default: all]
    #[arg(long, value_name = "N", alias = "jobs")]
    threads: Option<NonZeroUsize>,
    #[command(flatten)]
    sweep: sweep::Args,
}

#[derive(Serialize)]
struct TimedReport<'a> {
    wall_s: f64,
    #[serde(flatten)]
    report: &'a Report,
}

pub(crate) fn run(args: &Args) -> Result<()> {
    let file = match (&args.scenario, args.example) {
        (Some(path), _) => ScenarioFile::load(path)?,
        (None, example) => example.unwrap_or_default().file(),
    };
    output::check_distinct(args.outputs().chain(args.export_keys.clone()))?;
    if args.check {
        let scenario = args.scenario(&file)?;
        scenario.warnings().iter().for_each(terminal::warn);
        return Ok(());
    }
    if args.sweep.is_asked_for() {
        return sweep::run(args, &file);
    }
    let scenario = args.scenario(&file)?;
    let mut recorder = Recorder::create(args, &scenario)?;
    let is_output_taken = recorder.writes_standard_output();
    if args.json && is_output_taken {
        let cause = "--json needs standard output, so --pcap, --iq and --report need files";
        return Err(UsageError(cause.to_owned()).into());
    }
    scenario.warnings().iter().for_each(terminal::warn);

    if args.events {
        if args.json {
            print("{\"events\":[")?;
        }
        let out = (!is_output_taken)
            .then(OutputFile::standard_output)
            .transpose()?;
        recorder.events = Some(EventPrinter::new(&scenario, out, args.json));
    }

    let started = Instant::now();
    interrupt::stops_service();
    let mut simulation = Simulation::with_observer(&scenario, &mut recorder)?;
    simulation.set_threads(NonZeroUsize::try_from(workers::count(args.threads))?);
    simulation.run_while(|| !interrupt::is_requested())?;
    let is_whole = simulation.now() == scenario.duration();
    let report = simulation.finish()?;
    let wall_s = started.elapsed().as_secs_f64();
    let keeps_old_files = !is_whole && args.outputs().any(|path| path.is_file());
    match keeps_old_files {
        true => recorder.abandon()?,
        false => recorder.commit(file.name(), &report)?,
    }

    print_results(args, &scenario, &report, wall_s, is_output_taken)?;
    if !is_whole {
        let (reached_s, whole_s) = (report.simulated_s, scenario.duration().as_secs_f64());
        let files = if keeps_old_files {
            ", and no file was replaced"
        } else {
            ""
        };
        bail!("interrupted: the results cover {reached_s:.3} s of {whole_s} s{files}");
    }
    Ok(())
}

fn print_results(
    args: &Args,
    scenario: &Scenario,
    report: &Report,
    wall_s: f64,
    is_output_taken: bool,
) -> Result<()> {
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
        true => serde_json::to_string(&TimedReport { wall_s, report })?,
        false => terminal::escaped(simulation::tables(report, wall_s)),
    };
    if is_output_taken {
        terminal::note(text);
        return Ok(());
    }
    match (args.events, args.json) {
        (true, true) => print(format_args!("],{}\n", &text[1..])),
        (true, false) => print(format_args!("\n{text}\n")),
        (false, _) => print(format_args!("{text}\n")),
    }
}

fn print(text: impl Display) -> Result<()> {
    let mut out = OutputFile::standard_output()?;
    write!(out, "{text}")?;
    out.commit()
}

impl Args {
    /// The scenario with the user's changes.
    fn scenario(&self, file: &ScenarioFile) -> Result<Scenario> {
        let set = self.set.iter().map(|(key, value)| (&**key, &**value));
        let mut scenario = file.scenario(&set.collect::<Vec<_>>())?;
        scenario.seed = self.seed.unwrap_or(scenario.seed);
        Ok(scenario)
    }

    /// The files that no output may replace.
    fn inputs(&self) -> Vec<&Path> {
        self.scenario.as_deref().into_iter().collect()
    }

    /// The files that are put in place after the run.
    fn outputs(&self) -> impl Iterator<Item = PathBuf> {
        let files_of = |path: &Path| match Pair::of(path) {
            Some(pair) => vec![pair.data, pair.meta],
            None => vec![path.to_owned()],
        };
        let recordings = self.iq.iter().flat_map(move |(_, path)| files_of(path));
        let others = [&self.pcap, &self.report, &self.sweep.csv, &self.sweep.jsonl];
        recordings.chain(others.into_iter().flatten().cloned())
    }
}

fn key_and_value(text: &str) -> Result<(String, String), &'static str> {
    match text
        .split_once('=')
        .map(|(key, value)| (key.trim(), value.trim()))
    {
        Some((key, value)) if !key.is_empty() => Ok((key.to_owned(), value.to_owned())),
        _ => Err("write a key and a value, as in mesh.rate=54"),
    }
}

fn node_and_path(text: &str) -> Result<(String, PathBuf), &'static str> {
    match text.split_once('=') {
        Some((node, path)) if !path.is_empty() => Ok((node.to_owned(), path.into())),
        _ => Err("write a node's name and a file, as in b=b.sigmf-data"),
    }
}

/// A bar on standard error that shows only on a terminal without a log, and leaves nothing behind.
fn progress_bar(steps: u64) -> Result<ProgressBar> {
    if logs::are_on() {
        return Ok(ProgressBar::hidden());
    }
    let style = ProgressStyle::with_template("{wide_bar} {percent:>3} %, {eta} left")?;
    Ok(ProgressBar::new(steps)
        .with_style(style)
        .with_finish(ProgressFinish::AndClear))
}
