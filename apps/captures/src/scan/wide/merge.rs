//! Puts the frames of several channels in order of time, and drops their ghosts.
//!
//! A receiver also detects a frame on a channel that overlaps its own, and fails to decode it. A
//! very strong frame can even leak into a distant channel whole.

use std::collections::VecDeque;

use softmesh_phy::{LossCause, Sample};

use crate::scan::{Batch, Frame};

/// Starts that lie closer together may belong to one preamble.
const SAME_START: u64 = 320;
/// A copy that is weaker by this much has leaked. A stronger one was sent on its own channel too.
const LEAK_DB: f32 = 25.0;

enum Find {
    Frame(Frame, Vec<u8>, Vec<Sample>),
    Loss(LossCause),
}

struct Entry {
    start: u64,
    channel: usize,
    find: Find,
}

pub(super) struct Merger {
    /// What may still turn out to be a ghost. It spans little more than the longest frame.
    held: VecDeque<Entry>,
    /// What was last let through on each channel.
    latest: Vec<Option<Entry>>,
    /// For each pair of channels, whether they share subcarriers.
    overlaps: Vec<Vec<bool>>,
}

impl Merger {
    /// `offsets` are the channels' places, in channel widths.
    pub(super) fn new(offsets: &[f64]) -> Self {
        let row = |own: &f64| {
            offsets
                .iter()
                .map(|other| (own - other).abs() < 0.83)
                .collect()
        };
        Self {
            held: VecDeque::new(),
            latest: offsets.iter().map(|_| None).collect(),
            overlaps: offsets.iter().map(row).collect(),
        }
    }

    pub(super) fn add(&mut self, channel: usize, batch: &Batch) {
        let frames = batch.frames.iter().map(|frame| {
            let (psdu, csi) = (batch.psdu(frame).into(), batch.all_gains(frame).into());
            (frame.start, Find::Frame(frame.clone(), psdu, csi))
        });
        let losses = (batch.losses.iter()).map(|&(start, cause)| (start, Find::Loss(cause)));
        for (start, find) in frames.chain(losses) {
            let at = (self.held).partition_point(|it| (it.start, it.channel) <= (start, channel));
            self.held.insert(
                at,
                Entry {
                    start,
                    channel,
                    find,
                },
            );
        }
    }

    /// Moves to `batch` what is certain, once all that starts before `settled` has been added.
    pub(super) fn release(&mut self, settled: u64, batch: &mut Batch) {
        while self
            .held
            .front()
            .is_some_and(|it| it.start + SAME_START < settled)
            && let Some(entry) = self.held.pop_front()
        {
            let later = self
                .held
                .iter()
                .take_while(|it| it.start <= entry.start + SAME_START);
            let mut others = self.latest.iter().flatten().chain(later);
            if others
                .any(|other| entry.is_ghost_of(other, self.overlaps[entry.channel][other.channel]))
            {
                continue;
            }
            match &entry.find {
                Find::Frame(frame, psdu, csi) => batch.push(frame, entry.channel, psdu, csi),
                Find::Loss(cause) => batch.losses.push((entry.start, *cause)),
            }
            let channel = entry.channel;
            self.latest[channel] = Some(entry);
        }
    }
}

impl Entry {
    /// Of two finds that are one transmission, the one with the greater rank stays.
    fn rank(&self) -> (u8, f32, usize) {
        let (certainty, power_dbfs) = match &self.find {
            Find::Frame(frame, ..) if frame.fcs_ok => (3, frame.power_dbfs),
            Find::Loss(cause) if cause.kind().is_some() => (2, 0.0),
            Find::Frame(frame, ..) => (1, frame.power_dbfs),
            Find::Loss(_) => (0, 0.0),
        };
        (certainty, power_dbfs, self.channel)
    }

    fn is_ghost_of(&self, other: &Self, overlaps: bool) -> bool {
        if self.channel == other.channel || self.rank() > other.rank() {
            return false;
        }
        let is_simultaneous = self.start.abs_diff(other.start) <= SAME_START;
        let Find::Frame(source @ Frame { fcs_ok: true, .. }, source_psdu, _) = &other.find else {
            return is_simultaneous && overlaps;
        };
        let is_during = is_simultaneous || (source.start..source.end).contains(&self.start);
        let is_within_reach =
            |frame: &Frame| overlaps || frame.power_dbfs + LEAK_DB < source.power_dbfs;
        match &self.find {
            Find::Frame(frame, psdu, _) if frame.fcs_ok => {
                is_simultaneous && psdu == source_psdu && is_within_reach(frame)
            }
            Find::Frame(frame, ..) => is_during && is_within_reach(frame),
            Find::Loss(cause) if cause.kind().is_some() => is_during && overlaps,
            Find::Loss(_) => is_simultaneous || (is_during && overlaps),
        }
    }
}
