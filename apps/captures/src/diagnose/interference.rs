//! Finds what is in a recording that is neither noise nor as wide and even as OFDM.

use std::f32::consts::PI;
use std::fmt;

use rustfft::FftPlanner;
use softmesh_phy::Sample;

/// Samples in one spectrum.
const SIZE: usize = 256;

/// Narrow interference has half of a stretch's power within so many bins: 1.7 MHz at 20 MS/s.
const NARROW_BINS: usize = 22;

/// A tone has this share of that power within five bins, on average.
const TONAL: f32 = 0.97;

/// What lies this far below the loudest stretch costs no frames.
const HARMLESS: f32 = 0.003;

/// An impulse has this share of the energy of the 64 samples around it. Noise never has.
const IMPULSE: f32 = 0.4;

/// A signal that is no frame.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Interference {
    /// A carrier, or several. The strongest is this many hertz from the recording's centre.
    Tone(f64),
    /// A modulated carrier, this many hertz from the centre.
    Narrow(f64),
    /// A narrow signal that changes its frequency.
    Hopping,
    /// Single samples far above their neighbours.
    Impulses,
}

impl fmt::Display for Interference {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Tone(hz) => write!(f, "a steady tone at {:+.1} MHz", hz / 1e6),
            Self::Narrow(hz) => write!(f, "a narrow signal at {:+.1} MHz", hz / 1e6),
            Self::Hopping => f.write_str("a narrow signal that hops, as Bluetooth does"),
            Self::Impulses => f.write_str("impulses"),
        }
    }
}

/// The strongest narrow band of one stretch.
struct Band {
    bin: usize,
    power: f32,
    tonality: f32,
}

/// Looks at `samples`, which are runs of a multiple of 256.
pub(super) fn find(samples: &[Sample], sample_rate_hz: f64) -> Option<Interference> {
    narrow(samples, sample_rate_hz)
        .or_else(|| has_impulses(samples).then_some(Interference::Impulses))
}

fn narrow(samples: &[Sample], sample_rate_hz: f64) -> Option<Interference> {
    let fft = FftPlanner::new().plan_fft_forward(SIZE);
    let (mut bands, mut loudest) = (Vec::new(), 0f32);
    let stretches = samples.as_chunks::<SIZE>().0;
    for stretch in stretches {
        let dc = stretch.iter().sum::<Sample>() / SIZE as f32;
        let hann = |i: usize| (PI * i as f32 / SIZE as f32).sin().powi(2);
        let mut bins: [Sample; SIZE] = std::array::from_fn(|i| (stretch[i] - dc) * hann(i));
        fft.process(&mut bins);
        let powers = bins.map(|bin| bin.norm_sqr());
        loudest = loudest.max(powers.iter().sum());
        bands.extend(band(&powers));
    }
    bands.retain(|band| band.power > HARMLESS * loudest);
    if bands.len() <= stretches.len() / 10 {
        return None;
    }
    let strongest = bands.iter().max_by(|a, b| a.power.total_cmp(&b.power))?.bin;
    let offset =
        |bin: usize, from: usize| ((bin + SIZE * 3 / 2 - from) % SIZE) as f64 - SIZE as f64 / 2.0;
    let offsets = bands.iter().map(|band| offset(band.bin, strongest));
    let near: Vec<_> = offsets
        .filter(|bins| bins.abs() < NARROW_BINS as f64 / 2.0)
        .collect();
    let centre = offset(strongest, 0) + near.iter().sum::<f64>() / near.len() as f64;
    let hz = centre / SIZE as f64 * sample_rate_hz;
    let tonality = bands.iter().map(|band| band.tonality).sum::<f32>() / bands.len() as f32;
    Some(match () {
        () if tonality > TONAL => Interference::Tone(hz),
        () if 4 * near.len() < 3 * bands.len() => Interference::Hopping,
        () => Interference::Narrow(hz),
    })
}

/// Several tones share the power, so a tone need have only a sixth.
fn band(powers: &[f32; SIZE]) -> Option<Band> {
    let bin = (0..SIZE).max_by(|&a, &b| powers[a].total_cmp(&powers[b]))?;
    let around = |width: usize| -> f32 {
        (0..width)
            .map(|i| powers[(bin + SIZE + i - width / 2) % SIZE])
            .sum()
    };
    let (power, total) = (around(NARROW_BINS), powers.iter().sum::<f32>());
    let tonality = around(5) / power;
    let least = if tonality > TONAL { 1.0 / 6.0 } else { 0.5 };
    (power > least * total).then_some(Band {
        bin,
        power,
        tonality,
    })
}

/// Digital silence with an odd bit in it is no impulse, and neither is the edge of a frame.
fn has_impulses(samples: &[Sample]) -> bool {
    let is_hit = |run: &&[Sample; 64]| {
        let powers = run.map(|sample| sample.norm_sqr());
        let peak = powers[16..48].iter().copied().fold(0.0, f32::max);
        let is_live = powers.iter().filter(|&&power| power > 0.0).count() > 48;
        is_live && peak > IMPULSE * powers.iter().sum::<f32>()
    };
    let runs = samples.as_chunks().0;
    runs.iter().filter(is_hit).count() > (runs.len() / 100).max(2)
}
