//! The one estimate of how crowded the air is.

/// How many stations of our mesh share the medium with this one, peers or not.
///
/// Whatever many stations may do at the same moment is paced by it: handshakes, floods, requests
/// and further rounds of retries.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Crowd(u32);

impl Crowd {
    /// Anyone can forge a beacon, so stations that were heard only once count as this many at most.
    const MAX_UNCONFIRMED: u32 = 8;
    /// More neighbours than this are dense.
    const DENSE: u32 = 6;

    /// The estimate when `heard` stations have beaconed of late, `confirmed` of them repeatedly.
    pub(crate) fn new(heard: u32, confirmed: u32) -> Self {
        Self(confirmed.max(heard.min(Self::MAX_UNCONFIRMED)))
    }

    pub(crate) const fn neighbours(self) -> u32 {
        self.0
    }

    /// Whether a management frame that is not strictly needed would cost more than it gains.
    pub(crate) const fn is_dense(self) -> bool {
        self.0 > Self::DENSE
    }
}
