//! The `softmesh` command. It is a library too, so that the Python package can [`embed`] it.
//!
//! Rust programs are better served by the libraries beneath, such as `softmesh-captures`.

#[cfg(feature = "emulator")]
mod air;
mod bench;
mod caller;
mod completions;
mod decode;
pub mod embed;
mod encode;
mod interrupt;
mod key_file;
mod keys;
mod live;
mod logs;
#[cfg(target_os = "linux")]
mod node;
mod output;
mod page;
mod recording;
mod sim;
mod terminal;
mod units;
#[cfg(unix)]
mod wireshark;

use std::io;
use std::process::ExitCode;

use clap::{Parser, Subcommand};
use softmesh_phy::InstructionSet;

/// An IEEE 802.11s mesh station, from IQ samples up.
#[derive(Parser)]
#[command(name = "softmesh", version, max_term_width = 100)]
#[command(after_help = "\
Examples:
  softmesh demo                                   a three-node mesh, over simulated waveforms
  softmesh bench                                  what this machine achieves
  softmesh decode capture.sigmf-meta --report capture.html
  softmesh sim --example hidden --report hidden.html
  softmesh help sim                               each command has examples of its own")]
struct Cli {
    #[command(subcommand)]
    command: Command,
    #[command(flatten)]
    logs: logs::Args,
}

#[derive(Subcommand)]
enum Command {
    Demo(sim::demo::Args),
    /// Finds the frames in an IQ recording
    Decode(decode::DecodeArgs),
    /// Turns frames into an IQ recording
    Encode(Box<encode::EncodeArgs>),
    Sim(sim::Args),
    Examples(sim::examples::Args),
    Keys(keys::Args),
    Bench(bench::Args),
    ErrorTables(sim::error_tables::Args),
    #[cfg(target_os = "linux")]
    Node(node::Args),
    #[cfg(target_os = "linux")]
    Ctl(node::ctl::Args),
    Radios(live::radios::Args),
    Capture(live::capture::Args),
    Replay(live::replay::Args),
    Calibrate(live::calibrate::Args),
    Selftest(live::selftest::Args),
    #[cfg(feature = "emulator")]
    Air(air::Args),
    #[cfg(unix)]
    Wireshark(wireshark::Args),
    Completions(completions::Args),
}

impl Command {
    fn run(self) -> anyhow::Result<()> {
        InstructionSet::from_env().map_err(|error| UsageError(error.to_string()))?;
        match self {
            Self::Demo(args) => sim::demo::run(&args),
            Self::Decode(args) => decode::run(&args),
            Self::Encode(args) => encode::run(&args),
            Self::Sim(args) => sim::run(&args),
            Self::Examples(args) => sim::examples::run(&args),
            Self::Keys(args) => keys::run(&args),
            Self::Bench(args) => bench::run(&args),
            Self::ErrorTables(args) => sim::error_tables::run(&args),
            #[cfg(target_os = "linux")]
            Self::Node(args) => node::run(&args),
            #[cfg(target_os = "linux")]
            Self::Ctl(args) => node::ctl::run(&args),
            Self::Radios(args) => live::radios::run(&args),
            Self::Capture(args) => live::capture::run(&args),
            Self::Replay(args) => live::replay::run(&args),
            Self::Selftest(args) => live::selftest::run(&args),
            Self::Calibrate(args) => live::calibrate::run(&args),
            #[cfg(feature = "emulator")]
            Self::Air(args) => air::run(&args),
            #[cfg(unix)]
            Self::Wireshark(args) => wireshark::run(&args),
            Self::Completions(args) => completions::run(&args),
        }
    }
}

/// Flags that are wrong in a way that the argument parser cannot see. It gives exit status 2.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
struct UsageError(String);

/// Runs the command with the arguments of this process.
pub fn main() -> ExitCode {
    let cli = Cli::parse();
    logs::start(&cli.logs);
    let Err(error) = cli.command.run() else {
        return ExitCode::SUCCESS;
    };
    // Whoever read the results has seen enough, as in `softmesh decode FILE | head`.
    if error.chain().any(is_closed_pipe) {
        return ExitCode::SUCCESS;
    }
    terminal::fail(format_args!("{error:#}"));
    ExitCode::from(if error.is::<UsageError>() { 2 } else { 1 })
}

fn is_closed_pipe(cause: &(dyn std::error::Error + 'static)) -> bool {
    (cause.downcast_ref::<io::Error>()).is_some_and(|e| e.kind() == io::ErrorKind::BrokenPipe)
}
