//! Tells what kind of recording a file is, and opens it.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use super::binary::{Binary, Layout};
use super::error::invalid;
use super::input::Input;
use super::names::{NameHints, has_ending};
use super::recording::Body;
use super::text::{self, TextReader};
use super::{Container, Error, Info, Problem, Recording, SampleFormat, npy, sigmf, wav};

/// Enough to tell every container, and less than the shortest frame, so that a pipe is not held up.
const HEAD_BYTES: usize = 512;

/// Files that users take for recordings, by their first bytes, and what to do with them.
const FOREIGN: [(&[&[u8]], &str); 4] = [
    (
        &[b"MATLAB ", b"\x89HDF"],
        "it is a MATLAB or HDF5 container, not raw samples: export them with writematrix, or \
         with fwrite as interleaved I and Q",
    ),
    (
        &[
            b"\x1f\x8b\x08\x00",
            b"\x1f\x8b\x08\x08",
            b"\xfd7zXZ\0",
            b"\x28\xb5\x2f\xfd",
            b"BZh91AY",
        ],
        "it is compressed: unpack it first, or into a pipe",
    ),
    (
        &[b"PK\x03\x04"],
        "it is a zip archive (as .npz and .xlsx are): unpack it, or save the sheet as CSV",
    ),
    (
        &[
            b"\xd4\xc3\xb2\xa1\x02",
            b"\x4d\x3c\xb2\xa1\x02",
            b"\x0a\x0d\x0d\x0a",
        ],
        "it is a packet capture, which holds frames and no IQ samples",
    ),
];

/// What the user knows about a recording. It overrides what the recording says.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct ReadOptions {
    /// The sample type.
    pub format: Option<SampleFormat>,
    /// Q comes before I.
    pub swap_iq: bool,
    /// All I values come first, then all Q values.
    pub planar: bool,
    /// Which of several streams of samples to read, from 0.
    pub stream: usize,
    /// Which recording of an archive to read, if not the first.
    pub member: Option<String>,
}

impl Recording {
    /// Opens a file or a named pipe. A SigMF pair may be named by either file, or without ending.
    pub fn open(path: &Path, options: &ReadOptions) -> Result<Self, Error> {
        let mut info = Info::new(path.display().to_string());
        let described = match sigmf::find_metadata(path) {
            // The type is all that the samples cannot do without.
            Some(meta) if options.format.is_some() && path.is_file() && !meta.exists() => None,
            Some(meta) => Some(sigmf::open_pair(path, &meta, &mut info)?),
            None => None,
        };
        let name = info.name.clone();
        let recording = match described {
            Some((input, layout)) => binary(input, layout, info, options),
            None => {
                info.data_path = Some(path.to_owned());
                let input = Input::open(path).map_err(Problem::from);
                input.and_then(|input| detect(input, path, info, options))
            }
        };
        recording.map_err(|problem| problem.in_file(name))
    }

    /// Reads an open file or pipe, such as standard input, which messages call `name`.
    pub fn from_file(file: File, name: &str, options: &ReadOptions) -> Result<Self, Error> {
        let input = Input::from_file(file).map_err(|e| Problem::from(e).in_file(name))?;
        Self::nameless(input, name, options)
    }

    /// Reads any stream of bytes, which messages call `name`.
    pub fn from_reader(
        reader: impl Read + Send + 'static,
        name: &str,
        options: &ReadOptions,
    ) -> Result<Self, Error> {
        Self::nameless(Input::from_reader(reader), name, options)
    }

    fn nameless(input: Input, name: &str, options: &ReadOptions) -> Result<Self, Error> {
        detect(input, Path::new(""), Info::new(name.to_owned()), options)
            .map_err(|problem| problem.in_file(name))
    }
}

/// A header counts for more than the file's ending.
fn detect(
    mut input: Input,
    path: &Path,
    mut info: Info,
    options: &ReadOptions,
) -> Result<Recording, Problem> {
    let head = input.peek(0, HEAD_BYTES)?;
    if head.is_empty() {
        return Err(Problem::Empty);
    }
    if sigmf::is_archive(&head) {
        let (input, layout) = sigmf::open_archive(input, options.member.as_deref(), &mut info)?;
        return binary(input, layout, info, options);
    }
    let hints = NameHints::of(path);
    let is_untold = options.format.or(hints.format).is_none();
    let layout = if wav::is_wav(&head) {
        wav::read_header(&mut input, &mut info)?
    } else if head.starts_with(npy::MAGIC) {
        npy::read_header(&mut input, &mut info, options.stream)?
    } else {
        if options.format.is_none() {
            refuse_foreign(&head, path)?;
        }
        if text::is_text(&head) && (is_untold || has_ending(path, &["csv", "tsv", "txt"])) {
            info.container = Container::Text;
        } else {
            info.format = hints.format;
        }
        Layout::raw()
    };
    info.sample_rate_hz = info.sample_rate_hz.or(hints.sample_rate_hz);
    // A name has room for 5 GHz, which a WAV header has not.
    info.captures[0].center_hz = hints.center_hz.or(info.captures[0].center_hz);
    if info.container != Container::Text {
        return binary(input, layout, info, options);
    }
    check_choices(&info, options)?;
    let text = TextReader::new(input.into_reader())?;
    info.sample_rate_hz = info.sample_rate_hz.or(text.sample_rate_hz());
    Ok(Recording::new(info, Body::Text(Box::new(text)), options))
}

fn refuse_foreign(head: &[u8], path: &Path) -> Result<(), Problem> {
    for (magics, advice) in FOREIGN {
        if magics.iter().any(|magic| head.starts_with(magic)) {
            invalid!("{advice}");
        }
    }
    if has_ending(path, &["sigmf-collection"]) {
        invalid!("a SigMF collection only lists recordings: name one of their .sigmf-meta files");
    }
    for (ending, kind) in [("wav", "WAV"), ("npy", "NumPy"), ("sigmf", "tar")] {
        if has_ending(path, &[ending]) {
            match head.len() {
                len @ ..HEAD_BYTES => invalid!("it is cut off at byte {len}, in its {kind} header"),
                _ => invalid!("it does not begin with the {kind} header that its name promises"),
            }
        }
    }
    Ok(())
}

fn check_choices(info: &Info, options: &ReadOptions) -> Result<(), Problem> {
    if options.stream >= info.streams.max(1) {
        invalid!(
            "it has no stream {}: it has {}, numbered from 0",
            options.stream,
            info.streams
        );
    }
    if options.member.is_some() && info.members.is_empty() {
        invalid!("it is no archive, so it has no recordings to choose from");
    }
    if options.planar && info.container == Container::Text {
        invalid!("all I followed by all Q cannot be read from text: save I and Q as two columns");
    }
    Ok(())
}

fn binary(
    input: Input,
    mut layout: Layout,
    mut info: Info,
    options: &ReadOptions,
) -> Result<Recording, Problem> {
    check_choices(&info, options)?;
    if layout.streams > 1 {
        layout.stream = options.stream;
    }
    layout.planar |= options.planar;
    info.format = options.format.or(info.format);
    let binary = Binary::new(input, layout, info.format.unwrap_or(SampleFormat::CF32))?;
    match (binary.input.len(), binary.size()) {
        (Some(0), _) => Err(Problem::Empty),
        (Some(len), Some((0, _))) => {
            invalid!("it is cut off at byte {len}, before one whole sample")
        }
        _ => Ok(Recording::new(info, Body::Binary(binary), options)),
    }
}
