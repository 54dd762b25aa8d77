//! A soft Viterbi decoder for the K = 7 code.
//!
//! The 64 path metrics are saturating bytes, updated in place: a state keeps data bit `t` in its
//! bit `t % 6`, so each step pairs the states that differ in one bit and nothing is reordered.
//! A long field is cut into overlapping parts whose chains of steps hide each other's latency.

#[cfg(target_arch = "x86_64")]
mod avx2;
#[cfg(target_arch = "x86_64")]
mod avx512;
mod codeword;
mod list;
mod parity;
mod portable;
#[cfg(test)]
mod tests;
mod traceback;
mod trellis;

use crate::code::CodeRate;
use crate::simd::{Isa, Simd, outlined};
use trellis::{
    CHUNK_SOFT_BITS, CHUNK_STEPS, Decisions, Kernel, PHASES, STATES, first_metrics, fit_chunks,
};

pub(crate) use codeword::{Codeword, CodewordReader};
pub(crate) use list::ListDecoder;

/// The largest magnitude of a soft bit. A positive soft bit says that a one was sent.
pub(crate) const MAX_SOFT_BIT: f32 = 63.0;

/// Room that the decoder needs after the last soft bit. What it holds does not matter.
pub(crate) const SOFT_BIT_PADDING: usize = CHUNK_SOFT_BITS;

/// Chunks in which a chain that starts blind finds the path: 24 constraint lengths.
const WARM_UP_CHUNKS: usize = 3;

#[derive(Clone, Debug, Default)]
pub(crate) struct Viterbi {
    decisions: Vec<Decisions>,
    sextets: Vec<u8>,
    unpunctured: Vec<i8>,
}

impl Viterbi {
    /// Fills `bytes` with the `steps` data bits, lowest first, that start and end in state zero and
    /// best explain `soft`.
    #[inline(always)]
    pub(crate) fn decode<I: Isa>(
        &mut self,
        isa: I,
        soft: &[i8],
        code_rate: CodeRate,
        steps: usize,
        bytes: &mut Vec<u8>,
    ) {
        let (soft, code_rate) = fit_chunks(soft, code_rate, steps, &mut self.unpunctured);
        self.sextets.resize(steps.div_ceil(PHASES), 0);
        let chunks = steps.div_ceil(CHUNK_STEPS);
        if self.decisions.len() < chunks {
            self.decisions.resize(chunks, [0; CHUNK_STEPS]);
        }
        let decisions = &mut self.decisions[..chunks];
        match isa.simd() {
            Simd::Portable(isa) => outlined!(isa, decide(isa, soft, code_rate, decisions)),
            #[cfg(target_arch = "x86_64")]
            Simd::Avx2(isa) => outlined!(isa, decide(isa, soft, code_rate, decisions)),
            #[cfg(target_arch = "x86_64")]
            Simd::Avx512(isa) => outlined!(isa, decide(isa, soft, code_rate, decisions)),
        }
        // Past the tail the path stays in state zero.
        let decisions = &mut decisions.as_flattened_mut()[..steps.next_multiple_of(PHASES)];
        decisions[steps..].fill(0);
        outlined!(
            isa,
            traceback::trace(decisions.as_chunks().0, &mut self.sextets)
        );
        traceback::pack(&mut self.sextets, bytes);
        bytes.truncate(steps.div_ceil(8));
    }
}

#[inline(always)]
fn decide<K: Kernel>(kernel: K, soft: &[i8], code_rate: CodeRate, decisions: &mut [Decisions]) {
    match decisions.len() / WARM_UP_CHUNKS {
        ..4 => run_chains::<K, 1>(kernel, soft, code_rate, decisions),
        4..16 => run_chains::<K, 2>(kernel, soft, code_rate, decisions),
        _ => run_chains::<K, 4>(kernel, soft, code_rate, decisions),
    }
}

/// Runs `N` chains side by side. Each ends by overwriting what the next decided while warming up.
#[inline(always)]
fn run_chains<K: Kernel, const N: usize>(
    kernel: K,
    soft: &[i8],
    code_rate: CodeRate,
    decisions: &mut [Decisions],
) {
    let chunks = decisions.len();
    let length = (chunks + (N - 1) * WARM_UP_CHUNKS).div_ceil(N);
    let starts: [usize; N] = std::array::from_fn(|chain| {
        (chain * length.saturating_sub(WARM_UP_CHUNKS)).min(chunks - length)
    });
    let soft_bits_per_chunk = code_rate.coded_bits(CHUNK_STEPS);

    let mut metrics = [kernel.metrics([0; STATES]); N];
    metrics[0] = kernel.metrics(first_metrics());
    let mut costs = [[0; CHUNK_STEPS]; N];

    for offset in 0..length {
        for chain in 0..N {
            let soft = soft[(starts[chain] + offset) * soft_bits_per_chunk..].first_chunk();
            kernel.branch_costs(
                soft.expect("soft bits are padded"),
                code_rate,
                &mut costs[chain],
            );
        }
        let decided = decisions
            .get_disjoint_mut(starts.map(|start| start + offset))
            .expect("chains start apart and end within the field");
        for first in (0..CHUNK_STEPS).step_by(PHASES) {
            macro_rules! steps {
                ($($phase:literal)*) => {$(
                    for chain in 0..N {
                        let step = first + $phase;
                        kernel.step::<$phase>(&mut metrics[chain], &costs[chain][step], &mut decided[chain][step]);
                    }
                )*};
            }
            steps!(0 1 2 3 4 5);
        }
        for metrics in &mut metrics {
            kernel.renormalize(metrics);
        }
    }
}
