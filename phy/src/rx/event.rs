//! What the receiver reports. Positions count samples from the start of the stream.

use super::Constellation;
use crate::ampdu::Mpdus;
use crate::service::{Indication, LossCause, Measurements, RxPpdu, RxVector, TxVector};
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
    /// A frame's first header was read. One `Frame` or `Lost` follows before the next `Header`.
    ///
    /// For most frames of 802.11n and later, that is the SIGNAL field that is meant for older
    /// stations. It gives 6 Mb/s, and a length that lasts as long as the frame or longer.
    Header {
        /// Where the preamble starts.
        start: u64,
        /// Where the frame will end.
        end: u64,
        /// The rate of the DATA field, or its [reference rate](crate::Mcs::reference_rate).
        rate: Rate,
        /// Bytes in the PSDU.
        length: usize,
    },
    /// A frame has ended, at most 16 samples ago, or 40 if it is one of 802.11b.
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
    /// A preamble, at any level.
    Preamble,
    /// Any signal above the energy threshold.
    Energy,
}

/// A PSDU, whose FCS may be wrong, and what was measured on it. All values are finite.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct RxFrame<'a> {
    /// Where the preamble starts, on the earliest strong path.
    pub start: u64,
    /// Where the last symbol ends.
    pub end: u64,
    /// How it was sent.
    pub tx: TxVector,
    /// The rate of the DATA field, or its [reference rate](crate::Mcs::reference_rate).
    pub rate: Rate,
    /// The bytes, FCS included. [`Self::mpdus`] takes an A-MPDU apart.
    pub psdu: &'a [u8],
    /// The frame's power over the noise power in the whole channel width, summed over the antennas.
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
    /// Its mean square is the frame's power. At 40 MHz it has every second subcarrier from -52 to
    /// 52, and for 802.11b the sender's pulse is part of it.
    pub csi: &'a [Sample; USED_SUBCARRIERS],
    /// For 802.11n and ac, all of the channel. `csi` is from its first antenna and stream.
    pub csi_matrix: CsiMatrix<'a>,
    /// Some of the points that the bits were read from.
    pub constellation: Constellation<'a>,
}

/// The channel from each space-time stream to each antenna, on all subcarriers in use.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct CsiMatrix<'a> {
    /// By antenna, then stream, then subcarrier from the lowest. It is empty for the older formats.
    pub gains: &'a [Sample],
    /// Space-time streams.
    pub streams: usize,
    /// 56, which are -28 to 28 without 0; or 114, which are -58 to 58 without -1 to 1.
    pub subcarriers: usize,
}

impl<'a> RxFrame<'a> {
    /// The MPDUs in the PSDU: itself, unless it is an A-MPDU.
    pub fn mpdus(&self) -> Mpdus<'a> {
        self.tx.mpdus(self.psdu)
    }

    /// Its RXVECTOR.
    pub fn vector(&self) -> RxVector {
        RxVector {
            tx: self.tx,
            snr_db: self.snr_db,
            measurements: Some(Measurements {
                power_dbfs: self.power_dbfs,
                evm_db: self.evm_db,
                cfo_hz: self.cfo_hz,
                clock_offset_ppm: self.clock_offset_ppm,
            }),
        }
    }
}

impl<'a> RxEvent<'a> {
    /// What a MAC needs of this event, if anything.
    pub fn indication(&self) -> Option<Indication<u64, &'a [u8]>> {
        Some(match *self {
            Self::Busy { since, .. } => Indication::Busy { since },
            Self::Idle { since } => Indication::Idle { since },
            Self::Header { start, end, .. } => Indication::RxStart { start, end },
            Self::Frame(it) => {
                Indication::Received(RxPpdu::new(it.start, it.end, it.vector(), it.psdu))
            }
            Self::Lost { end, cause, .. } => Indication::RxError {
                end,
                cause: Some(cause),
            },
        })
    }

    /// The same event with its positions converted.
    pub(super) fn moved(mut self, convert: impl Fn(u64) -> u64) -> Self {
        match &mut self {
            Self::Busy { since, .. } | Self::Idle { since } => *since = convert(*since),
            Self::Header { start, end, .. }
            | Self::Lost { start, end, .. }
            | Self::Frame(RxFrame { start, end, .. }) => {
                (*start, *end) = (convert(*start), convert(*end));
            }
        }
        self
    }
}
