//! Rate control in the manner of Minstrel: a record of what each rate delivers, the rate with the
//! best expected throughput, occasional probes of its rivals, and slower rates for retries.
//!
//! Two things are added. Each rate's record starts from what the SNR predicts, and each band of SNR
//! has records of its own. So a new or fading link needs no search, and a reading that merely jitters
//! loses nothing that was learnt. And while others use the medium,
//! losses at rates that the SNR makes safe are put down to collisions, which no slower rate cures.

mod curve;

use std::time::Duration;

use softmesh_phy::{RxVector, TxVector};

use self::curve::Curve;
use super::{BLIND_MARGIN_DB, Load, RateControl, RateSetup, Report, Snr, TEST_FRAME_LEN};
use crate::Instant;

/// Roughly how many attempts a rate's record spans.
const MEMORY: f32 = 96.0;
/// The time in which an unused record loses half its weight.
const HALF_LIFE: Duration = Duration::from_secs(2);
/// How far from the SNR that they were begun at records hold.
const SNR_STEP_DB: f32 = 1.5;
/// Fresh frames from one probe to the next.
const PROBE_SPACING: u16 = 50;
/// Roughly how many attempts the estimate of collisions spans.
const COLLISION_MEMORY: f32 = 48.0;
/// The most loss that is ever put down to collisions.
const MOST_COLLISIONS: f32 = 0.6;
/// The most that a short record's uncertainty adds to a rate's chance of delivery.
const MOST_OPTIMISM: f32 = 0.08;

/// A place in the link's vectors, which are ordered from slowest to fastest.
type Step = usize;

#[derive(Clone, Copy, Debug, Default)]
struct Record {
    attempts: f32,
    successes: f32,
}

impl Record {
    fn fade(&mut self, kept: f32) {
        self.attempts *= kept;
        self.successes *= kept;
    }
}

fn is_worth_keeping(records: &[Record]) -> bool {
    records.iter().any(|record| record.attempts > 0.5)
}

#[derive(Debug, Default)]
pub(super) struct Minstrel {
    vectors: Vec<TxVector>,
    /// One for each vector.
    records: Vec<Record>,
    /// The SNR that the records were made at.
    recorded_snr_db: f32,
    /// The same for other SNRs. They lie more than a step apart within 70 dB, which bounds them.
    shelved: Vec<(f32, Vec<Record>)>,
    faded_at: Instant,
    snr: Snr,
    /// The share of attempts that are lost whatever their rate.
    collisions: f32,
    /// The attempts behind that estimate, up to `COLLISION_MEMORY`.
    contended_attempts: f32,
    since_probe: u16,
    /// The rate that was probed last, and whether that is still to be reported.
    probed: Option<(Step, bool)>,
    probe_again: bool,
}

impl RateControl for Minstrel {
    fn select(&self, load: &Load) -> TxVector {
        self.choose(self.snr.recent_db, load)
    }

    /// The rate falls once the usual share of losses no longer explains so many in a row.
    fn retry(&self, selected: TxVector, losses: u8) -> TxVector {
        let best = self.step(selected);
        let record = self.records[best];
        let usual = (record.attempts - record.successes) / record.attempts.max(MEMORY / 3.0);
        let explained = 1 + (usual.min(0.3).max(self.collisions) * 8.0) as u8;
        let steps = (2 * usize::from(losses.saturating_sub(explained))).saturating_sub(1);
        self.vectors[best.saturating_sub(steps)]
    }

    fn probe(&mut self, selected: TxVector, frames: u16, load: &Load) -> Option<TxVector> {
        self.since_probe = self.since_probe.saturating_add(frames);
        // The MAC may plan an exchange and then send another, so a probe that was not reported is due still.
        let again = std::mem::take(&mut self.probe_again) || self.probed.is_some_and(|it| it.1);
        if self.since_probe < PROBE_SPACING && !again {
            return None;
        }
        self.since_probe = 0;
        let best = self.step(selected);
        let curve = Curve::new(self.snr.recent_db, load.psdu_len);
        let to_beat = self.throughput(load, best, self.delivery(curve, best));
        let mut rivals = (0..self.vectors.len()).filter(|&step| {
            (1..=2).contains(&step.abs_diff(best)) && self.throughput(load, step, 1.0) > to_beat
        });
        let last = self.probed.map(|(step, _)| step);
        let is_next = |step: &Step| Some(*step) > last || again && Some(*step) == last;
        let step = rivals.clone().find(is_next).or_else(|| rivals.next())?;
        self.probed = Some((step, true));
        Some(self.vectors[step])
    }

    fn report(&mut self, report: &Report) {
        let step = self.step(report.vector);
        let record = &mut self.records[step];
        record.fade(1.0 - report.weight / MEMORY);
        record.attempts += report.weight;
        record.successes += report.weight * report.delivered;

        let was_probe = self.probed == Some((step, true));
        if was_probe {
            self.probed = Some((step, false));
            // A probe that succeeds is repeated until the rate's record is long enough to trust.
            self.probe_again = report.delivered > 0.5 && record.attempts < MEMORY / 3.0;
        }
        let curve = Curve::new(self.snr.recent_db, report.psdu_len);
        let is_safe = curve.delivery(report.vector.mcs) > 0.98;
        if !report.is_contended {
            self.collisions *= 0.9;
            self.contended_attempts *= 0.9;
        } else if is_safe && !report.is_retry && !was_probe {
            self.contended_attempts = (self.contended_attempts + 1.0).min(COLLISION_MEMORY);
            let gain = 1.0 / (self.contended_attempts + 3.0);
            self.collisions += gain * (1.0 - report.delivered - self.collisions);
            self.collisions = self.collisions.min(MOST_COLLISIONS);
        }
    }

    /// Links are taken to be alike both ways until losses show otherwise.
    fn hear(&mut self, now: Instant, _: &RxVector, snr: Snr) {
        self.snr = snr;
        if (snr.recent_db - self.recorded_snr_db).abs() > SNR_STEP_DB {
            self.switch_records(snr.recent_db);
        }
        if now - self.faded_at > HALF_LIFE {
            self.faded_at = now;
            let shelved = self.shelved.iter_mut().flat_map(|it| &mut it.1);
            shelved
                .chain(&mut self.records)
                .for_each(|record| record.fade(0.5));
            self.shelved.retain(|it| is_worth_keeping(&it.1));
        }
    }

    fn usual(&self, load: &Load) -> TxVector {
        self.choose(self.snr.mean_db, load)
    }

    fn error_rate(&self, vector: TxVector) -> f32 {
        let curve = Curve::new(self.snr.mean_db, TEST_FRAME_LEN);
        let delivery = self.delivery(curve, self.step(vector));
        (1.0 - delivery / (1.0 - self.collisions)).clamp(0.0, 1.0)
    }

    fn reset(&mut self) {
        self.records.fill(Record::default());
        self.shelved.clear();
        self.collisions = 0.0;
    }
}

impl Minstrel {
    pub(super) fn new(setup: &RateSetup) -> Self {
        Self {
            vectors: setup.vectors.clone(),
            records: vec![Record::default(); setup.vectors.len()],
            ..Self::default()
        }
    }

    /// Shelves the records, and takes up those that hold at `snr_db`.
    fn switch_records(&mut self, snr_db: f32) {
        if is_worth_keeping(&self.records) {
            self.shelved
                .push((self.recorded_snr_db, self.records.clone()));
        }
        let holds = |it: &(f32, _)| (it.0 - snr_db).abs() <= SNR_STEP_DB;
        if let Some(index) = self.shelved.iter().position(holds) {
            (self.recorded_snr_db, self.records) = self.shelved.swap_remove(index);
        } else {
            // A rate that has failed does no better at a lower SNR.
            let has_fallen = snr_db < std::mem::replace(&mut self.recorded_snr_db, snr_db);
            for record in &mut self.records {
                if !has_fallen || record.successes * 4.0 > record.attempts {
                    *record = Record::default();
                }
            }
        }
    }

    fn step(&self, vector: TxVector) -> Step {
        let found = self.vectors.iter().rposition(|it| *it == vector);
        found.unwrap_or_default()
    }

    /// The vector with the best expected throughput at `snr_db`.
    fn choose(&self, snr_db: f32, load: &Load) -> TxVector {
        let snr_db = if load.is_acknowledged {
            snr_db
        } else {
            self.snr.recent_db.min(self.snr.mean_db) - BLIND_MARGIN_DB
        };
        let curve = Curve::new(snr_db, load.psdu_len);
        let mut best = (0, 0.0);
        for step in (0..self.vectors.len()).rev() {
            if self.throughput(load, step, 1.0 + MOST_OPTIMISM) < best.1 {
                break;
            }
            let delivery = self.delivery(curve, step);
            let throughput = self.throughput(load, step, delivery + self.optimism(step, delivery));
            if throughput >= best.1 {
                best = (step, throughput);
            }
        }
        self.vectors[best.0]
    }

    /// Frames a second, when a share `delivery` of the attempts succeeds.
    fn throughput(&self, load: &Load, step: Step, delivery: f32) -> f32 {
        let airtime = load.airtime(self.vectors[step]).as_secs_f32();
        // The overhead grows with the losses, which widen the backoff or stall the window.
        delivery / (airtime + load.overhead.as_secs_f32() / delivery.max(0.25))
    }

    /// The standard error of a rate's record, which is added to its chance of delivery. Without
    /// it, a few unlucky losses would retire a rate that is slightly the better one.
    fn optimism(&self, step: Step, delivery: f32) -> f32 {
        let attempts = self.records[step].attempts;
        if attempts < 3.0 {
            return 0.0;
        }
        let variance = delivery * (1.0 - self.collisions - delivery).max(0.0) / attempts;
        variance.sqrt().min(MOST_OPTIMISM)
    }

    /// The chance that an attempt succeeds: the record, with the SNR's prediction as its prior.
    /// A difference between them is ignored as far as random collisions can explain it.
    fn delivery(&self, curve: Curve, step: Step) -> f32 {
        let record = self.records[step];
        let clear = 1.0 - self.collisions;
        let predicted = curve.delivery(self.vectors[step].mcs) * clear;
        // The prior weighs one attempt if it predicts a loss, and three if it predicts success:
        // a loss may be a collision, but a success proves that the rate can work.
        let attempts = record.attempts + 1.0 + 2.0 * predicted;
        let deviation = (record.successes - record.attempts * predicted) / attempts;
        let noise = 2.0 * (self.collisions * clear / attempts).sqrt();
        predicted + deviation - deviation.clamp(-noise, noise)
    }
}
