//! Each link's Rayleigh taps, at any time and without any state.
//!
//! One long course of a gain with Clarke's spectrum is computed once. Each tap of each link follows
//! it from a place of its own, so that a tap costs one look-up.

use std::f64::consts::{PI, TAU};
use std::sync::LazyLock;

use rand::{Rng, SeedableRng};
use rand_xoshiro::SplitMix64;
use softmesh_phy::Sample;
use softmesh_phy::impairment::{ChannelModel, Impairment, Multipath};

/// The course repeats after 2,048 cycles of the Doppler frequency.
const POINTS: usize = 1 << 16;
/// Between two points a straight line errs by less than -46 dB.
const POINTS_PER_CYCLE: usize = 32;
/// Taps are followed for this many decay times. All but 0.3 % of the power comes in the first six.
const DECAYS: [f32; 2] = [6.0, 10.0];

static COURSE: LazyLock<Box<[Sample; POINTS]>> = LazyLock::new(|| {
    let mut rng = SplitMix64::seed_from_u64(1);
    let highest = (POINTS / POINTS_PER_CYCLE) as i32;
    let mut course = Box::new([Sample::ZERO; POINTS]);
    let mut spectrum = vec![Sample::ZERO; POINTS];
    for bin in -highest..=highest {
        // Rays come from all sides alike, and each is shifted by the cosine of its angle.
        let angle = |edge: f64| ((f64::from(bin) + edge) / f64::from(highest)).clamp(-1.0, 1.0);
        let power = (angle(0.5).asin() - angle(-0.5).asin()) / PI;
        let phase = rng.random_range(0.0..TAU);
        spectrum[bin as usize % POINTS] = Sample::from_polar(power.sqrt() as f32, phase as f32);
    }
    let turn = |n| Sample::cis((TAU * n as f64 / POINTS as f64) as f32);
    let turns: Vec<_> = (0..POINTS / 2).map(turn).collect();
    transform(&spectrum, 1, &turns, &mut course[..]);
    course
});

/// The inverse DFT of every `stride`th of `input`. Unlike a library's, its rounding does not depend
/// on the processor.
fn transform(input: &[Sample], stride: usize, turns: &[Sample], output: &mut [Sample]) {
    if let [only] = output {
        return *only = input[0];
    }
    let (evens, odds) = output.split_at_mut(output.len() / 2);
    transform(input, 2 * stride, turns, evens);
    transform(&input[stride..], 2 * stride, turns, odds);
    for (index, (even, odd)) in evens.iter_mut().zip(odds).enumerate() {
        let turned = *odd * turns[index * stride];
        (*even, *odd) = (*even + turned, *even - turned);
    }
}

/// The Rayleigh part of a channel model.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Echoes {
    /// The decay time in samples.
    spread: f32,
    /// The first tap's mean amplitude, and the ratio of each to the one before.
    first: f32,
    decay: f32,
    /// Points of the course in a sample's time.
    speed: f64,
}

impl Echoes {
    pub(crate) fn new(model: &ChannelModel, sample_rate_hz: f64) -> Self {
        let spread = (model.delay_spread_ns * sample_rate_hz / 1e9) as f32;
        let decay = (-0.5 / spread).exp();
        Self {
            spread,
            first: (1.0 - decay * decay).sqrt(),
            decay,
            speed: model.doppler_hz * POINTS_PER_CYCLE as f64 / sample_rate_hz,
        }
    }

    /// The decay time in samples.
    pub(crate) fn spread(&self) -> f32 {
        self.spread
    }

    /// The taps of the link `seed` at sample `position`, for `decays` decay times.
    fn taps(&self, seed: u64, position: u64, decays: f32) -> impl Iterator<Item = Sample> {
        let (course, decay) = (&**COURSE, self.decay);
        let travelled = position as i64 as f64 * self.speed;
        let point = travelled as i64;
        let share = (travelled - point as f64) as f32;
        let (mut amplitude, mut place) = (self.first, seed);
        (0..=(decays * self.spread) as u32).map(move |_| {
            place = place.wrapping_mul(0xd134_2543_de82_ef95).wrapping_add(1);
            let index = (place >> 48) as usize + point as usize;
            let (from, to) = (course[index % POINTS], course[(index + 1) % POINTS]);
            let tap = (from + (to - from) * share) * amplitude;
            amplitude *= decay;
            tap
        })
    }

    /// The power gain over the whole width.
    pub(crate) fn power(&self, seed: u64, position: u64) -> f32 {
        if self.speed == 0.0 {
            return 1.0;
        }
        let taps = self.taps(seed, position, DECAYS[0]);
        taps.map(|tap| tap.norm_sqr()).sum()
    }

    /// The power gain of each subcarrier. Taps that do not move are scaled to a mean of 1.
    pub(crate) fn subcarrier_powers(&self, seed: u64, position: u64) -> [f32; 52] {
        let powers = subcarrier_powers(self.taps(seed, position, DECAYS[0]));
        if self.speed > 0.0 {
            return powers;
        }
        let scale = 52.0 / powers.iter().sum::<f32>();
        powers.map(|power| power * scale)
    }

    /// Sends `samples`, which start at `position`, through the link. They grow by its echoes.
    pub(crate) fn apply(&self, seed: u64, position: u64, samples: &mut Vec<Sample>) {
        let taps_at = |position| self.taps(seed, position, DECAYS[1]);
        let memory = taps_at(0).count() - 1;
        samples.resize(samples.len() + memory, Sample::ZERO);
        if self.speed == 0.0 {
            if self.spread > 0.0 {
                (Multipath::new(taps_at(0).collect()).normalized()).apply(samples);
            }
            return;
        }
        // The taps are held for a thousandth of a cycle, which errs by -57 dB.
        let hold = (POINTS_PER_CYCLE as f64 / 1000.0 / self.speed).clamp(16.0, 4096.0) as usize;
        let mut stretch = Vec::new();
        // From the end, so that the samples before each stretch are still as they were sent.
        for start in (0..samples.len()).step_by(hold).rev() {
            let (from, end) = (
                start.saturating_sub(memory),
                samples.len().min(start + hold),
            );
            stretch.clear();
            stretch.extend_from_slice(&samples[from..end]);
            let middle = position + (start + end) as u64 / 2;
            Multipath::new(taps_at(middle).collect()).apply(&mut stretch);
            samples[start..end].copy_from_slice(&stretch[start - from..]);
        }
    }
}

/// The power gain of `taps` on subcarriers -26 to 26 without 0.
pub(crate) fn subcarrier_powers(taps: impl Iterator<Item = Sample>) -> [f32; 52] {
    /// For each delay, the cosines and the sines on subcarriers 1 to 26, and two to spare.
    static TURNS: LazyLock<[[[f32; 28]; 2]; 64]> = LazyLock::new(|| {
        let angle = |delay: usize, index: usize| TAU * (delay * (index + 1)) as f64 / 64.0;
        std::array::from_fn(|delay| {
            [f64::cos, f64::sin].map(|part| std::array::from_fn(|it| part(angle(delay, it)) as f32))
        })
    });
    // Two opposite subcarriers share all four products.
    let mut sums = [[0f32; 28]; 4];
    for (tap, [cos, sin]) in taps.zip(TURNS.iter().cycle()) {
        let products = [(tap.re, cos), (tap.im, sin), (tap.im, cos), (tap.re, sin)];
        for (sums, (part, turns)) in sums.iter_mut().zip(products) {
            for (sum, turn) in sums.iter_mut().zip(turns) {
                *sum += part * turn;
            }
        }
    }
    let ([a, b, c, d], mut powers) = (sums, [0.0; 52]);
    for k in 0..26 {
        powers[25 - k] = (a[k] - b[k]).powi(2) + (c[k] + d[k]).powi(2);
        powers[26 + k] = (a[k] + b[k]).powi(2) + (c[k] - d[k]).powi(2);
    }
    powers
}

#[cfg(test)]
mod tests {
    use softmesh_phy::impairment::subcarrier_gains;

    use super::*;

    fn echoes(delay_spread_ns: f64, doppler_hz: f64) -> Echoes {
        let mut model = ChannelModel::default();
        (model.delay_spread_ns, model.doppler_hz) = (delay_spread_ns, doppler_hz);
        Echoes::new(&model, 20e6)
    }

    #[test]
    fn a_tap_is_rayleigh_and_correlated_as_bessels_j0() {
        // Ten samples to a cycle.
        let flat = echoes(0.0, 10.0);
        let gain = |n: u64| flat.taps(7, n * 200_000, 1.0).next().unwrap();
        let gains: Vec<_> = (0..20_000).map(gain).collect();
        for (lag, j0) in [(0, 1.0), (1, 0.9037), (2, 0.6425), (4, -0.055), (6, -0.402)] {
            let products = gains.iter().zip(&gains[lag..]).map(|(a, b)| a * b.conj());
            assert!((products.sum::<Sample>() / 2e4 - j0).norm() < 0.02, "{lag}");
        }
        for level in [0.03f32, 0.1, 1.0, 2.0] {
            let below = gains.iter().filter(|gain| gain.norm_sqr() < level).count();
            let expected = 1.0 - (-level).exp();
            assert!(
                (below as f32 / 2e4 / expected - 1.0).abs() < 0.12,
                "{level}"
            );
        }
    }

    #[test]
    fn taps_decay_exponentially_and_independently() {
        let mut seeds = SplitMix64::seed_from_u64(3);
        let echoes = echoes(50.0, 5.0);
        let draw = |_| echoes.taps(seeds.random(), 0, 10.0).collect::<Vec<_>>();
        let links: Vec<_> = (0..4000).map(draw).collect();
        let mean = |a: usize, b: usize| {
            links.iter().map(|it| it[a] * it[b].conj()).sum::<Sample>() / 4000.0
        };
        for delay in 0..10 {
            let expected = (1.0 - (-1f32).exp()) * (-(delay as f32)).exp();
            assert!((mean(delay, delay).re / expected - 1.0).abs() < 0.06);
            assert!(mean(delay, delay + 1).norm() < 0.04 * expected);
        }
    }

    #[test]
    fn both_media_see_the_same_channel() {
        for echoes in [echoes(80.0, 0.0), echoes(50.0, 200.0)] {
            let mut response = vec![Sample::ZERO; 1000];
            response[900] = Sample::ONE;
            echoes.apply(5, 1_000_000, &mut response);
            let on_iq = subcarrier_gains(&response[900..]).map(|gain| gain.norm());
            let on_frame = echoes.subcarrier_powers(5, 1_000_900).map(f32::sqrt);
            assert!((on_iq.iter().zip(on_frame)).all(|(a, b)| (a - b).abs() < 0.12));
        }
    }
}
