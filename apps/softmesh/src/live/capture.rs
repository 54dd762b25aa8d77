//! `softmesh capture`: a radio to frames or samples.

use std::io::{self, Write};
use std::ops::Range;
use std::sync::atomic::Ordering::SeqCst;
use std::thread;
use std::time::Duration;

use anyhow::{Result, bail};
use softmesh_captures::lines;
use softmesh_captures::plan::{MAX_CHANNELS, Plan};
use softmesh_captures::scan::{self, Batch, Frame};
use softmesh_captures::timeline::Timeline;
use softmesh_node::Sighting;
use softmesh_node::radio::Troubles;
use softmesh_phy::Indication;
use softmesh_radio::{Pipeline, PipelineConfig};

use super::flags::RadioAndRateArgs;
use super::recorder::{Files, RecordArgs, Recorder};
use super::wide::Feed;
use crate::decode::summary;
use crate::units::{counted, extent, finite, positive_hertz};
use crate::{UsageError, interrupt, terminal};

/// Listens to a radio, and shows or records what it hears; it never transmits
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  softmesh capture --driver uhd --channel 6 --pcap air.pcap
  softmesh capture --driver uhd --channel 1,6,11
  softmesh capture --driver hackrf --channel 6 --seconds 2 --iq air.sigmf-data")]
pub(crate) struct Args {
    /// Print one JSON object a frame
    #[arg(long)]
    json: bool,

    /// Give frames with a bad FCS too
    #[arg(long)]
    all: bool,

    /// Print only the summary
    #[arg(long, short)]
    quiet: bool,

    /// Stop after so many seconds of the radio's time [default: at Ctrl-C]
    #[arg(long, value_name = "S", value_parser = seconds, alias = "duration")]
    seconds: Option<Duration>,

    /// Stop after so many frames
    #[arg(long, short, value_name = "N")]
    count: Option<u64>,

    /// Tune the radio here, and take the channels from beside that [default: their middle; 2437M for
    /// --channel all]
    #[arg(long, value_name = "HZ", value_parser = positive_hertz)]
    center_frequency: Option<f64>,

    #[command(flatten)]
    record: RecordArgs,

    #[command(flatten)]
    radio: RadioAndRateArgs,
}

/// Where the frames go.
struct Outlet<'a> {
    args: &'a Args,
    recorder: Recorder,
    text: Vec<u8>,
    shown: u64,
    good_by_channel: [u64; MAX_CHANNELS],
    bad_fcs: u64,
}

pub(crate) fn run(args: &Args) -> Result<()> {
    let (config, plan) = args.radio.listening(args.center_frequency)?;
    if args.json && args.record.uses_standard_output() {
        bail!(UsageError("--json needs standard output for itself".into()));
    }
    let files = Files::create(&args.record, &config, &[])?;
    let mut options = PipelineConfig::default();
    options.taps_samples = files.takes_samples();
    options.only_taps = config.is_wide;
    options.follows_noise_floor = true;
    let mut pipeline = Pipeline::start(super::open(&config)?, options)?;
    let origin = super::origin(&mut pipeline)?;
    let samples_in = |it: Duration| (it.as_nanos() as f64 * plan.sample_rate_hz / 1e9).ceil();
    let len = args.seconds.map_or(u64::MAX, |it| samples_in(it) as u64);

    // What was heard before a failure is a result too.
    let (mut outlet, listened, heard);
    if config.is_wide {
        let mut feed = Feed::new(pipeline, origin, len);
        let tap = files.takes_samples().then(|| feed.copy());
        outlet = Outlet::new(args, files.start(tap, 0, len));
        (feed, listened) = outlet.scan(feed, &plan)?;
        (pipeline, heard) = (feed.pipeline, feed.position);
    } else {
        let end = origin.saturating_add(len);
        outlet = Outlet::new(args, files.start(pipeline.take_tap(), origin, end));
        listened = outlet.listen(&mut pipeline, &plan, origin..end);
        heard = pipeline.position().min(end) - origin;
    }
    let stopped = pipeline.stop();
    let recorded = outlet.recorder.finish();
    terminal::note(format_args!(
        "{} in {}; {} with a bad FCS",
        counted(outlet.shown, "frame"),
        extent(heard, plan.sample_rate_hz),
        outlet.bad_fcs,
    ));
    summary::print_channels(&outlet.good_by_channel, &plan);
    if let Some(levels) = pipeline.levels_overall() {
        // Without a receiver the pipeline does not know when the medium is busy.
        if !config.is_wide {
            terminal::note(format_args!("levels: {levels}"));
        }
        levels.advice().iter().for_each(terminal::warn);
    }
    super::summarise(pipeline.counters());
    stopped?;
    recorded.and(listened)
}

impl<'a> Outlet<'a> {
    fn new(args: &'a Args, recorder: Recorder) -> Self {
        Self {
            args,
            recorder,
            text: Vec::new(),
            shown: 0,
            good_by_channel: [0; MAX_CHANNELS],
            bad_fcs: 0,
        }
    }

    /// Takes the frames of one channel from the pipeline's own receiver.
    fn listen(&mut self, pipeline: &mut Pipeline, plan: &Plan, span: Range<u64>) -> Result<()> {
        let (mut psdu, mut troubles) = (Vec::new(), Troubles::default());
        let timeline = Timeline::undated(plan);
        pipeline.set_alarm(span.end);
        loop {
            let is_over = pipeline.position() >= span.end
                || pipeline.has_failed()
                || interrupt::is_requested();
            while let Some((indication, _)) = pipeline.poll(&mut psdu) {
                if let Indication::Received(heard) = indication
                    && heard.end <= span.end
                {
                    for (mut frame, mpdu) in Frame::all_in(&heard) {
                        frame.start = heard.start.saturating_sub(span.start);
                        self.take(&frame, mpdu, &timeline, span.start);
                    }
                }
            }
            self.print()?;
            if is_over || self.is_done() {
                return Ok(());
            }
            troubles.poll(pipeline).iter().for_each(terminal::warn);
            thread::park_timeout(super::NAP);
        }
    }

    /// Takes the frames of several channels. An error in printing comes beside the feed, so that the
    /// radio is still closed in good order.
    fn scan(&mut self, feed: Feed, plan: &Plan) -> Result<(Feed, Result<()>)> {
        let (timeline, is_over) = (Timeline::undated(plan), feed.is_over.clone());
        let mut printed = Ok(());
        let mut take = |batch: &Batch| {
            for frame in &batch.frames {
                self.take(frame, batch.psdu(frame), &timeline, 0);
            }
            if printed.is_ok() {
                printed = self.print();
            }
            is_over.store(printed.is_err() || self.is_done(), SeqCst);
            Ok::<_, scan::Error>(())
        };
        let mut options = scan::Options::default();
        options.threads = thread::available_parallelism().map_or(1, usize::from);
        let feed = scan::scan_samples(feed, plan, &options, &mut take)?;
        Ok((feed, printed))
    }

    fn has_enough(&self) -> bool {
        self.args.count.is_some_and(|count| self.shown >= count)
    }

    fn is_done(&self) -> bool {
        self.has_enough() || self.recorder.has_failed()
    }

    /// `origin` is where the recorder's clock stood at the frames' sample 0.
    fn take(&mut self, frame: &Frame, psdu: &[u8], timeline: &Timeline, origin: u64) {
        if self.has_enough() {
            return;
        }
        self.good_by_channel[frame.channel] += u64::from(frame.fcs_ok);
        self.bad_fcs += u64::from(!frame.fcs_ok);
        if !frame.fcs_ok && !self.args.all {
            return;
        }
        self.shown += 1;
        // The recorder gets one MPDU at a time.
        let mut vector = frame.tx;
        vector.is_aggregate = false;
        let sighting = Sighting {
            start: origin + frame.start,
            vector,
            center_mhz: timeline.record(frame, psdu).center_mhz.unwrap_or(0),
        };
        self.recorder.add(sighting, psdu);
        if !self.args.quiet && !self.args.record.uses_standard_output() {
            let line = timeline.line(frame, psdu, &[]);
            match self.args.json {
                true => lines::json(&line, &mut self.text),
                false => lines::readable(&line, &mut self.text),
            }
        }
    }

    fn print(&mut self) -> Result<()> {
        io::stdout().write_all(&self.text)?;
        self.text.clear();
        Ok(())
    }
}

fn seconds(text: &str) -> Result<Duration, &'static str> {
    (finite(text)
        .ok()
        .filter(|&seconds| seconds > 0.0 && seconds < 1e9))
    .map(Duration::from_secs_f64)
    .ok_or("write a number of seconds above 0, such as 2.5")
}
