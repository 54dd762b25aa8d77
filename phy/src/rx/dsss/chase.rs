//! The second effort: the most doubtful symbols give way to their rivals, with the FCS as judge.

use std::mem::swap;

use crate::bits::fcs_error;
use crate::dsss::DsssRate;
use crate::dsss::symbols::Coder;
use crate::simd::LANES;

/// Up to three of this many symbols are changed, which makes 469 tries.
const SUSPECTS: usize = 14;

/// A symbol with this share of the full margin is beyond doubt. A frame with more than `HOPELESS`
/// that have a twentieth of it is wrong in too many places.
const DOUBTFUL: f32 = 0.5;
const HOPELESS: usize = 24;

/// The symbols of a field.
#[derive(Clone, Debug, Default)]
pub(super) struct Symbols {
    pub(super) likeliest: Vec<u8>,
    second: Vec<u8>,
    margins: Vec<u8>,
}

impl Symbols {
    /// The margin of a symbol without noise.
    pub(super) const FULL_MARGIN: f32 = 120.0;

    pub(super) fn clear(&mut self) {
        self.lists().into_iter().for_each(Vec::clear);
    }

    /// Adds `count` each of the likeliest symbols, the next likeliest, and their margins.
    #[inline(always)]
    pub(super) fn extend(&mut self, new: [[i8; LANES]; 3], count: usize) {
        for (list, new) in self.lists().into_iter().zip(&new) {
            list.extend_from_slice(bytemuck::cast_slice(new));
            list.truncate(list.len() - LANES + count);
        }
    }

    #[inline(always)]
    fn lists(&mut self) -> [&mut Vec<u8>; 3] {
        [&mut self.likeliest, &mut self.second, &mut self.margins]
    }

    fn exchange(&mut self, index: usize) {
        swap(&mut self.likeliest[index], &mut self.second[index]);
    }
}

/// Replaces `bytes`, whose FCS is wrong, if a few changes of `symbols` give a right one.
pub(super) fn mend(symbols: &mut Symbols, rate: DsssRate, coder: Coder, bytes: &mut Vec<u8>) {
    let mut suspects = [((DOUBTFUL * Symbols::FULL_MARGIN) as u8, None); SUSPECTS];
    for (index, &margin) in symbols.margins.iter().enumerate() {
        if margin < suspects[SUSPECTS - 1].0 {
            suspects[SUSPECTS - 1] = (margin, Some(index));
            suspects.sort_unstable();
        }
    }
    let ties = symbols
        .margins
        .iter()
        .filter(|&&it| f32::from(it) < Symbols::FULL_MARGIN / 20.0);
    if ties.count() > HOPELESS || bytes.len() <= 4 {
        return;
    }
    let wanted = fcs_error(bytes);
    let mut error_with = |changes: &[Option<usize>]| {
        changes
            .iter()
            .flatten()
            .for_each(|&index| symbols.exchange(index));
        coder.clone().decode(rate, &symbols.likeliest, bytes);
        changes
            .iter()
            .flatten()
            .for_each(|&index| symbols.exchange(index));
        fcs_error(bytes)
    };
    // The CRC is linear, and so are the bits in symbols that are no neighbours.
    let mut effects = [(None, 0); SUSPECTS + 2];
    for (effect, (_, index)) in effects[2..].iter_mut().zip(suspects) {
        *effect = (index, index.map_or(0, |_| error_with(&[index]) ^ wanted));
    }
    for (c, third) in effects.iter().enumerate() {
        for (b, second) in effects[..c].iter().enumerate() {
            for first in &effects[..b] {
                if first.1 ^ second.1 ^ third.1 == wanted
                    && error_with(&[first.0, second.0, third.0]) == 0
                {
                    return;
                }
            }
        }
    }
    error_with(&[]);
}
