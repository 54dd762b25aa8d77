//! What a recording says about itself.

use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use super::error::invalid;
use super::{Problem, SampleFormat};

/// The most warnings that a recording gives while it is opened and unpacked.
const MAX_WARNINGS: usize = 8;

/// The kind of file that holds the samples.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Container {
    /// Samples and nothing else.
    #[default]
    Raw,
    /// A SigMF pair.
    Sigmf,
    /// A SigMF archive.
    SigmfArchive,
    /// WAV or RF64.
    Wav,
    /// A NumPy array.
    Npy,
    /// Numbers as text.
    Text,
    /// The segments of GNU Radio's File Meta Sink.
    GnuRadio,
    /// A MATLAB MAT-file.
    Matlab,
    /// Rohde & Schwarz IQ data with its XML.
    IqTar,
    /// A Rohde & Schwarz waveform.
    Wv,
    /// Midas BLUE.
    Blue,
    /// A recording by SDRangel.
    Sdriq,
}

/// A stretch of samples that was recorded in one go.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Capture {
    /// Its first sample in the file.
    pub start: u64,
    /// The frequency that the radio was tuned to.
    pub center_hz: Option<f64>,
    /// The time of its first sample since 1970.
    pub time: Option<Duration>,
    /// Its first sample in the radio's stream, of which the file may lack parts.
    pub stream_start: Option<u64>,
}

/// What the header, the metadata or the name says about a recording.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Info {
    /// The name to use in messages.
    pub name: String,
    /// The kind of file.
    pub container: Container,
    /// The sample type. Text has none; nor has a raw file whose type nothing tells, which is read
    /// as cf32.
    pub format: Option<SampleFormat>,
    /// Samples a second.
    pub sample_rate_hz: Option<f64>,
    /// The captures in order: at least one, and the first starts at sample 0.
    pub captures: Vec<Capture>,
    /// How many streams of samples (from several antennas, say) lie side by side.
    pub streams: usize,
    /// The recordings in an archive, or the arrays that could be one. The default comes first.
    pub members: Vec<String>,
    /// The file with the samples.
    pub data_path: Option<PathBuf>,
    /// The file with the SigMF metadata.
    pub meta_path: Option<PathBuf>,
    /// The file with a header of another kind, if that is apart from the samples.
    pub header_path: Option<PathBuf>,
    /// What was guessed about the layout. It is worth telling the user if no frames are found.
    pub guess: Option<&'static str>,
    pub(super) warnings: Warnings,
}

/// What was amiss without stopping the reading. Clones share one list.
#[derive(Clone, Debug, Default)]
pub(super) struct Warnings(Arc<Mutex<Vec<String>>>);

impl Warnings {
    pub(super) fn add(&self, warning: String) {
        let mut all = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        if all.len() < MAX_WARNINGS && !all.contains(&warning) {
            all.push(warning);
        }
    }

    pub(super) fn all(&self) -> Vec<String> {
        (self.0.lock().unwrap_or_else(PoisonError::into_inner)).clone()
    }
}

impl Info {
    pub(super) fn new(name: String) -> Self {
        Self {
            name,
            container: Container::Raw,
            format: None,
            sample_rate_hz: None,
            captures: vec![Capture::default()],
            streams: 1,
            members: Vec::new(),
            data_path: None,
            meta_path: None,
            header_path: None,
            guess: None,
            warnings: Warnings::default(),
        }
    }

    /// The index among `names` of the recording that is `wanted`, or else 0.
    pub(super) fn choose(
        &mut self,
        names: Vec<String>,
        wanted: Option<&str>,
    ) -> Result<usize, Problem> {
        let mut index = 0;
        if let Some(wanted) = wanted {
            let exact = names.iter().position(|name| name == wanted);
            match exact.or(names
                .iter()
                .position(|name| Path::new(name).ends_with(wanted)))
            {
                Some(found) => index = found,
                None => invalid!(
                    "it has no recording {wanted:?}, only {}",
                    names[..names.len().min(20)].join(", ")
                ),
            }
        }
        if self.members.len() <= 1 {
            self.members = names;
        }
        Ok(index)
    }

    pub(super) fn guess_alternation(&mut self) {
        self.guess = Some(
            "it has one column of real values, which was read as I and Q in turn; if that is I \
             alone, save it again with Q",
        );
    }

    /// The index in [`captures`](Self::captures) of the one that holds `sample`.
    pub fn capture_at(&self, sample: u64) -> usize {
        (self.captures.partition_point(|c| c.start <= sample)).saturating_sub(1)
    }
}
