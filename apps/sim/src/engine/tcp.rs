//! Keeping TCP transfers going: their timers, and their packets' arrival.

use std::io;
use std::time::Duration;

use softmesh_mesh::Msdu;

use super::{Engine, Task};
use crate::scenario::NodeId;
use crate::traffic::tcp::{self, End, Segment};

/// A transfer within one LAN waits this long for each window, or else it would take no time at all.
const LAN_DELAY: Duration = Duration::from_millis(1);

impl Engine<'_> {
    pub(super) fn fire_tcp_timer(&mut self, flow: usize) -> io::Result<()> {
        let traffic = &mut self.traffic[flow];
        if !traffic.expire_tcp_timer(self.now) {
            return Ok(());
        }
        let (entry, exit) = (traffic.entry, traffic.exit.unwrap_or(traffic.entry));
        if entry == exit {
            for end in [End::Sender, End::Receiver] {
                for _ in 0..self.traffic[flow].waiting(self.now, end) {
                    let mut packet = None;
                    self.traffic[flow]
                        .offer_segment(self.now, end, |it| packet.replace(it).is_none());
                    packet.inspect(|msdu| self.deliver(exit, msdu));
                }
            }
        }
        self.set_tcp_timer(flow);
        self.serve(entry)?;
        self.serve(exit)
    }

    pub(super) fn set_tcp_timer(&mut self, flow: usize) {
        let traffic = &mut self.traffic[flow];
        let on_lan = (traffic.exit == Some(traffic.entry)).then_some(self.now + LAN_DELAY);
        if let Some(due) = traffic.advance_tcp_timer(self.now, on_lan) {
            self.tasks.push(due, Task::Tcp(flow));
        }
    }

    /// Hands `msdu` to its transfer, and returns whether it has one.
    pub(super) fn deliver_segment(&mut self, node: NodeId, msdu: &Msdu) -> bool {
        let segment = Segment::parse(&msdu.payload).filter(|_| msdu.ether_type == tcp::ETHER_TYPE);
        let is_ours = |it: &Segment| self.traffic.get(it.flow).is_some_and(|it| it.is_tcp());
        let Some(segment) = segment.filter(is_ours) else {
            return false;
        };
        if let Some(latency) =
            self.traffic[segment.flow].segment_delivered(self.now, node, segment, msdu)
        {
            self.report_delivery(node, segment.flow, msdu, latency);
        }
        self.set_tcp_timer(segment.flow);
        true
    }
}
