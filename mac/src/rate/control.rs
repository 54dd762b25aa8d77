//! What the MAC asks of rate control, and what it tells it.

use std::fmt::Debug;
use std::time::Duration;

use softmesh_phy::{PhyTiming, RxVector, TxVector};

use crate::{Instant, MacAddress};

/// The length of the airtime metric's test frame, in bytes.
pub const TEST_FRAME_LEN: usize = 1024;

/// The rate control of the link to one neighbour.
///
/// Its choices should come from [`RateSetup::vectors`]; the MAC sends at its own bandwidth in any
/// case. Under [`RateSelection::Fixed`](crate::RateSelection::Fixed) it chooses nothing, but still
/// gets the reports and gives the error rate.
pub trait RateControl: Debug + Send + Sync {
    /// How to send a frame, or a burst that starts with it. The exchange may yet be put off.
    fn select(&self, load: &Load) -> TxVector;

    /// How to send a frame that has been lost `losses` times, once or more.
    fn retry(&self, selected: TxVector, losses: u8) -> TxVector {
        let _ = losses;
        selected
    }

    /// Another vector to try on the last of the next `frames` frames, which is a first attempt.
    fn probe(&mut self, selected: TxVector, frames: u16, load: &Load) -> Option<TxVector> {
        let _ = (selected, frames, load);
        None
    }

    /// Takes the outcome of an exchange, once for each vector that it used.
    fn report(&mut self, report: &Report) {
        let _ = report;
    }

    /// Takes note of a frame from the neighbour, whoever it was for. `snr` already includes it.
    /// While the SNR stays as it is, only two frames a second are passed on.
    fn hear(&mut self, now: Instant, vector: &RxVector, snr: Snr) {
        let _ = (now, vector, snr);
    }

    /// The choice over the last second or so. The link metric uses it, so it should be steady.
    fn usual(&self, load: &Load) -> TxVector {
        self.select(load)
    }

    /// The share of frames of [`TEST_FRAME_LEN`] bytes that the channel corrupts, 0 to 1.
    /// Collisions should not count. The link metric uses it.
    fn error_rate(&self, vector: TxVector) -> f32 {
        let _ = vector;
        0.0
    }

    /// The peering has ended, so past losses may have had another cause than the channel.
    fn reset(&mut self) {}
}

/// The link that a rate control is made for.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct RateSetup {
    /// The station at the other end.
    pub neighbour: MacAddress,
    /// The vectors to choose from, slowest first. There is at least one.
    pub vectors: Vec<TxVector>,
    /// A seed for random choices. It differs between links, and follows from the MAC's seed.
    pub seed: u64,
}

/// The frame that a vector is wanted for.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Load {
    /// The PHY's durations.
    pub phy: PhyTiming,
    /// The frame's length with its FCS.
    pub psdu_len: usize,
    /// What an attempt costs beside the frame itself: contention and acknowledgement.
    pub overhead: Duration,
    /// Whether it asks for an acknowledgement. If not, it is sent once and no report follows.
    pub is_acknowledged: bool,
}

impl Load {
    /// How long the frame holds the medium when it is sent with `vector`.
    pub fn airtime(&self, vector: TxVector) -> Duration {
        self.phy.airtime(vector, self.psdu_len)
    }
}

/// What became of the frames of one exchange that were sent with one vector.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Report {
    /// When the outcome was known.
    pub at: Instant,
    /// How they were sent.
    pub vector: TxVector,
    /// The length of the last of them.
    pub psdu_len: usize,
    /// The share of them that arrived, 0 to 1.
    pub delivered: f32,
    /// How many independent attempts that is worth. A burst counts for fewer than it has frames.
    pub weight: f32,
    /// Whether the last of them had been lost before.
    pub is_retry: bool,
    /// Whether other stations were lately heard using the medium, so that collisions are likely.
    pub is_contended: bool,
}

/// The SNR of a neighbour's frames, smoothed in two ways.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Snr {
    /// Over the last two or three frames, or the last millisecond if that has fewer.
    pub recent_db: f32,
    /// Over the last hundred frames, or the last quarter of a second if that has fewer.
    pub mean_db: f32,
}

impl Snr {
    pub(crate) fn at_most(self, limit_db: Option<f32>) -> Self {
        limit_db.map_or(self, |limit_db| Self {
            recent_db: self.recent_db.min(limit_db),
            mean_db: self.mean_db.min(limit_db),
        })
    }

    /// Adds a reading that came `gap` after the previous one, if there was one.
    pub(crate) fn update(&mut self, snr_db: f32, gap: Option<Duration>) {
        let snr_db = if snr_db.is_nan() { 0.0 } else { snr_db };
        let snr_db = snr_db.clamp(-10.0, 60.0);
        let gap_ms = gap.map_or(f32::MAX, |gap| {
            gap.as_secs() as f32 * 1e3 + gap.subsec_nanos() as f32 * 1e-6
        });
        let weight = |time_constant_ms: f32| gap_ms / (gap_ms + time_constant_ms);
        self.recent_db += weight(1.0).max(0.4) * (snr_db - self.recent_db);
        self.mean_db += weight(250.0).max(0.01) * (snr_db - self.mean_db);
    }
}
