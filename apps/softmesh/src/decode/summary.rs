//! The counts that end a run.

use softmesh_captures::scan::Batch;
use softmesh_phy::LossCause;
use softmesh_phy::iq::{Baseband, Container};

use super::DecodeArgs;
use crate::terminal;
use crate::units::{counted, extent};

/// It holds no timing, so that it is the same on any number of threads.
#[derive(Default)]
pub(super) struct Summary {
    pub(super) good: u64,
    pub(super) bad_fcs: u64,
    pub(super) bad_header: u64,
    pub(super) high_throughput: u64,
    preempted: u64,
    /// The start of a frame that the recording ends in.
    truncated: Option<u64>,
    /// The start of the first frame that did not come out whole.
    pub(super) first_trouble: Option<u64>,
}

impl Summary {
    pub(super) fn add(&mut self, batch: &Batch) {
        for frame in &batch.frames {
            if frame.fcs_ok {
                self.good += 1;
            } else {
                self.bad_fcs += 1;
                self.note_trouble(frame.start);
            }
        }
        for &(start, cause) in &batch.losses {
            self.note_trouble(start);
            match cause {
                LossCause::HighThroughput => self.high_throughput += 1,
                LossCause::Preempted => self.preempted += 1,
                LossCause::Truncated => self.truncated = Some(start),
                _ => self.bad_header += 1,
            }
        }
    }

    fn note_trouble(&mut self, start: u64) {
        self.first_trouble = Some(self.first_trouble.map_or(start, |first| first.min(start)));
    }

    pub(super) fn print(&self, args: &DecodeArgs, baseband: &Baseband) {
        let (recording, tuning) = (baseband.recording(), baseband.tuning());
        let info = recording.info();
        if let Some(start) = self.truncated {
            terminal::warn(format_args!(
                "{}: it is cut off in the middle of a frame that starts at sample {}",
                info.name,
                tuning.recording_sample(start)
            ));
        }
        let samples = recording.known_len().unwrap_or(recording.position());
        let kind = match (info.container, info.format) {
            (Container::Text, _) | (_, None) => "text".to_owned(),
            (_, Some(format)) => format.to_string(),
        };
        let is_assumed = args.signal.sample_rate.or(info.sample_rate_hz).is_none();
        terminal::note(format_args!(
            "{}: {kind}, {}{}",
            info.name,
            extent(samples, tuning.sample_rate_hz),
            if is_assumed { " (assumed)" } else { "" }
        ));

        let hidden = if args.all { "" } else { " (--all shows them)" };
        let high_throughput = counted(self.high_throughput, "802.11n frame");
        let mut parts = vec![format!("{} decoded", counted(self.good, "frame"))];
        let troubles = [
            (
                self.bad_fcs,
                format!("{} with a bad FCS{hidden}", self.bad_fcs),
            ),
            (
                self.high_throughput,
                format!("{high_throughput} not decoded"),
            ),
            (
                self.bad_header,
                format!("{} with an unreadable SIGNAL field", self.bad_header),
            ),
            (
                self.preempted,
                format!("{} overridden by another frame", self.preempted),
            ),
        ];
        parts.extend(
            troubles
                .into_iter()
                .filter(|part| part.0 > 0)
                .map(|part| part.1),
        );
        terminal::note(parts.join("; "));
    }
}
