//! From a detector's peak to the frame's timing, carrier offset and DC, and a raw channel estimate.

use super::delay_profile::{DelayProfile, TRAINING_LEAD};
use super::detector::{BLOCK, Peak};
use super::downconverter::Downconverter;
use super::history::History;
use crate::Sample;
use crate::fft::{Block, FFT_SIZE};
use crate::simd::{Complexes, Floats, Isa, Packed, angle_turns, outlined, phasor, wrap_turns};
use crate::subcarriers::{LONG_TRAINING, USED_SUBCARRIERS};

const PERIOD: i64 = FFT_SIZE as i64;

/// The guard interval between the short training field and the first long symbol.
const LONG_GUARD: i64 = 32;

/// From the start of a frame to its first long symbol.
pub(super) const LONG_SYMBOL_OFFSET: i64 = 160 + LONG_GUARD;

/// The carrier's advance per block is known only up to whole turns. Beyond this many, noise may
/// have wrapped it, so the other reading is tried too.
const AMBIGUOUS_TURNS: f32 = 0.4;

/// Least correlation of the two long symbols. An SNR of -3 dB gives 0.33.
const MIN_COHERENCE: f32 = 0.18;

/// What a preamble says.
pub(super) struct Training {
    /// Where the first long symbol starts on the strongest path.
    pub(super) anchor: i64,
    pub(super) turns_per_sample: f32,
    pub(super) dc: Sample,
    /// The gain of each subcarrier, seen through a window that starts `TRAINING_LEAD` early.
    pub(super) channel: [Packed; 4],
    /// The noise power in one bin of a spectrum.
    pub(super) noise: f32,
    /// The mean power of signal and noise in a used bin.
    pub(super) power: f32,
    pub(super) profile: DelayProfile,
}

impl Training {
    /// Whether the frame is clearly stronger than noise and interference together: by 4 dB.
    pub(super) fn dominates(&self) -> bool {
        self.power - self.noise > 2.5 * self.noise
    }
}

/// Returns `None` where no long training field follows the peak.
#[inline(always)]
pub(super) fn synchronize<I: Isa>(isa: I, history: &History, peak: Peak) -> Option<Training> {
    let expected = peak.position + LONG_GUARD;
    let rough_dc = mean(isa, history, expected - TRAINING_LEAD);

    let turns = angle_turns(isa, peak.correlation);
    let mut best = locate(isa, history, expected, rough_dc, turns / BLOCK as f32);
    if turns.abs() > AMBIGUOUS_TURNS {
        let unwrapped = (turns - turns.signum()) / BLOCK as f32;
        best = best.or_stronger(locate(isa, history, expected, rough_dc, unwrapped));
    }
    let Match {
        anchor,
        turns_per_sample: coarse,
        ..
    } = best;

    let (product, energy) = correlate_long_symbols(isa, history, anchor, rough_dc);
    let coherence = (product / energy).norm_sqr().sqrt();
    if coherence.is_nan() || coherence < MIN_COHERENCE {
        return None;
    }
    let correction = wrap_turns(angle_turns(isa, product) - coarse * PERIOD as f32);
    let turns_per_sample = coarse + correction / PERIOD as f32;
    let sample_noise = energy * (1.0 - coherence);
    let dc = estimate_dc(
        isa,
        history,
        anchor,
        rough_dc,
        turns_per_sample,
        sample_noise,
    );

    let long = LongSymbols::new(isa, dc, turns_per_sample).read(isa, history, anchor);
    let profile = DelayProfile::of_preamble(isa, &long.channel, long.noise)?;
    Some(Training {
        anchor,
        turns_per_sample,
        dc,
        channel: long.channel,
        noise: long.noise,
        power: long.power,
        profile,
    })
}

#[derive(Clone, Copy)]
struct Match {
    anchor: i64,
    turns_per_sample: f32,
    strength: f32,
}

impl Match {
    fn or_stronger(self, other: Self) -> Self {
        if other.strength > self.strength {
            other
        } else {
            self
        }
    }
}

/// The strongest path within 48 samples of `expected`.
#[inline(always)]
fn locate<I: Isa>(
    isa: I,
    history: &History,
    expected: i64,
    dc: Sample,
    turns_per_sample: f32,
) -> Match {
    let symbols = LongSymbols::new(isa, dc, turns_per_sample);
    let (delay, strength) =
        DelayProfile::strongest_path(isa, &symbols.read(isa, history, expected).channel);
    let found = Match {
        anchor: expected + delay,
        turns_per_sample,
        strength,
    };
    if delay.abs() < PERIOD / 4 {
        return found;
    }
    // A circular correlation cannot tell this delay from the one a period away. Only a window
    // placed for the right one holds two whole symbols.
    let mut best = Match {
        strength: 0.0,
        ..found
    };
    for anchor in [found.anchor, found.anchor - PERIOD * delay.signum()] {
        let (_, strength) =
            DelayProfile::strongest_path(isa, &symbols.read(isa, history, anchor).channel);
        best = best.or_stronger(Match {
            anchor,
            turns_per_sample,
            strength,
        });
    }
    best
}

/// Reads the two long training symbols.
struct LongSymbols {
    downconverter: Downconverter,
    /// Undoes the carrier's advance from the first to the second.
    advance: Sample,
}

struct RawEstimate {
    channel: [Packed; 4],
    noise: f32,
    power: f32,
}

impl LongSymbols {
    #[inline(always)]
    fn new<I: Isa>(isa: I, dc: Sample, turns_per_sample: f32) -> Self {
        Self {
            downconverter: Downconverter::new(isa, dc, turns_per_sample, 0),
            advance: phasor(isa, -turns_per_sample * PERIOD as f32),
        }
    }

    /// Half their sum is the channel, and half their difference is noise.
    #[inline(always)]
    fn read<I: Isa>(&self, isa: I, history: &History, anchor: i64) -> RawEstimate {
        outlined!(isa, {
            let start = anchor - TRAINING_LEAD;
            let first: Block<I> = self.downconverter.spectrum(isa, history, start);
            let second = self.downconverter.spectrum(isa, history, start + PERIOD);
            let mut channel = [Packed::default(); 4];
            let (mut common, mut different) = (isa.splat(0.0), isa.splat(0.0));
            for row in 0..4 {
                let second = second[row] * Complexes::splat(isa, self.advance);
                let half_signs = isa.load(&LONG_TRAINING[row]) * isa.splat(0.5);
                let gains = (first[row] + second).scale(half_signs);
                common = common + gains.power();
                different = different + (first[row] - second).scale(half_signs).power();
                channel[row] = gains.pack();
            }
            let [common, different] =
                [common.sum(), different.sum()].map(|sum| sum / USED_SUBCARRIERS as f32);
            RawEstimate {
                channel,
                noise: 2.0 * different,
                power: common + different,
            }
        })
    }
}

/// The mean of two periods.
#[inline(always)]
fn mean<I: Isa>(isa: I, history: &History, start: i64) -> Sample {
    let mut sum = Complexes::zero(isa);
    for block in 0..2 * PERIOD / BLOCK {
        sum = sum + history.load(isa, start + BLOCK * block);
    }
    sum.sum() / (2 * PERIOD) as f32
}

/// The mean product of samples one period apart, and their mean power.
#[inline(always)]
fn correlate_long_symbols<I: Isa>(
    isa: I,
    history: &History,
    anchor: i64,
    dc: Sample,
) -> (Sample, f32) {
    /// 96 samples repeat; eight at either end are left to echoes.
    const PAIRS: i64 = 80;
    let dc = Complexes::splat(isa, dc);
    let (mut product, mut energy) = (Complexes::zero(isa), isa.splat(0.0));
    for block in 0..PAIRS / BLOCK {
        let position = anchor - LONG_GUARD + 8 + BLOCK * block;
        let (early, late) = (
            history.load(isa, position) - dc,
            history.load(isa, position + PERIOD) - dc,
        );
        product = product + late.mul_conj(early);
        energy = energy + early.power() + late.power();
    }
    (
        product.sum() / PAIRS as f32,
        energy.sum() / (2 * PAIRS) as f32,
    )
}

/// Neither training field uses subcarrier 0, so with the carrier offset removed each period sums
/// to zero, and what remains is the receiver's DC. A plain mean would take in the subcarriers that
/// the offset moves onto DC. This is the least-squares fit over five short and two long periods.
#[inline(always)]
fn estimate_dc<I: Isa>(
    isa: I,
    history: &History,
    anchor: i64,
    rough: Sample,
    turns_per_sample: f32,
    noise: f32,
) -> Sample {
    let downconverter = Downconverter::new(isa, rough, turns_per_sample, 0);
    let rough_lanes = Complexes::splat(isa, rough);
    let (mut fit, mut information) = (Sample::ZERO, 0.0);
    for (start, blocks, periods) in [
        (anchor - LONG_GUARD - 6 * BLOCK, 1, 5),
        (anchor - TRAINING_LEAD, 4, 2),
    ] {
        let length = BLOCK * blocks as i64;
        let (mut sum, mut response) = (Complexes::zero(isa), Complexes::zero(isa));
        for (block, oscillator) in downconverter.oscillator()[..blocks].iter().enumerate() {
            let mut folded = Complexes::zero(isa);
            for period in 0..periods {
                folded = folded
                    + (history.load(isa, start + length * period + BLOCK * block as i64)
                        - rough_lanes);
            }
            sum = sum + folded * oscillator.load(isa);
            response = response + oscillator.load(isa);
        }
        let response = response.sum();
        fit += sum.sum() * response.conj() / length as f32;
        information += response.norm_sqr() * periods as f32 / length as f32;
    }
    // An estimate no larger than its own error would only add noise.
    let dc = rough + fit / information;
    dc * (1.0 - 2.0 * noise / (information * dc.norm_sqr())).max(0.0)
}
