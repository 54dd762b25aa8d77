//! Adds the branches with one complex weight each, chosen for the best SNR of a preamble.

use std::ops::Range;

use super::history::{History, blocks};
use super::synchronizer::mean;
use crate::Sample;
use crate::simd::{Complexes, Floats, Isa, LANES, outlined};

/// Two antennas in two halves.
pub(super) const MAX_BRANCHES: usize = 4;

/// A half with less than this share of the other's power holds only what leaks from it.
const LEAK: f32 = 0.03;

/// Noise powers within this factor are taken to be equal, as a preamble cannot tell them apart.
const ALIKE: f32 = 1.6;

/// Their squares sum to 1.
#[derive(Clone, Copy, Debug)]
pub(super) struct Weights([Sample; MAX_BRANCHES]);

/// A stretch of 256 samples, in which `pairs` samples from `repeat` on come again `period` later.
#[derive(Clone, Copy)]
pub(super) struct Stretch {
    pub(super) start: i64,
    pub(super) repeat: i64,
    pub(super) period: i64,
    pub(super) pairs: i64,
}

impl Weights {
    pub(super) fn only(branch: usize) -> Self {
        Self(std::array::from_fn(|i| f32::from(i == branch).into()))
    }

    /// The principal eigenvector of the branches' covariance, once their noise has been levelled.
    #[inline(always)]
    pub(super) fn fit<I: Isa>(
        isa: I,
        branches: &[History],
        antennas: usize,
        stretch: Stretch,
    ) -> Self {
        let mut covariance = [[Sample::ZERO; MAX_BRANCHES]; MAX_BRANCHES];
        let (mut dcs, mut noises) = ([Sample::ZERO; MAX_BRANCHES], [0.0; MAX_BRANCHES]);
        outlined!(
            isa,
            for (a, first) in branches.iter().enumerate() {
                dcs[a] =
                    (mean(isa, first, stretch.start) + mean(isa, first, stretch.start + 128)) / 2.0;
                noises[a] = noise(isa, first, dcs[a], stretch);
                for (b, second) in branches[..=a].iter().enumerate() {
                    let mut sum = Complexes::zero(isa);
                    for position in (stretch.start..stretch.start + 256).step_by(LANES) {
                        let own = first.load(isa, position) - Complexes::splat(isa, dcs[a]);
                        sum = sum
                            + own.mul_conj(
                                second.load(isa, position) - Complexes::splat(isa, dcs[b]),
                            );
                    }
                    covariance[a][b] = sum.sum() / 256.0;
                    covariance[b][a] = covariance[a][b].conj();
                }
            }
        );
        pool(&mut noises[..branches.len()]);
        Self::principal(&covariance, noises, antennas)
    }

    fn principal(
        covariance: &[[Sample; MAX_BRANCHES]; MAX_BRANCHES],
        noises: [f32; MAX_BRANCHES],
        antennas: usize,
    ) -> Self {
        let half = |index: usize| {
            (0..antennas)
                .map(|it| covariance[index * antennas + it][index * antennas + it].re)
                .sum::<f32>()
        };
        let scales: [f32; MAX_BRANCHES] = std::array::from_fn(|a| {
            let is_used = noises[a] > 0.0 && half(a / antennas) >= LEAK * half(0).max(half(1));
            if is_used {
                noises[a].sqrt().recip()
            } else {
                0.0
            }
        });
        // The signal's part: without the noise, the iteration converges at once.
        let signal = |a: usize, b: usize| match covariance[a][b] * scales[a] * scales[b] {
            own if a == b => (own.re - 1.0).max(0.0).into(),
            shared => shared,
        };
        let best = (0..MAX_BRANCHES).fold(0, |best, a| {
            if signal(a, a).re > signal(best, best).re {
                a
            } else {
                best
            }
        });
        let mut vector = Self::only(best);
        for _ in 0..6 {
            let product = |a| (0..MAX_BRANCHES).map(|b| signal(a, b) * vector.0[b]).sum();
            vector = Self::normalised(std::array::from_fn(product)).unwrap_or(vector);
        }
        Self::normalised(std::array::from_fn(|a| {
            vector.0[a].conj() * (scales[a] / scales[best])
        }))
        .unwrap_or(Self::only(best))
    }

    fn normalised(weights: [Sample; MAX_BRANCHES]) -> Option<Self> {
        let norm = weights.iter().map(Sample::norm_sqr).sum::<f32>().sqrt();
        norm.is_normal().then(|| Self(weights.map(|it| it / norm)))
    }

    /// The shares of the lower half and of the upper.
    pub(super) fn halves(&self, antennas: usize) -> [f32; 2] {
        [0, antennas].map(|first| {
            self.0[first..][..antennas]
                .iter()
                .map(Sample::norm_sqr)
                .sum()
        })
    }

    #[inline(always)]
    pub(super) fn apply<I: Isa>(
        &self,
        isa: I,
        branches: &[History],
        span: Range<i64>,
        out: &mut History,
    ) {
        outlined!(
            isa,
            for position in blocks(span) {
                let mut sum = Complexes::zero(isa);
                for (branch, &weight) in branches.iter().zip(&self.0) {
                    sum = sum + branch.load(isa, position) * Complexes::splat(isa, weight);
                }
                out.store(position, sum);
            }
        );
    }
}

/// The power that does not repeat, but at least 50 dB below the whole.
#[inline(always)]
pub(super) fn noise<I: Isa>(isa: I, history: &History, dc: Sample, stretch: Stretch) -> f32 {
    let (dc, mut product, mut energy) = (
        Complexes::splat(isa, dc),
        Complexes::zero(isa),
        isa.splat(0.0),
    );
    for position in (stretch.repeat..stretch.repeat + stretch.pairs).step_by(LANES) {
        let (early, late) = (
            history.load(isa, position) - dc,
            history.load(isa, position + stretch.period) - dc,
        );
        (product, energy) = (
            product + late.mul_conj(early),
            energy + early.power() + late.power(),
        );
    }
    let energy = energy.sum() / 2.0;
    let coherence = (product.sum() / energy.max(f32::MIN_POSITIVE))
        .norm_sqr()
        .sqrt();
    energy * (1.0 - coherence).max(1e-5) / stretch.pairs as f32
}

/// Gives all noise powers their mean, if they are alike.
pub(super) fn pool(noises: &mut [f32]) {
    let (least, most) = noises
        .iter()
        .fold((f32::MAX, 0.0f32), |(least, most), &it| {
            (least.min(it), most.max(it))
        });
    if most < ALIKE * least {
        noises.fill(noises.iter().sum::<f32>() / noises.len() as f32);
    }
}
