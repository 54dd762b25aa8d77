//! The sixteen bins of a symbol whose values are known: the pilots, and the empty ones. A fault that
//! is short in time shows in them all, and no wrong decision can hide it there.

use std::f64::consts::TAU;

use crate::Sample;
use crate::fft::{self, FFT_SIZE, cosine, place_of};
use crate::rate::SYMBOL_SAMPLES;
use crate::rx::demodulator::SIGNAL_OFFSET;
use crate::rx::downconverter::Downconverter;
use crate::rx::history::History;
use crate::rx::synchronizer::Training;
use crate::simd::{Complexes, Floats, Isa, LANES, Packed, outlined, phasors};
use crate::subcarriers::pilot_polarity;

/// The subcarrier in each lane, and the lanes of the pilots.
const SUBCARRIERS: [f32; LANES] = [
    -21., -7., 7., 21., 0., 27., 28., 29., 30., 31., -32., -31., -30., -29., -28., -27.,
];
pub(super) const PILOT_LANES: u16 = 0xf;

const PLACES: [u32; LANES] = {
    let mut places = [0; LANES];
    let mut lane = 0;
    while lane < LANES {
        places[lane] = place_of(SUBCARRIERS[lane] as i32) as u32;
        lane += 1;
    }
    places
};

/// What each sample of a window adds to these bins.
pub(super) static SHARES: [Packed; FFT_SIZE] = {
    let mut shares = [Packed::ZERO; FFT_SIZE];
    let mut i = 0;
    while i < FFT_SIZE * LANES {
        let (sample, lane) = (i / LANES, i % LANES);
        let angle = -TAU * ((SUBCARRIERS[lane] as f64 * sample as f64 / FFT_SIZE as f64) % 1.0);
        shares[sample].re[lane] = cosine(angle) as f32;
        shares[sample].im[lane] = cosine(angle - TAU / 4.0) as f32;
        i += 1;
    }
    shares
};

#[derive(Clone, Copy, Debug)]
pub(super) struct Symbol {
    /// Where its window starts.
    pub(super) start: i64,
    pub(super) bins: Packed,
    /// Takes out of the pilots their polarity and the known offsets, so that all symbols have the same.
    pub(super) alignment: Packed,
    /// The summed power of the empty bins, and that of the pilots.
    pub(super) leak: f32,
    pub(super) pilot_power: f32,
}

impl Symbol {
    /// Its pilots, aligned, and zeros in the other lanes.
    #[inline(always)]
    pub(super) fn pilots<I: Isa>(&self, isa: I) -> Complexes<I> {
        let aligned = self.bins.load(isa) * self.alignment.load(isa);
        Complexes::select(PILOT_LANES, aligned, Complexes::zero(isa))
    }
}

#[derive(Clone, Debug, Default)]
pub(super) struct KnownBins {
    /// SIGNAL comes first.
    pub(super) symbols: Vec<Symbol>,
    downconverter: Downconverter,
    pub(super) dc: Sample,
    /// The mean power of a sample.
    pub(super) power: f32,
}

impl KnownBins {
    /// Reads `count` symbols, whose clock drifts by `drift` samples in each.
    #[inline(always)]
    pub(super) fn take<I: Isa>(
        &mut self,
        isa: I,
        samples: &History,
        training: &Training,
        count: usize,
        drift: f32,
    ) {
        (self.dc, self.power) = (training.dc, training.sample_power());
        self.downconverter = Downconverter::new(isa, training.dc, training.turns_per_sample, 0);
        let first = training.anchor + SIGNAL_OFFSET + training.profile.window(f32::INFINITY).offset;
        self.symbols.clear();
        for index in 0..count {
            let delay = drift * (index + 1) as f32;
            let slip = (delay + 0.5f32.copysign(delay)) as i64;
            let elapsed = (SYMBOL_SAMPLES * index) as i64 + slip;
            let carrier = f64::from(training.turns_per_sample) * elapsed as f64;
            let turns = isa.load(&SUBCARRIERS) * isa.splat((delay - slip as f32) / FFT_SIZE as f32)
                - isa.splat((carrier - (carrier as i64) as f64) as f32);
            self.symbols.push(Symbol {
                start: first + elapsed,
                bins: Packed::ZERO,
                alignment: phasors(isa, turns)
                    .scale(isa.splat(pilot_polarity(index)))
                    .pack(),
                leak: 0.0,
                pilot_power: 0.0,
            });
        }
        self.renew(isa, samples, 0);
    }

    /// Reads the symbols from `first` on again.
    #[inline(always)]
    pub(super) fn renew<I: Isa>(&mut self, isa: I, samples: &History, first: usize) {
        outlined!(isa, {
            for symbol in &mut self.symbols[first..] {
                let spectrum = self.downconverter.spectrum(isa, samples, symbol.start);
                let bins = Complexes::pick(isa, &spectrum, &PLACES);
                symbol.bins = bins.pack();
                symbol.leak = Floats::select(PILOT_LANES, isa.splat(0.0), bins.power()).sum();
                symbol.pilot_power = bins.power().to_array()[..4].iter().sum();
            }
        });
    }

    /// The window of a symbol, without DC and the carrier offset.
    #[inline(always)]
    pub(super) fn waveform<I: Isa>(&self, isa: I, samples: &History, symbol: usize) -> [Packed; 4] {
        let mut rows = samples.window(isa, self.symbols[symbol].start);
        for (row, oscillator) in rows.iter_mut().zip(self.downconverter.oscillator()) {
            *row = (*row - Complexes::splat(isa, self.dc)) * oscillator.load(isa);
        }
        fft::pack(rows)
    }

    /// Takes `value` out of one sample of that window.
    #[inline(always)]
    pub(super) fn subtract<I: Isa>(
        &self,
        isa: I,
        samples: &mut History,
        symbol: usize,
        sample: usize,
        value: Sample,
    ) {
        let position = self.symbols[symbol].start + sample as i64;
        let lane = position.rem_euclid(LANES as i64);
        let turn = self.downconverter.oscillator()[sample / LANES].get(sample % LANES);
        let block = samples.load(isa, position - lane);
        let changed = block - Complexes::splat(isa, value * turn.conj());
        samples.store(
            position - lane,
            Complexes::select(1 << lane, changed, block),
        );
    }

    /// What the empty bins of a symbol sum to when nothing has hit it.
    pub(super) fn usual_leak(&self) -> f32 {
        let mean_below = |limit: f32| {
            let leaks = self
                .symbols
                .iter()
                .map(|it| it.leak)
                .filter(|&leak| leak <= limit);
            let (sum, count) = leaks.fold((0.0, 0), |(sum, count), leak| (sum + leak, count + 1));
            sum / count.max(1) as f32
        };
        let usual = (0..3).fold(mean_below(f32::MAX), |mean, _| mean_below(2.0 * mean));
        usual.max(1e-3 * self.power)
    }
}
