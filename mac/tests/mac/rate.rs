//! Rate control where the SNR that is heard misleads.

use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use softmesh_mac::{MacConfig, RateSelection};
use softmesh_phy::Rate;

use crate::air::{Air, address, config, ms};

/// A saturated link on which every frame faster than `limit` is lost. The SNR reading
/// changes every millisecond, by up to `jitter_db` either way.
fn goodput(config: MacConfig, heard_snr_db: f32, jitter_db: f32, limit: Rate) -> f64 {
    let mut air = Air::new(2, config, 1);
    air.loses = Box::new(move |sent| sent.data_header().is_some() && sent.rate() > limit);
    air.saturate(0, 1, 1000);
    let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
    for _ in 0..2000 {
        air.medium.snr_db = heard_snr_db + jitter_db * random.random_range(-1.0..=1.0f32);
        air.run(ms(1));
    }
    air.goodput_mbps(1)
}

#[test]
fn the_best_rate_is_found_whatever_the_snr_suggests() {
    for block_ack in [false, true] {
        for (snr_db, jitter_db, limit) in [
            (30.0, 0.0, Rate::Mbps12),
            (30.0, 0.0, Rate::Mbps48),
            (4.0, 0.0, Rate::Mbps36),
            (30.0, 2.0, Rate::Mbps12),
            (25.0, 3.5, Rate::Mbps6),
            (18.0, 3.5, Rate::Mbps24),
        ] {
            let at = |rate| config(|it| (it.rate, it.block_ack) = (rate, Some(block_ack)));
            let auto = goodput(at(RateSelection::Auto), snr_db, jitter_db, limit);
            let best = goodput(at(RateSelection::Fixed(limit)), snr_db, jitter_db, limit);
            assert!(
                auto > 0.9 * best,
                "{block_ack} {snr_db} +- {jitter_db} dB, {limit}: {auto} of {best}"
            );
        }
    }
}

#[test]
fn collisions_lower_neither_the_rate_nor_the_estimate_of_the_link() {
    let crowd = |rate| {
        let mut air = Air::new(16, config(|it| it.rate = rate), 1);
        (1..16).for_each(|sender| air.saturate(sender, 0, 1500));
        air.run(ms(3000));
        air
    };
    let (auto, fixed) = (
        crowd(RateSelection::Auto),
        crowd(RateSelection::Fixed(Rate::Mbps54)),
    );
    let share = auto.goodput_mbps(0) / fixed.goodput_mbps(0);
    assert!(share > 0.93, "{share}");
    for station in &auto.stations[1..] {
        let link = station.mac.link(address(0)).unwrap();
        assert!(
            link.rate >= Rate::Mbps36 && link.error_rate < 0.25,
            "{link:?}"
        );
    }
}

#[test]
fn a_link_without_data_is_estimated_from_its_beacons() {
    let estimate = |rate, snr_db| {
        let mut air = Air::new(2, config(|it| it.rate = rate), 1);
        air.medium.snr_db = snr_db;
        air.stations[1].mac.start_beacons(air.now);
        assert_eq!(air.stations[0].mac.link(address(1)), None);
        air.run(ms(300));
        air.stations[0].mac.link(address(1)).unwrap()
    };
    for (snr_db, mbps) in [(1.5, 6), (7.0, 18), (14.0, 36), (25.0, 54)] {
        let link = estimate(RateSelection::Auto, snr_db);
        assert_eq!((link.rate.mbps(), link.snr_db), (mbps, snr_db));
        assert!(link.error_rate < 0.05);
    }
    assert!(estimate(RateSelection::Fixed(Rate::Mbps54), 14.0).error_rate > 0.99);
}
