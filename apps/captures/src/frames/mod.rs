//! Frames to send, from a capture, a list in hex or a hex dump.
//!
//! ```
//! use softmesh_captures::frames::Frames;
//!
//! let list = "d4 00 00 00 02 00 00 00 00 01  # an ACK\n";
//! let mut frames = Frames::from_reader(list.as_bytes(), "a list")?.adding_fcs(true);
//! assert_eq!(frames.read()?.map(|frame| frame.psdu.len()), Some(14));
//! # Ok::<(), softmesh_captures::frames::Error>(())
//! ```

mod dump;
mod hex;
#[cfg(test)]
mod tests;
mod text;

use std::fs::File;
use std::io::{self, Cursor, Read};
use std::path::Path;

use softmesh_mac::wire::fcs;
use softmesh_phy::MAX_PSDU_LEN;
use softmesh_phy::iq::as_utf8;

use self::dump::Dump;
use self::text::Lines;
use crate::pcap::{self, CaptureReader, Captured};

/// How much of a text is searched for the first line of a dump. Wireshark's details come before it.
const HEAD_BYTES: u64 = 64 << 10;

/// Why a file of frames cannot be read on.
#[derive(Debug, thiserror::Error)]
#[error("{file}: {problem}")]
pub struct Error {
    file: String,
    problem: Problem,
}

#[derive(Debug, thiserror::Error)]
enum Problem {
    #[error(transparent)]
    Io(#[from] io::Error),
    #[error(transparent)]
    Capture(#[from] pcap::ReadError),
    #[error("line {0}: {1}")]
    Line(u64, String),
    #[error("frame {0}: a PSDU has {2} bytes at most, so no FCS fits behind these {1}")]
    NoRoom(u64, usize, usize),
    #[error("frame {0}: a PSDU has 1 to {2} bytes, not {1}")]
    Length(u64, usize, usize),
    #[error("it is compressed: unpack it first, or into a pipe")]
    Compressed,
}

impl Problem {
    fn in_file(self, file: &str) -> Error {
        Error {
            file: file.to_owned(),
            problem: self,
        }
    }
}

/// A frame to send.
#[non_exhaustive]
pub struct Frame<'a> {
    /// 1 to 4,095 bytes, or more for 802.11n and ac.
    pub psdu: &'a [u8],
    /// What a capture says about it.
    pub captured: Captured,
}

/// The frames of a file, one at a time. Its first bytes tell what kind of file it is.
pub struct Frames {
    name: String,
    source: Source,
    psdu: Vec<u8>,
    adds_fcs: bool,
    most: usize,
    count: u64,
    has_right_fcs: bool,
}

enum Source {
    Capture(CaptureReader<Box<dyn Read>>),
    List(Lines),
    Dump(Dump),
    Memory(std::iter::Zip<std::vec::IntoIter<Vec<u8>>, std::ops::RangeFrom<u64>>),
}

impl Frames {
    /// Opens a file or a named pipe.
    pub fn open(path: &Path) -> Result<Self, Error> {
        let name = path.display().to_string();
        let file = File::open(path).map_err(|error| Problem::from(error).in_file(&name))?;
        Self::from_reader(file, &name)
    }

    /// Reads any stream of bytes, which messages call `name`.
    pub fn from_reader(reader: impl Read + Send + 'static, name: &str) -> Result<Self, Error> {
        let source = Source::open(reader).map_err(|problem| problem.in_file(name))?;
        Ok(Self::new(source, name))
    }

    /// Takes PSDUs from memory, which messages call `name`.
    pub fn from_psdus(psdus: Vec<Vec<u8>>, name: &str) -> Self {
        Self::new(Source::Memory(psdus.into_iter().zip(1..)), name)
    }

    fn new(source: Source, name: &str) -> Self {
        Self {
            name: name.to_owned(),
            source,
            psdu: Vec::new(),
            adds_fcs: false,
            most: MAX_PSDU_LEN,
            count: 0,
            has_right_fcs: false,
        }
    }

    /// Sets whether an FCS is appended to each frame that does not end in a right one.
    pub fn adding_fcs(self, adds_fcs: bool) -> Self {
        Self { adds_fcs, ..self }
    }

    /// Allows frames of up to `most` bytes, where no capture says what they can have.
    pub fn up_to(self, most: usize) -> Self {
        Self { most, ..self }
    }

    /// The name to use in messages.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The next frame, or `None` at the end.
    pub fn read(&mut self) -> Result<Option<Frame<'_>>, Error> {
        let found = self.source.read(&mut self.psdu, self.most);
        let Some(captured) = found.map_err(|problem| problem.in_file(&self.name))? else {
            return Ok(None);
        };
        self.count += 1;
        if self.adds_fcs && fcs::strip(&self.psdu).is_none() {
            if self.psdu.len() + fcs::LEN > self.most {
                return Err(
                    Problem::NoRoom(self.count, self.psdu.len(), self.most).in_file(&self.name)
                );
            }
            fcs::append(&mut self.psdu);
        }
        self.has_right_fcs = self.has_right_fcs || fcs::strip(&self.psdu).is_some();
        Ok(Some(Frame {
            psdu: &self.psdu,
            captured,
        }))
    }

    /// Whether frames have been read, and none of them had a right FCS.
    pub fn lacks_fcs(&self) -> bool {
        self.count > 0 && !self.has_right_fcs
    }

    /// What was left out, once all has been read.
    pub fn warnings(&self) -> Vec<String> {
        let Source::Capture(capture) = &self.source else {
            return Vec::new();
        };
        let named = |why| format!("{}: {why}", self.name);
        capture.skipped().map(named).collect()
    }
}

impl Source {
    fn open(mut reader: impl Read + Send + 'static) -> Result<Self, Problem> {
        let mut head = Vec::new();
        reader.by_ref().take(4).read_to_end(&mut head)?;
        if head.starts_with(b"\x1f\x8b") {
            return Err(Problem::Compressed);
        }
        let kind = pcap::Kind::of(&head);
        let whole: Box<dyn Read> = Box::new(Cursor::new(head).chain(reader));
        if let Some(kind) = kind {
            return Ok(Self::Capture(CaptureReader::new(kind, whole)?));
        }
        // Lines are read until one tells the kind, so that a list from a pipe is not held up.
        let mut lines = Lines::new(as_utf8(whole)?);
        let (mut head, mut is_dump) = (Vec::new(), false);
        while (head.len() as u64) < HEAD_BYTES && lines.advance()? {
            head.extend(lines.line().iter().chain(b"\n"));
            is_dump = dump::begins(lines.line());
            if is_dump || hex::has_frame(lines.line()) {
                break;
            }
        }
        let lines = lines.again_from(head);
        Ok(match is_dump {
            true => Self::Dump(Dump::new(lines)),
            false => Self::List(lines),
        })
    }

    /// Fills `psdu`, and returns what a capture says about it.
    fn read(&mut self, psdu: &mut Vec<u8>, most: usize) -> Result<Option<Captured>, Problem> {
        Ok(match self {
            Self::Capture(capture) => capture.read(psdu)?,
            Self::List(lines) => hex::read(lines, psdu, most)?.then(Captured::default),
            Self::Dump(dump) => dump.read(psdu, most)?,
            Self::Memory(psdus) => {
                let Some((next, number)) = psdus.next() else {
                    return Ok(None);
                };
                if !(1..=most).contains(&next.len()) {
                    return Err(Problem::Length(number, next.len(), most));
                }
                *psdu = next;
                Some(Default::default())
            }
        })
    }
}
