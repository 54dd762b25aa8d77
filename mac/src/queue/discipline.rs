//! What the MAC asks of a queue discipline.

use std::fmt::Debug;
use std::time::Duration;

use crate::protection::Protection;
use crate::wire::Mpdu;
use crate::{Instant, MacAddress, Priority};

/// The data frames that wait for one receiver at one priority.
///
/// The MAC enforces the queue's limit and the frames' lifetime. A discipline gives back every
/// packet that it takes, so that the MAC can count the drops and report them to the layer above.
pub trait QueueDiscipline: Debug + Send + Sync {
    /// Takes a packet.
    fn enqueue(&mut self, packet: Packet);

    /// The packet to send next, among those that `turn` [allows](Turn::allows). Those that are
    /// dropped on the way go into `dropped`. It may give `None` only if no allowed packet is left.
    fn dequeue(&mut self, turn: &Turn<'_>, dropped: &mut Vec<Packet>) -> Option<Packet>;

    /// The queue is full: gives up a packet to make room for `arriving`, or refuses that with `None`.
    fn evict(&mut self, arriving: &Packet) -> Option<Packet> {
        let _ = arriving;
        None
    }

    /// Gives back the packets that `is_meant` picks, each source's in their order of arrival.
    fn remove(&mut self, is_meant: &dyn Fn(&Packet) -> bool) -> Vec<Packet>;

    /// Every packet.
    fn packets(&self) -> Box<dyn Iterator<Item = &Packet> + '_>;

    /// How many packets it holds.
    fn len(&self) -> usize;

    /// Whether it holds none.
    fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// How many packets share a queue with those from `source` to `destination`.
    /// [`Mac::has_room_for`](crate::Mac::has_room_for) asks this for the station's own address.
    fn backlog(&self, source: MacAddress, destination: MacAddress) -> usize {
        let _ = (source, destination);
        self.len()
    }
}

/// The circumstances in which the MAC asks for a packet.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Turn<'a> {
    /// The time.
    pub now: Instant,
    /// The backlog that keeps the link busy. A source that can wait queues no more than this.
    pub ample: usize,
    pub(crate) pauses: &'a [Pause],
}

impl Turn<'_> {
    /// Whether `packet` may go: the receiver has not asked for a pause that covers its destination.
    pub fn allows(&self, packet: &Packet) -> bool {
        !self.pauses.iter().any(|it| it.holds(packet))
    }
}

/// A time for which the frames for one mesh destination stay queued.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Pause {
    /// The broadcast address stands for all individual ones.
    pub(crate) destination: MacAddress,
    pub(crate) until: Instant,
}

impl Pause {
    pub(crate) fn covers(&self, destination: MacAddress) -> bool {
        !destination.is_group() && [destination, MacAddress::BROADCAST].contains(&self.destination)
    }

    pub(crate) fn holds(&self, packet: &Packet) -> bool {
        self.covers(packet.mesh_destination())
    }
}

/// The queue that a discipline is made for.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct QueueSetup {
    /// This station.
    pub station: MacAddress,
    /// The next hop. All group addressed frames share the queue of the broadcast address.
    pub receiver: MacAddress,
    /// The priority of its frames.
    pub priority: Priority,
    /// The most frames that it will be given to hold.
    pub limit: usize,
    /// [`MacConfig::exchange_time`](crate::MacConfig::exchange_time), by which to scale delays.
    pub exchange_time: Duration,
}

/// A data frame that waits in a queue.
#[derive(Debug)]
pub struct Packet {
    frame: Mpdu,
    protection: Protection,
    queued_at: Instant,
}

impl Packet {
    pub(crate) fn new(frame: Mpdu, protection: Protection, queued_at: Instant) -> Self {
        Self {
            frame,
            protection,
            queued_at,
        }
    }

    /// The frame, not yet encrypted.
    pub fn frame(&self) -> &Mpdu {
        &self.frame
    }

    /// When the MAC was given it.
    pub fn queued_at(&self) -> Instant {
        self.queued_at
    }

    /// The mesh station at which it entered the mesh.
    pub fn mesh_source(&self) -> MacAddress {
        let header = &self.frame.header;
        header.address4.unwrap_or(header.address3)
    }

    /// The mesh station or the group that it is for.
    pub fn mesh_destination(&self) -> MacAddress {
        let header = &self.frame.header;
        header.address4.map_or(header.receiver, |_| header.address3)
    }

    pub(crate) fn protection(&self) -> Protection {
        self.protection
    }

    pub(crate) fn into_frame(self) -> Mpdu {
        self.frame
    }
}
