//! The `frame` medium: transmissions are events, and receivers are a model of the real one.
//!
//! A transmission costs one visit to each node in range, three more to each that may notice it, and
//! nothing at any other node.

mod level;
mod radio;
mod signals;

use std::io;
use std::rc::Rc;

use softmesh_mac::{Instant, prefetch};
use softmesh_phy::Bandwidth;

use super::{AirFrame, CACHED_RADIOS, Medium, Outlet};
use crate::queue::Queue;
use crate::scenario::{NodeId, Scenario};
use crate::topology::Path;
use level::Levels;
use radio::{HEADER_DUE, Radio, SENSE_DUE};
use signals::Signal;

/// Hearers whose delays differ by less than this are visited together, when the furthest is due.
/// Each is told the exact times. The real receiver reports in larger steps.
const RING_SAMPLES: u16 = 16;

pub(crate) struct FrameMedium<'a> {
    period_ns: u64,
    levels: Levels<'a>,
    radios: Vec<Radio>,
    /// Each is due when it reaches its next hearer.
    fronts: Queue<Front<'a>>,
    flights: u32,
}

/// A frame on its way, and the paths to those who may notice it, shortest first.
struct Flight<'a> {
    id: u32,
    frame: AirFrame,
    hearers: Vec<Path<'a>>,
}

/// One moment of a frame, as it travels outwards.
struct Front<'a> {
    milestone: Milestone,
    flight: Rc<Flight<'a>>,
    /// How many hearers it has passed.
    passed: usize,
}

#[derive(Clone, Copy)]
enum Milestone {
    Sense,
    Header,
    End,
    /// The sender listens again.
    Sent,
}

impl FrameMedium<'_> {
    pub(crate) fn new(scenario: &Scenario) -> Self {
        let bandwidth: Bandwidth = scenario.bandwidth();
        let period_ns = bandwidth.sample_period().as_nanos() as u64;
        let radio = |node| Radio::new(node, period_ns, scenario.seed);
        Self {
            period_ns,
            levels: Levels::new(bandwidth),
            radios: (0..scenario.radios.len()).map(radio).collect(),
            fronts: Queue::new(),
            flights: 0,
        }
    }
}

impl<'a> Medium<'a> for FrameMedium<'a> {
    fn transmit(
        &mut self,
        frame: &AirFrame,
        paths: &[Path<'a>],
        out: &mut Outlet<'_>,
    ) -> io::Result<()> {
        let [start, end] = [frame.start, frame.end].map(|time| time.as_nanos() as u64);
        let (period_ns, middle) = (self.period_ns, (start + end) / 2 / self.period_ns);
        self.flights = self.flights.wrapping_add(1);
        self.radios[frame.node].start_sending(start, end, &mut out.sensed);
        if self.radios.len() > CACHED_RADIOS {
            prefetch(paths);
            paths.iter().for_each(|it| prefetch(&self.radios[it.to]));
            paths.iter().for_each(|it| self.radios[it.to].foresee());
        }
        let mut hearers = Vec::with_capacity(paths.len());
        for path in paths {
            let radio = &mut self.radios[path.to];
            if radio.is_on() {
                let signal = Signal::new(
                    self.flights,
                    frame,
                    [start, end].map(|time| time + u64::from(path.delay) * period_ns),
                    path,
                    self.levels.power(path, middle),
                );
                if radio.add(start, signal) {
                    hearers.push(*path);
                }
            }
        }
        let nearest = ring(&hearers)
            .last()
            .map(|it| u64::from(it.delay) * period_ns);
        let flight = Rc::new(Flight {
            id: self.flights,
            frame: frame.clone(),
            hearers,
        });
        let at_nearest = |time| nearest.map(|delay| time + delay);
        for (milestone, due) in [
            (Milestone::Sense, at_nearest(start + SENSE_DUE * period_ns)),
            (
                Milestone::Header,
                at_nearest(start + HEADER_DUE * period_ns),
            ),
            (Milestone::End, at_nearest(end)),
            (Milestone::Sent, Some(end)),
        ] {
            if let Some(due) = due {
                let front = Front {
                    milestone,
                    flight: flight.clone(),
                    passed: 0,
                };
                self.fronts.push(Instant::from_nanos(due), front);
            }
        }
        Ok(())
    }

    fn next_due(&self) -> Option<Instant> {
        self.fronts.next_due()
    }

    /// Visits the next ring of hearers that one front has reached.
    fn step(&mut self, out: &mut Outlet<'_>) -> io::Result<()> {
        let (radios, events) = (&mut self.radios, &mut out.sensed);
        self.fronts.advance_first(|now, front| {
            let (now, Flight { id, frame, hearers }) = (now.as_nanos(), &*front.flight);
            if let Milestone::Sent = front.milestone {
                radios[frame.node].update_carrier_sense(now, events);
                return None;
            }
            let reached = ring(&hearers[front.passed..]);
            let delay_ns = |path: &Path<'_>| u64::from(path.delay) * self.period_ns;
            let at_sender = now - reached.last().map_or(0, delay_ns);
            let visits = reached.iter().map(|it| (it, at_sender + delay_ns(it)));
            match front.milestone {
                Milestone::Sense => {
                    visits.for_each(|(it, now)| radios[it.to].sense(*id, now, events))
                }
                Milestone::Header => {
                    visits.for_each(|(it, now)| radios[it.to].read_header(*id, now, events))
                }
                _ => visits.for_each(|(it, now)| {
                    let middle = || (frame.start + frame.end).as_nanos() as u64 / 2;
                    let subcarriers = || self.levels.subcarriers(it, || middle() / self.period_ns);
                    radios[it.to].finish(*id, frame, subcarriers, now, events);
                }),
            }
            front.passed += reached.len();
            let next = ring(&hearers[front.passed..]).last()?;
            Some(Instant::from_nanos(at_sender + delay_ns(next)))
        });
        Ok(())
    }

    fn set_dozing(
        &mut self,
        node: NodeId,
        now: Instant,
        dozes: bool,
        out: &mut Outlet<'_>,
    ) -> io::Result<()> {
        self.radios[node].set_dozing(now.as_nanos(), dozes, &mut out.sensed);
        Ok(())
    }

    fn reset(&mut self, node: NodeId, is_on: bool) {
        self.radios[node].reset(is_on);
    }
}

/// The first of `hearers`, with those that are visited together with it.
fn ring<'h, 'a>(hearers: &'h [Path<'a>]) -> &'h [Path<'a>] {
    let nearest = hearers.first().map_or(0, |it| it.delay);
    &hearers[..hearers.partition_point(|it| it.delay - nearest < RING_SAMPLES)]
}
