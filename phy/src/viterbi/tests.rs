use proptest::prelude::*;
use rand::{Rng, SeedableRng};
use rand_distr::StandardNormal;
use rand_xoshiro::Xoshiro256PlusPlus;

use super::*;
use crate::simd::{InstructionSet, dispatch};
use crate::tx::encoder::encode;

fn decode(set: InstructionSet, soft: &[i8], code_rate: CodeRate, steps: usize) -> Vec<u8> {
    let padded = [soft, &[0; SOFT_BIT_PADDING]].concat();
    let mut bytes = Vec::new();
    dispatch!(Simd::new(set), |isa| Viterbi::default()
        .decode(isa, &padded, code_rate, steps, &mut bytes));
    bytes
}

/// The soft bits of `data` and its tail, in noise.
fn noisy(data: &[u8], code_rate: CodeRate, noise: f32, seed: u64) -> Vec<i8> {
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(seed);
    coded_bits(data, code_rate, 8 * data.len() - 2)
        .into_iter()
        .map(|bit| if bit { 1.0 } else { -1.0 } + noise * rng.sample::<f32, _>(StandardNormal))
        .map(|soft| (16.0 * soft).round().clamp(-63.0, 63.0) as i8)
        .collect()
}

fn cost_of(data: &[u8], soft: &[i8], code_rate: CodeRate) -> u32 {
    let coded = coded_bits(data, code_rate, 8 * data.len() - 2);
    (soft.iter().zip(coded))
        .map(|(&soft, bit)| cost(soft, bit))
        .sum()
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
        let soft = noisy(&data, code_rate, noise, seed);
        let decoded = decode(InstructionSet::best(), &soft, code_rate, steps);
        prop_assert_eq!(cost_of(&decoded, &soft, code_rate), least_cost(&soft, code_rate, steps));
        if noise < 0.3 {
            prop_assert_eq!(decoded, data);
        }
    }
}

proptest! {
    #![proptest_config(softmesh_testkit::cases(40))]

    /// All 4,096 fields of twelve bits are ranked by brute force. The data itself is the check.
    #[test]
    fn the_list_comes_in_order_of_cost(
        sent in 0..4096u16,
        rank in 1..30usize,
        code_rate in prop::sample::select(CodeRate::ALL.to_vec()),
        seed: u64,
    ) {
        let field = |bits: u16| [bits as u8, (bits >> 8) as u8, 0];
        let mut soft = noisy(&field(sent), code_rate, 1.0, seed);
        soft.truncate(code_rate.coded_bits(18));
        let mut ranked: Vec<_> = (0..4096).map(|bits| (cost_of(&field(bits), &soft, code_rate), bits)).collect();
        ranked.sort_unstable();
        let (cost, wanted) = ranked[rank];
        prop_assume!(cost - ranked[0].0 <= 80 && cost > ranked[0].0);
        let cheaper = ranked.iter().filter(|it| it.0 < cost).count();
        let no_dearer = ranked.iter().filter(|it| it.0 <= cost).count();
        soft.extend([0; SOFT_BIT_PADDING]);
        for (paths, is_found) in [(cheaper, false), (no_dearer, true)] {
            let (mut list, mut bytes) = (ListDecoder::default(), Vec::new());
            list.start(crate::simd::Portable, &soft, code_rate, 18, &mut bytes);
            let error = u16::from_le_bytes([bytes[0], bytes[1]]) ^ wanted;
            prop_assert_eq!(list.search(paths - 1, error.into(), |bit| 1 << bit, &mut bytes), is_found);
            prop_assert_eq!(bytes == field(wanted), is_found);
        }
    }

    #[test]
    fn whatever_is_read_as_a_codeword_is_one(
        mut data in prop::collection::vec(any::<u8>(), 1..600),
        code_rate in prop::sample::select(CodeRate::ALL.to_vec()),
        noise in 0.2f32..0.5,
        seed: u64,
    ) {
        data.push(0);
        let (steps, soft) = (8 * data.len() - 2, noisy(&data, code_rate, noise, seed));
        let (padded, mut bytes) = ([&soft[..], &[-9; SOFT_BIT_PADDING]].concat(), Vec::new());
        let found = CodewordReader::default().read(crate::simd::Portable, &padded, code_rate, steps, &mut bytes);
        prop_assert!(found.is_some() || noise > 0.33);
        if found.is_some() {
            // Mending may miss the likeliest path, but not by much.
            prop_assert!(cost_of(&bytes, &soft, code_rate) <= 2 * least_cost(&soft, code_rate, steps) + 30);
        }
    }
}

#[test]
fn any_weak_wrong_sign_is_mended() {
    for code_rate in CodeRate::ALL {
        for length in 1..8 {
            let data = [&[0x9d, 0x31, 0xe7, 0x42, 0xff, 0x0b, 0xc6][..length], &[0]].concat();
            let clean = noisy(&data, code_rate, 0.0, 0);
            for wrong in (0..clean.len()).map(Some).chain([None]) {
                let mut soft = [&clean[..], &[33; SOFT_BIT_PADDING]].concat();
                if let Some(wrong) = wrong {
                    soft[wrong] /= -4;
                }
                let (mut reader, mut bytes) = (CodewordReader::default(), Vec::new());
                let found = reader.read(
                    crate::simd::Portable,
                    &soft,
                    code_rate,
                    8 * length + 6,
                    &mut bytes,
                );
                let expected = wrong.map_or(Codeword::Intact, |_| Codeword::Mended);
                assert_eq!(
                    (found, &bytes),
                    (Some(expected), &data),
                    "{code_rate:?}, bit {wrong:?}"
                );
            }
        }
    }
}
