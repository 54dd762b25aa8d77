//! Modulates frames and writes them to the radio. One thread does both: waking another would take
//! longer than modulating an answer does.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::thread;
use std::time::{Duration, Instant};

use softmesh_phy::{Sample, ScramblerSeed, Transmitter, TxVector};

use super::Shared;
use super::clock::Reading;
use crate::ring::{Consumer, Producer};
use crate::{BurstRules, Error, RadioInfo, Sink};

/// The radio's filters delay its echo. This is less than any SIFS.
const ECHO_DELAY_SAMPLES: u64 = 160;
/// The gaps between frames that share an untimed burst: SIFS at least, and no longer than a long
/// backoff.
const GAP_SAMPLES: Range<u64> = 320..4000;
/// An untimed burst is no longer than this, which holds the MAC's longest at 20 MS/s.
const BURST_SAMPLES: u64 = 1 << 20;
/// As long as a short frame.
const SILENT_SAMPLES: u64 = 480;
const STATUS_INTERVAL: Duration = Duration::from_millis(20);

/// The arguments of [`Pipeline::send`](super::Pipeline::send), with the PSDU's length in its place.
#[derive(Clone, Copy)]
pub(super) struct Outgoing {
    pub(super) at: u64,
    pub(super) vector: TxVector,
    pub(super) len: usize,
    pub(super) answers: Option<Instant>,
}

impl Outgoing {
    /// The length of its waveform, which fades out in one more sample than the frame has.
    fn samples(&self) -> u64 {
        match self.len {
            0 => SILENT_SAMPLES,
            len => self.vector.samples(len) as u64 + 1,
        }
    }
}

#[derive(Clone, Copy)]
pub(super) enum Job {
    Frame(Outgoing),
    Tune(f64),
}

pub(super) struct Sender {
    sink: Box<dyn Sink>,
    rules: BurstRules,
    info: RadioInfo,
    jobs: Consumer<Job, u8>,
    jobs_taken: u64,
    echoes: Option<Producer<Range<u64>, ()>>,
    transmitter: Transmitter,
    seed: ScramblerSeed,
    psdu: Vec<u8>,
    burst: Vec<Sample>,
    /// Where the latest frame was meant to end.
    meant_end: u64,
    /// Where the next timed burst may start.
    free_from: u64,
    reading: Option<Reading>,
    shared: Arc<Shared>,
}

impl Sender {
    pub(super) fn new(
        sink: Box<dyn Sink>,
        info: &RadioInfo,
        jobs: Consumer<Job, u8>,
        echoes: Option<Producer<Range<u64>, ()>>,
        shared: Arc<Shared>,
    ) -> Self {
        Self {
            rules: sink.rules(),
            sink,
            info: info.clone(),
            jobs,
            jobs_taken: 0,
            echoes,
            transmitter: Transmitter::new(),
            seed: ScramblerSeed::default(),
            psdu: Vec::new(),
            burst: Vec::new(),
            meant_end: 0,
            free_from: 0,
            reading: None,
            shared,
        }
    }

    /// The thread of a full-duplex radio's transmitter.
    pub(super) fn run(mut self) -> Result<(), Error> {
        while !self.shared.is_stopping() {
            let due = self.due();
            self.shared
                .sender_alarm
                .store(due.unwrap_or(u64::MAX), SeqCst);
            if due.is_some_and(|due| due <= self.shared.read_until.load(SeqCst)) {
                self.send_next()?;
            } else if self.sink.poll_status() {
                thread::park_timeout(STATUS_INTERVAL);
            } else {
                thread::park();
            }
        }
        self.finish()
    }

    /// How far the receiver must have come for the next job. Without a clock, writing a frame is
    /// what times it, and the receiver's blocks are the only measure of the radio's time.
    fn due(&self) -> Option<u64> {
        Some(match self.peek()? {
            Job::Frame(frame) if !self.info.has_clock && self.rules.notice > 0 => {
                (frame.at).saturating_sub(self.rules.notice + self.info.block_len as u64)
            }
            _ => 0,
        })
    }

    /// Where the next frame is meant to start.
    pub(super) fn next_start(&self) -> Option<u64> {
        match self.peek()? {
            Job::Frame(frame) => Some(frame.at),
            Job::Tune(_) => None,
        }
    }

    /// Lets the last frames leave.
    pub(super) fn finish(mut self) -> Result<(), Error> {
        let mut is_sending = self.sink.poll_status() || !self.info.has_clock && self.meant_end > 0;
        while self.peek().is_some() {
            self.send_next()?;
            is_sending = true;
        }
        if is_sending {
            self.sink.drain()?;
        }
        Ok(())
    }

    /// A half-duplex radio's turn to send. Returns for how many samples that keeps it from receiving.
    pub(super) fn send_waiting(&mut self) -> Result<u64, Error> {
        let mut deaf = self.send_next()?;
        while let Some(job) = self.peek()
            && (self.info.has_clock || matches!(job, Job::Tune(_)))
        {
            if deaf > 0 {
                self.sink.drain()?;
            }
            deaf += self.send_next()?;
        }
        self.sink.poll_status();
        Ok(deaf)
    }

    /// Sends one burst, or tunes. Returns how long an untimed burst keeps the radio sending.
    fn send_next(&mut self) -> Result<u64, Error> {
        match self.take() {
            Some(Job::Frame(frame)) if self.info.has_clock => self.send_timed(frame).map(|()| 0),
            Some(Job::Frame(frame)) => self.send_untimed(frame),
            Some(Job::Tune(hz)) => self.sink.tune(hz).map(|()| 0),
            None => Ok(0),
        }
    }

    fn peek(&self) -> Option<Job> {
        let is_released = self.jobs_taken < self.shared.jobs_released.load(SeqCst);
        is_released.then(|| self.jobs.peek().copied()).flatten()
    }

    /// Takes the next job, and puts its PSDU in `self.psdu`.
    fn take(&mut self) -> Option<Job> {
        self.peek()?;
        self.jobs_taken += 1;
        self.jobs.pop(&mut self.psdu)
    }

    fn take_frame_if(&mut self, is_wanted: impl FnOnce(&Outgoing) -> bool) -> Option<Outgoing> {
        match self.peek()? {
            Job::Frame(frame) if is_wanted(&frame) => self.take().and(Some(frame)),
            _ => None,
        }
    }

    /// Takes the next frame if it shares the burst of the one that ends at `end`.
    fn take_follower(&mut self, end: u64) -> Option<Outgoing> {
        let within = self.rules.joins_within;
        self.take_frame_if(|next| within > 0 && next.at < end + within)
    }

    /// Sends `frame` and those that wait behind it as one burst, since each burst is dear.
    fn send_untimed(&mut self, frame: Outgoing) -> Result<u64, Error> {
        let longest = self.rules.longest.unwrap_or(BURST_SAMPLES);
        self.burst.clear();
        self.add_frame(frame);
        loop {
            let (len, end) = (self.burst.len() as u64, self.meant_end);
            let gap = |next: &Outgoing| next.at.saturating_sub(end);
            let kept_gap = |next: &Outgoing| gap(next).clamp(GAP_SAMPLES.start, GAP_SAMPLES.end);
            // A full-duplex radio loses nothing by waiting for a frame's own time.
            let may_wait = self.info.is_full_duplex && self.rules.notice > 0;
            let Some(next) = self.take_frame_if(|next| {
                len + kept_gap(next) + next.samples() <= longest
                    && !(may_wait && gap(next) > GAP_SAMPLES.end)
            }) else {
                break;
            };
            self.add_silence(kept_gap(&next));
            self.add_frame(next);
        }
        self.note_delay(frame.answers);
        Ok(self.burst.len() as u64 + self.sink.end_burst(&self.burst, None)?)
    }

    /// Sends `frame` and those that follow it closely as one burst. Each is written as soon as it
    /// is modulated, so that a long burst needs no more notice than a short one.
    fn send_timed(&mut self, mut frame: Outgoing) -> Result<(), Error> {
        let (mut start, mut is_open) = (frame.at.max(self.free_from), false);
        loop {
            self.burst.clear();
            self.add_frame(frame);
            self.note_delay(frame.answers);
            let slack = self.slack(start);
            if !is_open && self.rules.notice > 0 {
                let period = self.info.bandwidth.sample_period();
                let samples = slack.unwrap_or(0).min(u32::MAX.into()) as u32;
                self.shared.counters.slack.record(period * samples);
            }
            if slack.is_none() && self.rules.drops_late {
                return self.drop_burst(is_open);
            }
            let end = start + self.burst.len() as u64;
            self.free_from = end + self.rules.clearance;
            // Should this be lost, the station still knows its own frames by their address.
            let echo = start..end + ECHO_DELAY_SAMPLES;
            if (self.echoes.as_mut()).is_some_and(|echoes| !echoes.push(echo, &[])) {
                self.shared.counters.events_dropped.add(1);
            }
            let offset = self.shared.stamp_offset.load(SeqCst);
            let at = (!is_open).then(|| start.saturating_add_signed(offset));
            let Some(next) = self.take_follower(end) else {
                return self.sink.end_burst(&self.burst, at).map(drop);
            };
            // A frame that had to wait for the radio still leaves a SIFS before the next.
            let least_gap = (next.at.saturating_sub(self.meant_end)).min(GAP_SAMPLES.start);
            start = next.at.max(end + least_gap);
            self.add_silence(start - end);
            self.sink.write(&self.burst, at)?;
            (frame, is_open) = (next, true);
        }
    }

    /// Gives up the latest frame and the rest of its burst.
    fn drop_burst(&mut self, is_open: bool) -> Result<(), Error> {
        self.shared.counters.late_bursts.add(1);
        while let Some(frame) = self.take_follower(self.meant_end) {
            self.meant_end = frame.at + frame.samples();
        }
        if is_open {
            self.free_from += self.rules.joins_within;
            self.sink.end_burst(&[], None)?;
        }
        Ok(())
    }

    /// How much later a frame that starts at `start` could be written, unless it is late.
    fn slack(&mut self, start: u64) -> Option<u64> {
        let deadline = start.checked_sub(self.rules.notice)?;
        let rate_hz = self.info.bandwidth.sample_rate_hz();
        let read_until = self.shared.read_until.load(SeqCst);
        let is_safe = (self.reading.as_ref()).is_some_and(|it| it.bound(rate_hz) <= deadline);
        if self.rules.drops_late && !is_safe && read_until <= deadline {
            let asked_at = Instant::now();
            let offset = self.shared.stamp_offset.load(SeqCst);
            let position = self.sink.now().map(|it| it.saturating_add_signed(-offset));
            self.reading = position.map(|position| Reading { position, asked_at });
        }
        let asked = self.reading.as_ref().map_or(0, |it| it.position);
        deadline.checked_sub(read_until.max(asked))
    }

    /// Adds the frame in `self.psdu` to the burst.
    fn add_frame(&mut self, frame: Outgoing) {
        let before = self.burst.len();
        self.seed = self.seed.next();
        let result =
            (self.transmitter).modulate_ppdu(&self.psdu, frame.vector, self.seed, &mut self.burst);
        if result.is_err() {
            self.add_silence(SILENT_SAMPLES);
        }
        self.meant_end = frame.at + (self.burst.len() - before) as u64;
    }

    fn add_silence(&mut self, samples: u64) {
        (self.burst).resize(self.burst.len() + samples as usize, Sample::ZERO);
    }

    fn note_delay(&self, answers: Option<Instant>) {
        if let Some(read_at) = answers {
            self.shared.counters.answer_delays.record(read_at.elapsed());
        }
    }
}
