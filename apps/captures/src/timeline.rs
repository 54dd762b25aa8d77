//! When and at what frequency each sample was recorded.

use std::time::Duration;

use softmesh_phy::iq::{Info, Tuning};

/// The times and frequencies of a recording's captures.
pub struct Timeline {
    tuning: Tuning,
    /// The first sample of each capture, and its place.
    captures: Vec<(u64, Place)>,
}

/// When and where a sample was recorded.
#[derive(Clone, Copy, Default)]
#[non_exhaustive]
pub struct Place {
    /// Since 1970 if the recording is dated, else since its start.
    pub time: Duration,
    /// The centre of the recording.
    pub center_hz: Option<f64>,
    /// How far the channel lies above that.
    pub offset_hz: f64,
}

impl Timeline {
    /// `center_hz` gives the true centre of a capture from the one that it claims.
    pub fn new(
        info: &Info,
        tuning: &Tuning,
        center_hz: impl Fn(Option<f64>) -> Option<f64>,
    ) -> Self {
        let mut timeline = Self {
            tuning: tuning.clone(),
            captures: Vec::new(),
        };
        let mut previous = info.captures[0];
        let mut time = Duration::ZERO;
        for (index, capture) in info.captures.iter().enumerate() {
            // Where the radio lost samples, more time has passed than the file shows.
            let in_stream = capture.stream_start.unwrap_or(capture.start);
            let passed = in_stream.saturating_sub(previous.stream_start.unwrap_or(previous.start));
            let passed = timeline.duration_of(passed.max(capture.start - previous.start));
            time = capture.time.unwrap_or(time.saturating_add(passed));
            let place = Place {
                time,
                center_hz: center_hz(capture.center_hz),
                offset_hz: tuning.offset_hz(index),
            };
            timeline.captures.push((capture.start, place));
            previous = *capture;
        }
        timeline
    }

    /// Where the channel lies.
    pub fn tuning(&self) -> &Tuning {
        &self.tuning
    }

    /// The place of one of the recording's samples.
    pub fn place(&self, sample: u64) -> Place {
        let after = self.captures.partition_point(|capture| capture.0 <= sample);
        let (start, place) = self.captures[after - 1];
        Place {
            time: place.time.saturating_add(self.duration_of(sample - start)),
            ..place
        }
    }

    fn duration_of(&self, samples: u64) -> Duration {
        Duration::from_nanos((samples as f64 * 1e9 / self.tuning.sample_rate_hz).round() as u64)
    }
}
