//! `softmesh calibrate`: how long this host and this radio take to answer.

use std::io::{self, Write};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Result, bail};
use softmesh_phy::Rate;
use softmesh_radio::{Outgoing, Pipeline, PipelineConfig, Profile};

use super::flags::RadioAndRateArgs;
use super::{duration_of, samples_in, sparse_beacon_interval, wait_for};
use crate::{interrupt, terminal};

/// Bursts for each latency that is tried, and how many of them may be late.
const PROBES: u64 = 300;
const TOLERATED: u64 = 3;
const LONGEST: Duration = Duration::from_millis(200);
/// Changes of direction that are timed on a half-duplex radio.
const TURNS: u32 = 10;
/// By then the pipeline has counted what the radio reported.
const REPORT_TIME: Duration = Duration::from_millis(60);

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
    let config = args.radio.config(true)?;
    let mut pipeline = Pipeline::start(super::open(&config)?, PipelineConfig::default())?;
    super::origin(&mut pipeline)?;
    let info = pipeline.info().clone();
    let block = duration_of(info.block_len as u64, info.bandwidth);
    terminal::note(format_args!("samples come in blocks of {block:?}"));
    let lines = if info.has_clock {
        let least = least_lead(&mut pipeline, block)?;
        // A station's host is busier than this one.
        timing_lines("stretched", least * 3 / 2)
    } else if info.is_full_duplex {
        terminal::warn("the radio has no clock, so this is its profile's guess and no measurement");
        let guess = Profile::of(&config.driver).host_latency(config.bandwidth);
        timing_lines("no-ack", guess + block)
    } else {
        let latency = block + deaf_time(&mut pipeline)?;
        let interval = sparse_beacon_interval(latency).0;
        timing_lines("no-ack", latency) + &format!("\nbeacon_interval_tu = {interval}")
    };
    pipeline.stop()?;
    terminal::note("all stations of a mesh must have the same timing: take the slowest one's");
    Ok(writeln!(io::stdout(), "{lines}")?)
}

fn timing_lines(timing: &str, latency: Duration) -> String {
    let micros = latency.as_micros().next_multiple_of(50);
    format!("[mesh]\ntiming = \"{timing}\"\nhost_latency_us = {micros}")
}

/// The shortest time from a block's first sample to a burst that is hardly ever late.
fn least_lead(pipeline: &mut Pipeline, block: Duration) -> Result<Duration> {
    let mut lead = block;
    while lead < LONGEST {
        let (sent, late) = probe(pipeline, lead)?;
        terminal::note(format_args!(
            "{:>7} us: {late} of {sent} bursts late",
            lead.as_micros()
        ));
        if late <= TOLERATED {
            return Ok(lead);
        }
        lead = lead * 5 / 4;
    }
    bail!("bursts are late even when they are sent {LONGEST:?} ahead")
}

/// Answers the first sample of block after block, and returns the bursts sent and those late.
fn probe(pipeline: &mut Pipeline, lead: Duration) -> Result<(u64, u64)> {
    let (counters, info) = (pipeline.counters().clone(), pipeline.info().clone());
    let before = counters.late_bursts.get();
    let late = || counters.late_bursts.get() - before;
    let (lead, block) = (samples_in(lead, info.bandwidth), info.block_len as u64);
    let (mut sent, mut next) = (0, pipeline.position() + 1);
    while sent < PROBES && late() <= 4 * TOLERATED {
        wait_for(pipeline, next)?;
        let at = pipeline.position().saturating_sub(block) + lead;
        send_silence(pipeline, at)?;
        (sent, next) = (sent + 1, at + 2 * block);
    }
    wait_for(pipeline, next + lead)?;
    thread::sleep(REPORT_TIME);
    Ok((sent, late()))
}

/// How long a half-duplex radio hears nothing when it sends one burst: the time that passes beyond
/// what its samples account for.
fn deaf_time(pipeline: &mut Pipeline) -> Result<Duration> {
    let (counters, info) = (pipeline.counters().clone(), pipeline.info().clone());
    let block = info.block_len as u64;
    // Each round is the same number of blocks, long enough for the radio to be ready again.
    let mut round = |sends: bool| -> Result<f64> {
        wait_for(pipeline, pipeline.position() + 1)?;
        let (start, before) = (Instant::now(), counters.samples_received.get());
        if sends {
            send_silence(pipeline, 0)?;
        }
        while counters.samples_received.get() < before + 8 * block {
            wait_for(pipeline, pipeline.position() + 1)?;
        }
        let heard = counters.samples_received.get() - before;
        Ok(start.elapsed().as_secs_f64() / heard as f64)
    };
    let mut ratios = Vec::new();
    for _ in 0..TURNS {
        let listening = round(false)?;
        ratios.push(round(true)? / listening);
    }
    ratios.sort_by(f64::total_cmp);
    let share = (ratios[ratios.len() / 2] - 1.0).clamp(0.0, 100.0);
    let deaf = duration_of(8 * block, info.bandwidth).mul_f64(share);
    terminal::note(format_args!(
        "each burst leaves the radio deaf for {deaf:.1?}"
    ));
    Ok(deaf)
}

fn send_silence(pipeline: &mut Pipeline, at: u64) -> Result<()> {
    if interrupt::is_requested() {
        bail!("the measurement was interrupted");
    }
    // Whatever is heard meanwhile is of no interest.
    while pipeline.poll_event(&mut Vec::new()).is_some() {}
    let burst = Outgoing {
        at,
        rate: Rate::Mbps6,
        answers: None,
    };
    pipeline.transmit(burst, &[]);
    Ok(())
}
