//! Bytes by position, from a file or from a stream that can only move forward.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::path::Path;
use std::sync::Arc;

/// How much of a stream's beginning is kept for a second look.
pub(super) const KEPT_BYTES: usize = 2 << 20;

pub(super) enum Input {
    File(Window),
    Stream(Stream),
}

/// A part of a file. Clones read independently of each other.
#[derive(Clone)]
pub(super) struct Window {
    store: Store,
    start: u64,
    len: u64,
    /// The length of the whole file, unless that is a temporary copy.
    file_len: Option<u64>,
}

#[derive(Clone)]
enum Store {
    File(Arc<File>),
    Memory(Arc<dyn AsRef<[u8]> + Send + Sync>),
}

pub(super) struct Stream {
    source: Source,
    /// Bytes taken from the source but not handed out yet.
    ahead: Vec<u8>,
}

struct Source {
    reader: Box<dyn Read + Send>,
    taken: u64,
    ended: bool,
    kept: Vec<u8>,
}

impl Input {
    pub(super) fn open(path: &Path) -> io::Result<Self> {
        Self::from_file(File::open(path)?)
    }

    /// The rest of `file`, which may be a pipe or a device.
    pub(super) fn from_file(mut file: File) -> io::Result<Self> {
        let metadata = file.metadata()?;
        if !metadata.is_file() {
            return Ok(Self::from_reader(file));
        }
        let start = file.stream_position()?;
        Ok(Self::File(Window {
            store: Store::File(Arc::new(file)),
            start,
            len: metadata.len().saturating_sub(start),
            file_len: Some(metadata.len()),
        }))
    }

    pub(super) fn from_memory(bytes: impl AsRef<[u8]> + Send + Sync + 'static) -> Self {
        Self::File(Window {
            start: 0,
            len: bytes.as_ref().len() as u64,
            store: Store::Memory(Arc::new(bytes)),
            file_len: None,
        })
    }

    pub(super) fn from_reader(reader: impl Read + Send + 'static) -> Self {
        Self::Stream(Stream {
            source: Source {
                reader: Box::new(reader),
                taken: 0,
                ended: false,
                kept: Vec::new(),
            },
            ahead: Vec::new(),
        })
    }

    /// The number of bytes, which a stream knows once it has ended.
    pub(super) fn len(&self) -> Option<u64> {
        match self {
            Self::File(window) => Some(window.len),
            Self::Stream(stream) => stream.source.ended.then_some(stream.source.taken),
        }
    }

    pub(super) fn is_file(&self) -> bool {
        matches!(self, Self::File(_))
    }

    /// The same bytes once more: all of a file, or what was kept of a stream.
    pub(super) fn replay(&self) -> Self {
        match self {
            Self::File(window) => Self::File(window.clone()),
            Self::Stream(stream) => Self::from_reader(io::Cursor::new(stream.source.kept.clone())),
        }
    }

    /// The whole input as a file, which for a stream is a temporary copy.
    pub(super) fn into_window(self) -> io::Result<Window> {
        if let Self::File(window) = self {
            return Ok(window);
        }
        let in_copy = |error: io::Error| match error.raw_os_error() {
            Some(_) => io::Error::other(format!(
                "cannot copy it to a temporary file in {}: {error}",
                std::env::temp_dir().display()
            )),
            None => error,
        };
        let mut file = tempfile::tempfile().map_err(in_copy)?;
        let len = io::copy(&mut self.into_reader(), &mut file).map_err(in_copy)?;
        Ok(Window {
            store: Store::File(Arc::new(file)),
            start: 0,
            len,
            file_len: None,
        })
    }

    /// The same bytes, in a form that can be read in any order.
    pub(super) fn into_file(self) -> io::Result<Self> {
        self.into_window().map(Self::File)
    }

    /// What follows the first `bytes`.
    pub(super) fn skip(self, bytes: u64) -> io::Result<Self> {
        match self {
            _ if bytes == 0 => Ok(self),
            Self::File(window) => Ok(window.part(bytes, u64::MAX)),
            Self::Stream(_) => {
                let mut reader = self.into_reader();
                reader.seek(SeekFrom::Start(bytes))?;
                Ok(Self::from_reader(reader))
            }
        }
    }

    /// How many bytes lie before and after these in the user's file, if they lie there as they are.
    pub(super) fn margins(&self) -> Option<(u64, u64)> {
        let Self::File(window) = self else {
            return None;
        };
        Some((
            window.start,
            window.file_len?.saturating_sub(window.start + window.len),
        ))
    }

    pub(super) fn into_reader(self) -> Reader {
        Reader {
            input: self,
            offset: 0,
        }
    }

    /// The `count` bytes at `offset`, or fewer at the end. They can be read again, but a stream
    /// forgets what lies before them.
    pub(super) fn peek(&mut self, offset: u64, count: usize) -> io::Result<Vec<u8>> {
        let mut bytes = vec![0; count];
        let filled = self.read_at_least(offset, &mut bytes, count)?;
        bytes.truncate(filled);
        self.unread(&bytes);
        Ok(bytes)
    }

    /// Reads whole units of `unit` bytes, without waiting for more than one, and returns their
    /// number. It is 0 at the end.
    pub(super) fn read_units(
        &mut self,
        offset: u64,
        bytes: &mut [u8],
        unit: usize,
    ) -> io::Result<usize> {
        let filled = self.read_at_least(offset, bytes, unit)?;
        self.unread(&bytes[filled - filled % unit..filled]);
        Ok(filled / unit)
    }

    /// Reads until `least` bytes are there or the input ends.
    pub(super) fn read_at_least(
        &mut self,
        offset: u64,
        bytes: &mut [u8],
        least: usize,
    ) -> io::Result<usize> {
        let mut filled = 0;
        while filled < least.min(bytes.len()) {
            let (offset, rest) = (offset.saturating_add(filled as u64), &mut bytes[filled..]);
            let read = match self {
                Self::File(window) => window.read_at(offset, rest),
                Self::Stream(stream) => stream.read_at(offset, rest),
            };
            match read {
                Ok(0) => break,
                Ok(count) => filled += count,
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                Err(error) => return Err(error),
            }
        }
        Ok(filled)
    }

    fn unread(&mut self, bytes: &[u8]) {
        if let Self::Stream(stream) = self {
            stream.ahead.splice(..0, bytes.iter().copied());
        }
    }
}

impl Window {
    /// The part that is `len` bytes long at `offset`, as far as it exists.
    pub(super) fn part(&self, offset: u64, len: u64) -> Input {
        let offset = offset.min(self.len);
        Input::File(Self {
            start: self.start + offset,
            len: len.min(self.len - offset),
            ..self.clone()
        })
    }

    pub(super) fn len(&self) -> u64 {
        self.len
    }

    fn read_at(&self, offset: u64, bytes: &mut [u8]) -> io::Result<usize> {
        let count = self.len.saturating_sub(offset).min(bytes.len() as u64) as usize;
        if count == 0 {
            return Ok(0);
        }
        #[cfg(unix)]
        let read_at = <File as std::os::unix::fs::FileExt>::read_at;
        #[cfg(windows)]
        let read_at = <File as std::os::windows::fs::FileExt>::seek_read;
        let start = self.start + offset;
        match &self.store {
            Store::File(file) => read_at(file.as_ref(), &mut bytes[..count], start),
            Store::Memory(all) => (&(**all).as_ref()[start as usize..]).read(&mut bytes[..count]),
        }
    }
}

impl Stream {
    fn read_at(&mut self, offset: u64, bytes: &mut [u8]) -> io::Result<usize> {
        let position = self.source.taken - self.ahead.len() as u64;
        let skip = offset.checked_sub(position).ok_or_else(|| {
            io::Error::other("its layout cannot be read from a pipe; save it as a file first")
        })?;
        let from_ahead = skip.min(self.ahead.len() as u64);
        self.ahead.drain(..from_ahead as usize);
        if skip > from_ahead {
            let mut skipped = self.source.by_ref().take(skip - from_ahead);
            io::copy(&mut skipped, &mut io::sink())?;
        }
        if self.ahead.is_empty() {
            return self.source.read(bytes);
        }
        let count = self.ahead.as_slice().read(bytes)?;
        self.ahead.drain(..count);
        Ok(count)
    }
}

impl Read for Source {
    fn read(&mut self, bytes: &mut [u8]) -> io::Result<usize> {
        if self.ended || bytes.is_empty() {
            return Ok(0);
        }
        let count = self.reader.read(bytes)?;
        self.ended = count == 0;
        self.taken += count as u64;
        let keep = count.min(KEPT_BYTES - self.kept.len());
        self.kept.extend_from_slice(&bytes[..keep]);
        Ok(count)
    }
}

/// An [`Input`] for code that wants the standard traits.
pub(super) struct Reader {
    input: Input,
    offset: u64,
}

impl Read for Reader {
    fn read(&mut self, bytes: &mut [u8]) -> io::Result<usize> {
        let count = self.input.read_at_least(self.offset, bytes, 1)?;
        self.offset += count as u64;
        Ok(count)
    }
}

impl Seek for Reader {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        let offset = match to {
            SeekFrom::Start(offset) => Some(offset),
            SeekFrom::Current(by) => self.offset.checked_add_signed(by),
            SeekFrom::End(by) => self.input.len().and_then(|len| len.checked_add_signed(by)),
        };
        self.offset = offset.ok_or(io::ErrorKind::InvalidInput)?;
        Ok(self.offset)
    }
}
