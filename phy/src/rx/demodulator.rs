//! From the symbols of one frame to soft bits, in batches of up to sixteen.

use super::Constellation;
use super::channel_estimate::ChannelEstimate;
use super::delay_profile::{TRAINING_LEAD, Window};
use super::demapper::demap;
use super::downconverter::{Downconverter, noise_gain};
use super::equalizer::{Equalizer, data_subcarriers};
use super::history::History;
use super::pilots::{PilotBatch, PilotTracker};
use super::synchronizer::Training;
use crate::Sample;
use crate::fft::{Block, FFT_SIZE, place_of};
use crate::rate::{Modulation, SYMBOL_SAMPLES};
use crate::simd::{Floats, Isa, LANES, Packed, RAMP, outlined};
use crate::subcarriers::{
    DATA_SUBCARRIERS, GUARD_SAMPLES, PILOTS, USED_SUBCARRIERS, pilot_polarity, used_subcarrier,
};

pub(super) const MAX_BATCH: usize = LANES;

/// From the start of the first long symbol to the end of the SIGNAL symbol's guard interval.
const SIGNAL_OFFSET: i64 = (2 * FFT_SIZE + GUARD_SAMPLES) as i64;

/// What was measured on a frame. Powers are per sample, as shares of full scale.
pub(super) struct Measurements {
    pub(super) signal: f32,
    pub(super) noise: f32,
    pub(super) turns_per_sample: f32,
    pub(super) clock_offset_ppm: f32,
    pub(super) squared_error: f32,
    pub(super) csi: [Sample; USED_SUBCARRIERS],
}

#[derive(Clone, Debug, Default)]
pub(super) struct Demodulator {
    channel: ChannelEstimate,
    downconverter: Downconverter,
    equalizer: Equalizer,
    tracker: PilotTracker,
    anchor: i64,
    first_path: i64,
    window: Window,
    turns_per_sample: f32,
    training_noise: f32,
    /// Symbols read, SIGNAL included.
    symbols: usize,
    slip: i64,
    /// Summed over the bins of all symbols, the long training symbols included.
    energy: f32,
    /// Summed over the subcarriers of the DATA field, as a share of the constellation's power.
    squared_error: f32,
    pilots: PilotBatch,
    batch: [[Packed; 3]; MAX_BATCH],
}

impl Demodulator {
    /// Starts on a new frame.
    #[inline(always)]
    pub(super) fn train<I: Isa>(&mut self, isa: I, training: &Training) {
        let signal = (training.power - training.noise).max(0.1 * training.power);
        self.anchor = training.anchor;
        self.first_path = training.profile.first_strong;
        self.window = training.profile.window(signal / training.noise);
        self.turns_per_sample = training.turns_per_sample;
        self.training_noise = training.noise;
        self.energy = 2.0
            * (training.power * USED_SUBCARRIERS as f32
                + training.noise * (FFT_SIZE - USED_SUBCARRIERS) as f32);
        (self.symbols, self.slip, self.squared_error) = (0, 0, 0.0);

        self.channel = ChannelEstimate::new(isa, training);
        self.downconverter = Downconverter::new(
            isa,
            training.dc,
            training.turns_per_sample,
            self.window.overlap,
        );
        let gains = self.channel.seen_from(isa, self.window.offset);
        self.equalizer = Equalizer::new(isa, &gains, signal);
        let gains = pack(gains);
        let pilots = PILOTS.map(|(subcarrier, _)| bin(&gains, subcarrier));
        self.tracker = PilotTracker::new(pilots, signal, training.noise, self.time());
    }

    /// Where the next `count` symbols will all have arrived.
    #[inline(always)]
    pub(super) fn needs(&self, count: usize) -> i64 {
        self.window_start() + (SYMBOL_SAMPLES * (count - 1) + FFT_SIZE) as i64
    }

    /// Samples by which the clock offset has delayed the frame so far.
    pub(super) fn slip(&self) -> i64 {
        self.slip
    }

    /// Reads the next `count` symbols.
    #[inline(always)]
    pub(super) fn demodulate<I: Isa>(
        &mut self,
        isa: I,
        history: &History,
        modulation: Modulation,
        count: usize,
        soft: &mut [i8],
    ) {
        outlined!(isa, self.transform(isa, history, count));
        let correction = outlined!(isa, self.tracker.track(isa, &self.pilots));
        let error = outlined!(isa, {
            let batch = &mut self.batch[..count];
            self.equalizer
                .apply(isa, batch, &correction, modulation.power().sqrt());
            demap(isa, modulation, batch, &self.equalizer.weights, soft)
        });
        if self.symbols > 0 {
            self.squared_error += error / modulation.power();
        }
        self.symbols += count;
        self.slip = (self.tracker.clock().drift() * self.time()).round() as i64;
    }

    /// Whether the last symbol read is BPSK turned by 90 degrees.
    #[inline(always)]
    pub(super) fn last_is_in_quadrature<I: Isa>(&self, isa: I) -> bool {
        self.equalizer
            .is_in_quadrature(isa, &self.batch[self.pilots.count - 1])
    }

    #[inline(always)]
    pub(super) fn measure<I: Isa>(&self, isa: I) -> Measurements {
        let size = FFT_SIZE as f32;
        let noise_gain = noise_gain(self.window.overlap);
        let (residual, residual_count) = self.tracker.residual();
        let training_count = 2 * USED_SUBCARRIERS;
        let bin_noise = (self.training_noise * training_count as f32 + 2.0 * residual / noise_gain)
            / (training_count + residual_count) as f32;
        let power = self.energy / ((self.symbols + 2) as f32 * size * size);

        let gains = pack(self.channel.seen_from(isa, self.first_path));
        let to_sample_scale = (USED_SUBCARRIERS as f32).sqrt() / size;
        Measurements {
            signal: (power - noise_gain * bin_noise / size).max(0.01 * power),
            noise: bin_noise / size,
            turns_per_sample: self.turns_per_sample
                + self.tracker.frequency() / SYMBOL_SAMPLES as f32,
            clock_offset_ppm: self.tracker.clock().offset_ppm(),
            squared_error: self.squared_error / ((self.symbols - 1) * DATA_SUBCARRIERS) as f32,
            csi: std::array::from_fn(|i| bin(&gains, used_subcarrier(i)) * to_sample_scale),
        }
    }

    /// The symbols of this frame that the batch still holds.
    pub(super) fn constellation(&self, modulation: Modulation) -> Constellation<'_> {
        // SIGNAL and up to two more symbols come before the first full batch.
        let was_full = self.symbols >= MAX_BATCH + 3;
        let count = if was_full {
            MAX_BATCH
        } else {
            self.pilots.count
        };
        Constellation {
            symbols: &self.batch[..count],
            modulation,
        }
    }

    /// Fills the batch with the data subcarriers and pilots of the next `count` symbols.
    #[inline(always)]
    fn transform<I: Isa>(&mut self, isa: I, history: &History, count: usize) {
        let start = self.window_start();
        let mut energy = isa.splat(0.0);
        for i in 0..count.min(MAX_BATCH) {
            let spectrum @ [a, b, c, d] =
                self.downconverter
                    .spectrum(isa, history, start + (SYMBOL_SAMPLES * i) as i64);
            energy = energy + ((a.power() + b.power()) + (c.power() + d.power()));
            self.batch[i] = data_subcarriers(isa, &spectrum);
            let (spectrum, polarity) = (pack(spectrum), pilot_polarity(self.symbols + i));
            for (values, (subcarrier, sign)) in self.pilots.values.iter_mut().zip(PILOTS) {
                values.set(i, bin(&spectrum, subcarrier) * (sign * polarity));
            }
        }
        self.energy += energy.sum();

        let turns_after =
            |samples: i64| (f64::from(self.turns_per_sample) * samples as f64).fract() as f32;
        let first_turns = isa.splat(turns_after(start - (self.anchor - TRAINING_LEAD)));
        let turns = first_turns + isa.load(&RAMP) * isa.splat(turns_after(SYMBOL_SAMPLES as i64));
        self.pilots.carrier_turns = turns.to_array();
        self.pilots.count = count;
        self.pilots.first_time = self.time();
        self.pilots.slip = self.slip as f32;
    }

    #[inline(always)]
    fn window_start(&self) -> i64 {
        self.anchor
            + SIGNAL_OFFSET
            + self.window.offset
            + self.slip
            + (SYMBOL_SAMPLES * self.symbols) as i64
    }

    /// Symbols from the middle of the two training windows to the next window.
    #[inline(always)]
    fn time(&self) -> f32 {
        let lead = SIGNAL_OFFSET + self.window.offset + TRAINING_LEAD - FFT_SIZE as i64 / 2;
        lead as f32 / SYMBOL_SAMPLES as f32 + self.symbols as f32
    }
}

#[inline(always)]
fn pack<I: Isa>([a, b, c, d]: Block<I>) -> [Packed; 4] {
    [a.pack(), b.pack(), c.pack(), d.pack()]
}

#[inline(always)]
fn bin(spectrum: &[Packed; 4], subcarrier: i32) -> Sample {
    let place = place_of(subcarrier);
    spectrum[place / LANES].get(place % LANES)
}
