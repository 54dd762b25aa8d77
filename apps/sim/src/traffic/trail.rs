//! The way that packets took, from the data frames that carried them.

use std::collections::BTreeMap;

use crate::scenario::NodeId;

/// Beyond this many hops the oldest packets' are forgotten. Those were lost or are broadcasts.
const MAX_HOPS: usize = 1 << 16;

/// For a packet's number and a node, from whom the node first received it.
#[derive(Default)]
pub(crate) struct Trail(BTreeMap<(usize, NodeId), NodeId>);

impl Trail {
    pub(crate) fn record(&mut self, number: usize, to: NodeId, from: NodeId) {
        self.0.entry((number, to)).or_insert(from);
        if self.0.len() > MAX_HOPS {
            self.0.pop_first();
        }
    }

    /// The nodes from `source` to `destination`. Each had the packet before the next, so no node
    /// comes twice.
    pub(super) fn trace(&self, number: usize, source: NodeId, destination: NodeId) -> Vec<NodeId> {
        let previous = |&node: &NodeId| {
            self.0
                .get(&(number, node))
                .copied()
                .filter(|_| node != source)
        };
        let backwards = std::iter::successors(Some(destination), previous);
        let mut path: Vec<_> = backwards.take(MAX_HOPS).collect();
        path.reverse();
        path
    }

    pub(super) fn forget(&mut self, number: usize, path: &[NodeId]) {
        for &node in path {
            self.0.remove(&(number, node));
        }
    }
}
