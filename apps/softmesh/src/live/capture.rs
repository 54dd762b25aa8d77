//! `softmesh capture`: a radio to frames or samples.

use std::io::{self, Write};
use std::thread;
use std::time::Duration;

use anyhow::{Result, bail};
use softmesh_captures::lines::{self, Line};
use softmesh_captures::plan::channel_at;
use softmesh_captures::scan::Frame;
use softmesh_mac::wire::fcs;
use softmesh_node::Sighting;
use softmesh_node::radio::Troubles;
use softmesh_radio::{Event, Heard, Pipeline, PipelineConfig};

use super::flags::RadioAndRateArgs;
use super::recorder::{Files, RecordArgs, Recorder};
use crate::units::{counted, extent, finite};
use crate::{UsageError, interrupt, terminal};

/// Listens to a radio, and shows or records what it hears; it never transmits
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  softmesh capture --driver uhd --channel 6 --pcap air.pcap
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

    #[command(flatten)]
    record: RecordArgs,

    #[command(flatten)]
    radio: RadioAndRateArgs,
}

struct Capture<'a> {
    args: &'a Args,
    pipeline: Pipeline,
    recorder: Recorder,
    center_mhz: u32,
    origin: u64,
    end: u64,
    shown: u64,
    bad_fcs: u64,
}

pub(crate) fn run(args: &Args) -> Result<()> {
    let config = args.radio.config(false)?;
    if args.json && args.record.uses_standard_output() {
        bail!(UsageError("--json needs standard output for itself".into()));
    }
    let files = Files::create(&args.record, &config, &[])?;
    let mut options = PipelineConfig::default();
    options.taps_samples = files.takes_samples();
    options.follows_noise_floor = true;
    let mut pipeline = Pipeline::start(super::open(&config)?, options)?;
    let origin = super::origin(&mut pipeline)?;
    let end = (args.seconds).map_or(u64::MAX, |it| {
        origin + super::samples_in(it, config.bandwidth)
    });
    let mut capture = Capture {
        args,
        recorder: files.start(pipeline.take_tap(), origin, end),
        pipeline,
        center_mhz: (config.frequency_hz / 1e6).round() as u32,
        origin,
        end,
        shown: 0,
        bad_fcs: 0,
    };
    // What was heard before a failure is a result too.
    let listened = capture.listen();
    let stopped = capture.pipeline.stop();
    let recorded = capture.recorder.finish();
    terminal::note(format_args!(
        "{} in {}; {} with a bad FCS",
        counted(capture.shown, "frame"),
        extent(
            capture.pipeline.position().min(end) - origin,
            config.bandwidth.sample_rate_hz()
        ),
        capture.bad_fcs,
    ));
    if let Some(levels) = capture.pipeline.levels_overall() {
        terminal::note(format_args!("levels: {levels}"));
        levels.advice().iter().for_each(terminal::warn);
    }
    super::summarise(capture.pipeline.counters());
    stopped?;
    recorded.and(listened)
}

impl Capture<'_> {
    fn listen(&mut self) -> Result<()> {
        let (mut psdu, mut text, mut troubles) = (Vec::new(), Vec::new(), Troubles::default());
        let is_printed = !self.args.quiet && !self.args.record.uses_standard_output();
        self.pipeline.set_alarm(self.end);
        loop {
            let is_over = self.pipeline.position() >= self.end
                || self.pipeline.has_failed()
                || self.recorder.has_failed()
                || interrupt::is_requested();
            while !self.has_enough()
                && let Some(event) = self.pipeline.poll_event(&mut psdu)
            {
                if let Event::Frame(heard) = event
                    && heard.end <= self.end
                {
                    self.take(&heard, &psdu, is_printed.then_some(&mut text));
                }
            }
            io::stdout().write_all(&text)?;
            text.clear();
            if is_over || self.has_enough() {
                return Ok(());
            }
            troubles
                .poll(&self.pipeline)
                .iter()
                .for_each(terminal::warn);
            thread::park_timeout(super::NAP);
        }
    }

    fn has_enough(&self) -> bool {
        self.args.count.is_some_and(|count| self.shown >= count)
    }

    fn take(&mut self, heard: &Heard, psdu: &[u8], text: Option<&mut Vec<u8>>) {
        let fcs_ok = fcs::strip(psdu).is_some();
        self.bad_fcs += u64::from(!fcs_ok);
        if !fcs_ok && !self.args.all {
            return;
        }
        self.shown += 1;
        let sighting = Sighting {
            start: heard.start,
            rate: heard.rate,
            center_mhz: self.center_mhz,
        };
        self.recorder.add(sighting, psdu);
        let bandwidth = self.pipeline.info().bandwidth;
        let sample = heard.start.saturating_sub(self.origin);
        let line = Line {
            frame: &Frame::live(heard, fcs_ok),
            psdu,
            csi: &[],
            channel: channel_at(f64::from(self.center_mhz) * 1e6),
            offset_hz: None,
            sample,
            seconds: sample as f64 / bandwidth.sample_rate_hz(),
            rate_mbps: bandwidth.rate_mbps(heard.rate),
        };
        match text {
            Some(text) if self.args.json => lines::json(&line, text),
            Some(text) => lines::readable(&line, text),
            None => {}
        }
    }
}

fn seconds(text: &str) -> Result<Duration, &'static str> {
    (finite(text)
        .ok()
        .filter(|&seconds| seconds > 0.0 && seconds < 1e9))
    .map(Duration::from_secs_f64)
    .ok_or("write a number of seconds above 0, such as 2.5")
}
