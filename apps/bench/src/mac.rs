//! The goodput of whole stations on the `frame` medium. It does not depend on the machine.

use std::time::Duration;

use anyhow::Result;
use softmesh_phy::Rate;
use softmesh_sim::reference::saturated_dcf_mbps;
use softmesh_sim::{Observer, Scenario};

use crate::Context;
use crate::table::{Column, Table};

const MILLIS: usize = 5000;
const LEAST_MILLIS: usize = 100;
/// The flows start once the stations have peered, and count once their paths are found.
const START_S: f64 = 1.5;
const STEADY_S: f64 = 2.0;
const BYTES: u16 = 1500;
const SIZES: [u16; 8] = [16, 100, 250, 500, 1000, 1500, 2000, 2296];
const SENDERS: [u16; 7] = [1, 2, 3, 5, 10, 15, 20];
const HOPS: [u16; 8] = [1, 2, 3, 4, 5, 6, 8, 10];
const LATENCIES_US: [u32; 10] = [0, 20, 100, 300, 1000, 2000, 5000, 10_000, 20_000, 50_000];

const DCF: &str = "access = 'dcf'";
const BLOCK_ACK: &str = "block_ack = true";
/// A column, and the `[mesh]` keys that it is measured with.
type Variant = (Column, &'static str);
const ACCESSES: [Variant; 3] = [
    (Column("dcf_mbps", "DCF", 2), DCF),
    (Column("edca_mbps", "EDCA", 2), ""),
    (Column("block_ack_mbps", "EDCA, Block Ack", 2), BLOCK_ACK),
];
const MODEL: Column = Column("model_mbps", "DCF by Bianchi", 2);

/// Saturating flows towards one station.
#[derive(Clone, Copy)]
struct Setup {
    rate: Rate,
    bytes: u16,
    /// They all hear each other.
    senders: u16,
    /// Each station of a chain hears only those next to it.
    hops: u16,
    host_latency_us: u32,
}

const USUAL: Setup = Setup {
    rate: Rate::Mbps54,
    bytes: BYTES,
    senders: 1,
    hops: 1,
    host_latency_us: 0,
};

pub(crate) fn rates(cx: &Context<'_>) -> Result<Vec<Table>> {
    let setups = Rate::ALL.map(|rate| Setup { rate, ..USUAL });
    let method = method(
        cx,
        "One sender saturates a strong link with 1,500-byte packets.",
    );
    let table = Table::new("goodput_by_rate", "Goodput against rate", method)
        .with(
            Column("rate_mbps", "Mb/s", 0),
            Rate::ALL.map(|rate| rate.mbps().into()),
        )
        .with(MODEL, setups.map(|setup| setup.model_mbps().0));
    Ok(vec![with_goodputs(cx, table, &setups, &ACCESSES)?.0])
}

pub(crate) fn sizes(cx: &Context<'_>) -> Result<Vec<Table>> {
    let setups = SIZES.map(|bytes| Setup { bytes, ..USUAL });
    let method = method(cx, "One sender saturates a strong link at 54 Mb/s.");
    let table = Table::new("goodput_by_size", "Goodput against packet size", method)
        .with(Column("bytes", "bytes", 0), SIZES.map(f64::from))
        .with(MODEL, setups.map(|setup| setup.model_mbps().0));
    Ok(vec![with_goodputs(cx, table, &setups, &ACCESSES)?.0])
}

pub(crate) fn senders(cx: &Context<'_>) -> Result<Vec<Table>> {
    let setups = SENDERS.map(|senders| Setup { senders, ..USUAL });
    let setting = "Senders that hear each other saturate DCF with 1,500-byte packets at 54 Mb/s. \
                   Bianchi's model has no beacons, and waits an EIFS or a DIFS after a collision. \
                   Fairness is Jain's index.";
    let models = setups.map(Setup::model_mbps);
    let table = Table::new(
        "goodput_by_senders",
        "Goodput against senders",
        method(cx, setting),
    )
    .with(Column("senders", "senders", 0), SENDERS.map(f64::from))
    .with(
        Column("model_eifs_mbps", "Bianchi, EIFS", 2),
        models.map(|it| it.0),
    )
    .with(
        Column("model_difs_mbps", "Bianchi, DIFS", 2),
        models.map(|it| it.1),
    );
    let rare = Column("rare_beacons_mbps", "DCF, beacons every 1,000 TU", 2);
    let variants = [
        ACCESSES[0],
        (rare, "access = 'dcf'\nbeacon_interval_tu = 1000"),
    ];
    let (table, fairness) = with_goodputs(cx, table, &setups, &variants)?;
    Ok(vec![
        table.with(Column("fairness", "fairness", 3), fairness),
    ])
}

pub(crate) fn hops(cx: &Context<'_>) -> Result<Vec<Table>> {
    let setups = HOPS.map(|hops| Setup { hops, ..USUAL });
    let setting = "One sender saturates a chain with 1,500-byte packets at 54 Mb/s. Each station \
                   hears only the two next to it, at 30 dB.";
    let table = Table::new(
        "goodput_by_hops",
        "Goodput against hops",
        method(cx, setting),
    )
    .with(Column("hops", "hops", 0), HOPS.map(f64::from));
    let protected = (
        Column("rts_mbps", "EDCA, RTS/CTS", 2),
        "rts_threshold = 500",
    );
    let variants = [ACCESSES[1], protected, ACCESSES[2]];
    Ok(vec![with_goodputs(cx, table, &setups, &variants)?.0])
}

pub(crate) fn host_latency(cx: &Context<'_>) -> Result<Vec<Table>> {
    let setups = LATENCIES_US.map(|host_latency_us| Setup {
        host_latency_us,
        ..USUAL
    });
    let setting = "One sender saturates a strong link with 1,500-byte packets at 54 Mb/s, under \
                   each timing. Runs with much latency last longer.";
    let (key, title) = ("goodput_by_host_latency", "Goodput against host latency");
    let table = Table::new(key, title, method(cx, setting)).with(
        Column("host_latency_us", "latency us", 0),
        LATENCIES_US.map(f64::from),
    );
    let variants = [
        (
            Column("standard_mbps", "standard", 2),
            "timing = 'standard'",
        ),
        (
            Column("stretched_mbps", "stretched", 2),
            "timing = 'stretched'",
        ),
        (Column("no_ack_mbps", "no-ack", 2), "timing = 'no-ack'"),
    ];
    Ok(vec![with_goodputs(cx, table, &setups, &variants)?.0])
}

fn seconds(cx: &Context<'_>) -> f64 {
    cx.scaled(MILLIS).max(LEAST_MILLIS) as f64 / 1e3
}

fn method(cx: &Context<'_>, setting: &str) -> String {
    format!(
        "Mb/s over {} simulated seconds, in the steady state. {setting}",
        seconds(cx)
    )
}

/// Adds a column for each variant. It also returns how fair each setup was in the first.
fn with_goodputs(
    cx: &Context<'_>,
    mut table: Table,
    setups: &[Setup],
    variants: &[Variant],
) -> Result<(Table, Vec<f64>)> {
    let cases = (variants.iter()).flat_map(|(_, keys)| setups.iter().map(move |it| (it, keys)));
    let cases: Vec<_> = cases.collect();
    let flows = cx.map(&cases, |(setup, keys)| {
        setup.run(keys, seconds(cx), cx.options.seed)
    })?;
    for (variant, flows) in variants.iter().zip(flows.chunks(setups.len())) {
        table = table.with(variant.0, flows.iter().map(|mbps| mbps.iter().sum()));
    }
    let fairness = flows[..setups.len()]
        .iter()
        .map(|mbps| softmesh_sim::statistics::fairness(mbps));
    Ok((table, fairness.collect()))
}

impl Setup {
    fn model_mbps(self) -> (f64, f64) {
        saturated_dcf_mbps(self.senders, self.rate, self.bytes).into_inner()
    }

    /// The goodput of each flow.
    fn run(self, mesh_keys: &str, seconds: f64, seed: u64) -> Result<Vec<f64>> {
        let Self {
            bytes,
            host_latency_us,
            ..
        } = self;
        let (count, mbps) = (self.senders + self.hops, self.rate.mbps());
        let spacing = if self.hops > 1 {
            "snr_db = 30"
        } else {
            "spacing_m = 0.001"
        };
        let slowness = 1.0 + f64::from(host_latency_us) / 1e4;
        let [start_s, steady_s, end_s] =
            [START_S, STEADY_S, STEADY_S + seconds].map(|it| it * slowness);
        let mut text = format!(
            "duration_s = {end_s}\n[layout]\nkind = 'line'\ncount = {count}\n{spacing}\n\
             [mesh]\nrate = {mbps}\nhost_latency_us = {host_latency_us}\n{mesh_keys}\n"
        );
        for sender in self.hops + 1..=count {
            text += &format!(
                "[[flow]]\nfrom = 'n{sender}'\nto = 'n1'\nbytes = {bytes}\n\
                 packets_per_s = 'saturate'\nstart_s = {start_s}\n"
            );
        }
        let mut scenario = Scenario::parse("the benchmark", &text)?;
        scenario.seed = seed;
        let mut meter = Meter {
            from: Duration::from_secs_f64(steady_s),
            bytes: vec![0; self.senders.into()],
        };
        softmesh_sim::run(&scenario, &mut meter)?;
        Ok(meter
            .bytes
            .iter()
            .map(|&bytes| 8e-6 * bytes as f64 / (end_s - steady_s))
            .collect())
    }
}

/// Counts what each flow delivers from some time on.
struct Meter {
    from: Duration,
    bytes: Vec<u64>,
}

impl Observer for Meter {
    fn delivery(&mut self, at: Duration, flow: usize, bytes: usize, _: Duration) {
        if at >= self.from {
            self.bytes[flow] += bytes as u64;
        }
    }
}
