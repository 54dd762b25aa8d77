//! Rate control against the best fixed rate, which is found by trying them all.

use softmesh_phy::Rate;

use crate::{Setup, goodput_mbps};

/// The goodput of `rate = "auto"` over that of the best fixed rate.
fn share_of_best(mesh: &str, link: &str, duration_s: f64) -> f64 {
    let goodput = |rate: String| {
        let setup = Setup::new(2, duration_s, format!("{mesh} rate = {rate}"));
        goodput_mbps(&setup.link(1, 2, link).all_saturate(1500, 0.5).run())
    };
    let fixed = Rate::ALL.map(|rate| goodput(rate.mbps().to_string()));
    goodput("'auto'".into()) / fixed.into_iter().fold(0.0, f64::max)
}

#[test]
fn auto_reaches_nine_tenths_of_the_best_fixed_rate_at_any_snr() {
    // Half steps where the rates cross over.
    for half_db in (6..40).chain([44, 50, 60]) {
        let share = share_of_best("", &format!("snr_db = {}", f64::from(half_db) / 2.0), 2.0);
        assert!(share >= 0.9, "{half_db} half dB: {share}");
    }
}

#[test]
fn auto_does_as_well_in_bursts_and_in_multipath() {
    for snr_db in [4, 8, 12, 16, 24] {
        for (mesh, channel) in [
            ("block_ack = true,", ""),
            ("timing = 'stretched', host_latency_us = 1000,", ""),
            ("", "delay_spread_ns = 50"),
        ] {
            let share = share_of_best(mesh, &format!("snr_db = {snr_db}\n{channel}"), 2.0);
            assert!(share >= 0.9, "{mesh}{channel} at {snr_db} dB: {share}");
        }
    }
}

#[test]
fn auto_follows_a_fading_link_and_so_beats_every_fixed_rate() {
    for (snr_db, doppler_hz) in [(12, 2), (16, 10), (20, 50)] {
        let share = share_of_best(
            "",
            &format!("snr_db = {snr_db}\ndoppler_hz = {doppler_hz}"),
            5.0,
        );
        assert!(share > 1.05, "{snr_db} dB, {doppler_hz} Hz: {share}");
    }
}
