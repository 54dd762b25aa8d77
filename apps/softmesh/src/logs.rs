//! The log on standard error, which `-v` and `RUST_LOG` turn on.

use std::io::{self, Write};

use softmesh_settings::logs::SPAN_TARGET;
use tracing::level_filters::LevelFilter;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::prelude::*;

use crate::terminal;

#[derive(clap::Args)]
#[command(next_help_heading = "Logs")]
pub(crate) struct Args {
    /// Log the stations' events to standard error; -vv adds their decisions, -vvv every frame.
    /// RUST_LOG sets levels by module, as in RUST_LOG=softmesh_mac=debug
    #[arg(short, long, global = true, action = clap::ArgAction::Count)]
    verbose: u8,
}

/// Installs nothing unless a log is asked for, so that each log statement costs one comparison.
pub(crate) fn start(args: &Args) {
    let directives = std::env::var("RUST_LOG").unwrap_or_default();
    let directives: Vec<_> = (directives.split(',').map(str::trim))
        .filter(|it| !it.is_empty())
        .collect();
    let mut filter = Targets::new();
    if !directives.is_empty() {
        match directives.join(",").parse() {
            Ok(parsed) => filter = parsed,
            Err(error) => terminal::warn(format_args!(
                "RUST_LOG is ignored: {error}; write it as in softmesh_mac=debug,info"
            )),
        }
    }
    let level = match args.verbose {
        0 => LevelFilter::OFF,
        1 => LevelFilter::INFO,
        2 => LevelFilter::DEBUG,
        _ => LevelFilter::TRACE,
    };
    let level = level.max(filter.default_level().unwrap_or(level));
    if level == LevelFilter::OFF && filter.iter().all(|it| it.1 == LevelFilter::OFF) {
        return;
    }
    let filter = (filter.with_default(level)).with_target(SPAN_TARGET, LevelFilter::ERROR);
    let lines = tracing_subscriber::fmt::layer().without_time();
    tracing_subscriber::registry()
        .with(lines.with_writer(|| Line))
        .with(filter)
        .init();
}

/// Whether anything is logged.
pub(crate) fn are_on() -> bool {
    LevelFilter::current() != LevelFilter::OFF
}

/// Gets each entry whole, and keeps it on one line whatever text came over the air.
struct Line;

impl Write for Line {
    fn write(&mut self, entry: &[u8]) -> io::Result<usize> {
        terminal::note(
            String::from_utf8_lossy(entry)
                .trim_end()
                .replace('\n', "\\n"),
        );
        Ok(entry.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
