//! Scenarios: what to simulate, read from TOML and checked.

mod channel;
mod conflicts;
mod event;
mod file;
mod flow;
mod interference;
mod lan;
mod layout;
mod link;
mod node;
mod radios;
#[cfg(test)]
mod security_tests;
#[cfg(test)]
mod tests;

use std::path::{Path, PathBuf};
use std::time::Duration;

use serde::Serialize;
use softmesh_phy::Bandwidth;
use softmesh_settings::{Fault, Key, Keys, Section, keys, security, station};
use toml::de::DeTable;

pub(crate) use event::{Action, Event};
pub use file::ScenarioFile;
pub(crate) use flow::{Flow, Load, Target};
pub(crate) use lan::{Host, HostId};
pub(crate) use layout::{Place, Position};
pub(crate) use link::{Link, PathLoss};
pub(crate) use node::{Node, NodeId};
pub(crate) use radios::{RadioId, Radios};

keys! {
    mod key;
    /// decides every random choice; `--seed` overrides it
    seed: Integer<u64>(0, u64::MAX) = 1;
    /// simulated time
    duration_s: Time(1e-6, MAX_SECONDS, 1.0) = 10;
    /// what carries the frames
    medium: Choice<MediumKind>(&[("frame", MediumKind::Frame), ("iq", MediumKind::Iq)]) = "frame";
}

const TABLES: &[&str] = &[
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

/// Why a scenario cannot be used. It prints as the file, the line and the cause.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error(transparent)]
pub struct ScenarioError(pub(crate) softmesh_settings::Error);

impl ScenarioError {
    /// The line of the mistake, counted from 1, unless it concerns the whole file.
    pub fn line(&self) -> Option<usize> {
        self.0.line()
    }
}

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
    pub(crate) radios: Radios,
    pub(crate) hosts: Vec<Host>,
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
        let names = key::ALL.iter().map(|key| key.name());
        let names: Vec<_> = names.chain(TABLES.iter().copied()).collect();
        let root = Section::root(document, &names, home_of).map_err(locate)?;
        let (mut scenario, warnings) = read(root, folder).map_err(locate)?;
        let warnings = warnings.into_iter().take(crate::report::MAX_WARNINGS);
        scenario.warnings = warnings.map(|fault| locate(fault).to_string()).collect();
        Ok(scenario)
    }

    /// The declaration of every key that a scenario may hold, in whichever table.
    pub fn keys() -> impl Iterator<Item = &'static Key> {
        Self::tables().flat_map(|table| table.1.iter().copied().flatten().copied())
    }

    /// The same keys, under headings that say where they go.
    pub fn tables() -> impl Iterator<Item = (&'static str, &'static [Keys])> {
        const ALL: &[(&str, &[Keys])] = &[
            ("the top of a scenario", &[key::ALL]),
            ("[mesh]", station::MESH_TABLE),
            ("stations = [{ ... }]", &[security::INNER_TABLES[0]]),
            ("eap = { ... }", &[security::INNER_TABLES[1]]),
            ("radius = { ... }", &[security::INNER_TABLES[2]]),
            ("[[node]]", &[node::key::ALL, interference::key::ALL]),
            ("waypoints = [{ ... }]", &[layout::waypoint::ALL]),
            ("[layout]", &[layout::key::ALL]),
            ("[[link]]", &[link::key::ALL]),
            ("[propagation]", &[link::propagation::ALL]),
            ("[[link]], [layout] or [propagation]", &[channel::both::ALL]),
            (
                "[[link]], [layout] or [propagation], on the iq medium",
                &[channel::waveform::ALL],
            ),
            ("[[flow]]", &[flow::key::ALL]),
            ("[[event]]", &[event::key::ALL]),
        ];
        ALL.iter().copied()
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

    /// The number of the node that is called `name`, by which simulations and observers know it.
    pub fn node(&self, name: &str) -> Option<usize> {
        self.nodes.iter().position(|node| node.name == name)
    }

    /// The files that its credentials were read from.
    pub fn files(&self) -> &[PathBuf] {
        &self.files
    }

    /// Lets `change` set what no key can in each node's configuration, such as a path protocol,
    /// metric, rate control or queue discipline of your own. It is given the node's name.
    pub fn configure(&mut self, mut change: impl FnMut(&str, &mut softmesh_mesh::StationConfig)) {
        for node in &mut self.nodes {
            change(&node.name, &mut node.station);
        }
    }

    /// What the scenario asks for that will have no effect or cannot work, each with its place.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }
}

/// Where a key belongs that is valid in another table.
fn home_of(name: &str) -> Option<&'static str> {
    let homes: [(&[Keys], _); 6] = [
        (
            &[key::ALL],
            "at the top of the file, before the first table",
        ),
        (station::NODE_TABLE, "in [mesh] or a [[node]]"),
        (station::MESH_TABLE, "in [mesh]"),
        (&[node::key::ALL], "in a [[node]]"),
        (channel::TABLE, "in a [[link]], [layout] or [propagation]"),
        // Links and events have `from` and `to` as well.
        (&[&flow::key::ALL[2..]], "in a [[flow]]"),
    ];
    let holds = |keys: &[Keys]| keys.iter().copied().flatten().any(|key| key.name() == name);
    homes.into_iter().find(|it| holds(it.0)).map(|it| it.1)
}

fn read(root: Section<'_>, folder: &Path) -> Result<(Scenario, Vec<Fault>), Fault> {
    let seed = root.value(&key::seed)?;
    let mut context = Context {
        duration: root.value(&key::duration_s)?,
        medium: root.value(&key::medium)?,
        folder: folder.to_owned(),
        files: Vec::new(),
        warnings: Vec::new(),
    };
    let mut links = Vec::new();
    let nodes = node::read(&root, &mut links, &mut context)?;
    if context.medium == MediumKind::Iq && nodes.as_slice().len() > MAX_IQ_NODES {
        let what = format!("\"frame\" for more than {MAX_IQ_NODES} nodes");
        return Err(root.require(key::medium)?.expected(what));
    }
    let path_loss = link::read_path_loss(&root, &nodes, &mut context)?;
    link::read(&root, &nodes, &mut links, &mut context)?;
    context.warnings.extend(conflicts::find(nodes.as_slice()));
    let scenario = Scenario {
        seed,
        duration: context.duration,
        medium: context.medium,
        flows: flow::read(&root, &nodes, &mut context)?,
        events: event::read(&root, &nodes, &links, &mut context)?,
        hosts: nodes.lans.hosts.clone(),
        radios: Radios::of(nodes.as_slice()),
        nodes: nodes.into_vec(),
        links,
        path_loss,
        files: context.files,
        warnings: Vec::new(),
    };
    Ok((scenario, context.warnings))
}
