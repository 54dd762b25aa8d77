//! Opens the recording, and settles its type, its rate and where the channel lies.

use std::fs::File;
use std::io::{self, IsTerminal, Read};
use std::sync::Arc;

use anyhow::{Context, Result, anyhow, bail};
use softmesh_captures::diagnose::{self, Given};
use softmesh_captures::plan::{self, Channels, Plan};
use softmesh_phy::iq::{Container, Info, ReadOptions, Recording, TuningError};

use super::DecodeArgs;
use crate::output::{is_dash, standard_input};
use crate::{UsageError, terminal};

const FORMAT_FLAG: &str = "--format cf32, cf64, ci16, ci8 or cu8";

/// Raw samples that are in no file. The flags give their type.
pub enum Samples {
    /// They lie in memory, and are read from there.
    Memory(Arc<dyn AsRef<[u8]> + Send + Sync>),
    /// They come bit by bit. On one thread, each frame is handed over before the next read.
    Stream(Box<dyn Read + Send>),
}

/// Lets the bytes behind an `Arc` be read.
struct Shared(Arc<dyn AsRef<[u8]> + Send + Sync>);

impl AsRef<[u8]> for Shared {
    fn as_ref(&self) -> &[u8] {
        (*self.0).as_ref()
    }
}

impl Samples {
    fn open(self, name: &str, options: &ReadOptions) -> Result<Recording> {
        Ok(match self {
            Self::Memory(bytes) => Recording::from_raw_bytes(Shared(bytes), name, options)?,
            Self::Stream(reader) => Recording::from_raw_reader(reader, name, options)?,
        })
    }
}

pub(super) struct Source {
    pub(super) recording: Recording,
    /// A second antenna.
    pub(super) second: Option<Recording>,
    pub(super) given: Given,
    pub(super) plan: Plan,
    /// The samples come through a pipe, perhaps as slowly as a radio hears them.
    pub(super) is_live: bool,
}

impl Source {
    pub(super) fn open(args: &DecodeArgs, samples: Vec<Samples>) -> Result<Self> {
        let mut samples = samples.into_iter();
        let mut given = Given::default();
        (given.options, given.request) = (args.read_options(), args.signal.request());
        let options = given.options.clone();
        let (mut recording, is_pipe) = if let Some(first) = samples.next() {
            (first.open(&args.file.to_string_lossy(), &options)?, true)
        } else if is_dash(&args.file) {
            if io::stdin().is_terminal() {
                bail!(UsageError(
                    "standard input is a terminal: pipe samples in, or name a file".into()
                ));
            }
            let file = standard_input().context("cannot read standard input")?;
            widen_pipe(&file);
            let is_pipe = !file.metadata()?.is_file();
            (
                Recording::from_file(file, "standard input", &options)?,
                is_pipe,
            )
        } else {
            let recording = Recording::open(&args.file, &options)?;
            let is_pipe = (recording.info().data_path.as_ref()).is_some_and(|path| !path.is_file());
            (recording, is_pipe)
        };
        let mut plan = plan_of(&given, recording.info())?;
        if recording.info().format.is_none() && recording.info().container == Container::Raw {
            settle_format(&mut given, &mut recording)?;
            plan = plan_of(&given, recording.info())?;
        }
        let second = second_antenna(
            args,
            samples.next(),
            &given,
            &recording,
            &plan,
            is_pipe || is_dash(&args.file),
        )?;
        mention_choices(args, recording.info(), &plan, second.is_some());
        Ok(Self {
            is_live: is_pipe && recording.known_len().is_none(),
            recording,
            second,
            given,
            plan,
        })
    }
}

impl DecodeArgs {
    fn read_options(&self) -> ReadOptions {
        let mut options = ReadOptions::default();
        options.format = self.signal.format;
        options.swap_iq = self.swap_iq;
        options.skip_bytes = self.skip_bytes;
        options.planar = self.planar;
        options.stream = self.stream.first().copied().unwrap_or(0);
        options.member = self.recording.clone();
        options
    }
}

/// Opens the second file, or the first again for its second stream.
fn second_antenna(
    args: &DecodeArgs,
    samples: Option<Samples>,
    given: &Given,
    first: &Recording,
    plan: &Plan,
    is_pipe: bool,
) -> Result<Option<Recording>> {
    let usage = |text: &str| Err(UsageError(text.to_owned()).into());
    let (mut options, is_one_channel) = (given.options.clone(), plan.spots.len() == 1);
    let path = match (&args.second_file, &args.stream[..]) {
        (_, [_, _, _, ..]) => return usage("two antennas at most are combined"),
        (Some(path), _) if is_dash(path) => {
            return usage("only the first antenna can be standard input");
        }
        (Some(path), _) => path,
        (None, [_, _]) if is_pipe => {
            return usage("two streams are read from a file, not from a pipe");
        }
        (None, [_, _]) => &args.file,
        (None, []) if first.info().streams == 2 && is_one_channel && !is_pipe => &args.file,
        (None, _) => return Ok(None),
    };
    if !is_one_channel {
        return usage("two antennas are combined on one channel: name it with --channel");
    }
    options.stream = args
        .stream
        .last()
        .copied()
        .unwrap_or(args.second_file.is_none().into());
    let mut second = match samples {
        Some(samples) => samples.open(&path.to_string_lossy(), &options)?,
        None => Recording::open(path, &options)?,
    };
    if let (None, Some(format)) = (second.info().format, first.info().format) {
        second.set_format(format);
    }
    let (name, other) = (&second.info().name, &first.info().name);
    if let Some(hz) = second
        .info()
        .sample_rate_hz
        .filter(|&hz| hz != plan.sample_rate_hz && given.request.sample_rate_hz.is_none())
    {
        bail!(
            "{name} has {} MS/s and {other} has {}: two antennas must have one rate",
            hz / 1e6,
            plan.sample_rate_hz / 1e6
        );
    }
    if let Some((own, others)) = second
        .known_len()
        .zip(first.known_len())
        .filter(|it| it.0 != it.1)
    {
        terminal::warn(format_args!(
            "{name} has {own} samples and {other} has {others}: they are taken to start together"
        ));
    }
    Ok(Some(second))
}

/// Linux's 64 KiB hold 0.4 ms of cf32 samples, so both ends would mostly be waking each other.
fn widen_pipe(file: &File) {
    #[cfg(target_os = "linux")]
    let _ = rustix::pipe::fcntl_setpipe_size(file, 1 << 20);
    #[cfg(not(target_os = "linux"))]
    let _ = file;
}

fn plan_of(given: &Given, info: &Info) -> Result<Plan> {
    let request = &given.request;
    let is_offset =
        matches!(request.channels, Channels::Listed(_)) && request.channels.middle_hz().is_none();
    Plan::new(request, info).map_err(|error| {
        let advice = match error {
            plan::Error::TooNarrow { .. } => {
                "a narrower channel takes --bandwidth, and a wrong rate --sample-rate"
            }
            plan::Error::Tuning(TuningError::OutOfBand { .. }) | plan::Error::Count(_)
                if !is_offset =>
            {
                "check --channel, --center-frequency and --sample-rate"
            }
            _ => "if the rate is wrong, --sample-rate sets it",
        };
        let message = format!("{}: {error}; {advice}", info.name);
        match request.sample_rate_hz.is_some() || is_offset {
            true => UsageError(message).into(),
            false => anyhow!(message),
        }
    })
}

/// Finds by trial the type of samples that nothing describes. A file's is only suggested; a pipe,
/// which cannot be run again, goes on with it.
fn settle_format(given: &mut Given, recording: &mut Recording) -> Result<()> {
    recording.look_ahead()?;
    let name = &recording.info().name;
    let untold = format!("{name}: no header, metadata or file ending tells the sample type");
    let Some((format, rate_hz)) = diagnose::find_format(given, recording) else {
        bail!("{untold}; name it with {FORMAT_FLAG}");
    };
    let mut flags = format!("--format {format}");
    if let Some(rate_hz) = rate_hz.filter(|_| rate_hz != given.request.sample_rate_hz) {
        flags += &format!(" and --sample-rate {}M", rate_hz / 1e6);
    }
    if recording
        .info()
        .data_path
        .as_ref()
        .is_some_and(|path| path.is_file())
    {
        bail!("{untold}; frames decode as {format}, so add {flags}");
    }
    terminal::warn(format_args!(
        "{untold}; frames decode as {format}, so this run goes on as with {flags}"
    ));
    recording.set_format(format);
    given.request.sample_rate_hz = rate_hz;
    Ok(())
}

/// Says what part of the recording is read, where the user has not chosen.
fn mention_choices(args: &DecodeArgs, info: &Info, plan: &Plan, is_pair: bool) {
    let name = &info.name;
    if is_pair && args.second_file.is_none() && args.stream.is_empty() {
        terminal::note(format_args!(
            "{name} has 2 channels of samples side by side: combining them as antennas; --stream chooses one"
        ));
    } else if info.streams > 1 && args.stream.is_empty() {
        terminal::warn(format_args!(
            "{name} has {} channels of samples side by side: reading number 0; --stream chooses",
            info.streams
        ));
    }
    if let ([first, others @ ..], None) = (info.members.as_slice(), &args.recording)
        && !others.is_empty()
    {
        terminal::warn(format_args!(
            "{name} has {} recordings: reading {first}; --recording chooses another ({})",
            info.members.len(),
            others[..others.len().min(10)].join(", ")
        ));
    }
    args.signal.mention_clock(plan.clock_hz);
    let request = args.signal.request();
    let has_center = request.center_hz.or(info.captures[0].center_hz).is_some();
    if !has_center
        && plan.sample_rate_hz > plan.clock_hz
        && let Some(hz) = request.channels.middle_hz()
    {
        terminal::warn(format_args!(
            "{name} does not give its centre frequency, so that is taken to be {} MHz; \
             --center-frequency sets it",
            hz / 1e6
        ));
    }
}
