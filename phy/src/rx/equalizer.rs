//! Divides the channel out of the data subcarriers, and says how much each can be trusted.

use super::pilots::Correction;
use crate::fft::{Block, FFT_SIZE, subcarrier_at};
use crate::simd::{Complexes, Floats, Isa, LANES, Packed, phasors};
use crate::subcarriers::{DATA_PLACES, DATA_SUBCARRIERS};

/// The soft bit of a point that lies one unit from a boundary, on a subcarrier of mean strength.
/// It leaves room above for strong subcarriers, and resolution below for faded ones.
const SOFT_BIT_UNIT: f32 = 20.0;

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

    /// Whether an equalised BPSK symbol lies on the imaginary axis.
    #[inline(always)]
    pub(super) fn is_in_quadrature<I: Isa>(&self, isa: I, symbol: &[Packed; 3]) -> bool {
        let (mut in_phase, mut quadrature) = (isa.splat(0.0), isa.splat(0.0));
        for (points, weights) in symbol.iter().zip(&self.weights) {
            let (points, weights) = (points.load(isa), isa.load(weights));
            in_phase = in_phase + points.re * points.re * weights;
            quadrature = quadrature + points.im * points.im * weights;
        }
        quadrature.sum() > 2.0 * in_phase.sum()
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
