//! Interfaces, next hops and the paths that start with them.

use std::fmt;

use softmesh_mac::{Instant, MacAddress, ScheduleInfo, Timing};
use softmesh_phy::Channel;

use crate::wire::SequenceNumber;

/// One of a station's radios, with its MAC and its peerings.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct InterfaceId(pub(crate) u8);

impl InterfaceId {
    /// The interface that every station has.
    pub const FIRST: Self = Self(0);

    /// Its position among the station's interfaces.
    pub const fn index(self) -> usize {
        self.0 as usize
    }
}

/// The state of one of a station's radios.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct InterfaceInfo {
    /// Which one it is.
    pub id: InterfaceId,
    /// Its channel, also while it scans another.
    pub channel: Channel,
    /// The timing that it uses now.
    pub timing: Timing,
    /// Its part in the schedule, if that is the timing.
    pub schedule: Option<ScheduleInfo>,
}

/// A neighbour, and the interface on which it is reached.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct NextHop {
    /// The neighbour.
    pub address: MacAddress,
    /// The interface.
    pub interface: InterfaceId,
}

impl NextHop {
    /// The neighbour `address` on `interface`.
    pub const fn new(interface: InterfaceId, address: MacAddress) -> Self {
        Self { address, interface }
    }
}

impl fmt::Display for NextHop {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.interface {
            InterfaceId::FIRST => self.address.fmt(f),
            other => write!(f, "{} on interface {}", self.address, other.0),
        }
    }
}

/// A path that can carry data.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct PathInfo {
    /// Where it ends.
    pub destination: MacAddress,
    /// The peer that it starts with.
    pub next_hop: MacAddress,
    /// How many links it has.
    pub hops: u8,
    /// What they cost together.
    pub metric: u32,
    /// The destination's HWMP sequence number.
    pub sequence: SequenceNumber,
    /// When it expires, unless it is used or confirmed.
    pub expires: Instant,
    /// The interface on which `next_hop` is reached.
    pub interface: InterfaceId,
}

impl PathInfo {
    /// A path that has no sequence number and does not expire.
    pub const fn through(destination: MacAddress, via: NextHop, hops: u8, metric: u32) -> Self {
        Self {
            destination,
            next_hop: via.address,
            hops,
            metric,
            sequence: SequenceNumber(0),
            expires: Instant::MAX,
            interface: via.interface,
        }
    }

    /// The next hop with its interface.
    pub const fn via(&self) -> NextHop {
        NextHop::new(self.interface, self.next_hop)
    }
}

impl fmt::Display for PathInfo {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (destination, via, metric) = (self.destination, self.via(), self.metric);
        match self.hops {
            1 => write!(f, "{destination}: direct, metric {metric}"),
            hops => write!(
                f,
                "{destination}: through {via}, {hops} hops, metric {metric}"
            ),
        }
    }
}
