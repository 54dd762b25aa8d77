//! What release 0.1.0 offered and has been superseded.

#![allow(deprecated)]

use softmesh_phy::{Bandwidth, Indication, Rate, RxPpdu, RxVector, TxVector};

use crate::wire::Header;
use crate::{Ccmp, CcmpHeader, Instant, Mac, MacOutput};

/// Something that the PHY noticed.
#[derive(Clone, Copy, Debug, PartialEq)]
#[deprecated = "use `softmesh_phy::Indication`"]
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
    /// A [`Transmission`](crate::Transmission) left the antenna. There is one for each, in order.
    TxEnd {
        /// When it ended.
        end: Instant,
    },
}

/// A demodulated frame.
#[derive(Clone, Copy, Debug, PartialEq)]
#[deprecated = "use `softmesh_phy::RxPpdu`"]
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

impl<'a> PhyEvent<'a> {
    /// The same event for a MAC that works at `bandwidth`.
    pub fn indication(self, bandwidth: Bandwidth) -> Indication<Instant, &'a [u8]> {
        match self {
            Self::Busy { since } => Indication::Busy { since },
            Self::Idle { since } => Indication::Idle { since },
            Self::RxStart { start, end } => Indication::RxStart { start, end },
            Self::Received(it) => {
                let vector = RxVector::new(TxVector::new(it.rate, bandwidth), it.snr_db);
                Indication::Received(RxPpdu::new(it.start, it.end, vector, it.psdu))
            }
            Self::RxError { end } => Indication::RxError { end, cause: None },
            Self::TxEnd { end } => Indication::TxEnd { end },
        }
    }
}

impl Mac {
    /// Takes an event from the PHY.
    #[deprecated = "use `handle_indication`"]
    pub fn handle_phy(&mut self, now: Instant, event: PhyEvent<'_>) {
        self.handle_indication(now, event.indication(self.config().bandwidth));
    }

    /// As [`poll`](Self::poll), with `Transmit` for `TxRequest` and `Received` for `Frame`.
    #[deprecated = "use `poll`"]
    pub fn poll_output(&mut self) -> Option<MacOutput> {
        Some(match self.poll()? {
            MacOutput::TxRequest(request) => MacOutput::Transmit(request.into()),
            MacOutput::Frame(it) => MacOutput::Received {
                frame: it.frame,
                rate: it.vector.tx.mcs.reference_rate(),
                snr_db: it.vector.snr_db,
                start: it.start,
            },
            output => output,
        })
    }

    /// The moment that the timestamp stands for, in a beacon at `rate` that began at `start`.
    #[deprecated = "use `timestamp_instant`"]
    pub fn timestamp_time(&self, start: Instant, rate: Rate) -> Instant {
        Self::timestamp_instant(start, TxVector::new(rate, self.config().bandwidth))
    }
}

impl Ccmp {
    /// The former name of [`encrypt`](Self::encrypt).
    #[deprecated = "use `encrypt`"]
    pub fn seal(&self, header: &Header, ccmp: CcmpHeader, body: &[u8]) -> Vec<u8> {
        self.encrypt(header, ccmp, body)
    }

    /// The former name of [`decrypt`](Self::decrypt).
    #[deprecated = "use `decrypt`"]
    pub fn open(&self, header: &Header, sealed: &[u8]) -> Option<Vec<u8>> {
        self.decrypt(header, sealed)
    }
}
