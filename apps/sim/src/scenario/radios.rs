//! Which node has which radio. The media know only radios.

use std::ops::Range;

use softmesh_phy::Channel;

use super::{Node, NodeId};

/// A radio's place in the medium. Each node's first radio has the node's own number.
pub(crate) type RadioId = usize;

#[derive(Clone, Debug, Default)]
pub(crate) struct Radios {
    /// For each radio, its node and the channel that it starts on.
    all: Vec<(NodeId, Channel)>,
    /// For each node, its radios but the first.
    further: Vec<Range<RadioId>>,
}

impl Radios {
    pub(super) fn of(nodes: &[Node]) -> Self {
        let first = nodes.iter().map(|node| node.station.mac.channel);
        let (mut all, mut further) = ((0..).zip(first).collect::<Vec<_>>(), Vec::new());
        for (id, node) in nodes.iter().enumerate() {
            let start = all.len();
            all.extend(node.station.further_channels.iter().map(|&it| (id, it)));
            further.push(start..all.len());
        }
        Self { all, further }
    }

    pub(crate) fn len(&self) -> usize {
        self.all.len()
    }

    /// Whether any node has more than one.
    pub(crate) fn are_several(&self) -> bool {
        self.all.len() > self.further.len()
    }

    pub(crate) fn channels(&self) -> impl Iterator<Item = Channel> {
        self.all.iter().map(|it| it.1)
    }

    #[inline]
    pub(crate) fn node(&self, radio: RadioId) -> NodeId {
        self.all[radio].0
    }

    /// In the order of the station's interfaces.
    pub(crate) fn of_node(&self, node: NodeId) -> impl Iterator<Item = RadioId> + use<> {
        std::iter::once(node).chain(self.further[node].clone())
    }

    /// Its node, and its place among that node's radios.
    #[inline]
    pub(crate) fn locate(&self, radio: RadioId) -> (NodeId, usize) {
        match self.node(radio) {
            node if node == radio => (node, 0),
            node => (node, 1 + radio - self.further[node].start),
        }
    }
}
