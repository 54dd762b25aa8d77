//! Reads metadata, without holding its annotations in memory.

use std::fmt;
use std::io::{BufReader, Read};
use std::marker::PhantomData;
use std::path::{Path, PathBuf};

use serde::de::{self, DeserializeOwned, SeqAccess};
use serde::{Deserialize, Deserializer};
use serde_json::Value;

use super::Pair;
use crate::iq::binary::{End, Extent, Layout};
use crate::iq::error::invalid;
use crate::iq::input::Input;
use crate::iq::names::has_ending;
use crate::iq::packing::{Folder, plain_name};
use crate::iq::{Capture, Container, Error, Info, Problem, as_utf8};

/// The most captures, or annotations by others, that are held in memory.
const MAX_ENTRIES: usize = 200_000;

#[derive(Deserialize)]
#[serde(expecting = "an object with the key \"global\"")]
pub(super) struct Metadata {
    global: Global,
    captures: Option<Entries<Segment>>,
}

#[derive(Deserialize)]
#[serde(expecting = "an object with the key \"core:datatype\"")]
struct Global {
    #[serde(rename = "core:datatype")]
    datatype: String,
    #[serde(rename = "core:sample_rate")]
    sample_rate: Option<Number>,
    #[serde(rename = "core:num_channels")]
    num_channels: Option<Count>,
    #[serde(rename = "core:offset")]
    offset: Option<Count>,
    #[serde(rename = "core:dataset")]
    dataset: Option<String>,
    #[serde(rename = "core:trailing_bytes")]
    trailing_bytes: Option<Count>,
    #[serde(rename = "core:metadata_only")]
    metadata_only: Option<bool>,
}

#[derive(Deserialize)]
#[serde(expecting = "an object with the key \"core:sample_start\"")]
struct Segment {
    #[serde(rename = "core:sample_start")]
    sample_start: Option<Count>,
    #[serde(rename = "core:frequency")]
    frequency: Option<Number>,
    #[serde(rename = "core:datetime")]
    datetime: Option<Box<str>>,
    #[serde(rename = "core:global_index")]
    global_index: Option<Count>,
    #[serde(rename = "core:header_bytes")]
    header_bytes: Option<Count>,
}

impl Entry for Segment {}

/// A finite number. Some writers put it in quotes.
#[derive(Clone, Copy, Deserialize)]
#[serde(try_from = "Value")]
struct Number(f64);

impl TryFrom<Value> for Number {
    type Error = String;

    fn try_from(value: Value) -> Result<Self, String> {
        let number = (value.as_f64()).or_else(|| value.as_str()?.trim().parse().ok());
        (number.filter(|number| number.is_finite()).map(Self))
            .ok_or_else(|| format!("{value} is not a number"))
    }
}

/// A whole number. Some writers give it a decimal point.
#[derive(Clone, Copy, Deserialize)]
#[serde(try_from = "Number")]
pub(super) struct Count(pub(super) u64);

impl TryFrom<Number> for Count {
    type Error = String;

    fn try_from(Number(number): Number) -> Result<Self, String> {
        match number >= 0.0 && number.fract() == 0.0 {
            true => Ok(Self(number as u64)),
            false => Err(format!("{number} is not a count")),
        }
    }
}

fn or_zero(count: Option<Count>) -> u64 {
    count.map_or(0, |count| count.0)
}

/// An element of `captures` or `annotations`.
pub(super) trait Entry: DeserializeOwned {
    fn is_wanted(&self) -> bool {
        true
    }
}

/// The wanted entries of an array: [`MAX_ENTRIES`] at most.
pub(super) struct Entries<T>(pub(super) Vec<T>);

impl<'de, T: Entry> Deserialize<'de> for Entries<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_seq(EntriesVisitor(PhantomData))
    }
}

struct EntriesVisitor<T>(PhantomData<T>);

impl<'de, T: Entry> de::Visitor<'de> for EntriesVisitor<T> {
    type Value = Entries<T>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an array")
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut array: A) -> Result<Entries<T>, A::Error> {
        let mut entries = Vec::new();
        while let Some(entry) = array.next_element::<T>()? {
            entries.extend(entry.is_wanted().then_some(entry));
            if entries.len() > MAX_ENTRIES {
                return Err(de::Error::custom(format!(
                    "more than {MAX_ENTRIES} entries"
                )));
            }
        }
        Ok(Entries(entries))
    }
}

/// Parses a metadata file, in whatever encoding an editor has saved it.
pub(super) fn parse<T: DeserializeOwned>(reader: impl Read) -> Result<T, Problem> {
    serde_json::from_reader(BufReader::new(as_utf8(reader)?)).map_err(|error| {
        if error.is_io() {
            Problem::Io(error.into())
        } else if error.is_eof() && (error.line(), error.column()) == (1, 0) {
            Problem::Empty
        } else if error.is_eof() {
            let (line, column) = (error.line(), error.column());
            Problem::Invalid(format!("it is cut off at line {line} column {column}"))
        } else {
            Problem::Invalid(format!("it is not valid SigMF metadata: {error}"))
        }
    })
}

impl Metadata {
    /// The name of the file with the samples, if that is not the usual one.
    pub(super) fn dataset(&self) -> Result<Option<&str>, Problem> {
        match self.global.dataset.as_deref() {
            None | Some("") => Ok(None),
            Some(name) if name.contains(['/', '\\']) => {
                invalid!("core:dataset must name a file in the same folder, but it is {name:?}")
            }
            name => Ok(name),
        }
    }

    /// Fills in `info`, and tells where the samples are.
    pub(super) fn describe(self, info: &mut Info) -> Result<Layout, Problem> {
        let global = self.global;
        let datatype = global.datatype.trim();
        info.format = match datatype.parse() {
            Ok(format) => Some(format),
            Err(_) if datatype.starts_with('r') => {
                invalid!("core:datatype is {datatype:?}: real samples, where I and Q are needed")
            }
            Err(_) => invalid!("core:datatype is {datatype:?}, which is no SigMF type"),
        };
        info.sample_rate_hz = global.sample_rate.map(|rate| rate.0);
        info.streams = global.num_channels.map_or(1, |count| count.0 as usize);

        let mut segments = self.captures.map_or(Vec::new(), |entries| entries.0);
        segments.sort_by_key(|segment| or_zero(segment.sample_start));
        let first = segments.first().map_or(0, |s| or_zero(s.sample_start));
        let origin = origin(or_zero(global.offset), first);
        let mut extents = Vec::new();
        if segments.is_empty() || first > origin {
            extents.extend_from_slice(&Layout::raw().extents);
        } else {
            info.captures.clear();
        }
        let mut skipped_bytes = 0u64;
        for segment in segments {
            let start = or_zero(segment.sample_start) - origin;
            skipped_bytes = skipped_bytes.saturating_add(or_zero(segment.header_bytes));
            extents.push(Extent {
                start,
                skipped_bytes,
            });
            info.captures.push(Capture {
                start,
                center_hz: segment.frequency.map(|hz| hz.0).filter(|&hz| hz > 0.0),
                time: segment.datetime.and_then(|text| info.date(&text)),
                stream_start: segment.global_index.map(|index| index.0),
            });
        }
        Ok(Layout {
            extents: extents.into(),
            end: End::BeforeTrailer(or_zero(global.trailing_bytes)),
            streams: info.streams,
            ..Layout::raw()
        })
    }
}

/// The index that the metadata gives to the file's first sample. It should be `core:offset`, but
/// some writers count from 0 all the same.
pub(super) fn origin(offset: u64, first_capture: u64) -> u64 {
    if first_capture >= offset { offset } else { 0 }
}

/// The metadata that `path` stands for or is described by. It need not exist.
pub(in crate::iq) fn find_metadata(path: &Path) -> Option<PathBuf> {
    if let Some(pair) = Pair::of(&plain_name(path)) {
        return Some(match has_ending(&plain_name(path), &["sigmf-meta"]) {
            true => path.to_owned(),
            false => Folder::Disk.find(&pair.meta).unwrap_or(pair.meta),
        });
    }
    if !path.exists() {
        // A shell completes the name of a pair as far as `NAME.sigmf-`.
        let is_partial = has_ending(path, &["sigmf", "sigmf-"]);
        let base = if is_partial {
            path.with_extension("")
        } else {
            path.to_owned()
        };
        let mut meta = base.into_os_string();
        meta.push(".sigmf-meta");
        return Some(PathBuf::from(meta)).filter(|meta| meta.is_file());
    }
    let beside = Some(path.with_extension("sigmf-meta")).filter(|meta| meta.is_file())?;
    let metadata: Metadata = parse(std::fs::File::open(&beside).ok()?).ok()?;
    (path.file_name()? == metadata.dataset().ok()??).then_some(beside)
}

/// Opens the samples that `meta_path` describes, for a user who asked for `path`.
pub(in crate::iq) fn open_pair(
    path: &Path,
    meta_path: &Path,
    info: &mut Info,
) -> Result<(Input, Layout), Error> {
    let missing = |file: &Path, what: &str, error: Problem| match file == path {
        true => error.in_file(file.display()),
        false => Problem::Invalid(format!(
            "cannot read its {what} in {}: {error}",
            file.display()
        ))
        .in_file(path.display()),
    };
    let in_meta = |problem: Problem| problem.in_file(meta_path.display());
    let file =
        (Folder::Disk.open(meta_path, &info.warnings)).map_err(|error| match path.metadata() {
            Ok(_) => missing(meta_path, "metadata", error),
            Err(error) => missing(path, "", error.into()),
        })?;
    let metadata: Metadata = parse(file.into_reader()).map_err(in_meta)?;
    let data_path = match metadata.dataset().map_err(in_meta)? {
        Some(name) => meta_path.with_file_name(name),
        None if has_ending(&plain_name(path), &["sigmf-data"]) => path.to_owned(),
        None => Pair::of(&plain_name(meta_path)).map_or(path.to_owned(), |pair| pair.data),
    };
    let data_path = Folder::Disk.find(&data_path).unwrap_or(data_path);
    if metadata.global.metadata_only == Some(true) && !data_path.exists() {
        let text = "it comes without samples: core:metadata_only is set";
        return Err(in_meta(Problem::Invalid(text.to_owned())));
    }
    let layout = metadata.describe(info).map_err(in_meta)?;
    let input = (Folder::Disk.open(&data_path, &info.warnings))
        .map_err(|error| missing(&data_path, "samples", error))?;
    info.container = Container::Sigmf;
    info.name = data_path.display().to_string();
    info.meta_path = Some(meta_path.to_owned());
    info.data_path = Some(data_path);
    Ok((input, layout))
}
