//! What the receiver measures on a frame, against a channel that is known.

use softmesh_phy::impairment::{ChannelModel, subcarrier_gains};
use softmesh_phy::{Rate, RxEvent, RxFrame, Sample, Transmitter};

use crate::rig::{channel, frame, listen, padded, through};

const START: u64 = 333;

/// The mean and the worst of a signed `error` over twenty frames.
fn errors(
    model: &ChannelModel,
    rate: Rate,
    length: usize,
    error: impl Fn(&RxFrame<'_>) -> f32,
) -> (f32, f32) {
    let mut errors = Vec::new();
    for seed in 0..20 {
        let air = padded(START as usize, &frame(rate, length, seed).1, 100);
        listen(&through(model, &air, seed), |event| {
            if let RxEvent::Frame(frame) = event {
                errors.push(error(&frame));
            }
        });
    }
    assert_eq!(errors.len(), 20);
    (
        errors.iter().sum::<f32>().abs() / 20.0,
        errors
            .iter()
            .fold(0.0, |worst, error| error.abs().max(worst)),
    )
}

#[test]
fn snr_power_and_evm() {
    let frame_dbfs = 10.0 * Transmitter::POWER.log10();
    for (rate, snr_db) in [
        (Rate::Mbps6, 0.0),
        (Rate::Mbps6, 10.0),
        (Rate::Mbps24, 20.0),
        (Rate::Mbps54, 30.0),
        (Rate::Mbps54, 45.0),
    ] {
        let model = channel(snr_db, |model| {
            (model.cfo_hz, model.dc) = (100e3, Sample::new(0.3, 0.1))
        });
        let (mean, worst) = errors(&model, rate, 1000, |frame| frame.snr_db - snr_db);
        assert!(
            mean < 0.25 && worst < 1.2,
            "SNR at {snr_db} dB: {mean}, {worst}"
        );

        let power_dbfs = frame_dbfs + 10.0 * (1.0 + model.noise_power / Transmitter::POWER).log10();
        let (mean, worst) = errors(&model, rate, 1000, |frame| frame.power_dbfs - power_dbfs);
        assert!(
            mean < 0.1 && worst < 0.3,
            "power at {snr_db} dB: {mean}, {worst}"
        );

        // The signal fills 52 of the 64 bins that the noise does.
        let evm_db = -snr_db - 10.0 * (64.0f32 / 52.0).log10();
        let (mean, worst) = errors(&model, rate, 1000, |frame| frame.evm_db - evm_db);
        assert!(
            mean < 1.0 && worst < 1.5,
            "EVM at {snr_db} dB: {mean}, {worst}"
        );
    }
}

#[test]
fn start_carrier_offset_and_clock_offset() {
    for (snr_db, tolerance_hz) in [(5.0, 300.0), (30.0, 200.0)] {
        for (cfo_hz, ppm) in [(-600e3, -40.0), (-1200.0, 0.0), (233e3, 40.0)] {
            let model = channel(snr_db, |model| {
                (model.cfo_hz, model.clock_offset_ppm) = (cfo_hz, ppm)
            });
            let worst =
                |error: &dyn Fn(&RxFrame<'_>) -> f32| errors(&model, Rate::Mbps6, 1000, error).1;
            assert_eq!(worst(&|frame| frame.start as f32 - START as f32), 0.0);
            let cfo_error = worst(&|frame| frame.cfo_hz - cfo_hz as f32);
            assert!(
                cfo_error < tolerance_hz,
                "{cfo_hz} Hz at {snr_db} dB: {cfo_error}"
            );
            let clock_error = worst(&|frame| frame.clock_offset_ppm - ppm as f32);
            assert!(clock_error < 3.0, "{ppm} ppm at {snr_db} dB: {clock_error}");
        }
    }
}

#[test]
fn csi_is_the_channels_response() {
    let tap = Sample::new;
    let direct_first = vec![
        tap(0.8, 0.3),
        tap(0.0, 0.0),
        tap(-0.2, 0.4),
        tap(0.0, 0.0),
        tap(0.1, -0.15),
    ];
    let mut echo_stronger = vec![Sample::ZERO; 10];
    (echo_stronger[0], echo_stronger[9]) = (tap(0.0, 0.55), tap(0.8, 0.0));
    for taps in [direct_first, echo_stronger] {
        let expected = subcarrier_gains(&taps).map(|gain| gain * Transmitter::POWER.sqrt());
        let model = channel(35.0, |model| model.taps = taps);
        let (_, worst) = errors(&model, Rate::Mbps12, 100, |frame| {
            assert_eq!(frame.start, START);
            frame
                .csi
                .iter()
                .zip(expected)
                .map(|(found, expected)| (found - expected).norm_sqr())
                .sum::<f32>()
                / (52.0 * Transmitter::POWER)
        });
        assert!(worst < 5e-4, "squared error {worst}");
    }
}

#[test]
fn the_constellation_shows_the_noise_of_its_own_frame() {
    let model = channel(20.0, |model| model.cfo_hz = 100e3);
    // Noise fills 64 bins, and the signal 52.
    let expected_db = -20.0 - 10.0 * (64f32 / 52.0).log10();
    for length in [14, 110, 1000] {
        let (mean, _) = errors(&model, Rate::Mbps12, length, |frame| {
            let miss = |axis: f32| (axis.abs() - 0.5f32.sqrt()).powi(2);
            let points = frame.constellation.points();
            let misses: Vec<_> = points.map(|it| miss(it.re) + miss(it.im)).collect();
            assert_eq!(misses.len(), 48 * Rate::Mbps12.data_symbols(length).min(16));
            10.0 * (misses.iter().sum::<f32>() / misses.len() as f32).log10() - expected_db
        });
        assert!(mean < 1.0, "{length} bytes: {mean}");
    }
}
