//! From one symbol's coded bits to its spectrum: interleaving, Gray mapping and pilots (17.3.5.6-9).

use crate::Sample;
use crate::fft::{Block, place_of};
use crate::rate::Modulation;
use crate::simd::{Complexes, Floats, Isa, LANES};
use crate::subcarriers::{
    Bins, DATA_PLACES, DATA_SUBCARRIERS, PILOTS, columns_with, pilot_polarity,
};

/// The fourth vector that a spectrum is picked from: the pilots, then zeros.
const PILOT_LANES: [f32; LANES] = {
    let mut lanes = [0.0; LANES];
    let mut pilot = 0;
    while pilot < PILOTS.len() {
        lanes[pilot] = PILOTS[pilot].1;
        pilot += 1;
    }
    lanes
};

/// Where each place of the spectrum finds its value, among three data vectors and the pilots.
const SOURCES: [[u32; LANES]; 4] = {
    let mut sources = [[63; LANES]; 4];
    let mut source = 0;
    while source < DATA_SUBCARRIERS + PILOTS.len() {
        let place = match source.checked_sub(DATA_SUBCARRIERS) {
            None => DATA_PLACES[source / LANES][source % LANES] as usize,
            Some(pilot) => place_of(PILOTS[pilot].0),
        };
        sources[place / LANES][place % LANES] = source as u32;
        source += 1;
    }
    sources
};

/// The spectrum of the `symbol`th symbol, whose subcarriers have the RMS value `amplitude`.
/// `rows` are its coded bits, sixteen to a row.
#[inline(always)]
pub(crate) fn map<I: Isa>(
    isa: I,
    modulation: Modulation,
    rows: &[[u8; 2]],
    symbol: usize,
    amplitude: f32,
) -> Block<I> {
    let unit = amplitude / modulation.power().sqrt();
    let mut values = [Complexes::zero(isa); 4];
    for (value, rows) in values.iter_mut().zip(rows.chunks_exact(modulation.bits())) {
        match modulation {
            Modulation::Bpsk => value.re = map_axis::<I, 1>(isa, rows, unit),
            Modulation::Qpsk => *value = map_axes::<I, 1>(isa, rows, unit),
            Modulation::Qam16 => *value = map_axes::<I, 2>(isa, rows, unit),
            Modulation::Qam64 => *value = map_axes::<I, 3>(isa, rows, unit),
        }
    }
    values[3].re = isa.load(&PILOT_LANES) * isa.splat(amplitude * pilot_polarity(symbol));
    [
        Complexes::pick(isa, &values, &SOURCES[0]),
        Complexes::pick(isa, &values, &SOURCES[1]),
        Complexes::pick(isa, &values, &SOURCES[2]),
        Complexes::pick(isa, &values, &SOURCES[3]),
    ]
}

#[inline(always)]
fn map_axes<I: Isa, const BITS: usize>(isa: I, rows: &[[u8; 2]], unit: f32) -> Complexes<I> {
    Complexes {
        re: map_axis::<I, BITS>(isa, rows, unit),
        im: map_axis::<I, BITS>(isa, &rows[BITS..], unit),
    }
}

/// Each bit of a Gray code mirrors the levels of the bits after it.
#[inline(always)]
fn map_axis<I: Isa, const BITS: usize>(isa: I, rows: &[[u8; 2]], unit: f32) -> I::Floats {
    let mut level = isa.splat(0.0);
    for bit in (0..BITS).rev() {
        let mut ones = 0;
        for (row, &bytes) in rows[..BITS].iter().enumerate() {
            ones |= u16::from_le_bytes(bytes) & columns_with(BITS, row, bit);
        }
        let centre = isa.splat(unit * (1 << (BITS - 1 - bit)) as f32);
        level = Floats::select(ones, centre - level, level - centre);
    }
    level
}

/// The spectrum of a training symbol.
#[inline(always)]
pub(super) fn training<I: Isa>(isa: I, signs: &Bins, value: Sample) -> Block<I> {
    let mut spectrum = [Complexes::splat(isa, value); 4];
    for (values, signs) in spectrum.iter_mut().zip(signs) {
        *values = values.scale(isa.load(signs));
    }
    spectrum
}
