//! What passes between the pipeline and its caller.

use std::time::Instant;

use softmesh_phy::{LossCause, Rate, RxEvent};

/// An [`RxEvent`] that can cross threads.
#[derive(Clone, Copy, Debug, PartialEq)]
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
pub struct Outgoing {
    /// Where its preamble is to start. A radio without a clock sends it as soon as it can.
    pub at: u64,
    /// The rate to send at.
    pub rate: Rate,
    /// The [`Heard::read_at`] of the frame that it answers.
    pub answers: Option<Instant>,
}

impl Event {
    /// `event`, and its PSDU if it has one.
    pub(super) fn of(event: RxEvent<'_>, read_at: Instant) -> Option<(Self, &[u8])> {
        let plain = match event {
            RxEvent::Busy { since, .. } => Self::Busy { since },
            RxEvent::Idle { since } => Self::Idle { since },
            RxEvent::Header { start, end, .. } => Self::Header { start, end },
            RxEvent::Lost { end, cause, .. } => Self::Lost { end, cause },
            RxEvent::Frame(frame) => {
                let heard = Heard {
                    start: frame.start,
                    end: frame.end,
                    rate: frame.rate,
                    snr_db: frame.snr_db,
                    cfo_hz: frame.cfo_hz,
                    clock_offset_ppm: frame.clock_offset_ppm,
                    evm_db: frame.evm_db,
                    power_dbfs: frame.power_dbfs,
                    read_at,
                };
                return Some((Self::Frame(heard), frame.psdu));
            }
            _ => return None,
        };
        Some((plain, &[]))
    }
}
