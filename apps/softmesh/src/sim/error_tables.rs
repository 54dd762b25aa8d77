//! `softmesh error-tables`.

use std::io::Write;
use std::path::PathBuf;

use anyhow::Result;
use softmesh_sim::ErrorTables;

use super::progress_bar;
use crate::output::OutputFile;

/// Measure this PHY's error rates against SNR, as the simulator's frame medium uses them
#[derive(clap::Args)]
#[command(after_help = "\
To renew the built-in tables, run this in the source tree and build again:
  softmesh error-tables -o apps/sim/src/tables/measured.toml")]
pub(crate) struct Args {
    /// Where to write the tables, in TOML
    #[arg(short, long, value_name = "OUT", default_value = "-")]
    output: PathBuf,
    /// Frames to send at each SNR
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
