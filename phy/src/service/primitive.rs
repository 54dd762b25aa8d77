//! What a MAC asks of the PHY, and what the PHY reports (12.3.5).
//!
//! Each type has two parameters. `T` is a time at the antenna: a sample's position, or an instant
//! on a station's clock. `P` holds the PSDU: it is owned unless the type says otherwise.

use super::{LossCause, RxVector, TxVector};

/// PHY-TXSTART.request: a PPDU to send. It cannot be taken back, and overlaps no other.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct TxRequest<T, P = Vec<u8>> {
    /// When the preamble is to start.
    pub at: T,
    /// How to send it.
    pub vector: TxVector,
    /// The frame with its FCS.
    pub psdu: P,
}

impl<T, P> TxRequest<T, P> {
    /// A request to send `psdu` with `vector`, starting `at`.
    pub const fn new(at: T, vector: TxVector, psdu: P) -> Self {
        Self { at, vector, psdu }
    }
}

/// A PPDU that was demodulated.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct RxPpdu<T, P = Vec<u8>> {
    /// The start of the preamble.
    pub start: T,
    /// The end of the last symbol.
    pub end: T,
    /// How it came.
    pub vector: RxVector,
    /// The frame with its FCS, which may be wrong.
    pub psdu: P,
}

impl<T, P> RxPpdu<T, P> {
    /// A PPDU that brought `psdu` between `start` and `end`.
    pub const fn new(start: T, end: T, vector: RxVector, psdu: P) -> Self {
        Self {
            start,
            end,
            vector,
            psdu,
        }
    }
}

/// Something that the PHY reports. Radios, simulated media and the MAC all use this one event.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Indication<T, P = Vec<u8>> {
    /// PHY-CCA: another station's signal holds the medium.
    Busy {
        /// When the signal began.
        since: T,
    },
    /// PHY-CCA: no other station's signal is left.
    Idle {
        /// When the last one ended.
        since: T,
    },
    /// PHY-RXSTART: a valid PHY header was read. `Received` or `RxError` follows.
    RxStart {
        /// The start of the preamble.
        start: T,
        /// The end that the header announces.
        end: T,
    },
    /// PHY-RXEND: a PPDU was demodulated.
    Received(RxPpdu<T, P>),
    /// PHY-RXEND: a PPDU began but gave no PSDU.
    RxError {
        /// When it ended, or was given up.
        end: T,
        /// Why, if the medium can tell.
        cause: Option<LossCause>,
    },
    /// PHY-TXEND: a [`TxRequest`] has left the antenna. There is one for each, in order.
    TxEnd {
        /// When it ended.
        end: T,
    },
}

impl<T: Copy, P> Indication<T, P> {
    /// The same event with its times converted by `time`, and any PSDU by `psdu`.
    pub fn map<'a, U, Q>(
        &'a self,
        time: impl Fn(T) -> U,
        psdu: impl FnOnce(&'a P) -> Q,
    ) -> Indication<U, Q> {
        match *self {
            Self::Busy { since } => Indication::Busy { since: time(since) },
            Self::Idle { since } => Indication::Idle { since: time(since) },
            Self::RxStart { start, end } => Indication::RxStart {
                start: time(start),
                end: time(end),
            },
            Self::Received(ref it) => {
                let (start, end) = (time(it.start), time(it.end));
                Indication::Received(RxPpdu::new(start, end, it.vector, psdu(&it.psdu)))
            }
            Self::RxError { end, cause } => Indication::RxError {
                end: time(end),
                cause,
            },
            Self::TxEnd { end } => Indication::TxEnd { end: time(end) },
        }
    }

    /// The same event with its PSDU borrowed, as a MAC takes it.
    pub fn borrowed(&self) -> Indication<T, &[u8]>
    where
        P: AsRef<[u8]>,
    {
        self.map(|time| time, P::as_ref)
    }
}
