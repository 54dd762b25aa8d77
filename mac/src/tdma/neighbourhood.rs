//! What the neighbours have reported, and this station's verdict on their claims.
//!
//! Two stations disturb each other if one hears the other or a third hears both. So each station
//! judges the claims that it hears, and denies all but one for each slot.

use std::collections::BTreeMap;
use std::time::Duration;

use super::demand::ADVISORY;
use super::grid::{Grid, each_block};
use super::neighbour::{Hearing, Neighbour};
use super::party::{Party, tag_of};
use crate::wire::schedule::{
    BLOCKS, Blocks, Claim, Holder, Note, Occupancy, ScheduleReport, Turn, Turns,
};
use crate::{Instant, MacAddress};

/// The most neighbours. The stalest stranger makes room for another.
const MAX_NEIGHBOURS: usize = 256;

#[derive(Debug)]
pub(crate) struct Neighbourhood {
    own: MacAddress,
    grid: Grid,
    /// By address and membership, since anyone can send under a peer's address.
    table: BTreeMap<(MacAddress, bool), Neighbour>,
    /// The turns of all stations within two hops.
    turns: Turns,
    /// A station without a peer has only strangers to go by.
    pub(crate) heeds_strangers: bool,
}

impl Neighbourhood {
    pub(super) const fn new(own: MacAddress, grid: Grid) -> Self {
        Self {
            own,
            grid,
            table: BTreeMap::new(),
            turns: 0,
            heeds_strangers: true,
        }
    }

    pub(super) fn hear(&mut self, hearing: Hearing, report: &ScheduleReport) {
        let key = (hearing.from, hearing.is_member);
        if hearing.is_member {
            self.table.remove(&(hearing.from, false));
        }
        if self.table.len() >= MAX_NEIGHBOURS && !self.table.contains_key(&key) {
            let stalest = (self.table.iter()).min_by_key(|(key, it)| (key.1, it.latest.at));
            match stalest.map(|(key, _)| *key) {
                Some(stalest) if hearing.is_member || !stalest.1 => self.table.remove(&stalest),
                _ => return,
            };
        }
        let new = || Neighbour::new(self.grid, hearing, report);
        self.table
            .entry(key)
            .or_insert_with(new)
            .hear(hearing, report);
        if hearing.is_in_step {
            self.turns |= report.claim.turn.bits() | report.occupancy.turns;
        }
    }

    /// Forgets the neighbours that were last heard before `since`.
    pub(super) fn expire(&mut self, since: Instant) {
        self.table.retain(|_, it| it.latest.at >= since);
        let turns = (self.in_step()).map(|it| it.claim.turn.bits() | it.occupancy.turns);
        self.turns = turns.fold(0, |all, it| all | it);
    }

    pub(super) const fn turns(&self) -> Turns {
        self.turns
    }

    pub(super) fn len(&self) -> usize {
        self.table.len()
    }

    pub(super) fn heeds(&self, hearing: &Hearing) -> bool {
        hearing.is_member || self.heeds_strangers
    }

    /// Whether a neighbour keeps another time.
    pub(crate) fn has_foreigner(&self) -> bool {
        self.table.values().any(|it| !it.latest.is_in_step)
    }

    /// When `address` last reported, the time between its turns, and its latency.
    pub(crate) fn pace_of(&self, address: MacAddress) -> Option<(Instant, Duration, Duration)> {
        let it = (self.table.get(&(address, true))).or(self.table.get(&(address, false)))?;
        Some((it.latest.at, it.interval(), it.latency))
    }

    /// How long news takes from this station to all within two hops, if one report is lost.
    pub(super) fn notice(&self) -> Duration {
        let heeded = self.in_step().filter(|it| self.heeds(&it.latest));
        let delays = heeded.map(|it| (it.interval() + it.latency) * 2);
        delays.fold(self.grid.cycle() * 2, Duration::max)
    }

    /// The most stations that this one or a neighbour hears, with or without strangers.
    pub(super) fn crowd(&self, counts_strangers: bool) -> usize {
        let counted = || (self.table.values()).filter(|it| counts_strangers || it.latest.is_member);
        let reported = counted().map(|it| usize::from(it.occupancy.stations));
        reported.fold(counted().count() + 1, usize::max)
    }

    /// How many neighbours list `turn` as taken, and how many do not.
    pub(super) fn witnesses(&self, turn: Turn) -> (usize, usize) {
        let lists = |it: &&Neighbour| it.occupancy.turns & turn.bits() == turn.bits();
        let listing = self.in_step().filter(lists).count();
        (listing, self.table.len() - listing)
    }

    /// What of `own` must give way, by the report that was just heard: the turn, and blocks.
    pub(super) fn losses_to(
        &mut self,
        hearing: &Hearing,
        report: &ScheduleReport,
        own: Claim,
    ) -> (bool, Blocks) {
        let is_heeded = self.heeds(hearing);
        let neighbour = self.table.get_mut(&(hearing.from, hearing.is_member));
        let Some(neighbour) = neighbour else {
            return (false, 0);
        };
        let notes = report
            .notes
            .iter()
            .filter(|it| it.0 == self.own && hearing.is_in_step);
        let (mut turn, mut blocks, mut is_unheard) = (false, 0, false);
        for (_, note) in notes {
            match *note {
                Note::Denial { turn: t, blocks: b } => (turn, blocks) = (turn | t, blocks | b),
                Note::Unheard => is_unheard = true,
                _ => {}
            }
        }
        turn |= neighbour.keeps_missing(own.turn, is_unheard);
        // Two stations can have one tag, so a denial that is repeated counts in any case.
        let repeated = neighbour.repeats_denial(blocks);
        let (ours, theirs) = (
            Party::own(self.own, own),
            neighbour.party(hearing.at, is_heeded),
        );
        let lost = each_block(ours.blocks() & theirs.blocks())
            .filter(|&block| theirs.block_rank(block) > ours.block_rank(block));
        if blocks != 0 {
            blocks &= repeated | !self.first_hand(hearing.at, &report.occupancy);
        }
        // Two strangers to each other must agree on who moves, so neither counts as the member.
        let as_equal = Party {
            is_heeded: true,
            ..theirs
        };
        let overlaps = own.turn.bits() & theirs.claim.turn.bits() != 0;
        (
            turn || overlaps && as_equal.turn_rank() > ours.turn_rank(),
            lost.fold(blocks, |blocks, block| blocks | 1 << block),
        )
    }

    /// The blocks in `occupancy` whose holders this station hears itself. It needs no verdict on
    /// those, and in a crowd some neighbour's would always be out of date.
    fn first_hand(&self, now: Instant, occupancy: &Occupancy) -> Blocks {
        let is_heard = self.heard_tags(now);
        let holders = occupancy.blocks.iter().enumerate();
        let heard = holders.filter(|(_, it)| it.is_some_and(|it| is_heard[usize::from(it.tag)]));
        heard.fold(0, |blocks, (block, _)| blocks | 1 << block)
    }

    /// For each tag, whether a neighbour whose claim is current and binding bears it.
    fn heard_tags(&self, now: Instant) -> [bool; 256] {
        let mut is_heard = [false; 256];
        for neighbour in self.in_step() {
            let party = neighbour.party(now, self.heeds(&neighbour.latest));
            is_heard[usize::from(tag_of(party.address))] |= party.is_heeded && !party.is_stale;
        }
        is_heard
    }

    /// Who has each block around this station, beside itself. What a neighbour says of itself is
    /// newer than what others say of it.
    pub(super) fn holders(&self, now: Instant) -> [Vec<Holder>; BLOCKS] {
        let mut holders = [const { Vec::<Holder>::new() }; BLOCKS];
        let is_heard = self.heard_tags(now);
        for neighbour in self.table.values() {
            let party = neighbour.party(now, self.heeds(&neighbour.latest));
            each_block(party.blocks()).for_each(|it| holders[it].push(party.holder(it)));
        }
        let mut has_unnamed: Blocks = 0;
        for neighbour in self.in_step() {
            let party = neighbour.party(now, self.heeds(&neighbour.latest));
            let reported = neighbour.occupancy.blocks.into_iter().enumerate();
            for (block, holder) in reported.filter(|_| !party.is_stale) {
                let Some(mut holder) = holder else { continue };
                if party.is_advisory(block) {
                    holder.level = ADVISORY;
                }
                match holders[block].iter_mut().find(|it| it.tag == holder.tag) {
                    _ if holder == Holder::default() => has_unnamed |= 1 << block,
                    _ if is_heard[usize::from(holder.tag)] => {}
                    Some(same) => *same = holder.min(*same),
                    None => holders[block].push(holder),
                }
            }
        }
        for block in each_block(has_unnamed) {
            if holders[block].is_empty() {
                holders[block].push(Holder::default());
            }
        }
        holders
    }

    /// Judges all claims, `own` among them. Gives what is then taken, and the denials.
    pub(super) fn judge(
        &mut self,
        now: Instant,
        own: Claim,
    ) -> (Occupancy, Vec<(MacAddress, Note)>) {
        let party = |it: &Neighbour| it.party(now, self.heeds(&it.latest));
        let mut parties: Vec<_> = self.table.values().map(party).collect();
        parties.push(Party::own(self.own, own));
        let mut winners: [Option<usize>; BLOCKS] = [None; BLOCKS];
        for (index, party) in parties.iter().enumerate() {
            for block in each_block(party.blocks()) {
                let beats = |it: usize| party.block_rank(block) > parties[it].block_rank(block);
                if winners[block].is_none_or(beats) {
                    winners[block] = Some(index);
                }
            }
        }
        let members = self.table.keys().filter(|key| key.1).count();
        let occupancy = Occupancy {
            stations: u8::try_from(members + 1).unwrap_or(u8::MAX),
            turns: (parties.iter()).fold(0, |all, it| all | it.claim.turn.bits()),
            blocks: std::array::from_fn(|block| Some(parties[winners[block]?].holder(block))),
        };
        let mut denials = Vec::new();
        let mut previous = None;
        // Backwards, a member comes just before whoever uses its address. It would obey for both.
        for (index, neighbour) in self.table.values_mut().enumerate().rev() {
            let party = &parties[index];
            if previous.replace(party.address) == Some(party.address) {
                continue;
            }
            let lost = each_block(party.blocks()).filter(|&block| winners[block] != Some(index));
            let blocks = lost.fold(0, |blocks, block| blocks | 1 << block);
            let beats = |it: &Party| {
                it.claim.turn.bits() & party.claim.turn.bits() != 0
                    && it.turn_rank() > party.turn_rank()
            };
            let turn = parties.iter().any(beats);
            let note = neighbour.verdict(now, turn, blocks);
            denials.extend(note.map(|it| (party.address, it)));
        }
        (occupancy, denials)
    }

    fn in_step(&self) -> impl Iterator<Item = &Neighbour> {
        self.table.values().filter(|it| it.latest.is_in_step)
    }
}
