//! The thread that reads the radio. It does little else, so that the driver never waits for it.

use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::thread::Thread;
use std::time::Instant;

use softmesh_phy::Sample;

use super::Shared;
use super::clock::Timeline;
use super::send::Sender;
use crate::ring::Producer;
use crate::{Error, Source};

/// Where and when a block of samples came.
#[derive(Clone, Copy)]
pub(super) struct Stamp {
    pub(super) position: u64,
    pub(super) read_at: Instant,
}

pub(super) struct Reader {
    pub(super) source: Box<dyn Source>,
    pub(super) timeline: Timeline,
    /// The transmitter of a half-duplex radio. Two threads would fight over its direction.
    pub(super) sender: Option<Sender>,
    /// The thread of a full-duplex radio's transmitter.
    pub(super) sender_thread: Option<Thread>,
    pub(super) samples: Producer<Stamp, Sample>,
    pub(super) tap: Option<Producer<u64, Sample>>,
    /// The tap is what feeds a decoder.
    pub(super) only_taps: bool,
    pub(super) holds_bursts: bool,
    pub(super) decoder: Thread,
    pub(super) shared: Arc<Shared>,
}

impl Reader {
    pub(super) fn run(mut self) -> Result<(), Error> {
        let counters = &self.shared.counters;
        let mut listen_until = 0;
        while !self.shared.is_stopping() {
            let Some(block) = self.source.read()? else {
                continue;
            };
            let stamp = Stamp {
                read_at: Instant::now(),
                position: self.timeline.place(&block, counters)?,
            };
            let len = block.samples.len() as u64;
            let next = stamp.position + len;
            (self.shared.stamp_offset).store(self.timeline.stamp_offset(), SeqCst);
            self.shared.read_until.store(next, SeqCst);
            if next >= self.shared.sender_alarm.load(SeqCst) {
                self.sender_thread.iter().for_each(Thread::unpark);
            }
            counters.samples_received.add(len);
            if !self.samples.push(stamp, block.samples) {
                counters.samples_dropped.add(len);
            }
            self.decoder.unpark();
            if (self.tap.as_mut()).is_some_and(|tap| !tap.push(stamp.position, block.samples)) {
                match self.only_taps {
                    true => counters.samples_dropped.add(len),
                    false => counters.samples_unrecorded.add(len),
                }
            }

            let is_clocked = block.position.is_some();
            let is_early =
                |it: &Sender| self.holds_bursts && !is_clocked && it.next_start() > Some(next);
            if let Some(sender) =
                (self.sender.as_mut()).filter(|it| next >= listen_until && !is_early(it))
            {
                let deaf = sender.send_waiting()?;
                if !is_clocked {
                    // Listening for as long as it was deaf, even a busy station is reached.
                    self.timeline.skip(deaf);
                    listen_until = next + 2 * deaf;
                }
            }
        }
        self.sender.map_or(Ok(()), Sender::finish)
    }
}
