//! What passes between the MAC and the layer above it.

use softmesh_phy::{Channel, Rate, RxVector, TxRequest, TxVector};

use crate::wire::Mpdu;
use crate::{Instant, Key, MacAddress};

/// Something that the MAC asks of its driver, or tells the layer above.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum MacOutput {
    /// `TxRequest`, as `Mac::poll_output` gives it.
    #[deprecated = "use `poll` and `TxRequest`"]
    #[allow(deprecated)]
    Transmit(Transmission),
    /// `Frame`, as `Mac::poll_output` gives it.
    #[deprecated = "use `poll` and `Frame`"]
    Received {
        /// The frame.
        frame: Mpdu,
        /// The rate that it came at.
        rate: Rate,
        /// The SNR that it came with.
        snr_db: f32,
        /// When it, or its last fragment, began.
        start: Instant,
    },
    /// The MAC is done with an individually addressed frame.
    Status(TxStatus),
    /// A target beacon transmission time has come: answer with `Mac::send_beacon`.
    BeaconDue,
    /// Tune the radio to this channel. No transmission is outstanding.
    Tune(Channel),
    /// The radio may be turned off: until `Wake`, what it hears is ignored.
    Doze,
    /// Turn the radio on.
    Wake,
    /// A key of CCMP was set, perhaps not for the first time. Comes only after `Mac::export_keys`.
    Key(Key),
    /// Send this.
    TxRequest(TxRequest<Instant>),
    /// A data or management frame came for this station or a group: whole, once and in order.
    Frame(ReceivedFrame),
    /// This station left a whole round of attempts unanswered, and the frame gets
    /// [another](crate::MacExtensions::extra_retries).
    Unanswered(MacAddress),
}

/// A frame for the PHY to send. It cannot be taken back, and overlaps no other.
#[derive(Clone, Debug, PartialEq, Eq)]
#[deprecated = "use `softmesh_phy::TxRequest`"]
pub struct Transmission {
    /// When the preamble is to start.
    pub at: Instant,
    /// The rate to send at.
    pub rate: Rate,
    /// The frame with its FCS.
    pub psdu: Vec<u8>,
}

#[allow(deprecated)]
impl From<TxRequest<Instant>> for Transmission {
    fn from(request: TxRequest<Instant>) -> Self {
        Self {
            at: request.at,
            rate: request.vector.mcs.reference_rate(),
            psdu: request.psdu,
        }
    }
}

/// A frame that the MAC delivers.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct ReceivedFrame {
    /// The frame.
    pub frame: Mpdu,
    /// How it, or its last fragment, came.
    pub vector: RxVector,
    /// When it, or its last fragment, began.
    pub start: Instant,
    /// Whether it had a right MIC under a key of its transmitter.
    pub is_authentic: bool,
}

/// What became of an individually addressed frame.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct TxStatus {
    /// The frame.
    pub frame: Mpdu,
    /// Its fate.
    pub outcome: TxOutcome,
    /// How often it, or an RTS for it, was sent.
    pub attempts: u8,
}

/// The fate of a frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum TxOutcome {
    /// The receiver has it.
    Acknowledged,
    /// It was sent, and asked for no acknowledgement.
    Sent,
    /// No attempt was acknowledged.
    RetryLimit,
    /// Its lifetime ended first.
    Expired,
    /// The queue discipline dropped it before it was sent.
    Dropped,
}

/// Why the MAC did not take a frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum EnqueueError {
    /// Its queue has no room.
    #[error("the transmit queue is full")]
    QueueFull,
    /// It does not fit in a PSDU.
    #[error("the frame is too long for the PHY")]
    TooLong,
    /// It must be protected, and its receiver shares no key with this station.
    #[error("there is no key for the receiver")]
    NoKey,
}

/// What is known of the link to a neighbour.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct LinkEstimate {
    /// How data for it would be sent.
    pub vector: TxVector,
    /// The OFDM rate that stands for `vector`.
    pub rate: Rate,
    /// The share of 1,024-byte frames that the channel would corrupt at that rate, 0 to 1.
    pub error_rate: f32,
    /// The smoothed SNR of its frames.
    pub snr_db: f32,
    /// When any frame from it was last heard, whoever that was for.
    pub last_heard: Instant,
    /// Frames given up at their retry limit since it last acknowledged anything.
    pub consecutive_failures: u32,
}
