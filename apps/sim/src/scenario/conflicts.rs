//! Settings that are valid one by one, and cannot work together.

use std::time::Duration;

use softmesh_mac::Timing;
use softmesh_mesh::PowerMode;
use softmesh_settings::{Fault, quoted};

use super::Node;

/// One warning for each kind of conflict, which names the first node that has it.
pub(super) fn find(nodes: &[Node]) -> impl Iterator<Item = Fault> {
    let sleeper = nodes.iter().max_by_key(|node| node.longest_sleep());
    let sleep = sleeper.map_or(Duration::ZERO, Node::longest_sleep);
    let outslept = |key: &str, time: fn(&Node) -> Option<Duration>, loss: &str| {
        let is_short = |node: &&Node| time(node).is_some_and(|time| time < sleep);
        let node = nodes.iter().find(is_short)?;
        Some(format!(
            "the {key} of {} is shorter than the {} ms for which {} may sleep, so {loss}; \
             lengthen it, or shorten the beacon interval or dtim_period",
            quoted(&node.name),
            sleep.as_millis(),
            quoted(&sleeper?.name),
        ))
    };
    let causes = [
        nodes.iter().find_map(late_acks).filter(|_| nodes.len() > 1),
        outslept(
            "path_lifetime_tu",
            |it| Some(it.station.paths.lifetime?.duration()),
            "paths expire before they are used",
        ),
    ];
    causes.into_iter().flatten().map(Fault::of_file)
}

fn late_acks(node: &Node) -> Option<String> {
    let mac = &node.station.mac;
    let phy = mac.phy_timing();
    let limit = phy.signal_extension() + phy.sifs() + phy.slot();
    (mac.timing == Timing::Standard && mac.host_latency > limit).then(|| {
        format!(
            "standard timing cannot work with the host latency of {}: beyond {} us every \
             acknowledgement is late; set timing = \"scheduled\", \"stretched\" or \"no-ack\"",
            quoted(&node.name),
            limit.as_micros(),
        )
    })
}

impl Node {
    /// How long a frame may have to wait for it.
    pub(crate) fn longest_sleep(&self) -> Duration {
        match self.station.power {
            PowerMode::Deep => self.station.mac.dtim_interval().duration(),
            PowerMode::Light => self.station.mac.effective_beacon_interval().duration(),
            _ => Duration::ZERO,
        }
    }
}
