//! From the symbols of one frame to soft bits, in batches of up to sixteen.

use super::Constellation;
use super::channel_estimate::ChannelEstimate;
use super::delay_profile::{TRAINING_LEAD, Window};
use super::demapper::demap;
use super::downconverter::{Downconverter, noise_gain};
use super::equalizer::{Equalizer, data_subcarriers, remove_image};
use super::history::History;
use super::measurements::Measurements;
use super::pilots::{PilotBatch, PilotTracker};
use super::synchronizer::Training;
use crate::Sample;
use crate::fft::{FFT_SIZE, pack, place_of};
use crate::rate::{Modulation, SYMBOL_SAMPLES};
use crate::simd::{Floats, Isa, LANES, Packed, RAMP, outlined};
use crate::subcarriers::{
    DATA_SUBCARRIERS, GUARD_SAMPLES, PILOTS, USED_SUBCARRIERS, pilot_polarity, used_subcarrier,
};

pub(super) const MAX_BATCH: usize = LANES;

/// From the start of the first long symbol to the end of the SIGNAL symbol's guard interval.
pub(super) const SIGNAL_OFFSET: i64 = (2 * FFT_SIZE + GUARD_SAMPLES) as i64;

#[derive(Clone, Debug, Default)]
pub(super) struct Demodulator {
    channel: ChannelEstimate,
    downconverter: Downconverter,
    equalizer: Equalizer,
    tracker: PilotTracker,
    training: Training,
    window: Window,
    /// What each pilot is multiplied by: its sign, and less where there is interference.
    pilot_scales: [f32; PILOTS.len()],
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
        outlined!(isa, self.start(isa, training));
    }

    #[inline(always)]
    fn start<I: Isa>(&mut self, isa: I, training: &Training) {
        let signal = training.signal();
        self.training.clone_from(training);
        self.window = training.window();
        self.energy = 2.0
            * (training.power * USED_SUBCARRIERS as f32
                + training.noise * (FFT_SIZE - USED_SUBCARRIERS) as f32);
        (self.symbols, self.slip, self.squared_error) = (0, 0, 0.0);

        self.channel = ChannelEstimate::new(
            isa,
            &training.channel,
            training.noise / 2.0,
            -TRAINING_LEAD,
            training.profile.centre,
        );
        self.downconverter = Downconverter::new(
            isa,
            training.dc,
            training.turns_per_sample,
            self.window.overlap,
        );
        let gains = self.channel.seen_from(isa, self.window.offset);
        self.equalizer = Equalizer::new(isa, &gains, signal);
        let gains = pack(gains);
        let mut pilots = PILOTS.map(|(subcarrier, _)| bin(&gains, subcarrier));
        self.pilot_scales = PILOTS.map(|(_, sign)| sign);
        if let Some(image) = training.image {
            self.equalizer.allow_for(image);
            for (i, pilot) in pilots.iter_mut().enumerate() {
                *pilot *= 1.0 + image * PILOTS[i].1 * PILOTS[PILOTS.len() - 1 - i].1;
            }
        }
        if let Some(trust) = &training.trust {
            self.equalizer.discount(isa, trust);
            for (i, (subcarrier, _)) in PILOTS.into_iter().enumerate() {
                let scale = trust.as_flattened()[place_of(subcarrier)].sqrt();
                (pilots[i], self.pilot_scales[i]) =
                    (pilots[i] * scale, self.pilot_scales[i] * scale);
            }
        }
        let pilots: [_; PILOTS.len()] = std::array::from_fn(|i| (PILOTS[i].0, pilots[i]));
        self.tracker = PilotTracker::new(&pilots, signal, training.noise, self.time());
    }

    pub(super) fn training(&self) -> &Training {
        &self.training
    }

    pub(super) fn channel(&self) -> &ChannelEstimate {
        &self.channel
    }

    /// Whether the pilots have shown phase noise, or something like it.
    pub(super) fn is_restless(&self) -> bool {
        self.tracker.is_restless()
    }

    /// The clock's drift in samples a symbol, and the carrier's residual offset in turns a symbol.
    pub(super) fn drifts(&self) -> (f32, f32) {
        (self.tracker.clock().drift(), self.tracker.frequency())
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
        let batch = &mut self.batch[..count];
        outlined!(
            isa,
            self.equalizer
                .apply(isa, batch, &correction, modulation.power().sqrt())
        );
        if let Some(image) = self.training.image {
            outlined!(isa, remove_image(isa, batch, image));
        }
        let errors @ [a, b, c] = demap(isa, modulation, batch, &self.equalizer.weights, soft);
        if let Some(weights) = self
            .equalizer
            .weights_by_errors(isa, &errors, count, modulation)
        {
            demap(isa, modulation, batch, &weights, soft);
        }
        let error = (isa.load(&a) + isa.load(&b) + isa.load(&c)).sum();
        if self.symbols > 0 {
            self.squared_error += error / modulation.power();
        }
        self.symbols += count;
        self.slip = (self.tracker.clock().drift() * self.time()).round() as i64;
    }

    /// The power of one of the latest BPSK symbols on the real axis, and on the imaginary one.
    #[inline(always)]
    pub(super) fn axes<I: Isa>(&self, isa: I, symbol: usize) -> [f32; 2] {
        self.equalizer.axes(isa, &self.batch[symbol])
    }

    /// The soft bits of the latest two BPSK symbols, each of which may be `turned` by 90 degrees.
    #[inline(always)]
    pub(super) fn soft_bits<I: Isa>(&self, isa: I, turned: [bool; 2], soft: &mut [i8]) {
        let mut symbols = [self.batch[0], self.batch[1]];
        for (symbol, _) in symbols.iter_mut().zip(turned).filter(|it| it.1) {
            symbol.iter_mut().for_each(|points| points.re = points.im);
        }
        demap(
            isa,
            Modulation::Bpsk,
            &symbols,
            &self.equalizer.weights,
            soft,
        );
    }

    #[inline(always)]
    pub(super) fn measure<I: Isa>(&self, isa: I) -> Measurements {
        let size = FFT_SIZE as f32;
        let noise_gain = noise_gain(self.window.overlap);
        let (residual, residual_count) = self.tracker.residual();
        let training_count = 2 * USED_SUBCARRIERS;
        let bin_noise = (self.training.noise * training_count as f32 + 2.0 * residual / noise_gain)
            / (training_count + residual_count) as f32;
        let power = self.energy / ((self.symbols + 2) as f32 * size * size);

        let gains = pack(
            self.channel
                .seen_from(isa, self.training.profile.first_strong),
        );
        let to_sample_scale = (USED_SUBCARRIERS as f32).sqrt() / size;
        let (signal, noise) = (
            (power - noise_gain * bin_noise / size).max(0.01 * power),
            bin_noise / size,
        );
        Measurements {
            snr: signal / noise,
            power: signal + noise,
            turns_per_sample: self.training.turns_per_sample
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
        Constellation::new(self.batch[..count].as_flattened(), modulation.power())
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
            for (pilot, (subcarrier, _)) in PILOTS.into_iter().enumerate() {
                let scale = self.pilot_scales[pilot] * polarity;
                self.pilots.values[pilot].set(i, bin(&spectrum, subcarrier) * scale);
            }
        }
        self.energy += energy.sum();

        let turns_after = |samples: i64| {
            (f64::from(self.training.turns_per_sample) * samples as f64).fract() as f32
        };
        let first_turns = isa.splat(turns_after(start - (self.training.anchor - TRAINING_LEAD)));
        let turns = first_turns + isa.load(&RAMP) * isa.splat(turns_after(SYMBOL_SAMPLES as i64));
        self.pilots.carrier_turns = turns.to_array();
        self.pilots.count = count;
        self.pilots.first_time = self.time();
        self.pilots.slip = self.slip as f32;
    }

    #[inline(always)]
    fn window_start(&self) -> i64 {
        self.training.anchor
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
fn bin(spectrum: &[Packed; 4], subcarrier: i32) -> Sample {
    let place = place_of(subcarrier);
    spectrum[place / LANES].get(place % LANES)
}
