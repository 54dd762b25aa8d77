//! The keys that secure a station, in `[mesh]` and in each `[[node]]`.

mod eap;
mod msa;
mod sae;
mod secrets;
#[cfg(test)]
mod tests;

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::rc::Rc;

use softmesh_mesh::msa::Psk;
use softmesh_mesh::wire::MeshId;
use softmesh_mesh::{Security, StationConfig};
use zeroize::Zeroizing;

use self::msa::MsaSettings;
use self::sae::SaeSettings;
use self::secrets::Files;
use super::Context;
use super::error::Fault;
use super::node::{NodeId, Nodes};
use super::section::{Section, Value};
use crate::radius::Server;

pub(super) const KEYS: &[&str] = &[
    "security",
    "passphrase",
    "passphrase_file",
    "psk",
    "psk_file",
    "eap",
    "sae_method",
    "group_key_lifetime_s",
    "mkd",
    "stations",
    "revoked",
    "radius",
    "mkd_domain",
    "nas_id",
    "key_lifetime_s",
];
/// The keys whose values no message shows, as they may be or hold a secret.
pub(super) const CONCEALED: &[&str] = &[
    "passphrase",
    "psk",
    "secret",
    "stations",
    "eap",
    "radius",
    "passphrase_file",
    "psk_file",
    "secret_file",
    "key_file",
];
/// The least that 802.11-2007 H.4 allows.
const SHORTEST_PASSPHRASE: usize = 8;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Mode {
    Open,
    Msa,
    Sae,
}

const MODES: &[(&str, Mode)] = &[("open", Mode::Open), ("msa", Mode::Msa), ("sae", Mode::Sae)];

/// What the tables that apply to one station say.
#[derive(Clone, Default)]
struct Settings<'a> {
    /// With the value that chose it.
    mode: Option<(Mode, Value<'a>)>,
    passphrase: Option<Passphrase>,
    msa: MsaSettings,
    sae: SaeSettings,
}

/// Its copies share the PSKs that come from it, since each takes milliseconds to derive.
#[derive(Clone)]
struct Passphrase {
    text: Zeroizing<String>,
    psks: Rc<RefCell<BTreeMap<Vec<u8>, Psk>>>,
}

struct Reader<'a> {
    files: Files<'a>,
    /// Those of a scenario, which its keys may name.
    nodes: Option<&'a Nodes>,
}

/// What a node needs to know of security beside its station's configuration.
#[derive(Debug)]
#[non_exhaustive]
pub struct NodeSecurity {
    /// The authentication server, if the station is a key distributor that has one.
    pub radius: Option<Server>,
    /// The files that credentials were read from.
    pub files: Vec<PathBuf>,
    /// What is unsafe about the settings.
    pub warnings: Vec<String>,
}

impl Passphrase {
    fn psk(&self, mesh_id: &MeshId) -> Psk {
        let mut psks = self.psks.borrow_mut();
        let entry = psks.entry(mesh_id.as_bytes().to_vec());
        (entry.or_insert_with(|| Psk::from_passphrase(&self.text, mesh_id))).clone()
    }
}

impl Reader<'_> {
    /// An empty passphrase is none.
    fn passphrase(&mut self, section: &Section<'_>) -> Result<Option<Passphrase>, Fault> {
        let given = self.files.secret(section, "passphrase")?;
        let Some((text, value)) = given.filter(|(text, _)| !text.is_empty()) else {
            return Ok(None);
        };
        if self.nodes.is_none() && text.chars().count() < SHORTEST_PASSPHRASE {
            let cause =
                format!("gives under {SHORTEST_PASSPHRASE} characters, which are soon guessed");
            self.files.warnings.push(value.fault(cause));
        }
        let psks = Rc::default();
        Ok(Some(Passphrase { text, psks }))
    }
}

impl<'a> Settings<'a> {
    /// These settings with the keys of `section` laid over them.
    fn with(mut self, section: &Section<'a>, reader: &mut Reader) -> Result<Self, Fault> {
        section.update("security", &mut self.mode, |value| {
            Ok(Some((value.choice(MODES)?, value)))
        })?;
        let passphrase = reader.passphrase(section)?;
        self.passphrase = passphrase.clone().or(self.passphrase);
        self.msa.read(section, passphrase, reader)?;
        self.sae.read(section)?;
        Ok(self)
    }

    /// `station` is what an error calls the station.
    fn security(&self, mesh_id: &MeshId, station: &str) -> Result<Security, Fault> {
        let Some((mode, value)) = self.mode else {
            return Ok(Security::Open);
        };
        let passphrase = self.passphrase.as_ref();
        let security = match mode {
            Mode::Open => Ok(Security::Open),
            Mode::Msa => self.msa.config(passphrase, mesh_id).map(Security::Msa),
            Mode::Sae => {
                (self.sae.config(passphrase, self.msa.group_key_lifetime)).map(Security::Sae)
            }
        };
        security.map_err(|lack| value.fault(format_args!("needs {lack} for {station}")))
    }

    fn uses(&self, wanted: Mode) -> bool {
        self.mode.is_some_and(|(mode, _)| mode == wanted)
    }

    fn distributes(&self) -> bool {
        self.uses(Mode::Msa) && self.msa.is_distributor
    }

    fn radius(&self) -> Option<Server> {
        self.msa.radius.clone().filter(|_| self.distributes())
    }
}

const UNUSED: &str = "credentials are given, but nothing is protected until \"security\" is set";

/// Secures the `nodes` of a scenario by `[mesh]` and by the tables of those that are `listed`.
pub(super) fn read_nodes<'a>(
    mesh: Option<&Section<'a>>,
    listed: &BTreeMap<NodeId, Section<'a>>,
    nodes: &mut Nodes,
    context: &mut Context,
) -> Result<(), Fault> {
    let mut reader = Reader {
        files: Files::new(&context.folder),
        nodes: Some(nodes),
    };
    let mut defaults = Settings::default();
    if let Some(mesh) = mesh {
        defaults = defaults.with(mesh, &mut reader)?;
    }
    let own = (listed.iter())
        .map(|(&id, section)| Ok((id, defaults.clone().with(section, &mut reader)?)))
        .collect::<Result<BTreeMap<_, _>, Fault>>()?;
    context.files = reader.files.paths;
    context.warnings.extend(reader.files.warnings);

    let count = nodes.as_slice().len();
    let all = || (0..count).map(|id| own.get(&id).unwrap_or(&defaults));
    for (id, settings) in all().enumerate() {
        let security = settings.security(&nodes[id].station.mesh_id, &nodes.quoted(id))?;
        (nodes[id].station.security, nodes[id].radius) = (security, settings.radius());
    }
    if all().any(|it| it.uses(Mode::Msa)) && !all().any(Settings::distributes) {
        let cause = "no node has mkd = true, and without a key distributor MSA makes no link";
        context.warnings.push(Fault::of_file(cause));
    } else if all().all(|it| it.mode.is_none()) && all().any(|it| it.msa.has_credentials()) {
        context.warnings.push(Fault::of_file(UNUSED));
    }
    Ok(())
}

/// Secures the one station of the configuration at `path`.
pub(super) fn read_station(
    mesh: Option<&Section<'_>>,
    path: &Path,
    config: &mut StationConfig,
) -> Result<NodeSecurity, Fault> {
    let mut reader = Reader {
        files: Files::new(path.parent().unwrap_or(Path::new(""))),
        nodes: None,
    };
    let mut settings = Settings::default();
    if let Some(mesh) = mesh {
        settings = settings.with(mesh, &mut reader)?;
        if mesh.holds_any(&["passphrase", "psk", "secret"]) && secrets::others_can_read(path) {
            let cause =
                "this file holds a secret, and other users can read it; chmod 600 stops that";
            reader.files.warnings.push(Fault::of_file(cause));
        }
    }
    config.security = settings.security(&config.mesh_id, "this node")?;
    if config.security == Security::Open && settings.msa.has_credentials() {
        reader.files.warnings.push(Fault::of_file(UNUSED));
    }
    let warnings = reader.files.warnings.into_iter();
    Ok(NodeSecurity {
        radius: settings.radius(),
        files: reader.files.paths,
        warnings: (warnings.map(|it| format!("{}: {}", path.display(), it.cause))).collect(),
    })
}

/// Whether a document, which may be no valid TOML, could hold a secret.
pub(super) fn is_mentioned_in(text: &str) -> bool {
    let text = Zeroizing::new(text.to_lowercase());
    let words = [
        "security",
        "phrase",
        "passw",
        "psk",
        "secret",
        "stations =",
        "radius",
        "key_file",
        "private key",
    ];
    words.iter().any(|word| text.contains(word))
}
