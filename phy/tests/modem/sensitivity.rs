//! Packet errors against the ideal receiver: known timing and channel, floating-point decoding.

use softmesh_phy::Rate;

use crate::rig::{channel, losses};

/// The SNR in dB at which the ideal receiver loses a tenth of all 1,000-byte frames.
pub(crate) const IDEAL_IN_WHITE_NOISE: [f32; 8] = [-0.3, 2.2, 2.7, 5.2, 8.2, 11.6, 15.7, 17.1];
const IDEAL_IN_MULTIPATH: [f32; 8] = [1.9, 6.7, 5.0, 9.9, 10.6, 15.7, 18.1, 20.8];

const FRAMES: u64 = 200;

fn assert_a_tenth_is_lost_within(margin_db: f32, ideal_db: [f32; 8], delay_spread_ns: f64) {
    for (rate, ideal_db) in Rate::ALL.into_iter().zip(ideal_db) {
        let lost_at = |snr_db, frames| {
            let model = channel(snr_db, |model| {
                model.cfo_hz = 233e3;
                model.clock_offset_ppm = 40.0;
                model.delay_spread_ns = delay_spread_ns;
            });
            losses(&model, rate, 1000, frames) as f32 / frames as f32
        };
        let (above, below) = (
            lost_at(ideal_db + margin_db, FRAMES),
            lost_at(ideal_db - 2.5, FRAMES / 4),
        );
        assert!(above <= 0.1, "{rate} loses {above}");
        assert!(
            below > 0.1,
            "{rate} loses only {below}: is the noise there?"
        );
    }
}

#[test]
fn in_white_noise_it_is_0_8_db_ahead_of_the_ideal() {
    assert_a_tenth_is_lost_within(-0.8, IDEAL_IN_WHITE_NOISE, 0.0);
}

#[test]
fn in_multipath_it_is_within_0_2_db_of_the_ideal() {
    assert_a_tenth_is_lost_within(0.2, IDEAL_IN_MULTIPATH, 50.0);
}
