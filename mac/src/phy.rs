//! What passes between the MAC and whatever drives the PHY.
//!
//! Times are at the antenna, and a frame ends with its waveform: the MAC adds the signal extension.
//! With a host latency of L, the driver hands over each event L/2 after it happened, and starts a
//! transmission at its `at`, L/2 after it was handed out, or when the previous one ends, whichever
//! is latest.

use softmesh_phy::Rate;

use crate::Instant;

/// Something that the PHY noticed.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum PhyEvent<'a> {
    /// Another station's signal holds the medium.
    Busy {
        /// When the signal began.
        since: Instant,
    },
    /// No other station's signal is left.
    Idle {
        /// When the last one ended.
        since: Instant,
    },
    /// A valid SIGNAL field was read. `Received` or `RxError` follows.
    RxStart {
        /// The start of the preamble.
        start: Instant,
        /// The end that the SIGNAL field announces.
        end: Instant,
    },
    /// A frame was demodulated.
    Received(Reception<'a>),
    /// A frame began but gave no PSDU.
    RxError {
        /// When it ended.
        end: Instant,
    },
    /// A [`Transmission`] left the antenna. There is one for each, in order.
    TxEnd {
        /// When it ended.
        end: Instant,
    },
}

/// A demodulated frame.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Reception<'a> {
    /// The frame with its FCS, which may be wrong.
    pub psdu: &'a [u8],
    /// The rate that it came at.
    pub rate: Rate,
    /// The start of the preamble.
    pub start: Instant,
    /// The end of the last symbol.
    pub end: Instant,
    /// Its power over that of the noise.
    pub snr_db: f32,
}

/// A frame for the PHY to send. It cannot be taken back, and overlaps no other.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Transmission {
    /// When the preamble is to start.
    pub at: Instant,
    /// The rate to send at.
    pub rate: Rate,
    /// The frame with its FCS.
    pub psdu: Vec<u8>,
}
