//! Independent random streams from a run's one seed, so that a change to one part of a scenario
//! leaves the draws of the others alone.

use rand::{RngCore, SeedableRng};
use rand_xoshiro::SplitMix64;

/// What a stream is for.
#[derive(Clone, Copy)]
pub(crate) enum Purpose {
    Station,
    Clock,
    Placement,
    Shadowing,
    Multipath,
    Transmitter,
    Receiver,
    IdleNoise,
    Traffic,
}

/// The seed of the stream that serves `purpose` for `subjects`, such as a node or a pair.
pub(crate) fn derive(seed: u64, purpose: Purpose, subjects: &[usize]) -> u64 {
    let mix = |seed: u64, &word: &usize| SplitMix64::seed_from_u64(seed).next_u64() ^ word as u64;
    let subject = subjects.iter().fold(mix(seed, &(purpose as usize)), mix);
    mix(subject, &0)
}

pub(crate) fn rng(seed: u64, purpose: Purpose, subjects: &[usize]) -> SplitMix64 {
    SplitMix64::seed_from_u64(derive(seed, purpose, subjects))
}
