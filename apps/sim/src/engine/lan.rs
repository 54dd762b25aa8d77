//! The LANs behind gates: hosts that move, and packets that need no mesh.

use std::io;

use super::Engine;
use crate::scenario::{HostId, Load, NodeId};

impl Engine<'_> {
    /// Unplugs `host` and plugs it in at `gate`. Both gates notice, as access points do.
    pub(super) fn move_host(&mut self, host: HostId, gate: NodeId) -> io::Result<()> {
        let address = self.scenario.hosts[host].address;
        let old = self.nodes.iter().position(|it| it.lan.contains(&address));
        let Some(old) = old.filter(|&old| old != gate) else {
            return Ok(());
        };
        self.nodes[old].lan.retain(|&it| it != address);
        self.nodes[gate].lan.push(address);
        for index in 0..self.traffic.len() {
            let traffic = &mut self.traffic[index];
            let flow = traffic.flow;
            let (is_source, is_destination) =
                (flow.from_host == Some(host), flow.to_host == Some(host));
            if is_destination {
                traffic.exit = Some(gate);
            } else if is_source {
                traffic.entry = gate;
            }
            let was_served = match flow.load {
                Load::PacketsPerSecond(_) => false,
                Load::Saturate => is_source,
                Load::Tcp { .. } => is_source || is_destination,
            };
            let served = &mut self.nodes[old].saturating;
            if was_served && let Some(turn) = served.iter().position(|&it| it == index) {
                served.remove(turn);
                self.nodes[gate].saturating.push(index);
                self.set_tcp_timer(index);
            }
        }
        for node in [old, gate] {
            self.nodes[node].call(self.now, |station, now| match node == old {
                true => station.detach_host(now, address),
                false => station.attach_host(now, address),
            });
            self.serve(node)?;
        }
        Ok(())
    }

    /// Carries the next packet of a flow whose ends are on one LAN.
    pub(super) fn offer_on_lan(&mut self, flow: usize) -> bool {
        let traffic = &mut self.traffic[flow];
        let (gate, mut packet) = (traffic.entry, None);
        traffic.offer(self.now, |msdu| packet.replace(msdu).is_none());
        if let Some(msdu) = packet {
            self.deliver(gate, &msdu);
        }
        true
    }
}
