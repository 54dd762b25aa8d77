//! Finds short training fields by their period of 16 samples, at any level.
//!
//! The stream is cut into blocks of one period, on a grid fixed to its start. Every result depends
//! on a few neighbouring blocks alone, so neither chunking nor a loud past can change it.

use super::combiner::MAX_BRANCHES;
use super::history::History;
use crate::Sample;
use crate::simd::{Complexes, Floats, Isa, LANES, Packed, outlined};

pub(super) const BLOCK: i64 = LANES as i64;

/// Block-to-block correlations that are averaged: as many as any alignment finds in the field.
const WINDOW: usize = 8;

/// Correlations that start a search, and that make the medium busy. A field at an SNR of 0 dB
/// reaches 0.56; noise passes the first in one block of 2,000 and the second in one of a million.
const SEARCH_THRESHOLD: f32 = 0.29;
const SENSE_THRESHOLD: f32 = 0.4;

/// A strong field makes the medium busy sooner, by this correlation over the latest three blocks.
const QUICK_WINDOW: usize = 3;
const QUICK_THRESHOLD: f32 = 0.68;

/// A tone is periodic at every lag, while at this one the field does not correlate with itself.
const TONE_LAG: i64 = 5;
const TONE_PENALTY: f32 = 1.5;

/// The power gain of [`without_dc`]: 2 for white noise, 2.4 for OFDM.
const FILTER_POWER_GAIN: f32 = 2.2;

/// A peak ends the steepest fall within this many blocks to either side. It is the fall that marks
/// the end of a field: the correlation may have been higher before, on another frame's field.
const PEAK_RADIUS: usize = 6;

/// Blocks from a peak until the SIGNAL symbol has arrived, however early the peak was.
pub(super) const PEAK_DELAY: usize = 18;

/// A field that correlates this well is sure to be synchronised on.
const CLEAR_THRESHOLD: f32 = 0.6;

const RECENT: usize = 32;

/// The end of a short training field, to within three blocks.
#[derive(Clone, Copy, Debug)]
pub(super) struct Peak {
    pub(super) position: i64,
    /// Its angle is the carrier's advance in one block.
    pub(super) correlation: Sample,
}

/// Up to sixteen blocks, one to a lane.
pub(super) struct Scan {
    correlations: Packed,
    /// The squared correlations over the quick window.
    quick: [f32; LANES],
    pub(super) periodic: u16,
    /// The mean power of each block and the one before it.
    pub(super) powers: [f32; LANES],
}

/// What one branch leaves from a scan to the next.
#[derive(Clone, Debug, Default)]
struct Correlator {
    last_energy: f32,
    /// The normalised correlations of the latest blocks, then room for those of a scan.
    tail: [[f32; WINDOW + LANES]; 2],
}

#[derive(Clone, Debug, Default)]
pub(super) struct Detector {
    correlators: [Correlator; MAX_BRANCHES],
    /// Strengths and correlations of the blocks in `triggered`, by block number.
    recent: [(f32, Sample); RECENT],
    /// A bit for each block, the latest lowest.
    triggered: u32,
    sensed: u32,
    clear: u32,
}

impl Scan {
    /// What either shows, or both together. Noise has the same spread in their scaled sum as in one.
    #[inline(always)]
    fn merge<I: Isa>(&mut self, isa: I, other: &Self, count: usize) {
        let (a, b) = (self.correlations.load(isa), other.correlations.load(isa));
        let mut best = (a + b).scale(isa.splat(std::f32::consts::FRAC_1_SQRT_2));
        for own in [a, b] {
            best = Complexes::select(own.power().above(best.power()), own, best);
        }
        self.correlations = best.pack();
        self.quick = isa.load(&self.quick).max(isa.load(&other.quick)).to_array();
        self.powers = isa
            .load(&self.powers)
            .max(isa.load(&other.powers))
            .to_array();
        self.periodic |= other.periodic
            | best.power().above(isa.splat(SEARCH_THRESHOLD.powi(2))) & first_lanes(count);
    }
}

impl Correlator {
    #[inline(always)]
    fn scan<I: Isa>(&mut self, isa: I, history: &History, position: i64, count: usize) -> Scan {
        let zero = isa.splat(0.0);
        let mut sums = [[zero; 4]; 3];
        let mut previous = without_dc(isa, history, position - BLOCK);
        for quarter in 0..4 {
            if 4 * quarter < count {
                let (mut energies, mut re, mut im) = ([zero; 4], [zero; 4], [zero; 4]);
                for i in 0..4 {
                    let current =
                        without_dc(isa, history, position + BLOCK * (4 * quarter + i) as i64);
                    let product = current.mul_conj(previous);
                    (energies[i], re[i], im[i]) = (current.power(), product.re, product.im);
                    previous = current;
                }
                for (sums, terms) in sums.iter_mut().zip([energies, re, im]) {
                    sums[quarter] = Floats::sum_within_quarters(terms);
                }
            }
        }
        let [energies, re, im] = sums;
        let energies = Floats::sum_across_quarters(energies);
        let mut shifted = [self.last_energy; 1 + LANES];
        shifted[1..].copy_from_slice(&energies.to_array());
        self.last_energy = shifted[count];
        let pair_energies = energies + isa.load_at(&shifted, 0);

        // Each block is normalised by itself, so that no impulse or neighbour outweighs the rest.
        let scale = isa.splat(2.0) / pair_energies.max(isa.splat(1e-36));
        let [quick_re, re] = slide(
            isa,
            &mut self.tail[0],
            Floats::sum_across_quarters(re) * scale,
            count,
        );
        let [quick_im, im] = slide(
            isa,
            &mut self.tail[1],
            Floats::sum_across_quarters(im) * scale,
            count,
        );
        let correlations = Complexes::<I> { re, im };
        let quick = Complexes::<I> {
            re: quick_re,
            im: quick_im,
        }
        .power();
        let periodic = correlations
            .power()
            .above(isa.splat(SEARCH_THRESHOLD.powi(2)))
            | quick.above(isa.splat(QUICK_THRESHOLD.powi(2)));
        Scan {
            correlations: correlations.pack(),
            quick: quick.to_array(),
            periodic: periodic & first_lanes(count),
            powers: (pair_energies * isa.splat(0.5 / (FILTER_POWER_GAIN * BLOCK as f32)))
                .to_array(),
        }
    }
}

impl Detector {
    /// Correlates the `count` blocks from `position` on. The lanes after them mean nothing.
    #[inline(always)]
    pub(super) fn scan<I: Isa>(
        &mut self,
        isa: I,
        branches: &[History],
        position: i64,
        count: usize,
    ) -> Scan {
        let mut scan = self.correlators[0].scan(isa, &branches[0], position, count);
        if branches.len() > 1 {
            outlined!(isa, {
                // The antennas of each half first, and then the halves.
                let mut waiting: Option<Scan> = None;
                for (branch, history) in branches.iter().enumerate().skip(1) {
                    let mut own = self.correlators[branch].scan(isa, history, position, count);
                    if branch == 2 {
                        waiting = Some(own);
                        continue;
                    } else if let Some(other) = &waiting {
                        own.merge(isa, other, count);
                    }
                    scan.merge(isa, &own, count);
                }
            });
        }
        scan
    }

    /// Whether [`Self::advance`] would find nothing in any block of `scan`, and can be left out.
    #[inline(always)]
    pub(super) fn is_quiet(&self, scan: &Scan) -> bool {
        self.is_idle() && scan.periodic == 0
    }

    /// Whether no peak can come from the blocks so far.
    pub(super) fn is_idle(&self) -> bool {
        self.triggered | self.sensed == 0
    }

    /// Takes in the block `lane` of `scan`, which ends at `now`. Returns a peak that is due.
    #[inline(always)]
    pub(super) fn advance<I: Isa>(
        &mut self,
        isa: I,
        branches: &[History],
        scan: &Scan,
        lane: usize,
        now: i64,
    ) -> Option<Peak> {
        let peak = self.coast(now);
        if scan.periodic >> lane & 1 == 1 {
            let correlation = scan.correlations.get(lane);
            let mut penalty = 0.0;
            for history in branches {
                penalty += TONE_PENALTY * tonality(isa, history, now);
            }
            let strength = (correlation.norm_sqr() - penalty).max(0.0).sqrt();
            self.recent[slot(now, 0)] = (strength, correlation);
            self.triggered |= u32::from(strength > SEARCH_THRESHOLD);
            self.clear |= u32::from(strength > CLEAR_THRESHOLD);
            self.sensed |= u32::from(
                strength > SENSE_THRESHOLD || scan.quick[lane] - penalty > QUICK_THRESHOLD.powi(2),
            );
        }
        peak
    }

    /// [`Self::advance`] for a block that holds no preamble.
    #[inline(always)]
    pub(super) fn coast(&mut self, now: i64) -> Option<Peak> {
        self.triggered = self.triggered << 1 & ((2 << (PEAK_DELAY + PEAK_RADIUS)) - 1);
        self.sensed = self.sensed << 1 & ((1 << PEAK_DELAY) - 1);
        self.clear = self.clear << 1 & ((1 << (PEAK_DELAY - 2)) - 1);
        let strength =
            |age: usize| (self.triggered >> age & 1 == 1).then(|| self.recent[slot(now, age)].0);
        let fall = |age: usize| Some(strength(age)? - strength(age - WINDOW).unwrap_or(0.0));
        let peak = Some(fall(PEAK_DELAY)?);
        for distance in 1..PEAK_RADIUS + 1 {
            if !(peak > fall(PEAK_DELAY - distance) && peak >= fall(PEAK_DELAY + distance)) {
                return None;
            }
        }
        Some(Peak {
            position: now - BLOCK * PEAK_DELAY as i64,
            correlation: self.recent[slot(now, PEAK_DELAY)].1,
        })
    }

    /// Whether a preamble has been sensed whose SIGNAL symbol may still come.
    pub(super) fn senses_preamble(&self) -> bool {
        self.sensed != 0
    }

    /// Whether a peak is about to be due that leaves no doubt.
    pub(super) fn has_clear_field(&self) -> bool {
        self.clear != 0
    }

    /// What was sensed belongs to a frame that is already known.
    pub(super) fn release(&mut self) {
        self.sensed = 0;
    }
}

/// Where `recent` holds the block that ended `age` blocks before `now`.
#[inline(always)]
fn slot(now: i64, age: usize) -> usize {
    (now as usize / LANES).wrapping_sub(age) % RECENT
}

/// A mask of the lanes below `count`.
#[inline(always)]
pub(super) fn first_lanes(count: usize) -> u16 {
    ((1u32 << count) - 1) as u16
}

/// `x[n] - x[n-2]` cancels DC exactly, and favours the subcarriers that the field occupies.
#[inline(always)]
fn without_dc<I: Isa>(isa: I, history: &History, position: i64) -> Complexes<I> {
    history.load(isa, position) - history.load(isa, position - 2)
}

/// The means over the quick and the whole window that end at each of the `count` new values.
#[inline(always)]
fn slide<I: Isa>(
    isa: I,
    tail: &mut [f32; WINDOW + LANES],
    new: I::Floats,
    count: usize,
) -> [I::Floats; 2] {
    tail[WINDOW..].copy_from_slice(&new.to_array());
    let (mut sum, mut quick) = (new, new);
    for age in 1..WINDOW {
        sum = sum + isa.load_at(tail, WINDOW - age);
        if age < QUICK_WINDOW {
            quick = sum;
        }
    }
    tail.copy_within(count..count + WINDOW, 0);
    [
        quick * isa.splat(1.0 / QUICK_WINDOW as f32),
        sum * isa.splat(1.0 / WINDOW as f32),
    ]
}

/// The squared correlation at [`TONE_LAG`] over the window that ends at `now`.
#[inline(always)]
fn tonality<I: Isa>(isa: I, history: &History, now: i64) -> f32 {
    let (mut product, mut energy) = (Complexes::zero(isa), isa.splat(0.0));
    for age in 1..=WINDOW as i64 {
        let current = without_dc(isa, history, now - BLOCK * age);
        product =
            product + current.mul_conj(without_dc(isa, history, now - BLOCK * age - TONE_LAG));
        energy = energy + current.power();
    }
    (product.sum() / energy.sum().max(f32::MIN_POSITIVE)).norm_sqr()
}
