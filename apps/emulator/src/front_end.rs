//! Each model's converters.

use softmesh_phy::Sample;

/// What a HackRF's mixer adds.
const DC_OFFSET: Sample = Sample::new(0.04, -0.025);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum FrontEnd {
    Usrp = 1,
    HackRf,
}

impl FrontEnd {
    /// The samples in one transfer, and their bytes.
    pub(crate) fn transfer(self) -> (usize, usize) {
        match self {
            Self::Usrp => (2040, 4 * 2040),
            Self::HackRf => (1 << 17, 1 << 18),
        }
    }

    pub(crate) fn digitise(self, samples: &[Sample], out: &mut Vec<u8>) {
        let start = out.len();
        match self {
            Self::Usrp => {
                out.resize(start + 4 * samples.len(), 0);
                for (bytes, sample) in out[start..].as_chunks_mut().0.iter_mut().zip(samples) {
                    let [i, q] =
                        [sample.re, sample.im].map(|v| (code(v, 32768.0) as i16).to_ne_bytes());
                    *bytes = [i[0], i[1], q[0], q[1]];
                }
            }
            Self::HackRf => {
                out.resize(start + 2 * samples.len(), 0);
                for (bytes, sample) in out[start..].as_chunks_mut().0.iter_mut().zip(samples) {
                    let sample = sample + DC_OFFSET;
                    *bytes = [sample.re, sample.im].map(|value| code(value, 128.0) as u8);
                }
            }
        }
    }

    pub(crate) fn convert(self, bytes: &[u8]) -> Vec<Sample> {
        let wide = |&[a, b, c, d]: &[u8; 4]| {
            let [i, q] = [[a, b], [c, d]].map(|value| f32::from(i16::from_ne_bytes(value)));
            Sample::new(i, q) / 32768.0
        };
        let narrow = |&[i, q]: &[u8; 2]| Sample::new((i as i8).into(), (q as i8).into()) / 128.0;
        match self {
            Self::Usrp => bytes.as_chunks().0.iter().map(wide).collect(),
            Self::HackRf => bytes.as_chunks().0.iter().map(narrow).collect(),
        }
    }
}

/// The nearest code, in the low bits of the result. Adding a large number rounds, and unlike a cast
/// it vectorises.
fn code(value: f32, full_scale: f32) -> u32 {
    const ROUNDER: f32 = 1.5 * (1 << 23) as f32;
    ((value * full_scale).clamp(-full_scale, full_scale - 1.0) + ROUNDER).to_bits()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn converters_round_and_clip() {
        let mut bytes = Vec::new();
        FrontEnd::HackRf.digitise(&[Sample::ZERO, Sample::new(3.0, -3.0)], &mut bytes);
        assert_eq!(bytes, [5i8, -3, 127, -128].map(|code| code as u8));
        bytes.clear();
        FrontEnd::Usrp.digitise(&[Sample::new(0.25, -7.0)], &mut bytes);
        assert_eq!(FrontEnd::Usrp.convert(&bytes), [Sample::new(0.25, -1.0)]);
    }
}
