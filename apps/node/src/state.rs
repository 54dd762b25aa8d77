//! The file in which a key distributor keeps its revocations across restarts.

use std::collections::BTreeSet;
use std::fs::File;
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};
use softmesh_mac::MacAddress;
use softmesh_mesh::msa::Distributor;

use crate::{Error, Result};

const VERSION: u32 = 1;
/// Several times what the most revocations take.
const MAX_LEN: u64 = 1 << 17;

#[derive(Deserialize, Serialize)]
struct Content {
    version: u32,
    revoked: Vec<String>,
}

#[derive(Debug)]
pub(crate) struct StateFile {
    path: PathBuf,
    /// What the configuration revokes is not stored, so that it can be taken back there.
    configured: BTreeSet<MacAddress>,
    stored: BTreeSet<MacAddress>,
}

impl StateFile {
    /// Adds what the file holds, if there is one, to the revocations of `distributor`.
    pub(crate) fn load(path: &Path, distributor: &mut Distributor) -> Result<Self> {
        let stored = read(path).map_err(|error| Error::StateFile(path.to_owned(), error))?;
        let configured = distributor.revoked.clone();
        distributor.revoked.extend(&stored);
        Ok(Self {
            path: path.to_owned(),
            configured,
            stored,
        })
    }

    /// Stores `revoked`, or says why it will be forgotten.
    pub(crate) fn store(&mut self, revoked: Vec<MacAddress>) -> Result<(), String> {
        let is_stored = |it: &MacAddress| self.stored.contains(it) || !self.configured.contains(it);
        let wanted: BTreeSet<_> = revoked.into_iter().filter(is_stored).collect();
        if wanted != self.stored {
            write(&self.path, &wanted).map_err(|error| {
                let path = self.path.display();
                format!(
                    "done, but only until the node restarts: cannot write {path}: {error} \
                     (state_file in [interface] names another place)"
                )
            })?;
            self.stored = wanted;
        }
        Ok(())
    }
}

fn read(path: &Path) -> io::Result<BTreeSet<MacAddress>> {
    let file = match File::open(path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(BTreeSet::new()),
        file => file?,
    };
    let content: Content = serde_json::from_reader(io::BufReader::new(file.take(MAX_LEN)))?;
    if content.version != VERSION {
        let version = content.version;
        return Err(io::Error::other(format!(
            "it has version {version}, not {VERSION}"
        )));
    }
    let address = |text: &String| {
        text.parse()
            .map_err(|_| io::Error::other(format!("{text:?} is no address")))
    };
    content.revoked.iter().map(address).collect()
}

/// Replaces the file in one step, so that a kill at any moment leaves the old one or the new.
fn write(path: &Path, revoked: &BTreeSet<MacAddress>) -> io::Result<()> {
    let content = Content {
        version: VERSION,
        revoked: revoked.iter().map(MacAddress::to_string).collect(),
    };
    let folder = path
        .parent()
        .filter(|it| *it != Path::new(""))
        .unwrap_or(Path::new("."));
    let mut file = tempfile::NamedTempFile::new_in(folder)?;
    writeln!(file, "{}", serde_json::to_string_pretty(&content)?)?;
    file.as_file().sync_all()?;
    file.persist(path)?;
    File::open(folder)?.sync_all()
}

#[cfg(test)]
mod tests {
    use std::fs;

    use super::*;

    const A: MacAddress = MacAddress::local(1);
    const B: MacAddress = MacAddress::local(2);

    fn start(path: &Path, configured: &[MacAddress]) -> Result<(StateFile, Vec<MacAddress>)> {
        let mut distributor = Distributor::default();
        distributor.revoked.extend(configured);
        let file = StateFile::load(path, &mut distributor)?;
        Ok((file, distributor.revoked.into_iter().collect()))
    }

    #[test]
    fn a_revocation_lasts_until_it_is_taken_back_where_it_was_made() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("mkd.state");
        start(&path, &[A]).unwrap().0.store(vec![A, B]).unwrap();
        assert_eq!(start(&path, &[A]).unwrap().1, [A, B]);
        let (mut file, revoked) = start(&path, &[]).unwrap();
        assert_eq!(revoked, [B]);
        file.store(Vec::new()).unwrap();
        assert_eq!(start(&path, &[]).unwrap().1, []);
    }

    #[test]
    fn a_file_that_is_cut_short_or_of_another_version_stops_the_start() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("mkd.state");
        start(&path, &[]).unwrap().0.store(vec![A, B]).unwrap();
        let text = fs::read_to_string(&path).unwrap();
        let cut = (0..text.trim_end().len()).map(|len| text[..len].to_owned());
        for damaged in cut.chain([text.replace(": 1,", ": 2,"), text.replace("02:", "0x:")]) {
            fs::write(&path, &damaged).unwrap();
            assert!(
                matches!(start(&path, &[]), Err(Error::StateFile(..))),
                "{damaged}"
            );
        }
    }

    #[test]
    fn a_folder_that_cannot_be_written_is_named() {
        let folder = tempfile::tempdir().unwrap();
        let (mut file, _) = start(&folder.path().join("gone/mkd.state"), &[]).unwrap();
        assert!(file.store(vec![A]).unwrap_err().contains("gone/mkd.state"));
    }
}
