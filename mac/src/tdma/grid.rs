//! How the mesh time is cut up. Eight slots make a block, four blocks a cycle, and eight cycles a
//! round. The first three slots of each block can be turns. With long turns a cycle has only the
//! contended slot and four turns, and there are no blocks.

use std::time::Duration;

use crate::intervals::Layout;
use crate::wire::schedule::{BLOCKS, Blocks, CYCLES, PLACES, Turns};

const BLOCK_SLOTS: u64 = 8;
pub(crate) const CYCLE_BLOCKS: u8 = 4;
const ROUND_SLOTS: u64 = BLOCK_SLOTS * BLOCKS as u64;
/// The guest blocks rest in one round of this many.
const REST_ROUNDS: u32 = 8;

/// The blocks in which a stranger's claim counts. One lies in each quarter of the cycle, so while
/// they are silent, the turn of a station with another clock falls into one of them.
pub(crate) const GUEST_BLOCKS: Blocks = 1 << 3 | 1 << 10 | 1 << 17 | 1 << 24;

/// The durations of the schedule, which grow with those of the symbols.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Grid {
    pub(crate) slot: Duration,
    /// The silence that ends each station's time, for the error between clocks.
    pub(crate) guard: Duration,
    cycle_slots: u64,
    /// For how long a station sends in a long turn.
    pub(crate) long_burst: Option<Duration>,
}

impl Grid {
    pub(crate) fn new(
        Layout {
            slot,
            slots,
            long_burst,
        }: Layout,
    ) -> Self {
        Self {
            slot,
            guard: slot * 3 / 64,
            cycle_slots: slots.into(),
            long_burst,
        }
    }

    /// The time that is filled with frames at once.
    pub(crate) fn block(self) -> Duration {
        self.long_burst.unwrap_or(self.slot * BLOCK_SLOTS as u32)
    }

    pub(crate) fn cycle(self) -> Duration {
        self.slot * self.cycle_slots as u32
    }

    pub(crate) fn round(self) -> Duration {
        self.cycle() * CYCLES.into()
    }

    /// The places in a cycle, with that of the contended slot.
    pub(crate) fn places(self) -> u8 {
        PLACES.min(self.cycle_slots as u8)
    }

    /// The turn that `slot` can be, if any.
    pub(crate) fn turn_in(self, slot: Slot) -> Turns {
        let (cycle, within) = (slot.0 / self.cycle_slots, slot.0 % self.cycle_slots);
        let place = match self.long_burst {
            Some(_) => within,
            None => within % BLOCK_SLOTS * CYCLE_BLOCKS as u64 + within / BLOCK_SLOTS,
        };
        match place < PLACES as u64 {
            true => 1 << (place * CYCLES as u64 + cycle % CYCLES as u64),
            false => 0,
        }
    }

    /// The first slot of each cycle is nobody's.
    pub(crate) const fn is_contended(self, slot: Slot) -> bool {
        slot.0.is_multiple_of(self.cycle_slots)
    }

    /// How long after a frame was meant to start or end it may in fact do so.
    pub(crate) fn slack(self) -> Duration {
        self.long_burst
            .map_or(Duration::ZERO, |burst| self.slot - burst)
    }

    /// After this long the whole schedule repeats.
    pub(crate) fn period(self) -> Duration {
        self.round() * REST_ROUNDS
    }

    /// How far the mesh time `from` must move forward to be in step with `to`.
    pub(crate) fn phase_step(self, from: Duration, to: Duration) -> Duration {
        let step = to.as_nanos() as i128 - from.as_nanos() as i128;
        Duration::from_nanos(step.rem_euclid(self.period().as_nanos() as i128) as u64)
    }

    /// Whether two mesh times agree on where the slots lie.
    pub(crate) fn are_in_step(self, one: Duration, other: Duration) -> bool {
        let step = self.phase_step(one, other);
        step.min(self.period() - step) <= (self.guard * 4).max(self.slack())
    }

    pub(crate) fn slot_at(self, mesh_time: Duration) -> Slot {
        Slot(mesh_time.as_nanos() as u64 / self.slot.as_nanos() as u64)
    }

    pub(crate) fn start_of(self, slot: Slot) -> Duration {
        Duration::from_nanos(slot.0 * self.slot.as_nanos() as u64)
    }

    /// What the average block has left beside `turns` and the contended slot.
    pub(crate) fn mean_room(self, turns: Turns) -> Duration {
        if let Some(burst) = self.long_burst {
            return burst;
        }
        let taken = (turns >> CYCLES).count_ones() + u32::from(CYCLES);
        self.block() - self.slot * taken / BLOCKS as u32
    }

    /// The longest frame that fits behind the last of `turns` in every block.
    pub(crate) fn least_room(self, turns: Turns) -> Duration {
        if let Some(burst) = self.long_burst {
            // The rest is for the report.
            return burst * 7 / 8;
        }
        let last_place = (turns | 1).ilog2() / u32::from(CYCLES);
        self.block() - self.slot * (last_place / u32::from(CYCLE_BLOCKS) + 1) - self.guard
    }
}

/// A slot, counted from the start of the mesh time.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Slot(u64);

impl Slot {
    pub(crate) const fn next(self) -> Self {
        Self(self.0 + 1)
    }

    /// The block that it lies in.
    pub(crate) const fn block(self) -> Blocks {
        1 << (self.0 / BLOCK_SLOTS % BLOCKS as u64)
    }

    /// Whether its block stays silent, so that stations outside the schedule can be heard.
    pub(crate) const fn is_resting(self) -> bool {
        self.block() & GUEST_BLOCKS != 0
            && (self.0 / ROUND_SLOTS).is_multiple_of(REST_ROUNDS as u64)
    }
}

/// The numbers of the blocks in a set.
pub(crate) fn each_block(mut blocks: Blocks) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let first = (blocks != 0).then(|| blocks.trailing_zeros() as usize);
        blocks &= blocks.wrapping_sub(1);
        first
    })
}

#[cfg(test)]
mod tests {
    use softmesh_phy::Bandwidth;

    use super::*;

    #[test]
    fn each_turn_comes_once_in_a_round() {
        let long = Layout::long(Duration::from_millis(15));
        for (layout, count) in [(Layout::short(Bandwidth::Mhz20), 96), (long, 40)] {
            let (grid, slots) = (Grid::new(layout), u64::from(layout.slots) * 8);
            let turns: Vec<_> = (0..slots).map(|it| grid.turn_in(Slot(it))).collect();
            assert_eq!(turns.iter().sum::<Turns>(), (1 << count) - 1);
            assert_eq!(turns.iter().filter(|it| **it != 0).count(), count);
        }
    }

    #[test]
    fn the_guest_blocks_cover_the_cycle() {
        let quarters = each_block(GUEST_BLOCKS).map(|it| 1 << (it % 4));
        assert_eq!(quarters.sum::<u8>(), 0b1111);
    }
}
