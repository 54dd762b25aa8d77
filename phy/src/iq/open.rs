//! Tells what kind of recording a file is, and opens it.

use std::cmp::Reverse;
use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};

use super::arrays::{mat, npy};
use super::binary::{Binary, Layout};
use super::error::invalid;
use super::input::Input;
use super::instruments::{blue, iq_tar, sdriq, wv};
use super::names::{NameHints, has_ending};
use super::packing::{Archive, Codec, Folder, Member, plain_name, with_suffix};
use super::recording::Body;
use super::text::{self, TextReader};
use super::{Container, Error, Info, Problem, Recording, SampleFormat, gnuradio, sigmf, wav};

/// Enough to tell every container, and less than the shortest frame, so that a pipe is not held up.
const HEAD_BYTES: usize = 512;
/// The most archives and compressed streams that may lie within each other.
const MAX_LAYERS: usize = 4;
/// What an archive may hold beside its recordings.
const COMPANIONS: [&str; 12] = [
    "hdr", "det", "md", "pdf", "png", "jpg", "json", "xslt", "py", "m", "grc", "pcap",
];

/// Files that users take for recordings, by their first bytes, and what to do with them.
const FOREIGN: [(&[&[u8]], &str); 3] = [
    (
        &[b"\x89HDF"],
        "it is an HDF5 container, not raw samples: save them as .npy, as a MAT-file with -v7, or \
         as interleaved I and Q",
    ),
    (
        &[
            b"BZh91AY",
            b"7z\xbc\xaf\x27\x1c",
            b"Rar!\x1a\x07",
            b"\x04\x22\x4d\x18",
        ],
        "it is compressed, but not by gzip, xz, zstd or zip: unpack it first, or into a pipe",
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
    /// Which recording of an archive, or which array of several, to read, if not the first.
    pub member: Option<String>,
    /// The length of a header to pass over. It counts unpacked bytes.
    pub skip_bytes: u64,
}

impl Recording {
    /// Opens a file or a named pipe. A SigMF pair may be named by either file, or without ending.
    pub fn open(path: &Path, options: &ReadOptions) -> Result<Self, Error> {
        let mut opener = Opener::new(&path.display().to_string(), Folder::Disk, options);
        let body = match sigmf::find_metadata(path) {
            // The type is all that the samples cannot do without.
            Some(meta) if options.format.is_none() || !path.is_file() || meta.exists() => {
                let (input, layout) = sigmf::open_pair(path, &meta, &mut opener.info)?;
                // The metadata may give the same header's length.
                let more = (options.skip_bytes).saturating_sub(layout.extents[0].skipped_bytes);
                let input = skip(input, more);
                input.and_then(|input| opener.binary(input, layout))
            }
            _ => {
                opener.info.data_path = Some(path.to_owned());
                let input = Input::open(path).map_err(Problem::from);
                input.and_then(|input| opener.unpack(input, path.to_owned()))
            }
        };
        opener.finish(body)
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

    /// Reads raw samples where they lie in memory. They are cf32 unless `options` has a type.
    pub fn from_raw_bytes(
        bytes: impl AsRef<[u8]> + Send + Sync + 'static,
        name: &str,
        options: &ReadOptions,
    ) -> Result<Self, Error> {
        Self::raw(Input::from_memory(bytes), name, options)
    }

    /// Reads a stream of raw samples likewise. It looks for no header, so it waits for none.
    pub fn from_raw_reader(
        reader: impl Read + Send + 'static,
        name: &str,
        options: &ReadOptions,
    ) -> Result<Self, Error> {
        Self::raw(Input::from_reader(reader), name, options)
    }

    fn raw(input: Input, name: &str, options: &ReadOptions) -> Result<Self, Error> {
        let mut opener = Opener::new(name, Folder::None, options);
        opener.info.format = Some(SampleFormat::CF32);
        let body = skip(input, options.skip_bytes).and_then(|it| opener.binary(it, Layout::raw()));
        opener.finish(body)
    }

    fn nameless(input: Input, name: &str, options: &ReadOptions) -> Result<Self, Error> {
        let mut opener = Opener::new(name, Folder::None, options);
        let body = opener.unpack(input, PathBuf::new());
        opener.finish(body)
    }
}

/// What has been learnt on the way from a file to its samples.
struct Opener {
    info: Info,
    options: ReadOptions,
    folder: Folder,
    /// From the names of the file and of all that it was packed in.
    hints: NameHints,
}

impl Opener {
    fn new(name: &str, folder: Folder, options: &ReadOptions) -> Self {
        Self {
            info: Info::new(name.to_owned()),
            options: options.clone(),
            folder,
            hints: NameHints::default(),
        }
    }

    fn finish(mut self, body: Result<Body, Problem>) -> Result<Recording, Error> {
        let info = &mut self.info;
        // A stream that was cut off explains what is missing from it.
        let explained = |problem: Problem| match info.warnings.all().first() {
            Some(cause) => Problem::Invalid(format!("{cause}; {problem}")),
            None => problem,
        };
        let body = body.map_err(|problem| explained(problem).in_file(&info.name))?;
        info.sample_rate_hz = info.sample_rate_hz.or(self.hints.sample_rate_hz);
        let (named_hz, center_hz) = (self.hints.center_hz, &mut info.captures[0].center_hz);
        // A name has room for 5 GHz, which a WAV header has not.
        if info.container == Container::Wav || center_hz.is_none() {
            *center_hz = named_hz.or(*center_hz);
        }
        Ok(Recording::new(self.info, body, &self.options))
    }

    /// Takes off the layers of packing, and opens what is within.
    fn unpack(&mut self, mut input: Input, mut path: PathBuf) -> Result<Body, Problem> {
        for _ in 0..=MAX_LAYERS {
            path = plain_name(&path);
            self.hints = NameHints::of(&path).or(&self.hints);
            let head = input.peek(0, HEAD_BYTES)?;
            if let Some(codec) = Codec::of(&head) {
                input = codec.unpack(input, &self.info.warnings);
                continue;
            } else if !Archive::begins(&head) {
                return self.detect(skip(input, self.options.skip_bytes)?, &path);
            }
            let archive = Archive::open(input, &self.info.warnings)?;
            let (wanted, info) = (self.options.member.as_deref(), &mut self.info);
            if sigmf::is_archive(&archive) || has_ending(&path, &["sigmf"]) {
                let (input, layout) = sigmf::open_archive(archive, wanted, info)?;
                return self.binary(input, layout);
            } else if npy::is_archive(&archive) {
                let (input, layout) = npy::open_archive(&archive, &self.options, info)?;
                return self.binary(input, layout);
            }
            let member = self.choose_member(&archive)?;
            (input, path) = (archive.read(member)?, member.path.clone());
            self.folder = Folder::Archive(archive);
        }
        invalid!("it is packed more than {MAX_LAYERS} times over")
    }

    /// The file that the user wants, or else the largest.
    fn choose_member<'a>(&mut self, archive: &'a Archive) -> Result<&'a Member, Problem> {
        let is_description = |member: &&Member| {
            let head = || archive.read(member).ok()?.peek(0, HEAD_BYTES).ok();
            has_ending(&member.path, &["xml"]) && head().is_some_and(|it| iq_tar::begins(&it))
        };
        let mut members: Vec<_> = archive.members.iter().filter(is_description).collect();
        if members.is_empty() {
            if archive
                .find(Path::new("[Content_Types].xml"))
                .or(archive.find(Path::new("content.xml")))
                .is_some()
            {
                invalid!("it is a spreadsheet or a document: save the sheet as CSV");
            }
            let is_recording = |member: &&Member| {
                let stem = member.path.file_stem().unwrap_or_default();
                !has_ending(&plain_name(&member.path), &COMPANIONS)
                    && !["readme", "license"]
                        .iter()
                        .any(|it| stem.eq_ignore_ascii_case(it))
            };
            members.extend(archive.members.iter().filter(is_recording));
        }
        members.sort_by_key(|member| Reverse(member.len));
        let names = members.iter().map(|it| it.path.display().to_string());
        let chosen = match (members.len(), self.options.member.as_deref()) {
            (0, _) => return Err(archive.lacks("recording")),
            // With one file here, a choice is meant for what is within it.
            (1, Some(wanted)) if !members[0].path.ends_with(wanted) => 0,
            _ => (self.info).choose(names.collect(), self.options.member.take().as_deref())?,
        };
        if !archive.is_whole(members[chosen]) {
            let name = members[chosen].path.display();
            self.info.warnings.add(format!("it is cut off in {name}"));
        }
        Ok(members[chosen])
    }

    /// A header counts for more than the file's ending.
    fn detect(&mut self, mut input: Input, path: &Path) -> Result<Body, Problem> {
        let head = input.peek(0, HEAD_BYTES)?;
        let (info, skip_bytes) = (&mut self.info, self.options.skip_bytes);
        // With a type or a header's length, the user overrules what only a name suggests.
        let is_named = |ending| {
            has_ending(path, &[ending]) && self.options.format.is_none() && skip_bytes == 0
        };
        let layout = if head.is_empty() {
            return Err(Problem::Empty);
        } else if wav::is_wav(&head) {
            wav::read_header(&mut input, info)?
        } else if head.starts_with(npy::MAGIC) {
            npy::read_header(&mut input, info, self.options.stream)?
        } else if wv::begins(&head) {
            wv::read_header(&mut input, info)?
        } else if sdriq::begins(&head) || is_named("sdriq") {
            sdriq::read_header(&head, info)?
        } else {
            let (input, layout) =
                if mat::begins(&head) || (is_named("mat") && mat::may_be_version_4(&head)) {
                    mat::open(input, &self.options, info)?
                } else if gnuradio::begins(&head) && has_ending(path, &["hdr"]) {
                    let layout = gnuradio::read_detached(input, info)?;
                    (self.samples_in(&path.with_extension(""))?, layout)
                } else if gnuradio::begins(&head) {
                    gnuradio::read_inline(input, info)?
                } else if blue::begins(&head) {
                    match blue::read_header(input, info)? {
                        (Some(input), layout) => (input, layout),
                        (None, layout) => (self.samples_in(&path.with_extension("det"))?, layout),
                    }
                } else if iq_tar::begins(&head) {
                    let (name, layout) = iq_tar::read_header(input, info)?;
                    (self.samples_in(&path.with_file_name(name))?, layout)
                } else {
                    return self.headerless(input, &head, path);
                };
            return self.binary(input, layout);
        };
        self.binary(input, layout)
    }

    /// Opens the file of samples that the present file describes.
    fn samples_in(&mut self, path: &Path) -> Result<Input, Problem> {
        if let Folder::Disk = self.folder {
            let data_path = self.folder.find(path);
            self.info.header_path = std::mem::replace(&mut self.info.data_path, data_path);
        }
        self.folder.open(path, &self.info.warnings).map_err(|why| {
            Problem::Invalid(format!(
                "cannot read its samples in {}: {why}",
                path.display()
            ))
        })
    }

    fn headerless(&mut self, input: Input, head: &[u8], path: &Path) -> Result<Body, Problem> {
        if let Some(path) = self.folder.find(&with_suffix(path, "hdr"))
            && let Ok(mut headers) = self.folder.open(&path, &self.info.warnings)
            && gnuradio::begins(&headers.peek(0, HEAD_BYTES)?)
        {
            let layout = gnuradio::read_detached(headers, &mut self.info)
                .map_err(|why| Problem::Invalid(format!("{}: {why}", path.display())))?;
            self.info.header_path = matches!(self.folder, Folder::Disk).then_some(path);
            return self.binary(input, layout);
        }
        if self.options.format.is_none() && self.options.skip_bytes == 0 {
            refuse_foreign(head, path)?;
        }
        let is_untold = self.options.format.or(self.hints.format).is_none();
        if !text::is_text(head) || !(is_untold || has_ending(path, &["csv", "tsv", "txt"])) {
            self.info.format = self.hints.format;
            return self.binary(input, Layout::raw());
        }
        self.info.container = Container::Text;
        self.check_choices()?;
        let text = TextReader::new(input.into_reader(), &mut self.info)?;
        Ok(Body::Text(Box::new(text)))
    }

    fn check_choices(&self) -> Result<(), Problem> {
        let (info, options) = (&self.info, &self.options);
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
            invalid!(
                "all I followed by all Q cannot be read from text: save I and Q as two columns"
            );
        }
        Ok(())
    }

    fn binary(&mut self, mut input: Input, mut layout: Layout) -> Result<Body, Problem> {
        self.check_choices()?;
        let (info, options) = (&mut self.info, &self.options);
        if layout.streams > 1 {
            layout.stream = options.stream;
        }
        layout.planar |= options.planar;
        if layout.planar {
            input = input.into_file()?;
            if layout.is_cut_in(&input) {
                invalid!(
                    "it is cut off, and its Q values, which come last, cannot be matched to I"
                );
            }
        }
        if !layout.is_converted() {
            info.format = options.format.or(info.format);
        }
        let binary = Binary::new(input, layout, info.format.unwrap_or(SampleFormat::CF32))?;
        match (binary.input.len(), binary.size()) {
            (Some(0), _) => Err(Problem::Empty),
            (Some(len), Some((0, _))) => {
                invalid!("it is cut off at byte {len}, before one whole sample")
            }
            _ => Ok(Body::Binary(binary)),
        }
    }
}

fn skip(input: Input, bytes: u64) -> Result<Input, Problem> {
    let mut rest = input.skip(bytes)?;
    if bytes > 0 && rest.peek(0, 1)?.is_empty() {
        invalid!("nothing follows the bytes that are skipped");
    }
    Ok(rest)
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
    let kinds = [
        ("wav", "WAV"),
        ("npy", "NumPy"),
        ("sigmf", "tar"),
        ("tar", "tar"),
        ("npz", "zip"),
        ("zip", "zip"),
        ("wv", "R&S"),
    ];
    for (ending, kind) in kinds {
        if has_ending(path, &[ending]) {
            match head.len() {
                len @ ..HEAD_BYTES => invalid!("it is cut off at byte {len}, in its {kind} header"),
                _ => invalid!("it does not begin with the {kind} header that its name promises"),
            }
        }
    }
    Ok(())
}
