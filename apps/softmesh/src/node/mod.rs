//! `softmesh node`: one mesh station on a radio, as a network interface.

mod config;
mod control;
pub(crate) mod ctl;
mod driver;
mod interface;
mod protocol;
mod report;
mod tables;

use std::path::PathBuf;
use std::thread;
use std::time::{Duration, Instant};

use anyhow::Result;
use softmesh_radio::{Pipeline, PipelineConfig, RadioInfo};

use self::config::NodeConfig;
use self::control::Control;
use self::driver::Driver;
use self::interface::Interface;
use crate::live::recorder::{Files, RecordArgs};
use crate::live::troubles::{self, Troubles};
use crate::{interrupt, live, terminal};

/// The longest that a station gets to say goodbye to its peers.
const LEAVE_TIME: Duration = Duration::from_secs(10);

/// Runs one mesh station on a radio, as a network interface; transmitting is regulated
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  softmesh node usrp.toml --check
  softmesh node usrp.toml --pcap air.pcap")]
pub(crate) struct Args {
    /// The configuration, with the tables [mesh], [radio] and [interface]
    config: PathBuf,

    /// Only check the configuration
    #[arg(long)]
    check: bool,

    #[command(flatten)]
    record: RecordArgs,
}

pub(crate) fn run(args: &Args) -> Result<()> {
    let config = NodeConfig::load(&args.config)?;
    if args.check {
        terminal::note(format_args!("{} is in order", args.config.display()));
        return Ok(());
    }
    softmesh_radio::check_support()?;
    interrupt::stops_service();
    // All that can fail without the radio comes first.
    let files = Files::create(&args.record, &config.radio, &[&args.config])?;
    let interface = Interface::create(&config.interface, config.station.address)?;
    let control = Control::listen(&config.interface)?;
    let radio = live::open(&config.radio)?;
    warn_of_timing(&config, &radio.info);

    let mut options = PipelineConfig::default();
    options.taps_samples = files.takes_samples();
    if let Some(dbfs) = config.energy_threshold_dbfs {
        options.receiver.energy_threshold_dbfs = dbfs;
    }
    let mut pipeline = Pipeline::start(radio, options)?;
    let origin = live::origin(&mut pipeline)?;
    let recorder = files.start(pipeline.take_tap(), origin, u64::MAX);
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
    let mut driver = Driver::new(config.station, seed, origin, pipeline, interface, recorder)?;

    let served = serve(&mut driver, &control);
    leave(&mut driver);
    let stopped = driver.pipeline.stop();
    let recorded = driver.recorder.finish();
    troubles::summarise(driver.pipeline.counters());
    stopped?;
    served.and(recorded)
}

fn serve(driver: &mut Driver, control: &Control) -> Result<()> {
    let mut troubles = Troubles::default();
    while !interrupt::is_requested() && !driver.pipeline.has_failed() {
        driver.catch_up();
        driver.send_packets()?;
        control.answer(|request| report::obey(driver, request));
        troubles.watch(driver.pipeline.counters());
        // The mesh matters more than a full disk, or a Wireshark that was closed.
        if driver.recorder.has_failed()
            && let Err(error) = driver.recorder.finish()
        {
            terminal::warn(format_args!("recording has ended: {error:#}"));
        }
        driver.set_alarm(softmesh_mac::Instant::MAX);
        thread::park_timeout(live::NAP);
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
    while driver.now() < until && start.elapsed() < LEAVE_TIME && !driver.pipeline.has_failed() {
        driver.set_alarm(until);
        thread::park_timeout(live::NAP);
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
