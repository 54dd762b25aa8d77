//! Additive white Gaussian noise.
//!
//! The Box-Muller transform with polynomials in place of `ln`, `sin` and `cos`: it has no branch,
//! so it vectorises, and it gives the same bits on every machine.

use std::f32::consts::{FRAC_1_SQRT_2, FRAC_PI_2, LN_2};

use rand::{RngCore, SeedableRng};
use rand_xoshiro::SplitMix64;

use super::Impairment;
use crate::Sample;
use crate::simd::vectorized;

const LANES: usize = 16;
const BLOCK: usize = 8 * LANES;

/// Adds circular white Gaussian noise.
#[derive(Clone, Debug)]
pub struct GaussianNoise {
    amplitude: f32,
    generator: Generator,
    block: [Sample; BLOCK],
    used: usize,
}

impl GaussianNoise {
    /// Noise of mean `power`, I and Q together.
    pub fn new(power: f32, seed: u64) -> Self {
        Self {
            amplitude: power.sqrt(),
            generator: Generator::new(seed),
            block: [Sample::ZERO; BLOCK],
            used: BLOCK,
        }
    }

    /// The next sample of the noise alone.
    pub fn sample(&mut self) -> Sample {
        let mut sample = [Sample::ZERO];
        self.apply(&mut sample);
        sample[0]
    }

    #[inline(always)]
    fn refill(&mut self) {
        for lanes in self.block.as_chunks_mut::<LANES>().0 {
            let (radii, angles) = (self.generator.next(), self.generator.next());
            for lane in 0..LANES {
                let radius = self.amplitude * unit_rayleigh(radii[lane]);
                lanes[lane] = on_unit_circle(angles[lane]) * radius;
            }
        }
        self.used = 0;
    }
}

impl Impairment for GaussianNoise {
    fn apply(&mut self, mut samples: &mut [Sample]) {
        while !samples.is_empty() {
            if self.used == BLOCK {
                vectorized(
                    #[inline(always)]
                    || self.refill(),
                );
            }
            let (head, rest) = samples.split_at_mut(samples.len().min(BLOCK - self.used));
            for (sample, noise) in head.iter_mut().zip(&self.block[self.used..]) {
                *sample += noise;
            }
            self.used += head.len();
            samples = rest;
        }
    }
}

/// Sixteen xoshiro128++ generators side by side.
#[derive(Clone, Debug)]
struct Generator([[u32; LANES]; 4]);

impl Generator {
    fn new(seed: u64) -> Self {
        let mut seeds = SplitMix64::seed_from_u64(seed);
        Self([[(); LANES]; 4].map(|word| word.map(|()| seeds.next_u32())))
    }

    #[inline(always)]
    fn next(&mut self) -> [u32; LANES] {
        let [a, b, c, d] = &mut self.0;
        let mut output = [0; LANES];
        for lane in 0..LANES {
            let sum = a[lane].wrapping_add(d[lane]);
            output[lane] = sum.rotate_left(7).wrapping_add(a[lane]);
            let shifted = b[lane] << 9;
            c[lane] ^= a[lane];
            d[lane] ^= b[lane];
            b[lane] ^= c[lane];
            a[lane] ^= d[lane];
            c[lane] ^= shifted;
            d[lane] = d[lane].rotate_left(11);
        }
        output
    }
}

/// `sqrt(-ln u)` for the `u` in (0, 1] that `bits` stands for.
#[inline(always)]
fn unit_rayleigh(bits: u32) -> f32 {
    let scaled = (((bits >> 1) | 1) as i32 as f32).to_bits() as i32;
    // Splits it into a power of two and a mantissa between sqrt(1/2) and sqrt(2).
    let exponent = (scaled - FRAC_1_SQRT_2.to_bits() as i32) >> 23;
    let mantissa = f32::from_bits((scaled - (exponent << 23)) as u32);
    let z = (mantissa - 1.0) / (mantissa + 1.0);
    let z2 = z * z;
    let ln_mantissa = z * (2.0 + z2 * (2.0 / 3.0 + z2 * (2.0 / 5.0)));
    ((31 - exponent) as f32 * LN_2 - ln_mantissa).sqrt()
}

/// A point spread evenly over the unit circle.
#[inline(always)]
fn on_unit_circle(bits: u32) -> Sample {
    // The upper bits choose an angle in the right half plane, and the lowest mirrors it.
    let x = bits as i32 as f32 * (FRAC_PI_2 / 2_147_483_648.0);
    let x2 = x * x;
    let sin =
        x * (0.999_996_6 + x2 * (-0.166_648_28 + x2 * (0.008_306_325 - x2 * 0.000_183_636_5)));
    let cos = 0.999_993_3 + x2 * (-0.499_912_44 + x2 * (0.041_487_75 - x2 * 0.001_271_209_5));
    Sample::new(f32::from_bits(cos.to_bits() ^ (bits << 31)), sin)
}

#[cfg(test)]
mod tests {
    use super::super::testing::{correlation, impaired, noise, power};
    use super::*;

    #[test]
    fn the_polynomials_match_the_functions_they_replace() {
        for bits in (0..=u32::MAX).step_by(65_521).chain([u32::MAX]) {
            let uniform = f64::from((bits >> 1) | 1) / 2f64.powi(31);
            let squared = f64::from(unit_rayleigh(bits)).powi(2);
            assert!((squared + uniform.ln()).abs() < 1e-5, "{bits}");
            let angle = (bits & !1) as i32 as f32 / 2f32.powi(31) * FRAC_PI_2;
            assert!((on_unit_circle(bits & !1) - Sample::cis(angle)).norm() < 2e-5);
        }
    }

    #[test]
    fn noise_is_white_and_circular_at_its_power() {
        let samples = impaired(GaussianNoise::new(0.25, 7), vec![Sample::ZERO; 400_000]);
        assert!((power(&samples) / 0.25 - 1.0).abs() < 0.006);
        let mirrored: Vec<_> = samples.iter().map(Sample::conj).collect();
        assert!(correlation(&samples, &mirrored).norm() < 0.002);
        for lag in [1, 2, 15, 16, 17, 64, BLOCK] {
            assert!(correlation(&samples, &samples[lag..]).norm() < 0.002);
        }
    }

    #[test]
    fn the_tails_follow_the_normal_distribution() {
        let samples = noise(1_000_000, 3);
        let parts = || samples.iter().flat_map(|x| [x.re, x.im]);
        for (sigmas, q) in [
            (0.0, 0.5),
            (1.0, 0.158_655),
            (3.0, 1.3499e-3),
            (4.0, 3.167e-5),
        ] {
            let beyond = parts().filter(|&x| x > sigmas * FRAC_1_SQRT_2).count() as f64;
            let expected: f64 = 2e6 * q;
            assert!(
                (beyond - expected).abs() < 4.0 * expected.sqrt(),
                "{sigmas}"
            );
        }
    }
}
