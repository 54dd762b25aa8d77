//! Path selection metrics (11A.5.3), and the airtime metric among them (11A.7).

use softmesh_phy::{PhyTiming, Rate, TxVector};

use crate::NextHop;
use crate::wire::Identifier;

/// Whom to follow where Linux and the standard disagree. All stations of a mesh need the same.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Dialect {
    /// One target a PREQ, one destination a PERR, no external addresses in HWMP elements, and
    /// airtime in microseconds.
    #[default]
    Linux,
    /// As many targets and destinations as fit, external addresses, and airtime in 0.01 TU.
    Standard,
}

/// What the MAC knows of a link.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct LinkState {
    /// The OFDM rate that stands for `vector`.
    pub rate: Rate,
    /// The share of 1,024-byte frames that are lost at that rate, not counting collisions.
    pub error_rate: f32,
    /// The smoothed SNR of the neighbour's frames.
    pub snr_db: f32,
    /// The durations of the channel.
    pub timing: PhyTiming,
    /// The mesh's dialect, which sets the scale of airtime.
    pub dialect: Dialect,
    /// How data is sent.
    pub vector: TxVector,
    /// The other end, or `None` for the ideal link that bounds the cost of any other.
    pub neighbour: Option<NextHop>,
}

/// What links and paths cost. A [`PathProfile`](crate::PathProfile) chooses it.
///
/// Paths stay free of loops only if a path never gets better by growing longer.
pub trait Metric: Send + Sync {
    /// Its name on the air. Stations with different ones do not peer.
    fn identifier(&self) -> Identifier;

    /// The cost of one link.
    fn link(&self, link: &LinkState) -> u32;

    /// The cost of a path without links.
    fn initial(&self) -> u32 {
        0
    }

    /// The cost of `path` with one more `link`.
    fn extend(&self, path: u32, link: u32) -> u32 {
        path.saturating_add(link)
    }

    /// Whether `challenger` is enough better than `incumbent` to be worth a change: by default,
    /// lower by a tenth.
    fn is_better(&self, challenger: u32, incumbent: u32) -> bool {
        challenger.saturating_add(challenger / 10) < incumbent
    }
}

/// The time for which a test frame holds the channel, with its retries.
///
/// The overhead is that of standard timing whatever the station's own: under stretched timing a
/// burst shares one access, so the cost of a frame is still mostly its time on the air.
#[derive(Debug)]
pub(crate) struct Airtime;

impl Airtime {
    /// Bt.
    const TEST_FRAME_BITS: f64 = 8192.0;
    const ACK_LEN: usize = 14;
    /// A link that loses everything costs much, but is still better than none.
    const WORST_ERROR_RATE: f32 = 0.999;
}

impl Metric for Airtime {
    fn identifier(&self) -> Identifier {
        Identifier::DEFAULT
    }

    fn link(&self, link: &LinkState) -> u32 {
        let timing = link.timing;
        let difs = timing.sifs() + timing.slot() * 2;
        let mean_backoff = timing.slot() * 15 / 2;
        let acknowledgement = timing.sifs() + timing.tx_time(Rate::Mbps24, Self::ACK_LEN);
        let overhead = difs + mean_backoff + link.vector.header_duration() + acknowledgement;
        let frame_us = overhead.as_secs_f64() * 1e6 + Self::TEST_FRAME_BITS / link.vector.mbps();
        let success = 1.0 - f64::from(link.error_rate.clamp(0.0, Self::WORST_ERROR_RATE));
        let unit_us = match link.dialect {
            Dialect::Linux => 1.0,
            Dialect::Standard => 10.24,
        };
        ((frame_us / success / unit_us).round() as u32).max(1)
    }
}

#[cfg(test)]
mod tests {
    use softmesh_mac::MacConfig;

    use super::*;

    #[test]
    fn airtime_follows_the_formula_on_both_scales() {
        // O = 34 + 67.5 + 20 + 16 + 28 = 165.5 us at 5 GHz.
        let timing = MacConfig::default().phy_timing();
        for (dialect, unit_us) in [(Dialect::Linux, 1.0), (Dialect::Standard, 10.24)] {
            let airtime = |rate, error_rate| {
                Airtime.link(&LinkState {
                    rate,
                    error_rate,
                    snr_db: 0.0,
                    timing,
                    dialect,
                    vector: TxVector::new(rate, MacConfig::default().bandwidth),
                    neighbour: None,
                })
            };
            for rate in Rate::ALL {
                for error_rate in [0.0, 0.25, 0.9] {
                    let expected =
                        (165.5 + 8192.0 / rate.mbps() as f32) / (1.0 - error_rate) / unit_us;
                    let metric = airtime(rate, error_rate) as f32;
                    assert!(
                        (metric - expected).abs() <= 0.51,
                        "{rate:?}: {metric}, not {expected}"
                    );
                }
            }
            assert!(airtime(Rate::Mbps54, 1.0) > 31 * airtime(Rate::Mbps6, 0.0));
        }
    }
}
