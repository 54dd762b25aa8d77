//! Which subcarriers a narrow interferer has spoiled, as the two long training symbols show it.

use crate::fft::{FFT_SIZE, place_of};
use crate::simd::{Complexes, Isa, LANES, Packed, phasors};
use crate::subcarriers::{Bins, SUBCARRIERS, USED_SUBCARRIERS, used_subcarrier};

/// What lies more than 20 dB under the frame is left to the second effort.
const HARMLESS: f32 = 0.01;

/// Noise that is smoothed over five subcarriers passes this multiple of its median once in 10,000.
const OVER_MEDIAN: f32 = 4.5;

/// No echo lifts a subcarrier this far over the median. An interferer that repeats itself does.
const PEAK_OVER_MEDIAN: f32 = 12.0;

/// A value for each used subcarrier, lowest first.
type Band<T> = [T; USED_SUBCARRIERS];

pub(super) struct Interference {
    /// The noise power in a bin that it does not reach.
    pub(super) noise: f32,
    /// The power of signal and noise in such a bin.
    pub(super) power: f32,
    /// For each bin, the noise as a share of noise and interference.
    pub(super) trust: Bins,
}

impl Interference {
    /// `noise` is each bin's power in the difference of the symbols, scaled to one symbol, and
    /// `power` its mean power in both. Returns `None` where the noise is white.
    pub(super) fn find(noise: &Bins, power: &Bins) -> Option<Self> {
        let (noise, power) = (in_order(noise), in_order(power));
        let typical_power = median(power);
        let smooth = smoothed(&noise, &[1.0, 2.0, 2.0, 2.0, 1.0]);
        let floor = median(smooth).max(HARMLESS * typical_power).max(1e-30);
        let peaks = power.map(|power| (power - PEAK_OVER_MEDIAN * typical_power).max(0.0));
        let peaks = smoothed(&peaks, &[1.0, 4.0, 1.0]);
        if (smooth.iter().zip(&peaks)).all(|(noise, peak)| noise + peak < OVER_MEDIAN * floor) {
            return None;
        }
        let mut trust = [[1.0; LANES]; 4];
        let (mut total, mut noise_sum, mut power_sum) = (0.0, 0.0, 0.0);
        for i in 0..USED_SUBCARRIERS {
            let share = floor / (smooth[i] + peaks[i] - floor).max(floor);
            trust.as_flattened_mut()[place_of(used_subcarrier(i))] = share;
            let weight = share * share;
            total += weight;
            (noise_sum, power_sum) = (noise_sum + weight * noise[i], power_sum + weight * power[i]);
        }
        Some(Self {
            noise: noise_sum / total,
            power: power_sum / total,
            trust,
        })
    }

    /// Replaces the gains that are not to be trusted by those of their neighbours. The strongest
    /// path has the delay `delay` in `channel`.
    #[inline(always)]
    pub(super) fn mend<I: Isa>(&self, isa: I, channel: &mut [Packed; 4], delay: f32) {
        let mut turns = [Complexes::zero(isa); 4];
        for row in 0..4 {
            let per_subcarrier = isa.splat(delay / FFT_SIZE as f32);
            turns[row] = phasors(isa, isa.load(&SUBCARRIERS[row]) * per_subcarrier);
            channel[row] = (channel[row].load(isa) * turns[row]).pack();
        }
        self.interpolate(channel);
        for row in 0..4 {
            channel[row] = channel[row].load(isa).mul_conj(turns[row]).pack();
        }
    }

    fn interpolate(&self, channel: &mut [Packed; 4]) {
        const KERNEL: [f32; 13] = [1., 2., 4., 8., 16., 32., 32., 32., 16., 8., 4., 2., 1.];
        let trust = in_order(&self.trust);
        let total = smoothed(&trust, &KERNEL);
        let mend = |part: Bins| {
            let values = in_order(&part);
            let near = smoothed(&std::array::from_fn(|i| values[i] * trust[i]), &KERNEL);
            let mut part = part;
            for i in 0..USED_SUBCARRIERS {
                let own = (4.0 * trust[i]).min(1.0);
                part.as_flattened_mut()[place_of(used_subcarrier(i))] =
                    own * values[i] + (1.0 - own) * near[i] / total[i].max(1e-30);
            }
            part
        };
        let (re, im) = (mend(channel.map(|it| it.re)), mend(channel.map(|it| it.im)));
        *channel = std::array::from_fn(|row| Packed {
            re: re[row],
            im: im[row],
        });
    }
}

fn in_order(bins: &Bins) -> Band<f32> {
    const PLACES: Band<u8> = {
        let mut places = [0; USED_SUBCARRIERS];
        let mut i = 0;
        while i < USED_SUBCARRIERS {
            places[i] = place_of(used_subcarrier(i)) as u8;
            i += 1;
        }
        places
    };
    PLACES.map(|place| bins.as_flattened()[usize::from(place)])
}

/// The weighted mean of each value's neighbours. The band is mirrored at its edges.
fn smoothed<const N: usize>(values: &Band<f32>, kernel: &[f32; N]) -> Band<f32> {
    let (reach, total) = (N / 2, kernel.iter().sum::<f32>());
    let mut padded = [0.0; FFT_SIZE + 1];
    padded[reach..][..USED_SUBCARRIERS].copy_from_slice(values);
    for i in 0..reach {
        padded[reach - 1 - i] = values[i];
        padded[reach + USED_SUBCARRIERS + i] = values[USED_SUBCARRIERS - 1 - i];
    }
    let mut sums = [0.0; USED_SUBCARRIERS];
    for (offset, weight) in kernel.iter().enumerate() {
        for (sum, value) in sums.iter_mut().zip(&padded[offset..]) {
            *sum += weight / total * value;
        }
    }
    sums
}

pub(super) fn median<const N: usize>(mut values: [f32; N]) -> f32 {
    *values.select_nth_unstable_by(N / 2, f32::total_cmp).1
}
