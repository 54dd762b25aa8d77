//! What the receiver reports. Positions count samples from the start of the stream.

use super::Constellation;
use crate::subcarriers::USED_SUBCARRIERS;
use crate::{Rate, Sample};

/// Something that the receiver has found.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum RxEvent<'a> {
    /// The medium has become busy. A strong preamble is sensed within 80 samples.
    Busy {
        /// Where it was noticed.
        since: u64,
        /// How it was noticed.
        cause: CarrierSense,
    },
    /// The medium has become idle.
    Idle {
        /// After a frame, its exact end.
        since: u64,
    },
    /// A SIGNAL field was read. One `Frame` or `Lost` follows before the next `Header`.
    Header {
        /// Where the preamble starts.
        start: u64,
        /// Where the frame will end.
        end: u64,
        /// The rate of the DATA field.
        rate: Rate,
        /// Bytes in the PSDU.
        length: usize,
    },
    /// A frame has ended, at most 16 samples ago.
    Frame(RxFrame<'a>),
    /// A preamble has led to no PSDU.
    Lost {
        /// Where the preamble starts.
        start: u64,
        /// Where the frame ended, or was given up.
        end: u64,
        /// Why there is no PSDU.
        cause: LossCause,
    },
}

/// The two kinds of clear channel assessment (17.3.10.5).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum CarrierSense {
    /// An OFDM preamble, at any level.
    Preamble,
    /// Any signal above the energy threshold.
    Energy,
}

/// Why a preamble led to no PSDU.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum LossCause {
    /// The SIGNAL field was invalid.
    BadHeader,
    /// An 802.11n or 802.11ac frame. It keeps the medium busy for as long as it announced.
    HighThroughput,
    /// Another preamble took the receiver over.
    Preempted,
    /// The stream ended or had a gap.
    Truncated,
}

/// A PSDU, whose FCS may be wrong, and what was measured on it. All values are finite.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct RxFrame<'a> {
    /// Where the preamble starts, on the earliest strong path.
    pub start: u64,
    /// Where the last symbol ends.
    pub end: u64,
    /// The rate of the DATA field.
    pub rate: Rate,
    /// The bytes, FCS included.
    pub psdu: &'a [u8],
    /// The frame's power over the noise power in the whole channel width.
    pub snr_db: f32,
    /// How far the sender's carrier is above ours.
    pub cfo_hz: f32,
    /// How much faster the sender's sample clock runs than ours. Short frames say little about it.
    pub clock_offset_ppm: f32,
    /// The mean squared distance of the equalised data subcarriers from the nearest constellation
    /// points. It is optimistic where many of those are the wrong points.
    pub evm_db: f32,
    /// The power received during the frame, noise included and DC removed.
    pub power_dbfs: f32,
    /// The channel's gain on subcarriers -26 to 26 without 0, with `start` as zero delay.
    /// Its mean square is the frame's power.
    pub csi: &'a [Sample; USED_SUBCARRIERS],
    /// Some of the points that the bits were read from.
    pub constellation: Constellation<'a>,
}
