//! The response to one chip, as the preamble shows it, and the filters that follow from it.

use super::filter::{CENTRE, Filter, Spectrum, TAPS, WORD};
use super::sounding::Sounding;
use crate::Sample;
use crate::dsss::{CHIP_TICKS, SAMPLE_TICKS, SYMBOL_SAMPLES};
use crate::fft::{self, FFT_SIZE};
use crate::rx::channel_estimate::advance;
use crate::rx::history::History;
use crate::simd::{Complexes, Floats, Isa, LANES, Packed, RAMP, outlined, phasors};
use crate::subcarriers::{SUBCARRIERS, USED_SUBCARRIERS, used_subcarrier};

/// Chips in a sample.
const CHIP_RATE: f32 = SAMPLE_TICKS as f32 / CHIP_TICKS as f32;

/// What the model leaves out, such as aliases and late echoes, counts as noise of this share.
const MISFIT: f32 = 0.005;

/// The powers of a frame, by sample, on the branch that hears it best.
#[derive(Clone, Copy, Debug, Default)]
pub(in crate::rx) struct Levels {
    pub(in crate::rx) branch: usize,
    pub(in crate::rx) dc: Sample,
    pub(in crate::rx) signal: f32,
    pub(in crate::rx) noise: f32,
}

#[derive(Clone, Debug, Default)]
pub(super) struct Pulse {
    pub(super) levels: Levels,
    /// In units of the amplitude of noise and misfit.
    taps: Packed,
    spectrum: Spectrum,
}

impl Pulse {
    /// `first` is where the window of the sounding's first symbol starts, and `symbols` are its
    /// decisions at unit length.
    #[inline(always)]
    pub(super) fn estimate<I: Isa>(
        isa: I,
        history: &History,
        branch: usize,
        first: i64,
        sounding: &Sounding,
        turns_per_sample: f32,
    ) -> Self {
        let (dc, count) = (
            Complexes::splat(isa, sounding.dcs[branch]),
            sounding.count - 2,
        );
        let sent = |symbol| Packed::at(&sounding.decided, symbol);
        let start = |symbol| first + (SYMBOL_SAMPLES * symbol) as i64;
        let (mut sums, mut before, mut after) =
            ([Complexes::zero(isa); 2], Sample::ZERO, Sample::ZERO);
        for symbol in 1..=count {
            let undo = sent(symbol).conj() / count as f32;
            for (row, sum) in sums.iter_mut().enumerate() {
                *sum = *sum
                    + (history.load(isa, start(symbol) + (LANES * row) as i64) - dc)
                        * Complexes::splat(isa, undo);
            }
            (before, after) = (
                before + sent(symbol - 1) * undo,
                after + sent(symbol + 1) * undo,
            );
        }
        // A window also holds the end of the symbol before it, and the start of the next.
        let (mut shape, mut tail) = (
            [sums[0].pack(), sums[1].pack(), Packed::ZERO, Packed::ZERO],
            Packed::ZERO,
        );
        let determinant = 1.0 - before * after;
        for early in 0..TAPS - SYMBOL_SAMPLES {
            let (a, b) = (
                Packed::at(&shape, early),
                Packed::at(&shape, early + SYMBOL_SAMPLES),
            );
            tail.set(early, (b - after * a) / determinant);
            Packed::set_at(&mut shape, early, (a - before * b) / determinant);
            Packed::set_at(&mut shape, early + SYMBOL_SAMPLES, tail.get(early));
        }
        let mut rest = isa.splat(0.0);
        for symbol in 1..=count {
            let own = shape[0].load(isa) * Complexes::splat(isa, sent(symbol));
            let earlier = tail.load(isa) * Complexes::splat(isa, sent(symbol - 1));
            rest = rest + (history.load(isa, start(symbol)) - dc - own - earlier).power();
        }
        let noise = rest.sum() / (LANES * (count - 2)) as f32;
        let energy = (shape[0].load(isa).power() + shape[1].load(isa).power()).sum();
        let signal = (energy - noise * TAPS as f32 / count as f32).max(0.0) / SYMBOL_SAMPLES as f32;
        let levels = Levels {
            branch,
            dc: sounding.dcs[branch],
            signal,
            noise,
        };

        let mut rows = fft::load(isa, &shape);
        for (row, values) in rows[..2].iter_mut().enumerate() {
            let times = isa.load(&RAMP) + isa.splat((LANES * row) as f32 - CENTRE as f32);
            *values = (*values * phasors(isa, times * isa.splat(-turns_per_sample)))
                .scale(isa.splat(levels.scale()));
        }
        let mut spectrum = fft::forward(isa, rows);
        for (values, word) in spectrum.iter_mut().zip(&*WORD) {
            let word = word.load(isa);
            *values = values
                .mul_conj(word)
                .scale(isa.splat(1.0 / FFT_SIZE as f32) / word.power());
        }
        // Each tap is kept as far as it stands out from its error.
        let taps = fft::inverse(isa, spectrum)[0];
        let error = isa.splat(noise * levels.scale() * levels.scale() / (6 * count) as f32);
        let taps = taps
            .scale((isa.splat(1.0) - error / taps.power()).max(isa.splat(0.0)))
            .pack();
        Self {
            levels,
            taps,
            spectrum: transform(isa, &taps, 0.0),
        }
    }

    /// The delay of the first strong path after the centre, in samples.
    pub(super) fn delay(&self) -> f32 {
        let power = |tap: usize| self.taps.get(tap).norm_sqr();
        let most = (0..LANES).map(power).fold(0.0, f32::max);
        let is_peak = |&tap: &usize| power(tap) >= 0.3 * most && power(tap) >= power(tap + 1);
        let peak = (1..LANES - 1).find(is_peak).unwrap_or(CENTRE);
        let [before, own, after] = [peak - 1, peak, peak + 1].map(power);
        let fraction = 0.5 * (after - before) / (2.0 * own - before - after).max(1e-30);
        peak as f32 + fraction.clamp(-0.5, 0.5) - CENTRE as f32
    }

    /// The response on the subcarriers of OFDM, with the frame's power as its mean square.
    #[inline(always)]
    pub(super) fn csi<I: Isa>(&self, isa: I) -> [Sample; USED_SUBCARRIERS] {
        let gains = fft::pack(advance(isa, &self.spectrum, CENTRE as f32 + self.delay()));
        let gains: [_; USED_SUBCARRIERS] =
            std::array::from_fn(|i| Packed::at(&gains, fft::place_of(used_subcarrier(i))));
        let power = gains.iter().map(Sample::norm_sqr).sum::<f32>() / USED_SUBCARRIERS as f32;
        gains.map(|gain| gain * (self.levels.signal / power.max(1e-30)).sqrt())
    }
}

impl Levels {
    pub(super) fn snr(&self) -> f32 {
        self.signal / self.noise.max(1e-10 * self.signal).max(1e-36)
    }

    fn scale(&self) -> f32 {
        (self.noise + MISFIT * self.signal)
            .max(1e-36)
            .sqrt()
            .recip()
    }
}

/// Matches `filters` to the Barker symbol, so that together they give its phase at unit length.
#[inline(always)]
pub(super) fn match_symbol<I: Isa>(
    isa: I,
    pulses: &[Pulse],
    turns_per_sample: f32,
    filters: &mut [Filter],
) {
    let mut power = [isa.splat(0.0); 4];
    for pulse in pulses {
        for row in 0..4 {
            power[row] =
                power[row] + pulse.spectrum[row].load(isa).power() * WORD[row].load(isa).power();
        }
    }
    set_filters(
        isa,
        pulses,
        &WORD,
        power,
        (CENTRE, turns_per_sample),
        filters,
    );
}

/// Makes `filters` the linear equaliser with the least squared error, with unit gain for a chip.
#[inline(always)]
pub(super) fn equalise<I: Isa>(
    isa: I,
    pulses: &[Pulse],
    turns_per_sample: f32,
    filters: &mut [Filter],
) {
    let zero = isa.splat(0.0);
    let (mut own, mut folded) = ([zero; 4], [zero; 4]);
    for pulse in pulses {
        // Reading once a chip folds what lies 11 MHz apart.
        let aliases = [
            transform(isa, &pulse.taps, CHIP_RATE),
            transform(isa, &pulse.taps, -CHIP_RATE),
        ];
        for row in 0..4 {
            let (bins, edge) = (
                isa.load(&SUBCARRIERS[row]),
                (CHIP_RATE - 0.5) * FFT_SIZE as f32,
            );
            own[row] = own[row] + pulse.spectrum[row].load(isa).power();
            folded[row] = folded[row]
                + Floats::select(
                    isa.splat(-edge).above(bins),
                    aliases[0][row].load(isa).power(),
                    zero,
                )
                + Floats::select(
                    bins.above(isa.splat(edge)),
                    aliases[1][row].load(isa).power(),
                    zero,
                );
        }
    }
    let mut shape = Spectrum::default();
    for row in 0..4 {
        let inverse =
            isa.splat(1.0) / (isa.splat(1.0) + (own[row] + folded[row]) * isa.splat(CHIP_RATE));
        (shape[row].re, own[row]) = (inverse.to_array(), own[row] * inverse);
    }
    set_filters(
        isa,
        pulses,
        &shape,
        own,
        (TAPS / 2, turns_per_sample),
        filters,
    );
}

/// Matches each filter to its pulse times `shape`. Their summed output has the spectrum `gains`.
#[inline(always)]
fn set_filters<I: Isa>(
    isa: I,
    pulses: &[Pulse],
    shape: &Spectrum,
    [a, b, c, d]: [I::Floats; 4],
    (lead, turns_per_sample): (usize, f32),
    filters: &mut [Filter],
) {
    let gain = (((a + b) + (c + d)).sum() / FFT_SIZE as f32).max(1e-6);
    for (pulse, filter) in pulses.iter().zip(filters) {
        let mut response = *shape;
        for (values, pulse_values) in response.iter_mut().zip(&pulse.spectrum) {
            *values = (values.load(isa) * pulse_values.load(isa))
                .scale(isa.splat(pulse.levels.scale() / gain))
                .pack();
        }
        filter.set(isa, &response, lead, turns_per_sample);
    }
}

/// The spectrum of `taps`, `turns_per_sample` higher up.
#[inline(always)]
fn transform<I: Isa>(isa: I, taps: &Packed, turns_per_sample: f32) -> Spectrum {
    outlined!(isa, {
        let (shifted, zero) = (
            taps.load(isa) * phasors(isa, isa.load(&RAMP) * isa.splat(-turns_per_sample)),
            Complexes::zero(isa),
        );
        fft::pack(fft::forward(isa, [shifted, zero, zero, zero]))
    })
}
