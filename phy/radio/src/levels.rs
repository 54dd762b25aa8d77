//! How strong the received signal is, and what that says about the gain.
//!
//! The floor is measured between frames and without DC. It falls at once and rises within a second.
//! The gain is too high if over 0.1 % of the samples clip or the floor is above -28 dBFS, and too
//! low if the floor is within 3 dB of the converter's rounding.

use std::fmt;

/// The levels of a stretch of received samples, without the radio's own timed frames. They come
/// from every fourth run of 128 samples.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Levels {
    /// The power between frames, without DC.
    pub noise_floor_dbfs: f32,
    /// The largest I or Q.
    pub peak_dbfs: f32,
    /// The share of samples whose I or Q is at full scale.
    pub clipped_share: f32,
    /// The share of the time in which the medium was busy.
    pub busy_share: f32,
    /// The power of the converter's rounding. A noise floor near it wastes sensitivity.
    pub quantisation_dbfs: f32,
    /// How much weaker the outermost subcarriers of frames were than the innermost.
    pub edge_loss_db: Option<f32>,
}

impl Levels {
    /// Whether so much is clipped that frames suffer.
    pub fn clips(&self) -> bool {
        self.clipped_share > 0.001
    }

    /// Whether the noise leaves no room below full scale for a frame at a high rate.
    pub fn is_noisy(&self) -> bool {
        self.noise_floor_dbfs > -28.0
    }

    /// Whether the converter's rounding hides the noise.
    pub fn is_faint(&self) -> bool {
        self.noise_floor_dbfs < self.quantisation_dbfs + 3.0
    }

    /// What is wrong with these levels, each with its remedy.
    pub fn advice(&self) -> Vec<&'static str> {
        let all = [
            (
                self.clips(),
                "the gain is too high: samples are clipped; lower rx_gain, or the sender's tx_gain",
            ),
            (
                self.is_noisy(),
                "the gain is too high, or something sends without pause: the noise floor is near \
                 full scale; lower rx_gain, or try another channel",
            ),
            (
                self.is_faint(),
                "the gain is too low: the converter's rounding hides weak frames; raise rx_gain",
            ),
            (
                self.busy_share > 0.98,
                "the medium is never free, so a station cannot send: try another channel, or \
                 raise energy_threshold_dbfs if it is set",
            ),
        ];
        (all.into_iter().filter(|it| it.0).map(|it| it.1)).collect()
    }
}

impl fmt::Display for Levels {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "noise floor {:.1} dBFS, peak {:.1} dBFS, {:.2} % clipped, {:.1} % busy",
            self.noise_floor_dbfs,
            self.peak_dbfs,
            100.0 * self.clipped_share,
            100.0 * self.busy_share
        )
    }
}
