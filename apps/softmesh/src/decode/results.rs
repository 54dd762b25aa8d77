//! Takes frames in order, and writes them wherever the user wants them.

use std::fmt::Write as _;
use std::io::{self, IsTerminal, Write};
use std::path::Path;
use std::time::{Duration, Instant};

use anyhow::{Result, bail};
use indicatif::{ProgressBar, ProgressDrawTarget, ProgressStyle};
use softmesh_captures::describe;
use softmesh_captures::lines;
use softmesh_captures::pcap::PcapWriter;
use softmesh_captures::plan::Plan;
use softmesh_captures::scan::{Batch, Frame, Sink, Tally};
use softmesh_captures::timeline::Timeline;
use softmesh_phy::iq::sigmf::{Annotation, Description, GENERATOR, MetaWriter, Pair};
use softmesh_phy::iq::{Info, Recording};
use softmesh_phy::{Format, Sample};
use softmesh_reports::recording::Survey;

use super::DecodeArgs;
use crate::output::{self, OutputFile};
use crate::page::PageFile;
use crate::{UsageError, caller, terminal};

/// Printed text is written in pieces of this size, or sooner if someone is watching.
const TEXT_BYTES: usize = 64 << 10;
/// How often a terminal is brought up to date.
const REFRESH: Duration = Duration::from_millis(200);

/// Is shown each frame that `--json` would print.
pub type Listener = Box<dyn FnMut(lines::Line<'_>)>;

pub(super) struct Results {
    pub(super) listener: Option<Listener>,
    timeline: Timeline,
    shows_all: bool,
    shows_csi: bool,
    is_json: bool,
    is_live: bool,
    stdout: Option<OutputFile>,
    text: Vec<u8>,
    pcap: Option<PcapWriter<OutputFile>>,
    meta: Option<MetaWriter<OutputFile>>,
    page: Option<(PageFile, Survey)>,
    label: String,
    summary: Tally,
    /// It is drawn only on a terminal, and only once the run has taken a while.
    progress: Option<ProgressBar>,
    refreshed: Instant,
}

impl Results {
    pub(super) fn create(
        args: &DecodeArgs,
        recording: &Recording,
        plan: &Plan,
        is_live: bool,
    ) -> Result<Self> {
        let info = recording.info();
        let data = info.data_path.as_deref().unwrap_or(&args.file);
        let inputs: Vec<&Path> = [data]
            .into_iter()
            .chain(args.second_file.as_deref())
            .chain(info.meta_path.as_deref())
            .chain(info.header_path.as_deref())
            .collect();
        output::check_distinct(
            [&args.pcap, &args.annotate, &args.report]
                .into_iter()
                .flatten()
                .cloned(),
        )?;
        let page = PageFile::create(args.report.as_deref(), &inputs)?;
        let pcap = args
            .pcap
            .as_ref()
            .map(|path| OutputFile::create(path, &inputs))
            .transpose()?;
        // The recording's own metadata may be replaced, since all that it says is kept.
        let meta = (args.annotate.as_deref())
            .map(|path| {
                OutputFile::create(
                    &Pair::of(path).map_or(path.to_owned(), |pair| pair.meta),
                    &[data, info.header_path.as_deref().unwrap_or(data)],
                )
            })
            .transpose()?;
        let on_stdout = pcap
            .iter()
            .chain(&meta)
            .filter(|out| out.is_standard_output())
            .count()
            + usize::from(page.as_ref().is_some_and(PageFile::is_standard_output));
        if on_stdout + usize::from(args.json && !args.quiet) > 1 {
            bail!(UsageError(
                "only one of --json, --pcap, --annotate and --report can have standard output"
                    .into()
            ));
        }
        pcap.as_ref().map(OutputFile::refuse_terminal).transpose()?;
        let mut results = Self {
            listener: None,
            timeline: Timeline::new(info, plan),
            shows_all: args.all,
            shows_csi: args.csi,
            is_json: args.json,
            is_live,
            stdout: (on_stdout == 0 && !args.quiet)
                .then(OutputFile::standard_output)
                .transpose()?,
            text: Vec::new(),
            pcap: pcap
                .map(PcapWriter::new)
                .transpose()?
                .map(|it| it.at_speed(plan.speed())),
            meta: meta
                .map(|out| start_metadata(out, recording, plan))
                .transpose()?,
            page: page.map(|file| (file, Survey::new(plan, args.all))),
            label: String::new(),
            summary: Tally::default(),
            progress: recording
                .known_len()
                .filter(|_| terminal::is_watched())
                .map(progress_bar),
            refreshed: Instant::now(),
        };
        // Wireshark waits for the pcap's header before it shows its window.
        results.flush()?;
        Ok(results)
    }

    /// Lets readers see every frame so far.
    pub(super) fn flush(&mut self) -> Result<()> {
        self.print()?;
        Ok(self.pcap.as_mut().map_or(Ok(()), PcapWriter::flush)?)
    }

    /// Puts the files in their places.
    pub(super) fn commit(mut self, info: &Info) -> Result<Tally> {
        let mut meta = self.meta.map(MetaWriter::finish).transpose()?;
        meta.as_mut().map(OutputFile::flush).transpose()?;
        if let Some((file, survey)) = self.page {
            file.commit(&survey.page(info, &self.summary))?;
        }
        self.pcap
            .map(|pcap| pcap.into_inner().commit())
            .transpose()?;
        meta.map(OutputFile::commit).transpose()?;
        Ok(std::mem::take(&mut self.summary))
    }

    fn write(&mut self, frame: &Frame, batch: &Batch) -> Result<()> {
        let (plan, psdu) = (self.timeline.plan(), batch.psdu(frame));
        if let Some(pcap) = &mut self.pcap {
            pcap.write(&self.timeline.record(frame, psdu))?;
        }
        if let Some(meta) = &mut self.meta {
            let (place, rate_mbps) = (self.timeline.place(frame), plan.rate_mbps(frame.tx));
            let channel_hz = place.frequency_hz.unwrap_or(place.offset_hz);
            self.label.clear();
            write!(self.label, "{rate_mbps} Mb/s {} B", psdu.len())?;
            let label_len = self.label.len();
            let verdict = if frame.fcs_ok { "good" } else { "bad" };
            let kind = describe::kind(psdu);
            write!(
                self.label,
                "{kind}, {verdict} FCS, SNR {:.1} dB",
                frame.snr_db
            )?;
            if frame.tx.format() != Format::Ofdm {
                write!(
                    self.label,
                    ", {} {}",
                    frame.tx.format().amendment(),
                    frame.tx
                )?;
            }
            let (label, comment) = self.label.split_at(label_len);
            meta.annotate(&Annotation {
                sample_start: place.sample,
                sample_count: plan.recording_sample(frame.end) - place.sample,
                lower_edge_hz: channel_hz - plan.clock_hz / 2.0,
                upper_edge_hz: channel_hz + plan.clock_hz / 2.0,
                label,
                comment,
                generator: GENERATOR,
            })?;
        }
        if let Some(listener) = &mut self.listener {
            let mut line = self.timeline.line(frame, psdu, batch.csi(frame));
            line.csi_matrix = batch.csi_matrix(frame);
            listener(line);
        }
        if self.stdout.is_some() {
            let csi = if self.shows_csi {
                batch.csi(frame)
            } else {
                &[]
            };
            let mut line = self.timeline.line(frame, psdu, csi);
            if self.shows_csi {
                line.csi_matrix = batch.csi_matrix(frame);
            }
            let format = if self.is_json {
                lines::json
            } else {
                lines::readable
            };
            format(&line, &mut self.text);
            if self.text.len() >= TEXT_BYTES {
                self.print()?;
            }
        }
        Ok(())
    }

    fn print(&mut self) -> Result<()> {
        let Some(stdout) = self.stdout.as_mut().filter(|_| !self.text.is_empty()) else {
            return Ok(());
        };
        let mut print = || stdout.write_all(&self.text).and_then(|()| stdout.flush());
        let printed = match &self.progress {
            Some(bar) if io::stdout().is_terminal() => bar.suspend(print),
            _ => print(),
        };
        self.text.clear();
        let has_files = self.pcap.is_some() || self.meta.is_some() || self.page.is_some();
        match printed {
            // The files are still wanted when `head` has seen enough.
            Err(error) if error.kind() == io::ErrorKind::BrokenPipe && has_files => {
                self.stdout = None
            }
            other => other?,
        }
        Ok(())
    }
}

impl Sink for Results {
    type Error = anyhow::Error;

    fn hear(&mut self, samples: &[Sample]) {
        self.page
            .iter_mut()
            .for_each(|(_, survey)| survey.hear(samples));
    }

    fn take(&mut self, batch: &Batch) -> Result<()> {
        caller::check()?;
        self.summary.add(batch);
        self.page
            .iter_mut()
            .for_each(|(_, survey)| survey.add(batch));
        for frame in &batch.frames {
            if frame.fcs_ok || self.shows_all {
                self.write(frame, batch)?;
            }
        }
        if self.refreshed.elapsed() >= REFRESH {
            self.refreshed = Instant::now();
            if let Some(bar) = &self.progress {
                if bar.is_hidden() {
                    bar.set_draw_target(ProgressDrawTarget::stderr());
                }
                bar.set_position(self.timeline.plan().recording_sample(batch.reached));
            }
            self.flush()?;
        } else if self.is_live && !batch.frames.is_empty() {
            self.flush()?;
        }
        Ok(())
    }
}

fn start_metadata(
    out: OutputFile,
    recording: &Recording,
    plan: &Plan,
) -> Result<MetaWriter<OutputFile>> {
    let mut description = Description::of(recording, plan.sample_rate_hz)?;
    let known_hz = recording.info().captures[0].center_hz;
    if let Some(center_hz) = plan.center_hz(0).filter(|&hz| Some(hz) != known_hz) {
        description.set_center(center_hz);
    }
    Ok(MetaWriter::new(out, description)?)
}

fn progress_bar(samples: u64) -> ProgressBar {
    let style = ProgressStyle::with_template("{wide_bar} {percent:>3} %, {eta} left");
    ProgressBar::with_draw_target(Some(samples), ProgressDrawTarget::hidden())
        .with_style(style.unwrap_or_else(|_| ProgressStyle::default_bar()))
}
