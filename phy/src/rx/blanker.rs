//! Zeroes the samples that an impulse has hit.

use std::ops::Range;

use super::detector::BLOCK;
use super::history::{History, blocks};
use crate::Sample;
use crate::simd::{Complexes, Floats, Isa, LANES, outlined};

/// OFDM passes this multiple of its mean power in one sample of a million.
const THRESHOLD: f32 = 14.0;

/// The mean power is taken over this many blocks, so that it follows a gain step or a collision.
const STRETCH: i64 = 16;

/// The power above which a sample of the stretch from `start` on is an impulse, if one is.
/// The mean power is taken to be `least` or more.
#[inline(always)]
pub(super) fn impulse_level<I: Isa>(
    isa: I,
    history: &History,
    start: i64,
    dc: Sample,
    least: f32,
) -> Option<f32> {
    outlined!(isa, {
        let mut powers = [isa.splat(0.0); STRETCH as usize];
        let (mut sum, mut peak) = (isa.splat(0.0), isa.splat(0.0));
        for (i, power) in powers.iter_mut().enumerate() {
            *power =
                (history.load(isa, start + BLOCK * i as i64) - Complexes::splat(isa, dc)).power();
            (sum, peak) = (sum + *power, peak.max(*power));
        }
        let (count, peak) = ((STRETCH as usize * LANES) as f32, peak.largest());
        let mut mean = sum.sum() / count;
        if peak <= THRESHOLD * least || peak <= 0.7 * THRESHOLD * mean {
            return None;
        }
        // The impulses themselves must not count.
        for _ in 0..3 {
            let mut sum = isa.splat(0.0);
            for power in powers {
                sum = sum + power.min(isa.splat(5.0 * mean));
            }
            mean = sum.sum() / count;
        }
        Some(THRESHOLD * mean.max(least)).filter(|&level| peak > level)
    })
}

/// Blanks the impulses in `span`, which is a stretch or longer. Returns whether there were any.
#[inline(always)]
pub(super) fn blank<I: Isa>(
    isa: I,
    history: &mut History,
    span: Range<i64>,
    dc: Sample,
    least: f32,
) -> bool {
    let mut found = false;
    for start in span.clone().step_by((STRETCH * BLOCK) as usize) {
        let start = start.min(span.end - STRETCH * BLOCK);
        let Some(level) = impulse_level(isa, history, start, dc, least) else {
            continue;
        };
        found = true;
        let dc = Complexes::splat(isa, dc);
        for position in blocks(start..start + STRETCH * BLOCK) {
            let samples = history.load(isa, position);
            let hit = (samples - dc).power().above(isa.splat(level));
            history.store(position, Complexes::select(hit, dc, samples));
        }
    }
    found
}

/// Keeps impulses from a stage that reads the stream as it comes.
#[derive(Clone, Debug, Default)]
pub(super) struct Shield(Option<History>);

impl Shield {
    /// `history`, or a copy of `span` without its impulses. The mean power is `least` or more.
    #[inline(always)]
    pub(super) fn clean<'a, I: Isa>(
        &'a mut self,
        isa: I,
        history: &'a History,
        span: Range<i64>,
        dc: Sample,
        least: f32,
    ) -> &'a History {
        let span = span.start.min(span.end - STRETCH * BLOCK)..span.end;
        let mut peak = isa.splat(0.0);
        for position in span.clone().step_by(LANES) {
            peak = peak.max(
                (history.load(isa, position.min(span.end - BLOCK)) - Complexes::splat(isa, dc))
                    .power(),
            );
        }
        if peak.largest() <= THRESHOLD * least {
            return history;
        }
        let copy = self.0.get_or_insert_with(History::silent);
        outlined!(isa, {
            copy.copy_from(isa, history, span.start - 2 * BLOCK..span.end);
            blank(isa, copy, span, dc, least);
        });
        copy
    }
}
