//! From a detector's peak to the frame's timing, carrier offset and DC, and a raw channel estimate.

use super::delay_profile::{DelayProfile, TRAINING_LEAD, Window};
use super::detector::{BLOCK, Peak};
use super::downconverter::Downconverter;
use super::history::History;
use super::interference::Interference;
use super::long_search::Repeat;
use crate::Sample;
use crate::fft::{Block, FFT_SIZE};
use crate::simd::{
    Complexes, Floats, Isa, LANES, Packed, angle_turns, outlined, phasor, wrap_turns,
};
use crate::subcarriers::{Bins, LONG_TRAINING, USED_SUBCARRIERS};

const PERIOD: i64 = FFT_SIZE as i64;

/// The guard interval between the short training field and the first long symbol.
const LONG_GUARD: i64 = 32;

pub(super) const SHORT_FIELD: i64 = 160;

/// From the start of a frame to its first long symbol.
pub(super) const LONG_SYMBOL_OFFSET: i64 = SHORT_FIELD + LONG_GUARD;

/// The carrier's advance per block is known only up to whole turns. Beyond this many, noise may
/// have wrapped it, so the other reading is tried too.
const AMBIGUOUS_TURNS: f32 = 0.4;

/// Least correlation of the two long symbols. An SNR of -3 dB gives 0.33.
const MIN_COHERENCE: f32 = 0.18;

/// Least power of the strongest path in a levelled channel. One path alone has 52², noise about 130.
const MIN_LEVELLED_PATH: f32 = 300.0;

/// A bin with this multiple of the mean noise may hold interference.
const UNEVEN_NOISE: f32 = 8.0;

/// What a preamble says.
#[derive(Clone, Debug, Default)]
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
    /// Where there is narrow interference, the share of each bin's disturbance that is noise.
    pub(super) trust: Option<Bins>,
    pub(super) profile: DelayProfile,
    /// The share of its mirror's conjugate that the sender adds to each subcarrier, where that is known.
    pub(super) image: Option<Sample>,
    /// Whether the guard interval is to be left out, as it may hold impulses.
    pub(super) shuns_guard: bool,
}

impl Training {
    /// The mean power of a sample.
    pub(super) fn sample_power(&self) -> f32 {
        let empty = (FFT_SIZE - USED_SUBCARRIERS) as f32;
        (self.power * USED_SUBCARRIERS as f32 + self.noise * empty) / (FFT_SIZE * FFT_SIZE) as f32
    }

    /// The mean power of the signal alone in a used bin.
    pub(super) fn signal(&self) -> f32 {
        (self.power - self.noise).max(0.1 * self.power)
    }

    /// Where the symbols are read.
    pub(super) fn window(&self) -> Window {
        let noise = if self.shuns_guard { 0.0 } else { self.noise };
        self.profile.window(self.signal() / noise)
    }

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

    train(isa, history, anchor, coarse, rough_dc)
}

/// Like [`synchronize`], from the long training field alone and through narrow interference.
#[inline(always)]
pub(super) fn synchronize_long<I: Isa>(
    isa: I,
    history: &History,
    repeat: Repeat,
) -> Option<Training> {
    let expected = repeat.position + TRAINING_LEAD;
    let dc = mean(isa, history, repeat.position);
    let fraction = angle_turns(isa, repeat.correlation);
    let mut best = Match::NONE;
    // The carrier's advance in a period is known only up to whole turns.
    for whole in -2..=2 {
        let turns_per_sample = (fraction + whole as f32) / PERIOD as f32;
        let long = LongSymbols::new(isa, dc, turns_per_sample).read(isa, history, expected);
        let (delay, strength) = DelayProfile::strongest_path(isa, &long.levelled(isa));
        best = best.or_stronger(Match {
            anchor: expected + delay,
            turns_per_sample,
            strength,
        });
    }
    if best.strength < MIN_LEVELLED_PATH {
        return None;
    }
    // The delay is known only up to a period too.
    let symbols = LongSymbols::new(isa, dc, best.turns_per_sample);
    let mut aligned = Match::NONE;
    for anchor in [
        best.anchor,
        best.anchor - PERIOD * (best.anchor - expected).signum(),
    ] {
        let levelled = symbols.read(isa, history, anchor).levelled(isa);
        let (_, strength) = DelayProfile::strongest_path(isa, &levelled);
        aligned = aligned.or_stronger(Match {
            anchor,
            strength,
            ..best
        });
    }
    let Match {
        anchor,
        turns_per_sample,
        ..
    } = aligned;
    let rough_dc = mean(isa, history, anchor - TRAINING_LEAD);
    train(isa, history, anchor, turns_per_sample, rough_dc)
}

/// Reads the preamble whose first long symbol starts at `anchor`, and whose carrier offset is within
/// half a subcarrier of `coarse`.
#[inline(always)]
pub(super) fn train<I: Isa>(
    isa: I,
    history: &History,
    anchor: i64,
    coarse: f32,
    rough_dc: Sample,
) -> Option<Training> {
    outlined!(isa, {
        let (product, energy) = correlate_long_symbols(isa, history, anchor, rough_dc);
        let coherence = (product / energy).norm_sqr().sqrt();
        if coherence.is_nan() {
            return None;
        }
        let correction = wrap_turns(angle_turns(isa, product) - coarse * PERIOD as f32);
        let mut turns_per_sample = coarse + correction / PERIOD as f32;
        let dc = estimate_dc(
            isa,
            history,
            anchor,
            rough_dc,
            turns_per_sample,
            energy,
            coherence,
        );
        let mut long = LongSymbols::new(isa, dc, turns_per_sample).read(isa, history, anchor);

        let mut interference = None;
        if long.is_uneven(isa) {
            // The interferer has had its say in the fine carrier offset.
            let mut steady = coarse;
            let mut again = LongSymbols::new(isa, dc, steady).read(isa, history, anchor);
            for _ in 0..2 {
                let Some(found) = Interference::find(&again.noises, &again.powers) else {
                    break;
                };
                steady += again.advance_left(isa, &found.trust) / PERIOD as f32;
                again = LongSymbols::new(isa, dc, steady).read(isa, history, anchor);
            }
            interference = Interference::find(&again.noises, &again.powers);
            if let Some(found) = &interference {
                (long, turns_per_sample) = (again, steady);
                (long.noise, long.power) = (found.noise, found.power);
                found.mend(isa, &mut long.channel, TRAINING_LEAD as f32);
            }
        }
        if interference.is_none() && coherence < MIN_COHERENCE {
            return None;
        }
        let profile = DelayProfile::of_preamble(isa, &long.channel, long.noise)?;
        Some(Training {
            anchor,
            turns_per_sample,
            dc,
            channel: long.channel,
            noise: long.noise,
            power: long.power,
            trust: interference.map(|found| found.trust),
            profile,
            ..Training::default()
        })
    })
}

#[derive(Clone, Copy)]
struct Match {
    anchor: i64,
    turns_per_sample: f32,
    strength: f32,
}

impl Match {
    const NONE: Self = Self {
        anchor: 0,
        turns_per_sample: 0.0,
        strength: 0.0,
    };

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
    let mut best = Match::NONE;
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
    /// The same two for each bin.
    noises: Bins,
    powers: Bins,
    /// The second symbol times the conjugate of the first.
    products: [Packed; 4],
}

impl RawEstimate {
    #[inline(always)]
    fn is_uneven<I: Isa>(&self, isa: I) -> bool {
        let mut uneven = 0;
        for (noises, powers) in self.noises.iter().zip(&self.powers) {
            uneven |= isa.load(noises).above(isa.splat(UNEVEN_NOISE * self.noise))
                | isa.load(powers).above(isa.splat(UNEVEN_NOISE * self.power));
        }
        uneven != 0
    }

    /// The channel with each bin at unit power, so that none outweighs the others.
    #[inline(always)]
    fn levelled<I: Isa>(&self, isa: I) -> [Packed; 4] {
        let mut levelled = self.channel;
        for (gains, powers) in levelled.iter_mut().zip(&self.powers) {
            let mut scales = [0.0; LANES];
            for (scale, power) in scales.iter_mut().zip(powers) {
                *scale = 1.0 / power.max(1e-36).sqrt();
            }
            *gains = gains.load(isa).scale(isa.load(&scales)).pack();
        }
        levelled
    }

    /// The turns from the first symbol to the second, on the bins that are trusted.
    #[inline(always)]
    fn advance_left<I: Isa>(&self, isa: I, trust: &Bins) -> f32 {
        let mut sum = Complexes::zero(isa);
        for (products, trust) in self.products.iter().zip(trust) {
            sum = sum + products.load(isa).scale(isa.load(trust) * isa.load(trust));
        }
        angle_turns(isa, sum.sum())
    }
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
            let (mut channel, mut products) = ([Packed::ZERO; 4], [Packed::ZERO; 4]);
            let (mut noises, mut powers) = ([[0.0; LANES]; 4], [[0.0; LANES]; 4]);
            let (mut common, mut different) = (isa.splat(0.0), isa.splat(0.0));
            for row in 0..4 {
                let second = second[row] * Complexes::splat(isa, self.advance);
                let half_signs = isa.load(&LONG_TRAINING[row]) * isa.splat(0.5);
                let gains = (first[row] + second).scale(half_signs);
                let difference = (first[row] - second).scale(half_signs).power();
                (common, different) = (common + gains.power(), different + difference);
                noises[row] = (difference + difference).to_array();
                powers[row] = (gains.power() + difference).to_array();
                products[row] = second.mul_conj(first[row]).scale(half_signs.abs()).pack();
                channel[row] = gains.pack();
            }
            let [common, different] =
                [common.sum(), different.sum()].map(|sum| sum / USED_SUBCARRIERS as f32);
            RawEstimate {
                channel,
                noise: 2.0 * different,
                power: common + different,
                noises,
                powers,
                products,
            }
        })
    }
}

/// The DC in the preamble at `anchor`.
#[inline(always)]
pub(super) fn dc_of_preamble<I: Isa>(
    isa: I,
    history: &History,
    anchor: i64,
    turns_per_sample: f32,
) -> Sample {
    let rough = mean(isa, history, anchor - TRAINING_LEAD);
    let (product, power) = correlate_long_symbols(isa, history, anchor, rough);
    let coherence = (product / power).norm_sqr().sqrt();
    let dc = estimate_dc(
        isa,
        history,
        anchor,
        rough,
        turns_per_sample,
        power,
        coherence,
    );
    if dc.is_finite() { dc } else { rough }
}

/// The mean of two periods.
#[inline(always)]
pub(super) fn mean<I: Isa>(isa: I, history: &History, start: i64) -> Sample {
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
/// The short ones count only if they have the long ones' `power`, and so are neither cut nor buried.
#[inline(always)]
fn estimate_dc<I: Isa>(
    isa: I,
    history: &History,
    anchor: i64,
    rough: Sample,
    turns_per_sample: f32,
    power: f32,
    coherence: f32,
) -> Sample {
    let downconverter = Downconverter::new(isa, rough, turns_per_sample, 0);
    let rough_lanes = Complexes::splat(isa, rough);
    let (mut fit, mut information) = (Sample::ZERO, 0.1);
    for (start, blocks, periods) in [
        (anchor - LONG_GUARD - 6 * BLOCK, 1, 5),
        (anchor - TRAINING_LEAD, 4, 2),
    ] {
        let length = BLOCK * blocks as i64;
        let (mut sum, mut response) = (Complexes::zero(isa), Complexes::zero(isa));
        let mut energy = isa.splat(0.0);
        for (block, oscillator) in downconverter.oscillator()[..blocks].iter().enumerate() {
            let mut folded = Complexes::zero(isa);
            for period in 0..periods {
                let position = start + length * period + BLOCK * block as i64;
                let samples = history.load(isa, position) - rough_lanes;
                (folded, energy) = (folded + samples, energy + samples.power());
            }
            sum = sum + folded * oscillator.load(isa);
            response = response + oscillator.load(isa);
        }
        if !(0.6..1.7).contains(&(energy.sum() / ((length * periods) as f32 * power))) {
            continue;
        }
        let response = response.sum();
        fit += sum.sum() * response.conj() / length as f32;
        information += response.norm_sqr() * periods as f32 / length as f32;
    }
    // An estimate no larger than its own error would only add noise.
    let (dc, noise) = (
        rough + fit / information,
        power * (1.0 - coherence).max(0.0),
    );
    dc * (1.0 - 2.0 * noise / (information * dc.norm_sqr())).max(0.0)
}
