//! The trellis in plain Rust: the fallback, and the twin that the other kernels are held to.

use super::trellis::{CHUNK_SOFT_BITS, Costs, Kernel, LABELS, STATES};
use crate::code::CodeRate;
use crate::simd::Portable;

/// By phase, output bit and state: all ones where that output is one for staying. Masks, unlike
/// look-ups, are something that a compiler vectorises.
const OUTPUT_MASKS: [[[u8; STATES]; 2]; LABELS.len()] = {
    let mut masks = [[[0; STATES]; 2]; LABELS.len()];
    let mut i = 0;
    while i < LABELS.len() * 2 * STATES {
        let (phase, output, state) = (i / (2 * STATES), i / STATES % 2, i % STATES);
        masks[phase][output][state] = (LABELS[phase][0][state] >> output & 1) * u8::MAX;
        i += 1;
    }
    masks
};

impl Kernel for Portable {
    type Metrics = [u8; STATES];

    fn metrics(self, by_state: [u8; STATES]) -> Self::Metrics {
        by_state
    }

    fn branch_costs(self, soft: &[i8; CHUNK_SOFT_BITS], code_rate: CodeRate, costs: &mut Costs) {
        let mut soft = soft.iter().copied();
        for (step, costs) in costs.iter_mut().enumerate() {
            let [a, b] = code_rate.sends(step).map(|sent| {
                let bit = if sent { soft.next().unwrap_or(0) } else { 0 };
                [bit.max(0).unsigned_abs(), bit.min(0).unsigned_abs()]
            });
            *costs = u32::from_le_bytes([a[0] + b[0], a[1] + b[0], a[0] + b[1], a[1] + b[1]]);
        }
    }

    #[inline(always)]
    fn step<const PHASE: usize>(self, metrics: &mut Self::Metrics, costs: &u32, stayed: &mut u64) {
        let [neither, only_a, only_b, both] = costs.to_le_bytes();
        let [a, b] = &OUTPUT_MASKS[PHASE];
        let partners = partners::<PHASE>(metrics);
        let mut stays = [0; STATES];
        for state in 0..STATES {
            let cost = neither
                .wrapping_add(only_a.wrapping_sub(neither) & a[state])
                .wrapping_add(only_b.wrapping_sub(neither) & b[state]);
            let staying = metrics[state].saturating_add(cost);
            let crossing =
                partners[state].saturating_add(neither.wrapping_add(both).wrapping_sub(cost));
            metrics[state] = staying.min(crossing);
            stays[state] = u8::from(staying <= crossing);
        }
        // The product gathers the low bits of eight bytes in its top byte.
        let gather = |eight: [u8; 8]| {
            (u64::from_le_bytes(eight).wrapping_mul(0x0102_0408_1020_4080) >> 56) as u8
        };
        *stayed = u64::from_le_bytes(bytemuck::cast::<_, [[u8; 8]; 8]>(stays).map(gather));
    }

    fn renormalize(self, metrics: &mut Self::Metrics) {
        let best = metrics
            .iter()
            .fold(u8::MAX, |best, &metric| best.min(metric));
        for metric in metrics {
            *metric -= best;
        }
    }
}

/// The metrics of the states that differ from each in bit `PHASE`, moved eight at a time.
#[inline(always)]
fn partners<const PHASE: usize>(metrics: &[u8; STATES]) -> [u8; STATES] {
    let words: [u64; 8] = bytemuck::cast(*metrics);
    bytemuck::cast(std::array::from_fn::<u64, 8, _>(|i| match PHASE {
        0 => (words[i] & 0x00ff_00ff_00ff_00ff) << 8 | words[i] >> 8 & 0x00ff_00ff_00ff_00ff,
        1 => (words[i] & 0x0000_ffff_0000_ffff) << 16 | words[i] >> 16 & 0x0000_ffff_0000_ffff,
        2 => words[i].rotate_left(32),
        _ => words[i ^ ((1 << PHASE) / 8)],
    }))
}
