//! How many blocks a station needs, and how well off it is with a given number.
//!
//! The measure is a level. A station may take a block from one whose level stays above its own, so
//! the shares tend to max-min fairness. Reserved blocks have level 0, and blocks beyond the need
//! rank above all needed ones.

use std::time::Duration;

use super::grid::CYCLE_BLOCKS;
use crate::MacAddress;
use crate::wire::schedule::{BLOCKS, CYCLES};

/// What a needed block adds to the level of a station that sends for one source.
pub(super) const STEP: u8 = 4;
/// The level of a block that any station in need may take, and no other. Each block beyond the need
/// adds one to it.
pub(super) const ADVISORY: u8 = 160;
/// A relay's share grows with the sources that it sends for, up to this many.
const MAX_WEIGHT: f32 = 4.0;
const MAX_SOURCES: usize = 16;
/// The need exceeds the use by this factor, so that a growing flow finds room.
const HEADROOM: f32 = 1.125;
/// The share of a fall in need that is followed in each turn.
const DECAY: f32 = 0.125;
/// What a station needs while voice or management frames do not fit in its turn.
const URGENT_BLOCKS: u32 = 4;
/// The blocks beyond its need that a station takes if they are free, without traffic and with it.
const IDLE_SPARE: u32 = 2;
const BUSY_SPARE: u32 = 8;
/// A station counts as having traffic for this many cycles after a frame.
const BUSY_CYCLES: u32 = 128;

/// What waits to be sent, beyond what the next turn can take.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Backlog {
    pub(crate) airtime: Duration,
    pub(crate) is_urgent: bool,
    /// The share of all time that MDA has reserved for this station's streams.
    pub(crate) reserved: f64,
    /// A sleeper takes no block that it has no traffic for.
    pub(crate) sleeps: bool,
}

#[derive(Debug, Default)]
pub(crate) struct Demand {
    /// The time used in blocks in this cycle, and in each of the round before it.
    used: [Duration; CYCLES as usize + 1],
    /// The airtime of each mesh source of late.
    sources: Vec<(MacAddress, f32)>,
    busy_cycles: u32,
    smoothed: f32,
    reserved: u32,
    /// The airtime that reservations give in each cycle, and what is left of the last round's.
    allowance: Duration,
    credit: Duration,
    needed: u32,
    wanted: u32,
}

impl Demand {
    pub(crate) fn note_use(&mut self, time: Duration) {
        self.used[0] += time;
    }

    pub(crate) fn note_frame(&mut self, source: MacAddress, airtime: Duration, is_stream: bool) {
        self.busy_cycles = BUSY_CYCLES;
        self.credit = self.credit.saturating_sub(airtime * u32::from(is_stream));
        if let Some((_, total)) = self.sources.iter_mut().find(|it| it.0 == source) {
            *total += airtime.as_secs_f32();
        } else if self.sources.len() < MAX_SOURCES {
            self.sources.push((source, airtime.as_secs_f32()));
        }
    }

    pub(crate) const fn has_reserved_time(&self) -> bool {
        !self.credit.is_zero()
    }

    pub(super) fn begin_cycle(&mut self) {
        self.credit = (self.credit + self.allowance).min(self.allowance * CYCLES.into());
        self.used.rotate_right(1);
        self.used[0] = Duration::ZERO;
        self.busy_cycles = self.busy_cycles.saturating_sub(1);
        self.sources.retain_mut(|(_, total)| {
            *total *= 31.0 / 32.0;
            *total > 1e-5
        });
    }

    /// Takes stock. The need is what the last round used, and what would clear the backlog in the
    /// next. `room` is what one block can carry, and `block` its length. The longer the `stride`
    /// of its turn, the greater the crowd, and the less it takes beyond that.
    pub(super) fn update(
        &mut self,
        backlog: Backlog,
        room: Duration,
        block: Duration,
        stride: u32,
    ) {
        let used: Duration = self.used[1..].iter().sum();
        let mut need = (used.mul_f32(HEADROOM) + backlog.airtime).div_duration_f32(room);
        if !backlog.airtime.is_zero() {
            let least = URGENT_BLOCKS * u32::from(backlog.is_urgent) / stride;
            need = need.max(least.max(1) as f32);
        }
        let all = BLOCKS as u32;
        self.smoothed = (self.smoothed * (1.0 - DECAY)).max(need).min(all as f32);
        let reserved = backlog.reserved * f64::from(all) * block.div_duration_f64(room);
        self.allowance = (block * CYCLE_BLOCKS.into()).mul_f64(backlog.reserved);
        self.reserved = (reserved.ceil() as u32).min(all);
        // The odd beacon in a block is no reason to keep it.
        self.needed = ((self.smoothed + 0.75) as u32).max(self.reserved);
        let spare = match self.busy_cycles {
            0 if backlog.sleeps => 0,
            0 => IDLE_SPARE,
            _ => BUSY_SPARE,
        };
        self.wanted = (2 * self.needed + spare / stride).min(all);
    }

    pub(super) const fn needed(&self) -> u32 {
        self.needed
    }

    /// How many blocks it takes where nobody needs them.
    pub(super) const fn wanted(&self) -> u32 {
        self.wanted
    }

    /// The level that `blocks` blocks give this station.
    pub(super) fn level(&self, blocks: u32) -> u8 {
        if blocks > self.needed {
            return ADVISORY + (blocks - self.needed) as u8;
        }
        let contested = blocks.saturating_sub(self.reserved) * u32::from(STEP);
        (contested as f32 / self.weight()).ceil() as u8
    }

    /// How many sources as busy as its busiest it sends for, in halves.
    fn weight(&self) -> f32 {
        let totals = || self.sources.iter().map(|it| it.1);
        let sources = totals().sum::<f32>() / totals().fold(f32::MIN_POSITIVE, f32::max);
        ((sources * 2.0).round() / 2.0).clamp(1.0, MAX_WEIGHT)
    }
}

/// The least that another station's `level` can be once it has lost `lost` blocks.
pub(super) fn level_after(level: u8, lost: u8) -> u8 {
    match level {
        ADVISORY => ADVISORY,
        ..ADVISORY => level.saturating_sub(lost.saturating_mul(STEP)),
        _ if level - ADVISORY > lost => level - lost,
        _ => 0,
    }
}
