//! Flows: when they send, and what becomes of their packets.

pub(crate) mod packet;
mod source;
mod tally;
pub(crate) mod tcp;
mod trail;
mod transfer;

use std::collections::BTreeMap;
use std::time::Duration;

use softmesh_mac::{Instant, MacAddress};
use softmesh_mesh::Msdu;

use crate::FlowReport;
use crate::scenario::{Flow, HostId, Load, NodeId, Scenario, Target};
use crate::seed::{self, Purpose};
use packet::{ETHER_TYPE, Tag};
use source::Source;
use tally::Tally;
use tcp::{End, Transfer};
use trail::Trail;

/// One flow during a run.
pub(crate) struct Traffic<'a> {
    index: usize,
    pub(crate) flow: &'a Flow,
    /// The nodes at which its packets now enter and leave the mesh. A broadcast has no `exit`.
    pub(crate) entry: NodeId,
    pub(crate) exit: Option<NodeId>,
    from: MacAddress,
    pub(crate) destination: MacAddress,
    pub(crate) source: Source<'a>,
    transfer: Option<Box<Transfer>>,
    trail: Trail,
    tally: Tally,
    /// The path of the last delivered packet.
    path: Vec<NodeId>,
    /// That of the last to reach each node, for a broadcast.
    branches: BTreeMap<NodeId, Vec<NodeId>>,
    path_changes: u64,
}

impl<'a> Traffic<'a> {
    pub(crate) fn new(scenario: &'a Scenario, index: usize) -> Self {
        let flow = &scenario.flows[index];
        let station = |node: NodeId| &scenario.nodes[node].station;
        let address = |node, host: Option<HostId>| {
            host.map_or(station(node).address, |host| scenario.hosts[host].address)
        };
        Self {
            index,
            flow,
            entry: flow.from,
            exit: match flow.to {
                Target::Node(node) => Some(node),
                Target::Broadcast => None,
            },
            from: address(flow.from, flow.from_host),
            destination: match flow.to {
                Target::Node(node) => address(node, flow.to_host),
                Target::Broadcast => MacAddress::BROADCAST,
            },
            source: Source::new(scenario, index),
            trail: Trail::default(),
            tally: Tally::default(),
            path: Vec::new(),
            branches: BTreeMap::new(),
            path_changes: 0,
            transfer: match flow.load {
                Load::Tcp { window } => {
                    let seed = seed::derive(scenario.seed, Purpose::Traffic, &[index]);
                    let mut transfer = Transfer::new(index, flow.bytes, window, seed);
                    transfer.timer = Some(Instant::ZERO + flow.start);
                    Some(Box::new(transfer))
                }
                _ => None,
            },
        }
    }

    /// Makes the next packet and hands it to `send`, which says whether the station took it.
    pub(crate) fn offer(&mut self, now: Instant, send: impl FnOnce(Msdu) -> bool) -> bool {
        let number = self.source.take_number();
        let is_taken = send(self.packet(number));
        self.tally.offered(now, is_taken);
        is_taken
    }

    /// The end at `node` that has a packet for the mesh as soon as there is room, and where that goes.
    pub(crate) fn next_sender(&self, now: Instant, node: NodeId) -> Option<(End, MacAddress)> {
        let (end, destination) = match node == self.entry {
            true => (End::Sender, self.destination),
            false => (End::Receiver, self.from),
        };
        let has_packet = match self.is_tcp() {
            true => self.exit != Some(self.entry) && self.waiting(now, end) > 0,
            false => self.source.is_hungry(now),
        };
        has_packet.then_some((end, destination))
    }

    /// `to` has received the packet whose tag has `number` from `from`.
    pub(crate) fn record_hop(&mut self, number: usize, to: NodeId, from: NodeId) {
        let number = match self.is_tcp() {
            true => self.segment_number(number as u16),
            false => Some(number),
        };
        number.inspect(|&number| self.trail.record(number, to, from));
    }

    /// How many packets were offered, and when the last one arrived.
    pub(crate) fn progress(&self) -> (usize, Option<Instant>) {
        (self.source.offered(), self.tally.last_delivery)
    }

    /// Whether `msdu` has this flow's addresses.
    pub(crate) fn resembles(&self, msdu: &Msdu) -> bool {
        (msdu.source, msdu.destination) == (self.from, self.destination)
    }

    /// Judges what `node`'s station delivered as a packet of this flow, and returns the latency of
    /// one that is intact and new.
    pub(crate) fn delivered(
        &mut self,
        now: Instant,
        node: NodeId,
        msdu: &Msdu,
    ) -> Option<Duration> {
        let is_for_node = self.exit.map_or(
            node != self.entry || self.flow.from_host.is_some(),
            |exit| node == exit,
        );
        let number = Tag::of_payload(&msdu.payload)
            .map(|tag| tag.number)
            .filter(|&number| is_for_node && number < self.source.offered())
            .filter(|&number| *msdu == self.packet(number));
        self.arrived(now, node, number)
    }

    /// Counts the packet with `number`, or a corrupted one, and returns the latency of a new one.
    fn arrived(&mut self, now: Instant, node: NodeId, number: Option<usize>) -> Option<Duration> {
        let Some(number) = number else {
            self.tally.corrupted();
            return None;
        };
        if !self.tally.arrived(now, node, number) {
            return None;
        }
        let path = self.trail.trace(number, self.entry, node);
        let before = if self.flow.to == Target::Broadcast {
            self.path.clone_from(&path);
            self.branches.entry(node).or_default()
        } else {
            self.trail.forget(number, &path);
            &mut self.path
        };
        self.path_changes += u64::from(!before.is_empty() && *before != path);
        *before = path;
        Some(now - self.tally.offered_at[number])
    }

    pub(crate) fn into_report(self, scenario: &Scenario, end_of_run: Duration) -> FlowReport {
        let name = |node: NodeId| scenario.nodes[node].name.clone();
        let end = |node, host: Option<HostId>| {
            host.map_or_else(|| name(node), |host| scenario.hosts[host].name.clone())
        };
        let span = self
            .flow
            .stop
            .min(end_of_run)
            .saturating_sub(self.flow.start);
        let read = self.transfer.as_ref().map(|it| it.read);
        let counts = self.tally.into_report(self.flow.bytes, read, span);
        FlowReport {
            from: end(self.flow.from, self.flow.from_host),
            to: match self.flow.to {
                Target::Node(node) => end(node, self.flow.to_host),
                Target::Broadcast => "broadcast".to_owned(),
            },
            path: self.path.into_iter().map(name).collect(),
            path_changes: self.path_changes,
            retransmissions: self.transfer.as_ref().map(|it| it.retransmissions),
            corrupted: counts.corrupted + self.transfer.map_or(0, |it| it.corrupted),
            ..counts
        }
    }

    fn packet(&self, number: usize) -> Msdu {
        Msdu {
            destination: self.destination,
            source: self.from,
            ether_type: ETHER_TYPE,
            priority: self.flow.category.priority(),
            payload: Tag {
                flow: self.index,
                number,
            }
            .payload(self.flow.bytes),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn arrivals_are_told_apart_and_summed_up() {
        let text = "layout = { kind = 'line', count = 3, snr_db = 9 }
                    flow = [{ from = 'n1', to = 'n3', bytes = 500, start_s = 0, stop_s = 2 }]";
        let scenario = Scenario::parse("test", text).unwrap();
        let mut traffic = Traffic::new(&scenario, 0);
        for number in 0..5 {
            traffic.offer(Instant::from_millis(number * 10), |_| number != 4);
        }
        let packets: Vec<_> = (0..6).map(|number| traffic.packet(number)).collect();
        assert!(packets[0].payload.starts_with(b"softmesh") && packets[0].payload.len() == 500);
        let mut damaged = packets[3].clone();
        damaged.payload[499] ^= 1;
        // Node 0 hears the packet come back, which is no part of its path.
        for (to, from) in [(1, 0), (0, 1), (2, 1), (2, 0)] {
            traffic.trail.record(1, to, from);
        }
        let arrivals = [
            (2, 2, &packets[0]),
            (21, 2, &packets[2]),
            (22, 2, &packets[2]),
            (60, 2, &packets[1]),
            (70, 2, &damaged),
            (80, 1, &packets[3]),
            (200, 2, &packets[5]),
        ];
        for (millis, node, packet) in arrivals {
            traffic.delivered(Instant::from_millis(millis), node, packet);
        }
        let report = traffic.into_report(&scenario, scenario.duration);
        assert_eq!((report.sent, report.refused, report.delivered), (5, 1, 3));
        assert_eq!(
            (report.duplicates, report.corrupted, report.reordered),
            (1, 3, 1)
        );
        assert_eq!(report.goodput_mbps, 3.0 * 500.0 * 8.0 / 2e6);
        assert_eq!(
            (report.latency_ms.p50, report.latency_ms.max),
            (Some(2.0), Some(50.0))
        );
        assert_eq!(report.longest_gap_ms, Some(39.0));
        assert_eq!(report.path, ["n1", "n2", "n3"]);
    }
}
