//! The targets stay in working order between runs of the fuzzer.

use softmesh_fuzz::TARGETS;

#[test]
fn every_target_takes_its_seeds_whole_and_cut_off() {
    for target in TARGETS {
        let seeds = (target.seeds)();
        assert!(!seeds.is_empty(), "{}", target.name);
        for seed in seeds.iter().step_by(seeds.len().div_ceil(12)) {
            (target.run)(seed);
            (target.run)(&seed[..seed.len() / 2]);
        }
    }
}
