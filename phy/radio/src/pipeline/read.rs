//! The thread that reads the radio. It does little else, so that the driver never waits for it.

use std::sync::Arc;
use std::thread::Thread;
use std::time::Instant;

use softmesh_phy::Sample;

use super::Shared;
use super::send::Sender;
use crate::ring::Producer;
use crate::{Block, Error, Source};

/// Where and when a block of samples came.
#[derive(Clone, Copy)]
pub(super) struct Stamp {
    pub(super) position: u64,
    pub(super) read_at: Instant,
}

pub(super) struct Reader {
    pub(super) source: Box<dyn Source>,
    /// The transmitter of a half-duplex radio. Two threads would fight over its direction.
    pub(super) sender: Option<Sender>,
    pub(super) samples: Producer<Stamp, Sample>,
    pub(super) tap: Option<Producer<u64, Sample>>,
    pub(super) decoder: Thread,
    pub(super) shared: Arc<Shared>,
}

impl Reader {
    pub(super) fn run(mut self) -> Result<(), Error> {
        let counters = &self.shared.counters;
        let (mut next, mut listen_until) = (0, 0);
        while !self.shared.is_stopping() {
            let Some(block) = self.source.read()? else {
                continue;
            };
            let stamp = Stamp {
                read_at: Instant::now(),
                position: place(&block, next)?,
            };
            let len = block.samples.len() as u64;
            next = stamp.position + len;
            counters.samples_received.add(len);
            if !self.samples.push(stamp, block.samples) {
                counters.samples_dropped.add(len);
            }
            self.decoder.unpark();
            if (self.tap.as_mut()).is_some_and(|tap| !tap.push(stamp.position, block.samples)) {
                counters.samples_unrecorded.add(len);
            }

            let is_clocked = block.position.is_some();
            if let Some(sender) = self.sender.as_mut().filter(|_| next >= listen_until) {
                let deaf = sender.send_waiting()?;
                if !is_clocked {
                    // Listening for as long as it was deaf, even a busy station is reached.
                    next += deaf;
                    listen_until = next + deaf;
                }
            }
        }
        self.sender.map_or(Ok(()), Sender::finish)
    }
}

/// The position of a block, when that of the sample after the previous one is `next`.
fn place(block: &Block<'_>, next: u64) -> Result<u64, Error> {
    match block.position {
        // Time stamps are rounded.
        Some(position) if position.abs_diff(next) <= 1 => Ok(next),
        Some(position) if position < next => Err(Error::ClockReset),
        Some(position) => Ok(position),
        // Nothing says how much was lost, but it was a block at least.
        None if block.follows_loss => Ok(next + block.samples.len() as u64),
        None => Ok(next),
    }
}
