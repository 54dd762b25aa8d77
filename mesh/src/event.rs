//! What a station hands back.

use std::fmt;

use softmesh_mac::{MacAddress, TimingMismatch, Transmission};

use crate::wire::Reason;
use crate::{Msdu, PathInfo, Refusal};

/// Something for the driver to do or know.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Output {
    /// Send this.
    Transmit(Transmission),
    /// Hand this to the layer above.
    Deliver(Msdu),
    /// Log this.
    Event(StationEvent),
}

/// A change worth telling the user of. It displays in plain words.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum StationEvent {
    /// A peering can carry data.
    PeerUp {
        /// The peer.
        peer: MacAddress,
    },
    /// An established peering ended.
    PeerDown {
        /// The former peer.
        peer: MacAddress,
        /// Why.
        cause: PeerLoss,
    },
    /// An attempt to peer failed. Further failures with this neighbour are not reported.
    PeeringFailed {
        /// The neighbour.
        neighbour: MacAddress,
        /// Why.
        cause: PeerLoss,
    },
    /// A neighbour cannot be a peer. It is reported again only if the cause changes.
    NeighbourRefused {
        /// The neighbour.
        neighbour: MacAddress,
        /// Why.
        cause: Refusal,
    },
    /// A neighbour's timing does not fit ours. Peering is tried all the same.
    TimingMismatch {
        /// The neighbour.
        neighbour: MacAddress,
        /// The two timings.
        mismatch: TimingMismatch,
    },
    /// A path that was sought was found, or one in use has a new next hop.
    PathFound(PathInfo),
    /// A path in use broke.
    PathLost {
        /// Where it led.
        destination: MacAddress,
        /// Why.
        reason: Reason,
    },
    /// No station answered the search for a destination, and its frames were dropped.
    NoPath {
        /// The station sought.
        destination: MacAddress,
    },
}

impl StationEvent {
    /// Whether it points at settings that the user may want to change.
    pub const fn is_warning(&self) -> bool {
        matches!(
            self,
            Self::NeighbourRefused { .. } | Self::TimingMismatch { .. }
        )
    }
}

impl fmt::Display for StationEvent {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::PeerUp { peer } => write!(f, "peered with {peer}"),
            Self::PeerDown { peer, cause } => write!(f, "lost peer {peer}: {cause}"),
            Self::PeeringFailed { neighbour, cause } => {
                write!(f, "could not peer with {neighbour}: {cause}")
            }
            Self::NeighbourRefused { neighbour, cause } => {
                write!(f, "will not peer with {neighbour}: {cause}")
            }
            Self::TimingMismatch {
                neighbour,
                mismatch,
            } => {
                write!(f, "timing mismatch with {neighbour}: {mismatch}")
            }
            Self::PathFound(path) => write!(f, "found a path to {path}"),
            Self::PathLost {
                destination,
                reason,
            } => {
                write!(f, "lost the path to {destination}: {reason}")
            }
            Self::NoPath { destination } => {
                write!(f, "found no path to {destination}: nobody answered")
            }
        }
    }
}

/// Why a peering ended, or did not come about.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum PeerLoss {
    /// The neighbour sent a Close with this reason.
    ClosedByPeer(Reason),
    /// This station sent a Close with this reason.
    Closed(Reason),
    /// The peer was not heard any more and answered no probe.
    Silent,
    /// The peer opened a new peering, as it does after a reboot.
    Restarted,
}

impl fmt::Display for PeerLoss {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::ClosedByPeer(reason) => write!(f, "it closed the link ({reason})"),
            Self::Closed(reason) => reason.fmt(f),
            Self::Silent => f.write_str("it fell silent"),
            Self::Restarted => f.write_str("it started over"),
        }
    }
}
