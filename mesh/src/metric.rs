//! The airtime link metric (11A.7).

use softmesh_phy::{PhyTiming, Rate};

/// Bt, the test frame.
const TEST_FRAME_BITS: f64 = 8192.0;
/// The metric counts hundredths of a TU.
const UNIT_US: f64 = 10.24;
/// A link that loses everything costs much, but is still better than none.
const WORST_ERROR_RATE: f32 = 0.999;

/// The cost of a link at `rate`, on which `error_rate` of the test frames are lost.
///
/// The overhead is that of standard timing whatever the station's own: under stretched timing a
/// burst shares one access, so the cost of a frame is still mostly its time on the air.
pub(crate) fn airtime(timing: PhyTiming, rate: Rate, error_rate: f32) -> u32 {
    const ACK_LEN: usize = 14;
    let difs = timing.sifs() + timing.slot() * 2;
    let mean_backoff = timing.slot() * 15 / 2;
    let acknowledgement = timing.sifs() + timing.tx_time(Rate::Mbps24, ACK_LEN);
    let overhead = difs + mean_backoff + timing.header_duration() + acknowledgement;
    // The preamble and SIGNAL last five symbols at every channel width.
    let symbol = timing.header_duration() / 5;
    let symbols = TEST_FRAME_BITS / rate.data_bits_per_symbol() as f64;
    let frame_us = (overhead.as_secs_f64() + symbol.as_secs_f64() * symbols) * 1e6;
    let success = 1.0 - f64::from(error_rate.clamp(0.0, WORST_ERROR_RATE));
    ((frame_us / success / UNIT_US).round() as u32).max(1)
}

/// Whether `challenger` is enough cheaper than `incumbent` to be worth a change: by a tenth.
pub(crate) fn clearly_better(challenger: u32, incumbent: u32) -> bool {
    challenger.saturating_add(challenger / 10) < incumbent
}

#[cfg(test)]
mod tests {
    use softmesh_mac::MacConfig;

    use super::*;

    #[test]
    fn airtime_follows_the_formula() {
        // O = 34 + 67.5 + 20 + 16 + 28 = 165.5 us at 5 GHz.
        let timing = MacConfig::default().phy_timing();
        for rate in Rate::ALL {
            for error_rate in [0.0, 0.25, 0.9] {
                let expected = (165.5 + 8192.0 / rate.mbps() as f32) / (1.0 - error_rate) / 10.24;
                let metric = airtime(timing, rate, error_rate) as f32;
                assert!(
                    (metric - expected).abs() <= 0.51,
                    "{rate:?}: {metric}, not {expected}"
                );
            }
        }
        assert!(airtime(timing, Rate::Mbps54, 1.0) > 31 * airtime(timing, Rate::Mbps6, 0.0));
    }
}
