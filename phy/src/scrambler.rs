//! The data scrambler, x^7 + x^4 + 1 (17.3.5.4).

pub(crate) const PERIOD: usize = 127;

/// The scrambler's first state, 1 to 127, with x^7 in the highest bit.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ScramblerSeed(u8);

impl ScramblerSeed {
    pub(crate) const ALL_ONES: Self = Self(127);

    /// The seed `state`, unless it is outside 1 to 127.
    pub const fn new(state: u8) -> Option<Self> {
        match state {
            1..=127 => Some(Self(state)),
            _ => None,
        }
    }

    /// The seed as a number.
    pub const fn get(self) -> u8 {
        self.0
    }

    /// A seed for the next frame. Repeating this visits all 127.
    #[must_use]
    pub const fn next(self) -> Self {
        Self(self.0 % 127 + 1)
    }
}

impl Default for ScramblerSeed {
    /// 93, the seed of the standard's worked example.
    fn default() -> Self {
        Self(93)
    }
}

/// One step. The bit that enters at the low end is the output.
pub(crate) const fn shift(state: u8) -> u8 {
    (state << 1 | (state >> 6 ^ state >> 3) & 1) & 0x7f
}

/// The output as bytes, which also repeat after 127, twice over; and where in them each state,
/// and each first seven bits of output, begin.
struct Sequence {
    bytes: [u8; 2 * PERIOD],
    offset_of_state: [u8; 128],
    offset_of_first_bits: [u8; 128],
}

static SEQUENCE: Sequence = {
    let mut sequence = Sequence {
        bytes: [0; 2 * PERIOD],
        offset_of_state: [0; 128],
        offset_of_first_bits: [0; 128],
    };
    let mut state = 1;
    let mut offset = 0;
    while offset < PERIOD {
        sequence.offset_of_state[state as usize] = offset as u8;
        let (mut byte, mut bit) = (0, 0);
        while bit < 8 {
            state = shift(state);
            byte |= (state & 1) << bit;
            bit += 1;
        }
        sequence.bytes[offset] = byte;
        sequence.bytes[offset + PERIOD] = byte;
        sequence.offset_of_first_bits[byte as usize & 0x7f] = offset as u8;
        offset += 1;
    }
    sequence
};

/// Scrambles a DATA field, whose bits run from each byte's lowest.
#[inline(always)]
pub(crate) fn scramble(field: &mut [u8], seed: ScramblerSeed) {
    apply(field, SEQUENCE.offset_of_state[usize::from(seed.0)]);
}

/// Descrambles a DATA field. Its first seven bits were zeros, so they show the scrambler's state;
/// if they still are, the sender's scrambler was stuck at zero and changed nothing.
#[inline(always)]
pub(crate) fn descramble(field: &mut [u8]) {
    if let Some(first_bits @ 1..) = field.first().map(|byte| byte & 0x7f) {
        apply(
            field,
            SEQUENCE.offset_of_first_bits[usize::from(first_bits)],
        );
    }
}

/// Extends a scrambled DATA field, which ends with the byte of its tail, to `length` bytes of pad bits.
pub(crate) fn continue_padding(field: &mut Vec<u8>, length: usize) {
    let tail = field.len() - 1;
    let first_bits = usize::from(field[0] & 0x7f);
    let sequence = &SEQUENCE.bytes[usize::from(SEQUENCE.offset_of_first_bits[first_bits])..];
    field.truncate(tail);
    field.extend((tail..length).map(|i| sequence[i % PERIOD] * u8::from(first_bits != 0)));
    field[tail] &= 0xff << crate::rate::TAIL_BITS;
}

#[inline(always)]
fn apply(field: &mut [u8], offset: u8) {
    let sequence = &SEQUENCE.bytes[usize::from(offset)..];
    for period in field.chunks_mut(PERIOD) {
        for (byte, mask) in period.iter_mut().zip(sequence) {
            *byte ^= mask;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn all_ones_give_the_sequence_of_the_standard() {
        let mut field = [0; 4];
        scramble(&mut field, ScramblerSeed::ALL_ONES);
        assert_eq!(
            field.map(u8::reverse_bits),
            [0b0000_1110, 0b1111_0010, 0b1100_1001, 0b0000_0010]
        );
    }

    #[test]
    fn every_seed_is_recovered_from_the_service_field() {
        let plain: Vec<u8> = (0..300).map(|i| (i * i / 4) as u8).collect();
        let mut seed = ScramblerSeed::default();
        let mut seen = std::collections::BTreeSet::new();
        for _ in 0..PERIOD {
            let mut field = plain.clone();
            scramble(&mut field, seed);
            seen.insert(field.clone());
            descramble(&mut field);
            assert_eq!(field, plain);
            seed = seed.next();
        }
        assert_eq!(seen.len(), PERIOD);
    }
}
