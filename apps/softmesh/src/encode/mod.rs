//! `softmesh encode`: frames to an IQ recording.

mod air;
mod impairments;
mod scheme;

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use clap::Args;
use softmesh_captures::frames::Frames;
use softmesh_captures::plan::{Channels, Plan};
use softmesh_captures::ppdus::Ppdus;
use softmesh_phy::iq::sigmf::{Annotation, GENERATOR};
use softmesh_phy::{Sample, ScramblerSeed, Transmitter};

use self::air::Air;
use self::impairments::ImpairmentArgs;
use self::scheme::SchemeArgs;
pub(crate) use self::scheme::checked;
use crate::output::{is_dash, standard_input};
use crate::recording::{RecordingOutput, RecordingSpec, SampleSink};
use crate::units::{SignalArgs, counted, extent, finite};
use crate::{UsageError, terminal};

/// A minute: anything longer is a slip of the finger that would fill the disk.
const MAX_GAP_US: f64 = 60e6;

#[derive(Args)]
#[command(after_help = "\
Examples:
  softmesh encode frames.pcap -o test.sigmf-data
  softmesh encode frames.hex -o test.cs16 --rate 54 --sample-rate 25M
  softmesh encode frames.hex -o test.cf32 --phy vht --mcs 9 --bandwidth 40 --ldpc
  softmesh encode frames.pcap -o test.cf32 --snr-db 25 --delay-spread-ns 50 --cfo-hz 100k")]
pub(crate) struct EncodeArgs {
    /// The frames: a pcap, a pcapng, a hex dump, or one hex PSDU a line; - for standard input
    file: PathBuf,

    /// The recording to write: NAME.sigmf-data for a SigMF pair, else raw samples (cf32 unless the
    /// ending or --format says otherwise); - for standard output
    #[arg(long, short, value_name = "OUT")]
    output: PathBuf,

    /// Append an FCS to each frame that does not end in a right one
    #[arg(long)]
    add_fcs: bool,

    /// The scrambler's first state in every frame, 1 to 127 [default: 93, and another for each
    /// further frame]
    #[arg(long, value_name = "N", value_parser = scrambler_seed)]
    scrambler_seed: Option<ScramblerSeed>,

    /// Silence before the first frame, between frames and after the last, in microseconds
    #[arg(long, value_name = "N", default_value = "50", value_parser = gap_us, allow_negative_numbers = true)]
    gap_us: f64,

    #[command(flatten)]
    scheme: SchemeArgs,

    #[command(flatten)]
    signal: SignalArgs,

    #[command(flatten)]
    impairments: ImpairmentArgs,
}

pub(crate) fn run(args: &EncodeArgs) -> Result<()> {
    run_for(args, None, None)
}

/// Encodes `frames` in place of the file, and gives the samples to `sink` in place of the output.
pub(crate) fn run_for(
    args: &EncodeArgs,
    frames: Option<Frames>,
    sink: Option<SampleSink>,
) -> Result<()> {
    let signal = &args.signal;
    let request = signal.request();
    let plan = Plan::unrecorded(&request)
        .map_err(|error| UsageError(format!("{error}; raise --sample-rate")))?;
    if plan.spots.len() > 1 || request.channels == Channels::All {
        bail!(UsageError(
            "encode makes one channel: name it with --channel".into()
        ));
    }
    signal.mention_clock(plan.clock_hz);
    let choice = checked(args.scheme.choice(), plan.bandwidth(), plan.speed())?;
    let mut air = Air::new(&plan, &args.impairments)?;
    let frames = frames.map_or_else(|| open_frames(&args.file), Ok)?;
    let mut ppdus = Ppdus::new(frames.adding_fcs(args.add_fcs), choice);
    let spec = RecordingSpec {
        format: signal.format,
        sample_rate_hz: plan.sample_rate_hz,
        center_hz: plan.center_hz(0),
        description: &format!(
            "IEEE 802.11 frames in a {} MHz channel",
            plan.clock_hz / 1e6
        ),
    };
    let mut output = match sink {
        Some(sink) => RecordingOutput::to(sink),
        None => RecordingOutput::create(&args.output, &spec, &[&args.file])?,
    };
    let channel_hz = spec.center_hz.unwrap_or(0.0) + plan.offset_hz(0, 0);

    let gap = (args.gap_us * (plan.clock_hz / 1e6)).round() as u64;
    let mut transmitter = Transmitter::new();
    let mut seed = args.scrambler_seed.unwrap_or_default();
    while let Some((vector, psdu)) = ppdus.read()? {
        air.silence(gap, &mut output)?;
        let (start, out) = (air.position(), air.begin_frame(&mut output)?);
        let first = out.len();
        let sent = transmitter.modulate_ppdu(psdu, vector, seed, out);
        sent.with_context(|| format!("cannot send a frame with {vector}"))?;
        if vector.bandwidth != plan.bandwidth() {
            air::move_to_lower_half(out, first)?;
        }
        if output.has_metadata() {
            let [start, end] = [start, air.position() - 1].map(|at| air.recording_sample(at));
            output.annotate(&Annotation {
                sample_start: start,
                sample_count: end - start,
                lower_edge_hz: channel_hz - plan.clock_hz / 2.0,
                upper_edge_hz: channel_hz + plan.clock_hz / 2.0,
                label: &format!("{} Mb/s {} B", plan.rate_mbps(vector), psdu.len()),
                comment: &vector
                    .mcs
                    .number()
                    .map_or(String::new(), |_| vector.to_string()),
                generator: GENERATOR,
            })?;
        }
        if args.scrambler_seed.is_none() {
            seed = seed.next();
        }
    }
    let (frames, count) = (ppdus.frames(), ppdus.count());
    ppdus.warnings().iter().for_each(terminal::warn);
    if frames.lacks_fcs() {
        terminal::warn(format_args!(
            "{}: no frame has a right FCS, so receivers will drop them all; --add-fcs appends one",
            frames.name()
        ));
    }
    if count == 0 {
        bail!("{}: it is empty: it has no frames to send", frames.name());
    }
    air.silence(gap, &mut output)?;
    air.finish(&mut output)?;
    let samples = output.commit()?;
    terminal::note(format_args!(
        "{} encoded: {}",
        counted(count, "frame"),
        extent(samples, plan.sample_rate_hz)
    ));
    Ok(())
}

/// Passes `samples` through the channel models that `args` name, after the fixed echoes `taps`.
pub(crate) fn impair(
    args: &EncodeArgs,
    samples: &[Sample],
    taps: Vec<Sample>,
) -> Result<Vec<Sample>> {
    let plan = Plan::unrecorded(&args.signal.request())?;
    let mut model = args.impairments.model(&plan.tuning());
    model.taps = taps;
    let mut channel = model.stream(plan.sample_rate_hz, args.impairments.seed)?;
    let mut impaired = Vec::with_capacity(samples.len());
    for block in samples.chunks(1 << 15) {
        crate::caller::check()?;
        channel.process(block, &mut impaired);
    }
    channel.finish(&mut impaired);
    Ok(impaired)
}

pub(crate) fn open_frames(path: &Path) -> Result<Frames> {
    Ok(match is_dash(path) {
        true => Frames::from_reader(standard_input()?, "standard input")?,
        false => Frames::open(path)?,
    })
}

fn scrambler_seed(text: &str) -> Result<ScramblerSeed, &'static str> {
    (text.parse().ok().and_then(ScramblerSeed::new)).ok_or("a seed is 1 to 127")
}

pub(crate) fn gap_us(text: &str) -> Result<f64, String> {
    (finite(text)
        .ok()
        .filter(|us| (0.0..=MAX_GAP_US).contains(us)))
    .ok_or_else(|| format!("a gap is 0 to {MAX_GAP_US} microseconds"))
}
