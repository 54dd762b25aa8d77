//! Runs the stages over the stream, and decides which preamble the decoder turns to.

mod acquisition;

use std::ops::Range;

use super::antennas::Antennas;
use super::carrier_sense::ClearChannel;
use super::combiner::MAX_BRANCHES;
use super::decoder::Decoder;
use super::detector::{BLOCK, Detector, PEAK_DELAY};
use super::event::RxEvent;
use super::history::History;
use super::long_search::{LongSearch, WINDOW};
use super::watch::Watch;
use super::{ReceiverConfig, dsss, halves};
use crate::fft::FFT_SIZE;
use crate::rate::HEADER_SAMPLES;
use crate::service::LossCause;
use crate::simd::{Isa, LANES, outlined};
use crate::{Bandwidth, Sample};
use acquisition::{Clue, Dominant};

/// No frame's header is reported later than this after its start. The long preamble of 802.11b and
/// its header take 3,840 samples.
pub(super) const MAX_HEADER_DELAY: i64 = 4096;

/// A frame that lacks no more than this at its end is still decoded.
const TOLERATED_CUT: i64 = 8;

/// A header of 802.11b rounds its frame up by less than this.
const DSSS_PADDING: i64 = 22;

/// Blocks are taken in groups, which end where the position is a multiple of this.
const GROUP: i64 = BLOCK * LANES as i64;

/// No stage reads further back than this before it has found a frame.
const LOOKBACK: i64 = 4096;

#[derive(Clone, Debug)]
pub(super) struct Stages {
    /// The end of the last whole block.
    pub(super) now: i64,
    pub(super) antennas: Antennas,
    pub(super) decoder: Decoder,
    /// A preamble with the branches combined for it, or without its impulses.
    prepared: History,
    detector: Detector,
    long_search: LongSearch,
    /// A preamble whose header is longer than a SIGNAL field, and where that will have arrived.
    deferred: Option<(Clue, i64)>,
    /// There is none in the narrow channels, which 802.11b does not have.
    dsss_search: Option<dsss::Search>,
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
        let is_wide = config.bandwidth == Bandwidth::Mhz40;
        let bandwidth = if is_wide {
            Bandwidth::Mhz20
        } else {
            config.bandwidth
        };
        Self {
            now: 0,
            antennas: Antennas::new(config.antennas.clamp(1, 2), is_wide),
            decoder: Decoder::new(bandwidth),
            prepared: History::silent(),
            deferred: None,
            dsss_search: (config.hears_dsss && bandwidth == Bandwidth::Mhz20)
                .then(dsss::Search::default),
            detector: Detector::default(),
            long_search: LongSearch::default(),
            clear_channel: ClearChannel::new(config.energy_threshold_dbfs),
            dominant: None,
            latest: None,
            watch: None,
            is_watching: false,
        }
    }

    /// Takes in the next blocks of each input. All have as many.
    #[inline(always)]
    pub(super) fn process<I: Isa>(
        &mut self,
        isa: I,
        inputs: &[&[[Sample; LANES]]],
        on_event: &mut dyn FnMut(RxEvent<'_>),
    ) {
        let mut taken = 0;
        while taken < inputs[0].len() {
            let count =
                (inputs[0].len() - taken).min(((GROUP - self.now % GROUP) / BLOCK) as usize);
            self.antennas
                .store(isa, self.now, inputs, taken..taken + count);
            taken += count;
            let end = self.now + BLOCK * count as i64;
            if self.is_watching {
                self.keep_watch(isa, end, on_event);
            }
            if self.now < end {
                self.examine(isa, ((end - self.now) / BLOCK) as usize, on_event);
            }
            if self.now % GROUP == 0 {
                self.search_dsss(isa, on_event);
                let is_worth_it = |watch: Watch| watch.until > self.now + 3 * GROUP;
                self.is_watching |= self.watch.is_some_and(is_worth_it)
                    && self.detector.is_idle()
                    && self.next_header() == i64::MAX;
                self.antennas.review(isa, self.now);
            }
        }
    }

    /// Where a header that is awaited will have arrived.
    #[inline(always)]
    fn next_header(&self) -> i64 {
        let dsss = self
            .dsss_search
            .as_ref()
            .map_or(i64::MAX, dsss::Search::due);
        self.deferred.map_or(dsss, |(_, due)| due.min(dsss))
    }

    #[inline(always)]
    fn search_dsss<I: Isa>(&mut self, isa: I, on_event: &mut dyn FnMut(RxEvent<'_>)) {
        let Some(search) = &mut self.dsss_search else {
            return;
        };
        let is_taken = match self.decoder.dsss() {
            Some((frame, _)) => frame.disturbed_power().is_none(),
            None => self.is_watching || self.detector.has_clear_field(),
        };
        if is_taken {
            search.coast();
        } else {
            search.advance(
                isa,
                self.antennas.branches(),
                self.now,
                self.long_search.has_risen(self.now),
            );
        }
        // A frame's own symbols must not move its end.
        let is_new = !self.clear_channel.is_held(self.now);
        self.clear_channel
            .sense_dsss(self.now, search.senses_preamble() && is_new);
        if self.is_watching && self.next_header() < i64::MAX {
            self.is_watching = false;
            outlined!(isa, self.catch_up(isa, self.now));
        }
        self.report_carrier(on_event);
    }

    /// Moves on to `end` without the detector, or to where that is needed again.
    #[inline(always)]
    fn keep_watch<I: Isa>(&mut self, isa: I, end: i64, on_event: &mut dyn FnMut(RxEvent<'_>)) {
        let mut now = self.now - self.now % WINDOW + WINDOW;
        while self.is_watching
            && let Some(watch) = self.watch
            && now <= end
        {
            if now + WINDOW < watch.until && watch.is_calm(isa, self.antennas.heard(), now) {
                now += WINDOW;
            } else {
                (self.watch, self.is_watching) =
                    (self.watch.filter(|it| now < it.resumes_until), false);
                outlined!(isa, self.catch_up(isa, now));
            }
        }
        self.now = now.min(end);
        self.decoder
            .advance(isa, &self.antennas, self.now, on_event);
    }

    /// Brings the searches to where they would be at `now`, had they never paused. Nothing that
    /// they find in the last group is due yet.
    #[inline(always)]
    fn catch_up<I: Isa>(&mut self, isa: I, now: i64) {
        self.detector = Detector::default();
        for start in [now - 2 * GROUP, now - GROUP] {
            let scan = self
                .detector
                .scan(isa, self.antennas.branches(), start, LANES);
            self.long_search.plan(start, &scan.powers, LANES);
            if start + GROUP == now && !self.detector.is_quiet(&scan) {
                for lane in 0..LANES {
                    let now = start + BLOCK * (lane as i64 + 1);
                    self.detector
                        .advance(isa, self.antennas.branches(), &scan, lane, now);
                }
            }
        }
    }

    /// Moves on over the `count` blocks that were stored last.
    #[inline(always)]
    fn examine<I: Isa>(&mut self, isa: I, count: usize, on_event: &mut dyn FnMut(RxEvent<'_>)) {
        let scan = self
            .detector
            .scan(isa, self.antennas.branches(), self.now, count);
        let changes = self.long_search.plan(self.now, &scan.powers, count);
        let end = self.now + BLOCK * count as i64;
        if self.detector.is_quiet(&scan)
            && self.clear_channel.is_steady(isa, &scan.powers, count)
            && changes == 0
            && end < self.next_header()
            && !self.long_search.is_alert(self.now, end)
        {
            self.now = end;
            self.decoder
                .advance(isa, &self.antennas, self.now, on_event);
            return self.report_carrier(on_event);
        }
        for lane in 0..count {
            self.now += BLOCK;
            let now = self.now;
            self.decoder.advance(isa, &self.antennas, now, on_event);
            let peak = self
                .detector
                .advance(isa, self.antennas.branches(), &scan, lane, now);
            if self.clear_channel.is_held(now) {
                self.detector.release();
            }
            (self.clear_channel).observe(now, scan.powers[lane], self.detector.senses_preamble());
            if let Some(peak) = peak {
                self.acquire(isa, Clue::Short(peak), now, on_event);
            }
            if self.next_header() <= now {
                self.acquire_awaited(isa, now, on_event);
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
            && let Some(repeat) = outlined!(
                isa,
                self.long_search
                    .look(isa, self.antennas.branches(), self.now)
            )
        {
            self.acquire(isa, Clue::Long(repeat), heard, on_event);
        }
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
        partial: &[[Sample; LANES]; MAX_BRANCHES],
        gap: Range<i64>,
        on_event: &mut dyn FnMut(RxEvent<'_>),
    ) {
        let end = gap.start
            + if self.antennas.is_wide() {
                halves::DELAY
            } else {
                0
            };
        for _ in 0..if self.antennas.has_heard(gap.start) {
            PEAK_DELAY
        } else {
            0
        } {
            self.antennas.store_last(isa, self.now, gap.start, partial);
            self.now += BLOCK;
            if let Some(peak) = self.detector.coast(self.now) {
                self.acquire(isa, Clue::Short(peak), end, on_event);
            }
            if self.next_header() <= self.now.min(end) {
                self.acquire_awaited(isa, end, on_event);
            }
            if self.now % WINDOW == 0 && LongSearch::position_at(self.now) + 3 * WINDOW <= end {
                self.search_long(isa, end, on_event);
            }
        }
        // The filters of 802.11b reach beyond the end of a frame.
        let is_whole = self
            .decoder
            .dsss()
            .is_some_and(|(frame, until)| until + frame.slip() <= end + DSSS_PADDING);
        let reach = if is_whole { WINDOW } else { TOLERATED_CUT };
        (self.decoder).advance(isa, &self.antennas, end + reach, on_event);
        self.decoder.abandon(end, LossCause::Truncated, on_event);
        if let Some(change) = self.clear_channel.stop(gap.start) {
            on_event(change);
        }

        self.now = gap.end - gap.end % BLOCK;
        self.antennas.skip(isa, gap, self.now - LOOKBACK..self.now);
        self.dsss_search
            .iter_mut()
            .for_each(|search| search.pass_over(0));
        self.deferred = None;
        (self.detector, self.long_search) = Default::default();
        (self.dominant, self.latest, self.watch, self.is_watching) = (None, None, None, false);
    }
}
