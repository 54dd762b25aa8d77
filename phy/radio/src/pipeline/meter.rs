//! Measures the levels of what is received, and finds the energy threshold from the noise floor.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed, Ordering::SeqCst};

use softmesh_phy::{RxEvent, Sample};

use crate::Levels;

/// A probe is this many samples, which fit into a SIFS. One is taken in each period.
const PROBE: usize = 128;
const PERIOD: u64 = 512;
/// The probes of a window: 6.6 ms at 20 MS/s.
const WINDOW: usize = 256;
/// The floor is the lowest of this many windows, so it falls at once and rises within a second.
const WINDOWS: usize = 128;
/// A window tells the floor if this many of its probes lie outside frames.
const LEAST_QUIET: usize = 16;
/// The lower quartile of a probe's power in Gaussian noise is this share of the mean.
const QUARTILE: f32 = 0.93;
/// The energy threshold over the floor. The receiver's blocks of noise stay 10 dB below that.
const MARGIN_DB: f32 = 15.0;
/// Converters end a little short of 1.
const FULL_SCALE: f32 = 0.98;
/// What stands for digital silence.
const SILENCE: f32 = 1e-12;

/// The power of the rounding to so many bits.
fn quantisation(bits: u8) -> f32 {
    4f32.powi(1 - i32::from(bits)) / 6.0
}

fn decibels(power: f32) -> f32 {
    10.0 * power.max(SILENCE).log10()
}

/// What is known of some probes.
#[derive(Clone, Copy, Default)]
struct Tally {
    probes: u64,
    busy: u64,
    clipped: u64,
    peak: f32,
    floor: Option<f32>,
    /// The power of the frames' innermost subcarriers, and of their outermost.
    subcarriers: [f32; 2],
}

impl Tally {
    fn join(self, other: &Self) -> Self {
        Self {
            probes: self.probes + other.probes,
            busy: self.busy + other.busy,
            clipped: self.clipped + other.clipped,
            peak: self.peak.max(other.peak),
            floor: self.floor.into_iter().chain(other.floor).reduce(f32::min),
            subcarriers: [0, 1].map(|n| self.subcarriers[n] + other.subcarriers[n]),
        }
    }
}

/// Levels that other threads can read. A reader may mix two windows' values, which does no harm.
#[derive(Default)]
pub(super) struct Gauges {
    recent: Gauge,
    overall: Gauge,
}

/// The bits of each value, which are all zero until the first window.
#[derive(Default)]
struct Gauge([AtomicU32; 5]);

impl Gauges {
    pub(super) fn recent(&self, bits: u8) -> Option<Levels> {
        self.recent.read(bits)
    }

    pub(super) fn overall(&self, bits: u8) -> Option<Levels> {
        self.overall.read(bits)
    }
}

impl Gauge {
    fn show(&self, tally: &Tally, floor: f32) {
        let probes = tally.probes as f32;
        let values = [
            floor.max(SILENCE),
            tally.peak,
            tally.clipped as f32 / (probes * PROBE as f32),
            tally.busy as f32 / probes,
            tally.subcarriers[0] / tally.subcarriers[1],
        ];
        // The floor goes last, since it tells that there are values.
        (self.0.iter().zip(values).rev()).for_each(|(cell, it)| cell.store(it.to_bits(), SeqCst));
    }

    fn read(&self, bits: u8) -> Option<Levels> {
        let is_known = self.0[0].load(SeqCst) != 0;
        let [floor, peak, clipped_share, busy_share, edge_loss] =
            self.0.each_ref().map(|it| f32::from_bits(it.load(Relaxed)));
        is_known.then(|| Levels {
            noise_floor_dbfs: decibels(floor),
            peak_dbfs: decibels(peak * peak),
            clipped_share,
            busy_share,
            quantisation_dbfs: decibels(quantisation(bits)),
            edge_loss_db: edge_loss.is_finite().then(|| decibels(edge_loss)),
        })
    }
}

pub(super) struct Meter {
    quantisation: f32,
    /// The latest frame, and the latest time that the medium was busy.
    frame: Range<u64>,
    busy: Range<u64>,
    /// Where the next probe may start.
    next: u64,
    window: Tally,
    /// The powers of this window's probes outside frames.
    quiet: Vec<f32>,
    windows: VecDeque<Tally>,
    overall: Tally,
    /// It stands while frames leave no gaps.
    floor: Option<f32>,
}

impl Meter {
    /// Runs must be no longer, so that the latest events still tell about their samples.
    pub(super) const LONGEST_RUN: usize = 1024;

    pub(super) fn new(bits: u8) -> Self {
        Self {
            quantisation: quantisation(bits),
            frame: 0..0,
            busy: 0..0,
            next: 0,
            window: Tally::default(),
            quiet: Vec::with_capacity(WINDOW),
            windows: VecDeque::with_capacity(WINDOWS),
            overall: Tally::default(),
            floor: None,
        }
    }

    pub(super) fn note(&mut self, event: &RxEvent<'_>) {
        match *event {
            RxEvent::Busy { since, .. } => self.busy = since..u64::MAX,
            RxEvent::Idle { since } => self.busy.end = since,
            RxEvent::Header { start, end, .. } => self.frame = start..end,
            RxEvent::Frame(frame) => {
                let power = |bins: [usize; 4]| bins.map(|n| frame.csi[n].norm_sqr()).iter().sum();
                let (middle, last) = (frame.csi.len() / 2, frame.csi.len() - 1);
                let inner: f32 = power([middle - 2, middle - 1, middle, middle + 1]);
                let outer: f32 = power([0, 1, last - 1, last]);
                self.window.subcarriers[0] += inner;
                self.window.subcarriers[1] += outer;
            }
            _ => {}
        }
    }

    /// Takes in `run`, which starts at `position` and whose events have been noted. Whenever a
    /// window is full it returns the energy threshold in dBFS.
    pub(super) fn measure(
        &mut self,
        position: u64,
        run: &[Sample],
        gauges: &Gauges,
    ) -> Option<f32> {
        let mut threshold = None;
        while let start = self.next.max(position)
            && let Some(probe) =
                (run.get((start - position) as usize..)).and_then(<[_]>::first_chunk)
        {
            self.probe(start, probe);
            self.next = start + PERIOD;
            if self.window.probes == WINDOW as u64 {
                threshold = self.close_window(gauges);
            }
        }
        threshold
    }

    fn probe(&mut self, start: u64, samples: &[Sample; PROBE]) {
        let mean = samples.iter().sum::<Sample>() / PROBE as f32;
        let (mut power, mut peak, mut clipped) = (0.0, 0f32, 0);
        for sample in samples {
            let larger = sample.re.abs().max(sample.im.abs());
            power += (sample - mean).norm_sqr();
            peak = peak.max(larger);
            clipped += u64::from(larger >= FULL_SCALE);
        }
        self.window.probes += 1;
        self.window.busy += u64::from(self.busy.contains(&start));
        self.window.clipped += clipped;
        self.window.peak = self.window.peak.max(peak.min(1.0));
        let is_in_frame = start < self.frame.end && start + PROBE as u64 > self.frame.start;
        if !is_in_frame && f32::is_finite(power) {
            self.quiet.push(power / PROBE as f32);
        }
    }

    fn close_window(&mut self, gauges: &Gauges) -> Option<f32> {
        let mut window = std::mem::take(&mut self.window);
        if self.quiet.len() >= LEAST_QUIET {
            let rank = self.quiet.len() / 4;
            let (_, quartile, _) = self.quiet.select_nth_unstable_by(rank, f32::total_cmp);
            window.floor = Some(*quartile / QUARTILE);
        }
        self.quiet.clear();
        if self.windows.len() == WINDOWS {
            self.windows.pop_front();
        }
        self.windows.push_back(window);
        self.overall = self.overall.join(&window);
        let recent = self.windows.iter().fold(Tally::default(), Tally::join);
        self.floor = recent.floor.or(self.floor);
        let floor = self.floor?;
        gauges.recent.show(&recent, floor);
        gauges.overall.show(&self.overall, floor);
        // Below the converter's step, a flicker of its last bit would hold the medium.
        Some(decibels(floor.max(self.quantisation)) + MARGIN_DB)
    }
}

#[cfg(test)]
mod tests {
    use softmesh_phy::impairment::{GaussianNoise, Impairment};

    use super::*;

    const WINDOW_SAMPLES: usize = WINDOW * PERIOD as usize;

    fn noise(dbfs: f32, len: usize) -> Vec<Sample> {
        let mut samples = vec![Sample::ZERO; len];
        GaussianNoise::new(10f32.powf(dbfs / 10.0), 1).apply(&mut samples);
        samples
    }

    /// The levels and the threshold after `parts`, each repeated so often.
    fn measure(bits: u8, parts: &[(&[Sample], usize)]) -> (Levels, f32) {
        let (mut meter, gauges) = (Meter::new(bits), Gauges::default());
        let (mut position, mut threshold) = (0, None);
        for &(samples, times) in parts {
            for run in (0..times).flat_map(|_| samples.chunks(1000)) {
                threshold = meter.measure(position, run, &gauges).or(threshold);
                position += run.len() as u64;
            }
        }
        (gauges.recent(bits).unwrap(), threshold.unwrap())
    }

    #[test]
    fn the_floor_is_the_noise_whatever_dc_and_bursts_add() {
        for dbfs in [-65.0, -45.0, -30.0] {
            let mut samples = noise(dbfs, WINDOW_SAMPLES);
            samples[..40_000].copy_from_slice(&noise(-15.0, 40_000));
            samples.iter_mut().for_each(|it| it.re += 0.1);
            let (levels, threshold) = measure(12, &[(&samples, 3)]);
            assert!((levels.noise_floor_dbfs - dbfs).abs() < 0.5, "{levels}");
            assert!((threshold - dbfs - MARGIN_DB).abs() < 0.5);
            assert_eq!(levels.advice(), [""; 0]);
        }
    }

    #[test]
    fn the_floor_falls_at_once_and_rises_within_a_second() {
        let [low, high] = [-60.0, -40.0].map(|dbfs| noise(dbfs, WINDOW_SAMPLES));
        let floor = |parts| measure(12, parts).0.noise_floor_dbfs.round();
        let (fall, blip) = ([(&high[..], 3), (&low, 2)], [(&low[..], 2), (&high, 50)]);
        let rise = [(&low[..], 2), (&high, 150)];
        assert_eq!(
            [floor(&fall), floor(&blip), floor(&rise)],
            [-60.0, -60.0, -40.0]
        );
    }

    #[test]
    fn a_wrong_gain_is_named() {
        let clip = |it: &Sample| Sample::new(it.re.clamp(-1.0, 1.0), it.im.clamp(-1.0, 1.0));
        let loud: Vec<_> = noise(-3.0, WINDOW_SAMPLES).iter().map(clip).collect();
        let (levels, _) = measure(8, &[(&loud, 2)]);
        // Each of I and Q passes 0.98, which is 1.96 standard deviations, 5 % of the time.
        assert!((levels.clipped_share - 0.098).abs() < 0.01, "{levels}");
        assert!(levels.peak_dbfs == 0.0 && levels.advice()[0].contains("too high"));

        let (levels, threshold) = measure(8, &[(&[Sample::ZERO; 1000], 300)]);
        assert!(levels.advice()[0].contains("too low"));
        assert_eq!(threshold.round(), -35.0);
    }
}
