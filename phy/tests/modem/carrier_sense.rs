//! Clear channel assessment against the limits of 17.3.10.5.

use softmesh_phy::impairment::{CarrierOffset, Impairment};
use softmesh_phy::{CarrierSense, Rate, Receiver, ReceiverConfig, RxEvent, Sample};

use crate::rig::{SAMPLE_RATE_HZ, add_noise, frame, mix, padded};

/// Each busy period: where it began, why, and where it ended.
fn busy_periods(air: &[Sample], energy_threshold_dbfs: f32) -> Vec<(u64, CarrierSense, u64)> {
    let mut config = ReceiverConfig::default();
    config.energy_threshold_dbfs = energy_threshold_dbfs;
    let mut periods = Vec::new();
    let mut on_event = |event: RxEvent<'_>| match event {
        RxEvent::Busy { since, cause } => periods.push((since, cause, u64::MAX)),
        RxEvent::Idle { since } => periods.last_mut().unwrap().2 = since,
        _ => {}
    };
    let mut receiver = Receiver::new(config);
    receiver.push(air, &mut on_event);
    receiver.finish(&mut on_event);
    periods
}

#[test]
fn a_preamble_holds_the_medium_to_the_frames_exact_end() {
    // The standard asks for 4 us at its sensitivity, some 9 dB of SNR. A slot is 180 samples.
    for (snr_db, samples_allowed, in_time) in [(40.0, 80, 64), (9.0, 80, 58), (1.0, 160, 64)] {
        let mut noticed_in_time = 0;
        for start in 500..564 {
            let mut air = padded(start, &frame(Rate::Mbps6, 60, start as u64).1, 600);
            add_noise(&mut air, snr_db, start as u64);
            let [(since, CarrierSense::Preamble, until)] = busy_periods(&air, 0.0)[..] else {
                panic!("{:?} at {snr_db} dB", busy_periods(&air, 0.0));
            };
            assert_eq!(until as usize, start + Rate::Mbps6.ppdu_samples(60));
            noticed_in_time +=
                usize::from((start..=start + samples_allowed).contains(&(since as usize)));
        }
        assert!(
            noticed_in_time >= in_time,
            "{noticed_in_time} of 64 at {snr_db} dB"
        );
    }
}

#[test]
fn energy_holds_the_medium_without_a_preamble() {
    let headless = frame(Rate::Mbps24, 500, 1).1.split_off(400);
    for (gain_db, busy) in [(-4.0, false), (4.0, true), (40.0, true)] {
        let mut air = vec![Sample::ZERO; 6000];
        mix(&mut air, 1000, &headless, gain_db);
        add_noise(&mut air, 25.0, 1);
        match busy_periods(&air, -14.0)[..] {
            [] => assert!(!busy, "{gain_db} dB"),
            [(since, CarrierSense::Energy, until)] => {
                assert!(
                    busy && (1000..1080).contains(&since),
                    "{gain_db} dB: busy from {since}"
                );
                assert!(
                    until.abs_diff(1000 + headless.len() as u64) <= 32,
                    "busy until {until}"
                );
            }
            ref periods => panic!("{gain_db} dB: {periods:?}"),
        }
    }
}

#[test]
fn a_strong_frames_own_energy_does_not_move_its_end() {
    for start in 500..516 {
        let mut air = padded(start, &frame(Rate::Mbps54, 14, 1).1, 300);
        add_noise(&mut air, 60.0, 2);
        let ends: Vec<u64> = busy_periods(&air, -55.0)
            .iter()
            .map(|period| period.2)
            .collect();
        assert_eq!(ends, [start as u64 + 480]);
    }
}

#[test]
fn dc_and_tones_below_the_threshold_leave_the_medium_idle() {
    for hz in [0.0, 400e3, 2.5e6, -7e6] {
        for snr_db in [-3.0, 3.0, 30.0] {
            let mut air = vec![Sample::new(0.2, 0.0); 200_000];
            CarrierOffset::new(hz, SAMPLE_RATE_HZ).apply(&mut air);
            add_noise(&mut air, snr_db, 3);
            let busy: u64 = busy_periods(&air, 10.0)
                .iter()
                .map(|period| period.2 - period.0)
                .sum();
            assert!(
                busy < 2000,
                "{hz} Hz at {snr_db} dB: busy for {busy} samples"
            );
        }
    }
}
