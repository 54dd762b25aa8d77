//! `softmesh decode`: an IQ recording to frames.

mod results;
mod source;
pub(crate) mod summary;

use std::num::NonZeroUsize;
use std::path::PathBuf;

use anyhow::{Result, bail};
use clap::Args;
use softmesh_captures::diagnose::{self, Finding};
use softmesh_captures::plan::Channels;
use softmesh_captures::scan;

pub use self::results::Listener;
use self::results::Results;
pub use self::source::Samples;
use self::source::Source;
use crate::units::SignalArgs;
use crate::{UsageError, interrupt, terminal};

#[derive(Args)]
#[command(after_help = "\
Examples:
  softmesh decode capture.sigmf-meta --report capture.html
  softmesh decode capture.cs16 --sample-rate 25M --json
  softmesh decode antenna0.cs16 antenna1.cs16
  softmesh decode ht40.cs16 --bandwidth 40
  softmesh decode wide.wav --channel 6 --pcap out.pcap
  softmesh decode wide.sigmf-meta --channel 1,6,11
  hackrf_transfer -r - -f 2437e6 -s 20e6 | softmesh decode - --format ci8")]
pub(crate) struct DecodeArgs {
    /// The recording: SigMF, raw samples, WAV, text, or a file of GNU Radio, MATLAB, NumPy or an
    /// instrument, compressed or not; - for standard input
    file: PathBuf,

    /// The same from a second antenna, which shares the first's oscillator and starts with it
    #[arg(value_name = "FILE2")]
    second_file: Option<PathBuf>,

    /// Print one JSON object a frame
    #[arg(long)]
    json: bool,

    /// Give frames with a bad FCS too
    #[arg(long)]
    all: bool,

    /// Print only the summary
    #[arg(long, short)]
    quiet: bool,

    /// Add the channel's gain on each of the 52 subcarriers; in JSON, for 802.11n and ac also that of
    /// every subcarrier, antenna and stream
    #[arg(long)]
    csi: bool,

    /// Write the frames as a radiotap pcap; - streams it to standard output
    #[arg(long, value_name = "OUT")]
    pcap: Option<PathBuf>,

    /// Write SigMF metadata with an annotation a frame; OUT may be the recording's own .sigmf-meta
    #[arg(long, value_name = "OUT", alias = "annotations")]
    annotate: Option<PathBuf>,

    /// Write a page with the spectrogram, constellations, channels and frames; a name that ends in
    /// .svg gets the main figures alone. It takes one thread
    #[arg(long, value_name = "OUT.html")]
    report: Option<PathBuf>,

    /// Spread the work over this many cores; the output stays the same [default: 1, or all for
    /// several channels]
    #[arg(long, value_name = "N")]
    threads: Option<NonZeroUsize>,

    #[command(flatten)]
    signal: SignalArgs,

    /// The recording has Q before I
    #[arg(long)]
    swap_iq: bool,

    /// The recording has all I values, then all Q values
    #[arg(long)]
    planar: bool,

    /// Pass over a header of this length
    #[arg(long, value_name = "N", default_value = "0", hide_default_value = true)]
    skip_bytes: u64,

    /// Which stream of samples to read, or which two, such as 0,2, where several antennas were
    /// recorded side by side [default: both of two, else 0]
    #[arg(long, value_name = "N", value_delimiter = ',')]
    stream: Vec<usize>,

    /// Which recording of an archive, or which array of a .mat or .npz, to read
    #[arg(long, value_name = "NAME")]
    recording: Option<String>,
}

pub(crate) fn run(args: &DecodeArgs) -> Result<()> {
    run_for(args, Vec::new(), None)
}

/// Decodes any `samples` in place of the files, and shows the frames to `listener` too.
pub(crate) fn run_for(
    args: &DecodeArgs,
    samples: Vec<Samples>,
    listener: Option<Listener>,
) -> Result<()> {
    let Source {
        recording,
        second,
        given,
        plan,
        is_live,
    } = Source::open(args, samples)?;
    let is_wide = plan.spots.len() > 1;
    if is_wide && args.report.is_some() {
        bail!(UsageError(
            "--report shows one channel: name it with --channel".into()
        ));
    }
    let mut results = Results::create(args, &recording, &plan, is_live)?;
    results.listener = listener;
    if is_live {
        interrupt::stops_live_input();
    }
    let mut options = scan::Options::default();
    options.is_stopped = interrupt::is_requested;
    options.keeps.csi = args.csi || args.report.is_some();
    options.keeps.points = args.report.is_some();
    if args.report.is_none() {
        let cores = std::thread::available_parallelism()
            .ok()
            .filter(|_| is_wide);
        options.threads = args.threads.or(cores).map_or(1, NonZeroUsize::get);
    }
    let scanned = match second {
        Some(second) => scan::scan_pair([recording, second], &plan, &options, &mut results),
        None => scan::scan(recording, &plan, &options, &mut results),
    };
    // The frames before an error in the input are results too.
    let flushed = results.flush();
    let recording = scanned?;
    flushed?;
    let summary = results.commit(recording.info())?;

    recording.warnings().iter().for_each(terminal::warn);
    summary::print(&summary, &given, &recording, &plan, args.all);
    if given.request.channels == Channels::Center {
        summary::name_others(&scan::neighbours(&recording, &given.options, &plan));
    }
    let info = recording.info();
    match diagnose::explain(&given, &recording, &plan, &summary) {
        Some(finding @ Finding::NoPreamble) => terminal::note(finding),
        Some(finding) => terminal::warn(format_args!("{}: {finding}", info.name)),
        None => {}
    }
    Ok(())
}
