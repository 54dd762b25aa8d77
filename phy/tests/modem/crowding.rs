//! Frames next to other frames, next to the ends of the stream, and no frames at all.

use softmesh_phy::impairment::{CarrierOffset, Impairment};
use softmesh_phy::{LossCause, Rate, RxEvent, Sample, Transmitter};

use crate::rig::{SAMPLE_RATE_HZ, add_noise, channel, frame, listen, mix, padded, psdus, through};

fn causes(air: &[Sample]) -> Vec<LossCause> {
    let mut causes = Vec::new();
    listen(air, |event| {
        if let RxEvent::Lost { cause, .. } = event {
            causes.push(cause);
        }
    });
    causes
}

fn tone(hz: f64, length: usize) -> Vec<Sample> {
    let mut tone = vec![Sample::from(Transmitter::POWER.sqrt()); length];
    CarrierOffset::new(hz, SAMPLE_RATE_HZ).apply(&mut tone);
    tone
}

#[test]
fn frames_follow_each_other_at_any_gap() {
    for gap in [0, 1, 7, 16, 45, 100, 200, 320] {
        let (mut air, mut sent) = (Vec::new(), Vec::new());
        let mut start = 0;
        for i in 0..48 {
            let rate = Rate::ALL[i % 8];
            let (psdu, samples) = frame(rate, [1, 14, 100][i % 3], i as u64);
            mix(&mut air, start, &samples, 0.0);
            start += rate.ppdu_samples(psdu.len()) + gap;
            sent.push(psdu);
        }
        add_noise(&mut air, 25.0, 1);
        assert_eq!(psdus(&air), sent, "gap {gap}");
    }
}

#[test]
fn a_weak_frame_follows_a_strong_one() {
    for stronger_db in [10.0, 30.0, 60.0, 80.0] {
        for gap in [0, 20, 200] {
            let (strong, strong_samples) = frame(Rate::Mbps12, 200, 1);
            let (weak, weak_samples) = frame(Rate::Mbps6, 50, gap as u64);
            let mut air = Vec::new();
            mix(&mut air, 100, &strong_samples, stronger_db);
            mix(
                &mut air,
                100 + strong_samples.len() + gap,
                &weak_samples,
                0.0,
            );
            add_noise(&mut air, 3.0, 2);
            assert_eq!(psdus(&air), [strong, weak], "{stronger_db} dB, gap {gap}");
        }
    }
}

#[test]
fn a_frame_follows_one_that_was_cut_short() {
    let (_, long) = frame(Rate::Mbps6, 4000, 1);
    for cut in (20..700).step_by(23).chain([5000]) {
        for (rate, gain_db) in [(Rate::Mbps54, 0.0), (Rate::Mbps6, -22.0)] {
            for gap in [0, 60, 200] {
                let (psdu, samples) = frame(rate, 100, cut as u64);
                let mut air = padded(100, &long[..cut], 0);
                mix(&mut air, 100 + cut + gap, &samples, gain_db);
                add_noise(&mut air, 25.0, 3);
                assert_eq!(
                    psdus(&air).last(),
                    Some(&psdu),
                    "{rate}, cut at {cut}, gap {gap}"
                );
            }
        }
    }
}

#[test]
fn a_stronger_frame_takes_over() {
    let (_, weak) = frame(Rate::Mbps6, 1000, 1);
    for (rate, stronger_db) in [
        (Rate::Mbps6, 5.0),
        (Rate::Mbps24, 15.0),
        (Rate::Mbps54, 25.0),
    ] {
        for delay in (0..640).step_by(13).chain([3000, weak.len() - 100]) {
            let (psdu, strong) = frame(rate, 200, delay as u64);
            let mut air = padded(100, &weak, 0);
            mix(&mut air, 100 + delay, &strong, stronger_db);
            add_noise(&mut air, 15.0, 4);
            assert!(psdus(&air).contains(&psdu), "{rate}, {delay} samples later");
            if delay == 3000 {
                assert_eq!(causes(&air), [LossCause::Preempted]);
            }
        }
    }
}

#[test]
fn a_weaker_frame_does_not_take_over() {
    let (psdu, strong) = frame(Rate::Mbps6, 300, 1);
    for weaker_db in [3.5, 6.0, 20.0] {
        for delay in (400..4000).step_by(97) {
            let mut air = padded(100, &strong, 0);
            mix(
                &mut air,
                100 + delay,
                &frame(Rate::Mbps6, 50, delay as u64).1,
                -weaker_db,
            );
            add_noise(&mut air, 25.0, 5);
            assert_eq!(
                psdus(&air),
                [&psdu[..]],
                "{weaker_db} dB weaker, {delay} samples later"
            );
        }
    }
}

#[test]
fn a_frame_touches_both_ends_of_the_stream() {
    for rate in Rate::ALL {
        for (length, missing) in [(1, 0), (14, 0), (14, 40), (500, 0), (500, 17)] {
            for before in 0..16 {
                let (psdu, samples) = frame(rate, length, before as u64);
                let air = padded(before, &samples[missing..rate.ppdu_samples(length)], 0);
                let air = through(
                    &channel(30.0, |model| model.dc = Sample::new(0.5, -0.3)),
                    &air,
                    6,
                );
                assert_eq!(
                    psdus(&air),
                    [psdu],
                    "{length} bytes at {rate} from {before}"
                );
            }
        }
    }
}

#[test]
fn a_frame_that_the_stream_cuts_off_is_reported() {
    let (_, samples) = frame(Rate::Mbps12, 100, 1);
    for cut in [400, 450, 1000, samples.len() - 20] {
        assert_eq!(
            causes(&samples[..cut]),
            [LossCause::Truncated],
            "cut at {cut}"
        );
    }
}

#[test]
fn noise_and_tones_are_no_frames() {
    let assert_nothing = |air: &[Sample], what: &str| {
        listen(air, |event| {
            assert!(
                matches!(event, RxEvent::Busy { .. } | RxEvent::Idle { .. }),
                "{what}: {event:?}"
            )
        });
    };
    for filter_hz in [None, Some(15e6), Some(4e6)] {
        let noise = through(
            &channel(0.0, |model| model.filter_hz = filter_hz),
            &vec![Sample::ZERO; 4_000_000],
            7,
        );
        assert_nothing(&noise, &format!("noise through {filter_hz:?}"));
    }
    for hz in [0.0, 1e3, 312.5e3, 1.25e6, -3.3e6, 5e6, 10e6] {
        for snr_db in [-5.0, 0.0, 10.0, 200.0] {
            let mut air = padded(1000, &tone(hz, 100_000), 1000);
            add_noise(&mut air, snr_db, 8);
            assert_nothing(&air, &format!("{hz} Hz at {snr_db} dB"));
        }
    }
}

#[test]
fn a_spur_above_the_noise_hides_no_frame() {
    for hz in [100e3, 1.25e6, -3.3e6, 6.1e6] {
        for seed in 0..16 {
            let (psdu, samples) = frame(Rate::Mbps12, 200, seed);
            let mut air = padded(1000 + seed as usize, &samples, 300);
            let spur = tone(hz, air.len());
            mix(&mut air, 0, &spur, -15.0);
            add_noise(&mut air, 30.0, seed);
            assert_eq!(psdus(&air), [psdu], "{hz} Hz, seed {seed}");
        }
    }
}

#[test]
fn high_throughput_frames_are_told_from_legacy_ones() {
    // 802.11n turns the two symbols after SIGNAL by 90 degrees, and 802.11ac the second.
    for (turned, snr_db) in [(400..560, 5.0), (400..560, 30.0), (480..560, 10.0)] {
        let (_, mut samples) = frame(Rate::Mbps6, 100, 1);
        crate::transmitter::turn_data_subcarriers(&mut samples[turned]);
        let mut air = padded(100, &samples, 500);
        add_noise(&mut air, snr_db, 9);
        assert_eq!(
            (psdus(&air).len(), causes(&air)),
            (0, vec![LossCause::HighThroughput])
        );
    }
}
