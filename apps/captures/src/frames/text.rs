//! Lines of bounded length, which end in LF, CR LF or CR.

use std::io::{BufRead, BufReader, Cursor, Read};

use softmesh_phy::MAX_PSDU_LEN;

use super::Problem;

/// Room for the longest PSDU, with each byte written as `0x00, `.
const MAX_LINE_BYTES: usize = 8 * MAX_PSDU_LEN;

pub(super) struct Lines {
    reader: Box<dyn BufRead>,
    line: Vec<u8>,
    number: u64,
    after_return: bool,
}

impl Lines {
    pub(super) fn new(reader: impl Read + 'static) -> Self {
        Self {
            reader: Box::new(BufReader::with_capacity(64 << 10, reader)),
            line: Vec::new(),
            number: 0,
            after_return: false,
        }
    }

    /// Starts over. `head` is the lines so far, each with an LF.
    pub(super) fn again_from(self, mut head: Vec<u8>) -> Self {
        // The LF of a CR LF may still be to come.
        if let (true, Some(last)) = (self.after_return, head.last_mut()) {
            *last = b'\r';
        }
        Self::new(Cursor::new(head).chain(self.reader))
    }

    pub(super) fn line(&self) -> &[u8] {
        &self.line
    }

    /// An error in the present line.
    pub(super) fn fault(&self, why: String) -> Problem {
        Problem::Line(self.number, why)
    }

    /// Reads the next line, or returns false at the end.
    pub(super) fn advance(&mut self) -> Result<bool, Problem> {
        self.line.clear();
        self.number += 1;
        loop {
            let buffer = self.reader.fill_buf()?;
            if std::mem::take(&mut self.after_return) && buffer.starts_with(b"\n") {
                self.reader.consume(1);
                continue;
            }
            let end = memchr::memchr2(b'\n', b'\r', buffer);
            let len = end.unwrap_or(buffer.len());
            self.line.extend_from_slice(&buffer[..len]);
            self.after_return = buffer.get(len) == Some(&b'\r');
            self.reader.consume(len + usize::from(end.is_some()));
            if self.line.len() > MAX_LINE_BYTES {
                return Err(self.fault(format!(
                    "it is too long for a PSDU of at most {MAX_PSDU_LEN} bytes in hex"
                )));
            }
            if end.is_some() || len == 0 {
                return Ok(end.is_some() || !self.line.is_empty());
            }
        }
    }
}
