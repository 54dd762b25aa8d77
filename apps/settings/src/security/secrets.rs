//! Secrets, written into the document or kept in files of their own.

use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};

use zeroize::Zeroizing;

use crate::{Fault, Section, Value, quoted};

/// Enough for a bundle of all public authorities.
const MAX_FILE_MEBIBYTES: u64 = 1;

/// The text of a secret, and the value that gave it.
pub(super) type Given<'a> = (Zeroizing<String>, Value<'a>);

/// Reads the files that a document names.
pub(super) struct Files<'a> {
    /// Where relative paths start.
    folder: &'a Path,
    pub(super) paths: Vec<PathBuf>,
    pub(super) warnings: Vec<Fault>,
}

impl<'a> Files<'a> {
    pub(super) const fn new(folder: &'a Path) -> Self {
        Self {
            folder,
            paths: Vec::new(),
            warnings: Vec::new(),
        }
    }

    /// The text of `key`, or the one line of the file that `key`_file names.
    pub(super) fn secret<'v>(
        &mut self,
        section: &Section<'v>,
        key: &str,
    ) -> Result<Option<Given<'v>>, Fault> {
        match (section.get(key), section.get(format!("{key}_file"))) {
            (Some(_), Some(file)) => Err(file.fault(format_args!("cannot stand beside \"{key}\""))),
            (Some(value), None) => Ok(Some((value.text()?.to_owned().into(), value))),
            (None, Some(file)) => Ok(Some((self.line(file)?, file))),
            (None, None) => Ok(None),
        }
    }

    fn line(&mut self, value: Value<'_>) -> Result<Zeroizing<String>, Fault> {
        let bytes = self.private(value)?;
        let text = str::from_utf8(&bytes).unwrap_or_default();
        let mut lines = text.split(['\r', '\n']).filter(|it| !it.trim().is_empty());
        let (Some(line), None, false) = (lines.next(), lines.next(), text.contains('\0')) else {
            return Err(value.fault("must name a file with one line of text, in UTF-8"));
        };
        if line.trim() != line {
            let cause = "names a file whose line begins or ends with a space, which counts";
            self.warnings.push(value.fault(cause));
        }
        Ok(line.to_owned().into())
    }

    /// The file that `value` names, which only its owner should be able to read.
    pub(super) fn private(&mut self, value: Value<'_>) -> Result<Zeroizing<Vec<u8>>, Fault> {
        let bytes = self.public(value)?;
        if let Some(path) = self.paths.last().filter(|path| others_can_read(path)) {
            let path = quoted(&path.to_string_lossy());
            let cause = format!("names {path}, which other users can read; chmod 600 stops that");
            self.warnings.push(value.fault(cause));
        }
        Ok(bytes)
    }

    /// The file that `value` names.
    pub(super) fn public(&mut self, value: Value<'_>) -> Result<Zeroizing<Vec<u8>>, Fault> {
        let path = self.folder.join(value.text()?);
        // The path is not shown, as it may be the secret itself, put under the wrong key.
        let bytes = read(&path).map_err(|error| {
            let start = match Path::new(value.as_str().unwrap_or_default()).is_relative() {
                true => "; a relative path starts at this file's folder",
                false => "",
            };
            value.fault(format_args!(
                "names a file that cannot be read: {error}{start}"
            ))
        })?;
        self.paths.push(path);
        Ok(bytes)
    }
}

/// The file's text in UTF-8, without a byte-order mark.
fn read(path: &Path) -> std::io::Result<Zeroizing<Vec<u8>>> {
    let metadata = path.metadata()?;
    // Opening a pipe would block.
    if !metadata.is_file() || metadata.len() > MAX_FILE_MEBIBYTES << 20 {
        let cause = format!("it is no plain file of {MAX_FILE_MEBIBYTES} MiB or less");
        return Err(std::io::Error::other(cause));
    }
    // A buffer that grew would leave copies behind.
    let mut bytes = Zeroizing::new(Vec::with_capacity(metadata.len() as usize + 1));
    (File::open(path)?.take(MAX_FILE_MEBIBYTES << 20)).read_to_end(&mut bytes)?;
    Ok(match &bytes[..] {
        [0xef, 0xbb, 0xbf, rest @ ..] => rest.to_vec().into(),
        [0xff, 0xfe, rest @ ..] => from_utf16(rest, u16::from_le_bytes)?,
        [0xfe, 0xff, rest @ ..] => from_utf16(rest, u16::from_be_bytes)?,
        _ => bytes,
    })
}

/// PowerShell's `>` writes UTF-16.
fn from_utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> std::io::Result<Zeroizing<Vec<u8>>> {
    let broken = || std::io::Error::other("its UTF-16 is broken");
    let (units, []) = bytes.as_chunks() else {
        return Err(broken());
    };
    let mut text = Zeroizing::new(String::with_capacity(3 * units.len()));
    for character in char::decode_utf16(units.iter().copied().map(unit)) {
        text.push(character.map_err(|_| broken())?);
    }
    Ok(text.as_bytes().to_vec().into())
}

pub(super) fn others_can_read(path: &Path) -> bool {
    #[cfg(unix)]
    let is_open = |it: std::fs::Metadata| std::os::unix::fs::MetadataExt::mode(&it) & 0o044 != 0;
    #[cfg(not(unix))]
    let is_open = |_| false;
    path.metadata().is_ok_and(is_open)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_secret_is_the_same_in_each_marked_encoding() {
        let marked = "\u{feff}sésame\r\n";
        let utf16 = |bytes: fn(u16) -> [u8; 2]| marked.encode_utf16().flat_map(bytes).collect();
        let file = tempfile::NamedTempFile::new().unwrap();
        for saved in [
            Vec::from(marked),
            utf16(u16::to_le_bytes),
            utf16(u16::to_be_bytes),
        ] {
            std::fs::write(&file, saved).unwrap();
            assert_eq!(**read(file.path()).unwrap(), *"sésame\r\n".as_bytes());
        }
    }
}
