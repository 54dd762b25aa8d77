//! Runs the stages over the stream, and decides which preamble the decoder turns to.

use std::ops::Range;

use super::ReceiverConfig;
use super::blanker::{blank, impulse_level};
use super::carrier_sense::ClearChannel;
use super::decoder::Decoder;
use super::detector::{BLOCK, Detector, PEAK_DELAY, Peak};
use super::event::{LossCause, RxEvent};
use super::history::{History, blocks};
use super::long_search::{LongSearch, Repeat, WINDOW};
use super::spurs::SpurCanceller;
use super::synchronizer::{LONG_SYMBOL_OFFSET, Training, mean, synchronize, synchronize_long};
use super::watch::Watch;
use crate::Sample;
use crate::fft::FFT_SIZE;
use crate::rate::HEADER_SAMPLES;
use crate::simd::{Complexes, Isa, LANES, outlined};

/// No frame's header is reported later than this after its start.
pub(super) const MAX_HEADER_DELAY: i64 = 608;

/// A frame that lacks no more than this at its end is still decoded.
const TOLERATED_CUT: i64 = 8;

/// Blocks are taken in groups, which end where the position is a multiple of this.
const GROUP: i64 = BLOCK * LANES as i64;

/// No stage reads further back than this before it has found a frame.
const LOOKBACK: i64 = 1024;

/// The latest frame that stood clear of everything else on the air. Such a frame is never
/// shadowed, so which one it is does not depend on those before it.
#[derive(Clone, Copy, Debug)]
struct Dominant {
    end: i64,
    power: f32,
    noise: f32,
}

impl Dominant {
    /// Whether two windows at `position` with `power` in a bin hold no more than this frame's end,
    /// or the noise after it.
    fn explains(self, position: i64, power: f32) -> bool {
        match position - self.end {
            ..-128 | 512.. => false,
            ..-32 => power < 1.3 * self.power,
            _ => power < 1.5 * self.noise,
        }
    }

    /// Whether the preamble at `start` lies under this frame, and so must not cost it. It does if
    /// this frame still shows as noise in it, and it has not doubled the power.
    fn shadows(self, start: i64, training: &Training) -> bool {
        let on_air = start < self.end && training.noise > 0.4 * (self.power + self.noise);
        on_air && training.power < 2.0 * self.power
    }
}

/// Why a preamble is suspected.
#[derive(Clone, Copy)]
enum Clue {
    Short(Peak),
    Long(Repeat),
}

#[derive(Clone, Debug)]
pub(super) struct Stages {
    /// The end of the last whole block.
    pub(super) now: i64,
    pub(super) spurs: SpurCanceller,
    pub(super) decoder: Decoder,
    history: History,
    /// A preamble without its impulses.
    blanked: History,
    detector: Detector,
    long_search: LongSearch,
    pub(super) clear_channel: ClearChannel,
    dominant: Option<Dominant>,
    /// The start of the latest frame whose header was good, and whether it dominated.
    latest: Option<(i64, bool)>,
    /// What may stand in for the detector during that frame, and whether it does.
    watch: Option<Watch>,
    is_watching: bool,
}

impl Stages {
    pub(super) fn new(config: ReceiverConfig) -> Self {
        Self {
            now: 0,
            spurs: SpurCanceller::new(),
            decoder: Decoder::new(config.bandwidth),
            history: History::silent(),
            blanked: History::silent(),
            detector: Detector::default(),
            long_search: LongSearch::default(),
            clear_channel: ClearChannel::new(config.energy_threshold_dbfs),
            dominant: None,
            latest: None,
            watch: None,
            is_watching: false,
        }
    }

    #[inline(always)]
    pub(super) fn process<I: Isa>(
        &mut self,
        isa: I,
        mut blocks: &[[Sample; LANES]],
        on_event: &mut dyn FnMut(RxEvent<'_>),
    ) {
        while !blocks.is_empty() {
            let room = (GROUP - self.now % GROUP) / BLOCK;
            let group;
            (group, blocks) = blocks.split_at(blocks.len().min(room as usize));
            self.store(isa, group);
            let end = self.now + BLOCK * group.len() as i64;
            if self.is_watching {
                self.keep_watch(isa, end, on_event);
            }
            if self.now < end {
                self.examine(isa, ((end - self.now) / BLOCK) as usize, on_event);
            }
            if self.now % GROUP == 0 {
                let is_worth_it = |watch: Watch| watch.until > self.now + 3 * GROUP;
                self.is_watching |= self.watch.is_some_and(is_worth_it) && self.detector.is_idle();
                self.spurs.review(isa, &mut self.history, self.now);
            }
        }
    }

    #[inline(always)]
    fn store<I: Isa>(&mut self, isa: I, blocks: &[[Sample; LANES]]) {
        let positions = (0..).map(|i| self.now + BLOCK * i);
        if self.spurs.is_active() {
            outlined!(
                isa,
                for (block, position) in blocks.iter().zip(positions) {
                    (self.spurs).clean(
                        isa,
                        position,
                        History::admit(isa, block),
                        &mut self.history,
                    );
                }
            );
        } else {
            self.history.append(isa, self.now, blocks);
        }
    }

    /// Moves on to `end` without the detector, or to where that is needed again.
    #[inline(always)]
    fn keep_watch<I: Isa>(&mut self, isa: I, end: i64, on_event: &mut dyn FnMut(RxEvent<'_>)) {
        let mut now = self.now - self.now % WINDOW + WINDOW;
        while let Some(watch) = self.watch
            && now <= end
        {
            if now + WINDOW < watch.until && watch.is_calm(isa, &self.history, now) {
                now += WINDOW;
            } else {
                (self.watch, self.is_watching) = (None, false);
                outlined!(isa, self.catch_up(isa, now));
            }
        }
        self.now = now.min(end);
        self.decoder.advance(isa, &self.history, self.now, on_event);
    }

    /// Brings the searches to where they would be at `now`, had they never paused. Nothing that
    /// they find in the last group is due yet.
    #[inline(always)]
    fn catch_up<I: Isa>(&mut self, isa: I, now: i64) {
        self.detector = Detector::default();
        for start in [now - 2 * GROUP, now - GROUP] {
            let scan = self.detector.scan(isa, &self.history, start, LANES);
            self.long_search.plan(start, &scan.powers, LANES);
            if start + GROUP == now && !self.detector.is_quiet(&scan) {
                for lane in 0..LANES {
                    let now = start + BLOCK * (lane as i64 + 1);
                    self.detector.advance(isa, &self.history, &scan, lane, now);
                }
            }
        }
    }

    /// Moves on over the `count` blocks that were stored last.
    #[inline(always)]
    fn examine<I: Isa>(&mut self, isa: I, count: usize, on_event: &mut dyn FnMut(RxEvent<'_>)) {
        let scan = self.detector.scan(isa, &self.history, self.now, count);
        let changes = self.long_search.plan(self.now, &scan.powers, count);
        let end = self.now + BLOCK * count as i64;
        if self.detector.is_quiet(&scan)
            && self.clear_channel.is_steady(isa, &scan.powers, count)
            && changes == 0
            && !self.long_search.is_alert(self.now, end)
        {
            self.now = end;
            self.decoder.advance(isa, &self.history, self.now, on_event);
            return self.report_carrier(on_event);
        }
        for lane in 0..count {
            self.now += BLOCK;
            let now = self.now;
            self.decoder.advance(isa, &self.history, now, on_event);
            let peak = self.detector.advance(isa, &self.history, &scan, lane, now);
            if self.clear_channel.is_held(now) {
                self.detector.release();
            }
            (self.clear_channel).observe(now, scan.powers[lane], self.detector.senses_preamble());
            if let Some(peak) = peak {
                self.acquire(isa, Clue::Short(peak), now, on_event);
            }
            if scan.periodic >> lane & 1 == 1 {
                self.long_search.alert(now);
            }
            if now % WINDOW == 0
                && (changes >> lane & 1 == 1 || self.long_search.is_alert(now, now))
            {
                self.search_long(isa, now, on_event);
            }
            self.report_carrier(on_event);
        }
    }

    #[inline(always)]
    fn search_long<I: Isa>(&mut self, isa: I, heard: i64, on_event: &mut dyn FnMut(RxEvent<'_>)) {
        let position = LongSearch::position_at(self.now);
        let is_known = |(start, dominates)| dominates && position < start + HEADER_SAMPLES as i64;
        let power = self.long_search.power_at(self.now) * FFT_SIZE as f32;
        if !self.detector.has_clear_field()
            && !self
                .dominant
                .is_some_and(|frame| frame.explains(position, power))
            && !self.latest.is_some_and(is_known)
            && let Some(repeat) =
                outlined!(isa, self.long_search.look(isa, &self.history, self.now))
        {
            self.acquire(isa, Clue::Long(repeat), heard, on_event);
        }
    }

    /// Turns to the frame at `clue`, if there is one whose header lies before `heard`.
    #[inline(always)]
    fn acquire<I: Isa>(
        &mut self,
        isa: I,
        clue: Clue,
        heard: i64,
        on_event: &mut dyn FnMut(RxEvent<'_>),
    ) {
        outlined!(isa, {
            let is_blanked = outlined!(isa, self.blank_preamble(isa, clue));
            let history = if is_blanked {
                &self.blanked
            } else {
                &self.history
            };
            let training = match clue {
                Clue::Short(peak) => outlined!(isa, synchronize(isa, history, peak)),
                Clue::Long(repeat) => outlined!(isa, synchronize_long(isa, history, repeat)),
            };
            let Some(training) = training.filter(|it| it.sample_power() > self.spurs.floor())
            else {
                return;
            };
            let start = training.anchor + training.profile.first_strong - LONG_SYMBOL_OFFSET;
            let is_in_reach = start + HEADER_SAMPLES as i64 <= heard + TOLERATED_CUT
                && self.now - start <= MAX_HEADER_DELAY;
            if !is_in_reach || !self.is_new(start, &training) {
                return;
            }
            let header = self.decoder.read_header(isa, history, &training);
            // A long training field alone is too little to give up a frame for, or to report.
            if header.is_none() && matches!(clue, Clue::Long(_)) {
                return;
            }
            let end = self.decoder.begin(header, start, on_event);
            if training.dominates() {
                self.dominant = end.map(|end| Dominant {
                    end,
                    power: training.power,
                    noise: training.noise,
                });
            }
            self.latest = end.map(|_| (start, training.dominates()));
            self.watch = end.and_then(|end| Watch::new(&training, end));
            if let Some(end) = end {
                self.detector.release();
                self.clear_channel.hold_until(end);
                self.long_search.expect_after(end);
                self.decoder.advance(isa, &self.history, heard, on_event);
            }
        });
    }

    /// Whether a preamble is neither one that is known nor under a frame that is stronger.
    fn is_new(&self, start: i64, training: &Training) -> bool {
        let is_known = |(known, _): (i64, bool)| match (start - known).abs() {
            0..=16 => true,
            17..=96 => !training.dominates(),
            _ => false,
        };
        let shadows = |frame: Dominant| frame.shadows(start, training);
        !self.latest.is_some_and(is_known)
            && (training.dominates() || !self.dominant.is_some_and(shadows))
    }

    /// If the long training field or SIGNAL has impulses, leaves a copy without them in `blanked`.
    #[inline(always)]
    fn blank_preamble<I: Isa>(&mut self, isa: I, clue: Clue) -> bool {
        let start = match clue {
            Clue::Short(peak) => peak.position,
            Clue::Long(repeat) => repeat.position - BLOCK,
        };
        let dc = mean(isa, &self.history, start + BLOCK);
        if impulse_level(isa, &self.history, start, dc, 0.0).is_none() {
            return false;
        }
        let around = start - GROUP..start + GROUP + 2 * WINDOW;
        self.blanked
            .copy_from(isa, &self.history, around.start..self.now);
        for position in blocks(self.now..around.end) {
            self.blanked.store(position, Complexes::zero(isa));
        }
        blank(isa, &mut self.blanked, start..start + GROUP, dc, 0.0)
    }

    #[inline(always)]
    fn report_carrier(&mut self, on_event: &mut dyn FnMut(RxEvent<'_>)) {
        let receiving = self.decoder.in_progress().is_some();
        if let Some(change) = self.clear_channel.poll(self.now, receiving) {
            on_event(change);
        }
    }

    /// Finishes what the samples before `gap` allow, and forgets them. `partial` holds the last.
    #[inline(always)]
    pub(super) fn drain<I: Isa>(
        &mut self,
        isa: I,
        partial: &[Sample; LANES],
        gap: Range<i64>,
        on_event: &mut dyn FnMut(RxEvent<'_>),
    ) {
        let (end, was_heard) = (gap.start, self.spurs.has_heard(gap.start));
        let mut block = History::admit(isa, partial);
        if self.spurs.is_active() {
            block = self.spurs.clean_last(isa, end, block);
        }
        for _ in 0..if was_heard { PEAK_DELAY } else { 0 } {
            self.history.store(self.now, block);
            block = Complexes::zero(isa);
            self.now += BLOCK;
            if let Some(peak) = self.detector.coast(self.now) {
                self.acquire(isa, Clue::Short(peak), end, on_event);
            }
            if self.now % WINDOW == 0 && LongSearch::position_at(self.now) + 3 * WINDOW <= end {
                self.search_long(isa, end, on_event);
            }
        }
        (self.decoder).advance(isa, &self.history, end + TOLERATED_CUT, on_event);
        self.decoder.abandon(end, LossCause::Truncated, on_event);
        if let Some(change) = self.clear_channel.stop(end) {
            on_event(change);
        }

        self.spurs.skip(isa, end, gap.end);
        self.now = gap.end - gap.end % BLOCK;
        for position in blocks(self.now - LOOKBACK..self.now) {
            self.history.store(position, Complexes::zero(isa));
        }
        (self.detector, self.long_search) = Default::default();
        (self.dominant, self.latest, self.watch, self.is_watching) = (None, None, None, false);
    }
}
