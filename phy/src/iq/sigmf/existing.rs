//! Metadata for a recording that exists already, to which annotations are to be added.

use std::path::Path;

use serde::Deserialize;
use serde_json::value::RawValue;
use serde_json::{Map, Value, json};

use super::Description;
use super::read::{Count, Entries, Entry, origin, parse};
use crate::iq::packing::Folder;
use crate::iq::recording::Body;
use crate::iq::{Container, Error, Problem, Recording, SampleFormat};

/// What `core:generator` and `core:recorder` say in this program's metadata.
pub const GENERATOR: &str = "softmesh";

#[derive(Deserialize)]
struct Document {
    global: Map<String, Value>,
    captures: Option<Vec<Value>>,
    annotations: Option<Entries<Foreign>>,
    #[serde(flatten)]
    others: Map<String, Value>,
}

/// An annotation that is kept as it is, unless this program made it.
#[derive(Clone, Debug, Deserialize)]
#[serde(try_from = "Value")]
pub(super) struct Foreign {
    pub(super) sample_start: u64,
    pub(super) json: Box<RawValue>,
    is_ours: bool,
}

impl TryFrom<Value> for Foreign {
    type Error = serde_json::Error;

    fn try_from(value: Value) -> Result<Self, Self::Error> {
        Ok(Self {
            sample_start: count_at(value.get("core:sample_start")),
            json: serde_json::value::to_raw_value(&value)?,
            is_ours: value["core:generator"] == GENERATOR,
        })
    }
}

impl Entry for Foreign {
    fn is_wanted(&self) -> bool {
        !self.is_ours
    }
}

fn count_at(value: Option<&Value>) -> u64 {
    (value.and_then(|value| Count::deserialize(value).ok())).map_or(0, |count| count.0)
}

impl Description {
    /// Describes `recording`, which was made at `sample_rate_hz`. All that its own metadata says is
    /// kept, but for annotations by [`GENERATOR`]. Other binary files are described in place, with
    /// `core:dataset`.
    pub fn of(recording: &Recording, sample_rate_hz: f64) -> Result<Self, Error> {
        let info = recording.info();
        let mut description = match &info.meta_path {
            Some(path) => load(path).map_err(|problem| problem.in_file(path.display()))?,
            None => in_place(recording),
        };
        description.set("core:sample_rate", sample_rate_hz);
        let datatype = info.format.and_then(SampleFormat::sigmf_name);
        description.set("core:datatype", datatype.as_deref().unwrap_or("cf32_le"));
        Ok(description)
    }
}

fn load(path: &Path) -> Result<Description, Problem> {
    let document: Document = parse(Folder::Disk.open(path, &Default::default())?.into_reader())?;
    let captures = document.captures.unwrap_or_default();
    let first = (captures.first()).and_then(|capture| capture.get("core:sample_start"));
    let mut annotations = document.annotations.map_or(Vec::new(), |entries| entries.0);
    annotations.sort_by_key(|annotation| annotation.sample_start);
    Ok(Description {
        origin: origin(
            count_at(document.global.get("core:offset")),
            count_at(first),
        ),
        global: document.global,
        captures,
        annotations,
        others: document.others,
    })
}

fn in_place(recording: &Recording) -> Description {
    let info = recording.info();
    let mut description = Description::blank(info.captures.iter().map(|c| (c.start, c.center_hz)));
    let file_name = (info.data_path.as_deref()).and_then(|path| path.file_name()?.to_str());
    let margins = match &recording.body {
        Body::Binary(binary) => binary.input.margins(),
        Body::Text(_) => None,
    };
    match (&recording.body, file_name, margins) {
        (Body::Binary(binary), Some(name), Some((before, after)))
            if info.container != Container::SigmfArchive
                && binary.format.sigmf_name().is_some()
                && binary
                    .layout
                    .extents
                    .iter()
                    .all(|it| it.skipped_bytes == binary.layout.extents[0].skipped_bytes)
                && !binary.layout.planar =>
        {
            if !name.ends_with(".sigmf-data") {
                description.set("core:dataset", name);
            }
            if binary.layout.streams > 1 {
                description.set("core:num_channels", binary.layout.streams);
            }
            let header_bytes = before + binary.layout.extents[0].skipped_bytes;
            if header_bytes > 0 {
                description.captures[0]["core:header_bytes"] = json!(header_bytes);
            }
            if let Some((len, end)) = binary.input.len().zip(binary.end_byte())
                && after + len > end
            {
                description.set("core:trailing_bytes", after + len - end);
            }
        }
        _ => description.set("core:metadata_only", true),
    }
    description
}
