//! The keys that secure a station, in `[mesh]` and in each `[[node]]` of a scenario.

mod eap;
mod msa;
mod sae;
mod secrets;

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::rc::Rc;

use softmesh_mac::MacAddress;
use softmesh_mesh::msa::{MsaConfig, Psk};
use softmesh_mesh::sae::Method;
use softmesh_mesh::wire::MeshId;
use softmesh_mesh::{Security, StationConfig};
use toml::de::DeValue;
use zeroize::Zeroizing;

use self::msa::MsaSettings;
use self::sae::SaeSettings;
use self::secrets::Files;
use crate::radius::Server;
use crate::section::holds_key;
use crate::{Fault, Keys, Section, Value, keys, station};

keys! {
    /// The keys.
    pub mod key;
    /// stations that differ do not peer
    security: Choice<Mode>(MODES) = "open";
    /// with MSA, the station's PSK, as PBKDF2 makes it with the Mesh ID; an MKD accepts its own from
    /// every station that it does not list. With SAE, the password, as `sae_password` in
    /// wpa_supplicant
    passphrase: Concealed("text");
    /// a file that holds `passphrase`
    passphrase_file: Concealed("a path");
    /// the station's PSK: `openssl rand -hex 32`
    psk: Concealed("64 hexadecimal digits");
    /// a file that holds `psk`
    psk_file: Concealed("a path");
    /// the station's certificate
    eap: Concealed("a table");
    /// how long the station uses one group key; with SAE, less up to an eighth by chance
    group_key_lifetime_s: Time(LIFETIMES_S.0, LIFETIMES_S.1, 1.0), else "3,600; a day with SAE";
    /// the station is a key distributor, with a domain of its own. A mesh needs one at least
    mkd: Boolean = false;
    /// the stations that have keys of their own
    stations: Concealed("a list of tables");
    /// up to 1,024 stations that are shut out from the start
    revoked: Other("a list of stations");
    /// up to 1,024 stations that alone may let others in. The rest get no keys of others, and do not hear of revocations
    authenticators: Other("a list of stations"), else "all";
    /// the server for stations with certificates
    radius: Concealed("a table");
    /// how long a station's keys last. They are renewed from half of that on, under traffic
    key_lifetime_s: Time(LIFETIMES_S.0, LIFETIMES_S.1, 1.0), else "600,000";
    /// the domain's identifier, written like an address
    mkd_domain: Custom<[u8; 6]>("six bytes", msa::read_domain), else "its address";
    /// its name towards RADIUS
    nas_id: Custom<String>("1 to 48 bytes", msa::read_nas_id), else "its address";
    /// how the password becomes a point. `"auto"` takes hash-to-element with neighbours whose
    /// beacons offer it
    sae_method: Choice<Option<Method>>(sae::METHODS) = "auto";
}

/// The keys of the tables within `stations`, `eap` and `radius`.
pub const INNER_TABLES: &[Keys] = &[msa::entry::ALL, eap::supplicant::ALL, eap::server::ALL];

const LIFETIMES_S: (f64, f64) = (
    MsaConfig::LIFETIMES.start().as_secs_f64(),
    MsaConfig::LIFETIMES.end().as_secs_f64(),
);
/// The least that 802.11-2007 H.4 allows.
const SHORTEST_PASSPHRASE: usize = 8;

/// What the key `security` chooses.
#[derive(Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Mode {
    /// No protection.
    Open,
    /// Mesh Security Association, with key distributors.
    Msa,
    /// Simultaneous Authentication of Equals, with a password.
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
    /// Only a scenario has names for its stations.
    names: Option<Names<'a>>,
}

/// Finds the address of the station that a value names.
pub type Names<'a> = &'a dyn Fn(Value<'_>) -> Result<MacAddress, Fault>;

/// One of several stations that a document describes.
pub struct Member<'a> {
    /// What errors call it.
    pub label: String,
    /// The table whose keys override those of `[mesh]`, if it has one.
    pub table: Option<Section<'a>>,
    /// Its Mesh ID, which salts its passphrase.
    pub mesh_id: MeshId,
}

/// The security of all stations of a document.
#[non_exhaustive]
pub struct MeshSecurity {
    /// That of each station, and its authentication server if it is a key distributor with one.
    pub stations: Vec<(Security, Option<Server>)>,
    /// The files that credentials were read from.
    pub files: Vec<PathBuf>,
    /// What is unsafe about the settings, or has no effect.
    pub warnings: Vec<Fault>,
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
        let given = self.files.secret(section, key::passphrase.name())?;
        let Some((text, value)) = given.filter(|(text, _)| !text.is_empty()) else {
            return Ok(None);
        };
        if self.names.is_none() && text.chars().count() < SHORTEST_PASSPHRASE {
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
        if let Some(mode) = section.given(&key::security)? {
            self.mode = Some((mode, section.require(key::security)?));
        }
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

/// Secures the `members` of a scenario. Paths start at `folder`.
pub fn read_all<'a>(
    mesh: Option<&Section<'a>>,
    members: &[Member<'a>],
    folder: &Path,
    names: Names<'_>,
) -> Result<MeshSecurity, Fault> {
    let mut reader = Reader {
        files: Files::new(folder),
        names: Some(names),
    };
    let mut defaults = Settings::default();
    if let Some(mesh) = mesh {
        defaults = defaults.with(mesh, &mut reader)?;
    }
    let mut own = BTreeMap::new();
    for (index, member) in members.iter().enumerate() {
        if let Some(table) = &member.table {
            own.insert(index, defaults.clone().with(table, &mut reader)?);
        }
    }
    let all = || (0..members.len()).map(|index| own.get(&index).unwrap_or(&defaults));
    let stations = (all().zip(members))
        .map(|(it, member)| Ok((it.security(&member.mesh_id, &member.label)?, it.radius())))
        .collect::<Result<_, Fault>>()?;
    let mut warnings = reader.files.warnings;
    if all().any(|it| it.uses(Mode::Msa)) && !all().any(Settings::distributes) {
        let cause = "no node has mkd = true, and without a key distributor MSA makes no link";
        warnings.push(Fault::of_file(cause));
    } else if all().all(|it| it.mode.is_none()) && all().any(|it| it.msa.has_credentials()) {
        warnings.push(Fault::of_file(UNUSED));
    }
    Ok(MeshSecurity {
        stations,
        files: reader.files.paths,
        warnings,
    })
}

/// Secures `config` by the `[mesh]` table of the file at `path`, after [`station::read_live`].
pub fn read_live(
    root: &Section<'_>,
    path: &Path,
    config: &mut StationConfig,
) -> Result<NodeSecurity, Fault> {
    let mesh = root.read("mesh", |mesh| mesh.table("[mesh]", station::MESH_TABLE))?;
    let mut reader = Reader {
        files: Files::new(path.parent().unwrap_or(Path::new(""))),
        names: None,
    };
    let mut settings = Settings::default();
    if let Some(mesh) = &mesh {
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

/// Whether no message shows the values of the key `name`.
pub(crate) fn is_concealed(name: &str) -> bool {
    let mut keys = INNER_TABLES.iter().copied().flatten().chain(key::ALL);
    keys.any(|key| key.name() == name && key.kind().is_concealed())
}

/// Whether `value`, a valid value in TOML for the key `name`, is or holds a secret.
pub fn is_secret(name: &str, value: &str) -> bool {
    // A valid path names a file, so it is not a secret that was put under the wrong key.
    let is_secret_key = |name: &str| is_concealed(name) && !name.ends_with("_file");
    is_secret_key(name)
        || DeValue::parse(value).is_ok_and(|it| holds_key(it.get_ref(), &is_secret_key))
}

/// Whether a document, which may be no valid TOML, could hold a secret.
pub(crate) fn is_mentioned_in(text: &str) -> bool {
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
