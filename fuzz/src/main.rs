//! Runs the target that `SOFTMESH_FUZZ` names: under libFuzzer, or else once on each file given.
#![cfg_attr(fuzzing, no_main)]

use std::path::PathBuf;
use std::sync::LazyLock;

use softmesh_fuzz::{TARGETS, Target};

static TARGET: LazyLock<&Target> = LazyLock::new(|| {
    let name = std::env::var("SOFTMESH_FUZZ").unwrap_or_default();
    let target = TARGETS.iter().find(|target| target.name == name);
    target.unwrap_or_else(|| {
        let names = TARGETS.map(|target| target.name);
        eprintln!("set SOFTMESH_FUZZ to one of: {}", names.join(" "));
        std::process::exit(2)
    })
});

#[cfg(fuzzing)]
libfuzzer_sys::fuzz_target!(init: sow(), |input: &[u8]| (TARGET.run)(input));

/// Puts the target's first inputs into the folder that libFuzzer is about to read.
#[cfg(fuzzing)]
fn sow() {
    let mut paths = std::env::args_os().skip(1).map(PathBuf::from);
    if let Some(corpus) = paths.find(|path| path.is_dir()) {
        for (number, seed) in (TARGET.seeds)().iter().enumerate() {
            std::fs::write(corpus.join(format!("seed-{number}")), seed).expect("room for a seed");
        }
    }
}

#[cfg(not(fuzzing))]
fn main() -> std::io::Result<()> {
    let run = TARGET.run;
    let mut paths = std::env::args_os().skip(1).map(PathBuf::from);
    paths.try_for_each(|path| std::fs::read(path).map(|input| run(&input)))
}
