//! `softmesh demo`.

use std::io::{self, Write};
use std::time::{Duration, Instant};

use anyhow::Result;
use softmesh_reports::simulation;
use softmesh_sim::{AirFrame, Observer, Scenario};

use crate::output::OutputFile;

const SCENARIO: &str = include_str!("demo.toml");
const INTRODUCTION: &str = "\
Three mesh stations in a chain, a - b - c, where a and c cannot hear each other.
Every frame is modulated to 802.11a samples, meets noise, and is decoded by the real receiver.
The mesh is secured with MSA: c distributes the keys, and each link is encrypted with its own.
";

/// Runs a three-node mesh over simulated waveforms and shows what happens
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  softmesh demo
  softmesh demo --print-scenario > lab.toml")]
pub(crate) struct Args {
    /// Print the demo's scenario, as a start for `softmesh sim`, and do not run it
    #[arg(long)]
    print_scenario: bool,
}

/// Prints the stations' events as they happen.
struct Narrator<'a> {
    out: &'a mut OutputFile,
    names: Vec<&'a str>,
    frames: u64,
}

pub(crate) fn run(args: &Args) -> Result<()> {
    let mut out = OutputFile::standard_output()?;
    match args.print_scenario {
        true => out.write_all(SCENARIO.as_bytes())?,
        false => narrate(&mut out)?,
    }
    out.commit()
}

fn narrate(out: &mut OutputFile) -> Result<()> {
    let scenario = Scenario::parse("the demo", SCENARIO)?;
    writeln!(out, "{INTRODUCTION}")?;
    let names = scenario.stations().map(|(name, _)| name).collect();
    let mut narrator = Narrator {
        out,
        names,
        frames: 0,
    };
    let started = Instant::now();
    let report = softmesh_sim::run(&scenario, &mut narrator)?;
    let (wall_s, frames) = (started.elapsed().as_secs_f64(), narrator.frames);
    for flow in &report.flows {
        let (sent, delivered, path) = (flow.sent, flow.delivered, flow.path.join(" > "));
        writeln!(
            out,
            "\n{delivered} of {sent} packets were delivered over the path {path}."
        )?;
    }
    writeln!(out, "{frames} frames went on the air.\n")?;
    writeln!(out, "{}\n", simulation::tables(&report, wall_s))?;
    writeln!(
        out,
        "To change it: softmesh demo --print-scenario > lab.toml; softmesh sim lab.toml"
    )?;
    Ok(())
}

impl Observer for Narrator<'_> {
    fn transmission(&mut self, _frame: &AirFrame) -> io::Result<()> {
        self.frames += 1;
        Ok(())
    }

    fn follows_events(&self) -> bool {
        true
    }

    fn station_event(&mut self, at: Duration, node: usize, text: &str) -> io::Result<()> {
        writeln!(
            self.out,
            "{:9.3} ms  {} {text}",
            at.as_secs_f64() * 1e3,
            self.names[node]
        )?;
        self.out.flush()
    }
}
