//! Scheduled timing: the stations divide the time among themselves. `docs/schedule.md` has the design.
//!
//! `grid` cuts up the mesh time. Each station has a `turn` for its reports, and a `share` of the
//! blocks that follows its `demand`. `neighbourhood` judges the claims of others, each
//! `neighbour` as a `party`. `lanes` holds the
//! frames that await their acknowledgement.

mod demand;
mod grid;
mod lanes;
mod neighbour;
mod neighbourhood;
mod party;
mod share;
mod turn;

use std::ops::Range;
use std::time::Duration;

use rand::{Rng, SeedableRng};

pub(crate) use self::demand::Backlog;
use self::demand::Demand;
use self::grid::{GUEST_BLOCKS, Grid, Slot};
pub(crate) use self::lanes::{Fate, InFlight, Lanes};
use self::neighbour::BLOCK_MEMORY;
pub(crate) use self::neighbour::Hearing;
use self::neighbourhood::Neighbourhood;
use self::party::tag_of;
use self::share::{Bidder, Share};
use self::turn::{Denial, OwnTurn};
use crate::intervals::Layout;
use crate::wire::schedule::{BLOCKS, Blocks, Claim, ScheduleReport, Tenure};
use crate::{Instant, MacAddress, MacConfig, Random, Tsf};

/// A newcomer listens for a number of cycles in this range before it takes a turn.
const LISTENING_CYCLES: std::ops::Range<u32> = 3..12;
/// A silent neighbour is forgotten after this many rounds, or DTIM intervals if that is longer.
const MEMORY_ROUNDS: u32 = 16;
const MEMORY_DTIMS: u32 = 3;
/// A station whose turn all neighbours list uses the contended slot this many times less often.
const SETTLED_RARITY: usize = 8;
/// The most slots that are looked at to find where a station's time ends.
const LONGEST_RUN: usize = 16;

/// A station's part in the schedule.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct ScheduleInfo {
    /// The time from one of its turns to the next. `None` while it is still listening.
    pub turn_interval: Option<Duration>,
    /// A bit for each block of the round that it may send in.
    pub blocks: u32,
    /// How many blocks its traffic needs.
    pub blocks_needed: u32,
    /// How many stations it hears reports from.
    pub neighbours: usize,
}

impl ScheduleInfo {
    /// The blocks in a round.
    pub const BLOCKS: u32 = BLOCKS as u32;
}

/// What a station may do in some slots.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Use {
    /// It may send a report, at the risk of a collision.
    Contended,
    /// It sends a report, and then what fits.
    Turn,
    Frames,
}

/// An unbroken time in which this station may send.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Run {
    pub(crate) kind: Use,
    slot: Slot,
    pub(crate) start: Instant,
    /// Where the blocks begin, if it starts with a turn.
    pub(crate) blocks_from: Instant,
    /// The start of its guard.
    pub(crate) end: Instant,
}

#[derive(Debug)]
pub(crate) struct Tdma {
    address: MacAddress,
    pub(crate) grid: Grid,
    latency: Duration,
    pub(crate) around: Neighbourhood,
    pub(crate) demand: Demand,
    pub(crate) lanes: Lanes,
    turn: OwnTurn,
    share: Share,
    listens_until: Instant,
    reported_at: Instant,
    /// The latest turn or contended slot that has been dealt with.
    served: Slot,
    /// Nothing that waits fits before this.
    pub(crate) full_until: Instant,
    /// When the next run must be filled.
    pub(crate) due: Instant,
    /// The latest turn went to a long frame, and had no report.
    pub(crate) has_skipped_report: bool,
    /// Until then it stays in step with the stranger that it has followed.
    pub(crate) keeps_step_until: Instant,
    pub(crate) random: Random,
}

impl Tdma {
    pub(crate) fn new(address: MacAddress, config: &MacConfig, seed: u64, now: Instant) -> Self {
        let grid = Grid::new(Layout::of(config));
        let mut random = Random::seed_from_u64(seed.rotate_left(32) ^ address.to_u64());
        let listening = grid.cycle() * random.random_range(LISTENING_CYCLES);
        Self {
            address,
            grid,
            latency: config.host_latency,
            around: Neighbourhood::new(address, grid),
            demand: Demand::default(),
            lanes: Lanes::new(random.random()),
            turn: OwnTurn::new(grid),
            share: Share::default(),
            listens_until: now + config.host_latency + listening,
            reported_at: now,
            served: Slot::default(),
            full_until: now,
            due: Instant::MAX,
            has_skipped_report: false,
            keeps_step_until: now,
            random,
        }
    }

    pub(crate) fn info(&self) -> ScheduleInfo {
        ScheduleInfo {
            turn_interval: self.turn.is_chosen().then(|| self.turn_interval()),
            blocks: self.share.held,
            blocks_needed: self.demand.needed(),
            neighbours: self.around.len(),
        }
    }

    /// The longest frame that any block has room for.
    pub(crate) fn longest_frame(&self) -> Duration {
        (self.grid).least_room(self.around.turns() | self.turn.turn.bits())
    }

    /// The first run from `from` on. Without `has_frames`, only those for reports count.
    pub(crate) fn next_run(&self, tsf: &Tsf, from: Instant, has_frames: bool) -> Run {
        let (grid, time) = (self.grid, tsf.mesh_time(from));
        let start_of = |slot| from + grid.start_of(slot).saturating_sub(time);
        let mut slot = grid.slot_at(time);
        loop {
            let kind = match self.use_of(slot) {
                Some(Use::Contended) if slot <= self.served => None,
                Some(Use::Turn) if slot <= self.served => {
                    Some(Use::Frames).filter(|_| grid.long_burst.is_none())
                }
                kind => kind,
            };
            if let Some(kind) = kind.filter(|it| has_frames || *it != Use::Frames) {
                let own = std::iter::successors(Some(slot.next()), |it| Some(it.next()))
                    .take(LONGEST_RUN * usize::from(kind != Use::Contended))
                    .take_while(|it| self.use_of(*it) == Some(Use::Frames));
                let end = start_of(own.last().unwrap_or(slot).next()) - grid.guard;
                let is_turn = self.use_of(slot) != Some(Use::Frames);
                // A long turn may begin late by as much as it lasts, and is then still whole.
                let (start, is_missed) = (start_of(slot), |it| time > grid.start_of(slot) + it);
                let end = match grid.long_burst {
                    Some(burst) if is_missed(burst) => from,
                    Some(burst) => start + burst,
                    None => end,
                };
                if end > from {
                    return Run {
                        kind,
                        slot,
                        start,
                        blocks_from: start_of(if is_turn { slot.next() } else { slot }),
                        end,
                    };
                }
            }
            slot = slot.next();
        }
    }

    /// Its turn and its blocks, from the slot at `at` on for a cycle.
    pub(crate) fn own_times(&self, tsf: &Tsf, at: Instant) -> Vec<Range<Instant>> {
        let (grid, time) = (self.grid, tsf.mesh_time(at));
        let start_of = |slot| at + grid.start_of(slot) - time;
        let slots = std::iter::successors(Some(grid.slot_at(time)), |it| Some(it.next()));
        let mut times: Vec<Range<Instant>> = Vec::new();
        for slot in slots.take_while(|it| start_of(*it) < at + grid.cycle()) {
            let own = start_of(slot)..start_of(slot) + grid.long_burst.unwrap_or(grid.slot);
            match times.last_mut() {
                _ if matches!(self.use_of(slot), None | Some(Use::Contended)) => {}
                Some(last) if last.end == own.start => last.end = own.end,
                _ => times.push(own),
            }
        }
        times
    }

    /// Notes that `run` is being dealt with.
    pub(crate) fn begin(&mut self, now: Instant, run: &Run) {
        self.served = self.served.max(run.slot);
        if now > self.reported_at + self.turn_interval() * BLOCK_MEMORY {
            self.share.give_up(Blocks::MAX);
        }
        self.share.settle(now);
    }

    /// The upkeep of each cycle. Says whether to send a report in its contended slot.
    pub(crate) fn begin_cycle(&mut self, now: Instant, dtim_interval: Duration) -> bool {
        let memory = (self.grid.round() * MEMORY_ROUNDS).max(dtim_interval * MEMORY_DTIMS);
        self.around.expire(now - memory);
        self.demand.begin_cycle();
        if !self.turn.is_chosen() {
            if now < self.listens_until {
                return false;
            }
            self.turn.choose(now, &self.around, &mut self.random);
        }
        let (listing, others) = self.around.witnesses(self.turn.turn);
        let is_settled = listing > 0 && others == 0 && self.turn.tenure == Tenure::Established;
        let odds = (self.around.crowd(true) + 1) * if is_settled { SETTLED_RARITY } else { 1 };
        self.random.random_range(0..odds) == 0
    }

    /// Decides what the report of this turn is to claim. A `guest` is a stranger to all around it.
    pub(crate) fn review(&mut self, now: Instant, mut backlog: Backlog, is_guest: bool) {
        let grid = self.grid;
        self.turn.review(now, &self.around, &mut self.random);
        if grid.long_burst.is_some() {
            return;
        }
        // Our turn may always meet that of a station with another time. Reports in blocks reach it.
        if self.around.has_foreigner() {
            backlog.airtime = backlog.airtime.max(grid.slot);
        }
        let room = grid.mean_room(self.around.turns());
        (self.demand).update(backlog, room, grid.block(), self.turn.turn.stride());
        self.share.trim(self.demand.wanted());
        let is_short = self.share.count() < self.demand.needed()
            || self.share.count() < self.demand.wanted() && self.random.random_bool(0.25);
        if self.share.bids == 0 && is_short {
            self.share.bid(
                &self.demand,
                &self.around.holders(now),
                Bidder {
                    own_tag: tag_of(self.address),
                    preferred: GUEST_BLOCKS * Blocks::from(is_guest),
                    is_crowded: self.turn.turn.stride() > 1,
                },
                now + self.latency + self.around.notice(),
                &mut self.random,
            );
        }
    }

    /// The report that starts at the mesh time `time`, with its denials as the only notes.
    pub(crate) fn report(&mut self, now: Instant, time: Duration) -> ScheduleReport {
        self.reported_at = now;
        let claim = self.claim();
        let (occupancy, notes) = self.around.judge(now, claim);
        ScheduleReport {
            time,
            latency: self.latency,
            claim,
            occupancy,
            is_partial: false,
            notes,
        }
    }

    /// Takes in a neighbour's claims and denials.
    pub(crate) fn hear(&mut self, hearing: Hearing, report: &ScheduleReport) {
        self.around.hear(hearing, report);
        let (loses_turn, lost) = self.around.losses_to(&hearing, report, self.claim());
        let (denial, binding) = match self.around.heeds(&hearing) {
            true => (Denial::Binding, Blocks::MAX),
            false => (Denial::ByStranger, GUEST_BLOCKS),
        };
        self.share.give_up(lost & binding);
        if loses_turn {
            let round_trip = self.latency + report.latency + self.grid.slot * 2;
            self.turn.deny(hearing.at, denial, round_trip);
        }
    }

    /// How long after a frame's end a report from `receiver` must have spoken of it.
    pub(crate) fn patience(&self, receiver: MacAddress) -> Duration {
        const TURNS: u32 = 4;
        let (interval, latency) = match self.around.pace_of(receiver) {
            Some((_, interval, latency)) => (interval, latency),
            None => (self.turn_interval(), self.latency),
        };
        interval * TURNS + latency + self.latency
    }

    fn turn_interval(&self) -> Duration {
        self.grid.cycle() * self.turn.turn.stride()
    }

    fn claim(&self) -> Claim {
        Claim {
            turn: self.turn.turn,
            tenure: self.turn.tenure,
            held: self.share.held,
            bids: self.share.bids,
            level: self.demand.level(self.share.count()),
        }
    }

    fn use_of(&self, slot: Slot) -> Option<Use> {
        let turn = self.grid.turn_in(slot);
        if self.grid.is_contended(slot) {
            Some(Use::Contended)
        } else if turn & self.turn.turn.bits() != 0 {
            Some(Use::Turn)
        } else {
            let is_free = turn & self.around.turns() == 0 && !slot.is_resting();
            (is_free && slot.block() & self.share.held != 0).then_some(Use::Frames)
        }
    }
}
