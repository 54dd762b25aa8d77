//! One node's receiver and the signals that reach it.

use std::io;

use softmesh_mac::Instant;
use softmesh_phy::impairment::{ChannelModel, ChannelStream, GaussianNoise, Impairment};
use softmesh_phy::{Bandwidth, Indication, Receiver, RxEvent, Sample};

use super::arrival::Arrival;
use crate::air::{LEAD_IN, NOISE_POWER, receiver};
use crate::medium::Outlet;
use crate::scenario::{NodeId, Scenario};
use crate::seed::{self, Purpose};

/// Samples after a signal's start within which it may be sensed, and after which its header has
/// usually been read.
const SENSED_WITHIN: u64 = 192;
const HEADER_READ: u64 = 480;
/// A frame is reported this many samples after the end that its header announced, at the latest.
const END_REPORTED: u64 = 40;
/// The receiver is fed in fine steps while carrier sense is about to change, and otherwise in steps
/// of less than a slot. Within a frame whose header it has read, nothing happens that could not wait.
const FINE_STEP: u64 = 32;
const COARSE_STEP: u64 = 160;
/// Samples that are made at a time. They stay in the first-level cache.
const CHUNK: u64 = 1024;

pub(super) struct Antenna {
    receiver: Receiver,
    /// The next sample to hear. While the node transmits, that is in the future.
    position: u64,
    arrivals: Vec<Arrival>,
    is_dozing: bool,
    noise: GaussianNoise,
    /// An antenna that has any is never idle, as it may make the medium busy.
    interference: Option<Interference>,
    buffer: Vec<Sample>,
    reporter: Reporter,
    recording: Option<Recording>,
}

struct Interference {
    stream: ChannelStream,
    spare: Vec<Sample>,
}

impl Interference {
    /// The powers of `model` are multiples of the noise.
    fn new(model: &ChannelModel, bandwidth: Bandwidth, seed: u64) -> Option<Self> {
        let mut model = Some(model.clone()).filter(|it| *it != ChannelModel::default())?;
        let spurs = model.spurs.iter_mut().map(|it| &mut it.power);
        (spurs.chain(model.bluetooth.as_mut().map(|it| &mut it.power)))
            .chain(model.impulses.as_mut().map(|it| &mut it.power))
            .for_each(|power| *power *= NOISE_POWER);
        let stream = model.stream(bandwidth.sample_rate_hz(), seed);
        Some(Self {
            stream: stream.expect("the scenario has checked the model"),
            spare: Vec::new(),
        })
    }

    fn apply(&mut self, samples: &mut Vec<Sample>) {
        self.spare.clear();
        self.stream.process(samples, &mut self.spare);
        std::mem::swap(samples, &mut self.spare);
    }
}

/// Turns the receiver's events into the station's.
struct Reporter {
    node: NodeId,
    bandwidth: Bandwidth,
    is_busy: bool,
    /// Where the frame that is being received ends, by its SIGNAL field.
    announced_end: Option<u64>,
    unreported: Vec<Indication<Instant>>,
}

struct Recording {
    /// Fills what the receiver skips. It is a stream of its own, so recording changes no result.
    idle_noise: GaussianNoise,
    /// At most a frame's worth.
    unwritten: Vec<Sample>,
    /// How many more the run has room for.
    left: u64,
}

impl Antenna {
    /// `recorded` is the number of samples to give to the observer, if it wants them.
    pub(super) fn new(node: NodeId, scenario: &Scenario, recorded: Option<u64>) -> Self {
        let (bandwidth, seed) = (scenario.bandwidth(), scenario.seed);
        let interference_seed = !seed::derive(seed, Purpose::Receiver, &[node]);
        let noise = |purpose| GaussianNoise::new(NOISE_POWER, seed::derive(seed, purpose, &[node]));
        Self {
            receiver: receiver(bandwidth),
            position: 0,
            arrivals: Vec::new(),
            is_dozing: false,
            noise: noise(Purpose::Receiver),
            interference: Interference::new(
                &scenario.nodes[scenario.radios.node(node)].interference,
                bandwidth,
                interference_seed,
            ),
            buffer: Vec::new(),
            reporter: Reporter {
                node,
                bandwidth,
                is_busy: false,
                announced_end: None,
                unreported: Vec::new(),
            },
            recording: recorded.map(|left| Recording {
                idle_noise: noise(Purpose::IdleNoise),
                unwritten: Vec::new(),
                left,
            }),
        }
    }

    /// Adds a signal that has left its sender `now`.
    pub(super) fn add(
        &mut self,
        now: u64,
        arrival: Arrival,
        out: &mut Outlet<'_>,
    ) -> io::Result<()> {
        if self.is_dozing {
            self.skip_to(now, out)?;
        } else if self.is_idle() {
            self.skip_to(now.saturating_sub(LEAD_IN), out)?;
        }
        self.arrivals.push(arrival);
        Ok(())
    }

    pub(super) fn set_dozing(
        &mut self,
        now: u64,
        dozes: bool,
        out: &mut Outlet<'_>,
    ) -> io::Result<()> {
        self.catch_up(now, out)?;
        self.forget(dozes);
        Ok(())
    }

    /// Hears nothing from `start`, which is now, to `end`.
    pub(super) fn deafen(&mut self, start: u64, end: u64, out: &mut Outlet<'_>) -> io::Result<()> {
        self.catch_up(start, out)?;
        self.skip_to(end, out)
    }

    pub(super) fn catch_up(&mut self, now: u64, out: &mut Outlet<'_>) -> io::Result<()> {
        if self.is_idle() {
            return self.skip_to(now, out);
        }
        self.listen_until(now);
        self.hand_over(out)
    }

    pub(super) fn reset(&mut self) {
        self.arrivals.clear();
        self.forget(false);
    }

    /// How many samples before `now` are still to be heard.
    pub(super) fn backlog(&self, now: u64) -> u64 {
        match self.is_idle() {
            true => 0,
            false => now.saturating_sub(self.position),
        }
    }

    /// The sample up to which to listen next, unless the air is idle.
    pub(super) fn next_poll(&self) -> Option<u64> {
        if self.is_idle() {
            return None;
        }
        let (position, is_busy) = (self.position, self.reporter.is_busy);
        let at_latest = match self.reporter.announced_end.map(|end| end + END_REPORTED) {
            Some(reported) if reported > position => reported,
            _ if self.arrivals.is_empty() && self.interference.is_none() => position + FINE_STEP,
            _ => position + COARSE_STEP,
        };
        let edges = self.arrivals.iter().flat_map(|it| {
            let is_new = !is_busy && position < it.start + SENSED_WITHIN;
            let sensed = is_new.then(|| position.max(it.start + FINE_STEP) + FINE_STEP);
            [sensed, Some(it.start + HEADER_READ), Some(it.due)]
        });
        let ahead = edges.flatten().filter(|&edge| edge > position);
        Some(ahead.fold(at_latest, u64::min))
    }

    /// Runs the receiver. What it finds waits for [`Self::hand_over`].
    pub(super) fn listen_until(&mut self, now: u64) {
        self.arrivals.iter_mut().for_each(Arrival::distort);
        for first in (self.position..now).step_by(CHUNK as usize) {
            self.buffer.clear();
            (self.buffer).resize(CHUNK.min(now - first) as usize, Sample::ZERO);
            self.noise.apply(&mut self.buffer);
            for arrival in &self.arrivals {
                arrival.add_to(first, &mut self.buffer);
            }
            if let Some(interference) = &mut self.interference {
                interference.apply(&mut self.buffer);
            }
            (self.receiver).push(&self.buffer, &mut |event| self.reporter.note(event, now));
            if let Some(recording) = &mut self.recording {
                recording.unwritten.extend_from_slice(&self.buffer);
            }
        }
        self.arrive_at(now.max(self.position));
    }

    pub(super) fn hand_over(&mut self, out: &mut Outlet<'_>) -> io::Result<()> {
        let node = self.reporter.node;
        for indication in self.reporter.unreported.drain(..) {
            (out.sensed).push((node, indication.map(|time| time, |psdu| psdu[..].into())));
        }
        let Some(recording) = &mut self.recording else {
            return Ok(());
        };
        // A transmission may outlast the run.
        let count = (recording.unwritten.len() as u64).min(recording.left);
        recording.left -= count;
        let written = (out.observer).antenna(node, &recording.unwritten[..count as usize]);
        recording.unwritten.clear();
        written
    }

    fn is_idle(&self) -> bool {
        let is_quiet = self.arrivals.is_empty() && self.interference.is_none();
        self.is_dozing || (is_quiet && !self.reporter.is_busy)
    }

    fn forget(&mut self, dozes: bool) {
        self.receiver.finish(&mut |_| {});
        (self.reporter.is_busy, self.reporter.announced_end) = (false, None);
        self.is_dozing = dozes;
    }

    fn skip_to(&mut self, end: u64, out: &mut Outlet<'_>) -> io::Result<()> {
        let now = self.position;
        if end <= now {
            return Ok(());
        }
        (self.receiver).skip(end - now, &mut |event| self.reporter.note(event, now));
        self.arrive_at(end);
        if self.recording.is_none() && self.interference.is_none() {
            return self.hand_over(out);
        }
        for first in (now..end).step_by(CHUNK as usize) {
            self.buffer.clear();
            (self.buffer).resize(CHUNK.min(end - first) as usize, Sample::ZERO);
            if let Some(recording) = &mut self.recording {
                recording.idle_noise.apply(&mut self.buffer);
            }
            if let Some(interference) = &mut self.interference {
                interference.apply(&mut self.buffer);
            }
            if let Some(recording) = &mut self.recording {
                recording.unwritten.extend_from_slice(&self.buffer);
            }
            self.hand_over(out)?;
        }
        Ok(())
    }

    fn arrive_at(&mut self, position: u64) {
        self.position = position;
        self.arrivals.retain(|signal| signal.end() > position);
    }
}

impl Reporter {
    fn note(&mut self, event: RxEvent<'_>, now: u64) {
        let Some(indication) = event.indication() else {
            return;
        };
        // The receiver's positions are estimates, and only a header may speak of the future.
        let mut latest = now;
        match indication {
            Indication::Busy { .. } => self.is_busy = true,
            Indication::Idle { .. } => self.is_busy = false,
            Indication::RxStart { end, .. } => (self.announced_end, latest) = (Some(end), u64::MAX),
            _ => self.announced_end = None,
        }
        let period_ns = self.bandwidth.sample_period().as_nanos() as u64;
        let time = |sample: u64| Instant::from_nanos(sample.min(latest) * period_ns);
        (self.unreported).push(indication.map(time, |psdu| psdu.to_vec()));
    }
}
