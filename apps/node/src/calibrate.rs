//! Measures how long a host and its radio take to answer. Only silence is sent.
//!
//! The receiver is given long frames in place of what the radio hears, and each is answered by a
//! long frame whose samples are replaced by zeros. So the host does all the work of a busy station.

use std::sync::{Arc, Mutex, PoisonError};
use std::thread;
use std::time::{Duration, Instant};

use softmesh_phy::impairment::{GaussianNoise, Impairment};
use softmesh_phy::{Indication, Rate, Sample, ScramblerSeed, Transmitter, TxRequest, TxVector};
use softmesh_radio::{Block, BurstRules, Pipeline, PipelineConfig, Radio, Setup, Sink, Source};

use crate::radio::{self, duration_of, samples_in};
use crate::{Error, RadioTiming, Result};

type RadioResult<T> = std::result::Result<T, softmesh_radio::Error>;

/// The answers that are timed, and those that then try the result out.
const ANSWERS: usize = 2000;
const CHECKS: usize = 300;
/// A round ends after this much of the radio's time, however few its answers.
const ROUND_TIME: Duration = Duration::from_secs(4);
const LONGEST: Duration = Duration::from_millis(200);
/// From one received frame to the next, in samples. It is prime, so that they end anywhere in a block.
const LOAD_PERIOD: usize = 14_009;
const LOAD_LEN: usize = 4095;
const ANSWER: [u8; 1500] = [0x5a; 1500];
/// Changes of direction that are timed on a half-duplex radio.
const TURNS: u32 = 10;
/// By then the pipeline has counted what the radio reported.
pub(crate) const REPORT_TIME: Duration = Duration::from_millis(60);

/// A step of the measurement. Each displays as a line for the user.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Step {
    /// Whether the radio reported a burst that was late on purpose.
    Proof(bool),
    /// Answers were timed by the radio's clock.
    Timed(Needs),
    /// A latency was tried out.
    Checked {
        /// The time from the end of each frame to its answer.
        latency: Duration,
        /// How many answers were sent.
        answers: usize,
        /// How many the radio reported as late.
        late: usize,
    },
    /// A half-duplex radio hears nothing for so long when it sends a burst.
    Deafness(Duration),
    /// The radio has no clock to measure by.
    Guess,
}

/// The time that answers needed from the end of a frame.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Needs {
    /// How many answers were timed.
    pub answers: usize,
    /// The latency that would have done for half of them.
    pub median: Duration,
    /// The latency that would have done for 99.9 % of them.
    pub p99_9: Duration,
    /// The latency that would have done for all.
    pub worst: Duration,
}

impl std::fmt::Display for Step {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Proof(true) => f.write_str("the radio reports late bursts"),
            Self::Proof(false) => f.write_str(
                "the radio does not report late bursts, so they are judged by its clock alone, \
                 with a block to spare",
            ),
            Self::Timed(it) => write!(
                f,
                "of {} answers under load, half needed {} us, 99.9 % {} us, and the worst {} us",
                it.answers,
                it.median.as_micros(),
                it.p99_9.as_micros(),
                it.worst.as_micros(),
            ),
            Self::Checked {
                latency,
                answers,
                late,
            } => {
                write!(
                    f,
                    "at {} us, {late} of {answers} were late",
                    latency.as_micros()
                )
            }
            Self::Deafness(deaf) => write!(f, "each burst leaves the radio deaf for {deaf:.1?}"),
            Self::Guess => f.write_str(
                "the radio cannot time its bursts, so this follows from its buffers and is no \
                 measurement",
            ),
        }
    }
}

/// Finds the timing for `radio`, which must have a transmitter. `is_stopped` is asked often.
pub fn run(
    mut radio: Radio,
    is_stopped: &dyn Fn() -> bool,
    on_step: &mut dyn FnMut(Step),
) -> Result<RadioTiming> {
    let info = radio.info.clone();
    if !info.has_clock && info.is_full_duplex {
        on_step(Step::Guess);
        return Ok(RadioTiming::of(&radio));
    }
    let lateness = Arc::<Mutex<Vec<i64>>>::default();
    if info.has_clock {
        radio.source = Box::new(Load::new(radio.source));
        radio.sink = (radio.sink).map(|sink| Box::new(Mute::new(sink, lateness.clone())) as _);
    }
    let mut options = PipelineConfig::default();
    options.hears_itself = true;
    let mut bench = Bench {
        pipeline: Pipeline::start(radio, options)?,
        lateness,
        is_stopped,
    };
    radio::origin(&mut bench.pipeline)?;
    let block = duration_of(info.block_len as u64, info.bandwidth);
    let timing = if info.has_clock {
        // A station also has its mesh to run, and longer than this for things to go wrong in.
        RadioTiming::scheduled(bench.least_latency(block, on_step)? * 5 / 4)
    } else {
        let deaf = bench.deaf_time()?;
        on_step(Step::Deafness(deaf));
        RadioTiming::no_ack(block + deaf, false)
    };
    bench.pipeline.stop()?;
    Ok(timing)
}

struct Bench<'a> {
    pipeline: Pipeline,
    /// By how many samples each burst has missed its notice. Less than zero is in time.
    lateness: Arc<Mutex<Vec<i64>>>,
    is_stopped: &'a dyn Fn() -> bool,
}

impl Bench<'_> {
    /// The shortest time from the end of a frame to an answer that is hardly ever late.
    fn least_latency(
        &mut self,
        block: Duration,
        on_step: &mut dyn FnMut(Step),
    ) -> Result<Duration> {
        let is_reported = self.reports_late_bursts()?;
        on_step(Step::Proof(is_reported));
        let guess = (self.pipeline.setup().profile).host_latency(self.pipeline.info().bandwidth);
        let needs = self.time_answers(guess)?;
        needs.iter().for_each(|&needs| on_step(Step::Timed(needs)));
        let mut latency = needs.map_or(block, |it| it.p99_9.max(block));
        if !is_reported {
            return Ok(needs.map_or(guess, |_| latency + block));
        }
        // The radio's clock does not show the whole way from the host to the antenna.
        while latency < LONGEST {
            let before = self.pipeline.counters().late_bursts.get();
            let (answers, end) = self.answer(CHECKS, latency)?;
            let late = self.late_after(before, end)?;
            on_step(Step::Checked {
                latency,
                answers,
                late,
            });
            if late <= answers / 100 {
                return Ok(latency);
            }
            latency = latency * 5 / 4;
        }
        Err(Error::AlwaysLate(LONGEST))
    }

    fn reports_late_bursts(&mut self) -> Result<bool> {
        let start = self.pipeline.position();
        self.wait_for(start + 200_000)?;
        self.send(start + 100_000, &[]);
        Ok(self.late_after(0, start + 400_000)? > 0)
    }

    /// Answers so many frames after `latency`. Returns how many it has, and where the last is out.
    fn answer(&mut self, count: usize, latency: Duration) -> Result<(usize, u64)> {
        let bandwidth = self.pipeline.info().bandwidth;
        let (lead, start) = (samples_in(latency, bandwidth), self.pipeline.position());
        let end = start + samples_in(ROUND_TIME, bandwidth);
        let (mut buffer, mut sent, mut last) = (Vec::new(), 0, start);
        self.pipeline.set_alarm(end);
        while sent < count && self.pipeline.position() < end {
            self.nap()?;
            while let Some((indication, _)) = self.pipeline.poll(&mut buffer) {
                // More answers under way would fill the radio's buffer, and hold up the next.
                if let Indication::Received(frame) = indication
                    && frame.end + 5 * LOAD_PERIOD as u64 >= last
                    && sent < count
                {
                    (last, sent) = (frame.end + lead, sent + 1);
                    self.send(last, &ANSWER);
                }
            }
        }
        Ok((sent, last + 100_000))
    }

    /// What answers need, if the radio tells its time. They are sent after `latency`.
    fn time_answers(&mut self, latency: Duration) -> Result<Option<Needs>> {
        self.take_lateness();
        let (_, end) = self.answer(ANSWERS, latency)?;
        self.late_after(0, end)?;
        let (mut lateness, bandwidth) = (self.take_lateness(), self.pipeline.info().bandwidth);
        lateness.sort_unstable();
        let needed = |permille: usize| {
            let late_by = lateness[(lateness.len() * permille).div_ceil(1000) - 1];
            duration_of(
                samples_in(latency, bandwidth).saturating_add_signed(late_by),
                bandwidth,
            )
        };
        Ok((!lateness.is_empty()).then(|| Needs {
            answers: lateness.len(),
            median: needed(500),
            p99_9: needed(999),
            worst: needed(1000),
        }))
    }

    /// The late bursts beyond the first `before`, once those up to `position` have been reported.
    fn late_after(&mut self, before: u64, position: u64) -> Result<usize> {
        self.wait_for(position)?;
        thread::sleep(REPORT_TIME);
        self.wait_for(self.pipeline.position() + 1)?;
        Ok((self.pipeline.counters().late_bursts.get() - before) as usize)
    }

    fn take_lateness(&self) -> Vec<i64> {
        std::mem::take(&mut self.lateness.lock().unwrap_or_else(PoisonError::into_inner))
    }

    /// How long a half-duplex radio hears nothing when it sends one burst: the time that passes
    /// beyond what its samples account for.
    fn deaf_time(&mut self) -> Result<Duration> {
        let (counters, info) = (
            self.pipeline.counters().clone(),
            self.pipeline.info().clone(),
        );
        let block = info.block_len as u64;
        // Each round is the same number of blocks, long enough for the radio to be ready again.
        let mut round = |sends: bool| -> Result<f64> {
            self.wait_for(self.pipeline.position() + 1)?;
            let (start, before) = (Instant::now(), counters.samples_received.get());
            if sends {
                self.send(0, &[]);
            }
            while counters.samples_received.get() < before + 8 * block {
                self.wait_for(self.pipeline.position() + 1)?;
            }
            let heard = counters.samples_received.get() - before;
            Ok(start.elapsed().as_secs_f64() / heard as f64)
        };
        let mut ratios = Vec::new();
        for _ in 0..TURNS {
            let listening = round(false)?;
            ratios.push(round(true)? / listening);
        }
        ratios.sort_by(f64::total_cmp);
        let share = (ratios[ratios.len() / 2] - 1.0).clamp(0.0, 100.0);
        Ok(duration_of(8 * block, info.bandwidth).mul_f64(share))
    }

    /// An empty `psdu` makes a short silent burst.
    fn send(&mut self, at: u64, psdu: &[u8]) {
        let vector = TxVector::new(Rate::Mbps54, self.pipeline.info().bandwidth);
        self.pipeline.send(TxRequest::new(at, vector, psdu), None);
    }

    /// Waits until the receiver has come to `position`, and discards what it has heard.
    fn wait_for(&mut self, position: u64) -> Result<()> {
        self.pipeline.set_alarm(position);
        let mut buffer = Vec::new();
        while self.pipeline.position() < position {
            self.nap()?;
            while self.pipeline.poll(&mut buffer).is_some() {}
        }
        Ok(())
    }

    fn nap(&mut self) -> Result<()> {
        radio::check(&mut self.pipeline, self.is_stopped)?;
        thread::park_timeout(radio::NAP);
        Ok(())
    }
}

/// A receiver whose samples are replaced by long frames at the highest rate.
struct Load {
    source: Box<dyn Source>,
    /// One period, and the place in it.
    period: Vec<Sample>,
    phase: usize,
    block: Vec<Sample>,
}

impl Load {
    fn new(source: Box<dyn Source>) -> Self {
        let (mut period, seed) = (Vec::new(), ScramblerSeed::default());
        (Transmitter::new().modulate(&[0xa5; LOAD_LEN], Rate::Mbps54, seed, &mut period))
            .expect("the length is valid");
        period.resize(LOAD_PERIOD, Sample::ZERO);
        GaussianNoise::new(Transmitter::POWER / 1000.0, 1).apply(&mut period);
        Self {
            source,
            period,
            phase: 0,
            block: Vec::new(),
        }
    }
}

impl Source for Load {
    fn read(&mut self) -> RadioResult<Option<Block<'_>>> {
        let Some(block) = self.source.read()? else {
            return Ok(None);
        };
        self.block.clear();
        while let missing @ 1.. = block.samples.len() - self.block.len() {
            let len = missing.min(LOAD_PERIOD - self.phase);
            (self.block).extend_from_slice(&self.period[self.phase..][..len]);
            self.phase = (self.phase + len) % LOAD_PERIOD;
        }
        Ok(Some(Block {
            samples: &self.block,
            ..block
        }))
    }

    fn setup(&self) -> Setup {
        self.source.setup()
    }
}

/// A transmitter that sends zeros in place of its samples, lets late bursts reach the radio, and
/// notes by the radio's clock when each was written.
struct Mute {
    sink: Box<dyn Sink>,
    zeros: Vec<Sample>,
    lateness: Arc<Mutex<Vec<i64>>>,
}

impl Mute {
    fn new(sink: Box<dyn Sink>, lateness: Arc<Mutex<Vec<i64>>>) -> Self {
        Self {
            sink,
            zeros: Vec::new(),
            lateness,
        }
    }
}

impl Sink for Mute {
    fn write(&mut self, samples: &[Sample], at: Option<u64>) -> RadioResult<()> {
        self.zeros.resize(samples.len(), Sample::ZERO);
        self.sink.write(&self.zeros, at)
    }

    fn end_burst(&mut self, samples: &[Sample], at: Option<u64>) -> RadioResult<u64> {
        // The clock is asked where a station would ask it: a write may wait for room in the radio.
        if let Some((at, now)) = at.zip(self.sink.now()) {
            let late_by = (now + self.sink.rules().notice) as i64 - at as i64;
            (self.lateness.lock().unwrap_or_else(PoisonError::into_inner)).push(late_by);
        }
        self.zeros.resize(samples.len(), Sample::ZERO);
        self.sink.end_burst(&self.zeros, at)
    }

    fn poll_status(&mut self) -> bool {
        self.sink.poll_status()
    }

    fn drain(&mut self) -> RadioResult<()> {
        self.sink.drain()
    }

    fn tune(&mut self, frequency_hz: f64) -> RadioResult<()> {
        self.sink.tune(frequency_hz)
    }

    fn rules(&self) -> BurstRules {
        let mut rules = self.sink.rules();
        rules.drops_late = false;
        rules
    }
}
