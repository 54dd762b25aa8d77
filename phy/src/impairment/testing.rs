//! Signals and measurements for the models' tests.

use std::f64::consts::TAU;

use num_complex::Complex64;

use super::{GaussianNoise, Impairment};
use crate::Sample;

pub(super) fn tone(cycles_per_sample: f64, len: usize) -> Vec<Sample> {
    (0..len)
        .map(|n| Complex64::cis(TAU * cycles_per_sample * n as f64))
        .map(|x| Sample::new(x.re as f32, x.im as f32))
        .collect()
}

pub(super) fn noise(len: usize, seed: u64) -> Vec<Sample> {
    impaired(GaussianNoise::new(1.0, seed), vec![Sample::ZERO; len])
}

pub(super) fn impaired(mut model: impl Impairment, mut samples: Vec<Sample>) -> Vec<Sample> {
    model.apply(&mut samples);
    samples
}

/// The mean of `a` times the conjugate of `b`.
pub(super) fn correlation(a: &[Sample], b: &[Sample]) -> Complex64 {
    let products = a.iter().zip(b).map(|(a, b)| a * b.conj());
    let sum: Complex64 = products
        .map(|x| Complex64::new(x.re.into(), x.im.into()))
        .sum();
    sum / a.len().min(b.len()) as f64
}

pub(super) fn power(samples: &[Sample]) -> f64 {
    correlation(samples, samples).re
}

/// The power of the difference between two signals, in dB.
pub(super) fn error_db(a: &[Sample], b: &[Sample]) -> f64 {
    let difference: Vec<_> = a.iter().zip(b).map(|(a, b)| a - b).collect();
    10.0 * power(&difference).log10()
}
