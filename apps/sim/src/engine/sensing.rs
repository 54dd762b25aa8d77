//! Telling stations what their radios have noticed. A run spends most of its time here.

use std::io;

use softmesh_mac::wire::fcs;
use softmesh_mac::{Foresight, Instant};
use softmesh_phy::Indication;

use super::tags::first_fragment;
use super::{Engine, Task};
use crate::medium::Sensed;
use crate::scenario::NodeId;

impl Engine<'_> {
    pub(super) fn pass_on_sensed(&mut self) -> io::Result<()> {
        if self.outlet.sensed.is_empty() {
            return Ok(());
        }
        let mut noticed = std::mem::take(&mut self.outlet.sensed);
        let sender = self.foresee_all(&noticed);
        // A station hears all of one moment before its answers are collected.
        let mut rest = &noticed[..];
        for batch in noticed.chunk_by(|a, b| a.0 == b.0) {
            rest = &rest[batch.len()..];
            if let (Some(sender), Some((next, _))) = (sender, rest.first()) {
                self.foresee(*next, Foresight::Management(sender));
            }
            let (node, index) = self.scenario.radios.locate(batch[0].0);
            for (_, sensed) in batch {
                if let Indication::Received(ppdu) = sensed {
                    (self.outlet.observer).reception(node, ppdu.start - Instant::ZERO, &ppdu.psdu);
                }
            }
            let timing = &self.nodes[node].radios[index].timing;
            if timing.one_way().is_zero() {
                self.sense(node, index, batch.iter().map(|it| &it.1));
                self.serve(node)?;
                continue;
            }
            let (life, due) = (self.nodes[node].life, timing.reported_at(self.now));
            for (_, sensed) in batch {
                let sensed = Box::new(sensed.clone());
                self.tasks.push(
                    due,
                    Task::Sense {
                        life,
                        node,
                        index,
                        sensed,
                    },
                );
            }
        }
        noticed.clear();
        self.outlet.sensed = noticed;
        Ok(())
    }

    /// Call [`Self::serve`] afterwards.
    #[inline(always)]
    pub(super) fn sense<'s>(
        &mut self,
        node: NodeId,
        radio: usize,
        batch: impl Iterator<Item = &'s Sensed> + Clone,
    ) {
        for sensed in batch.clone() {
            if let Indication::Received(ppdu) = sensed
                && self.may_be_for(node, &ppdu.psdu)
            {
                self.trace_hop(node, &ppdu.psdu);
            }
        }
        let running = &mut self.nodes[node];
        let (clock, id) = (running.clock, running.radios[radio].interface);
        running.call(self.now, |station, now| {
            for sensed in batch {
                // One arm for each kind lets the station's own choice among them be compiled away.
                match *sensed {
                    Indication::Busy { since } => station.handle_indication_on(
                        id,
                        now,
                        Indication::Busy {
                            since: clock.read(since),
                        },
                    ),
                    Indication::Idle { since } => station.handle_indication_on(
                        id,
                        now,
                        Indication::Idle {
                            since: clock.read(since),
                        },
                    ),
                    Indication::RxStart { start, end } => {
                        let (start, end) = (clock.read(start), clock.read(end));
                        station.handle_indication_on(id, now, Indication::RxStart { start, end });
                    }
                    _ => station.handle_indication_on(
                        id,
                        now,
                        sensed.map(|time| clock.read(time), |it| &**it),
                    ),
                }
            }
        });
    }

    /// Whether `psdu` is a data frame for `node` or a group, which tells without parsing.
    #[inline]
    fn may_be_for(&self, node: NodeId, psdu: &[u8]) -> bool {
        matches!(psdu, &[control, _, _, _, a, b, c, d, e, f, ..] if control & 0x0c == 0x08
            && (a & 1 == 1 || [a, b, c, d, e, f] == self.nodes[node].address.0))
    }

    /// Notes from whom `node` got a flow's packet, if `psdu` is an intact frame that brings it one.
    #[inline(never)]
    fn trace_hop(&mut self, node: NodeId, psdu: &[u8]) {
        if let Some((header, body)) = first_fragment(psdu)
            && fcs::strip(psdu).is_some()
            && let Some(from) = self.names.node_of(header.transmitter)
            && let Some(tags) = self.nodes[from].tags.recall(&header, body)
        {
            for tag in tags {
                if let Some(traffic) = self.traffic.get_mut(tag.flow) {
                    traffic.record_hop(tag.number, node, from);
                }
            }
        }
    }
}
