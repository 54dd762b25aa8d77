//! IQ recordings as output: raw samples, or a SigMF pair.

use std::io::{self, Write};
use std::path::Path;

use anyhow::Result;
use softmesh_phy::Sample;
use softmesh_phy::iq::sigmf::{Annotation, Description, GENERATOR, MetaWriter, Pair};
use softmesh_phy::iq::{SampleFormat, SampleWriter};

use crate::output::OutputFile;
use crate::{UsageError, caller, terminal};

/// What a new recording is like.
pub(crate) struct RecordingSpec<'a> {
    /// The sample type. Without one the file's ending decides, and then cf32.
    pub(crate) format: Option<SampleFormat>,
    pub(crate) sample_rate_hz: f64,
    pub(crate) center_hz: Option<f64>,
    pub(crate) description: &'a str,
}

/// A recording in the making. A name that ends in `.sigmf-data` or `.sigmf-meta` gives both files;
/// any other gives raw samples.
pub(crate) struct RecordingOutput {
    samples: Destination,
    meta: Option<MetaWriter<OutputFile>>,
}

/// Takes the samples of a recording that goes to no file.
pub type SampleSink = Box<dyn FnMut(&[Sample]) -> io::Result<()> + Send>;

enum Destination {
    File(SampleWriter<OutputFile>),
    /// With the number of samples so far.
    Sink(SampleSink, u64),
}

impl RecordingOutput {
    /// Prepares to write `path`, as [`OutputFile::create`] does.
    pub(crate) fn create(path: &Path, spec: &RecordingSpec<'_>, inputs: &[&Path]) -> Result<Self> {
        let format = (spec.format)
            .or(SampleFormat::from_ending(path))
            .unwrap_or(SampleFormat::CF32);
        let Some(pair) = Pair::of(path) else {
            refuse_containers(path)?;
            let data = OutputFile::create(path, inputs)?;
            data.refuse_terminal()?;
            return Ok(Self {
                samples: Destination::File(SampleWriter::new(data, format)),
                meta: None,
            });
        };
        let mut description = Description::new(format, spec.sample_rate_hz, spec.center_hz)
            .ok_or_else(|| UsageError(format!("SigMF has no type {format}")))?;
        description.set("core:description", spec.description);
        description.set("core:recorder", GENERATOR);
        let data = OutputFile::create(&pair.data, inputs)?;
        let meta = OutputFile::create(&pair.meta, inputs)?;
        Ok(Self {
            samples: Destination::File(SampleWriter::new(data, format)),
            meta: Some(MetaWriter::new(meta, description)?),
        })
    }

    pub(crate) fn to(sink: SampleSink) -> Self {
        Self {
            samples: Destination::Sink(sink, 0),
            meta: None,
        }
    }

    pub(crate) fn write(&mut self, samples: &[Sample]) -> Result<()> {
        caller::check()?;
        Ok(match &mut self.samples {
            Destination::File(file) => file.write(samples),
            Destination::Sink(sink, written) => {
                *written += samples.len() as u64;
                sink(samples)
            }
        }?)
    }

    /// Whether annotations have a place to go.
    pub(crate) fn has_metadata(&self) -> bool {
        self.meta.is_some()
    }

    /// Marks a stretch of a SigMF recording. Stretches must come in the order of their starts.
    pub(crate) fn annotate(&mut self, annotation: &Annotation<'_>) -> Result<()> {
        if let Some(meta) = &mut self.meta {
            meta.annotate(annotation)?;
        }
        Ok(())
    }

    /// Puts the files in their places, and returns the number of samples.
    pub(crate) fn commit(self) -> Result<u64> {
        let samples = match self.samples {
            Destination::File(samples) => samples,
            Destination::Sink(_, written) => return Ok(written),
        };
        let (written, clipped) = (samples.written(), samples.clipped());
        if clipped > 0 {
            terminal::warn(format_args!("{clipped} values were clipped at full scale"));
        }
        // Both halves are complete on the disk before either replaces an older one.
        let mut meta = self.meta.map(MetaWriter::finish).transpose()?;
        meta.as_mut().map(OutputFile::flush).transpose()?;
        samples.into_inner().commit()?;
        meta.map(OutputFile::commit).transpose()?;
        Ok(written)
    }
}

/// Raw samples under such a name would mislead every program that opens them.
fn refuse_containers(path: &Path) -> Result<(), UsageError> {
    const ENDINGS: [&str; 9] = [
        "sigmf", "wav", "npy", "mat", "csv", "tsv", "txt", "pcap", "pcapng",
    ];
    let ending = path
        .extension()
        .unwrap_or_default()
        .to_string_lossy()
        .to_lowercase();
    if ENDINGS.contains(&ending.as_str()) {
        return Err(UsageError(format!(
            "cannot write {}: recordings are written as SigMF (.sigmf-data) or as raw samples \
             (.cf32, .cs16, .cs8, ...), not as .{ending}",
            path.display()
        )));
    }
    Ok(())
}
