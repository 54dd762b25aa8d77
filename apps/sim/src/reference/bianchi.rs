//! Saturated DCF by the model of Bianchi (2000), with 802.11a's numbers.

use std::ops::RangeInclusive;

use softmesh_phy::Rate;

const SLOT_US: f64 = 9.0;
const SIFS_US: f64 = 16.0;
const DIFS_US: f64 = 34.0;
const EIFS_US: f64 = 94.0;
/// MAC header, Mesh Control, LLC/SNAP and FCS.
const OVERHEAD_BYTES: usize = 32 + 6 + 8 + 4;
const ACK_BYTES: usize = 14;

/// The summed goodput of `senders` mesh stations that hear each other and always have a packet of
/// `bytes` to send. There are no beacons, and the basic rates are 6, 12 and 24 Mb/s.
///
/// The range runs from stations that wait an EIFS after a collision to those that wait a DIFS.
pub fn saturated_dcf_mbps(senders: u16, rate: Rate, bytes: u16) -> RangeInclusive<f64> {
    let ack_mbps = [24, 12].into_iter().find(|&basic| basic <= rate.mbps());
    let ack_us = airtime_us(ack_mbps.unwrap_or(6), ACK_BYTES);
    let data_us = airtime_us(rate.mbps(), OVERHEAD_BYTES + usize::from(bytes));

    let senders = i32::from(senders);
    let tau = attempt_probability(senders);
    let idle = (1.0 - tau).powi(senders);
    let success = f64::from(senders) * tau * (1.0 - tau).powi(senders - 1);
    let goodput_mbps = |wait_after_collision_us: f64| {
        let mean_slot_us = idle * SLOT_US
            + success * (data_us + SIFS_US + ack_us + DIFS_US)
            + (1.0 - idle - success).max(0.0) * (data_us + wait_after_collision_us);
        success * 8.0 * f64::from(bytes) / mean_slot_us
    };
    goodput_mbps(EIFS_US)..=goodput_mbps(DIFS_US)
}

fn airtime_us(mbps: u32, bytes: usize) -> f64 {
    20.0 + 4.0 * (16 + 8 * bytes + 6).div_ceil(4 * mbps as usize) as f64
}

/// The chance that a station sends in a given slot, with windows from 16 to 1,024.
fn attempt_probability(senders: i32) -> f64 {
    let (mut low, mut high) = (0.0_f64, 1.0);
    for _ in 0..60 {
        let tau = (low + high) / 2.0;
        let collision = 1.0 - (1.0 - tau).powi(senders - 1);
        let stages: f64 = (0..6).map(|stage| (2.0 * collision).powi(stage)).sum();
        let implied = 2.0 / (17.0 + 16.0 * collision * stages);
        *(if tau > implied { &mut high } else { &mut low }) = tau;
    }
    low
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_lone_sender_waits_a_difs_and_half_a_window() {
        for (rate, data_us, ack_us) in [(Rate::Mbps54, 252.0, 28.0), (Rate::Mbps9, 1404.0, 44.0)] {
            let by_hand = 12_000.0 / (34.0 + 7.5 * 9.0 + data_us + 16.0 + ack_us);
            let (low, high) = saturated_dcf_mbps(1, rate, 1500).into_inner();
            assert!((low - by_hand).abs() < 1e-9 && (high - by_hand).abs() < 1e-9);
        }
    }
}
