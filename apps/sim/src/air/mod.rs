//! The physics that both media and the measurement of the tables share.

pub(crate) mod adjacent;
mod fading;

use softmesh_phy::{Bandwidth, Receiver, ReceiverConfig};

pub(crate) use fading::{Echoes, subcarrier_powers};

/// -50 dBFS, which leaves room in a recording for signals of up to 38 dB.
pub(crate) const NOISE_POWER: f32 = 1e-5;
/// Samples of noise that a receiver hears before a signal that follows idle air.
pub(crate) const LEAD_IN: u64 = 160;
/// Energy detection: any signal this far above the noise makes the medium busy.
const ENERGY_THRESHOLD_DB: f32 = 10.0;

/// A receiver as every simulated node has it.
pub(crate) fn receiver(bandwidth: Bandwidth) -> Receiver {
    let mut config = ReceiverConfig::default();
    config.bandwidth = bandwidth;
    config.energy_threshold_dbfs = decibels(NOISE_POWER) + ENERGY_THRESHOLD_DB;
    Receiver::new(config)
}

pub(crate) fn decibels(ratio: f32) -> f32 {
    ratio.max(1e-12).ln() * (10.0 / std::f32::consts::LN_10)
}

pub(crate) fn ratio(decibels: f32) -> f32 {
    (decibels * (std::f32::consts::LN_10 / 10.0)).exp()
}
