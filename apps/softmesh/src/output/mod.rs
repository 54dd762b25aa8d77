//! Output files that replace what was there only once they are complete.

mod buffer;

use std::collections::BTreeSet;
use std::fs::{self, File, OpenOptions};
use std::io::{self, IsTerminal, Seek, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use same_file::Handle;
use tempfile::TempPath;

use self::buffer::Buffer;
use crate::{UsageError, interrupt};

/// As many symbolic links as Linux follows.
const MAX_LINKS: usize = 40;

/// A buffered destination for results. A regular file is untouched until [`commit`](Self::commit);
/// standard output (`-`), pipes and devices are written as the run goes. Errors name the file.
pub(crate) struct OutputFile {
    name: String,
    buffer: Buffer,
    delivery: Delivery,
}

/// How the bytes reach their place.
enum Delivery {
    StandardOutput,
    /// They are written to a pipe or a device.
    Direct,
    /// They are in a file beside the target.
    Rename {
        draft: TempPath,
        target: PathBuf,
    },
    /// They are in a nameless file, since the target's folder is closed to us.
    Copy {
        target: File,
    },
}

impl OutputFile {
    /// Prepares to write `path`, unless it is one of the run's `inputs` (`-` is standard input).
    pub(crate) fn create(path: &Path, inputs: &[&Path]) -> Result<Self> {
        if is_dash(path) {
            return Self::standard_output();
        }
        let name = path.display().to_string();
        let (file, delivery) =
            open(path, inputs).with_context(|| format!("cannot write {name}"))?;
        Ok(Self::new(name, file, delivery))
    }

    /// Standard output, without the line buffering of [`io::stdout`].
    pub(crate) fn standard_output() -> Result<Self> {
        let file = duplicate(Handle::stdout()).context("cannot write standard output")?;
        let name = "standard output".to_owned();
        Ok(Self::new(name, file, Delivery::StandardOutput))
    }

    /// A pipe or a socket that is open already.
    #[cfg(target_os = "linux")]
    pub(crate) fn stream(name: &str, file: File) -> Self {
        Self::new(name.to_owned(), file, Delivery::Direct)
    }

    fn new(name: String, file: File, delivery: Delivery) -> Self {
        Self {
            name,
            buffer: match delivery {
                Delivery::StandardOutput | Delivery::Direct => Buffer::for_stream(file),
                Delivery::Rename { .. } | Delivery::Copy { .. } => Buffer::for_new_file(file),
            },
            delivery,
        }
    }

    /// Whether this is standard output, under any name.
    pub(crate) fn is_standard_output(&self) -> bool {
        matches!(self.delivery, Delivery::StandardOutput)
    }

    /// Keeps binary data off a terminal.
    pub(crate) fn refuse_terminal(&self) -> Result<(), UsageError> {
        match self.buffer.file.is_terminal() {
            true => Err(UsageError(format!(
                "{} is a terminal: name a file, or pipe the output on",
                self.name
            ))),
            false => Ok(()),
        }
    }

    /// Puts the file in its place. Dropping it instead leaves what was there.
    pub(crate) fn commit(mut self) -> Result<()> {
        self.publish()
    }

    /// Puts what has been written so far in its place. What follows is added to it there.
    pub(crate) fn publish(&mut self) -> Result<()> {
        self.buffer.finish().map_err(|error| self.named(error))?;
        if self.is_standard_output() {
            return Ok(());
        }
        let mut file = &self.buffer.file;
        match std::mem::replace(&mut self.delivery, Delivery::Direct) {
            Delivery::StandardOutput | Delivery::Direct => Ok(()),
            Delivery::Rename { draft, target } => draft.persist(target).map_err(|e| e.error),
            Delivery::Copy { mut target } => (file.rewind())
                .and_then(|()| io::copy(&mut file, &mut target))
                .and_then(|length| target.set_len(length))
                .map(|()| self.buffer = Buffer::for_stream(target)),
        }
        .with_context(|| format!("cannot write {}", self.name))
    }

    fn named(&self, error: io::Error) -> io::Error {
        io::Error::new(error.kind(), format!("cannot write {}: {error}", self.name))
    }
}

impl Write for OutputFile {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.write_all(bytes).map(|()| bytes.len())
    }

    #[inline]
    fn write_all(&mut self, bytes: &[u8]) -> io::Result<()> {
        (self.buffer.write_all(bytes)).map_err(|error| self.named(error))
    }

    fn flush(&mut self) -> io::Result<()> {
        self.buffer.flush().map_err(|error| self.named(error))
    }
}

/// Refuses two outputs of one name, of which only the second would be left.
pub(crate) fn check_distinct(paths: impl Iterator<Item = PathBuf>) -> Result<(), UsageError> {
    let mut seen = BTreeSet::new();
    for path in paths {
        if !seen.insert(std::path::absolute(&path).unwrap_or_else(|_| path.clone())) {
            return Err(UsageError(format!(
                "two outputs are both named {}",
                path.display()
            )));
        }
    }
    Ok(())
}

/// Whether `path` stands for standard input or output.
pub(crate) fn is_dash(path: &Path) -> bool {
    path.as_os_str() == "-"
}

/// Standard input, without the buffer of [`io::stdin`].
pub(crate) fn standard_input() -> io::Result<File> {
    duplicate(Handle::stdin())
}

fn duplicate(handle: io::Result<Handle>) -> io::Result<File> {
    handle?.as_file().try_clone()
}

fn open(path: &Path, inputs: &[&Path]) -> Result<(File, Delivery)> {
    // Opening it changes nothing, and shows now rather than after the run whether we may write it.
    let existing = match OpenOptions::new().write(true).open(path) {
        Ok(file) => file,
        Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(draft_beside(path)?),
        Err(error) => return Err(error.into()),
    };
    let metadata = existing.metadata()?;
    let identity = Handle::from_file(existing.try_clone()?)?;
    if metadata.is_file() && inputs.iter().any(|input| is_same(input, &identity)) {
        bail!("it is an input of this run; choose another name");
    }
    let is_sink = path == Path::new("/dev/null");
    if !is_sink && Handle::stdout().is_ok_and(|stdout| stdout == identity) {
        return Ok((duplicate(Handle::stdout())?, Delivery::StandardOutput));
    }
    if !metadata.is_file() {
        return Ok((existing, Delivery::Direct));
    }
    match draft_beside(path) {
        Ok((file, delivery)) => {
            // Some file systems have no permissions to keep.
            let _ = file.set_permissions(metadata.permissions());
            Ok((file, delivery))
        }
        Err(error) if error.kind() == io::ErrorKind::PermissionDenied => {
            Ok((tempfile::tempfile()?, Delivery::Copy { target: existing }))
        }
        Err(error) => Err(error.into()),
    }
}

fn is_same(input: &Path, output: &Handle) -> bool {
    let handle = match is_dash(input) {
        true => Handle::stdin(),
        // Opening a pipe a second time could block.
        false if input.is_file() => Handle::from_path(input),
        false => return false,
    };
    handle.is_ok_and(|handle| handle == *output)
}

/// A hidden file in the folder of whatever `path` points to, so that links stay links.
fn draft_beside(path: &Path) -> io::Result<(File, Delivery)> {
    let folder_of = |path: &Path| path.parent().unwrap_or(path).to_owned();
    if path.to_string_lossy().ends_with(std::path::is_separator) {
        return Err(io::ErrorKind::IsADirectory.into());
    }
    let mut target = std::path::absolute(path)?;
    for _ in 0..MAX_LINKS {
        match fs::read_link(&target) {
            Ok(next) => target = folder_of(&target).join(next),
            Err(_) => break,
        }
    }
    // Made by hand, the file gets the usual permissions instead of a temporary file's.
    let (file, draft) = tempfile::Builder::new()
        .prefix(".softmesh-")
        .suffix(".part")
        .make_in(folder_of(&target), |path| File::create_new(path))?
        .into_parts();
    interrupt::remove_on_signal(&draft);
    Ok((file, Delivery::Rename { draft, target }))
}
