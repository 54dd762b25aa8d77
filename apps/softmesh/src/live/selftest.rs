//! `softmesh selftest`: one radio against itself, or two against each other.

use std::io::{self, Write};

use anyhow::{Result, bail};
use softmesh_node::selftest::{self, Cell, Report};

use super::flags::RadioAndRateArgs;
use crate::{interrupt, terminal};
use softmesh_reports::columns::columns;

/// Checks one radio in loopback or two on a cable, names each fault, and prints the configuration
/// to use; it transmits, and raises the gain until it is heard
#[derive(clap::Args)]
#[command(after_help = "\
Join the sending port to the receiving one through an attenuator of 30 to 40 dB, with no antenna.

Examples:
  softmesh selftest --driver uhd --channel 36
  softmesh selftest --driver hackrf --channel 6 --args serial=A --tx-args serial=B --json")]
pub(crate) struct Args {
    /// Print one JSON object, to attach to a report
    #[arg(long)]
    json: bool,

    #[command(flatten)]
    radio: RadioAndRateArgs,
}

pub(crate) fn run(args: &Args) -> Result<()> {
    let config = args.radio.config(true)?;
    interrupt::stops_service();
    let report = selftest::run(&config, &interrupt::is_requested, &mut |it| {
        terminal::note(it)
    })?;
    let text = match args.json {
        true => serde_json::to_string(&report)?,
        false => terminal::escaped(lines(&report).join("\n").trim()),
    };
    writeln!(io::stdout(), "{text}")?;
    if !report.passed {
        let faults = report.findings.iter().filter(|it| it.is_fault);
        let names: Vec<_> = faults.map(|it| it.name).collect();
        bail!("the self-test has found faults: {}", names.join(", "));
    }
    Ok(())
}

fn lines(report: &Report) -> Vec<String> {
    let measured = &report.measured;
    let mut lines = Vec::new();
    if !measured.frames.is_empty() {
        let rates = measured.frames.chunk_by(|a, b| a.rate_mbps == b.rate_mbps);
        lines = columns(["Mb/s", "BYTES", "DELIVERED", "SNR", "EVM"], rates.map(row));
        lines.push(String::new());
    }
    let amount = |value: Option<f64>, unit| value.map(|it| format!("{it} {unit}"));
    let delay_unit = if measured.is_delay_exact {
        "us"
    } else {
        "us, with the buffers"
    };
    let latency = measured.host_latency_us.map(|it| {
        format!(
            "{} us for half, {} us for 99.9 %, {} us at worst",
            it.p50, it.p99_9, it.worst
        )
    });
    let figures = [
        ("RX gain", amount(measured.rx_gain_db, "dB")),
        ("TX gain", amount(measured.tx_gain_db, "dB")),
        (
            "levels",
            measured.levels.as_ref().map(|it| it.summary.clone()),
        ),
        (
            "carrier offset",
            amount(measured.cfo_hz.map(|hz| hz.round() + 0.0), "Hz"),
        ),
        ("TX to RX", amount(measured.delay_us, delay_unit)),
        ("edge loss", amount(measured.edge_loss_db, "dB")),
        (
            "samples lost",
            (!measured.counters.is_empty()).then(|| measured.samples_lost.to_string()),
        ),
        ("deaf", amount(measured.deaf_ms, "ms a burst")),
        ("host latency", latency),
    ];
    lines.extend(
        figures
            .into_iter()
            .filter_map(|(name, it)| Some(format!("{name:<15} {}", it?))),
    );
    for finding in &report.findings {
        let kind = if finding.is_fault { "FAULT" } else { "note" };
        let (name, observed, remedy) = (finding.name, &finding.observed, &finding.remedy);
        lines.push(format!("\n{kind} {name}: {observed}\n    remedy: {remedy}"));
    }
    let verdict = if report.passed {
        "No fault was found."
    } else {
        "Mend the faults first."
    };
    lines.extend(
        report
            .configuration
            .iter()
            .map(|it| format!("\n# {verdict}\n{it}")),
    );
    lines
}

/// One rate. Its levels are those of the longest frames that were heard.
fn row(cells: &[Cell]) -> [String; 5] {
    let list = |item: fn(&Cell) -> String| Vec::from_iter(cells.iter().map(item)).join(" ");
    let level = |db: fn(&Cell) -> Option<f64>| {
        (cells.iter().rev().find_map(db)).map_or("-".to_owned(), |db| format!("{db:.1} dB"))
    };
    [
        cells[0].rate_mbps.to_string(),
        list(|it| it.length.to_string()),
        list(|it| format!("{}/{}", it.delivered, it.sent)),
        level(|it| it.snr_db),
        level(|it| it.evm_db),
    ]
}
