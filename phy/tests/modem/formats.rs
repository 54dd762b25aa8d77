//! 802.11b, n and ac, and two antennas, on air that our transmitter and the channel models make.

use proptest::prelude::*;
use softmesh_phy::impairment::{Bluetooth, ChannelModel, Impulses, Spur};
use softmesh_phy::{
    Bandwidth, Coding, DsssRate, Format, GuardInterval, LossCause, Mcs, Preamble, Rate, RxEvent,
    Sample, Transmitter, TxVector,
};

use crate::rig::{add_noise, channel, frame, hear, mix, mpdus, padded, ppdu, ratio};

fn narrow(mcs: impl Into<Mcs>) -> TxVector {
    TxVector::new(mcs, Bandwidth::Mhz20)
}

fn ht(number: u8) -> TxVector {
    narrow(Mcs::ht(number).unwrap())
}

fn with_ldpc(mut vector: TxVector) -> TxVector {
    vector.coding = Coding::Ldpc;
    vector
}

/// Any vector that can be sent.
pub(crate) fn vector_of(choice: usize, options: [bool; 5]) -> TxVector {
    let [is_wide, short_gi, ldpc, other_preamble, is_aggregate] = options;
    let mut vector = narrow(Mcs::all().cycle().nth(choice).unwrap());
    let changes: [&dyn Fn(&mut TxVector); 6] = [
        &|it| {
            it.bandwidth = if is_wide || it.check().is_err() {
                Bandwidth::Mhz40
            } else {
                it.bandwidth
            }
        },
        &|it| {
            it.guard_interval = if short_gi {
                GuardInterval::Short
            } else {
                GuardInterval::Long
            }
        },
        &|it| it.coding = if ldpc { Coding::Ldpc } else { Coding::Bcc },
        &|it| {
            it.preamble = if other_preamble {
                Preamble::Short
            } else {
                it.preamble
            }
        },
        &|it| {
            it.preamble = if other_preamble {
                Preamble::Greenfield
            } else {
                it.preamble
            }
        },
        &|it| it.is_aggregate |= is_aggregate,
    ];
    for change in changes {
        let mut changed = vector;
        change(&mut changed);
        vector = changed.check().map_or(vector, |()| changed);
    }
    vector
}

/// How many of `count` frames of 1,000 bytes are lost. Each antenna has a channel of its own.
fn losses(model: &ChannelModel, vector: TxVector, antennas: u64, count: u64) -> usize {
    let lost = |&seed: &u64| {
        let (sent, samples) = ppdu(vector, 1000, seed);
        let air = padded(700 + 37 * seed as usize % 800, &samples, 100);
        let heard = (0..antennas).map(|antenna| {
            let mut stream = model
                .stream(vector.bandwidth.sample_rate_hz(), 2 * seed + antenna)
                .unwrap();
            let mut heard = Vec::new();
            stream.process(&air, &mut heard);
            stream.finish(&mut heard);
            heard
                .iter()
                .map(|it| it * Sample::cis((seed * antenna) as f32))
                .collect()
        });
        mpdus(&heard.collect::<Vec<_>>(), vector.bandwidth) != sent
    };
    (0..count).filter(lost).count()
}

/// Two crystals that are each 25 ppm off, at 2.4 GHz.
fn offset(snr_db: f32) -> ChannelModel {
    channel(snr_db, |it| {
        (it.cfo_hz, it.clock_offset_ppm) = (122e3, 50.0)
    })
}

proptest! {
    #![proptest_config(softmesh_testkit::cases(200))]

    #[test]
    fn whatever_is_sent_comes_back_with_its_vector_and_its_times(
        choice in 0..30usize, options: [bool; 5], length in 5..400usize, lead in 0..900usize, seed: u64,
    ) {
        let vector = vector_of(choice, options);
        let (sent, samples) = ppdu(vector, length, seed);
        let mut found = Vec::new();
        hear(&[padded(lead, &samples, 0)], vector.bandwidth, |event| {
            if let RxEvent::Frame(frame) = event {
                let good = frame.mpdus().filter(|it| it.fcs_ok).map(|it| it.bytes.to_vec());
                found.push((frame.tx, good.collect::<Vec<_>>(), frame.start, frame.end));
            }
        });
        prop_assert_eq!(found.len(), 1);
        let (tx, mpdus, start, end) = found.remove(0);
        prop_assert_eq!((tx, mpdus), (vector, sent));
        prop_assert!(start.abs_diff(lead as u64) <= 2 && end.abs_diff((lead + samples.len()) as u64) <= 3, "{start}..{end}");
        let power = samples.iter().map(Sample::norm_sqr).sum::<f32>() / samples.len() as f32;
        prop_assert!((0.8..1.25).contains(&(power / Transmitter::POWER)));
    }
}

/// The ideal receiver's limits are calculated for 802.11b, and simulated for 802.11n.
#[test]
fn each_format_is_near_its_ideal_receiver() {
    let dsss = DsssRate::ALL
        .map(narrow)
        .into_iter()
        .zip([-3.5, -0.5, 1.4, 4.4]);
    let ideals = [0.0, 3.0, 5.5, 8.5, 11.9, 16.0, 17.4, 18.7];
    let bcc = (0..8).map(ht).zip(ideals);
    let ldpc = (0..8).map(ht).map(with_ldpc).zip(ideals.map(|it| it - 0.5));
    for (vector, snr_db) in dsss.chain(bcc).chain(ldpc) {
        assert!(
            losses(&offset(snr_db), vector, 1, 30) <= 3,
            "{vector} at {snr_db} dB"
        );
    }
}

#[test]
fn the_fastest_rates_withstand_echoes() {
    let mut model = offset(26.0);
    model.delay_spread_ns = 50.0;
    for vector in [narrow(DsssRate::Mbps11), ht(7)] {
        assert!(losses(&model, vector, 1, 100) < 10, "{vector}");
    }
}

#[test]
fn two_antennas_gain_nearly_three_decibels() {
    let wide = TxVector::new(Mcs::vht(9, 1).unwrap(), Bandwidth::Mhz40);
    let cases = [
        (narrow(Rate::Mbps6), -2.0),
        (narrow(Rate::Mbps54), 15.0),
        (narrow(DsssRate::Mbps11), 3.0),
        (ht(0), -1.3),
        (ht(7), 16.5),
        (wide, 22.0),
    ];
    for (vector, snr_db) in cases {
        let (one, two) = (
            losses(&offset(snr_db), vector, 1, 40),
            losses(&offset(snr_db - 2.5), vector, 2, 40),
        );
        assert!(two < one, "{vector}: {one} and {two} lost");
    }
    let mut echoes = offset(17.0);
    echoes.delay_spread_ns = 50.0;
    assert!(losses(&echoes, narrow(Rate::Mbps54), 2, 40) <= 2);
}

#[test]
fn an_antenna_that_is_silent_or_all_noise_does_no_harm() {
    for vector in [narrow(Rate::Mbps54), narrow(DsssRate::Mbps11), ht(7)] {
        for noise_db in [-400.0, 20.0] {
            let (sent, samples) = ppdu(vector, 300, 1);
            let mut air = padded(900, &samples, 100);
            let mut useless = vec![Sample::ZERO; air.len()];
            add_noise(&mut air, 22.0, 1);
            add_noise(&mut useless, -noise_db, 2);
            assert_eq!(mpdus(&[useless, air], Bandwidth::Mhz20), sent, "{vector}");
        }
    }
}

#[test]
fn the_defences_of_802_11a_serve_the_other_formats() {
    let power = |db| Transmitter::POWER * ratio(db);
    let models = [
        channel(25.0, |it| {
            it.impulses = Some(Impulses::new(power(25.0), 20_000.0))
        }),
        channel(25.0, |it| it.spurs = vec![Spur::new(2.3e6, power(0.0))]),
        channel(30.0, |it| {
            it.bluetooth = Some(Bluetooth::new(power(-12.0), Some(3.2e6)))
        }),
        channel(20.0, |it| {
            (it.iq_gain_db, it.iq_phase_degrees) = (2.0, 12.0)
        }),
        channel(20.0, |it| it.dc = Sample::new(1.0, -1.0)),
        channel(25.0, |it| it.phase_noise_hz = 1000.0),
    ];
    for model in models {
        for vector in [narrow(DsssRate::Mbps11), ht(4), with_ldpc(ht(4))] {
            assert!(losses(&model, vector, 1, 20) <= 2, "{vector}: {model:?}");
        }
    }
}

#[test]
fn formats_follow_each_other_after_a_sifs_and_keep_the_medium_to_their_ends() {
    let (mut air, mut sent, mut ends) = (vec![Sample::ZERO; 1000], Vec::new(), Vec::new());
    for seed in 0..60 {
        let vector = vector_of(
            7 * seed % 29,
            [
                false,
                seed % 2 == 0,
                seed % 3 == 0,
                seed % 5 < 2,
                seed % 7 < 2,
            ],
        );
        let (mpdus, samples) = ppdu(vector, 14 + 3 * seed, seed as u64);
        let start = air.len() + 200;
        mix(&mut air, start, &samples, -4.0 * (seed % 3) as f32);
        sent.extend(mpdus);
        ends.push(air.len() as u64);
    }
    air.resize(air.len() + 1000, Sample::ZERO);
    add_noise(&mut air, 38.0, 1);
    let (air, mut idle) = ([air], Vec::new());
    assert_eq!(mpdus(&air, Bandwidth::Mhz20), sent);
    hear(&air, Bandwidth::Mhz20, |event| match event {
        RxEvent::Idle { since } => idle.push(since),
        RxEvent::Lost { .. } => panic!("{event:?}"),
        _ => {}
    });
    // SIGNAL rounds a frame with the short guard interval up to 4 us.
    assert!(
        idle.iter()
            .all(|since| ends.iter().any(|end| (end - 3..end + 80).contains(since))),
        "{idle:?} {ends:?}"
    );
}

#[test]
fn a_weak_preamble_of_802_11b_makes_the_medium_busy() {
    let mut air = padded(3000, &ppdu(narrow(DsssRate::Mbps1), 14, 1).1, 1000);
    add_noise(&mut air, 0.0, 1);
    let (mut config, mut changes) = (softmesh_phy::ReceiverConfig::default(), Vec::new());
    config.energy_threshold_dbfs = 10.0;
    softmesh_phy::Receiver::new(config).push(&air, &mut |event| match event {
        RxEvent::Busy { since, .. } | RxEvent::Idle { since } => changes.push(since),
        _ => {}
    });
    assert!(
        matches!(changes[..], [3000..4000, 9079..=9081]),
        "{changes:?}"
    );
}

#[test]
fn a_wide_receiver_hears_either_half_and_a_narrow_one_names_a_wide_frame() {
    use softmesh_phy::resample::{Mixer, Resampler};
    let converted = |samples: &[Sample], from: f64, to: f64| {
        let (mut resampler, mut out) = (Resampler::new(from, to).unwrap(), Vec::new());
        resampler.push(samples, &mut out);
        out
    };
    for (vector, shift) in [
        (narrow(Rate::Mbps54), -0.25),
        (narrow(DsssRate::Mbps11), 0.25),
        (ht(7), 0.25),
    ] {
        let (sent, samples) = ppdu(vector, 200, 1);
        let mut air = converted(&padded(600, &samples, 200), 1.0, 2.0);
        Mixer::new(shift).apply(0, &mut air);
        add_noise(&mut air, 25.0, 1);
        air.iter_mut().for_each(|it| *it += 0.1);
        assert_eq!(mpdus(&[air], Bandwidth::Mhz40), sent, "{vector}");
    }
    for format in [Format::Ht, Format::Vht] {
        let mcs = Mcs::all().find(|it| it.format() == format).unwrap();
        let mut air = padded(
            600,
            &ppdu(TxVector::new(mcs, Bandwidth::Mhz40), 200, 1).1,
            600,
        );
        Mixer::new(0.25).apply(0, &mut air);
        assert_eq!(causes(converted(&air, 2.0, 1.0)), [LossCause::Width40]);
    }
}

#[test]
fn a_repeated_signal_field_names_802_11ax_or_be() {
    for (length, cause) in [
        (100, LossCause::HighEfficiency),
        (99, LossCause::ExtremelyHighThroughput),
    ] {
        let mut samples = frame(Rate::Mbps6, length, 1).1;
        samples.copy_within(320..400, 400);
        assert_eq!(causes(padded(100, &samples, 100)), [cause]);
    }
}

fn causes(air: Vec<Sample>) -> Vec<LossCause> {
    let mut causes = Vec::new();
    hear(&[air], Bandwidth::Mhz20, |event| match event {
        RxEvent::Lost { cause, .. } => causes.push(cause),
        RxEvent::Frame(frame) => panic!("{frame:?}"),
        _ => {}
    });
    causes
}
