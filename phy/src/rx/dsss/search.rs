//! Finds the end of a preamble.
//!
//! The Barker word's correlation has one peak in every 20 samples. The shortest SYNC field lasts
//! 1,120, so a glance at four symbols now and then finds it. While the peaks last, the symbols
//! are read and searched for the start frame delimiter.

use super::filter::{SYMBOL_TICKS, TAPS};
use super::sounding::{Sounding, Symbols};
use crate::dsss::symbols::descrambled;
use crate::dsss::{Preamble, SAMPLE_TICKS, SYMBOL_SAMPLES};
use crate::rx::history::History;
use crate::simd::{Complexes, Floats, Isa, LANES, outlined};

const PERIOD: i64 = SYMBOL_SAMPLES as i64;

/// The samples from one glance to the next, and those whose correlations a glance takes in.
const GLANCE_INTERVAL: i64 = 768;
const GLANCE: i64 = 4 * PERIOD;
const GLANCES_IN_A_LOOK: i64 = 4;

/// The samples of a symbol in which the word is positive and negative. Both are nine, so DC cancels.
const SIGNS: [[i64; 9]; 2] = [
    [0, 4, 5, 6, 9, 10, 11, 12, 13],
    [2, 3, 7, 8, 15, 16, 17, 18, 19],
];

/// By how many times their mean the peak exceeds the correlations' powers: for a glance to lead to
/// a look, for a look to lead to reading, and for the medium to be busy. An SNR of -3.5 dB gives 3.5.
const GLANCE_CONTRAST: f32 = 1.7;
const LOOK_CONTRAST: f32 = 1.15;
const SENSE_CONTRAST: f32 = 2.0;

/// The symbols that are read, and the latest of them at which the delimiter may end.
const SOUNDED: usize = 64;
const ENDS: usize = 22;

/// One wrong symbol spoils this many descrambled bits.
const MAX_ERRORS: u32 = 6;

/// What looks like the end of a preamble.
#[derive(Clone, Copy, Debug)]
pub(in crate::rx) struct Delimiter {
    pub(super) preamble: Preamble,
    /// The header's first symbol.
    pub(super) header: Symbols,
    errors: u32,
}

#[derive(Clone, Debug, Default)]
pub(in crate::rx) struct Search {
    /// That of the last look, or zero.
    contrast: f32,
    delimiter: Option<Delimiter>,
    /// Where the latest frame ends.
    frame_end: i64,
}

/// A power for each of the 20 places of a symbol's start: the first sixteen, and the last sixteen.
type Profile<I> = [<I as Isa>::Floats; 2];

impl Search {
    /// What was found belongs to a frame that ends at `end`, and whose last symbols are no preamble.
    pub(in crate::rx) fn pass_over(&mut self, end: i64) {
        *self = Self {
            frame_end: end,
            ..Self::default()
        };
    }

    pub(in crate::rx) fn senses_preamble(&self) -> bool {
        self.contrast > SENSE_CONTRAST || self.delimiter.is_some_and(|it| it.errors == 0)
    }

    /// Where the header after the delimiter will have arrived.
    #[inline(always)]
    pub(in crate::rx) fn due(&self) -> i64 {
        let due = |it: Delimiter| {
            it.header
                .later(it.preamble.header_symbols() as i64)
                .sample()
                + TAPS as i64
        };
        self.delimiter.map_or(i64::MAX, due)
    }

    pub(in crate::rx) fn take(&mut self) -> Option<Delimiter> {
        self.delimiter.take()
    }

    /// Passes over a group in which no preamble can be read.
    pub(in crate::rx) fn coast(&mut self) {
        self.contrast = 0.0;
    }

    /// Examines the samples before `now`, which is the end of a group.
    #[inline(always)]
    pub(in crate::rx) fn advance<I: Isa>(
        &mut self,
        isa: I,
        branches: &[History],
        now: i64,
        has_power_risen: bool,
    ) {
        let is_following = self.contrast > LOOK_CONTRAST;
        let is_time = is_following || has_power_risen || now % GLANCE_INTERVAL == 0;
        let is_sure = self.delimiter.is_some_and(|it| it.errors == 0);
        if (0..GLANCES_IN_A_LOOK * GLANCE + PERIOD).contains(&(now - self.frame_end)) {
            self.coast();
        } else if is_time && !is_sure {
            self.contrast = 0.0;
            if is_following || contrasts(isa, branches, now, 1).1 > GLANCE_CONTRAST {
                outlined!(isa, self.look(isa, branches, now));
            }
        }
    }

    #[inline(always)]
    fn look<I: Isa>(&mut self, isa: I, branches: &[History], now: i64) {
        let contrast;
        (contrast, self.contrast) = contrasts(isa, branches, now, GLANCES_IN_A_LOOK);
        if self.contrast <= LOOK_CONTRAST {
            return;
        }
        let peak = contrast
            .iter()
            .position(|&it| it == self.contrast)
            .unwrap_or(0);
        let [before, after] =
            [SYMBOL_SAMPLES - 1, 1].map(|by| contrast[(peak + by) % SYMBOL_SAMPLES]);
        let fraction = 0.5 * (after - before) / (2.0 * self.contrast - before - after).max(1e-6);
        // The centre of the first chip is 0.4 samples after the correlation's first.
        let next = Symbols {
            origin: now - 3 * PERIOD + peak as i64,
            tick: SYMBOL_TICKS + ((1.4 + fraction) * SAMPLE_TICKS as f32) as usize - SAMPLE_TICKS,
        };
        let bits = descrambled(Sounding::take(isa, branches, next, SOUNDED).bits);
        for age in 0..ENDS {
            for preamble in [Preamble::LONG, Preamble::SHORT] {
                let pattern =
                    u32::from(preamble.delimiter) << 16 | (u32::from(preamble.sync_byte) * 0x101);
                let errors = ((bits >> (32 - age)) as u32 ^ pattern).count_ones();
                if errors < self.delimiter.map_or(MAX_ERRORS + 1, |it| it.errors) {
                    let header = next.later(-(age as i64));
                    self.delimiter = Some(Delimiter {
                        preamble,
                        header,
                        errors,
                    });
                }
            }
        }
    }
}

/// The contrast at each place of a symbol's start in the last `glances`, and the highest.
#[inline(always)]
fn contrasts<I: Isa>(
    isa: I,
    branches: &[History],
    now: i64,
    glances: i64,
) -> ([f32; SYMBOL_SAMPLES], f32) {
    outlined!(isa, {
        let mut sums: Profile<I> = [isa.splat(0.0); 2];
        for history in branches {
            let mut profile: Profile<I> = [isa.splat(0.0); 2];
            let (mut total, mut energies) = (0.0, [0.0; GLANCES_IN_A_LOOK as usize]);
            for (glance, energy) in (1..=glances).zip(&mut energies) {
                add_glance(isa, history, now - PERIOD - GLANCE * glance, &mut profile);
                let sum = (profile[0] + Floats::select(0xf000, profile[1], isa.splat(0.0))).sum();
                (*energy, total) = (sum - total, sum);
            }
            // At the edge of any signal a few symbols have all the energy, and their peaks are chance.
            let lopsidedness: f32 = energies
                .iter()
                .map(|it| (it / total.max(1e-36)).powi(2))
                .sum();
            let trust = match glances {
                _ if total < 1e-36 => 0.0,
                1 => 1.0,
                _ => ((lopsidedness.recip() - 1.0).max(0.0) / (glances - 1) as f32).sqrt(),
            };
            let scale = isa.splat(PERIOD as f32 / total.max(1e-36));
            for (sum, powers) in sums.iter_mut().zip(profile) {
                *sum = *sum + (powers * scale - isa.splat(1.0)) * isa.splat(trust);
            }
        }
        // Noise then has the same spread with any number of branches.
        let scale = isa.splat((branches.len() as f32).sqrt().recip());
        let (low, high, mut all) = (sums[0] * scale, sums[1] * scale, [0.0; SYMBOL_SAMPLES]);
        all[..LANES].copy_from_slice(&low.to_array());
        all[SYMBOL_SAMPLES - LANES..].copy_from_slice(&high.to_array());
        (all, low.max(high).largest())
    })
}

#[inline(always)]
fn add_glance<I: Isa>(isa: I, history: &History, start: i64, profile: &mut Profile<I>) {
    let mut powers = [[0.0; LANES]; GLANCE as usize / LANES];
    for (position, powers) in (start..).step_by(LANES).zip(&mut powers) {
        let [re, im] = history.run::<{ LANES + SYMBOL_SAMPLES }>(position);
        let mut sum = Complexes::zero(isa);
        for (plus, minus) in SIGNS[0].into_iter().zip(SIGNS[1]) {
            sum.re = sum.re + (isa.load_at(re, plus as usize) - isa.load_at(re, minus as usize));
            sum.im = sum.im + (isa.load_at(im, plus as usize) - isa.load_at(im, minus as usize));
        }
        *powers = sum.power().to_array();
    }
    for symbol in powers.as_flattened().as_chunks::<SYMBOL_SAMPLES>().0 {
        profile[0] = profile[0] + isa.load_at(symbol, 0);
        profile[1] = profile[1] + isa.load_at(symbol, SYMBOL_SAMPLES - LANES);
    }
}
