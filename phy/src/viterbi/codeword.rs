//! A field whose hard decisions already form a codeword needs no search: no path costs less than
//! nothing. The first wrong bit ends the attempt, so a noisy field pays next to nothing for it.

use super::trellis::{PHASES, STATES};
use crate::code::{CodeRate, ENCODING, linear_table};
use crate::simd::Isa;

/// Every step sends an output that holds its new bit, so six data bits follow from their coded
/// bits and the six before; the other outputs check them. An entry has the data in its low six
/// bits and the failed checks above. The code is linear, so each source adds its own share.
struct Inverse {
    of_coded: [u16; 4096],
    of_previous: [u16; STATES],
    /// The share of the sextet before the previous one. With it, one look-up leads over two.
    of_earlier: [u16; STATES],
}

static INVERSES: [Inverse; 3] = [
    inverse(CodeRate::ALL[0]),
    inverse(CodeRate::ALL[1]),
    inverse(CodeRate::ALL[2]),
];

const fn inverse(code_rate: CodeRate) -> Inverse {
    let encoding = &ENCODING[code_rate as usize];
    let mut of_bit = [0; 12];
    let mut i = 0;
    while i < 12 * PHASES {
        let (bit, step) = (i / PHASES, i % PHASES);
        let (mut data, first) = (of_bit[bit] % STATES as u16, code_rate.coded_bits(step));
        data |= ((1 << bit ^ encoding[(data as usize) << PHASES]) >> first & 1) << step;
        let has_check = code_rate.coded_bits(step + 1) - first - 1;
        let failed =
            (1 << bit ^ encoding[(data as usize) << PHASES]) >> (first + 1) & has_check as u16;
        of_bit[bit] |= data | failed << (PHASES + step);
        i += 1;
    }
    let of_coded = linear_table(of_bit);
    let (mut of_previous, mut of_earlier) = ([0; STATES], [0; STATES]);
    let mut state = 0;
    while state < STATES {
        of_previous[state] = of_coded[encoding[state] as usize];
        of_earlier[state] = of_coded[encoding[of_previous[state] as usize % STATES] as usize];
        state += 1;
    }
    Inverse {
        of_coded,
        of_previous,
        of_earlier,
    }
}

/// Fills `sextets` with `steps` data bits, if the signs of `soft` are their code and they end in
/// state zero.
#[inline(always)]
pub(super) fn read<I: Isa>(
    isa: I,
    soft: &[i8],
    code_rate: CodeRate,
    steps: usize,
    sextets: &mut [u8],
) -> bool {
    let Inverse {
        of_coded,
        of_previous,
        of_earlier,
    } = &INVERSES[code_rate as usize];
    let width = code_rate.coded_bits(PHASES);
    let signs = |index: usize| {
        let soft = soft[index * width..]
            .first_chunk()
            .expect("soft bits are padded");
        usize::from(isa.signs(soft)) & ((1 << width) - 1) & (of_coded.len() - 1)
    };

    let Some((last, whole)) = sextets.split_last_mut() else {
        return true;
    };
    let count = whole.len();
    let (pairs, odd) = whole.as_chunks_mut::<2>();
    let mut state = 0;
    for (index, pair) in pairs.iter_mut().enumerate() {
        let share = of_coded[signs(2 * index)];
        let first = share ^ of_previous[state];
        let second = (of_coded[signs(2 * index + 1)] ^ of_previous[usize::from(share) % STATES])
            ^ of_earlier[state];
        state = usize::from(second);
        if state >= STATES || usize::from(first) >= STATES {
            return false;
        }
        *pair = [first as u8, second as u8];
    }
    if let [sextet] = odd {
        state = usize::from(of_coded[signs(count - 1)] ^ of_previous[state]);
        *sextet = state as u8;
    }

    // The tail is the last six steps, and what follows it is not looked at.
    *last = 0;
    let last_steps = steps - PHASES * count;
    let wrong = usize::from(ENCODING[code_rate as usize][state]) ^ signs(count);
    state >> last_steps == 0 && wrong & ((1 << code_rate.coded_bits(last_steps)) - 1) == 0
}
