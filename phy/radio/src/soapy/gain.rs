//! Sets the gain of one direction of a radio.

use std::ops::RangeInclusive;

use soapysdr::{Direction, Range};

use super::OrFail;
use super::settings::{Side, require_among};
use crate::{Error, Gain, GainControl, Profile};

/// A HackRF's RF amplifier, which a strong signal destroys. Only its name switches it on.
const AMPLIFIER: &str = "AMP";

impl Side {
    /// Sets the profile's gain, and then the user's.
    pub(super) fn set_gain(&self) -> Result<(), Error> {
        let (given, usual) = match self.direction {
            Direction::Rx => (&self.config.rx_gain, self.profile.rx_gain),
            Direction::Tx => (&self.config.tx_gain, self.profile.tx_gain),
        };
        let usual: Option<Gain> = usual.and_then(|text| text.parse().ok());
        if usual.is_none() && given.is_none() {
            let (least, most) = self.range()?.into_inner();
            return self.set(match self.direction {
                Direction::Rx => least.midpoint(most),
                Direction::Tx => least,
            });
        }
        usual.iter().chain(given).try_for_each(|gain| match gain {
            Gain::Overall(db) => self.set(*db),
            Gain::Stages(all) => all
                .iter()
                .try_for_each(|(name, db)| self.set_stage(name, *db)),
        })
    }

    /// Each amplifier's gain, as the driver now gives it.
    pub(super) fn gains(&self) -> Result<Vec<(String, f64)>, Error> {
        let read = |name: String| {
            let db = self.device.gain_element(self.direction, 0, name.as_str());
            Ok((name, db.or_fail("tell its gains")?))
        };
        self.stages()?.into_iter().map(read).collect()
    }

    fn stages(&self) -> Result<Vec<String>, Error> {
        (self.device.list_gains(self.direction, 0)).or_fail("list its gains")
    }

    fn stage_range(&self, stage: &str) -> Result<Range, Error> {
        (self.device.gain_element_range(self.direction, 0, stage)).or_fail("tell its gains")
    }

    fn set_stage(&self, stage: &str, db: f64) -> Result<(), Error> {
        require_among(&format!("{} amplifier", self.name), stage, &self.stages()?)?;
        let range = self.stage_range(stage)?;
        self.require_within(stage, db, range.minimum..=range.maximum)?;
        (self.device.set_gain_element(self.direction, 0, stage, db)).or_fail("set its gain")
    }

    /// The stages among which a HackRF's overall gain is shared here. Its driver would switch the
    /// amplifier on, whichever profile is in use.
    fn safe_stages(&self) -> Result<Option<Vec<(String, Range)>>, Error> {
        if self.native_profile != Profile::HACKRF {
            return Ok(None);
        }
        let stages = self.stages()?.into_iter().filter(|name| name != AMPLIFIER);
        let stages = stages.map(|name| self.stage_range(&name).map(|range| (name, range)));
        stages.collect::<Result<_, _>>().map(Some)
    }

    fn require_within(&self, what: &str, db: f64, range: RangeInclusive<f64>) -> Result<(), Error> {
        match range.contains(&db) {
            true => Ok(()),
            false => Err(Error::Setting(format!(
                "the radio's {} {what} goes from {} to {} dB, so it cannot be {db}",
                self.name,
                range.start(),
                range.end()
            ))),
        }
    }
}

impl GainControl for Side {
    fn range(&self) -> Result<RangeInclusive<f64>, Error> {
        if let Some(stages) = self.safe_stages()? {
            return Ok(0.0..=stages.iter().map(|(_, range)| range.maximum).sum());
        }
        let range = (self.device.gain_range(self.direction, 0)).or_fail("tell its gains")?;
        Ok(range.minimum..=range.maximum)
    }

    fn get(&self) -> Result<f64, Error> {
        if self.safe_stages()?.is_some() {
            let gains = self.gains()?.into_iter().filter(|it| it.0 != AMPLIFIER);
            return Ok(gains.map(|(_, db)| db).sum());
        }
        (self.device.gain(self.direction, 0)).or_fail("tell its gain")
    }

    fn set(&self, mut db: f64) -> Result<(), Error> {
        let range = self.range()?;
        let Some(stages) = self.safe_stages()? else {
            self.require_within("gain", db, range)?;
            return (self.device.set_gain(self.direction, 0, db)).or_fail("set its gain");
        };
        let mut room = *range.end();
        self.require_within("gain without AMP", db, range)?;
        for (name, range) in stages {
            let step = range.step.max(1.0);
            let share = (db * range.maximum / room / step).round() * step;
            let share = share.clamp(0.0, range.maximum);
            self.set_stage(&name, share)?;
            (db, room) = (db - share, room - range.maximum);
        }
        Ok(())
    }
}
