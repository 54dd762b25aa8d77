//! `softmesh node`: one mesh station on a radio or a frame link, as a network interface.

mod config;
mod control;
pub(crate) mod ctl;
mod driver;
mod interface;
mod keys;
mod link;
mod medium;
mod protocol;
mod report;
mod security;
mod tables;
mod time;

use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use anyhow::Result;
use softmesh_radio::{Pipeline, PipelineConfig, RadioInfo};

use self::config::{MediumConfig, NodeConfig};
use self::control::Control;
use self::driver::Driver;
use self::interface::Interface;
use self::link::FrameLink;
use self::medium::Medium;
use self::security::Services;
use crate::live::recorder::{Files, RecordArgs, Recorder};
use crate::live::troubles::Troubles;
use crate::{interrupt, live, terminal};

/// The longest that a station gets to say goodbye to its peers.
const LEAVE_TIME: Duration = Duration::from_secs(10);

/// How often a node looks whether its interface has been put into a bridge.
const BRIDGE_POLL: Duration = Duration::from_millis(500);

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
    // All that can fail without the radio comes first.
    let mut paths = vec![args.config.as_path()];
    paths.extend(config.security.files.iter().map(PathBuf::as_path));
    let files = create_files(args, &config, &paths)?;
    paths.extend(args.record.paths());
    let services = Services::open(&config.security, args.export_keys.as_deref(), &paths)?;
    let interface = Interface::create(&config.interface, config.station.address)?;
    let control = Control::listen(&config.interface)?;
    let (medium, origin, recorder) = open_medium(&config, files)?;
    terminal::note(format_args!(
        "{} is {} in the mesh {} on channel {}; ctl reaches it at {}",
        config.interface.name,
        config.station.address,
        config.station.mesh_id,
        config.station.mac.channel,
        control.path().display(),
    ));
    let mut seed = softmesh_mac::Secret::zero();
    getrandom::fill(seed.expose_mut())
        .map_err(|error| anyhow::anyhow!("the system gives no random numbers: {error}"))?;
    let mut driver = Driver::new(
        config.station,
        seed,
        origin,
        medium,
        interface,
        recorder,
        services,
    )?;

    let served = serve(&mut driver, &control);
    leave(&mut driver);
    let stopped = driver.medium.stop();
    let recorded = driver.recorder.finish();
    driver.medium.summarise();
    stopped?;
    served.and(recorded)
}

fn create_files(args: &Args, config: &NodeConfig, inputs: &[&Path]) -> Result<Files> {
    if let MediumConfig::Radio { .. } = config.medium {
        softmesh_radio::check_support()?;
    }
    interrupt::stops_service();
    match &config.medium {
        MediumConfig::Radio { radio, .. } => Files::create(&args.record, radio, inputs),
        MediumConfig::Link(_) => {
            Files::without_samples(&args.record, config.station.mac.bandwidth, inputs)
        }
    }
}

/// The medium, the position at which its clock starts, and what records it.
fn open_medium(config: &NodeConfig, files: Files) -> Result<(Medium, u64, Recorder)> {
    match &config.medium {
        MediumConfig::Radio {
            radio,
            energy_threshold_dbfs,
        } => {
            let radio = live::open(radio)?;
            warn_of_timing(config, &radio.info);
            let mut options = PipelineConfig::default();
            options.taps_samples = files.takes_samples();
            if let Some(dbfs) = *energy_threshold_dbfs {
                options.receiver.energy_threshold_dbfs = dbfs;
            }
            let mut pipeline = Pipeline::start(radio, options)?;
            let origin = live::origin(&mut pipeline)?;
            let recorder = files.start(pipeline.take_tap(), origin, u64::MAX);
            Ok((Medium::Radio(pipeline), origin, recorder))
        }
        MediumConfig::Link(link) => {
            let link = FrameLink::open(link, &config.station.mac)?;
            Ok((Medium::Link(link), 0, files.start(None, 0, u64::MAX)))
        }
    }
}

fn serve(driver: &mut Driver, control: &Control) -> Result<()> {
    let mut troubles = Troubles::default();
    let mut next_look = Instant::now();
    while !interrupt::is_requested() && !driver.medium.has_failed() {
        driver.catch_up();
        driver.send_packets()?;
        if Instant::now() >= next_look {
            next_look = Instant::now() + BRIDGE_POLL;
            let is_bridged = driver.interface.is_bridged();
            driver.command(|station, now| station.set_bridged(now, is_bridged));
        }
        driver.hear_server();
        control.answer(|request| report::obey(driver, request));
        if let Some(pipeline) = driver.medium.radio() {
            troubles.watch(pipeline.counters());
        }
        // The mesh matters more than a full disk, or a Wireshark that was closed.
        if driver.recorder.has_failed()
            && let Err(error) = driver.recorder.finish()
        {
            terminal::warn(format_args!("recording has ended: {error:#}"));
        }
        driver.wait(softmesh_mac::Instant::MAX);
    }
    Ok(())
}

/// Closes the peerings, and runs on until the Close frames have had time to leave.
fn leave(driver: &mut Driver) {
    let peers = driver.station.peers().count() as u32;
    driver.command(|station, now| station.leave(now));
    let exchange = driver.station.config().mac.exchange_time();
    let until = driver.now() + exchange.max(Duration::from_millis(10)) * 4 * peers;
    let start = Instant::now();
    while driver.now() < until && start.elapsed() < LEAVE_TIME && !driver.medium.has_failed() {
        driver.wait(until);
        driver.catch_up();
    }
}

fn warn_of_timing(config: &NodeConfig, radio: &RadioInfo) {
    let mac = &config.station.mac;
    let block = live::duration_of(radio.block_len as u64, radio.bandwidth);
    if !radio.has_clock && mac.acknowledges() {
        terminal::warn("this radio cannot time its answers: set timing = \"no-ack\" in [mesh]");
    } else if radio.has_clock && mac.host_latency <= block {
        terminal::warn(format_args!(
            "every burst will be late: host_latency_us is less than one block of samples, \
             {block:?}; softmesh calibrate measures it"
        ));
    }
}
