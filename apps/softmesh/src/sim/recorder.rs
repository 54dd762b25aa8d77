//! The files that a simulation writes as it runs.

use std::io;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::Result;
use softmesh_captures::pcap::{PcapWriter, Record};
use softmesh_mac::{Instant, Key};
use softmesh_mesh::Station;
use softmesh_phy::Sample;
use softmesh_reports::simulation::{self, Watch};
use softmesh_sim::{AirFrame, MediumKind, Observer, Report, Scenario};

use super::Args;
use super::events::EventPrinter;
use super::progress::Progress;
use crate::UsageError;
use crate::key_file::KeyFile;
use crate::output::{OutputFile, is_dash};
use crate::page::PageFile;
use crate::recording::{RecordingOutput, RecordingSpec};

pub(super) struct Recorder {
    pcap: Option<PcapWriter<OutputFile>>,
    antennas: Vec<(usize, RecordingOutput)>,
    page: Option<PageFile>,
    watch: Option<Watch>,
    keys: Option<KeyFile>,
    pub(super) events: Option<EventPrinter>,
    writes_standard_output: bool,
    progress: Progress,
}

impl Recorder {
    pub(super) fn create(args: &Args, scenario: &Scenario) -> Result<Self> {
        let mut inputs = args.inputs();
        inputs.extend(scenario.files().iter().map(PathBuf::as_path));
        let antennas = (args.iq.iter())
            .map(|(name, path)| record_antenna(scenario, name, path, &inputs))
            .collect::<Result<_>>()?;
        let pcap = args
            .pcap
            .as_ref()
            .map(|path| OutputFile::create(path, &inputs))
            .transpose()?;
        let page = PageFile::create(args.report.as_deref(), &inputs)?;
        Ok(Self {
            writes_standard_output: pcap.as_ref().is_some_and(OutputFile::is_standard_output)
                || page.as_ref().is_some_and(PageFile::is_standard_output)
                || args.iq.iter().any(|(_, path)| is_dash(path)),
            pcap: pcap.map(PcapWriter::new).transpose()?,
            antennas,
            keys: (args
                .export_keys
                .as_ref()
                .map(|path| KeyFile::create(path, &inputs)))
            .transpose()?,
            watch: page.is_some().then(|| Watch::new(scenario, args.report_at)),
            page,
            events: None,
            progress: Progress::new(scenario.duration())?,
        })
    }

    pub(super) fn writes_standard_output(&self) -> bool {
        self.writes_standard_output
    }

    fn has_files(&self) -> bool {
        self.pcap.is_some()
            || self.page.is_some()
            || self.keys.is_some()
            || !self.antennas.is_empty()
    }

    /// Completes what goes to streams, and leaves the files as they were.
    pub(super) fn abandon(mut self) -> Result<()> {
        self.pcap.as_mut().map(PcapWriter::flush).transpose()?;
        self.events.map_or(Ok(()), EventPrinter::finish)
    }

    pub(super) fn commit(mut self, name: &str, results: &Report) -> Result<()> {
        // A full disk should show before any file is replaced.
        self.pcap.as_mut().map(PcapWriter::flush).transpose()?;
        if let Some((file, watch)) = self.page.zip(self.watch) {
            file.commit(&simulation::page(name, results, watch))?;
        }
        for (_, recording) in self.antennas {
            recording.commit()?;
        }
        self.pcap
            .map_or(Ok(()), |pcap| pcap.into_inner().commit())?;
        self.events.map_or(Ok(()), EventPrinter::finish)
    }
}

impl Observer for Recorder {
    fn transmission(&mut self, frame: &AirFrame) -> io::Result<()> {
        self.watch
            .iter_mut()
            .try_for_each(|it| it.transmission(frame))?;
        let Some(pcap) = &mut self.pcap else {
            return Ok(());
        };
        pcap.write(&Record {
            start: frame.start,
            vector: frame.vector,
            subframe: None,
            center_mhz: Some(frame.channel.center_mhz()),
            fcs_ok: true,
            psdu: &frame.psdu,
        })
    }

    fn sender(&mut self, station: &Station, clock: Instant) {
        self.watch
            .iter_mut()
            .for_each(|it| it.sender(station, clock));
    }

    fn hearers(&mut self, hearers: &mut dyn Iterator<Item = (usize, f32)>) {
        self.watch.iter_mut().for_each(|it| it.hearers(hearers));
    }

    fn reception(&mut self, node: usize, start: Duration, psdu: &[u8]) {
        self.watch
            .iter_mut()
            .for_each(|it| it.reception(node, start, psdu));
    }

    fn delivery(&mut self, at: Duration, flow: usize, bytes: usize, latency: Duration) {
        self.watch
            .iter_mut()
            .for_each(|it| it.delivery(at, flow, bytes, latency));
    }

    fn dozing(&mut self, at: Duration, node: usize, dozes: bool) {
        self.watch
            .iter_mut()
            .for_each(|it| it.dozing(at, node, dozes));
    }

    fn follows_events(&self) -> bool {
        self.events.is_some() || self.watch.as_ref().is_some_and(Watch::follows_events)
    }

    fn station_event(&mut self, at: Duration, node: usize, text: &str) -> io::Result<()> {
        self.watch
            .iter_mut()
            .try_for_each(|it| it.station_event(at, node, text))?;
        let Some(printer) = &mut self.events else {
            return Ok(());
        };
        match self.progress.bar.suspend(|| printer.print(at, node, text)) {
            // The files are still wanted when `head` has seen enough.
            Err(error) if error.kind() == io::ErrorKind::BrokenPipe && self.has_files() => {
                self.events = None;
                Ok(())
            }
            printed => printed,
        }
    }

    fn key(&mut self, node: usize, key: &Key) -> io::Result<()> {
        self.watch.iter_mut().try_for_each(|it| it.key(node, key))?;
        self.keys.as_mut().map_or(Ok(()), |file| file.add(key))
    }

    fn records_antenna(&self, node: usize) -> bool {
        self.antennas.iter().any(|antenna| antenna.0 == node)
    }

    fn antenna(&mut self, node: usize, samples: &[Sample]) -> io::Result<()> {
        let mut recordings = self.antennas.iter_mut().filter(|antenna| antenna.0 == node);
        (recordings.try_for_each(|(_, recording)| recording.write(samples)))
            .map_err(|error| error.downcast().unwrap_or_else(io::Error::other))
    }

    fn progress(&mut self, at: Duration) {
        self.progress.reach(at);
    }
}

fn record_antenna(
    scenario: &Scenario,
    name: &str,
    path: &Path,
    inputs: &[&Path],
) -> Result<(usize, RecordingOutput)> {
    let Some((node, (_, station))) = scenario.stations().enumerate().find(|(_, it)| it.0 == name)
    else {
        return Err(UsageError(format!(
            "--iq names {name:?}, which is no node of the scenario"
        ))
        .into());
    };
    if scenario.medium() != MediumKind::Iq {
        let cause = "--iq needs medium = \"iq\" in the scenario: the frame medium has no samples";
        return Err(UsageError(cause.to_owned()).into());
    }
    let spec = RecordingSpec {
        format: None,
        sample_rate_hz: scenario.bandwidth().sample_rate_hz(),
        center_hz: Some(f64::from(station.mac.channel.center_mhz()) * 1e6),
        description: &format!(
            "What node {name} heard in a simulation with seed {}",
            scenario.seed
        ),
    };
    Ok((node, RecordingOutput::create(path, &spec, inputs)?))
}
