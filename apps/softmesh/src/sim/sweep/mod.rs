//! Sweeps: a scenario over values and seeds.

mod measures;
mod plan;
mod report;
mod rows;
mod values;

use std::collections::BTreeSet;
use std::io;
use std::num::NonZeroUsize;
use std::path::PathBuf;

use anyhow::{Result, bail};
use softmesh_sim::{AirFrame, Observer, Report, RunError, ScenarioFile};

use self::measures::Summary;
use self::plan::{Plan, Shard};
use self::rows::Rows;
use self::values::{Dimension, Seeds};
use super::progress_bar;
use crate::page::PageFile;
use crate::{interrupt, terminal, workers};

/// Further warnings are not shown.
const MAX_WARNINGS: usize = 20;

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
    /// Use this many cores; the rows stay the same [default: all]
    #[arg(long, value_name = "N", alias = "jobs")]
    threads: Option<NonZeroUsize>,
}

impl Args {
    pub(super) fn is_asked_for(&self) -> bool {
        let has_runs = !self.sweep.is_empty() || self.seeds.is_some() || self.shard.is_some();
        let has_rows = self.each_seed || self.each_flow || !self.counter.is_empty();
        has_runs || has_rows || self.csv.is_some() || self.jsonl.is_some()
    }
}

pub(super) fn run(args: &super::Args, file: &ScenarioFile) -> Result<()> {
    let plan = Plan::new(args, file)?;
    let mut rows = Rows::create(args, plan.headings())?;
    let page = PageFile::create(args.report.as_deref(), &args.inputs())?;
    let has_page_on_stdout = page.as_ref().is_some_and(PageFile::is_standard_output);
    rows.check_standard_output(has_page_on_stdout)?;
    interrupt::stops_service();

    let (runs, group) = (plan.runs(), plan.runs_per_row());
    let progress = progress_bar(runs.len() as u64)?;
    let work = |run| simulate(&plan, run).inspect(|_| progress.inc(1));
    let (mut summary, mut warnings, mut finished) = (Summary::default(), BTreeSet::new(), 0);
    let threads = workers::count(args.sweep.threads);
    workers::in_order(runs.clone(), threads, work, |run, outcome| {
        if run % group == 0 {
            summary = Summary::default();
        }
        let Some(report) = outcome? else {
            return Ok(());
        };
        for warning in &report.warnings {
            if warnings.len() < MAX_WARNINGS && warnings.insert(warning.clone()) {
                progress
                    .suspend(|| terminal::warn(format_args!("{}: {warning}", plan.describe(run))));
            }
        }
        summary.add(&report, &args.sweep)?;
        if summary.runs == group {
            finished += 1;
            progress.suspend(|| rows.write(plan.rows(run, &summary)))?;
        }
        Ok(())
    })?;
    progress.finish_and_clear();

    let wanted = runs.len() / group;
    if finished < wanted {
        let unit = if args.sweep.each_seed {
            "runs"
        } else {
            "points"
        };
        bail!("interrupted: {finished} of {wanted} {unit} were finished, and their rows are kept");
    }
    if let Some(page) = page {
        page.commit(&report::page(file.name(), &plan, &rows))?;
    }
    rows.commit()
}

/// `None` if the user has interrupted the sweep.
fn simulate(plan: &Plan<'_>, run: usize) -> Result<Option<Report>> {
    if interrupt::is_requested() {
        return Ok(None);
    }
    match softmesh_sim::run(&plan.scenario(run)?, &mut Interruptible) {
        Err(RunError::Io(_)) => Ok(None),
        other => Ok(Some(other?)),
    }
}

struct Interruptible;

impl Observer for Interruptible {
    fn transmission(&mut self, _: &AirFrame) -> io::Result<()> {
        match interrupt::is_requested() {
            true => Err(io::ErrorKind::Interrupted.into()),
            false => Ok(()),
        }
    }
}
