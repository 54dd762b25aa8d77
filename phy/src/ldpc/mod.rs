//! The LDPC code of 802.11n and ac (IEEE 802.11-2016 19.3.11.7).

mod decoder;
mod encoder;
mod framing;
mod lanes;
mod matrices;

pub(crate) use decoder::{Decoder, read_data};
pub(crate) use encoder::encode;
pub(crate) use framing::Framing;

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use rand::{Rng, SeedableRng};

    use super::*;
    use crate::bits::bit;
    use crate::code::CodeRate;
    use crate::simd::{InstructionSet, Simd, dispatch};

    proptest! {
        #![proptest_config(softmesh_testkit::cases(96))]

        #[test]
        fn every_layout_fills_its_symbols_and_mends_weak_errors(
            data in prop_oneof![prop::collection::vec(any::<u8>(), 3..200), prop::collection::vec(any::<u8>(), 200..900)],
            code_rate in prop::sample::select(CodeRate::ALL.to_vec()),
            step in prop::sample::select(vec![312, 624, 648]),
            seed: u64,
        ) {
            let framing = Framing::new(8 * data.len(), step, code_rate);
            let mut coded = Vec::new();
            encode(&data, &framing, &mut coded);
            prop_assert_eq!(coded.len(), (framing.steps * step).div_ceil(8));
            let mut rng = rand_xoshiro::Xoshiro256PlusPlus::seed_from_u64(seed);
            let mut level = || if rng.random_ratio(1, 100) { -4 } else { 20 };
            let soft = (0..8 * coded.len() + 32).map(|i| (2 * bit(&coded, i) as i8 - 1) * level());
            let soft: Vec<i8> = soft.collect();
            for set in InstructionSet::available() {
                let (mut decoder, mut found) = (Decoder::default(), Vec::new());
                let is_whole = dispatch!(Simd::new(set), |isa| decoder.decode(isa, &soft, &framing, true, &mut found));
                prop_assert!(is_whole);
                prop_assert_eq!(&found, &data);
            }
        }
    }
}
