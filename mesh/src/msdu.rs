//! What the layer above sends and receives.

use softmesh_mac::{MacAddress, Priority};

/// The content of an Ethernet frame.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Msdu {
    /// A station or a group.
    pub destination: MacAddress,
    /// The station that it comes from, or a host on a LAN behind one.
    pub source: MacAddress,
    /// The EtherType. Below 0x600 it is the length of a payload that starts with its own LLC header.
    pub ether_type: u16,
    /// The priority on every hop.
    pub priority: Priority,
    /// What follows the EtherType.
    pub payload: Vec<u8>,
}

impl Msdu {
    /// The longest payload: the standard's 2,304 bytes less LLC/SNAP.
    pub const MAX_PAYLOAD_LEN: usize = 2296;

    /// The EtherType of EAPOL.
    pub(crate) const EAPOL: u16 = 0x888e;
}

/// Why a station did not take an MSDU.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum SendError {
    /// The queue that it would wait in is full.
    #[error("the queue is full")]
    QueueFull,
    /// There is no path to its destination, and no discovery can start now.
    #[error("there is no path to the destination")]
    NoPath,
    /// Its payload has this many bytes.
    #[error("a payload of {0} bytes is too long: the limit is {max}", max = Msdu::MAX_PAYLOAD_LEN)]
    TooLong(usize),
    /// Its source is a group.
    #[error("the source {0} is a group address")]
    GroupSource(MacAddress),
    /// Its destination is the station itself, or a host behind it.
    #[error("the destination is this station")]
    OwnDestination,
    /// It is EAPOL, which a secured mesh keeps for its own handshakes and sends in the clear.
    #[error("a secured mesh does not carry EAPOL")]
    Eapol,
}
