//! The receive stream.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::time::Duration;

use soapysdr::{ErrorCode, RxStream};
use softmesh_phy::Sample;
use softmesh_phy::resample::Resampler;

use super::settings::Side;
use super::{Clock, OrFail, TIMEOUT_US, Watchdog};
use crate::{Block, Counters, Error, GainControl, Setup, Source};

/// A B210 can stay silent after an overflow until its stream is started anew.
const RESTART_AFTER: Duration = Duration::from_millis(900);

pub(super) struct SoapySource {
    side: Side,
    setup: Setup,
    stream: RxStream<Sample>,
    clock: Clock,
    /// One transfer unit. A read waits until its buffer is full, so more would add latency; with
    /// any other size, SoapyHackRF 0.3.3 loses samples when it times out.
    buffer: Vec<Sample>,
    decimator: Option<(Resampler, Vec<Sample>)>,
    /// How far the decimator's output is behind its input, in the channel's samples.
    held_back: f64,
    is_receiving: Arc<AtomicBool>,
    watchdog: Watchdog,
    has_lost: bool,
    has_restarted: bool,
    counters: Arc<Counters>,
}

impl SoapySource {
    pub(super) fn open(
        side: &Side,
        clock: Clock,
        setup: Setup,
        is_receiving: Arc<AtomicBool>,
        counters: Arc<Counters>,
    ) -> Result<Self, Error> {
        let stream = side.device.rx_stream_args(&[0], side.stream_args());
        let mut stream = stream.or_fail("open its RX stream")?;
        let unit = stream.mtu().or_fail("tell its transfer unit")?;
        // A Pluto's blocks follow this argument, and its transfer unit does not.
        let asked = (side.stream_args().get("bufflen")).and_then(|it| it.parse().ok());
        let unit = asked.filter(|&len| len > 0).unwrap_or(unit);
        let decimator = resampler(clock.oversampling, 1.0)?;
        stream.activate(None).or_fail("start receiving")?;
        Ok(Self {
            side: side.clone(),
            setup,
            held_back: 0.0,
            is_receiving,
            stream,
            clock,
            buffer: vec![Sample::ZERO; unit.clamp(64, 1 << 20)],
            decimator,
            watchdog: Watchdog::default(),
            has_lost: false,
            has_restarted: false,
            counters,
        })
    }

    pub(super) fn block_len(&self) -> usize {
        (self.buffer.len() as f64 / self.clock.oversampling).ceil() as usize
    }

    fn survive(&mut self, code: ErrorCode) -> Result<(), Error> {
        let counter = match code {
            ErrorCode::Timeout => &self.counters.timeouts,
            ErrorCode::Overflow => &self.counters.overflows,
            _ => &self.counters.stream_errors,
        };
        counter.add(1);
        self.has_lost |= code != ErrorCode::Timeout;
        let silence = self.watchdog.starve("delivered")?;
        if self.clock.is_hardware && silence >= RESTART_AFTER && !self.has_restarted {
            self.has_restarted = true;
            // If the radio is gone these fail too, and the watchdog says so in better words.
            let _ = self.stream.deactivate(None);
            let _ = self.stream.activate(None);
        }
        Ok(())
    }
}

impl Source for SoapySource {
    fn read(&mut self) -> Result<Option<Block<'_>>, Error> {
        let len = match self.stream.read(&mut [&mut self.buffer], TIMEOUT_US) {
            Ok(0) => return self.survive(ErrorCode::Timeout).map(|()| None),
            Ok(len) => len,
            Err(error) => return self.survive(error.code).map(|()| None),
        };
        self.watchdog.feed();
        self.has_restarted = false;
        self.is_receiving.store(true, SeqCst);
        let time_ns = self.stream.time_ns() - (self.held_back * self.clock.period_ns()) as i64;
        let mut samples = &self.buffer[..len];
        if let Some((resampler, output)) = &mut self.decimator {
            output.clear();
            resampler.push(samples, output);
            self.held_back += len as f64 / self.clock.oversampling - output.len() as f64;
            samples = output;
        }
        Ok(Some(Block {
            samples,
            position: self.clock.position(time_ns),
            follows_loss: std::mem::take(&mut self.has_lost),
        }))
    }

    fn setup(&self) -> Setup {
        self.setup
    }

    fn gain(&self) -> Option<Box<dyn GainControl>> {
        Some(Box::new(self.side.clone()))
    }
}

/// A resampler and room for its output, unless the rates are the same. They are multiples of the
/// channel's, and are scaled to hertz because the resampler rounds them to thousandths.
pub(super) fn resampler(from: f64, to: f64) -> Result<Option<(Resampler, Vec<Sample>)>, Error> {
    let resampler = (from != to)
        .then(|| Resampler::new(from * 20e6, to * 20e6))
        .transpose();
    let resampler = resampler.map_err(|error| Error::Setting(error.to_string()))?;
    Ok(resampler.map(|resampler| (resampler, Vec::new())))
}
