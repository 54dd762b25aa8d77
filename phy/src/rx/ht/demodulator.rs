//! From the symbols of one frame to soft bits, in batches of up to sixteen.

use super::channel::{Channel, advance};
use super::demapper::demap;
use super::equalizer::Equalizer;
use super::transformer::Transformer;
use super::{PAIR, Spectrum, impulses};
use crate::Sample;
use crate::fft::FFT_SIZE;
use crate::ht::{DataField, Interleaver, Kind, MAX_PILOTS, MAX_ROWS, Mode, Width};
use crate::rate::SYMBOL_SAMPLES;
use crate::rx::delay_profile::Window;
use crate::rx::downconverter::noise_gain;
use crate::rx::history::History;
use crate::rx::measurements::Measurements;
use crate::rx::pilots::{PilotBatch, PilotTracker};
use crate::rx::synchronizer::{LONG_SYMBOL_OFFSET, Training};
use crate::rx::{Constellation, CsiMatrix};
use crate::simd::{Floats, Isa, LANES, Packed, RAMP, outlined};
use crate::subcarriers::{Bins, GUARD_SAMPLES, USED_SUBCARRIERS, used_subcarrier};

/// What the preamble and the signal fields say about a frame.
#[derive(Clone, Debug, Default)]
pub(in crate::rx) struct Setup {
    pub(in crate::rx) mode: Mode,
    pub(in crate::rx) field: DataField,
    /// With its anchor in the time of the inputs.
    pub(in crate::rx) training: Training,
    pub(in crate::rx) turns_per_sample: f32,
    /// Whether the training is from the one input itself.
    pub(in crate::rx) is_alone: bool,
    /// Whether what no echo explains in the channel is an error.
    pub(in crate::rx) is_smooth: bool,
}

impl Setup {
    /// Where a symbol that starts `offset` samples into the frame would end a long guard interval.
    pub(super) fn useful_start(&self, offset: usize) -> i64 {
        self.training.anchor - LONG_SYMBOL_OFFSET + (offset + GUARD_SAMPLES) as i64
    }

    /// Where narrow interference lies, if the preamble had the frame's subcarriers.
    pub(super) fn trust(&self) -> Option<&Bins> {
        self.training
            .trust
            .as_ref()
            .filter(|_| self.mode.width != Width::Mhz40)
    }

    pub(super) fn window(&self) -> Window {
        let snr = self.training.signal() / self.training.noise;
        (self.training.profile).window_within(
            self.mode.guard_samples(),
            self.mode.space_time_streams > 1,
            snr,
        )
    }
}

#[derive(Clone, Debug, Default)]
pub(in crate::rx) struct Demodulator {
    pub(super) setup: Setup,
    pub(super) window: Window,
    pub(super) transformer: Transformer,
    channel: Channel,
    pub(super) equalizer: Equalizer,
    pub(super) interleaver: Interleaver,
    tracker: PilotTracker,
    /// By symbol in the pilots' period, pilot and antenna: what takes out their channel and sign.
    pilot_factors: [[[Sample; PAIR]; MAX_PILOTS]; MAX_PILOTS],
    /// The window of the first long training symbol.
    reference: i64,
    last_end: i64,
    is_trained: bool,
    symbols: usize,
    slip: i64,
    /// For each antenna, summed over the bins of all symbols.
    energies: [f32; PAIR],
    squared_error: f32,
    pilots: PilotBatch,
    spectra: [[Spectrum; PAIR]; LANES],
    /// The latest batches' points, by symbol, stream and row.
    points: Vec<Packed>,
    csi: Vec<Sample>,
}

impl Demodulator {
    /// Turns to a new frame.
    pub(in crate::rx) fn begin(&mut self, setup: Setup) {
        (self.window, self.setup) = (setup.window(), setup);
        self.rewind();
    }

    pub(super) fn rewind(&mut self) {
        (self.is_trained, self.symbols, self.slip) = (false, 0, 0);
        (self.energies, self.squared_error) = ([0.0; PAIR], 0.0);
    }

    pub(in crate::rx) fn setup(&self) -> &Setup {
        &self.setup
    }

    fn batch(&self) -> usize {
        LANES.min(self.setup.field.symbols - self.symbols)
    }

    pub(in crate::rx) fn is_done(&self) -> bool {
        self.batch() == 0
    }

    /// Where the next batch will have arrived.
    pub(in crate::rx) fn needs(&self) -> i64 {
        self.window_start(self.symbols + self.batch() - 1) + FFT_SIZE as i64
    }

    /// Where the last window has ended, once all are read.
    pub(super) fn end(&self) -> i64 {
        self.last_end
    }

    /// Samples by which the clock offset has delayed the frame so far.
    pub(in crate::rx) fn slip(&self) -> i64 {
        self.slip
    }

    #[inline(always)]
    fn window_start(&self, symbol: usize) -> i64 {
        let mode = &self.setup.mode;
        self.setup
            .useful_start(mode.samples(symbol) + mode.guard_samples() - GUARD_SAMPLES)
            + self.window.offset
            + self.slip
    }

    /// Symbols from the training to the next window.
    fn time(&self) -> f32 {
        (self.window_start(self.symbols) - self.slip - self.reference) as f32
            / self.setup.mode.symbol_samples() as f32
    }

    /// Reads the next batch into its place in `soft`, and returns its points. Where `inputs` were
    /// repaired, `raw` has them as they came, and impulses are looked for.
    #[inline(always)]
    pub(in crate::rx) fn step<I: Isa>(
        &mut self,
        isa: I,
        inputs: &[History],
        raw: Option<&[History]>,
        soft: &mut [i8],
    ) -> &[Packed] {
        if !self.is_trained {
            outlined!(isa, self.train(isa, inputs));
        }
        let (mode, count, antennas) = (self.setup.mode, self.batch(), self.transformer.antennas);
        outlined!(isa, self.transform(isa, inputs, raw, count));
        let correction = outlined!(isa, self.tracker.track(isa, &self.pilots));
        let vectors = mode.streams * mode.width.tones().rows;
        self.points
            .resize(vectors * LANES.min(self.setup.field.symbols), Packed::ZERO);
        let points = &mut self.points[..vectors * count];
        outlined!(
            isa,
            self.equalizer.apply(
                isa,
                &mode,
                antennas,
                &self.spectra[..count],
                &correction,
                points
            )
        );
        let places = self.interleaver.places(&mode);
        self.squared_error += demap(
            isa,
            &mode,
            places,
            points,
            &self.equalizer.weights,
            &mut soft[self.symbols * places.len()..],
        );
        self.last_end = self.window_start(self.symbols + count - 1) + FFT_SIZE as i64;
        self.symbols += count;
        self.slip = (self.tracker.clock().drift() * self.time()).round() as i64;
        &self.points[..vectors * count]
    }

    #[inline(always)]
    fn train<I: Isa>(&mut self, isa: I, inputs: &[History]) {
        outlined!(
            isa,
            self.transformer
                .start(isa, inputs, &self.setup, self.window.overlap)
        );
        self.reference = outlined!(
            isa,
            self.channel.estimate(
                isa,
                inputs,
                &self.transformer,
                &self.setup,
                self.window.offset
            )
        );
        self.equalizer
            .set(isa, &self.channel, self.transformer.antennas, &self.setup);
        self.prepare_pilots();
        self.is_trained = true;
    }

    /// All antennas' pilots on one subcarrier become one, whose channel is real.
    fn prepare_pilots(&mut self) {
        let (mode, tones) = (&self.setup.mode, self.setup.mode.width.tones());
        let (antennas, streams) = (
            &self.channel.pilots[..self.transformer.antennas],
            0..mode.space_time_streams,
        );
        let mut pilots = [(0, Sample::ZERO); MAX_PILOTS];
        for (pilot, &tone) in tones.pilots.iter().enumerate() {
            let gains = antennas.iter().flat_map(|it| &it[streams.clone()]);
            let size = gains
                .map(|it| it[pilot].norm_sqr())
                .sum::<f32>()
                .max(1e-12)
                .sqrt();
            let trust = self
                .setup
                .trust()
                .map_or(1.0, |it| it.as_flattened()[tones.place(tone)].sqrt());
            pilots[pilot] = (tone, (size * trust).into());
            for (symbol, factors) in self.pilot_factors[..tones.pilots.len()]
                .iter_mut()
                .enumerate()
            {
                for (factor, gains) in factors[pilot].iter_mut().zip(antennas) {
                    let sent: Sample = streams
                        .clone()
                        .map(|it| gains[it][pilot] * mode.pilot(it, pilot, symbol))
                        .sum();
                    *factor = sent.conj() * (trust / size);
                }
            }
        }
        let pilots = &pilots[..tones.pilots.len()];
        self.tracker = PilotTracker::new(pilots, self.equalizer.snr, 1.0, self.time());
        if mode.space_time_streams > 1 && mode.kind != Kind::Vht {
            self.tracker.ignore_magnitudes();
        }
    }

    /// Fills the batch with the spectra and pilots of the next `count` symbols.
    #[inline(always)]
    fn transform<I: Isa>(
        &mut self,
        isa: I,
        inputs: &[History],
        raw: Option<&[History]>,
        count: usize,
    ) {
        let (mode, tones) = (self.setup.mode, self.setup.mode.width.tones());
        let (start, period) = (self.window_start(self.symbols), mode.symbol_samples());
        self.pilots.values = Default::default();
        for antenna in 0..self.transformer.antennas {
            let mut energy = isa.splat(0.0);
            for (symbol, spectra) in self.spectra[..count].iter_mut().enumerate() {
                let (start, spectrum) = (start + (period * symbol) as i64, &mut spectra[antenna]);
                energy = energy
                    + self
                        .transformer
                        .transform(isa, inputs, antenna, start, spectrum);
                if let Some(raw) = raw {
                    outlined!(
                        isa,
                        impulses::mend(
                            isa,
                            &self.setup,
                            &self.transformer,
                            [inputs, raw],
                            antenna,
                            start,
                            spectrum
                        )
                    );
                }
            }
            self.energies[antenna] += energy.sum();
            for (pilot, &tone) in tones.pilots.iter().enumerate() {
                let (place, mut turn) = (
                    tones.place(tone) % (MAX_ROWS * LANES),
                    self.symbols % tones.pilots.len(),
                );
                let values = &mut self.pilots.values[pilot];
                for (symbol, spectra) in self.spectra[..count].iter().enumerate() {
                    let value = Packed::at(&spectra[antenna], place)
                        * self.pilot_factors[turn][pilot][antenna];
                    values.set(symbol, values.get(symbol) + value);
                    turn = if turn + 1 == tones.pilots.len() {
                        0
                    } else {
                        turn + 1
                    };
                }
            }
        }
        let polarities: [f32; LANES] =
            std::array::from_fn(|symbol| mode.polarity(self.symbols + symbol));
        for values in &mut self.pilots.values {
            *values = values.load(isa).scale(isa.load(&polarities)).pack();
        }
        let turns_after =
            |samples: i64| (f64::from(self.setup.turns_per_sample) * samples as f64).fract() as f32;
        let turns = isa.splat(turns_after(start - self.reference))
            + isa.load(&RAMP) * isa.splat(turns_after(period as i64));
        self.pilots.carrier_turns = turns.to_array();
        (self.pilots.count, self.pilots.first_time, self.pilots.slip) =
            (count, self.time(), self.slip as f32);
    }

    /// The SNR of a subcarrier, and whether the pilots have shown phase noise.
    pub(super) fn conditions(&self) -> (f32, bool) {
        (self.equalizer.snr, self.tracker.is_restless())
    }

    #[inline(always)]
    pub(in crate::rx) fn measure<I: Isa>(
        &mut self,
        isa: I,
    ) -> (Measurements, CsiMatrix<'_>, Constellation<'_>) {
        let (mode, tones, antennas) = (
            self.setup.mode,
            self.setup.mode.width.tones(),
            self.transformer.antennas,
        );
        let (size, kept) = ((tones.rows * LANES) as f32, noise_gain(self.window.overlap));
        let (residual, residual_count) = self.tracker.residual();
        let training_count = 2 * USED_SUBCARRIERS;
        let noise = (training_count as f32 + 2.0 * residual / kept)
            / (training_count + residual_count) as f32;
        let (mut snr, mut power) = (0.0, 0.0);
        self.csi.clear();
        for antenna in 0..antennas {
            let bin_power = self.energies[antenna] / (self.symbols as f32 * size);
            let signal = (bin_power - kept * noise).max(0.01 * bin_power);
            snr += signal / noise;
            power += (signal + noise) * self.transformer.noises[antenna] / antennas as f32;
            let scale = (self.transformer.noises[antenna] * tones.used.len() as f32 / size).sqrt();
            for mut gains in self.channel.gains[antenna]
                .into_iter()
                .take(mode.space_time_streams)
            {
                advance(
                    isa,
                    tones,
                    &mut gains,
                    (self.setup.training.profile.first_strong - self.window.offset) as f32,
                );
                // The sender has turned the upper half of 40 MHz by 90 degrees.
                let upper = if mode.width == Width::Mhz40 {
                    -Sample::I
                } else {
                    Sample::ONE
                } * scale;
                let gain = |&tone: &i32| {
                    Packed::at(&gains, tones.place(tone))
                        * if tone > 0 { upper } else { scale.into() }
                };
                self.csi.extend(tones.used.iter().map(gain));
            }
        }
        let (factor, middle) = (mode.width.factor() as i32, tones.used.len() as i32 / 2);
        let index =
            |tone: i32| middle + factor * tone + if tone > 0 { -factor } else { factor - 1 };
        let period = mode.symbol_samples() as f32;
        let points = (self.symbols * mode.coded_bits() / mode.scheme.bits) as f32;
        let measurements = Measurements {
            snr,
            power,
            turns_per_sample: self.setup.turns_per_sample + self.tracker.frequency() / period,
            clock_offset_ppm: self.tracker.clock().offset_ppm() * SYMBOL_SAMPLES as f32 / period,
            squared_error: self.squared_error / (points * mode.scheme.power()),
            csi: std::array::from_fn(|i| self.csi[index(used_subcarrier(i)) as usize]),
        };
        let matrix = CsiMatrix {
            gains: &self.csi,
            streams: mode.space_time_streams,
            subcarriers: tones.used.len(),
        };
        (
            measurements,
            matrix,
            Constellation::new(&self.points, mode.scheme.power()),
        )
    }
}
