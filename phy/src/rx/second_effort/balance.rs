//! Finds IQ imbalance: the receiver's in the samples, and the sender's in the channel estimate.

use std::ops::Range;

use crate::Sample;
use crate::fft::place_of;
use crate::rx::channel_estimate::advance;
use crate::rx::delay_profile::TRAINING_LEAD;
use crate::rx::history::{History, blocks};
use crate::rx::synchronizer::Training;
use crate::simd::{Complexes, Floats, Isa, LANES, RAMP, phasors};
use crate::subcarriers::LONG_TRAINING;

/// The mean of the squared samples counts as an imbalance from this many times its own variance.
const SIGNIFICANT: f32 = 10.0;

/// The powers of a sender's image that are worth undoing, and believed.
const IMAGES: Range<f32> = 1e-3..0.15;

/// Undoes the receiver's, blindly: in a true signal I and Q are equal and unrelated. Returns whether
/// `span` had any.
#[inline(always)]
pub(in crate::rx) fn restore<I: Isa>(
    isa: I,
    samples: &mut History,
    span: Range<i64>,
    dc: Sample,
    turns_per_sample: f32,
) -> bool {
    let dc = Complexes::splat(isa, dc);
    // The sender's imbalance shows in the same way, but turns with twice the carrier offset.
    let turns = isa.splat(-2.0 * turns_per_sample);
    let step = phasors(isa, turns * isa.splat(LANES as f32));
    let (mut oscillator, mut turning) =
        (phasors(isa, turns * isa.load(&RAMP)), Complexes::zero(isa));
    let (mut sums, mut count) = ([isa.splat(0.0); 3], 0);
    for position in span.clone().step_by(LANES) {
        let x = samples.load(isa, position) - dc;
        sums = [
            sums[0] + x.re * x.re,
            sums[1] + x.im * x.im,
            sums[2] + x.re * x.im,
        ];
        (turning, oscillator) = (turning + x * x * oscillator, oscillator * step);
        count += LANES;
    }
    let total = (sums[0] + sums[1]).sum();
    let (i, q, shared) = (
        sums[0].sum() / total,
        sums[1].sum() / total,
        sums[2].sum() / total,
    );
    let improper = (i - q) * (i - q) + 4.0 * shared * shared;
    // A guard interval repeats samples, and 12 bins are empty.
    let variance = 3.0 / count as f32;
    let is_senders = (turning.sum() / total).norm_sqr() > 1.05 * improper;
    if is_senders || !(SIGNIFICANT * variance..0.8).contains(&improper) {
        return false;
    }
    // Q loses what it shares with I, and both get the mean of their powers.
    let leak = shared / i;
    let (i_gain, q_gain) = ((0.5 / i).sqrt(), (0.5 / (q - leak * shared)).sqrt());
    for position in blocks(span.start - 160..span.end + 32) {
        let x = samples.load(isa, position) - dc;
        let balanced = Complexes::<I> {
            re: x.re * isa.splat(i_gain),
            im: (x.im - x.re * isa.splat(leak)) * isa.splat(q_gain),
        };
        samples.store(position, balanced + dc);
    }
    true
}

/// A sender's imbalance adds to each subcarrier a share of its mirror's conjugate. In the long symbols
/// that follows the pattern of their signs, which no channel does: so it is the share that leaves the
/// estimate smoothest. This moves it from the channel into `training.image`, if there is one.
#[inline(always)]
pub(super) fn find_image<I: Isa>(isa: I, training: &mut Training) -> bool {
    let sign = |subcarrier| LONG_TRAINING.as_flattened()[place_of(subcarrier)];
    let pattern = |subcarrier: i32| sign(subcarrier) * sign(-subcarrier);
    let centre = training.profile.centre + TRAINING_LEAD as f32;
    let centred = crate::fft::pack(advance(isa, &training.channel, centre));
    let gain = |subcarrier| centred[place_of(subcarrier) / LANES].get(place_of(subcarrier) % LANES);
    let (mut roughness, mut shared, mut effect) = (0.0, Sample::ZERO, 0.0);
    for k in (-25..-1).chain(2..26) {
        let bend = |of: [Sample; 3]| of[1] - (of[0] + of[2]) * 0.5;
        let seen = bend([k - 1, k, k + 1].map(gain));
        let caused = bend([k - 1, k, k + 1].map(|k| gain(k) * pattern(k)));
        roughness += seen.norm_sqr();
        (shared, effect) = (shared + seen * caused.conj(), effect + caused.norm_sqr());
    }
    let image = shared / effect;
    if !IMAGES.contains(&image.norm_sqr()) || image.norm_sqr() * effect < 0.3 * roughness {
        return false;
    }
    for subcarrier in -26..=26 {
        let (row, lane) = (place_of(subcarrier) / LANES, place_of(subcarrier) % LANES);
        let gain = training.channel[row].get(lane) / (1.0 + image * pattern(subcarrier));
        training.channel[row].set(lane, gain);
    }
    training.image = Some(image);
    true
}
