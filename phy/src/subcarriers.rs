//! What each subcarrier carries: data, pilots and training (17.3.3, 17.3.5.8-9).
//!
//! The interleaver writes coded bits in rows of 16 and gives each column three adjacent
//! subcarriers (17.3.5.6). With every third data subcarrier in one vector, a vector of bits is
//! such a row, so interleaving takes no step of its own.

use crate::fft::{FFT_SIZE, place_of, subcarrier_at};
use crate::scrambler::{self, ScramblerSeed};
use crate::simd::LANES;

pub(crate) const USED_SUBCARRIERS: usize = 52;
pub(crate) const DATA_SUBCARRIERS: usize = 48;
pub(crate) const GUARD_SAMPLES: usize = 16;

/// Each pilot's subcarrier and value.
pub(crate) const PILOTS: [(i32, f32); 4] = [(-21, 1.0), (-7, 1.0), (7, 1.0), (21, -1.0)];

/// A real value for each place of a spectrum.
pub(crate) type Bins = [[f32; LANES]; 4];

/// The subcarrier at each place.
pub(crate) const SUBCARRIERS: Bins = {
    let mut bins = [[0.0; LANES]; 4];
    let mut place = 0;
    while place < FFT_SIZE {
        bins[place / LANES][place % LANES] = subcarrier_at(place) as f32;
        place += 1;
    }
    bins
};

/// The short training symbol, in units of `sqrt(13/6) (1 + j)`.
pub(crate) const SHORT_TRAINING: Bins =
    signs(b"00+000-000+000-000-000+0000000-000-000+000+000+000+00");

/// The long training symbol.
pub(crate) const LONG_TRAINING: Bins =
    signs(b"++--++-+-++++++--++-+-++++0+--++-+-+-----++--+-+-++++");

/// The pilots' values, and ones on the data subcarriers.
pub(crate) const PILOT_BINS: Bins = signs(b"00000+0000000000000+0000000000000+0000000000000-00000");
pub(crate) const DATA_BINS: Bins = signs(b"+++++0+++++++++++++0++++++0++++++0+++++++++++++0+++++");

/// Ones on the empty bins beyond subcarriers -26 and 26.
pub(crate) const EDGE_BINS: usize = FFT_SIZE - USED_SUBCARRIERS - 1;
pub(crate) const EDGES: Bins = {
    let mut bins = [[0.0; LANES]; 4];
    let mut i = 0;
    while i < EDGE_BINS {
        let place = place_of(27 + i as i32);
        bins[place / LANES][place % LANES] = 1.0;
        i += 1;
    }
    bins
};

const fn signs(from_lowest_subcarrier: &[u8; USED_SUBCARRIERS + 1]) -> Bins {
    let mut bins = [[0.0; LANES]; 4];
    let mut i = 0;
    while i < from_lowest_subcarrier.len() {
        let place = place_of(i as i32 - 26);
        bins[place / LANES][place % LANES] = match from_lowest_subcarrier[i] {
            b'+' => 1.0,
            b'-' => -1.0,
            _ => 0.0,
        };
        i += 1;
    }
    bins
}

/// The `index`th of the subcarriers from -26 to 26 without 0.
pub(crate) const fn used_subcarrier(index: usize) -> i32 {
    index as i32 - if index < USED_SUBCARRIERS / 2 { 26 } else { 25 }
}

/// `[group][lane]` is the place of data subcarrier number `3 * lane + group`.
pub(crate) const DATA_PLACES: [[u32; LANES]; 3] = {
    let mut places = [[0; LANES]; 3];
    let (mut used, mut data) = (0, 0);
    while used < USED_SUBCARRIERS {
        let subcarrier = used_subcarrier(used);
        if !matches!(subcarrier.abs(), 7 | 21) {
            places[data % 3][data / 3] = place_of(subcarrier) as u32;
            data += 1;
        }
        used += 1;
    }
    places
};

/// The sign of the pilots of the `symbol`th symbol, counted from the SIGNAL symbol.
#[inline(always)]
pub(crate) fn pilot_polarity(symbol: usize) -> f32 {
    const POLARITY: [f32; scrambler::PERIOD] = {
        let mut signs = [0.0; scrambler::PERIOD];
        let mut state = ScramblerSeed::ALL_ONES.get();
        let mut i = 0;
        while i < signs.len() {
            state = scrambler::shift(state);
            signs[i] = 1.0 - 2.0 * (state & 1) as f32;
            i += 1;
        }
        signs
    };
    POLARITY[symbol % POLARITY.len()]
}

/// The interleaver's second permutation rotates the `bits` bits of one axis by the column's
/// number. These are the columns in which `row` (of `bits`) holds the axis's bit number `bit`.
#[inline(always)]
pub(crate) const fn columns_with(bits: usize, row: usize, bit: usize) -> u16 {
    let every_nth: u16 = match bits {
        1 => 0xffff,
        2 => 0x5555,
        3 => 0x9249,
        _ => 0x1111,
    };
    every_nth << ((row + bits - bit) % bits)
}
