//! Sweeps: a scenario over values and seeds.

mod rows;

use std::path::PathBuf;

use anyhow::Result;
use softmesh_reports::sweep as report;
use softmesh_sim::ScenarioFile;
use softmesh_sim::sweep::{Dimension, Options, Progress, Seeds, Shard, Sweep, SweepError};

use self::rows::Rows;
use super::progress_bar;
use crate::page::PageFile;
use crate::{UsageError, interrupt, terminal};

#[derive(clap::Args)]
#[group(id = "sweeping", conflicts_with_all = ["pcap", "iq", "report_at", "export_keys", "events"])]
#[command(next_help_heading = "Sweeps")]
pub(super) struct Args {
    /// Run for each value: a list such as 6,24,auto, or a range such as 0..30:2.5. With several
    /// keys, every combination is run
    #[arg(long, value_name = "KEY=VALUES")]
    sweep: Vec<Dimension>,
    /// Vary the keys in step, and not in every combination
    #[arg(long, requires = "sweep")]
    together: bool,
    /// Run each point with this many seeds, counted up from the scenario's, or with those of a
    /// list or range such as 101..120
    #[arg(long, value_name = "N")]
    seeds: Option<Seeds>,
    /// Write a row for each seed, in place of means and their confidence intervals
    #[arg(long)]
    each_seed: bool,
    /// Write a row for each flow, in place of one for all
    #[arg(long)]
    each_flow: bool,
    /// Add a column with this counter of the stations, summed over the nodes. May be repeated
    #[arg(long, value_name = "NAME")]
    counter: Vec<String>,
    /// Run only the Ith of N equal parts of the rows, counted from 1
    #[arg(long, value_name = "I/N")]
    shard: Option<Shard>,
    /// Write the rows as CSV [default: to standard output]
    #[arg(long, value_name = "OUT")]
    pub(super) csv: Option<PathBuf>,
    /// Write the rows as JSON Lines
    #[arg(long, value_name = "OUT")]
    pub(super) jsonl: Option<PathBuf>,
}

impl Args {
    pub(super) fn is_asked_for(&self) -> bool {
        let has_runs = !self.sweep.is_empty() || self.seeds.is_some() || self.shard.is_some();
        let has_rows = self.each_seed || self.each_flow || !self.counter.is_empty();
        has_runs || has_rows || self.csv.is_some() || self.jsonl.is_some()
    }
}

pub(super) fn run(args: &super::Args, file: &ScenarioFile) -> Result<()> {
    sweep(args, file).map_err(|error| match error.downcast_ref() {
        Some(SweepError::Options(cause)) => UsageError(cause.clone()).into(),
        _ => error,
    })
}

fn sweep(args: &super::Args, file: &ScenarioFile) -> Result<()> {
    let sweep = Sweep::new(file, options(args))?;
    let (mut rows, mut shown) = (
        Rows::create(args, sweep.headings())?,
        report::Rows::new(&sweep),
    );
    let page = PageFile::create(args.report.as_deref(), &args.inputs())?;
    rows.check_standard_output(page.as_ref().is_some_and(PageFile::is_standard_output))?;
    interrupt::stops_service();

    let bar = progress_bar(sweep.runs().len() as u64)?;
    let take = |progress| -> Result<()> {
        match progress {
            Progress::Run => bar.inc(1),
            Progress::Warning(text) => bar.suspend(|| terminal::warn(text)),
            Progress::Rows(more) => {
                bar.suspend(|| rows.write(&more))?;
                shown.add(more);
            }
            _ => {}
        }
        Ok(())
    };
    sweep.run(|| !interrupt::is_requested(), take)?;
    bar.finish_and_clear();
    if let Some(page) = page {
        page.commit(&report::page(file.name(), &sweep, &shown))?;
    }
    rows.commit()
}

fn options(args: &super::Args) -> Options {
    let (mut options, flags) = (Options::default(), &args.sweep);
    options.changes = args.set.clone();
    options.dimensions = flags.sweep.clone();
    options.together = flags.together;
    options.seed = args.seed;
    options.seeds = flags.seeds.clone();
    options.each_seed = flags.each_seed;
    options.each_flow = flags.each_flow;
    options.counters = flags.counter.clone();
    options.shard = flags.shard;
    options.threads = args.threads;
    options
}
