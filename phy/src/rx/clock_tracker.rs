//! Follows the offset between the two sample clocks, as a delay that grows in a straight line.
//! Delays are in samples, time in symbols since the training.

use crate::rate::SYMBOL_SAMPLES;

const SAMPLES_PER_SYMBOL_PER_PPM: f64 = SYMBOL_SAMPLES as f64 * 1e-6;

/// The spread that is expected of the offset, and the most that is followed.
const TYPICAL_PPM: f64 = 40.0;
const MAX_PPM: f64 = 300.0;

/// The training is worth this many symbols' pilots as a measure of the delay at time zero.
const TRAINING_WEIGHT: f64 = 8.0;

/// A least-squares line through all the delays that the pilots have shown.
#[derive(Clone, Debug, Default)]
pub(super) struct ClockTracker {
    count: f64,
    times: f64,
    squared_times: f64,
    delays: f64,
    timed_delays: f64,
    intercept: f32,
    drift: f32,
}

impl ClockTracker {
    /// `variance` is that of the delay that one symbol's pilots show.
    pub(super) fn new(variance: f32) -> Self {
        let typical_drift = TYPICAL_PPM * SAMPLES_PER_SYMBOL_PER_PPM;
        Self {
            count: TRAINING_WEIGHT,
            squared_times: f64::from(variance) / (typical_drift * typical_drift),
            ..Self::default()
        }
    }

    /// Takes in how far off [`Self::delay`] was for the symbols from `first_time` on.
    #[inline(always)]
    pub(super) fn correct(&mut self, first_time: f32, errors: &[f32]) {
        for (i, error) in errors.iter().enumerate() {
            let time = first_time + i as f32;
            let (time, delay) = (
                f64::from(time),
                f64::from(self.delay(time) + error.clamp(-2.0, 2.0)),
            );
            self.count += 1.0;
            self.times += time;
            self.squared_times += time * time;
            self.delays += delay;
            self.timed_delays += time * delay;
        }
        let limit = MAX_PPM * SAMPLES_PER_SYMBOL_PER_PPM;
        let drift = (self.count * self.timed_delays - self.times * self.delays)
            / (self.count * self.squared_times - self.times * self.times);
        let drift = drift.clamp(-limit, limit);
        self.intercept = ((self.delays - drift * self.times) / self.count).clamp(-2.0, 2.0) as f32;
        self.drift = drift as f32;
    }

    #[inline(always)]
    pub(super) fn delay(&self, time: f32) -> f32 {
        self.intercept + self.drift * time
    }

    /// Samples a symbol.
    pub(super) fn drift(&self) -> f32 {
        self.drift
    }

    /// How much faster the sender's clock runs.
    pub(super) fn offset_ppm(&self) -> f32 {
        -self.drift / SAMPLES_PER_SYMBOL_PER_PPM as f32
    }
}
