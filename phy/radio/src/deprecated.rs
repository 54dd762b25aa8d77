//! What release 0.1.0 offered and the PHY's vectors have superseded.

#![allow(deprecated)]

use std::time::Instant;

use softmesh_phy::{Indication, LossCause, Rate, TxRequest, TxVector};

use crate::Pipeline;

/// An [`RxEvent`](softmesh_phy::RxEvent) that can cross threads.
#[derive(Clone, Copy, Debug, PartialEq)]
#[deprecated = "use `softmesh_phy::Indication`"]
pub enum Event {
    /// The medium has become busy.
    Busy {
        /// Where it was noticed.
        since: u64,
    },
    /// The medium has become idle.
    Idle {
        /// Where the last signal ended.
        since: u64,
    },
    /// A SIGNAL field was read.
    Header {
        /// Where the preamble starts.
        start: u64,
        /// Where the frame will end.
        end: u64,
    },
    /// A frame has ended.
    Frame(Heard),
    /// A preamble has led to no PSDU.
    Lost {
        /// Where it was given up.
        end: u64,
        /// Why.
        cause: LossCause,
    },
}

/// What was measured on a frame, as in [`RxFrame`](softmesh_phy::RxFrame).
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
#[deprecated = "use `softmesh_phy::RxPpdu`"]
pub struct Heard {
    /// Where the preamble starts.
    pub start: u64,
    /// Where the last symbol ends.
    pub end: u64,
    /// The rate of the DATA field.
    pub rate: Rate,
    /// The frame's power over that of the noise.
    pub snr_db: f32,
    /// How far the sender's carrier is above ours.
    pub cfo_hz: f32,
    /// How much faster the sender's sample clock runs.
    pub clock_offset_ppm: f32,
    /// The error vector magnitude.
    pub evm_db: f32,
    /// The power received.
    pub power_dbfs: f32,
    /// When the driver handed over its last sample.
    pub read_at: Instant,
}

/// A frame to send.
#[derive(Clone, Copy, Debug, PartialEq)]
#[deprecated = "use `softmesh_phy::TxRequest`"]
pub struct Outgoing {
    /// Where its preamble is to start. A radio without a clock sends it as soon as it can.
    pub at: u64,
    /// The rate to send at.
    pub rate: Rate,
    /// The [`Heard::read_at`] of the frame that it answers.
    pub answers: Option<Instant>,
}

impl Pipeline {
    /// The next event. If it is a frame, its bytes are put in `psdu`.
    #[deprecated = "use `poll`"]
    pub fn poll_event(&mut self, psdu: &mut Vec<u8>) -> Option<Event> {
        loop {
            let (indication, read_at) = self.poll(psdu)?;
            return Some(match indication {
                Indication::Busy { since } => Event::Busy { since },
                Indication::Idle { since } => Event::Idle { since },
                Indication::RxStart { start, end } => Event::Header { start, end },
                Indication::RxError {
                    end,
                    cause: Some(cause),
                } => Event::Lost { end, cause },
                Indication::Received(ppdu) => {
                    let measured = ppdu.vector.measurements.unwrap_or_default();
                    Event::Frame(Heard {
                        start: ppdu.start,
                        end: ppdu.end,
                        rate: ppdu.vector.tx.mcs.reference_rate(),
                        snr_db: ppdu.vector.snr_db,
                        cfo_hz: measured.cfo_hz,
                        clock_offset_ppm: measured.clock_offset_ppm,
                        evm_db: measured.evm_db,
                        power_dbfs: measured.power_dbfs,
                        read_at,
                    })
                }
                _ => continue,
            });
        }
    }

    /// Queues a frame. An empty `psdu` makes a short silent burst.
    #[deprecated = "use `send`"]
    pub fn transmit(&mut self, frame: Outgoing, psdu: &[u8]) {
        let vector = TxVector::new(frame.rate, self.info().bandwidth);
        self.send(TxRequest::new(frame.at, vector, psdu), frame.answers);
    }
}
