//! Phasors and angles. Angles count whole turns, which wrap by rounding.
//!
//! Polynomials stand in for the platform's `sin` and `atan2`, whose last bits differ between systems.

use std::f32::consts::{PI, TAU};

use super::{Complexes, Floats, Isa, ROUNDER};
use crate::Sample;

/// The same angle within half a turn of zero.
#[inline(always)]
pub(crate) fn wrap_turns(turns: f32) -> f32 {
    turns - ((turns + ROUNDER) - ROUNDER)
}

/// `exp(2πj turns)`, within 1e-5.
#[inline(always)]
pub(crate) fn phasors<I: Isa>(isa: I, turns: I::Floats) -> Complexes<I> {
    const SINE: [f32; 5] = [1. / 362_880., -1. / 5040., 1. / 120., -1. / 6., 1.];
    const COSINE: [f32; 6] = [
        -1. / 3_628_800.,
        1. / 40_320.,
        -1. / 720.,
        1. / 24.,
        -0.5,
        1.,
    ];
    let rounder = isa.splat(ROUNDER);
    let half_angle = (turns - ((turns + rounder) - rounder)) * isa.splat(PI);
    let square = half_angle * half_angle;
    let sine = half_angle * polynomial(isa, &SINE, square);
    let cosine = polynomial(isa, &COSINE, square);
    Complexes {
        re: cosine * cosine - sine * sine,
        im: (sine + sine) * cosine,
    }
}

/// The angle of each lane, within 1e-5 turns. Zero has the angle zero.
#[inline(always)]
pub(crate) fn turns_of<I: Isa>(isa: I, z: Complexes<I>) -> I::Floats {
    // Abramowitz and Stegun 4.4.47.
    const ARCTANGENT: [f32; 5] = [0.020_835_1, -0.085_133, 0.180_141, -0.330_299_5, 0.999_866];
    let zero = isa.splat(0.0);
    let (x, y) = (z.re.abs(), z.im.abs());
    let slope = x.min(y) / x.max(y).max(isa.splat(f32::MIN_POSITIVE));
    let octant = slope * polynomial(isa, &ARCTANGENT, slope * slope) * isa.splat(1.0 / TAU);
    let quadrant = Floats::select(y.above(x), isa.splat(0.25) - octant, octant);
    let half = Floats::select(zero.above(z.re), isa.splat(0.5) - quadrant, quadrant);
    Floats::select(zero.above(z.im), zero - half, half)
}

/// [`phasors`] for one angle.
#[inline(always)]
pub(crate) fn phasor<I: Isa>(isa: I, turns: f32) -> Sample {
    phasors(isa, isa.splat(turns)).pack().get(0)
}

/// [`turns_of`] for one number.
#[inline(always)]
pub(crate) fn angle_turns<I: Isa>(isa: I, z: Sample) -> f32 {
    turns_of(isa, Complexes::splat(isa, z)).to_array()[0]
}

/// Horner's rule, highest power first.
#[inline(always)]
fn polynomial<I: Isa>(isa: I, coefficients: &[f32], x: I::Floats) -> I::Floats {
    let mut sum = isa.splat(coefficients[0]);
    for &coefficient in &coefficients[1..] {
        sum = sum * x + isa.splat(coefficient);
    }
    sum
}
