//! Finds the long training fields whose short ones are cut off, buried or drowned by interference.
//!
//! Two windows within the field have the same spectrum, but for one common turn. Only each bin's
//! phase is compared, so a narrow interferer spoils a few bins however strong it is. That takes a
//! transform for each window, and so is done only where the air is not plain noise.

use std::f64::consts::PI;

use super::combiner::MAX_BRANCHES;
use super::detector::BLOCK;
use super::history::History;
use crate::Sample;
use crate::fft::{self, FFT_SIZE, cosine};
use crate::simd::{Complexes, Floats, Isa, LANES, Packed, outlined};
use crate::subcarriers::{LONG_TRAINING, USED_SUBCARRIERS};

pub(super) const WINDOW: i64 = FFT_SIZE as i64;

/// From the start of a pair of windows until it is looked at. By then SIGNAL has arrived, and the
/// detector has had its turn.
const LAG: i64 = 5 * WINDOW;

/// The powers of this many windows are kept.
const RECENT: usize = 16;

/// A change of power by this factor may be the start of a frame, or the end of what covered one.
const POWER_CHANGE: f32 = 1.7;

/// Least mean of the bins' phase differences. Noise passes it once in 400 windows.
const MIN_AGREEMENT: f32 = 0.4;

/// The first and the last block of a window fade, so that a strong interferer stays in its bins.
const FADES: [[f32; LANES]; 2] = {
    let mut fades = [[0.0; LANES]; 2];
    let mut i = 0;
    while i < LANES {
        let fade = 0.5 - 0.5 * cosine(PI * (i as f64 + 0.5) / LANES as f64) as f32;
        (fades[0][i], fades[1][LANES - 1 - i]) = (fade, fade);
        i += 1;
    }
    fades
};

/// Two windows that look alike.
#[derive(Clone, Copy, Debug)]
pub(super) struct Repeat {
    pub(super) position: i64,
    /// Its angle is the carrier's advance in one window.
    pub(super) correlation: Sample,
}

#[derive(Clone, Debug, Default)]
pub(super) struct LongSearch {
    /// By window number.
    powers: [f32; RECENT],
    /// For each branch, the start of the window that was last transformed, and its bins at unit length.
    last: [Option<(i64, [Packed; 4])>; MAX_BRANCHES],
    /// Pairs that start up to here are looked at, whatever their power.
    alert_until: i64,
    /// Where the frame before ended.
    frame_end: i64,
}

impl LongSearch {
    /// Takes in the powers of the `count` blocks from `position` on, each averaged with the one
    /// before. Returns a bit for each of them after which [`Self::look`] is due.
    #[inline(always)]
    pub(super) fn plan(&mut self, position: i64, powers: &[f32; LANES], count: usize) -> u16 {
        let mut due = 0;
        let first = (position / BLOCK) as usize;
        for lane in (1 - first % 2..count).step_by(2) {
            let window = (first + lane) / 4;
            if (first + lane) % 4 == 1 {
                self.powers[window % RECENT] = powers[lane];
                continue;
            }
            self.powers[window % RECENT] += powers[lane];
            let pair = |age: usize| {
                let first = window + RECENT - age;
                self.powers[first % RECENT] + self.powers[(first + 1) % RECENT]
            };
            let (here, before, long_before) = (pair(4), pair(6), pair(8));
            let changed = here > POWER_CHANGE * before.min(long_before)
                || POWER_CHANGE * here < before.max(long_before);
            due |= u16::from(changed) << lane;
        }
        due
    }

    /// Whether a look may be due for another reason, while the stream moves from `first` to `last`.
    #[inline(always)]
    pub(super) fn is_alert(&self, first: i64, last: i64) -> bool {
        let (first, last) = (first - LAG, last - LAG);
        first < self.alert_until
            || (last >= self.frame_end - BLOCK && first < self.frame_end + 2 * WINDOW)
    }

    /// Something periodic is on the air at `now`: interference, or what is left of a preamble.
    #[inline(always)]
    pub(super) fn alert(&mut self, now: i64) {
        self.alert_until = now + WINDOW;
    }

    /// Another frame of the same power may follow the one that ends at `end`.
    pub(super) fn expect_after(&mut self, end: i64) {
        self.frame_end = end;
    }

    /// The mean power of a sample in the pair that is looked at when the stream is at `now`.
    pub(super) fn power_at(&self, now: i64) -> f32 {
        let first = (Self::position_at(now) as usize / FFT_SIZE) % RECENT;
        (self.powers[first] + self.powers[(first + 1) % RECENT]) / 4.0
    }

    /// Whether the two windows before `now` are clearly stronger than two a group earlier.
    pub(super) fn has_risen(&self, now: i64) -> bool {
        let power = |age: usize| self.powers[(now as usize / FFT_SIZE + RECENT - age) % RECENT];
        power(1) + power(2) > POWER_CHANGE * (power(5) + power(6))
    }

    /// Where the pair starts that is looked at when the stream is at `now`.
    pub(super) fn position_at(now: i64) -> i64 {
        now - LAG
    }

    #[inline(always)]
    pub(super) fn look<I: Isa>(
        &mut self,
        isa: I,
        branches: &[History],
        now: i64,
    ) -> Option<Repeat> {
        let (position, mut correlation) = (Self::position_at(now), Sample::ZERO);
        for (history, last) in branches.iter().zip(&mut self.last) {
            let first = match *last {
                Some((start, phases)) if start == position => phases,
                _ => phases(isa, history, position),
            };
            let second = phases(isa, history, position + WINDOW);
            *last = Some((position + WINDOW, second));
            let mut sum = Complexes::zero(isa);
            for row in 0..4 {
                sum = sum + second[row].load(isa).mul_conj(first[row].load(isa));
            }
            let own = sum.sum() / USED_SUBCARRIERS as f32;
            correlation = if own.norm_sqr() > correlation.norm_sqr() {
                own
            } else {
                correlation
            };
        }
        (correlation.norm_sqr() > MIN_AGREEMENT * MIN_AGREEMENT).then_some(Repeat {
            position,
            correlation,
        })
    }
}

#[inline(always)]
fn phases<I: Isa>(isa: I, history: &History, start: i64) -> [Packed; 4] {
    outlined!(isa, {
        let mut rows = history.window(isa, start);
        let dc = ((rows[0] + rows[1]) + (rows[2] + rows[3])).sum() / WINDOW as f32;
        for samples in &mut rows {
            *samples = *samples - Complexes::splat(isa, dc);
        }
        rows[0] = rows[0].scale(isa.load(&FADES[0]));
        rows[3] = rows[3].scale(isa.load(&FADES[1]));
        let mut spectrum = fft::forward(isa, rows);
        for (bins, signs) in spectrum.iter_mut().zip(&LONG_TRAINING) {
            // Within 6 % of the magnitude, with no root.
            let (re, im) = (bins.re.abs(), bins.im.abs());
            let magnitude = re.max(im) + re.min(im) * isa.splat(0.35);
            *bins = bins.scale(isa.load(signs) / magnitude.max(isa.splat(1e-30)));
        }
        fft::pack(spectrum)
    })
}
