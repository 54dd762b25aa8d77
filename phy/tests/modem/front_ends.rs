//! What real radios and channels do to a frame, each across its range.

use softmesh_phy::impairment::ChannelModel;
use softmesh_phy::{MAX_PSDU_LEN, Rate, Sample, Transmitter};

use crate::rig::{channel, frame, losses, padded, psdus, ratio, through};

/// The sturdiest and the frailest rate, each 3 dB above where it loses a tenth of its frames.
const NEAR_THE_LIMIT: [(Rate, f32); 2] = [(Rate::Mbps6, 2.5), (Rate::Mbps54, 20.0)];

#[track_caller]
fn assert_harmless(extra_snr_db: f32, length: usize, impair: impl Fn(&mut ChannelModel)) {
    for (rate, snr_db) in NEAR_THE_LIMIT {
        let model = channel(snr_db + extra_snr_db, &impair);
        assert_eq!(
            losses(&model, rate, length, 12),
            0,
            "{rate} through {model:?}"
        );
    }
}

#[test]
fn dc_up_to_40_db_above_the_signal_at_any_carrier_offset() {
    for dc_db in [-20.0, 0.0, 10.0, 40.0] {
        // 312.5 kHz puts DC on the first subcarrier.
        for cfo_hz in [0.0, 40e3, -156e3, 312.5e3, -600e3] {
            assert_harmless(0.0, 400, |model| {
                model.dc = Sample::from_polar((Transmitter::POWER * ratio(dc_db)).sqrt(), 1.0);
                model.cfo_hz = cfo_hz;
            });
        }
    }
}

#[test]
fn the_senders_carrier_leaks_as_much_as_the_standard_allows() {
    let (psdu, samples) = frame(Rate::Mbps54, 1000, 1);
    let leak = (Transmitter::POWER * ratio(-15.0)).sqrt();
    let leaking: Vec<Sample> = padded(300, &samples, 100)
        .iter()
        .map(|sample| sample + leak)
        .collect();
    for cfo_khz in (-240..=240).step_by(20) {
        let model = channel(22.0, |model| model.cfo_hz = f64::from(cfo_khz) * 1e3);
        assert_eq!(
            psdus(&through(&model, &leaking, 1)),
            [&psdu[..]],
            "{cfo_khz} kHz"
        );
    }
}

#[test]
fn any_level() {
    for (rate, snr_db) in NEAR_THE_LIMIT {
        let (psdu, samples) = frame(rate, 300, 2);
        let air = through(&channel(snr_db, |_| {}), &padded(300, &samples, 100), 2);
        for exponent in -9..=9 {
            let scaled: Vec<Sample> = air
                .iter()
                .map(|sample| sample * 10f32.powi(exponent))
                .collect();
            assert_eq!(psdus(&scaled), [&psdu[..]], "{rate} at 1e{exponent}");
        }
    }
}

#[test]
fn few_bits_and_clipping() {
    for bits in [12, 8, 7] {
        assert_harmless(1.0, 1000, |model| model.quantiser_bits = Some(bits));
    }
    let rms = (Transmitter::POWER / 2.0).sqrt();
    for (level, extra_snr_db) in [(4.0, 0.0), (3.0, 1.0), (2.6, 4.0)] {
        assert_harmless(extra_snr_db, 1000, |model| {
            model.clip_level = Some(level * rms)
        });
    }
    let overdriven = channel(20.0, |model| model.clip_level = Some(1.5 * rms));
    assert_eq!(losses(&overdriven, Rate::Mbps24, 1000, 12), 0);
    let saturated = channel(10.0, |model| model.clip_level = Some(0.5 * rms));
    assert_eq!(losses(&saturated, Rate::Mbps6, 1000, 12), 0);
}

#[test]
fn iq_imbalance() {
    for (gain_db, phase_degrees) in [(0.2, 1.0), (-0.5, 3.0), (1.0, -5.0)] {
        for cfo_hz in [0.0, 200e3] {
            assert_harmless(5.0, 1000, |model| {
                (model.iq_gain_db, model.iq_phase_degrees, model.cfo_hz) =
                    (gain_db, phase_degrees, cfo_hz);
            });
        }
    }
}

#[test]
fn phase_noise() {
    for (linewidth_hz, extra_snr_db) in [(10.0, 0.0), (100.0, 1.0), (1000.0, 6.0)] {
        assert_harmless(extra_snr_db, 1000, |model| {
            model.phase_noise_hz = linewidth_hz
        });
    }
}

#[test]
fn a_receive_filter_narrower_than_the_signal() {
    for filter_hz in [18e6, 16e6, 15e6] {
        for cfo_hz in [0.0, -233e3] {
            assert_harmless(2.0, 1000, |model| {
                (model.filter_hz, model.cfo_hz) = (Some(filter_hz), cfo_hz)
            });
        }
    }
}

#[test]
fn carrier_offsets_past_the_short_training_fields_ambiguity() {
    for cfo_khz in (-700..=700).step_by(25) {
        assert_harmless(0.0, 100, |model| model.cfo_hz = f64::from(cfo_khz) * 1e3);
    }
}

#[test]
fn clock_offsets_over_the_longest_frame() {
    for ppm in [-150.0, -40.0, -10.0, 20.0, 40.0, 150.0] {
        assert_harmless(0.5, MAX_PSDU_LEN, |model| model.clock_offset_ppm = ppm);
    }
}

#[test]
fn an_echo_anywhere_in_the_guard_interval() {
    for delay in 1..=15 {
        for (early, late) in [(0.9, 0.45), (0.45, 0.9), (1.0, 0.15)] {
            assert_harmless(4.0, 400, |model| {
                model.taps = vec![Sample::ZERO; delay + 1];
                (model.taps[0], model.taps[delay]) =
                    (early.into(), Sample::from_polar(late, delay as f32));
            });
        }
    }
}

#[test]
fn samples_that_are_not_numbers() {
    for value in [f32::NAN, f32::INFINITY, f32::NEG_INFINITY, f32::MAX] {
        let (psdu, samples) = frame(Rate::Mbps24, 200, 3);
        let clean = through(&channel(25.0, |_| {}), &padded(500, &samples, 100), 3);
        let runs = (0..clean.len())
            .step_by(7)
            .map(|at| at..at + 1)
            .chain([0..500, 100..499]);
        for run in runs {
            let mut air = clean.clone();
            air[run.clone()].fill(Sample::new(value, -value));
            assert_eq!(psdus(&air), [&psdu[..]], "{value} at {run:?}");
        }
    }
}

#[test]
fn every_length_at_every_rate() {
    for rate in Rate::ALL {
        for length in 1..=MAX_PSDU_LEN {
            let (psdu, mut samples) = frame(rate, length, length as u64);
            // Wrong bits in the last symbol make the decoder find its own way to the tail.
            let last = samples.len() - 40;
            samples[last] += 1.1 * Transmitter::POWER.sqrt() * 6.0 / rate.mbps() as f32;
            assert_eq!(psdus(&samples), [psdu], "{length} bytes at {rate}");
        }
    }
}
