//! Samples as text: columns from spreadsheets, MATLAB, NumPy and test benches.

mod dialect;
mod encoding;
mod number;
mod rows;

use std::io::{Cursor, Read};

use self::dialect::{Dialect, Shape};
pub use self::encoding::as_utf8;
pub(super) use self::encoding::is_text;
use self::number::Number;
use self::rows::{Row, Rows};
use super::error::invalid;
use super::input::KEPT_BYTES;
use super::{Info, Problem};
use crate::Sample;

/// How much text is looked at to learn its dialect.
const SAMPLE_BYTES: u64 = 256 << 10;
const KEPT_SAMPLES: usize = KEPT_BYTES / size_of::<Sample>();

pub(super) struct TextReader {
    rows: Rows<Box<dyn Read + Send>>,
    row: Row,
    dialect: Dialect,
    /// Samples parsed but not handed out yet.
    parsed: Vec<Sample>,
    /// An I value that waits for its Q.
    half: Option<f32>,
    /// The first line without a sample, and why. It is an error if samples follow it; otherwise it
    /// is a footer, or the place where the file was cut.
    stop: Option<(u64, String)>,
    position: u64,
    kept: Vec<Sample>,
}

impl TextReader {
    /// Fills in what the lines before the samples and a column of times say.
    pub(super) fn new(
        reader: impl Read + Send + 'static,
        info: &mut Info,
    ) -> Result<Self, Problem> {
        let mut reader = as_utf8(reader)?;
        let mut sample = Vec::new();
        (reader.by_ref().take(SAMPLE_BYTES)).read_to_end(&mut sample)?;
        let dialect = Dialect::learn(&sample)?;
        let text = String::from_utf8_lossy(&sample).replace("\r\n", "\n");
        for line in text
            .split(['\n', '\r'])
            .take(dialect.first_line as usize - 1)
        {
            info.note_line(line);
        }
        info.sample_rate_hz = info.sample_rate_hz.or(dialect.sample_rate_hz);
        if matches!(dialect.shape, Shape::Alternating | Shape::OneLine) {
            info.guess_alternation();
        }
        let whole = Box::new(Cursor::new(sample).chain(reader));
        Ok(Self {
            rows: Rows::new(whole, dialect.delimiter),
            row: Row::default(),
            dialect,
            parsed: Vec::new(),
            half: None,
            stop: None,
            position: 0,
            kept: Vec::new(),
        })
    }

    pub(super) fn position(&self) -> u64 {
        self.position
    }

    /// The first samples, for a second look.
    pub(super) fn kept(&self) -> &[Sample] {
        &self.kept
    }

    pub(super) fn warning(&self) -> Option<String> {
        match (&self.stop, self.half) {
            (Some((line, why)), _) => Some(format!(
                "it is cut off at line {line}, or has a footer there: {why}"
            )),
            (None, Some(_)) => Some(format!(
                "it is cut off in the middle of sample {}: an I value has no Q",
                self.position
            )),
            (None, None) => None,
        }
    }

    pub(super) fn read(&mut self, out: &mut [Sample]) -> Result<usize, Problem> {
        while self.parsed.len() < out.len()
            && (self.parsed.is_empty() || self.rows.has_buffered())
            && self.rows.next(&mut self.row)?
        {
            if self.row.line >= self.dialect.first_line {
                self.take_row()?;
            }
        }
        let count = self.parsed.len().min(out.len());
        for (out, sample) in out.iter_mut().zip(self.parsed.drain(..count)) {
            *out = sample * self.dialect.scale;
        }
        let keep = count.min(KEPT_SAMPLES - self.kept.len());
        self.kept.extend_from_slice(&out[..keep]);
        self.position += count as u64;
        Ok(count)
    }

    fn take_row(&mut self) -> Result<(), Problem> {
        let before = (self.parsed.len(), self.half.is_some());
        let stopped = self.stop.is_some();
        if let Err(why) = self.parse_row() {
            if !self.dialect.is_heading(&self.row) {
                self.stop.get_or_insert((self.row.line, why));
            }
            return Ok(());
        }
        match &self.stop {
            Some((line, why)) if stopped && before != (self.parsed.len(), self.half.is_some()) => {
                invalid!("line {line}: {why}")
            }
            _ if self.dialect.shape == Shape::OneLine
                && self.row.line > self.dialect.first_line =>
            {
                invalid!(
                    "line {}: a second long row of real values leaves open which are I and which \
                     Q; save them as two columns",
                    self.row.line
                )
            }
            _ => Ok(()),
        }
    }

    fn parse_row(&mut self) -> Result<(), String> {
        let (row, dialect) = (&self.row, &self.dialect);
        let number = |column: usize| match row.field(column) {
            [] => Err(format!(
                "column {} has no value",
                row.first_column + column + 1
            )),
            field => Number::parse(field, dialect.grouping)
                .ok_or_else(|| format!("{:?} is not a number", String::from_utf8_lossy(field))),
        };
        let real = |column: usize| match number(column)? {
            Number::Real(value) => Ok(value as f32),
            _ => Err(format!(
                "column {} has a complex value among real ones",
                column + 1
            )),
        };
        if dialect.shape.is_table() && row.len() > dialect.columns {
            return Err(format!(
                "it has {} columns, not {}",
                row.len(),
                dialect.columns
            ));
        }
        match dialect.shape {
            Shape::Pair { i, q } => self.parsed.push(Sample::new(real(i)?, real(q)?)),
            Shape::Complex { column } => self.parsed.push(number(column)?.sample()),
            Shape::ComplexRun => {
                for column in row.filled() {
                    self.parsed.push(number(column)?.sample());
                }
            }
            Shape::Alternating | Shape::OneLine => {
                for column in row.filled() {
                    let value = real(column)?;
                    match self.half.take() {
                        Some(i) => self.parsed.push(Sample::new(i, value)),
                        None => self.half = Some(value),
                    }
                }
            }
        }
        Ok(())
    }
}
