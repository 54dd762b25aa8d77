use std::f64::consts::TAU;

use proptest::prelude::*;

use super::*;

/// The result of every operation, as bits.
#[inline(always)]
fn exercise<I: Isa>(isa: I, rows: &[[f32; LANES]; 4], index: &[u32; LANES], mask: u16) -> Vec<u32> {
    let rows @ [a, b, c, _] = rows.each_ref().map(|row| isa.load(row));
    let nan = isa.splat(f32::NAN);
    let mut results = vec![
        a + b,
        a - b,
        a * b,
        a / b,
        a.abs(),
        a.min(b),
        a.max(b),
        nan.min(a),
        nan.max(a),
        a.zero_beyond(c.abs()),
        nan.zero_beyond(c),
        Floats::select(mask, a, b),
        isa.pick(rows, index),
        isa.splat(a.sum()),
        isa.splat(a.largest()),
        isa.splat(f32::from(a.above(b))),
        isa.load(&a.to_bytes().map(f32::from)),
    ];
    results.push(Floats::sum_each(&std::array::from_fn(|i| results[i])));
    results.push(isa.splat(f32::from(isa.signs(&a.to_bytes()))));
    results.extend(I::Floats::unzip(a, b));
    results.extend(I::Floats::zip(a, b));
    results.extend(I::Floats::transpose_quarters(rows));
    results.extend(I::Floats::transpose_lanes(rows));
    results
        .into_iter()
        .flat_map(|floats| floats.to_array().map(f32::to_bits))
        .collect()
}

proptest! {
    #![proptest_config(softmesh_testkit::cases(256))]

    #[test]
    fn every_instruction_set_matches_its_portable_twin(
        rows in prop::array::uniform4(prop::array::uniform16(-127f32..127.0)),
        index in prop::array::uniform16(0u32..64),
        mask: u16,
    ) {
        let expected = exercise(Portable, &rows, &index, mask);
        for set in InstructionSet::available() {
            let found = dispatch!(Simd::new(set), |isa| exercise(isa, &rows, &index, mask));
            prop_assert_eq!(&found, &expected, "{}", set);
        }
    }

    #[test]
    fn phasors_and_angles_match_the_standard_library(turns in -40f32..40.0, level in 1e-9f32..1e9) {
        let (sine, cosine) = (TAU * f64::from(turns)).sin_cos();
        let exact = crate::Sample::new(cosine as f32, sine as f32);
        prop_assert!((phasor(Portable, turns) - exact).norm() < 1e-5);
        prop_assert!(wrap_turns(angle_turns(Portable, exact * level) - wrap_turns(turns)).abs() < 1e-5);
    }
}
