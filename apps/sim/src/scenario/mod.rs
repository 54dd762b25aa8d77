//! Scenarios: what to simulate, read from TOML and checked.

mod channel;
mod error;
mod event;
mod file;
mod flow;
mod lan;
mod layout;
mod link;
mod node;
mod paths;
mod section;
mod security;
pub mod settings;
mod station;
#[cfg(test)]
mod tests;
mod text;

use std::path::{Path, PathBuf};
use std::time::Duration;

use serde::Serialize;
use softmesh_phy::Bandwidth;
use toml::de::DeTable;

use error::Fault;
pub use error::ScenarioError;
pub(crate) use event::{Action, Event};
pub use file::ScenarioFile;
pub(crate) use flow::{Flow, Load, Target};
pub(crate) use lan::{HostId, LanHost};
pub(crate) use layout::{Place, Position};
pub(crate) use link::{Link, PathLoss};
pub(crate) use node::{Node, NodeId};
use section::Section;

const KEYS: &[&str] = &[
    "seed",
    "duration_s",
    "medium",
    "mesh",
    "layout",
    "propagation",
    "node",
    "link",
    "flow",
    "event",
];
/// Each has a receiver of its own.
const MAX_IQ_NODES: usize = 2000;
/// A day.
const MAX_SECONDS: f64 = 86_400.0;

/// What carries frames between the stations.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum MediumKind {
    /// Events, with error rates looked up by SINR.
    #[default]
    Frame,
    /// Waveforms, through the real transmitter and receiver.
    Iq,
}

/// A checked description of a simulation.
#[derive(Clone, Debug)]
pub struct Scenario {
    /// What every random choice of the run follows from.
    pub seed: u64,
    pub(crate) duration: Duration,
    pub(crate) medium: MediumKind,
    pub(crate) nodes: Vec<Node>,
    pub(crate) hosts: Vec<LanHost>,
    pub(crate) links: Vec<Link>,
    pub(crate) path_loss: PathLoss,
    pub(crate) flows: Vec<Flow>,
    pub(crate) events: Vec<Event>,
    files: Vec<PathBuf>,
    warnings: Vec<String>,
}

/// What the parts of the reader share.
struct Context {
    duration: Duration,
    medium: MediumKind,
    /// Where relative paths start.
    folder: PathBuf,
    files: Vec<PathBuf>,
    warnings: Vec<Fault>,
}

impl Scenario {
    /// Reads a scenario file in UTF-8, UTF-16 or UTF-32.
    pub fn load(path: &Path) -> Result<Self, ScenarioError> {
        ScenarioFile::load(path)?.scenario(&[])
    }

    /// Reads a scenario from `text`. Errors call it `name`.
    pub fn parse(name: &str, text: &str) -> Result<Self, ScenarioError> {
        ScenarioFile::new(name, text).scenario(&[])
    }

    fn from_document(
        document: &DeTable<'_>,
        folder: &Path,
        locate: &dyn Fn(Fault) -> ScenarioError,
    ) -> Result<Self, ScenarioError> {
        let (mut scenario, warnings) =
            read(Section::root(document, KEYS, section::home_of), folder).map_err(locate)?;
        let warnings = warnings.into_iter().take(crate::report::MAX_WARNINGS);
        scenario.warnings = warnings.map(|fault| locate(fault).to_string()).collect();
        Ok(scenario)
    }

    /// How much time is simulated.
    pub fn duration(&self) -> Duration {
        self.duration
    }

    /// The medium that the scenario asks for.
    pub fn medium(&self) -> MediumKind {
        self.medium
    }

    /// The channel width of all nodes.
    pub fn bandwidth(&self) -> Bandwidth {
        self.nodes[0].station.mac.bandwidth
    }

    /// Each node's name and the configuration of its station, in the order of the file.
    pub fn stations(&self) -> impl Iterator<Item = (&str, &softmesh_mesh::StationConfig)> {
        (self.nodes.iter()).map(|node| (node.name.as_str(), &node.station))
    }

    /// The files that its credentials were read from.
    pub fn files(&self) -> &[PathBuf] {
        &self.files
    }

    /// Lets `change` set what no key can, such as a metric of your own, in each node's configuration.
    pub fn configure(&mut self, mut change: impl FnMut(&str, &mut softmesh_mesh::StationConfig)) {
        for node in &mut self.nodes {
            change(&node.name, &mut node.station);
        }
    }

    /// What the scenario asks for that will have no effect, each with its place.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }
}

fn read(root: Result<Section<'_>, Fault>, folder: &Path) -> Result<(Scenario, Vec<Fault>), Fault> {
    let root = root?;
    let media = [("frame", MediumKind::Frame), ("iq", MediumKind::Iq)];
    let seed = root.read("seed", |value| value.integer(0..=u64::MAX))?;
    let seconds = root.read("duration_s", |value| value.number(1e-6..=MAX_SECONDS))?;
    let mut context = Context {
        duration: section::duration(seconds.unwrap_or(10.0)),
        medium: (root.read("medium", |value| value.choice(&media))?).unwrap_or_default(),
        folder: folder.to_owned(),
        files: Vec::new(),
        warnings: Vec::new(),
    };
    let mut links = Vec::new();
    let nodes = node::read(&root, &mut links, &mut context)?;
    if context.medium == MediumKind::Iq && nodes.as_slice().len() > MAX_IQ_NODES {
        let what = format!("\"frame\" for more than {MAX_IQ_NODES} nodes");
        return Err(root.require("medium")?.expected(what));
    }
    let path_loss = link::read_path_loss(&root, &nodes, &mut context)?;
    link::read(&root, &nodes, &mut links, &mut context)?;
    let scenario = Scenario {
        seed: seed.unwrap_or(1),
        duration: context.duration,
        medium: context.medium,
        flows: flow::read(&root, &nodes, &mut context)?,
        events: event::read(&root, &nodes, &links, &mut context)?,
        hosts: nodes.lans.hosts.clone(),
        nodes: nodes.into_vec(),
        links,
        path_loss,
        files: context.files,
        warnings: Vec::new(),
    };
    Ok((scenario, context.warnings))
}
