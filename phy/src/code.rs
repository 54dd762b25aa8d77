//! The convolutional code and its puncturing (17.3.5.5).

/// The share of the coded bits that is data.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum CodeRate {
    #[default]
    Half,
    TwoThirds,
    ThreeQuarters,
    /// Only 802.11n and ac have it. Its period fits no table, so it goes by way of rate 1/2.
    FiveSixths,
}

impl CodeRate {
    pub(crate) const ALL: [Self; 4] = [
        Self::Half,
        Self::TwoThirds,
        Self::ThreeQuarters,
        Self::FiveSixths,
    ];

    /// The data bits for which one more coded bit is sent.
    pub(crate) const fn period(self) -> usize {
        [1, 2, 3, 5][self as usize]
    }

    /// Whether outputs A and B are sent for the data bit number `step`.
    pub(crate) const fn sends(self, step: usize) -> [bool; 2] {
        let step = step % self.period();
        [step == 0 || step % 2 == 1, step.is_multiple_of(2)]
    }

    /// How many coded bits are sent for the first `steps` data bits.
    pub(crate) const fn coded_bits(self, steps: usize) -> usize {
        steps + steps.div_ceil(self.period())
    }
}

/// Outputs A and B for the last seven data bits, the newest in bit 6 of `register`.
pub(crate) const fn outputs(register: usize) -> [usize; 2] {
    [
        (register & 0o133).count_ones() as usize % 2,
        (register & 0o171).count_ones() as usize % 2,
    ]
}

/// For each code rate but 5/6: from six old and six new data bits to the coded bits of the new ones.
pub(crate) static ENCODING: [[u16; 4096]; 3] = [
    encoding(CodeRate::ALL[0]),
    encoding(CodeRate::ALL[1]),
    encoding(CodeRate::ALL[2]),
];

const fn encoding(code_rate: CodeRate) -> [u16; 4096] {
    let mut of_bit = [0; 12];
    let mut i = 0;
    while i < 12 * 12 {
        let (bit, step, output) = (i / 12, i % 12 / 2, i % 2);
        let sends = code_rate.sends(step);
        if sends[output] {
            let place = code_rate.coded_bits(step) + output * sends[0] as usize;
            of_bit[bit] |= (outputs(1 << bit >> step)[output] as u16) << place;
        }
        i += 1;
    }
    linear_table(of_bit)
}

/// The table of the linear map that takes each bit of the index to `of_bit`.
pub(crate) const fn linear_table(of_bit: [u16; 12]) -> [u16; 4096] {
    let mut table = [0; 4096];
    let mut index = 1;
    while index < 4096 {
        table[index] = table[index & (index - 1)] ^ of_bit[index.trailing_zeros() as usize];
        index += 1;
    }
    table
}
