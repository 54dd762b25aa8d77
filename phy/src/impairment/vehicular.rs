//! The five delay lines with which 802.11p radios are tested.

use std::fmt;
use std::str::FromStr;

use rand::{Rng, SeedableRng};
use rand_xoshiro::SplitMix64;

use super::multipath::{DelayLine, add_echo};
use super::window::windowed_sinc;
use super::{FadingGain, Impairment};
use crate::Sample;

/// A channel between two moving cars. The first path is steady. The others fade, each with Doppler
/// shifts of one sign. The mean power gain is 1.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Vehicular {
    /// Open country, with a line of sight.
    RuralLos,
    /// Two cars that approach each other in a street.
    UrbanLos,
    /// Two cars that approach a blind crossing.
    CrossingNlos,
    /// A motorway, with a line of sight.
    HighwayLos,
    /// A motorway, with lorries in between. It is the hardest.
    HighwayNlos,
}

/// A name that is not one of [`Vehicular::ALL`].
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("use rural-los, urban-los, crossing-nlos, highway-los or highway-nlos")]
#[non_exhaustive]
pub struct UnknownVehicular;

impl Vehicular {
    /// All five.
    pub const ALL: [Self; 5] = [
        Self::RuralLos,
        Self::UrbanLos,
        Self::CrossingNlos,
        Self::HighwayLos,
        Self::HighwayNlos,
    ];

    /// Its name in flags and scenarios.
    pub const fn name(self) -> &'static str {
        match self {
            Self::RuralLos => "rural-los",
            Self::UrbanLos => "urban-los",
            Self::CrossingNlos => "crossing-nlos",
            Self::HighwayLos => "highway-los",
            Self::HighwayNlos => "highway-nlos",
        }
    }

    /// Each echo's delay in ns, power in dB against the first path, and greatest shift in Hz.
    const fn echoes(self) -> &'static [[i16; 3]] {
        match self {
            Self::RuralLos => &[[83, -14, 492], [183, -17, -295]],
            Self::UrbanLos => &[[117, -8, 236], [183, -10, -157], [333, -15, 492]],
            Self::CrossingNlos => &[[267, -3, 295], [400, -5, -98], [533, -10, 591]],
            Self::HighwayLos => &[[100, -10, 689], [167, -15, -492], [500, -20, 886]],
            Self::HighwayNlos => &[[200, -2, 689], [433, -5, -492], [700, -7, 886]],
        }
    }

    pub(super) fn start(self, sample_rate_hz: f64, seed: u64) -> MovingPaths {
        let mut seeds = SplitMix64::seed_from_u64(seed);
        let power = |db: i16| 10f64.powf(f64::from(db) / 10.0);
        let total = 1.0 + self.echoes().iter().map(|echo| power(echo[1])).sum::<f64>();
        let echoes = self.echoes().iter().map(|&[ns, db, hz]| {
            let delay = f64::from(ns) * 1e-9 * sample_rate_hz;
            let reach = MovingPaths::DELAY as f64;
            let tap =
                |index: usize| windowed_sinc(index as f64 - reach - delay.fract(), 1.0, reach);
            Echo {
                first_tap: delay as usize,
                taps: std::array::from_fn(|i| (tap(i) * (power(db) / total).sqrt()) as f32),
                gain: FadingGain::one_sided(hz.into(), seeds.random()),
            }
        });
        let echoes: Vec<_> = echoes.collect();
        let longest = echoes.last().map_or(0, |echo| echo.first_tap);
        MovingPaths {
            direct: total.sqrt().recip() as f32,
            echoes,
            line: DelayLine::new(longest + TAPS),
            sample_rate_hz,
            position: 0,
        }
    }
}

impl fmt::Display for Vehicular {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

impl FromStr for Vehicular {
    type Err = UnknownVehicular;

    fn from_str(name: &str) -> Result<Self, Self::Err> {
        let mut all = Self::ALL.into_iter();
        all.find(|it| it.name() == name).ok_or(UnknownVehicular)
    }
}

/// The length of the filter that delays a path by a fraction of a sample.
const TAPS: usize = 2 * MovingPaths::DELAY + 1;

struct Echo {
    first_tap: usize,
    taps: [f32; TAPS],
    gain: FadingGain,
}

pub(super) struct MovingPaths {
    direct: f32,
    echoes: Vec<Echo>,
    line: DelayLine,
    sample_rate_hz: f64,
    position: u64,
}

impl MovingPaths {
    /// Samples by which the first path is late.
    pub(super) const DELAY: usize = 10;

    /// The gains are computed this many samples apart, and interpolated between.
    const STRIDE: u64 = 128;
}

impl Impairment for MovingPaths {
    fn apply(&mut self, mut samples: &mut [Sample]) {
        while !samples.is_empty() {
            let into_stride = self.position % Self::STRIDE;
            let length = samples.len().min((Self::STRIDE - into_stride) as usize);
            let chunk;
            (chunk, samples) = samples.split_at_mut(length);
            self.line.take(chunk);
            let direct = self.direct.into();
            add_echo(chunk, self.line.delayed(Self::DELAY), move |_| direct);
            for echo in &self.echoes {
                let delayed = &mut [Sample::ZERO; Self::STRIDE as usize][..length];
                for (delay, &tap) in (echo.first_tap..).zip(&echo.taps) {
                    add_echo(delayed, self.line.delayed(delay), move |_| tap.into());
                }
                let [first, last] = [0, Self::STRIDE].map(|ahead| {
                    let knot = self.position - into_stride + ahead;
                    echo.gain.at(knot as f64 / self.sample_rate_hz)
                });
                let slope = (last - first) / Self::STRIDE as f32;
                add_echo(chunk, delayed, move |index| {
                    first + slope * (into_stride as i32 + index as i32) as f32
                });
            }
            self.position += length as u64;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::super::testing::impaired;
    use super::*;

    #[test]
    fn each_echo_has_its_delay_power_and_doppler_shift() {
        // At 30 MS/s the delays are 6, 13 and 21 samples.
        const PERIOD: usize = 50;
        let mut pulses = vec![Sample::ZERO; 2 * PERIOD];
        (pulses[0], pulses[PERIOD]) = (Sample::ONE, Sample::ONE);
        let draws: Vec<_> = (0..1000)
            .map(|seed| impaired(Vehicular::HighwayNlos.start(30e6, seed), pulses.clone()))
            .collect();
        for (delay, db, hz) in [
            (0, 0.0, 0.0),
            (6, -2.0, 689.0),
            (13, -5.0, -492.0),
            (21, -7.0, 886.0),
        ] {
            let at = MovingPaths::DELAY + delay;
            let products = draws.iter().map(|it| it[at + PERIOD] * it[at].conj());
            let product = products.sum::<Sample>() / 1000.0;
            // The four powers sum to 3.3 dB.
            assert!(
                (10.0 * product.re.log10() + 3.3 - db).abs() < 0.5,
                "{delay}"
            );
            // The mean shift of half of Clarke's spectrum is 2/π of the greatest.
            let mean_hz = product.arg() / std::f32::consts::TAU * 30e6 / PERIOD as f32;
            assert!(
                (mean_hz - hz * std::f32::consts::FRAC_2_PI).abs() < 40.0,
                "{delay}"
            );
        }
    }
}
