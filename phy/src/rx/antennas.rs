//! What the receiver hears: one or two antennas, each in one channel of 20 MHz or in two halves.
//!
//! ```text
//! inputs -> spur cancellers -+-> branches: the inputs, or their halves -> combiner -> `heard`
//!                            +-> at 40 MHz, the even and odd samples for the wide transform
//! ```
//!
//! Preambles and headers are read from `heard`, so all that serves one antenna serves two. Every
//! stream here has 20 MS/s.

use std::ops::Range;

use super::combiner::{MAX_BRANCHES, Weights};
use super::detector::BLOCK;
use super::halves::Splitter;
use super::history::{History, blocks};
use super::spurs::SpurCanceller;
use crate::Sample;
use crate::simd::{Complexes, Isa, LANES, outlined};

#[derive(Clone, Debug)]
pub(super) struct Antennas {
    count: usize,
    /// By antenna, and at 40 MHz then by even and odd samples.
    inputs: Vec<History>,
    spurs: Vec<SpurCanceller>,
    /// At 40 MHz: one for each antenna, and their outputs by half, then by antenna.
    splitters: Vec<Splitter>,
    halves: Vec<History>,
    /// With several branches: their sum with the weights of the latest frame.
    combined: Option<History>,
    weights: Weights,
    /// The end of the blocks that have been stored.
    stored: i64,
}

impl Antennas {
    pub(super) fn new(count: usize, is_wide: bool) -> Self {
        let inputs = count << usize::from(is_wide);
        let histories = |count| (0..count).map(|_| History::silent()).collect();
        Self {
            count,
            inputs: histories(inputs),
            spurs: (0..inputs).map(|_| SpurCanceller::new()).collect(),
            splitters: vec![Splitter::default(); if is_wide { count } else { 0 }],
            halves: histories(if is_wide { inputs } else { 0 }),
            combined: (inputs > 1).then(History::silent),
            weights: Weights::only(0),
            stored: 0,
        }
    }

    pub(super) fn count(&self) -> usize {
        self.count
    }

    pub(super) fn is_wide(&self) -> bool {
        !self.halves.is_empty()
    }

    /// The streams of 20 MHz: at most [`MAX_BRANCHES`].
    #[inline(always)]
    pub(super) fn branches(&self) -> &[History] {
        if self.is_wide() {
            &self.halves
        } else {
            &self.inputs
        }
    }

    /// The branches together.
    #[inline(always)]
    pub(super) fn heard(&self) -> &History {
        self.combined.as_ref().unwrap_or(&self.inputs[0])
    }

    /// Each antenna in the half that has the latest frame.
    pub(super) fn narrow(&self) -> &[History] {
        let shares = self.weights.halves(self.count);
        &self.branches()[self.count * usize::from(shares[1] > shares[0])..][..self.count]
    }

    /// The even and the odd samples of each antenna, if the latest frame may fill both halves.
    pub(super) fn wide(&self) -> Option<&[History]> {
        (self.is_wide() && !self.weights.halves(self.count).contains(&0.0)).then_some(&self.inputs)
    }

    /// What is weaker than this may be the rounding error of subtracting spurs.
    pub(super) fn floor(&self) -> f32 {
        self.spurs
            .iter()
            .map(SpurCanceller::floor)
            .fold(0.0, f32::max)
    }

    /// Whether any sample before `end` has come since the last gap.
    pub(super) fn has_heard(&self, end: i64) -> bool {
        self.spurs[0].has_heard(end)
    }

    /// Stores the blocks in `range` of each input at `position`. They lie within one group.
    #[inline(always)]
    pub(super) fn store<I: Isa>(
        &mut self,
        isa: I,
        position: i64,
        inputs: &[&[[Sample; LANES]]],
        range: Range<usize>,
    ) {
        for ((history, spurs), input) in self.inputs.iter_mut().zip(&mut self.spurs).zip(inputs) {
            let blocks = &input[range.clone()];
            if spurs.is_active() {
                outlined!(
                    isa,
                    for (block, position) in blocks.iter().zip((0..).map(|i| position + BLOCK * i))
                    {
                        spurs.clean(isa, position, History::admit(isa, block), history);
                    }
                );
            } else {
                history.append(isa, position, blocks);
            }
        }
        self.derive(isa, position..position + BLOCK * range.len() as i64);
    }

    /// Stores the block at `position` once the stream has stopped at `end`: what is left, or silence.
    #[inline(always)]
    pub(super) fn store_last<I: Isa>(
        &mut self,
        isa: I,
        position: i64,
        end: i64,
        rest: &[[Sample; LANES]; MAX_BRANCHES],
    ) {
        for ((history, spurs), rest) in self.inputs.iter_mut().zip(&self.spurs).zip(rest) {
            let mut block = Complexes::zero(isa);
            if position < end {
                block = History::admit(isa, rest);
                if spurs.is_active() {
                    block = spurs.clean_last(isa, end, block);
                }
            }
            history.store(position, block);
        }
        self.derive(isa, position..position + BLOCK);
    }

    #[inline(always)]
    fn derive<I: Isa>(&mut self, isa: I, span: Range<i64>) {
        self.stored = span.end;
        if self.combined.is_some() {
            let (lower, upper) = self.halves.split_at_mut(self.splitters.len());
            for (antenna, splitter) in self.splitters.iter_mut().enumerate() {
                let (phases, halves) = (
                    &self.inputs[2 * antenna..],
                    [&mut lower[antenna], &mut upper[antenna]],
                );
                outlined!(isa, splitter.split(isa, phases, span.clone(), halves));
            }
            self.turn_to(isa, self.weights, span.start);
        }
    }

    /// Combines the branches with `weights` from `start` on.
    #[inline(always)]
    pub(super) fn turn_to<I: Isa>(&mut self, isa: I, weights: Weights, start: i64) {
        let branches = if self.halves.is_empty() {
            &self.inputs
        } else {
            &self.halves
        };
        self.weights = weights;
        if let Some(combined) = &mut self.combined {
            weights.apply(isa, branches, start..self.stored, combined);
        }
    }

    /// Lets the spur cancellers make a survey, if one is due.
    #[inline(always)]
    pub(super) fn review<I: Isa>(&mut self, isa: I, now: i64) {
        for (history, spurs) in self.inputs.iter_mut().zip(&mut self.spurs) {
            spurs.review(isa, history, now);
        }
    }

    /// The samples of `gap` are missing, and those of `forgotten` are to read as silence.
    #[inline(always)]
    pub(super) fn skip<I: Isa>(&mut self, isa: I, gap: Range<i64>, forgotten: Range<i64>) {
        for spurs in &mut self.spurs {
            spurs.skip(isa, gap.start, gap.end);
        }
        self.splitters.fill(Splitter::default());
        for history in self
            .inputs
            .iter_mut()
            .chain(&mut self.halves)
            .chain(&mut self.combined)
        {
            for position in blocks(forgotten.clone()) {
                history.store(position, Complexes::zero(isa));
            }
        }
    }

    /// What follows `position` is another stream.
    pub(super) fn forget(&mut self, position: i64) {
        self.spurs
            .iter_mut()
            .for_each(|spurs| spurs.forget(position));
    }
}
