//! The convolutional code and its puncturing (17.3.5.5).

/// The share of the coded bits that is data.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum CodeRate {
    Half,
    TwoThirds,
    ThreeQuarters,
}

impl CodeRate {
    pub(crate) const ALL: [Self; 3] = [Self::Half, Self::TwoThirds, Self::ThreeQuarters];

    /// Whether outputs A and B are sent for the data bit number `step`.
    pub(crate) const fn sends(self, step: usize) -> [bool; 2] {
        match self {
            Self::Half => [true, true],
            Self::TwoThirds => [true, step.is_multiple_of(2)],
            Self::ThreeQuarters => [step % 3 != 2, step % 3 != 1],
        }
    }

    /// How many coded bits are sent for the first `steps` data bits.
    pub(crate) const fn coded_bits(self, steps: usize) -> usize {
        steps + steps.div_ceil(self as usize + 1)
    }
}

/// Outputs A and B for the last seven data bits, the newest in bit 6 of `register`.
pub(crate) const fn outputs(register: usize) -> [usize; 2] {
    [
        (register & 0o133).count_ones() as usize % 2,
        (register & 0o171).count_ones() as usize % 2,
    ]
}
