//! A receiver with perfect timing and channel knowledge, exact soft bits and a floating-point
//! Viterbi decoder, simulated subcarrier by subcarrier.
//!
//! The code is linear, so no encoder is needed. Random bits are sent, each soft bit is turned as if
//! a zero had been, and the frame is lost if any path beats that of all zeros.

use rand::{RngCore, SeedableRng};
use rand_xoshiro::SplitMix64;
use softmesh_phy::impairment::{DelayProfile, GaussianNoise, Multipath, subcarrier_gains};
use softmesh_phy::{Rate, Sample};

const DATA_SUBCARRIERS: usize = 48;
/// Where the pilots lie among the 52 subcarriers.
const PILOTS: [usize; 4] = [5, 19, 32, 46];
const STATES: usize = 64;

/// Frames of one rate and length on their way to the ideal receiver, in a 20 MHz channel.
#[derive(Debug)]
pub struct IdealLink {
    rate: Rate,
    bytes: usize,
    profile: Option<DelayProfile>,
    rng: SplitMix64,
    noise: GaussianNoise,
}

impl IdealLink {
    /// With a delay spread, each frame meets Rayleigh multipath of its own, scaled to unit power.
    pub fn new(rate: Rate, bytes: usize, delay_spread_ns: f64, seed: u64) -> Self {
        let mut rng = SplitMix64::seed_from_u64(seed);
        let has_echoes = delay_spread_ns > 0.0;
        Self {
            rate,
            bytes,
            profile: has_echoes.then(|| DelayProfile::exponential(delay_spread_ns, 20e6)),
            noise: GaussianNoise::new(1.0, rng.next_u64()),
            rng,
        }
    }

    /// Sends a frame, `snr_db` above the noise in the whole channel, and says whether it arrived.
    pub fn delivers(&mut self, snr_db: f32) -> bool {
        let (bits, puncturing): (usize, &[[bool; 2]]) = {
            const BOTH: [bool; 2] = [true; 2];
            let (a, b) = ([true, false], [false, true]);
            match self.rate {
                Rate::Mbps6 => (1, &[BOTH]),
                Rate::Mbps9 => (1, &[BOTH, a, b]),
                Rate::Mbps12 => (2, &[BOTH]),
                Rate::Mbps18 => (2, &[BOTH, a, b]),
                Rate::Mbps24 => (4, &[BOTH]),
                Rate::Mbps36 => (4, &[BOTH, a, b]),
                Rate::Mbps48 => (6, &[BOTH, a]),
                Rate::Mbps54 => (6, &[BOTH, a, b]),
            }
        };
        let (units, order) = (self.units(snr_db, bits), interleaving(bits));
        let mut symbol = vec![0.0; order.len()];
        let mut places = [].iter();
        let mut metrics = [f32::NEG_INFINITY; STATES];
        metrics[0] = 0.0;
        // SERVICE, the PSDU and the tail.
        for is_sent in puncturing.iter().cycle().take(16 + 8 * self.bytes + 6) {
            if places.len() == 0 {
                self.hear_symbol(&units, &mut symbol);
                places = order.iter();
            }
            let mut next = || places.next().map_or(0.0, |&place| symbol[place]);
            let soft = is_sent.map(|is_sent| if is_sent { next() } else { 0.0 });
            metrics = advance(&metrics, soft);
            if metrics[0] > 0.0 {
                return false;
            }
        }
        true
    }

    /// For each data subcarrier: half the distance between two points, over the noise's RMS value.
    fn units(&mut self, snr_db: f32, bits: usize) -> Vec<f32> {
        let gains = match &self.profile {
            Some(profile) => {
                let multipath = Multipath::rayleigh(profile, self.rng.next_u64()).normalized();
                subcarrier_gains(multipath.taps())
            }
            None => [Sample::ONE; 52],
        };
        let mean_power = match bits {
            1 => 1.0,
            _ => ((1 << bits) - 1) as f32 * 2.0 / 3.0,
        };
        // The noise fills 64 bins, and the signal 52.
        let unit = (10f32.powf(snr_db / 10.0) * 64.0 / 52.0 / mean_power).sqrt();
        let data = (0..52).filter(|index| !PILOTS.contains(index));
        data.map(|index| unit * gains[index].norm()).collect()
    }

    /// Fills `soft` with log-likelihood ratios that are positive where they favour the sent bit.
    fn hear_symbol(&mut self, units: &[f32], soft: &mut [f32]) {
        let bits = soft.len() / DATA_SUBCARRIERS;
        for (&unit, soft) in units.iter().zip(soft.chunks_exact_mut(bits)) {
            let (noise, random) = (self.noise.sample(), self.rng.next_u64());
            let axes = [(noise.re, random), (noise.im, random >> 32)];
            for (soft, (noise, random)) in soft.chunks_exact_mut(bits.div_ceil(2)).zip(axes) {
                hear_axis(unit, random as usize % (1 << soft.len()), noise, soft);
            }
        }
    }
}

/// The exact soft bits of the Gray-coded level number `sent`, in noise whose variance is one half.
fn hear_axis(unit: f32, sent: usize, noise: f32, soft: &mut [f32]) {
    if let [soft] = soft {
        return *soft = 4.0 * unit * (unit + noise);
    }
    let mut sums = [[f32::MIN_POSITIVE; 2]; 3];
    for level in 0..1 << soft.len() {
        let miss = noise + 2.0 * unit * (sent as f32 - level as f32);
        let likelihood = (-(miss * miss).min(80.0)).exp();
        let differences = (level ^ level >> 1) ^ (sent ^ sent >> 1);
        for (bit, sums) in sums.iter_mut().enumerate() {
            sums[differences >> bit & 1] += likelihood;
        }
    }
    for (soft, [same, other]) in soft.iter_mut().rev().zip(sums) {
        *soft = (same / other).ln();
    }
}

/// Where each coded bit of a symbol is sent (17.3.5.6).
fn interleaving(bits: usize) -> Vec<usize> {
    let (count, s) = (DATA_SUBCARRIERS * bits, bits.div_ceil(2));
    let place = |k: usize| {
        let i = count / 16 * (k % 16) + k / 16;
        s * (i / s) + (i + count - 16 * i / count) % s
    };
    (0..count).map(place).collect()
}

/// For each state below 32, whether the outputs A and B are ones when a zero comes in.
const OUTPUTS: [[f32; STATES / 2]; 2] = {
    let mut outputs = [[0.0; STATES / 2]; 2];
    let mut state = 0;
    while state < STATES / 2 {
        // The generators 133 and 171, with the newest bit lowest.
        outputs[0][state] = ((state << 1 & 0o155).count_ones() % 2) as f32;
        outputs[1][state] = ((state << 1 & 0o117).count_ones() % 2) as f32;
        state += 1;
    }
    outputs
};

/// One step of the trellis. A path's metric is how much likelier it is than that of all zeros.
fn advance(metrics: &[f32; STATES], [a, b]: [f32; 2]) -> [f32; STATES] {
    let larger = |x: f32, y: f32| if x > y { x } else { y };
    let mut next = [0.0; STATES];
    for state in 0..STATES / 2 {
        let cost = OUTPUTS[0][state] * a + OUTPUTS[1][state] * b;
        let opposite = a + b - cost;
        let (low, high) = (metrics[state], metrics[state + STATES / 2]);
        next[2 * state] = larger(low - cost, high - opposite);
        next[2 * state + 1] = larger(low - opposite, high - cost);
    }
    next
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The SNRs for a loss of a tenth come from a separate model, which encodes and decodes data.
    #[test]
    fn a_tenth_is_lost_where_an_independent_model_loses_it() {
        for (rate, delay_spread_ns, snr_db) in [
            (Rate::Mbps6, 0.0, -0.3),
            (Rate::Mbps18, 0.0, 5.2),
            (Rate::Mbps24, 0.0, 8.2),
            (Rate::Mbps48, 0.0, 15.7),
            (Rate::Mbps12, 50.0, 5.0),
            (Rate::Mbps54, 50.0, 20.8),
        ] {
            let mut link = IdealLink::new(rate, 1000, delay_spread_ns, 1);
            let lost = (0..200).filter(|_| !link.delivers(snr_db)).count();
            assert!((8..=36).contains(&lost), "{rate}: {lost} of 200");
        }
    }
}
