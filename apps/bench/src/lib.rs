//! What softmesh's PHY, MAC and simulator achieve on this machine: the measurements of `softmesh bench`.
//!
//! Each [`Part`] gives [`Table`]s, which print as text and serialise as JSON.

mod errors;
mod files;
mod formats;
mod latency;
mod mac;
mod machine;
mod report;
mod simulator;
mod speed;
mod table;
mod traffic;

use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};

use anyhow::Result;
use serde::{Serialize, Serializer};
use softmesh_reports::page::Page;
use softmesh_sim::workers;

pub use self::files::Peer;
pub use self::machine::Machine;
pub use self::table::Table;

/// How to measure.
#[derive(Clone)]
#[non_exhaustive]
pub struct Options {
    /// Each part measures for this many times its usual length.
    pub effort: f64,
    /// Decides the frames, the noise and the simulations.
    pub seed: u64,
    /// The most cores for error rates and simulations, whose results do not depend on it.
    pub threads: Option<NonZeroUsize>,
    /// The `softmesh` binary whose commands the part `files` times.
    pub program: PathBuf,
    /// Another receiver for that part to time.
    pub peer: Option<Peer>,
    /// Is told of each large temporary file, so that a signal handler can remove it.
    pub on_scratch_file: fn(&Path),
}

impl Default for Options {
    fn default() -> Self {
        Self {
            effort: 1.0,
            seed: 1,
            threads: None,
            program: "softmesh".into(),
            peer: None,
            on_scratch_file: |_| {},
        }
    }
}

type Measure = fn(&Context<'_>) -> Result<Vec<Table>>;

/// One group of measurements.
#[non_exhaustive]
pub struct Part {
    /// What the command line calls it.
    pub name: &'static str,
    /// The layer that it belongs to, if any: `phy`, `mac` or `sim`.
    pub group: &'static str,
    /// What it measures.
    pub about: &'static str,
    /// About how long it takes.
    pub seconds: f64,
    measure: Measure,
}

#[rustfmt::skip]
impl Part {
    /// Every part, in the order in which the command runs them.
    pub const ALL: &[Self] = &[
        Self::new("speed", "phy", 6.0, speed::measure, "Transmit and receive speed at each rate, in memory"),
        Self::new("files", "phy", 5.0, files::measure, "Speed of the commands `decode` and `encode`, and of --peer"),
        Self::new("errors", "phy", 30.0, errors::measure, "Packet errors against SNR, beside those of an ideal receiver"),
        Self::new("formats", "phy", 40.0, formats::measure, "Speed and sensitivity of 802.11b, n and ac"),
        Self::new("latency", "phy", 6.0, latency::measure, "The delay of the live pipeline, from a frame to its answer"),
        Self::new("rates", "mac", 1.0, mac::rates, "Goodput against the PHY rate"),
        Self::new("sizes", "mac", 2.0, mac::sizes, "Goodput against the packet size"),
        Self::new("senders", "mac", 4.0, mac::senders, "Goodput against the number of senders, beside Bianchi's model"),
        Self::new("hops", "mac", 2.0, mac::hops, "Goodput against the number of hops"),
        Self::new("host-latency", "mac", 3.0, mac::host_latency, "Goodput against the host latency, for each timing"),
        Self::new("simulator", "sim", 12.0, simulator::speed, "Simulated seconds per CPU second, on each medium"),
        Self::new("media", "sim", 15.0, simulator::media, "Goodput on the frame medium beside that on iq"),
    ];
}

impl Part {
    const fn new(
        name: &'static str,
        group: &'static str,
        seconds: f64,
        measure: Measure,
        about: &'static str,
    ) -> Self {
        Self {
            name,
            group,
            about,
            seconds,
            measure,
        }
    }

    /// Measures it. `progress` is told of each further share of the work that is done.
    pub fn measure(
        &self,
        options: &Options,
        progress: &(dyn Fn(f64) + Sync),
    ) -> Result<Vec<Table>> {
        (self.measure)(&Context { options, progress })
    }
}

/// The tables of some parts, with the conditions that they were measured under.
#[derive(Serialize)]
pub struct Results {
    version: &'static str,
    #[serde(flatten)]
    machine: Machine,
    seed: u64,
    effort: f64,
    wall_s: f64,
    #[serde(skip_serializing_if = "Option::is_none")]
    peer: Option<String>,
    #[serde(flatten, serialize_with = "by_key")]
    tables: Vec<Table>,
}

impl Results {
    /// `tables`, which this machine measured with `options` in `wall_s` seconds.
    pub fn new(options: &Options, tables: Vec<Table>, wall_s: f64) -> Self {
        Self {
            version: env!("CARGO_PKG_VERSION"),
            machine: Machine::this(),
            seed: options.seed,
            effort: options.effort,
            wall_s,
            peer: options.peer.as_ref().map(Peer::to_string),
            tables,
        }
    }

    /// The tables with their curves.
    pub fn page(&self) -> Page {
        report::page(self)
    }
}

/// What a part has to work with.
struct Context<'a> {
    options: &'a Options,
    progress: &'a (dyn Fn(f64) + Sync),
}

impl Context<'_> {
    /// Says that one of the part's `count` pieces is done.
    fn finish_one_of(&self, count: usize) {
        (self.progress)(1.0 / count as f64);
    }

    /// `usual`, scaled by the effort.
    fn scaled(&self, usual: usize) -> usize {
        (usual as f64 * self.options.effort).ceil() as usize
    }

    /// Does `work` for each case, on all cores.
    fn map<C: Sync, T: Send>(
        &self,
        cases: &[C],
        work: impl Fn(&C) -> Result<T> + Sync,
    ) -> Result<Vec<T>> {
        let (mut results, threads) = (Vec::new(), workers::count(self.options.threads));
        let work = |case: usize| work(&cases[case]).inspect(|_| self.finish_one_of(cases.len()));
        workers::in_order(0..cases.len(), threads, work, |_, result| {
            results.push(result?);
            anyhow::Ok(())
        })?;
        Ok(results)
    }
}

fn by_key<S: Serializer>(tables: &[Table], serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_map(tables.iter().map(|table| (table.key, table)))
}
