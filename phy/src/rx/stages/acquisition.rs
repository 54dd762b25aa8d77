//! Decides which preamble the decoder turns to.

use super::{GROUP, Stages, TOLERATED_CUT};
use crate::Sample;
use crate::fft::FFT_SIZE;
use crate::rate::{HEADER_SAMPLES, SYMBOL_SAMPLES};
use crate::rx::blanker::{blank, impulse_level};
use crate::rx::combiner::{Stretch, Weights};
use crate::rx::decoder::Header;
use crate::rx::detector::{BLOCK, Peak};
use crate::rx::dsss::Delimiter;
use crate::rx::event::RxEvent;
use crate::rx::long_search::{Repeat, WINDOW};
use crate::rx::synchronizer::{
    LONG_SYMBOL_OFFSET, Training, mean, synchronize, synchronize_long, train,
};
use crate::rx::watch::Watch;
use crate::simd::{Isa, outlined};
use crate::subcarriers::USED_SUBCARRIERS;

/// No OFDM frame's header is read later than this after its start.
const MAX_OFDM_DELAY: i64 = 608;

/// The latest frame that stood clear of everything else on the air. Such a frame is never
/// shadowed, so which one it is does not depend on those before it. Powers are those in a bin.
#[derive(Clone, Copy, Debug)]
pub(super) struct Dominant {
    end: i64,
    power: f32,
    noise: f32,
}

impl Dominant {
    /// Whether two windows at `position` with `power` in a bin hold no more than this frame's end,
    /// or the noise after it.
    pub(super) fn explains(self, position: i64, power: f32) -> bool {
        match position - self.end {
            ..-128 | 512.. => false,
            ..-32 => power < 1.3 * self.power,
            _ => power < 1.5 * self.noise,
        }
    }

    /// Whether the preamble of `new` at `position` lies under this frame, and so must not cost it.
    /// It does if this frame still shows as noise in it, and it has not doubled the power.
    fn shadows(self, position: i64, new: Self) -> bool {
        let on_air = position < self.end && new.noise > 0.4 * (self.power + self.noise);
        on_air && new.power < 2.0 * self.power
    }
}

/// Why a preamble of OFDM is suspected.
#[derive(Clone, Copy, Debug)]
pub(super) enum Clue {
    Short(Peak),
    Long(Repeat),
}

impl Clue {
    /// About where the long training field starts.
    fn position(self) -> i64 {
        match self {
            Self::Short(peak) => peak.position,
            Self::Long(repeat) => repeat.position - BLOCK,
        }
    }

    fn stretch(self) -> Stretch {
        match self {
            Self::Short(Peak { position, .. }) => Stretch {
                start: position - 128,
                repeat: position - 128,
                period: BLOCK,
                pairs: 96,
            },
            Self::Long(Repeat { position, .. }) => Stretch {
                start: position - 32,
                repeat: position,
                period: WINDOW,
                pairs: WINDOW,
            },
        }
    }
}

impl Stages {
    /// Turns to the frame at `clue`, if there is one whose header lies before `heard`.
    #[inline(always)]
    pub(super) fn acquire<I: Isa>(
        &mut self,
        isa: I,
        clue: Clue,
        heard: i64,
        on_event: &mut dyn FnMut(RxEvent<'_>),
    ) {
        outlined!(isa, {
            let power = self.long_search.power_at(self.now) * FFT_SIZE as f32;
            if self.decoder.is_retraining(clue.position(), power) {
                return;
            }
            let Some((training, weights, is_prepared)) =
                outlined!(isa, self.synchronize(isa, clue))
            else {
                return;
            };
            let start = training.anchor + training.profile.first_strong - LONG_SYMBOL_OFFSET;
            let is_in_reach = start + HEADER_SAMPLES as i64 <= heard + TOLERATED_CUT
                && self.now - start <= MAX_OFDM_DELAY;
            if !is_in_reach
                || training.sample_power() <= self.antennas.floor()
                || !self.is_new(start, &training)
            {
                return;
            }
            let history = if is_prepared {
                &self.prepared
            } else {
                self.antennas.heard()
            };
            let header = self
                .decoder
                .read_header(isa, history, &training, heard.min(self.now));
            match (header, clue) {
                (Header::Incomplete, _) if heard >= self.now => {
                    self.deferred = Some((
                        clue,
                        (start + (HEADER_SAMPLES + SYMBOL_SAMPLES) as i64).max(self.now + 1),
                    ));
                    return;
                }
                // A long training field alone is too little to give up a frame for, or to report.
                (Header::Invalid | Header::Incomplete, Clue::Long(_)) => return,
                _ => self.antennas.turn_to(isa, weights, start - GROUP),
            }
            let end = self.decoder.begin(header, start, &self.antennas, on_event);
            if training.dominates() {
                self.dominant = end.map(|end| Dominant {
                    end,
                    power: training.power,
                    noise: training.noise,
                });
            }
            self.latest = end.map(|_| (start, training.dominates()));
            self.watch = end.and_then(|end| Watch::new(&training, start, end));
            if let Some(end) = end {
                self.hold(isa, end, heard, on_event);
            }
        });
    }

    /// Reads the headers that have arrived by now.
    #[inline(always)]
    pub(super) fn acquire_awaited<I: Isa>(
        &mut self,
        isa: I,
        heard: i64,
        on_event: &mut dyn FnMut(RxEvent<'_>),
    ) {
        let now = self.now;
        if let Some((clue, _)) = self.deferred.take_if(|it| it.1 <= now) {
            self.acquire(isa, clue, heard, on_event);
        }
        if let Some(delimiter) = self
            .dsss_search
            .as_mut()
            .filter(|it| it.due() <= now)
            .and_then(|it| it.take())
        {
            outlined!(isa, self.acquire_dsss(isa, delimiter, heard, on_event));
        }
    }

    #[inline(always)]
    fn acquire_dsss<I: Isa>(
        &mut self,
        isa: I,
        delimiter: Delimiter,
        heard: i64,
        on_event: &mut dyn FnMut(RxEvent<'_>),
    ) {
        let Some(mut found) =
            self.decoder
                .read_dsss_header(isa, self.antennas.branches(), delimiter)
        else {
            return;
        };
        let (levels, size) = (found.levels, FFT_SIZE as f32);
        let new = Dominant {
            end: found.end,
            power: size * (levels.signal * size / USED_SUBCARRIERS as f32 + levels.noise),
            noise: size * levels.noise,
        };
        let is_shadowed = match self.decoder.dsss() {
            Some((frame, _)) => frame
                .disturbed_power()
                .is_none_or(|power| power > levels.signal),
            None => self
                .dominant
                .is_some_and(|frame| frame.shadows(self.now, new)),
        };
        if is_shadowed || levels.signal <= self.antennas.floor() {
            return;
        }
        // Frames are reported in the order of their starts, also if one lay within this preamble.
        found.start = self
            .latest
            .map_or(found.start, |(start, _)| found.start.max(start + 1));
        self.antennas
            .turn_to(isa, Weights::only(levels.branch), self.now - GROUP);
        self.decoder.begin_dsss(&found, on_event);
        // Spreading lets a frame be read under the noise, so each counts as standing clear.
        (self.dominant, self.latest) = (Some(new), Some((found.start, false)));
        self.watch = Watch::for_dsss(&levels, found.end);
        self.dsss_search
            .iter_mut()
            .for_each(|search| search.pass_over(found.end));
        self.hold(isa, found.end, heard, on_event);
    }

    /// A frame has begun that lasts until `end`.
    #[inline(always)]
    fn hold<I: Isa>(
        &mut self,
        isa: I,
        end: i64,
        heard: i64,
        on_event: &mut dyn FnMut(RxEvent<'_>),
    ) {
        self.deferred = None;
        self.detector.release();
        self.clear_channel.hold_until(end);
        self.long_search.expect_after(end);
        self.decoder.advance(isa, &self.antennas, heard, on_event);
    }

    /// Whether a preamble is neither one that is known nor under a frame that is stronger.
    fn is_new(&self, start: i64, training: &Training) -> bool {
        let is_known = |(known, _): (i64, bool)| match (start - known).abs() {
            0..=16 => true,
            17..=96 => !training.dominates(),
            _ => false,
        };
        let new = Dominant {
            end: start,
            power: training.power,
            noise: training.noise,
        };
        !self.latest.is_some_and(is_known)
            && (training.dominates()
                || !self.dominant.is_some_and(|frame| frame.shadows(start, new)))
    }

    /// What the preamble at `clue` says, the weights that suit it, and whether it is in `prepared`.
    #[inline(always)]
    fn synchronize<I: Isa>(&mut self, isa: I, clue: Clue) -> Option<(Training, Weights, bool)> {
        let (mut weights, is_prepared) =
            outlined!(isa, self.prepare(isa, clue.position(), clue.stretch()));
        let history = if is_prepared {
            &self.prepared
        } else {
            self.antennas.heard()
        };
        let mut training = match clue {
            Clue::Short(peak) => outlined!(isa, synchronize(isa, history, peak)),
            Clue::Long(repeat) => outlined!(isa, synchronize_long(isa, history, repeat)),
        }?;
        if self.antennas.branches().len() > 1 && training.anchor + 2 * WINDOW <= self.now {
            // Only now is it known where the preamble repeats, and so each branch's noise.
            let Training {
                anchor,
                turns_per_sample,
                ..
            } = training;
            let stretch = Stretch {
                start: anchor - 128,
                repeat: anchor - 24,
                period: WINDOW,
                pairs: 80,
            };
            (weights, _) = outlined!(isa, self.prepare(isa, clue.position(), stretch));
            training = train(
                isa,
                &self.prepared,
                anchor,
                turns_per_sample,
                mean(isa, &self.prepared, anchor - BLOCK),
            )?;
        }
        Some((training, weights, is_prepared))
    }

    /// Leaves a copy of the preamble in `prepared`, if there are branches to combine, or impulses in
    /// the long training field at `start` or in SIGNAL.
    #[inline(always)]
    fn prepare<I: Isa>(&mut self, isa: I, start: i64, stretch: Stretch) -> (Weights, bool) {
        let (branches, around) = (self.antennas.branches(), start - GROUP..start + 2 * GROUP);
        let mut weights = Weights::only(0);
        if branches.len() > 1 {
            weights = Weights::fit(isa, branches, self.antennas.count(), stretch);
            weights.apply(isa, branches, around.start..self.now, &mut self.prepared);
        } else if impulse_level(
            isa,
            &branches[0],
            start,
            mean(isa, &branches[0], start + BLOCK),
            0.0,
        )
        .is_some()
        {
            self.prepared
                .copy_from(isa, &branches[0], around.start..self.now);
        } else {
            return (weights, false);
        }
        self.prepared
            .silence(isa, self.now..around.end, Sample::ZERO);
        let dc = mean(isa, &self.prepared, start + BLOCK);
        blank(isa, &mut self.prepared, start..start + GROUP, dc, 0.0);
        (weights, true)
    }
}
