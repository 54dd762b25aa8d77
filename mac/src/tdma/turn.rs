//! This station's turn: choosing it, and moving it when it collides or the crowd changes.

use std::time::Duration;

use rand::Rng;
use rand::seq::IteratorRandom;

use super::grid::{CYCLE_BLOCKS, Grid};
use super::neighbourhood::Neighbourhood;
use crate::wire::schedule::{CYCLES, Tenure, Turn, Turns};
use crate::{Instant, Random};

/// The most stations in range of one that can all have a turn in every cycle. Two places are left
/// for those that only its neighbours hear. Long turns have too few places to leave any.
const STATIONS_PER_CYCLE: usize = 9;
/// A turn that no neighbour lists after this many uses has most likely collided.
const UNWITNESSED_TURNS: u32 = 8;
/// Strangers can make a station move its turn once in this many rounds.
const STRANGER_ROUNDS: u32 = 16;

#[derive(Debug)]
pub(super) struct OwnTurn {
    grid: Grid,
    /// Without cycles, while the station is still listening.
    pub(super) turn: Turn,
    pub(super) tenure: Tenure,
    since: Instant,
    /// Its uses since a neighbour last listed it.
    unwitnessed: u32,
    denial: Option<Denial>,
    heeds_strangers_at: Instant,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Denial {
    /// It is obeyed only if that costs nothing.
    ByStranger,
    Binding,
}

impl OwnTurn {
    pub(super) fn new(grid: Grid) -> Self {
        Self {
            grid,
            turn: Turn::default(),
            tenure: Tenure::default(),
            since: Instant::ZERO,
            unwitnessed: 0,
            denial: None,
            heeds_strangers_at: Instant::ZERO,
        }
    }

    pub(super) const fn is_chosen(&self) -> bool {
        self.turn.cycles != 0
    }

    /// A denial that comes before the neighbours can know of this turn was meant for the last one.
    pub(super) fn deny(&mut self, now: Instant, denial: Denial, round_trip: Duration) {
        if now >= self.since + round_trip {
            self.denial = self.denial.max(Some(denial));
        }
    }

    /// Takes a first turn.
    pub(super) fn choose(&mut self, now: Instant, around: &Neighbourhood, random: &mut Random) {
        self.move_on(
            now,
            self.grid.stride_for(around.crowd(true)),
            around.turns(),
            random,
        );
    }

    /// Decides, in the present turn, which turn its report is to claim.
    pub(super) fn review(&mut self, now: Instant, around: &Neighbourhood, random: &mut Random) {
        let (stride, taken) = (self.turn.stride(), around.turns() | self.turn.bits());
        let is_witnessed = around.witnesses(self.turn).0 > 0;
        let is_known = now >= self.since + around.notice() * 2;
        self.unwitnessed = (self.unwitnessed + 1) * u32::from(!is_witnessed && is_known);
        if is_known {
            self.tenure = Tenure::Established;
        }
        let least = self.grid.stride_for(around.crowd(false));
        match self.denial.take() {
            Some(Denial::Binding) => self.move_on(now, stride.max(least), taken, random),
            Some(Denial::ByStranger) if now >= self.heeds_strangers_at => {
                self.heeds_strangers_at = now + self.grid.round() * STRANGER_ROUNDS;
                if let Some(turn) = self.grid.free_turn(stride, taken, random) {
                    self.take(now, turn, Tenure::New);
                }
            }
            // In a crowd that starts together, nobody is heard until most have thinned their turns.
            _ if self.unwitnessed >= UNWITNESSED_TURNS => {
                self.move_on(now, stride * 2, taken, random);
            }
            _ if stride < least => {
                let within = |it: &Turn| it.bits() & !self.turn.bits() == 0;
                self.turn =
                    (self.grid.turns(least).filter(within).choose(random)).unwrap_or(self.turn);
            }
            _ if is_witnessed
                && is_known
                && stride > self.grid.stride_for(around.crowd(true) + 1) =>
            {
                self.widen(now, around.turns(), random);
            }
            _ => {}
        }
    }

    /// Doubles the turn, in its place if that is free.
    fn widen(&mut self, now: Instant, taken: Turns, random: &mut Random) {
        let (own, stride) = (self.turn.bits(), self.turn.stride() / 2);
        let in_place = self
            .grid
            .turns(stride)
            .find(|it| it.bits() & (taken | own) == own);
        if let Some(turn) = in_place.or_else(|| self.grid.free_turn(stride, taken | own, random)) {
            self.take(now, turn, Tenure::New);
        }
    }

    /// Takes a free turn with `stride` or the next longer one. Failing that it takes one slot from
    /// another station, which is left with the rest of its own.
    fn move_on(&mut self, now: Instant, stride: u32, taken: Turns, random: &mut Random) {
        let longest = u32::from(CYCLES);
        let mut strides = std::iter::successors(Some(stride.min(longest)), |it| {
            (*it < longest).then_some(it * 2)
        });
        match strides.find_map(|stride| self.grid.free_turn(stride, taken, random)) {
            Some(turn) => self.take(now, turn, Tenure::New),
            None => {
                let turn = self.grid.turns(longest).choose(random).unwrap_or(self.turn);
                self.take(now, turn, Tenure::Forced);
            }
        }
    }

    fn take(&mut self, now: Instant, turn: Turn, tenure: Tenure) {
        tracing::debug!(turn.place, turn.cycles, ?tenure, "turn taken");
        (self.turn, self.tenure, self.since, self.unwitnessed) = (turn, tenure, now, 0);
    }
}

impl Grid {
    fn stride_for(self, stations: usize) -> u32 {
        let per_cycle = STATIONS_PER_CYCLE.min(usize::from(self.places()) - 1);
        let stride = stations.div_ceil(per_cycle).next_power_of_two();
        stride.min(CYCLES.into()) as u32
    }

    /// All turns that come once in `stride` cycles.
    fn turns(self, stride: u32) -> impl Iterator<Item = Turn> {
        let first = (0..CYCLES)
            .step_by(stride as usize)
            .fold(0, |all, it| all | 1 << it);
        (1..self.places()).flat_map(move |place| {
            (0..stride).map(move |phase| Turn {
                place,
                cycles: first << phase,
            })
        })
    }

    /// Turns near the start of a block leave the rest of it in one piece, so they are the likelier.
    fn free_turn(self, stride: u32, taken: Turns, random: &mut Random) -> Option<Turn> {
        let free = self.turns(stride).filter(|it| it.bits() & taken == 0);
        free.min_by_key(|it| u32::from(it.place / CYCLE_BLOCKS) * 100 + random.random_range(0..160))
    }
}
