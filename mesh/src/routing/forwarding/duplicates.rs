//! Recognising an MSDU that has been here before (D7.03 9.22.2.5).

use std::collections::{BTreeSet, VecDeque};

use softmesh_mac::{Instant, MacAddress};

use crate::env::Env;
use crate::wire::SequenceNumber;

/// The most MSDUs remembered. The oldest makes room for a new one.
const CAPACITY: usize = 4096;

/// The mesh sources and sequence numbers of the latest MSDUs.
///
/// It holds exact pairs and not a window for each source, because MSDUs of different priorities
/// overtake each other by any distance and a rebooted source starts counting anywhere.
#[derive(Debug, Default)]
pub(super) struct DuplicateCache {
    seen: BTreeSet<(u32, MacAddress)>,
    by_age: VecDeque<(Instant, (u32, MacAddress))>,
}

impl DuplicateCache {
    /// Remembers the MSDU, and tells whether it is new.
    pub(super) fn admit(
        &mut self,
        env: &Env,
        source: MacAddress,
        sequence: SequenceNumber,
    ) -> bool {
        // The lifetime grows once a peer sleeps, since copies then wait for it.
        let (now, lifetime) = (env.now(), env.timeouts().msdu_lifetime);
        while let Some(&(seen_at, key)) = self.by_age.front()
            && (seen_at + lifetime <= now || self.by_age.len() > CAPACITY)
        {
            self.seen.remove(&key);
            self.by_age.pop_front();
        }
        let key = (sequence.0, source);
        let is_new = self.seen.insert(key);
        if is_new {
            self.by_age.push_back((now, key));
        }
        is_new
    }
}
