//! A field whose hard decisions already form a codeword needs no search: no path costs less than
//! nothing. The first wrong bit ends the attempt, so a noisy field pays next to nothing for it.

use super::trellis::PHASES;
use crate::code::{CodeRate, ENCODING, linear_table};
use crate::simd::Isa;

/// Every step sends an output that holds its new bit, so six data bits follow from their coded
/// bits and the six before. The code is linear: each of the two adds its own share.
struct Inverse {
    of_coded: [u16; 4096],
    of_previous: [u8; 64],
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
        let unexplained = 1 << bit ^ encoding[(of_bit[bit] as usize) << PHASES];
        of_bit[bit] |= (unexplained >> code_rate.coded_bits(step) & 1) << step;
        i += 1;
    }
    let mut inverse = Inverse {
        of_coded: linear_table(of_bit),
        of_previous: [0; 64],
    };
    let mut previous = 0;
    while previous < inverse.of_previous.len() {
        inverse.of_previous[previous] = inverse.of_coded[encoding[previous] as usize] as u8;
        previous += 1;
    }
    inverse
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
    let (inverse, encoding) = (&INVERSES[code_rate as usize], &ENCODING[code_rate as usize]);
    let width = code_rate.coded_bits(PHASES);
    let signs = |index: usize| {
        let soft = soft[index * width..]
            .first_chunk()
            .expect("soft bits are padded");
        usize::from(isa.signs(soft)) & ((1 << width) - 1)
    };
    let encode = |previous: u8, sextet: u8| {
        usize::from(encoding[(usize::from(sextet) << PHASES | usize::from(previous)) % 4096])
    };

    let Some((last, whole)) = sextets.split_last_mut() else {
        return true;
    };
    let mut previous = 0;
    for (index, sextet) in whole.iter_mut().enumerate() {
        let coded = signs(index);
        *sextet =
            inverse.of_coded[coded % 4096] as u8 ^ inverse.of_previous[usize::from(previous) % 64];
        if encode(previous, *sextet) != coded {
            return false;
        }
        previous = *sextet;
    }

    // The tail is the last six steps, and what follows it is not looked at.
    *last = 0;
    let last_steps = steps - PHASES * whole.len();
    let wrong = encode(previous, 0) ^ signs(whole.len());
    previous >> last_steps == 0 && wrong & ((1 << code_rate.coded_bits(last_steps)) - 1) == 0
}
