//! Subtracts steady tones from the stream, before anything else sees it.
//!
//! Now and then a survey finds the tones afresh from the raw samples. Between surveys a tracker
//! follows each. No state outlives a survey, so a receiver that joins late soon agrees bit for bit.

mod bank;
mod fit;
mod spectrum;
mod survey;
mod tracker;

use super::detector::{BLOCK, first_lanes};
use super::history::History;
use crate::fft::FFT_SIZE;
use crate::simd::{Complexes, Isa, outlined};
use survey::{SURVEY_SAMPLES, Survey};
use tracker::Tracker;

/// The tracker corrects itself after each window of this many samples.
const WINDOW: i64 = FFT_SIZE as i64;

/// Samples between surveys.
const EPOCH: i64 = 1 << 15;

/// A survey looks this far back for a pause, which is longer than any frame at 48 or 54 Mb/s.
const LOOKBACK: i64 = 1 << 14;

/// The tracker gets this many samples after the survey's to settle on, where there are that many.
const SETTLING: i64 = 1024;

/// A new stream is surveyed after this many samples, and then whenever their number has doubled.
const FIRST_SURVEY: i64 = 256;

/// No sample has an effect on those this much later.
pub(super) const MEMORY: i64 = EPOCH + LOOKBACK;

#[derive(Clone, Debug)]
pub(super) struct SpurCanceller {
    tracker: Tracker,
    survey: Box<Survey>,
    /// The samples as they came. It is kept only while tones are subtracted.
    raw: History,
    /// Samples heard before `unbroken_from`, and after how many the next early survey is due.
    heard_before: i64,
    early_due: i64,
    unbroken_from: i64,
    due: i64,
}

impl SpurCanceller {
    pub(super) fn new() -> Self {
        Self {
            tracker: Tracker::default(),
            survey: Box::default(),
            raw: History::silent(),
            heard_before: 0,
            early_due: FIRST_SURVEY,
            unbroken_from: 0,
            due: EPOCH,
        }
    }

    pub(super) fn is_active(&self) -> bool {
        !self.tracker.is_empty()
    }

    /// What is weaker than this may be the rounding error of the subtraction.
    pub(super) fn floor(&self) -> f32 {
        1e-7 * self.tracker.power()
    }

    /// Whether any sample before `end` has come since the last gap.
    pub(super) fn has_heard(&self, end: i64) -> bool {
        end > self.unbroken_from
    }

    /// The samples before `end` in its block, without the tones.
    #[inline(always)]
    pub(super) fn clean_last<I: Isa>(&self, isa: I, end: i64, block: Complexes<I>) -> Complexes<I> {
        let tones = self.tracker.predicted(isa, (end % WINDOW / BLOCK) as usize);
        Complexes::select(first_lanes((end % BLOCK) as usize), block - tones, block)
    }

    /// Stores the block at `position` in `history`, without the tones.
    #[inline(always)]
    pub(super) fn clean<I: Isa>(
        &mut self,
        isa: I,
        position: i64,
        block: Complexes<I>,
        history: &mut History,
    ) {
        self.raw.store(position, block);
        let row = (position % WINDOW / BLOCK) as usize;
        let cleaned = block - self.tracker.predicted(isa, row);
        let missing = first_lanes((self.unbroken_from - position).clamp(0, BLOCK) as usize);
        history.store(position, Complexes::select(missing, block, cleaned));
        if row == 3 {
            let start = position + BLOCK - WINDOW;
            if start >= self.unbroken_from {
                self.tracker.correct(isa, &self.raw, start);
            }
            self.tracker.advance(isa, 1);
        }
    }

    /// Makes a survey if one is due. `now` is a multiple of [`FIRST_SURVEY`].
    #[inline(always)]
    pub(super) fn review<I: Isa>(&mut self, isa: I, history: &mut History, now: i64) {
        let unbroken = now - self.unbroken_from;
        let heard = self.heard_before + unbroken;
        let is_early = heard >= self.early_due && unbroken >= (heard / 2).min(SURVEY_SAMPLES);
        if is_early || (now >= self.due && unbroken >= SURVEY_SAMPLES) {
            self.early_due = if 2 * heard < LOOKBACK {
                2 * heard
            } else {
                i64::MAX
            };
            self.due = (now / EPOCH + 1) * EPOCH;
            outlined!(isa, self.start_afresh(isa, history, now));
        }
    }

    /// The samples from `end` to `position` are missing. The tones go on meanwhile.
    #[inline(always)]
    pub(super) fn skip<I: Isa>(&mut self, isa: I, end: i64, position: i64) {
        self.heard_before += end - self.unbroken_from;
        self.unbroken_from = position;
        if self.is_active() {
            let windows = position / WINDOW - end / WINDOW;
            self.tracker.advance(isa, windows);
        }
    }

    /// What follows `position` is another stream.
    pub(super) fn forget(&mut self, position: i64) {
        self.tracker.clear();
        (self.heard_before, self.early_due) = (0, FIRST_SURVEY);
        self.unbroken_from = position;
    }

    #[inline(always)]
    fn start_afresh<I: Isa>(&mut self, isa: I, history: &mut History, now: i64) {
        let first = (self.unbroken_from + WINDOW - 1) / WINDOW * WINDOW;
        let first = first.max(now - LOOKBACK);
        let last = (now - SETTLING).max(first + SURVEY_SAMPLES).min(now);
        let was_active = self.is_active();
        let raw = if was_active { &self.raw } else { &*history };
        let found = self.survey.take(isa, raw, first..last, now);
        self.tracker.start(isa, &found);
        if !self.is_active() {
            return;
        }
        for position in (found.start..now).step_by(WINDOW as usize) {
            self.tracker.correct(isa, raw, position);
            self.tracker.advance(isa, 1);
        }
        self.tracker.keep_steady();
        self.tracker.advance(isa, 0);
        if !was_active && self.is_active() {
            self.raw.copy_from(isa, history, first..now);
            if now - first <= SURVEY_SAMPLES {
                // The stream has just begun, perhaps with a preamble that can still be found.
                self.survey.write_rest(isa, &self.raw, history);
            }
        }
    }
}
