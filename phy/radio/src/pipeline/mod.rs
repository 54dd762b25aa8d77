//! The threads between a radio and a station.
//!
//! ```text
//! radio read -samples-> detect, demodulate, decode -events-> the caller
//! modulate, radio write <------------------frames----------- the caller
//! ```
//!
//! Each arrow is a bounded lock-free ring that counts what it drops. On a half-duplex radio one
//! thread both reads and writes.

mod clock;
mod decode;
mod meter;
mod read;
mod send;
#[cfg(test)]
mod tests;

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicI64, AtomicU64, Ordering::SeqCst};
use std::thread::{self, JoinHandle, Thread};
use std::time::{Duration, Instant};

use softmesh_phy::{Indication, ReceiverConfig, Sample, TxRequest};

use self::clock::Timeline;
use self::decode::{Decoder, Event};
use self::meter::{Gauges, Meter};
use self::read::Reader;
use self::send::{Job, Outgoing, Sender};
use crate::ring::{Consumer, Producer, ring};
use crate::{Counters, Error, Levels, Mend, Radio, RadioInfo, Setup};

/// 210 ms at 20 MS/s.
const RING_SAMPLES: usize = 1 << 22;
const RING_BLOCKS: usize = 1 << 14;
const RING_EVENTS: usize = 1 << 14;
const RING_FRAMES: usize = 512;
const RING_BYTES: usize = 1 << 21;

/// A tenth of what the ring of samples holds.
const SECOND_EFFORT: Duration = Duration::from_millis(20);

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
    /// Whether to offer the tap and decode nothing, as a [wide](crate::RadioConfig::is_wide) radio
    /// needs. Positions then count its own samples.
    pub only_taps: bool,
    /// Whether the receiver's energy threshold follows the noise floor, once that is measured.
    pub follows_noise_floor: bool,
    /// Whether the radio's own timed frames are decoded too. Otherwise their samples are skipped.
    pub hears_itself: bool,
    /// Whether a half-duplex radio without a clock waits until a burst is due. Otherwise it sends
    /// what it has after each block.
    pub holds_bursts: bool,
    /// How long after a block was read the receiver may still work on a frame whose FCS is wrong.
    /// A receiver that lags by more spends nothing on such frames. The default is 20 ms.
    pub second_effort: Option<Duration>,
}

struct Shared {
    is_stopping: AtomicBool,
    /// One more than the first position, once it is known.
    origin: AtomicU64,
    /// All events up to here are in their ring.
    position: AtomicU64,
    /// The caller wants to be woken once `position` is here.
    alarm: AtomicU64,
    /// The position after the latest sample that was read.
    read_until: AtomicU64,
    /// The sender wants to be woken once `read_until` is here.
    sender_alarm: AtomicU64,
    /// What turns a position into the radio's time stamp for it.
    stamp_offset: AtomicI64,
    /// How many jobs the sender may take. Frames are released together, so that it sees whole bursts.
    jobs_released: AtomicU64,
    gauges: Gauges,
    caller: Thread,
    second_effort: Duration,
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
    setup: Setup,
    shared: Arc<Shared>,
    events: Consumer<Event, u8>,
    jobs: Producer<Job, u8>,
    jobs_queued: u64,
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
        let tap = (config.taps_samples || config.only_taps)
            .then(|| ring(4 * RING_BLOCKS, 4 * RING_SAMPLES));
        let (tap_in, tap) = tap.unzip();
        let shared = Arc::new(Shared {
            is_stopping: AtomicBool::new(false),
            origin: AtomicU64::new(0),
            position: AtomicU64::new(0),
            alarm: AtomicU64::new(0),
            read_until: AtomicU64::new(0),
            sender_alarm: AtomicU64::new(u64::MAX),
            stamp_offset: AtomicI64::new(0),
            jobs_released: AtomicU64::new(0),
            gauges: Gauges::default(),
            caller: thread::current(),
            second_effort: config.second_effort.unwrap_or(SECOND_EFFORT),
            counters: radio.counters,
        });
        let setup = radio.source.setup();
        let mut pipeline = Self {
            info: radio.info.clone(),
            setup,
            jobs_queued: 0,
            shared: shared.clone(),
            events,
            jobs,
            sender: None,
            tap,
            threads: Vec::new(),
        };

        config.receiver.bandwidth = radio.info.bandwidth;
        let meter = Meter::new(setup.profile.bits);
        let decoder = Decoder::new(config, meter, echoes_out, events_in, shared.clone());
        let echoes_in = (!config.hears_itself).then_some(echoes_in);
        let decoder = pipeline.spawn("decode", move || decoder.run(samples_out))?;
        let mut sender = (radio.sink)
            .map(|sink| Sender::new(sink, &radio.info, jobs_out, echoes_in, shared.clone()));
        if let Some(sender) = sender.take_if(|_| radio.info.is_full_duplex) {
            pipeline.sender = Some(pipeline.spawn("send", move || sender.run())?);
        }
        let reader = Reader {
            source: radio.source,
            timeline: Timeline::new(setup.without.keeps(Mend::Stamps)),
            sender,
            sender_thread: pipeline.sender.clone(),
            samples: samples_in,
            tap: tap_in,
            only_taps: config.only_taps,
            holds_bursts: config.holds_bursts,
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

    /// What was learned of the radio as it was opened.
    pub fn setup(&self) -> &Setup {
        &self.setup
    }

    /// The levels of about the last 2²⁴ samples, which is 0.8 s at 20 MS/s, once there are any.
    pub fn levels(&self) -> Option<Levels> {
        self.shared.gauges.recent(self.setup.profile.bits)
    }

    /// The levels since the start, once there are any.
    pub fn levels_overall(&self) -> Option<Levels> {
        self.shared.gauges.overall(self.setup.profile.bits)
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
        self.queue(request, answers);
        self.flush();
    }

    /// As [`Self::send`], but the PPDU waits for [`Self::flush`]. Those that are flushed together
    /// and follow closely are sure to share a burst.
    pub fn queue(&mut self, request: TxRequest<u64, &[u8]>, answers: Option<Instant>) {
        let frame = Outgoing {
            at: request.at,
            vector: request.vector,
            len: request.psdu.len(),
            answers,
        };
        if !self.push(Job::Frame(frame), request.psdu) {
            self.shared.counters.frames_dropped.add(1);
        }
    }

    /// Lets the PPDUs go that were queued.
    pub fn flush(&mut self) {
        if self.shared.jobs_released.swap(self.jobs_queued, SeqCst) != self.jobs_queued {
            self.sender.iter().for_each(Thread::unpark);
        }
    }

    /// Retunes once the frames before have been written. Returns whether there was room to ask.
    #[must_use]
    pub fn tune(&mut self, frequency_hz: f64) -> bool {
        let is_queued = self.push(Job::Tune(frequency_hz), &[]);
        self.flush();
        is_queued
    }

    fn push(&mut self, job: Job, psdu: &[u8]) -> bool {
        let is_queued = self.jobs.push(job, psdu);
        self.jobs_queued += u64::from(is_queued);
        is_queued
    }

    /// Whether the threads have ended by themselves. [`Self::stop`] says why.
    pub fn has_failed(&self) -> bool {
        self.shared.is_stopping()
    }

    /// Sends what is queued, ends the threads and closes the radio.
    pub fn stop(&mut self) -> Result<(), Error> {
        self.flush();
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
