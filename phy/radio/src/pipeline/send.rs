//! Modulates frames and writes them to the radio. One thread does both: waking another would take
//! longer than modulating an answer does.

use std::ops::Range;
use std::sync::Arc;
use std::thread;
use std::time::Duration;

use softmesh_phy::{Sample, ScramblerSeed, Transmitter, TxVector};

use super::Shared;
use crate::ring::{Consumer, Producer};
use crate::{Error, RadioInfo, Sink};

/// The radio's filters delay its echo. This is less than any SIFS.
const ECHO_DELAY_SAMPLES: u64 = 160;
/// The gaps between frames that share a burst: SIFS at least, and no longer than a long backoff.
const GAP_SAMPLES: Range<u64> = 320..4000;
/// A shared burst takes no further frame once it is this long.
const BURST_SAMPLES: usize = 1 << 19;
/// As long as a short frame.
const SILENT_SAMPLES: usize = 480;
const STATUS_INTERVAL: Duration = Duration::from_millis(20);

/// The arguments of [`Pipeline::send`](super::Pipeline::send), without the PSDU.
#[derive(Clone, Copy)]
pub(super) struct Outgoing {
    pub(super) at: u64,
    pub(super) vector: TxVector,
    pub(super) answers: Option<std::time::Instant>,
}

#[derive(Clone, Copy)]
pub(super) enum Job {
    Frame(Outgoing),
    Tune(f64),
}

pub(super) struct Sender {
    sink: Box<dyn Sink>,
    has_clock: bool,
    jobs: Consumer<Job, u8>,
    echoes: Producer<Range<u64>, ()>,
    transmitter: Transmitter,
    seed: ScramblerSeed,
    psdu: Vec<u8>,
    burst: Vec<Sample>,
    /// Where the latest frame was meant to end.
    end: u64,
    shared: Arc<Shared>,
}

impl Sender {
    pub(super) fn new(
        sink: Box<dyn Sink>,
        info: &RadioInfo,
        jobs: Consumer<Job, u8>,
        echoes: Producer<Range<u64>, ()>,
        shared: Arc<Shared>,
    ) -> Self {
        Self {
            sink,
            has_clock: info.has_clock,
            jobs,
            echoes,
            transmitter: Transmitter::new(),
            seed: ScramblerSeed::default(),
            psdu: Vec::new(),
            burst: Vec::new(),
            end: 0,
            shared,
        }
    }

    /// The thread of a full-duplex radio's transmitter.
    pub(super) fn run(mut self) -> Result<(), Error> {
        while !self.shared.is_stopping() {
            if !self.jobs.is_empty() {
                self.send_waiting()?;
            } else if self.sink.poll_status() {
                thread::park_timeout(STATUS_INTERVAL);
            } else {
                thread::park();
            }
        }
        self.finish()
    }

    /// Lets the last frames leave.
    pub(super) fn finish(mut self) -> Result<(), Error> {
        let mut is_sending = self.sink.poll_status();
        while !self.jobs.is_empty() {
            self.send_waiting()?;
            is_sending = true;
        }
        if is_sending {
            self.sink.drain()?;
        }
        Ok(())
    }

    /// Sends frames that wait. Without a clock they share one burst, since each burst is dear; then
    /// it returns for how many samples that keeps a half-duplex radio from receiving.
    pub(super) fn send_waiting(&mut self) -> Result<u64, Error> {
        self.burst.clear();
        let (mut answers, mut retune_hz) = (None, None);
        while retune_hz.is_none() && self.burst.len() < BURST_SAMPLES {
            match self.jobs.pop(&mut self.psdu) {
                Some(Job::Frame(frame)) if self.has_clock => self.send_timed(frame)?,
                Some(Job::Frame(frame)) => {
                    if !self.burst.is_empty() {
                        let gap = frame.at.saturating_sub(self.end);
                        self.add_silence(gap.clamp(GAP_SAMPLES.start, GAP_SAMPLES.end) as usize);
                    }
                    self.end = frame.at + self.add_frame(frame);
                    answers = answers.or(frame.answers);
                }
                Some(Job::Tune(hz)) => retune_hz = Some(hz),
                None => break,
            }
        }
        let mut deaf = self.burst.len() as u64;
        if deaf > 0 {
            self.note_delay(answers);
            deaf += self.sink.end_burst(&self.burst, None)?;
        }
        if let Some(hz) = retune_hz {
            if deaf > 0 {
                self.sink.drain()?;
            }
            self.sink.tune(hz)?;
        }
        self.sink.poll_status();
        Ok(deaf)
    }

    fn send_timed(&mut self, frame: Outgoing) -> Result<(), Error> {
        // A waveform is one sample longer than its frame, and a burst that overlaps is late.
        let start = frame.at.max(self.end);
        self.end = start + self.add_frame(frame);
        // Should this be lost, the station still knows its own frames by their address.
        if !self.echoes.push(start..self.end + ECHO_DELAY_SAMPLES, &[]) {
            self.shared.counters.events_dropped.add(1);
        }
        self.note_delay(frame.answers);
        self.sink.end_burst(&self.burst, Some(start))?;
        self.burst.clear();
        Ok(())
    }

    /// Adds the frame in `self.psdu` to the burst, and returns its length in samples.
    fn add_frame(&mut self, frame: Outgoing) -> u64 {
        let before = self.burst.len();
        self.seed = self.seed.next();
        let result =
            (self.transmitter).modulate_ppdu(&self.psdu, frame.vector, self.seed, &mut self.burst);
        if result.is_err() {
            self.add_silence(SILENT_SAMPLES);
        }
        (self.burst.len() - before) as u64
    }

    fn add_silence(&mut self, samples: usize) {
        self.burst.resize(self.burst.len() + samples, Sample::ZERO);
    }

    fn note_delay(&self, answers: Option<std::time::Instant>) {
        if let Some(read_at) = answers {
            self.shared.counters.answer_delays.record(read_at.elapsed());
        }
    }
}
