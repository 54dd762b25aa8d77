//! What the SNR predicts of each rate.

use softmesh_phy::Mcs;

/// How fast the odds of a loss fall, in nepers per dB.
const STEEPNESS: f32 = 2.6;

/// The chance that a frame survives the noise.
#[derive(Clone, Copy, Debug)]
pub(super) struct Curve {
    /// The SNR at which a 1,000-byte frame would fare the same.
    equivalent_snr_db: f32,
}

impl Curve {
    pub(super) fn new(snr_db: f32, psdu_len: usize) -> Self {
        // The odds of a loss grow in proportion to the length.
        let length_db = (psdu_len as f32 / 1000.0).ln() / STEEPNESS;
        Self {
            equivalent_snr_db: snr_db - length_db,
        }
    }

    pub(super) fn delivery(self, mcs: Mcs) -> f32 {
        let margin_db = self.equivalent_snr_db - mcs.required_snr_db();
        if margin_db > 6.0 {
            return 1.0;
        }
        9.0 / (9.0 + (-STEEPNESS * margin_db.max(-10.0)).exp())
    }
}
