//! `softmesh bench`.

use std::io::{ErrorKind, Write};
use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::time::Instant;

use anyhow::{Context, Result, bail};
use clap::builder::{PossibleValue, PossibleValuesParser};
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use softmesh_bench::{Machine, Options, Part, Peer, Results};

use crate::output::OutputFile;
use crate::page::PageFile;
use crate::{UsageError, interrupt, terminal, units};

/// The progress bar's steps in each second that a part is expected to take.
const STEPS: f64 = 1e6;

/// Measures PHY and MAC throughput, error rates, latency and the simulator on this machine
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  softmesh bench                                  everything, in about two minutes
  softmesh bench --json --report bench.html
  softmesh bench errors --effort 10               smoother curves
  softmesh bench senders hops
  SOFTMESH_SIMD=avx2 softmesh bench speed
  softmesh bench files --peer 'wifi_rx --input {}'")]
pub(crate) struct Args {
    /// What to measure [default: everything]
    #[arg(value_name = "PART", value_delimiter = ',', value_parser = part_names())]
    parts: Vec<String>,
    /// Measure for this many times as long, from 0.01 to 1000
    #[arg(long, value_name = "FACTOR", default_value = "1", value_parser = effort)]
    effort: f64,
    /// Time another receiver too, in the part `files`. {} stands for a cf32 file at 20 MS/s, whose
    /// name is otherwise added at the end. No shell runs the command
    #[arg(long, value_name = "COMMAND")]
    peer: Option<Peer>,
    /// Print one JSON object in place of the tables
    #[arg(long)]
    json: bool,
    /// Write a page with the curves; a name that ends in .svg gets the error rates alone
    #[arg(long, value_name = "OUT.html")]
    report: Option<PathBuf>,
    /// Decides the frames, the noise and the simulations
    #[arg(long, value_name = "N", default_value_t = 1)]
    seed: u64,
    /// Cores for error rates and simulations, whose results stay the same [default: all]
    #[arg(long, value_name = "N")]
    threads: Option<NonZeroUsize>,
}

pub(crate) fn run(args: &Args) -> Result<()> {
    let is_named = |name: &str| args.parts.iter().any(|it| it == name);
    let is_chosen = |part: &&Part| {
        let is_implied = args.parts.is_empty() || (part.name == "files" && args.peer.is_some());
        is_implied || is_named(part.name) || is_named(part.group)
    };
    let chosen: Vec<_> = Part::ALL.iter().filter(is_chosen).collect();
    let mut options = Options::default();
    (options.effort, options.seed, options.threads) = (args.effort, args.seed, args.threads);
    options.program = std::env::current_exe().context("cannot find this program's own file")?;
    options.peer = args.peer.clone();
    options.on_scratch_file = interrupt::remove_on_signal;
    let page = PageFile::create(args.report.as_deref(), &[])?;
    if page.as_ref().is_some_and(PageFile::is_standard_output) {
        bail!(UsageError(
            "--report needs a file: the results have standard output".into()
        ));
    }
    if cfg!(debug_assertions) {
        terminal::warn("this is a debug build, so speeds and delays are not the product's");
    }

    let (mut out, machine) = (OutputFile::standard_output()?, Machine::this());
    let mut print = |text: String| match writeln!(out, "{text}").and_then(|()| out.flush()) {
        // The page is still wanted when `head` has seen enough.
        Err(error) if error.kind() == ErrorKind::BrokenPipe && args.report.is_some() => Ok(()),
        other => other,
    };
    if !args.json {
        let version = env!("CARGO_PKG_VERSION");
        print(format!(
            "softmesh {version} on {machine}; seed {}",
            args.seed
        ))?;
    }
    let bar = progress_bar(chosen.iter().map(|part| part.seconds).sum())?;
    let (mut tables, started) = (Vec::new(), Instant::now());
    for part in chosen {
        bar.set_message(part.name);
        let progress = |share| bar.inc((share * part.seconds * STEPS) as u64);
        for table in part.measure(&options, &progress)? {
            if !args.json && (!table.is_long() || is_named(part.name)) {
                bar.suspend(|| print(format!("\n{table}")))?;
            }
            tables.push(table);
        }
    }
    drop(bar);

    let results = Results::new(&options, tables, started.elapsed().as_secs_f64());
    if let Some(file) = page {
        file.commit(&results.page())?;
    }
    if args.json {
        print(serde_json::to_string(&results)?)?;
    }
    out.commit()
}

fn part_names() -> PossibleValuesParser {
    let groups = [
        ("phy", "The first four parts"),
        ("mac", "The five parts on goodput"),
        ("sim", "The last two parts"),
    ];
    let parts = Part::ALL.iter().map(|part| (part.name, part.about));
    PossibleValuesParser::new(
        parts
            .chain(groups)
            .map(|(name, about)| PossibleValue::new(name).help(about)),
    )
}

fn effort(text: &str) -> Result<f64, String> {
    let factor = units::finite(text).ok();
    (factor.filter(|factor| (0.01..=1000.0).contains(factor)))
        .ok_or_else(|| "write a number from 0.01 to 1000".to_owned())
}

fn progress_bar(seconds: f64) -> Result<ProgressBar> {
    let style = ProgressStyle::with_template("{msg:12} {wide_bar} {percent:>3} %, {elapsed}")?;
    let bar = ProgressBar::new((seconds * STEPS) as u64).with_style(style);
    Ok(bar.with_finish(ProgressFinish::AndClear))
}
