//! The threads between a radio and a station.
//!
//! ```text
//! radio read -samples-> detect, demodulate, decode -events-> the caller
//! modulate, radio write <------------------frames----------- the caller
//! ```
//!
//! Each arrow is a bounded lock-free ring that counts what it drops. On a half-duplex radio one
//! thread both reads and writes.

mod decode;
mod read;
mod send;
#[cfg(test)]
mod tests;

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};
use std::thread::{self, JoinHandle, Thread};
use std::time::Instant;

use softmesh_phy::{Indication, ReceiverConfig, Sample, TxRequest};

use self::decode::{Decoder, Event};
use self::read::Reader;
use self::send::{Job, Outgoing, Sender};
use crate::ring::{Consumer, Producer, ring};
use crate::{Counters, Error, Radio, RadioInfo};

/// 210 ms at 20 MS/s.
const RING_SAMPLES: usize = 1 << 22;
const RING_BLOCKS: usize = 1 << 14;
const RING_EVENTS: usize = 1 << 14;
const RING_FRAMES: usize = 512;
const RING_BYTES: usize = 1 << 21;

/// A copy of the received samples. Each entry's header is the position of its first.
pub type SampleTap = Consumer<u64, Sample>;

/// How a [`Pipeline`] is set up.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct PipelineConfig {
    /// The receiver. Its bandwidth is taken from the radio.
    pub receiver: ReceiverConfig,
    /// Whether to offer a [`SampleTap`].
    pub taps_samples: bool,
}

struct Shared {
    is_stopping: AtomicBool,
    /// One more than the first position, once it is known.
    origin: AtomicU64,
    /// All events up to here are in their ring.
    position: AtomicU64,
    /// The caller wants to be woken once `position` is here.
    alarm: AtomicU64,
    caller: Thread,
    counters: Arc<Counters>,
}

impl Shared {
    fn is_stopping(&self) -> bool {
        self.is_stopping.load(SeqCst)
    }
}

/// Whichever thread ends, and however, the others follow and the caller learns of it.
struct StopOnExit(Arc<Shared>);

impl Drop for StopOnExit {
    fn drop(&mut self) {
        self.0.is_stopping.store(true, SeqCst);
        self.0.caller.unpark();
    }
}

/// A running radio. Positions count the channel's samples on the radio's clock.
///
/// The thread that started it is unparked when there are events, when its alarm is due, and when
/// the radio fails.
pub struct Pipeline {
    info: RadioInfo,
    shared: Arc<Shared>,
    events: Consumer<Event, u8>,
    jobs: Producer<Job, u8>,
    /// The thread that waits for jobs, if one does.
    sender: Option<Thread>,
    tap: Option<SampleTap>,
    threads: Vec<JoinHandle<Result<(), Error>>>,
}

impl Pipeline {
    /// Starts the threads.
    pub fn start(radio: Radio, mut config: PipelineConfig) -> Result<Self, Error> {
        let (samples_in, samples_out) = ring(RING_BLOCKS, RING_SAMPLES);
        let (events_in, events) = ring(RING_EVENTS, RING_BYTES);
        let (jobs, jobs_out) = ring(RING_FRAMES, RING_BYTES);
        let (echoes_in, echoes_out) = ring(RING_EVENTS, 1);
        let tap = (config.taps_samples).then(|| ring(4 * RING_BLOCKS, 4 * RING_SAMPLES));
        let (tap_in, tap) = tap.unzip();
        let shared = Arc::new(Shared {
            is_stopping: AtomicBool::new(false),
            origin: AtomicU64::new(0),
            position: AtomicU64::new(0),
            alarm: AtomicU64::new(0),
            caller: thread::current(),
            counters: radio.counters,
        });
        let mut pipeline = Self {
            info: radio.info.clone(),
            shared: shared.clone(),
            events,
            jobs,
            sender: None,
            tap,
            threads: Vec::new(),
        };

        config.receiver.bandwidth = radio.info.bandwidth;
        let decoder = Decoder::new(config.receiver, echoes_out, events_in, shared.clone());
        let decoder = pipeline.spawn("decode", move || decoder.run(samples_out))?;
        let mut sender = (radio.sink)
            .map(|sink| Sender::new(sink, &radio.info, jobs_out, echoes_in, shared.clone()));
        if let Some(sender) = sender.take_if(|_| radio.info.is_full_duplex) {
            pipeline.sender = Some(pipeline.spawn("send", move || sender.run())?);
        }
        let reader = Reader {
            source: radio.source,
            sender,
            samples: samples_in,
            tap: tap_in,
            decoder,
            shared,
        };
        pipeline.spawn("radio", move || reader.run())?;
        Ok(pipeline)
    }

    fn spawn(
        &mut self,
        name: &str,
        run: impl FnOnce() -> Result<(), Error> + Send + 'static,
    ) -> Result<Thread, Error> {
        let guard = StopOnExit(self.shared.clone());
        let spawned = thread::Builder::new().name(name.to_owned()).spawn(move || {
            let _guard = guard;
            run()
        });
        let handle = spawned.map_err(|_| Error::Thread(name.to_owned()))?;
        let thread = handle.thread().clone();
        self.threads.push(handle);
        Ok(thread)
    }

    /// The radio.
    pub fn info(&self) -> &RadioInfo {
        &self.info
    }

    /// What has been counted.
    pub fn counters(&self) -> &Arc<Counters> {
        &self.shared.counters
    }

    /// The copy of the samples that [`PipelineConfig::taps_samples`] asked for, once.
    pub fn take_tap(&mut self) -> Option<SampleTap> {
        self.tap.take()
    }

    /// The position of the first sample, once it has been decoded.
    pub fn origin(&self) -> Option<u64> {
        self.shared.origin.load(SeqCst).checked_sub(1)
    }

    /// How far the receiver has come. The events up to here are ready to be polled.
    pub fn position(&self) -> u64 {
        self.shared.position.load(SeqCst)
    }

    /// Asks to be unparked once [`Self::position`] has reached `position`.
    pub fn set_alarm(&self, position: u64) {
        self.shared.alarm.store(position, SeqCst);
        if self.position() >= position {
            self.shared.caller.unpark();
        }
    }

    /// The next event, and when the radio's driver handed over the samples that caused it. A
    /// frame's bytes are kept in `buffer`.
    pub fn poll<'a>(
        &mut self,
        buffer: &'a mut Vec<u8>,
    ) -> Option<(Indication<u64, &'a [u8]>, Instant)> {
        let (indication, read_at) = self.events.pop(buffer)?;
        Some((indication.map(|at| at, |()| &buffer[..]), read_at))
    }

    /// Queues a PPDU. A radio without a clock sends it as soon as it can, and an empty PSDU makes
    /// a short silent burst. For a response, `answers` is the time that [`Self::poll`] gave with
    /// the frame before it, so that the delay is measured.
    pub fn send(&mut self, request: TxRequest<u64, &[u8]>, answers: Option<Instant>) {
        let TxRequest {
            at, vector, psdu, ..
        } = request;
        let frame = Outgoing {
            at,
            vector,
            answers,
        };
        if !self.queue(Job::Frame(frame), psdu) {
            self.shared.counters.frames_dropped.add(1);
        }
    }

    /// Retunes once the frames before have been written. Returns whether there was room to ask.
    #[must_use]
    pub fn tune(&mut self, frequency_hz: f64) -> bool {
        self.queue(Job::Tune(frequency_hz), &[])
    }

    fn queue(&mut self, job: Job, psdu: &[u8]) -> bool {
        let is_queued = self.jobs.push(job, psdu);
        self.sender.iter().for_each(Thread::unpark);
        is_queued
    }

    /// Whether the threads have ended by themselves. [`Self::stop`] says why.
    pub fn has_failed(&self) -> bool {
        self.shared.is_stopping()
    }

    /// Sends what is queued, ends the threads and closes the radio.
    pub fn stop(&mut self) -> Result<(), Error> {
        self.shared.is_stopping.store(true, SeqCst);
        self.threads.iter().for_each(|it| it.thread().unpark());
        let join = |handle: JoinHandle<_>| {
            let name = handle.thread().name().unwrap_or_default().to_owned();
            handle.join().unwrap_or(Err(Error::Thread(name)))
        };
        (self.threads.drain(..).rev().map(join)).fold(Ok(()), Result::and)
    }
}

impl Drop for Pipeline {
    fn drop(&mut self) {
        let _ = self.stop();
    }
}
