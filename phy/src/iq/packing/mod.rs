//! What a recording may be packed in: compressed streams and archives.

mod archive;
mod compressed;

use std::io;
use std::path::{Path, PathBuf};

pub(super) use self::archive::{Archive, Member};
pub(super) use self::compressed::{Codec, plain_name};
use super::Problem;
use super::info::Warnings;
use super::input::Input;

/// Enough to tell every codec.
const MAGIC_BYTES: usize = 6;

/// Where the other files of a recording are looked for.
pub(super) enum Folder {
    /// A pipe has no neighbours.
    None,
    Disk,
    Archive(Archive),
}

impl Folder {
    /// The name under which `path` is there, which may have the ending of a codec as well.
    pub(super) fn find(&self, path: &Path) -> Option<PathBuf> {
        let packed = compressed::ENDINGS.map(|ending| with_suffix(path, ending));
        let mut names = [path.to_owned()].into_iter().chain(packed);
        names.find(|name| match self {
            Self::None => false,
            Self::Disk => name.exists(),
            Self::Archive(archive) => archive.find(name).is_some(),
        })
    }

    /// The unpacked bytes of the file that [`find`](Self::find) finds.
    pub(super) fn open(&self, path: &Path, warnings: &Warnings) -> Result<Input, Problem> {
        let path = self.find(path).unwrap_or(path.to_owned());
        let input = match self {
            Self::None => return Err(io::Error::other("a pipe carries only one file").into()),
            Self::Disk => Input::open(&path)?,
            Self::Archive(archive) => {
                let member = archive.find(&path);
                archive.read(member.ok_or_else(|| archive.lacks(path.display()))?)?
            }
        };
        Ok(unpack(input, warnings)?)
    }
}

/// `input`, unpacked if it is compressed.
pub(super) fn unpack(mut input: Input, warnings: &Warnings) -> io::Result<Input> {
    Ok(match Codec::of(&input.peek(0, MAGIC_BYTES)?) {
        Some(codec) => codec.unpack(input, warnings),
        None => input,
    })
}

/// `path` with one more ending.
pub(super) fn with_suffix(path: &Path, ending: &str) -> PathBuf {
    let mut name = path.as_os_str().to_owned();
    name.push(".");
    name.push(ending);
    name.into()
}
