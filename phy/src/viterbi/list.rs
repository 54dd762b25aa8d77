//! The next best paths through the trellis, in order of cost, until one satisfies a linear check.
//!
//! Traced from the end, a path is the survivors but for a few turns, at which it takes the branch
//! that lost. A turn costs the margin by which it lost. So each path is an earlier one with one
//! more turn, and only its detour from the best path has to be walked.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::traceback;
use super::trellis::{CHUNK_STEPS, Decisions, Kernel, PHASES, STATES, first_metrics, fit_chunks};
use crate::code::CodeRate;
use crate::simd::{Isa, Simd, outlined};

/// Paths that cost this much more than the best are not tried.
const MAX_EXCESS: u32 = 80;

/// The queue takes no more turns than this.
const MAX_QUEUED: usize = 1 << 15;

/// A search ends when its detours have had this many steps for each path that it may try.
const STEPS_PER_PATH: usize = 64;

/// A best path that wins this many of its steps by `TIE` or less is wrong in too many places.
const MAX_TIES: usize = 40;
const TIE: u32 = 3;

/// A path: the one numbered `parent`, with a turn into `state` at `step`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct Path {
    excess: u16,
    parent: u16,
    step: u16,
    state: u8,
    /// The turn's place in `turns`, if it leaves the best path.
    rank: Option<u16>,
    /// What the bits from `step` on have added to the check.
    syndrome: u32,
}

const BEST: u16 = u16::MAX;

#[derive(Clone, Debug, Default)]
pub(crate) struct ListDecoder {
    /// For each step, the survivors and by how much they won.
    decisions: Vec<Decisions>,
    margins: Vec<[u8; STATES]>,
    /// The best path's state after each step, and its margin there.
    best: Vec<u8>,
    best_margins: Vec<u8>,
    sextets: Vec<u8>,
    unpunctured: Vec<i8>,
    /// The margins and steps of the turns off the best path, cheapest first.
    turns: Vec<(u16, u16)>,
    /// Each with the step at which it merges with the best path.
    tried: Vec<(Path, usize)>,
    queue: BinaryHeap<Reverse<Path>>,
}

impl ListDecoder {
    /// The most data bits in a field.
    pub(crate) const MAX_STEPS: usize = u16::MAX as usize;

    /// Walks the trellis, and leaves the best path's bits in `bytes`.
    #[inline(always)]
    pub(crate) fn start<I: Isa>(
        &mut self,
        isa: I,
        soft: &[i8],
        code_rate: CodeRate,
        steps: usize,
        bytes: &mut Vec<u8>,
    ) {
        let mut unpunctured = std::mem::take(&mut self.unpunctured);
        let (soft, code_rate) = fit_chunks(soft, code_rate, steps, &mut unpunctured);
        let chunks = steps.div_ceil(CHUNK_STEPS);
        if self.decisions.len() < chunks {
            self.decisions.resize(chunks, [0; CHUNK_STEPS]);
            self.margins.resize(chunks * CHUNK_STEPS, [0; STATES]);
        }
        match isa.simd() {
            Simd::Portable(isa) => outlined!(isa, self.record(isa, soft, code_rate, chunks)),
            #[cfg(target_arch = "x86_64")]
            Simd::Avx2(isa) => outlined!(isa, self.record(isa, soft, code_rate, chunks)),
            #[cfg(target_arch = "x86_64")]
            Simd::Avx512(isa) => outlined!(isa, self.record(isa, soft, code_rate, chunks)),
        }
        self.unpunctured = unpunctured;
        outlined!(isa, self.trace_best(steps, bytes));
    }

    /// Tries up to `limit` more paths, for one whose differences from the best add up to `wanted`.
    /// `shares` has what each data bit adds. If there is one, it replaces the best in `bytes`.
    pub(crate) fn search(
        &mut self,
        limit: usize,
        wanted: u32,
        shares: impl Fn(usize) -> u32,
        bytes: &mut [u8],
    ) -> bool {
        if !self.rank_turns(limit) {
            return false;
        }
        let bound = (self.turns.get(limit)).map_or(MAX_EXCESS, |turn| turn.0.into());
        self.tried.clear();
        self.queue.clear();
        self.tried.reserve(limit);
        self.queue.reserve(MAX_QUEUED);
        self.offer_turn(BEST, 0, 0, 0, self.best.len());

        let mut steps_left = STEPS_PER_PATH * limit;
        while self.tried.len() < limit
            && steps_left > 0
            && let Some(Reverse(path)) = self.queue.pop()
        {
            let number = self.tried.len() as u16;
            if let Some(rank) = path.rank.map(usize::from) {
                let excess = path.excess - self.turns[rank].0;
                let before = self.tried.get(usize::from(path.parent));
                let merged = before.map_or(self.best.len(), |parent| parent.1);
                self.offer_turn(path.parent, excess, path.syndrome, rank + 1, merged);
            }
            let (mut step, mut syndrome) = (usize::from(path.step), path.syndrome);
            let mut state = self.branch(step, path.state).0 ^ 1 << (step % PHASES);
            while step > 0 && state != self.best[step - 1] {
                step -= 1;
                if (state ^ self.best[step]) >> (step % PHASES) & 1 == 1 {
                    syndrome ^= shares(step);
                }
                let (survivor, margin) = self.branch(step, state);
                let excess = u32::from(path.excess) + margin;
                if excess <= bound && step >= PHASES {
                    self.offer(Path {
                        excess: excess as u16,
                        parent: number,
                        step: step as u16,
                        state,
                        rank: None,
                        syndrome,
                    });
                }
                state = survivor;
            }
            steps_left = steps_left.saturating_sub(usize::from(path.step) - step);
            if syndrome == wanted {
                self.apply(path, bytes);
                return true;
            }
            self.tried.push((path, step));
            self.offer_turn(number, path.excess, syndrome, 0, step);
        }
        false
    }

    #[inline(always)]
    fn record<K: Kernel>(&mut self, kernel: K, soft: &[i8], code_rate: CodeRate, chunks: usize) {
        let mut metrics = kernel.metrics(first_metrics());
        let mut costs = [0; CHUNK_STEPS];
        let margins = self.margins.as_chunks_mut::<CHUNK_STEPS>().0;
        for (chunk, (decided, margins)) in
            self.decisions[..chunks].iter_mut().zip(margins).enumerate()
        {
            let soft = soft[chunk * code_rate.coded_bits(CHUNK_STEPS)..].first_chunk();
            kernel.branch_costs(soft.expect("soft bits are padded"), code_rate, &mut costs);
            for first in (0..CHUNK_STEPS).step_by(PHASES) {
                macro_rules! steps {
                    ($($phase:literal)*) => {$(
                        let step = first + $phase;
                        let won_by = kernel.step::<$phase>(&mut metrics, &costs[step], &mut decided[step]);
                        margins[step] = bytemuck::cast(won_by);
                    )*};
                }
                steps!(0 1 2 3 4 5);
            }
            kernel.renormalize(&mut metrics);
        }
        // All paths come from state zero, whatever the saturated metrics say.
        for (phase, crossed) in self.decisions[0][..PHASES].iter_mut().enumerate() {
            *crossed = (0..STATES)
                .map(|state| (state as u64 >> phase & 1) << state)
                .sum();
        }
    }

    #[inline(always)]
    fn trace_best(&mut self, steps: usize, bytes: &mut Vec<u8>) {
        let whole = steps.next_multiple_of(PHASES);
        let decisions = &mut self.decisions.as_flattened_mut()[..whole];
        decisions[steps..].fill(0);
        self.sextets.resize(whole / PHASES, 0);
        traceback::trace(decisions.as_chunks().0, &mut self.sextets);
        self.best.resize(whole, 0);
        let mut earlier = 0;
        for (states, &sextet) in self
            .best
            .as_chunks_mut::<PHASES>()
            .0
            .iter_mut()
            .zip(&self.sextets)
        {
            *states =
                std::array::from_fn(|phase| earlier ^ (earlier ^ sextet) & ((2 << phase) - 1));
            earlier = sextet;
        }
        self.best.truncate(steps);
        traceback::pack(&mut self.sextets, bytes);
        bytes.truncate(steps.div_ceil(8));
    }

    /// Lists the cheapest turns off the best path. A dearer one than `limit` others is never reached.
    /// Returns whether a search has a chance.
    fn rank_turns(&mut self, limit: usize) -> bool {
        let margins = self.margins.iter().zip(&self.best);
        self.best_margins.clear();
        (self.best_margins)
            .extend(margins.map(|(margins, &state)| margins[usize::from(state) % STATES]));
        // The first steps have one way in.
        self.best_margins[..PHASES].fill(u8::MAX);
        let count_to = |most: u32| {
            let count = |margins: &[u8]| {
                margins
                    .iter()
                    .map(|&it| u8::from(it <= most as u8))
                    .sum::<u8>()
            };
            self.best_margins
                .chunks(128)
                .map(|it| usize::from(count(it)))
                .sum::<usize>()
        };
        if count_to(TIE) > MAX_TIES {
            return false;
        }
        let (mut low, mut most) = (0, MAX_EXCESS);
        while low < most {
            match (low + most) / 2 {
                middle if count_to(middle) > limit => most = middle,
                middle => low = middle + 1,
            }
        }
        self.turns.clear();
        self.turns.reserve(self.best.len());
        for (step, &margin) in self.best_margins.iter().enumerate() {
            if u32::from(margin) <= most {
                self.turns.push((margin.into(), step as u16));
            }
        }
        self.turns
            .sort_unstable_by_key(|&(margin, step)| u32::from(margin) << 16 | u32::from(step));
        true
    }

    /// The state from which the survivor enters `state` at `step`, and by how much it won.
    #[inline(always)]
    fn branch(&self, step: usize, state: u8) -> (u8, u32) {
        let crosses = self.decisions.as_flattened()[step].wrapping_shr(state.into()) as u8 & 1;
        let margin = self.margins[step][usize::from(state) % STATES];
        (state ^ crosses << (step % PHASES), margin.into())
    }

    /// Queues the cheapest turn off the best path from `rank` on that lies before step `merged`.
    fn offer_turn(&mut self, parent: u16, excess: u16, syndrome: u32, rank: usize, merged: usize) {
        let mut turns = self.turns.iter().enumerate().skip(rank);
        if let Some((rank, &(margin, step))) = turns.find(|(_, turn)| usize::from(turn.1) < merged)
            && u32::from(excess + margin) <= MAX_EXCESS
        {
            self.offer(Path {
                excess: excess + margin,
                parent,
                step,
                state: self.best[usize::from(step)],
                rank: Some(rank as u16),
                syndrome,
            });
        }
    }

    fn offer(&mut self, path: Path) {
        if self.queue.len() < MAX_QUEUED {
            self.queue.push(Reverse(path));
        }
    }

    /// Flips the bits in which `path` differs from the best.
    fn apply(&self, path: Path, bytes: &mut [u8]) {
        let parent = |path: &Path| Some(self.tried.get(usize::from(path.parent))?.0);
        let turns = std::iter::successors(Some(path), parent).map(|path| usize::from(path.step));
        let turn_before = |step| turns.clone().filter(|&turn| turn < step).max();
        let mut next_turn = turn_before(usize::MAX);
        while let Some(mut step) = next_turn {
            let mut state = self.best[step];
            loop {
                bytes[step / 8] ^= ((state ^ self.best[step]) >> (step % PHASES) & 1) << (step % 8);
                state = self.branch(step, state).0;
                if next_turn == Some(step) {
                    (state, next_turn) = (state ^ 1 << (step % PHASES), turn_before(step));
                }
                if step == 0 || state == self.best[step - 1] {
                    break;
                }
                step -= 1;
            }
        }
    }
}
