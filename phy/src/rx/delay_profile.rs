//! The channel's power over delay, which confirms a preamble and places the FFT window.

use std::f64::consts::TAU;

use crate::fft::{self, FFT_SIZE, cosine, subcarrier_at};
use crate::simd::{Complexes, Floats, Isa, LANES, Packed, RAMP, outlined};
use crate::subcarriers::{Bins, GUARD_SAMPLES, LONG_TRAINING, USED_SUBCARRIERS};

/// How early the windows on the long symbols start: in the middle of their guard interval, so that
/// they are clean for paths on either side of the strongest. That path has this delay in them.
pub(super) const TRAINING_LEAD: i64 = 16;
const LEAD: usize = TRAINING_LEAD as usize;

/// Least share of the power within one guard interval. Noise has 0.3, an SNR of -3 dB 0.68.
const MIN_CONCENTRATION: f32 = 0.6;

/// A path counts when it is this far above the noise, and no further below the strongest.
const PATH_OVER_NOISE: f32 = 7.0;
const PATH_UNDER_PEAK: f32 = 0.013;

/// The frame starts on the first path that has this share of the strongest one's power.
const STRONG_PATH: f32 = 0.2;

/// A Hann window over the used subcarriers, which keeps side lobes from passing for paths.
const TAPER: Bins = {
    let mut taper = [[0.0; LANES]; 4];
    let mut place = 0;
    while place < FFT_SIZE {
        let weight = 0.5 + 0.5 * cosine(TAU * subcarrier_at(place) as f64 / 58.0);
        taper[place / LANES][place % LANES] =
            weight as f32 * LONG_TRAINING[place / LANES][place % LANES].abs();
        place += 1;
    }
    taper
};

/// The sum of the squares of [`TAPER`].
const TAPER_ENERGY: f32 = 20.75;

/// Delays are in samples after the strongest path.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct DelayProfile {
    /// The first and the last delay that carry power, with the margin that the taper adds.
    pub(super) first: i64,
    pub(super) last: i64,
    /// The window offset for a channel that fills the guard interval.
    least_interfered: Option<i64>,
    pub(super) first_strong: i64,
    /// Halfway between the centroid and the middle of the extent: faint echoes count for something.
    pub(super) centre: f32,
}

/// Where a symbol is read.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Window {
    /// From the end of the strongest path's guard interval to the window's start.
    pub(super) offset: i64,
    /// Samples before the window that no other symbol reaches either.
    pub(super) overlap: usize,
}

impl DelayProfile {
    /// The strongest path's delay, from -32 to 31 samples after where it was expected, and its power.
    #[inline(always)]
    pub(super) fn strongest_path<I: Isa>(isa: I, channel: &[Packed; 4]) -> (i64, f32) {
        let powers = powers(isa, channel, &[[1.0; LANES]; 4]);
        let peak = peak(isa, &powers);
        let index = i64::from(at_least(isa, &powers, peak).trailing_zeros());
        ((index - TRAINING_LEAD + 32) % FFT_SIZE as i64 - 32, peak)
    }

    /// Returns `None` where the power is too scattered to be a channel's. `noise` is that of a bin
    /// of one symbol.
    #[inline(always)]
    pub(super) fn of_preamble<I: Isa>(isa: I, channel: &[Packed; 4], noise: f32) -> Option<Self> {
        let sharp = powers(isa, channel, &[[1.0; LANES]; 4]);
        if !is_concentrated(isa, &sharp) {
            return None;
        }
        let mut powers = powers(isa, channel, &TAPER);
        powers.as_flattened_mut()[2 * LEAD + 1..].fill(0.0);
        let peak = peak(isa, &powers);
        let floor = (PATH_OVER_NOISE * TAPER_ENERGY * noise / 2.0)
            .clamp(PATH_UNDER_PEAK * peak, 0.3 * peak);
        let paths = at_least(isa, &powers, floor) | 1 << LEAD;

        let (mut total, mut moment) = (isa.splat(0.0), isa.splat(0.0));
        for (row, powers) in powers.iter().enumerate() {
            let excess = (isa.load(powers) - isa.splat(floor)).max(isa.splat(0.0));
            total = total + excess;
            moment = moment + excess * (isa.load(&RAMP) + isa.splat((row * LANES) as f32));
        }

        let by_delay = powers.as_flattened();
        let mut first_strong = (at_least(isa, &powers, floor.max(STRONG_PATH * peak))
            .trailing_zeros() as usize)
            .min(LEAD);
        while first_strong < LEAD && by_delay[first_strong + 1] > by_delay[first_strong] {
            first_strong += 1;
        }
        let first = i64::from(paths.trailing_zeros()) - TRAINING_LEAD;
        let last = i64::from(paths.ilog2()) - TRAINING_LEAD;
        let centroid = moment.sum() / total.sum().max(f32::MIN_POSITIVE) - LEAD as f32;
        let mut least_interfered = None;
        if last - first >= GUARD_SAMPLES as i64 {
            least_interfered = Some(offset_of_least_interference(
                isa,
                &sharp,
                noise * USED_SUBCARRIERS as f32,
            ));
        }
        Some(Self {
            first,
            last,
            least_interfered,
            first_strong: first_strong as i64 - TRAINING_LEAD,
            centre: (centroid + (first + last) as f32 / 2.0) / 2.0,
        })
    }

    /// Noise calls for all the clean samples of the guard interval. In a strong frame the faint
    /// echoes that the profile leaves out matter more, so the window keeps away from both ends.
    pub(super) fn window(&self, snr: f32) -> Window {
        self.window_within(GUARD_SAMPLES, false, snr)
    }

    /// The same for a guard interval of `guard` samples. Several transmit chains are `shifted`
    /// cyclically, so that a path may be four samples later than it looks.
    pub(super) fn window_within(&self, guard: usize, shifted: bool, snr: f32) -> Window {
        const NOISE_NO_LONGER_MATTERS: f32 = 500.0;
        /// What the taper adds to either end of the profile.
        const MARGIN: i64 = 2;
        let extent = (self.last - self.first).max(if shifted { 4 + 2 * MARGIN + 1 } else { 0 });
        let slack = guard as i64 - extent;
        let (offset, overlap) = match self.least_interfered {
            Some(offset) if guard == GUARD_SAMPLES => (offset, 0),
            _ if slack < 0 => (
                self.first + ((1 - slack) / 2).min(MARGIN + 2 * i64::from(shifted)),
                0,
            ),
            _ if snr < NOISE_NO_LONGER_MATTERS => (self.first, slack as usize),
            // Echoes trail more than they lead.
            _ => (self.first - slack / 3, 0),
        };
        Window { offset, overlap }
    }
}

/// Each path brings in one sample of another symbol for each sample that it lies outside the guard
/// interval, whose first sample the sender's window has taken. Power below `floor` is noise.
#[inline(always)]
fn offset_of_least_interference<I: Isa>(isa: I, powers: &Bins, floor: f32) -> i64 {
    const LONGEST_ECHO: usize = 2 * GUARD_SAMPLES;
    let zero = isa.splat(0.0);
    let earliest = isa.load(&RAMP) + isa.splat(1.0);
    let latest = earliest + isa.splat(GUARD_SAMPLES as f32 - 1.0);
    let mut merits = zero;
    for (delay, power) in powers.as_flattened()[..LEAD + LONGEST_ECHO]
        .iter()
        .enumerate()
    {
        let delay = isa.splat(delay as f32);
        let outside = (earliest - delay).max(delay - latest).max(zero);
        merits = merits - outside * isa.splat((power - floor).max(0.0));
    }
    let best = !isa.splat(merits.largest()).above(merits);
    i64::from(best.ilog2()) + 1 - TRAINING_LEAD
}

#[inline(always)]
fn powers<I: Isa>(isa: I, channel: &[Packed; 4], weights: &Bins) -> Bins {
    outlined!(isa, {
        let mut spectrum = [Complexes::zero(isa); 4];
        for row in 0..4 {
            spectrum[row] = channel[row].load(isa).scale(isa.load(&weights[row]));
        }
        let [a, b, c, d] = fft::inverse(isa, spectrum);
        [
            a.power().to_array(),
            b.power().to_array(),
            c.power().to_array(),
            d.power().to_array(),
        ]
    })
}

#[inline(always)]
fn peak<I: Isa>(isa: I, [a, b, c, d]: &Bins) -> f32 {
    isa.load(a)
        .max(isa.load(b))
        .max(isa.load(c).max(isa.load(d)))
        .largest()
}

/// A bit for each delay whose power reaches `level`.
#[inline(always)]
fn at_least<I: Isa>(isa: I, powers: &Bins, level: f32) -> u64 {
    let mut mask = 0;
    for (row, powers) in powers.iter().enumerate() {
        mask |= u64::from(!isa.splat(level).above(isa.load(powers))) << (LANES * row);
    }
    mask
}

/// Tries every guard interval that holds the strongest path.
#[inline(always)]
fn is_concentrated<I: Isa>(isa: I, powers: &Bins) -> bool {
    let mut spans = isa.splat(0.0);
    for offset in 0..=GUARD_SAMPLES {
        spans = spans + isa.load_at(powers.as_flattened(), offset);
    }
    let [a, b, c, d] = powers;
    let total = (isa.load(a) + isa.load(b) + isa.load(c) + isa.load(d)).sum();
    spans.largest() > MIN_CONCENTRATION * total
}
