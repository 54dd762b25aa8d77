//! The SNR that a frame can count on where no ACK gives a fresh reading.
//!
//! The latest one is then a cycle of the schedule or a beacon interval old. On a link that fades
//! within that time it says little, and a rate that fits the mean would fail half the time.

use std::time::Duration;

use crate::{Instant, Timing};

/// Readings are compared if they are at least this far apart.
const HORIZON: Duration = Duration::from_millis(12);
/// The weight of each such reading.
const GAIN: f32 = 1.0 / 24.0;
/// The mean change between two independent readings of Rayleigh fading.
const RAYLEIGH_CHANGE_DB: f32 = 6.0;
/// A change of this much is only the error of the readings.
const NOISE_DB: f32 = 0.75;
/// The margin, as a share of the mean change: where a lost frame is sent again, and where it is not.
const MARGINS: [f32; 2] = [0.7, 1.8];

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Forecast {
    margin: f32,
    latest: Option<(Instant, f32)>,
    readings: f32,
    mean_db: f32,
    change_db: f32,
}

impl Forecast {
    /// `None` under a timing whose ACKs give fresh readings.
    pub(crate) fn for_timing(timing: Timing) -> Option<Self> {
        let margin = match timing {
            Timing::Scheduled => MARGINS[0],
            Timing::NoAck => MARGINS[1],
            _ => return None,
        };
        Some(Self {
            margin,
            ..Self::default()
        })
    }

    /// Takes a reading, and gives the forecast.
    pub(crate) fn update(&mut self, now: Instant, snr_db: f32) -> f32 {
        if self.latest.is_none_or(|(at, _)| now >= at + HORIZON) {
            let previous_db = self.latest.replace((now, snr_db)).map_or(snr_db, |it| it.1);
            self.readings += 1.0;
            let gain = GAIN.max(1.0 / self.readings);
            self.mean_db += gain * (snr_db - self.mean_db);
            self.change_db += gain * ((snr_db - previous_db).abs() - self.change_db);
        }
        let change_db = (self.change_db - NOISE_DB).max(0.0);
        let staleness = (change_db / (RAYLEIGH_CHANGE_DB / 2.0)).min(1.0);
        snr_db + staleness * (self.mean_db - snr_db) - self.margin * change_db
    }
}
