//! A scenario over values and seeds.

use std::num::NonZeroUsize;

use anyhow::{Error, anyhow};
use pyo3::prelude::*;
use softmesh::embed::Caller;
use softmesh_sim::sweep::{Options, Progress, Sweep};

use crate::plugins::{Host, Plugins};
use crate::simulation::Source;
use crate::work;

/// What is varied and which rows are wanted, written as for `softmesh sim`.
#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub(crate) struct Request {
    dimensions: Vec<String>,
    together: bool,
    seeds: Option<String>,
    each_seed: bool,
    each_flow: bool,
    counters: Vec<String>,
    threads: Option<NonZeroUsize>,
}

/// Gives the headings and the rows as JSON.
#[pyfunction]
pub(crate) fn sweep(
    py: Python<'_>,
    source: Source,
    plugins: Plugins,
    request: Request,
) -> PyResult<(String, Vec<String>)> {
    work::run(py, move |control| {
        let mut options = Options::default();
        let file;
        (file, options.changes) = source.open()?;
        for text in &request.dimensions {
            let dimension = text.parse().map_err(|cause: String| anyhow!(cause))?;
            options.dimensions.push(dimension);
        }
        let seeds = request.seeds.map(|text| text.parse());
        options.seeds = seeds.transpose().map_err(|cause: String| anyhow!(cause))?;
        (options.each_seed, options.each_flow) = (request.each_seed, request.each_flow);
        (options.together, options.counters) = (request.together, request.counters);
        // Plug-ins take the GIL, and may keep state from run to run.
        options.threads = (plugins.are_given().then_some(NonZeroUsize::MIN)).or(request.threads);

        let (host, mut rows) = (Host::new(plugins, control), Vec::new());
        let mut sweep = Sweep::new(&file, options)?;
        sweep.configure(|name, config| host.configure(name, config));
        let take = |progress| {
            match progress {
                Progress::Rows(more) => rows.extend(more),
                Progress::Warning(text) => control.warn(text),
                _ => {}
            }
            Ok::<_, Error>(())
        };
        sweep.run(|| !control.is_interrupted(), take)?;
        Ok(serde_json::to_string(&(sweep.headings(), rows))?)
    })
}
