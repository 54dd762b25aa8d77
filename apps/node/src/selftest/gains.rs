//! Finds the gains at which frames arrive well above the noise and well below full scale.

use softmesh_phy::Rate;
use softmesh_radio::{GainControl, Levels, RadioConfig};

use super::Measurements;
use super::link::{Link, Probe};
use super::trials::median;
use crate::Result;

/// Enough for the highest rate, with 5 dB in hand.
const WANTED_SNR_DB: f64 = 28.0;
/// The peaks of OFDM lie 10 dB above its mean power.
const LOUDEST_DBFS: f64 = -12.0;
/// Over a higher floor, a frame with that SNR would be too loud.
const HIGHEST_FLOOR_DBFS: f64 = LOUDEST_DBFS - WANTED_SNR_DB - 1.0;
/// The transmitter's gain rises no faster, so that it never overshoots far into a receiver.
const LARGEST_STEP_DB: f64 = 10.0;
const ROUNDS: usize = 16;
/// The samples over which the levels are measured.
const LEVELS_SAMPLES: u64 = 1 << 24;
/// More than a driver holds: a USRP's 512 packets, or a HackRF's 15 buffers.
const BACKLOG_SAMPLES: u64 = 1 << 21;
const PROBE: Probe = Probe {
    rate: Rate::Mbps6,
    len: 300,
    gap: 10_000,
};

/// What one pair of gains gives.
struct Reading {
    /// The power and the SNR of frames, if any came.
    frames: Option<(f64, f64)>,
    levels: Option<Levels>,
}

/// Sets the gains that `config` leaves open. Returns whether frames arrive.
pub(super) fn find(
    link: &mut Link<'_>,
    config: &RadioConfig,
    measured: &mut Measurements,
) -> Result<bool> {
    let rx = link.rx_gain.take().filter(|_| config.rx_gain.is_none());
    let tx = link.tx_gain.take().filter(|_| config.tx_gain.is_none());
    // The driver shares an overall gain out in its own way, so what is printed must be what is tested.
    for gain in rx.iter().chain(&tx) {
        gain.set(gain.get()?)?;
    }
    // Samples that have waited since the radio was opened would make the first frames late.
    link.listen(BACKLOG_SAMPLES)?;
    let mut reading = read(link)?;
    let mut best_snr_db = f64::NEG_INFINITY;
    for _ in 0..ROUNDS {
        let snr_db = reading.frames.map(|it| it.1);
        if adjust(rx.as_deref(), reading.rx_step_db())? {
            // The levels remember the old gain for that long.
            link.listen(LEVELS_SAMPLES)?;
        } else if snr_db.is_some_and(|db| db < best_snr_db + 1.0)
            || !adjust(tx.as_deref(), reading.tx_step_db())?
        {
            // More power no longer helps where the transmitter's own distortion is the noise.
            break;
        } else if reading.tx_step_db() > 0.0 {
            best_snr_db = snr_db.unwrap_or(best_snr_db);
        } else {
            link.listen(LEVELS_SAMPLES)?;
        }
        reading = read(link)?;
    }
    measured.rx_gain_db = rx.map(|it| it.get()).transpose()?;
    measured.tx_gain_db = tx.map(|it| it.get()).transpose()?;
    measured.levels = reading.levels.map(Into::into);
    Ok(reading.frames.is_some())
}

fn read(link: &mut Link<'_>) -> Result<Reading> {
    let arrivals = link.send(&[PROBE; 6])?;
    // The meter has a window to close.
    link.listen(1 << 18)?;
    let arrivals = || arrivals.iter().flatten();
    let power_dbfs = median(arrivals().map(|it| it.measured.power_dbfs.into()));
    Ok(Reading {
        frames: power_dbfs.zip(median(arrivals().map(|it| it.snr_db.into()))),
        levels: link.receiver.levels(),
    })
}

/// Moves a gain by about `step_db`, and returns whether it has moved.
fn adjust(gain: Option<&dyn GainControl>, step_db: f64) -> Result<bool> {
    let Some(gain) = gain.filter(|_| step_db != 0.0) else {
        return Ok(false);
    };
    let (before, range) = (gain.get()?, gain.range()?);
    let step_db = step_db.abs().max(2.0).ceil().copysign(step_db);
    gain.set((before + step_db).min(*range.end()).max(*range.start()))?;
    Ok(gain.get()? != before)
}

impl Reading {
    /// By how much frames are too loud. Clipping hides how much, and may hide the frames.
    fn excess_db(&self) -> f64 {
        let is_clipped = self.levels.is_some_and(|it| it.clips());
        let excess_db = self
            .frames
            .map_or(f64::NEG_INFINITY, |it| it.0 - LOUDEST_DBFS);
        excess_db.max(if is_clipped {
            LARGEST_STEP_DB
        } else {
            f64::NEG_INFINITY
        })
    }

    fn rx_step_db(&self) -> f64 {
        let Some(levels) = self.levels else {
            return 0.0;
        };
        let floor_dbfs = f64::from(levels.noise_floor_dbfs);
        let excess_db = self.excess_db().max(floor_dbfs - HIGHEST_FLOOR_DBFS);
        if excess_db > 0.0 {
            -excess_db
        } else if levels.is_faint() && excess_db < -4.0 {
            (-excess_db - 2.0).min(LARGEST_STEP_DB)
        } else {
            0.0
        }
    }

    fn tx_step_db(&self) -> f64 {
        match (self.excess_db(), self.frames) {
            (excess_db @ 0.0.., _) => -excess_db,
            (_, None) => LARGEST_STEP_DB,
            (_, Some((_, WANTED_SNR_DB..))) => 0.0,
            (excess_db, Some((_, snr_db))) => (WANTED_SNR_DB + 2.0 - snr_db)
                .min(LARGEST_STEP_DB)
                .min(-excess_db),
        }
    }
}
