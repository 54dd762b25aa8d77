//! From samples to symbols in batches of sixteen, following the carrier and the chip clock.

use super::chase::Symbols;
use super::decisions::{self, Decisions};
use super::filter::{self, CENTRE, Filter, Finger, Instants, SYMBOL_TICKS, TAPS};
use super::pulse::{self, Levels, Pulse};
use super::search::Delimiter;
use super::sounding::{MAX_SYMBOLS, Sounding};
use crate::Sample;
use crate::dsss::{CHIP_TICKS, DsssRate, Preamble, SAMPLE_TICKS, SYMBOL_SAMPLES};
use crate::rx::Constellation;
use crate::rx::blanker::Shield;
use crate::rx::combiner::MAX_BRANCHES;
use crate::rx::detector::first_lanes;
use crate::rx::history::History;
use crate::rx::measurements::Measurements;
use crate::simd::{
    Complexes, Floats, Isa, LANES, Packed, RAMP, angle_turns, outlined, phasor, phasors, turns_of,
    wrap_turns,
};
use crate::subcarriers::USED_SUBCARRIERS;

/// A branch with less than this share of the best one's SNR is left out.
const NEGLIGIBLE: f32 = 0.05;

/// A batch whose carrier is further off than this many turns is decided again.
const TOLERATED_TURNS: f32 = 0.012;

/// The shares of a whole batch's error that go into the carrier's phase and its frequency.
const CARRIER_GAINS: (f32, f32) = (0.8, 0.12);

/// The clock is measured in every second batch, by reading this many ticks early and late. The two
/// differ by `SLOPE` for each tick of error.
const PROBE: usize = 4;
const SLOPE: f32 = 0.069;
const CLOCK_GAINS: (f64, f64) = (0.2, 0.015);
const MAX_DRIFT: f64 = 300e-6;

/// The batches whose points are kept for people to look at.
const SHOWN: usize = 32;

#[derive(Clone, Debug, Default)]
pub(super) struct Demodulator {
    pub(super) symbols: Symbols,
    /// For the branches in use, the best first.
    pulses: Vec<Pulse>,
    filters: [Filter; MAX_BRANCHES],
    shields: [Shield; MAX_BRANCHES],
    csi: Vec<Sample>,
    /// The next symbol is `elapsed + delay` ticks and one symbol after the sample `origin`.
    origin: i64,
    elapsed: usize,
    delay: f64,
    drift: f64,
    /// The carrier at the next symbol, and its turns in a tick.
    phase: f32,
    frequency: f32,
    batches: usize,
    /// The amplitude and the squared error of the latest batch, and the errors' sum.
    amplitude: f32,
    error: f32,
    errors: f32,
    points: Vec<Packed>,
}

impl Demodulator {
    /// Learns the channel, and turns to the first symbol of `delimiter`. Returns the sample at which
    /// the header starts.
    #[inline(always)]
    pub(super) fn train<I: Isa>(
        &mut self,
        isa: I,
        branches: &[History],
        delimiter: Delimiter,
    ) -> Option<(i64, Levels)> {
        let header = delimiter.header;
        let mut sounding = Sounding::take(isa, branches, header, MAX_SYMBOLS / 2);
        outlined!(
            isa,
            self.estimate(isa, branches, &mut sounding, header.sample())
        );
        if delimiter.preamble == Preamble::LONG && self.pulses[0].levels.snr() < 4.0 {
            // Noise calls for all of SYNC, unless its start is buried or missing.
            let (mut whole, branch) = (
                Sounding::take(isa, branches, header, MAX_SYMBOLS),
                self.pulses[0].levels.branch,
            );
            if (0.8..1.25).contains(&(whole.powers[branch] / sounding.powers[branch])) {
                outlined!(
                    isa,
                    self.estimate(isa, branches, &mut whole, header.sample())
                );
            }
        }
        let turns_per_sample = self.frequency * SAMPLE_TICKS as f32;
        outlined!(
            isa,
            pulse::match_symbol(isa, &self.pulses, turns_per_sample, &mut self.filters)
        );
        self.csi.clear();
        self.csi.extend(outlined!(isa, self.pulses[0].csi(isa)));
        self.origin = header.sample() - (SYMBOL_SAMPLES * (Preamble::DELIMITER_BITS + 1)) as i64;
        (self.elapsed, self.delay, self.drift, self.batches) = (0, 0.0, 0.0, 0);
        let (levels, half_a_chip) = (
            self.pulses[0].levels,
            0.5 * CHIP_TICKS as f32 / SAMPLE_TICKS as f32,
        );
        let start = header.sample() + (self.pulses[0].delay() - half_a_chip).round() as i64;
        (levels.signal > 0.0 && levels.snr().is_finite()).then_some((start, levels))
    }

    #[inline(always)]
    fn estimate<I: Isa>(
        &mut self,
        isa: I,
        branches: &[History],
        sounding: &mut Sounding,
        header: i64,
    ) {
        const LAG: usize = 8;
        let count = sounding.count;
        for decided in &mut sounding.decided[..count / LANES] {
            *decided = phasors(isa, turns_of(isa, decided.load(isa))).pack();
        }
        // Squared, the decisions are the carrier alone, and far apart they show its advance finely.
        let square = |symbol| Packed::at(&sounding.decided, symbol).powu(2);
        let advance = (2 * LAG..count)
            .map(|it| square(it) * square(it - LAG).conj())
            .sum();
        let lags = (2 * LAG) as f32;
        let turns =
            sounding.turns + wrap_turns(angle_turns(isa, advance) - lags * sounding.turns) / lags;
        self.frequency = turns / SYMBOL_TICKS as f32;
        self.phase = angle_turns(
            isa,
            Packed::at(&sounding.decided, count - Preamble::DELIMITER_BITS),
        );

        let first = header - (SYMBOL_SAMPLES * count + CENTRE) as i64;
        self.pulses.clear();
        for (branch, history) in branches.iter().enumerate() {
            self.pulses.push(Pulse::estimate(
                isa,
                history,
                branch,
                first,
                sounding,
                turns / SYMBOL_SAMPLES as f32,
            ));
        }
        self.pulses
            .sort_unstable_by(|a, b| b.levels.snr().total_cmp(&a.levels.snr()));
        let least = NEGLIGIBLE * self.pulses[0].levels.snr();
        self.pulses.truncate(
            1 + self.pulses[1..]
                .iter()
                .take_while(|it| it.levels.snr() > least)
                .count(),
        );
    }

    /// Turns from Barker symbols to the chips of CCK.
    #[inline(always)]
    pub(super) fn equalise<I: Isa>(&mut self, isa: I) {
        let turns_per_sample = self.frequency * SAMPLE_TICKS as f32;
        outlined!(
            isa,
            pulse::equalise(isa, &self.pulses, turns_per_sample, &mut self.filters)
        );
    }

    pub(super) fn begin_field(&mut self) {
        self.symbols.clear();
        self.points.clear();
        (self.amplitude, self.error, self.errors) = (1.0, 0.0, 0.0);
    }

    fn tick(&self) -> usize {
        (SYMBOL_TICKS + self.elapsed).saturating_add_signed(self.delay.round() as isize)
    }

    /// Where the next `count` symbols will all have arrived.
    pub(super) fn needs(&self, rate: DsssRate, count: usize) -> i64 {
        let (last_chip, lead) = if rate.is_cck() {
            (7, TAPS / 2)
        } else {
            (0, CENTRE)
        };
        let last =
            self.tick() + CHIP_TICKS * (rate.chips_per_symbol() * (count - 1) + last_chip) + PROBE;
        self.origin + (last.div_ceil(SAMPLE_TICKS) + TAPS - lead) as i64
    }

    pub(super) fn slip(&self) -> i64 {
        (self.delay / SAMPLE_TICKS as f64).round() as i64
    }

    /// Reads the next `count` symbols.
    #[inline(always)]
    pub(super) fn read<I: Isa>(
        &mut self,
        isa: I,
        branches: &[History],
        rate: DsssRate,
        count: usize,
    ) {
        let step = CHIP_TICKS * rate.chips_per_symbol();
        let instants = Instants {
            origin: self.origin,
            first: self.tick(),
            step,
            count,
        };
        let span = self.origin + (self.tick() / SAMPLE_TICKS) as i64 - TAPS as i64
            ..self.needs(rate, count);
        let mut fingers = [Finger {
            history: &branches[0],
            dc: Sample::ZERO,
            filter: &self.filters[0],
        }; MAX_BRANCHES];
        for (i, (Pulse { levels, .. }, shield)) in
            self.pulses.iter().zip(&mut self.shields).enumerate()
        {
            let history = shield.clean(
                isa,
                &branches[levels.branch],
                span.clone(),
                levels.dc,
                levels.signal + levels.noise,
            );
            fingers[i] = Finger {
                history,
                dc: levels.dc,
                filter: &self.filters[i],
            };
        }
        let fingers = &fingers[..self.pulses.len()];
        let later = |ticks: usize| Instants {
            first: instants.first + ticks - PROBE,
            ..instants
        };

        let mut chips = [Packed::ZERO; 8];
        let used = if rate.is_cck() { chips.len() } else { 1 };
        let mut carrier = phasors(
            isa,
            isa.splat(self.phase) + isa.load(&RAMP) * isa.splat(self.frequency * step as f32),
        );
        let turn = Complexes::splat(isa, phasor(isa, self.frequency * CHIP_TICKS as f32));
        for (chip, values) in chips[..used].iter_mut().enumerate() {
            carrier = if chip == 0 { carrier } else { carrier * turn };
            *values = filter::read(isa, fingers, later(PROBE + CHIP_TICKS * chip))
                .load(isa)
                .mul_conj(carrier)
                .pack();
        }
        let (mut found, mut turns) = (decide(isa, rate, &chips), 0.0);
        let mut agreement = found.agreement.sum() / count as f32;
        let trust = count as f32 / LANES as f32;
        if angle_turns(isa, agreement).abs() * trust > TOLERATED_TURNS {
            turns = angle_turns(isa, agreement) * trust;
            let undo = Complexes::splat(isa, phasor(isa, -turns));
            for values in &mut chips[..used] {
                *values = (values.load(isa) * undo).pack();
            }
            found = decide(isa, rate, &chips);
            agreement = found.agreement.sum() / count as f32;
        }
        turns += angle_turns(isa, agreement) * trust;
        let (mut wander, snr) = (
            0.0,
            self.pulses[0].levels.snr() * (step / SAMPLE_TICKS) as f32,
        );
        for _ in 0..2 {
            let Some(own) = own_turns(isa, found.agreement, snr) else {
                break;
            };
            let undo = phasors(isa, own);
            for values in &mut chips[..used] {
                *values = values.load(isa).mul_conj(undo).pack();
            }
            // Next the phase is that of the last symbol, and no longer the batch's mean.
            wander += own.to_array()[count - 1] - angle_turns(isa, agreement) * trust;
            found = decide(isa, rate, &chips);
            agreement = found.agreement.sum() / count as f32;
        }
        self.amplitude = agreement.re.max(1e-6);

        let ticks = step * count;
        if self.batches % 2 == 1 && count == LANES {
            // The last chip of a CCK symbol has the phase φ1.
            let chip = CHIP_TICKS * (used - 1);
            let slope = filter::read(isa, fingers, later(chip + 2 * PROBE)).load(isa)
                - filter::read(isa, fingers, later(chip)).load(isa);
            let slope =
                slope.mul_conj(carrier * found.phases).re.sum() / (self.amplitude * LANES as f32);
            let error = f64::from(if slope.is_nan() {
                0.0
            } else {
                (slope / SLOPE).clamp(-4.0, 4.0)
            });
            self.delay += CLOCK_GAINS.0 * error;
            self.drift = (self.drift + CLOCK_GAINS.1 * error / (2 * ticks) as f64)
                .clamp(-MAX_DRIFT, MAX_DRIFT);
        }
        (self.elapsed, self.delay) = (self.elapsed + ticks, self.delay + self.drift * ticks as f64);
        self.phase = wrap_turns(
            self.phase + self.frequency * ticks as f32 + CARRIER_GAINS.0 * turns + wander,
        );
        self.frequency += CARRIER_GAINS.1 * turns / (LANES * step) as f32;
        self.note(isa, &found, count);
    }

    #[inline(always)]
    fn note<I: Isa>(&mut self, isa: I, found: &Decisions<I>, count: usize) {
        let scale = isa.splat(1.0 / self.amplitude);
        let points = found.points.scale(scale);
        let error = Floats::select(
            first_lanes(count),
            (points - found.phases).power(),
            isa.splat(0.0),
        )
        .sum();
        (self.error, self.errors) = (error / count as f32, self.errors + error);
        let margins =
            (found.margin * scale * isa.splat(Symbols::FULL_MARGIN)).min(isa.splat(127.0));
        self.symbols.extend(
            [
                found.likeliest.to_bytes(),
                found.second.to_bytes(),
                margins.to_bytes(),
            ],
            count,
        );
        if self.points.len() < SHOWN {
            self.points.push(points.pack());
        }
        self.batches += 1;
    }

    /// The frame's power in the latest batch, if that was much worse than the preamble promised.
    pub(super) fn disturbed_power(&self) -> Option<f32> {
        let levels = self.pulses[0].levels;
        let is_disturbed = self.amplitude < 0.5 || self.error > 0.1 + 0.4 / levels.snr();
        is_disturbed.then_some(levels.signal * self.amplitude.min(1.0).powi(2))
    }

    pub(super) fn measure(&self) -> Measurements {
        // A short frame says little about the clock, so its offset shrinks towards zero.
        const UNTELLING_TICKS: f64 = 2e4;
        let elapsed = self.elapsed as f64;
        let (best, count) = (self.pulses[0].levels, self.symbols.likeliest.len());
        Measurements {
            snr: self.pulses.iter().map(|it| it.levels.snr()).sum(),
            power: best.signal + best.noise,
            turns_per_sample: self.frequency * SAMPLE_TICKS as f32,
            clock_offset_ppm: (-1e6 * self.delay * elapsed
                / (elapsed.powi(2) + UNTELLING_TICKS.powi(2))) as f32,
            squared_error: self.errors / count as f32,
            csi: *self
                .csi
                .first_chunk()
                .unwrap_or(&[Sample::ZERO; USED_SUBCARRIERS]),
        }
    }

    pub(super) fn constellation(&self) -> Constellation<'_> {
        Constellation::new(&self.points, 1.0)
    }
}

#[inline(always)]
fn decide<I: Isa>(isa: I, rate: DsssRate, chips: &[Packed; 8]) -> Decisions<I> {
    outlined!(isa, {
        match rate {
            DsssRate::Mbps11 => decisions::cck(isa, DsssRate::Mbps11, chips),
            DsssRate::Mbps5_5 => decisions::cck(isa, DsssRate::Mbps5_5, chips),
            _ => decisions::barker(isa, rate, chips[0].load(isa)),
        }
    })
}

/// Each symbol's own error of phase, if phase noise has moved some further than noise would.
/// `snr` is that of a symbol.
#[inline(always)]
fn own_turns<I: Isa>(isa: I, agreement: Complexes<I>, snr: f32) -> Option<I::Floats> {
    const NEIGHBOURS: usize = 5;
    let mut sums = [isa.splat(0.0); 2];
    for (sum, part) in sums.iter_mut().zip([agreement.re, agreement.im]) {
        let mut padded = [0.0; LANES + NEIGHBOURS];
        padded[NEIGHBOURS / 2..][..LANES].copy_from_slice(&part.to_array());
        for first in 0..NEIGHBOURS {
            *sum = *sum + isa.load_at(&padded, first);
        }
    }
    let [re, im] = sums;
    let limit = re * re * isa.splat(0.04 + 2.0 / snr);
    match (im * im).above(limit) {
        0 => None,
        _ => Some(turns_of(isa, Complexes { re, im })),
    }
}
