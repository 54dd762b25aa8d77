//! Recognising an MSDU that has been here before (D7.03 9.22.2.5).

use std::collections::{BTreeSet, VecDeque};
use std::time::Duration;

use softmesh_mac::{Instant, MacAddress};

use crate::wire::SequenceNumber;

/// The most MSDUs remembered. The oldest makes room for a new one.
const CAPACITY: usize = 4096;

/// The mesh sources and sequence numbers of the latest MSDUs.
///
/// It holds exact pairs and not a window for each source, because MSDUs of different priorities
/// overtake each other by any distance and a rebooted source starts counting anywhere.
#[derive(Debug)]
pub(super) struct DuplicateCache {
    lifetime: Duration,
    seen: BTreeSet<(u32, MacAddress)>,
    by_age: VecDeque<(Instant, (u32, MacAddress))>,
}

impl DuplicateCache {
    pub(super) fn new(lifetime: Duration) -> Self {
        Self {
            lifetime,
            seen: BTreeSet::new(),
            by_age: VecDeque::new(),
        }
    }

    /// Remembers the MSDU, and tells whether it is new.
    pub(super) fn admit(
        &mut self,
        now: Instant,
        source: MacAddress,
        sequence: SequenceNumber,
    ) -> bool {
        while let Some(&(expiry, key)) = self.by_age.front()
            && (expiry <= now || self.by_age.len() > CAPACITY)
        {
            self.seen.remove(&key);
            self.by_age.pop_front();
        }
        let key = (sequence.0, source);
        let is_new = self.seen.insert(key);
        if is_new {
            self.by_age.push_back((now + self.lifetime, key));
        }
        is_new
    }
}
