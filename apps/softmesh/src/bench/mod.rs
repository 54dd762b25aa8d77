//! `softmesh bench`: what the PHY and the MAC achieve on this machine.

mod errors;
mod files;
mod latency;
mod mac;
mod machine;
mod report;
mod speed;
mod table;
mod traffic;

use std::io::{ErrorKind, Write};
use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::time::Instant;

use anyhow::{Result, bail};
use clap::ValueEnum;
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use serde::{Serialize, Serializer};

use self::files::Peer;
use self::machine::Machine;
use self::table::Table;
use crate::output::OutputFile;
use crate::page::PageFile;
use crate::{UsageError, terminal, units, workers};

/// Measures PHY and MAC throughput, error rates and latency on this machine
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  softmesh bench                                  everything, in about a minute
  softmesh bench --json --report bench.html
  softmesh bench errors --effort 10               smoother curves
  softmesh bench senders hops
  SOFTMESH_SIMD=avx2 softmesh bench speed
  softmesh bench files --peer 'wifi_rx --input {}'")]
pub(crate) struct Args {
    /// What to measure [default: everything]
    #[arg(value_name = "PART", value_delimiter = ',')]
    parts: Vec<Part>,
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

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
enum Part {
    /// Transmit and receive speed at each rate, in memory
    Speed,
    /// Speed of the commands `decode` and `encode`, and of --peer
    Files,
    /// Packet errors against SNR, beside those of an ideal receiver
    Errors,
    /// The delay of the live pipeline, from a frame to its answer
    Latency,
    /// Goodput against the PHY rate
    Rates,
    /// Goodput against the packet size
    Sizes,
    /// Goodput against the number of senders, beside Bianchi's model
    Senders,
    /// Goodput against the number of hops
    Hops,
    /// Goodput against the host latency, for each timing
    HostLatency,
    /// The first four parts
    Phy,
    /// The five parts on goodput
    Mac,
}

type Measure = fn(&Context<'_>) -> Result<Vec<Table>>;

/// Each part with its group, about how many seconds it takes, and what measures it.
const PARTS: [(Part, Part, f64, Measure); 9] = [
    (Part::Speed, Part::Phy, 6.0, speed::measure),
    (Part::Files, Part::Phy, 5.0, files::measure),
    (Part::Errors, Part::Phy, 30.0, errors::measure),
    (Part::Latency, Part::Phy, 6.0, latency::measure),
    (Part::Rates, Part::Mac, 1.0, mac::rates),
    (Part::Sizes, Part::Mac, 2.0, mac::sizes),
    (Part::Senders, Part::Mac, 4.0, mac::senders),
    (Part::Hops, Part::Mac, 2.0, mac::hops),
    (Part::HostLatency, Part::Mac, 3.0, mac::host_latency),
];
/// The progress bar's steps in one of those seconds.
const STEPS: f64 = 1e6;

/// What a part has to work with.
struct Context<'a> {
    args: &'a Args,
    progress: &'a ProgressBar,
    steps: f64,
}

#[derive(Serialize)]
struct Results {
    version: &'static str,
    #[serde(flatten)]
    machine: Machine,
    seed: u64,
    effort: f64,
    wall_s: f64,
    #[serde(skip_serializing_if = "Option::is_none")]
    peer: Option<String>,
    #[serde(flatten, serialize_with = "by_key")]
    tables: Vec<Table>,
}

pub(crate) fn run(args: &Args) -> Result<()> {
    let is_chosen = |&&(part, group, ..): &&(Part, Part, f64, Measure)| {
        let is_named = args.parts.contains(&part) || args.parts.contains(&group);
        is_named || args.parts.is_empty() || (part == Part::Files && args.peer.is_some())
    };
    let chosen: Vec<_> = PARTS.iter().filter(is_chosen).collect();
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
    let progress = progress_bar(chosen.iter().map(|part| part.2).sum())?;
    let (mut tables, started) = (Vec::new(), Instant::now());
    for &(part, _, seconds, measure) in chosen {
        let name = part.to_possible_value().map(|it| it.get_name().to_owned());
        progress.set_message(name.unwrap_or_default());
        let (progress, steps) = (&progress, seconds * STEPS);
        for table in measure(&Context {
            args,
            progress,
            steps,
        })? {
            if !args.json && (!table.is_long || args.parts.contains(&part)) {
                progress.suspend(|| print(format!("\n{table}")))?;
            }
            tables.push(table);
        }
    }
    drop(progress);

    let results = Results {
        version: env!("CARGO_PKG_VERSION"),
        machine,
        seed: args.seed,
        effort: args.effort,
        wall_s: started.elapsed().as_secs_f64(),
        peer: args.peer.as_ref().map(Peer::to_string),
        tables,
    };
    if let Some(file) = page {
        file.commit(&report::page(&results))?;
    }
    if args.json {
        print(serde_json::to_string(&results)?)?;
    }
    out.commit()
}

impl Context<'_> {
    /// Says that one of the part's `count` pieces is done.
    fn finish_one_of(&self, count: usize) {
        self.progress.inc((self.steps / count as f64) as u64);
    }

    /// `usual`, scaled by the effort.
    fn scaled(&self, usual: usize) -> usize {
        (usual as f64 * self.args.effort).ceil() as usize
    }

    /// Does `work` for each case, on all cores.
    fn map<C: Sync, T: Send>(
        &self,
        cases: &[C],
        work: impl Fn(&C) -> Result<T> + Sync,
    ) -> Result<Vec<T>> {
        let (mut results, threads) = (Vec::new(), workers::count(self.args.threads));
        let work = |case: usize| work(&cases[case]).inspect(|_| self.finish_one_of(cases.len()));
        workers::in_order(0..cases.len(), threads, work, |_, result| {
            results.push(result?);
            Ok(())
        })?;
        Ok(results)
    }
}

fn by_key<S: Serializer>(tables: &[Table], serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_map(tables.iter().map(|table| (table.key, table)))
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
