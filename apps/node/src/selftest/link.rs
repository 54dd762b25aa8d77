//! The way from a transmitter to a receiver, over which test frames are sent.

use std::collections::BTreeMap;
use std::thread;

use softmesh_phy::{Bandwidth, Indication, Rate, RxPpdu, TxRequest, TxVector};
use softmesh_radio::{GainControl, Pipeline, PipelineConfig, Radio};

use super::Measurements;
use crate::Result;
use crate::radio::{self, duration_of};

/// How far ahead frames are timed, in samples. No host is this slow: it is 20 ms at 20 MS/s.
const LEAD: u64 = 400_000;
/// A frame begins with its number, and is recognised by it even if the rest is wrong.
const NUMBER_LEN: usize = 4;

/// A frame to send.
#[derive(Clone, Copy)]
pub(super) struct Probe {
    pub(super) rate: Rate,
    pub(super) len: usize,
    /// The samples between the frame before and this one.
    pub(super) gap: u64,
}

/// What became of a [`Probe`].
pub(super) struct Arrival {
    /// The first byte that came wrong.
    pub(super) first_error: Option<usize>,
    pub(super) snr_db: f32,
    pub(super) measured: softmesh_phy::Measurements,
    /// The samples from the time that it was sent for to the time that it came.
    pub(super) delay: i64,
}

pub(super) struct Link<'a> {
    pub(super) receiver: Pipeline,
    /// The other radio, unless this is a loopback.
    other: Option<Pipeline>,
    pub(super) rx_gain: Option<Box<dyn GainControl>>,
    pub(super) tx_gain: Option<Box<dyn GainControl>>,
    /// What has come since the last frames were sent.
    frames: Vec<RxPpdu<u64>>,
    /// The samples for which the medium has been busy since then.
    pub(super) busy: u64,
    busy_since: Option<u64>,
    next_number: u32,
    /// What each radio had counted when the trials began.
    counted_before: Vec<BTreeMap<String, u64>>,
    is_stopped: &'a dyn Fn() -> bool,
}

impl<'a> Link<'a> {
    pub(super) fn start(
        receiver: Radio,
        other: Option<Radio>,
        is_stopped: &'a dyn Fn() -> bool,
    ) -> Result<Self> {
        let sink = other.as_ref().unwrap_or(&receiver).sink.as_ref();
        let start = |radio| -> Result<Pipeline> {
            let mut options = PipelineConfig::default();
            (options.hears_itself, options.follows_noise_floor) = (true, true);
            let mut pipeline = Pipeline::start(radio, options)?;
            radio::origin(&mut pipeline)?;
            Ok(pipeline)
        };
        Ok(Self {
            tx_gain: sink.and_then(|it| it.gain()),
            rx_gain: receiver.source.gain(),
            receiver: start(receiver)?,
            other: other.map(start).transpose()?,
            frames: Vec::new(),
            busy: 0,
            busy_since: None,
            next_number: 0,
            counted_before: Vec::new(),
            is_stopped,
        })
    }

    pub(super) fn stop(mut self) -> Result<()> {
        let other = self.other.as_mut().map_or(Ok(()), Pipeline::stop);
        Ok(self.receiver.stop().and(other)?)
    }

    pub(super) fn sender(&self) -> &Pipeline {
        self.other.as_ref().unwrap_or(&self.receiver)
    }

    /// Whether frames go and come by one clock.
    pub(super) fn shares_clock(&self) -> bool {
        self.other.is_none() && self.receiver.info().has_clock
    }

    pub(super) fn bandwidth(&self) -> Bandwidth {
        self.receiver.info().bandwidth
    }

    pub(super) fn micros(&self, samples: u64) -> f64 {
        duration_of(samples, self.bandwidth()).as_secs_f64() * 1e6
    }

    /// Sends `probes` in good time, and returns what became of each.
    pub(super) fn send(&mut self, probes: &[Probe]) -> Result<Vec<Option<Arrival>>> {
        let lead = match self.sender().info().has_clock {
            true => LEAD,
            false => 0,
        };
        self.send_after(lead as i64, probes)
    }

    /// Sends `probes` from `lead` samples after the sender's present position.
    pub(super) fn send_after(
        &mut self,
        lead: i64,
        probes: &[Probe],
    ) -> Result<Vec<Option<Arrival>>> {
        self.listen(1)?;
        self.frames.clear();
        self.busy = 0;
        let (bandwidth, first) = (self.bandwidth(), self.next_number);
        // Two radios' clocks are related only by what the host has just read of each.
        let heard = self.receiver.position();
        let origin = self.other.as_ref().map_or(heard, Pipeline::position);
        let sender = self.other.as_mut().unwrap_or(&mut self.receiver);
        let (mut end, mut starts) = (origin.saturating_add_signed(lead), Vec::new());
        for (probe, number) in probes.iter().zip(first..) {
            let (at, vector) = (end + probe.gap, TxVector::new(probe.rate, bandwidth));
            sender.queue(TxRequest::new(at, vector, &psdu(number, probe.len)), None);
            end = at + vector.samples(probe.len) as u64;
            starts.push(at as i64 - origin as i64 + heard as i64);
        }
        sender.flush();
        self.next_number += probes.len() as u32;

        let info = self.sender().info();
        let blocks = (info.block_len + self.receiver.info().block_len) as u64;
        let span = end.saturating_sub(origin);
        let patience = match (info.has_clock, info.is_full_duplex) {
            (true, _) => span + LEAD / 2 + 2 * blocks,
            (false, true) => 2 * span + LEAD + 4 * blocks,
            // It listens for as long as it was deaf, and a long frame may take a burst to itself.
            (false, false) => 5 * span + 4 * LEAD + 4 * blocks,
        };
        let last = (self.next_number - 1).to_le_bytes();
        let has_all = |link: &Self| link.frames.iter().any(|it| it.psdu.starts_with(&last));
        self.listen_until(patience, has_all)?;

        let arrival = |((probe, start), number): ((&Probe, i64), u32)| {
            let sent = psdu(number, probe.len);
            let is_it = |it: &&RxPpdu<u64>| {
                it.psdu.len() == sent.len() && it.psdu[..NUMBER_LEN] == sent[..NUMBER_LEN]
            };
            self.frames.iter().find(is_it).map(|frame| Arrival {
                first_error: sent.iter().zip(&frame.psdu).position(|(a, b)| a != b),
                snr_db: frame.vector.snr_db,
                measured: frame.vector.measurements.unwrap_or_default(),
                delay: frame.start as i64 - start,
            })
        };
        Ok(probes
            .iter()
            .zip(starts)
            .zip(first..)
            .map(arrival)
            .collect())
    }

    /// Lets so many samples pass.
    pub(super) fn listen(&mut self, samples: u64) -> Result<()> {
        self.listen_until(samples, |_| false)
    }

    fn listen_until(&mut self, samples: u64, is_done: impl Fn(&Self) -> bool) -> Result<()> {
        let (end, mut buffer) = (self.receiver.position() + samples, Vec::new());
        self.receiver.set_alarm(end);
        loop {
            let is_over = self.receiver.position() >= end;
            while let Some((indication, _)) = self.receiver.poll(&mut buffer) {
                self.note(indication.map(|at| at, |psdu| psdu.to_vec()));
            }
            radio::check(&mut self.receiver, self.is_stopped)?;
            if let Some(other) = &mut self.other {
                other.set_alarm(u64::MAX);
                while other.poll(&mut buffer).is_some() {}
                radio::check(other, self.is_stopped)?;
            }
            if is_over || is_done(self) {
                return Ok(());
            }
            thread::park_timeout(radio::NAP);
        }
    }

    fn note(&mut self, indication: Indication<u64>) {
        match indication {
            Indication::Busy { since } => self.busy_since = Some(since),
            Indication::Idle { since } => {
                self.busy += since.saturating_sub(self.busy_since.take().unwrap_or(since));
            }
            Indication::Received(frame) => self.frames.push(frame),
            _ => {}
        }
    }

    /// Counts from here on. A radio overflows while the other one is opened, and may when its gain
    /// changes, and neither is a fault.
    pub(super) fn restart_counting(&mut self) {
        self.counted_before = self.counts();
    }

    /// Notes what the radios have counted.
    pub(super) fn count(&self, measured: &mut Measurements) {
        measured.counters = self.counts();
        for (counts, before) in measured.counters.iter_mut().zip(&self.counted_before) {
            (counts.values_mut().zip(before.values())).for_each(|(count, before)| *count -= before);
        }
        measured.samples_lost = measured.counters[0]["samples_lost"];
    }

    fn counts(&self) -> Vec<BTreeMap<String, u64>> {
        let named = |(name, count): (&str, u64)| (name.to_owned(), count);
        let radios = [&self.receiver].into_iter().chain(&self.other);
        (radios.map(|it| it.counters().iter().map(named).collect())).collect()
    }
}

/// Bytes that differ from frame to frame. They are no valid MPDU, so no station acts on them.
fn psdu(number: u32, len: usize) -> Vec<u8> {
    let byte = |index: u32| ((number ^ index << 12).wrapping_mul(0x9e37_79b9) >> 24) as u8;
    let bytes = number.to_le_bytes().into_iter().chain((0..).map(byte));
    bytes.take(len).collect()
}
