//! The frames to send, from a capture or a list.

use std::fs::File;
use std::io::{Cursor, Read};
use std::path::Path;

use anyhow::{Context, Result, bail};
use softmesh_captures::pcap::{self, CaptureReader};

use super::hex::HexLines;
use crate::output::{is_dash, standard_input};

/// A frame to send.
pub(crate) struct Frame<'a> {
    /// 1 to 4,095 bytes.
    pub(crate) psdu: &'a [u8],
    /// The rate at which it was captured.
    pub(crate) rate_mbps: Option<f64>,
}

pub(crate) struct Frames {
    name: String,
    source: Source,
    psdu: Vec<u8>,
}

enum Source {
    Capture(CaptureReader<Box<dyn Read>>),
    Hex(HexLines),
}

impl Frames {
    /// The first bytes tell what kind of file it is.
    pub(crate) fn open(path: &Path) -> Result<Self> {
        let (name, file) = match is_dash(path) {
            true => ("standard input".to_owned(), standard_input()),
            false => (path.display().to_string(), File::open(path)),
        };
        let source = (file.map_err(Into::into).and_then(Source::open)).context(name.clone())?;
        Ok(Self {
            name,
            source,
            psdu: Vec::new(),
        })
    }

    pub(crate) fn name(&self) -> &str {
        &self.name
    }

    pub(crate) fn next(&mut self) -> Result<Option<Frame<'_>>> {
        let rate_mbps = match &mut self.source {
            Source::Capture(capture) => capture
                .read(&mut self.psdu)
                .map(|found| found.map(|f| f.rate_mbps))
                .map_err(Into::into),
            Source::Hex(lines) => lines
                .next(&mut self.psdu)
                .map(|found| found.then_some(None)),
        };
        Ok(rate_mbps
            .with_context(|| self.name.clone())?
            .map(|rate_mbps| Frame {
                psdu: &self.psdu,
                rate_mbps,
            }))
    }

    /// What was left out, once all has been read.
    pub(crate) fn warnings(&self) -> Vec<String> {
        match &self.source {
            Source::Capture(capture) => capture
                .skipped()
                .map(|why| format!("{}: {why}", self.name))
                .collect(),
            Source::Hex(_) => Vec::new(),
        }
    }
}

impl Source {
    fn open(mut file: File) -> Result<Self> {
        let mut head = Vec::new();
        file.by_ref().take(4).read_to_end(&mut head)?;
        if head.starts_with(b"\x1f\x8b") {
            bail!("it is compressed: unpack it first, or into a pipe");
        }
        let kind = pcap::Kind::of(&head);
        let whole = Box::new(Cursor::new(head).chain(file));
        Ok(match kind {
            Some(kind) => Self::Capture(CaptureReader::new(kind, whole as Box<dyn Read>)?),
            None => Self::Hex(HexLines::new(whole)?),
        })
    }
}
