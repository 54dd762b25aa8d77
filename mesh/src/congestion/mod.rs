//! Congestion control (11A.10).
//!
//! A relay whose queue for a destination grows asks the peers that feed it to pause: that is the
//! [`Monitor`]. Their [`Throttle`] holds the frames back, so their own queues grow, and the pause
//! travels hop by hop to the source. Traffic for other destinations passes.

mod monitor;
mod throttle;

use softmesh_mac::wire::Mpdu;
use softmesh_mac::{AccessCategory, MacAddress};

pub(crate) use monitor::Monitor;
pub(crate) use throttle::Throttle;

/// The most pauses that a station has asked for, and the most that it keeps to.
const MAX_PAUSES: usize = 1024;

/// The traffic of one category for one mesh destination, on the link with one peer.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct Lane {
    peer: MacAddress,
    destination: MacAddress,
    category: AccessCategory,
}

impl Lane {
    /// The lane of a frame that is to be sent. What has reserved time is in none.
    fn of(Mpdu { header, .. }: &Mpdu) -> Option<Self> {
        let is_exempt = header.receiver.is_group()
            || header.address3.is_group()
            || header.priority().is_stream();
        (header.carries_data() && !is_exempt).then(|| Self {
            peer: header.receiver,
            destination: header.address3,
            category: header.priority().category(),
        })
    }
}
