//! The trellis in safe code for any processor: the fallback, and the twin that the other kernels are held to.

use bytemuck::cast;
use wide::{u8x16, u16x8, u32x4};

use super::trellis::{CHUNK_SOFT_BITS, Costs, Kernel, LABELS, PHASES, STATES};
use crate::code::CodeRate;
use crate::simd::Portable;

/// By phase, output bit and state: all ones where that output is one for staying. Not every
/// processor can shuffle bytes, but all can mask them.
const OUTPUT_MASKS: [[[u8; STATES]; 2]; PHASES] = {
    let mut masks = [[[0; STATES]; 2]; PHASES];
    let mut i = 0;
    while i < PHASES * 2 * STATES {
        let (phase, output, state) = (i / (2 * STATES), i / STATES % 2, i % STATES);
        masks[phase][output][state] = (LABELS[phase][0][state] >> output & 1) * u8::MAX;
        i += 1;
    }
    masks
};

impl Kernel for Portable {
    type Metrics = [u8x16; 4];

    fn metrics(self, by_state: [u8; STATES]) -> Self::Metrics {
        cast(by_state)
    }

    fn branch_costs(self, soft: &[i8; CHUNK_SOFT_BITS], code_rate: CodeRate, costs: &mut Costs) {
        match code_rate {
            CodeRate::Half => depuncture(soft, CodeRate::Half, costs),
            CodeRate::TwoThirds => depuncture(soft, CodeRate::TwoThirds, costs),
            _ => depuncture(soft, CodeRate::ThreeQuarters, costs),
        }
    }

    #[inline(always)]
    fn step<const PHASE: usize>(
        self,
        metrics: &mut Self::Metrics,
        costs: &u32,
        crossed: &mut u64,
    ) -> Self::Metrics {
        let [neither, only_a, only_b, both] = costs.to_le_bytes();
        let [for_a, for_b, total] = [
            only_a.wrapping_sub(neither),
            only_b.wrapping_sub(neither),
            neither + both,
        ]
        .map(u8x16::splat);
        let [a, b]: [[u8x16; 4]; 2] = cast(OUTPUT_MASKS[PHASE]);
        let (old, mut margins) = (*metrics, *metrics);
        *crossed = 0;
        for i in 0..4 {
            let cost = u8x16::splat(neither) + (for_a & a[i]) + (for_b & b[i]);
            let crossing = partners::<PHASE>(&old, i).saturating_add(total - cost);
            let staying = old[i].saturating_add(cost);
            metrics[i] = staying.min(crossing);
            margins[i] = staying.max(crossing) - metrics[i];
            *crossed |= u64::from(metrics[i].simd_eq(crossing).to_bitmask()) << (16 * i);
        }
        margins
    }

    #[inline]
    fn renormalize(self, metrics: &mut Self::Metrics) {
        let [a, b, c, d] = *metrics;
        let best = u8x16::splat(a.min(b).min(c.min(d)).reduce_min());
        *metrics = metrics.map(|sixteen| sixteen - best);
    }
}

/// Inlined for each code rate, so that the pattern is known.
#[inline(always)]
fn depuncture(soft: &[i8; CHUNK_SOFT_BITS], code_rate: CodeRate, costs: &mut Costs) {
    // A soft bit's magnitude goes into the bytes of the outputs that it contradicts.
    const CONTRADICTED: [[u32; 2]; 2] = [[0x0100_0100, 0x0001_0001], [0x0101_0000, 0x0000_0101]];
    let periods = soft.chunks_exact(code_rate.coded_bits(PHASES));
    for (soft, costs) in periods.zip(costs.as_chunks_mut::<PHASES>().0) {
        let mut soft = soft.iter();
        for (step, costs) in costs.iter_mut().enumerate() {
            *costs = 0;
            for (sent, bytes) in code_rate.sends(step).into_iter().zip(CONTRADICTED) {
                if sent && let Some(&bit) = soft.next() {
                    *costs += u32::from(bit.unsigned_abs()) * bytes[usize::from(bit > 0)];
                }
            }
        }
    }
}

/// The metrics of the states that differ in bit `PHASE` from those in `metrics[i]`.
#[inline(always)]
fn partners<const PHASE: usize>(metrics: &[u8x16; 4], i: usize) -> u8x16 {
    let (words, double_words): (u16x8, u32x4) = (cast(metrics[i]), cast(metrics[i]));
    let [a, b, c, d] = double_words.to_array();
    match PHASE {
        0 => cast(words << 8 | words >> 8),
        1 => cast(double_words << 16 | double_words >> 16),
        2 => cast([b, a, d, c]),
        3 => cast([c, d, a, b]),
        _ => metrics[i ^ ((1 << PHASE) / 16)],
    }
}
