//! What the demodulator of any format has measured on a frame.

use crate::Sample;
use crate::subcarriers::USED_SUBCARRIERS;

pub(super) struct Measurements {
    pub(super) snr: f32,
    /// Of signal and noise in a sample, as a share of full scale.
    pub(super) power: f32,
    pub(super) turns_per_sample: f32,
    pub(super) clock_offset_ppm: f32,
    pub(super) squared_error: f32,
    pub(super) csi: [Sample; USED_SUBCARRIERS],
}
