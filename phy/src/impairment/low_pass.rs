//! A receive filter.

use super::window::windowed_sinc;
use super::{Impairment, Multipath};
use crate::Sample;

/// A linear-phase low-pass filter of 17 taps, as gentle as a radio's analogue filter.
#[derive(Clone, Debug)]
pub struct LowPass(Multipath);

impl LowPass {
    /// By how many samples the filter delays the stream.
    pub const DELAY: usize = 8;

    /// A filter that is `bandwidth_hz` wide between its -6 dB points on both sides of the centre.
    pub fn new(bandwidth_hz: f64, sample_rate_hz: f64) -> Self {
        let width = (bandwidth_hz / sample_rate_hz).min(1.0);
        let centre = Self::DELAY as f64;
        let taps: Vec<_> = (0..=2 * Self::DELAY)
            .map(|tap| windowed_sinc(tap as f64 - centre, width, centre + 1.0))
            .collect();
        let gain: f64 = taps.iter().sum();
        let taps = taps.iter().map(|tap| Sample::from((tap / gain) as f32));
        Self(Multipath::new(taps.collect()))
    }
}

impl Impairment for LowPass {
    fn apply(&mut self, samples: &mut [Sample]) {
        self.0.apply(samples);
    }
}

#[cfg(test)]
mod tests {
    use super::super::testing::{correlation, impaired, tone};
    use super::*;

    #[test]
    fn a_15_mhz_filter_passes_halves_and_stops() {
        for (mhz, gain) in [(0.0, 1.0), (-5.0, 1.0), (7.5, 0.5), (-7.5, 0.5), (9.8, 0.0)] {
            let input = tone(mhz / 20.0, 600);
            let output = impaired(LowPass::new(15e6, 20e6), input.clone());
            let measured = correlation(&output[20 + LowPass::DELAY..], &input[20..]);
            assert!((measured - gain).norm() < 0.005, "{mhz} MHz: {measured}");
        }
    }
}
