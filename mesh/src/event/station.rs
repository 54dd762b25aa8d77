//! The changes that a station tells its user of.

use std::fmt;
use std::time::Duration;

use softmesh_mac::{MacAddress, TimingMismatch, Tu};
use softmesh_phy::Channel;

use super::msa::MsaEvent;
use super::peering::{PeerLoss, Refusal};
use super::reservation::{ReservationInfo, ReservationLoss};
use crate::PathInfo;
use crate::wire::Reason;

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
    /// An attempt to peer failed. Further failures for the same cause are not reported.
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
    /// Something has changed in MSA.
    Msa(MsaEvent),
    /// A path discovery succeeded, or a path in use has a new next hop.
    PathFound(PathInfo),
    /// A path in use broke.
    PathLost {
        /// Where it led.
        destination: MacAddress,
        /// Why.
        reason: Reason,
    },
    /// No station answered the path discovery for a destination. Its frames go to the gates, if there are any.
    NoPath {
        /// The target of the discovery.
        destination: MacAddress,
    },
    /// A root's announcements have begun to arrive.
    RootFound {
        /// The root.
        root: MacAddress,
    },
    /// A gate's announcements have begun to arrive.
    GateFound {
        /// The gate.
        gate: MacAddress,
    },
    /// This station's beacons come later from now on, because they met a hidden station's.
    BeaconMoved {
        /// By how much.
        delay: Tu,
    },
    /// The mesh is about to move to another channel.
    ChannelSwitchAnnounced {
        /// The new channel.
        channel: Channel,
        /// The station that began the switch.
        source: MacAddress,
        /// The time until then.
        wait: Duration,
    },
    /// The mesh moves to a channel that this station may not use, so it stays behind.
    ChannelSwitchRefused {
        /// That channel.
        channel: Channel,
        /// The station that began the switch.
        source: MacAddress,
    },
    /// This station has moved to another channel.
    ChannelSwitched {
        /// The new channel.
        channel: Channel,
    },
    /// A reservation was set up or changed.
    Reserved(ReservationInfo),
    /// A reservation ended.
    ReservationEnded {
        /// What it was.
        reservation: ReservationInfo,
        /// Why.
        cause: ReservationLoss,
    },
    /// Several attempts to reserve time failed. The station goes on trying, and the traffic contends.
    ReservationFailed {
        /// Where the traffic goes.
        destination: MacAddress,
        /// The station that the reservation would be with.
        next_hop: MacAddress,
        /// Why.
        cause: ReservationLoss,
    },
    /// This station uses stretched timing in place of scheduled timing, because a neighbour does.
    ScheduleSuspended {
        /// The neighbour, which lacks the schedule or has suspended it too.
        neighbour: MacAddress,
    },
    /// This station uses scheduled timing again.
    ScheduleResumed,
}

impl From<MsaEvent> for StationEvent {
    fn from(event: MsaEvent) -> Self {
        Self::Msa(event)
    }
}

impl StationEvent {
    /// Whether it points at settings that the user may want to change.
    pub const fn is_warning(&self) -> bool {
        if let Self::Msa(event) = self {
            return event.is_warning();
        } else if let Self::PeerDown { cause, .. } | Self::PeeringFailed { cause, .. } = self
            && let PeerLoss::Closed(reason) | PeerLoss::ClosedByPeer(reason) = cause
        {
            return reason.is_refusal();
        }
        matches!(
            self,
            Self::NeighbourRefused { .. }
                | Self::TimingMismatch { .. }
                | Self::ChannelSwitchRefused { .. }
                | Self::ReservationFailed { .. }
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
            Self::Msa(event) => event.fmt(f),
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
            Self::ScheduleSuspended { neighbour } => write!(
                f,
                "falls back to stretched timing, since {neighbour} does not keep the schedule"
            ),
            Self::ScheduleResumed => f.write_str("returns to scheduled timing"),
            Self::RootFound { root } => write!(f, "joined the tree of the root {root}"),
            Self::GateFound { gate } => write!(f, "heard of the gate {gate}"),
            Self::BeaconMoved { delay } => write!(
                f,
                "moved its beacon by {delay}, away from a hidden station's"
            ),
            Self::ChannelSwitchAnnounced {
                channel,
                source,
                wait,
            } => {
                let wait_ms = wait.as_millis();
                write!(
                    f,
                    "will switch to channel {channel} in {wait_ms} ms, as {source} announced"
                )
            }
            Self::ChannelSwitchRefused { channel, source } => write!(
                f,
                "will not follow {source} to channel {channel}: it is not among allowed_channels"
            ),
            Self::ChannelSwitched { channel } => write!(f, "switched to channel {channel}"),
            Self::Reserved(reservation) => write!(f, "reserved {reservation}"),
            Self::ReservationEnded { reservation, cause } => {
                write!(f, "freed {reservation}: {cause}")
            }
            Self::ReservationFailed {
                destination,
                next_hop,
                cause,
            } => {
                write!(
                    f,
                    "cannot reserve time with {next_hop} for traffic to {destination}: {cause}"
                )
            }
        }
    }
}
