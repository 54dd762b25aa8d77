//! Why a station does not do what its user asks.

use softmesh_mac::MacAddress;

use crate::Refusal;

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
    /// The station has left the mesh.
    #[error("this station has left the mesh")]
    HasLeft,
}
