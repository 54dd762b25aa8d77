//! MSA among whole stations.

mod courier;
mod eap;
mod joining;
mod lifetimes;
mod meddling;
mod refusals;
mod wireshark;

use std::time::Duration;

use softmesh_mesh::msa::{Credential, Distributor, KeyKind, MsaConfig, Psk};
use softmesh_mesh::{Security, StationConfig, StationEvent};

use crate::air::{Air, address};

fn psk(node: usize) -> Psk {
    Psk::new([node as u8; 32])
}

/// An MKD that knows the keys of these nodes.
fn distributor(nodes: impl IntoIterator<Item = usize>) -> Option<Distributor> {
    let mut distributor = Distributor::default();
    distributor.psks = (nodes.into_iter())
        .map(|node| (address(node), psk(node)))
        .collect();
    Some(distributor)
}

/// Each node has a key of its own, and node 0 is the MKD.
fn secured(node: usize, config: &mut StationConfig) {
    let mut msa = MsaConfig::new(Credential::Psk(psk(node)));
    if node == 0 {
        (msa.credential, msa.distributor) = (Credential::None, distributor(1..64));
    }
    config.security = Security::Msa(msa);
}

fn settings(config: &mut StationConfig) -> &mut MsaConfig {
    match &mut config.security {
        Security::Msa(msa) => msa,
        other => panic!("{other:?}"),
    }
}

/// A line of stations that have just started.
fn line(seed: u64, nodes: usize, loss: f64, adjust: impl Fn(usize, &mut StationConfig)) -> Air {
    let mut air = Air::new(seed, nodes, |node, config| {
        secured(node, config);
        adjust(node, config);
    });
    (1..nodes).for_each(|node| air.link(node - 1, node, loss));
    air
}

/// A line of stations that have secured themselves.
fn chain(nodes: usize, adjust: impl Fn(usize, &mut StationConfig)) -> Air {
    let mut air = line(1, nodes, 0.0, adjust);
    air.wait(3000, Air::is_whole_chain);
    air
}

impl Air {
    /// Runs until `is_done`, which must be within `limit_ms`, and says how long that took.
    #[track_caller]
    fn wait(&mut self, limit_ms: u64, is_done: impl Fn(&Self) -> bool) -> Duration {
        let start = self.now;
        let mut seen: Vec<_> = self.nodes.iter().map(|node| node.events.len()).collect();
        let mut story = format!("from {start}:\n");
        while !is_done(self) {
            let is_in_time = self.now < start + Duration::from_millis(limit_ms);
            assert!(is_in_time, "not within {limit_ms} ms {story}");
            self.run_ms(1);
            for (index, (node, seen)) in self.nodes.iter().zip(&mut seen).enumerate() {
                for event in &node.events[std::mem::replace(seen, node.events.len())..] {
                    story += &format!("{} node {index}: {event}\n", self.now);
                }
            }
        }
        self.now - start
    }

    fn was_told(&self, node: usize, text: &str) -> bool {
        self.told(node).iter().any(|line| line.contains(text))
    }

    fn key_names(&self, node: usize, kinds: &[KeyKind], other: usize) -> Vec<[u8; 16]> {
        let keys = self.nodes[node].station.keys().into_iter();
        keys.filter(|key| kinds.contains(&key.kind) && key.station == address(other))
            .map(|key| key.name)
            .collect()
    }

    /// The name of the link's temporal key, if both ends have the same.
    fn link_key(&self, a: usize, b: usize) -> Option<[u8; 16]> {
        let name = |a, b| self.key_names(a, &[KeyKind::Ptk, KeyKind::Tk], b).pop();
        name(a, b).filter(|&it| Some(it) == name(b, a))
    }

    fn is_linked(&self, a: usize, b: usize) -> bool {
        self.peers(a).contains(&b) && self.peers(b).contains(&a) && self.link_key(a, b).is_some()
    }

    /// Whether the node is an MA of `mkd`, in the view of both.
    fn is_connected(&self, node: usize, mkd: usize) -> bool {
        let info = self.nodes[node].station.key_distributor();
        let name = |a, b| self.key_names(a, &[KeyKind::MptkKd], b);
        info.is_some_and(|it| it.is_connected && it.address == address(mkd))
            && name(node, mkd) == name(mkd, node)
    }

    fn is_whole_chain(&self) -> bool {
        let mut others = (1..self.nodes.len()).rev();
        others.all(|node| self.is_connected(node, 0) && self.is_linked(node - 1, node))
    }

    /// What each station has dropped and been told.
    fn account(&self) -> String {
        let one = |node: usize| {
            let station = &self.nodes[node].station;
            let counters = station
                .counters()
                .iter()
                .chain(station.mac_counters().iter());
            let counted: Vec<_> = counters.filter(|it| it.1 > 0).collect();
            format!("node {node}: {counted:?}\n{}\n", self.told(node).join("\n"))
        };
        (0..self.nodes.len()).map(one).collect()
    }

    fn lost_peers(&self) -> usize {
        let events = self.nodes.iter().flat_map(|node| &node.events);
        events
            .filter(|it| matches!(it, StationEvent::PeerDown { .. }))
            .count()
    }

    /// 4-way and Abbreviated Handshakes.
    fn handshakes(&self, node: usize) -> (u64, u64) {
        let counters = self.nodes[node].station.counters();
        (
            counters.four_way_handshakes,
            counters.abbreviated_handshakes,
        )
    }

    #[track_caller]
    fn assert_carries(&mut self, from: usize, to: usize) {
        self.nodes[to].delivered.clear();
        self.flow(from, address(to), 0..10, 10);
        self.wait(2000, |air| air.received(to).len() == 10);
    }

    /// Parts two stations until both have noticed.
    fn part(&mut self, a: usize, b: usize) {
        self.cut(a, b);
        self.wait(3000, |air| {
            !air.peers(a).contains(&b) && !air.peers(b).contains(&a)
        });
    }
}
