//! Writes metadata as a stream, so that a recording may have any number of annotations.

use std::io::{self, Write};

use serde::Serialize;
use serde_json::{Value, json};

use crate::iq::SampleFormat;

/// What the metadata says about a recording, apart from its annotations.
#[derive(Clone, Debug)]
pub struct Description {
    pub(in crate::iq) global: serde_json::Map<String, Value>,
    pub(in crate::iq) captures: Vec<Value>,
}

impl Description {
    /// One capture of one channel, or `None` if SigMF has no name for `format`.
    pub fn new(format: SampleFormat, sample_rate_hz: f64, center_hz: Option<f64>) -> Option<Self> {
        let mut capture = json!({"core:sample_start": 0});
        if let Some(center_hz) = center_hz {
            capture["core:frequency"] = center_hz.into();
        }
        let mut description = Self {
            global: serde_json::Map::new(),
            captures: vec![capture],
        };
        description.set("core:datatype", format.sigmf_name()?);
        description.set("core:sample_rate", sample_rate_hz);
        description.set("core:version", "1.2.5");
        Some(description)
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
}

impl<W: Write> MetaWriter<W> {
    /// Writes everything that comes before the annotations.
    pub fn new(mut out: W, description: &Description) -> io::Result<Self> {
        let indented = |value: Value| format!("{value:#}").replace('\n', "\n  ");
        write!(
            out,
            "{{\n  \"global\": {},\n  \"captures\": {},\n  \"annotations\": [",
            indented(description.global.clone().into()),
            indented(description.captures.clone().into()),
        )?;
        Ok(Self {
            out,
            separator: b"\n    ",
        })
    }

    /// Adds an annotation. SigMF wants them in the order of their first samples.
    pub fn annotate(&mut self, annotation: &Annotation<'_>) -> io::Result<()> {
        self.append(annotation)
    }

    fn append(&mut self, annotation: &impl Serialize) -> io::Result<()> {
        self.out.write_all(self.separator)?;
        self.separator = b",\n    ";
        Ok(serde_json::to_writer(&mut self.out, annotation)?)
    }

    /// Closes the JSON text and gives back the destination.
    pub fn finish(mut self) -> io::Result<W> {
        self.out.write_all(b"\n  ]\n}\n")?;
        Ok(self.out)
    }
}
