//! The likeliest symbol in each lane, and the next likeliest. Phases lie on the axes.

use crate::dsss::DsssRate;
use crate::simd::{Complexes, Floats, Isa, Packed};

/// Symbols are [bytes](crate::dsss::symbols), held as floats.
pub(super) struct Decisions<I: Isa> {
    pub(super) likeliest: I::Floats,
    pub(super) second: I::Floats,
    /// By how much the first is likelier: 1 without noise.
    pub(super) margin: I::Floats,
    /// What was received for the phase φ1, and that phase.
    pub(super) points: Complexes<I>,
    pub(super) phases: Complexes<I>,
    /// The symbol's correlation with its decision: 1 if the carrier is right.
    pub(super) agreement: Complexes<I>,
}

/// The axis that is nearest to a point.
#[derive(Clone, Copy)]
struct Nearest<I: Isa> {
    /// In quarter turns: it, and the next nearest.
    turns: [I::Floats; 2],
    unit: Complexes<I>,
    margin: I::Floats,
}

#[inline(always)]
fn nearest<I: Isa>(isa: I, point: Complexes<I>) -> Nearest<I> {
    let (zero, one) = (isa.splat(0.0), isa.splat(1.0));
    let (is_left, is_down) = (zero.above(point.re), zero.above(point.im));
    let is_upright = point.im.abs().above(point.re.abs());
    let level = Floats::select(is_left, isa.splat(2.0), zero);
    let upright = Floats::select(is_down, isa.splat(3.0), one);
    Nearest {
        turns: [
            Floats::select(is_upright, upright, level),
            Floats::select(is_upright, level, upright),
        ],
        unit: Complexes {
            re: Floats::select(is_upright, zero, one - level),
            im: Floats::select(is_upright, isa.splat(2.0) - upright, zero),
        },
        margin: (point.re.abs() - point.im.abs()).abs(),
    }
}

/// Decides despread Barker symbols.
#[inline(always)]
pub(super) fn barker<I: Isa>(isa: I, rate: DsssRate, points: Complexes<I>) -> Decisions<I> {
    let is_binary = rate == DsssRate::Mbps1;
    let mut found = nearest(
        isa,
        Complexes {
            re: points.re,
            im: if is_binary { isa.splat(0.0) } else { points.im },
        },
    );
    if is_binary {
        found.turns[1] = isa.splat(2.0) - found.turns[0];
    }
    Decisions {
        likeliest: found.turns[0],
        second: found.turns[1],
        margin: found.margin,
        points,
        phases: found.unit,
        agreement: points.mul_conj(found.unit),
    }
}

/// A guess at φ2 and φ3. The first four chips then sum to the phase φ1 + φ4, and the others to φ1.
#[derive(Clone, Copy)]
struct Guess<I: Isa> {
    merit: I::Floats,
    /// The symbol's bits that the guess settles.
    bits: I::Floats,
    sums: [Complexes<I>; 2],
}

/// Decides CCK symbols from their equalised `chips`. Sixteen guesses cover all 256 codewords.
#[inline(always)]
pub(super) fn cck<I: Isa>(isa: I, rate: DsssRate, chips: &[Packed; 8]) -> Decisions<I> {
    let zero = Complexes::zero(isa);
    let mut best = [Guess {
        merit: isa.splat(-1.0),
        bits: zero.re,
        sums: [zero; 2],
    }; 2];
    let is_full = rate == DsssRate::Mbps11;
    for second in (0..4).filter(|it| is_full || it % 2 == 1) {
        let pairs = [
            undo(isa, chips[0].load(isa), second) + chips[1].load(isa),
            undo(isa, chips[2].load(isa), second) - chips[3].load(isa),
            undo(isa, chips[4].load(isa), second) + chips[5].load(isa),
            chips[7].load(isa) - undo(isa, chips[6].load(isa), second),
        ];
        if is_full {
            for third in 0..4 {
                let sums = [
                    undo(isa, pairs[0], third) + pairs[1],
                    undo(isa, pairs[2], third) + pairs[3],
                ];
                rank(isa, &mut best, sums, second << 2 | third << 4);
            }
        } else {
            // φ3 is zero and φ4 no more than a sign, so both halves show φ1.
            for fourth in [0, 2] {
                let mean = (undo(isa, pairs[0] + pairs[1], fourth) + (pairs[2] + pairs[3]))
                    .scale(isa.splat(0.5));
                rank(isa, &mut best, [mean; 2], second << 2 | fourth << 6);
            }
        }
    }
    let [first, runner_up] = best;
    let (early, late) = (nearest(isa, first.sums[0]), nearest(isa, first.sums[1]));
    let likeliest = symbol(isa, first.bits, early.turns[0], late.turns[0]);
    let other = [
        nearest(isa, runner_up.sums[0]).turns[0],
        nearest(isa, runner_up.sums[1]).turns[0],
    ];
    let (mut second, mut margin) = (
        symbol(isa, runner_up.bits, other[0], other[1]),
        first.merit - runner_up.merit,
    );
    let neighbours = match is_full {
        true => [(1, 0, early.margin), (0, 1, late.margin)],
        false => [(1, 1, early.margin + late.margin); 2],
    };
    for (a, b, own) in neighbours {
        second = Floats::select(
            margin.above(own),
            symbol(isa, first.bits, early.turns[a], late.turns[b]),
            second,
        );
        margin = margin.min(own);
    }
    Decisions {
        likeliest,
        second,
        margin: margin * isa.splat(if is_full { 0.25 } else { 0.125 }),
        points: first.sums[1].scale(isa.splat(0.25)),
        phases: late.unit,
        agreement: (first.sums[0].mul_conj(early.unit) + first.sums[1].mul_conj(late.unit))
            .scale(isa.splat(0.125)),
    }
}

/// Turns back by `quarter_turns`.
#[inline(always)]
fn undo<I: Isa>(isa: I, Complexes { re, im }: Complexes<I>, quarter_turns: u8) -> Complexes<I> {
    let zero = isa.splat(0.0);
    match quarter_turns {
        0 => Complexes { re, im },
        1 => Complexes {
            re: im,
            im: zero - re,
        },
        2 => Complexes {
            re: zero - re,
            im: zero - im,
        },
        _ => Complexes {
            re: zero - im,
            im: re,
        },
    }
}

#[inline(always)]
fn rank<I: Isa>(isa: I, best: &mut [Guess<I>; 2], sums @ [a, b]: [Complexes<I>; 2], bits: u8) {
    let merit = a.re.abs().max(a.im.abs()) + b.re.abs().max(b.im.abs());
    let mut guess = Guess {
        merit,
        bits: isa.splat(bits.into()),
        sums,
    };
    for place in best {
        let is_better = guess.merit.above(place.merit);
        (*place, guess) = (
            choose(is_better, guess, *place),
            choose(is_better, *place, guess),
        );
    }
}

#[inline(always)]
fn choose<I: Isa>(mask: u16, set: Guess<I>, clear: Guess<I>) -> Guess<I> {
    Guess {
        merit: Floats::select(mask, set.merit, clear.merit),
        bits: Floats::select(mask, set.bits, clear.bits),
        sums: [
            Complexes::select(mask, set.sums[0], clear.sums[0]),
            Complexes::select(mask, set.sums[1], clear.sums[1]),
        ],
    }
}

/// The symbol whose halves have the phases `early` and `late`, as a signed byte.
#[inline(always)]
fn symbol<I: Isa>(isa: I, bits: I::Floats, early: I::Floats, late: I::Floats) -> I::Floats {
    let byte = bits + late + (early - late) * isa.splat(64.0);
    let byte = Floats::select(isa.splat(-128.0).above(byte), byte + isa.splat(256.0), byte);
    Floats::select(byte.above(isa.splat(127.0)), byte - isa.splat(256.0), byte)
}
