//! The `iq` medium: every node runs the real PHY on the sum of what reaches it and its own noise.
//!
//! A receiver is only ever given samples up to the present, so what its station does in answer can
//! never fall into samples that another receiver has heard already. Within a frame, receivers fall
//! behind, and at its end they catch up side by side. Who catches up when does not depend on the
//! number of threads, and so no result does.

mod antenna;
mod arrival;
mod crew;

use std::io;
use std::sync::{Arc, Mutex, MutexGuard};

use rand::{Rng, RngCore};
use rand_xoshiro::SplitMix64;
use softmesh_mac::Instant;
use softmesh_phy::{Bandwidth, Sample, ScramblerSeed, Transmitter};

use super::{AirFrame, Medium, Outlet};
use crate::Observer;
use crate::air::{Echoes, NOISE_POWER};
use crate::queue::Queue;
use crate::scenario::{NodeId, Scenario};
use crate::seed::{self, Purpose};
use crate::topology::Path;
use antenna::Antenna;
use arrival::{Arrival, Distortion};
use crew::Crew;

/// Samples after a frame's end by which a receiver has reported it, and the part of them that a
/// path's delay may take up.
const END_REPORTED: u64 = 32;
const NEAR_DELAY: u64 = 12;
/// Fewer samples are not worth another thread.
const SHARED_BACKLOG: u64 = 1000;

type SharedAntenna = Arc<Mutex<Antenna>>;

pub(crate) struct IqMedium {
    bandwidth: Bandwidth,
    transmitter: Transmitter,
    radios: Vec<Radio>,
    polls: Queue<NodeId>,
    /// Each job lets an antenna listen up to a sample.
    crew: Crew<(SharedAntenna, u64)>,
}

struct Radio {
    antenna: SharedAntenna,
    is_on: bool,
    clock_ppm: f64,
    scrambler: ScramblerSeed,
    rng: SplitMix64,
    /// Other entries for this node in the queue are out of date.
    poll_at: Option<Instant>,
}

fn lock(antenna: &SharedAntenna) -> MutexGuard<'_, Antenna> {
    antenna.lock().expect("a receiver has panicked")
}

fn crew(threads: usize) -> Crew<(SharedAntenna, u64)> {
    Crew::new(threads, |(antenna, now)| lock(&antenna).listen_until(now))
}

impl IqMedium {
    /// `clocks_ppm` gives the error of each radio's crystal, which sets its carrier too.
    pub(crate) fn new(
        scenario: &Scenario,
        clocks_ppm: impl Iterator<Item = f64>,
        observer: &dyn Observer,
    ) -> Self {
        let bandwidth = scenario.bandwidth();
        let total = (scenario.duration.as_nanos() / bandwidth.sample_period().as_nanos()) as u64;
        let radio = |(node, clock_ppm)| {
            let is_first = node < scenario.nodes.len();
            let recorded = (is_first && observer.records_antenna(node)).then_some(total);
            let mut rng = seed::rng(scenario.seed, Purpose::Transmitter, &[node]);
            Radio {
                antenna: Arc::new(Mutex::new(Antenna::new(node, scenario, recorded))),
                is_on: false,
                clock_ppm,
                scrambler: ScramblerSeed::new(rng.random_range(1..=127)).unwrap_or_default(),
                rng,
                poll_at: None,
            }
        };
        Self {
            bandwidth,
            transmitter: Transmitter::new(),
            radios: clocks_ppm.enumerate().map(radio).collect(),
            polls: Queue::new(),
            crew: crew(1),
        }
    }

    fn period_ns(&self) -> u64 {
        self.bandwidth.sample_period().as_nanos() as u64
    }

    fn antenna(&self, node: NodeId) -> MutexGuard<'_, Antenna> {
        lock(&self.radios[node].antenna)
    }

    /// Plans the next poll of `node`, which cannot be before the sample `now`.
    fn schedule(&mut self, node: NodeId, now: u64) {
        let sample = self.antenna(node).next_poll();
        let due = sample.map(|sample| Instant::from_nanos(sample.max(now + 1) * self.period_ns()));
        let radio = &mut self.radios[node];
        if let Some(due) = due.filter(|&due| Some(due) != radio.poll_at) {
            self.polls.push(due, node);
        }
        radio.poll_at = due;
    }

    fn listen(&mut self, nodes: &[NodeId], now: u64, out: &mut Outlet<'_>) -> io::Result<()> {
        let job = |&node: &NodeId| (self.radios[node].antenna.clone(), now);
        self.crew.run(nodes.iter().map(job));
        for &node in nodes {
            self.antenna(node).hand_over(out)?;
            self.schedule(node, now);
        }
        Ok(())
    }

    /// What `path` does to `frame` beside attenuating it, if anything.
    fn distortion(&mut self, frame: &AirFrame, path: &Path<'_>) -> io::Result<Option<Distortion>> {
        let ppm = self.radios[frame.node].clock_ppm - self.radios[path.to].clock_ppm;
        if path.model.is_none() && ppm == 0.0 && path.quarters == 0 {
            return Ok(None);
        }
        let sample_rate_hz = self.bandwidth.sample_rate_hz();
        let mut model = path.model.cloned().unwrap_or_default();
        model.clock_offset_ppm += ppm;
        model.cfo_hz += ppm * f64::from(frame.channel.center_mhz());
        model.filter_hz = model.filter_hz.filter(|&width| width < sample_rate_hz);
        let echoes = Echoes::new(&model, sample_rate_hz);
        (model.delay_spread_ns, model.doppler_hz) = (0.0, 0.0);
        let stream = model.stream(sample_rate_hz, self.radios[frame.node].rng.next_u64());
        Ok(Some(Distortion {
            echoes,
            seed: path.seed,
            quarters: path.quarters,
            stream: stream.map_err(io::Error::other)?,
            tail: model.taps.len(),
        }))
    }
}

impl Medium<'_> for IqMedium {
    fn transmit(
        &mut self,
        frame: &AirFrame,
        paths: &[Path<'_>],
        out: &mut Outlet<'_>,
    ) -> io::Result<()> {
        let [start, end] =
            [frame.start, frame.end].map(|time| time.as_nanos() as u64 / self.period_ns());
        self.antenna(frame.node).deafen(start, end, out)?;
        self.schedule(frame.node, start);
        let sender = &mut self.radios[frame.node];
        sender.scrambler = sender.scrambler.next();
        let mut waveform = Vec::new();
        (self.transmitter)
            .modulate_ppdu(&frame.psdu, frame.vector, sender.scrambler, &mut waveform)
            .map_err(io::Error::other)?;
        let (waveform, mut distorted) = (Arc::new(waveform), Vec::new());
        for path in paths {
            if !self.radios[path.to].is_on {
                continue;
            }
            let amplitude = (path.snr * NOISE_POWER / Transmitter::POWER).sqrt();
            let phase = (self.radios[frame.node].rng).random_range(0.0..std::f32::consts::TAU);
            let delay = u64::from(path.delay);
            let arrival = Arrival {
                start: start + delay,
                due: end + END_REPORTED + delay.saturating_sub(NEAR_DELAY),
                samples: waveform.clone(),
                gain: Sample::from_polar(amplitude, phase),
                distortion: self.distortion(frame, path)?.map(Box::new),
            };
            let is_distorted = arrival.distortion.is_some();
            let mut antenna = self.antenna(path.to);
            antenna.add(start, arrival, out)?;
            if is_distorted && antenna.backlog(start) > 0 {
                distorted.push(path.to);
            }
            drop(antenna);
            self.schedule(path.to, start);
        }
        self.listen(&distorted, start, out)
    }

    fn next_due(&self) -> Option<Instant> {
        self.polls.next_due()
    }

    fn step(&mut self, out: &mut Outlet<'_>) -> io::Result<()> {
        let Some((due, node)) = self.polls.pop() else {
            return Ok(());
        };
        if self.radios[node].poll_at != Some(due) {
            return Ok(());
        }
        let now = due.as_nanos() / self.period_ns();
        let is_behind = |&node: &NodeId| {
            self.radios[node].poll_at.is_some() && self.antenna(node).backlog(now) >= SHARED_BACKLOG
        };
        if !is_behind(&node) {
            return self.listen(&[node], now, out);
        }
        let behind: Vec<_> = (0..self.radios.len()).filter(is_behind).collect();
        self.listen(&behind, now, out)
    }

    fn set_dozing(
        &mut self,
        node: NodeId,
        now: Instant,
        dozes: bool,
        out: &mut Outlet<'_>,
    ) -> io::Result<()> {
        let sample = now.as_nanos() / self.period_ns();
        self.antenna(node).set_dozing(sample, dozes, out)?;
        self.schedule(node, sample);
        Ok(())
    }

    fn reset(&mut self, node: NodeId, is_on: bool) {
        self.antenna(node).reset();
        let radio = &mut self.radios[node];
        (radio.is_on, radio.poll_at) = (is_on, None);
    }

    fn set_threads(&mut self, threads: usize) {
        self.crew = crew(threads.min(self.radios.len().saturating_sub(1)));
    }

    fn finish(&mut self, now: Instant, out: &mut Outlet<'_>) -> io::Result<()> {
        let end = now.as_nanos() / self.period_ns();
        (0..self.radios.len()).try_for_each(|node| self.antenna(node).catch_up(end, out))
    }
}
