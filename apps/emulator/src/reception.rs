//! A running receiver: it cuts the samples into transfers, and loses some.

use rand::Rng;
use softmesh_phy::Sample;

use crate::Hardware;
use crate::message::{Kind, Message};
use crate::port::Port;

/// A Pluto's block at 61.44 MS/s.
const MAX_TRANSFER: i64 = 1 << 20;

pub(crate) struct Reception {
    hardware: Hardware,
    transfer_samples: usize,
    /// How many transfers may wait for the host.
    room: usize,
    /// The share of the transfers that is lost on the way.
    loss: f64,
    /// What a HackRF, which has no clock, puts in place of a time stamp.
    session: Option<i64>,
    /// The next sample to hear.
    pub(crate) position: i64,
    /// The samples that pass before the receiver has started.
    pub(crate) to_miss: usize,
    transfer: Vec<u8>,
    /// Transfers that are yet to be lost.
    to_lose: u32,
    owes_report: bool,
}

impl Reception {
    /// Starts at `position`, as the driver's `request` says.
    pub(crate) fn new(
        hardware: Hardware,
        request: &Message<'_>,
        loss: f64,
        session: Option<i64>,
        position: i64,
    ) -> Self {
        Self {
            hardware,
            transfer_samples: request.value.clamp(1, MAX_TRANSFER) as usize,
            room: (request.number().unwrap_or(1.0) as usize).clamp(1, 4096),
            loss,
            session,
            position,
            to_miss: 0,
            transfer: Vec::new(),
            to_lose: 0,
            owes_report: false,
        }
    }

    /// The end of the last whole transfer.
    pub(crate) fn delivered_until(&self) -> i64 {
        self.position - (self.transfer.len() / self.hardware.sample_bytes()) as i64
    }

    /// Loses 16 packets, or one of a clockless radio's long buffers.
    pub(crate) fn overflow(&mut self) {
        self.to_lose = if self.hardware.has_clock() { 16 } else { 1 };
    }

    pub(crate) fn hear(&mut self, mut samples: &[Sample], port: &mut Port, random: &mut impl Rng) {
        let missed = self.to_miss.min(samples.len());
        (self.to_miss, samples) = (self.to_miss - missed, &samples[missed..]);
        self.position += missed as i64;
        while !samples.is_empty() {
            let room = self.transfer_samples - (self.position - self.delivered_until()) as usize;
            let taken;
            (taken, samples) = samples.split_at(room.min(samples.len()));
            self.hardware.digitise(taken, &mut self.transfer);
            self.position += taken.len() as i64;
            if taken.len() == room {
                self.deliver(port, random.random::<f64>() < self.loss);
            }
        }
    }

    fn deliver(&mut self, port: &mut Port, is_lost: bool) {
        if is_lost || self.to_lose > 0 || port.unsent_len() >= self.room * self.transfer.len() {
            // Only a USRP tells. A HackRF's driver does if its ring is flooded, as an injection has it.
            let floods = self.hardware == Hardware::HackRf && self.to_lose > 0;
            self.owes_report |= self.hardware.is_usrp() || floods;
            self.to_lose = self.to_lose.saturating_sub(1);
        } else {
            let stamp = (self.session).unwrap_or(self.position - self.transfer_samples as i64);
            if std::mem::take(&mut self.owes_report) {
                port.send(&Message::bare(Kind::Overflow, stamp));
            }
            port.send(&Message {
                kind: Kind::Samples,
                value: stamp,
                payload: &self.transfer,
            });
        }
        self.transfer.clear();
    }
}
