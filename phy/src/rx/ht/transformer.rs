//! From each antenna's samples to spectra in which the noise has unit power.

use super::{PAIR, Setup, Spectrum};
use crate::Sample;
use crate::fft::{self, FFT_SIZE};
use crate::ht::Width;
use crate::rx::combiner::{MAX_BRANCHES, Stretch, noise, pool};
use crate::rx::delay_profile::TRAINING_LEAD;
use crate::rx::downconverter::Downconverter;
use crate::rx::history::History;
use crate::rx::synchronizer::dc_of_preamble;
use crate::simd::{Complexes, Isa, Packed, outlined, phasors};

#[derive(Clone, Debug, Default)]
pub(super) struct Transformer {
    pub(super) antennas: usize,
    /// The inputs of an antenna: at 40 MHz, its even and its odd samples.
    pub(super) phases: usize,
    pub(super) dcs: [Sample; MAX_BRANCHES],
    downconverters: [Downconverter; MAX_BRANCHES],
    /// Each antenna's noise power in a sample, and what levels its spectrum.
    pub(super) noises: [f32; PAIR],
    pub(super) scales: [f32; PAIR],
    /// What moves the odd samples' spectrum back by half a sample.
    twiddles: [Packed; 4],
}

impl Transformer {
    /// Takes DC and noise from the legacy preamble.
    #[inline(always)]
    pub(super) fn start<I: Isa>(
        &mut self,
        isa: I,
        inputs: &[History],
        setup: &Setup,
        overlap: usize,
    ) {
        let (training, turns) = (&setup.training, setup.turns_per_sample);
        self.phases = setup.mode.width.factor();
        (self.antennas, self.noises) = (inputs.len() / self.phases, [0.0; PAIR]);
        for (input, history) in inputs.iter().enumerate() {
            let (mut dc, mut power) = (
                training.dc,
                training.noise.max(1e-5 * training.power) / FFT_SIZE as f32,
            );
            if !setup.is_alone {
                let repeat = training.anchor - TRAINING_LEAD - 8;
                let stretch = Stretch {
                    start: repeat,
                    repeat,
                    period: FFT_SIZE as i64,
                    pairs: 80,
                };
                dc = outlined!(isa, dc_of_preamble(isa, history, training.anchor, turns));
                power = noise(isa, history, dc, stretch);
            }
            self.noises[input / self.phases] += power / self.phases as f32;
            (self.dcs[input], self.downconverters[input]) =
                (dc, Downconverter::new(isa, dc, turns, overlap));
        }
        pool(&mut self.noises[..self.antennas]);
        let size = (self.phases * FFT_SIZE) as f32;
        self.scales = self.noises.map(|noise| {
            if noise > 1e-36 {
                (noise * size).sqrt().recip()
            } else {
                0.0
            }
        });
        if self.phases > 1 {
            for (twiddles, tones) in self
                .twiddles
                .iter_mut()
                .zip(&Width::Mhz40.tones().numbers[4..])
            {
                let turns = isa.load(tones) * isa.splat(1.0 / FFT_SIZE as f32) + isa.splat(turns);
                *twiddles = phasors(isa, turns * isa.splat(-0.5)).pack();
            }
        }
    }

    /// Writes the spectrum of the window from `start` on, and returns its bins' powers, partly summed.
    #[inline(always)]
    pub(super) fn transform<I: Isa>(
        &self,
        isa: I,
        inputs: &[History],
        antenna: usize,
        start: i64,
        out: &mut Spectrum,
    ) -> I::Floats {
        let (scale, mut energy) = (isa.splat(self.scales[antenna]), isa.splat(0.0));
        for phase in 0..self.phases {
            let input = antenna * self.phases + phase;
            let mut rows: fft::Block<I> =
                self.downconverters[input].spectrum(isa, &inputs[input], start);
            for (row, values) in rows.iter_mut().enumerate() {
                *values = values.scale(scale);
                energy = energy + values.power();
                if phase == 1 {
                    let (even, odd): (Complexes<I>, _) =
                        (out[row].load(isa), *values * self.twiddles[row].load(isa));
                    (*values, out[4 + row]) = (even - odd, (even + odd).pack());
                }
                out[row] = values.pack();
            }
        }
        energy * isa.splat(self.phases as f32)
    }
}
