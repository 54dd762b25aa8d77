//! From addresses back to the scenario's names.

use std::collections::BTreeMap;

use softmesh_mac::MacAddress;

use crate::scenario::{Node, NodeId};

pub(super) struct Names<'a> {
    nodes: &'a [Node],
    by_address: BTreeMap<MacAddress, NodeId>,
}

impl<'a> Names<'a> {
    pub(super) fn new(nodes: &'a [Node]) -> Self {
        let by_address = nodes
            .iter()
            .map(|node| node.station.address)
            .zip(0..)
            .collect();
        Self { nodes, by_address }
    }

    pub(super) fn node_of(&self, address: MacAddress) -> Option<NodeId> {
        self.by_address.get(&address).copied()
    }

    pub(super) fn name(&self, node: NodeId) -> &'a str {
        &self.nodes[node].name
    }

    /// `text` with names in place of the nodes' addresses.
    pub(super) fn substitute(&self, mut text: &str) -> String {
        const ADDRESS_LEN: usize = "02:00:00:00:00:01".len();
        let mut result = String::new();
        while let Some(character) = text.chars().next() {
            let address = text.get(..ADDRESS_LEN).and_then(|start| start.parse().ok());
            let (replacement, length) = match address.and_then(|address| self.node_of(address)) {
                Some(node) => (self.name(node), ADDRESS_LEN),
                None => (&text[..character.len_utf8()], character.len_utf8()),
            };
            result.push_str(replacement);
            text = &text[length..];
        }
        result
    }
}
