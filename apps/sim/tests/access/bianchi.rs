//! Saturated DCF against the model of Bianchi (2000), computed here from 802.11a's numbers.

use crate::{Setup, assert_links_and_paths_held, fairness, goodput_mbps};

const BYTES: f64 = 1500.0;
const SLOT_US: f64 = 9.0;
const SIFS_US: f64 = 16.0;
const DIFS_US: f64 = 34.0;
const EIFS_US: f64 = 94.0;
const ACK_US: f64 = 28.0;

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

fn model_mbps(senders: i32, wait_after_collision_us: f64) -> f64 {
    // MAC header, Mesh Control, LLC/SNAP and FCS; 216 bits to a symbol.
    let psdu_bits = 8.0 * (32.0 + 6.0 + 8.0 + BYTES + 4.0);
    let data_us = 20.0 + 4.0 * ((16.0 + psdu_bits + 6.0) / 216.0).ceil();
    let tau = attempt_probability(senders);
    let idle = (1.0 - tau).powi(senders);
    let success = f64::from(senders) * tau * (1.0 - tau).powi(senders - 1);
    let mean_slot_us = idle * SLOT_US
        + success * (data_us + SIFS_US + ACK_US + DIFS_US)
        + (1.0 - idle - success) * (data_us + wait_after_collision_us);
    success * 8.0 * BYTES / mean_slot_us
}

#[test]
fn saturated_dcf_follows_the_model_and_is_fair() {
    for senders in [1, 2, 5, 10, 20] {
        let setup = Setup::clique(senders as usize + 1, 8.0, "rate = 54, access = 'dcf'");
        let report = setup.all_saturate(BYTES as usize, 2.0).run();
        let band = 0.97 * model_mbps(senders, EIFS_US)..1.03 * model_mbps(senders, DIFS_US);
        let goodput = goodput_mbps(&report);
        assert!(
            band.contains(&goodput),
            "{senders}: {goodput}, not {band:?}"
        );
        assert!(fairness(&report) > 0.95, "{senders}: {}", fairness(&report));
        assert_links_and_paths_held(&report);
        assert!(report.flows.iter().all(|flow| flow.path.len() == 2));
    }
}
