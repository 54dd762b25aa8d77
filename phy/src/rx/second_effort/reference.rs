//! The points that a symbol is believed to hold: those that were decoded, or the nearest.

use crate::fft::Block;
use crate::rate::{Modulation, Rate};
use crate::scrambler::continue_padding;
use crate::signal::Signal;
use crate::simd::{Complexes, Floats, Isa, outlined};
use crate::subcarriers::{DATA_BINS, PILOT_BINS, pilot_polarity};
use crate::tx::{encoder, mapper};

#[derive(Clone, Debug, Default)]
pub(super) struct Reference {
    modulation: Option<Modulation>,
    field: Vec<u8>,
    signal: Vec<u8>,
    coded: Vec<u8>,
}

impl Reference {
    /// Encodes the frame whose DATA field, up to its tail, is `scrambled`.
    pub(super) fn set(&mut self, signal: Signal, scrambled: &[u8]) {
        let Signal { rate, length } = signal;
        self.modulation = Some(rate.modulation());
        self.field.clear();
        self.field.extend_from_slice(scrambled);
        let bits = rate.data_symbols(length) * rate.data_bits_per_symbol();
        continue_padding(&mut self.field, bits.div_ceil(8));
        encoder::encode(&signal.emit(), Rate::Mbps6.code_rate(), &mut self.signal);
        encoder::encode(&self.field, rate.code_rate(), &mut self.coded);
    }

    /// That of the DATA field.
    pub(super) fn modulation(&self) -> Modulation {
        self.modulation.unwrap_or(Modulation::Bpsk)
    }

    /// The spectrum of the `symbol`th symbol, counted from SIGNAL, at unit power.
    #[inline(always)]
    pub(super) fn decoded<I: Isa>(&self, isa: I, symbol: usize) -> Block<I> {
        let (modulation, coded, index) = match symbol.checked_sub(1) {
            None => (Modulation::Bpsk, &self.signal, 0),
            Some(index) => (self.modulation(), &self.coded, index),
        };
        let rows = 3 * modulation.bits();
        mapper::map(
            isa,
            modulation,
            &coded.as_chunks().0[rows * index..][..rows],
            symbol,
            1.0,
        )
    }
}

/// A symbol's pilots alone.
#[inline(always)]
pub(super) fn pilots<I: Isa>(isa: I, symbol: usize) -> Block<I> {
    let mut points = [Complexes::zero(isa); 4];
    for (points, signs) in points.iter_mut().zip(&PILOT_BINS) {
        points.re = isa.load(signs) * isa.splat(pilot_polarity(symbol));
    }
    points
}

/// The pilots, and the points nearest to `received` times `inverse`.
#[inline(always)]
pub(super) fn nearest<I: Isa>(
    isa: I,
    modulation: Modulation,
    symbol: usize,
    received: &Block<I>,
    inverse: &Block<I>,
) -> Block<I> {
    outlined!(isa, {
        let scale = modulation.power().sqrt();
        let outermost = [1.0, 1.0, 3.0, 7.0][modulation as usize];
        let mut points = pilots(isa, symbol);
        for row in 0..4 {
            let equalised = (received[row] * inverse[row]).scale(isa.splat(scale / 2.0));
            let unit = isa.load(&DATA_BINS[row]) * isa.splat(2.0 / scale);
            points[row].re = points[row].re + level(isa, equalised.re, outermost / 2.0) * unit;
            if modulation != Modulation::Bpsk {
                points[row].im = level(isa, equalised.im, outermost / 2.0) * unit;
            }
        }
        points
    })
}

/// The nearest odd multiple of a half, up to `limit`.
#[inline(always)]
fn level<I: Isa>(isa: I, value: I::Floats, limit: f32) -> I::Floats {
    let (half, rounder) = (isa.splat(0.5), isa.splat(crate::simd::ROUNDER));
    let held = value.min(isa.splat(limit)).max(isa.splat(-limit));
    ((held - half + rounder) - rounder) + half
}
