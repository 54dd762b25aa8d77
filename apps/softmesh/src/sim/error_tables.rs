//! `softmesh error-tables`.

use std::io::Write;
use std::path::PathBuf;

use anyhow::Result;
use softmesh_sim::ErrorTables;

use super::progress_bar;
use crate::output::OutputFile;

/// Measures the PHY's error rates, for the simulator's frame medium
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  softmesh error-tables --frames 100                              a rough look
  softmesh error-tables -o apps/sim/src/tables/measured.toml      renews the built-in tables")]
pub(crate) struct Args {
    /// Where to write the tables, in TOML
    #[arg(short, long, value_name = "OUT", default_value = "-")]
    output: PathBuf,
    /// Frames to send at each SNR in noise; under another frame it is a third as many
    #[arg(long, value_name = "N", default_value_t = 2000)]
    #[arg(value_parser = clap::value_parser!(u32).range(10..=50_000))]
    frames: u32,
}

pub(crate) fn run(args: &Args) -> Result<()> {
    let mut out = OutputFile::create(&args.output, &[])?;
    let progress = progress_bar(ErrorTables::CURVES as u64)?;
    let tables = ErrorTables::measure(args.frames, move || progress.inc(1));
    write!(out, "{tables}")?;
    out.commit()
}
