//! The files that a simulation writes as it runs.

use std::collections::BTreeSet;
use std::io;
use std::path::Path;
use std::time::Duration;

use anyhow::Result;
use indicatif::ProgressBar;
use softmesh_phy::iq::sigmf::Pair;
use softmesh_phy::{Bandwidth, Sample};
use softmesh_sim::{AirFrame, MediumKind, Observer, Scenario};

use super::{Args, progress_bar};
use crate::UsageError;
use crate::output::{OutputFile, is_dash};
use crate::pcap::{PcapWriter, Record};
use crate::recording::{RecordingOutput, RecordingSpec};

pub(super) struct Recorder {
    bandwidth: Bandwidth,
    pcap: Option<PcapWriter<OutputFile>>,
    antennas: Vec<(usize, RecordingOutput)>,
    writes_standard_output: bool,
    progress: ProgressBar,
}

impl Recorder {
    pub(super) fn create(args: &Args, scenario: &Scenario) -> Result<Self> {
        check_distinct(args)?;
        let inputs = [args.scenario.as_path()];
        let antennas = (args.iq.iter())
            .map(|(name, path)| record_antenna(scenario, name, path, &inputs))
            .collect::<Result<_>>()?;
        let pcap = args
            .pcap
            .as_ref()
            .map(|path| OutputFile::create(path, &inputs))
            .transpose()?;
        Ok(Self {
            bandwidth: scenario.bandwidth(),
            writes_standard_output: pcap.as_ref().is_some_and(OutputFile::is_standard_output)
                || args.iq.iter().any(|(_, path)| is_dash(path)),
            pcap: pcap.map(PcapWriter::new).transpose()?,
            antennas,
            progress: progress_bar(scenario.duration().as_micros() as u64)?,
        })
    }

    pub(super) fn writes_standard_output(&self) -> bool {
        self.writes_standard_output
    }

    pub(super) fn commit(mut self) -> Result<()> {
        // A full disk should show before any file is replaced.
        self.pcap.as_mut().map(PcapWriter::flush).transpose()?;
        for (_, recording) in self.antennas {
            recording.commit()?;
        }
        self.pcap.map_or(Ok(()), |pcap| pcap.into_inner().commit())
    }
}

impl Observer for Recorder {
    fn transmission(&mut self, frame: &AirFrame) -> io::Result<()> {
        let Some(pcap) = &mut self.pcap else {
            return Ok(());
        };
        pcap.write(&Record {
            start: frame.start,
            rate: frame.rate,
            bandwidth: self.bandwidth,
            center_mhz: Some(frame.channel.center_mhz()),
            fcs_ok: true,
            psdu: &frame.psdu,
        })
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
        self.progress.set_position(at.as_micros() as u64);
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

/// Refuses two outputs of one name, of which only the second would be left.
fn check_distinct(args: &Args) -> Result<()> {
    let files_of = |path: &Path| match Pair::of(path) {
        Some(pair) => vec![pair.data, pair.meta],
        None => vec![path.to_owned()],
    };
    let recordings = args.iq.iter().flat_map(|(_, path)| files_of(path));
    let mut seen = BTreeSet::new();
    for path in recordings.chain(args.pcap.clone()) {
        if !seen.insert(std::path::absolute(&path).unwrap_or_else(|_| path.clone())) {
            return Err(
                UsageError(format!("two outputs are both named {}", path.display())).into(),
            );
        }
    }
    Ok(())
}
