//! Takes a radio's DC offset out of a stream whose signal may lie on top of it.

use std::collections::VecDeque;

use num_complex::Complex64;

use super::zero_unless_finite;
use crate::Sample;
use crate::simd::{self, LANES};

/// The blocks that an estimate rests on.
const WINDOW_BLOCKS: usize = 64;

/// Subtracts the mean of the latest blocks. Each weighs by the inverse of its variance, so the
/// quiet between frames counts most, and a strong frame leaves no offset behind.
#[derive(Debug, Default)]
pub struct DcRemover {
    /// The mean and the weight of each block.
    window: VecDeque<(Complex64, f64)>,
}

impl DcRemover {
    /// Samples in a block. Blocks start at multiples of this position.
    pub const BLOCK: usize = 1024;

    /// Where a new remover must start so that it agrees with an old one from `position` on.
    pub(crate) fn lead_in(position: u64) -> u64 {
        let block = Self::BLOCK as u64;
        (position / block).saturating_sub(WINDOW_BLOCKS as u64) * block
    }

    /// Takes the next whole blocks, or the rest of the stream.
    pub fn apply(&mut self, samples: &mut [Sample]) {
        for block in samples.chunks_mut(Self::BLOCK) {
            simd::vectorized(
                #[inline(always)]
                || {
                    if self.window.len() == WINDOW_BLOCKS {
                        self.window.pop_front();
                    }
                    self.window.push_back(measure(block));
                    let offset = self.estimate();
                    block.iter_mut().for_each(|sample| *sample -= offset);
                },
            );
        }
    }

    fn estimate(&self) -> Sample {
        let (mut sum, mut total) = (Complex64::ZERO, f64::MIN_POSITIVE);
        for &(mean, weight) in &self.window {
            sum += mean * weight;
            total += weight;
        }
        Sample::new((sum.re / total) as f32, (sum.im / total) as f32)
    }
}

/// The mean and the weight of a block. Zeros, which stand for lost samples, weigh nothing.
#[inline(always)]
fn measure(block: &[Sample]) -> (Complex64, f64) {
    let vectors = bytemuck::cast_slice::<_, f32>(block).as_chunks::<LANES>().0;
    let (mut sums, mut squares) = ([0f32; LANES], [0f32; LANES]);
    for vector in vectors {
        for lane in 0..LANES {
            let value = zero_unless_finite(vector[lane]);
            sums[lane] += value;
            squares[lane] += value * value;
        }
    }
    // Left to see the sums below, the compiler splits the vectors above.
    let (sums, squares) = std::hint::black_box((sums, squares));
    let count = (vectors.len() * LANES / 2) as f64;
    let sum_from = |first: usize| f64::from(sums[first..].iter().step_by(2).sum::<f32>());
    let mean = Complex64::new(sum_from(0), sum_from(1)) / count;
    let power = f64::from(squares.iter().sum::<f32>()) / count;
    if !power.is_normal() {
        return (Complex64::ZERO, 0.0);
    }
    // Below a millionth of the power, the variance is only rounding error.
    (mean, (power - mean.norm_sqr()).max(1e-6 * power).recip())
}
