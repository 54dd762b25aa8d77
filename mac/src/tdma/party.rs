//! Which of two claims to a slot stands. All who hear both must come to the same verdict.

use super::demand::ADVISORY;
use super::grid::GUEST_BLOCKS;
use crate::MacAddress;
use crate::wire::schedule::{BLOCKS, Blocks, Claim, Holder, Tenure};

/// How a claim to a block ranks, from weakest to strongest. A bid beats a holding, since the bidder
/// has seen that the holder is better off.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Standing {
    /// A stranger's, outside the guest blocks.
    Advisory,
    Stale,
    Current {
        is_needed: bool,
        is_bid: bool,
    },
    Fixed,
}

/// A station's claim, as this station weighs it.
#[derive(Clone, Copy, Debug)]
pub(super) struct Party {
    pub(super) address: MacAddress,
    pub(super) claim: Claim,
    pub(super) is_heeded: bool,
    /// It has not been heard of late, and may have changed its claim.
    pub(super) is_stale: bool,
    /// It cannot be told to stop.
    pub(super) is_fixed: bool,
}

impl Party {
    pub(super) const fn own(address: MacAddress, claim: Claim) -> Self {
        Self {
            address,
            claim,
            is_heeded: true,
            is_stale: false,
            is_fixed: false,
        }
    }

    pub(super) const fn blocks(&self) -> Blocks {
        self.claim.held | self.claim.bids
    }

    pub(super) const fn is_advisory(&self, block: usize) -> bool {
        !self.is_heeded && GUEST_BLOCKS >> block & 1 == 0
    }

    pub(super) fn block_rank(&self, block: usize) -> (Standing, u64) {
        let standing = if self.is_advisory(block) {
            Standing::Advisory
        } else if self.is_fixed {
            Standing::Fixed
        } else if self.is_stale {
            Standing::Stale
        } else {
            Standing::Current {
                is_needed: self.claim.level < ADVISORY,
                is_bid: self.claim.bids >> block & 1 == 1,
            }
        };
        (standing, lot(self.address, block))
    }

    pub(super) fn turn_rank(&self) -> (bool, bool, Tenure, u64) {
        let lot = lot(self.address, BLOCKS + usize::from(self.claim.turn.place));
        (self.is_heeded, self.is_fixed, self.claim.tenure, lot)
    }

    pub(super) fn holder(&self, block: usize) -> Holder {
        let level = match self.block_rank(block).0 {
            Standing::Advisory | Standing::Stale => ADVISORY,
            Standing::Fixed => 0,
            Standing::Current { .. } => self.claim.level,
        };
        let tag = tag_of(self.address);
        Holder { level, tag }
    }
}

/// What breaks a tie: SplitMix64's mixer.
fn lot(address: MacAddress, salt: usize) -> u64 {
    let mixed = address.to_u64() ^ (salt as u64) << 48;
    let mixed = (mixed ^ mixed >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    let mixed = (mixed ^ mixed >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
    mixed ^ mixed >> 31
}

/// The octet that names a holder.
pub(super) fn tag_of(address: MacAddress) -> u8 {
    address
        .0
        .into_iter()
        .fold(0, |tag, it| tag.rotate_left(3) ^ it)
}
