//! The transmitter against the limits of 17.3.9, measured without our receiver.

use rustfft::algorithm::Radix4;
use rustfft::{Fft, FftDirection};
use softmesh_phy::resample::Resampler;
use softmesh_phy::{InstructionSet, MAX_PSDU_LEN, Rate, Sample, ScramblerSeed, Transmitter};

use crate::rig::frame;

const PILOTS: [i32; 4] = [-21, -7, 7, 21];

fn spectrum(samples: &[Sample]) -> Vec<Sample> {
    let mut bins = samples.to_vec();
    Radix4::new(bins.len(), FftDirection::Forward).process(&mut bins);
    bins
}

fn data_bins() -> impl Iterator<Item = usize> {
    (-26..=26i32)
        .filter(|k| *k != 0 && !PILOTS.contains(k))
        .map(|k| k.rem_euclid(64) as usize)
}

/// Multiplies the data subcarriers of whole symbols by j.
pub(crate) fn turn_data_subcarriers(symbols: &mut [Sample]) {
    for symbol in symbols.chunks_mut(80) {
        let mut bins = spectrum(&symbol[16..]);
        data_bins().for_each(|bin| bins[bin] *= Sample::I);
        Radix4::new(64, FftDirection::Inverse).process(&mut bins);
        for (i, sample) in symbol.iter_mut().enumerate() {
            *sample = bins[(i + 48) % 64] / 64.0;
        }
    }
}

#[test]
fn constellation_error_is_far_within_table_17_12() {
    let limits_db = [-5.0, -8.0, -10.0, -13.0, -16.0, -19.0, -22.0, -25.0];
    let levels = [(2.0, 1.0), (2.0, 2.0), (4.0, 10.0), (8.0, 42.0f32)];
    for (i, rate) in Rate::ALL.into_iter().enumerate() {
        let (count, power) = levels[i / 2];
        let nearest = |x: f32| (2.0 * (x / 2.0).floor() + 1.0).clamp(1.0 - count, count - 1.0);
        let unit = 64.0 * (Transmitter::POWER / 52.0 / power).sqrt();
        // Eight bits, as a HackRF sends them.
        let samples = frame(rate, 1000, 1).1.into_iter().map(|sample| {
            Sample::new((sample.re * 127.0).round(), (sample.im * 127.0).round()) / 127.0
        });
        let mut errors = Vec::new();
        for symbol in samples.collect::<Vec<_>>()[400..].chunks_exact(80) {
            let bins = spectrum(&symbol[16..]);
            errors.extend(data_bins().map(|bin| bins[bin] / unit).map(|point| {
                let ideal = Sample::new(
                    nearest(point.re),
                    if i < 2 { 0.0 } else { nearest(point.im) },
                );
                (point - ideal).norm_sqr() / power
            }));
        }
        let evm_db = 10.0 * (errors.iter().sum::<f32>() / errors.len() as f32).log10();
        assert!(evm_db < limits_db[i] - 10.0, "{rate}: {evm_db} dB");
    }
}

#[test]
fn frames_have_their_stated_length_and_power_and_stay_below_full_scale() {
    for rate in Rate::ALL {
        let (_, samples) = frame(rate, MAX_PSDU_LEN, 2);
        assert_eq!(samples.len(), rate.ppdu_samples(MAX_PSDU_LEN) + 1);
        let power = samples.iter().map(Sample::norm_sqr).sum::<f32>() / samples.len() as f32;
        assert!(
            (power / Transmitter::POWER - 1.0).abs() < 0.03,
            "{rate}: {power}"
        );
        assert!(samples.iter().all(|sample| sample.norm() < 1.0));
    }
}

#[test]
fn every_instruction_set_sends_the_same_samples() {
    for rate in Rate::ALL {
        let send = |set| {
            let mut samples = Vec::new();
            Transmitter::with_instruction_set(set)
                .modulate(&[0xa5; 333], rate, ScramblerSeed::default(), &mut samples)
                .unwrap();
            samples
        };
        assert!(
            InstructionSet::available().all(|set| send(set) == send(InstructionSet::Scalar)),
            "{rate}"
        );
    }
}

#[test]
fn impossible_lengths_are_refused() {
    for length in [0, MAX_PSDU_LEN + 1] {
        let mut samples = Vec::new();
        let error = Transmitter::new()
            .modulate(
                &vec![0; length],
                Rate::Mbps6,
                ScramblerSeed::default(),
                &mut samples,
            )
            .unwrap_err();
        assert_eq!(
            error.to_string(),
            format!("a PSDU has 1 to 4095 bytes, and this one has {length}")
        );
        assert!(samples.is_empty());
    }
}

/// Figure 17-12, in dB relative to the spectrum's maximum.
fn mask_dbr(offset_mhz: f32) -> f32 {
    let corners = [
        (0.0, 0.0),
        (9.0, 0.0),
        (11.0, -20.0),
        (20.0, -28.0),
        (30.0, -40.0),
        (41.0, -40.0),
    ];
    let edge = corners
        .windows(2)
        .find(|edge| offset_mhz <= edge[1].0)
        .unwrap();
    edge[0].1 + (edge[1].1 - edge[0].1) * (offset_mhz - edge[0].0) / (edge[1].0 - edge[0].0)
}

#[test]
fn the_spectrum_keeps_to_the_mask_as_it_is_and_interpolated() {
    for rate in Rate::ALL {
        let sent: Vec<Sample> = (0..12)
            .flat_map(|seed| frame(rate, 50 * rate.mbps() as usize, seed).1)
            .collect();
        let mut interpolated = Vec::new();
        Resampler::new(20e6, 80e6)
            .unwrap()
            .push(&sent, &mut interpolated);
        for (samples, mhz) in [(sent, 20), (interpolated, 80)] {
            // With the window, bins 117 kHz wide: about the standard's resolution bandwidth.
            let size = 256 * mhz / 20;
            let fft = Radix4::new(size, FftDirection::Forward);
            let mut density = vec![0.0f32; size];
            for segment in samples.chunks_exact(size) {
                let hann = |i: usize| {
                    (std::f32::consts::PI * i as f32 / size as f32)
                        .sin()
                        .powi(2)
                };
                let mut bins: Vec<Sample> = segment
                    .iter()
                    .enumerate()
                    .map(|(i, sample)| sample * hann(i))
                    .collect();
                fft.process(&mut bins);
                density
                    .iter_mut()
                    .zip(bins)
                    .for_each(|(sum, bin)| *sum += bin.norm_sqr());
            }
            let peak = density.iter().copied().fold(0.0, f32::max);
            for (bin, power) in density.iter().enumerate() {
                let (offset_mhz, dbr) = (
                    bin.min(size - bin) as f32 * 20.0 / 256.0,
                    10.0 * (power / peak).log10(),
                );
                assert!(
                    dbr <= mask_dbr(offset_mhz),
                    "{rate} at {mhz} MS/s: {dbr} dBr at {offset_mhz} MHz"
                );
            }
        }
    }
}
