//! Rate control in the manner of Minstrel: a record of what each rate delivers, the rate with the
//! best expected throughput, occasional probes of its rivals, and slower rates for retries.
//!
//! Two things are added. Each rate's record starts from what the SNR predicts, and starts afresh
//! when the SNR moves, so a new or fading link needs no search. And while others use the medium,
//! losses at rates that the SNR makes safe are put down to collisions, which no slower rate cures.

mod curve;

use std::time::Duration;

use softmesh_phy::{PhyTiming, Rate};

use self::curve::Curve;
use crate::Instant;

/// Roughly how many attempts a rate's record spans.
const MEMORY: f32 = 96.0;
/// The time in which an unused record loses half its weight.
const HALF_LIFE: Duration = Duration::from_secs(2);
/// A change of SNR that makes the records obsolete.
const SNR_STEP_DB: f32 = 1.5;
/// Fresh frames from one probe to the next.
const PROBE_SPACING: u16 = 50;
/// Roughly how many attempts the estimate of collisions spans.
const COLLISION_MEMORY: f32 = 48.0;
/// The most loss that is ever put down to collisions.
const MOST_COLLISIONS: f32 = 0.6;
/// The most that a short record adds to a rate's chance of delivery.
const MOST_DOUBT: f32 = 0.08;
/// Kept in hand where no acknowledgement would tell of a wrong choice.
const BLIND_MARGIN_DB: f32 = 3.0;
/// The test frame of the airtime metric.
pub(crate) const TEST_FRAME_LEN: usize = 1024;

/// The frame that a rate is wanted for.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Load {
    pub(crate) phy: PhyTiming,
    pub(crate) psdu_len: usize,
    /// What an attempt costs beside the frame itself.
    pub(crate) overhead: Duration,
}

impl Load {
    fn throughput(&self, rate: Rate, delivery: f32) -> f32 {
        let airtime = self.phy.tx_time(rate, self.psdu_len).as_secs_f32();
        // The overhead grows with the losses, which widen the backoff or stall the window.
        delivery / (airtime + self.overhead.as_secs_f32() / delivery.max(0.25))
    }
}

/// What became of the frames of one exchange that were sent at one rate.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Report {
    pub(crate) rate: Rate,
    pub(crate) psdu_len: usize,
    /// The share of them that arrived.
    pub(crate) delivered: f32,
    /// How many independent attempts that is worth.
    pub(crate) weight: f32,
    pub(crate) is_retry: bool,
    /// Whether other stations were lately heard using the medium.
    pub(crate) contended: bool,
}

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

/// The rate control of one link.
#[derive(Debug, Default)]
pub(crate) struct RateControl {
    records: [Record; Rate::ALL.len()],
    /// The SNR that the records were made at.
    recorded_snr_db: f32,
    faded_at: Instant,
    recent_snr_db: f32,
    mean_snr_db: f32,
    last_heard: Option<Instant>,
    /// The share of attempts that are lost whatever their rate.
    collisions: f32,
    /// The attempts behind that estimate, up to `COLLISION_MEMORY`.
    contended_attempts: f32,
    since_probe: u16,
    /// The rate that was probed last, and whether that is still to be reported.
    probed: Option<(Rate, bool)>,
    probe_again: bool,
}

impl RateControl {
    pub(crate) fn last_heard(&self) -> Option<Instant> {
        self.last_heard
    }

    pub(crate) fn mean_snr_db(&self) -> f32 {
        self.mean_snr_db
    }

    /// A frame came from the neighbour. Links are taken to be alike both ways until losses say not.
    pub(crate) fn hear(&mut self, now: Instant, snr_db: f32) {
        let snr_db = if snr_db.is_nan() { 0.0 } else { snr_db };
        let snr_db = snr_db.clamp(-10.0, 60.0);
        let gap_ms = match self.last_heard.replace(now) {
            Some(last) => (now - last).as_secs_f32() * 1e3,
            None => f32::MAX,
        };
        let weight = |time_constant_ms: f32| gap_ms / (gap_ms + time_constant_ms);
        self.recent_snr_db += weight(1.0).max(0.4) * (snr_db - self.recent_snr_db);
        self.mean_snr_db += weight(250.0).max(0.01) * (snr_db - self.mean_snr_db);
        if (self.recent_snr_db - self.recorded_snr_db).abs() > SNR_STEP_DB {
            self.recorded_snr_db = self.recent_snr_db;
            self.records = Default::default();
        } else if now - self.faded_at > HALF_LIFE {
            self.faded_at = now;
            self.records.iter_mut().for_each(|record| record.fade(0.5));
        }
    }

    pub(crate) fn forget_attempts(&mut self) {
        self.records = Default::default();
        self.collisions = 0.0;
    }

    pub(crate) fn report(&mut self, report: Report) {
        let record = &mut self.records[report.rate as usize];
        record.fade(1.0 - report.weight / MEMORY);
        record.attempts += report.weight;
        record.successes += report.weight * report.delivered;

        let was_probe = self.probed == Some((report.rate, true));
        if was_probe {
            self.probed = Some((report.rate, false));
            // A rate that surprises is tried again until its record says enough.
            self.probe_again = report.delivered > 0.5 && record.attempts < MEMORY / 3.0;
        }
        let is_safe = Curve::new(self.recent_snr_db, report.psdu_len).delivery(report.rate) > 0.98;
        if !report.contended {
            self.collisions *= 0.9;
            self.contended_attempts *= 0.9;
        } else if is_safe && !report.is_retry && !was_probe {
            self.contended_attempts = (self.contended_attempts + 1.0).min(COLLISION_MEMORY);
            let gain = 1.0 / (self.contended_attempts + 3.0);
            self.collisions += gain * (1.0 - report.delivered - self.collisions);
            self.collisions = self.collisions.min(MOST_COLLISIONS);
        }
    }

    /// The rate with the best expected throughput just now.
    pub(crate) fn best(&self, load: &Load) -> Rate {
        self.best_at(self.recent_snr_db, load)
    }

    /// The rate with the best expected throughput over the last second or so.
    pub(crate) fn usual(&self, load: &Load) -> Rate {
        self.best_at(self.mean_snr_db, load)
    }

    /// The rate for frames that nobody acknowledges.
    pub(crate) fn blind(&self, load: &Load) -> Rate {
        let snr_db = self.recent_snr_db.min(self.mean_snr_db);
        self.best_at(snr_db - BLIND_MARGIN_DB, load)
    }

    /// The rate for a frame that has been lost `losses` times. It falls once the usual share of
    /// losses no longer explains so many in a row.
    pub(crate) fn for_retry(&self, best: Rate, losses: u8) -> Rate {
        let record = self.records[best as usize];
        let usual = (record.attempts - record.successes) / record.attempts.max(MEMORY / 3.0);
        let excused = 1 + (usual.min(0.3).max(self.collisions) * 8.0) as u8;
        let steps = (2 * usize::from(losses.saturating_sub(excused))).saturating_sub(1);
        Rate::ALL[(best as usize).saturating_sub(steps)]
    }

    /// Counts `frames` fresh frames, and says at which other rate to send one, if that is due.
    pub(crate) fn probe(&mut self, best: Rate, frames: u16, load: &Load) -> Option<Rate> {
        self.since_probe = self.since_probe.saturating_add(frames);
        let again = std::mem::take(&mut self.probe_again);
        if self.since_probe < PROBE_SPACING && !again {
            return None;
        }
        self.since_probe = 0;
        let curve = Curve::new(self.recent_snr_db, load.psdu_len);
        let to_beat = load.throughput(best, self.delivery(curve, best));
        let mut rivals = Rate::ALL.into_iter().filter(|&rate| {
            (1..=2).contains(&(rate as usize).abs_diff(best as usize))
                && load.throughput(rate, 1.0) > to_beat
        });
        let last = self.probed.map(|(rate, _)| rate);
        let is_next = |rate: &Rate| Some(*rate) > last || again && Some(*rate) == last;
        let rate = rivals.clone().find(is_next).or_else(|| rivals.next())?;
        self.probed = Some((rate, true));
        Some(rate)
    }

    /// The share of the airtime metric's test frames that the channel itself loses at `rate`.
    pub(crate) fn error_rate(&self, rate: Rate) -> f32 {
        let delivery = self.delivery(Curve::new(self.mean_snr_db, TEST_FRAME_LEN), rate);
        (1.0 - delivery / (1.0 - self.collisions)).clamp(0.0, 1.0)
    }

    fn best_at(&self, snr_db: f32, load: &Load) -> Rate {
        let curve = Curve::new(snr_db, load.psdu_len);
        let mut best = (Rate::Mbps6, 0.0);
        for rate in Rate::ALL.into_iter().rev() {
            if load.throughput(rate, 1.0 + MOST_DOUBT) < best.1 {
                break;
            }
            let delivery = self.delivery(curve, rate);
            let throughput = load.throughput(rate, delivery + self.doubt(rate, delivery));
            if throughput >= best.1 {
                best = (rate, throughput);
            }
        }
        best.0
    }

    /// The standard error of a rate's record. Without that benefit of the doubt, a spell of bad
    /// luck would retire a rate that is slightly the better one.
    fn doubt(&self, rate: Rate, delivery: f32) -> f32 {
        let attempts = self.records[rate as usize].attempts;
        if attempts < 3.0 {
            return 0.0;
        }
        let variance = delivery * (1.0 - self.collisions - delivery).max(0.0) / attempts;
        variance.sqrt().min(MOST_DOUBT)
    }

    /// The chance that an attempt succeeds: the record, with the prediction as its first entries.
    /// As much of their difference as the luck of collisions explains is ignored.
    fn delivery(&self, curve: Curve, rate: Rate) -> f32 {
        let record = self.records[rate as usize];
        let clear = 1.0 - self.collisions;
        let predicted = curve.delivery(rate) * clear;
        // One success refutes a bad forecast better than one loss refutes a good one.
        let attempts = record.attempts + 1.0 + 2.0 * predicted;
        let surprise = (record.successes - record.attempts * predicted) / attempts;
        let luck = 2.0 * (self.collisions * clear / attempts).sqrt();
        predicted + surprise - surprise.clamp(-luck, luck)
    }
}
