//! The transmit stream.

use std::sync::Arc;

use soapysdr::{Device, Direction, ErrorCode, TxStream};
use softmesh_phy::Sample;
use softmesh_phy::resample::Resampler;

use super::source::resampler;
use super::{Clock, OrFail, TIMEOUT_US, Watchdog, settings};
use crate::{Counters, Error, Profile, Sink};

/// The flag with which a status report says that a burst has left.
const END_BURST: i32 = 2;
/// libhackrf's USB transfers. All are silent when sending starts, and are cancelled when it stops.
const TRANSFERS: usize = 4;
/// The buffers between SoapyHackRF and libhackrf.
const RING_BUFFERS: usize = 15;
/// What a HackRF still holds when a transfer has ended.
const FIFO_SAMPLES: usize = 16_384;
/// Longer than the interpolator's memory.
const FILTER_TAIL: [Sample; 256] = [Sample::ZERO; 256];

pub(super) struct SoapySink {
    device: Device,
    stream: TxStream<Sample>,
    clock: Clock,
    /// The size of a buffer, if only whole ones are sent.
    unit: Option<usize>,
    interpolator: Option<(Resampler, Vec<Sample>)>,
    /// Clamped samples that are still to be written.
    staged: Vec<Sample>,
    /// Bursts of which the radio has yet to report.
    unreported: usize,
    counters: Arc<Counters>,
}

impl SoapySink {
    pub(super) fn open(
        device: &Device,
        clock: Clock,
        profile: &Profile,
        counters: Arc<Counters>,
    ) -> Result<Self, Error> {
        let mut stream = device.tx_stream(&[0]).or_fail("open its TX stream")?;
        let unit = stream.mtu().or_fail("tell its transfer unit")?;
        // A HackRF would start to transmit here. Its first write activates the stream.
        if !profile.whole_buffers {
            stream.activate(None).or_fail("start its TX stream")?;
        }
        Ok(Self {
            device: device.clone(),
            stream,
            clock,
            unit: profile.whole_buffers.then_some(unit.max(1)),
            interpolator: resampler(1.0, clock.oversampling)?,
            staged: Vec::new(),
            unreported: 0,
            counters,
        })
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
            false => value.clamp(-1.0, 1.0),
        };
        let mut changed = 0;
        self.staged.extend(samples.iter().map(|sample| {
            let clamped = Sample::new(limit(sample.re), limit(sample.im));
            changed += u64::from(clamped != *sample);
            clamped
        }));
        self.counters.samples_clamped.add(changed);
    }

    fn pad(&mut self, len: usize) {
        self.staged.resize(len, Sample::ZERO);
    }

    /// Writes what is staged, or the whole buffers of it.
    fn flush(&mut self, at: Option<u64>, ends_burst: bool) -> Result<(), Error> {
        let len = self.staged.len() - self.staged.len() % self.unit.unwrap_or(1);
        let mut at_ns = at.and_then(|at| self.clock.time_ns(at));
        let (mut written, mut watchdog) = (0, Watchdog::default());
        while written < len {
            let rest = &self.staged[written..len];
            let result = self.stream.write(&[rest], at_ns, ends_burst, TIMEOUT_US);
            match result.map_err(|error| error.code) {
                Ok(count @ 1..) => {
                    (written, at_ns) = (written + count, None);
                    watchdog.feed();
                    continue;
                }
                // A bladeRF refuses a late burst on the spot.
                Err(ErrorCode::TimeError) => {
                    self.count(ErrorCode::TimeError);
                    break;
                }
                Ok(0) => self.count(ErrorCode::Timeout),
                Err(code) => self.count(code),
            }
            watchdog.starve("taken")?;
        }
        self.staged.drain(..len);
        Ok(())
    }

    fn count(&self, code: ErrorCode) {
        let counter = match code {
            ErrorCode::Timeout => &self.counters.timeouts,
            ErrorCode::TimeError => &self.counters.late_bursts,
            ErrorCode::Underflow => &self.counters.underflows,
            _ => &self.counters.stream_errors,
        };
        counter.add(1);
    }

    /// Takes one report, and returns whether there was one.
    fn take_status(&mut self, timeout_us: i64) -> bool {
        let mut flags = 0;
        let status = (self.stream).read_status(&mut 0, &mut flags, &mut 0, timeout_us);
        let is_verdict = match status.map_err(|error| error.code) {
            Ok(_) => flags & END_BURST != 0,
            Err(ErrorCode::Timeout) => return false,
            Err(ErrorCode::NotSupported) => {
                self.unreported = 0;
                return false;
            }
            Err(code) => {
                self.count(code);
                code == ErrorCode::TimeError
            }
        };
        self.unreported = self.unreported.saturating_sub(is_verdict.into());
        true
    }
}

impl Sink for SoapySink {
    fn write(&mut self, samples: &[Sample], at: Option<u64>) -> Result<(), Error> {
        self.stage(samples);
        self.flush(at, false)
    }

    fn end_burst(&mut self, samples: &[Sample], at: Option<u64>) -> Result<u64, Error> {
        self.stage(samples);
        if self.interpolator.is_some() {
            self.stage(&FILTER_TAIL);
        }
        let len = self.staged.len();
        // Only a write with samples in it can end a burst.
        let (mut padded, mut silence) = (len.max(1), 0);
        if let Some(unit) = self.unit {
            // The driver stops sending when its ring is empty, so silence must push the burst out.
            padded = (len + FIFO_SAMPLES).next_multiple_of(unit) + TRANSFERS * unit;
            // As much silence goes before the burst as is cancelled after it.
            silence = padded - len;
        }
        self.pad(padded);
        self.flush(at, true)?;
        self.counters.bursts_sent.add(1);
        self.unreported += usize::from(self.clock.is_hardware);
        Ok((silence as f64 / self.clock.oversampling) as u64)
    }

    fn poll_status(&mut self) -> bool {
        // A HackRF reports an underflow around every burst, which means nothing.
        if self.clock.is_hardware {
            (0..1024).take_while(|_| self.take_status(0)).count();
        }
        self.unreported > 0
    }

    fn drain(&mut self) -> Result<(), Error> {
        if let Some(unit) = self.unit {
            self.pad(RING_BUFFERS * unit);
            return self.flush(None, true);
        }
        if !self.clock.is_hardware {
            // Nothing tells when such a radio is done.
            std::thread::sleep(std::time::Duration::from_micros(TIMEOUT_US as u64));
        }
        while self.unreported > 0 && self.take_status(4 * TIMEOUT_US) {}
        Ok(())
    }

    fn tune(&mut self, frequency_hz: f64) -> Result<(), Error> {
        [Direction::Tx, Direction::Rx]
            .into_iter()
            .try_for_each(|direction| settings::tune(&self.device, direction, frequency_hz))
    }
}
