//! Why a preamble led to no PSDU.

/// Why a preamble led to no PSDU.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum LossCause {
    /// The SIGNAL field was invalid.
    BadHeader,
    /// An 802.11n or 802.11ac frame whose own signal field was invalid.
    HighThroughput,
    /// Another preamble took the receiver over.
    Preempted,
    /// The stream ended or had a gap.
    Truncated,
    /// An 802.11ax frame.
    HighEfficiency,
    /// A frame of 802.11be or later.
    ExtremelyHighThroughput,
    /// An 802.11ac frame for several users.
    MultiUser,
    /// A frame with more spatial streams than there are antennas, or more than two space-time streams.
    TooManyStreams,
    /// A frame of 40 MHz, of which the receiver hears half.
    Width40,
    /// A frame of 80 or 160 MHz.
    Width80,
    /// A frame that only sounds the channel, and has no data.
    Sounding,
    /// An option that few devices have: PBCC, DSSS-OFDM, or MCS 32 to 76 of 802.11n.
    RareScheme,
}

impl LossCause {
    /// What kind of frame it was, if the cause lies in that. Such a frame keeps the medium busy for
    /// as long as it announced.
    pub const fn kind(self) -> Option<&'static str> {
        Some(match self {
            Self::BadHeader | Self::Preempted | Self::Truncated => return None,
            Self::HighThroughput => "802.11n or ac with an unreadable signal field",
            Self::HighEfficiency => "802.11ax",
            Self::ExtremelyHighThroughput => "802.11be",
            Self::MultiUser => "multi-user 802.11ac",
            Self::TooManyStreams => "more streams than antennas",
            Self::Width40 => "40 MHz wide",
            Self::Width80 => "80 or 160 MHz wide",
            Self::Sounding => "sounding, without data",
            Self::RareScheme => "PBCC, DSSS-OFDM or HT MCS 32 to 76",
        })
    }
}
