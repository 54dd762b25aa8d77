//! Where each coded bit of a symbol goes: the stream parser (19.3.11.8.2), the interleaver
//! (19.3.11.8.3) and the LDPC tone mapper (21.3.10.9.2), as one table.
//!
//! A symbol's bits are laid out in planes, one for each bit of a constellation point. A plane has
//! the places of the first stream's spectrum, then those of the second's.

use super::{Kind, MAX_ROWS, Mode, Width};
use crate::simd::LANES;

pub(crate) const PLANE: usize = 2 * MAX_ROWS * LANES;
pub(crate) const PLANES: usize = 8;

#[derive(Clone, Debug, Default)]
pub(crate) struct Interleaver {
    mode: Option<Mode>,
    places: Vec<u16>,
}

impl Interleaver {
    /// The place of each coded bit. `mode` has two streams at most.
    pub(crate) fn places(&mut self, mode: &Mode) -> &[u16] {
        if self.mode.replace(*mode) != Some(*mode) {
            self.places.clear();
            self.places
                .extend((0..mode.coded_bits() as u32).map(|bit| place(mode, bit)));
        }
        &self.places
    }
}

fn place(mode: &Mode, coded_bit: u32) -> u16 {
    let tones = mode.width.tones();
    let [bits, axis, streams, count] = [
        mode.scheme.bits,
        mode.scheme.axis_bits(),
        mode.streams,
        tones.data.len(),
    ]
    .map(|it| it as u32);
    let columns = mode.width.columns() as u32;
    let (rotation, distance) = if mode.width == Width::Mhz40 {
        (29, 6)
    } else {
        (11, 4)
    };
    let stream = coded_bit / axis % streams;
    let mut bit = coded_bit / (axis * streams) * axis + coded_bit % axis;
    if !mode.ldpc {
        let (total, column) = (count * bits, bit % columns);
        let spread = total / columns * column + bit / columns;
        let turned = spread / axis * axis + (spread + total - column) % axis;
        bit = (turned + total - 2 * stream * rotation * bits) % total;
    }
    let mut tone = bit / bits;
    if mode.ldpc && mode.kind == Kind::Vht {
        tone = distance * (tone % (count / distance)) + tone * distance / count;
    }
    let place = stream as usize * tones.rows * LANES + tones.place(tones.data[tone as usize]);
    ((bit % bits) as usize * PLANE + place) as u16
}
