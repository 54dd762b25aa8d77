//! What the code's algebra gives without a trellis: a parity check, and the data of a codeword.
//! Both are sums of coded bits from seven periods of the puncturing.

use crate::code::{CodeRate, outputs};

pub(super) const SPAN: usize = 7;

/// Each mask has a bit for each coded bit of the span, the earliest lowest.
pub(super) struct Algebra {
    /// These sum to zero in every codeword.
    pub(super) check: u64,
    /// These sum to the data bits of one period.
    pub(super) inverse: [u64; 5],
    /// Data bits by which that period lies before the span's last.
    pub(super) delay: usize,
}

impl Algebra {
    /// By Gaussian elimination. The span has one coded bit more than the data bits it depends on.
    pub(super) const fn of(code_rate: CodeRate) -> Self {
        let period = code_rate.period();
        // By its highest data bit: a sum of data bits, and the coded bits that add up to it.
        let mut rows = [(0u64, 0u64); 64];
        let (mut i, mut place, mut check) = (0, 0, 0);
        while i < 2 * SPAN * period {
            let (step, output) = (i / 2, i % 2);
            if code_rate.sends(step)[output] {
                let (mut data, mut bit) = (0, 0);
                while bit < 7 {
                    data |= (outputs(1 << bit)[output] as u64) << (step + bit);
                    bit += 1;
                }
                match reduce(&rows, data, 1 << place) {
                    (0, coded) => check = coded,
                    row => rows[row.0.ilog2() as usize] = row,
                }
                place += 1;
            }
            i += 1;
        }

        // Any period of the span will do, so take the one with the fewest terms.
        let (mut best, mut least, mut delay) = (([0; 5], 0), u32::MAX, 0);
        while delay < SPAN * period {
            let (mut inverse, mut terms, mut bit) = ([0; 5], 0, 0);
            while bit < period {
                let (rest, coded) = reduce(&rows, 1 << (6 + 6 * period - delay + bit), 0);
                assert!(rest == 0);
                let is_shorter = coded.count_ones() < (coded ^ check).count_ones();
                inverse[bit] = if is_shorter { coded } else { coded ^ check };
                terms += inverse[bit].count_ones();
                bit += 1;
            }
            if terms < least {
                (best, least) = ((inverse, delay), terms);
            }
            delay += period;
        }
        Self {
            check,
            inverse: best.0,
            delay: best.1,
        }
    }
}

const fn reduce(rows: &[(u64, u64); 64], mut data: u64, mut coded: u64) -> (u64, u64) {
    while data != 0 && rows[data.ilog2() as usize].0 != 0 {
        let row = rows[data.ilog2() as usize];
        (data, coded) = (data ^ row.0, coded ^ row.1);
    }
    (data, coded)
}
