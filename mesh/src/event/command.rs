//! Why a station does not do what its user asks.

use softmesh_mac::{AccessCategory, MacAddress};
use softmesh_phy::Channel;

use super::peering::Refusal;

/// A command that a station cannot carry out.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum CommandError {
    /// No mesh station with this address is in the table of neighbours.
    #[error("no mesh station with the address {0} has been heard")]
    UnknownNeighbour(MacAddress),
    /// The neighbour cannot be a peer.
    #[error("will not peer with {0}: {1}")]
    Refused(MacAddress, Refusal),
    /// A channel switch is under way.
    #[error("the mesh is already switching to channel {0}")]
    Switching(Channel),
    /// The station may not use this channel.
    #[error("channel {0} is not among allowed_channels")]
    ChannelNotAllowed(u8),
    /// Another radio of the station is on this channel.
    #[error("another radio of this station is on channel {0}")]
    ChannelInUse(u8),
    /// The station is not set up to reserve time.
    #[error("this station does not use MDA: start it with mda = true")]
    NoMda,
    /// No time can be reserved for such a demand.
    #[error("cannot reserve time for this traffic: {0}")]
    Demand(&'static str),
    /// Nothing was reserved for this traffic.
    #[error("no time was asked for {1} traffic to {0}")]
    NoDemand(MacAddress, AccessCategory),
    /// Only a key distributor can do that.
    #[error("this station is no key distributor: ask the one with mkd = true")]
    NotDistributor,
    /// The station cannot be revoked.
    #[error("cannot revoke {0}: {1}")]
    Revocation(MacAddress, &'static str),
    /// The station that was to be reinstated is not revoked.
    #[error("{0} is not revoked")]
    NotRevoked(MacAddress),
    /// The station has left the mesh.
    #[error("this station has left the mesh")]
    HasLeft,
}
