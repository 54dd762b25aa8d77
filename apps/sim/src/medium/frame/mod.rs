//! The `frame` medium: transmissions are events, and receivers are a model of the real one.
//!
//! A transmission costs four visits to each node that hears it, and nothing at any other node.

mod fading;
mod radio;
mod reception;

use std::io;
use std::rc::Rc;
use std::time::Duration;

use softmesh_mac::Instant;
use softmesh_phy::Bandwidth;

use super::{AirFrame, Medium, Outlet};
use crate::queue::Queue;
use crate::scenario::{NodeId, Scenario};
use crate::topology::Path;
use radio::Radio;

/// Samples from a frame's start until the real receiver reports carrier sense, and its header.
const SENSE_SAMPLES: u32 = 64;
const HEADER_SAMPLES: u32 = 416;

pub(crate) struct FrameMedium {
    bandwidth: Bandwidth,
    radios: Vec<Radio>,
    milestones: Queue<(Milestone, Rc<Flight>)>,
}

/// A frame on its way, and who hears it.
struct Flight {
    frame: Rc<AirFrame>,
    hearers: Vec<NodeId>,
}

enum Milestone {
    Sense,
    Header,
    End,
    /// The sender listens again.
    Sent,
}

impl FrameMedium {
    pub(crate) fn new(scenario: &Scenario) -> Self {
        let bandwidth = scenario.bandwidth();
        let radio = |node| Radio::new(node, bandwidth, scenario.seed);
        Self {
            bandwidth,
            radios: (0..scenario.nodes.len()).map(radio).collect(),
            milestones: Queue::new(),
        }
    }

    fn after(&self, frame: &AirFrame, samples: u32) -> Instant {
        instant(frame.start + self.bandwidth.sample_period() * samples)
    }
}

impl Medium for FrameMedium {
    fn transmit(
        &mut self,
        frame: &AirFrame,
        paths: &[Path<'_>],
        out: &mut Outlet<'_>,
    ) -> io::Result<()> {
        let frame = Rc::new(frame.clone());
        self.radios[frame.node].start_sending(&frame, &mut out.sensed);
        let mut hearers = Vec::with_capacity(paths.len());
        for path in paths {
            if self.radios[path.to].is_on() {
                let level = fading::level(path, &frame, self.bandwidth);
                self.radios[path.to].signal_starts(&frame, level);
                hearers.push(path.to);
            }
        }
        let due = self.after(&frame, SENSE_SAMPLES);
        self.milestones
            .push(due, (Milestone::Sense, Rc::new(Flight { frame, hearers })));
        Ok(())
    }

    fn next_due(&self) -> Option<Instant> {
        self.milestones.next_due()
    }

    fn step(&mut self, out: &mut Outlet<'_>) -> io::Result<()> {
        let Some((now, (milestone, flight))) = self.milestones.pop() else {
            return Ok(());
        };
        let frame = &flight.frame;
        let (visit, due, next): (fn(&mut _, &_, _, &mut _), _, _) = match milestone {
            Milestone::Sense => (
                Radio::sense,
                self.after(frame, HEADER_SAMPLES),
                Milestone::Header,
            ),
            Milestone::Header => (Radio::read_header, instant(frame.end), Milestone::End),
            // Signals that end with the sender's own must be gone before it listens.
            Milestone::End => (Radio::signal_ends, now, Milestone::Sent),
            Milestone::Sent => {
                self.radios[frame.node].update_carrier_sense(now, &mut out.sensed);
                return Ok(());
            }
        };
        for &node in &flight.hearers {
            visit(&mut self.radios[node], frame, now, &mut out.sensed);
        }
        self.milestones.push(due, (next, flight));
        Ok(())
    }

    fn set_dozing(
        &mut self,
        node: NodeId,
        now: Instant,
        dozes: bool,
        out: &mut Outlet<'_>,
    ) -> io::Result<()> {
        self.radios[node].set_dozing(now, dozes, &mut out.sensed);
        Ok(())
    }

    fn reset(&mut self, node: NodeId, is_on: bool) {
        self.radios[node].reset(is_on);
    }
}

fn instant(since_start: Duration) -> Instant {
    Instant::ZERO + since_start
}

fn decibels(ratio: f32) -> f32 {
    10.0 * ratio.max(1e-12).log10()
}
