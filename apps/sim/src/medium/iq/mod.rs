//! The `iq` medium: every node runs the real PHY on the sum of what reaches it and its own noise.
//!
//! A receiver is only ever given samples up to the present, so what its station does in answer can
//! never fall into samples that another receiver has heard already.

mod antenna;

use std::io;
use std::rc::Rc;

use rand::{Rng, RngCore};
use rand_xoshiro::SplitMix64;
use softmesh_mac::Instant;
use softmesh_phy::impairment::{DelayProfile, Fading, Impairment, Multipath};
use softmesh_phy::{Bandwidth, Receiver, ReceiverConfig, Sample, ScramblerSeed, Transmitter};

use super::{AirFrame, ENERGY_THRESHOLD_DB, Medium, Outlet};
use crate::Observer;
use crate::queue::Queue;
use crate::scenario::{NodeId, Scenario};
use crate::seed::{self, Purpose};
use crate::topology::Path;
pub(crate) use antenna::LEAD_IN;
use antenna::{Antenna, Arrival};

/// -50 dBFS, which leaves room in a recording for signals of up to 38 dB.
pub(crate) const NOISE_POWER: f32 = 1e-5;

/// A receiver as every simulated node has it.
pub(crate) fn receiver(bandwidth: Bandwidth) -> Receiver {
    let mut config = ReceiverConfig::default();
    config.bandwidth = bandwidth;
    config.energy_threshold_dbfs = 10.0 * NOISE_POWER.log10() + ENERGY_THRESHOLD_DB;
    Receiver::new(config)
}

pub(crate) struct IqMedium {
    bandwidth: Bandwidth,
    transmitter: Transmitter,
    radios: Vec<Radio>,
    polls: Queue<NodeId>,
}

struct Radio {
    antenna: Antenna,
    is_on: bool,
    clock_ppm: f64,
    scrambler: ScramblerSeed,
    rng: SplitMix64,
    /// Other entries for this node in the queue are out of date.
    poll_at: Option<Instant>,
}

impl IqMedium {
    /// `clocks_ppm` gives the error of each node's crystal, which sets its carrier too.
    pub(crate) fn new(
        scenario: &Scenario,
        clocks_ppm: impl Iterator<Item = f64>,
        observer: &dyn Observer,
    ) -> Self {
        let bandwidth = scenario.bandwidth();
        let total = (scenario.duration.as_nanos() / bandwidth.sample_period().as_nanos()) as u64;
        let radio = |(node, clock_ppm)| {
            let recorded = observer.records_antenna(node).then_some(total);
            let mut rng = seed::rng(scenario.seed, Purpose::Transmitter, &[node]);
            Radio {
                antenna: Antenna::new(node, scenario, recorded),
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
        }
    }

    fn period_ns(&self) -> u64 {
        self.bandwidth.sample_period().as_nanos() as u64
    }

    fn schedule(&mut self, node: NodeId) {
        let period_ns = self.period_ns();
        let radio = &mut self.radios[node];
        let due = radio
            .antenna
            .next_poll()
            .map(|sample| Instant::from_nanos(sample * period_ns));
        if let Some(due) = due.filter(|&due| Some(due) != radio.poll_at) {
            self.polls.push(due, node);
        }
        radio.poll_at = due;
    }

    /// `waveform` as it arrives over `path`, but still at the level at which it was sent.
    fn impair(
        &mut self,
        waveform: &[Sample],
        frame: &AirFrame,
        path: &Path<'_>,
    ) -> io::Result<Vec<Sample>> {
        let sample_rate_hz = self.bandwidth.sample_rate_hz();
        let mut model = path.model.cloned().unwrap_or_default();
        let ppm = self.radios[frame.node].clock_ppm - self.radios[path.to].clock_ppm;
        model.clock_offset_ppm += ppm;
        model.cfo_hz += ppm * f64::from(frame.channel.center_mhz());
        model.filter_hz = model.filter_hz.filter(|&width| width < sample_rate_hz);

        // Rayleigh taps belong to the link and outlive the frame, so they are applied here.
        let profile =
            DelayProfile::exponential(std::mem::take(&mut model.delay_spread_ns), sample_rate_hz);
        let doppler_hz = std::mem::take(&mut model.doppler_hz);
        let echoes = profile.powers().len() - 1 + model.taps.len();
        let mut input = waveform.to_vec();
        input.resize(input.len() + echoes, Sample::ZERO);
        if doppler_hz > 0.0 {
            let mut fading = Fading::new(&profile, doppler_hz, sample_rate_hz, path.seed);
            fading.seek(frame.start.as_nanos() as u64 / self.period_ns());
            fading.apply(&mut input);
        } else if profile.powers().len() > 1 {
            Multipath::rayleigh(&profile, path.seed)
                .normalized()
                .apply(&mut input);
        }

        let seed = self.radios[frame.node].rng.next_u64();
        let mut stream = model
            .stream(sample_rate_hz, seed)
            .map_err(io::Error::other)?;
        let mut output = Vec::with_capacity(input.len() + input.len() / 1000);
        stream.process(&input, &mut output);
        stream.finish(&mut output);
        Ok(output)
    }
}

impl Medium for IqMedium {
    fn transmit(
        &mut self,
        frame: &AirFrame,
        paths: &[Path<'_>],
        out: &mut Outlet<'_>,
    ) -> io::Result<()> {
        let [start, end] =
            [frame.start, frame.end].map(|time| time.as_nanos() as u64 / self.period_ns());
        let sender = &mut self.radios[frame.node];
        sender.antenna.deafen(start, end, out)?;
        sender.scrambler = sender.scrambler.next();
        let mut waveform = Vec::new();
        (self
            .transmitter
            .modulate(&frame.psdu, frame.rate, sender.scrambler, &mut waveform))
        .map_err(io::Error::other)?;
        let (waveform, clock_ppm) = (Rc::new(waveform), sender.clock_ppm);
        self.schedule(frame.node);
        for path in paths {
            let samples = match &self.radios[path.to] {
                radio if !radio.is_on => continue,
                radio if path.model.is_none() && radio.clock_ppm == clock_ppm => waveform.clone(),
                _ => Rc::new(self.impair(&waveform, frame, path)?),
            };
            let amplitude = (path.snr * NOISE_POWER / Transmitter::POWER).sqrt();
            let phase = self.radios[frame.node]
                .rng
                .random_range(0.0..std::f32::consts::TAU);
            let gain = Sample::from_polar(amplitude, phase);
            self.radios[path.to].antenna.add(
                Arrival {
                    start,
                    samples,
                    gain,
                },
                out,
            )?;
            self.schedule(path.to);
        }
        Ok(())
    }

    fn next_due(&self) -> Option<Instant> {
        self.polls.next_due()
    }

    fn step(&mut self, out: &mut Outlet<'_>) -> io::Result<()> {
        if let Some((now, node)) = self.polls.pop()
            && self.radios[node].poll_at == Some(now)
        {
            let sample = now.as_nanos() / self.period_ns();
            self.radios[node].antenna.listen_until(sample, out)?;
            self.schedule(node);
        }
        Ok(())
    }

    fn set_dozing(
        &mut self,
        node: NodeId,
        now: Instant,
        dozes: bool,
        out: &mut Outlet<'_>,
    ) -> io::Result<()> {
        let sample = now.as_nanos() / self.period_ns();
        self.radios[node].antenna.set_dozing(sample, dozes, out)?;
        self.schedule(node);
        Ok(())
    }

    fn reset(&mut self, node: NodeId, is_on: bool) {
        let radio = &mut self.radios[node];
        radio.antenna.reset();
        (radio.is_on, radio.poll_at) = (is_on, None);
    }

    fn finish(&mut self, now: Instant, out: &mut Outlet<'_>) -> io::Result<()> {
        let end = now.as_nanos() / self.period_ns();
        (self.radios.iter_mut()).try_for_each(|radio| radio.antenna.catch_up(end, out))
    }
}
