//! From the decisions back to the data. The state after every sixth step is six data bits.

use std::array::from_fn;

use super::trellis::PHASES;

/// Pieces that are traced side by side, as each step of one must wait for the last.
const PIECES: usize = 4;

/// Fills `sextets` with the state after each group of decisions, on the path that ends in zero.
#[inline(always)]
pub(super) fn trace(groups: &[[u64; PHASES]], sextets: &mut [u8]) {
    let piece = groups.len() / PIECES;
    sextets[PIECES * piece..].fill(u8::MAX);

    // Each piece guesses the state it ends in. Survivors merge, so the guess is soon forgotten.
    let mut states = [0; PIECES];
    let pieces: [_; PIECES] = from_fn(|i| &groups[i * piece..][..piece]);
    let mut rest = &mut *sextets;
    let outputs: [_; PIECES] = from_fn(|_| {
        let output;
        (output, rest) = std::mem::take(&mut rest).split_at_mut(piece);
        output
    });
    for offset in (0..piece).rev() {
        for i in 0..PIECES {
            outputs[i][offset] = states[i] as u8;
            states[i] = retreat(&pieces[i][offset], states[i]);
        }
    }

    // The true path then mends the end of each piece, until it meets the guessed one.
    let (mut state, mut end) = (0, groups.len());
    while end > 0 {
        if u64::from(sextets[end - 1]) == state {
            let met = (end - 1) / piece;
            (state, end) = (states[met], met * piece);
        } else {
            end -= 1;
            sextets[end] = state as u8;
            state = retreat(&groups[end], state);
        }
    }
}

#[inline(always)]
fn retreat(crossed: &[u64; PHASES], mut state: u64) -> u64 {
    for phase in (0..PHASES).rev() {
        state ^= (crossed[phase].wrapping_shr(state as u32) & 1) << phase;
    }
    state
}

/// Packs six bits a byte into eight, lowest first. Zeros follow.
#[inline(always)]
pub(super) fn pack(sextets: &mut Vec<u8>, bytes: &mut Vec<u8>) {
    sextets.resize(sextets.len().next_multiple_of(8), 0);
    bytes.resize(sextets.len() / 8 * 6, 0);
    for (eight, six) in sextets
        .as_chunks::<8>()
        .0
        .iter()
        .zip(bytes.as_chunks_mut::<6>().0)
    {
        let bits = u64::from_le_bytes(*eight);
        let bits = bits & 0x003f_003f_003f_003f | (bits & 0x3f00_3f00_3f00_3f00) >> 2;
        let bits = bits & 0x0000_0fff_0000_0fff | (bits & 0x0fff_0000_0fff_0000) >> 4;
        let bits = bits & 0x00ff_ffff | (bits >> 32) << 24;
        six.copy_from_slice(&bits.to_le_bytes()[..6]);
    }
}
