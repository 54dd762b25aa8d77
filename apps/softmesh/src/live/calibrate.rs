//! `softmesh calibrate`: how long this host and this radio take to answer.

use std::io::{self, Write};

use anyhow::Result;
use softmesh_node::calibrate;

use super::flags::RadioAndRateArgs;
use crate::{interrupt, terminal};

/// Measures the latency of host and radio with silent bursts, and prints the timing to configure
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  softmesh calibrate --driver uhd --channel 36")]
pub(crate) struct Args {
    #[command(flatten)]
    radio: RadioAndRateArgs,
}

pub(crate) fn run(args: &Args) -> Result<()> {
    let radio = super::open(&args.radio.config(true)?)?;
    let block = super::duration_of(radio.info.block_len as u64, radio.info.bandwidth);
    terminal::note(format_args!("samples come in blocks of {block:?}"));
    let timing = calibrate::run(radio, &interrupt::is_requested, &mut terminal::note)?;
    terminal::note("all stations of a mesh must have the same timing: take the slowest one's");
    Ok(writeln!(io::stdout(), "[mesh]\n{timing}")?)
}
