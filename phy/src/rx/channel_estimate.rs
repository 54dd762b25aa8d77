//! Takes the noise out of the raw channel estimate, which would otherwise cost 1.8 dB.
//!
//! Seen from the centre of its delay profile, a channel is a polynomial over the subcarriers whose
//! degree grows with the delay spread. Each orthogonal polynomial is kept as far as it stands out
//! from the noise. The basis is complete, so a strong frame keeps any shape of channel.

use std::sync::LazyLock;

use crate::fft::{Block, FFT_SIZE, pack, place_of};
use crate::simd::{Complexes, Floats, Isa, LANES, Packed, outlined, phasors};
use crate::subcarriers::{Bins, SUBCARRIERS, USED_SUBCARRIERS, used_subcarrier};

/// The power of a degree is averaged over its neighbours with these weights.
const NEIGHBOURHOOD: [f32; 5] = [0.125, 0.25, 0.25, 0.25, 0.125];

/// A degree is kept where its neighbourhood is this far above the noise.
const SIGNIFICANT: f32 = 2.8;

/// No echo within the guard interval needs this many of the highest degrees, so they show the
/// distortion that both long symbols share: clipping, quantisation and the image of an IQ imbalance.
const DISTORTION_DEGREES: usize = 12;

/// The subcarriers in one half of 40 MHz.
const MAX_DEGREES: usize = 57;

/// The orthogonal polynomials over some subcarriers.
#[repr(align(64))]
pub(super) struct Basis {
    polynomials: [Bins; MAX_DEGREES],
    count: usize,
}

static BASIS: LazyLock<Basis> = LazyLock::new(|| {
    Basis::over(&std::array::from_fn::<_, USED_SUBCARRIERS, _>(
        used_subcarrier,
    ))
});

impl Basis {
    /// `subcarriers` ascend, and span less than one transform.
    pub(super) fn over(subcarriers: &[i32]) -> Self {
        let count = subcarriers.len();
        let middle = (subcarriers[0] + subcarriers[count - 1]) / 2;
        let mut polynomials: Vec<Vec<f64>> = Vec::new();
        let mut next = vec![1.0; count];
        let dot = |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| a * b).sum::<f64>();
        let mut basis = Self {
            polynomials: [[[0.0; LANES]; 4]; MAX_DEGREES],
            count,
        };
        for bins in &mut basis.polynomials[..count] {
            for earlier in &polynomials {
                let shared = dot(&next, earlier);
                (next.iter_mut().zip(earlier))
                    .for_each(|(next, earlier)| *next -= shared * earlier);
            }
            let norm = dot(&next, &next).sqrt();
            let polynomial: Vec<f64> = next.iter().map(|value| value / norm).collect();
            for (i, (value, &subcarrier)) in polynomial.iter().zip(subcarriers).enumerate() {
                bins.as_flattened_mut()[place_of(subcarrier)] = *value as f32;
                next[i] = value * f64::from(subcarrier - middle);
            }
            polynomials.push(polynomial);
        }
        basis
    }

    /// `raw` has errors of the power `noise`, and its paths lie around zero delay. Unless it
    /// `is_smooth`, beamforming may have given it steps, which are no distortion.
    #[inline(always)]
    pub(super) fn smooth<I: Isa>(
        &self,
        isa: I,
        raw: &Block<I>,
        noise: f32,
        is_smooth: bool,
    ) -> [Packed; 4] {
        let basis = &self.polynomials[..self.count];
        let mut coefficients = [Packed::default(); 4];
        let mut powers = [0.0; FFT_SIZE + NEIGHBOURHOOD.len()];
        let reach = NEIGHBOURHOOD.len() / 2;
        for (row, polynomials) in basis.chunks(LANES).enumerate() {
            let projected = project(isa, raw, polynomials);
            coefficients[row] = projected.pack();
            powers[reach + row * LANES..][..LANES].copy_from_slice(&projected.power().to_array());
        }
        let distortion = powers[reach + self.count - DISTORTION_DEGREES..][..DISTORTION_DEGREES]
            .iter()
            .sum::<f32>()
            / DISTORTION_DEGREES as f32;
        let noise = isa.splat(if is_smooth {
            noise.max(0.6 * distortion)
        } else {
            noise
        });

        let mut smooth = [Complexes::zero(isa); 4];
        for (row, coefficients) in coefficients.iter().enumerate() {
            let mut power = isa.splat(0.0);
            for (offset, &weight) in NEIGHBOURHOOD.iter().enumerate() {
                power = power + isa.load_at(&powers, row * LANES + offset) * isa.splat(weight);
            }
            let wiener = coefficients
                .load(isa)
                .scale(isa.splat(1.0) - noise / power)
                .pack();
            let mut kept = power.above(noise * isa.splat(SIGNIFICANT));
            while kept != 0 {
                let lane = kept.trailing_zeros() as usize;
                kept &= kept - 1;
                let Some(polynomial) = basis.get(row * LANES + lane) else {
                    break;
                };
                let coefficient = Complexes::splat(isa, wiener.get(lane));
                for (sum, values) in smooth.iter_mut().zip(polynomial) {
                    *sum = *sum + coefficient.scale(isa.load(values));
                }
            }
        }
        pack(smooth)
    }
}

/// The smoothed gain of each subcarrier.
#[derive(Clone, Debug, Default)]
pub(super) struct ChannelEstimate {
    centred: [Packed; 4],
    centre: f32,
}

impl ChannelEstimate {
    /// `raw` has errors of the power `noise`, and was seen through a window at `offset`. `centre` is
    /// that of the delay profile.
    #[inline(always)]
    pub(super) fn new<I: Isa>(
        isa: I,
        raw: &[Packed; 4],
        noise: f32,
        offset: i64,
        centre: f32,
    ) -> Self {
        outlined!(isa, {
            let raw = advance(isa, raw, centre - offset as f32);
            Self {
                centred: BASIS.smooth(isa, &raw, noise, true),
                centre,
            }
        })
    }

    /// The gains through a window that starts `offset` samples after the strongest path's symbol.
    #[inline(always)]
    pub(super) fn seen_from<I: Isa>(&self, isa: I, offset: i64) -> Block<I> {
        advance(isa, &self.centred, offset as f32 - self.centre)
    }
}

/// The spectrum of the same signal, `samples` earlier.
#[inline(always)]
pub(super) fn advance<I: Isa>(isa: I, spectrum: &[Packed; 4], samples: f32) -> Block<I> {
    let mut advanced = [Complexes::zero(isa); 4];
    for row in 0..4 {
        let turns = isa.load(&SUBCARRIERS[row]) * isa.splat(samples / FFT_SIZE as f32);
        advanced[row] = spectrum[row].load(isa) * phasors(isa, turns);
    }
    advanced
}

/// The inner products with up to sixteen polynomials.
#[inline(always)]
fn project<I: Isa>(isa: I, gains: &Block<I>, polynomials: &[Bins]) -> Complexes<I> {
    let (mut re, mut im) = ([isa.splat(0.0); LANES], [isa.splat(0.0); LANES]);
    for (lane, [a, b, c, d]) in polynomials.iter().enumerate() {
        let product = (gains[0].scale(isa.load(a)) + gains[1].scale(isa.load(b)))
            + (gains[2].scale(isa.load(c)) + gains[3].scale(isa.load(d)));
        (re[lane], im[lane]) = (product.re, product.im);
    }
    Complexes {
        re: Floats::sum_each(&re),
        im: Floats::sum_each(&im),
    }
}
