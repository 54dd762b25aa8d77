//! What a recording says about itself.

use std::path::PathBuf;
use std::time::Duration;

use super::SampleFormat;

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
    /// The recordings in an archive.
    pub members: Vec<String>,
    /// The file with the samples.
    pub data_path: Option<PathBuf>,
    /// The file with the SigMF metadata.
    pub meta_path: Option<PathBuf>,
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
        }
    }

    /// The index in [`captures`](Self::captures) of the one that holds `sample`.
    pub fn capture_at(&self, sample: u64) -> usize {
        (self.captures.partition_point(|c| c.start <= sample)).saturating_sub(1)
    }
}
