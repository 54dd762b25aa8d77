//! When and at what frequency each frame was recorded.

use std::time::Duration;

use softmesh_phy::Sample;
use softmesh_phy::iq::Info;

use crate::lines::Line;
use crate::pcap::Record;
use crate::plan::{Plan, channel_at};
use crate::scan::Frame;

/// The times and frequencies of a recording's captures.
pub struct Timeline {
    plan: Plan,
    /// The first sample of each capture, and its time.
    captures: Vec<(u64, Duration)>,
}

/// When and where a frame begins.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Place {
    /// The recording's sample.
    pub sample: u64,
    /// Since 1970 if the recording is dated, else since its start.
    pub time: Duration,
    /// The frequency of its channel, if the centre of the recording is known.
    pub frequency_hz: Option<f64>,
    /// How far the channel lies above that centre.
    pub offset_hz: f64,
}

impl Timeline {
    /// The timeline of a recording.
    pub fn new(info: &Info, plan: &Plan) -> Self {
        let mut timeline = Self::undated(plan);
        timeline.captures.clear();
        let mut previous = info.captures[0];
        let mut time = Duration::ZERO;
        for capture in &info.captures {
            // Where the radio lost samples, more time has passed than the file shows.
            let in_stream = capture.stream_start.unwrap_or(capture.start);
            let passed = in_stream.saturating_sub(previous.stream_start.unwrap_or(previous.start));
            let passed = timeline.duration_of(passed.max(capture.start - previous.start));
            time = capture.time.unwrap_or(time.saturating_add(passed));
            timeline.captures.push((capture.start, time));
            previous = *capture;
        }
        timeline
    }

    /// The timeline of one capture that begins at time 0.
    pub fn undated(plan: &Plan) -> Self {
        Self {
            plan: plan.clone(),
            captures: vec![(0, Duration::ZERO)],
        }
    }

    /// Where the channels lie.
    pub fn plan(&self) -> &Plan {
        &self.plan
    }

    /// The place of a frame that a scan has found.
    pub fn place(&self, frame: &Frame) -> Place {
        let sample = self.plan.recording_sample(frame.start);
        let capture = self.captures.partition_point(|it| it.0 <= sample) - 1;
        let (start, time) = self.captures[capture];
        let offset_hz = self.plan.offset_hz(frame.channel, capture);
        Place {
            sample,
            time: time.saturating_add(self.duration_of(sample - start)),
            frequency_hz: self.plan.center_hz(capture).map(|hz| hz + offset_hz),
            offset_hz,
        }
    }

    /// A frame as a line shows it.
    pub fn line<'a>(&self, frame: &'a Frame, psdu: &'a [u8], csi: &'a [Sample]) -> Line<'a> {
        let place = self.place(frame);
        Line {
            frame,
            psdu,
            csi,
            csi_matrix: &[],
            sample: place.sample,
            seconds: place.sample as f64 / self.plan.sample_rate_hz,
            rate_mbps: self.plan.rate_mbps(frame.tx),
            channel: place.frequency_hz.and_then(channel_at),
            offset_hz: (self.plan.spots.len() > 1).then_some(place.offset_hz),
        }
    }

    /// A frame as a pcap holds it.
    pub fn record<'a>(&self, frame: &Frame, psdu: &'a [u8]) -> Record<'a> {
        let place = self.place(frame);
        Record {
            start: place.time,
            vector: frame.tx,
            subframe: frame.subframe,
            center_mhz: place.frequency_hz.map(|hz| (hz / 1e6).round() as u32),
            fcs_ok: frame.fcs_ok,
            psdu,
        }
    }

    fn duration_of(&self, samples: u64) -> Duration {
        Duration::from_nanos((samples as f64 * 1e9 / self.plan.sample_rate_hz).round() as u64)
    }
}
