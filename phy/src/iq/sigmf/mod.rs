//! SigMF 1.2: a JSON file that describes the samples beside it.

mod archive;
mod existing;
mod read;
mod write;

use std::path::{Path, PathBuf};

pub(super) use archive::{is_archive, open_archive};
pub use existing::GENERATOR;
pub(super) use read::{find_metadata, open_pair};
pub use write::{Annotation, Description, MetaWriter};

/// The two files of a recording.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Pair {
    /// `NAME.sigmf-meta`.
    pub meta: PathBuf,
    /// `NAME.sigmf-data`.
    pub data: PathBuf,
}

impl Pair {
    /// The pair that `path` is one half of, if its ending says so. The other half gets the same
    /// letter case.
    pub fn of(path: &Path) -> Option<Self> {
        let ending = path.extension()?.to_str()?;
        let shouted = ending.starts_with("SIGMF");
        let other = |lower: &str| match shouted {
            true => path.with_extension(lower.to_ascii_uppercase()),
            false => path.with_extension(lower),
        };
        let (meta, data) = match ending.to_ascii_lowercase().as_str() {
            "sigmf-meta" => (path.to_owned(), other("sigmf-data")),
            "sigmf-data" => (other("sigmf-meta"), path.to_owned()),
            _ => return None,
        };
        Some(Self { meta, data })
    }
}
