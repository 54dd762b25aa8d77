//! A recording as a stream of samples.

use std::io::Cursor;
use std::sync::Arc;

use super::binary::{Binary, Layout};
use super::input::{Input, KEPT_BYTES};
use super::text::TextReader;
use super::{Error, Info, Problem, ReadOptions, SampleFormat};
use crate::Sample;

pub(super) enum Body {
    Binary(Binary),
    Text(Box<TextReader>),
}

/// An open recording. It reads as it goes, so its memory does not grow with the file.
pub struct Recording {
    info: Arc<Info>,
    pub(super) body: Body,
    swap_iq: bool,
    skipped_bytes: u64,
}

impl Recording {
    pub(super) fn new(info: Info, body: Body, options: &ReadOptions) -> Self {
        Self {
            info: Arc::new(info),
            body,
            swap_iq: options.swap_iq,
            skipped_bytes: options.skip_bytes,
        }
    }

    /// What the recording says about itself.
    pub fn info(&self) -> &Info {
        &self.info
    }

    /// The number of samples, if it can be known without reading them. Such a recording, and no
    /// other, can be read at several places at once.
    pub fn known_len(&self) -> Option<u64> {
        match &self.body {
            Body::Binary(binary) if binary.input.is_file() => Some(binary.size()?.0),
            _ => None,
        }
    }

    /// The number of the next sample.
    pub fn position(&self) -> u64 {
        match &self.body {
            Body::Binary(binary) => binary.position,
            Body::Text(text) => text.position(),
        }
    }

    /// Moves on to sample `position` of binary samples. Text is read from where it is.
    pub fn skip_to(&mut self, position: u64) {
        if let Body::Binary(binary) = &mut self.body {
            binary.position = binary.position.max(position);
        }
    }

    /// Reads some samples and returns their number, which is 0 only at the end. It does not wait
    /// for a pipe to fill `out`.
    pub fn read(&mut self, out: &mut [Sample]) -> Result<usize, Error> {
        let count = match &mut self.body {
            Body::Binary(binary) => binary.read(out),
            Body::Text(text) => text.read(out),
        };
        let count = count.map_err(|problem| problem.in_file(&self.info.name))?;
        if self.swap_iq {
            for sample in &mut out[..count] {
                *sample = Sample::new(sample.im, sample.re);
            }
        }
        Ok(count)
    }

    /// What was amiss without stopping the reading, such as an end in the middle of a sample. The
    /// list is complete once the end has been read.
    pub fn warnings(&self) -> Vec<String> {
        let warnings = match &self.body {
            Body::Binary(binary) => binary.warnings(),
            Body::Text(text) => text.warning().into_iter().collect(),
        };
        let named = |warning| format!("{}: {warning}", self.info.name);
        (self.info.warnings.all().into_iter().chain(warnings))
            .map(named)
            .collect()
    }

    /// The same bytes from the start, to try whether they make more sense with other `options`. Of
    /// a pipe or a text, this is only the beginning: 2 MiB of samples at most.
    pub fn reinterpret(&self, options: &ReadOptions) -> Option<Self> {
        let (input, layout, format) = match &self.body {
            Body::Binary(binary) => (
                binary.input.replay(),
                binary.layout.clone(),
                options.format.unwrap_or(binary.format),
            ),
            Body::Text(text) => {
                let values = text.kept().iter().flat_map(|sample| [sample.re, sample.im]);
                let bytes: Vec<u8> = values.flat_map(f32::to_le_bytes).collect();
                let input = Input::from_reader(Cursor::new(bytes));
                (input, Layout::raw(), SampleFormat::CF32)
            }
        };
        let input = (input.skip(options.skip_bytes.saturating_sub(self.skipped_bytes))).ok()?;
        let layout = Layout {
            planar: layout.planar || options.planar,
            ..layout
        };
        Some(Self {
            info: Arc::clone(&self.info),
            body: Body::Binary(Binary::new(input, layout, format).ok()?),
            swap_iq: options.swap_iq,
            skipped_bytes: options.skip_bytes,
        })
    }

    /// Waits for as much of a pipe as [`reinterpret`](Self::reinterpret) can use. Call it before
    /// reading.
    pub fn look_ahead(&mut self) -> Result<(), Error> {
        if let Body::Binary(binary) = &mut self.body {
            let peeked = binary.input.peek(0, KEPT_BYTES);
            peeked.map_err(|error| Problem::from(error).in_file(&self.info.name))?;
        }
        Ok(())
    }

    /// Gives a type to raw samples whose type nothing told. Call it before reading.
    pub fn set_format(&mut self, format: SampleFormat) {
        if let Body::Binary(binary) = &mut self.body {
            binary.format = format;
            Arc::make_mut(&mut self.info).format = Some(format);
        }
    }

    /// A second reader of a file of binary samples, at sample `position`.
    pub(super) fn fork(&self, position: u64) -> Option<Self> {
        self.known_len()?;
        let mut fork = self.reinterpret(&ReadOptions {
            swap_iq: self.swap_iq,
            skip_bytes: self.skipped_bytes,
            ..ReadOptions::default()
        })?;
        fork.skip_to(position);
        Some(fork)
    }
}
