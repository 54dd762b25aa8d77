//! The transmit stream.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::time::{Duration, Instant};

use soapysdr::{ErrorCode, TxStream};
use softmesh_phy::Sample;
use softmesh_phy::resample::Resampler;

use super::hackrf::{self, Turn};
use super::reports::Ledger;
use super::settings::Side;
use super::source::resampler;
use super::{Clock, OrFail, TIMEOUT_US, Watchdog};
use crate::{BurstRules, Counters, Error, GainControl, Mend, Sink};

/// The flags with which a status report says that a burst has left, and that it has a time.
const END_BURST: i32 = 2;
const HAS_TIME: i32 = 4;
/// The zeros before a burst, in which the transmit path switches on.
const LEAD: usize = 100;
/// The zeros after a burst. A B200 never sends the last 32 samples, and filters hold back more.
const TAIL: usize = 256;
/// The zeros that bring a burst's last sample out of the resampler.
const RESAMPLER_TAIL: usize = 16;
/// The least time between bursts. A B200 needs 2 samples, and time stamps are rounded.
const PAUSE: u64 = 16;
/// Frames share a burst unless they are this much further apart than two bursts must be.
const JOIN_MARGIN: u64 = 512;
/// The largest value that does not wrap around in 12 bits.
const FULL_SCALE: f32 = 2047.0 / 2048.0;
static ZEROS: [Sample; 8192] = [Sample::ZERO; 8192];

/// A burst that has begun and not ended.
struct Burst {
    start_ns: Option<i64>,
    /// The radio's samples that were written.
    written: usize,
    /// The driver would not take it, so its rest is dropped.
    is_refused: bool,
}

pub(super) struct SoapySink {
    side: Side,
    /// The receiving side, which is tuned along.
    receiver: Side,
    stream: TxStream<Sample>,
    clock: Clock,
    rules: BurstRules,
    /// The zeros before and after each burst, in the channel's samples.
    padding: [usize; 2],
    /// How a HackRF changes direction.
    turn: Option<Turn>,
    /// The samples in a HackRF's open buffer.
    fill: usize,
    /// Whether the radio has been read since it was last written.
    is_receiving: Arc<AtomicBool>,
    interpolator: Option<(Resampler, Vec<Sample>)>,
    /// Clamped samples that are still to be written.
    staged: Vec<Sample>,
    burst: Option<Burst>,
    ledger: Ledger,
    /// Where the latest burst ends at the earliest.
    last_end: u64,
    counters: Arc<Counters>,
}

impl SoapySink {
    pub(super) fn open(
        side: &Side,
        receiver: &Side,
        clock: Clock,
        turn: Option<Turn>,
        is_receiving: Arc<AtomicBool>,
        counters: Arc<Counters>,
    ) -> Result<Self, Error> {
        let stream = side.device.tx_stream_args(&[0], side.stream_args());
        let mut stream = stream.or_fail("open its TX stream")?;
        let unit = stream.mtu().or_fail("tell its transfer unit")?;
        // A HackRF's first write activates the stream.
        if turn.is_none() {
            stream.activate(None).or_fail("start its TX stream")?;
        }
        let interpolator = resampler(1.0, clock.oversampling)?;
        let padding = match side.keeps(Mend::Padding) {
            true => [LEAD, TAIL],
            false => [0, interpolator.as_ref().map_or(0, |_| RESAMPLER_TAIL)],
        };
        let mut sink = Self {
            rules: rules(side, clock, padding, unit, turn),
            side: side.clone(),
            receiver: receiver.clone(),
            stream,
            clock,
            padding,
            turn,
            fill: 0,
            is_receiving,
            interpolator,
            staged: Vec::new(),
            burst: None,
            ledger: Ledger::default(),
            last_end: 0,
            counters,
        };
        // This opens the buffer that the first burst needs to be quick.
        sink.put_zeros(usize::from(turn == Some(Turn::Quick)))?;
        Ok(sink)
    }

    /// Begins a burst whose first frame starts `at`, unless one has begun.
    fn begin(&mut self, at: Option<u64>) {
        if self.burst.is_some() {
            return;
        }
        let start = at.map(|at| at.saturating_sub(self.padding[0] as u64));
        self.burst = Some(Burst {
            start_ns: start.and_then(|start| self.clock.time_ns(start)),
            written: 0,
            is_refused: false,
        });
        if self.clock.is_hardware {
            let start = start.or_else(|| self.now());
            self.ledger.begin(start.unwrap_or(0));
        }
        (self.interpolator.iter_mut()).for_each(|(resampler, _)| resampler.reset());
        self.stage(&ZEROS[..self.padding[0]]);
    }

    /// Drivers narrow samples without a check, so that one beyond full scale changes its sign.
    fn stage(&mut self, samples: &[Sample]) {
        let mut samples = samples;
        if let Some((resampler, output)) = &mut self.interpolator {
            output.clear();
            resampler.push(samples, output);
            samples = output;
        }
        let limit = |value: f32| match value.is_nan() {
            true => 0.0,
            false => value.clamp(-FULL_SCALE, FULL_SCALE),
        };
        let is_within = |it: &&Sample| it.re.abs() <= 1.0 && it.im.abs() <= 1.0;
        let beyond = samples.len() - samples.iter().filter(is_within).count();
        self.counters.samples_clamped.add(beyond as u64);
        (self.staged).extend(
            samples
                .iter()
                .map(|it| Sample::new(limit(it.re), limit(it.im))),
        );
    }

    fn flush(&mut self, ends_burst: bool) -> Result<(), Error> {
        let mut staged = std::mem::take(&mut self.staged);
        let outcome = self.put(&staged, ends_burst);
        staged.clear();
        self.staged = staged;
        outcome
    }

    fn put_zeros(&mut self, count: usize) -> Result<(), Error> {
        let mut starts = (0..count).step_by(ZEROS.len());
        starts.try_for_each(|start| self.put(&ZEROS[..ZEROS.len().min(count - start)], false))
    }

    /// Hands all of `samples` to the driver.
    fn put(&mut self, mut samples: &[Sample], ends_burst: bool) -> Result<(), Error> {
        let mut watchdog = Watchdog::default();
        while !samples.is_empty() && !self.burst.as_ref().is_some_and(|it| it.is_refused) {
            // SoapyHackRF 0.3.3 loses count of a write that spans two buffers and times out.
            let room = (self.turn).map_or(usize::MAX, |_| hackrf::BUFFER - self.fill);
            let part = &samples[..samples.len().min(room)];
            let result = (self.stream).write(&[part], self.stamp(), ends_burst, TIMEOUT_US);
            match (result.map_err(|error| error.code), &mut self.burst) {
                (Ok(count @ 1..), burst) => {
                    samples = &samples[count.min(part.len())..];
                    self.fill = (self.fill + count) % hackrf::BUFFER;
                    if let Some(burst) = burst {
                        burst.written += count;
                        self.ledger.extend_to(self.clock.in_channel(burst.written));
                    }
                    watchdog.feed();
                    continue;
                }
                // A bladeRF refuses on the spot a burst that starts before the last one is out.
                (Err(ErrorCode::TimeError), Some(burst)) => {
                    burst.is_refused = true;
                    self.ledger.retract();
                    self.counters.late_bursts.add(1);
                    break;
                }
                (Ok(0) | Err(ErrorCode::Timeout), _) => self.counters.timeouts.add(1),
                (Err(ErrorCode::Underflow), _) => self.counters.underflows.add(1),
                (Err(_), _) => self.counters.stream_errors.add(1),
            }
            watchdog.starve("taken")?;
        }
        Ok(())
    }

    /// The time that goes with the next write.
    fn stamp(&self) -> Option<i64> {
        let burst = self.burst.as_ref()?;
        let elapsed_ns = (burst.written as f64 * 1e9 / self.clock.radio_hz).round() as i64;
        let is_wanted = burst.written == 0 || self.side.profile.stamps_every_write;
        (burst.start_ns.filter(|_| is_wanted)).map(|start| start + elapsed_ns)
    }

    /// Writes the last of a HackRF's burst, and returns for how much longer the radio is deaf.
    fn end_in_buffers(&mut self, turn: Turn, is_whole: bool) -> Result<usize, Error> {
        let may_be_quick = self.is_receiving.swap(false, SeqCst) && is_whole;
        if let Some(padding) = (turn.quick(self.fill, self.staged.len())).filter(|_| may_be_quick) {
            self.put_zeros(padding.before)?;
            self.flush(false)?;
            self.put_zeros(padding.after)?;
            return Ok(padding.deaf);
        }
        if is_whole {
            self.put_zeros(Turn::before(self.fill))?;
        }
        self.flush(false)?;
        // As much silence goes before the burst as is cancelled after it.
        let after = turn.after(self.fill);
        self.put_zeros(after).map(|()| after)
    }

    /// Takes one report, and returns whether there was one.
    fn take_status(&mut self) -> bool {
        let (mut flags, mut time_ns) = (0, 0);
        let status = (self.stream).read_status(&mut 0, &mut flags, &mut time_ns, 0);
        let time = (self.clock.position(time_ns)).filter(|_| flags & HAS_TIME != 0);
        match status.map_err(|error| error.code) {
            Ok(_) if flags & END_BURST != 0 => self.ledger.confirm(time),
            Ok(_) => {}
            Err(ErrorCode::Timeout | ErrorCode::NotSupported) => return false,
            Err(ErrorCode::TimeError) => {
                let counts = self.ledger.blame(time) || !self.side.keeps(Mend::LateBursts);
                self.counters.late_bursts.add(counts.into());
            }
            Err(ErrorCode::Underflow) => {
                let is_idle =
                    !self.side.profile.confirms_bursts && self.side.keeps(Mend::IdleUnderflows);
                self.counters.underflows.add((!is_idle).into());
            }
            Err(_) => self.counters.stream_errors.add(1),
        }
        true
    }

    /// Waits until the radio's clock is past the last burst, or stands still. A confirmation only
    /// shortens the wait: a bladeRF confirms an untimed burst while most of it is still queued.
    fn await_last_burst(&mut self) {
        let delay = self.clock.in_channel(self.side.profile.send_delay as usize);
        // A burst without a time starts when it reaches the radio, and may have run dry since.
        let margin = |is_pending| if is_pending { 20 * delay } else { delay };
        let patience = Duration::from_millis(match self.side.profile.confirms_bursts {
            true => 2000,
            false => 500,
        });
        let (mut last, mut moved_at) = (self.now(), Instant::now());
        while moved_at.elapsed() < patience
            && last < Some(self.last_end + margin(self.poll_status()))
        {
            std::thread::sleep(Duration::from_millis(2));
            let now = self.now();
            if now > last {
                (last, moved_at) = (now, Instant::now());
            }
        }
    }
}

/// What a radio demands of bursts that have `padding`, if it moves `unit` samples at a time.
fn rules(
    side: &Side,
    clock: Clock,
    padding: [usize; 2],
    unit: usize,
    turn: Option<Turn>,
) -> BurstRules {
    let [lead, tail] = padding.map(|samples| samples as u64);
    let filling = clock.in_channel(unit) * u64::from(side.profile.fills_last_buffer);
    let joins = u64::from(side.keeps(Mend::Joining));
    let clearance = lead + tail + filling + PAUSE;
    let quick_burst = || clock.in_channel(hackrf::QUICK_BURST) - clearance;
    BurstRules {
        clearance: joins * clearance,
        joins_within: joins * (clearance + JOIN_MARGIN),
        notice: lead + clock.in_channel(side.profile.send_delay as usize),
        drops_late: side.keeps(Mend::LateBursts),
        longest: (turn == Some(Turn::Quick)).then(quick_burst),
    }
}

impl Sink for SoapySink {
    fn write(&mut self, samples: &[Sample], at: Option<u64>) -> Result<(), Error> {
        if self.turn.is_some() && self.burst.is_none() {
            self.put_zeros(Turn::before(self.fill))?;
        }
        self.begin(at);
        self.stage(samples);
        self.flush(false)
    }

    fn end_burst(&mut self, samples: &[Sample], at: Option<u64>) -> Result<u64, Error> {
        let is_whole = self.burst.is_none();
        self.begin(at);
        self.stage(samples);
        // Only a write with samples in it can end a burst.
        self.stage(&ZEROS[..self.padding[1].max(samples.is_empty().into())]);
        let deaf = match self.turn {
            Some(turn) => self.end_in_buffers(turn, is_whole)?,
            None => self.flush(true).map(|()| 0)?,
        };
        let is_taken = self.burst.take().is_some_and(|it| !it.is_refused);
        self.last_end = self.ledger.pending_until().unwrap_or(self.last_end);
        self.counters.bursts_sent.add(is_taken.into());
        Ok(self.clock.in_channel(deaf) + self.padding.iter().sum::<usize>() as u64)
    }

    fn poll_status(&mut self) -> bool {
        // A HackRF reports an underflow around every burst, which means nothing.
        if self.clock.is_hardware {
            (0..1024).take_while(|_| self.take_status()).count();
        }
        self.ledger.pending_until().is_some()
    }

    fn drain(&mut self) -> Result<(), Error> {
        if self.turn.is_some() {
            // Once this much silence has been taken, all before it has left.
            let ring = (self.side.stream_args().get("buffers")).and_then(|it| it.parse().ok());
            let ring = ring.map_or(0, |count: u16| count.into());
            let buffers = hackrf::RING_BUFFERS.max(ring) + hackrf::TRANSFERS + 1;
            self.is_receiving.store(false, SeqCst);
            return self.put_zeros(buffers * hackrf::BUFFER);
        }
        match self.clock.is_hardware {
            true => self.await_last_burst(),
            // Nothing tells when such a radio is done.
            false => std::thread::sleep(Duration::from_micros(TIMEOUT_US as u64)),
        }
        Ok(())
    }

    fn tune(&mut self, frequency_hz: f64) -> Result<(), Error> {
        ([&self.side, &self.receiver].iter()).try_for_each(|side| side.tune(frequency_hz))
    }

    fn rules(&self) -> BurstRules {
        self.rules
    }

    fn now(&mut self) -> Option<u64> {
        let time_ns = (self.clock.is_hardware).then(|| self.side.device.get_hardware_time(None));
        self.clock.position(time_ns?.ok()?)
    }

    fn gain(&self) -> Option<Box<dyn GainControl>> {
        Some(Box::new(self.side.clone()))
    }
}
