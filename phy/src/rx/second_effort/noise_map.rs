//! Soft bits that are weighted by the error power around them, in time and in frequency.
//!
//! A point's own error never counts against it: where the reference is wrong, that would silence
//! the very bits that say so. And only what stands out from the frame's noise counts at all.

use crate::rate::Modulation;
use crate::rx::demapper::demap;
use crate::rx::equalizer::SOFT_BIT_UNIT;
use crate::rx::interference::median;
use crate::simd::{Floats, Isa, LANES, Packed};
use crate::subcarriers::DATA_SUBCARRIERS;

/// A value for each data subcarrier.
type Values = [[f32; LANES]; 3];

/// The share of a symbol in the mean error of those before it, and of those after it.
const AGILITY: f32 = 0.25;

/// Those means count from this multiple of the noise on, and a whole symbol's from that one.
const LOCAL_THRESHOLD: f32 = 1.7;
const SYMBOL_THRESHOLD: f32 = 1.5;

/// The data subcarriers of one symbol.
#[derive(Clone, Debug)]
pub(super) struct Reading {
    /// Equalised, at unit power.
    pub(super) points: [Packed; 3],
    /// The channel's power.
    pub(super) gains: Values,
    /// The power of the error before equalising.
    pub(super) errors: Values,
}

#[derive(Clone, Debug, Default)]
pub(super) struct NoiseMap {
    readings: Vec<Reading>,
    /// For each symbol, the mean error of those after it.
    later: Vec<Values>,
    signal: f32,
    from_nearest: bool,
    mean_error: f32,
}

impl NoiseMap {
    /// `signal` is a subcarrier's mean power. The errors may be taken `from_nearest` points.
    pub(super) fn start(&mut self, signal: f32, from_nearest: bool) {
        self.readings.clear();
        (self.signal, self.from_nearest) = (signal, from_nearest);
    }

    #[inline(always)]
    pub(super) fn push(&mut self, reading: Reading) {
        self.readings.push(reading);
    }

    /// Over the whole frame, as of the last [`Self::demap`].
    pub(super) fn mean_error(&self) -> f32 {
        self.mean_error
    }

    #[inline(always)]
    pub(super) fn demap<I: Isa>(&mut self, isa: I, modulation: Modulation, soft: &mut [i8]) {
        let (zero, count) = (isa.splat(0.0), self.readings.len() as f32);
        let mut means = [zero; 3];
        for reading in &self.readings {
            for (mean, errors) in means.iter_mut().zip(&reading.errors) {
                *mean = *mean + isa.load(errors) * isa.splat(1.0 / count);
            }
        }
        self.mean_error = (means[0] + means[1] + means[2]).sum() / DATA_SUBCARRIERS as f32;
        let typical =
            median::<DATA_SUBCARRIERS>(bytemuck::cast(to_values::<I>(blurred(isa, means))));
        let floor = isa.splat(typical.max(1e-4 * self.signal));
        // What a subcarrier has all through the frame is known well, unless it is a burst's share.
        let doubt = floor * isa.splat(2.0 / count.sqrt());
        let mut steady = means;
        for steady in &mut steady {
            *steady = (*steady - doubt).max(floor).min(floor * isa.splat(3.0));
        }

        self.later.resize(self.readings.len(), [[0.0; LANES]; 3]);
        let mut running = [floor; 3];
        for (reading, later) in self.readings.iter().zip(&mut self.later).rev() {
            *later = to_values::<I>(running);
            take_in(isa, &mut running, reading, floor);
        }

        let mut earlier = running;
        let rows = soft.chunks_exact_mut(DATA_SUBCARRIERS * modulation.bits());
        let scale = isa.splat(modulation.power().sqrt());
        for ((reading, later), soft) in self.readings.iter().zip(&self.later).zip(rows) {
            let (mut noise, mut excess) = (earlier, zero);
            for group in 0..3 {
                noise[group] = earlier[group].max(isa.load(&later[group]));
            }
            let near = blurred(isa, noise);
            for group in 0..3 {
                let local = near[group].max(noise[group] * isa.splat(0.6));
                noise[group] = steady[group].max(local - floor * isa.splat(LOCAL_THRESHOLD - 1.0));
                excess =
                    excess + (isa.load(&reading.errors[group]) / noise[group]).min(isa.splat(30.0));
            }
            let excess =
                (excess.sum() / DATA_SUBCARRIERS as f32 - (SYMBOL_THRESHOLD - 1.0)).max(1.0);
            let (mut weights, mut points) = (reading.gains, reading.points);
            for group in 0..3 {
                let gains = isa.load(&reading.gains[group]);
                let mut trust = floor / (noise[group] * isa.splat(excess));
                if self.from_nearest {
                    // No point is far from its nearest, so an error near that limit may be any size.
                    let limit =
                        gains * isa.splat(0.8 / modulation.power()) + floor * isa.splat(2.0);
                    trust = trust
                        * (isa.splat(1.0) - (noise[group] - floor) / limit).max(isa.splat(0.1));
                }
                weights[group] =
                    (gains * trust * isa.splat(SOFT_BIT_UNIT / self.signal)).to_array();
                points[group] = points[group].load(isa).scale(scale).pack();
            }
            demap(isa, modulation, &[points], &weights, soft);
            take_in(isa, &mut earlier, reading, floor);
        }
    }
}

/// Adds a symbol to the running means. One error can only raise them so far, lest a single wrong
/// decision or impulse taint its neighbours.
#[inline(always)]
fn take_in<I: Isa>(isa: I, means: &mut [I::Floats; 3], reading: &Reading, floor: I::Floats) {
    for (mean, errors) in means.iter_mut().zip(&reading.errors) {
        let error = isa.load(errors).min(mean.max(floor) * isa.splat(8.0));
        *mean = *mean + (error - *mean) * isa.splat(AGILITY);
    }
}

/// The mean of each subcarrier and its two neighbours. Lane `l` of group `g` is number `3 l + g`.
#[inline(always)]
fn blurred<I: Isa>(isa: I, [low, middle, high]: [I::Floats; 3]) -> [I::Floats; 3] {
    const BELOW: [u32; LANES] = [16, 0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14];
    const ABOVE: [u32; LANES] = [1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 31];
    let below = isa.pick([high, low, low, low], &BELOW);
    let above = isa.pick([low, high, high, high], &ABOVE);
    let third = isa.splat(1.0 / 3.0);
    [
        (below + low + middle) * third,
        (low + middle + high) * third,
        (middle + high + above) * third,
    ]
}

#[inline(always)]
fn to_values<I: Isa>([a, b, c]: [I::Floats; 3]) -> Values {
    [a.to_array(), b.to_array(), c.to_array()]
}
