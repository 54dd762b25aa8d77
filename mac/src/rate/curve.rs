//! What the SNR predicts of each rate.

use softmesh_phy::Rate;

/// The SNR at which our receiver loses one 1,000-byte frame in ten, in white noise.
const THRESHOLD_DB: [f32; 8] = [-0.3, 2.0, 2.5, 5.2, 8.3, 11.5, 15.6, 17.0];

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

    pub(super) fn delivery(self, rate: Rate) -> f32 {
        let margin_db = self.equivalent_snr_db - THRESHOLD_DB[rate as usize];
        if margin_db > 6.0 {
            return 1.0;
        }
        9.0 / (9.0 + (-STEEPNESS * margin_db.max(-10.0)).exp())
    }
}
