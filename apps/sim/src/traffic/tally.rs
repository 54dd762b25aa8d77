//! The statistics of one flow.

use std::collections::BTreeMap;
use std::time::Duration;

use softmesh_mac::Instant;

use crate::scenario::NodeId;
use crate::{FlowReport, Latency};

#[derive(Default)]
pub(super) struct Tally {
    counts: FlowReport,
    pub(super) offered_at: Vec<Instant>,
    /// For each receiving node, whether it has each packet up to the latest that it has.
    received: BTreeMap<NodeId, Vec<bool>>,
    latencies_ns: Vec<u64>,
    pub(super) last_delivery: Option<Instant>,
    longest_gap: Option<Duration>,
}

impl Tally {
    pub(super) fn offered(&mut self, now: Instant, is_taken: bool) {
        self.offered_at.push(now);
        self.counts.refused += u64::from(!is_taken);
    }

    pub(super) fn corrupted(&mut self) {
        self.counts.corrupted += 1;
    }

    /// Counts an intact packet, and returns whether it is new to `node`.
    pub(super) fn arrived(&mut self, now: Instant, node: NodeId, number: usize) -> bool {
        let received = self.received.entry(node).or_default();
        match received.get(number) {
            Some(true) => {
                self.counts.duplicates += 1;
                return false;
            }
            Some(false) => self.counts.reordered += 1,
            None => received.resize(number + 1, false),
        }
        received[number] = true;
        self.latencies_ns
            .push((now - self.offered_at[number]).as_nanos() as u64);
        let gap = self.last_delivery.replace(now).map(|last| now - last);
        self.longest_gap = self.longest_gap.max(gap);
        true
    }

    /// The figures for packets of `bytes` that were sent over `span`. With TCP, goodput counts the
    /// bytes that the application has `read`.
    pub(super) fn into_report(
        mut self,
        bytes: usize,
        read: Option<u64>,
        span: Duration,
    ) -> FlowReport {
        self.latencies_ns.sort_unstable();
        let delivered = self.latencies_ns.len();
        let percentile = |percent: usize| {
            let rank = (delivered * percent).div_ceil(100).checked_sub(1)?;
            Some(self.latencies_ns[rank] as f64 / 1e6)
        };
        FlowReport {
            sent: self.offered_at.len() as u64,
            delivered: delivered as u64,
            goodput_mbps: (8 * read.unwrap_or((bytes * delivered) as u64)) as f64 * 1e3
                / span.as_nanos().max(1) as f64,
            latency_ms: Latency {
                p50: percentile(50),
                p99: percentile(99),
                max: percentile(100),
            },
            longest_gap_ms: self.longest_gap.map(|gap| gap.as_nanos() as f64 / 1e6),
            ..self.counts
        }
    }
}
