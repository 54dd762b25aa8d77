//! A filter that can be read at any tick.

use std::sync::LazyLock;

use crate::Sample;
use crate::dsss::{BARKER, CHIP_TICKS, SAMPLE_TICKS};
use crate::fft::{self, FFT_SIZE};
use crate::rx::channel_estimate::advance;
use crate::rx::history::History;
use crate::simd::{Complexes, Floats, Isa, LANES, Packed, Portable, RAMP, outlined, phasors};
use crate::subcarriers::SUBCARRIERS;

pub(super) const TAPS: usize = 2 * LANES;

/// A response has the centre of its chip, or of its symbol's first, at this sample.
pub(super) const CENTRE: usize = 5;

pub(super) const SYMBOL_TICKS: usize = BARKER.len() * CHIP_TICKS;

pub(super) type Spectrum = [Packed; 4];

/// The spectrum of the Barker word, as impulses.
pub(super) static WORD: LazyLock<Spectrum> = LazyLock::new(|| {
    let isa = Portable;
    SUBCARRIERS.map(|bins| {
        let term = |(chip, sign): (usize, f32)| {
            let delay = (chip * CHIP_TICKS) as f32 / (SAMPLE_TICKS * FFT_SIZE) as f32;
            phasors(isa, isa.load(&bins) * isa.splat(-delay)).scale(isa.splat(sign))
        };
        BARKER
            .into_iter()
            .enumerate()
            .map(term)
            .fold(Complexes::zero(isa), |a, b| a + b)
            .pack()
    })
});

/// Matched to a Barker symbol with a usual pulse, and no echo.
pub(super) static NOMINAL: LazyLock<Filter> = LazyLock::new(|| {
    let (isa, mut pulse) = (Portable, Spectrum::default());
    pulse[0].re[CENTRE - 1..][..3].copy_from_slice(&[0.55, 1.0, 0.55]);
    let spectrum = fft::forward(isa, fft::load(isa, &pulse));
    let mut filter = Filter::default();
    filter.set(
        isa,
        &std::array::from_fn(|row| (spectrum[row] * WORD[row].load(isa)).pack()),
        CENTRE,
        0.0,
    );
    filter
});

#[derive(Clone, Debug, Default)]
pub(super) struct Filter {
    /// By the ticks from where the first tap belongs to the next sample.
    taps: [[Packed; 2]; SAMPLE_TICKS],
    /// Ticks from the first tap to the instant that is read.
    lead: usize,
}

/// A branch with its filter.
#[derive(Clone, Copy)]
pub(super) struct Finger<'a> {
    pub(super) history: &'a History,
    pub(super) dc: Sample,
    pub(super) filter: &'a Filter,
}

/// Up to sixteen instants, in ticks after the sample `origin`.
#[derive(Clone, Copy)]
pub(super) struct Instants {
    pub(super) origin: i64,
    pub(super) first: usize,
    pub(super) step: usize,
    pub(super) count: usize,
}

impl Filter {
    /// Matches the filter to `response` on a carrier that is off by `turns_per_sample`. `lead` of
    /// its taps come before the response's centre.
    #[inline(always)]
    pub(super) fn set<I: Isa>(
        &mut self,
        isa: I,
        response: &Spectrum,
        lead: usize,
        turns_per_sample: f32,
    ) {
        self.lead = lead * SAMPLE_TICKS;
        outlined!(
            isa,
            for (late, taps) in self.taps.iter_mut().enumerate() {
                let first = late as f32 / SAMPLE_TICKS as f32 - lead as f32;
                let time = fft::inverse(isa, advance(isa, response, CENTRE as f32 + first));
                for (row, taps) in taps.iter_mut().enumerate() {
                    let times = isa.load(&RAMP) + isa.splat(first + (LANES * row) as f32);
                    let carrier = phasors(isa, times * isa.splat(turns_per_sample));
                    *taps = (time[row] * carrier)
                        .scale(isa.splat(1.0 / FFT_SIZE as f32))
                        .pack();
                }
            }
        );
    }
}

/// The fingers' summed outputs at `instants`, and zeros after them.
#[inline(always)]
pub(super) fn read<I: Isa>(isa: I, fingers: &[Finger<'_>], instants: Instants) -> Packed {
    outlined!(isa, {
        let mut total = Complexes::zero(isa);
        for Finger {
            history,
            dc,
            filter,
        } in fingers
        {
            let (mut re, mut im) = ([isa.splat(0.0); LANES], [isa.splat(0.0); LANES]);
            let (dc, mut tick) = (
                Complexes::splat(isa, *dc),
                (instants.first - filter.lead) as u32,
            );
            for lane in 0..instants.count.min(LANES) {
                let sample = tick.div_ceil(SAMPLE_TICKS as u32);
                let [early, late] = &filter.taps
                    [sample.wrapping_mul(SAMPLE_TICKS as u32).wrapping_sub(tick) as usize];
                let start = instants.origin.wrapping_add(sample.into());
                let products = (history.load(isa, start) - dc).mul_conj(early.load(isa))
                    + (history.load(isa, start.wrapping_add(LANES as i64)) - dc)
                        .mul_conj(late.load(isa));
                (re[lane], im[lane]) = (products.re, products.im);
                tick = tick.wrapping_add(instants.step as u32);
            }
            total = total
                + Complexes {
                    re: Floats::sum_each(&re),
                    im: Floats::sum_each(&im),
                };
        }
        total.pack()
    })
}
