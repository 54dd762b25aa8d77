//! Which runs a sweep has, in which order, and which of them are this shard's.

use std::ops::Range;
use std::str::FromStr;

use anyhow::{Result, bail};
use softmesh_sim::{Scenario, ScenarioFile};

use super::measures::{self, Summary};
use super::rows::Cell;
use super::values::{Dimension, MAX_RUNS, Seeds};
use crate::UsageError;

#[derive(Clone, Copy)]
pub(super) struct Shard {
    /// From 0.
    index: u32,
    count: u32,
}

/// Runs are numbered with the seed changing fastest, and then the last key.
pub(super) struct Plan<'a> {
    args: &'a crate::sim::Args,
    file: &'a ScenarioFile,
    pub(super) points: usize,
    pub(super) seeds: Vec<u64>,
}

impl<'a> Plan<'a> {
    /// Checks every point of the shard, so that a mistake shows before any run.
    pub(super) fn new(args: &'a crate::sim::Args, file: &'a ScenarioFile) -> Result<Self> {
        let mut plan = Self {
            args,
            file,
            points: count_points(&args.sweep.sweep, args.sweep.together)?,
            seeds: vec![0],
        };
        let first = args.scenario(file, &plan.point(0))?.seed;
        plan.seeds = match args.sweep.seeds.clone().unwrap_or(Seeds::Count(1)) {
            Seeds::Count(count) => (0..count as u64).map(|it| first.wrapping_add(it)).collect(),
            Seeds::Listed(seeds) => seeds,
        };
        if plan.points.saturating_mul(plan.seeds.len()) > MAX_RUNS {
            bail!(UsageError(format!(
                "a sweep may have {MAX_RUNS} runs at most"
            )));
        }
        for run in plan.runs().filter(|run| run % plan.seeds.len() == 0) {
            plan.scenario(run)?;
        }
        Ok(plan)
    }

    pub(super) fn dimensions(&self) -> &'a [Dimension] {
        &self.args.sweep.sweep
    }

    pub(super) fn options(&self) -> &'a super::Args {
        &self.args.sweep
    }

    pub(super) fn runs_per_row(&self) -> usize {
        if self.options().each_seed {
            1
        } else {
            self.seeds.len()
        }
    }

    /// Shards are consecutive, so that their rows in turn are those of the whole sweep.
    pub(super) fn runs(&self) -> Range<usize> {
        let Shard { index, count } = self.options().shard.unwrap_or(Shard { index: 0, count: 1 });
        let rows = (self.points * self.seeds.len() / self.runs_per_row()) as u64;
        let start = |index: u32| (rows * u64::from(index)).div_ceil(count.into()) as usize;
        start(index) * self.runs_per_row()..start(index + 1) * self.runs_per_row()
    }

    pub(super) fn scenario(&self, run: usize) -> Result<Scenario> {
        let mut scenario = self.args.scenario(self.file, &self.point(run))?;
        scenario.seed = self.seed(run);
        Ok(scenario)
    }

    pub(super) fn describe(&self, run: usize) -> String {
        let point = self.point(run).into_iter();
        let values: String = point
            .map(|(key, value)| format!("{key}={value}, "))
            .collect();
        format!("{values}seed {}", self.seed(run))
    }

    pub(super) fn headings(&self) -> Vec<String> {
        let options = self.options();
        let mut headings: Vec<_> = self.dimensions().iter().map(|it| it.key.clone()).collect();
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

    /// The rows that `run` completes, under [`Self::headings`].
    pub(super) fn rows(&self, run: usize, summary: &Summary) -> Vec<Vec<Cell>> {
        let each_seed = self.options().each_seed;
        let mut start: Vec<_> = self
            .point(run)
            .iter()
            .map(|it| Cell::of_value(it.1))
            .collect();
        start.push(Cell::from(if each_seed {
            self.seed(run)
        } else {
            summary.runs as u64
        }));
        let row = |(group, number): (&measures::Group, u64)| {
            let mut row = start.clone();
            if let Some([from, to]) = group.ends.clone() {
                row.extend([number.into(), from.into(), to.into()]);
            }
            for mean in &group.means {
                row.push(Cell::of_measure(mean.value()));
                row.extend((!each_seed).then(|| Cell::of_measure(mean.margin())));
            }
            row
        };
        summary.groups.iter().zip(1..).map(row).collect()
    }

    fn seed(&self, run: usize) -> u64 {
        self.seeds[run % self.seeds.len()]
    }

    fn point(&self, run: usize) -> Vec<(&'a str, &'a str)> {
        let (point, mut stride) = (run / self.seeds.len(), self.points);
        let setting = |Dimension { key, values }: &'a Dimension| {
            stride = if self.options().together {
                1
            } else {
                stride / values.len()
            };
            (key.as_str(), values[point / stride % values.len()].as_str())
        };
        self.dimensions().iter().map(setting).collect()
    }
}

fn count_points(dimensions: &[Dimension], together: bool) -> Result<usize, UsageError> {
    let mut points = 1usize;
    for (index, Dimension { key, values }) in dimensions.iter().enumerate() {
        if dimensions[..index].iter().any(|other| other.key == *key) {
            return Err(UsageError(format!("--sweep names {key} twice")));
        }
        if !together || index == 0 {
            points = points.saturating_mul(values.len());
        } else if values.len() != points {
            let count = values.len();
            return Err(UsageError(format!(
                "--together needs {points} values for each key, and {key} has {count}"
            )));
        }
        if points > MAX_RUNS {
            return Err(UsageError(format!(
                "a sweep may have {MAX_RUNS} runs at most"
            )));
        }
    }
    Ok(points)
}

impl FromStr for Shard {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let (number, count) = text.split_once('/').unwrap_or_default();
        match (number.trim().parse::<u32>(), count.trim().parse()) {
            (Ok(number @ 1..), Ok(count)) if number <= count => Ok(Self {
                index: number - 1,
                count,
            }),
            _ => Err("write I/N with I from 1 to N, as in 3/8"),
        }
    }
}
