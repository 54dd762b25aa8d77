//! What else is on the air or in the radio: spurs, a narrow transmitter, impulses and gain steps.

use std::f64::consts::{PI, TAU};

use rand::{Rng, SeedableRng};
use rand_xoshiro::SplitMix64;

use super::{CarrierOffset, Impairment};
use crate::Sample;

/// A steady tone.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Spur {
    /// Its distance from the centre of the stream.
    pub offset_hz: f64,
    /// Its power. Full scale is 1.
    pub power: f32,
}

impl Spur {
    /// A tone of `power` at `offset_hz`.
    pub const fn new(offset_hz: f64, power: f32) -> Self {
        Self { offset_hz, power }
    }

    pub(super) fn start(self, sample_rate_hz: f64, seed: u64) -> impl Impairment + Send {
        let phase = SplitMix64::seed_from_u64(seed).random::<f32>() * TAU as f32;
        Tone {
            amplitude: Sample::from_polar(self.power.sqrt(), phase),
            oscillator: CarrierOffset::new(self.offset_hz, sample_rate_hz),
        }
    }
}

struct Tone {
    amplitude: Sample,
    oscillator: CarrierOffset,
}

impl Impairment for Tone {
    fn apply(&mut self, samples: &mut [Sample]) {
        const CHUNK: usize = 128;
        for chunk in samples.chunks_mut(CHUNK) {
            let tone = &mut [self.amplitude; CHUNK][..chunk.len()];
            self.oscillator.apply(tone);
            chunk.iter_mut().zip(tone).for_each(|(sum, x)| *sum += *x);
        }
    }
}

/// A transmitter like Bluetooth's basic rate: random bits in GFSK at 1 Mb/s.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Bluetooth {
    /// Its power while it sends. Full scale is 1.
    pub power: f32,
    /// Where it sends without a pause. With `None` it sends for 366 us in every 625, each time on
    /// another whole megahertz within 9 MHz of the centre, or as far as the stream reaches.
    pub offset_hz: Option<f64>,
}

impl Bluetooth {
    const BIT_RATE_HZ: f64 = 1e6;
    const DEVIATION_HZ: f64 = 160e3;
    const SLOT_BITS: u32 = 625;
    const PACKET_BITS: u32 = 366;

    /// A transmitter of `power` that stays at `offset_hz`, or hops.
    pub const fn new(power: f32, offset_hz: Option<f64>) -> Self {
        Self { power, offset_hz }
    }

    pub(super) fn start(self, sample_rate_hz: f64, seed: u64) -> impl Impairment + Send {
        let mut rng = SplitMix64::seed_from_u64(seed);
        let mut gfsk = Gfsk {
            source: self,
            sample_rate_hz,
            bit_in_slot: rng.random_range(0..Self::SLOT_BITS),
            rng,
            carrier_hz: 0.0,
            bits: [1.0; 2],
            within_bit: 0.0,
            turns: 0.0,
        };
        gfsk.hop();
        gfsk
    }
}

struct Gfsk {
    source: Bluetooth,
    sample_rate_hz: f64,
    rng: SplitMix64,
    carrier_hz: f64,
    bit_in_slot: u32,
    /// The bits whose centres lie before and after the next sample, as ±1.
    bits: [f64; 2],
    within_bit: f64,
    turns: f64,
}

impl Gfsk {
    fn hop(&mut self) {
        let reach = (self.sample_rate_hz / 2e6 - 1.0).clamp(0.0, 9.0) as i32;
        let drawn_hz = 1e6 * f64::from(self.rng.random_range(-reach..=reach));
        self.carrier_hz = self.source.offset_hz.unwrap_or(drawn_hz);
    }
}

impl Impairment for Gfsk {
    fn apply(&mut self, samples: &mut [Sample]) {
        let amplitude = self.source.power.sqrt();
        for sample in samples {
            // A half cosine from bit to bit is close to the Gaussian filter's step at BT = 0.5.
            let [last, next] = self.bits;
            let level = last + (next - last) * 0.5 * (1.0 - (PI * self.within_bit).cos());
            let hz = self.carrier_hz + level * Bluetooth::DEVIATION_HZ;
            self.turns = (self.turns + hz / self.sample_rate_hz).fract();
            if self.source.offset_hz.is_some() || self.bit_in_slot < Bluetooth::PACKET_BITS {
                *sample += Sample::from_polar(amplitude, (TAU * self.turns) as f32);
            }
            self.within_bit += Bluetooth::BIT_RATE_HZ / self.sample_rate_hz;
            if self.within_bit >= 1.0 {
                self.within_bit = self.within_bit.fract();
                self.bits = [next, if self.rng.random() { 1.0 } else { -1.0 }];
                self.bit_in_slot = (self.bit_in_slot + 1) % Bluetooth::SLOT_BITS;
                if self.bit_in_slot == 0 {
                    self.hop();
                }
            }
        }
    }
}

/// Impulses of one sample and any phase, at random times.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Impulses {
    /// The power of that sample. Full scale is 1.
    pub power: f32,
    /// How many come in a second, on average.
    pub per_second: f64,
}

impl Impulses {
    /// `per_second` impulses of `power`.
    pub const fn new(power: f32, per_second: f64) -> Self {
        Self { power, per_second }
    }

    pub(super) fn start(self, sample_rate_hz: f64, seed: u64) -> impl Impairment + Send {
        let amplitude = self.power.sqrt();
        let mut times = Poisson::new(self.per_second / sample_rate_hz, seed);
        EachSample(move |sample: &mut Sample| {
            if times.is_due() {
                *sample += Sample::from_polar(amplitude, times.rng.random::<f32>() * TAU as f32);
            }
        })
    }
}

/// A gain control that switches between two settings at random times.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct GainSteps {
    /// The second setting. The first is 0 dB.
    pub gain_db: f32,
    /// How many steps come in a second, on average.
    pub per_second: f64,
}

impl GainSteps {
    /// `per_second` steps, to `gain_db` and back in turn.
    pub const fn new(gain_db: f32, per_second: f64) -> Self {
        Self {
            gain_db,
            per_second,
        }
    }

    pub(super) fn start(self, sample_rate_hz: f64, seed: u64) -> impl Impairment + Send {
        let mut gains = [1.0, 10f32.powf(self.gain_db / 20.0)];
        let mut times = Poisson::new(self.per_second / sample_rate_hz, seed);
        EachSample(move |sample: &mut Sample| {
            if times.is_due() {
                gains.reverse();
            }
            *sample *= gains[0];
        })
    }
}

struct EachSample<F>(F);

impl<F: FnMut(&mut Sample)> Impairment for EachSample<F> {
    fn apply(&mut self, samples: &mut [Sample]) {
        samples.iter_mut().for_each(&mut self.0);
    }
}

/// Events that are as likely at one sample as at any other.
struct Poisson {
    per_sample: f64,
    rng: SplitMix64,
    samples_left: u64,
}

impl Poisson {
    fn new(per_sample: f64, seed: u64) -> Self {
        let mut times = Self {
            per_sample,
            rng: SplitMix64::seed_from_u64(seed),
            samples_left: 0,
        };
        times.is_due();
        times
    }

    /// Moves on by one sample.
    fn is_due(&mut self) -> bool {
        let due = self.samples_left == 0;
        self.samples_left = match due {
            true => (self.rng.random::<f64>().ln().abs() / self.per_sample.abs()) as u64,
            false => self.samples_left - 1,
        };
        due
    }
}

#[cfg(test)]
mod tests {
    use super::super::testing::{correlation, impaired, power, tone};
    use super::*;

    fn alone(model: impl Impairment, len: usize) -> Vec<Sample> {
        impaired(model, vec![Sample::ZERO; len])
    }

    #[test]
    fn a_spur_has_its_frequency_and_power() {
        let spur = alone(Spur::new(-3e6, 0.25).start(20e6, 1), 1000);
        assert!((correlation(&spur, &tone(-0.15, 1000)).norm() - 0.5).abs() < 1e-4);
    }

    #[test]
    fn bluetooth_deviates_by_160_khz_and_hops_every_slot() {
        let hz = |pair: &[Sample]| f64::from((pair[1] * pair[0].conj()).arg()) / TAU * 20e6;
        let steady = alone(Bluetooth::new(2.0, Some(4e6)).start(20e6, 1), 20_000);
        assert!((power(&steady) - 2.0).abs() < 1e-4);
        let (low, high) = (steady.windows(2).map(hz)).fold((f64::MAX, 0f64), |(low, high), hz| {
            (low.min(hz), high.max(hz))
        });
        assert!((low - 3.84e6).abs() < 1e3 && (high - 4.16e6).abs() < 1e3);

        let hopping = alone(Bluetooth::new(1.0, None).start(20e6, 1), 40 * 12_500);
        assert!((power(&hopping) - 366.0 / 625.0).abs() < 0.005);
        let channels: std::collections::BTreeSet<_> = (hopping.windows(2).step_by(1000))
            .map(|pair| (hz(pair) / 1e6).round() as i32)
            .collect();
        assert!(channels.len() > 12 && channels.iter().all(|mhz| mhz.abs() <= 9));
    }

    #[test]
    fn impulses_and_gain_steps_come_at_their_rates() {
        let impulses = alone(Impulses::new(9.0, 2e4).start(20e6, 1), 1_000_000);
        assert!((power(&impulses) / 9e-3 - 1.0).abs() < 0.1);
        let steps = GainSteps::new(6.0, 2e4).start(20e6, 1);
        let gains = impaired(steps, vec![Sample::ONE; 1_000_000]);
        let count = gains.windows(2).filter(|pair| pair[0] != pair[1]).count();
        assert!(count.abs_diff(1000) < 100);
        assert!(
            gains
                .iter()
                .all(|x| x.re == 1.0 || (x.re - 1.995).abs() < 1e-3)
        );
        assert_eq!(
            power(&alone(Impulses::new(9.0, 0.0).start(20e6, 1), 99)),
            0.0
        );
    }
}
