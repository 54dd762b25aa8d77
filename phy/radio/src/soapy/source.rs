//! The receive stream.

use std::sync::Arc;
use std::time::Duration;

use soapysdr::{Device, ErrorCode, RxStream};
use softmesh_phy::Sample;
use softmesh_phy::resample::Resampler;

use super::{Clock, OrFail, TIMEOUT_US, Watchdog};
use crate::{Block, Counters, Error, Source};

/// A B210 can stay silent after an overflow until its stream is started anew.
const RESTART_AFTER: Duration = Duration::from_millis(900);

pub(super) struct SoapySource {
    stream: RxStream<Sample>,
    clock: Clock,
    /// One transfer unit. A read waits until its buffer is full, so more would add latency; with
    /// any other size, SoapyHackRF 0.3.3 loses samples when it times out.
    buffer: Vec<Sample>,
    decimator: Option<(Resampler, Vec<Sample>)>,
    watchdog: Watchdog,
    has_lost: bool,
    has_restarted: bool,
    counters: Arc<Counters>,
}

impl SoapySource {
    pub(super) fn open(
        device: &Device,
        clock: Clock,
        counters: Arc<Counters>,
    ) -> Result<Self, Error> {
        let mut stream = device.rx_stream(&[0]).or_fail("open its RX stream")?;
        let unit = stream.mtu().or_fail("tell its transfer unit")?;
        let decimator = resampler(clock.oversampling, 1.0)?;
        stream.activate(None).or_fail("start receiving")?;
        Ok(Self {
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
        let mut samples = &self.buffer[..len];
        if let Some((resampler, output)) = &mut self.decimator {
            output.clear();
            resampler.push(samples, output);
            samples = output;
        }
        Ok(Some(Block {
            samples,
            position: self.clock.position(self.stream.time_ns()),
            follows_loss: std::mem::take(&mut self.has_lost),
        }))
    }
}

/// A resampler and room for its output, unless the rates are the same.
pub(super) fn resampler(from: f64, to: f64) -> Result<Option<(Resampler, Vec<Sample>)>, Error> {
    let resampler = (from != to).then(|| Resampler::new(from, to)).transpose();
    let resampler = resampler.map_err(|error| Error::Setting(error.to_string()))?;
    Ok(resampler.map(|resampler| (resampler, Vec::new())))
}
