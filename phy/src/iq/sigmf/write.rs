//! Writes metadata as a stream, so that a recording may have any number of annotations.

use std::io::{self, Write};
use std::iter::Peekable;
use std::vec;

use serde::Serialize;
use serde_json::{Map, Value, json};

use super::existing::Foreign;
use crate::iq::SampleFormat;

/// What the metadata says about a recording, apart from the annotations to be added.
#[derive(Clone, Debug, Default)]
pub struct Description {
    pub(super) global: Map<String, Value>,
    pub(super) captures: Vec<Value>,
    /// What others have annotated, in order.
    pub(super) annotations: Vec<Foreign>,
    /// Top-level keys of extensions.
    pub(super) others: Map<String, Value>,
    /// The index that the metadata gives to the file's first sample.
    pub(super) origin: u64,
}

impl Description {
    /// One capture of one channel, or `None` if SigMF has no name for `format`.
    pub fn new(format: SampleFormat, sample_rate_hz: f64, center_hz: Option<f64>) -> Option<Self> {
        let mut description = Self::blank([(0, center_hz)].into_iter());
        description.set("core:datatype", format.sigmf_name()?);
        description.set("core:sample_rate", sample_rate_hz);
        Some(description)
    }

    /// Nothing but captures, each with its first sample and centre frequency.
    pub(super) fn blank(captures: impl Iterator<Item = (u64, Option<f64>)>) -> Self {
        let capture = |(start, center_hz)| match center_hz {
            Some(hz) => json!({"core:sample_start": start, "core:frequency": hz}),
            None => json!({"core:sample_start": start}),
        };
        let mut description = Self {
            captures: captures.map(capture).collect(),
            ..Self::default()
        };
        description.set("core:version", "1.2.5");
        description
    }

    /// Gives every capture this centre frequency.
    pub fn set_center(&mut self, center_hz: f64) {
        for capture in self.captures.iter_mut().filter_map(Value::as_object_mut) {
            capture.insert("core:frequency".to_owned(), center_hz.into());
        }
    }

    /// Sets a key of the `global` object, such as `core:description`.
    pub fn set(&mut self, key: &str, value: impl Into<Value>) {
        self.global.insert(key.to_owned(), value.into());
    }
}

/// One stretch of a recording, such as a frame.
#[derive(Clone, Copy, Debug, Default, Serialize)]
pub struct Annotation<'a> {
    /// The first sample.
    #[serde(rename = "core:sample_start")]
    pub sample_start: u64,
    /// The length in samples.
    #[serde(rename = "core:sample_count")]
    pub sample_count: u64,
    /// The lower edge in Hz: at RF if the centre frequency is known, else from the centre.
    #[serde(rename = "core:freq_lower_edge")]
    pub lower_edge_hz: f64,
    /// The upper edge, likewise.
    #[serde(rename = "core:freq_upper_edge")]
    pub upper_edge_hz: f64,
    /// What a viewer prints on it: at most 20 characters.
    #[serde(rename = "core:label")]
    pub label: &'a str,
    /// More about it.
    #[serde(rename = "core:comment", skip_serializing_if = "str::is_empty")]
    pub comment: &'a str,
    /// The program that made it.
    #[serde(rename = "core:generator")]
    pub generator: &'a str,
}

/// Writes a `.sigmf-meta` file, one annotation a line.
#[derive(Debug)]
pub struct MetaWriter<W> {
    out: W,
    separator: &'static [u8],
    /// Older annotations that are still to be merged in.
    older: Peekable<vec::IntoIter<Foreign>>,
    origin: u64,
}

impl<W: Write> MetaWriter<W> {
    /// Writes everything that comes before the annotations.
    pub fn new(mut out: W, description: Description) -> io::Result<Self> {
        let core = [
            ("global".to_owned(), description.global.into()),
            ("captures".to_owned(), description.captures.into()),
        ];
        writeln!(out, "{{")?;
        for (key, value) in core.into_iter().chain(description.others) {
            let indented = format!("{value:#}").replace('\n', "\n  ");
            writeln!(out, "  {}: {indented},", Value::String(key))?;
        }
        write!(out, "  \"annotations\": [")?;
        Ok(Self {
            out,
            separator: b"\n    ",
            older: description.annotations.into_iter().peekable(),
            origin: description.origin,
        })
    }

    /// Adds an annotation. SigMF wants them in the order of their first samples.
    pub fn annotate(&mut self, annotation: &Annotation<'_>) -> io::Result<()> {
        let sample_start = annotation.sample_start.saturating_add(self.origin);
        self.merge_older(sample_start)?;
        self.append(&Annotation {
            sample_start,
            ..*annotation
        })
    }

    /// Closes the JSON text and gives back the destination.
    pub fn finish(mut self) -> io::Result<W> {
        self.merge_older(u64::MAX)?;
        self.out.write_all(b"\n  ]\n}\n")?;
        Ok(self.out)
    }

    fn merge_older(&mut self, up_to: u64) -> io::Result<()> {
        while let Some(older) = self.older.next_if(|older| older.sample_start <= up_to) {
            self.append(&older.json)?;
        }
        Ok(())
    }

    fn append(&mut self, annotation: &impl Serialize) -> io::Result<()> {
        self.out.write_all(self.separator)?;
        self.separator = b",\n    ";
        Ok(serde_json::to_writer(&mut self.out, annotation)?)
    }
}
