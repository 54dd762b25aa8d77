//! Generates whole scenarios, and checks that each mesh recovers from its trouble.
//!
//! `stress FIRST LAST` runs the scenarios with those seeds and names the ones that fail.
//! `stress SEED` prints a scenario, shrunk to what makes it fail if it does.

mod judge;
mod plan;

use std::error::Error;
use std::process::ExitCode;

use judge::{judge, shrink};
use plan::Plan;

fn main() -> Result<ExitCode, Box<dyn Error>> {
    let seeds: Result<Vec<u64>, _> = std::env::args().skip(1).map(|it| it.parse()).collect();
    match seeds.as_deref() {
        Ok(&[seed]) => {
            let mut plan = Plan::generate(seed);
            if let Some((fault, _)) = judge(&plan)? {
                plan = shrink(plan, fault);
            }
            if let Some((_, figures)) = judge(&plan)? {
                println!("# {figures}");
            }
            print!("{}", plan.to_toml());
            Ok(ExitCode::SUCCESS)
        }
        Ok(&[first, last]) => {
            let mut failed = 0;
            for seed in first..=last {
                if let Some((_, figures)) = judge(&Plan::generate(seed))? {
                    println!("seed {seed}: {figures}");
                    failed += 1;
                }
            }
            println!("{failed} of {} failed", (first..=last).count());
            Ok(ExitCode::from(u8::from(failed > 0)))
        }
        _ => Err("give one seed, or the first and the last".into()),
    }
}

#[test]
fn generated_meshes_recover() {
    let uneven_links = [8241, 8371, 8745, 9306];
    let poor_links = [1521, 3335, 4489];
    let sleepers = [2376, 3505, 4232, 4529, 7387, 8633];
    let once_failed = [
        &[264, 514, 1414, 1418, 2993][..],
        &uneven_links,
        &poor_links,
        &sleepers,
    ]
    .concat();
    for seed in (15..=39).chain(once_failed).chain(1_000_001..=1_000_006) {
        assert_eq!(judge(&Plan::generate(seed)).unwrap(), None, "seed {seed}");
    }
}
