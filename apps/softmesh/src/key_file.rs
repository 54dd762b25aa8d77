//! `--export-keys`: the keys of the links, in the form of Wireshark's file `80211_keys`.

use std::collections::VecDeque;
use std::fs::{File, OpenOptions};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use softmesh_mac::Key;

use crate::output::is_dash;
use crate::terminal;

/// The latest keys that are kept, so as not to write them again.
const REMEMBERED: usize = 4096;
/// The keys that Wireshark 4.0 reads. It passes over the rest without a word.
const READ_BY_WIRESHARK: usize = 64;

/// Each key is written as it comes, for a Wireshark that watches a running node.
pub(crate) struct KeyFile {
    path: PathBuf,
    file: File,
    written: VecDeque<Key>,
}

impl KeyFile {
    /// Empties or makes `path`, for its owner's eyes only. It must be none of the run's `others`.
    pub(crate) fn create(path: &Path, others: &[&Path]) -> Result<Self> {
        let context = || format!("cannot write {}", path.display());
        // Opening a pipe to compare it could block.
        let is_same = |other: &&Path| {
            std::path::absolute(other).ok() == std::path::absolute(path).ok()
                || (path.is_file() && other.is_file())
                    && same_file::is_same_file(path, other).unwrap_or(false)
        };
        if is_dash(path) || others.iter().any(is_same) {
            bail!("{}: the keys need a file of their own", context());
        }
        Ok(Self {
            path: path.to_owned(),
            file: open_private(path).with_context(context)?,
            written: VecDeque::new(),
        })
    }

    pub(crate) fn add(&mut self, key: &Key) -> io::Result<()> {
        if self.written.contains(key) {
            return Ok(());
        }
        if self.written.len() == READ_BY_WIRESHARK {
            terminal::warn(format_args!(
                "{} has over {READ_BY_WIRESHARK} keys, and Wireshark may read no more at a time",
                self.path.display()
            ));
        }
        self.written.truncate(REMEMBERED - 1);
        self.written.push_front(key.clone());
        let line = format!("\"tk\",\"{:032x}\"\n", u128::from_be_bytes(*key.expose()));
        self.file.write_all(line.as_bytes()).map_err(|error| {
            let cause = format!("cannot write {}: {error}", self.path.display());
            io::Error::new(error.kind(), cause)
        })
    }
}

fn open_private(path: &Path) -> io::Result<File> {
    let mut options = OpenOptions::new();
    options.write(true).create(true).truncate(true);
    #[cfg(unix)]
    {
        use std::os::unix::fs::{OpenOptionsExt, PermissionsExt};
        let file = options.mode(0o600).open(path)?;
        let metadata = file.metadata()?;
        if metadata.is_file() && metadata.permissions().mode() & 0o077 != 0 {
            file.set_permissions(PermissionsExt::from_mode(0o600))?;
        }
        Ok(file)
    }
    #[cfg(not(unix))]
    options.open(path)
}
