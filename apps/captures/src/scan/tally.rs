//! What a scan has found, in numbers.

use std::collections::BTreeMap;

use softmesh_phy::LossCause;

use super::Batch;

/// The counts of a scan. It holds no timing, so that it is the same on any number of threads.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Tally {
    /// Frames with a right FCS.
    pub good: u64,
    /// The same for each of the plan's channels, up to the last that has any.
    pub good_by_channel: Vec<u64>,
    /// Frames with a wrong one.
    pub bad_fcs: u64,
    /// Preambles whose SIGNAL field could not be read.
    pub bad_header: u64,
    /// Frames of a kind that cannot be decoded, by [that kind](LossCause::kind).
    pub undecodable: BTreeMap<&'static str, u64>,
    /// Frames that were given up for a stronger one.
    pub preempted: u64,
    /// The start of a frame that the recording ends in.
    pub truncated: Option<u64>,
    /// The start of the first frame that did not come out whole.
    pub first_trouble: Option<u64>,
}

impl Tally {
    /// Counts what `batch` holds.
    pub fn add(&mut self, batch: &Batch) {
        for frame in &batch.frames {
            if frame.fcs_ok {
                self.good += 1;
                let counts = &mut self.good_by_channel;
                counts.resize(counts.len().max(frame.channel + 1), 0);
                counts[frame.channel] += 1;
            } else {
                self.bad_fcs += 1;
                self.note_trouble(frame.start);
            }
        }
        for &(start, cause) in &batch.losses {
            self.note_trouble(start);
            match cause {
                LossCause::Preempted => self.preempted += 1,
                LossCause::Truncated => self.truncated = Some(start),
                _ => {
                    *cause.kind().map_or(&mut self.bad_header, |kind| {
                        self.undecodable.entry(kind).or_default()
                    }) += 1
                }
            }
        }
    }

    /// How many frames are of a kind that cannot be decoded.
    pub fn undecoded(&self) -> u64 {
        self.undecodable.values().sum()
    }

    fn note_trouble(&mut self, start: u64) {
        self.first_trouble = Some(self.first_trouble.map_or(start, |first| first.min(start)));
    }
}
