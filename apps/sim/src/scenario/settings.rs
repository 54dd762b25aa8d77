//! Other files in the dialect of scenarios, with the same checks and the same messages.

use std::path::Path;

use softmesh_mesh::StationConfig;

pub use super::error::Fault;
pub use super::node::read_address;
pub use super::section::{Homes, Section, Value};
pub use super::security::NodeSecurity;
use super::{ScenarioError, lan, security, station, text};

/// Opens the TOML file at `path`, whose top level may hold `keys`, and has `read` make sense of it.
pub fn load<T>(
    path: &Path,
    keys: &[&str],
    homes: Homes,
    read: impl FnOnce(&Section<'_>) -> Result<T, Fault>,
) -> Result<T, ScenarioError> {
    let name = path.display().to_string();
    let text = text::read(&name, path)?;
    text::parse(&text, &format!("some of the keys {}", keys.join(", ")))
        .and_then(|document| read(&Section::root(&document, keys, homes)?))
        .map_err(|fault| fault.locate(&name, &text))
}

/// Whether `key` belongs in `[mesh]`.
pub fn is_mesh_key(key: &str) -> bool {
    station::MESH_TABLE.iter().any(|keys| keys.contains(&key))
}

/// Lays the `[mesh]` table of a station on a real radio over `config`, but for its security.
pub fn read_mesh(mesh: Value<'_>, config: &mut StationConfig) -> Result<(), Fault> {
    let mesh = mesh.table("[mesh]", station::MESH_TABLE)?;
    mesh.update("hosts", &mut config.hosts, |value| {
        let hosts = lan::list(value, "MAC addresses")?;
        hosts.into_iter().map(read_address).collect()
    })?;
    match mesh.get("clock_ppm").or(mesh.get("clock_tolerance_ppm")) {
        Some(value) => Err(value.fault("is for simulations: a radio has a crystal of its own")),
        None => station::read(&mesh, config),
    }
}

/// Secures `config` by the `[mesh]` table of the file at `path`. It comes after [`read_mesh`].
pub fn read_security(
    root: &Section<'_>,
    path: &Path,
    config: &mut StationConfig,
) -> Result<NodeSecurity, Fault> {
    let mesh = root.read("mesh", |mesh| mesh.table("[mesh]", station::MESH_TABLE))?;
    security::read_station(mesh.as_ref(), path, config)
}
