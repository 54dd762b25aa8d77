use proptest::prelude::*;
use rand::{Rng, SeedableRng};
use rand_distr::StandardNormal;
use rand_xoshiro::Xoshiro256PlusPlus;

use super::*;
use crate::simd::{InstructionSet, dispatch};
use crate::tx::encoder::encode;

fn decode(set: InstructionSet, soft: &[i8], code_rate: CodeRate, steps: usize) -> Vec<u8> {
    let padded = [soft, &[0; SOFT_BIT_PADDING]].concat();
    dispatch!(Simd::new(set), |isa| Viterbi::default()
        .decode(isa, &padded, code_rate, steps)
        .to_vec())
}

fn coded_bits(data: &[u8], code_rate: CodeRate, steps: usize) -> Vec<bool> {
    let mut coded = Vec::new();
    encode(data, code_rate, &mut coded);
    (0..code_rate.coded_bits(steps))
        .map(|i| coded[i / 8] >> (i % 8) & 1 == 1)
        .collect()
}

fn cost(soft: i8, bit: bool) -> u32 {
    if (soft > 0) == bit {
        0
    } else {
        soft.unsigned_abs().into()
    }
}

/// The cost of the best terminated path, by the textbook algorithm with wide metrics.
fn least_cost(soft: &[i8], code_rate: CodeRate, steps: usize) -> u32 {
    let mut soft = soft.iter();
    let mut metrics = [1 << 30; 64];
    metrics[0] = 0;
    for step in 0..steps {
        let [a, b] = code_rate
            .sends(step)
            .map(|sent| if sent { *soft.next().unwrap() } else { 0 });
        metrics = std::array::from_fn(|state| {
            let through = |register: usize| {
                let [out_a, out_b] = crate::code::outputs(register);
                metrics[register % 64] + cost(a, out_a == 1) + cost(b, out_b == 1)
            };
            through(2 * state).min(through(2 * state + 1))
        });
    }
    metrics[0]
}

proptest! {
    #![proptest_config(softmesh_testkit::cases(200))]

    #[test]
    fn every_kernel_gives_the_same_bits_on_any_input(
        soft in prop::collection::vec(-63i8..=63, 48..4000),
        code_rate in prop::sample::select(CodeRate::ALL.to_vec()),
    ) {
        let steps = soft.len() / 2;
        let expected = decode(InstructionSet::Scalar, &soft, code_rate, steps);
        for set in InstructionSet::available() {
            prop_assert_eq!(&decode(set, &soft, code_rate, steps), &expected, "{}", set);
        }
    }

    /// The noise reaches well past what the code corrects.
    #[test]
    fn finds_a_maximum_likelihood_path(
        mut data in prop::collection::vec(any::<u8>(), 1..400),
        code_rate in prop::sample::select(CodeRate::ALL.to_vec()),
        noise in prop_oneof![0f32..0.35, 0.35f32..0.65],
        seed: u64,
    ) {
        let steps = 8 * data.len() + 6;
        data.push(0);
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(seed);
        let soft: Vec<i8> = coded_bits(&data, code_rate, steps)
            .into_iter()
            .map(|bit| 16.0 * (if bit { 1.0 } else { -1.0 } + noise * rng.sample::<f32, _>(StandardNormal)))
            .map(|soft| soft.round().clamp(-63.0, 63.0) as i8)
            .collect();

        let decoded = decode(InstructionSet::best(), &soft, code_rate, steps);
        let found: u32 = soft.iter().zip(coded_bits(&decoded, code_rate, steps)).map(|(&soft, bit)| cost(soft, bit)).sum();
        prop_assert_eq!(found, least_cost(&soft, code_rate, steps));
        if noise < 0.3 {
            prop_assert_eq!(decoded, data);
        }
    }
}

/// The shortcut must stand aside wherever a sign is wrong, and only there.
#[test]
fn only_codewords_bypass_the_search() {
    for code_rate in CodeRate::ALL {
        for length in 1..8 {
            let steps = 8 * length + 6;
            let data = [&[0x9d, 0x31, 0xe7, 0x42, 0xff, 0x0b, 0xc6][..length], &[0]].concat();
            let clean: Vec<i8> = coded_bits(&data, code_rate, steps)
                .into_iter()
                .map(|bit| if bit { 20 } else { -20 })
                .collect();
            for wrong in (0..clean.len()).map(Some).chain([None]) {
                let mut soft = [&clean[..], &[33; SOFT_BIT_PADDING]].concat();
                if let Some(wrong) = wrong {
                    soft[wrong] /= -4;
                }
                let mut sextets = vec![0; steps.div_ceil(PHASES)];
                let bypassed =
                    codeword::read(crate::simd::Portable, &soft, code_rate, steps, &mut sextets);
                assert_eq!(
                    bypassed,
                    wrong.is_none(),
                    "{code_rate:?}, {length} bytes, bit {wrong:?}"
                );
                assert_eq!(
                    decode(InstructionSet::best(), &soft, code_rate, steps),
                    data
                );
            }
        }
    }
}
