//! Convolutional encoding and puncturing, six data bits to a table look-up.

use crate::code::{CodeRate, ENCODING};

/// Data bytes encoded at a time: eight look-ups, which give whole bytes at every code rate.
const STRIDE: usize = 6;

/// Replaces `coded` with the coded bits of `data` and of some zeros after it, lowest bit first.
#[inline(always)]
pub(crate) fn encode(data: &[u8], code_rate: CodeRate, coded: &mut Vec<u8>) {
    match code_rate {
        CodeRate::Half => encode_with::<12>(data, &ENCODING[0], coded),
        CodeRate::TwoThirds => encode_with::<9>(data, &ENCODING[1], coded),
        CodeRate::ThreeQuarters => encode_with::<8>(data, &ENCODING[2], coded),
        CodeRate::FiveSixths => {
            encode_with::<12>(data, &ENCODING[0], coded);
            keep_six_in_ten(coded);
        }
    }
}

fn keep_six_in_ten(coded: &mut Vec<u8>) {
    let groups = coded.len().div_ceil(5);
    coded.resize(5 * groups + 3, 0);
    for group in 0..groups {
        let bits = u64::from_le_bytes(coded[5 * group..][..8].as_chunks().0[0]);
        let six = |ten: u64| ten & 0b111 | ten >> 2 & 0b1_1000 | ten >> 4 & 0b10_0000;
        let kept = (0..4).fold(0, |kept, i| kept | six(bits >> (10 * i)) << (6 * i));
        coded[3 * group..][..3].copy_from_slice(&kept.to_le_bytes()[..3]);
    }
    coded.truncate(3 * groups);
}

/// `WIDTH` is the coded bits a look-up, and so the coded bytes a stride.
#[inline(always)]
fn encode_with<const WIDTH: usize>(data: &[u8], table: &[u16; 4096], coded: &mut Vec<u8>) {
    let (strides, rest) = data.as_chunks::<STRIDE>();
    let mut last = [0; STRIDE];
    last[..rest.len()].copy_from_slice(rest);
    coded.resize((strides.len() + 1) * WIDTH, 0);

    let mut window = 0;
    for (&[a, b, c, d, e, f], out) in strides
        .iter()
        .chain([&last])
        .zip(coded.as_chunks_mut::<WIDTH>().0)
    {
        window = window >> (8 * STRIDE) | u64::from_le_bytes([a, b, c, d, e, f, 0, 0]) << 6;
        let mut bits = 0;
        for i in 0..8 {
            bits |= u128::from(table[(window >> (6 * i)) as usize % 4096]) << (WIDTH * i);
        }
        out.copy_from_slice(&bits.to_le_bytes()[..WIDTH]);
    }
}
