//! `softmesh air`: emulated radios, for rehearsing a testbed without hardware.

mod config;

use std::ffi::OsString;
use std::io::Write;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use softmesh_emulator::{Air, Fault};

use crate::{interrupt, terminal};

/// Emulates radios that share one air
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  softmesh air run examples/radios/air.toml /tmp/air &
  softmesh air exec /tmp/air/b softmesh capture --driver uhd --channel 6
  softmesh air inject /tmp/air/b overflow
  softmesh air status /tmp/air/b")]
pub(crate) struct Args {
    #[command(subcommand)]
    action: Action,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Runs the air and its radios, until Ctrl-C
    #[command(after_help = config::HELP)]
    Run {
        /// The radios, and who hears whom
        config: PathBuf,
        /// Where each radio gets a socket under its name
        folder: PathBuf,
    },
    /// Runs a program that finds this radio, and no other
    Exec {
        /// The socket of a further radio that it finds
        #[arg(long, value_name = "RADIO")]
        with: Vec<PathBuf>,
        /// The radio's socket
        radio: PathBuf,
        /// The program and its arguments
        #[arg(required = true, trailing_var_arg = true, allow_hyphen_values = true)]
        program: Vec<OsString>,
    },
    /// Brings a fault about
    Inject {
        /// The radio's socket
        radio: PathBuf,
        /// What happens to it
        fault: FaultName,
    },
    /// Prints a radio's clock, its gains and what became of its bursts, as JSON
    #[command(after_help = "\
Fields:
  clock_s                 the radio's clock
  rx_gain_db, tx_gain_db  its overall gains
  amplifier_was_on        whether a HackRF's RF amplifier has ever been on
  bursts, late_packets    how often it began to send; packets dropped because their time had passed
  partial_bursts          bursts that went out although one of their packets was late
  deaf_s                  for how long the host missed samples because it restarted the receiver")]
    Status {
        /// The radio's socket
        radio: PathBuf,
        /// First waits until this many seconds have passed on its clock
        #[arg(long, value_name = "SECONDS", default_value = "0", value_parser = seconds)]
        after: Duration,
    },
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum FaultName {
    /// It loses received samples
    Overflow,
    /// Its next burst comes too late to be sent
    Late,
    /// It disappears
    Unplug,
    /// It is back
    Plug,
}

pub(crate) fn run(args: &Args) -> Result<()> {
    let no_radio = |radio: &Path| format!("cannot use the emulated radio {}", radio.display());
    match &args.action {
        Action::Run { config, folder } => run_air(config, folder),
        Action::Exec {
            with,
            radio,
            program,
        } => {
            let variables =
                softmesh_emulator::environment_with(radio, with).context(no_radio(radio))?;
            let error = Command::new(&program[0])
                .args(&program[1..])
                .envs(variables)
                .exec();
            Err(error).with_context(|| format!("cannot run {}", program[0].display()))
        }
        Action::Inject { radio, fault } => {
            let fault = match fault {
                FaultName::Overflow => Fault::Overflow,
                FaultName::Late => Fault::Late,
                FaultName::Unplug => Fault::Unplug,
                FaultName::Plug => Fault::Plug,
            };
            softmesh_emulator::inject(radio, fault).context(no_radio(radio))
        }
        Action::Status { radio, after } => print_status(radio, *after).context(no_radio(radio)),
    }
}

fn seconds(text: &str) -> Result<Duration> {
    Ok(Duration::try_from_secs_f64(text.parse()?)?)
}

fn print_status(radio: &Path, after: Duration) -> Result<()> {
    let mut status = softmesh_emulator::status(radio)?;
    let until_s = status.clock_s + after.as_secs_f64();
    while status.clock_s < until_s {
        std::thread::sleep(Duration::from_secs_f64(
            ((until_s - status.clock_s) / 10.0).clamp(0.01, 1.0),
        ));
        status = softmesh_emulator::status(radio)?;
    }
    let json = serde_json::json!({
        "clock_s": status.clock_s,
        "rx_gain_db": status.rx_gain_db,
        "tx_gain_db": status.tx_gain_db,
        "amplifier_was_on": status.amplifier_was_on,
        "bursts": status.bursts,
        "late_packets": status.late_packets,
        "partial_bursts": status.partial_bursts,
        "deaf_s": status.deaf_s,
    });
    Ok(writeln!(std::io::stdout(), "{json}")?)
}

fn run_air(config: &Path, folder: &Path) -> Result<()> {
    let config = config::load(config)?;
    interrupt::stops_service();
    let mut air = Air::new(config, folder)
        .with_context(|| format!("cannot put the radios in {}", folder.display()))?;
    terminal::note(format_args!("the radios are in {}", folder.display()));
    let start = Instant::now();
    let passed = air.run(interrupt::is_requested);
    terminal::note(format_args!(
        "{passed:.1?} passed in the air, in {:.1?}",
        start.elapsed()
    ));
    Ok(())
}
