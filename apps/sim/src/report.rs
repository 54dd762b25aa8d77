//! The results of a run. They serialise to what `softmesh sim --json` prints.

use std::collections::BTreeMap;

use serde::Serialize;

use crate::MediumKind;

pub(crate) const MAX_WARNINGS: usize = 100;

/// What happened in a run. Flows and nodes keep the scenario's order.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Report {
    /// How much time was simulated.
    pub simulated_s: f64,
    /// The run's seed.
    pub seed: u64,
    /// The run's medium.
    pub medium: MediumKind,
    /// How each flow fared.
    pub flows: Vec<FlowReport>,
    /// Each node at the end.
    pub nodes: Vec<NodeReport>,
    /// The scenario's warnings and then the stations', each once. There are 100 at most.
    pub warnings: Vec<String>,
    /// How many further warnings there were, repeats included.
    pub warnings_omitted: u64,
}

/// How a flow fared. For a broadcast, what arrived is summed over the receiving nodes. With TCP,
/// the packets are the segments that carry data, and goodput is what the application has read.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
#[non_exhaustive]
pub struct FlowReport {
    /// The source's name.
    pub from: String,
    /// The destination's name, or `broadcast`.
    pub to: String,
    /// Packets that the flow offered to its source.
    pub sent: u64,
    /// Those of `sent` that the source did not take, because its queue was full or it was stopped.
    pub refused: u64,
    /// Distinct packets that arrived intact.
    pub delivered: u64,
    /// Further copies of those.
    pub duplicates: u64,
    /// Packets that arrived changed, or at the wrong node.
    pub corrupted: u64,
    /// Those of `delivered` that arrived after a later one.
    pub reordered: u64,
    /// The bytes of `delivered` over the time from the flow's start to its stop.
    pub goodput_mbps: f64,
    /// The time from offer to delivery.
    pub latency_ms: Latency,
    /// The longest time between two deliveries, if there were two.
    pub longest_gap_ms: Option<f64>,
    /// The stations that the last delivered packet went through, both ends included.
    pub path: Vec<String>,
    /// How often a delivered packet took another path than the one before it.
    pub path_changes: u64,
    /// With TCP, those of `sent` whose data had been sent before.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub retransmissions: Option<u64>,
}

/// Percentiles by nearest rank. They are `None` if nothing was delivered.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Latency {
    /// The median.
    pub p50: Option<f64>,
    /// The 99th percentile.
    pub p99: Option<f64>,
    /// The longest.
    pub max: Option<f64>,
}

/// A node at the end of a run.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct NodeReport {
    /// Its name.
    pub name: String,
    /// Its MAC address.
    pub address: String,
    /// Its channel's number; with several radios, that of the first.
    pub channel: u8,
    /// The nodes with which it has an established peer link.
    pub peers: Vec<String>,
    /// The share of the run for which its radio was on; with several, their mean.
    pub awake_fraction: f64,
    /// The share of the run for which it transmitted.
    pub transmit_fraction: f64,
    /// Each of its radios.
    pub radios: Vec<RadioReport>,
    /// The reservations in which it sends or receives, if it uses MDA.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reservations: Option<Vec<ReservationReport>>,
    /// The share of time that it and its neighbours have reserved, if it uses MDA.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub access_fraction: Option<f64>,
    /// Where it is, in metres, if it has a position.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub position: Option<[f64; 3]>,
    /// Its station's counters, summed over reboots.
    pub counters: BTreeMap<&'static str, u64>,
}

/// One radio of a node at the end of a run.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct RadioReport {
    /// Its channel's number.
    pub channel: u8,
    /// The nodes with which it has an established peer link.
    pub peers: Vec<String>,
    /// The share of the run for which it was on.
    pub awake_fraction: f64,
    /// The share of the run for which it transmitted.
    pub transmit_fraction: f64,
    /// How many of the schedule's 32 blocks it holds, if it keeps the schedule.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub blocks: Option<u32>,
}

/// Periods that recur in the mesh time, and are reserved for one link.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct ReservationReport {
    /// The name of the node that sends in them.
    pub owner: String,
    /// The name of the node that receives.
    pub responder: String,
    /// When the first of each DTIM interval starts.
    pub offset_us: f64,
    /// How long each lasts.
    pub duration_us: f64,
    /// From the start of one to that of the next.
    pub period_us: f64,
}
