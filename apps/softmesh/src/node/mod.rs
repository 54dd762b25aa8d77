//! `softmesh node`: one mesh station on a radio or a frame link, as a network interface.

mod change;
pub(crate) mod ctl;
pub(crate) mod monitor;
mod tables;

use std::path::PathBuf;
use std::time::Duration;

use anyhow::Result;
use softmesh_mac::Key;
use softmesh_mesh::StationEvent;
use softmesh_node::radio::Troubles;
use softmesh_node::{MediumConfig, Node, NodeConfig, Notice, Observer, Sighting};
use softmesh_radio::{RadioInfo, SampleTap};
use softmesh_settings::logs::EVENT_TARGET;

use self::monitor::Monitor;
use crate::key_file::KeyFile;
use crate::live::recorder::{Files, RecordArgs, Recorder};
use crate::{interrupt, terminal};

/// Runs one mesh station on a radio, as a network interface; transmitting is regulated
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  softmesh node usrp.toml --check
  softmesh node usrp.toml --pcap air.pcap")]
pub(crate) struct Args {
    /// The configuration, with the tables [mesh], [radio] or [link], and [interface]
    config: PathBuf,

    /// Only check the configuration
    #[arg(long)]
    check: bool,

    /// Write the keys of this node's links to a file that Wireshark takes as its 80211_keys
    #[arg(long, value_name = "OUT")]
    export_keys: Option<PathBuf>,

    #[command(flatten)]
    record: RecordArgs,
}

pub(crate) fn run(args: &Args) -> Result<()> {
    let config = NodeConfig::load(&args.config)?;
    config.security.warnings.iter().for_each(terminal::warn);
    if args.check {
        terminal::note(format_args!("{} is in order", args.config.display()));
        return Ok(());
    }
    let outputs = Outputs::create(args, &config)?;
    let interface = config.interface.name.clone();
    let mut node = Node::start(config, outputs)?;
    let bandwidth = node.station().config().mac.bandwidth;
    node.observer_mut().monitor = Monitor::listen(node.control_socket(), bandwidth)
        .inspect_err(|error| terminal::warn(format_args!("{error:#}")))
        .ok();
    let station = node.station().config();
    terminal::note(format_args!(
        "{interface} is {} in the mesh {} on channel {}; ctl reaches it at {}",
        station.address,
        station.mesh_id,
        Vec::from_iter(station.channels().map(|it| it.to_string())).join(" and "),
        node.control_socket().display(),
    ));

    let served = serve(&mut node);
    let stopped = node.stop();
    let recorded = node
        .observer_mut()
        .recorder
        .as_mut()
        .map_or(Ok(()), Recorder::finish);
    for radio in node.radios() {
        crate::live::summarise(radio.counters());
    }
    stopped?;
    served.and(recorded)
}

fn serve(node: &mut Node<Outputs>) -> Result<()> {
    let mut troubles: Vec<_> = node.radios().map(|_| Troubles::default()).collect();
    while !interrupt::is_requested() && !node.has_failed() {
        node.step()?;
        for (radio, troubles) in node.radios().zip(&mut troubles) {
            troubles.poll(radio).iter().for_each(terminal::warn);
        }
        // The mesh matters more than a full disk, or a Wireshark that was closed.
        if let Some(recorder) = &mut node.observer_mut().recorder
            && recorder.has_failed()
            && let Err(error) = recorder.finish()
        {
            terminal::warn(format_args!("recording has ended: {error:#}"));
        }
    }
    Ok(())
}

/// Prints what the node says, and writes the files that the flags ask for.
struct Outputs {
    /// They become the recorder once the medium runs.
    files: Option<Files>,
    recorder: Option<Recorder>,
    keys: Option<KeyFile>,
    monitor: Option<Monitor>,
}

impl Outputs {
    fn create(args: &Args, config: &NodeConfig) -> Result<Self> {
        let mut paths = vec![args.config.as_path()];
        paths.extend(config.security.files.iter().map(PathBuf::as_path));
        interrupt::stops_service();
        let files = match &config.medium {
            MediumConfig::Radio { radio, .. } => {
                softmesh_radio::check_support()?;
                Files::create(&args.record, radio, &paths)?
            }
            _ => Files::without_samples(&args.record, config.station.mac.bandwidth, &paths)?,
        };
        paths.extend(args.record.paths());
        let keys = (args.export_keys.as_deref()).map(|path| KeyFile::create(path, &paths));
        Ok(Self {
            files: Some(files),
            recorder: None,
            monitor: None,
            keys: keys.transpose()?,
        })
    }
}

impl Observer for Outputs {
    fn wants_keys(&self) -> bool {
        self.keys.is_some()
    }

    fn wants_samples(&self) -> bool {
        self.files.as_ref().is_some_and(Files::takes_samples)
    }

    fn radio_opened(&mut self, radio: &RadioInfo) {
        terminal::note(radio);
    }

    fn started(&mut self, origin: u64, samples: Option<SampleTap>) {
        self.recorder = (self.files.take()).map(|files| files.start(samples, origin, u64::MAX));
    }

    fn frame(&mut self, sighting: Sighting, psdu: &[u8]) {
        if let Some(monitor) = &mut self.monitor {
            monitor.add(sighting, psdu);
        }
        if let Some(recorder) = &mut self.recorder {
            recorder.add(sighting, psdu);
        }
    }

    fn key(&mut self, key: &Key) {
        if let Some(Err(error)) = self.keys.as_mut().map(|file| file.add(key)) {
            terminal::warn(format_args!("the export of keys has ended: {error}"));
            self.keys = None;
        }
    }

    fn event(&mut self, uptime: Duration, event: &StationEvent) {
        match event.is_warning() {
            true => terminal::warn(event),
            false if tracing::enabled!(target: EVENT_TARGET, tracing::Level::INFO) => {}
            false => terminal::note(format_args!("{:9.3} s  {event}", uptime.as_secs_f64())),
        }
    }

    fn notice(&mut self, notice: &Notice) {
        match notice {
            Notice::Note(text) => terminal::note(text),
            Notice::Warning(text) => terminal::warn(text),
        }
    }
}
