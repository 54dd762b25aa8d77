//! `softmesh encode`: frames to an IQ recording.

mod air;
mod impairments;

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use clap::Args;
use softmesh_captures::frames::Frames;
use softmesh_captures::plan::{Channels, Plan};
use softmesh_phy::iq::sigmf::{Annotation, GENERATOR};
use softmesh_phy::{Bandwidth, Rate, Sample, ScramblerSeed, Transmitter};

use self::air::Air;
use self::impairments::ImpairmentArgs;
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

    /// Mb/s: 6, 9, 12, 18, 24, 36, 48 or 54 [default: the capture's OFDM rate, else the lowest]
    #[arg(long, value_name = "MBPS", value_parser = finite)]
    rate: Option<f64>,

    /// The scrambler's first state in every frame, 1 to 127 [default: 93, and another for each
    /// further frame]
    #[arg(long, value_name = "N", value_parser = scrambler_seed)]
    scrambler_seed: Option<ScramblerSeed>,

    /// Silence before the first frame, between frames and after the last, in microseconds
    #[arg(long, value_name = "N", default_value = "50", value_parser = gap_us, allow_negative_numbers = true)]
    gap_us: f64,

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
    let bandwidth = plan.bandwidth();
    let on_the_air = |mbps: f64| {
        Rate::ALL
            .into_iter()
            .find(|&it| (plan.rate_mbps(it) - mbps).abs() < 1e-9)
    };
    let named = |mbps| on_the_air(mbps).map_or_else(|| rate_named(mbps, bandwidth), Ok);
    let fixed_rate = args.rate.map(named).transpose()?;
    let mut air = Air::new(&plan, &args.impairments)?;
    let frames = frames.map_or_else(|| open_frames(&args.file), Ok)?;
    let mut frames = frames.adding_fcs(args.add_fcs);
    let spec = RecordingSpec {
        format: signal.format,
        sample_rate_hz: plan.sample_rate_hz,
        center_hz: plan.center_hz(0),
        description: &format!(
            "IEEE 802.11 OFDM frames in a {} MHz channel",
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
    let mut count = 0;
    while let Some(frame) = frames.read()? {
        let captured = frame
            .rate_mbps
            .and_then(|mbps| rate_carrying(mbps, bandwidth));
        let rate = fixed_rate.or(captured).unwrap_or(Rate::Mbps6);
        air.silence(gap, &mut output)?;
        let start = air.position();
        transmitter.modulate(frame.psdu, rate, seed, air.begin_frame(&mut output)?)?;
        if output.has_metadata() {
            let [start, end] = [start, air.position() - 1].map(|at| air.recording_sample(at));
            output.annotate(&Annotation {
                sample_start: start,
                sample_count: end - start,
                lower_edge_hz: channel_hz - plan.clock_hz / 2.0,
                upper_edge_hz: channel_hz + plan.clock_hz / 2.0,
                label: &format!("{} Mb/s {} B", plan.rate_mbps(rate), frame.psdu.len()),
                comment: "",
                generator: GENERATOR,
            })?;
        }
        if args.scrambler_seed.is_none() {
            seed = seed.next();
        }
        count += 1;
    }
    frames.warnings().iter().for_each(terminal::warn);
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

pub(crate) fn rate_carrying(mbps: f64, bandwidth: Bandwidth) -> Option<Rate> {
    Rate::ALL
        .into_iter()
        .find(|&rate| bandwidth.rate_mbps(rate) == mbps)
}

/// A narrow channel has rates of its own. A figure that is none of them names a modulation by its
/// speed at 20 MHz.
pub(crate) fn rate_named(mbps: f64, bandwidth: Bandwidth) -> Result<Rate> {
    if let Some(rate) = rate_carrying(mbps, bandwidth) {
        return Ok(rate);
    }
    let mhz = bandwidth.mhz();
    let rate = rate_carrying(mbps, Bandwidth::Mhz20).with_context(|| {
        let rates = Rate::ALL
            .map(|rate| bandwidth.rate_mbps(rate).to_string())
            .join(", ");
        UsageError(format!(
            "--rate {mbps} is no OFDM rate: a {mhz} MHz channel has {rates}"
        ))
    })?;
    terminal::warn(format_args!(
        "in a {mhz} MHz channel, the modulation of --rate {mbps} carries {} Mb/s",
        bandwidth.rate_mbps(rate)
    ));
    Ok(rate)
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
