//! Divides the channel out of the data subcarriers, and says how much each can be trusted.

use super::interference::median;
use super::pilots::Correction;
use crate::Sample;
use crate::fft::{Block, FFT_SIZE, subcarrier_at};
use crate::rate::Modulation;
use crate::simd::{Complexes, Floats, Isa, LANES, Packed, phasors};
use crate::subcarriers::{Bins, DATA_PLACES, DATA_SUBCARRIERS};

/// The soft bit of a point that lies one unit from a boundary, on a subcarrier of mean strength.
/// It leaves room above for strong subcarriers, and resolution below for faded ones.
pub(super) const SOFT_BIT_UNIT: f32 = 20.0;

/// A mean squared error below this, with points two units apart, gives no wrong bits to speak of.
const HARMFUL_ERROR: f32 = 0.2;

/// The subcarrier in each lane of the three data vectors.
const DATA_SUBCARRIER_NUMBERS: [[f32; LANES]; 3] = {
    let mut numbers = [[0.0; LANES]; 3];
    let mut i = 0;
    while i < DATA_SUBCARRIERS {
        numbers[i / LANES][i % LANES] =
            subcarrier_at(DATA_PLACES[i / LANES][i % LANES] as usize) as f32;
        i += 1;
    }
    numbers
};

#[derive(Clone, Debug, Default)]
pub(super) struct Equalizer {
    inverse: [Packed; 3],
    /// In proportion to each subcarrier's power.
    pub(super) weights: [[f32; LANES]; 3],
}

impl Equalizer {
    /// `signal` is the mean power of a subcarrier.
    #[inline(always)]
    pub(super) fn new<I: Isa>(isa: I, channel: &Block<I>, signal: f32) -> Self {
        let mut equalizer = Self::default();
        for (group, gains) in data_subcarriers(isa, channel).iter().enumerate() {
            let gains = gains.load(isa);
            let power = gains.power().max(isa.splat(1e-6 * signal));
            equalizer.inverse[group] = Complexes::<I> {
                re: gains.re / power,
                im: (isa.splat(0.0) - gains.im) / power,
            }
            .pack();
            equalizer.weights[group] = (power * isa.splat(SOFT_BIT_UNIT / signal)).to_array();
        }
        equalizer
    }

    /// Scales each subcarrier's weight by its `trust`.
    #[inline(always)]
    pub(super) fn discount<I: Isa>(&mut self, isa: I, [a, b, c, d]: &Bins) {
        let trust = data_values(isa, [isa.load(a), isa.load(b), isa.load(c), isa.load(d)]);
        for (weights, trust) in self.weights.iter_mut().zip(&trust) {
            *weights = (isa.load(weights) * isa.load(trust)).to_array();
        }
    }

    /// [`remove_image`] brings each subcarrier a share of its mirror's noise.
    pub(super) fn allow_for(&mut self, image: Sample) {
        let before = self.weights;
        let mirrors = before.as_flattened().iter().rev();
        for (weight, mirror) in self.weights.as_flattened_mut().iter_mut().zip(mirrors) {
            *weight *= mirror / (mirror + image.norm_sqr() * *weight);
        }
    }

    /// Lower weights for `count` symbols, if their summed squared `errors` show narrow interference.
    #[inline(always)]
    pub(super) fn weights_by_errors<I: Isa>(
        &self,
        isa: I,
        errors: &[[f32; LANES]; 3],
        count: usize,
        modulation: Modulation,
    ) -> Option<[[f32; LANES]; 3]> {
        let mut noises = [isa.splat(0.0); 3];
        let mut harmful = 0;
        for group in 0..3 {
            noises[group] = isa.load(&errors[group]) * isa.load(&self.weights[group]);
            harmful |= isa
                .load(&errors[group])
                .above(isa.splat(HARMFUL_ERROR * count as f32));
        }
        let [a, b, c] = noises;
        let mean = (a + b + c).sum() / DATA_SUBCARRIERS as f32;
        // The mean of a few symbols scatters more.
        let level = isa.splat(mean * (2.2 + 10.0 / count as f32));
        if harmful == 0 || a.max(b).max(c).above(level) == 0 {
            return None;
        }
        let floor =
            median::<DATA_SUBCARRIERS>(bytemuck::cast([a.to_array(), b.to_array(), c.to_array()]));
        let floor = isa.splat(floor.max(1e-3));
        let mut weights = self.weights;
        for group in 0..3 {
            let mut trust = floor / (noises[group] - floor).max(floor);
            if modulation.bits() > 2 {
                // No point is far from its nearest, so an error near that limit may be any size.
                trust = trust * trust.max(isa.splat(0.3));
            }
            weights[group] = (isa.load(&weights[group]) * trust).to_array();
        }
        Some(weights)
    }

    /// Equalises a batch in place, so that its points have the RMS value `scale`.
    #[inline(always)]
    pub(super) fn apply<I: Isa>(
        &self,
        isa: I,
        symbols: &mut [[Packed; 3]],
        correction: &Correction,
        scale: f32,
    ) {
        let (mut factors, mut steps) = ([Complexes::zero(isa); 3], [Complexes::zero(isa); 3]);
        for group in 0..3 {
            let arms = isa.load(&DATA_SUBCARRIER_NUMBERS[group]) - isa.splat(correction.pivot);
            let turns_per_sample = arms * isa.splat(1.0 / FFT_SIZE as f32);
            let slope = phasors(isa, turns_per_sample * isa.splat(correction.delay));
            factors[group] = self.inverse[group].load(isa).scale(isa.splat(scale)) * slope;
            steps[group] = phasors(isa, turns_per_sample * isa.splat(correction.drift));
        }
        for (i, symbol) in symbols.iter_mut().enumerate() {
            let common = Complexes::splat(isa, correction.common.get(i % LANES));
            for group in 0..3 {
                symbol[group] = (symbol[group].load(isa) * common * factors[group]).pack();
                factors[group] = factors[group] * steps[group];
            }
        }
    }

    /// The weighted power of an equalised symbol on the real axis, and on the imaginary one.
    #[inline(always)]
    pub(super) fn axes<I: Isa>(&self, isa: I, symbol: &[Packed; 3]) -> [f32; 2] {
        let (mut in_phase, mut quadrature) = (isa.splat(0.0), isa.splat(0.0));
        for (points, weights) in symbol.iter().zip(&self.weights) {
            let (points, weights) = (points.load(isa), isa.load(weights));
            in_phase = in_phase + points.re * points.re * weights;
            quadrature = quadrature + points.im * points.im * weights;
        }
        [in_phase.sum(), quadrature.sum()]
    }
}

/// Takes out of equalised `symbols` the share `image` of each point's conjugate that its mirror has.
#[inline(always)]
pub(super) fn remove_image<I: Isa>(isa: I, symbols: &mut [[Packed; 3]], image: Sample) {
    const REVERSED: [u32; LANES] = [15, 14, 13, 12, 11, 10, 9, 8, 7, 6, 5, 4, 3, 2, 1, 0];
    let (share, scale) = (
        Complexes::splat(isa, image),
        isa.splat(1.0 / (1.0 - image.norm_sqr())),
    );
    for symbol in symbols {
        let points = *symbol;
        for (points, mirrors) in symbol.iter_mut().zip(points.iter().rev()) {
            let mirrors = Complexes::pick(isa, &[mirrors.load(isa); 4], &REVERSED);
            *points = (points.load(isa) - share.mul_conj(mirrors))
                .scale(scale)
                .pack();
        }
    }
}

#[inline(always)]
pub(super) fn data_subcarriers<I: Isa>(isa: I, spectrum: &Block<I>) -> [Packed; 3] {
    [
        Complexes::pick(isa, spectrum, &DATA_PLACES[0]).pack(),
        Complexes::pick(isa, spectrum, &DATA_PLACES[1]).pack(),
        Complexes::pick(isa, spectrum, &DATA_PLACES[2]).pack(),
    ]
}

/// [`data_subcarriers`] for real values.
#[inline(always)]
pub(super) fn data_values<I: Isa>(isa: I, bins: [I::Floats; 4]) -> [[f32; LANES]; 3] {
    [
        isa.pick(bins, &DATA_PLACES[0]).to_array(),
        isa.pick(bins, &DATA_PLACES[1]).to_array(),
        isa.pick(bins, &DATA_PLACES[2]).to_array(),
    ]
}
