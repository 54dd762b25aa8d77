//! Interference, poor radios and moving channels. Each may cost a tenth of the frames.

use std::path::Path;

use rand::Rng;
use softmesh_phy::impairment::{Bluetooth, ChannelModel, GainSteps, Impulses, Spur, Vehicular};
use softmesh_phy::{Rate, Receiver, ReceiverConfig, RxEvent, Sample, Transmitter};

use crate::corpus::read_samples;
use crate::rig::{add_noise, channel, frame, mix, padded, psdus, ratio, rng, through};
use crate::sensitivity::IDEAL_IN_WHITE_NOISE;

const FRAMES: u64 = 30;
const RATES: [Rate; 3] = [Rate::Mbps6, Rate::Mbps24, Rate::Mbps54];

/// `air` makes a recording of a frame's samples, given a seed.
#[track_caller]
fn assert_survives(
    what: &str,
    rate: Rate,
    length: usize,
    air: impl Fn(&[Sample], u64) -> Vec<Sample>,
) {
    let lost = (0..FRAMES).filter(|&seed| {
        let (psdu, samples) = frame(rate, length, seed);
        !psdus(&air(&samples, seed)).contains(&psdu)
    });
    let lost = lost.count() as u64;
    assert!(lost <= FRAMES / 10, "{what} costs {lost} frames at {rate}");
}

/// With offsets of carrier and clock, after `lead` samples without a frame.
fn heard(model: &ChannelModel, lead: usize, samples: &[Sample], seed: u64) -> Vec<Sample> {
    let mut model = model.clone();
    (model.cfo_hz, model.clock_offset_ppm) = (CFO_HZ, 20.0);
    through(
        &model,
        &padded(lead + seed as usize % 64, samples, 200),
        seed,
    )
}

const CFO_HZ: f64 = 117e3;

fn over_frame(db: f32) -> f32 {
    Transmitter::POWER * ratio(db)
}

#[test]
fn recordings_of_each_fault_give_their_frames() {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/recordings");
    for name in [
        "bluetooth",
        "cut-preamble",
        "highway_10MHz",
        "impulse",
        "iq-imbalance",
        "spur",
        "spur-outside-the-subcarriers",
    ] {
        let found = psdus(&read_samples(&folder.join(format!("{name}.cs16"))));
        let listed = std::fs::read_to_string(folder.join(format!("{name}.frames"))).unwrap();
        let found: Vec<_> = found.iter().map(hex::encode).collect();
        assert_eq!(found, listed.lines().collect::<Vec<_>>(), "{name}");
    }
}

#[test]
fn four_spurs_cost_two_decibels() {
    let on_pilots = [-21.0, -7.0, 7.0, 21.0].map(|subcarrier| subcarrier * 312.5e3 + CFO_HZ);
    for rate in RATES {
        for place in ["anywhere", "on the pilots", "close together", "beside DC"] {
            assert_survives(place, rate, 1000, |samples, seed| {
                let mut rng = rng(seed);
                let model = channel(IDEAL_IN_WHITE_NOISE[rate as usize] + 2.0, |model| {
                    for (i, pilot_hz) in on_pilots.into_iter().enumerate() {
                        let (hz, db) = match place {
                            "anywhere" => {
                                (rng.random_range(-1e7..1e7), rng.random_range(0.0..30.0))
                            }
                            "on the pilots" => (pilot_hz, 30.0),
                            "close together" => (2e6 + 30e3 * i as f64, 30.0),
                            _ => (-130e3 + 75e3 * i as f64, 30.0),
                        };
                        model
                            .spurs
                            .push(Spur::new(hz, model.noise_power * ratio(db)));
                    }
                });
                heard(&model, 2500, samples, seed)
            });
        }
    }
}

#[test]
fn spurs_leave_the_medium_idle_also_after_gaps() {
    let model = channel(30.0, |model| {
        model.spurs = [-6.1e6, 1.25e6, 3e6, 9.5e6]
            .map(|hz| Spur::new(hz, over_frame(0.0)))
            .into();
    });
    let air = through(&model, &vec![Sample::ZERO; 200_000], 1);
    let mut config = ReceiverConfig::default();
    config.energy_threshold_dbfs = 10.0 * model.noise_power.log10() + 10.0;
    let mut receiver = Receiver::new(config);
    let mut last_event = 0;
    for (index, chunk) in air.chunks(1003).enumerate() {
        let mut on_event = |_: RxEvent<'_>| last_event = index;
        match index % 7 {
            6 => receiver.skip(chunk.len() as u64, &mut on_event),
            _ => receiver.push(chunk, &mut on_event),
        }
    }
    assert_eq!(last_event, 0);
}

#[test]
fn a_spur_may_come_and_go() {
    let spur = channel(100.0, |model| {
        model.spurs = vec![Spur::new(2.2e6, over_frame(15.0))]
    });
    let (mut air, mut sent) = (Vec::new(), Vec::new());
    mix(
        &mut air,
        10_000,
        &through(&spur, &vec![Sample::ZERO; 60_000], 1),
        0.0,
    );
    for start in [2000, 40_000, 66_000, 71_000, 100_000] {
        let (psdu, samples) = frame(Rate::Mbps12, 100, start as u64);
        mix(&mut air, start, &samples, 0.0);
        sent.push(psdu);
    }
    add_noise(&mut air, 15.0, 1);
    assert_eq!(psdus(&air), sent);
}

#[test]
fn a_glitch_of_any_size_leaves_the_spurs_subtracted() {
    let model = channel(20.0, |model| {
        model.spurs = vec![Spur::new(3.1e6, over_frame(10.0))]
    });
    let (psdu, samples) = frame(Rate::Mbps24, 100, 1);
    for size in [1e2, 1e5, 1e8, 1e11] {
        let mut air = heard(&model, 12_000, &samples, 1);
        air[10_000] = Sample::new(size, -size);
        assert_eq!(psdus(&air), [&psdu[..]], "{size}");
    }
}

#[test]
fn bluetooth_steady_or_hopping() {
    for (rate, db) in RATES.into_iter().zip([3.0, -5.0, -15.0]) {
        for hops in [false, true] {
            assert_survives("Bluetooth", rate, 500, |samples, seed| {
                let offset_hz = (!hops).then(|| rng(seed).random_range(-8e6..8e6));
                let bluetooth = Some(Bluetooth::new(over_frame(db), offset_hz));
                heard(
                    &channel(30.0, |model| model.bluetooth = bluetooth),
                    500,
                    samples,
                    seed,
                )
            });
        }
    }
}

#[test]
fn impulses_anywhere_in_the_frame() {
    for rate in RATES {
        for db in [8.0, 15.0, 25.0] {
            let impulses = Some(Impulses::new(over_frame(db), 2e4));
            let model = channel(25.0, |model| model.impulses = impulses);
            assert_survives("impulses", rate, 300, |samples, seed| {
                heard(&model, 300, samples, seed)
            });
        }
    }
}

#[test]
fn impulses_that_last_several_samples() {
    for (rate, width) in [(Rate::Mbps24, 10), (Rate::Mbps54, 4)] {
        assert_survives("a long impulse", rate, 300, |samples, seed| {
            let (mut air, mut rng) = (heard(&channel(25.0, |_| {}), 300, samples, seed), rng(seed));
            let at = rng.random_range(770..300 + samples.len());
            for sample in &mut air[at..at + width] {
                *sample += Sample::from_polar(over_frame(25.0).sqrt(), rng.random_range(0.0..6.3));
            }
            air
        });
    }
}

#[test]
fn a_gain_step_in_the_payload() {
    for rate in RATES {
        for db in [-6.0, 6.0] {
            assert_survives("a gain step", rate, 1000, |samples, seed| {
                let mut air = heard(&channel(27.0, |_| {}), 300, samples, seed);
                let at = rng(seed).random_range(770..300 + samples.len());
                air[at..]
                    .iter_mut()
                    .for_each(|sample| *sample *= ratio(db / 2.0));
                air
            });
        }
    }
    let model = channel(27.0, |model| {
        model.gain_steps = Some(GainSteps::new(6.0, 3e3))
    });
    assert_survives("gain steps", Rate::Mbps24, 1000, |samples, seed| {
        heard(&model, 300, samples, seed)
    });
}

#[test]
fn iq_imbalance_costs_a_decibel() {
    for rate in RATES {
        let model = channel(IDEAL_IN_WHITE_NOISE[rate as usize] + 1.0, |model| {
            (model.iq_gain_db, model.iq_phase_degrees) = (2.0, 12.0);
        });
        assert_survives("IQ imbalance", rate, 1000, |samples, seed| {
            heard(&model, 300, samples, seed)
        });
    }
}

#[test]
fn so_does_the_senders() {
    let sender = channel(100.0, |model| {
        (model.iq_gain_db, model.iq_phase_degrees) = (-2.0, 12.0)
    });
    for rate in RATES {
        let model = channel(IDEAL_IN_WHITE_NOISE[rate as usize] + 1.0, |_| {});
        assert_survives("the sender's IQ imbalance", rate, 1000, |samples, seed| {
            let mut sent = through(&sender, samples, seed);
            let power = sent.iter().map(Sample::norm_sqr).sum::<f32>() / sent.len() as f32;
            sent.iter_mut()
                .for_each(|it| *it *= (Transmitter::POWER / power).sqrt());
            heard(&model, 300, &sent, seed)
        });
    }
}

#[test]
fn phase_noise_of_three_kilohertz() {
    let model = channel(30.0, |model| model.phase_noise_hz = 3e3);
    assert_survives("phase noise", Rate::Mbps54, 1000, |samples, seed| {
        heard(&model, 300, samples, seed)
    });
}

#[test]
fn short_training_fields_that_are_cut_or_buried() {
    let before = frame(Rate::Mbps12, 100, 99).1;
    for (rate, snr_db) in [(Rate::Mbps6, 6.0), (Rate::Mbps54, 24.0)] {
        let model = channel(snr_db, |_| {});
        for missing in [64, 96, 128] {
            assert_survives("a cut", rate, 100, |samples, seed| {
                heard(&model, 300 * (seed as usize % 2), &samples[missing..], seed)
            });
            for stronger_db in [3.0, 20.0] {
                assert_survives("a stronger frame", rate, 100, |samples, seed| {
                    let mut air = padded(before.len() - missing, samples, 0);
                    mix(&mut air, 0, &before, stronger_db);
                    heard(&model, 300, &air, seed)
                });
            }
        }
    }
}

#[test]
fn vehicular_channels_at_ten_megahertz() {
    for vehicular in Vehicular::ALL {
        let model = channel(25.0, |model| model.vehicular = Some(vehicular));
        for length in [300, 1000] {
            assert_survives(vehicular.name(), Rate::Mbps12, length, |samples, seed| {
                let (mut stream, mut air) = (model.stream(10e6, seed).unwrap(), Vec::new());
                stream.process(&padded(300, samples, 200), &mut air);
                air
            });
        }
    }
}

#[test]
fn a_frame_that_was_sent_with_a_wrong_fcs_keeps_it() {
    for seed in 0..60 {
        let (mut psdu, mut samples) = (frame(Rate::Mbps24, 200, seed).0, Vec::new());
        psdu[seed as usize] ^= 1;
        let scrambler = softmesh_phy::ScramblerSeed::default();
        Transmitter::new()
            .modulate(&psdu, Rate::Mbps24, scrambler, &mut samples)
            .unwrap();
        assert_eq!(
            psdus(&heard(&channel(13.0, |_| {}), 300, &samples, seed)),
            [psdu]
        );
    }
}

#[test]
fn no_second_effort_starts_after_the_deadline() {
    let (psdu, samples) = frame(Rate::Mbps54, 500, 1);
    let air = heard(
        &channel(25.0, |model| model.iq_gain_db = 3.0),
        300,
        &samples,
        1,
    );
    assert_eq!(psdus(&air), [&psdu[..]]);
    let mut receiver = Receiver::new(ReceiverConfig::default());
    receiver.set_deadline(Some(std::time::Instant::now()));
    let mut intact = Vec::new();
    receiver.push(&air, &mut |event| {
        if let RxEvent::Frame(frame) = event {
            intact.push(frame.psdu == psdu);
        }
    });
    assert_eq!(intact, [false]);
}
