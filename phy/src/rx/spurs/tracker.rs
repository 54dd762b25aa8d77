//! Follows tones from window to window, with a Kalman filter over each one's value and slope.
//!
//! Whatever else is in a window is the filter's noise. So it learns in the pauses and coasts through
//! frames, and the notch that it cuts is far narrower than a subcarrier unless the tone is unsteady.

use std::f32::consts::TAU;

use super::WINDOW;
use super::bank::{Bank, rotations};
use super::survey::Findings;
use crate::Sample;
use crate::fft;
use crate::rx::detector::first_lanes;
use crate::rx::history::History;
use crate::simd::{Complexes, Floats, Isa, LANES, Packed, outlined};

/// The variance that a tone's value gains in a window, as a share of its power: least and most.
const MIN_WANDER: f32 = 1e-8;
const MAX_WANDER: f32 = 1e-2;

/// The variance that its slope gains, as a share of the value's: least and most.
const MIN_SLOPE_WANDER: f32 = 1e-4;
const MAX_SLOPE_WANDER: f32 = 0.3;

/// Errors that are this much alike from one window to the next show that the filter lags. Noise
/// gives 0 with a deviation of 0.08.
const LAGGING: f32 = 0.35;

/// An error of this many variances means that the tone has jumped, or is gone.
const JUMP: f32 = 20.0;

/// Windows after which the oscillators are set to the frequencies found.
const RETUNING: u32 = 16;

type Lanes = [f32; LANES];

#[derive(Clone, Debug, Default)]
pub(super) struct Tracker {
    bank: Bank,
    /// A bit for each lane that holds a spur.
    spurs: u16,
    count: usize,
    dc: Sample,
    frequencies: Lanes,
    /// The oscillators' advance in a window.
    rotations: Packed,
    /// The powers that the survey found. Each tone's values and variances are relative to its own,
    /// which keeps them in range at any level.
    surveyed: Lanes,
    amplitudes: Lanes,
    /// The values in the middle of the window, and their change over a window.
    values: Packed,
    slopes: Packed,
    value_variances: Lanes,
    covariances: Lanes,
    slope_variances: Lanes,
    wanders: Lanes,
    /// How many tones share each one's error. Close ones must not all correct it.
    crowds: Lanes,
    /// The mean power of late.
    powers: Lanes,
    /// The last error, and the mean product of neighbouring errors in units of their variance.
    last_errors: Packed,
    likenesses: Lanes,
    windows: u32,
    /// The sum of the spurs over the window.
    predicted: [Packed; 4],
}

impl Tracker {
    /// Starts in the first window of a survey.
    #[inline(always)]
    pub(super) fn start<I: Isa>(&mut self, isa: I, found: &Findings) {
        let (fit, one) = (&found.fit, isa.splat(1.0));
        (self.count, self.spurs) = (fit.count, first_lanes(fit.count) & !1);
        if self.is_empty() {
            return;
        }
        (self.dc, self.frequencies, self.windows) = (fit.dc(), fit.frequencies, 0);
        let values = fit.values_at(isa, found.start);
        let surveyed = Floats::select(self.spurs, values.power().max(isa.splat(1e-30)), one);
        self.surveyed = surveyed.to_array();
        self.amplitudes = self.surveyed.map(f32::sqrt);
        let scale = Floats::select(self.spurs, one / isa.load(&self.amplitudes), isa.splat(0.0));
        (self.values, self.slopes) = (values.scale(scale).pack(), Packed::ZERO);

        // Those of a straight line through the fitted windows, at its end, with a margin.
        let windows = found.windows as f32;
        let variances = isa.splat(16.0 * found.noise / (WINDOW as f32 * windows)) / surveyed;
        self.value_variances = variances.to_array();
        let slope_variances = variances * isa.splat(3.0 / (windows * windows));
        self.slope_variances = slope_variances.max(isa.splat(0.1 * MIN_WANDER)).to_array();
        (self.covariances, self.likenesses) = Default::default();
        (self.wanders, self.powers) = ([MIN_WANDER; LANES], [1.0; LANES]);
        self.last_errors = Packed::ZERO;

        self.advance(isa, 0);
        let mut crowds = isa.splat(0.0);
        for tone in 1..self.count {
            crowds = crowds + self.bank.overlaps(isa, tone).abs();
        }
        self.crowds = crowds.max(one).to_array();
    }

    pub(super) fn clear(&mut self) {
        self.spurs = 0;
    }

    pub(super) fn is_empty(&self) -> bool {
        self.spurs == 0
    }

    /// The power of all the spurs.
    pub(super) fn power(&self) -> f32 {
        let spurs = (1..self.count).filter(|tone| self.spurs >> tone & 1 == 1);
        spurs.map(|tone| self.surveyed[tone]).sum()
    }

    /// The spurs in one block of the window.
    #[inline(always)]
    pub(super) fn predicted<I: Isa>(&self, isa: I, row: usize) -> Complexes<I> {
        self.predicted[row % 4].load(isa)
    }

    /// Drops the spurs that have not lasted.
    pub(super) fn keep_steady(&mut self) {
        for tone in 1..self.count {
            if self.powers[tone] < (8.0 * self.value_variances[tone]).max(0.1) {
                self.spurs &= !(1 << tone);
                self.values.set(tone, Sample::ZERO);
                self.slopes.set(tone, Sample::ZERO);
            }
        }
    }

    /// Learns from the window that starts at `start`.
    #[inline(always)]
    pub(super) fn correct<I: Isa>(&mut self, isa: I, raw: &History, start: i64) {
        outlined!(isa, {
            let (mut rest, zero) = (raw.window(isa, start), isa.splat(0.0));
            // Exact zeros stand for lost samples.
            if rest[0].power().above(zero) == 0 || rest[3].power().above(zero) == 0 {
                return;
            }
            for (rest, predicted) in rest.iter_mut().zip(&self.predicted) {
                *rest = *rest - Complexes::splat(isa, self.dc) - predicted.load(isa);
            }
            let (errors, power) = self.bank.measure(isa, &rest);
            let scale = Floats::select(
                self.spurs,
                isa.splat(1.0) / isa.load(&self.amplitudes),
                zero,
            );
            // A window that is far stronger than a tone says nothing about it, and would overflow.
            let (powers, limit) = (isa.splat(power) * scale * scale, isa.splat(1e10));
            let errors = Complexes::select(
                limit.above(powers),
                errors.scale(scale),
                Complexes::zero(isa),
            );
            self.learn(isa, errors, powers.min(limit));
        });
    }

    /// Takes in the `errors` of the values, measured in a window that has `powers` left in all.
    #[inline(always)]
    fn learn<I: Isa>(&mut self, isa: I, errors: Complexes<I>, powers: I::Floats) {
        let squared = errors.power();
        let noise = (powers - squared).max(powers * isa.splat(1e-3) + isa.splat(1e-10))
            * isa.splat(1.0 / WINDOW as f32);
        let (own, crowds) = (isa.load(&self.value_variances), isa.load(&self.crowds));
        let jumps = squared.above((own * crowds + noise) * isa.splat(JUMP));
        let surprise = Floats::select(jumps, squared.min(isa.splat(1e6)), isa.splat(0.0));
        let own = own + surprise;
        let variance = own * crowds + noise;
        let precision = isa.splat(1.0) / variance;

        // The products are limited, so that the lines of a preamble count for little.
        let limited = errors.mul_conj(self.last_errors.load(isa)).re / (squared.max(variance));
        let likenesses = isa.load(&self.likenesses);
        let change = limited.min(isa.splat(1.0)).max(isa.splat(-1.0)) - likenesses;
        let likenesses = likenesses + change * isa.splat(1.0 / 16.0);
        (self.likenesses, self.last_errors) = (likenesses.to_array(), errors.pack());
        let growth = Floats::select(
            likenesses.above(isa.splat(LAGGING)) | jumps,
            isa.splat(2.0),
            isa.splat(0.97),
        );
        let wanders = isa.load(&self.wanders) * growth;
        self.wanders = wanders
            .min(isa.splat(MAX_WANDER))
            .max(isa.splat(MIN_WANDER))
            .to_array();

        let covariances = isa.load(&self.covariances);
        let (gain, slope_gain) = (own * precision, covariances * precision);
        let values = self.values.load(isa) + errors.scale(gain);
        self.values = values.pack();
        self.slopes = (self.slopes.load(isa) + errors.scale(slope_gain)).pack();
        let powers = isa.load(&self.powers);
        self.powers = (powers + (values.power() - powers) * isa.splat(1.0 / 8.0)).to_array();
        let slope_variances = isa.load(&self.slope_variances) + surprise * isa.splat(0.01);
        self.slope_variances = (slope_variances - slope_gain * covariances)
            .max(isa.splat(0.0))
            .to_array();
        let kept = (variance - own) * precision;
        (self.value_variances, self.covariances) =
            ((own * kept).to_array(), (covariances * kept).to_array());
    }

    /// Moves on by `windows`, and predicts the window there.
    #[inline(always)]
    pub(super) fn advance<I: Isa>(&mut self, isa: I, windows: i64) {
        /// Beyond this many windows nothing is known of the phase anyway.
        const HORIZON: i64 = 1000;
        outlined!(isa, {
            let (steps, mut slopes) = (
                isa.splat(windows.min(HORIZON) as f32),
                self.slopes.load(isa),
            );
            let mut rotation = self.rotations.load(isa);
            if windows != 1 {
                rotation = rotations(isa, &self.frequencies, windows);
                slopes = slopes.scale(isa.splat(f32::from(windows <= RETUNING.into())));
            }
            self.values = ((self.values.load(isa) + slopes.scale(steps)) * rotation).pack();
            self.slopes = (slopes * rotation).pack();
            self.last_errors = (self.last_errors.load(isa) * rotation).pack();

            let wanders = isa.load(&self.wanders);
            let (before, slope_variances) =
                (isa.load(&self.covariances), isa.load(&self.slope_variances));
            let after = before + steps * slope_variances;
            let value_variances =
                isa.load(&self.value_variances) + steps * (before + after + wanders);
            let share = (wanders * isa.splat(MAX_SLOPE_WANDER / MAX_WANDER))
                .max(isa.splat(MIN_SLOPE_WANDER));
            (self.value_variances, self.covariances) =
                (value_variances.to_array(), after.to_array());
            self.slope_variances = (slope_variances + steps * wanders * share).to_array();

            self.windows += 1;
            if windows != 1 || self.windows.is_multiple_of(RETUNING) {
                self.retune(isa);
            }
            let amplitudes = isa.load(&self.amplitudes);
            let values = self.values.load(isa).scale(amplitudes).pack();
            let slopes = self.slopes.load(isa).scale(amplitudes).pack();
            self.predicted = fft::pack(self.bank.sum(isa, &values, Some(&slopes)));
        });
    }

    /// Moves the part of each slope that only turns its tone into the frequency.
    #[inline(always)]
    fn retune<I: Isa>(&mut self, isa: I) {
        let (values, slopes) = (self.values.load(isa), self.slopes.load(isa));
        let is_clear = (values.power()).above(isa.load(&self.value_variances) * isa.splat(10.0));
        let radians = (slopes.mul_conj(values).im / values.power()).min(isa.splat(0.1));
        let radians = Floats::select(is_clear, radians.max(isa.splat(-0.1)), isa.splat(0.0));
        let before = isa.load(&self.frequencies);
        let after = before + radians * isa.splat(1.0 / (TAU * WINDOW as f32));
        // What rounding keeps out of the frequency stays in the slope.
        let turn = Complexes {
            re: isa.splat(0.0),
            im: (after - before) * isa.splat(TAU * WINDOW as f32),
        };
        (self.slopes, self.frequencies) = ((slopes - values * turn).pack(), after.to_array());
        self.rotations = rotations(isa, &self.frequencies, 1).pack();
        self.bank.tune(isa, &self.frequencies[..self.count]);
    }
}
