//! One neighbour's part in the schedule: its latest report, and how well it and this station hear
//! each other. Spans are counted in its turns.

use std::time::Duration;

use super::grid::{GUEST_BLOCKS, Grid};
use super::party::Party;
use crate::wire::schedule::{Blocks, Claim, Note, Occupancy, ScheduleReport, Turn, Turns};
use crate::{Instant, MacAddress};

/// After this much silence its claim is stale, and it is told that it is not heard.
const STALE_TURNS: u32 = 4;
/// After this much, its blocks are free.
pub(super) const BLOCK_MEMORY: u32 = 24;
/// A neighbour with a lower SNR, of whose turns a smaller share is heard, is below the noise on
/// average. Its blocks do not count.
const FAINT_DB: f32 = 6.0;
const FAINT_SHARE: f32 = 0.3;
/// The weight of each turn in that share.
const GAIN: f32 = 0.125;
/// This many reports in a row that miss our turn make us move it. The number doubles each time, up
/// to a limit, since the link may work only one way.
const MISSES: u32 = 3;
const MAX_DOUBLINGS: u32 = 10;
/// One that ignores this many denials does not hear us. It has its way for this many rounds.
const IGNORED_DENIALS: u32 = 8;
const DEAF_ROUNDS: u32 = 128;

/// The circumstances in which a report came.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Hearing {
    pub(crate) from: MacAddress,
    pub(crate) at: Instant,
    /// It is signed by a peer, or the mesh is open.
    pub(crate) is_member: bool,
    /// Its sender's slots lie where ours do.
    pub(crate) is_in_step: bool,
    pub(crate) snr_db: f32,
}

#[derive(Debug)]
pub(super) struct Neighbour {
    grid: Grid,
    pub(super) latest: Hearing,
    pub(super) latency: Duration,
    pub(super) claim: Claim,
    pub(super) occupancy: Occupancy,
    /// When it was last heard in its turn, or took that turn.
    in_turn_at: Instant,
    heard_share: f32,
    snr_db: f32,
    /// Its reports in a row that have missed our turn, and the moves that those have caused.
    misses: u32,
    moves: u32,
    /// What it was last denied, and since when it has gone on claiming that.
    denied: (Turns, Blocks),
    denied_since: Instant,
    deaf_until: Instant,
    /// The blocks that its latest reports have denied us, newest first.
    denials: [Blocks; STALE_TURNS as usize + 1],
}

impl Neighbour {
    pub(super) const fn new(grid: Grid, hearing: Hearing, report: &ScheduleReport) -> Self {
        Self {
            grid,
            latest: hearing,
            latency: report.latency,
            claim: report.claim,
            occupancy: report.occupancy,
            in_turn_at: hearing.at,
            heard_share: GAIN,
            snr_db: hearing.snr_db,
            misses: 0,
            moves: 0,
            denied: (0, 0),
            denied_since: hearing.at,
            deaf_until: Instant::ZERO,
            denials: [0; _],
        }
    }

    pub(super) fn hear(&mut self, hearing: Hearing, report: &ScheduleReport) {
        let turns = (hearing.at - self.latest.at).div_duration_f32(self.interval());
        self.heard_share = self.heard_share * (1.0 - GAIN).powi(turns.round() as i32) + GAIN;
        self.snr_db += (hearing.snr_db - self.snr_db) / 4.0;
        self.misses *= u32::from(turns < 2.5);
        let slot = self.grid.slot_at(report.time + self.grid.guard);
        if self.grid.turn_in(slot) & report.claim.turn.bits() != 0
            || self.claim.turn != report.claim.turn
            || !self.latest.is_in_step
        {
            self.in_turn_at = hearing.at;
        }
        (self.latest, self.latency) = (hearing, report.latency);
        (self.claim, self.occupancy) = (report.claim, report.occupancy);
    }

    /// The time between its turns.
    pub(super) fn interval(&self) -> Duration {
        self.grid.cycle() * self.claim.turn.stride()
    }

    /// Whether its reports have for so long missed our `turn` that a hidden station must share it.
    pub(super) fn keeps_missing(&mut self, turn: Turn, is_unheard: bool) -> bool {
        let is_listed = self.occupancy.turns & turn.bits() == turn.bits();
        if is_listed && !is_unheard || !self.latest.is_in_step {
            (self.misses, self.moves) = (0, 0);
            return false;
        }
        self.misses += 1;
        // Its reports take this long to show that it has heard us.
        let delay = self.grid.cycle() * turn.stride() + self.latency * 2;
        let least = (MISSES << self.moves) + delay.div_duration_f32(self.interval()).ceil() as u32;
        let keeps_missing = self.misses >= least;
        if keeps_missing {
            (self.misses, self.moves) = (0, (self.moves + 1).min(MAX_DOUBLINGS));
        }
        keeps_missing
    }

    /// Notes the blocks that it denies us, and gives those that all its latest reports have denied.
    pub(super) fn repeats_denial(&mut self, blocks: Blocks) -> Blocks {
        self.denials.rotate_right(1);
        self.denials[0] = blocks;
        self.denials.iter().fold(blocks, |all, it| all & it)
    }

    pub(super) fn party(&self, now: Instant, is_heeded: bool) -> Party {
        let (is_in_step, mut claim) = (self.latest.is_in_step, self.claim);
        // The claims of a station with another time mean nothing here. It gets silence to be heard in.
        if !is_in_step {
            (claim.turn, claim.held, claim.bids) = (Turn::default(), GUEST_BLOCKS, 0);
        }
        let silence = now - self.latest.at;
        if silence > self.interval() * BLOCK_MEMORY || self.is_faint() {
            (claim.held, claim.bids) = (0, 0);
        }
        Party {
            address: self.latest.from,
            claim,
            is_heeded,
            is_stale: silence > self.interval() * STALE_TURNS || self.is_faint(),
            is_fixed: !is_in_step || now < self.deaf_until,
        }
    }

    /// What to tell it, when it has lost its `turn` or these `blocks`, or neither.
    pub(super) fn verdict(&mut self, now: Instant, turn: bool, blocks: Blocks) -> Option<Note> {
        let turns = self.claim.turn.bits() * Turns::from(turn);
        let still = (self.denied.0 & turns, self.denied.1 & blocks);
        if still == (0, 0) {
            (self.denied, self.denied_since) = ((turns, blocks), now);
        } else {
            self.denied = still;
            let patience = self.interval() * IGNORED_DENIALS + self.latency * 4;
            // On a weak link, denials just get lost.
            if self.latest.at > self.denied_since + patience && self.heard_share > 2.0 * FAINT_SHARE
            {
                self.deaf_until = now + self.grid.round() * DEAF_ROUNDS;
            }
        }
        let is_unheard = now > self.in_turn_at + self.interval() * STALE_TURNS && !self.is_faint();
        if !self.latest.is_in_step || now > self.latest.at + self.interval() * BLOCK_MEMORY {
            None
        } else if turn || blocks != 0 {
            Some(Note::Denial { turn, blocks })
        } else {
            is_unheard.then_some(Note::Unheard)
        }
    }

    fn is_faint(&self) -> bool {
        self.snr_db < FAINT_DB && self.heard_share < FAINT_SHARE
    }
}
