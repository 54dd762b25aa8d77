//! How a DATA field is cut into codewords that fill whole symbols (19.3.11.7.5).

use crate::code::CodeRate;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Framing {
    /// Symbols in the field, or pairs of them with STBC.
    pub(crate) steps: usize,
    /// Whether one step was added, because too much would have been punctured.
    pub(crate) is_extended: bool,
    pub(super) code_rate: CodeRate,
    /// The bits in a codeword: 648, 1,296 or 1,944.
    pub(super) length: usize,
    count: usize,
    /// Summed over the words.
    shortened: usize,
    punctured: usize,
    repeated: usize,
}

/// What is sent of one codeword, in this order.
#[derive(Clone, Copy, Debug)]
pub(super) struct Word {
    pub(super) data: usize,
    pub(super) parity: usize,
    pub(super) repeated: usize,
}

impl Framing {
    /// For `payload` bits, one or more, and steps that each hold `step` coded bits.
    pub(crate) const fn new(payload: usize, step: usize, code_rate: CodeRate) -> Self {
        // Of `period + 1` coded bits, one is parity.
        let period = code_rate.period();
        let mut steps = (payload * (period + 1)).div_ceil(step * period);
        let spare = (steps * step - payload) * (period + 1);
        let (count, length) = match steps * step {
            ..=648 => (1, if spare >= 912 { 1296 } else { 648 }),
            649..=1296 => (1, if spare >= 1464 { 1944 } else { 1296 }),
            1297..=1944 => (1, 1944),
            1945..=2592 => (2, if spare >= 2916 { 1944 } else { 1296 }),
            _ => (payload.div_ceil(1944 / (period + 1) * period), 1944),
        };
        let parity = count * length / (period + 1);
        let shortened = (parity * period).saturating_sub(payload);
        let punctured = (payload + parity).saturating_sub(steps * step);
        let is_extended = 10 * punctured > 3 * parity
            || (10 * punctured > parity && 10 * shortened < 12 * punctured * period);
        steps += is_extended as usize;
        Self {
            steps,
            is_extended,
            code_rate,
            length,
            count,
            shortened,
            punctured: (payload + parity).saturating_sub(steps * step),
            repeated: (steps * step).saturating_sub(payload + parity),
        }
    }

    /// The parity bits of a whole codeword.
    pub(super) const fn parity(&self) -> usize {
        self.length / (self.code_rate.period() + 1)
    }

    pub(super) fn words(&self) -> impl Iterator<Item = Word> {
        (0..self.count).map(|index| {
            let share = |total: usize| total / self.count + usize::from(index < total % self.count);
            Word {
                data: self.length - self.parity() - share(self.shortened),
                parity: self.parity() - share(self.punctured),
                repeated: share(self.repeated),
            }
        })
    }
}

impl Word {
    pub(super) const fn sent(self) -> usize {
        self.data + self.parity + self.repeated
    }
}
