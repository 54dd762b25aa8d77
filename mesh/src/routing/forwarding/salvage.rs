//! Another round of attempts for a frame that hidden stations kept from its next hop.
//!
//! The MAC's attempts are over in a few milliseconds, which a burst that its sender cannot hear
//! may outlast. Such a frame has often crossed several links already, and all that would be wasted.

use std::collections::VecDeque;

use softmesh_mac::MacAddress;
use softmesh_mac::wire::Mpdu;

use crate::RateLimit;
use crate::env::Env;
use crate::wire::{MeshData, SequenceNumber};

/// The further rounds of one frame.
const ROUNDS: usize = 2;
/// A round for so many hop times, after a burst. Under overload more would only add to the load.
const SPACING_HOPS: u32 = 25;
const BURST: u32 = 32;
/// dot11ShortRetryLimit's default. Whoever sets less wants no more attempts.
const USUAL_RETRY_LIMIT: u8 = 7;

#[derive(Debug)]
pub(super) struct Salvage {
    budget: RateLimit,
    /// The MSDUs of the latest [`BURST`] rounds.
    latest: VecDeque<(MacAddress, SequenceNumber)>,
}

impl Salvage {
    pub(super) fn new(env: &Env) -> Self {
        Self {
            budget: RateLimit::new(env.timeouts().hop * SPACING_HOPS, BURST),
            latest: VecDeque::new(),
        }
    }

    /// Whether `frame` gets another round, which is then counted.
    pub(super) fn admit(&mut self, env: &Env, frame: &Mpdu) -> bool {
        let Ok(Some(data)) = MeshData::parse(&frame.header, &frame.body) else {
            return false;
        };
        let msdu = (data.mesh_source, data.control.sequence);
        if env.config().mac.short_retry_limit < USUAL_RETRY_LIMIT
            || self.latest.iter().filter(|&&it| it == msdu).count() >= ROUNDS
            || !self.budget.admit(env.now())
        {
            return false;
        }
        self.latest.truncate(BURST as usize - 1);
        self.latest.push_front(msdu);
        true
    }
}
