//! The ways in which another frame can lie over the one that is being received.

use std::fmt;
use std::ops::Range;

/// From a frame's start to the end of its SIGNAL field.
pub(crate) const HEADER_SAMPLES: i64 = 400;
pub(super) const SYMBOL_SAMPLES: i64 = 80;
pub(super) const GUARD_SAMPLES: i64 = 16;
/// The shares of a payload that count as a part of it.
pub(super) const PART: Range<f32> = 0.1..0.7;

/// Where the other frame starts. The flag says that the two are *aligned*: their symbols begin on
/// the same sample in a flat channel, so that they meet with one phase on all subcarriers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Overlap {
    /// Its header was over before ours began, and the receiver is following it.
    Followed(bool),
    /// The same, but the receiver has missed it.
    Earlier(bool),
    /// Earlier, and the preambles overlap.
    Ahead(bool),
    /// Within a guard interval, so that the two pass for one frame and its echo.
    Twin(bool),
    /// Later, and the preambles overlap.
    Behind(bool),
    /// During our payload.
    Later(bool),
    /// At any time, on a channel that is 1 to 3 quarters of the width away.
    Adjacent(u8),
    /// The same, over only a part of our payload. That does more harm than over all of it, since the
    /// receiver weighs each subcarrier by its mean noise.
    AdjacentInPart(u8),
}

impl Overlap {
    /// Those that a header can tell apart.
    #[rustfmt::skip]
    pub(super) const OF_HEADERS: [Self; 13] = [
        Self::Followed(false), Self::Followed(true),
        Self::Earlier(false), Self::Earlier(true),
        Self::Ahead(false), Self::Ahead(true),
        Self::Twin(false), Self::Twin(true),
        Self::Behind(false), Self::Behind(true),
        Self::Adjacent(1), Self::Adjacent(2), Self::Adjacent(3),
    ];

    /// Those that a payload can tell apart on its own channel.
    #[rustfmt::skip]
    pub(super) const OF_PAYLOADS: [Self; 8] = [
        Self::Earlier(false), Self::Earlier(true),
        Self::Twin(false), Self::Twin(true),
        Self::Behind(false), Self::Behind(true),
        Self::Later(false), Self::Later(true),
    ];

    #[rustfmt::skip]
    pub(super) const ADJACENT: [Self; 6] = [
        Self::Adjacent(1), Self::Adjacent(2), Self::Adjacent(3),
        Self::AdjacentInPart(1), Self::AdjacentInPart(2), Self::AdjacentInPart(3),
    ];

    /// For another frame, `quarters` of the width away, that covers this `share` of our payload.
    pub(crate) fn beside(quarters: u8, share: f32) -> Self {
        match share < PART.end {
            true => Self::AdjacentInPart(quarters),
            false => Self::Adjacent(quarters),
        }
    }

    /// For another frame on our channel that starts `offset` samples after ours.
    pub(crate) fn at(offset: i64, are_flat: bool) -> Self {
        let kind = match offset {
            _ if offset.abs() <= GUARD_SAMPLES => Self::Twin,
            _ if offset <= -HEADER_SAMPLES => Self::Earlier,
            ..0 => Self::Ahead,
            0..HEADER_SAMPLES => Self::Behind,
            _ => Self::Later,
        };
        kind(are_flat && offset % SYMBOL_SAMPLES == 0)
    }

    /// The place in `OF_HEADERS` of the nearest kind.
    pub(super) fn among_headers(self) -> usize {
        let like = match self {
            Self::Later(aligned) => Self::Behind(aligned),
            Self::AdjacentInPart(quarters) => Self::Adjacent(quarters),
            _ => self,
        };
        (Self::OF_HEADERS.iter().position(|&it| it == like)).unwrap_or_default()
    }

    /// The place in `OF_PAYLOADS` of the nearest kind.
    pub(super) fn among_payloads(self) -> usize {
        let like = match self {
            Self::Followed(aligned) | Self::Ahead(aligned) => Self::Earlier(aligned),
            _ => self,
        };
        (Self::OF_PAYLOADS.iter().position(|&it| it == like)).unwrap_or_default()
    }
}

impl fmt::Display for Overlap {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (name, aligned) = match *self {
            Self::Followed(aligned) => ("followed", aligned),
            Self::Earlier(aligned) => ("earlier", aligned),
            Self::Ahead(aligned) => ("ahead", aligned),
            Self::Twin(aligned) => ("twin", aligned),
            Self::Behind(aligned) => ("behind", aligned),
            Self::Later(aligned) => ("later", aligned),
            Self::Adjacent(quarters) => return write!(f, "{quarters}/4 channel away"),
            Self::AdjacentInPart(quarters) => {
                return write!(f, "{quarters}/4 channel away, in part");
            }
        };
        write!(f, "{name}{}", if aligned { ", aligned" } else { "" })
    }
}
