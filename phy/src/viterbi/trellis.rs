//! The shape of the trellis, and what an instruction set must do to walk it.

use crate::code::{CodeRate, outputs};

pub(super) const STATES: usize = 64;

/// Steps after which the bits of a state are back in their places.
pub(super) const PHASES: usize = 6;

/// Steps between renormalisations: whole periods of the phases and of the puncturing.
pub(super) const CHUNK_STEPS: usize = 48;
pub(super) const CHUNK_SOFT_BITS: usize = 2 * CHUNK_STEPS + 16;

/// For each step, the states that were best reached from their partners.
pub(super) type Decisions = [u64; CHUNK_STEPS];

/// For each step, the cost of the outputs A and B in byte `A + 2 B`: the summed magnitude of the
/// soft bits that disagree. The best path then grows by its errors alone, so bytes hold it.
pub(super) type Costs = [u32; CHUNK_STEPS];

/// By phase and state, the byte of the costs for staying, and for coming from the partner state.
pub(super) const LABELS: [[[u8; STATES]; 2]; PHASES] = {
    let mut labels = [[[0; STATES]; 2]; PHASES];
    let mut i = 0;
    while i < PHASES * STATES {
        let (phase, state) = (i / STATES, i % STATES);
        // Rotated, the state reads from its oldest bit; to stay, the new bit repeats that one.
        let [a, b] = outputs((state | state << PHASES) >> phase);
        labels[phase][0][state] = (a + 2 * b) as u8;
        labels[phase][1][state] = (a + 2 * b) as u8 ^ 3;
        i += 1;
    }
    labels
};

/// The metrics of a path that starts in state zero.
pub(super) fn first_metrics() -> [u8; STATES] {
    let mut metrics = [u8::MAX; STATES];
    metrics[0] = 0;
    metrics
}

/// A chunk holds no whole periods of rate 5/6, so that becomes rate 1/2 in `room`, with zeros for
/// the bits that were not sent.
#[inline(always)]
pub(super) fn fit_chunks<'a>(
    soft: &'a [i8],
    code_rate: CodeRate,
    steps: usize,
    room: &'a mut Vec<i8>,
) -> (&'a [i8], CodeRate) {
    if code_rate != CodeRate::FiveSixths {
        return (soft, code_rate);
    }
    let periods = steps.div_ceil(5);
    room.resize(10 * periods + CHUNK_SOFT_BITS, 0);
    let sent = soft[..6 * periods + 2].windows(8).step_by(6);
    for (sent, all) in sent.zip(room.as_chunks_mut::<10>().0) {
        let bits = u64::from_le_bytes(bytemuck::cast::<[i8; 8], _>(sent.as_chunks().0[0]));
        let first = bits & 0xff_ffff | (bits & 0xff_ff00_0000) << 16;
        all[..8].copy_from_slice(bytemuck::cast_slice(&first.to_le_bytes()));
        all[8..].copy_from_slice(&[0, sent[5]]);
    }
    (room, CodeRate::Half)
}

pub(super) trait Kernel: Copy {
    /// A byte for each state, in order.
    type Metrics: bytemuck::Pod;

    fn metrics(self, by_state: [u8; STATES]) -> Self::Metrics;

    /// Depunctures one chunk.
    fn branch_costs(self, soft: &[i8; CHUNK_SOFT_BITS], code_rate: CodeRate, costs: &mut Costs);

    /// Add, compare and select. A tie crosses. Returns by how much each survivor won.
    fn step<const PHASE: usize>(
        self,
        metrics: &mut Self::Metrics,
        costs: &u32,
        crossed: &mut u64,
    ) -> Self::Metrics;

    /// Brings the best metric back to zero.
    fn renormalize(self, metrics: &mut Self::Metrics);
}
