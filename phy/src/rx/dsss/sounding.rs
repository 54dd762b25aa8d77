//! Reads symbols of 1 Mb/s with no knowledge of the channel: their bits, and the carrier.

use super::filter::{self, Finger, Instants, NOMINAL, SYMBOL_TICKS};
use crate::Sample;
use crate::dsss::{SAMPLE_TICKS, SYMBOL_SAMPLES};
use crate::rx::combiner::MAX_BRANCHES;
use crate::rx::history::History;
use crate::simd::{Complexes, Floats, Isa, LANES, Packed, angle_turns, outlined, phasor};

pub(super) const MAX_SYMBOLS: usize = 128;

/// The share of the carrier's estimate that each symbol renews.
const RENEWAL: f32 = 0.2;

/// A symbol, and so all that follow it: the centre of its first chip is `tick` ticks after the
/// sample `origin`. That is at least a symbol.
#[derive(Clone, Copy, Debug)]
pub(super) struct Symbols {
    pub(super) origin: i64,
    pub(super) tick: usize,
}

impl Symbols {
    pub(super) fn later(self, symbols: i64) -> Self {
        Self {
            origin: self.origin + symbols * SYMBOL_SAMPLES as i64,
            ..self
        }
    }

    /// The sample that is nearest to the first chip's centre.
    pub(super) fn sample(self) -> i64 {
        self.origin + ((self.tick + SAMPLE_TICKS / 2) / SAMPLE_TICKS) as i64
    }
}

pub(super) struct Sounding {
    pub(super) count: usize,
    /// Each branch's DC, and its mean power without that.
    pub(super) dcs: [Sample; MAX_BRANCHES],
    pub(super) powers: [f32; MAX_BRANCHES],
    /// Each symbol as it was received, and as it was decided: the carrier times its sign.
    pub(super) received: [Packed; MAX_SYMBOLS / LANES],
    pub(super) decided: [Packed; MAX_SYMBOLS / LANES],
    /// The carrier's advance in a symbol, roughly.
    pub(super) turns: f32,
    /// The latest scrambled bits, the last highest.
    pub(super) bits: u64,
}

impl Sounding {
    /// Reads the `count` symbols before `end`. They are whole vectors.
    #[inline(always)]
    pub(super) fn take<I: Isa>(isa: I, branches: &[History], end: Symbols, count: usize) -> Self {
        let mut sounding = Self {
            count,
            dcs: Default::default(),
            powers: Default::default(),
            received: Default::default(),
            decided: Default::default(),
            turns: 0.0,
            bits: 0,
        };
        outlined!(
            isa,
            sounding.despread(isa, branches, end.later(-(count as i64)))
        );
        outlined!(isa, sounding.decide(isa));
        sounding
    }

    #[inline(always)]
    fn despread<I: Isa>(&mut self, isa: I, branches: &[History], first: Symbols) {
        let (vectors, samples) = (self.count / LANES, self.count * SYMBOL_SAMPLES);
        let mut outputs = [[Packed::ZERO; MAX_SYMBOLS / LANES]; MAX_BRANCHES];
        let (mut best, mut most) = (0, 0.0);
        for (branch, history) in branches.iter().enumerate() {
            // The power is taken about a rough mean, as DC may be far above it.
            let rough = history.load(isa, first.sample()).sum() / LANES as f32;
            let (mut sum, mut energy) = (Complexes::zero(isa), isa.splat(0.0));
            for position in (first.sample()..).step_by(LANES).take(samples / LANES) {
                let block = history.load(isa, position) - Complexes::splat(isa, rough);
                (sum, energy) = (sum + block, energy + block.power());
            }
            let mean = sum.sum() / samples as f32;
            (self.dcs[branch], self.powers[branch]) = (
                rough + mean,
                (energy.sum() / samples as f32 - mean.norm_sqr()).max(0.0),
            );

            let finger = Finger {
                history,
                dc: self.dcs[branch],
                filter: &NOMINAL,
            };
            let (scale, mut energy) = (
                isa.splat(0.1 / self.powers[branch].max(1e-36).sqrt()),
                isa.splat(0.0),
            );
            for (vector, output) in outputs[branch][..vectors].iter_mut().enumerate() {
                let origin = first.later((LANES * vector) as i64).origin;
                let instants = Instants {
                    origin,
                    first: first.tick,
                    step: SYMBOL_TICKS,
                    count: LANES,
                };
                *output = filter::read(isa, &[finger], instants)
                    .load(isa)
                    .scale(scale)
                    .pack();
                energy = energy + output.load(isa).power();
            }
            if energy.sum() > most {
                (best, most) = (branch, energy.sum());
            }
        }
        for own in &outputs[..branches.len()] {
            let mut shared = Complexes::zero(isa);
            for (own, best) in own[..vectors].iter().zip(&outputs[best]) {
                shared = shared + best.load(isa).mul_conj(own.load(isa));
            }
            let weight = Complexes::splat(isa, shared.sum() / most.max(1e-30));
            for (sum, own) in self.received[..vectors].iter_mut().zip(own) {
                *sum = (sum.load(isa) + own.load(isa) * weight).pack();
            }
        }
    }

    /// Squaring takes the signs out of the carrier's advance. Each sign is then decided against the
    /// carrier as the symbols before it have shown it.
    #[inline(always)]
    fn decide<I: Isa>(&mut self, isa: I) {
        let at = |symbol| Packed::at(&self.received, symbol);
        let step = |symbol| at(symbol) * at(symbol - 1).conj();
        self.turns = angle_turns(isa, (1..self.count).map(|it| step(it) * step(it)).sum()) / 2.0;
        let (advance, mut carrier, mut sign) = (phasor(isa, self.turns), at(0), 1.0);
        for symbol in 0..self.count {
            let expected = if symbol == 0 {
                carrier
            } else {
                carrier * advance
            };
            let next = 1f32.copysign((at(symbol) * expected.conj()).re);
            carrier = expected * (1.0 - RENEWAL) + at(symbol) * (next * RENEWAL);
            (self.bits, sign) = (self.bits >> 1 | u64::from(next != sign) << 63, next);
            Packed::set_at(&mut self.decided, symbol, carrier * sign);
        }
    }
}
