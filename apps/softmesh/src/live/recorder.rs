//! Writes a radio's frames and samples from a thread of its own, so that no disk holds it up.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::{self, JoinHandle};
use std::time::{Duration, SystemTime};

use anyhow::{Result, anyhow, bail};
use softmesh_captures::pcap::{PcapWriter, Record, Subframe};
use softmesh_node::Sighting;
use softmesh_phy::iq::SampleFormat;
use softmesh_phy::{Bandwidth, Sample};
use softmesh_radio::ring::{Consumer, Producer, ring};
use softmesh_radio::{RadioConfig, SampleTap};

use super::duration_of;
use crate::output::{OutputFile, is_dash};
use crate::recording::{RecordingOutput, RecordingSpec};
use crate::{UsageError, terminal};

const RING_FRAMES: usize = 1 << 14;
const RING_BYTES: usize = 1 << 23;
const INTERVAL: Duration = Duration::from_millis(10);
static SILENCE: [Sample; 4096] = [Sample::ZERO; 4096];

#[derive(clap::Args)]
pub(crate) struct RecordArgs {
    /// Write the frames as a radiotap pcap; - streams it to standard output
    #[arg(long, value_name = "OUT")]
    pcap: Option<PathBuf>,

    /// Record the samples: NAME.sigmf-data for a SigMF pair, else raw; - for standard output
    #[arg(long, value_name = "OUT", short_alias = 'o', alias = "output")]
    iq: Option<PathBuf>,

    /// The recording's sample type: cf32, ci16, ci8, ... [default: from the ending, else cf32]
    #[arg(long, value_name = "TYPE", requires = "iq")]
    format: Option<SampleFormat>,
}

impl RecordArgs {
    pub(crate) fn uses_standard_output(&self) -> bool {
        let is_standard = |path: &PathBuf| is_dash(path) || path == Path::new("/dev/stdout");
        self.pcap.iter().chain(&self.iq).any(is_standard)
    }

    pub(crate) fn paths(&self) -> impl Iterator<Item = &Path> {
        self.pcap.iter().chain(&self.iq).map(PathBuf::as_path)
    }

    fn create_pcap(&self, inputs: &[&Path]) -> Result<Option<PcapWriter<OutputFile>>> {
        let create = |path: &Path| {
            let file = OutputFile::create(path, inputs)?;
            file.refuse_terminal()?;
            Ok(PcapWriter::new(file)?)
        };
        self.pcap.as_deref().map(create).transpose()
    }
}

/// The outputs, which are opened before the radio is.
pub(crate) struct Files {
    pcap: Option<PcapWriter<OutputFile>>,
    iq: Option<RecordingOutput>,
    bandwidth: Bandwidth,
}

impl Files {
    pub(crate) fn create(args: &RecordArgs, radio: &RadioConfig, inputs: &[&Path]) -> Result<Self> {
        if args.pcap.is_some() && args.pcap == args.iq {
            bail!(UsageError("--pcap and --iq name the same file".into()));
        }
        let spec = RecordingSpec {
            format: args.format,
            sample_rate_hz: radio.width_hz(),
            center_hz: Some(radio.frequency_hz),
            description: &format!("Heard by a radio of the driver {}", radio.driver.as_str()),
        };
        let iq = |path| RecordingOutput::create(path, &spec, inputs);
        Ok(Self {
            pcap: args.create_pcap(inputs)?,
            iq: args.iq.as_deref().map(iq).transpose()?,
            bandwidth: radio.bandwidth,
        })
    }

    /// The outputs of a frame link.
    #[cfg(target_os = "linux")]
    pub(crate) fn without_samples(
        args: &RecordArgs,
        bandwidth: Bandwidth,
        inputs: &[&Path],
    ) -> Result<Self> {
        if args.iq.is_some() {
            bail!(UsageError(
                "--iq needs a radio: a frame link has no samples".into()
            ));
        }
        Ok(Self {
            pcap: args.create_pcap(inputs)?,
            iq: None,
            bandwidth,
        })
    }

    /// Frames only, for someone who watches them.
    #[cfg(target_os = "linux")]
    pub(crate) fn streaming(out: OutputFile, bandwidth: Bandwidth) -> Result<Self> {
        Ok(Self {
            pcap: Some(PcapWriter::new(out)?),
            iq: None,
            bandwidth,
        })
    }

    pub(crate) fn takes_samples(&self) -> bool {
        self.iq.is_some()
    }

    /// Records the stretch of the radio's clock from `origin`, which is now, to `end`.
    pub(crate) fn start(self, tap: Option<SampleTap>, origin: u64, end: u64) -> Recorder {
        let (frames_in, frames) = self
            .pcap
            .as_ref()
            .map(|_| ring(RING_FRAMES, RING_BYTES))
            .unzip();
        let is_over = Arc::new(AtomicBool::new(false));
        let is_needed = self.pcap.is_some() || self.iq.is_some();
        let writer = Writer {
            files: self,
            frames,
            tap,
            epoch: SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default(),
            origin,
            position: origin,
            end,
        };
        let flag = is_over.clone();
        Recorder {
            frames: frames_in,
            frames_dropped: 0,
            thread: is_needed.then(|| thread::spawn(move || writer.run(&flag))),
            is_over,
        }
    }
}

pub(crate) struct Recorder {
    frames: Option<Producer<Sighting, u8>>,
    frames_dropped: u64,
    is_over: Arc<AtomicBool>,
    thread: Option<JoinHandle<Result<()>>>,
}

impl Recorder {
    pub(crate) fn add(&mut self, sighting: Sighting, psdu: &[u8]) {
        let is_dropped = (self.frames.as_mut()).is_some_and(|ring| !ring.push(sighting, psdu));
        self.frames_dropped += u64::from(is_dropped);
    }

    /// Whether writing has failed. [`Self::finish`] says why.
    pub(crate) fn has_failed(&self) -> bool {
        self.thread.as_ref().is_some_and(JoinHandle::is_finished)
    }

    /// Writes what is left, and puts the files in their places.
    pub(crate) fn finish(&mut self) -> Result<()> {
        self.frames = None;
        self.is_over.store(true, Ordering::SeqCst);
        if let dropped @ 1.. = std::mem::take(&mut self.frames_dropped) {
            terminal::warn(format_args!(
                "the pcap lacks {dropped} frames: the disk is too slow"
            ));
        }
        let outcome = self.thread.take().map_or(Ok(Ok(())), JoinHandle::join);
        outcome.map_err(|_| anyhow!("the recorder has failed"))?
    }
}

struct Writer {
    files: Files,
    frames: Option<Consumer<Sighting, u8>>,
    tap: Option<SampleTap>,
    /// The time of day at `origin`.
    epoch: Duration,
    origin: u64,
    /// The next sample to record.
    position: u64,
    end: u64,
}

impl Writer {
    fn run(mut self, is_over: &AtomicBool) -> Result<()> {
        let (mut psdu, mut samples) = (Vec::new(), Vec::new());
        loop {
            let is_last_round = is_over.load(Ordering::SeqCst);
            self.write_frames(&mut psdu)?;
            if self.write_samples(&mut samples)? {
                continue;
            } else if is_last_round {
                break;
            }
            thread::sleep(INTERVAL);
        }
        let Files { pcap, iq, .. } = self.files;
        let pcap = pcap.map(|pcap| pcap.into_inner().commit()).transpose();
        iq.map(RecordingOutput::commit)
            .transpose()
            .and(pcap)
            .map(drop)
    }

    fn write_frames(&mut self, psdu: &mut Vec<u8>) -> Result<()> {
        let (Some(pcap), Some(frames)) = (&mut self.files.pcap, &mut self.frames) else {
            return Ok(());
        };
        let bandwidth = self.files.bandwidth;
        while let Some(frame) = frames.pop(psdu) {
            for (mpdu, subframe) in Subframe::split(frame.vector, psdu) {
                pcap.write(&Record {
                    start: self.epoch
                        + duration_of(frame.start.saturating_sub(self.origin), bandwidth),
                    vector: frame.vector,
                    subframe,
                    center_mhz: Some(frame.center_mhz),
                    fcs_ok: mpdu.fcs_ok,
                    psdu: mpdu.bytes,
                })?;
            }
        }
        Ok(pcap.flush()?)
    }

    /// Writes one block, if there is one. What the radio did not hear becomes silence, so that the
    /// recording keeps time.
    fn write_samples(&mut self, samples: &mut Vec<Sample>) -> Result<bool> {
        let block = self.tap.as_mut().and_then(|tap| tap.pop(samples));
        let (Some(iq), Some(start)) = (&mut self.files.iq, block) else {
            return Ok(false);
        };
        while let gap @ 1.. = start.min(self.end).saturating_sub(self.position) {
            let len = gap.min(SILENCE.len() as u64);
            iq.write(&SILENCE[..len as usize])?;
            self.position += len;
        }
        let len = (self.end - self.position).min(samples.len() as u64);
        iq.write(&samples[..len as usize])?;
        self.position += len;
        Ok(true)
    }
}
