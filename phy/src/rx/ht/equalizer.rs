//! From the antennas' spectra to each stream's points: maximum-ratio combining for one stream, the
//! Alamouti receiver for STBC, and the linear one with the least squared error for two streams.

use super::channel::Channel;
use super::{PAIR, Setup, Spectrum};
use crate::fft::FFT_SIZE;
use crate::ht::{MAX_ROWS, Mode};
use crate::rx::equalizer::SOFT_BIT_UNIT;
use crate::rx::pilots::Correction;
use crate::simd::{Complexes, Floats, Isa, LANES, Packed, phasors};

/// A value for each place of each stream's spectrum.
pub(super) type Weights = [[f32; LANES]; PAIR * MAX_ROWS];

#[derive(Clone, Debug, Default)]
pub(super) struct Equalizer {
    /// By space-time stream and antenna. They are zero on subcarriers without data.
    factors: [[Spectrum; PAIR]; PAIR],
    /// In proportion to each subcarrier's SNR.
    pub(super) weights: Weights,
    /// The mean of that SNR.
    pub(super) snr: f32,
}

impl Equalizer {
    #[inline(always)]
    pub(super) fn set<I: Isa>(
        &mut self,
        isa: I,
        channel: &Channel,
        antennas: usize,
        setup: &Setup,
    ) {
        let (mode, tones, one) = (&setup.mode, setup.mode.width.tones(), isa.splat(1.0));
        let mut total = isa.splat(0.0);
        for row in 0..tones.rows {
            let mut gains = [[Complexes::zero(isa); PAIR]; PAIR];
            for (antenna, channel) in channel.gains[..antennas].iter().enumerate() {
                for stream in 0..mode.space_time_streams {
                    gains[stream][antenna] = channel[stream][row].load(isa);
                }
            }
            let has_data = isa.load(&tones.has_data[row]);
            for stream in 0..mode.space_time_streams {
                let ([a, b], [c, d]) = (gains[stream], gains[1 - stream]);
                let (own, other) = (a.power() + b.power(), c.power() + d.power());
                let (mut matched, mut gain, mut snr) = ([a, b], own + other, own + other);
                if mode.streams > 1 {
                    let shared = a.mul_conj(c) + b.mul_conj(d);
                    matched = [
                        a.scale(other + one) - shared * c,
                        b.scale(other + one) - shared * d,
                    ];
                    gain = (a * d - b * c).power() + own;
                    snr = gain / (other + one);
                }
                let scale =
                    has_data * isa.splat(mode.scheme.power().sqrt()) / gain.max(isa.splat(1e-6));
                for (factors, matched) in self.factors[stream].iter_mut().zip(matched) {
                    factors[row] = matched.conj(isa).scale(scale).pack();
                }
                if stream < mode.streams {
                    self.weights[stream * tones.rows + row] = (snr * has_data).to_array();
                    total = total + snr * has_data;
                }
            }
        }
        self.snr = (total.sum() / (mode.streams * tones.data.len()) as f32).max(1e-6);
        for (vector, weights) in self.weights[..mode.streams * tones.rows]
            .iter_mut()
            .enumerate()
        {
            let trust = setup
                .trust()
                .map_or([1.0; LANES], |trust| trust[vector % tones.rows]);
            *weights = (isa.load(weights) * isa.load(&trust) * isa.splat(SOFT_BIT_UNIT / self.snr))
                .to_array();
        }
    }

    /// Fills `points` by symbol, stream and row, so that they lie near the odd integers.
    #[inline(always)]
    pub(super) fn apply<I: Isa>(
        &self,
        isa: I,
        mode: &Mode,
        antennas: usize,
        spectra: &[[Spectrum; PAIR]],
        correction: &Correction,
        points: &mut [Packed],
    ) {
        let tones = mode.width.tones();
        let vectors = mode.streams * tones.rows;
        for row in 0..tones.rows {
            let arms = (isa.load(&tones.numbers[row]) - isa.splat(correction.pivot))
                * isa.splat(1.0 / FFT_SIZE as f32);
            let (mut slope, step) = (
                phasors(isa, arms * isa.splat(correction.delay)),
                phasors(isa, arms * isa.splat(correction.drift)),
            );
            let mut earlier = [Complexes::zero(isa); PAIR];
            for (symbol, spectra) in spectra.iter().enumerate() {
                let turn = slope * Complexes::splat(isa, correction.common.get(symbol % LANES));
                slope = slope * step;
                let first = self.combine(isa, 0, antennas, spectra, row) * turn;
                let place = symbol * vectors + row;
                points[place] = first.pack();
                if mode.space_time_streams == 1 {
                    continue;
                }
                let second = self.combine(isa, 1, antennas, spectra, row) * turn;
                if !mode.has_stbc() {
                    points[place + tones.rows] = second.pack();
                } else if symbol % 2 == 1 {
                    points[place - vectors] = (earlier[0] + second.conj(isa)).pack();
                    points[place] = (first - earlier[1].conj(isa)).pack();
                }
                earlier = [first, second];
            }
        }
    }

    #[inline(always)]
    fn combine<I: Isa>(
        &self,
        isa: I,
        stream: usize,
        antennas: usize,
        spectra: &[Spectrum; PAIR],
        row: usize,
    ) -> Complexes<I> {
        let first = spectra[0][row].load(isa) * self.factors[stream][0][row].load(isa);
        match antennas {
            1 => first,
            _ => first + spectra[1][row].load(isa) * self.factors[stream][1][row].load(isa),
        }
    }
}
