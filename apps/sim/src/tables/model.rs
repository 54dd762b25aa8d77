//! Error rates for any SNR and length, from the measured points.
//!
//! They are given as hazards: a stage with hazard `h` is passed with probability `exp(-h)`. Hazards
//! of the parts of a frame add up, and their logarithm is nearly straight against dB and against
//! the logarithm of the length, so that is how they are interpolated.

use std::sync::LazyLock;

use softmesh_phy::{Mcs, Rate};

use super::{Curve, ErrorTables, LENGTHS, STEP_DB};

/// Beyond its ends a curve goes on at a decade of hazard for each dB, as the coded ones do.
const OUTER_SLOPE: f32 = -std::f32::consts::LN_10;
/// The second effort mends only a few errors in a frame. So beyond the longest measured length, a
/// frame also needs this much more SNR for each factor of e. It is fitted at 48 and 54 Mb/s.
const LONG_PENALTY_DB: f32 = 0.33;
/// Hazards below this, one in ten million, count as none.
const NEGLIGIBLE_LN: f32 = -16.0;

pub(crate) struct ErrorModel {
    detection: LogHazard,
    header: LogHazard,
    payload: Vec<LogHazard>,
}

struct LogHazard {
    from_snr_db: f32,
    points: Vec<f32>,
}

impl ErrorModel {
    pub(crate) fn built_in() -> &'static Self {
        static MODEL: LazyLock<ErrorModel> = LazyLock::new(|| {
            let tables: ErrorTables = toml::from_str(include_str!("measured.toml"))
                .expect("measured.toml is as `softmesh error-tables` wrote it");
            ErrorModel {
                detection: LogHazard::new(&tables.detection),
                header: LogHazard::new(&tables.header),
                payload: tables
                    .payload
                    .iter()
                    .map(|it| LogHazard::new(&it.curve))
                    .collect(),
            }
        });
        &MODEL
    }

    pub(crate) fn detection_hazard(&self, snr_db: f32) -> f32 {
        hazard(self.detection.at(snr_db))
    }

    pub(crate) fn header_hazard(&self, snr_db: f32) -> f32 {
        hazard(self.header.at(snr_db))
    }

    /// The hazard for `share` of a payload of `bytes`.
    pub(crate) fn stretch_hazard(&self, rate: Rate, bytes: usize, share: f32, snr_db: f32) -> f32 {
        // A short stretch is most like a short frame, and those are measured at lower SNRs.
        let exposed = share * bytes as f32;
        let like = (exposed as usize).max(bytes.min(LENGTHS[0])).max(1);
        self.payload_hazard(rate, like, snr_db) * exposed / like as f32
    }

    fn payload_hazard(&self, rate: Rate, bytes: usize, snr_db: f32) -> f32 {
        let below = LENGTHS[1..LENGTHS.len() - 1].partition_point(|&length| length <= bytes);
        let curves = &self.payload[Mcs::from(rate).index() * LENGTHS.len() + below..];
        let (short, long) = (curves[0].at(snr_db), curves[1].at(snr_db));
        if short.max(long) < 2.0 * NEGLIGIBLE_LN {
            return 0.0;
        }
        let ln_ratio = |bytes: usize, base: usize| (bytes as f32 / base as f32).ln();
        let (shorter, longer) = (LENGTHS[below], LENGTHS[below + 1]);
        hazard(if bytes > longer {
            let excess = ln_ratio(bytes, longer);
            curves[1].at(snr_db - LONG_PENALTY_DB * excess) + excess
        } else {
            short
                + (long - short) * ln_ratio(bytes.max(shorter), shorter) / ln_ratio(longer, shorter)
        })
    }
}

fn hazard(ln_hazard: f32) -> f32 {
    if ln_hazard < NEGLIGIBLE_LN {
        0.0
    } else {
        ln_hazard.exp()
    }
}

impl LogHazard {
    fn new(curve: &Curve) -> Self {
        let points = curve.loss.iter().map(|loss| (-(-loss).ln_1p()).ln());
        Self {
            from_snr_db: curve.from_snr_db,
            points: points.collect(),
        }
    }

    fn at(&self, snr_db: f32) -> f32 {
        let last = self.points.len() - 1;
        let steps = (snr_db - self.from_snr_db) / STEP_DB;
        let inside = steps.clamp(0.0, last as f32);
        let index = inside as usize;
        let (left, right) = (self.points[index], self.points[last.min(index + 1)]);
        left + (right - left) * (inside - index as f32) + OUTER_SLOPE * (steps - inside) * STEP_DB
    }
}

#[cfg(test)]
mod tests {
    use super::super::measure::{Bench, Stage};
    use super::*;

    fn success(rate: Rate, bytes: usize, snr_db: f32) -> f32 {
        let model = ErrorModel::built_in();
        let early = model.detection_hazard(snr_db) + model.header_hazard(snr_db);
        (-early - model.payload_hazard(rate, bytes, snr_db)).exp()
    }

    #[test]
    fn the_tables_predict_the_receiver_at_lengths_that_they_do_not_hold() {
        let mut bench = Bench::new();
        for (rate, bytes) in Rate::ALL
            .into_iter()
            .zip([60, 300, 20, 700, 1000, 50, 2300, 4000])
        {
            let mut snrs = (-100..400).map(|tenths| tenths as f32 / 10.0);
            let snr_db = snrs
                .find(|&snr_db| success(rate, bytes, snr_db) > 0.7)
                .unwrap();
            let intact = (0..400).filter(|_| bench.send(rate, bytes, snr_db) == Stage::Intact);
            let (measured, predicted) =
                (intact.count() as f32 / 400.0, success(rate, bytes, snr_db));
            assert!(
                (measured - predicted).abs() < 0.1,
                "{rate}, {bytes} bytes, {snr_db} dB: {measured}, not {predicted}; \
                 run `softmesh error-tables -o apps/sim/src/tables/measured.toml`"
            );
        }
    }

    #[test]
    fn every_rate_is_certain_far_from_its_threshold() {
        for rate in Rate::ALL {
            for bytes in [1, 14, 1000, 4095] {
                assert_eq!(success(rate, bytes, 40.0), 1.0);
                assert!(success(rate, bytes, -12.0) < 1e-6);
            }
        }
    }
}
