//! A radio's converters and its rate-changing filter. Samples travel as bytes if they have 8 bits,
//! and otherwise in the high bits of 16.

use std::f64::consts::PI;

use softmesh_phy::Sample;

use crate::Hardware;

/// What a HackRF's mixer adds.
const DC_OFFSET: Sample = Sample::new(0.04, -0.025);

impl Hardware {
    pub(crate) fn sample_bytes(self) -> usize {
        if self.bits() == 8 { 2 } else { 4 }
    }

    pub(crate) fn digitise(self, samples: &[Sample], out: &mut Vec<u8>) {
        let start = out.len();
        out.resize(start + self.sample_bytes() * samples.len(), 0);
        if self.bits() == 8 {
            for (bytes, sample) in out[start..].as_chunks_mut().0.iter_mut().zip(samples) {
                let sample = sample + DC_OFFSET;
                *bytes = [sample.re, sample.im].map(|value| code(value, 128.0) as u8);
            }
            return;
        }
        let unused = 16 - self.bits();
        let full_scale = (32768 >> unused) as f32;
        let word = |value| ((code(value, full_scale) << (unused % 16)) as u16).to_ne_bytes();
        for (bytes, sample) in out[start..].as_chunks_mut().0.iter_mut().zip(samples) {
            let [i, q] = [sample.re, sample.im].map(word);
            *bytes = [i[0], i[1], q[0], q[1]];
        }
    }

    /// The samples in `bytes`, times `gain`.
    pub(crate) fn convert(self, bytes: &[u8], gain: f32) -> Vec<Sample> {
        let wide = |&[a, b, c, d]: &[u8; 4]| {
            let [i, q] = [[a, b], [c, d]].map(|value| f32::from(i16::from_ne_bytes(value)));
            Sample::new(i, q) * (gain / 32768.0)
        };
        let narrow =
            |&[i, q]: &[u8; 2]| Sample::new((i as i8).into(), (q as i8).into()) * (gain / 128.0);
        match self.bits() {
            8 => bytes.as_chunks().0.iter().map(narrow).collect(),
            _ => bytes.as_chunks().0.iter().map(wide).collect(),
        }
    }
}

/// The nearest code, in the low bits of the result. Adding a large number rounds, and unlike a cast
/// it vectorises.
fn code(value: f32, full_scale: f32) -> u32 {
    const ROUNDER: f32 = 1.5 * (1 << 23) as f32;
    ((value * full_scale).clamp(-full_scale, full_scale - 1.0) + ROUNDER).to_bits()
}

/// The passband of a USRP's four-stage CIC filter. At an odd ratio no half-band filter can take a
/// part of the work, and the edges of the band sag.
#[derive(Clone)]
pub(crate) struct Droop {
    taps: [f32; Self::TAPS],
    input: Vec<Sample>,
}

impl Droop {
    const TAPS: usize = 9;

    pub(crate) fn new(ratio: f64) -> Self {
        const POINTS: usize = 256;
        let tap = |index: usize| {
            let lag = index as f64 - (Self::TAPS / 2) as f64;
            let angles = (0..POINTS).map(|point| (point as f64 + 0.5) / POINTS as f64 * PI / 2.0);
            let response = |angle: f64| (angle.sin() / (ratio * (angle / ratio).sin())).powi(4);
            let sum: f64 = angles.map(|it| response(it) * (2.0 * it * lag).cos()).sum();
            (sum / POINTS as f64) as f32
        };
        Self {
            taps: std::array::from_fn(tap),
            input: vec![Sample::ZERO; Self::TAPS - 1],
        }
    }

    pub(crate) fn apply(&mut self, samples: &mut [Sample]) {
        self.input.extend_from_slice(samples);
        for (sample, window) in samples.iter_mut().zip(self.input.windows(Self::TAPS)) {
            *sample = window.iter().zip(self.taps).map(|(it, tap)| it * tap).sum();
        }
        self.input.drain(..samples.len());
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn converters_round_and_clip() {
        let mut bytes = Vec::new();
        Hardware::HackRf.digitise(&[Sample::ZERO, Sample::new(3.0, -3.0)], &mut bytes);
        assert_eq!(bytes, [5i8, -3, 127, -128].map(|code| code as u8));
        for (hardware, top) in [(Hardware::B200, 32767.0), (Hardware::Lime, 32752.0)] {
            bytes.clear();
            hardware.digitise(&[Sample::new(7.0, -7.0)], &mut bytes);
            let clipped = Sample::new(top, -32768.0);
            assert_eq!(hardware.convert(&bytes, 32768.0), [clipped]);
        }
    }

    #[test]
    fn an_n210_at_20_msps_loses_9_6_db_on_the_outer_subcarriers() {
        for (subcarrier, expected_db) in [(0.0, 0.0), (26.0, -9.6)] {
            let turn = std::f32::consts::TAU * subcarrier / 64.0;
            let mut tone: Vec<_> = (0..40).map(|n| Sample::cis(turn * n as f32)).collect();
            let mut droop = Droop::new(5.0);
            tone.chunks_mut(7).for_each(|chunk| droop.apply(chunk));
            let db = 20.0 * tone[39].norm().log10();
            assert!((db - expected_db).abs() < 0.3, "{subcarrier}: {db}");
        }
    }
}
