//! Says in words, at the end of a run, why a station is stranded or a flow has died.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use softmesh_mac::{Instant, Timing};
use softmesh_mesh::{Security, Station};

use super::Engine;
use crate::report::MAX_WARNINGS;
use crate::scenario::NodeId;
use crate::topology::Path;

/// A neighbour that is heard this well, as a ratio to the noise, is good enough to peer with: 5 dB.
const USABLE_SNR: f32 = 3.2;

impl Engine<'_> {
    pub(super) fn diagnose(&mut self) {
        // What a station has said itself is more exact than what can be seen from outside.
        let is_explained = self.nodes.iter().any(|it| it.was_warned_of);
        if let Some((node, text)) = (0..self.nodes.len()).find_map(|it| self.too_far(it)) {
            self.warn(node, &text);
        }
        for node in 0..self.nodes.len() {
            if let Some(cause) = self
                .why_stranded(node)
                .filter(|_| !self.nodes[node].was_warned_of)
            {
                self.warn(node, &format!("is stranded without a peer: {cause}"));
            }
        }
        for flow in 0..self.traffic.len() {
            if !is_explained
                && self.warnings.len() < MAX_WARNINGS
                && let Some(text) = self.why_dead(flow)
            {
                self.warn(self.traffic[flow].entry, &text);
            }
        }
    }

    /// Far longer than `node` needs to find a neighbour, peer with it and find a path.
    fn patience(&self, node: NodeId) -> Duration {
        let mac = &self.scenario.nodes[node].station.mac;
        Duration::from_secs(2) + mac.dtim_interval().duration() * 5 + mac.exchange_time() * 100
    }

    /// Only for a station that has had late answers, and reaches a neighbour whose answers must be.
    fn too_far(&self, node: NodeId) -> Option<(NodeId, String)> {
        let station = self.station(node)?;
        let mac = &station.config().mac;
        if station.mac_counters().late_answers == 0 || mac.timing != Timing::Standard {
            return None;
        }
        let round_trip = |path: &Path<'_>| mac.bandwidth.sample_period() * 2 * path.delay.into();
        let slot = mac.phy_timing().slot();
        let path = (self.topology.find_paths(node).into_iter())
            .find(|it| it.snr >= USABLE_SNR && round_trip(it) > slot)?;
        let text = format!(
            "{} is so far away that its acknowledgements come {:.1} us later, and only {} us are \
             allowed; set timing = \"no-ack\", or \"stretched\" with a host_latency_us",
            self.names.name(path.to),
            round_trip(&path).as_secs_f64() * 1e6,
            slot.as_micros(),
        );
        Some((node, text))
    }

    /// Only for a station that has long had no peer, although one of its mesh is in range both ways.
    fn why_stranded(&self, node: NodeId) -> Option<String> {
        let station = self.station(node)?;
        if station.peers().next().is_some()
            || self.now - self.nodes[node].lost_peers_at < self.patience(node)
        {
            return None;
        }
        let reaches = |from| {
            (self.topology.find_paths(from).into_iter())
                .filter(|it| it.snr >= USABLE_SNR)
                .map(|it| it.to)
        };
        let (other, neighbour) = reaches(node).find_map(|other| {
            let neighbour = self.station(other)?;
            let is_of_mesh = neighbour.config().mesh_id == station.config().mesh_id;
            let is_settled = self.now - self.nodes[other].lost_peers_at >= self.patience(other);
            (is_of_mesh && is_settled && reaches(other).any(|it| it == node))
                .then_some((other, neighbour))
        })?;
        let name = self.names.name(other);
        let is_distributor =
            |it: NodeId| self.scenario.nodes[it].is_distributor() && self.station(it).is_some();
        Some(
            if !neighbour
                .interfaces()
                .any(|theirs| station.interfaces().any(|it| it.channel == theirs.channel))
            {
                format!(
                    "it is on channel {}, and {name} on channel {}; channel_unification and allowed_channels decide where it looks",
                    station.channel(),
                    neighbour.channel()
                )
            } else if matches!(station.config().security, Security::Msa(_))
                && !(0..self.nodes.len()).any(is_distributor)
            {
                "no key distributor is running to let it in; give a second node mkd = true"
                    .to_owned()
            } else if neighbour.peers().count() >= neighbour.config().max_peers {
                format!("{name} is in range, but has max_peers already")
            } else {
                format!("{name} is in range, and --events shows what became of the attempts")
            },
        )
    }

    /// Only for a unicast flow that has long been sending, and of which nothing has ever arrived.
    fn why_dead(&self, flow: usize) -> Option<String> {
        let traffic = &self.traffic[flow];
        let (from, to) = (traffic.entry, traffic.exit?);
        let (offered, last_delivery) = traffic.progress();
        let has_tried = (offered > 0 || traffic.is_tcp())
            && self.now - (Instant::ZERO + traffic.flow.start) >= self.patience(from);
        if !has_tried
            || last_delivery.is_some()
            || self.station(from).and(self.station(to)).is_none()
        {
            return None;
        }
        let cause = match self.chain_of_peers(from, to) {
            None => match [from, to]
                .into_iter()
                .find(|&it| self.topology.find_paths(it).is_empty())
            {
                Some(end) => format!("no node is in range of {}", self.names.name(end)),
                None => "no chain of peerings joins the two".to_owned(),
            },
            Some(chain) => {
                let sleep = |&node: &NodeId| self.scenario.nodes[node].longest_sleep();
                let wait: Duration = chain.windows(2).flatten().map(sleep).sum();
                let (source, target) = (self.station(from)?, self.station(to)?.config().address);
                let gave_up = source.counters().dropped_no_path > 0
                    || source.paths().all(|it| it.destination != target);
                if !gave_up || wait.is_zero() {
                    return None;
                }
                format!(
                    "path discovery gives up before the sleeping stations on the way can answer, which \
                     takes up to {:.1} s; shorten the beacon interval or dtim_period, or raise preq_retries",
                    wait.as_secs_f64()
                )
            }
        };
        Some(format!(
            "nothing that it sent to {} has arrived: {cause}",
            self.names.name(to)
        ))
    }

    /// A shortest one, with both ends.
    fn chain_of_peers(&self, from: NodeId, to: NodeId) -> Option<Vec<NodeId>> {
        let (mut previous, mut open) = (BTreeMap::from([(from, None)]), VecDeque::from([from]));
        while let Some(node) = open.pop_front() {
            if node == to {
                return Some(std::iter::successors(Some(to), |it| previous[it]).collect());
            }
            let peers = self.station(node).into_iter().flat_map(Station::peers);
            for peer in peers.filter_map(|it| self.names.node_of(it.address)) {
                previous.entry(peer).or_insert_with(|| {
                    open.push_back(peer);
                    Some(node)
                });
            }
        }
        None
    }
}
