//! From addresses back to the scenario's names.

use std::collections::BTreeMap;

use softmesh_mac::MacAddress;

use crate::scenario::{Node, NodeId, Scenario};

pub(super) struct Names<'a> {
    nodes: &'a [Node],
    by_address: BTreeMap<MacAddress, NodeId>,
    hosts: BTreeMap<MacAddress, &'a str>,
}

impl<'a> Names<'a> {
    pub(super) fn new(Scenario { nodes, hosts, .. }: &'a Scenario) -> Self {
        let by_address = nodes
            .iter()
            .map(|node| node.station.address)
            .zip(0..)
            .collect();
        let hosts = hosts
            .iter()
            .map(|host| (host.address, host.name.as_str()))
            .collect();
        Self {
            nodes,
            by_address,
            hosts,
        }
    }

    pub(super) fn node_of(&self, address: MacAddress) -> Option<NodeId> {
        self.by_address.get(&address).copied()
    }

    pub(super) fn name(&self, node: NodeId) -> &'a str {
        &self.nodes[node].name
    }

    /// `text` with names in place of the addresses of nodes and hosts.
    pub(super) fn substitute(&self, mut text: &str) -> String {
        const ADDRESS_LEN: usize = "02:00:00:00:00:01".len();
        let mut result = String::new();
        while let Some(character) = text.chars().next() {
            let address = text.get(..ADDRESS_LEN).and_then(|start| start.parse().ok());
            let node = address.and_then(|address| Some(self.name(self.node_of(address)?)));
            let (replacement, length) = match node.or_else(|| self.hosts.get(&address?).copied()) {
                Some(name) => (name, ADDRESS_LEN),
                None => (&text[..character.len_utf8()], character.len_utf8()),
            };
            result.push_str(replacement);
            text = &text[length..];
        }
        result
    }
}
