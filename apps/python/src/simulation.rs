//! A simulation that Python steps through.
//!
//! A simulation borrows its scenario and cannot change threads. So one thread owns both, and is
//! sent closures.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, bail};
use crossbeam_channel::{Sender, bounded, unbounded};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use softmesh::embed::{self, Caller};
use softmesh_sim::{Scenario, ScenarioFile};

use crate::plugins::{Host, Plugins};
use crate::report;
use crate::work::{self, Control};

/// How much time is simulated between two looks for an interruption.
const SLICE: Duration = Duration::from_millis(20);

/// A file, the name of an example, or neither; and the keys to set in it, with values in TOML.
#[derive(FromPyObject)]
pub(crate) struct Source(Option<PathBuf>, Option<String>, Vec<(String, String)>);

impl Source {
    pub(crate) fn open(self) -> Result<(ScenarioFile, Vec<(String, String)>)> {
        let file = match (self.0, self.1) {
            (Some(path), _) => ScenarioFile::load(&path)?,
            (_, Some(name)) => ScenarioFile::new(&name, embed::example(&name)?),
            _ => ScenarioFile::new("the scenario", "seed = 1"),
        };
        Ok((file, self.2))
    }

    fn scenario(self) -> Result<Scenario> {
        let (file, changes) = self.open()?;
        let changes = changes.iter().map(|(key, value)| (&**key, &**value));
        Ok(file.scenario(&changes.collect::<Vec<_>>())?)
    }
}

struct Run<'a> {
    scenario: &'a Scenario,
    /// `None` once it is finished.
    simulation: Option<softmesh_sim::Simulation<'a>>,
    control: &'a Control,
}

type Job = Box<dyn FnOnce(&mut Run<'_>) + Send>;

impl<'a> Run<'a> {
    fn simulation(&mut self) -> Result<&mut softmesh_sim::Simulation<'a>> {
        (self.simulation.as_mut()).context("this simulation is finished")
    }

    fn node(&self, name: &str) -> Result<usize> {
        (self.scenario.node(name)).with_context(|| format!("there is no node {name:?}"))
    }

    /// The ends of the slices from now to `until_s`. They stop coming at an interruption.
    fn slices(&mut self, until_s: f64) -> Result<impl Iterator<Item = Duration> + use<'a>> {
        if until_s.is_nan() || until_s < 0.0 {
            bail!("a time is 0 s or more, not {until_s}");
        }
        let until = Duration::try_from_secs_f64(until_s).unwrap_or(Duration::MAX);
        let (now, control) = (self.simulation()?.now(), self.control);
        let until = until.clamp(now, self.scenario.duration());
        let next = move |&time: &Duration| (time < until).then(|| until.min(time + SLICE));
        let ends = std::iter::successors(Some(until.min(now + SLICE)), next);
        Ok(ends.take_while(move |_| !control.is_interrupted()))
    }
}

#[pyclass(frozen)]
pub(crate) struct Simulation {
    control: Arc<Control>,
    jobs: Sender<Job>,
    /// Each node's name and address.
    #[pyo3(get)]
    nodes: Vec<(String, String)>,
    #[pyo3(get)]
    duration_s: f64,
    #[pyo3(get)]
    warnings: Vec<String>,
}

impl Simulation {
    fn ask<T: Send + 'static>(
        &self,
        py: Python<'_>,
        job: impl FnOnce(&mut Run<'_>) -> Result<T> + Send + 'static,
    ) -> PyResult<T> {
        let _turn = self.control.take_turn()?;
        self.control.check(py)?;
        self.control.set_interrupted(false);
        let (answer, answers) = bounded(1);
        // If the thread is gone the job is dropped, and the wait says so.
        drop((self.jobs).send(Box::new(move |run| drop(answer.send(job(run))))));
        self.control.wait(py, &answers)?.map_err(work::exception)
    }
}

#[pymethods]
impl Simulation {
    #[new]
    fn new(py: Python<'_>, source: Source, plugins: Plugins) -> PyResult<Self> {
        let mut scenario = py.detach(|| source.scenario()).map_err(work::exception)?;
        let (control, has_plugins) = (Arc::new(Control::default()), plugins.are_given());
        let host = Host::new(plugins, &control);
        scenario.configure(|name, config| host.configure(name, config));
        let stations = scenario.stations();
        let ((jobs, open_jobs), (start, started)) = (unbounded::<Job>(), bounded(1));
        let this = Self {
            control: Arc::clone(&control),
            jobs,
            nodes: (stations.map(|it| (it.0.to_owned(), it.1.address.to_string()))).collect(),
            duration_s: scenario.duration().as_secs_f64(),
            warnings: scenario.warnings().to_vec(),
        };
        let serve = move || {
            let simulation = match softmesh_sim::Simulation::new(&scenario) {
                Ok(simulation) => Some(simulation),
                Err(error) => return drop(start.send(Err(error))),
            };
            drop(start.send(Ok(())));
            let mut run = Run {
                scenario: &scenario,
                simulation,
                control: &control,
            };
            open_jobs.iter().for_each(|job| job(&mut run));
        };
        this.control.spawn(move || match has_plugins {
            // Python then keeps its state of this thread, and does not make it anew for each call.
            true => drop(Python::try_attach(|py| py.detach(serve))),
            false => serve(),
        })?;
        (this.control.wait(py, &started)?).map_err(|error| work::exception(error.into()))?;
        Ok(this)
    }

    fn now_s(&self, py: Python<'_>) -> PyResult<f64> {
        self.ask(py, |run| Ok(run.simulation()?.now().as_secs_f64()))
    }

    fn run_until(&self, py: Python<'_>, until_s: f64) -> PyResult<()> {
        self.ask(py, move |run| {
            for end in run.slices(until_s)? {
                run.simulation()?.run_until(end)?;
            }
            Ok(())
        })
    }

    fn next_event(
        &self,
        py: Python<'_>,
        kinds: Vec<String>,
        until_s: f64,
    ) -> PyResult<Option<String>> {
        self.ask(py, move |run| {
            for end in run.slices(until_s)? {
                while let Some(event) = run.simulation()?.next_event_before(end)? {
                    if report::kind(&event).is_some_and(|kind| kinds.iter().any(|it| it == kind)) {
                        return Ok(Some(report::event(&event).to_string()));
                    }
                }
            }
            Ok(None)
        })
    }

    fn table(&self, py: Python<'_>, node: String, table: String) -> PyResult<Option<String>> {
        self.ask(py, move |run| {
            let node = run.node(&node)?;
            let station = run.simulation()?.station(node);
            Ok(station.map(|it| report::table(it, &table).to_string()))
        })
    }

    fn set_link(&self, py: Python<'_>, a: String, b: String, is_up: bool) -> PyResult<()> {
        if a == b {
            return Err(PyValueError::new_err("a link has two different ends"));
        }
        self.ask(py, move |run| {
            let (a, b) = (run.node(&a)?, run.node(&b)?);
            Ok(match is_up {
                true => run.simulation()?.restore(a, b),
                false => run.simulation()?.cut(a, b),
            }?)
        })
    }

    fn set_node(&self, py: Python<'_>, node: String, is_up: bool) -> PyResult<()> {
        self.ask(py, move |run| {
            let node = run.node(&node)?;
            Ok(match is_up {
                true => run.simulation()?.start(node),
                false => run.simulation()?.stop(node),
            }?)
        })
    }

    fn finish(&self, py: Python<'_>) -> PyResult<String> {
        self.ask(py, |run| {
            let simulation = run.simulation.take();
            let report = simulation
                .context("this simulation is finished")?
                .finish()?;
            Ok(serde_json::to_string(&report)?)
        })
    }
}
