//! Fills in the samples of a symbol that were blanked, and takes out an impulse that was too weak
//! for that. Each is one unknown in the equations that the empty bins at the edges give.

use super::transformer::Transformer;
use super::{Setup, Spectrum};
use crate::Sample;
use crate::fft::FFT_SIZE;
use crate::rx::history::History;
use crate::rx::linear::System;
use crate::simd::{Complexes, Floats, Isa, LANES, Packed, phasors};

/// The most samples that are mended in one symbol.
const MAX_SAMPLES: usize = 6;

/// An impulse explains this many times the noise of a bin.
const SIGNIFICANT: f32 = 14.0;

/// `spectrum` is that of the window from `start` on in `repaired`, which was made from `raw`.
#[inline(always)]
pub(super) fn mend<I: Isa>(
    isa: I,
    setup: &Setup,
    transformer: &Transformer,
    [repaired, raw]: [&[History]; 2],
    antenna: usize,
    start: i64,
    spectrum: &mut Spectrum,
) {
    let (tones, phases) = (setup.mode.width.tones(), transformer.phases);
    let edge = tones.used[tones.used.len() - 1] + 1;
    let empty = tones.rows * LANES + 1 - 2 * edge as usize;
    // The empty bins are neighbours across the band's edge, and fit one vector.
    let (mut bins, mut numbers, mut mask, mut energy) =
        (Packed::ZERO, [0.0; LANES], [0.0; LANES], isa.splat(0.0));
    for lane in 0..empty {
        let size = (tones.rows * LANES) as i32;
        let tone = (edge + lane as i32 + size / 2) % size - size / 2;
        bins.set(lane, Packed::at(spectrum, tones.place(tone)));
        (numbers[lane], mask[lane]) = (tone as f32, 1.0);
    }
    for values in &spectrum[..tones.rows] {
        energy = energy + values.load(isa).power();
    }
    let mut times = [0.0; MAX_SAMPLES];
    let mut count = 0;
    for phase in 0..phases {
        let input = antenna * phases + phase;
        for first in (0..FFT_SIZE).step_by(LANES) {
            let (now, before) = (
                repaired[input].load(isa, start + first as i64),
                raw[input].load(isa, start + first as i64),
            );
            let mut blanked = (now - before).power().above(
                (now - Complexes::splat(isa, transformer.dcs[input])).power() * isa.splat(100.0),
            );
            while blanked != 0 && count < MAX_SAMPLES {
                times[count] =
                    (first + blanked.trailing_zeros() as usize) as f32 + 0.5 * phase as f32;
                (count, blanked) = (count + 1, blanked & (blanked - 1));
            }
        }
    }
    let (bins, mask) = (bins.load(isa), isa.load(&mask));
    let mut most = SIGNIFICANT * empty as f32;
    if count == 0 && bins.power().sum() > SIGNIFICANT {
        for sample in 0..phases * FFT_SIZE {
            let time = sample as f32 / phases as f32;
            let explained = bins.mul_conj(effect(isa, &numbers, time)).sum().norm_sqr();
            if explained > most {
                (most, times[0], count) = (explained, time, 1);
            }
        }
    }
    if count == 0 {
        return;
    }
    // An unknown is about as large as any sample, which bounds those that the bins hardly tell apart.
    let ridge = (tones.rows * LANES).pow(2) as f32 / (4.0 * energy.sum()).max(1.0);
    let mut system = System::<{ 2 * MAX_SAMPLES }>::new();
    for (index, &time) in times[..count].iter().enumerate() {
        let own = effect(isa, &numbers, time).scale(mask);
        let (wanted, mut shared) = (bins.mul_conj(own).sum(), [Sample::ZERO; MAX_SAMPLES]);
        for (shared, &other) in shared.iter_mut().zip(&times[..=index]) {
            *shared = effect(isa, &numbers, other).mul_conj(own).sum();
        }
        shared[index] = (shared[index].re + ridge).into();
        system.push(wanted.re, |it| {
            [shared[it / 2].re, -shared[it / 2].im][it % 2]
        });
        system.push(wanted.im, |it| {
            [shared[it / 2].im, shared[it / 2].re][it % 2]
        });
    }
    for (&time, &[re, im]) in times[..count].iter().zip(system.solve().0.as_chunks().0) {
        for (values, numbers) in spectrum[..tones.rows].iter_mut().zip(&tones.numbers) {
            *values = (values.load(isa)
                - effect(isa, numbers, time) * Complexes::splat(isa, Sample::new(re, im)))
            .pack();
        }
    }
}

/// What a sample at `time` adds to the subcarriers `numbers`.
#[inline(always)]
fn effect<I: Isa>(isa: I, numbers: &[f32; LANES], time: f32) -> Complexes<I> {
    phasors(isa, isa.load(numbers) * isa.splat(-time / FFT_SIZE as f32))
}
