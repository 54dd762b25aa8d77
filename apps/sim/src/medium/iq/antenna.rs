//! One node's receiver and the signals that reach it.

use std::io;
use std::ops::Range;
use std::rc::Rc;

use softmesh_mac::Instant;
use softmesh_phy::impairment::{ChannelModel, ChannelStream, GaussianNoise, Impairment};
use softmesh_phy::{Bandwidth, Indication, Receiver, RxEvent, Sample};

use super::{NOISE_POWER, receiver};
use crate::medium::Outlet;
use crate::scenario::{NodeId, Scenario};
use crate::seed::{self, Purpose};

/// Samples of noise that a receiver hears before a signal that follows idle air.
pub(crate) const LEAD_IN: u64 = 160;
/// The receiver can have events to report for this many samples after a signal starts or ends.
const AFTER_START: u64 = 544;
const AFTER_END: u64 = 96;
/// It is fed in fine steps during those samples, and otherwise in steps of less than a slot.
const FINE_STEP: u64 = 16;
const COARSE_STEP: u64 = 160;
const RECORDING_CHUNK: u64 = 8192;

/// A transmission as it reaches the antenna.
pub(super) struct Arrival {
    pub(super) start: u64,
    pub(super) samples: Rc<Vec<Sample>>,
    pub(super) gain: Sample,
}

impl Arrival {
    fn end(&self) -> u64 {
        self.start + self.samples.len() as u64
    }
}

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
    /// Where the latest SIGNAL field said that its frame ends.
    announced_end: u64,
}

struct Recording {
    /// Fills what the receiver skips. It is a stream of its own, so recording changes no result.
    idle_noise: GaussianNoise,
    written: u64,
    total: u64,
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
                &scenario.nodes[node].interference,
                bandwidth,
                interference_seed,
            ),
            buffer: Vec::new(),
            reporter: Reporter {
                node,
                bandwidth,
                is_busy: false,
                announced_end: 0,
            },
            recording: recorded.map(|total| Recording {
                idle_noise: noise(Purpose::IdleNoise),
                written: 0,
                total,
            }),
        }
    }

    /// Adds a signal that starts now.
    pub(super) fn add(&mut self, arrival: Arrival, out: &mut Outlet<'_>) -> io::Result<()> {
        if self.is_idle() {
            self.skip_to(arrival.start.saturating_sub(LEAD_IN), out)?;
        }
        let start = arrival.start;
        self.arrivals.push(arrival);
        self.catch_up(start, out)
    }

    pub(super) fn set_dozing(
        &mut self,
        now: u64,
        dozes: bool,
        out: &mut Outlet<'_>,
    ) -> io::Result<()> {
        self.catch_up(now, out)?;
        self.receiver.finish(&mut |_| {});
        (self.reporter.is_busy, self.is_dozing) = (false, dozes);
        Ok(())
    }

    /// Hears nothing from `start`, which is now, to `end`.
    pub(super) fn deafen(&mut self, start: u64, end: u64, out: &mut Outlet<'_>) -> io::Result<()> {
        self.catch_up(start, out)?;
        self.skip_to(end, out)
    }

    pub(super) fn catch_up(&mut self, now: u64, out: &mut Outlet<'_>) -> io::Result<()> {
        match self.is_idle() {
            true => self.skip_to(now, out),
            false => self.listen_until(now, out),
        }
    }

    pub(super) fn reset(&mut self) {
        self.arrivals.clear();
        self.receiver.finish(&mut |_| {});
        (self.reporter.is_busy, self.is_dozing) = (false, false);
    }

    /// The sample up to which to listen next, unless the air is idle.
    pub(super) fn next_poll(&self) -> Option<u64> {
        if self.is_idle() {
            return None;
        }
        let after = |edge, length| edge..edge + length;
        let eventful = (self.arrivals.iter())
            .flat_map(|signal| {
                [
                    after(signal.start, AFTER_START),
                    after(signal.end(), AFTER_END),
                ]
            })
            .chain([after(self.reporter.announced_end, AFTER_END)]);
        let quiet_until = eventful
            .filter(|span: &Range<u64>| span.end > self.position)
            .fold(self.position + COARSE_STEP - FINE_STEP, |until, span| {
                until.min(span.start)
            });
        Some(quiet_until.max(self.position) + FINE_STEP)
    }

    pub(super) fn listen_until(&mut self, now: u64, out: &mut Outlet<'_>) -> io::Result<()> {
        let first = self.position;
        if now <= first {
            return Ok(());
        }
        self.buffer.clear();
        self.buffer.resize((now - first) as usize, Sample::ZERO);
        self.noise.apply(&mut self.buffer);
        for signal in &self.arrivals {
            let ahead = signal.start.saturating_sub(first) as usize;
            let behind = first.saturating_sub(signal.start) as usize;
            let sums = self.buffer.get_mut(ahead..).unwrap_or_default();
            for (sum, sample) in sums
                .iter_mut()
                .zip(signal.samples.get(behind..).unwrap_or_default())
            {
                *sum += sample * signal.gain;
            }
        }
        if let Some(interference) = &mut self.interference {
            interference.apply(&mut self.buffer);
        }
        (self.receiver).push(&self.buffer, &mut |event| {
            self.reporter.report(event, now, out)
        });
        self.arrive_at(now);
        match &mut self.recording {
            Some(recording) => recording.write(self.reporter.node, &self.buffer, out),
            None => Ok(()),
        }
    }

    fn is_idle(&self) -> bool {
        let is_quiet = self.arrivals.is_empty() && self.interference.is_none();
        self.is_dozing || (is_quiet && !self.reporter.is_busy)
    }

    fn skip_to(&mut self, end: u64, out: &mut Outlet<'_>) -> io::Result<()> {
        let now = self.position;
        if end <= now {
            return Ok(());
        }
        (self.receiver).skip(end - now, &mut |event| {
            self.reporter.report(event, now, out)
        });
        self.arrive_at(end);
        if self.recording.is_none() && self.interference.is_none() {
            return Ok(());
        }
        for first in (now..end).step_by(RECORDING_CHUNK as usize) {
            self.buffer.clear();
            (self.buffer).resize(RECORDING_CHUNK.min(end - first) as usize, Sample::ZERO);
            if let Some(recording) = &mut self.recording {
                recording.idle_noise.apply(&mut self.buffer);
            }
            if let Some(interference) = &mut self.interference {
                interference.apply(&mut self.buffer);
            }
            if let Some(recording) = &mut self.recording {
                recording.write(self.reporter.node, &self.buffer, out)?;
            }
        }
        Ok(())
    }

    fn arrive_at(&mut self, position: u64) {
        self.position = position;
        self.arrivals
            .retain(|signal| signal.end() + AFTER_END > position);
    }
}

impl Recording {
    fn write(&mut self, node: NodeId, samples: &[Sample], out: &mut Outlet<'_>) -> io::Result<()> {
        // A transmission may outlast the run.
        let count = (samples.len() as u64).min(self.total - self.written);
        self.written += count;
        out.observer.antenna(node, &samples[..count as usize])
    }
}

impl Reporter {
    fn report(&mut self, event: RxEvent<'_>, now: u64, out: &mut Outlet<'_>) {
        let Some(indication) = event.indication(self.bandwidth) else {
            return;
        };
        match indication {
            Indication::Busy { .. } => self.is_busy = true,
            Indication::Idle { .. } => self.is_busy = false,
            Indication::RxStart { end, .. } => self.announced_end = end,
            _ => {}
        }
        // The receiver's positions are estimates, and only a header may speak of the future.
        let latest = match indication {
            Indication::RxStart { .. } => u64::MAX,
            _ => now,
        };
        let period_ns = self.bandwidth.sample_period().as_nanos() as u64;
        let time = |sample: u64| Instant::from_nanos(sample.min(latest) * period_ns);
        (out.sensed).push((self.node, indication.map(time, |&psdu| psdu.into())));
    }
}
