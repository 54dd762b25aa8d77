//! Faults that spread over all of a symbol's subcarriers, but take few numbers to describe in time.

use std::f64::consts::PI;

use crate::fft::{self, Block, FFT_SIZE, cosine};
use crate::simd::{Complexes, Floats, Isa, LANES, phasors};
use crate::subcarriers::{Bins, DATA_BINS, SUBCARRIERS};

/// No more impulses than this are taken out of a symbol.
pub(super) const MAX_IMPULSES: usize = 6;

/// An impulse has this multiple of the mean error power. Noise has it in one symbol of 200.
const IMPULSE: f32 = 9.0;

/// Half a cosine, a whole one and so on. The first three hold 83 % of a random walk about its mean.
const MODES: [Bins; 3] = {
    let mut modes = [[[0.0; LANES]; 4]; 3];
    let mut i = 0;
    while i < 3 * FFT_SIZE {
        let (mode, n) = (i / FFT_SIZE, i % FFT_SIZE);
        let half_turns = ((mode + 1) as f64 * (n as f64 + 0.5) / FFT_SIZE as f64 + 1.0) % 2.0 - 1.0;
        modes[mode][n / LANES][n % LANES] = cosine(PI * half_turns) as f32;
        i += 1;
    }
    modes
};

/// Takes out how the phase moves within the symbol, which lets each subcarrier leak into the next.
#[inline(always)]
pub(super) fn steady_phase<I: Isa>(
    isa: I,
    received: &mut Block<I>,
    channel: &Block<I>,
    points: &Block<I>,
    noise: &[I::Floats; 4],
) {
    let mean_noise = ((noise[0] + noise[1]) + (noise[2] + noise[3])).sum() / FFT_SIZE as f32;
    let (mut expected, mut errors) = (*received, *received);
    for row in 0..4 {
        expected[row] = channel[row] * points[row];
        let usual = isa.splat(2.0 * mean_noise);
        errors[row] = (received[row] - expected[row]).scale(usual / noise[row].max(usual));
    }
    let (mut waveform, errors) = (fft::inverse(isa, expected), fft::inverse(isa, errors));
    let (mut leads, mut energy) = ([isa.splat(0.0); 4], isa.splat(1e-30));
    for row in 0..4 {
        leads[row] = errors[row].mul_conj(waveform[row]).im;
        energy = energy + waveform[row].power();
    }
    let mut radians = [isa.splat(0.0); 4];
    let scale = 2.0 / (energy.sum() * FFT_SIZE as f32);
    for mode in &MODES {
        let mut sum = isa.splat(0.0);
        for row in 0..4 {
            sum = sum + leads[row] * isa.load(&mode[row]);
        }
        let size = isa.splat(sum.sum() * scale);
        for row in 0..4 {
            radians[row] = radians[row] + size * isa.load(&mode[row]);
        }
    }
    for row in 0..4 {
        waveform[row] = waveform[row].scale(radians[row]);
    }
    for (bins, leak) in received.iter_mut().zip(fft::forward(isa, waveform)) {
        (bins.re, bins.im) = (bins.re + leak.im, bins.im - leak.re);
    }
}

/// If the symbol's error is `outlier` times the usual and one sample stands out in it, takes that
/// out. The empty bins and the pilots count most, as no wrong decision hides the error there.
#[inline(always)]
pub(super) fn remove_impulse<I: Isa>(
    isa: I,
    received: &mut Block<I>,
    channel: &Block<I>,
    points: &Block<I>,
    noise: &[I::Floats; 4],
    outlier: f32,
) -> bool {
    let (mut errors, mut excess) = (*received, isa.splat(0.0));
    for row in 0..4 {
        errors[row] = received[row] - channel[row] * points[row];
        excess = excess + errors[row].power() / noise[row];
    }
    let excess = excess.sum() / FFT_SIZE as f32;
    if excess.is_nan() || excess < outlier {
        return false;
    }
    let (mut total, mut spread) = (isa.splat(0.0), isa.splat(0.0));
    for row in 0..4 {
        let doubt = isa.splat(1.0) + isa.load(&DATA_BINS[row]) * isa.splat(excess.min(4.0) - 1.0);
        let weight = isa.splat(1.0) / (noise[row] * doubt);
        errors[row] = errors[row].scale(weight);
        (total, spread) = (total + weight, spread + errors[row].power());
    }
    let samples = fft::pack(fft::inverse(isa, errors));
    let (mut peak, mut at) = (0.0, 0);
    for n in 0..FFT_SIZE {
        let power = samples[n / LANES].get(n % LANES).norm_sqr();
        if power > peak {
            (peak, at) = (power, n);
        }
    }
    if peak <= IMPULSE * spread.sum() {
        return false;
    }
    let impulse = Complexes::splat(isa, samples[at / LANES].get(at % LANES) / total.sum());
    for (bins, subcarriers) in received.iter_mut().zip(&SUBCARRIERS) {
        let turns = isa.load(subcarriers) * isa.splat(-(at as f32) / FFT_SIZE as f32);
        *bins = *bins - impulse * phasors(isa, turns);
    }
    true
}
