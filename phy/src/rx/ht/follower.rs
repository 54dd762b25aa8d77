//! Follows what the first pass has left in the equalised points: each subcarrier's gain, each
//! symbol's gain, and the noise of both.

use super::demapper::demap;
use super::equalizer::Weights;
use crate::Sample;
use crate::ht::{Mode, PLANE};
use crate::simd::{Complexes, Floats, Isa, LANES, Packed, ROUNDER};

/// Symbols that share one estimate of each subcarrier's noise.
const BLOCK: usize = 12;

/// What the channel is taken to do.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Channel {
    Steady,
    Moving,
}

#[derive(Clone, Debug, Default)]
pub(super) struct Follower {
    /// For each subcarrier, the points times the conjugates of what was sent, and the power of that.
    sums: [Packed; PLANE / LANES],
    powers: Weights,
    /// By symbol, stream and row: the corrected points, and their squared errors times their weights.
    points: Vec<Packed>,
    errors: Vec<[f32; LANES]>,
    /// For each block, the weights without what interference has taken, and the usual error.
    blocks: Vec<(Weights, f32)>,
}

impl Follower {
    /// Starts on a frame of `symbols` symbols, whose first pass had `weights`.
    pub(super) fn start(&mut self, mode: &Mode, symbols: usize, weights: &Weights) {
        self.blocks.clear();
        self.blocks.resize(symbols.div_ceil(BLOCK), (*weights, 0.0));
        self.rewind(mode, Channel::Steady);
    }

    /// Goes back to the gains of the training, which is worth some symbols.
    pub(super) fn rewind(&mut self, mode: &Mode, channel: Channel) {
        let prior = mode.scheme.power()
            * if channel == Channel::Steady {
                12.0
            } else {
                3.0
            };
        self.sums.fill(Packed {
            re: [prior; LANES],
            ..Packed::ZERO
        });
        self.powers.fill([prior; LANES]);
    }

    /// Goes through the frame once. Without `sent`, the nearest constellation points stand for it.
    #[inline(always)]
    pub(super) fn run<I: Isa>(
        &mut self,
        isa: I,
        mode: &Mode,
        points: &[Packed],
        sent: Option<&[Packed]>,
        channel: Channel,
    ) {
        let vectors = mode.streams * mode.width.tones().rows;
        let (memory, renewal, rounds) = if channel == Channel::Steady {
            (1.0, 0.25, 1)
        } else {
            (0.9, 1.0, 2)
        };
        self.points.resize(points.len(), Packed::ZERO);
        self.errors.resize(points.len(), [0.0; LANES]);
        let mut common = Sample::ONE;
        for (symbol, received) in points.chunks(vectors).enumerate() {
            let (first, weights) = (symbol * vectors, &self.blocks[symbol / BLOCK].0);
            let own = &mut self.points[first..][..vectors];
            let (mut energy, mut total) = (isa.splat(0.0), isa.splat(0.0));
            for (vector, own) in own.iter_mut().enumerate() {
                let sums = self.sums[vector].load(isa);
                let inverse = isa.load(&self.powers[vector]) / sums.power().max(isa.splat(1e-6));
                *own = received[vector]
                    .load(isa)
                    .mul_conj(sums)
                    .scale(inverse)
                    .pack();
                (energy, total) = (
                    energy + own.load(isa).power() * isa.load(&weights[vector]),
                    total + isa.load(&weights[vector]),
                );
            }
            if channel == Channel::Moving {
                // A step of the receiver's gain would make all the nearest points wrong ones.
                let level = energy.sum() / (total.sum() * mode.scheme.power()).max(1e-9);
                let is_near = |gain: Sample| (0.72..1.4).contains(&(level / gain.norm_sqr()));
                let kept = [Sample::ONE, common]
                    .into_iter()
                    .find(|&it| is_near(it) || mode.scheme.bits <= 2);
                common = kept.unwrap_or(level.max(1e-6).sqrt().into());
            }
            for round in 0..=rounds {
                let undo = Complexes::splat(isa, common.conj() / common.norm_sqr().max(1e-6));
                let (mut shared, mut power) = (Complexes::zero(isa), isa.splat(0.0));
                for (vector, own) in own.iter_mut().enumerate() {
                    let (point, weights) = (own.load(isa) * undo, isa.load(&weights[vector]));
                    let ideal = match sent {
                        Some(sent) => sent[first + vector].load(isa),
                        None => nearest(isa, mode, point),
                    };
                    (shared, power) = (
                        shared + point.mul_conj(ideal).scale(weights),
                        power + ideal.power() * weights,
                    );
                    if round == rounds {
                        let term = (received[vector].load(isa) * undo).mul_conj(ideal);
                        self.sums[vector] =
                            (self.sums[vector].load(isa).scale(isa.splat(memory)) + term).pack();
                        self.powers[vector] = (isa.load(&self.powers[vector]) * isa.splat(memory)
                            + ideal.power())
                        .to_array();
                        (*own, self.errors[first + vector]) =
                            (point.pack(), (point - ideal).power().to_array());
                    }
                }
                if round < rounds {
                    common *= 1.0 + (shared.sum() / power.sum().max(1e-9) - 1.0) * renewal;
                }
            }
        }
    }

    /// Lowers `weights` for each block's subcarriers whose errors stand out.
    #[inline(always)]
    pub(super) fn map_noise<I: Isa>(&mut self, isa: I, mode: &Mode, weights: &Weights) {
        let vectors = mode.streams * mode.width.tones().rows;
        let symbols = self.errors.len() / vectors;
        for (index, (lowered, usual)) in self.blocks.iter_mut().enumerate() {
            let first = (index * BLOCK).min(symbols.saturating_sub(BLOCK));
            let errors = &self.errors[first * vectors..symbols.min(first + BLOCK) * vectors];
            let mut noises = Weights::default();
            for (vector, noises) in noises[..vectors].iter_mut().enumerate() {
                let mut sum = isa.splat(0.0);
                for errors in errors[vector..].iter().step_by(vectors) {
                    sum = sum + isa.load(errors);
                }
                *noises = (sum
                    * isa.load(&weights[vector])
                    * isa.splat(vectors as f32 / errors.len() as f32))
                .to_array();
            }
            // Subcarriers without data have no weight, and so come first.
            let (mut sorted, count) = (noises, mode.streams * mode.width.data_tones());
            let middle = vectors * LANES - count + count / 2;
            *usual = sorted.as_flattened_mut()[..vectors * LANES]
                .select_nth_unstable_by(middle, f32::total_cmp)
                .1
                .max(1e-3);
            for vector in 0..vectors {
                let floor = isa.splat(*usual);
                let mut trust = floor / (isa.load(&noises[vector]) - floor).max(floor);
                if mode.scheme.bits > 2 {
                    // No point is far from its nearest, so an error near that limit may be any size.
                    trust = trust * trust.max(isa.splat(0.3));
                }
                lowered[vector] = (isa.load(&weights[vector]) * trust).to_array();
            }
        }
    }

    /// Writes the soft bits. Those of a symbol whose errors stand out count for less.
    #[inline(always)]
    pub(super) fn demap<I: Isa>(&self, isa: I, mode: &Mode, places: &[u16], soft: &mut [i8]) {
        let vectors = mode.streams * mode.width.tones().rows;
        for (symbol, (points, errors)) in self
            .points
            .chunks(vectors)
            .zip(self.errors.chunks(vectors))
            .enumerate()
        {
            let (mut weights, usual) = self.blocks[symbol / BLOCK];
            let mut sum = isa.splat(0.0);
            for (errors, weights) in errors.iter().zip(&weights) {
                sum = sum + isa.load(errors) * isa.load(weights);
            }
            let noise = sum.sum() / (mode.streams * mode.width.data_tones()) as f32;
            let trust = if usual > 0.0 {
                (1.5 * usual / noise).clamp(0.2, 1.0)
            } else {
                1.0
            };
            for weights in &mut weights[..vectors] {
                *weights = (isa.load(weights) * isa.splat(trust)).to_array();
            }
            demap(
                isa,
                mode,
                places,
                points,
                &weights,
                &mut soft[symbol * places.len()..],
            );
        }
    }
}

#[inline(always)]
fn nearest<I: Isa>(isa: I, mode: &Mode, point: Complexes<I>) -> Complexes<I> {
    let (limit, mut axes) = (
        ((1 << mode.scheme.axis_bits()) - 1) as f32,
        [point.re, point.im],
    );
    for axis in &mut axes {
        let steps =
            (axis.min(isa.splat(limit)).max(isa.splat(-limit)) - isa.splat(1.0)) * isa.splat(0.5);
        *axis =
            ((steps + isa.splat(ROUNDER)) - isa.splat(ROUNDER)) * isa.splat(2.0) + isa.splat(1.0);
    }
    Complexes {
        re: axes[0],
        im: if mode.scheme.bits == 1 {
            isa.splat(0.0)
        } else {
            axes[1]
        },
    }
}
