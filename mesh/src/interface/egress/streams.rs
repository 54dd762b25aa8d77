//! Sorting frames into the streams that have reserved time.

use softmesh_mac::wire::Mpdu;
use softmesh_mac::{Mac, MacAddress};

use crate::wire::Stream;

/// The most that a data frame adds to its payload: header, Mesh Control with the addresses of two
/// hosts, LLC/SNAP and FCS.
pub(crate) const FRAME_OVERHEAD: usize = 32 + 18 + 8 + 4;

/// The streams for which this station owns a reservation, each with its next hop.
#[derive(Debug, Default)]
pub(super) struct Streams(Vec<(MacAddress, Stream)>);

impl Streams {
    pub(super) const fn new(streams: Vec<(MacAddress, Stream)>) -> Self {
        Self(streams)
    }

    /// Gives a frame that belongs to a stream the TID that makes the MAC send it in reserved time.
    /// What is longer or comes faster than was reserved for contends like any other frame.
    pub(super) fn mark(&self, mac: &Mac, frame: &mut Mpdu) {
        let header = frame.header;
        let is_its = |(next_hop, stream): &(MacAddress, Stream)| {
            (*next_hop, stream.destination, Some(stream.source))
                == (header.receiver, header.address3, header.address4)
                && stream.priority.category() == header.priority().category()
                && frame.psdu_len() <= usize::from(stream.bytes) + FRAME_OVERHEAD
        };
        let priority = header.priority().stream();
        if self.0.iter().any(is_its) && mac.has_room(header.receiver, priority) {
            frame.header.set_priority(priority);
        }
    }
}
