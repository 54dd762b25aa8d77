//! The power that a frame needs at each stage, from the measured points.
//!
//! A curve of losses against SINR is the distribution of the SINR that a frame needs. Each frame
//! draws its place in that distribution, its *luck*, and passes if it has that much. What is
//! needed adds up over noise and interference, and is nearly straight in dB against the logarithm
//! of the length, so that is how it is interpolated. All powers are ratios to the noise.

use std::sync::LazyLock;

use rand::RngCore;
use softmesh_phy::{Mcs, Rate};

use super::overlap::PART;
use super::{
    ADJACENT_INRS_DB, COVERED, Curve, DELAY_SPREADS_NS, ErrorTables, INRS_DB, LENGTHS,
    MultipathLoss, Overlap, PayloadCurve, STEP_DB,
};
use crate::air::ratio;

/// Luck is tabulated over the log-odds of a loss, from one in a million to 3,000 to one.
const LOG_ODDS: [f32; 2] = [-14.0, 8.0];
const KNOTS: usize = 45;
const KNOT_STEP: f32 = (LOG_ODDS[1] - LOG_ODDS[0]) / (KNOTS - 1) as f32;
/// Beyond its ends a curve's odds change tenfold with each dB, as the coded ones do.
const OUTER_SLOPE: f32 = std::f32::consts::LN_10;
/// Another frame this far over the noise, in dB, does what noise does.
const NOISE_LIKE_DB: f32 = -10.0;

/// A frame's place among the knots, from the unluckiest on.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Luck(f32);

impl Luck {
    const WORST: Self = Self(0.0);
    const MEDIAN: Self = Self(-LOG_ODDS[0] / KNOT_STEP);

    /// One is needed for each node in range of each frame, so all but the tails come from a table.
    #[inline]
    pub(crate) fn draw(rng: &mut impl RngCore) -> Self {
        const SHIFT: u32 = 22;
        const TAIL: usize = 16;
        static QUANTILES: [Luck; 1 << (31 - SHIFT)] = {
            let (mut table, mut index) = ([Luck::WORST; 1 << (31 - SHIFT)], 0);
            while index < table.len() {
                table[index] = Luck::at((2 * index as i32 + 1) << (SHIFT - 1));
                index += 1;
            }
            table
        };
        let bits = (rng.next_u32() >> 1) as i32;
        match (bits >> SHIFT) as usize {
            index if (TAIL..QUANTILES.len() - TAIL).contains(&index) => QUANTILES[index],
            _ => Self::at(bits),
        }
    }

    /// The luck that the share `bits / i32::MAX` of all frames fall short of.
    const fn at(bits: i32) -> Self {
        let log_odds = rough_ln(bits as f32) - rough_ln((i32::MAX - bits) as f32);
        let place = (log_odds - LOG_ODDS[0]) / KNOT_STEP;
        Self(place.clamp(0.0, KNOTS as f32 - 1.001))
    }
}

/// The natural logarithm to 0.001, from a float's exponent and a cubic in its mantissa.
const fn rough_ln(value: f32) -> f32 {
    let scaled = value.to_bits() as i32;
    let fraction = (scaled & 0x7f_ffff) as f32 / (1 << 23) as f32;
    let bend = fraction * (1.0 - fraction) * (0.4229 - 0.1592 * fraction);
    (((scaled >> 23) - 127) as f32 + fraction + bend) * std::f32::consts::LN_2
}

/// `base` to the power of `exponent`, to a few parts in a thousand.
fn rough_pow(base: f32, exponent: f32) -> f32 {
    let biased = (rough_ln(base) * exponent * std::f32::consts::LOG2_E).clamp(-60.0, 60.0) + 127.0;
    let whole = biased as u8;
    let fraction = biased - f32::from(whole);
    let bend = fraction * (1.0 - fraction) * (0.3042 + 0.0782 * fraction);
    f32::from_bits(u32::from(whole) << 23) * (1.0 + fraction - bend)
}

pub(crate) struct ErrorModel {
    detection: Needs,
    /// Of all frames, detected or not.
    header: Needs,
    /// The power from which energy alone mostly keeps the medium busy.
    pub(crate) energy_threshold: f32,
    payload: Vec<Needs>,
    overlapped_header: Vec<Needs>,
    overlapped_payload: Vec<Needs>,
    adjacent_payload: Vec<Needs>,
    multipath: Vec<MultipathLoss>,
    /// For each rate, a SINR at which no payload is lost in a flat channel.
    ample: Vec<f32>,
}

/// The SINR that is needed, at each knot of luck.
struct Needs([f32; KNOTS]);

impl ErrorModel {
    pub(crate) fn built_in() -> &'static Self {
        static MODEL: LazyLock<ErrorModel> = LazyLock::new(|| {
            let tables = toml::from_str(include_str!("measured.toml"));
            ErrorModel::new(tables.expect("measured.toml is as `softmesh error-tables` wrote it"))
        });
        &MODEL
    }

    fn new(tables: ErrorTables) -> Self {
        let needs = |curves: &[PayloadCurve]| -> Vec<_> {
            curves.iter().map(|it| Needs::new(&it.curve)).collect()
        };
        let ample = |rate: Rate| {
            let curves = tables
                .payload
                .iter()
                .chain(&tables.overlapped_payload)
                .chain(&tables.adjacent_payload);
            let worst = (curves.filter(|it| it.rate_mbps == rate.mbps()))
                .map(|it| Needs::new(&it.curve).at(Luck::WORST));
            worst.fold(0.0, f32::max)
        };
        let headers = tables.overlapped_header.iter();
        Self {
            detection: Needs::new(&tables.detection),
            header: Needs::new(&tables.detection.followed_by(&tables.header)),
            energy_threshold: Needs::new(&tables.energy).at(Luck::MEDIAN),
            payload: needs(&tables.payload),
            overlapped_header: headers.map(|it| Needs::new(&it.curve)).collect(),
            overlapped_payload: needs(&tables.overlapped_payload),
            adjacent_payload: needs(&tables.adjacent_payload),
            ample: Rate::ALL.map(ample).into(),
            multipath: tables.multipath,
        }
    }

    /// The SINR at which a preamble makes the medium busy.
    pub(crate) fn detection(&self, luck: Luck) -> f32 {
        self.detection.at(luck)
    }

    /// The SINR at which a header is read in noise.
    pub(crate) fn header(&self, luck: Luck) -> f32 {
        self.header.at(luck)
    }

    /// The SINR at which a header is read under other frames of `power`.
    pub(crate) fn overlapped_header(&self, overlap: Overlap, power: f32, luck: Luck) -> f32 {
        let curves = &self.overlapped_header[overlap.among_headers() * INRS_DB.len()..];
        at_level(curves, &INRS_DB, self.header(luck), power, luck)
    }

    pub(crate) fn ample(&self, rate: Rate) -> f32 {
        self.ample[Mcs::from(rate).index()]
    }

    /// The SNR that `bytes` of a payload need.
    pub(crate) fn payload(&self, rate: Rate, bytes: f32, luck: Luck) -> f32 {
        let curves = &self.payload[Mcs::from(rate).index() * LENGTHS.len()..];
        let below = usize::from(bytes > LENGTHS[1] as f32);
        at_length(&curves[below..], &LENGTHS[below..], bytes, luck)
    }

    /// Whether that much is no more than `snr`. The curve of the next longer payload mostly decides it.
    #[inline]
    pub(crate) fn is_intact(&self, rate: Rate, bytes: usize, luck: Luck, snr: f32) -> bool {
        let curves = &self.payload[Mcs::from(rate).index() * LENGTHS.len()..];
        let longer = LENGTHS.iter().position(|&it| it >= bytes);
        longer.is_some_and(|it| snr >= curves[it].at(luck))
            || snr >= self.payload(rate, bytes as f32, luck)
    }

    /// The power that they need where other frames of `power` cover them. `luck` is against the
    /// noise, and against those frames.
    pub(crate) fn overlapped_payload(
        &self,
        (overlap, power): (Overlap, f32),
        rate: Rate,
        bytes: f32,
        luck: [Luck; 2],
    ) -> f32 {
        let alone = self.payload(rate, bytes, luck[0]);
        let row = |kind: usize| kind * Rate::ALL.len() + Mcs::from(rate).index();
        if let Some(kind) = Overlap::ADJACENT.iter().position(|&it| it == overlap) {
            let first = row(kind) * ADJACENT_INRS_DB.len();
            let share = match overlap {
                Overlap::AdjacentInPart(_) => PART.start.midpoint(PART.end),
                _ => 1.0,
            };
            let usual = self.payload(rate, share * COVERED[1] as f32, luck[1]);
            let curves = &self.adjacent_payload[first..];
            let sinr = at_level(curves, &ADJACENT_INRS_DB, usual, power, luck[1]);
            return alone * sinr * (1.0 + power) / usual;
        }
        let curves = &self.overlapped_payload[row(overlap.among_payloads()) * COVERED.len()..];
        alone + power * at_length(curves, &COVERED, bytes, luck[1])
    }

    /// The SNR in a flat channel that serves a payload as well as `gain` times `snrs` do.
    pub(crate) fn effective_snr(
        &self,
        rate: Rate,
        spread_ns: f32,
        snrs: &[f32; 52],
        gain: f32,
    ) -> f32 {
        let MultipathLoss { scale, loss_db, .. } = &self.multipath[Mcs::from(rate).index()];
        let spread_ns = spread_ns.min(DELAY_SPREADS_NS[DELAY_SPREADS_NS.len() - 1]);
        let above = DELAY_SPREADS_NS.partition_point(|&it| it < spread_ns);
        let (low_ns, low_db) =
            (above.checked_sub(1)).map_or((0.0, 0.0), |it| (DELAY_SPREADS_NS[it], loss_db[it]));
        let share = (spread_ns - low_ns) / (DELAY_SPREADS_NS[above] - low_ns);
        effective_snr(snrs, gain, *scale) / ratio(low_db + share * (loss_db[above] - low_db))
    }
}

/// Follows the line through the first two of `curves`, beyond their `lengths` too.
#[inline]
fn at_length(curves: &[Needs], lengths: &[usize], bytes: f32, luck: Luck) -> f32 {
    let (short, long) = (curves[0].at(luck), curves[1].at(luck));
    let share =
        rough_ln(bytes / lengths[0] as f32) / rough_ln(lengths[1] as f32 / lengths[0] as f32);
    match share > 1.0 {
        // A short stretch can get by on luck that no long one has, so the line may be too steep.
        true => long * rough_pow((long / short).clamp(1.0, 2.0), share - 1.0),
        false => short * rough_pow((long / short).max(1.0), share),
    }
}

/// The SINR that is needed under frames of `power`, from `curves` at `levels_db` and that `in_noise`.
fn at_level(curves: &[Needs], levels_db: &[f32], in_noise: f32, power: f32, luck: Luck) -> f32 {
    let level_db = (rough_ln(power) * (10.0 / std::f32::consts::LN_10))
        .clamp(NOISE_LIKE_DB, levels_db[levels_db.len() - 1]);
    let above = levels_db.partition_point(|&it| it < level_db);
    let (low, low_db) = match above.checked_sub(1) {
        Some(below) => (curves[below].at(luck), levels_db[below]),
        None => (in_noise, NOISE_LIKE_DB),
    };
    let share = (level_db - low_db) / (levels_db[above] - low_db);
    // Within 1.5 dB a straight line is as good as one in dB, and far cheaper.
    match curves[above].at(luck) / low {
        step @ 0.7..1.4 => low + low * (step - 1.0) * share,
        step => low * rough_pow(step, share),
    }
}

/// A mean of the subcarriers' SNRs in which the weak count most. It is the exponential effective SNR
/// mapping with `(1 + x/4)^-4` for `exp(-x)`, which is far cheaper.
pub(super) fn effective_snr(snrs: &[f32; 52], gain: f32, scale: f32) -> f32 {
    let (mut sums, factor) = ([0.0; 4], gain / (4.0 * scale));
    for group in snrs.as_chunks::<4>().0 {
        for (sum, snr) in sums.iter_mut().zip(group) {
            let root = 1.0 / (1.0 + snr * factor);
            *sum += (root * root) * (root * root);
        }
    }
    let mean = sums.iter().sum::<f32>() / 52.0;
    4.0 * scale * (mean.sqrt().sqrt().recip() - 1.0)
}

impl Curve {
    /// The loss in this stage and the `next` together.
    fn followed_by(&self, next: &Self) -> Self {
        let loss_at = |curve: &Self, snr_db: f32| {
            let index = ((snr_db - curve.from_snr_db) / STEP_DB).round().max(0.0);
            curve.loss.get(index as usize).copied().unwrap_or(0.0)
        };
        let snrs_db = (0u8..).map(|step| self.from_snr_db + STEP_DB * f32::from(step));
        let losses = snrs_db.map(|it| 1.0 - (1.0 - loss_at(self, it)) * (1.0 - loss_at(next, it)));
        Self {
            from_snr_db: self.from_snr_db,
            loss: losses.take_while(|&loss| loss > 0.0).collect(),
        }
    }
}

impl Needs {
    fn new(curve: &Curve) -> Self {
        // Chance lets a measured curve rise here and there. The mean of its upper and its lower
        // envelope does not.
        let log_odds = |loss: f32| (loss / (1.0 - loss)).ln();
        let (mut points, mut envelope) = (curve.loss.clone(), 0.0);
        for point in points.iter_mut().rev() {
            envelope = point.max(envelope);
            *point = envelope;
        }
        for (point, loss) in points.iter_mut().zip(&curve.loss) {
            envelope = loss.min(envelope);
            *point = log_odds((*point + envelope) / 2.0);
        }
        Self(std::array::from_fn(|knot| {
            let wanted = LOG_ODDS[0] + KNOT_STEP * knot as f32;
            let next = points.partition_point(|&it| it > wanted);
            let at = |index: usize| curve.from_snr_db + STEP_DB * index as f32;
            ratio(match (next.checked_sub(1), points.get(next)) {
                (Some(last), Some(low)) => {
                    at(last) + STEP_DB * (points[last] - wanted) / (points[last] - low)
                }
                (Some(last), None) => at(last) + (points[last] - wanted) / OUTER_SLOPE,
                (None, first) => at(0) - (wanted - first.unwrap_or(&0.0)) / OUTER_SLOPE,
            })
        }))
    }

    #[inline]
    fn at(&self, Luck(place): Luck) -> f32 {
        let knot = usize::from(place as u8).min(KNOTS - 2);
        self.0[knot] + (self.0[knot + 1] - self.0[knot]) * (place - f32::from(knot as u8))
    }
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;
    use rand_xoshiro::SplitMix64;

    use super::super::bench::{Bench, Stage, Trial};
    use super::*;
    use crate::air::decibels;

    const ADVICE: &str = "run `softmesh error-tables -o apps/sim/src/tables/measured.toml`";

    /// The SINR that 70 % of the frames should pass at.
    fn predicted_db(needs: impl Fn(Luck) -> f32) -> f32 {
        let mut rng = SplitMix64::seed_from_u64(1);
        let mut draws: Vec<_> = (0..1000).map(|_| needs(Luck::draw(&mut rng))).collect();
        draws.sort_by(f32::total_cmp);
        decibels(draws[700])
    }

    fn passed(trial: Trial<'_>, [from, to]: [Stage; 2], sinr_db: f32, frames: u32) -> f32 {
        let mut bench = Bench::new(999);
        let stages: Vec<_> = (0..frames).map(|_| bench.send(trial, sinr_db)).collect();
        let count = |least| stages.iter().filter(|&&it| it >= least).count() as f32;
        count(to) / count(from)
    }

    fn assert_predicts(trial: Trial<'_>, stages: [Stage; 2], needs: impl Fn(Luck) -> f32) {
        let sinr_db = predicted_db(needs);
        let [below, above] = [-0.75, 0.75].map(|error| passed(trial, stages, sinr_db + error, 120));
        assert!(
            below < 0.7 && above > 0.7,
            "{trial:?} around {sinr_db} dB: {below} and {above} pass; {ADVICE}"
        );
    }

    const PAYLOAD: [Stage; 2] = [Stage::Kept, Stage::Intact];

    #[test]
    fn the_tables_predict_the_receiver_at_lengths_that_they_do_not_hold() {
        let lengths = [60, 300, 20, 700, 1000, 50, 2300, 4000];
        for (rate, bytes) in Rate::ALL.into_iter().zip(lengths) {
            let snr_db = predicted_db(|it| ErrorModel::built_in().payload(rate, bytes as f32, it));
            let passed = passed(Trial::alone(rate, bytes), PAYLOAD, snr_db, 400);
            assert!(
                (passed - 0.7).abs() < 0.1,
                "{rate}, {bytes} bytes, {snr_db} dB: {passed}, not 0.7; {ADVICE}"
            );
        }
    }

    #[test]
    fn the_tables_predict_the_receiver_under_frames_at_levels_that_they_do_not_hold() {
        let model = ErrorModel::built_in();
        let under = |overlap, inr_db, rate, bytes| Trial {
            other: Some((overlap, inr_db)),
            ..Trial::alone(rate, bytes)
        };
        for (overlap, rate, bytes, inr_db) in [
            (Overlap::Earlier(false), Rate::Mbps6, 300, 12.0),
            (Overlap::Twin(true), Rate::Mbps12, 200, 15.0),
            (Overlap::Later(false), Rate::Mbps24, 1000, 8.0),
            (Overlap::Adjacent(1), Rate::Mbps54, 1000, 20.0),
        ] {
            let (power, length) = (ratio(inr_db), bytes as f32);
            assert_predicts(under(overlap, inr_db, rate, bytes), PAYLOAD, |luck| {
                model.overlapped_payload((overlap, power), rate, length, [luck; 2]) / (1.0 + power)
            });
        }
        let (overlap, power) = (Overlap::AdjacentInPart(1), ratio(13.0));
        assert_predicts(under(overlap, 13.0, Rate::Mbps36, 500), PAYLOAD, |luck| {
            model.overlapped_payload((overlap, power), Rate::Mbps36, 200.0, [luck; 2])
                / (1.0 + power)
        });
        for (overlap, inr_db) in [
            (Overlap::Followed(false), 15.0),
            (Overlap::Behind(false), 8.0),
        ] {
            let trial = under(overlap, inr_db, Rate::Mbps6, 40);
            assert_predicts(trial, [Stage::Sent, Stage::HeaderRead], |luck| {
                model.overlapped_header(overlap, ratio(inr_db), luck)
            });
        }
    }

    #[test]
    fn the_rough_logarithm_and_power_are_close() {
        for value in (-400..400).map(|it| 1.03f32.powi(it)) {
            assert!((rough_ln(value) - value.ln()).abs() < 1e-3, "{value}");
            assert!(
                (rough_pow(value, 0.7) / value.powf(0.7) - 1.0).abs() < 2e-3,
                "{value}"
            );
        }
    }

    #[test]
    fn every_rate_is_certain_far_from_its_threshold() {
        let (model, best) = (ErrorModel::built_in(), Luck(KNOTS as f32 - 1.0));
        for rate in Rate::ALL {
            for bytes in [1.0, 14.0, 1000.0, 4095.0] {
                assert!(model.payload(rate, bytes, Luck::WORST) < ratio(30.0));
                assert!(model.payload(rate, bytes, best) > ratio(-12.0));
            }
        }
    }

    #[test]
    fn the_printed_tables_are_the_file_that_is_built_in() {
        let text = include_str!("measured.toml");
        let tables: ErrorTables = toml::from_str(text).unwrap();
        assert_eq!(tables.to_string(), text);
        let names = tables.overlapped_payload.iter().map(|it| it.other.clone());
        let expected = Overlap::OF_PAYLOADS.map(|it| Some(it.to_string()));
        assert!(names.step_by(Rate::ALL.len() * COVERED.len()).eq(expected));
    }
}
