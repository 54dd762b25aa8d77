//! Splits text into rows of fields, in bounded memory however long a line is.

use std::io::{self, BufRead, BufReader, Read};

/// A line with more fields than this comes as several rows.
pub(super) const MAX_FIELDS: usize = 64;
/// No number is longer; the rest of a longer field is dropped.
const MAX_FIELD_BYTES: usize = 400;

/// The fields of a line, without quotes, square brackets and surrounding spaces.
#[derive(Clone, Debug, Default)]
pub(super) struct Row {
    /// The line's number, from 1.
    pub(super) line: u64,
    /// How many fields of this line came in earlier rows.
    pub(super) first_column: usize,
    text: Vec<u8>,
    ends: Vec<usize>,
}

impl Row {
    /// The number of fields up to the last that is not empty.
    pub(super) fn len(&self) -> usize {
        self.filled().next_back().map_or(0, |last| last + 1)
    }

    /// A field; those beyond the last are empty.
    pub(super) fn field(&self, column: usize) -> &[u8] {
        let Some(&end) = self.ends.get(column) else {
            return &[];
        };
        let start = column.checked_sub(1).map_or(0, |before| self.ends[before]);
        self.text[start..end].trim_ascii()
    }

    /// The columns that are not empty.
    pub(super) fn filled(&self) -> impl DoubleEndedIterator<Item = usize> {
        (0..self.ends.len()).filter(|&column| !self.field(column).is_empty())
    }

    fn open_field(&self) -> &[u8] {
        &self.text[self.ends.last().copied().unwrap_or(0)..]
    }
}

#[derive(Clone, Copy, PartialEq)]
enum State {
    Plain,
    Quoted,
    Comment,
}

pub(super) struct Rows<R> {
    reader: BufReader<R>,
    /// A space stands for any run of spaces and tabs.
    delimiter: u8,
    line: u64,
    column: usize,
    previous: u8,
}

impl<R: Read> Rows<R> {
    pub(super) fn new(reader: R, delimiter: u8) -> Self {
        Self {
            reader: BufReader::with_capacity(64 << 10, reader),
            delimiter,
            line: 1,
            column: 0,
            previous: 0,
        }
    }

    /// Whether more text is at hand without waiting for it.
    pub(super) fn has_buffered(&self) -> bool {
        !self.reader.buffer().is_empty()
    }

    /// Reads the next row that is not blank or a comment. Returns false at the end.
    pub(super) fn next(&mut self, row: &mut Row) -> io::Result<bool> {
        loop {
            let goes_on = self.split(row)?;
            if row.len() > 0 || !goes_on {
                return Ok(row.len() > 0);
            }
        }
    }

    fn split(&mut self, row: &mut Row) -> io::Result<bool> {
        row.text.clear();
        row.ends.clear();
        (row.line, row.first_column) = (self.line, self.column);
        let mut state = State::Plain;
        loop {
            let buffer = self.reader.fill_buf()?;
            if buffer.is_empty() {
                row.ends.push(row.text.len());
                return Ok(false);
            }
            let mut used = 0;
            let mut is_done = false;
            for &byte in buffer {
                used += 1;
                let previous = std::mem::replace(&mut self.previous, byte);
                let parts = byte == self.delimiter || (self.delimiter, byte) == (b' ', b'\t');
                match (state, byte) {
                    (_, b'\n') if previous == b'\r' => {}
                    (_, b'\n' | b'\r') => {
                        row.ends.push(row.text.len());
                        (self.line, self.column, is_done) = (self.line + 1, 0, true);
                    }
                    (State::Comment, _) => {}
                    (State::Plain, b'"') => state = State::Quoted,
                    (State::Quoted, b'"') => state = State::Plain,
                    (State::Plain, _)
                        if parts && self.delimiter == b' ' && row.open_field().is_empty() => {}
                    (State::Plain, _) if parts => {
                        row.ends.push(row.text.len());
                        self.column += 1;
                        is_done = row.ends.len() == MAX_FIELDS;
                    }
                    (State::Plain, b'#' | b'%' | b'/')
                        if begins_comment(row, &buffer[used - 1..]) =>
                    {
                        state = State::Comment
                    }
                    (_, b'[' | b']' | b'{' | b'}' | 0x1a) => {}
                    _ if row.open_field().len() < MAX_FIELD_BYTES => row.text.push(byte),
                    _ => {}
                }
                if is_done {
                    break;
                }
            }
            self.reader.consume(used);
            if is_done {
                return Ok(true);
            }
        }
    }
}

/// Whether `rest` is a comment: it begins the line or follows a value and a space, and it is no
/// spreadsheet's error value.
fn begins_comment(row: &Row, rest: &[u8]) -> bool {
    const ERRORS: [&[u8]; 6] = [
        b"#N/A", b"#DIV/0!", b"#VALUE!", b"#REF!", b"#NUM!", b"#NAME?",
    ];
    let field = row.open_field();
    let follows_value = field.ends_with(b" ") && !field.trim_ascii().is_empty();
    (row.text.trim_ascii().is_empty() || follows_value)
        && !ERRORS.iter().any(|error| rest.starts_with(error))
}
