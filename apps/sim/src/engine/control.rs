//! Commands to stations, and the stations' commands to their radios.

use std::io;

use softmesh_mac::Instant;
use softmesh_mesh::{CommandError, Demand, Station};
use softmesh_phy::{Channel, Indication};

use super::{Engine, Task};
use crate::scenario::{Flow, Load, NodeId, RadioId, Target};

/// What a station asks of its radio.
#[derive(Clone, Copy, Debug)]
pub(super) enum RadioChange {
    Tune(Channel),
    Doze,
    Wake,
}

impl Engine<'_> {
    /// The change reaches the radio after half the host latency, like a frame.
    pub(super) fn ask_radio(&mut self, node: NodeId, index: usize, change: RadioChange) {
        let life = self.nodes[node].life;
        let running = &mut self.nodes[node].radios[index];
        if let RadioChange::Tune(channel) = change {
            running.channel = channel;
        }
        let radio = running.id;
        (self.tasks).push(
            running.timing.effective_at(self.now),
            Task::Radio {
                life,
                radio,
                change,
            },
        );
    }

    pub(super) fn change_radio(&mut self, radio: RadioId, change: RadioChange) -> io::Result<()> {
        let (node, index) = self.scenario.radios.locate(radio);
        let running = &mut self.nodes[node].radios[index];
        if let RadioChange::Tune(channel) = change {
            self.topology.tune(radio, channel);
            self.medium.reset(radio, running.works);
            return Ok(());
        }
        let dozes = matches!(change, RadioChange::Doze);
        running.set_dozing(self.now, dozes);
        if index == 0 {
            (self.outlet.observer).dozing(self.now - Instant::ZERO, node, dozes);
        }
        self.medium
            .set_dozing(radio, self.now, dozes, &mut self.outlet)
    }

    /// Breaks or mends a radio. Its station finds the medium idle.
    pub(super) fn set_radio(&mut self, node: NodeId, index: usize, works: bool) -> io::Result<()> {
        let running = &mut self.nodes[node];
        let (radio, is_on) = (
            &mut running.radios[index],
            works && running.station.is_some(),
        );
        if std::mem::replace(&mut radio.works, works) == works {
            return Ok(());
        }
        self.medium.reset(radio.id, is_on);
        self.sense(node, index, [Indication::Idle { since: self.now }].iter());
        self.serve(node)
    }

    /// Gives a command to the station of `node`. A refusal becomes a warning.
    pub(super) fn command(
        &mut self,
        node: NodeId,
        give: impl FnOnce(&mut Station, Instant) -> Result<(), CommandError>,
    ) -> io::Result<()> {
        match self.nodes[node].call(self.now, give) {
            Some(Ok(())) => {}
            Some(Err(error)) => self.warn(node, &error.to_string()),
            None => self.warn(node, "is stopped, and takes no command"),
        }
        self.serve(node)
    }

    /// Tells the source of `flow` how much time to reserve now. Flows with the same destination and
    /// access category are one stream to a station, so their demands are summed.
    pub(super) fn update_demand(&mut self, flow: &Flow) -> io::Result<()> {
        let (Target::Node(to), Some(_)) = (flow.to, &self.nodes[flow.from].station) else {
            return Ok(());
        };
        let (destination, category) = (self.scenario.nodes[to].station.address, flow.category);
        let mut demand = Demand {
            destination,
            category,
            bytes: 0,
            packets_per_s: 0.0,
        };
        let now = self.now - Instant::ZERO;
        for other in &self.scenario.flows {
            if (other.from, other.to, other.category) == (flow.from, flow.to, category)
                && other
                    .reserved
                    .as_ref()
                    .is_some_and(|span| span.contains(&now))
                && let Load::PacketsPerSecond(rate) = other.load
            {
                demand.bytes = demand.bytes.max(other.bytes as u16);
                demand.packets_per_s += rate as f32;
            }
        }
        self.command(flow.from, |station, now| match demand.bytes {
            // A station that has just started has nothing to release.
            0 => station.release(now, destination, category).or(Ok(())),
            _ => station.reserve(now, demand),
        })
    }
}
