//! Sets one direction of a radio up. A driver that ignores a setting still reports success, so each
//! is read back.

use soapysdr::{Device, Direction, Range};

use super::OrFail;
use crate::{Error, Gain, Profile, RadioConfig};

/// The share of a channel's width that its subcarriers take.
const OCCUPIED: f64 = 53.0 / 64.0;
/// How far a rate or a frequency may be off. The standard allows 20 ppm in all.
const TOLERANCE: f64 = 5e-6;

pub(super) struct Side<'a> {
    device: &'a Device,
    direction: Direction,
    name: &'static str,
    config: &'a RadioConfig,
    rate_hz: f64,
    antenna: Option<&'a str>,
    /// In the order in which they are set.
    gains: Vec<Gain>,
}

impl<'a> Side<'a> {
    pub(super) fn new(
        device: &'a Device,
        direction: Direction,
        config: &'a RadioConfig,
        profile: &Profile,
    ) -> Result<Self, Error> {
        let (name, antenna, gain, usual) = match direction {
            Direction::Rx => ("RX", &config.rx_antenna, &config.rx_gain, profile.rx_gain),
            Direction::Tx => ("TX", &config.tx_antenna, &config.tx_gain, profile.tx_gain),
        };
        if device.num_channels(direction).or_fail("count channels")? == 0 {
            return Err(Error::Setting(format!("the radio has no {name} channel")));
        }
        let mut gains = Vec::from_iter(usual.and_then(|text| text.parse().ok()));
        gains.extend(gain.clone());
        if gains.is_empty() {
            let range = device.gain_range(direction, 0).or_fail("tell its gains")?;
            gains.push(Gain::Overall(match direction {
                Direction::Rx => range.minimum.midpoint(range.maximum),
                Direction::Tx => range.minimum,
            }));
        }
        Ok(Self {
            device,
            direction,
            name,
            config,
            rate_hz: profile.sample_rate_hz(config.bandwidth),
            antenna: antenna.as_deref(),
            gains,
        })
    }

    pub(super) fn set_rate(&self) -> Result<(), Error> {
        (self.device.set_sample_rate(self.direction, 0, self.rate_hz))
            .or_fail(&format!("run at {} MS/s", self.rate_hz / 1e6))
    }

    /// The rate that the radio really runs at, if it will do.
    pub(super) fn check_rate(&self) -> Result<f64, Error> {
        let rate_hz = (self.device.sample_rate(self.direction, 0)).or_fail("tell its rate")?;
        require_close(
            &format!("{} rate", self.name),
            self.rate_hz,
            rate_hz,
            "MS/s",
        )?;
        Ok(rate_hz)
    }

    pub(super) fn set_front_end(&self) -> Result<(), Error> {
        let (device, direction) = (self.device, self.direction);
        if let Some(antenna) = self.antenna {
            let offered = device.antennas(direction, 0).or_fail("list its antennas")?;
            require_among(&format!("{} antenna", self.name), antenna, &offered)?;
            (device.set_antenna(direction, 0, antenna)).or_fail("change its antenna")?;
        }
        self.set_filter()?;
        tune(device, direction, self.config.frequency_hz)?;
        // A gain that moves within a frame ruins it.
        if device.has_gain_mode(direction, 0).unwrap_or(false) {
            (device.set_gain_mode(direction, 0, false)).or_fail("turn its AGC off")?;
        }
        self.set_gain()
    }

    /// Takes the narrowest filter that is as wide as the channel. Left alone, a HackRF at 20 MS/s
    /// cuts off the outer subcarriers.
    fn set_filter(&self) -> Result<(), Error> {
        let (device, direction) = (self.device, self.direction);
        let width_hz = self.config.bandwidth.sample_rate_hz();
        let ranges = (device.bandwidth_range(direction, 0)).or_fail("list its filters")?;
        let fitting = ranges.iter().filter(|range| range.maximum >= width_hz);
        let narrowest = (fitting.map(|range| range.minimum.max(width_hz))).reduce(f64::min);
        if !ranges.is_empty() {
            let filter_hz = narrowest.unwrap_or(width_hz);
            (device.set_bandwidth(direction, 0, filter_hz)).or_fail("set its filter")?;
        }
        let filter_hz = device.bandwidth(direction, 0).or_fail("tell its filter")?;
        if filter_hz > 0.0 && filter_hz < width_hz * OCCUPIED {
            return Err(Error::Setting(format!(
                "the radio's {} filter is {} MHz wide, too narrow for a {} MHz channel",
                self.name,
                filter_hz / 1e6,
                width_hz / 1e6
            )));
        }
        Ok(())
    }

    pub(super) fn set_gain(&self) -> Result<(), Error> {
        let (device, direction) = (self.device, self.direction);
        let offered = device.list_gains(direction, 0).or_fail("list its gains")?;
        for gain in &self.gains {
            match gain {
                Gain::Overall(db) => {
                    self.require_within("gain", *db, device.gain_range(direction, 0))?;
                    device.set_gain(direction, 0, *db).or_fail("set its gain")?;
                }
                Gain::Stages(stages) => {
                    for (stage, db) in stages {
                        require_among(&format!("{} amplifier", self.name), stage, &offered)?;
                        let range = device.gain_element_range(direction, 0, stage.as_str());
                        self.require_within(stage, *db, range)?;
                        (device.set_gain_element(direction, 0, stage.as_str(), *db))
                            .or_fail("set its gain")?;
                    }
                }
            }
        }
        Ok(())
    }

    fn require_within(
        &self,
        what: &str,
        db: f64,
        range: Result<Range, soapysdr::Error>,
    ) -> Result<(), Error> {
        let range = range.or_fail("tell its gains")?;
        match (range.minimum..=range.maximum).contains(&db) {
            true => Ok(()),
            false => Err(Error::Setting(format!(
                "the radio's {} {what} goes from {} to {} dB, so it cannot be {db}",
                self.name, range.minimum, range.maximum
            ))),
        }
    }

    /// The settings as the driver now gives them.
    pub(super) fn describe(&self) -> Result<String, Error> {
        let (device, direction) = (self.device, self.direction);
        let read = || {
            let stage = |name: String| {
                let db = device.gain_element(direction, 0, name.as_str())?;
                Ok((name, db))
            };
            let stages = device.list_gains(direction, 0)?.into_iter().map(stage);
            Ok(format!(
                "{} {:.3} MHz, {} MS/s, filter {} MHz, gain {}, antenna {}",
                self.name,
                device.frequency(direction, 0)? / 1e6,
                device.sample_rate(direction, 0)? / 1e6,
                device.bandwidth(direction, 0)? / 1e6,
                Gain::Stages(stages.collect::<Result<_, soapysdr::Error>>()?),
                device.antenna(direction, 0)?,
            ))
        };
        read().or_fail("tell its settings")
    }
}

pub(super) fn tune(device: &Device, direction: Direction, hz: f64) -> Result<(), Error> {
    (device.set_frequency(direction, 0, hz, ())).or_fail(&format!("tune to {} MHz", hz / 1e6))?;
    let tuned_hz = (device.frequency(direction, 0)).or_fail("tell its frequency")?;
    // SoapyHackRF gives back whatever was asked for.
    let ranges = (device.frequency_range(direction, 0)).or_fail("tell its frequencies")?;
    let reachable = (ranges.iter())
        .map(|range| tuned_hz.max(range.minimum).min(range.maximum))
        .min_by(|a, b| (a - hz).abs().total_cmp(&(b - hz).abs()));
    require_close("frequency", hz, reachable.unwrap_or(tuned_hz), "MHz")
}

fn require_close(what: &str, wanted: f64, found: f64, unit: &str) -> Result<(), Error> {
    match (found - wanted).abs() <= wanted * TOLERANCE {
        true => Ok(()),
        false => Err(Error::Setting(format!(
            "the radio's {what} is {} {unit} where {} is needed",
            found / 1e6,
            wanted / 1e6
        ))),
    }
}

pub(super) fn require_among(what: &str, wanted: &str, offered: &[String]) -> Result<(), Error> {
    match offered.iter().any(|name| name == wanted) {
        true => Ok(()),
        false => Err(Error::Setting(format!(
            "the radio has no {what} {wanted:?}; it has {offered:?}"
        ))),
    }
}
