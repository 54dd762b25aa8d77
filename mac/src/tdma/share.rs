//! This station's blocks: bidding for them, and giving them up.

use rand::Rng;

use super::demand::{ADVISORY, Demand, STEP, level_after};
use super::grid::each_block;
use crate::wire::schedule::{BLOCKS, Blocks, Holder};
use crate::{Instant, Random};

/// The chance in each turn that a station in need takes a block from one that has just one more.
/// Such trades gain nothing by themselves. They shuffle the blocks until those of distant stations
/// coincide, which frees others.
const TRADE_CHANCE: f64 = 0.125;

/// What taking a block costs others, from most to least.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Cost {
    SeveralHolders,
    Trade,
    OneHolder,
    Unneeded,
    Free,
}

/// What a station's bids depend on beside its demand.
pub(super) struct Bidder {
    /// Blocks that still bear its tag have just been lost or given up.
    pub(super) own_tag: u8,
    /// The blocks to take first.
    pub(super) preferred: Blocks,
    /// In a crowd news is slow, and a block lies idle for long when it changes hands. So there are
    /// no trades, and a needed block is taken only singly and from a station with more to spare.
    pub(super) is_crowded: bool,
}

#[derive(Debug, Default)]
pub(super) struct Share {
    pub(super) held: Blocks,
    pub(super) bids: Blocks,
    /// The bids that have not been denied by then are held.
    settles_at: Instant,
}

impl Share {
    pub(super) const fn count(&self) -> u32 {
        (self.held | self.bids).count_ones()
    }

    pub(super) fn give_up(&mut self, blocks: Blocks) {
        self.held &= !blocks;
        self.bids &= !blocks;
    }

    pub(super) fn settle(&mut self, now: Instant) {
        if now >= self.settles_at {
            self.held |= std::mem::take(&mut self.bids);
        }
    }

    /// Gives up the most closely spaced blocks, until `wanted` are left.
    pub(super) fn trim(&mut self, wanted: u32) {
        while self.count() > wanted
            && let all = self.held | self.bids
            && let Some(block) = each_block(all).min_by_key(|&it| distance(it, all & !(1 << it)))
        {
            self.give_up(1 << block);
        }
    }

    /// Bids for the blocks that `demand` entitles this station to.
    pub(super) fn bid(
        &mut self,
        demand: &Demand,
        holders: &[Vec<Holder>; BLOCKS],
        Bidder {
            own_tag,
            preferred,
            is_crowded,
        }: Bidder,
        settles_at: Instant,
        random: &mut Random,
    ) {
        let mut taken_from = [0; 256];
        let mut may_trade = random.random_bool(TRADE_CHANCE) && !is_crowded;
        let (mut may_take, margin) = (true, STEP * u8::from(is_crowded));
        while self.count() < demand.wanted() {
            let (ours, level) = (self.held | self.bids, demand.level(self.count() + 1));
            let offer = |block: usize| {
                let holders = &holders[block];
                let level_of = |it: &Holder| match it.tag == own_tag {
                    true => 0,
                    false => level_after(it.level, taken_from[usize::from(it.tag)]),
                };
                let price = holders.iter().map(level_of).min();
                let in_need = holders.iter().filter(|it| it.level < ADVISORY).count();
                let cost = match (price, in_need) {
                    (None, _) => Cost::Free,
                    (Some(price), 0) if price > level => Cost::Unneeded,
                    _ if !may_take => return None,
                    (Some(price), 1) if price > level.saturating_add(margin) => Cost::OneHolder,
                    (Some(price), _) if price > level.saturating_add(margin) => {
                        Cost::SeveralHolders
                    }
                    (Some(price @ 1..), 1) if price == level && may_trade => Cost::Trade,
                    _ => return None,
                };
                // Evenly spaced blocks keep the delay short.
                let spacing = distance(block, ours);
                let is_preferred = preferred >> block & 1 == 1;
                let price = price.filter(|_| in_need > 0);
                Some((
                    is_preferred,
                    cost,
                    price,
                    spacing,
                    random.random::<u8>(),
                    block,
                ))
            };
            let Some((_, cost, .., block)) = each_block(!ours).filter_map(offer).max() else {
                break;
            };
            may_trade &= cost != Cost::Trade;
            may_take &= !is_crowded || cost > Cost::OneHolder;
            for holder in &holders[block] {
                taken_from[usize::from(holder.tag)] += 1;
            }
            self.bids |= 1 << block;
        }
        self.settles_at = settles_at;
    }
}

/// How far `block` is from the nearest of `others`, around the round.
fn distance(block: usize, others: Blocks) -> u32 {
    let turned = others.rotate_right(block as u32);
    turned.trailing_zeros().min(turned.leading_zeros() + 1)
}
