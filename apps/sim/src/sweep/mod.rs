//! A scenario over values and seeds, on all cores, with a row of means for each point.
//!
//! ```
//! use softmesh_sim::ScenarioFile;
//! use softmesh_sim::sweep::{Options, Progress, Sweep};
//!
//! let file = ScenarioFile::new("pair", "layout = { kind = 'line', count = 2, snr_db = 25 }");
//! let mut options = Options::default();
//! options.dimensions.push("duration_s=1..3".parse()?);
//! let mut rows = Vec::new();
//! Sweep::new(&file, options)?.run(|| true, |progress| {
//!     if let Progress::Rows(more) = progress {
//!         rows.extend(more);
//!     }
//!     Ok::<_, Box<dyn std::error::Error>>(())
//! })?;
//! assert_eq!(rows[2][0], 3);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod measures;
mod values;

use std::collections::BTreeSet;
use std::io;
use std::num::NonZeroUsize;
use std::ops::Range;

use serde_json::Value;
use softmesh_mesh::StationConfig;

use self::measures::Summary;
pub use self::values::{Dimension, Seeds, Shard};
use self::values::{MAX_RUNS, too_many};
use crate::{Report, RunError, Scenario, ScenarioError, ScenarioFile, Simulation, workers};

/// Further warnings are not passed on.
const MAX_WARNINGS: usize = 20;

/// What a sweep varies, and which rows it gives.
#[derive(Clone, Default)]
#[non_exhaustive]
pub struct Options {
    /// Keys and values that hold in every run.
    pub changes: Vec<(String, String)>,
    /// Every combination is run, with the last key changing fastest.
    pub dimensions: Vec<Dimension>,
    /// Vary the keys in step, and not in every combination.
    pub together: bool,
    /// The first seed, in place of the scenario's.
    pub seed: Option<u64>,
    /// Without it, each point has one run.
    pub seeds: Option<Seeds>,
    /// A row for each seed, in place of means and their confidence intervals.
    pub each_seed: bool,
    /// A row for each flow, in place of one for all.
    pub each_flow: bool,
    /// The stations' counters that get a column, summed over the nodes.
    pub counters: Vec<String>,
    /// The part of the rows to run.
    pub shard: Option<Shard>,
    /// The most cores to use. The rows do not depend on it.
    pub threads: Option<NonZeroUsize>,
}

/// The cells under [`Sweep::headings`]. A swept passphrase or key appears as `secret 1`, `secret 2`
/// and so on.
pub type Row = Vec<Value>;

/// What a sweep reports as it goes, in the order of its runs.
#[derive(Debug)]
#[non_exhaustive]
pub enum Progress {
    /// One more run has finished.
    Run,
    /// A warning that no earlier run gave, with the run's values and seed.
    Warning(String),
    /// The rows that a run has completed.
    Rows(Vec<Row>),
}

/// Why a sweep did not start, or did not finish.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum SweepError {
    /// The options contradict each other, or name a counter that does not exist.
    #[error("{0}")]
    Options(String),
    /// A point is no valid scenario.
    #[error(transparent)]
    Scenario(#[from] ScenarioError),
    /// A run failed.
    #[error(transparent)]
    Run(#[from] RunError),
    /// The caller stopped it. The text says how far it had come.
    #[error("interrupted: {0} were finished, and their rows are kept")]
    Interrupted(String),
}

type Configure<'a> = dyn Fn(&str, &mut StationConfig) + Sync + 'a;

/// The runs of a sweep. They are numbered with the seed changing fastest.
pub struct Sweep<'a> {
    file: &'a ScenarioFile,
    options: Options,
    configure: Box<Configure<'a>>,
    points: usize,
    seeds: Vec<u64>,
}

impl<'a> Sweep<'a> {
    /// Checks every point of the shard, so that a mistake shows before any run.
    pub fn new(file: &'a ScenarioFile, options: Options) -> Result<Self, SweepError> {
        let mut sweep = Self {
            file,
            points: count_points(&options.dimensions, options.together)
                .map_err(SweepError::Options)?,
            options,
            configure: Box::new(|_, _| {}),
            seeds: vec![0],
        };
        let first = sweep.options.seed.unwrap_or(sweep.scenario(0)?.seed);
        sweep.seeds = (sweep.options.seeds.as_ref()).map_or(vec![first], |it| it.list(first));
        if sweep.points.saturating_mul(sweep.seeds.len()) > MAX_RUNS {
            return Err(SweepError::Options(too_many()));
        }
        for run in sweep.runs().filter(|run| run % sweep.seeds.len() == 0) {
            sweep.scenario(run)?;
        }
        Ok(sweep)
    }

    /// Applies [`Scenario::configure`] to every run.
    pub fn configure(&mut self, change: impl Fn(&str, &mut StationConfig) + Sync + 'a) {
        self.configure = Box::new(change);
    }

    /// What it was made with.
    pub fn options(&self) -> &Options {
        &self.options
    }

    /// How many combinations of values there are, in all shards together.
    pub fn points(&self) -> usize {
        self.points
    }

    /// The seeds of each point.
    pub fn seeds(&self) -> &[u64] {
        &self.seeds
    }

    /// How many runs a row summarises.
    pub fn runs_per_row(&self) -> usize {
        if self.options.each_seed {
            1
        } else {
            self.seeds.len()
        }
    }

    /// The runs of this shard. Shards are consecutive, so that their rows in turn are those of the
    /// whole sweep.
    pub fn runs(&self) -> Range<usize> {
        let Shard { index, count } = self.options.shard.unwrap_or(Shard { index: 0, count: 1 });
        let rows = (self.points * self.seeds.len() / self.runs_per_row()) as u64;
        let start = |index: u32| (rows * u64::from(index)).div_ceil(count.into()) as usize;
        start(index) * self.runs_per_row()..start(index + 1) * self.runs_per_row()
    }

    /// The names of the columns.
    pub fn headings(&self) -> Vec<String> {
        let options = &self.options;
        let mut headings: Vec<_> = options.dimensions.iter().map(|it| it.key.clone()).collect();
        headings.push(if options.each_seed { "seed" } else { "runs" }.to_owned());
        if options.each_flow {
            headings.extend(["flow", "from", "to"].map(str::to_owned));
        }
        for name in measures::names(options) {
            headings.push(name.to_owned());
            headings.extend((!options.each_seed).then(|| format!("{name}_ci95")));
        }
        headings
    }

    /// Does the runs and tells `take` of them. Once `goes_on` returns false, the runs in progress are
    /// abandoned.
    pub fn run<E: From<SweepError> + From<io::Error>>(
        &self,
        goes_on: impl Fn() -> bool + Sync,
        mut take: impl FnMut(Progress) -> Result<(), E>,
    ) -> Result<(), E> {
        let (group, threads) = (self.runs_per_row(), workers::count(self.options.threads));
        let (mut summary, mut warnings, mut finished) = (Summary::default(), BTreeSet::new(), 0);
        let work = |run| self.simulate(run, &goes_on);
        workers::in_order(self.runs(), threads, work, |run, outcome| {
            if run % group == 0 {
                summary = Summary::default();
            }
            let Some(report) = outcome? else {
                return Ok(());
            };
            for warning in &report.warnings {
                if warnings.len() < MAX_WARNINGS && warnings.insert(warning.clone()) {
                    take(Progress::Warning(format!(
                        "{}: {warning}",
                        self.describe(run)
                    )))?;
                }
            }
            summary.add(&report, &self.options)?;
            if summary.runs == group {
                finished += 1;
                take(Progress::Rows(self.rows(run, &summary)))?;
            }
            take(Progress::Run)
        })?;
        let wanted = self.runs().len() / group;
        let unit = if self.options.each_seed {
            "runs"
        } else {
            "points"
        };
        match finished < wanted {
            true => Err(SweepError::Interrupted(format!("{finished} of {wanted} {unit}")).into()),
            false => Ok(()),
        }
    }

    /// `None` if the run was abandoned.
    fn simulate(
        &self,
        run: usize,
        goes_on: impl Fn() -> bool,
    ) -> Result<Option<Report>, SweepError> {
        if !goes_on() {
            return Ok(None);
        }
        let mut scenario = self.scenario(run)?;
        scenario.seed = self.seed(run);
        scenario.configure(&self.configure);
        let _span = tracing::error_span!(target: softmesh_settings::logs::SPAN_TARGET, "run", number = run + 1).entered();
        let mut simulation = Simulation::new(&scenario)?;
        simulation.run_while(goes_on)?;
        let is_whole = simulation.now() == scenario.duration;
        Ok(Some(simulation.finish()?).filter(|_| is_whole))
    }

    fn scenario(&self, run: usize) -> Result<Scenario, ScenarioError> {
        let fixed = (self.options.changes.iter()).map(|(key, value)| (&**key, &**value));
        let swept = self
            .point(run)
            .map(|(it, index)| (it.key(), &*it.values[index]));
        self.file.scenario(&fixed.chain(swept).collect::<Vec<_>>())
    }

    fn describe(&self, run: usize) -> String {
        let setting = |(it, index): (&Dimension, _)| format!("{}={}, ", it.key, it.shown(index));
        let settings: String = self.point(run).map(setting).collect();
        format!("{settings}seed {}", self.seed(run))
    }

    /// The rows that `run` completes.
    fn rows(&self, run: usize, summary: &Summary) -> Vec<Row> {
        let each_seed = self.options.each_seed;
        let values = self.point(run).map(|(it, index)| typed(&it.shown(index)));
        let count = if each_seed {
            self.seed(run)
        } else {
            summary.runs as u64
        };
        let start: Row = values.chain([count.into()]).collect();
        let row = |(group, number): (&measures::Group, u64)| {
            let mut row = start.clone();
            if let Some([from, to]) = group.ends.clone() {
                row.extend([number.into(), from.into(), to.into()]);
            }
            for mean in &group.means {
                row.push(rounded(mean.value()));
                row.extend((!each_seed).then(|| rounded(mean.margin())));
            }
            row
        };
        summary.groups.iter().zip(1..).map(row).collect()
    }

    fn seed(&self, run: usize) -> u64 {
        self.seeds[run % self.seeds.len()]
    }

    /// Each dimension, and the index of its value in `run`.
    fn point(&self, run: usize) -> impl Iterator<Item = (&Dimension, usize)> {
        let (point, mut stride) = (run / self.seeds.len(), self.points);
        self.options.dimensions.iter().map(move |it| {
            stride = if self.options.together {
                1
            } else {
                stride / it.values.len()
            };
            (it, point / stride % it.values.len())
        })
    }
}

/// A value from the command line: a number, a truth value, or else text.
fn typed(text: &str) -> Value {
    match text.parse() {
        Ok(value @ (Value::Number(_) | Value::Bool(_) | Value::String(_))) => value,
        _ => text.into(),
    }
}

/// A figure to nine digits, which hides the rounding of sums.
fn rounded(value: Option<f64>) -> Value {
    let rounded = value.and_then(|value| format!("{value:.8e}").parse::<f64>().ok());
    rounded.map_or(Value::Null, |value| typed(&value.to_string()))
}

fn count_points(dimensions: &[Dimension], together: bool) -> Result<usize, String> {
    let mut points = 1usize;
    for (index, Dimension { key, values }) in dimensions.iter().enumerate() {
        if dimensions[..index].iter().any(|other| other.key == *key) {
            return Err(format!("--sweep names {key} twice"));
        }
        if !together || index == 0 {
            points = points.saturating_mul(values.len());
        } else if values.len() != points {
            let count = values.len();
            return Err(format!(
                "--together needs {points} values for each key, and {key} has {count}"
            ));
        }
        if points > MAX_RUNS {
            return Err(too_many());
        }
    }
    Ok(points)
}
