//! The faults of a direct-conversion receiver, which have no memory.

use super::Impairment;
use crate::Sample;

/// Adds a constant.
#[derive(Clone, Copy, Debug)]
pub struct DcOffset(pub Sample);

impl Impairment for DcOffset {
    fn apply(&mut self, samples: &mut [Sample]) {
        samples.iter_mut().for_each(|sample| *sample += self.0);
    }
}

/// A Q branch whose gain and phase differ from the I branch's, which mirrors part of the spectrum.
#[derive(Clone, Copy, Debug)]
pub struct IqImbalance {
    /// What Q takes from I (the imaginary part) and from Q (the real part).
    q_branch: Sample,
}

impl IqImbalance {
    /// A Q branch that is `gain_db` stronger and `phase_degrees` out of quadrature.
    pub fn new(gain_db: f32, phase_degrees: f32) -> Self {
        let q_branch = Sample::from_polar(10f32.powf(gain_db / 20.0), phase_degrees.to_radians());
        Self { q_branch }
    }
}

impl Impairment for IqImbalance {
    fn apply(&mut self, samples: &mut [Sample]) {
        for sample in samples {
            sample.im = (*sample * self.q_branch).im;
        }
    }
}

/// Holds I and Q each within this level either side of 0.
#[derive(Clone, Copy, Debug)]
pub struct Clipping(pub f32);

impl Impairment for Clipping {
    fn apply(&mut self, samples: &mut [Sample]) {
        let clip = |part: f32| part.min(self.0).max(-self.0);
        for sample in samples {
            *sample = Sample::new(clip(sample.re), clip(sample.im));
        }
    }
}

/// A two's-complement converter whose full scale is 1: it rounds and saturates.
#[derive(Clone, Copy, Debug)]
pub struct Quantiser {
    steps: f32,
}

impl Quantiser {
    /// A converter with `bits` for each of I and Q, held to between 1 and 24.
    pub fn new(bits: u32) -> Self {
        let steps = (1 << (bits.clamp(1, 24) - 1)) as f32;
        Self { steps }
    }
}

impl Impairment for Quantiser {
    fn apply(&mut self, samples: &mut [Sample]) {
        let steps = self.steps;
        let convert = |part: f32| (part * steps).round().clamp(-steps, steps - 1.0) / steps;
        for sample in samples {
            *sample = Sample::new(convert(sample.re), convert(sample.im));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::super::testing::{correlation, error_db, impaired, noise, tone};
    use super::*;

    #[test]
    fn imbalance_gives_the_textbook_image_rejection() {
        let output = impaired(IqImbalance::new(1.0, 5.0), tone(0.125, 800));
        let level = |frequency| correlation(&output, &tone(frequency, 800)).norm_sqr();
        let gain = 10f64.powf(1.0 / 20.0);
        let cross = 2.0 * gain * 5f64.to_radians().cos();
        let expected = (1.0 + gain * gain - cross) / (1.0 + gain * gain + cross);
        assert!((level(-0.125) / level(0.125) / expected - 1.0).abs() < 1e-3);
    }

    #[test]
    fn quantisation_noise_is_a_twelfth_of_a_step_squared() {
        let input: Vec<_> = noise(50_000, 1).iter().map(|x| x * 0.2).collect();
        let error = error_db(&impaired(Quantiser::new(8), input.clone()), &input);
        let expected = 10.0 * (2.0 / 128f64.powi(2) / 12.0).log10();
        assert!((error - expected).abs() < 0.1);
    }

    #[test]
    fn levels_shift_clip_and_saturate() {
        let one = |model: &mut dyn Impairment| {
            let mut samples = [Sample::new(3.0, -0.25)];
            model.apply(&mut samples);
            (samples[0].re, samples[0].im)
        };
        assert_eq!(one(&mut DcOffset(Sample::new(1.0, 2.0))), (4.0, 1.75));
        assert_eq!(one(&mut Clipping(0.5)), (0.5, -0.25));
        assert_eq!(one(&mut Clipping(0.125)), (0.125, -0.125));
        assert_eq!(one(&mut Quantiser::new(3)), (0.75, -0.25));
    }
}
